"""What comes next: predictive draws with the uncertainty of parameters, states and shocks.

Each path continues a smoothed history with shocks from the model's own law. At order 2 it is pruned from the end of
the sample on, so that no path explodes and the forecast has a mean.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from squall.analysis.bands import as_lists, bands, draw_table, statistic
from squall.analysis.draws import PARAMETER_DRAWS, Draw, Draws, affordable_draws, needs_particles, over_draws, thinned
from squall.analysis.forecasts.announced import Instruments
from squall.analysis.forecasts.conditions import first_unreachable
from squall.analysis.forecasts.futures import Futures, Plan, continue_draw, series_conditions
from squall.analysis.forecasts.scenario import Scenario, Table, future_dates, read_scenario
from squall.analysis.forecasts.series import as_observables
from squall.analysis.history.series import series_history, unknown_series
from squall.analysis.history.smoothed import Sample, likelihood_of, parameter_sets, smoothed_draws
from squall.analysis.history.smoothing import Smoothed
from squall.analysis.names import Names, expand, locate, positive
from squall.analysis.series import Series, SeriesSet, define_series
from squall.errors import DataError, OptionError, SolutionError
from squall.filters.piecewise.filter import InconsistentRegimes
from squall.filters.problem import FilterProblem
from squall.inference.likelihood.likelihood import Likelihood
from squall.inference.trust import with_warnings
from squall.linalg.jit import Floats, Integers
from squall.progress import computation

_LONGEST = 1000
_PATHS = 4000
_PARTICLE_PATHS = 1000  # where each path needs a history of its own from a particle smoother
# Futures for each history: a history costs a pass over the whole sample, and a future only the horizon.
_FUTURES, _PARTICLE_FUTURES = 4, 10
_IMPLAUSIBLE = 4.0  # standard deviations


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Forecast:
    """Frames by future date. A band table (see `bands`) has the columns (name, statistic)."""

    observables: pd.DataFrame  # band table, with measurement errors, in the units of `data`
    variables: pd.DataFrame  # band table of the model's variables, in levels
    shocks: pd.DataFrame  # band table, in ordinary standard deviations
    draws: pd.DataFrame  # the observables and series of each path, with rows (draw, date)
    data: pd.DataFrame  # the sample that the forecast continues
    conditions: pd.DataFrame | None = None  # the scenario's observables and series, NaN where they are free
    notes: tuple[str, ...] = ()  # plain sentences that a reader of the forecast should see
    series: pd.DataFrame | None = None  # band table of the user's series
    series_history: pd.DataFrame | None = None  # the same over the sample, without any scenario
    baseline: "Forecast | None" = None  # of a scenario: the forecast without its conditions
    warnings: tuple[str, ...] = ()  # of the run

    @property
    def dates(self) -> pd.Index:
        return self.observables.index

    @cached_property
    def outputs(self) -> pd.DataFrame:
        """The band table of the observables and then the series."""
        if self.series is None:
            return self.observables
        return pd.concat([self.observables, self.series], axis=1).rename_axis(columns=["series", "statistic"])

    @property
    def mean(self) -> pd.DataFrame:
        """The mean of each observable and series."""
        return statistic(self.outputs)

    @property
    def difference(self) -> pd.DataFrame | None:
        """What the scenario adds to the baseline's means."""
        return None if self.baseline is None else self.mean - self.baseline.mean

    def as_json(self) -> dict[str, Any]:
        """`dates`, and by observable and series the `mean` and the `quantiles` under keys such as "0.05".

        A scenario adds `baseline` and `difference`, shaped like `mean`. Series add their `history`, shaped like this.
        """
        record = {"dates": [str(date) for date in self.dates], **as_lists(self.outputs), "notes": list(self.notes)}
        record["warnings"] = list(self.warnings)
        if self.baseline is not None and self.difference is not None:
            record |= {"baseline": self.baseline.mean.to_dict("list"), "difference": self.difference.to_dict("list")}
        if self.series_history is not None:
            record["history"] = {"dates": [str(date) for date in self.data.index], **as_lists(self.series_history)}
        return record

    def __repr__(self) -> str:
        return with_warnings(f"<Forecast from {self.dates[0]} to {self.dates[-1]}: means>\n{self.mean}", self.warnings)

    def _repr_html_(self) -> str:
        return with_warnings(self.outputs.to_html(float_format="{:.4g}".format), self.warnings, as_html=True)


