"""The mixture's likelihood for a linear model, with every component as a low-rank change of one Gaussian.

Components differ only in a few *cells*: the dates and shocks that are large in some of them and not in all. One
Kalman filter runs with those shocks ordinary. A cell's extra variance d is then a regression effect, with a loading x
on the states. It is predicted and whitened like the mean (de Jong, "The diffuse Kalman filter"):

    z = U W_y x        x <- W_s x - (U C)' z        G += z z'        b += z' U v.

G and b are the cells' information and score, so a component's likelihood follows by switching its cells on, as in
`kalman/switches.py`. This period's listed shocks are further cells, which leaves the statistics that rank its
combinations. A cell that all components come to share is switched on in the one filter, and one that none has is
forgotten.

This gives the densities of `recursion` under the Kalman step, for uncorrelated shocks, and nothing else.
"""

import math
from typing import NamedTuple

import numpy as np

from squall.filters.gaussian_sum.combinations import Splitting, Tree, heaviest, log_prior, log_sum, rank_combinations
from squall.filters.kalman.sample import Sample
from squall.filters.kalman.switches import Switches, enumerate_switches, weigh_switches
from squall.filters.kalman.update import Update, condition, fold_shocks, predict_outputs, whitened_gain
from squall.filters.problem import Start
from squall.linalg.blas import as_matrix, copy, gemm
from squall.linalg.jit import Booleans, Floats, Integers, inlined, integer, small_entry, small_kernel
from squall.linalg.reference import by_reference

_MOST_CELLS = 48
_MOST_COMPONENTS = 64
# Switching a cell on subtracts, and can multiply the rounding error by the square of the scale.
_LARGEST_SCALE = 100.0


class _Cells(NamedTuple):
    """The one Gaussian and its cells. Within a period the order is: listed shocks, the innovation, earlier cells."""

    mean: Floats  # (1, states)
    covariance: Floats  # (states, states)
    loadings: Floats  # (cells, states): x, between periods
    earlier: Floats  # (1 + cells, 1 + cells): b and G, between periods
    changes: Floats  # (2, all): d, above scratch
    responses: Floats  # (all, outputs): W x
    whitened: Floats  # (observables, all): z
    statistics: Floats  # (2, all * all): b and G as one symmetric matrix, and a component's copy
    places: Integers  # (all,): scratch


class _Components(NamedTuple):
    """Heaviest first. They alternate between two halves, as do those of a `GaussianSum`."""

    members: Booleans  # (2, components, all): which cells are large
    log_weights: Floats  # (2, components): without what those cells add to the log likelihood
    candidates: Integers  # (2, candidates): parents above combinations
    candidate_logs: Floats  # (2, candidates): weights above masses, as in `Tree`


class _Pass(NamedTuple):
    splitting: Splitting
    update: Update
    cells: _Cells
    components: _Components
    tree: Tree
    switches: Switches  # of no shocks where the combinations are searched


def low_rank_log_densities(sample: Sample, start: Start, splitting: Splitting) -> Floats | None:
    """Each period's log density. None where this route does not apply, a period fails or the cells are too many."""
    if splitting.correlated or splitting.scale > _LARGEST_SCALE or splitting.components > _MOST_COMPONENTS:
        return None
    (periods, observables), states, listed = sample.observations.shape, len(start.mean), len(splitting.listed)
    size, kept, tree = listed + 1 + _MOST_CELLS, splitting.components, Tree.allocate(splitting)
    shapes = [(_MOST_CELLS, states), (1 + _MOST_CELLS,) * 2, (2, size), (size, observables + states)]
    shapes += [(observables, size), (2, size * size)]
    arrays = [start.mean[None].copy(), start.covariance.copy(), *map(np.zeros, shapes), np.empty(size, dtype=np.int64)]
    candidates = 2, kept * len(tree.combinations)
    components = _Components(
        members=np.zeros((2, kept, size), dtype=bool),
        log_weights=np.zeros((2, kept)),
        candidates=np.empty(candidates, dtype=np.int64),
        candidate_logs=np.empty(candidates),
    )
    switches, log_densities = Switches.allocate(listed if 2**listed <= splitting.width else 0), np.empty(periods)
    run = _Pass(splitting, Update.allocate(sample), _Cells._make(arrays), components, tree, switches)
    return log_densities if _filter(sample, run, log_densities) else None


