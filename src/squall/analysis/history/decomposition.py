"""Which shocks account for the variance of each variable, and for its history."""

from typing import Any

import numpy as np
import pandas as pd

from squall.analysis.bands import table
from squall.analysis.draws import PARAMETER_DRAWS, Draws, Source, solved
from squall.analysis.history.replay import replay
from squall.analysis.history.series import series_means
from squall.analysis.history.smoothed import Sample, likelihood_of, smoothed_draws
from squall.analysis.history.smoothing import Smoothed
from squall.analysis.names import (
    Groups,
    Names,
    chosen_outputs,
    chosen_variables,
    listed,
    locate,
    partition,
    positive,
    row_of,
)
from squall.analysis.responses.moments import varies
from squall.analysis.series import Series, SeriesSet, define_series
from squall.errors import OptionError
from squall.linalg.jit import Floats, Integers
from squall.linalg.roots import ordered_root
from squall.model.reporting import Detrending
from squall.model.specification import Specification
from squall.model.system import System
from squall.progress import computation, tracked
from squall.solve.autocovariances import filter_weights, filterable_part, frequency_responses, stationary_part
from squall.solve.moments import ergodic_covariance
from squall.solve.simulation import advance, linearised, simulate

INITIAL_STATE = "initial state"
BASELINE = "steady state and trend"
MEASUREMENT_ERROR = "measurement error"
INTERACTION = "interaction"
APPROXIMATION = "approximation"
CONSTRAINTS, LOWER_BOUND = "constraints", "lower bound"  # the names of one term
TERMS = (INITIAL_STATE, BASELINE, MEASUREMENT_ERROR, INTERACTION, APPROXIMATION, CONSTRAINTS)
_PATHS = 400
_MANY_STATES, _DOUBLINGS, _MOST_BLOCKS = 50, 5, 100  # a block has 2^5 lags


@computation("Variance decomposition")
def variance_decomposition(
    source: Source,
    draws: Draws = None,
    *,
    horizon: int | None = None,
    groups: Groups | None = None,
    variables: Names | None = None,
    parameter_draws: int = PARAMETER_DRAWS,
) -> pd.DataFrame:
    """Percent of each variable's variance that is due to each shock or group, averaged over parameter draws.

    With `horizon` it is the variance of the error of a forecast that many periods ahead. As in Dynare, shares are
    those of the first-order solution under ordinary shocks, and correlated shocks are orthogonalised in their
    declared order. A variable without a variance (constant, or nonstationary and with no `horizon`) has NaN. Without a
    `horizon`, the variance is that after the file's filter, if it has one.
    """
    model, _, systems, reporting = solved(source, draws, parameter_draws)
    names, rows = chosen_variables(model, variables)
    members = partition(model, groups)
    shares = []
    for system in tracked("Variance decomposition", systems):
        if horizon is not None:
            parts = _forecast_parts(system, rows, horizon)
        elif reporting.detrending is not None:
            parts = _filtered_parts(system, rows, reporting.detrending)
        else:
            parts = _ergodic_parts(system, rows)
        total = parts.sum(axis=1, keepdims=True)
        shares.append(100 * parts / np.where(varies(total), total, np.nan))
    mean = np.mean(shares, axis=0)
    grouped = {group: mean[:, columns].sum(axis=1) for group, columns in members.items()}
    return pd.DataFrame(grouped, pd.Index(names, name="variable")).rename_axis(columns="shock")


def _ergodic_parts(full: System, rows: Integers) -> Floats:
    """Each orthogonal shock's part of the variances, (rows, shocks)."""
    system, stationary = stationary_part(full)
    root, transition = ordered_root(system.shock_covariance), system.transition
    of_states, of_shocks = np.split(system.linear[rows], [len(transition)], axis=1)
    parts, impacts = (of_shocks @ root) ** 2, system.impact @ root
    if len(transition) > _MANY_STATES and parts.size:
        of_states = _add_squared_responses(parts, of_states, transition, impacts)
    for shock, impact in enumerate(impacts.T if of_states.any() else ()):
        parts[:, shock] += (of_states @ ergodic_covariance(transition, np.outer(impact, impact)) * of_states).sum(
            axis=1
        )
    return np.where(stationary[rows, None], np.maximum(parts, 0), np.nan)


def _add_squared_responses(parts: Floats, of_states: Floats, transition: Floats, impacts: Floats) -> Floats:
    """Add the squares of of_states transition^lag impacts for the first lags, and return the later lags' `of_states`.

    A Lyapunov equation for each shock costs the cube of the states, and this only their square for each shown row.
    What is returned is zero if the responses have died out.
    """
    total, responses, power = ergodic_covariance(transition, impacts @ impacts.T), impacts, transition
    for _ in range(_DOUBLINGS):
        responses, power = np.hstack([responses, power @ responses]), power @ power
    for _ in range(_MOST_BLOCKS):
        parts += np.square(of_states @ responses).reshape(len(parts), -1, parts.shape[1]).sum(axis=1)
        of_states = of_states @ power
        if ((of_states @ total * of_states).sum(axis=1) <= 1e-16 * parts.sum(axis=1)).all():
            return 0 * of_states
    return of_states


