"""The exact route: Hamiltonian chains over the parameters and the nonlinear states' paths."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

import squall
from squall import ConditionalModel, Fit, Likelihood

LAGS = 12
_LEVELS = {"5%": 0.05, "50%": 0.5, "95%": 0.95}


@dataclass(frozen=True, eq=False)
class Exact:
    """One variant's posterior."""

    fit: Fit

    @property
    def log_evidence(self) -> float:
        """Under the paper's priors, which have mass 1 within their bounds."""
        assert self.fit.log_evidence is not None
        return self.fit.log_evidence - self.fit.likelihood.model.prior.log_mass

    @cached_property
    def states(self) -> pd.DataFrame:
        """The smoothed variables, as a band table."""
        return self.fit.history().states

    def drawn(self, name: str) -> np.ndarray:
        """The kept draws of a nonlinear state, or of the parameter that stands for it, (draws, dates)."""
        latent, model = self.fit.posterior.latent, self.fit.likelihood.model
        assert latent is not None and isinstance(model, ConditionalModel)
        paths = latent.paths[0][:, 1:]
        if name in self.fit.draws:
            return np.repeat(self.fit.draws[name].to_numpy()[latent.rows, None], paths.shape[1], axis=1)
        return paths[:, :, [law.name for law in model.nonlinear].index(name)]

    @cached_property
    def moving_average(self) -> np.ndarray:
        """Draws of the local IMA(1,1) coefficient, (draws, dates)."""
        return moving_average_coefficient(np.exp(self.drawn("trend_log_variance") - self.drawn("gap_log_variance")))

    def bands(self, draws: np.ndarray) -> pd.DataFrame:
        """The quantiles of such draws, by date."""
        quantiles = {label: np.quantile(draws, level, axis=0) for label, level in _LEVELS.items()}
        return pd.DataFrame(quantiles, self.fit.likelihood.dates)

    def mean_weights(self, discounts: np.ndarray) -> pd.DataFrame:
        """The posterior means of `lag_weights`, by date and lag."""
        return pd.DataFrame(lag_weights(discounts).mean(axis=0), self.fit.likelihood.dates).rename_axis(columns="lag")


def estimate(likelihood: Likelihood, draws: int | None, seed: int, workers: int | None, progress: bool) -> Exact:
    """The chains run until they converge, unless `draws` is given.

    The search begins at a draw of the prior, so that two seeds share no starting point.
    """
    model = likelihood.model
    start = dict(zip(model.prior.names, model.prior.sample(np.random.default_rng(seed), 1)[0], strict=True))
    started = likelihood.replace(model.with_values(start))
    return Exact(squall.estimate(started, "hamiltonian", draws=draws, seed=seed, workers=workers, progress=progress))


def moving_average_coefficient(ratio: np.ndarray) -> np.ndarray:
    """The w of (1 - L) inflation = (1 - w L) surprise, where inflation is a random walk plus white noise, and the
    variance of the walk's steps is `ratio` times that of the noise (section S1.1 of the supplement).

    It is 1 + (q - sqrt(q^2 + 4 q)) / 2, in a form that loses no digits.
    """
    return 2 / (2 + ratio + np.sqrt(ratio**2 + 4 * ratio))


def lag_weights(discounts: np.ndarray) -> np.ndarray:
    """The weight on x_{t-j} in f_t = (1 - d_t) x_t + d_t f_{t-1}, for j up to `LAGS`, from d of shape (..., dates).

    The result is (..., dates, lags), and NaN before the first date.
    """
    weights, surviving = np.full((*discounts.shape, LAGS + 1), np.nan), np.ones(discounts.shape)
    for lag in range(min(LAGS + 1, discounts.shape[-1])):
        earlier = discounts[..., : discounts.shape[-1] - lag]
        weights[..., lag:, lag] = surviving[..., lag:] * (1 - earlier)
        surviving[..., lag:] *= earlier
    return weights
