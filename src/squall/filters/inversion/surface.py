"""The surface of the histories that reproduce the data: the way onto it, and the density and the forces there."""

import math
from contextlib import suppress

import numpy as np

from squall.errors import FilterError
from squall.filters.inversion.equations import Equations
from squall.filters.inversion.gaps import Terms, dot, gaps_of
from squall.filters.inversion.recursion import no_history
from squall.filters.inversion.tangent import Filtered, Tangent, smooth
from squall.filters.problem import Problem
from squall.linalg.blas import copy, gemm
from squall.linalg.elimination import eliminate
from squall.linalg.jit import Floats, flag, inner_kernel, kernel

_MOST_STEPS = 14
_AT_REST = 1e-5  # the mean change of a state, over its largest value or one
_DIVERGING = 100.0  # a squared step, over the first
_SETTLED, _LANDED = 1e-4, 1e-6  # the length of a last step, in standard deviations


def project(equations: Equations, tangent: Tangent, history: Floats) -> Floats:
    """The history that reproduces the data, and differs from this one at right angles to the `tangent`.

    It is the chord method, quickened as in Walker and Ni, "Anderson acceleration for fixed-point iterations". Raises
    `FilterError` if that does not settle.
    """
    history = history.copy()
    if not _project(equations.terms, tangent.filtered, history, _SETTLED):
        raise no_history()
    return history


@kernel
def _project(terms: Terms, filtered: Filtered, history: Floats, settled: float) -> bool:
    """Each point is the mean of the earlier steps' ends, with the weights that would make their mean step shortest."""
    (dates, width), states = history.shape, len(terms.start_root)
    ends, steps = np.empty((_MOST_STEPS, dates * width)), np.zeros((_MOST_STEPS, dates, width))
    products, point = np.empty((_MOST_STEPS, _MOST_STEPS)), history.reshape(1, dates * width)
    for last in range(_MOST_STEPS):
        smooth(filtered, flag(False), steps[last], gaps_of(terms, history))
        at_rest = _are_at_rest(history[:, :states], steps[last, :, :states])
        for date in range(dates):
            for column in range(width):
                ends[last, date * width + column] = history[date, column] + steps[last, date, column]
            steps[last, date, : states if date else 0] = 0.0
        for other in range(last + 1):
            products[last, other] = products[other, last] = dot(steps[last].ravel(), steps[other].ravel())
        if not products[last, last] <= _DIVERGING * products[0, 0] + 1:
            return False
        if products[last, last] < settled**2 and at_rest:
            copy(ends[last : last + 1], point)
            return True
        gemm(1.0, _shortest_mean(products[: last + 1, : last + 1]), ends[: last + 1], 0.0, point)
    return False


@inner_kernel
def _are_at_rest(states: Floats, changes: Floats) -> bool:
    """A state that no observation depends on can explode, and leave the normals as they are."""
    for state in range(states.shape[1]):
        size, change = 1.0, 0.0
        for date in range(len(states)):
            size, change = max(size, abs(states[date, state])), change + abs(changes[date, state])
        if not change < _AT_REST * size * len(states):
            return False
    return True


@kernel
def _shortest_mean(products: Floats) -> Floats:
    """The weights, as a row, of the shortest mean of vectors with these inner products."""
    size, total = len(products), 0.0
    system, weights = np.empty((size, size + 1)), np.empty((1, size))
    for row in range(size):
        system[row, size] = weights[0, row] = 1 / math.sqrt(products[row, row] + 1e-100)
        for column in range(row + 1):
            system[row, column] = system[column, row] = products[row, column] * weights[0, row] * weights[0, column]
        system[row, row] = 1 + 1e-10
    eliminate(system)
    for row in range(size):
        weights[0, row] *= system[row, size]
        total += weights[0, row]
    for row in range(size):
        weights[0, row] /= total
    return weights


def land(equations: Equations, history: Floats) -> Floats:
    """A history near this one that reproduces the data, by Gauss and Newton's method. Raises like `project`."""
    for _ in range(2 * _MOST_STEPS):
        change = Tangent(equations, history).settle(gaps=equations.gaps(history)).change
        history = history + change
        if np.linalg.norm(equations.normals(change)) < _LANDED:
            return history
    raise no_history()


class Foothold:
    """A history on the surface. `log_density` is that of the data and the history, by the surface's area."""

    def __init__(self, equations: Equations, history: Floats) -> None:
        self.equations, self.history, self.tangent = equations, history, Tangent(equations, history)
        self._normals, self._volume = equations.normals(history), self.tangent.volume_slopes()
        self._slopes = equations.through_jacobians(self._volume.by_jacobians) - self._normals
        self.log_density = self.tangent.log_volume + equations.log_prior(history)

    @property
    def log_likelihood(self) -> float:
        """That of the model linearised at this history."""
        across = self._normals - self.equations.normals(self.tangent.settle(self._normals).change)
        squares = np.square(across).sum() + self.equations.present.sum() * math.log(2 * math.pi)
        return self.tangent.log_volume - 0.5 * float(squares)

    def polished(self) -> "Foothold":
        """After one more step of Newton's method, which leaves only rounding in the gaps."""
        with suppress(FilterError):
            change = self.tangent.settle(gaps=self.equations.gaps(self.history)).change
            return Foothold(self.equations, self.history + change)
        return self

    def follow(self, other: Equations, time: float) -> tuple[Floats, Floats]:
        """The shortest way to the `other` surface, to first order; and the force along this one, if that takes `time`.

        The force is the slope of the log density less half the squared speed of that way. RATTLE counts that speed as
        kinetic energy, which would draw the history to where the surfaces are far apart.
        """
        way, multipliers = self.tangent.settle(gaps=other.gaps(self.history))
        drawn = other.through_gaps(self.history + way, multipliers) / time**2
        return way, self.tangent.settle(self._slopes + drawn).change

    def problem_slopes(self, momentum: Floats) -> Problem:
        """Those of the log density less |momentum|^2 / 2, as the history follows the problem by the shortest way.

        The momentum is a covector of the surface. Its length changes where that is curved, as on a growing sphere.
        """
        equations, (by_jacobians, by_stretches) = self.equations, self._volume
        change, multipliers = self.tangent.settle(self._slopes, equations.bend(momentum))
        return equations.problem_slopes(self.history, multipliers, by_jacobians, change + self._normals, by_stretches)