@computation("Forecast")
def forecast(
    source: Sample,
    draws: Draws = None,
    *,
    horizon: int = 12,
    scenario: Table | None = None,
    shocks: Names | None = None,
    announced: bool = False,
    series: Series = None,
    baseline: Forecast | None = None,
    parameter_draws: int = PARAMETER_DRAWS,
    paths: int | None = None,
    seed: int = 1,
    workers: int | None = None,
) -> Forecast:
    """Forecast `horizon` periods, or to the scenario's last condition if that is later, with about 4,000 `paths`.

    `scenario` is a table of future values of observables and regressors, and `shocks` are those allowed to deliver
    it. With all of them, the default, the conditions are data for the smoother: they also revise the present state,
    and may be met in part by measurement error. With fewer, the present state and the other shocks keep their
    distribution and the conditions have no measurement error. The parameters never learn from a scenario.

    An `announced` scenario is known to agents from its first period. It is delivered by `shocks` that they foresee or,
    by default, by departures from the equation that sets each of its series, such as the policy rule.

    `series` are further outputs, as {name: formula}, and the scenario may have columns of them. A condition on one that
    does not come down to a value of an observable is met by future shocks alone, as if `shocks` had listed them.
    Scenarios can share a `baseline`, made with the same options, which is then not drawn again.
    """
    likelihood = likelihood_of(source)
    defined = define_series(likelihood.solved_model, series)
    given = read_scenario(likelihood, scenario, defined.names)
    horizon = checked_horizon(max(positive("horizon", horizon), len(given.conditions)))
    if shocks is not None and given.conditions.empty:
        raise OptionError("shocks are chosen to meet conditions, and there is none", "Give a scenario as well.")
    if announced and given.conditions.empty:
        raise OptionError("there is no scenario to announce", "Give one with --scenario.")
    paths = None if paths is None else positive("paths", paths)
    request = _Request(source, parameter_sets(source, draws, parameter_draws), defined, horizon, paths, seed, workers)
    if given.conditions.empty:
        return _forecast(request, given, None, with_history=True)
    met = given._replace(conditions=as_observables(defined, given.conditions, likelihood.data))
    if not met.conditions.notna().to_numpy().any():
        raise OptionError("the scenario only says what the data already imply", "Set a condition on a later date.")
    _check_bound(likelihood, met.conditions)
    result = _forecast(request, met, shocks, with_history=False, announced=announced)
    if baseline is None or not baseline.dates.equals(result.dates) or list(baseline.mean) != list(result.mean):
        baseline = _forecast(request, given._replace(conditions=given.conditions[:0]), None, with_history=True)
    conditions = given.conditions.reindex(result.dates)
    return replace(result, conditions=conditions, baseline=baseline, series_history=baseline.series_history)


def checked_horizon(horizon: int) -> int:
    if positive("horizon", horizon) > _LONGEST:
        raise OptionError(f"the forecast would be {horizon} periods long", f"Ask for at most {_LONGEST}.")
    return horizon


@dataclass(frozen=True)
class _Request:
    """What a scenario and its baseline share."""

    source: Sample
    sets: list[dict[str, float]]
    series: SeriesSet
    horizon: int
    paths: int | None
    seed: int
    workers: int | None


