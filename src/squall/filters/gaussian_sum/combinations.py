"""The weights of all combinations of large shocks, from one Kalman update.

The listed shocks have the score b = J'F^-1 v and the information G = J'F^-1 J. Deciding them one by one grows the tree
of `kalman/switches.py`, whose leaves are the combinations.

Where the tree is wider than the search allows, it is rooted at the most probable combination that single changes
reach, and thinned at each level. Heavy branches stay, and light ones are sampled at even steps and carry the weight
of those that were dropped, so sums over combinations stay right even where no single one matters.
"""

import math
from typing import NamedTuple

import numpy as np

from squall.linalg.blas import copy
from squall.linalg.jit import Floats, Integers, inlined, integer, small_kernel

# The search uses its whole width once large shocks have this probability, and narrows with the root of it below.
_FULL_SEARCH_SHARE = 0.02
_NARROWEST = 8
_TIE = 1e-10


class Splitting(NamedTuple):
    """The large-shock law, and how far the filter follows it. A combination is a bit mask over `listed`."""

    listed: Integers
    scale: float
    probability: Floats  # (periods,), zero where the filter does not split
    log_weights: Floats  # (2, periods), as in `Mixture.log_weights`
    log_odds: float
    components: int
    width: int  # combinations that the search keeps
    correlated: bool  # whether a listed shock is correlated with another

    @classmethod
    def none(cls, periods: int) -> "Splitting":
        """That of Gaussian shocks."""
        return cls(np.empty(0, dtype=np.int64), 1.0, np.zeros(periods), np.zeros((2, periods)), 0.0, 1, 1, False)


class Tree(NamedTuple):
    """Scratch space, and results, of `rank_combinations`. Log weights are relative to the density at the start."""

    statistics: Floats  # (2 + branches, listed + 1, listed): G above b. The caller fills the first
    changes: Floats  # (2, listed): what switching each shock adds to its variance. The caller fills the first
    impact: Floats  # (observables, listed): scratch of the caller, for J
    slots: Integers  # (branches,): where each branch has its statistics
    combinations: Integers  # (branches,)
    log_weights: Floats  # (branches,): log of the combination's prior probability times its density
    log_masses: Floats  # (branches,): the same with the weight of the dropped branches that it stands for
    scratch: Floats  # (branches,)

    @classmethod
    def allocate(cls, splitting: Splitting, observables: int = 0) -> "Tree":
        listed = len(splitting.listed)
        branches = min(2**listed, 2 * splitting.width + 4) + 1
        return cls(
            np.empty((2 + branches, listed + 1, listed)),
            np.empty((2, listed)),
            np.empty((observables, listed)),
            np.arange(1, branches + 1),
            np.zeros(branches, dtype=np.int64),
            *np.empty((3, branches)),
        )


@small_kernel
def log_prior(splitting: Splitting, period: int, combination: int) -> float:
    """The log probability of a combination before the period's data are seen."""
    if not combination:
        return float(splitting.log_weights[0, period])
    return float(splitting.log_weights[1, period]) + splitting.log_odds * _count(combination)


@small_kernel
def _count(combination: int) -> int:
    count = 0
    while combination:
        count, combination = count + 1, combination & (combination - 1)
    return count


@small_kernel
def _odds(combination: int, shock: int, log_odds: float) -> float:
    """What switching this shock adds to the log prior, unless that leaves or reaches the ordinary combination."""
    return -log_odds if combination >> shock & 1 else log_odds


@small_kernel
def heaviest(log_weights: Floats, count: int) -> int:
    """The place of the largest of the first `count`.

    Of those that tie, as combinations do where data are missing, it is the first, whatever the rounding.
    """
    best = 0
    for index in range(count):
        if log_weights[index] > log_weights[best] + _TIE:
            best = index
    return best


@small_kernel
def log_sum(log_weights: Floats, count: int) -> float:
    if count == 1:
        return float(log_weights[0])
    top, total = log_weights[heaviest(log_weights, count)], 0.0
    for index in range(count):
        if log_weights[index] > top - 40:
            total += math.exp(log_weights[index] - top)
    return top + math.log(total)


@small_kernel
def _gain(statistics: Floats, shock: int, change: float) -> float:
    """The change in the log density when `change` is added to the variance of `shock`."""
    stretch = max(1.0 + change * statistics[shock, shock], 1e-300)
    return 0.5 * (change * statistics[-1, shock] ** 2 / stretch - math.log(stretch))


@small_kernel
def _switch(statistics: Floats, shock: int, change: float) -> None:
    """Make the statistics those after that change."""
    factor, rows = change / max(1.0 + change * statistics[shock, shock], 1e-300), len(statistics)
    for step in range(1, rows + 1):
        row = (shock + step) % rows  # the shock's own comes last, as the others need its old values
        weight = factor * statistics[row, shock]
        for column in range(rows - 1):
            statistics[row, column] -= weight * statistics[shock, column]


@inlined
def _branch(statistics: Floats, shock: int, change: float, out: Floats) -> None:
    """Write as much of them as later shocks read: b, and the lower triangle of their block of G."""
    factor, rows = change / max(1.0 + change * statistics[shock, shock], 1e-300), len(statistics)
    for column in range(shock + 1, rows - 1):
        weight = factor * statistics[column, shock]
        for row in range(column, rows):
            out[row, column] = statistics[row, column] - weight * statistics[row, shock]


