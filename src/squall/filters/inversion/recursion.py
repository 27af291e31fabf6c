"""Solving a quadratic model for some of its shocks, date by date.

With z_t = (x_{t-1}, e_t), the observables and the states are (y_t, x_t) = f(z_t). At each date one shock for each
observation is solved from y_t by Newton's method. Every other shock is held at a given value less a multiple of one
lagged state. By the change of variables from the solved shocks to y_t, the density of the data and the held shocks is
that of all the shocks over the product of the |det dy_t / d solved|.
"""

from typing import NamedTuple

import numpy as np

from squall.errors import FilterError
from squall.filters.volatility.plan import Polynomials
from squall.linalg.blas import as_matrix, gemm
from squall.linalg.elimination import eliminate
from squall.linalg.jit import Floats, Integers, inner_kernel, kernel

MISSING = -1

_MOST_STEPS = 25
_SETTLED = 1e-6  # a step, in standard deviations. Newton's error is then about its square
_SAME = 1e-4


class Held(NamedTuple):
    """e_t[k] = values[t, k] - feedback[k] x_{t-1}[sources[k]], unless shock k is among `solved[t]`.

    A quadratic can have several roots. Which is found depends on the `guesses`.
    """

    values: Floats  # (periods, shocks)
    feedback: Floats  # (shocks,)
    sources: Integers  # (shocks,)
    solved: Integers  # (periods, observables): `MISSING` where the observation is
    guesses: Floats  # (periods, shocks)


class Inverted(NamedTuple):
    """A history that reproduces the data."""

    arguments: Floats  # (periods, states + shocks): the z_t
    jacobians: Floats  # (periods, observables + states, states + shocks): those of f at the z_t
    inverses: Floats  # (periods, observables, observables): of dy_t / d solved, with a one for a missing value
    log_jacobians: Floats  # (periods,): log |det dy_t / d solved|


class Root(NamedTuple):
    """The measurement equations near a history, which is enough to tell it from their other roots."""

    shocks: Floats  # (periods, shocks)
    solved: Integers
    impacts: Floats  # (periods, observables, shocks): the dy_t / de_t
    hessians: Floats  # (shocks, observables, shocks)
    deviations: Floats  # (shocks,)

    def is_found_from(self, guesses: Floats) -> bool:
        """Whether `invert` comes to this history from these guesses. A move is reversible only if it does."""
        return _returns(self, guesses - self.shocks)


def no_history(period: int | None = None) -> FilterError:
    return FilterError("no shocks reproduce the data", "Try other parameter values.", period=period)


def invert(
    rule: Polynomials, observations: Floats, start: Floats, held: Held, deviations: Floats
) -> tuple[Inverted, Root]:
    """The history from the states `start`. The rule's rows are the observables and then the states.

    Raises `FilterError` where Newton's method finds no root.
    """
    (periods, observables), (rows, width) = observations.shape, rule.linear.shape
    found = Inverted(*(np.empty((periods, *shape)) for shape in ([width], [rows, width], [observables] * 2, [])))
    hessians, states = np.ascontiguousarray(rule.hessians.transpose(1, 0, 2)), len(start)
    done = _forward(rule.constant, rule.linear, hessians, observations, start.copy(), held, deviations, found)
    if done < periods:
        raise no_history(done)
    near = (
        found.arguments[:, states:],
        found.jacobians[:, :observables, states:],
        hessians[states:, :observables, states:],
    )
    shocks, impacts, bends = map(np.ascontiguousarray, near)
    return found, Root(shocks, held.solved, impacts, bends, deviations)


