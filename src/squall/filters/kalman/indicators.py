"""Drawing which shocks were large, with the states and the shocks integrated out.

This is the sweep of Gerlach, Carter and Kohn, "Efficient Bayesian inference for dynamic mixture models", run backward
in time, where it needs no information filter. Adding U C U' to the covariance of z_t gives

    log likelihood  += (a' K a - log det(I + C B)) / 2,        a = U' g,  B = U' G U,  K = (I + C B)^-1 C
    g -= G U K a        G -= G U K U' G

and leaves the forward pass of all earlier periods as it was. So a date's indicators are drawn exactly given all other
dates', and the backward recursion goes on from the changed g and G. Multiplying one shock by a factor is such a change,
with its own direction and its column of Q_t as U.

For an uncorrelated shock one column is enough, and up to eight of them are drawn together, from all their
combinations (`switches.py`). One at a time, a calm date would seldom turn into one with two large shocks.

With a presample the likelihood is a ratio of two, and the presample's periods carry a second g and G.
"""

import math
from typing import NamedTuple

import numpy as np

from squall.filters.kalman.recursions import Backward, Innovations, loadings_of, scaled_covariance, step_back
from squall.filters.kalman.sample import Sample
from squall.filters.kalman.switches import Switches, enumerate_switches, weigh_switches
from squall.linalg.blas import gemm
from squall.linalg.jit import Booleans, Floats, Integers, flag, inner_kernel, small_entry, small_kernel
from squall.linalg.lanes import store
from squall.linalg.reference import by_reference
from squall.shocks.large import Mixture

_LARGEST_BLOCK = 8


class SweepRule(NamedTuple):
    """How a sweep chooses. By default it draws, by the first of the `uniforms`."""

    uniforms: Floats  # (3, periods, listed)
    swaps: bool = False  # Metropolis steps also hand a large shock's role to one in another block
    likeliest: bool = False  # each block takes its most probable combination
    follows: bool = False  # the first of the `uniforms` holds ones and zeros, which are the path to take
    power: float = 1.0  # with `odds`, the target is the posterior to this power, times independent coins
    odds: Floats = np.empty((0, 0))  # (periods, listed), as logs

    def of(self, columns: slice) -> "SweepRule":
        """The rule for some of the indicators."""
        return self._replace(uniforms=self.uniforms[..., columns].copy(), odds=self.odds[:, columns].copy())


class Sweep(NamedTuple):
    """The outcome of a sweep."""

    indicators: Booleans  # (periods, listed)
    probabilities: Floats  # (periods, listed): that each was on, given the rest as they stood at its turn
    totals: Floats  # the change in the log likelihood, and the log probability of the sweep's draws


class _Prior(NamedTuple):
    """A `Mixture` as the kernels read it, and the blocks in which its indicators are drawn."""

    shocks: Integers  # (listed,)
    scale: float
    log_weights: Floats  # (2, periods)
    log_odds: float
    edges: Integers  # (blocks + 1,), among the listed shocks
    presample: int


class _Pass(NamedTuple):
    whole: Backward
    presample: Backward
    shock_covariance: Floats  # Q_t under the present indicators
    columns: Floats  # (4, inputs): G U above G U K
    factors: Floats  # (block,): what switching each shock multiplies it by
    statistics: Floats  # (block + 2, block): their G, their g, and what switching each adds to its variance
    switches: Switches
    priors: Floats  # (2, combinations): the log prior of each set of switches, and its number of large shocks


def sweep_indicators(
    sample: Sample, run: Innovations, presample: int, law: Mixture, indicators: Booleans, rule: SweepRule
) -> Sweep:
    """One Gibbs sweep from `indicators`, under which `sample` was filtered."""
    sweep, shocks = Sweep(indicators.copy(), np.zeros(indicators.shape), np.zeros(2)), len(sample.shock_covariance)
    edges = _block_edges(np.count_nonzero(sample.shock_covariance[law.shocks], axis=1) > 1)
    prior = _Prior(law.shocks, law.scale, np.array(law.log_weights()), law.log_odds, edges, presample)
    whole, early, size = Backward.after_sample(sample), Backward.after_sample(sample), int(np.diff(edges).max())
    arrays = map(np.empty, [(shocks, shocks), (4, len(whole.information)), (size,), (size + 2, size)])
    work = _Pass._make([whole, early, *arrays, Switches.allocate(size), np.empty((2, 2**size))])
    _sweep((sample, loadings_of(sample), run), (prior, rule, work), sweep)
    return sweep