@small_kernel
def _climb(statistics: Floats, changes: Floats, combination: int, target: int, log_odds: float) -> tuple[int, float]:
    """Switch to `target`, then switch single shocks while that pays. Returns where it ends, and the gain."""
    listed, total = len(changes), 0.0
    for _ in range(4 * listed):
        best, best_gain = -1, 1e-9
        target = -1 if combination == target else target
        for shock in range(listed):
            gain = _gain(statistics, shock, changes[shock]) + _odds(combination, shock, log_odds)
            forced = target >= 0 and (combination ^ target) >> shock & 1 == 1
            if forced or gain > best_gain:
                best, best_gain = shock, gain
            if forced:
                break
        if best < 0:
            break
        _switch(statistics, best, changes[best])
        changes[best], total, combination = -changes[best], total + best_gain, combination ^ 1 << best
    return combination, total


@small_kernel
def _thin(tree: Tree, count: int, width: int) -> int:
    """Reduce the branches after the first to about `width`, keeping their total weight."""
    log_masses, weights = tree.log_masses, tree.scratch
    top = -np.inf
    for branch in range(1, count):
        top = max(top, log_masses[branch])
    for branch in range(1, count):
        weights[branch] = math.exp(log_masses[branch] - top)
    step, heavy = np.inf, -1
    while True:  # the step at which the heavy branches and the sampled ones are `width` together
        light, now_heavy = 1e-300, 0
        for branch in range(1, count):
            if weights[branch] >= step:
                now_heavy += 1
            else:
                light += weights[branch]
        if now_heavy <= heavy or now_heavy >= width:
            break
        step, heavy = light / (width - now_heavy), now_heavy
    kept, position = 1, 0.5 * step
    for branch in range(1, count):
        if weights[branch] < step:
            position += weights[branch]
            if position < step:
                continue
            position -= step
            log_masses[branch] = top + math.log(step)
        if kept <= width:
            tree.slots[kept], tree.slots[branch] = tree.slots[branch], tree.slots[kept]
            tree.combinations[kept], tree.log_weights[kept] = tree.combinations[branch], tree.log_weights[branch]
            log_masses[kept] = log_masses[branch]
            kept += 1
    return kept


@small_kernel
def rank_combinations(tree: Tree, start: int, splitting: Splitting, period: int) -> int:
    """Fill the tree's results from statistics taken under the combination `start`. Returns how many there are."""
    listed = tree.changes.shape[1]
    statistics, changes, trial = tree.statistics[0], tree.changes[0], tree.statistics[-1]
    # Gains are relative to `start`, and include the odds of each shock that is switched.
    width, odds = splitting.width, splitting.log_odds
    log_ordinary = splitting.log_weights[0, period] + odds * _count(start)
    log_large = splitting.log_weights[1, period] + odds * _count(start)
    root, root_gain, ordinary_gain, searching = start, 0.0, 0.0, 1 << listed > width
    if searching:
        copy(statistics, trial)
        for shock in range(listed):
            if start >> shock & 1:
                ordinary_gain += _gain(trial, shock, changes[shock]) - odds
                _switch(trial, shock, changes[shock])
        # Shocks that explain the data only together are found by coming down from all of them.
        copy(statistics, trial)
        copy(tree.changes[:1], tree.changes[1:])
        other, other_gain = _climb(trial, tree.changes[1], start, (1 << listed) - 1, odds)
        root, root_gain = _climb(statistics, changes, start, integer(-1), odds)
        if other_gain > root_gain + 1e-9:
            root, root_gain, changes = other, other_gain, tree.changes[1]
            copy(trial, statistics)
        log_odds = log_large + root_gain - log_ordinary - ordinary_gain
        for shock in range(listed):
            gain = _gain(statistics, shock, changes[shock]) + _odds(root, shock, odds)
            log_odds += math.log(1 + math.exp(min(gain, 50.0)))
        narrowing = math.exp(0.5 * min(log_odds - math.log(_FULL_SEARCH_SHARE), 0.0))
        width = min(width, max(_NARROWEST, int(width * narrowing)))

    slots, combinations, log_weights, log_masses = tree.slots, tree.combinations, tree.log_weights, tree.log_masses
    copy(statistics, tree.statistics[slots[0]])
    combinations[0], log_weights[0], log_masses[0], count = root, root_gain, root_gain, 1
    for shock in range(listed):
        if count > width + 1:
            count = _thin(tree, count, width)
        for branch in range(count):
            parent, child = tree.statistics[slots[branch]], count + branch
            gain = _gain(parent, shock, changes[shock]) + _odds(root, shock, odds)
            combinations[child] = combinations[branch] ^ 1 << shock
            log_weights[child], log_masses[child] = log_weights[branch] + gain, log_masses[branch] + gain
            _branch(parent, shock, changes[shock], tree.statistics[slots[child]])
        count *= 2

    # The ordinary combination has a prior of its own, so it stands for no other and is never dropped.
    ordinary = count
    for branch in range(count):
        if combinations[branch] == 0:
            ordinary, ordinary_gain = branch, log_weights[branch]
        log_weights[branch] += log_large
        log_masses[branch] += log_large
    combinations[ordinary] = 0
    log_weights[ordinary] = log_masses[ordinary] = log_ordinary + ordinary_gain
    return max(count, ordinary + 1)
