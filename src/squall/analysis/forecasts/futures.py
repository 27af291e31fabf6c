"""One parameter draw's forecast: its smoothed histories, continued to the horizon."""

from typing import NamedTuple

import numpy as np

from squall.analysis.forecasts.announced import Announced, Floor, Instruments
from squall.analysis.forecasts.conditions import SeriesConditions, meet_conditions
from squall.analysis.forecasts.laws import complete_noise, draw_future, draw_noise
from squall.analysis.forecasts.series import SeriesAhead
from squall.analysis.history.series import unknown_series
from squall.analysis.history.smoothing import Smoothed
from squall.analysis.series import SeriesSet
from squall.filters.problem import ConditionalProblem
from squall.inference.likelihood.likelihood import Likelihood
from squall.linalg.jit import Floats, Integers
from squall.model.system import System
from squall.solve.regimes.paths import regimes_of
from squall.solve.simulation import simulate


class Plan(NamedTuple):
    """What every parameter draw's forecast shares."""

    future: Likelihood  # the sample and the horizon, with the conditions as data
    first: int  # the horizon's first row
    repeats: int  # futures for each history: 1, or an even number
    allowed: Integers | None  # the shocks that meet the conditions, unless the histories already do
    series: SeriesSet
    series_targets: Floats | None = None  # (horizon, series): the conditions that no observable can stand for
    announced: Instruments | None = None  # which meet the conditions, if agents know them


class Futures(NamedTuple):
    """Arrays of (paths, horizon, names), in the units of a `Forecast`."""

    observables: Floats
    variables: Floats
    shocks: Floats
    series: Floats


