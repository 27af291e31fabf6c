"""Impulse responses: how a shock changes the forecast of each variable."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from squall.analysis.bands import bands
from squall.analysis.constraints import with_regimes
from squall.analysis.draws import PARAMETER_DRAWS, Draws, Source, solved
from squall.analysis.forecasts.laws import draw_noise, volatility_names
from squall.analysis.history.replay import Held, held_levels, make_holds, replay
from squall.analysis.history.smoothed import History, likelihood_of, smoothed_draws
from squall.analysis.history.smoothing import Smoothed
from squall.analysis.names import Names, chosen_outputs, chosen_variables, expand, positive, row_of
from squall.analysis.responses.outputs import Responder, read_target, tell_of_unsure_signs
from squall.analysis.series import Series, define_series
from squall.errors import OptionError, notice
from squall.inference.likelihood.likelihood import Likelihood
from squall.linalg.jit import Floats
from squall.linalg.roots import ordered_root
from squall.model.specification import Specification
from squall.model.system import System
from squall.progress import computation, tracked
from squall.shocks.volatility import Volatility
from squall.solve.moments import ergodic_mean

_PERIODS = 40
_STARTS = 200  # smoothed states from which responses start
_FUTURES = 20_000  # simulated paths behind the responses of standard deviations, over all starts
_FEWEST_FUTURES = 400


class _Origin(NamedTuple):
    """Where one generalised response starts."""

    params: dict[str, float]
    system: System
    states: Floats
    first_order: Floats
    log_variances: Floats


@computation("Responses")
def impulse_responses(
    source: Source,
    draws: Draws = None,
    *,
    shocks: Names | None = None,
    variables: Names | None = None,
    periods: int | None = None,
    size: float | None = None,
    series: Series = None,
    normalise: Mapping[str, float] | None = None,
    parameter_draws: int = PARAMETER_DRAWS,
) -> pd.DataFrame:
    """Responses to a shock of `size` standard deviations: a band table of period by (shock, variable).

    Period 1 is the impact. Correlated shocks are orthogonalised in their declared order, as in Dynare. At order 2
    this is the pruned model's mean response over its ergodic distribution, which needs no simulation: the response
    is linear in the first-order states and in the other shocks, and both have mean zero. Under constraints it is
    the path from the steady state with no other shock, which depends on the size and its sign.

    The default size is one standard deviation. Under the file's `relative_irf` it is 100 of the shock's own units at
    order 1 and 0.01 at order 2, as in Dynare.

    `series` follow the variables, and start from the steady state. With `normalise`, such as {"robs": 0.0625}, each
    shock has at each draw the size that moves that variable or series by that much on impact.
    """
    model, params, systems, reporting = solved(source, draws, parameter_draws)
    defined = define_series(source.solved_model if isinstance(source, Likelihood) else model, series)
    names, _ = chosen_outputs(model, variables, defined.names, model.variables)
    chosen, index = _chosen_shocks(model, systems, shocks, model.shocks), _periods(model, periods)
    target = read_target(normalise, [*model.variables, *defined.names], size)
    columns, shown = [model.shocks.index(name) for name in chosen], [*names, *defined.names]
    means = source.data.mean() if isinstance(source, Likelihood) and source.options["prefilter"] else None
    responses, sizes = np.empty((len(systems), len(index), len(chosen), len(shown))), []
    for response, system, values in zip(responses, tracked("Responses", systems), params, strict=True):
        root = ordered_root(system.shock_covariance)
        if size is None and reporting.relative_responses:
            root = root * relative_size(system) / np.where(np.diag(root) > 0, np.diag(root), np.inf)
        impulses = _checked(1.0 if size is None else size) * root.T[columns]
        respond = Responder(system, defined.at(values, system.steady), means)
        if target is not None:
            sizes.append(respond.sizes(impulses, target, chosen))
            impulses = impulses * sizes[-1][:, None]
        response[:] = respond(impulses, len(index), shown).swapaxes(0, 1)
    if target is not None:
        tell_of_unsure_signs(np.array(sizes), target, chosen)
    responses = with_regimes(responses, "responses") if model.constraints else responses
    table = bands(responses, index, {"shock": chosen, "variable": shown})
    table.attrs["impulse"] = "one standard deviation" if size is None else f"{size:g} standard deviations"
    if normalise:
        impact = " and ".join(f"{name} by {float(value):g}" for name, value in normalise.items())
        table.attrs["impulse"] = f"the size that moves {impact} on impact"
    elif size is None and reporting.relative_responses:
        table.attrs["impulse"] = f"{relative_size(systems[0]):g} of its own units"
    return table


def relative_size(system: System) -> float:
    """The shock of `relative_irf`, in its own units."""
    return 100.0 if system.curvature is None else 0.01


@computation("Responses")
def generalised_responses(
    source: Source | History,
    draws: Draws = None,
    *,
    shocks: Names | None = None,
    variables: Names | None = None,
    periods: int | None = None,
    size: float = 1.0,
    date: Any = None,
    hold: Held = None,
    measure: str = "mean",
    parameter_draws: int = PARAMETER_DRAWS,
    seed: int = 1,
    workers: int | None = None,
) -> pd.DataFrame:
    """How a forecast changes when `size` standard deviations are added to a shock (Koop, Pesaran and Potter, 1996).

    The economy starts at its ergodic mean or, for a shock on `date`, at the smoothed states of the period before.
    The states in `hold` stay at the given levels, or where they start. Paths are pruned. The result is a band table
    of period by (shock, variable), over parameter draws and starting states. On a date at a lower bound, the
    rate stays there for the duration that was expected.

    `measure="mean"` is the change in the forecast's mean, and is exact. A volatility shock leaves that at zero up to
    order 2, so `measure="sd"` gives the change in its standard deviation, simulated with ordinary shocks. Under
    constraints both are simulated, and without a `date` the economy starts at its steady state.
    """
    if measure not in ("mean", "sd"):
        raise OptionError(f"the measure of a response is {measure!r}", "Choose 'mean' or 'sd'.")
    model, origins = _origins(source, draws, date, parameter_draws, seed, workers)
    if hold and model.lower_bound and origins[0].system.regimes is not None:
        raise OptionError("no state can be held while the rate is at its lower bound", "Leave out `hold`, or the date.")
    names, rows = chosen_variables(model, variables)
    known = (*model.shocks, *volatility_names(model))
    chosen, index = _chosen_shocks(model, [o.system for o in origins], shocks, known), _periods(model, periods)
    levels, rng = held_levels(model, hold, index), np.random.default_rng(seed)
    futures = (
        1
        if measure == "mean" and not model.constraints
        else 2 * max(_FEWEST_FUTURES // 2, _FUTURES // (2 * len(origins)))
    )
    responses, lost = np.empty((len(origins), len(index), len(chosen), len(names))), 0
    for response, origin in zip(responses, tracked("Responses", origins), strict=True):
        start, first_order = (np.tile(part, (futures, 1)) for part in (origin.states, origin.first_order))
        holds = make_holds(model, origin.system, levels, start, len(index))
        for held in holds:
            if held.state is not None and not np.isnan(held.values[0, 0]):
                start[:, held.state] = first_order[:, held.state] = held.values[0, 0]
        law = _volatility(model, origin.params)
        experiments = []
        for drawn in _experiments(origin, law, [known.index(name) for name in chosen], size, futures, len(index), rng):
            experiments.append(replay(origin.system, drawn, start, first_order, holds)[..., rows])
        kept = ~np.isnan([paths[:, -1, 0] for paths in experiments]).any(axis=0) | (not model.constraints)
        lost += int(np.count_nonzero(~kept))
        if not kept.any():
            response[:] = np.nan
            continue
        outcomes = [(np.mean if measure == "mean" else np.std)(paths[kept], axis=0) for paths in experiments]
        response[:] = np.stack(outcomes[1:], axis=1) - outcomes[0][:, None]
    if lost:
        notice(f"{lost} of {futures * len(origins)} simulated futures have no consistent regimes, and are left out")
    return bands(
        with_regimes(responses, "responses") if model.constraints else responses,
        index,
        {"shock": chosen, "variable": names},
    )


def _volatility(model: Specification, params: dict[str, float]) -> Volatility | None:
    law = model.volatility
    if law is None:
        return None
    numbers = model.vector(params)[[[model.positions[name] for name in names] for names in law.names]]
    return Volatility(np.array([model.shocks.index(shock) for shock in law.shocks]), *numbers)


def _experiments(
    origin: _Origin,
    law: Volatility | None,
    impulses: list[int],
    size: float,
    futures: int,
    periods: int,
    rng: np.random.Generator,
) -> Iterator[Floats]:
    """The future shocks, (futures, periods, shocks), with no impulse and then with each. One future has no noise."""
    covariance = origin.system.shock_covariance
    count, root = len(covariance), ordered_root(covariance)
    ordinary, steps = np.zeros((futures, periods, count)), np.zeros((futures, periods, len(law.shocks) if law else 0))
    if futures > 1:
        half = draw_noise(covariance, (futures // 2, periods, count), rng)
        ordinary, steps = np.concatenate([half, -half]), rng.standard_normal(steps.shape)
    for impulse in (None, *impulses):
        drawn, innovations = ordinary.copy(), steps.copy()
        if impulse is not None and impulse >= count:
            innovations[:, 0, impulse - count] += _checked(size)
        if law is not None:
            drawn[..., law.shocks] *= np.exp(law.advance(origin.log_variances[None, law.shocks], innovations) / 2)
        if impulse is not None and impulse < count:
            drawn[:, 0] += _checked(size) * root[:, impulse]
        yield drawn


def _origins(
    source: Source | History, draws: Draws, date: Any, parameter_draws: int, seed: int, workers: int | None
) -> tuple[Specification, list[_Origin]]:
    if date is None and not isinstance(source, History):
        model, params, systems, _ = solved(source, draws, parameter_draws)
        return model, [_at_ergodic_mean(*pair) for pair in zip(params, systems, strict=True)]
    likelihood_of(source).model.require_system()
    likelihood, smoothed = smoothed_draws(
        source, draws, parameter_draws=parameter_draws, paths=_STARTS, seed=seed, workers=workers
    )
    if date is None:
        return likelihood.model, [_at_ergodic_mean(draw.params, draw.problem.system) for draw in smoothed]
    row, kept = row_of(date, likelihood.dates), math.ceil(_STARTS / len(smoothed))
    return likelihood.model, [
        _Origin(draw.params, system, *start)
        for draw, system in ((draw, _system_at(likelihood, draw, row)) for draw in smoothed)
        for start in list(zip(*draw.states_before(row), draw.log_variances_before(row), strict=True))[:kept]
    ]


def _system_at(likelihood: Likelihood, draw: Smoothed, row: int) -> System:
    """The system from that date on, whose rate stays at any lower bound for as long as was then expected."""
    model, spells, system = likelihood.solved_model, draw.problem.spells, draw.problem.system
    if likelihood.bound is None or spells is None or spells.durations is None or not spells.durations[row]:
        return system
    return likelihood.bound.floored(model, model.vector(draw.params), system, int(spells.durations[row]), again=False)


def _at_ergodic_mean(params: dict[str, float], system: System) -> _Origin:
    """A linear model may have no ergodic mean, and its responses are the same from everywhere."""
    states = np.zeros(len(system.states))
    if system.curvature is not None:
        states = ergodic_mean(system)[system.states]
    return _Origin(params, system, states, states, np.zeros(len(system.shock_covariance)))


def _chosen_shocks(
    model: Specification, systems: list[System], shocks: Names | None, known: tuple[str, ...]
) -> list[str]:
    """The shocks asked for, by default those that have a variance."""
    if shocks is not None:
        chosen = expand(shocks, known, model.shock_groups)
    else:
        active = np.any([system.shock_deviations > 0 for system in systems], axis=0)
        chosen = [name for name, on in zip(model.shocks, active, strict=True) if on]
    if not chosen:
        raise OptionError("there is no shock to respond to", "Give a shock a variance in the `shocks` block.")
    return chosen


def _periods(model: Specification, periods: int | None) -> pd.Index:
    count = (model.options.response_periods or _PERIODS) if periods is None else positive("periods", periods)
    return pd.RangeIndex(1, count + 1, name="period")


def _checked(size: float) -> float:
    if not math.isfinite(size):
        raise OptionError(f"the size of the shock is {size}", "Give a number of standard deviations.")
    return size
