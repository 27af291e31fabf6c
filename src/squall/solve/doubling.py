"""Kernels of the first-order solution.

With s the states and f the variables that have a lead, the linearised model is

    current x_t + lagged s_{t-1} + shocks e_t + leads E_t f_{t+1} = 0,

stored as the one matrix [current, lagged, shocks, leads]. The unknown is the X of E_t f_{t+1} = X s_t.
"""

import math

import numpy as np

from squall.linalg.blas import as_matrix, copy, gemm
from squall.linalg.elimination import eliminate
from squall.linalg.jit import Floats, Integers, lean_kernel

_MOST_BALANCINGS = 60
_MOST_DOUBLINGS = 20
_MOST_SQUARINGS = 24


@lean_kernel
def balance(evaluated: Floats, entries: Integers, steady: Floats, scales: Floats, matrix: Floats) -> bool:
    """Fill the zero `matrix` with the Jacobian in balanced units, and say whether it is finite.

    A row of `entries` has a position in `evaluated`, a row and a column of `matrix`, and a variable or shock, the
    shocks numbered last. The rows of the zero `scales`, (3, variables + shocks), become the units of those, the
    weights of the equations, and scratch. Both are powers of two, from Sinkhorn's iteration, so that no tolerance
    depends on the units in which the model is written.
    """
    size = len(matrix)
    units, weights, sums = scales[0], scales[1], scales[2]
    for entry in range(len(entries)):
        if not abs(evaluated[entries[entry, 0]]) < np.inf:
            return False
    for owner in range(size):
        if not abs(steady[owner]) < np.inf:
            return False
        units[owner] = max(1.0, abs(steady[owner]))
    for _ in range(_MOST_BALANCINGS):
        for owner in range(len(sums)):
            weights[owner] = sums[owner] = 0.0
        for entry in range(len(entries)):
            if entries[entry, 3] < size:
                weights[entries[entry, 1]] += abs(evaluated[entries[entry, 0]]) * units[entries[entry, 3]]
        for row in range(size):
            weights[row] = 1.0 / weights[row] if weights[row] > 1e-300 else 1.0
        for entry in range(len(entries)):
            sums[entries[entry, 3]] += abs(evaluated[entries[entry, 0]]) * weights[entries[entry, 1]]
        largest = 0.0
        for owner in range(len(sums)):
            if owner < size:
                largest = max(largest, sums[owner] * units[owner])
            units[owner] = 1.0 / sums[owner] if sums[owner] > 1e-300 else 1.0
        if largest < 1.5:
            break
    for owner in range(len(units)):
        units[owner] = math.ldexp(1.0, math.frexp(units[owner])[1])
        weights[owner] = math.ldexp(1.0, math.frexp(weights[owner])[1])
    for entry in range(len(entries)):
        row = entries[entry, 1]
        matrix[row, entries[entry, 2]] = evaluated[entries[entry, 0]] * weights[row] * units[entries[entry, 3]]
        if not abs(matrix[row, entries[entry, 2]]) < np.inf:
            return False
    return True


@lean_kernel
def substitute_expectation(matrix: Floats, states: Integers, expectation: Floats, out: Floats) -> None:
    """Write the equations for x_t when E_t f_{t+1} = expectation s_t + news, ready for `eliminate`.

    After that `out`, past its first square, holds the effects on x_t of (s_{t-1}, e_t, news) and, if it is wider
    than `matrix`, of a term added to each equation.
    """
    size, width = matrix.shape
    leads = width - len(expectation)
    for row in range(size):
        source, target = matrix[row], out[row]
        for column in range(width):
            target[column] = source[column] if column < size else -source[column]
        added = target[width:]
        for column in range(len(added)):
            added[column] = -1.0 if column == row else 0.0
        for lead in range(len(expectation)):
            slope = source[leads + lead]
            if slope != 0.0:
                for state in range(len(states)):
                    target[states[state]] += slope * expectation[lead, state]


