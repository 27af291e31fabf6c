"""What would have happened: smoothed histories, replayed with something changed."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from squall.analysis.bands import bands, draw_table
from squall.analysis.draws import PARAMETER_DRAWS, Draws, over_draws
from squall.analysis.forecasts.laws import volatility_names
from squall.analysis.history.replay import Held, held_levels, make_holds, replay
from squall.analysis.history.smoothed import HISTORY_PATHS, History, likelihood_of, smoothed_draws
from squall.analysis.history.smoothing import Smoothed
from squall.analysis.names import Groups, Names, expand, row_of
from squall.errors import OptionError, SolutionError, notice
from squall.filters.problem import Paths
from squall.filters.volatility.structure import volatility_shocks
from squall.inference.likelihood.likelihood import Likelihood
from squall.linalg.jit import Booleans, Floats
from squall.model.specification import Parameters
from squall.model.system import System
from squall.progress import computation
from squall.solve.model import Model
from squall.solve.simulation import simulate

# An unpruned path has exploded once it is this many times as far from the steady state as the pruned and true ones.
_EXPLODED = 10.0
_REPLAYED = 1e-6  # the gap, relative to the largest deviation, within which a replay is the history


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Counterfactual:
    """Frames over the whole sample, equal to the history before the change. Band tables are described in `bands`."""

    observables: pd.DataFrame  # band table, with the history's own measurement errors: comparable with the data
    variables: pd.DataFrame  # band table of the model's variables, in levels
    effect: pd.DataFrame  # band table of the variables minus their history
    interaction: pd.DataFrame | None  # band table of what the shocks that are on and off do only together, at order 2
    draws: pd.DataFrame  # the observables of each path, with rows (draw, date)

    def _repr_html_(self) -> str:
        return self.observables.to_html(max_rows=20)


class _Change(NamedTuple):
    likelihood: Likelihood
    first: int
    on: Booleans  # (shocks + drifting log variances,)
    params: Mapping[str, float]
    levels: Mapping[str, Floats | None]


class _Outcome(NamedTuple):
    observables: Floats
    variables: Floats
    effect: Floats
    interaction: Floats
    exploded: Booleans


@computation("Counterfactual")
def counterfactual(
    source: Likelihood | History,
    draws: Draws = None,
    *,
    off: Names | None = None,
    only: Names | None = None,
    groups: Groups | None = None,
    params: Parameters | None = None,
    hold: Held = None,
    since: Any = None,
    parameter_draws: int = PARAMETER_DRAWS,
    paths: int = HISTORY_PATHS,
    seed: int = 1,
    workers: int | None = None,
) -> Counterfactual:
    """Replay each smoothed path from the date `since`, by default the first, with these changes.

    `off` switches shocks off, and `only` all others. Both take shocks, `groups`, the model's own groups, and
    "volatility" for all volatility shocks. `params` are other parameter values, which agents know; the states keep
    their levels, and the shocks their size in standard deviations. `hold` keeps states at a level or on a path (see
    `replay`). With no change the result is the history itself. Under constraints each parameter draw's mean history
    is replayed, and its regimes are found anew.
    """
    if off is not None and only is not None:
        raise OptionError("both `off` and `only` are given", "Name the shocks that are off, or those that are on.")
    likelihood_of(source).model.require_system()
    if likelihood_of(source).model.lower_bound:
        raise OptionError(
            "a run with a lower bound has no counterfactuals: its dates and durations there would change too",
            "`decompose` gives the part of each shock under the rule, and what the bound added.",
        )
    likelihood, smoothed = smoothed_draws(
        source, draws, parameter_draws=parameter_draws, paths=paths, seed=seed, workers=workers
    )
    model, dates = likelihood.model, likelihood.dates
    known = (*model.shocks, *volatility_names(model))
    volatile = [*(known[shock] for shock in volatility_shocks(smoothed[0].problem.system)), *volatility_names(model)]
    named = {**({"volatility": volatile} if volatile else {}), **model.shock_groups, **(groups or {})}
    on = ~np.isin(known, expand(off or (), known, named))
    if only is not None:
        # A shock that is on keeps the volatility that it had.
        on = np.isin(known, [*expand(only, known, named), *volatility_names(model)])
    first = 0 if since is None else row_of(since, dates)
    others = {} if params is None else dict(params.items())
    change = _Change(likelihood, first, on, others, held_levels(model, hold, dates[first:]))
    _check_params(likelihood, smoothed[0].params, others)
    outcomes = over_draws(_replay_draw, change, smoothed, "Counterfactual", seed=seed, workers=1)
    observables, variables, effect, interaction, exploded = map(np.concatenate, zip(*outcomes, strict=True))
    if exploded.any():
        notice(f"{exploded.sum()} of {len(exploded)} counterfactual paths explode, and are replayed with pruning")
    curved = any(draw.problem.system.curvature is not None for draw in smoothed)
    levels, split = {"variable": model.variables}, on[: len(model.shocks)]
    return Counterfactual(
        observables=bands(observables, dates, {"observable": model.observables}),
        variables=bands(variables, dates, levels),
        effect=bands(effect, dates, levels),
        interaction=bands(interaction, dates, levels) if curved and split.any() and not split.all() else None,
        draws=draw_table(observables, dates, {"observable": model.observables}),
    )


def _check_params(likelihood: Likelihood, actual: Mapping[str, float], others: Mapping[str, float]) -> None:
    """Refuse an unknown parameter, and tell the user of one that the steady state overrides."""
    model = likelihood.model
    model.vector(others)
    if others and isinstance(model, Model):
        with suppress(SolutionError):  # `over_draws` tells of the draws that have no solution
            model.with_values(actual).solve(likelihood.order, others)


def _replay_draw(change: _Change, draw: Smoothed, _: object) -> _Outcome:
    if draw.problem.system.regimes is not None:
        draw = _mean_history(draw, change)
    model, first, actual = change.likelihood.model, change.first, draw.problem.system
    problem, offsets = draw.problem, draw.offsets.copy()
    if change.params:
        params = {**draw.params, **change.params}
        problem = change.likelihood.problem(params).require_system()
        offsets[first:] = change.likelihood.offsets(params)[first:]
    system, past = problem.system, draw.paths.variables[:, first:]
    units = system.shock_deviations * problem.scales, actual.shock_deviations * draw.problem.scales
    resized = np.divide(*units, out=np.ones_like(units[0]), where=units[1] > 0)[first:]
    shocks, on = draw.paths.shocks[:, first:], change.on[: len(model.shocks)]
    changed = shocks * resized * _calming(draw, change)
    switches = np.array([on, ~on, on | ~on, on & ~on] if actual.curvature is not None and not on.all() else [on])
    start, first_order = draw.states_before(first)
    moved = (actual.steady - system.steady)[system.states]

    def run(pruned: bool) -> Floats:
        """The paths under each row of `switches`, (switches, paths, periods, variables)."""

        def repeated(values: Floats) -> Floats:
            return np.concatenate([values] * len(switches))

        if system.regimes is not None:
            return _with_regimes(system, changed * on, start + moved, change.likelihood.dates[first:])[None]
        residuals = draw.residuals(first, pruned=pruned)
        paths = replay(
            system,
            np.concatenate([changed * switch for switch in switches]),
            repeated(start + moved),
            repeated(first_order + moved) if pruned else None,
            make_holds(model, system, change.levels, repeated(start + moved), past.shape[1]),
            np.concatenate([residuals * _share(draw, first, switch) for switch in switches]),
        )
        return paths.reshape(len(switches), *past.shape)

    replayed, exploded = run(pruned=True), np.zeros(len(past), bool)
    if system.curvature is not None and draw.paths.first_order is None:
        unpruned = run(pruned=False)
        bound = _EXPLODED * np.maximum(np.abs(replayed).max(axis=(0, 2)), np.abs(past).max(axis=1)) + 1e-8
        exploded = ~(np.abs(unpruned).max(axis=(0, 2)) <= bound).all(axis=1)
        replayed[:, ~exploded] = unpruned[:, ~exploded]

    history, interaction = draw.paths.variables + actual.steady, np.zeros_like(draw.paths.variables)
    variables, signals = history.copy(), draw.signals
    errors = np.nan_to_num(draw.problem.observations - signals)
    variables[:, first:], signals[:, first:] = replayed[0] + system.steady, replayed[0][..., system.observed]
    if len(switches) > 1:
        interaction[:, first:] = replayed[2] - replayed[0] - replayed[1] + replayed[3]
    declared = (
        part[..., : len(model.variables)] for part in (variables + draw.unknown, variables - history, interaction)
    )
    return _Outcome(offsets + signals + errors, next(declared), next(declared), next(declared), exploded)


def _mean_history(draw: Smoothed, change: _Change) -> Smoothed:
    """The draw with its mean as its one path: the others share its regimes, which their own shocks need not give."""
    means, first = draw.estimates, change.first
    draw = draw._replace(paths=Paths(np.asarray(means.start)[None], means.shocks[None], means.variables[None]))
    dates, history = change.likelihood.dates[first:], means.variables[first:]
    again = _with_regimes(draw.problem.system, draw.paths.shocks[:, first:], draw.states_before(first)[0], dates)[0]
    if (apart := (np.abs(again - history) > _REPLAYED * np.abs(history).max()).any(axis=1)).any():
        raise SolutionError(
            f"the smoothed shocks do not give the smoothed history again in {dates[apart.argmax()]}",
            "Its regimes are not the only consistent ones, or belong to the filter's start. Give a later `since`.",
        )
    return draw


def _with_regimes(system: System, shocks: Floats, start: Floats, dates: pd.Index) -> Floats:
    """Period by period, so that each search starts from the reference regime, as the filter's does."""
    paths = np.empty((*shocks.shape[:2], len(system.steady)))
    for period, date in enumerate(dates):
        paths[:, period] = now = simulate(system, shocks[:, period, None], start=start)[:, 0]
        if np.isnan(now).any():
            raise SolutionError(f"no regimes are consistent with the shocks in {date}", "Make a smaller change.")
        start = now[:, system.states]
    return paths


def _share(draw: Smoothed, first: int, on: Booleans) -> Floats | float:
    """The part of the residuals that stays: they go with each period's shocks, in proportion to their squared size.

    A linear model has residuals only where a wide start sets the first period, and they belong to no shock.
    """
    if on.all() or draw.problem.system.curvature is None:
        return 1.0
    squares = (draw.paths.shocks[:, first:] / draw.shock_units) ** 2
    return ((squares @ on) / np.maximum(squares.sum(axis=2), np.finfo(float).tiny))[..., None]


def _calming(draw: Smoothed, change: _Change) -> Floats:
    """The factors on the shocks when log variances that are off get no innovations, and decay from where they were."""
    factors, law = np.ones_like(draw.paths.shocks[:, change.first :]), draw.problem.volatility
    if law is not None and draw.paths.log_variances is not None:
        off = ~change.on[factors.shape[2] :]
        columns, decay = law.shocks[off], law.persistence[off] ** np.arange(1, factors.shape[1] + 1)[:, None]
        before = draw.log_variances_before(change.first)[:, None, columns] if change.first else 0.0
        factors[..., columns] = np.exp((decay * before - draw.paths.log_variances[:, change.first :, columns]) / 2)
    return factors