def _filtered_parts(full: System, rows: Integers, detrending: Detrending) -> Floats:
    """The same for the filtered variables."""
    system, defined = filterable_part(full, detrending)
    frequencies, weights = filter_weights(detrending)
    responses = frequency_responses(system, rows, frequencies) @ ordered_root(system.shock_covariance)
    return np.where(defined[rows, None], np.tensordot(weights, np.abs(responses) ** 2, 1), np.nan)


def _forecast_parts(system: System, rows: Integers, horizon: int) -> Floats:
    """The same for forecast errors: the sums of squared first-order responses."""
    root = ordered_root(system.shock_covariance)
    impulses = np.zeros((len(root), positive("horizon", horizon), len(root)))
    impulses[:, 0] = root.T
    return (simulate(linearised(system), impulses, rows=rows) ** 2).sum(axis=1).T


@computation("Historical decomposition")
def historical_decomposition(
    source: Sample,
    draws: Draws = None,
    *,
    groups: Groups | None = None,
    variables: Names | None = None,
    series: Series = None,
    since: Any = None,
    parameter_draws: int = PARAMETER_DRAWS,
    seed: int = 1,
    workers: int | None = None,
) -> pd.DataFrame:
    """The history as a sum of terms, averaged over parameter draws: a frame of date by (variable, term).

    The terms of an observable, the default `variables`, sum to its data; those of any other variable, or of a missing
    cell, to the smoothed mean. Each shock or group has the effect that its smoothed values from `since` on would have
    alone. Then come "initial state" (all that happened earlier), "steady state and trend" (with regressors and the
    correction for risk) and "measurement error". Order 2 adds "interaction", what shocks and initial state do only
    together, and "approximation", by which the pruned model with all of them on misses the smoothed history. Under
    occasionally binding constraints the effects are those of the reference regime, and "constraints" is what the
    other regimes have added, and the expectation of them. With dates at a lower bound that term is "lower bound".

    `series` follow the variables. A term's effect on one is what it would change alone, around the steady state, and
    "interaction" takes what that leaves of a nonlinear formula.
    """
    likelihood = likelihood_of(source)
    model = likelihood.model
    defined = define_series(likelihood.solved_model, series)
    names, _ = chosen_outputs(model, variables, defined.names, model.observables)
    members = partition(model, groups, (*TERMS, *[LOWER_BOUND] * bool(model.lower_bound)))
    model.require_system()
    first = 0 if since is None else row_of(since, likelihood.dates)
    likelihood, smoothed = smoothed_draws(
        source,
        draws,
        parameter_draws=parameter_draws,
        paths=_PATHS if likelihood.order == 2 or not all(defined.linear) else 1,
        seed=seed,
        workers=workers,
    )
    shocks = list(members.values())
    each = (_output_terms(defined, draw, names, shocks, first) for draw in tracked("Decomposition", smoothed))
    terms = np.asarray(sum(each)) / len(smoothed)
    curved = any(draw.problem.system.curvature is not None for draw in smoothed)
    has = {INTERACTION: curved or not all(defined.linear), APPROXIMATION: curved, CONSTRAINTS: _switches(smoothed[0])}
    own = [term for term in TERMS if has.get(term, True)]
    kept = [*range(len(members)), *(len(members) + TERMS.index(term) for term in own)]
    labels = [LOWER_BOUND if term == CONSTRAINTS and model.lower_bound else term for term in own]
    levels = {"variable": [*names, *defined.names], "term": [*members, *labels]}
    return table(terms[..., kept], likelihood.dates[first:], levels)


def own_groups(model: Specification) -> tuple[Groups | None, tuple[str, ...]]:
    """The model's own groups of shocks or, if they cannot be terms of a sum, none and a note."""
    try:
        partition(model, model.shock_groups, TERMS)
    except OptionError as error:
        return None, (f"The decompositions do not use the model's groups of shocks: {error.cause}.",)
    return model.shock_groups, ()


def _output_terms(series: SeriesSet, draw: Smoothed, names: list[str], groups: list[Integers], first: int) -> Floats:
    """The terms of the variables `names`, and then of the series."""
    needed = listed([*names, *series.inputs])
    terms = _variable_terms(series.model, draw, needed, groups, first)
    if not series:
        return terms
    of_inputs = terms[:, locate(series.inputs, needed, "variable")]
    return np.concatenate([terms[:, : len(names)], _series_terms(series, draw, of_inputs, groups, first)], axis=1)


def _variable_terms(
    model: Specification, draw: Smoothed, names: list[str], groups: list[Integers], first: int
) -> Floats:
    observed = {place: model.observables.index(name) for place, name in enumerate(names) if name in model.observables}
    return _terms(draw, locate(names, model.variables, "variable"), groups, observed, first)


