"""A Hamiltonian move of a set length, for a density that has slow directions and narrow places.

A step is split in halves until it keeps the energy, and counts only if the step back would be split likewise:
Bou-Rabee, Carpenter, Kleppe and Liu, "The within-orbit adaptive leapfrog no-U-turn sampler". At a step that does not
count, the momentum is reversed and the trajectory runs back over its own points, which costs nothing. The whole is
its own inverse and keeps volume, so its last point is accepted by Metropolis's rule.

In slow directions the chain diffuses. A no-U-turn move, which picks among all its points, goes about half as far.
"""

import math
from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

_KEPT_ENERGY = 1.0  # the change that a step may make without being split
_MOST_SPLITS = 4


class _Weighted(Protocol):
    @property
    def log_weight(self) -> float:
        """Minus the energy."""


_Phase = TypeVar("_Phase", bound=_Weighted)
_Kept = TypeVar("_Kept")


class Travelled(NamedTuple, Generic[_Kept]):
    """The outcome of a move."""

    chosen: _Kept
    acceptance: float  # the Metropolis probability, or zero if the trajectory ended where it began
    met_edge: bool  # whether a step did not count
    passed: list[_Kept]
    split_share: float  # of the steps that were tried, those that could not be taken whole


def travel(
    advance: Callable[[_Phase, float], _Phase | None],
    keep: Callable[[_Phase], _Kept],
    first: _Phase,
    step: float,
    steps: int,
    rng: np.random.Generator,
) -> Travelled[_Kept]:
    """A move of `steps` steps. `advance` makes one: it keeps volume, and the opposite step undoes it.

    Phases are large, so of all but the trajectory's ends there remains only what `keep` takes.
    """
    ends: dict[int, _Phase | None] = {1: first, -1: first}
    passed, place, direction = {0: (first.log_weight, keep(first))}, 0, 1
    splits = []
    for _ in range(steps):
        if place + direction not in passed and (end := ends[direction]):
            end, halvings = _split_step(advance, end, direction * step)
            ends[direction] = end
            splits.append(halvings > 0)
            if end:
                passed[place + direction] = end.log_weight, keep(end)
        if place + direction in passed:
            place += direction
        else:
            direction = -direction
    acceptance = math.exp(min(passed[place][0] - passed[0][0], 0.0)) if place else 0.0
    chosen = passed[place if rng.random() < acceptance else 0][1]
    points = [kept for _, kept in passed.values()]
    return Travelled(chosen, acceptance, not all(ends.values()), points, float(np.mean(splits)))


def _split_step(
    advance: Callable[[_Phase, float], _Phase | None], start: _Phase, step: float
) -> tuple[_Phase | None, int]:
    """Where a step leads, or None if it does not count; and how often it was halved."""

    def keeping_energy(phase: _Phase, step: float, splits: int) -> _Phase | None:
        low = high = phase.log_weight
        for _ in range(2**splits):
            if (reached := advance(phase, step / 2**splits)) is None:
                return None
            phase, low, high = reached, min(low, reached.log_weight), max(high, reached.log_weight)
            if not high - low < _KEPT_ENERGY:
                return None
        return phase

    for splits in range(_MOST_SPLITS + 1):
        if end := keeping_energy(start, step, splits):
            return None if any(keeping_energy(end, -step, fewer) for fewer in range(splits)) else end, splits
    return None, _MOST_SPLITS
