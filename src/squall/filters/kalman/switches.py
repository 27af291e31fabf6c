"""The likelihood under every set of switches, each of which adds to the variance of one shock.

Let b and G be the shocks' score and information. Adding d to the variance of shock i multiplies the likelihood by
exp(c b_i^2 / 2) / sqrt(1 + d G_ii), with c = d / (1 + d G_ii), and changes b and G by -c G_i b_i and -c G_i G_i'.
Deciding the shocks one by one grows a tree whose leaves are the sets, numbered with a bit for each shock.

The branches lie across the lanes of vectors. The first shocks are decided within one vector, where d is zero in the
lanes that do not switch, and each later shock doubles the number of vectors.
"""

import math
from typing import NamedTuple

import numpy as np

from squall.linalg.jit import Floats, small_kernel
from squall.linalg.lanes import (
    SHORT,
    WIDTH,
    added_up,
    aligned,
    exp,
    largest,
    load,
    load_short,
    short_zeros,
    spread,
    store,
    where_above,
)

_LANE = np.arange(WIDTH, dtype=float)
_WITHIN = SHORT.bit_length() - 1
# Whether each lane switches each of the first shocks. The last row serves all later ones.
_SWITCHED = np.vstack([np.arange(SHORT) >> np.arange(_WITHIN)[:, None] & 1, np.ones(SHORT)])


class Switches(NamedTuple):
    """Scratch space, and results, for each set. Its weight is exp(exponent) / sqrt(determinant)."""

    branches: Floats  # (shocks, shocks + 1, sets): the upper triangle of G, and b in the last column
    exponents: Floats  # (sets,), filled up to a whole vector with minus infinity
    determinants: Floats
    weights: Floats

    @classmethod
    def allocate(cls, shocks: int) -> "Switches":
        memory = aligned(shocks * (shocks + 1) + 3, max(2**shocks, WIDTH) + 8)
        return cls(memory[3:].reshape(shocks, shocks + 1, memory.shape[1]), *memory[:3])


@small_kernel
def enumerate_switches(statistics: Floats, changes: Floats, log_prior: float, log_odds: float, out: Switches) -> None:
    """Fill the exponents and determinants. `statistics` has G above b, and `changes` each shock's d.

    An exponent starts at `log_prior`, and gains `log_odds` with each switch.
    """
    size, branches = len(changes), out.branches
    for row in range(size):
        for column in range(row, size + 1):
            store(branches, (row, column, 0), short_zeros() + statistics[column, row])
    store(out.exponents, (0,), where_above(1 << size, load(_LANE, (0,)), log_prior, -np.inf))
    store(out.determinants, (0,), 1.0)
    for shock in range(size):
        switched = load_short(_SWITCHED, (min(shock, _WITHIN),))
        change = changes[shock] * switched
        for parent in range(0, 1 << shock, SHORT):
            child = parent + (1 << shock if shock >= _WITHIN else 0)
            stretch = 1.0 + change * load_short(branches, (shock, shock, parent))
            stretch = where_above(1e-30, stretch, 1e-30, stretch)
            pull, score = change / stretch, load_short(branches, (shock, size, parent))
            gain = 0.5 * pull * score * score + log_odds * switched
            store(out.exponents, (child,), load_short(out.exponents, (parent,)) + gain)
            store(out.determinants, (child,), load_short(out.determinants, (parent,)) * stretch)
            for row in range(shock + 1, size):
                weight = pull * load_short(branches, (shock, row, parent))
                for column in range(row, size + 1):
                    taken = weight * load_short(branches, (shock, column, parent))
                    store(branches, (row, column, child), load_short(branches, (row, column, parent)) - taken)


@small_kernel
def weigh_switches(sets: int, out: Switches) -> tuple[float, float, float]:
    """Fill the weights, over a factor that keeps them finite. Returns its log, their sum and the largest."""
    highest, total, heaviest = spread(-1e300), spread(0.0), spread(0.0)
    for first in range(0, sets, WIDTH):
        exponents = load(out.exponents, (first,))
        highest = where_above(exponents, highest, exponents, highest)
    shift = largest(highest)
    for first in range(0, sets, WIDTH):
        weights = exp(load(out.exponents, (first,)) - shift) / math.sqrt(load(out.determinants, (first,)))
        store(out.weights, (first,), weights)
        total, heaviest = total + weights, where_above(weights, heaviest, weights, heaviest)
    return shift, added_up(total), largest(heaviest)