@small_entry
def _filter(sample: Sample, scratch: _Pass, log_densities: Floats) -> bool:
    run = by_reference(scratch)
    splitting, update, cells, components = run.splitting, run.update, run.cells, run.components
    listed, alive = len(splitting.listed), integer(1)
    size = listed + 1
    for period in range(len(log_densities)):
        fold_shocks(sample, period, update)
        observation, outputs = sample.observations[period], update.folded.shape[1]
        shared = predict_outputs(update.folded, outputs, cells.mean, cells.covariance, observation, update)
        if not math.isfinite(shared):
            return False
        condition(update, cells.mean, cells.covariance)
        _regress(sample, period, splitting, update, cells, size)
        count = _split(run, period, alive, size)
        log_densities[period] = shared + log_sum(components.candidate_logs[1], count)
        if not math.isfinite(log_densities[period]):
            return False
        alive, half = _keep_heaviest(components, splitting, period, count, size), 1 - (period & 1)
        size = _renew_cells(cells, components.members[half, :alive], components.log_weights[half], listed, size)
        if size < 0:
            return False
    return True


@small_kernel
def _regress(sample: Sample, period: int, splitting: Splitting, update: Update, cells: _Cells, size: int) -> None:
    """Take the period's statistics, and leave the next loadings among the `responses`."""
    listed, states, observables = len(splitting.listed), len(cells.covariance), len(cells.whitened)
    linearisation = sample.linearisations[sample.linearisation_of[period]]
    responses, whitened = cells.responses[:size], cells.whitened[:, :size]
    for bit in range(listed):
        shock = splitting.listed[bit]
        variance = sample.scales[period, shock] ** 2 * sample.shock_covariance[shock, shock]
        cells.changes[0, bit] = (splitting.scale**2 - 1) * variance
        copy(linearisation[states + shock :], responses[bit : bit + 1])
    gemm(1.0, cells.loadings, linearisation[:states], 0.0, responses[listed + 1 :])
    gemm(1.0, update.whitener, responses[:, :observables].T, 0.0, whitened)
    gemm(-1.0, whitened.T, whitened_gain(update, states), 1.0, responses[:, observables:])
    for row in range(observables):
        whitened[row, listed] = update.whitened[0, row]
    statistics = as_matrix(cells.statistics[0], size, size)
    gemm(1.0, whitened.T, whitened, 0.0, statistics)
    for row in range(size - listed):
        for column in range(size - listed):
            statistics[listed + row, listed + column] += cells.earlier[row, column]


@small_kernel
def _switch_on(statistics: Floats, innovation: int, cell: int, change: float, row: Floats) -> tuple[float, float]:
    """Add `change` to the cell's variance. Returns c and the gain in log likelihood, and the cell's old `row`."""
    copy(statistics[cell:], row)
    stretch = 1.0 + change * row[0, cell]
    pull = change / stretch
    gemm(-pull, row.T, row, 1.0, statistics)
    return pull, 0.5 * (pull * row[0, innovation] ** 2 - math.log(stretch))


@small_kernel
def _split(run: _Pass, period: int, alive: int, size: int) -> int:
    """List the period's candidates, and count them."""
    splitting, cells, components, tree = run.splitting, run.cells, run.components, run.tree
    count, top = integer(0), -np.inf
    listed, own = len(splitting.listed), as_matrix(cells.statistics[1], size, size)
    for number in range(alive):
        copy(as_matrix(cells.statistics[0], size, size), own)
        gain = 0.0
        for cell in range(listed + 1, size):
            if components.members[period & 1, number, cell]:
                gain += _switch_on(own, listed, cell, cells.changes[0, cell], cells.changes[1:, :size])[1]
        shift, statistics = components.log_weights[period & 1, number] + gain, own[: listed + 1, :listed]
        if not splitting.probability[period] > 0:
            branches, tree.combinations[0], tree.log_weights[0], tree.log_masses[0] = 1, 0, 0.0, 0.0
        elif len(run.switches.branches):
            branches = _enumerate(statistics, cells.changes[0, :listed], run, period, top - shift)
        else:
            copy(statistics, tree.statistics[0])
            copy(cells.changes, tree.changes[:1])
            branches = rank_combinations(tree, integer(0), splitting, period)
        for branch in range(branches):
            components.candidates[0, count], components.candidates[1, count] = number, tree.combinations[branch]
            components.candidate_logs[0, count] = shift + tree.log_weights[branch]
            components.candidate_logs[1, count] = shift + tree.log_masses[branch]
            count, top = count + 1, max(top, shift + tree.log_weights[branch])
    return count


