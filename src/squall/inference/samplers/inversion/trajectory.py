"""A Hamiltonian move of a set length, for a density that has slow directions and narrow places.

A step is split in halves until it keeps the energy, and counts only if the step back would be split likewise:
Bou-Rabee, Carpenter, Kleppe and Liu, "The within-orbit adaptive leapfrog no-U-turn sampler". At a step that does not
count, the momentum is reversed and the trajectory runs back over its own points, which costs nothing. The whole is
its own inverse and keeps volume, so its last point is accepted by Metropolis's rule.

In slow directions the chain diffuses. A no-U-turn move, which picks among all its points, goes about half as far.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from squall.linalg.jit import Floats
from squall.no_u_turn import Metric, Phase, Point, leapfrog

# The point at a position, reached from a neighbour.
Density = Callable[[Point, Floats], Point]

_KEPT_ENERGY = 1.0  # the change that a step may make without being split
_MOST_SPLITS = 4


class Travelled(NamedTuple):
    """The outcome of a move."""

    point: Point
    acceptance: float  # the Metropolis probability
    met_edge: bool  # whether a step did not count
    passed: list[Point]


def travel(
    density: Density, start: Point, metric: Metric, step: float, steps: int, rng: np.random.Generator
) -> Travelled:
    """A move of `steps` steps that is reversible with respect to `density`."""
    first = Phase(start, rng.standard_normal(len(start.position)), metric.force(start.gradient))
    phases: dict[int, Phase | None] = {0: first}
    here, place, direction = first, 0, 1
    for _ in range(steps):
        if place + direction not in phases:
            phases[place + direction] = _split_step(density, metric, here, direction * step)
        if (reached := phases[place + direction]) is None:
            direction = -direction
        else:
            here, place = reached, place + direction
    acceptance = math.exp(min(here.log_weight - first.log_weight, 0.0))
    chosen = here.point if rng.random() < acceptance else start
    passed = [phase.point for phase in phases.values() if phase]
    return Travelled(chosen, acceptance, len(passed) < len(phases), passed)


def _split_step(density: Density, metric: Metric, start: Phase, step: float) -> Phase | None:
    """Where a step leads, or None if it does not count."""

    def keeping_energy(phase: Phase, step: float, splits: int) -> Phase | None:
        low = high = phase.log_weight
        for _ in range(2**splits):
            if (reached := leapfrog(partial(density, phase.point), metric, phase, step / 2**splits)) is None:
                return None
            phase, low, high = reached, min(low, reached.log_weight), max(high, reached.log_weight)
            if not high - low < _KEPT_ENERGY:
                return None
        return phase

    for splits in range(_MOST_SPLITS + 1):
        if end := keeping_energy(start, step, splits):
            return None if any(keeping_energy(end, -step, fewer) for fewer in range(splits)) else end
    return None