def _forecast(
    request: _Request, scenario: Scenario, shocks: Names | None, *, with_history: bool, announced: bool = False
) -> Forecast:
    source, sets, series, horizon = request.source, request.sets, request.series, request.horizon
    likelihood, seed, workers = likelihood_of(source), request.seed, request.workers
    model, first, window = likelihood.model, len(likelihood.dates), len(scenario.conditions)
    dates = future_dates(likelihood.dates, horizon)
    known = pd.concat(scenario, axis=1).reindex(dates)
    future = likelihood.extended(horizon, known)
    on_series = [name for name in series.names if known[name].count()]
    problem, offsets = over_draws(_problem, future, sets[:5], seed=seed, workers=1)[0]
    allowed, instruments = _allowed_shocks(future, problem, offsets, first, shocks, on_series), None
    if announced:
        allowed, instruments = None, Instruments.chosen(future, first, shocks, on_series)

    # The smoother itself covers the conditions that are data, and the whole horizon if coefficients drift.
    covered = horizon if model.conditionally_linear else window if allowed is None and not announced else 0
    sample = likelihood.extended(covered, known[:covered]) if covered else source
    by_particles = needs_particles(likelihood_of(sample), sets)
    if by_particles and not needs_particles(likelihood, sets):  # the chains' own histories end before the conditions
        sets = thinned(sets, affordable_draws(likelihood_of(sample), sets))
    paths = request.paths or (_PARTICLE_PATHS if covered and by_particles else _PATHS)
    # A history that covers a scenario has one future, unless the few draws of its scales limit the bands anyway.
    plain = isinstance(sets[0], Draw) and not (model.conditionally_linear or model.lower_bound or model.constraints)
    single = covered and not (plain and likelihood.order == 1)
    histories = math.ceil(paths / (1 if single else _PARTICLE_FUTURES if by_particles else _FUTURES))
    random: dict[str, Any] = {"parameter_draws": len(sets), "paths": histories, "seed": seed, "workers": workers}
    with _scenario_errors(future.dates, first):
        _, smoothed = smoothed_draws(sample, sets if isinstance(sample, Likelihood) else None, **random)
    histories = sum(len(draw.paths.shocks) for draw in smoothed)
    repeats = 1 if single else 2 * math.ceil(paths / (2 * histories))
    plan = Plan(
        future, first, repeats, allowed, series, known[series.names].to_numpy() if on_series else None, instruments
    )
    if allowed is not None:
        _check_reach(plan, allowed, smoothed[0], problem, offsets)
    each, centres = zip(
        *over_draws(continue_draw, plan, smoothed, "Forecast", seed=seed + 1, workers=workers), strict=True
    )
    drawn = Futures(*map(np.concatenate, zip(*each, strict=True)))
    notes = _conditions_notes(drawn, histories * plan.repeats, model.shocks, dates[:window])
    if instruments:
        notes += instruments.notes(smoothed)
    if on_series and shocks is None:
        notes += (f"The conditions on {', '.join(on_series)} are met by future shocks, and do not revise the past.",)
    means: Any = [None] * 4
    if all(centres):
        means = [np.concatenate(part).mean(axis=0) for part in zip(*centres, strict=True)]
        means[3] = np.where(series.linear, means[3], drawn.series.mean(axis=0))
    if series and with_history and covered:
        _, smoothed = smoothed_draws(source, sets if isinstance(source, Likelihood) else None, **random)
    outputs = np.concatenate([drawn.observables, drawn.series], axis=-1)
    return Forecast(
        observables=bands(drawn.observables, dates, {"observable": model.observables}, mean=means[0]),
        variables=bands(drawn.variables, dates, {"variable": model.variables}, mean=means[1]),
        shocks=bands(drawn.shocks, dates, {"shock": model.shocks}, mean=means[2]),
        series=bands(drawn.series, dates, {"series": series.names}, mean=means[3]) if series else None,
        series_history=series_history(series, smoothed, likelihood.dates) if with_history else None,
        draws=draw_table(outputs, dates, {"observable": [*model.observables, *series.names]}),
        data=likelihood.data,
        notes=notes,
    )


def _check_bound(likelihood: Likelihood, conditions: pd.DataFrame) -> None:
    if bound := likelihood.model.lower_bound:
        for date in conditions.index[conditions[bound.series] < bound.level - 1e-9 * abs(bound.level)][:1]:
            raise DataError(
                f"the scenario puts '{bound.series}' below its lower bound in {date}", "Raise it to the bound."
            )


@contextmanager
def _scenario_errors(dates: pd.Index, first: int) -> Iterator[None]:
    """The smoother takes conditions for data. From row `first` on, a failure to find regimes is the scenario's."""
    try:
        yield
    except InconsistentRegimes as error:
        if error.period is None or error.period < first:
            raise
        raise InconsistentRegimes(
            f"no regimes of the model's constraints are consistent with the scenario in {dates[error.period]}",
            "Keep each series within its bound, or set fewer conditions on that date.",
            period=error.period,
        ) from None


def _problem(future: Likelihood, params: dict[str, float], _: object) -> tuple[FilterProblem, Floats]:
    return future.posed(params)