def _block_edges(correlated: Booleans) -> Integers:
    """Runs of uncorrelated shocks, in blocks of about equal size. A correlated shock is a block of its own."""
    size, edges = math.ceil(len(correlated) / math.ceil(len(correlated) / _LARGEST_BLOCK)), [0]
    for one in range(1, len(correlated)):
        if correlated[one] or correlated[one - 1] or one - edges[-1] == size:
            edges.append(one)
    return np.array([*edges, len(correlated)], dtype=np.int64)


@small_kernel
def _gain(state: Backward, work: _Pass, shock: int, factor: float, commit: bool) -> float:
    """The change in one log likelihood if the shock is multiplied by `factor`. `commit` updates its g and G."""
    score, information, column = state.score[0], state.information, work.shock_covariance[shock]
    states = len(score) - len(column)
    place = states + shock
    a0, a1, b00, b01, b11 = score[place], 0.0, information[place, place], 0.0, 0.0
    for row in range(len(column)):
        if column[row] != 0.0:
            a1 += column[row] * score[states + row]
            b01 += column[row] * information[place, states + row]
            for other in range(len(column)):
                b11 += column[row] * information[states + row, states + other] * column[other]
    c01 = factor - 1.0
    c00 = c01 * c01 * column[shock]
    m00, m01, m10, m11 = 1.0 + c00 * b00 + c01 * b01, c00 * b01 + c01 * b11, c01 * b00, 1.0 + c01 * b01
    determinant = max(m00 * m11 - m01 * m10, 1e-300)
    k00, k01, k11 = (m11 * c00 - m01 * c01) / determinant, m11 * c01 / determinant, -m10 * c01 / determinant
    pull0, pull1 = k00 * a0 + k01 * a1, k01 * a0 + k11 * a1
    if commit:
        first, second = work.columns[0], work.columns[1]
        for row in range(len(score)):
            first[row], second[row] = information[place, row], 0.0
            for other in range(len(column)):
                second[row] += column[other] * information[states + other, row]
        for row in range(len(score)):
            score[row] -= first[row] * pull0 + second[row] * pull1
            work.columns[2, row] = k00 * first[row] + k01 * second[row]
            work.columns[3, row] = k01 * first[row] + k11 * second[row]
        gemm(-1.0, work.columns[2:].T, work.columns[:2], 1.0, information)
    return 0.5 * (a0 * pull0 + a1 * pull1 - math.log(determinant))


@small_kernel
def _rescale(work: _Pass, early: bool, shock: int, factor: float, commit: bool) -> float:
    """The change in the log likelihood that counts. In an `early` period, that of the presample is taken from it."""
    change = _gain(work.whole, work, shock, factor, commit)
    if early:
        change -= _gain(work.presample, work, shock, factor, commit)
    if commit:
        for other in range(len(work.shock_covariance)):
            work.shock_covariance[shock, other] *= factor
            work.shock_covariance[other, shock] *= factor
    return change


@small_kernel
def _grow_tree(state: Backward, work: _Pass, shocks: Integers) -> None:
    """Fill `work.switches` with the likelihood's change under each set of switches."""
    size, statistics = len(shocks), work.statistics
    states = len(state.information) - len(work.shock_covariance)
    for one in range(size):
        shock = shocks[one]
        for other in range(size):
            statistics[other, one] = state.information[states + shock, states + shocks[other]]
        statistics[size, one] = state.score[0, states + shock]
        statistics[-1, one] = (work.factors[one] ** 2 - 1.0) * work.shock_covariance[shock, shock]
    enumerate_switches(statistics[: size + 1, :size], statistics[-1, :size], 0.0, 0.0, work.switches)


