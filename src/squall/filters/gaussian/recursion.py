"""The loop over periods: split, step, and keep the heaviest components."""

import math
from typing import NamedTuple

import numpy as np

from squall.filters.gaussian.combinations import Tree, rank_combinations
from squall.filters.gaussian.layout import CUBATURE, ITERATED, KALMAN, Bends, Moments, Sample, Splitting, Update
from squall.filters.gaussian.quadratic import cubature_axes, cubature_line, cubature_tangent, exact_line, project_prior
from squall.filters.gaussian.update import choose_combination, condition, weigh
from squall.linalg.blas import copy, gemm
from squall.linalg.jit import Floats, Integers, inlined, small_entry, small_kernel

# The line is redrawn once, and then again while a shock moves by more than this many ordinary standard deviations.
_SETTLED = 0.25
_MOST_ITERATIONS = 16
# In a crisis a combination may fit far better on its own line than on its rival's, so more of them get one.
_RIVAL_MARGIN = 12.0
# The line at hand is not drawn yet, drawn for a similar candidate, or the one that this candidate settled on.
_UNDRAWN, _NEAR, _FINAL = range(3)


class Pool(NamedTuple):
    """The components. Their moments alternate between two halves: one period's results are the next one's priors."""

    means: Floats  # (2, finalists, 1, carried)
    covariances: Floats  # (2, finalists, carried, carried)
    slots: Integers  # (components,): the finalists that survived, heaviest first
    log_weights: Floats  # (components,)
    lines: Floats  # (components + 1, ...): the line of each component, and the one in use
    abouts: Floats  # (components + 1, 1 + directions, inputs): the mean and covariance about which those were drawn
    settled_on: Integers  # (components,): for which combination
    parents: Integers  # (candidates,): a candidate is a component and a combination
    combinations: Integers
    own: Floats  # (candidates,): log weights, as in `Tree`
    carried: Floats
    finalists: Integers  # (finalists,): the candidates that take a whole step
    finalist_weights: Floats
    loadings: Floats  # (observables, inputs), scratch

    @classmethod
    def allocate(cls, sample: Sample, splitting: Splitting, directions: int, branches: int, step: int) -> "Pool":
        components, observables = splitting.components, sample.observations.shape[1]
        rows, outputs = sample.lines.shape[1:]
        inputs, carried, candidates = rows - outputs - 1, outputs - observables, components * branches
        finalists = 2 * components if step == ITERATED and len(splitting.listed) else components
        lines = {KALMAN: 1, CUBATURE: 2, ITERATED: components + 1}[step]
        return cls(
            np.zeros((2, finalists, 1, carried)),
            np.zeros((2, finalists, carried, carried)),
            np.zeros(components, dtype=np.int64),
            np.zeros(components),
            np.empty((lines, rows, outputs)),
            np.empty((lines, 1 + directions, inputs)),
            np.empty(components, dtype=np.int64),
            *np.empty((2, candidates), dtype=np.int64),
            *np.empty((2, candidates)),
            np.empty(finalists, dtype=np.int64),
            np.empty(finalists),
            np.empty((observables, inputs)),
        )


class Record(NamedTuple):
    """What the filter leaves behind. An array with no periods is not filled."""

    log_densities: Floats  # (periods,)
    weights: Floats  # (periods, components), zero where there is none
    parents: Integers  # (periods, components): each survivor's place among the previous period's
    combinations: Integers  # (periods, components)
    means: Floats  # (periods, components, carried)
    variances: Floats  # (periods, components, carried)
    state_covariances: Floats  # (periods, states, states): the weighted mean over components
    candidate_weights: Floats  # (periods, candidates)
    candidate_combinations: Integers
    lines: Floats  # (periods, ...): the line of the last step taken, for runs that do not split

    @classmethod
    def allocate(cls, pool: Pool, states: int, periods: int, components: bool, lines: bool) -> "Record":
        kept = periods if components else 0
        survivors, candidates = (kept, len(pool.slots)), (kept, len(pool.own))
        return cls(
            np.empty(periods),
            np.zeros(survivors),
            *np.zeros((2, *survivors), dtype=np.int64),
            *np.zeros((2, *survivors, pool.means.shape[3])),
            np.zeros((kept, states, states)),
            np.zeros(candidates),
            np.zeros(candidates, dtype=np.int64),
            np.empty((periods if lines else 0, *pool.lines.shape[1:])),
        )


class Run(NamedTuple):
    """Everything that a period's work needs."""

    sample: Sample
    splitting: Splitting
    bends: Bends
    step: int
    iterations: int  # how often the iterated step redraws its line; negative for as often as it takes
    pool: Pool
    work: Update
    scratch: Moments
    tree: Tree


