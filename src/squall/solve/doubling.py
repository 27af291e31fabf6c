"""Kernels of the first-order solution.

With s the states and f the variables that have a lead, the linearised model is

    current x_t + lagged s_{t-1} + shocks e_t + leads E_t f_{t+1} = 0,

stored as the one matrix [current, lagged, shocks, leads]. The unknown is the X of E_t f_{t+1} = X s_t.
"""

import math

import numpy as np

from squall.linalg.blas import gemm
from squall.linalg.elimination import eliminate
from squall.linalg.jit import Floats, Integers, kernel, lean_kernel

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
    return True


@lean_kernel
def reduce_model(matrix: Floats, states: Integers, expectation: Floats, out: Floats) -> float:
    """Solve for x_t when E_t f_{t+1} = expectation s_t + news, and return the smallest pivot.

    Past its first square, `out` becomes the effects on x_t of (s_{t-1}, e_t, news) and, if it is wider than
    `matrix`, of a term added to each equation.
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
    return eliminate(out)


@kernel
def double(rule: Floats, states: Integers, forward: Integers, leads: int, expectation: Floats) -> bool:
    """Correct in place the `expectation` that gave `rule`, and say whether the iteration converged.

    This is structure-preserving doubling (Chiang and others; for these models, Huber, Meyer-Gohde and Saecker). From

        s_t = E s_{t-1} + Y news_{t+1},        news_t = X s_{t-1} + F news_{t+1},

    each step makes the same form over twice as many periods. X tends to the solution that has the smallest roots.
    """
    size, count, ahead = len(rule), len(states), len(forward)
    upper, lower = np.empty((count, count + ahead)), np.empty((ahead, count + ahead))  # [E, Y] and [X, F]
    joined, middle = np.empty((ahead, 2 * ahead + count)), np.empty((count, count + ahead))
    new_upper, new_lower = np.empty((count, count + ahead)), np.empty((ahead, count + ahead))
    for column in range(count + ahead):
        source = size + column if column < count else leads + column - count
        for row in range(count):
            upper[row, column] = rule[states[row], source]
        for row in range(ahead):
            lower[row, column] = rule[forward[row], source] - (expectation[row, column] if column < count else 0.0)
    for _ in range(_MOST_DOUBLINGS):
        # [P, Q] = (I - X Y)^-1 [X E, F]
        gemm(-1.0, lower[:, :count], upper[:, count:], 0.0, joined[:, :ahead])
        gemm(1.0, lower[:, :count], upper[:, :count], 0.0, joined[:, ahead : ahead + count])
        for row in range(ahead):
            joined[row, row] += 1.0
            for column in range(ahead):
                joined[row, ahead + count + column] = lower[row, count + column]
        if eliminate(joined) == 0.0:
            return False
        # [E, Y] <- [0, Y] + E ([E, 0] + Y [P, Q])   and   [X, F] <- [X, 0] + F [P, Q]
        gemm(1.0, upper[:, count:], joined[:, ahead:], 0.0, middle)
        for row in range(count):
            for column in range(count):
                middle[row, column] += upper[row, column]
        gemm(1.0, upper[:, :count], middle, 0.0, new_upper)
        gemm(1.0, lower[:, count:], joined[:, ahead:], 0.0, new_lower)
        backward_norm = forward_norm = 1e-150
        for row in range(count):
            for column in range(count):
                backward_norm += abs(new_upper[row, column])
        for row in range(ahead):
            for column in range(ahead):
                forward_norm += abs(new_lower[row, count + column])
        # Only the product of E and F matters, and equal sizes keep both from overflowing.
        factor = math.sqrt(forward_norm / backward_norm)
        for row in range(count):
            for column in range(count):
                upper[row, column] = new_upper[row, column] * factor
            for column in range(ahead):
                upper[row, count + column] += new_upper[row, count + column]
        for row in range(ahead):
            for column in range(count):
                lower[row, column] += new_lower[row, column]
            for column in range(ahead):
                lower[row, count + column] = new_lower[row, count + column] / factor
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


@kernel
def roots_within(rule: Floats, rows: Integers, start: int, radius: float) -> bool:
    """True proves that the roots of the square block rule[rows, start:] lie within `radius`. False proves nothing."""
    size = len(rows)
    power, spare = np.empty((size, size)), np.empty((size, size))
    for row in range(size):
        for column in range(size):
            power[row, column] = rule[rows[row], start + column] / radius
    for _ in range(_MOST_SQUARINGS):
        norm = 0.0
        for row in range(size):
            for column in range(size):
                norm += power[row, column] * power[row, column]
        if not 1.0 <= norm < 1e10:
            return norm < 1.0
        gemm(1.0, power, power, 0.0, spare)
        power, spare = spare, power
    return False
