"""The decision rule of a `System` on blocks of points, and simulation with it.

With z = (lagged states, shocks) and w = basis z, a variable's deviation from the steady state is

    constant + linear z + sum over b <= a of weights[a, b] w_a w_b,

so a block of points costs three matrix products. Pruning (Kim, Kim, Schaumburg and Sims) takes w from the
first-order part of the states, which keeps a path from exploding.
"""

from typing import NamedTuple

import numpy as np

from squall.linalg.blas import gemm
from squall.linalg.jit import Floats, Integers, lean_kernel
from squall.linalg.lanes import aligned
from squall.model.system import System, pairs_of

# Points treated at once: few enough for their products to stay in the cache. Rows of 128 would share its sets.
BLOCK = 120


class QuadraticMap(NamedTuple):
    """Some rows of a system's decision rule, laid out for `apply_map`. A linear rule has no directions."""

    constant: Floats  # (rows,)
    linear: Floats  # (rows, states + shocks)
    basis: Floats  # (directions, states + shocks)
    curved: Integers  # (curved,): the rows that have a second-order term
    weights: Floats  # (curved, pairs of directions)
    work: Floats  # (directions + pairs + curved, BLOCK): scratch, so threads cannot share a map


def quadratic_map(system: System, rows: Integers | None = None) -> QuadraticMap:
    """The rule of the variables in `rows`, by default all of them."""
    rows = np.arange(len(system.steady)) if rows is None else rows
    constant, linear = system.constant[rows], system.linear[rows]
    if system.curvature is None:
        nothing = np.zeros((0, 0))
        return QuadraticMap(constant, linear, np.zeros((0, linear.shape[1])), np.zeros(0, np.int64), nothing, nothing)
    basis = system.curvature.basis
    weights = system.curvature.packed(rows)
    weights *= pairs_of(len(basis)).halves
    curved = np.flatnonzero(weights.any(axis=1))
    work = aligned(len(basis) + weights.shape[1] + len(curved), BLOCK)
    return QuadraticMap(constant, linear, basis, curved, np.ascontiguousarray(weights[curved]), work)


@lean_kernel
def apply_map(rule: QuadraticMap, points: Floats, squared: Floats, out: Floats) -> None:
    """out = constant + linear points + the second-order term at `squared`. Each point is a column.

    points, squared: (states + shocks, points), the same array unless pruning. out: (rows, points), overlapping
    neither. All are C-contiguous.
    """
    directions, (curved, pairs), work = len(rule.basis), rule.weights.shape, rule.work
    for start in range(0, out.shape[1], BLOCK):
        size = min(BLOCK, out.shape[1] - start)
        stop = start + size
        for row in range(len(out)):
            target, value = out[row, start:stop], rule.constant[row]
            for point in range(size):
                target[point] = value
        gemm(1.0, rule.linear, points[:, start:stop], 1.0, out[:, start:stop])
        if curved == 0:
            continue
        gemm(1.0, rule.basis, squared[:, start:stop], 0.0, work[:directions, :size])
        pair = directions
        for first in range(directions):
            for second in range(first + 1):
                left, right, product = work[first], work[second], work[pair]
                for point in range(size):
                    product[point] = left[point] * right[point]
                pair += 1
        gemm(1.0, rule.weights, work[directions : directions + pairs, :size], 0.0, work[pair:, :size])
        for row in range(curved):
            target, term = out[rule.curved[row], start:stop], work[pair + row]
            for point in range(size):
                target[point] += term[point]


def linearised(system: System) -> System:
    """The first-order part of a system, without its constant and its constraints."""
    return system._replace(constant=np.zeros_like(system.constant), curvature=None, regimes=None)


def advance(
    system: System, states: Floats, shocks: Floats, *, first_order: Floats | None = None, rows: Integers | None = None
) -> Floats:
    """One period from each point: the variables' deviations from the steady state, (points, rows).

    states: (points, states), deviations. shocks: (points, shocks), in their own units. With `first_order`, the
    states' first-order part, the step is pruned, and that part moves on by `transition` and `impact` alone.
    """
    rule = quadratic_map(system, rows)
    points = _columns(states, shocks)
    out = np.empty((len(rule.constant), len(states)))
    apply_map(rule, points, points if first_order is None else _columns(first_order, shocks), out)
    return out.T


def simulate(
    system: System,
    shocks: Floats,
    *,
    start: Floats | None = None,
    pruning: bool = True,
    first_order: Floats | None = None,
    rows: Integers | None = None,
) -> Floats:
    """The variables' deviations from the steady state, (paths, periods, rows), under shocks (paths, periods, shocks).

    `start` is the states' deviation before the first period, (states,) or (paths, states), and zero by default.
    `first_order` is its first-order part under pruning, by default all of it. Under constraints, a path is NaN from
    the period on in which it has no consistent regimes.
    """
    paths, periods, _ = shocks.shape
    rows = np.arange(len(system.steady)) if rows is None else np.asarray(rows)
    if system.regimes is not None:
        # Imported here, so that the kernels that use this file do not depend on those of the regimes.
        from squall.solve.regimes.paths import simulate_regimes

        return simulate_regimes(system, shocks, start=start).variables[..., rows]
    needed, position = np.unique(np.concatenate([system.states, rows]), return_inverse=True)
    rule, count = quadratic_map(system, needed), len(system.states)
    start = np.zeros(count) if start is None else start
    starts = [np.broadcast_to(part, (paths, count)) for part in (start, start if first_order is None else first_order)]
    motion = system.linear[system.states if pruning and len(rule.curved) else system.states[:0]]
    out = np.empty((paths, periods, len(rows)))
    for begin in range(0, paths if periods else 0, BLOCK):
        block = slice(begin, begin + BLOCK)
        drawn = np.require(shocks[block], float, ["C", "W"])
        points, squared = (_columns(part[block], drawn[:, 0]) for part in starts)
        squared, results = squared if len(motion) else points, np.empty((len(needed) + len(motion), len(drawn)))
        _run(rule, motion, position, drawn, _Stepping(points, squared, results), out[block])
    return out


def _columns(states: Floats, shocks: Floats) -> Floats:
    return np.ascontiguousarray(np.concatenate([states.T, shocks.T]), dtype=float)


class _Stepping(NamedTuple):
    """The current period of a block of paths, which are columns."""

    points: Floats  # as in `apply_map`
    squared: Floats
    results: Floats  # the rule's rows, and then the states' first-order part


@lean_kernel
def _run(rule: QuadraticMap, motion: Floats, position: Integers, shocks: Floats, now: _Stepping, out: Floats) -> None:
    """Fill `out`. `position` lists the rule's rows that are the states, then those that are wanted."""
    (paths, periods, shock_count), points, squared, results = shocks.shape, now.points, now.squared, now.results
    count = len(points) - shock_count
    values, moved = results[: len(rule.constant)], results[len(rule.constant) :]
    for period in range(periods):
        for path in range(paths):
            for shock in range(shock_count):
                points[count + shock, path] = squared[count + shock, path] = shocks[path, period, shock]
        apply_map(rule, points, squared, values)
        gemm(1.0, motion, squared, 0.0, moved)
        for path in range(paths):
            for state in range(len(motion)):
                squared[state, path] = moved[state, path]
            for state in range(count):
                points[state, path] = values[position[state], path]
            for row in range(out.shape[2]):
                out[path, period, row] = values[position[count + row], path]
