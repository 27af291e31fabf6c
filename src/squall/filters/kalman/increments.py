"""The Kalman filter of a model with many states, by Chandrasekhar's recursions.

While the linearisation, the scales and the missing series stay the same, the covariance's increment P_t - P_{t-1} =
Y' M Y keeps its rank. From the ergodic start that is the number of observables. With X = Y W' and the notation of
`update.py`,

    [F, C] += X_y' M X        M += (U X_y' M)' (U X_y' M), with the earlier U        Y <- X_s - (U X_y')' U C,

so a period costs the square of the number of states, and not the cube (Herbst, "Using the Chandrasekhar recursions for
likelihood evaluation of DSGE models").
"""

from typing import NamedTuple

import numpy as np

from squall.filters.kalman.recursions import Innovations, keep_period
from squall.filters.kalman.update import Update, mirror, weigh_observation, whitened_gain
from squall.linalg.blas import copy, gemm, upper_gemm
from squall.linalg.factors import orthonormal_basis
from squall.linalg.jit import Floats, small_entry
from squall.linalg.reference import by_reference

_ROUNDING = 5e-14  # an increment's eigenvalues below this, in predicted variances
_SPARE = 4  # directions probed beyond the highest rank that is accepted
_PANEL = 48  # columns at a time, few enough that the product reads them in place


class Increment(NamedTuple):
    """The recursion's state, and its scratch space."""

    rows: Floats  # (1 + rank, states): the mean above Y
    weights: Floats  # (rank, rank): M
    responses: Floats  # (1 + rank, outputs): the mean's above X
    weighted: Floats  # (rank, outputs): M X, and then M Y
    whitened: Floats  # (observables, rank)

    @classmethod
    def between(cls, earlier: Floats, later: Floats, update: Update, highest: int) -> "Increment | None":
        """That of the plain period which `update` holds, or None if its rank is above the `highest`."""
        observables, states = len(update.whitener), len(later)
        predicted = np.maximum(update.joint[observables:-1, 2 * observables :].diagonal(), earlier.diagonal())
        units = np.sqrt(np.where(predicted > 0, predicted, 1.0))
        change = (later - earlier) / units / units[:, None]
        if not np.isfinite(change).all():
            return None
        # Random directions, the same at every call, find the range far sooner than all the eigenvalues would.
        probes = np.random.default_rng(0).standard_normal((states, highest + _SPARE))
        basis = orthonormal_basis(change @ probes, probes.shape[1])
        sizes, axes = np.linalg.eigh(basis.T @ change @ basis)
        kept = np.abs(sizes) > _ROUNDING
        rank, outputs = int(kept.sum()), observables + states
        if rank > highest:
            return None
        rows = np.empty((1 + rank, states))
        rows[1:] = axes.T[kept] @ basis.T * units
        scratch = map(np.empty, [(1 + rank, outputs), (rank, outputs), (observables, rank)])
        return cls._make([rows, np.diag(sizes[kept]), *scratch])


@small_entry
def advance(observations: Floats, increment: Increment, held: Update, run: Innovations) -> None:
    """Fill `run` from its first moments, going on from the prediction that is `held`. A failure leaves NaN."""
    (rows, weights, responses, weighted, whitened), update, history = increment, by_reference(held), len(run.means) > 1
    (observables, rank), states, outputs = whitened.shape, rows.shape[1], responses.shape[1]
    moments, observed = update.joint[:, observables : observables + outputs], responses[1:, :observables]
    for period in range(len(observations)):
        now, after = period * history, (period + 1) * history
        copy(run.means[now], rows[:1])
        for first in range(0, outputs, _PANEL):
            gemm(1.0, rows, update.folded[:states, first:], 0.0, responses[:, first : first + _PANEL])
        for column in range(outputs):
            moments[-1, column] = update.folded[-1, column] + responses[0, column]
        gemm(1.0, weights, responses[1:], 0.0, weighted)
        gemm(1.0, observed.T, weighted, 1.0, moments[:observables])
        gemm(1.0, update.whitener, weighted[:, :observables].T, 0.0, whitened)
        gemm(1.0, whitened.T, whitened, 1.0, weights)

        run.log_densities[period] = weigh_observation(observations[period], outputs, update)
        copy(moments[-1:, observables:], run.means[after])
        copy(responses[1:, observables:], rows[1:])
        gemm(1.0, update.whitener, observed.T, 0.0, whitened)
        gemm(-1.0, whitened.T, whitened_gain(update, states), 1.0, rows[1:])
        gemm(1.0, weights, rows[1:], 0.0, weighted[:, :states])
        upper_gemm(1.0, rows[1:].T, weighted[:, :states], run.covariances[now], run.covariances[after])
        if history or period == len(observations) - 1:
            mirror(run.covariances[after])
            keep_period(update, run, now)
        for row in range(1, 1 + rank):
            for column in range(states):
                if abs(rows[row, column]) < 1e-100:  # its square would slow some processors down
                    rows[row, column] = 0.0