def continue_draw(plan: Plan, draw: Smoothed, rng: np.random.Generator) -> tuple[Futures, Futures | None]:
    """The paths and, where linearity gives it exactly, their mean as one more path.

    The histories may reach into the horizon. A path that cannot meet the conditions is left out, and so is one
    without consistent regimes.
    """
    model = plan.future.model
    posed, ahead = plan.future.problem(draw.params), slice(plan.first, None)
    offsets, targets = plan.future.offsets(draw.params)[ahead], posed.observations[ahead]

    series = plan.series.at(draw.params, draw.steady)
    unknown = unknown_series(series, draw)

    def in_units(past: Floats, histories: Integers, variables: Floats, shocks: Floats, noise: Floats) -> Futures:
        """`histories` are the numbers, among those of `past`, of the histories that the paths continue."""
        observables, levels = offsets + variables[..., draw.observed] + noise, variables + draw.steady
        if laid := plan.future.bound:  # nor may a measurement error take the rate below its bound
            observables[..., laid.column] = np.maximum(observables[..., laid.column], laid.bound.level)
        outputs = SeriesAhead.after(series, draw, past, plan.first).values(histories, levels, observables)
        levels = (levels + draw.unknown)[..., : len(model.variables)]
        return Futures(observables + draw.unknown[draw.observed], levels, shocks / draw.shock_units, outputs + unknown)

    if isinstance(posed, ConditionalProblem):
        variables, signals = draw.paths.variables[:, ahead], draw.signals[:, ahead]
        noise = posed.model.noise_deviations(posed.values, variables) * rng.standard_normal(signals.shape)
        noise = np.where(np.isnan(targets), noise, targets - signals)
        return in_units(
            draw.paths.variables, np.arange(len(noise)), variables, draw.paths.shocks[:, ahead], noise
        ), None

    problem = posed.require_system()
    system, end = problem.system, draw.paths.shocks.shape[1]
    noise_rng, mirrored = rng.spawn(1)[0], min(plan.repeats, 2)
    log_variances = draw.log_variances_before(end).repeat(plan.repeats // mirrored, axis=0)
    shocks, factors = (part.repeat(mirrored, axis=0) for part in draw_future(problem, end, log_variances, rng))
    shocks[1::2] *= -1  # pairs of opposite sign steady the mean, and every law is symmetric

    dynamics = _with_floor(plan, draw, system, targets)
    announced = plan.announced and Announced(plan.announced, draw.params, system, _foreseen(plan, system, dynamics))
    allowed, binding, constrained = plan.allowed, targets, dynamics.regimes is not None
    if (
        allowed is None
        and not announced
        and (constrained or (system.curvature is not None and not plan.future.streams))
    ):
        # A Gaussian smoother meets conditions along a line. Its shocks are refined until the model itself does.
        binding = np.where(draw.exact, targets, np.nan)
        exact = not np.isnan(binding).all()
        if exact or (constrained and end > plan.first):
            allowed, end = np.arange(shocks.shape[2]) if exact else None, plan.first
            shocks = np.concatenate([draw.paths.shocks[:, ahead], shocks], axis=1)
            factors = np.broadcast_to(problem.scales[ahead], shocks.shape)

    def continued(past: tuple[Floats, Floats], starts: list[Floats], drawn: list[Floats], *, noisy: bool) -> Futures:
        (start, first_order), (shocks, factors) = starts, drawn
        histories = np.arange(len(shocks)) // (len(shocks) // len(past[0]))
        met, covariance = np.ones(len(shocks), bool), system.noise_covariance
        noise = draw_noise(covariance, (len(targets), len(shocks), len(covariance)), noise_rng).swapaxes(0, 1) * noisy
        if allowed is not None:
            errors = complete_noise(covariance, noise, np.broadcast_to(0 * targets, noise.shape))
            further = series_conditions(plan, draw, past[0], histories, offsets + errors)
            shocks, met = meet_conditions(dynamics, start, first_order, shocks, factors, binding, allowed, further)
        known = np.empty((len(shocks), 0, len(system.steady)))
        if announced:
            known, shocks, met = announced.paths(start, shocks, targets)
            start = first_order = known[:, -1, system.states]
        later = simulate(dynamics, shocks[:, known.shape[1] :], start=start, first_order=first_order)
        later = np.concatenate([known, later[..., : len(system.steady)]], axis=1)
        if constrained:
            met &= ~np.isnan(later[:, -1, 0])
        variables, shocks = (
            np.concatenate([earlier[:, plan.first : end][histories], part], axis=1)[met]
            for earlier, part in zip(past, (later, shocks), strict=True)
        )
        noise = complete_noise(covariance, noise[met], targets - variables[..., draw.observed])
        return in_units(past[0], histories[met], variables, shocks, noise)

    starts = [part.repeat(plan.repeats, axis=0) for part in draw.states_before(end)]
    futures = continued((draw.paths.variables, draw.paths.shocks), starts, [shocks, factors], noisy=True)

    curved = system.curvature is not None or (
        plan.series_targets is not None and not np.isnan(plan.series_targets[:, ~np.array(plan.series.linear)]).all()
    )
    if curved or constrained or (problem.laws and plan.allowed is not None):
        return futures, None
    means = draw.estimates.variables[None], draw.estimates.shocks[None]
    centre = means[0][:, -1, system.states]
    return futures, continued(means, [centre, centre], [np.zeros_like(shocks[:1]), factors[:1]], noisy=False)


def _with_floor(plan: Plan, draw: Smoothed, system: System, targets: Floats) -> System:
    """The system that the paths follow. A spell at the bound lasts as expected, unless the scenario ends it sooner."""
    laid, spells, held = plan.future.bound, draw.problem.spells, 0
    if laid is None:
        return system
    if spells is not None and spells.durations is not None and plan.announced is None:
        lifted = np.append(targets[:, laid.column] > laid.gap(system) * (1 - 1e-9), True)
        held = max(int(spells.durations[plan.first - 1]) - 1, 0)
        held = min(held, int(lifted.argmax())) if lifted[:-1].any() else held
    model = plan.future.solved_model
    return laid.floored(model, model.vector(draw.params), system, held)


def _foreseen(plan: Plan, system: System, dynamics: System) -> Floor | None:
    """The lower bound, foreseen as far ahead as in the `dynamics` that follow an announcement."""
    if (laid := plan.future.bound) is None:
        return None
    return Floor(laid.bound.rule.series, laid.gap(system), regimes_of(dynamics).options.simulation.foresight or 0)


def series_conditions(
    plan: Plan, draw: Smoothed, past: Floats, histories: Integers, offsets: Floats
) -> SeriesConditions | None:
    """The plan's conditions on series, for paths that continue the numbered `histories` of `past`.

    offsets: (paths, horizon, observables), what turns each path's signals into its observables.
    """
    if plan.series_targets is None:
        return None
    ahead = SeriesAhead.after(plan.series.at(draw.params, draw.steady), draw, past, plan.first)

    def values(which: Integers, variables: Floats) -> Floats:
        variables = variables[..., : len(draw.steady)]
        observables = offsets[which, : variables.shape[1]] + variables[..., draw.observed]
        return ahead.values(histories[which], variables + draw.steady, observables)

    return SeriesConditions(plan.series_targets, values)
