"""The Kalman likelihood of a model with many states, by Chandrasekhar's recursions.

While the linearisation, the scales and the missing series stay the same, the covariance's increment P_t - P_{t-1} =
Y' M Y keeps its rank. From the ergodic start that is the number of observables. With X = Y W' and the notation of
`update.py`,

    [F, C] += X_y' M X        M += (U X_y' M)' (U X_y' M), with the earlier U        Y <- X_s - (U X_y')' U C,

so a period costs the square of the number of states, and not the cube (Herbst, "Using the Chandrasekhar recursions for
likelihood evaluation of DSGE models").

The plain recursion forgets its rounding errors, and this one does not. So it starts only after some plain periods,
from the increment that they leave, and its result stands only if plain periods at its end give the same densities.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from squall.filters.kalman.recursions import Innovations, forward, kalman_filter, singular_covariance
from squall.filters.kalman.sample import Sample
from squall.filters.kalman.update import Update, weigh_observation, whitened_gain
from squall.linalg.blas import copy, gemm, upper_gemm
from squall.linalg.jit import Floats, small_entry

# Below these, the plain recursion is about as quick.
_FEWEST_STATES, _FEWEST_PERIODS, _STATES_PER_RANK = 48, 24, 3
_SETTLING, _CHECKED = 4, 3  # plain periods before and after
_ROUNDING = 5e-14  # an increment's eigenvalues below this, in predicted variances
_AGREEMENT = 1e-11
_PANEL = 48  # columns at a time, few enough that the product reads them in place


class _Increment(NamedTuple):
    """The recursion's state, and its scratch space."""

    covariance: Floats  # (states, states): the upper triangle of P
    rows: Floats  # (1 + rank, states): the mean above Y
    weights: Floats  # (rank, rank): M
    responses: Floats  # (1 + rank, outputs): the mean's above X
    weighted: Floats  # (rank, outputs): M X, and then M Y
    whitened: Floats  # (observables, rank)


def filter_without_history(sample: Sample, mean: Floats, covariance: Floats) -> Innovations:
    """`kalman_filter` for the log densities alone, by increments wherever that pays."""
    if len(mean) < _FEWEST_STATES:
        return kalman_filter(sample, mean, covariance, history=False)
    run, update = Innovations.at_start(sample, mean, covariance, history=False), Update.allocate(sample)
    settings = np.column_stack([sample.linearisation_of, sample.scales, np.isnan(sample.observations)])
    changes = np.flatnonzero((settings[1:] != settings[:-1]).any(axis=1)) + 1
    done = 0
    for first, stop in pairwise([0, *changes.tolist(), len(settings)]):
        wait = _SETTLING
        while stop - (first + wait) >= _FEWEST_PERIODS:
            _run_plainly(sample, run, update, slice(done, first + wait - 1))
            done, wait = _try_increments(sample, run, update, first + wait, stop), 4 * wait
            if done == stop:
                break
    _run_plainly(sample, run, update, slice(done, len(settings)))
    return run


def _run_plainly(sample: Sample, run: Innovations, update: Update, periods: slice) -> None:
    failed = forward(sample.during(periods), run._replace(log_densities=run.log_densities[periods]), update)
    if failed >= 0:
        raise singular_covariance(periods.start + failed)


def _try_increments(sample: Sample, run: Innovations, update: Update, first: int, stop: int) -> int:
    """Take the period before `first` plainly, and then those up to `stop` if that can be done. Returns the next one."""
    mean, covariance, checked = run.means[0], run.covariances[0], slice(stop - _CHECKED, stop)
    earlier = covariance.copy()
    _run_plainly(sample, run, update, slice(first - 1, first))
    increment = _factored(mean, covariance, earlier, update)
    if increment is None:
        return first
    before, compared = (mean.copy(), covariance.copy()), np.empty(_CHECKED)
    _advance(sample.observations[first : checked.start], increment, update, run.log_densities[first : checked.start])
    mean[:], covariance[:] = increment.rows[0], np.triu(increment.covariance) + np.triu(increment.covariance, 1).T
    _advance(sample.observations[checked], increment, update, compared)
    failed = forward(sample.during(checked), run._replace(log_densities=run.log_densities[checked]), update)
    agrees = failed < 0 and np.allclose(compared, run.log_densities[checked], _AGREEMENT / 100, _AGREEMENT)
    if agrees and np.isfinite(run.log_densities[first:stop]).all():
        return stop
    mean[:], covariance[:] = before
    return first


def _factored(mean: Floats, covariance: Floats, earlier: Floats, update: Update) -> _Increment | None:
    """The state after a plain period, or None if its increment's rank is too high to save any time."""
    observables, states = len(update.whitener), len(covariance)
    predicted = np.maximum(update.joint[observables:-1, 2 * observables :].diagonal(), earlier.diagonal())
    units = np.sqrt(np.where(predicted > 0, predicted, 1.0))
    change = (covariance - earlier) / units / units[:, None]
    if not np.isfinite(change).all():
        return None
    sizes, axes = np.linalg.eigh(change)
    kept = np.abs(sizes) > _ROUNDING
    rank, outputs = int(kept.sum()), observables + states
    if rank * _STATES_PER_RANK > states:
        return None
    rows = np.ascontiguousarray(np.vstack([mean, axes.T[kept] * units]))
    scratch = map(np.empty, [(1 + rank, outputs), (rank, outputs), (observables, rank)])
    return _Increment._make([covariance.copy(), rows, np.diag(sizes[kept]), *scratch])


@small_entry
def _advance(observations: Floats, increment: _Increment, update: Update, log_densities: Floats) -> None:
    """Go on from the prediction that `update` holds, under its folded linearisation."""
    covariance, rows, weights, responses, weighted, whitened = increment
    (observables, rank), states, outputs = whitened.shape, len(covariance), responses.shape[1]
    moments, observed = update.joint[:, observables : observables + outputs], responses[1:, :observables]
    for period in range(len(observations)):
        for first in range(0, outputs, _PANEL):
            gemm(1.0, rows, update.folded[:states, first:], 0.0, responses[:, first : first + _PANEL])
        for column in range(outputs):
            moments[-1, column] = update.folded[-1, column] + responses[0, column]
        gemm(1.0, weights, responses[1:], 0.0, weighted)
        gemm(1.0, observed.T, weighted, 1.0, moments[:observables])
        gemm(1.0, update.whitener, weighted[:, :observables].T, 0.0, whitened)
        gemm(1.0, whitened.T, whitened, 1.0, weights)

        log_densities[period] = weigh_observation(observations[period], outputs, update)
        copy(moments[-1:, observables:], rows[:1])
        copy(responses[1:, observables:], rows[1:])
        gemm(1.0, update.whitener, observed.T, 0.0, whitened)
        gemm(-1.0, whitened.T, whitened_gain(update, states), 1.0, rows[1:])
        gemm(1.0, weights, rows[1:], 0.0, weighted[:, :states])
        upper_gemm(1.0, rows[1:].T, weighted[:, :states], covariance, covariance)
        for row in range(1, 1 + rank):
            for column in range(states):
                if abs(rows[row, column]) < 1e-100:  # its square would slow some processors down
                    rows[row, column] = 0.0