@inner_kernel
def _weigh_block(work: _Pass, prior: _Prior, rule: SweepRule, period: int, on: Booleans, block: int) -> None:
    """Fill `work.switches.weights` with the probability of each set of switches in the block."""
    first, early = prior.edges[block], period < prior.presample
    shocks, log_priors, counts = prior.shocks[first : prior.edges[block + 1]], work.priors[0], work.priors[1]
    exponents, determinants, sets = work.switches.exponents, work.switches.determinants, 1 << len(shocks)
    counts[0] = 0.0
    for one in range(len(on)):
        counts[0] += on[one]
    for one in range(len(shocks)):
        work.factors[one] = 1.0 / prior.scale if on[first + one] else prior.scale
        for branch in range(1 << one):
            counts[(1 << one) + branch] = counts[branch] + (-1.0 if on[first + one] else 1.0)
    for branch in range(sets):
        unusual = prior.log_weights[1, period] + prior.log_odds * counts[branch]
        log_priors[branch] = unusual if counts[branch] > 0 else prior.log_weights[0, period]
    if len(shocks) == 1:
        store(exponents, (0,), -np.inf)
        store(determinants, (0,), 1.0)
        exponents[0] = 0.0
        exponents[1] = _rescale(work, early, shocks[0], work.factors[0], flag(False))
    else:
        if early:
            _grow_tree(work.presample, work, shocks)
            for branch in range(sets):
                log_priors[branch] -= exponents[branch] - 0.5 * math.log(determinants[branch])
        _grow_tree(work.whole, work, shocks)
    if rule.odds.size:
        counts[0] = 0.0  # from here on, the coins' log odds
        for one in range(len(shocks)):
            odds = -rule.odds[period, first + one] if on[first + one] else rule.odds[period, first + one]
            for branch in range(1 << one):
                counts[(1 << one) + branch] = counts[branch] + odds
        for branch in range(sets):
            log_priors[branch] = rule.power * (
                log_priors[branch] + exponents[branch] - 0.5 * math.log(determinants[branch])
            )
            exponents[branch], determinants[branch] = counts[branch], 1.0
    for branch in range(sets):
        exponents[branch] += log_priors[branch]
    total = weigh_switches(sets, work.switches)[1]
    for branch in range(sets):
        work.switches.weights[branch] /= total


@small_kernel
def _choose(weights: Floats, rule: SweepRule, uniforms: Floats, on: Booleans) -> int:
    """The set of switches that the rule takes, for a block with these `uniforms` and present indicators."""
    chosen, left = 0, uniforms[0]
    if rule.follows:
        for one in range(len(on)):
            chosen += ((uniforms[one] > 0.5) != on[one]) << one
        return chosen
    for branch in range(1 << len(on)):
        if weights[branch] > weights[chosen] if rule.likeliest else left >= 0.0 and weights[branch] > 0.0:
            chosen = branch
        left -= weights[branch]
    return chosen


@small_kernel
def _swap(work: _Pass, prior: _Prior, rule: SweepRule, period: int, on: Booleans) -> float:
    """For each shock, a Metropolis step that exchanges its indicator with another's. Returns the likelihood's gain."""
    early, total, lowered = period < prior.presample, 0.0, 1.0 / prior.scale
    for one in range(len(on)):
        other = int(rule.uniforms[1, period, one] * len(on))
        if on[one] != on[other]:
            rising, falling = (other, one) if on[one] else (one, other)
            change = _rescale(work, early, prior.shocks[rising], prior.scale, flag(True))
            gain = change + _rescale(work, early, prior.shocks[falling], lowered, flag(False))
            swapped = math.log(rule.uniforms[2, period, one]) < gain
            total += change + _rescale(work, early, prior.shocks[falling if swapped else rising], lowered, flag(True))
            on[rising], on[falling] = swapped, not swapped
    return total


@small_entry
def _sweep(filtered: tuple[Sample, Floats, Innovations], given: tuple[_Prior, SweepRule, _Pass], sweep: Sweep) -> None:
    prior, rule, work = by_reference(given[0]), by_reference(given[1]), by_reference(given[2])
    (sample, loadings, run), weights = filtered, work.switches.weights
    for period in range(len(sample.observations) - 1, -1, -1):
        early, on = period < prior.presample, sweep.indicators[period]
        step_back(loadings[sample.linearisation_of[period]], run, period, given[2].whole)
        if early:
            step_back(loadings[sample.linearisation_of[period]], run, period, given[2].presample)
        scaled_covariance(sample, period, work.shock_covariance)
        for block in range(len(prior.edges) - 1):
            first, end = prior.edges[block], prior.edges[block + 1]
            _weigh_block(work, prior, rule, period, on, block)
            chosen = _choose(weights, rule, rule.uniforms[0, period, first:end], on[first:end])
            sweep.totals[1] += math.log(weights[chosen])
            for one in range(end - first - 1, -1, -1):
                # Folding the upper half of the sets onto the lower sums this shock out.
                switched = 0.0
                for branch in range(1 << one):
                    switched += weights[(1 << one) + branch]
                    weights[branch] += weights[(1 << one) + branch]
                sweep.probabilities[period, first + one] = max(1.0 - switched, 0.0) if on[first + one] else switched
                if chosen >> one & 1:
                    sweep.totals[0] += _rescale(work, early, prior.shocks[first + one], work.factors[one], flag(True))
                    on[first + one] = not on[first + one]
        if rule.swaps and len(prior.edges) > 2:
            sweep.totals[0] += _swap(work, prior, rule, period, on)
