"""The model's moments, alone and beside the data's."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from squall.analysis.bands import STATISTICS, bands, product_index, table
from squall.analysis.constraints import REFERENCE_REGIME, with_regimes
from squall.analysis.draws import PARAMETER_DRAWS, Draws, Source, solved
from squall.analysis.forecasts.laws import draw_noise, draw_shocks
from squall.analysis.history.smoothed import HISTORY_PATHS, History, likelihood_of, smoothed_draws
from squall.analysis.names import Names, chosen_variables, positive
from squall.inference.likelihood.likelihood import Likelihood
from squall.linalg.jit import Booleans, Floats, Integers
from squall.model.reporting import Reporting
from squall.model.system import System
from squall.progress import computation, tracked
from squall.solve.autocovariances import own_autocovariances, stationary_part
from squall.solve.moments import ergodic_mean
from squall.solve.simulation import simulate


@dataclass(frozen=True, eq=False)
class Moments:
    """Ergodic moments under ordinary shocks, averaged over parameter draws. A nonstationary variable has NaN."""

    summary: pd.DataFrame  # variable by mean, sd and variance
    correlations: pd.DataFrame  # variable by variable
    autocorrelations: pd.DataFrame  # variable by lag
    notes: tuple[str, ...] = ()  # what the file's options have changed

    def _repr_html_(self) -> str:
        return self.summary.join(self.autocorrelations.add_prefix("autocorrelation ")).to_html()


@computation("Moments")
def model_moments(
    source: Source,
    draws: Draws = None,
    *,
    variables: Names | None = None,
    lags: int | None = None,
    parameter_draws: int = PARAMETER_DRAWS,
) -> Moments:
    """The moments that Dynare's `stoch_simul` prints, under the file's filter and with five `lags` or its `ar`.

    At order 2 the mean is of order 2. The rest is of order 1, unless the file asks for `pruning`.
    """
    model, _, systems, reporting = solved(source, draws, parameter_draws)
    lags = reporting.lags if lags is None else positive("lags", lags)
    names, rows = chosen_variables(model, variables)
    each = [_moments(system, rows, lags, reporting) for system in tracked("Moments", systems)]
    summary, correlations, autocorrelations = (np.mean(part, axis=0) for part in zip(*each, strict=True))
    index = pd.Index(names, name="variable")
    return Moments(
        pd.DataFrame(summary, index, ["mean", "sd", "variance"]),
        pd.DataFrame(correlations, index, names),
        table(autocorrelations, index, {"lag": range(1, lags + 1)}),
        (*_described(reporting, systems[0].curvature is not None), *[REFERENCE_REGIME] * bool(model.constraints)),
    )


def _moments(system: System, rows: Integers, lags: int, reporting: Reporting) -> tuple[Floats, Floats, Floats]:
    covariance, lagged = own_autocovariances(system, rows, lags, reporting)
    variance = np.maximum(np.diag(covariance), 0)
    part, stationary = stationary_part(system)
    mean = np.where(stationary[rows], (part.steady + ergodic_mean(part))[rows], np.nan)
    varying = np.where(varies(variance), variance, np.nan)
    correlations = covariance / np.sqrt(np.outer(varying, varying))
    return np.column_stack([mean, np.sqrt(variance), variance]), correlations, lagged / varying[:, None]


def _described(reporting: Reporting, curved: bool) -> list[str]:
    """What a reader must know to compare these moments with others."""
    notes = []
    if reporting.detrending:
        notes.append(
            f"Variances, correlations and unconditional shares of variance are those after {reporting.detrending}."
        )
    if curved and reporting.pruning:
        notes.append("Variances and correlations are those of the pruned second-order solution.")
    if reporting.simulated:
        notes.append("The moments are exact. With `periods`, Dynare gives those of one simulated sample.")
    return notes


def varies(variance: Floats) -> Booleans:
    """Whether a variance is more than rounding error, which has neither correlations nor shares."""
    return variance > 1e-24


@computation("Moments of the data")
def data_moments(
    source: Likelihood | History,
    draws: Draws = None,
    *,
    lags: int = 4,
    parameter_draws: int = PARAMETER_DRAWS,
    paths: int = HISTORY_PATHS,
    seed: int = 1,
    workers: int | None = None,
) -> pd.DataFrame:
    """The data's sample moments beside those of samples simulated from the model: a posterior predictive check.

    Each sample starts from a smoothed first state and has the data's length, gaps, trends, measurement errors and
    shock law. Rows are (observable, moment). The column `data` comes before the statistics of a band table.
    """
    positive("lags", lags)
    likelihood_of(source).model.require_system()
    likelihood, smoothed = smoothed_draws(
        source, draws, parameter_draws=parameter_draws, paths=paths, seed=seed, workers=workers
    )
    data, rng = likelihood.data.to_numpy(), np.random.default_rng(seed)
    samples = []
    for draw in tracked("Moments of the data", smoothed):
        system = draw.problem.system
        shocks, _ = draw_shocks(draw.problem, 0, draw.log_variances_before(0), rng)
        signals = simulate(system, shocks, start=draw.paths.start, rows=system.observed)
        samples.append(draw.offsets + signals + draw_noise(system.noise_covariance, signals.shape, rng))
    whole = np.concatenate(samples)
    whole = with_regimes(whole, "simulated samples") if likelihood.model.constraints else whole
    simulated = _sample_moments(np.where(np.isnan(data), np.nan, whole), lags)
    moments = ["average", "standard deviation", *(f"autocorrelation {lag}" for lag in range(1, lags + 1))]
    index = product_index({"observable": likelihood.model.observables, "moment": moments})
    result = bands(simulated.reshape(len(simulated), -1), index, {})
    return result.assign(data=_sample_moments(data[None], lags).ravel())[["data", *STATISTICS]]


def _sample_moments(samples: Floats, lags: int) -> Floats:
    """Mean, standard deviation and autocorrelations, (samples, observables, 2 + lags), over the observed cells."""
    present = ~np.isnan(samples[0])
    counts = present.sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.where(present, samples, 0).sum(axis=1) / counts
        centred = np.where(present, samples - mean[:, None], 0)
        squares = np.einsum("ntk,ntk->nk", centred, centred)
        moments = [mean, np.sqrt(squares / (counts - 1))]
        for lag in range(1, lags + 1):
            pairs = (present[lag:] & present[:-lag]).sum(axis=0)
            products = np.einsum("ntk,ntk->nk", centred[:, lag:], centred[:, :-lag])
            # Without gaps the factor is 1 and this is the usual estimator.
            moments.append(products / squares * np.where(pairs > 0, counts / (pairs + lag), math.nan))
    return np.stack(moments, axis=-1)
