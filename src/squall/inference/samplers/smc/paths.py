"""Where the particles of sequential Monte Carlo start, and how a point is valued on the way to the posterior."""

from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from squall.errors import ModelError
from squall.filters.problem import Seeds
from squall.inference.samplers.approximation import Approximation, fit_best
from squall.inference.samplers.modes.peaks import Peak, peak_weights
from squall.inference.samplers.session import Session
from squall.inference.samplers.smc.moves import TemperedCloud, join
from squall.inference.samplers.target import Coordinates, Target, new_seeds
from squall.linalg.jit import Booleans, Floats
from squall.priors import JointPrior

_MOST_START_ROUNDS = 100
_START_KEY, _FIT_KEY = 1, 3


class FromPrior:
    """The path from the prior. Its mass is below 1 where bounds cut it, and stays so in the evidence.

    Other paths extend it. `log_start_mass` is the log integral of the start density, with standard error `start_error`.
    `pick` finds the likelihood in a payload that holds more than one.
    """

    start_error = 0.0
    from_posterior = False  # whether the first particles are the settled draws of a finished run
    components = 1  # about how many a mixture needs to fit the start density

    def __init__(self, target: Target, session: Session, pick: Any = None) -> None:
        self.target, self.session, self.pick = target, session, pick
        self.log_start_mass = target.prior.log_mass
        self.coordinates = Coordinates(target.prior)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Points from the start density."""
        return self.coordinates.free(self.target.prior.sample(rng, count))

    def log_start(self, points: Floats, log_priors: Floats) -> Floats:
        """The log start density."""
        return log_priors

    def fresh_seeds(self, rng: np.random.Generator, count: int) -> Seeds:
        """Seeds for `count` particles."""
        return new_seeds(rng, count, self.target.streams)

    def begin(self, count: int) -> tuple[TemperedCloud, float]:
        """Draws from the start density at which the goal is positive, and the share of all draws that they are."""
        clouds: list[TemperedCloud] = []
        found = 0
        while found < 0.7 * count and len(clouds) < (_MOST_START_ROUNDS if found else 10):
            rng = self.session.rng(_START_KEY, count, len(clouds))
            self.session.expect("First draws", count, f"{found} of {count} found" * bool(clouds))
            cloud = self.evaluate(self.draw(rng, count), self.fresh_seeds(rng, count), 0.0)
            clouds.append(cloud.take(np.flatnonzero(np.isfinite(cloud.goal))))
            found += len(clouds[-1].goal)
        if found < max(20, count // 20):
            raise ModelError(
                f"only {found} of {count * len(clouds)} draws from the prior have a positive likelihood",
                "Move the priors to where the model has a unique stable solution, or use the Metropolis sampler.",
            )
        return join(clouds), found / (count * len(clouds))

    def evaluate(self, points: Floats, seeds: Seeds, power: float) -> TemperedCloud:
        """The particles at these points. At power 1 their start density is not needed."""
        values, log_priors = self.coordinates.values(points), self.coordinates.log_prior(points)
        log_likelihoods = self.session.log_likelihoods(values, seeds, np.isfinite(log_priors), self.pick)
        return TemperedCloud(
            points, seeds, self.log_start(points, log_priors), log_priors + log_likelihoods, log_likelihoods
        )


class FromFit(FromPrior):
    """The path from a fitted density for the parameters that are `covered`, times the priors of any others.

    The fit has mass 1, so the evidence needs nothing from the run that it came from.
    """

    def __init__(
        self, fit: Approximation, covered: Booleans, target: Target, session: Session, pick: Any = None
    ) -> None:
        super().__init__(target, session, pick)
        self._fit, self._covered, self.components = fit, covered, len(fit.weights)
        others = JointPrior(compress(target.prior.estimated, ~covered))
        self._others = Coordinates(others) if others.names else None
        self.log_start_mass = others.log_mass

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        points = super().draw(rng, count)
        points[:, self._covered] = self._fit.sample(rng, count)
        return points

    def log_start(self, points: Floats, log_priors: Floats) -> Floats:
        others = self._others.log_prior(points[:, ~self._covered]) if self._others else 0.0
        return self._fit.log_density(points[:, self._covered]) + others


def from_draws(
    draws: pd.DataFrame, effective_size: float, target: Target, session: Session, pick: Any = None
) -> FromFit:
    """The path from a density fitted to earlier draws, which are worth `effective_size` independent ones."""
    covered = np.isin(target.prior.names, draws.columns)
    common = Coordinates(JointPrior(compress(target.prior.estimated, covered)))
    values = draws[list(common.prior.names)].to_numpy()
    points = common.free(values[np.isfinite(common.prior.log_density(values))])
    if len(points) < 20:
        raise ModelError("too few of the earlier draws are possible under the new priors", "Estimate the model afresh.")
    fit = fit_best(points, np.ones(len(points)), effective_size, session.rng(_FIT_KEY))
    return FromFit(fit, covered, target, session, pick)


def from_peaks(peaks: list[Peak], target: Target, session: Session) -> FromFit:
    """The path from a t distribution at each peak. Laplace's weights are rough, so they are evened out."""
    weights = peak_weights(peaks) ** 0.2
    peaks, weights = list(compress(peaks, weights > 0.02)), weights[weights > 0.02]
    ones = np.ones(len(target.prior.names))
    means = np.array([peak.climb.point for peak in peaks])
    roots = np.array([np.transpose(np.linalg.qr(peak.curvature.root.T, mode="r")) for peak in peaks])
    roots *= np.sign(np.diagonal(roots, axis1=1, axis2=2))[:, None]
    return FromFit(
        Approximation(0 * ones, ones, ones, weights / weights.sum(), means, roots), ones > 0, target, session
    )