@kernel
def _forward(
    constant: Floats,
    linear: Floats,
    hessians: Floats,
    observations: Floats,
    state: Floats,
    held: Held,
    deviations: Floats,
    found: Inverted,
) -> int:
    """Fill `found`, and return the number of periods that were solved. hessians: (arguments, rows, arguments)."""
    (periods, observables), (rows, width), states = observations.shape, linear.shape, len(state)
    flat, outputs = hessians.reshape(width, rows * width), np.empty(rows)
    system, steps = np.empty((observables, observables + 1)), np.empty(observables)
    doubled = np.empty((observables, 2 * observables))
    for period in range(periods):
        point, jacobian, solved = found.arguments[period], found.jacobians[period], held.solved[period]
        for column in range(states):
            point[column] = state[column]
        for shock in range(width - states):
            lagged = state[held.sources[shock]] if states else 0.0
            point[states + shock] = held.values[period, shock] - held.feedback[shock] * lagged
        for shock in solved:
            if shock != MISSING:
                point[states + shock] = held.guesses[period, shock]
        _evaluate(constant, linear, flat[:, : observables * width], point, jacobian, outputs)
        for row in range(observables):
            outputs[row], steps[row] = observations[period, row] - outputs[row], 0.0
        if not _newton(hessians[states:, :, states:], jacobian[:, states:], outputs, solved, deviations, system, steps):
            return period
        for slot in range(observables):
            if solved[slot] != MISSING:
                point[states + solved[slot]] += steps[slot]
        _evaluate(constant, linear, flat, point, jacobian, outputs)
        found.log_jacobians[period] = _invert_solving(jacobian[:, states:], solved, doubled, found.inverses[period])
        for row in range(states):
            state[row] = outputs[observables + row]
    return periods


@kernel
def _returns(near: Root, offsets: Floats) -> bool:
    observables = near.solved.shape[1]
    system, gaps, root = np.empty((observables, observables + 1)), np.zeros(observables), np.empty(observables)
    for period, solved in enumerate(near.solved):
        for slot, shock in enumerate(solved):
            root[slot] = 0.0 if shock == MISSING else offsets[period, shock]
        if not _newton(near.hessians, near.impacts[period], gaps, solved, near.deviations, system, root):
            return False
        for slot, shock in enumerate(solved):
            if abs(root[slot]) > _SAME * near.deviations[shock]:
                return False
    return True


@inner_kernel
def _evaluate(constant: Floats, linear: Floats, flat: Floats, point: Floats, jacobian: Floats, outputs: Floats) -> None:
    """The values and the Jacobian of as many rows as `flat` has Hessians."""
    width = len(point)
    gemm(1.0, as_matrix(point, 1, width), flat, 0.0, as_matrix(jacobian[0], 1, flat.shape[1]))
    for row in range(flat.shape[1] // width):
        total, slopes, own = constant[row], jacobian[row], linear[row]
        for column in range(width):
            total += (own[column] + 0.5 * slopes[column]) * point[column]
            slopes[column] += own[column]
        outputs[row] = total


@inner_kernel
def _invert_solving(impacts: Floats, solved: Integers, doubled: Floats, inverse: Floats) -> float:
    """Fill the `inverse` of the slopes by the solved shocks, and return the log of their determinant's modulus."""
    size = len(solved)
    for row in range(size):
        for slot in range(size):
            present = solved[row] != MISSING and solved[slot] != MISSING
            doubled[row, slot] = impacts[row, solved[slot]] if present else row == slot
            doubled[row, size + slot] = row == slot
    total = 0.0 if eliminate(doubled) else np.nan
    for row in range(size):
        total += np.log(abs(doubled[row, row]))
        for slot in range(size):
            inverse[row, slot] = doubled[row, size + slot]
    return total


@inner_kernel
def _newton(
    hessians: Floats, impacts: Floats, gaps: Floats, solved: Integers, deviations: Floats, system: Floats, root: Floats
) -> bool:
    """Whether `root` settles where impacts root + root' hessians root / 2 = gaps, over the solved shocks."""
    size = len(solved)
    for _ in range(_MOST_STEPS):
        for row in range(size):
            system[row, size] = 0.0 if solved[row] == MISSING else gaps[row]
            for slot in range(size):
                if solved[row] == MISSING or solved[slot] == MISSING:
                    system[row, slot] = row == slot
                    continue
                slope, curve = impacts[row, solved[slot]], 0.0
                for other in range(size):  # the root stays zero in a missing slot
                    curve += hessians[solved[slot], row, solved[other]] * root[other]
                system[row, slot] = slope + curve
                system[row, size] -= (slope + 0.5 * curve) * root[slot]
        if eliminate(system) == 0.0:
            return False
        largest = 0.0
        for slot in range(size):
            root[slot] += system[slot, size]
            largest += abs(system[slot, size]) / deviations[solved[slot]]
        if largest < _SETTLED:
            return True
    return False
