"""The Kalman filter, and the backward step that its smoother and its gradient share.

Forward, each period takes the update of `update.py`, whose notation this follows.

Backward. The log likelihood of periods t and later has a score g and an information G in the prior mean of z_t. With
r and N those of the next period's states, Z = U W_y and L = W_s - (U C)' Z,

    g = Z' U v + L' r        G = Z' Z + L' N L,

and the states' blocks of g and G are the r and N of the period before. No state covariance is inverted.
"""

from typing import NamedTuple

import numpy as np

from squall.errors import FilterError
from squall.filters.kalman.sample import Sample
from squall.filters.kalman.update import (
    Update,
    condition,
    fold_shocks,
    predict_outputs,
    scale_covariance,
    whitened_gain,
)
from squall.linalg.blas import copy, gemm
from squall.linalg.jit import Floats, inlined, inner_kernel, small_entry
from squall.linalg.reference import by_reference


class Innovations(NamedTuple):
    """What the forward pass leaves behind. A pass that keeps no history has one row in place of `periods`."""

    log_densities: Floats  # (periods,), always in full
    means: Floats  # (periods + 1, 1, states): a, before each period
    covariances: Floats  # (periods + 1, states, states): P
    whiteners: Floats  # (periods, observables, observables): U
    whitened: Floats  # (periods, 1, observables): U v
    gains: Floats  # (periods, observables, states): U C

    @classmethod
    def at_start(cls, sample: Sample, mean: Floats, covariance: Floats, *, history: bool) -> "Innovations":
        (periods, observables), states = sample.observations.shape, len(covariance)
        kept = periods if history else 1
        shapes = [(periods,), (kept + history, 1, states), (kept + history, states, states)]
        shapes += [(kept, observables, observables), (kept, 1, observables), (kept, observables, states)]
        run = cls(*map(np.empty, shapes))
        run.means[0, 0], run.covariances[0] = mean, covariance
        return run

    def before(self, period: int) -> tuple[Floats, Floats]:
        """The states' mean and covariance. Without a history, that must be the next period to filter."""
        row = period * (len(self.means) > 1)
        return self.means[row], self.covariances[row]

    def during(self, periods: slice) -> "Innovations":
        """A view, for a pass over some of the periods."""
        if len(self.means) == 1:
            return self._replace(log_densities=self.log_densities[periods])
        longer = slice(periods.start, periods.stop + 1)
        return Innovations(*(part[periods if len(part) == len(self.gains) else longer] for part in self))


class Backward(NamedTuple):
    """The state of a backward pass. It starts from zeros after the last period."""

    score: Floats  # (1, inputs): g
    information: Floats  # (inputs, inputs): G
    responses: Floats  # (outputs, inputs): Z above L
    weighted: Floats  # (outputs, inputs): Z above N L
    surprises: Floats  # (1, outputs): U v, then r

    @classmethod
    def after_sample(cls, sample: Sample) -> "Backward":
        rows, outputs = sample.linearisations.shape[1:]
        inputs = rows - outputs - 1
        shapes = [(1, inputs), (inputs, inputs), (outputs, inputs), (outputs, inputs), (1, outputs)]
        return cls(*map(np.zeros, shapes))


def singular_covariance(period: int) -> FilterError:
    """The error of any filter whose F cannot be inverted."""
    return FilterError(
        "the covariance of the observables is singular, or the states have exploded",
        "Add measurement errors or shocks, or observe fewer series. `squall check` names those involved.",
        period=period,
    )


@inner_kernel
def scaled_covariance(sample: Sample, period: int, out: Floats) -> None:
    """Q_t = D_t Sigma D_t."""
    scale_covariance(sample.shock_covariance, sample.scales[period], out)


@small_entry
def forward(sample: Sample, run: Innovations, scratch: Update) -> int:
    """Fill `run` from its first mean and covariance. Returns the period that failed, or -1."""
    update = by_reference(scratch)
    history, outputs, update.folded_for[0] = len(run.means) > 1, update.folded.shape[1], -1
    for period in range(len(sample.observations)):
        now, after, observation = period * history, (period + 1) * history, sample.observations[period]
        fold_shocks(sample, period, update)
        run.log_densities[period] = predict_outputs(
            update.folded, outputs, run.means[now], run.covariances[now], observation, update
        )
        if not run.log_densities[period] < np.inf:
            return period
        condition(update, run.means[after], run.covariances[after])
        if history:
            keep_period(update, run, now)
    return -1


@inlined
def keep_period(update: Update, run: Innovations, row: int) -> None:
    copy(update.whitener, run.whiteners[row])
    copy(update.whitened, run.whitened[row])
    copy(whitened_gain(update, run.gains.shape[2]), run.gains[row])


@inner_kernel
def step_back(loadings: Floats, run: Innovations, period: int, state: Backward) -> None:
    """Turn the g and G of the next period into those of this one. `loadings` is W, (outputs, inputs)."""
    find_responses(loadings, run, period, state)
    gemm(1.0, state.responses.T, state.weighted, 0.0, state.information)
    step_score_back(run, period, state)


@inlined
def find_responses(loadings: Floats, run: Innovations, period: int, state: Backward) -> None:
    """The two factors of this period's G, from the N of the next."""
    gain = run.gains[period]
    observables, states = gain.shape
    observed, onward = state.responses[:observables], state.responses[observables:]
    gemm(1.0, run.whiteners[period], loadings[:observables], 0.0, observed)
    copy(loadings[observables:], onward)
    gemm(-1.0, gain.T, observed, 1.0, onward)
    copy(observed, state.weighted[:observables])
    gemm(1.0, state.information[:states, :states], onward, 0.0, state.weighted[observables:])


@inlined
def step_score_back(run: Innovations, period: int, state: Backward) -> None:
    """The same for g alone, under the Z and L that `state` holds."""
    observables, states = run.gains.shape[1:]
    copy(run.whitened[period], state.surprises[:, :observables])
    copy(state.score[:, :states], state.surprises[:, observables:])
    gemm(1.0, state.surprises, state.responses, 0.0, state.score)


def loadings_of(sample: Sample) -> Floats:
    """The W of each distinct period, (distinct, outputs, inputs)."""
    inputs = sample.linearisations.shape[1] - sample.linearisations.shape[2] - 1
    return np.ascontiguousarray(sample.linearisations[:, :inputs].transpose(0, 2, 1))
