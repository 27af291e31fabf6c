"""What happened: the smoothed history, with the uncertainty of both parameters and states."""

import math
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from squall.analysis.bands import Levels, bands, table
from squall.analysis.constraints import binding_table
from squall.analysis.draws import HISTORY_PATHS, PARAMETER_DRAWS, Draws, Source, over_draws, thinned
from squall.analysis.history.lower_bound import BoundHistory, bound_history
from squall.analysis.history.series import series_history
from squall.analysis.history.smoothing import Smoothed, Smoothing, smooth_draws, unsettled_shares
from squall.analysis.series import Series, define_series
from squall.errors import OptionError
from squall.inference.likelihood.likelihood import Likelihood
from squall.linalg.jit import Floats
from squall.progress import computation

_FILTERED_DRAWS = 3


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class History:
    """Frames by date, given the whole sample. Shocks are in ordinary standard deviations.

    A band table (see `bands`) has the columns (name, statistic). A frame that the shock law gives no meaning is None.
    """

    data: pd.DataFrame  # the observables
    states: pd.DataFrame  # band table of the model's variables, in levels
    shocks: pd.DataFrame  # band table
    fitted: pd.DataFrame  # band table of the observables without their measurement errors
    measurement_errors: pd.DataFrame  # band table of the data minus `fitted`; NaN where the data are missing
    predicted: pd.DataFrame  # each observable's mean given the earlier dates
    large: pd.DataFrame | None  # the probability that each listed shock was large
    ordinary: pd.DataFrame | None  # band table of the shocks with dated scales, divided by them
    corrections: pd.DataFrame | None  # band table of those shocks minus `ordinary`
    correction_table: pd.DataFrame | None  # by scaled (shock, date): scale, mean, 5%, 95% and "excludes zero"
    volatilities: pd.DataFrame | None  # band table of drifting standard deviations, as multiples of the ordinary ones
    unsettled: pd.Series  # the share of the draws at which the iterated filter did not reach the data
    binding: pd.DataFrame | None = None  # by constraint: the share of the draws at which it binds, and for how long
    series: pd.DataFrame | None = None  # band table of the user's series
    lower_bound: BoundHistory | None = None  # if some date is at one
    likelihood: Likelihood
    smoothed: list[Smoothed] = field(default_factory=list)  # the draws behind the frames, for other analyses

    def __repr__(self) -> str:
        paths = sum(len(draw.paths.shocks) for draw in self.smoothed)
        dates = self.data.index
        return f"<History {dates[0]} to {dates[-1]}: {paths} paths at {len(self.smoothed)} parameter draws>"


Sample: TypeAlias = Likelihood | History | Smoothing


@computation("Smoothed history")
def smoothed_history(
    likelihood: Sample,
    draws: Draws = None,
    *,
    series: Series = None,
    parameter_draws: int = PARAMETER_DRAWS,
    paths: int = HISTORY_PATHS,
    seed: int = 1,
    workers: int | None = None,
) -> History:
    """Smooth at up to `parameter_draws` of the draws, and draw `paths` histories in all.

    Means, standard deviations and probabilities combine the smoother's own moments. Quantiles come from the paths.
    `series` are further outputs, as {name: formula}.
    """
    defined = define_series(likelihood_of(likelihood).solved_model, series)
    likelihood, smoothed = smoothed_draws(
        likelihood, draws, parameter_draws=parameter_draws, paths=paths, seed=seed, workers=workers
    )
    model, dates, data = likelihood.model, likelihood.dates, likelihood.data
    kept = slice(len(model.variables))
    states = _with_moments(
        [(draw.paths.variables + draw.steady)[..., kept] for draw in smoothed],
        [(draw.estimates.variables + draw.steady)[:, kept] for draw in smoothed],
        [draw.estimates.variables_sd[:, kept] for draw in smoothed],
        dates,
        {"variable": model.variables},
    )
    shocks = _with_moments(
        [draw.paths.shocks / draw.shock_units for draw in smoothed],
        [draw.estimates.shocks / draw.shock_units for draw in smoothed],
        [draw.estimates.shocks_sd / draw.shock_units for draw in smoothed],
        dates,
        {"shock": model.shocks},
    )
    observables = {"observable": model.observables}
    fits = [draw.signals + draw.offsets for draw in smoothed]
    means = [draw.estimates.variables[:, draw.observed] + draw.offsets for draw in smoothed]
    deviations = [draw.estimates.variables_sd[:, draw.observed] for draw in smoothed]
    errors = [data.to_numpy() - fit for fit in fits], [data.to_numpy() - mean for mean in means], deviations
    ordinary, corrections, correction_table = _split(smoothed, dates, model.shocks)
    return History(
        data=data,
        states=states,
        shocks=shocks,
        fitted=_with_moments(fits, means, deviations, dates, observables),
        measurement_errors=_with_moments(*errors, dates, observables),
        predicted=table(_predicted(smoothed, likelihood, seed), dates, observables),
        large=_large(smoothed, likelihood),
        ordinary=ordinary,
        corrections=corrections,
        correction_table=correction_table,
        volatilities=_volatilities(smoothed, likelihood),
        binding=binding_table([draw.estimates for draw in smoothed], dates, model.constraints),
        unsettled=pd.Series(unsettled_shares(smoothed), dates, name="unsettled"),
        series=series_history(defined, smoothed, dates),
        lower_bound=bound_history(likelihood, smoothed),
        likelihood=likelihood,
        smoothed=smoothed,
    )