def _series_terms(series: SeriesSet, draw: Smoothed, terms: Floats, groups: list[Integers], first: int) -> Floats:
    """The terms of the series, from the `terms` of their inputs."""
    initial, baseline, errors, interaction = (len(groups) + TERMS.index(term) for term in TERMS[:4])
    if first:  # lags reach the dates whose shocks belong to the initial state
        earlier = _variable_terms(series.model, draw, series.inputs, groups, 0)[:first]
        merged = np.zeros_like(earlier)
        merged[..., [baseline, errors]] = earlier[..., [baseline, errors]]
        merged[..., initial] = (earlier - merged).sum(axis=-1)
        terms = np.concatenate([merged, terms])
    at, resting = series.at(draw.params, draw.steady), terms[..., baseline]
    total, calm = series_means(at, draw), at.of_inputs(resting)
    moves = np.moveaxis(terms, -1, 0) * (np.arange(terms.shape[-1]) != baseline)[:, None, None]
    parts = at.of_inputs(resting + moves) - calm
    parts[baseline] = calm
    parts[interaction] += total - parts.sum(axis=0)
    return np.where(np.isnan(total), np.nan, parts).transpose(1, 2, 0)[first:]


def _terms(draw: Smoothed, rows: Integers, groups: list[Integers], observed: dict[int, int], first: int) -> Floats:
    """The groups' effects and then `TERMS`, (periods, rows, terms). `observed` maps a row to its observable."""
    system, smoothed = draw.problem.system._replace(regimes=None), draw.estimates.variables[first:, rows]
    shocks, start = _histories(draw, first)
    switching = _switching(draw, system, start, first)[:, rows] if _switches(draw) else np.zeros_like(smoothed)
    resting = draw.problem.start.mean
    if first:
        calm_past = np.zeros((1, first, shocks.shape[2]))
        resting = simulate(system, calm_past, start=resting, rows=system.states)[0, -1]

    def mean_path(on: Integers | slice, start: Floats) -> Floats:
        chosen = np.zeros_like(shocks)
        chosen[..., on] = shocks[..., on]
        return simulate(system, chosen, start=start, first_order=start - resting, rows=rows).mean(axis=0)

    calm = mean_path(slice(0), resting)
    effects = np.array([mean_path(columns, resting) - calm for columns in groups])
    effects = effects.reshape(len(groups), *calm.shape)
    # In a linear model this leaves the initial state alone, also where a wide start sets the first period.
    initial = left = smoothed - calm - effects.sum(axis=0) - switching
    approximation = np.zeros_like(calm)
    if system.curvature is not None:
        initial, approximation = mean_path(slice(0), start) - calm, smoothed - mean_path(slice(None), start)
    baseline, errors = calm + system.steady[rows], np.zeros_like(calm)
    for place, column in observed.items():
        baseline[:, place] = calm[:, place] + draw.offsets[first:, column]
        errors[:, place] = np.nan_to_num(draw.problem.observations[first:, column] - smoothed[:, place])
    interaction = left - initial - approximation
    if system.curvature is not None:
        exact = [place for place, column in observed.items() if draw.exact[column]]
        approximation[:, exact], errors[:, exact] = (approximation + errors)[:, exact], 0
    return np.stack([*effects, initial, baseline, errors, interaction, approximation, switching], axis=-1)


def _switches(draw: Smoothed) -> bool:
    """Whether some dates may have decision rules of their own."""
    return draw.problem.system.regimes is not None or draw.problem.spells is not None


def _switching(draw: Smoothed, system: System, start: Floats, first: int) -> Floats:
    """What those rules add to the mean history from the period `first` on, as the ordinary rule carries it forward."""
    variables, shocks = draw.estimates.variables[first:], draw.estimates.shocks[first:]
    added = variables - advance(system, np.vstack([start, variables[:-1, system.states]]), shocks)
    added[0] *= first > 0 or not draw.problem.start.wide
    return replay(linearised(system), 0 * shocks[None], 0 * start, None, [], added[None])[0]


def _histories(draw: Smoothed, first: int) -> tuple[Floats, Floats]:
    """Shocks from the period `first` on and the states before it, over which the effects are averaged.

    A linear model needs only their means. A quadratic one takes the paths, centred on the smoother's means.
    """
    system, estimates = draw.problem.system, draw.estimates
    shocks, starts = draw.paths.shocks[:, first:], draw.states_before(first)[0]
    start = estimates.variables[first - 1, system.states] if first else estimates.start
    start = starts.mean(axis=0) if start is None else start
    if system.curvature is None or len(starts) == 1:
        return estimates.shocks[None, first:], start[None]
    widen = np.sqrt(len(starts) / (len(starts) - 1))  # centring shrinks the variance
    return (
        estimates.shocks[first:] + widen * (shocks - shocks.mean(axis=0)),
        start + widen * (starts - starts.mean(axis=0)),
    )
