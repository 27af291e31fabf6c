"""The forward pass over a whole sample: plainly, or by `increments` over those stretches where that pays.

The plain recursion forgets its rounding errors, and the increments do not. So they start only after some plain periods,
and their result stands only if plain periods at the end of the stretch give the same densities.
"""

from itertools import pairwise

import numpy as np

from squall.filters.kalman.increments import Increment, advance
from squall.filters.kalman.recursions import Innovations, forward, singular_covariance
from squall.filters.kalman.sample import Sample
from squall.filters.kalman.update import Update
from squall.linalg.jit import Floats

# Below these, the plain recursion is about as quick.
_FEWEST_STATES, _FEWEST_PERIODS, _STATES_PER_RANK = 80, 40, 3
_SETTLING, _CHECKED = 4, 3  # plain periods before and after
_AGREEMENT = 1e-11


def kalman_filter(sample: Sample, mean: Floats, covariance: Floats, *, history: bool = True) -> Innovations:
    """Filter from states with this mean and covariance. Raises `FilterError` where F is singular."""
    run, update = Innovations.at_start(sample, mean, covariance, history=history), Update.allocate(sample)
    done, wait = 0, _SETTLING
    for first, stop in _stretches(sample) if len(mean) >= _FEWEST_STATES else ():
        while done < stop and stop - (first + wait) >= _FEWEST_PERIODS:
            _run_plainly(sample, run, update, slice(done, first + wait - 1))
            done = _try_increments(sample, run, update, first + wait, stop)
            wait *= 1 if done == stop else 4
    _run_plainly(sample, run, update, slice(done, len(sample.observations)))
    return run


def _stretches(sample: Sample) -> list[tuple[int, int]]:
    """The ranges of periods with one linearisation, the same scales and the same missing series."""
    settings = np.column_stack([sample.linearisation_of, sample.scales, np.isnan(sample.observations)])
    changes = np.flatnonzero((settings[1:] != settings[:-1]).any(axis=1)) + 1
    return list(pairwise([0, *changes.tolist(), len(settings)]))


def _run_plainly(sample: Sample, run: Innovations, update: Update, periods: slice) -> None:
    if periods.stop - periods.start < len(sample.observations):
        sample, run = sample.during(periods), run.during(periods)
    if (failed := forward(sample, run, update)) >= 0:
        raise singular_covariance(periods.start + failed)


def _try_increments(sample: Sample, run: Innovations, update: Update, first: int, stop: int) -> int:
    """Take the period before `first` plainly, and then those up to `stop` if that can be done. Returns the next one."""
    quick, checked = slice(first, stop - _CHECKED), slice(stop - _CHECKED, stop)
    earlier = run.before(first - 1)[1].copy()
    _run_plainly(sample, run, update, slice(first - 1, first))
    mean, covariance = (moment.copy() for moment in run.before(first))
    increment = Increment.between(earlier, covariance, update, len(covariance) // _STATES_PER_RANK)
    if increment is None:
        return first
    advance(sample.observations[quick], increment, update, run.during(quick))
    compared = Innovations.at_start(sample.during(checked), *run.before(checked.start), history=False)
    advance(sample.observations[checked], increment, update, compared)
    if (
        forward(sample.during(checked), run.during(checked), update) < 0
        and np.isfinite(run.log_densities[quick]).all()
        and np.allclose(compared.log_densities, run.log_densities[checked], rtol=_AGREEMENT / 100, atol=_AGREEMENT)
    ):
        return stop
    run.before(first)[0][:], run.before(first)[1][:] = mean, covariance
    return first