@small_kernel
def _rank(line: Floats, splitting: Splitting, period: int, work: Update, tree: Tree, white_slopes: Floats) -> int:
    """After `weigh` under ordinary shocks, rank all combinations on the same line. Returns how many there are."""
    listed, observables = len(splitting.listed), len(work.whitener)
    states = len(work.cross) - len(work.factors)
    for bit in range(listed):
        shock = splitting.listed[bit]
        tree.changes[0, bit] = (splitting.scale**2 - 1) * work.shock_covariance[shock, shock]
        for row in range(observables):
            slope = 0.0
            for column in range(row + 1):
                slope += work.whitener[row, column] * line[states + shock, column]
            white_slopes[row, bit] = slope
    slopes = white_slopes[:observables, :listed]
    gemm(1.0, slopes.T, slopes, 0.0, tree.statistics[0, :listed])
    gemm(1.0, work.white, slopes, 0.0, tree.statistics[0, listed:])
    return rank_combinations(tree, np.int64(0), splitting.probability[period], splitting.width)


@small_kernel
def _heaviest(log_weights: Floats, count: int) -> int:
    best = 0
    for index in range(count):
        if log_weights[index] > log_weights[best]:
            best = index
    return best


@small_kernel
def _start_at_prior(mean: Floats, states: int, point: Floats) -> None:
    for index in range(point.shape[1]):
        point[0, index] = mean[0, index] if index < states else 0.0


@small_kernel
def _settle(run: Run, period: int, mean: Floats, covariance: Floats, combination: int, start: int) -> tuple[float, int]:
    """Iterated posterior linearisation: redraw the observables' line about the posterior until the shocks settle.

    With a negative `combination` it follows the most probable one, and returns the log density under ordinary shocks
    and the number of combinations ranked in the tree. Otherwise it returns that combination's log density. It works
    on the pool's last line, of which `start` tells the state, and leaves the posterior in `run.scratch`.
    """
    sample, splitting, bends, _, iterations, pool, work, scratch, tree = run
    line, about, observation = pool.lines[-1], pool.abouts[-1], sample.observations[period]
    observables, directions = len(observation), bends.basis.shape[1]
    states = len(work.cross) - len(work.factors)
    point, spread = about[:1], about[1:, :directions]
    loadings, posterior = pool.loadings, scratch.point
    limit, adaptive = (_MOST_ITERATIONS, True) if iterations < 0 else (iterations, False)
    final, drawn = start == _FINAL or limit == 0, start == _FINAL or (start == _NEAR and adaptive)
    done, damping, last_move, density, count = 0, 1.0, np.inf, 0.0, 0
    while True:
        choose_combination(sample, splitting, period, max(combination, 0), work)
        about_prior = done == 0 and not drawn
        if about_prior:
            _start_at_prior(mean, states, scratch.point)
            project_prior(bends, covariance, work, scratch)
        if done > 0 or about_prior:
            copy(scratch.point, point)
            copy(scratch.projected[:directions], spread)
            exact_line(sample.lines[0], line, bends, np.bool_(True), scratch)
        density = weigh(line, observables, mean, covariance, observation, work)
        if combination < 0 and not math.isnan(density):
            count = _rank(line, splitting, period, work, tree, pool.loadings)
            best = tree.combinations[_heaviest(tree.own, count)]
            if best:
                choose_combination(sample, splitting, period, best, work)
                weigh(line, observables, mean, covariance, observation, work)

        gemm(1.0, work.whitener, work.cross[:, :observables].T, 0.0, loadings)
        _start_at_prior(mean, states, posterior)
        gemm(1.0, work.white, loadings, 1.0, posterior)
        move = 0.0
        for shock in range(len(work.factors)):
            unit = sample.shock_covariance[shock, shock] * sample.scales[period, shock] ** 2
            if unit > 0:
                move = max(move, (posterior[0, states + shock] - point[0, states + shock]) ** 2 / unit)
        share = min(math.sqrt(move) / _SETTLED - 1, 1.0) if adaptive and not about_prior else 1.0
        finished = final or (share <= 0 and not math.isnan(density))
        if finished and combination < 0:
            return density, count
        project_prior(bends, covariance, work, scratch)
        gemm(1.0, loadings, bends.basis, 0.0, scratch.wide)
        gemm(-1.0, scratch.wide.T, scratch.wide, 1.0, scratch.projected[:directions])
        if finished:
            return density, count

        if done == limit or math.isnan(density):
            # It diverges. The line about the prior is cruder, but claims no precision that it does not have.
            done, final, drawn = 0, True, False
            continue
        if adaptive and move > 0.8 * last_move:
            damping = max(0.5 * damping, 0.2)
        # The last step shrinks to nothing as the shocks settle, so the likelihood does not jump where they do.
        done, last_move, final = done + 1, np.inf if about_prior else move, share < 1
        final = final or (done == limit and not adaptive)
        for index in range(point.shape[1]):
            posterior[0, index] += (1 - damping * share) * (point[0, index] - posterior[0, index])
        for row in range(directions):
            for column in range(directions):
                change = spread[row, column] - scratch.projected[row, column]
                scratch.projected[row, column] += (1 - damping * share) * change