@lean_kernel
def double(rule: Floats, states: Integers, forward: Integers, leads: int, expectation: Floats, work: Floats) -> bool:
    """Correct in place the `expectation` that gave `rule`, and say whether the iteration converged.

    This is the structure-preserving doubling algorithm. From

        s_t = E s_{t-1} + Y news_{t+1},        news_t = X s_{t-1} + F news_{t+1},

    each step makes the same form over twice as many periods, and X tends to the solution with the smallest roots.
    work: (4, 2 (states + forward) ** 2).
    """
    count, ahead = len(states), len(forward)
    both = count + ahead
    form, product = as_matrix(work[0], both, both), as_matrix(work[1], both, both)  # [[E, Y], [X, F]]
    joined, middle = as_matrix(work[2], ahead, ahead + both), as_matrix(work[3], count, both)
    upper, lower, solved = form[:count], form[count:], joined[:, ahead:]
    for row in range(both):
        source = rule[states[row] if row < count else forward[row - count]]
        for column in range(both):
            form[row, column] = source[len(rule) + column if column < count else leads + column - count]
            if column < count <= row:
                form[row, column] -= expectation[row - count, column]
    for _ in range(_MOST_DOUBLINGS):
        # [P, Q] = (I - X Y)^-1 [X E, F]
        gemm(-1.0, lower[:, :count], upper[:, count:], 0.0, joined[:, :ahead])
        gemm(1.0, lower[:, :count], upper[:, :count], 0.0, solved[:, :count])
        copy(lower[:, count:], solved[:, count:])
        for row in range(ahead):
            joined[row, row] += 1.0
        if eliminate(joined) == 0.0:
            return False
        # [E, Y] <- [0, Y] + E ([E, 0] + Y [P, Q])   and   [X, F] <- [X, 0] + F [P, Q]
        copy(upper[:, :count], middle[:, :count])
        gemm(1.0, upper[:, count:], solved[:, :count], 1.0, middle[:, :count])
        gemm(1.0, upper[:, count:], solved[:, count:], 0.0, middle[:, count:])
        gemm(1.0, upper[:, :count], middle, 0.0, product[:count])
        gemm(1.0, lower[:, count:], solved, 0.0, product[count:])
        backward_norm = forward_norm = 1e-150
        for row in range(both):
            diagonal = product[row, :count] if row < count else product[row, count:]
            norm = 0.0
            for column in range(len(diagonal)):
                norm += abs(diagonal[column])
            backward_norm, forward_norm = backward_norm + norm * (row < count), forward_norm + norm * (row >= count)
        # Only the product of E and F matters, and equal sizes keep both from overflowing.
        factor = math.sqrt(forward_norm / backward_norm)
        for row in range(both):
            scale = factor if row < count else 1.0 / factor
            for column in range(both):
                new = product[row, column]
                form[row, column] = new * scale if (row < count) == (column < count) else form[row, column] + new
        if backward_norm * forward_norm < 1e-15:
            for row in range(ahead):
                for column in range(count):
                    expectation[row, column] += lower[row, column]
            return True
    return False


@lean_kernel
def mismatch(rule: Floats, forward: Integers, expectation: Floats) -> float:
    """How far the rule of the forward variables is from the expectation that gave it, relative to its size."""
    gap, total = 0.0, 1.0
    for row in range(len(forward)):
        for column in range(expectation.shape[1]):
            gap += abs(rule[forward[row], len(rule) + column] - expectation[row, column])
            total += abs(expectation[row, column])
    return gap / total


@lean_kernel
def roots_within(rule: Floats, rows: Integers, start: int, radius: float, work: Floats) -> bool:
    """True proves that the roots of the square block rule[rows, start:] lie within `radius`. False proves nothing.

    A power of norm below one is the proof. One that grows large has too much rounding error to be trusted.
    """
    size = len(rows)
    for row in range(size):
        for column in range(size):
            work[0, row * size + column] = rule[rows[row], start + column] / radius
    for step in range(_MOST_SQUARINGS):
        entries, norm = work[step % 2], 0.0
        for entry in range(size * size):
            norm += entries[entry] * entries[entry]
        if not 1.0 <= norm < 1e10:
            return norm < 1.0
        power = as_matrix(entries, size, size)
        gemm(1.0, power, power, 0.0, as_matrix(work[1 - step % 2], size, size))
    return False
