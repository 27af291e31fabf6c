"""Smoothing under any product of latent laws, by a Markov chain on the scales at fixed parameters.

Given each draw of the scales the Kalman smoother is exact, so the moments average its results.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from squall import no_u_turn
from squall.errors import FilterError
from squall.filters.gaussian_sum.filters import Kalman
from squall.filters.kalman.indicators import SweepRule
from squall.filters.kalman.latent import GivenLatent, Latent
from squall.filters.problem import Estimates, Paths, Problem
from squall.linalg.jit import Floats

_BURN_IN = 40
_NO_SEEDS = np.empty(0, dtype=np.uint64)


class _UnitMetric:
    """The laws' coordinates are about standard normal already."""

    def stretch(self, momentum: Floats) -> Floats:
        return momentum

    def force(self, gradient: Floats) -> Floats:
        return gradient


def scale_draws(problem: Problem, count: int, rng: np.random.Generator) -> Iterator[tuple[Problem, list[Floats]]]:
    """`count` successive draws given all the data: the problem under any durations, and each law's log variances."""
    spells = problem.spells
    latent = Latent.calm(problem.laws, len(problem.scales), spells.log_prior if spells else None)
    log_step = math.log(0.5 * max(latent.coordinates.size, 1) ** -0.25)

    def density(position: Floats) -> no_u_turn.Point:
        try:
            with np.errstate(all="ignore"):
                given = GivenLatent(problem, latent._replace(coordinates=position.reshape(latent.coordinates.shape)))
                return no_u_turn.Point(position, given.log_density, given.slopes().coordinates.ravel())
        except FilterError:
            return no_u_turn.Point(position, -math.inf, position)

    for number in range(-_BURN_IN, count):
        if latent.indicators.size:
            rule = SweepRule(rng.random((3, *latent.indicators.shape)), swaps=True)
            swept, _ = GivenLatent(problem, latent).sweep(rule)
            latent = latent._replace(indicators=swept.indicators)
        if latent.coordinates.size:
            moved = no_u_turn.move(density, density(latent.coordinates.ravel()), _UnitMetric(), math.exp(log_step), rng)
            latent = latent._replace(coordinates=moved.point.position.reshape(latent.coordinates.shape))
            if number < 0:
                log_step = no_u_turn.tuned(log_step, moved.acceptance, 0.8, number + _BURN_IN)
        if number >= 0:
            paths = [placed.path for placed in latent.placed(problem.laws)]
            yield problem.lasting(latent.durations(spells.longest) if spells else None), paths


def smooth_given(problem: Problem, paths: Sequence[Floats]) -> Estimates:
    """The Kalman smoother's moments under these log variances, which take the place of their own estimates."""
    return _estimates_under(problem, paths, Kalman().smooth(problem.given(paths), _NO_SEEDS))


def draw_given(problem: Problem, paths: Sequence[Floats], count: int, rng: np.random.Generator) -> Paths:
    """Histories from the simulation smoother under these log variances."""
    return _histories_under(problem, paths, Kalman().draw(problem.given(paths), _NO_SEEDS, count, rng))


def smooth_and_draw_given(
    problem: Problem, paths: Sequence[Floats], count: int, rng: np.random.Generator
) -> tuple[Estimates, Paths]:
    """Both, from one pass."""
    estimates, drawn = Kalman().smooth_and_draw(problem.given(paths), _NO_SEEDS, count, rng)
    return _estimates_under(problem, paths, estimates), _histories_under(problem, paths, drawn)


def _estimates_under(problem: Problem, paths: Sequence[Floats], estimates: Estimates) -> Estimates:
    large, drifting = _by_shock(problem, paths)
    known = None if drifting is None else np.zeros_like(drifting)
    return estimates._replace(large=large, combination=large > 0, log_variances=drifting, log_variances_sd=known)


def _histories_under(problem: Problem, paths: Sequence[Floats], drawn: Paths) -> Paths:
    drifting = _by_shock(problem, paths)[1]
    return drawn if drifting is None else drawn._replace(log_variances=np.tile(drifting, (len(drawn.shocks), 1, 1)))


def smoothed_by_chain(problem: Problem, count: int, rng: np.random.Generator, filtered: Estimates) -> Estimates:
    """The filter's estimates, with the moments given all the data in place of its own."""
    each = [smooth_given(*drawn) for drawn in scale_draws(problem, count, rng)]
    moments: dict[str, Any] = {}
    for name in ("variables", "shocks", *["log_variances"] * (problem.volatility is not None)):
        means, deviations = (np.array([getattr(one, field) for one in each]) for field in (name, f"{name}_sd"))
        moments |= {
            name: means.mean(axis=0),
            f"{name}_sd": np.sqrt(np.square(deviations).mean(axis=0) + means.var(axis=0)),
        }
    combinations = np.array([one.combination for one in each])
    commonest = []
    for of_date in combinations.swapaxes(0, 1):
        distinct, counts = np.unique(of_date, axis=0, return_counts=True)
        commonest.append(distinct[counts.argmax()])
    start = np.mean([np.asarray(one.start) for one in each], axis=0)
    return filtered._replace(**moments, large=combinations.mean(axis=0), combination=np.array(commonest), start=start)


def drawn_by_chain(problem: Problem, count: int, rng: np.random.Generator) -> Paths:
    """One history for each of the chain's draws."""
    each = [draw_given(*drawn, 1, rng) for drawn in scale_draws(problem, count, rng)]
    return Paths._make(None if parts[0] is None else np.concatenate(parts) for parts in zip(*each, strict=True))


def _by_shock(problem: Problem, paths: Sequence[Floats]) -> tuple[Floats, Floats | None]:
    """Whether each shock is large, and its drifting log variance if the model has any, (periods, shocks)."""
    large, drifting = np.zeros((2, *problem.scales.shape))
    for law, path in zip(problem.laws, paths, strict=True):
        if law is problem.volatility:
            drifting[:, law.shocks] = path
        elif not law.continuous:
            large[:, law.shocks] = path > 0
    return large, None if problem.volatility is None else drifting