@small_kernel
def _cubature(run: Run, mean: Floats, covariance: Floats, width: int, new_component: bool) -> None:
    """Draw the pool's last line by cubature. Only the shocks' axes change between a component's combinations."""
    bends, scratch, lines, shocks = run.bends, run.scratch, run.pool.lines, run.work.shock_covariance
    inputs = len(bends.basis)
    states = inputs - len(shocks)
    if new_component:
        _start_at_prior(mean, states, scratch.point)
        cubature_tangent(run.sample.lines[0], lines[0], bends, scratch)
        cubature_axes(bends, covariance, np.int64(0), states, scratch)
    changed = False
    for row in range(len(shocks)):
        for column in range(len(shocks)):
            changed |= shocks[row, column] != scratch.last_shocks[row, column]
    if changed:
        copy(shocks, scratch.last_shocks)
        cubature_axes(bends, shocks, states, inputs, scratch)
    cubature_line(lines[0], lines[-1], bends, width, scratch)


@inlined
def _split(run: Run, period: int, step: int, component: int, first: int) -> int:
    """List the candidates of one component from position `first` on. Returns the position after the last."""
    sample, splitting, _, _, _, pool, work, _, tree = run
    mean = pool.means[period & 1, pool.slots[component]]
    covariance = pool.covariances[period & 1, pool.slots[component]]
    observation = sample.observations[period]
    line = sample.lines[sample.line_of[period]] if step == KALMAN else pool.lines[-1]
    if step == ITERATED:
        # Components differ little, so each starts from the line on which the heaviest settled.
        if component:
            copy(pool.lines[0], line)
            copy(pool.abouts[0], pool.abouts[-1])
        density, count = _settle(run, period, mean, covariance, np.int64(-1), _NEAR if component else _UNDRAWN)
        pool.settled_on[component] = tree.combinations[_heaviest(tree.own, count)]
        copy(line, pool.lines[component])
        copy(pool.abouts[-1], pool.abouts[component])
    else:
        choose_combination(sample, splitting, period, np.int64(0), work)
        if step == CUBATURE:
            _cubature(run, mean, covariance, len(observation), np.bool_(True))
        density = weigh(line, len(observation), mean, covariance, observation, work)
        count = _rank(line, splitting, period, work, tree, pool.loadings)
    if math.isnan(density):
        return first
    for branch in range(count):
        combination, shift = tree.combinations[branch], pool.log_weights[component] + density
        if combination and (step == CUBATURE or splitting.correlated):
            # The ranking took a large shock to change its own variance and nothing else, which is not so here.
            choose_combination(sample, splitting, period, combination, work)
            if step == CUBATURE:
                _cubature(run, mean, covariance, len(observation), np.bool_(False))
            exact = weigh(line, len(observation), mean, covariance, observation, work)
            exact += _log_prior(splitting, period, combination)
            shift = -np.inf if math.isnan(exact) else pool.log_weights[component] + exact - tree.own[branch]
        pool.parents[first + branch], pool.combinations[first + branch] = component, combination
        pool.own[first + branch], pool.carried[first + branch] = shift + tree.own[branch], shift + tree.carried[branch]
    return first + count


@small_kernel
def _log_prior(splitting: Splitting, period: int, combination: int) -> float:
    probability = splitting.probability[period]
    return math.log(probability / (2.0 ** len(splitting.listed) - 1) if combination else 1 - probability)


