"""The Kalman likelihood of a conditionally linear model along one path of its nonlinear states, with its gradient.

The filter's backward pass gives the slopes by the matrices' entries, and the derivatives of their formulas carry those
on to the path and the parameters. A path is (nonlinear states, periods + 1). Its first column sets the distribution
from which the linear states start.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from squall.errors import SolutionError
from squall.filters.kalman.recursions import singular_covariance
from squall.filters.rao_blackwell.path_kernels import PathRun, Pattern, backward, forward
from squall.linalg.jit import Floats
from squall.model.conditional.expressions import is_zero
from squall.model.conditional.model import ConditionalModel
from squall.model.conditional.slopes import Differentiable
from squall.solve.moments import ergodic_covariance


class AlongPath(NamedTuple):
    """`slopes()` gives those of the log likelihood by the model's values and by the path."""

    log_likelihood: float
    slopes: Callable[[], tuple[Floats, Floats]]


class PathKalman:
    """A model's matrices as the kernels read them. At an impossible path it raises `SolutionError` or `FilterError`."""

    def __init__(self, model: ConditionalModel) -> None:
        matrices, states = model.matrices, len(model.states)
        impact = [model.rows[name][states:-1] for name in model.states]
        cells = [
            [(row, column, item) for row, items in enumerate(matrix) for column, item in enumerate(items)]
            for matrix in (matrices.transition, impact, *([row] for row in matrices.design))
        ]
        cells = [[cell for cell in group if not is_zero(cell[2])] for group in cells]
        places = np.array([cell[:2] for group in cells for cell in group], dtype=np.int64).reshape(-1, 2)
        edges = np.cumsum([len(group) for group in cells], dtype=np.int64)
        self._pattern = Pattern(places[:, 0].copy(), places[:, 1].copy(), edges)
        entries = [cell[2] for group in cells for cell in group]
        entries += [*matrices.intercept, *matrices.offset, *matrices.noise_variances]

        # After those come the means and the variances of `start`, and the other states' rows of the matrices.
        listed = np.array([model.states.index(name) for name in matrices.start], dtype=np.int64)
        rest = np.setdiff1d(np.arange(states), listed)
        self._given = slice(len(entries), len(entries) + 2 * len(listed))
        entries += [pair[side] for side in (0, 1) for pair in matrices.start.values()]
        for row in rest:
            entries += [*(matrices.transition[row][column] for column in rest), *impact[row], matrices.intercept[row]]
        self._states, self._block = states, (len(rest), len(rest) + len(model.shocks) + 1)
        # Their places in the flattened moments, which are the covariance above the mean.
        self._listed = np.concatenate([states**2 + listed, (states + 1) * listed])
        self._rest = states * np.append(rest, states)[:, None] + rest
        self._entries = Differentiable(entries, list(model.values), [law.name for law in model.nonlinear])

    def __call__(self, values: Floats, path: Floats, observations: Floats, presample: int = 0) -> AlongPath:
        """The log likelihood of the `observations` after the `presample`."""
        entries, run = (
            np.ascontiguousarray(self._entries(values, path)),
            PathRun.empty(len(observations), observations.shape[1], self._states),
        )
        start, given = run.moments[0].reshape(-1), entries[self._given, 0]
        if not all(variance >= 0 for variance in given[len(given) // 2 :].tolist()):
            raise SolutionError("a variance in the model's `start` is negative", "Keep it at 0 or above.")
        start[self._listed] = given
        start[self._rest], through_start = _stationary(entries[self._given.stop :, 0].reshape(self._block))
        if (failed := forward(self._pattern, entries, observations, run)) >= 0:
            raise singular_covariance(failed)

        def slopes() -> tuple[Floats, Floats]:
            total, by_start = np.zeros(entries.shape), np.zeros(run.moments.shape[1:])
            for periods, sign in ((len(observations), 1.0), (presample, -1.0)):
                if periods:
                    space = np.zeros((4, *by_start.shape))
                    backward(self._pattern, entries, observations[:periods], run, sign, space, total)
                    by_start[:-1] += 0.5 * sign * (space[0, -1, :, None] * space[0, -1] - space[0, :-1])
                    by_start[-1] += sign * space[0, -1]
            total[self._given, 0] = by_start.take(self._listed)
            total[self._given.stop :, 0] = through_start(by_start.take(self._rest)).ravel()
            return self._entries.pull_back(values, path, total)

        return AlongPath(float(run.log_densities[presample:].sum()), slopes)


def _stationary(block: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
    """The ergodic covariance above the mean, under block = [transition, impact, intercept], and the way back."""
    count = len(block)
    transition, impact = block[:, :count], block[:, count:-1]
    covariance = ergodic_covariance(transition, impact @ impact.T)
    persisting = np.linalg.inv(np.eye(count) - transition)
    mean = persisting @ block[:, -1]

    def pull_back(slopes: Floats) -> Floats:
        twice, by_intercept = 2 * ergodic_covariance(transition.T, slopes[:-1]), (slopes[-1] @ persisting)[:, None]
        parts = twice @ transition @ covariance + by_intercept * mean, twice @ impact, by_intercept
        return np.concatenate(parts, axis=1)

    return np.concatenate([covariance, mean[None]]), pull_back