def _allowed_shocks(
    future: Likelihood, problem: FilterProblem, offsets: Floats, first: int, shocks: Names | None, on_series: list[str]
) -> Integers | None:
    """The shocks that are moved to meet the conditions, or None if the conditions are data for the smoother."""
    model, dates = future.model, future.dates[first:]
    unknown = np.flatnonzero(np.isnan(offsets[first:]).any(axis=1))
    if len(unknown):
        raise DataError(
            f"the forecast needs the regressors in {dates[unknown[0]]}",
            "Give their future values as columns of the scenario, or shorten the horizon.",
        )
    names = list(model.shocks) if shocks is None else expand(shocks, model.shocks, model.shock_groups)
    if model.conditionally_linear:
        if on_series:
            raise OptionError(
                f"a model whose coefficients drift cannot meet the conditions on {on_series[0]}",
                "Set conditions on observables, or on a series in which each leaves one value of an observable open.",
            )
        if len(names) < len(model.shocks):
            raise OptionError("a model whose coefficients drift meets conditions with all its shocks", "Choose none.")
        return None
    system, allowed = problem.require_system().system, np.sort(locate(names, model.shocks, "shock"))
    if not len(allowed):
        raise OptionError("no shock is allowed to deliver the scenario", "Name at least one.")
    return allowed if on_series or np.delete(system.shock_deviations, allowed).any() else None


def _check_reach(plan: Plan, allowed: Integers, draw: Smoothed, problem: FilterProblem, offsets: Floats) -> None:
    """Refuse a condition that the allowed shocks cannot meet."""
    model, dates, ahead = plan.future.model, plan.future.dates[plan.first :], slice(plan.first, None)
    cells, outputs = plan.future.data.iloc[ahead].notna().to_numpy(), [*model.observables, *plan.series.names]
    series = series_conditions(plan, draw, draw.estimates.variables[None], np.zeros(1, int), offsets[None, ahead])
    if series is not None:
        cells = np.hstack([cells, ~np.isnan(series.targets)])
        unknown = np.isnan(unknown_series(plan.series.at(draw.params, draw.steady), draw))
        for column in np.flatnonzero(unknown & ~np.isnan(series.targets).all(axis=0)):
            cause = f"the data do not pin down the level of {plan.series.names[column]}"
            raise OptionError(cause, "Set conditions on its change.")
    cells = cells[: np.flatnonzero(cells.any(axis=1))[-1] + 1]
    stuck = first_unreachable(problem.require_system().system, problem.scales[ahead], cells, allowed, series)
    if stuck is not None:
        row, column = np.argwhere(cells)[stuck]
        raise OptionError(
            f"{', '.join(model.shocks[shock] for shock in allowed)} cannot deliver {outputs[column]} in {dates[row]}"
            + (" together with the conditions before it" if stuck else ""),
            "Allow more shocks, or set fewer conditions. Each needs a shock of its own that moves it by then.",
        )


def _conditions_notes(drawn: Futures, wanted: int, shocks: tuple[str, ...], dates: pd.Index) -> tuple[str, ...]:
    """What a reader should know of how the scenario was met. Refuses one that mostly was not."""
    lost, notes = wanted - len(drawn.shocks), []
    if lost and dates.empty:
        cause = f"{lost} of {wanted} paths meet shocks after which no regimes are consistent"
        if 2 * lost > wanted:
            raise SolutionError(cause, "The model cannot leave its constraint after such shocks. Shorten the horizon.")
        return (f"{cause}. They are left out, so the bands understate the risk of a long spell at the constraint.",)
    if 2 * lost > wanted:
        raise OptionError(
            f"the allowed shocks cannot deliver the scenario on {lost} of {wanted} paths",
            "The model does not reach these values. Allow more shocks, or set milder conditions.",
        )
    if lost:
        notes.append(f"The scenario could not be met on {lost} of {wanted} paths, which are left out.")
    needed = np.abs(np.median(drawn.shocks[:, : len(dates)], axis=0))
    if needed.size and needed.max() > _IMPLAUSIBLE:
        row, column = np.unravel_index(needed.argmax(), needed.shape)
        notes.append(
            f"The scenario is far from what the model expects: it needs {shocks[column]} to be "
            f"{needed.max():.3g} ordinary standard deviations in {dates[row]}."
        )
    return tuple(notes)