@inlined
def _advance(run: Run, period: int, step: int, component: int, combination: int, finalist: int) -> float:
    """Take the whole step for one candidate, into the finalist's place. Returns its log weight."""
    sample, splitting, bends, _, _, pool, work, scratch, _ = run
    mean = pool.means[period & 1, pool.slots[component]]
    covariance = pool.covariances[period & 1, pool.slots[component]]
    line = sample.lines[sample.line_of[period]] if step == KALMAN else pool.lines[-1]
    if step == ITERATED:
        start = np.int64(_UNDRAWN)
        if splitting.probability[period] > 0:
            start = _FINAL if combination == pool.settled_on[component] else _NEAR
            copy(pool.lines[component], line)
            copy(pool.abouts[component], pool.abouts[-1])
        _settle(run, period, mean, covariance, combination, start)
        exact_line(sample.lines[0], line, bends, np.bool_(False), scratch)
    else:
        choose_combination(sample, splitting, period, combination, work)
        if step == CUBATURE:
            _cubature(run, mean, covariance, line.shape[1], np.bool_(True))
    density = weigh(line, line.shape[1], mean, covariance, sample.observations[period], work)
    condition(work, pool.means[1 - (period & 1), finalist], pool.covariances[1 - (period & 1), finalist])
    weight = pool.log_weights[component] + _log_prior(splitting, period, combination) + density
    return -np.inf if math.isnan(weight) else weight


@small_kernel
def _write(record: Record, pool: Pool, period: int, components: int, candidates: int) -> None:
    states, half = record.state_covariances.shape[1], 1 - (period & 1)
    for component in range(components):
        slot, weight = pool.slots[component], math.exp(pool.log_weights[component])
        record.weights[period, component] = weight
        record.parents[period, component] = pool.parents[pool.finalists[slot]]
        record.combinations[period, component] = pool.combinations[pool.finalists[slot]]
        for row in range(record.means.shape[2]):
            record.means[period, component, row] = pool.means[half, slot, 0, row]
            record.variances[period, component, row] = pool.covariances[half, slot, row, row]
        for row in range(states):
            for column in range(states):
                record.state_covariances[period, row, column] += weight * pool.covariances[half, slot, row, column]
    for index in range(candidates):
        record.candidate_weights[period, index] = math.exp(pool.carried[index] - record.log_densities[period])
        record.candidate_combinations[period, index] = pool.combinations[index]


@small_kernel
def _log_sum(log_weights: Floats, count: int) -> float:
    top, total = log_weights[_heaviest(log_weights, count)], 0.0
    for index in range(count):
        if log_weights[index] > top - 40:
            total += math.exp(log_weights[index] - top)
    return top + math.log(total)


@small_entry
def run_filter(run: Run, record: Record) -> int:
    """Filter from the first component of the pool's first half. Returns the period that failed, or -1."""
    sample, splitting, pool = run.sample, run.splitting, run.pool
    # Asking for more components also keeps lighter ones: the default of 4 drops those below 1e-4 of the heaviest.
    negligible = splitting.components * math.log(10.0)
    components = np.int64(1)
    for period in range(len(sample.observations)):
        step = KALMAN if sample.line_of[period] else run.step
        candidates = np.int64(0)
        for component in range(components):
            if splitting.probability[period] > 0:
                candidates = _split(run, period, step, component, candidates)
            else:
                pool.parents[candidates], pool.combinations[candidates] = component, 0
                pool.own[candidates] = pool.carried[candidates] = 0.0
                candidates += 1

        best = _heaviest(pool.own, candidates)
        crisis = step == ITERATED and pool.combinations[best] != 0
        floor = pool.own[best] - (max(negligible, _RIVAL_MARGIN) if crisis else negligible)
        finalists = np.int64(0)
        while finalists < min(candidates, len(pool.finalists) if crisis else splitting.components):
            best = _heaviest(pool.own, candidates)
            if not pool.own[best] > floor:
                break
            weight = _advance(run, period, step, pool.parents[best], pool.combinations[best], finalists)
            pool.carried[best] += weight - pool.own[best]
            pool.own[best], pool.finalists[finalists], pool.finalist_weights[finalists] = -np.inf, best, weight
            finalists += 1
        top = pool.finalist_weights[_heaviest(pool.finalist_weights, finalists)]
        if finalists == 0 or top == -np.inf:
            return period
        record.log_densities[period] = _log_sum(pool.carried, candidates)

        components = np.int64(0)
        while components < splitting.components:
            best = _heaviest(pool.finalist_weights, finalists)
            if not pool.finalist_weights[best] - top > -negligible:
                break
            pool.slots[components], pool.log_weights[components] = best, pool.finalist_weights[best] - top
            pool.finalist_weights[best] = -np.inf
            components += 1
        total = _log_sum(pool.log_weights, components)
        for component in range(components):
            pool.log_weights[component] -= total
        if len(record.weights):
            _write(record, pool, period, components, candidates)
        if len(record.lines):
            copy(sample.lines[sample.line_of[period]] if step == KALMAN else pool.lines[-1], record.lines[period])
    return -1
