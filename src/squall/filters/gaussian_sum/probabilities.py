"""From weighted combinations to the probability that each shock was large."""

import numpy as np

from squall.filters.gaussian_sum.combinations import Splitting, Tree, rank_combinations
from squall.filters.kalman.smoother import SmoothedPath
from squall.filters.problem import Problem
from squall.linalg.blas import copy
from squall.linalg.jit import Booleans, Floats, Integers, small_entry
from squall.linalg.reference import by_reference


def large_in(combinations: Integers, splitting: Splitting, shocks: int) -> Booleans:
    """Whether each shock is large in each combination, (..., shocks)."""
    large = np.zeros((*combinations.shape, shocks), dtype=bool)
    large[..., splitting.listed] = combinations[..., None] >> np.arange(len(splitting.listed)) & 1
    return large


def tally(combinations: Integers, weights: Floats, splitting: Splitting, shocks: int) -> tuple[Floats, Booleans]:
    """Each shock's probability of being large, and the most probable combination, from (periods, any) candidates."""
    probabilities = np.zeros((len(weights), shocks))
    for bit, shock in enumerate(splitting.listed):
        probabilities[:, shock] = np.minimum((weights * (combinations >> bit & 1)).sum(axis=1), 1.0)
    order = np.argsort(combinations, axis=1)
    ordered, running = np.take_along_axis(combinations, order, 1), np.take_along_axis(weights, order, 1).cumsum(axis=1)
    # The running sum, less its value where the previous combination ended, is largest at the end of the heaviest.
    before = np.where(ordered[:, 1:] != ordered[:, :-1], running[:, :-1], 0.0)
    running[:, 1:] -= np.maximum.accumulate(before, axis=1)
    best = ordered[np.arange(len(ordered)), running.argmax(axis=1)]
    return probabilities, large_in(best, splitting, shocks)


@small_entry
def _rank_periods(
    statistics: Floats, changes: Floats, path: Integers, splitting: Splitting, tree: Tree, out: tuple[Integers, Floats]
) -> None:
    """`out` takes each period's combinations, and their log weights above their log masses."""
    (found, logs), shared_tree, shared_splitting = out, by_reference(tree), by_reference(splitting)
    for period in range(len(path)):
        if splitting.probability[period] > 0:
            copy(statistics[period], tree.statistics[0])
            copy(changes[period : period + 1], tree.changes[:1])
            for branch in range(rank_combinations(shared_tree, path[period], shared_splitting, period)):
                found[period, branch] = tree.combinations[branch]
                logs[0, period, branch], logs[1, period, branch] = tree.log_weights[branch], tree.log_masses[branch]


def alternatives(
    smoothed: SmoothedPath, path: Integers, splitting: Splitting, problem: Problem
) -> tuple[Integers, Floats]:
    """The combinations of each period, with their probabilities given all the data and the rest of `path`.

    The smoother's score and information rank them just as the filter's do. Averaged over paths these probabilities
    are exact if all paths are there, and far from 0 or 1 where they should be even if only one is.
    """
    scales, covariance, mixture = problem.scales, problem.system.shock_covariance, problem.mixture
    listed, shocks = splitting.listed, len(covariance)
    # Single probabilities are noisier than their sum, and no sampler waits for this search.
    splitting = splitting._replace(width=4 * splitting.width)
    large = large_in(path, splitting, shocks)
    # With correlations, only this share of a variance can be taken away alone and leave a covariance matrix.
    removable = _smallest_correlation_root(covariance) if splitting.correlated else 1.0
    changes = (splitting.scale**2 - 1) * np.diag(covariance) * scales**2 * np.where(large, -removable, 1.0)
    statistics = np.concatenate([smoothed.information[:, listed], smoothed.score[:, None]], axis=1)[:, :, listed]
    tree = Tree.allocate(splitting)
    found = np.zeros((len(path), len(tree.log_weights)), dtype=np.int64)
    log_weights, log_masses = logs = np.full((2, *found.shape), -np.inf)
    logs[:, :, 0] = 0.0
    if len(listed):  # or else there is nothing to rank, and no need to compile the search
        _rank_periods(statistics.copy(), changes[:, listed].copy(), path, splitting, tree, (found, logs))
    for period in np.flatnonzero(splitting.probability > 0) if splitting.correlated else ():
        # A large shock changes its covariances too, which the rank-one terms leave out.
        alive = np.isfinite(log_weights[period])
        combinations = np.append(found[period, alive], path[period])
        factors = scales[period] * np.where(large_in(combinations, splitting, shocks), splitting.scale, 1.0)
        variants = factors[:, :, None] * covariance * factors[:, None, :]
        change, score = variants[:-1] - variants[-1], smoothed.score[period]
        stretch = np.eye(shocks) + change @ smoothed.information[period]
        gain = 0.5 * (np.linalg.solve(stretch, change) @ score @ score - np.linalg.slogdet(stretch)[1])
        log_priors = mixture.log_prior(np.bitwise_count(combinations[:-1]).astype(np.int64), int(period))
        log_masses[period, alive] += gain + log_priors - log_weights[period, alive]
    weights = np.exp(log_masses - log_masses.max(axis=1, keepdims=True))
    return found, weights / weights.sum(axis=1, keepdims=True)


def _smallest_correlation_root(covariance: Floats) -> float:
    active = np.flatnonzero(np.diag(covariance))
    units = np.sqrt(np.diag(covariance)[active])
    return max(np.linalg.eigvalsh(covariance[np.ix_(active, active)] / np.outer(units, units))[0], 0.0)
