"""Weighted particles, of a filter or of a sampler. Weights sum to 1."""

import math

import numpy as np

from squall.linalg.jit import Floats, Integers, lean_kernel


def effective_size(weights: Floats) -> float:
    """1 / sum(W^2) for weights that sum to 1: how many equally weighted particles they are worth."""
    return 1 / float(weights.dot(weights))


def systematic(weights: Floats, offset: float, count: int) -> Integers:
    """Sorted indices of `count` children: child k has the parent at (k + offset) / count of the cumulative weights.

    With `offset` uniform on [0, 1), a parent has count * weight children on average, and never one more or less.
    """
    ancestors = np.zeros(count + 1, dtype=np.int64)
    _systematic(weights, offset, ancestors)
    return ancestors[:count]


@lean_kernel
def _systematic(weights: Floats, offset: float, ancestors: Integers) -> None:
    # Each parent marks where its children begin, and a running maximum fills the rest: no unpredictable branch.
    count, total, first_child = len(ancestors) - 1, 0.0, 0
    for parent in range(len(weights)):
        ancestors[first_child] = parent if weights[parent] > 0 else ancestors[first_child]
        total += weights[parent]
        first_child = min(count, math.ceil(total * count - offset))
    latest = 0
    for child in range(count):
        latest = max(latest, ancestors[child])
        ancestors[child] = latest