@inlined
def _enumerate(statistics: Floats, changes: Floats, run: _Pass, period: int, rival: float) -> int:
    """`rank_combinations` for a whole tree. It lists only those that can survive beside a `rival` log weight.

    The ordinary combination carries the mass of the others.
    """
    splitting, tree, switches = run.splitting, run.tree, run.switches
    count, sets = integer(1), 1 << len(changes)
    ordinary, unusual = splitting.log_weights[0, period], splitting.log_weights[1, period]
    enumerate_switches(statistics, changes, unusual, splitting.log_odds, switches)
    switches.exponents[0] = -np.inf
    shift, left_out, top = weigh_switches(sets, switches)
    floor = math.exp(max(rival, ordinary) - shift - splitting.components * math.log(10.0))
    if top > floor:
        floor, left_out = max(floor, top * 0.1**splitting.components), 0.0
        for branch in range(1, sets):
            if switches.weights[branch] > floor:
                tree.log_weights[count] = tree.log_masses[count] = shift + math.log(switches.weights[branch])
                tree.combinations[count], count = branch, count + 1
            else:
                left_out += switches.weights[branch]
    tree.combinations[0], tree.log_weights[0] = 0, ordinary
    tree.log_masses[0] = np.logaddexp(ordinary, shift + math.log(left_out))
    return count


@small_kernel
def _keep_heaviest(components: _Components, splitting: Splitting, period: int, count: int, size: int) -> int:
    """Make the heaviest candidates the components, with weights that sum to 1, and count them."""
    now, listed, log_weights = period & 1, len(splitting.listed), components.candidate_logs[0]
    top, total, alive = log_weights[heaviest(log_weights, count)], 0.0, integer(0)
    while alive < splitting.components:
        best = heaviest(log_weights, count)
        if not log_weights[best] - top > -splitting.components * math.log(10.0):
            break
        parent, combination = components.candidates[0, best], components.candidates[1, best]
        for cell in range(size):
            large = combination >> cell & 1 == 1 if cell < listed else components.members[now, parent, cell]
            components.members[1 - now, alive, cell] = large
        prior = log_prior(splitting, period, combination)
        components.log_weights[1 - now, alive] = components.log_weights[now, parent] + prior - top
        total += math.exp(log_weights[best] - top)
        log_weights[best], alive = -np.inf, alive + 1
    _shift(components.log_weights[1 - now], -math.log(total))
    return alive


@small_kernel
def _shift(log_weights: Floats, amount: float) -> None:
    for number in range(len(log_weights)):
        log_weights[number] += amount


@small_kernel
def _renew_cells(cells: _Cells, members: Booleans, log_weights: Floats, listed: int, size: int) -> int:
    """Keep the cells on which the components, which are the rows of `members`, differ. Returns the next size, or -1."""
    statistics, row = as_matrix(cells.statistics[0], size, size), cells.changes[1:, :size]
    onward, loading = cells.responses[:size, len(cells.whitened) :], cells.loadings[:1]
    places, count = cells.places, integer(1)
    places[0] = listed
    # Earlier cells come first, so that none moves to a later place.
    for step in range(1, size):
        cell, holders = (listed + step) % size, 0
        for number in range(len(members)):
            holders += members[number, cell]
        if holders == len(members):
            pull, gain = _switch_on(statistics, listed, cell, cells.changes[0, cell], row)
            copy(onward[cell:], loading)
            gemm(pull, loading.T, loading, 1.0, cells.covariance)
            gemm(pull, row[:, listed : listed + 1], loading, 1.0, cells.mean)
            row[0, listed] = 0.0
            gemm(-pull, row.T, loading, 1.0, onward)
            _shift(log_weights, gain)
        elif holders:
            places[count], count = cell, count + 1
    if count > len(cells.earlier):
        return -1
    for new in range(count):
        for other in range(count):
            cells.earlier[new, other] = statistics[places[new], places[other]]
    for new in range(1, count):
        copy(onward[places[new] :], cells.loadings[new - 1 : new])
        cells.changes[0, listed + new] = cells.changes[0, places[new]]
        for number in range(len(members)):
            members[number, listed + new] = members[number, places[new]]
    return listed + count
