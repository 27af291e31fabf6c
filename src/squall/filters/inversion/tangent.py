"""The equations linearised at a history: a Kalman filter and smoother with no measurement noise.

Let J be the Jacobian of the observations by all standard normals. The histories that reproduce the data form a
surface, on which the posterior's density is that of the normals over det(J J')^(1/2): Graham and Storkey,
"Asymptotically exact inference in differentiable generative models". The filter's variances multiply to det(J J'), and
the smoother applies its inverse. Both are stable also where solving date by date would be explosive.

Let F be a date's Jacobian by its row of the history, and P the filtered covariance of the lagged states. The rows of F
are cleared of the observed ones above them, by Gram and Schmidt's method in the inner product of C = diag(P, I). The
cleared rows of the states then give the next P = F C F'.
"""

from typing import NamedTuple

import numpy as np

from squall.filters.inversion.equations import Equations
from squall.filters.inversion.gaps import dot
from squall.filters.inversion.recursion import no_history
from squall.linalg.blas import as_matrix, copy, gemm
from squall.linalg.jit import Booleans, Floats, kernel, small_entry, small_kernel


class Filtered(NamedTuple):
    """Each array is by row of a history."""

    cleared: Floats  # (observables + states, arguments)
    shares: Floats  # (observables, observables + states): how much of each cleared row was taken from the later ones
    precisions: Floats  # (observables,): of the cleared rows, and zero for a missing value
    covariances: Floats  # P


class Settled(NamedTuple):
    """A change of a history, and the multipliers of the gaps that it closes."""

    change: Floats
    multipliers: Floats


class VolumeSlopes(NamedTuple):
    """As `Equations.problem_slopes` takes them."""

    by_jacobians: Floats
    by_stretches: Floats


class Tangent:
    """`log_volume` is -log det(J J') / 2. Raises `FilterError` where no change of the shocks moves some observation."""

    def __init__(self, equations: Equations, history: Floats) -> None:
        self.equations, jacobians = equations, equations.jacobians(history)
        (dates, rows, _), seen, states = jacobians.shape, equations.observables, equations.states
        empty = np.zeros((dates, seen, rows)), np.zeros((dates, seen)), np.empty((dates, states, states))
        self.filtered = Filtered(jacobians, *empty)
        self.filtered.covariances[0] = np.eye(states)
        if not _filter(self.filtered, equations.terms.roots, equations.present, np.empty(jacobians.shape[1:])):
            raise no_history()
        self.log_volume = float(np.log(self.filtered.precisions[equations.present]).sum() / 2)

    def settle(self, slopes: Floats | None = None, gaps: Floats | None = None) -> Settled:
        """The change c that maximises slopes . c - |normals of c|^2 / 2, and closes the gaps to first order.

        Without gaps, that projects the slopes on the surface. Without slopes, it is the shortest way there.
        """
        dates, rows, width = self.filtered.cleared.shape
        change = np.zeros((dates, width)) if slopes is None else slopes.copy()
        multipliers = np.zeros((dates, rows)) if gaps is None else gaps.copy()
        smooth(self.filtered, slopes is not None, change, multipliers)
        return Settled(change, multipliers)

    def later_information(self) -> Floats:
        """That of each date's and all later data about its lagged states, (periods, states, states).

        With N as in `_unfilter`, the smoothed covariance is P - P N P, and so the information is (I - N P)^-1 N.
        """
        (cleared, _, precisions, covariances), seen = self.filtered, self.equations.observables
        later = np.zeros((len(cleared) + 1, *covariances.shape[1:]))
        for date in range(len(cleared) - 1, 0, -1):
            of_data, of_states = np.split(cleared[date, :, : self.equations.states], [seen])
            later[date] = of_data.T * precisions[date] @ of_data + of_states.T @ later[date + 1] @ of_states
        return np.linalg.solve(np.eye(later.shape[1]) - later[1:-1] @ covariances[1:], later[1:-1]).astype(float)

    def volume_slopes(self) -> VolumeSlopes:
        """Those of `log_volume`."""
        roots = self.equations.terms.roots
        slopes = VolumeSlopes(np.empty(self.filtered.cleared.shape), np.empty(roots.shape))
        _unfilter(self.filtered, roots, slopes)
        return slopes