def smoothed_draws(
    source: Source | Sample, draws: Draws, *, parameter_draws: int, paths: int, seed: int, workers: int | None
) -> tuple[Likelihood, list[Smoothed]]:
    """The draws that a history already holds, or new ones from a likelihood."""
    likelihood = likelihood_of(source)
    if not isinstance(source, History | Smoothing):
        options = {"parameter_draws": parameter_draws, "paths": paths, "seed": seed}
        return likelihood, smooth_draws(likelihood, draws, **options, workers=workers)
    parameter_sets(source, draws, parameter_draws)
    return likelihood, source.smoothed


def parameter_sets(source: Sample, draws: Draws, parameter_draws: int) -> list[dict[str, float]]:
    """The parameter draws of `smoothed_draws`, without smoothing."""
    if isinstance(source, Likelihood):
        return thinned(draws, parameter_draws)
    if draws is not None:
        raise OptionError("a history has its own parameter draws", "Give the history, or a likelihood and draws.")
    return source.params if isinstance(source, Smoothing) else [draw.params for draw in source.smoothed]


def likelihood_of(source: Source | Sample) -> Likelihood:
    """The likelihood itself, or that of a history."""
    likelihood = source.likelihood if isinstance(source, History | Smoothing) else source
    if not isinstance(likelihood, Likelihood):
        raise OptionError("this analysis needs data", "Give a `Likelihood`, or the result of `smoothed_history`.")
    return likelihood


def _with_moments(
    paths: list[Floats], means: list[Floats], deviations: list[Floats], dates: pd.Index, levels: Levels
) -> pd.DataFrame:
    """A band table whose variance is the mean of the variances plus the variance of the means."""
    sd = np.sqrt(np.mean(np.square(deviations), axis=0) + np.var(means, axis=0))
    return bands(np.concatenate(paths), dates, levels, mean=np.mean(means, axis=0), sd=sd)


def _predicted(smoothed: list[Smoothed], likelihood: Likelihood, seed: int) -> Floats:
    """Each date's observables given the earlier ones. Histories from a chain have none, so a few draws are filtered."""
    if not np.isnan(smoothed[0].estimates.log_densities).all():
        return np.mean([draw.estimates.predicted + draw.offsets for draw in smoothed], axis=0)
    few = smoothed[:: math.ceil(len(smoothed) / _FILTERED_DRAWS)]
    return np.mean(over_draws(_filter_predictions, likelihood, few, "Predictions", seed=seed, workers=1), axis=0)


def _filter_predictions(likelihood: Likelihood, draw: Smoothed, rng: np.random.Generator) -> Floats:
    return likelihood.filter(draw.params, int(rng.integers(2**62))).estimates.predicted + draw.offsets


def _large(smoothed: list[Smoothed], likelihood: Likelihood) -> pd.DataFrame | None:
    model = likelihood.model
    if model.large_shocks is None:
        return None
    probabilities = np.mean([draw.estimates.large for draw in smoothed], axis=0)
    return table(probabilities, likelihood.dates, {"shock": model.shocks})[list(model.large_shocks.shocks)]


def _volatilities(smoothed: list[Smoothed], likelihood: Likelihood) -> pd.DataFrame | None:
    model = likelihood.model
    if model.volatility is None:
        return None
    columns = [model.shocks.index(name) for name in model.volatility.shocks]
    log_variances = np.concatenate([np.asarray(draw.paths.log_variances)[..., columns] for draw in smoothed])
    return bands(np.exp(log_variances / 2), likelihood.dates, {"shock": model.volatility.shocks})


def _split(
    smoothed: list[Smoothed], dates: pd.Index, names: tuple[str, ...]
) -> tuple[pd.DataFrame | None, pd.DataFrame | None, pd.DataFrame | None]:
    """Equation 3.14 of Ledesma (2024): a shock s u with scale s is the ordinary u plus the correction (s - 1) u."""
    scales = np.array([draw.filter_problem.scales for draw in smoothed])
    scaled = (scales != 1).any(axis=0)
    columns = np.flatnonzero(scaled.any(axis=0))
    if len(columns) == 0:
        return None, None, None
    levels = {"shock": [names[column] for column in columns]}
    share = np.divide(1, scales, out=np.zeros_like(scales), where=scales > 0)

    def part(weights: Floats) -> pd.DataFrame:
        pairs = [(draw, weight / draw.shock_units) for draw, weight in zip(smoothed, weights, strict=True)]
        return _with_moments(
            [(draw.paths.shocks * weight)[..., columns] for draw, weight in pairs],
            [(draw.estimates.shocks * weight)[:, columns] for draw, weight in pairs],
            [(draw.estimates.shocks_sd * weight)[:, columns] for draw, weight in pairs],
            dates,
            levels,
        )

    corrections = part(1 - share)
    rows = {
        names[column]: corrections[names[column]].assign(scale=scales[:, :, column].mean(axis=0))[scaled[:, column]]
        for column in columns
    }
    summary = pd.concat(rows, names=["shock", "date"])[["scale", "mean", "5%", "95%"]].rename_axis(columns=None)
    summary["excludes zero"] = (summary["5%"] > 0) | (summary["95%"] < 0)
    return part(share), corrections, summary
