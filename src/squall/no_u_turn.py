"""One self-tuning Hamiltonian move: Hoffman and Gelman, "The no-U-turn sampler", with the multinomial choice of
Betancourt, "A conceptual introduction to Hamiltonian Monte Carlo".

A leapfrog trajectory doubles, forward or backward at random, until it turns back on itself. The next state is one of
its points, chosen by their densities. Where the density is zero, as beyond the edge of determinacy, the trajectory
ends like at a turn, and the points before the edge can still be chosen.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from squall.linalg.jit import Floats

MOST_DOUBLINGS = 8
_DIVERGENT = 1000.0  # a rise of the energy that shows the integrator to have broken down


class Point(NamedTuple):
    """A position with its log density, which is minus infinity outside the support."""

    position: Floats
    log_density: float
    gradient: Floats
    log_likelihood: float = math.nan  # carried along for the caller


class Metric(Protocol):
    """A root R of a guess at the covariance. Momenta are standard normal, and move a position by R times themselves."""

    def stretch(self, momentum: Floats) -> Floats:
        """R momentum."""

    def force(self, gradient: Floats) -> Floats:
        """R' gradient."""


class Transition(NamedTuple):
    """The outcome of a move."""

    point: Point
    acceptance: float  # the mean Metropolis probability along the trajectory, by which the step is tuned
    steps: int
    diverged: bool
    met_edge: bool


class Phase(NamedTuple):
    """A point of a trajectory. The force is the gradient in the metric's units."""

    point: Point
    momentum: Floats
    force: Floats

    @property
    def log_weight(self) -> float:
        """Minus the energy."""
        return self.point.log_density - 0.5 * float(self.momentum @ self.momentum)


class _Stretch(NamedTuple):
    """Part of a trajectory, from its `near` end to its `far` one in the direction of growth."""

    near: Phase
    far: Phase
    chosen: Point
    log_weight: float
    momentum: Floats  # summed over its points


def move(
    density: Callable[[Floats], Point], start: Point, metric: Metric, step: float, rng: np.random.Generator
) -> Transition:
    """A move that is reversible with respect to `density`."""
    first = Phase(start, rng.standard_normal(len(start.position)), metric.force(start.gradient))
    builder = _Builder(density, metric, first.log_weight, rng)
    whole, direction = _Stretch(first, first, start, 0.0, first.momentum), 1.0
    for depth in range(MOST_DOUBLINGS):
        if rng.random() < 0.5:
            whole, direction = whole._replace(near=whole.far, far=whole.near), -direction
        added = builder.grow(whole.far, direction * step, depth)
        if added is None:
            break
        # Favouring the new half carries the chain further, and is still reversible.
        chosen = added.chosen if math.log1p(-rng.random()) < added.log_weight - whole.log_weight else whole.chosen
        whole, turned = _joined(whole, added, chosen)
        if turned:
            break
    acceptance = builder.acceptance / max(builder.steps - builder.met_edge, 1)
    return Transition(whole.chosen, acceptance, builder.steps, builder.diverged, builder.met_edge)


def leapfrog(density: Callable[[Floats], Point], metric: Metric, start: Phase, step: float) -> Phase | None:
    """One step, or None if it leaves the support."""
    momentum = start.momentum + 0.5 * step * start.force
    point = density(start.point.position + step * metric.stretch(momentum))
    if point.log_density == -math.inf:
        return None
    force = metric.force(point.gradient)
    return Phase(point, momentum + 0.5 * step * force, force)


def tuned(log_step: float, acceptance: float, goal: float, count: int) -> float:
    """The log step after the `count`th move of a spell of tuning, by Robbins and Monro's rule."""
    return log_step + 2.0 * (count + 4) ** -0.7 * (acceptance - goal)


class _Builder:
    """Grows the stretches of one trajectory, and keeps its counts."""

    def __init__(
        self, density: Callable[[Floats], Point], metric: Metric, log_start: float, rng: np.random.Generator
    ) -> None:
        self._density, self._metric, self._log_start, self._rng = density, metric, log_start, rng
        self.steps, self.acceptance, self.diverged, self.met_edge = 0, 0.0, False, False

    def grow(self, end: Phase, step: float, depth: int) -> _Stretch | None:
        """2^depth points beyond `end`, or None if they turn, diverge or leave the support."""
        if depth == 0:
            return self._step(end, step)
        first = self.grow(end, step, depth - 1)
        second = first and self.grow(first.far, step, depth - 1)
        if first is None or second is None:
            return None
        share = second.log_weight - np.logaddexp(first.log_weight, second.log_weight)
        both, turned = _joined(
            first, second, second.chosen if math.log1p(-self._rng.random()) < share else first.chosen
        )
        return None if turned else both

    def _step(self, end: Phase, step: float) -> _Stretch | None:
        reached = leapfrog(self._density, self._metric, end, step)
        self.steps += 1
        if reached is None:
            self.met_edge = True
            return None
        log_weight = reached.log_weight - self._log_start
        if not log_weight > -_DIVERGENT:
            self.diverged = True
            return None
        self.acceptance += math.exp(min(log_weight, 0.0))
        return _Stretch(reached, reached, reached.point, log_weight, reached.momentum)


def _joined(first: _Stretch, second: _Stretch, chosen: Point) -> tuple[_Stretch, bool]:
    """The two as one, and whether it turns: as a whole, or in either half with the other's adjoining point."""
    total = first.momentum + second.momentum
    spans = (
        (total, first.near, second.far),
        (first.momentum + second.near.momentum, first.near, second.near),
        (second.momentum + first.far.momentum, first.far, second.far),
    )
    turned = any(along @ one.momentum <= 0 or along @ other.momentum <= 0 for along, one, other in spans)
    return _Stretch(first.near, second.far, chosen, np.logaddexp(first.log_weight, second.log_weight), total), turned