@small_entry
def _filter(filtered: Filtered, roots: Floats, present: Booleans, spread: Floats) -> bool:
    """Clear the Jacobians, which come by the shocks, in place. Returns whether every observation has a variance."""
    (dates, seen, rows), states = filtered.shares.shape, filtered.covariances.shape[1]
    for date in range(dates):
        cleared, shares = filtered.cleared[date], filtered.shares[date]
        gemm(1.0, cleared[:, :states], filtered.covariances[date], 0.0, spread[:, :states])
        gemm(1.0, cleared[:, states:], roots[date], 0.0, spread[:, states:])
        copy(spread[:, states:], cleared[:, states:])
        for pivot in range(seen):
            if not present[date, pivot]:
                continue
            variance = dot(spread[pivot], cleared[pivot])
            if not 0.0 < variance < np.inf:
                return False
            filtered.precisions[date, pivot] = 1 / variance
            for row in range(pivot + 1, rows):
                shares[pivot, row] = dot(cleared[row], spread[pivot]) / variance
            # Only the observed rows are needed before all are cleared.
            for row in range(pivot + 1, rows):
                _subtract(shares[pivot, row], cleared[pivot], cleared[row])
                if row < seen:
                    _subtract(shares[pivot, row], spread[pivot], spread[row])
        gemm(-1.0, shares[:, seen:].T, spread[:seen], 1.0, spread[seen:])
        if date + 1 < dates:
            gemm(1.0, spread[seen:], cleared[seen:].T, 0.0, filtered.covariances[date + 1])
    return True


@kernel
def smooth(filtered: Filtered, has_slopes: bool, change: Floats, multipliers: Floats) -> None:
    """`Tangent.settle` in place. The `change` comes with the slopes, and the `multipliers` with the gaps."""
    dates, states = filtered.covariances.shape[:2]
    means = np.zeros((dates + 1, states))
    _forward(filtered, has_slopes, change, multipliers, means, np.empty(change.shape[1]))
    _backward(filtered, change, multipliers, means, np.zeros(states))


@small_kernel
def _forward(filtered: Filtered, has_slopes: bool, slopes: Floats, gaps: Floats, means: Floats, mean: Floats) -> None:
    """Fill the states' filtered `means`. The `gaps` become those of the cleared rows at the mean."""
    (dates, seen, rows), states = filtered.shares.shape, means.shape[1]
    for date in range(dates):
        own, cleared = gaps[date], filtered.cleared[date]
        for pivot in range(seen):
            _subtract(own[pivot], filtered.shares[date, pivot], own)
        used = mean if has_slopes else mean[:states]
        for column in range(len(used)):
            used[column] = means[date, column] if column < states else slopes[date, column]
        if has_slopes:
            _add_product(slopes[date, :states], filtered.covariances[date], mean[:states])
        for row in range(rows):
            own[row] += dot(used, cleared[row])
        for row in range(states):
            means[date + 1, row] = own[seen + row]


@small_kernel
def _backward(filtered: Filtered, change: Floats, multipliers: Floats, means: Floats, later: Floats) -> None:
    """`later` has the slopes by the next date's lagged states."""
    (dates, seen, _), states = filtered.shares.shape, len(later)
    for date in range(dates - 1, -1, -1):
        own, slopes = multipliers[date], change[date]
        for row in range(seen):
            own[row] *= -filtered.precisions[date, row]
        for row in range(states):
            own[seen + row] = later[row]
        _add_product(own, filtered.cleared[date], slopes)
        for row in range(states):
            later[row], slopes[row] = slopes[row], means[date, row]
        _add_product(later, filtered.covariances[date], slopes[:states])
        for pivot in range(seen - 1, -1, -1):
            own[pivot] -= dot(filtered.shares[date, pivot], own)


@kernel
def _unfilter(filtered: Filtered, roots: Floats, slopes: VolumeSlopes) -> None:
    """With N minus twice the slopes by the next P, and W = diag(precisions, N), those by C are -F' W F / 2."""
    (dates, rows, width), seen, states = filtered.cleared.shape, filtered.shares.shape[1], filtered.covariances.shape[1]
    weighted, information = np.empty((rows, width)), np.zeros((states, states))
    for date in range(dates - 1, -1, -1):
        cleared, by_jacobian = filtered.cleared[date], slopes.by_jacobians[date]
        for row in range(seen):
            for column in range(width):
                weighted[row, column] = -filtered.precisions[date, row] * cleared[row, column]
        gemm(-1.0, information, cleared[seen:], 0.0, weighted[seen:])
        gemm(-1.0, cleared[:, :states].T, weighted[:, :states], 0.0, information)
        gemm(1.0, cleared[:, states:].T, weighted[:, states:], 0.0, slopes.by_stretches[date])
        for pivot in range(seen - 1, -1, -1):
            later = filtered.shares[date, pivot : pivot + 1, pivot + 1 :]
            gemm(-1.0, later, weighted[pivot + 1 :], 1.0, weighted[pivot : pivot + 1])
        gemm(1.0, weighted[:, :states], filtered.covariances[date], 0.0, by_jacobian[:, :states])
        gemm(1.0, weighted[:, states:], roots[date].T, 0.0, by_jacobian[:, states:])


@small_kernel
def _add_product(vector: Floats, matrix: Floats, total: Floats) -> None:
    gemm(1.0, as_matrix(vector, 1, len(vector)), matrix, 1.0, as_matrix(total, 1, len(total)))


@small_kernel
def _subtract(share: float, vector: Floats, total: Floats) -> None:
    for place in range(len(vector)):
        total[place] -= share * vector[place]
