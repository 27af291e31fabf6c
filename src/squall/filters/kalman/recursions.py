"""The Kalman filter, and the backward step that its smoother and its gradient share.

Forward. Before period t, z_t has mean m = (a, 0) and covariance S = diag(P, Q_t). Then

    v = y_t - c_y - W_y m        F = W_y S W_y' + H_yy        C = W_y S W_s' + H_ys
    a <- c_s + W_s m + C' F^-1 v                              P <- W_s S W_s' + H_ss - C' F^-1 C

Everything is kept whitened by the triangular U with U F U' = I, whose rows are zero for missing observations.

Backward. The log likelihood of periods t and later has a score g and an information G in the prior mean of z_t. With
r and N those of the next period's states, Z = U W_y and L = W_s - (U C)' Z,

    g = Z' U v + L' r        G = Z' Z + L' N L,

and the states' blocks of g and G are the r and N of the period before. No state covariance is inverted.
"""

import math
from typing import NamedTuple

import numpy as np

from squall.errors import FilterError
from squall.filters.kalman.sample import Sample
from squall.linalg.blas import copy, gemm
from squall.linalg.dense import whiten
from squall.linalg.jit import Floats, inner_kernel, lean_kernel


class Innovations(NamedTuple):
    """What the forward pass leaves behind. A pass that keeps no history has one row in place of `periods`."""

    log_densities: Floats  # (periods,), always in full
    means: Floats  # (periods + 1, 1, states): a, before each period
    covariances: Floats  # (periods + 1, states, states): P
    whiteners: Floats  # (periods, observables, observables): U
    whitened: Floats  # (periods, 1, observables): U v
    gains: Floats  # (periods, observables, states): U C


class Prediction(NamedTuple):
    """Scratch space of the forward pass. The outputs are the observables and then the states."""

    shock_covariance: Floats  # Q_t
    cross: Floats  # (inputs, outputs): S W'
    covariance: Floats  # (outputs, outputs): W S W' + H
    mean: Floats  # (1, outputs): c + W m

    @classmethod
    def allocate(cls, sample: Sample, states: int) -> "Prediction":
        shocks, outputs = len(sample.shock_covariance), sample.observations.shape[1] + states
        return cls(*map(np.empty, [(shocks, shocks), (states + shocks, outputs), (outputs, outputs), (1, outputs)]))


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


def kalman_filter(sample: Sample, mean: Floats, covariance: Floats, *, history: bool = True) -> Innovations:
    """Filter from states with this mean and covariance. Raises `FilterError` where F is singular."""
    (periods, observables), states = sample.observations.shape, len(mean)
    kept = periods if history else 1
    shapes = [(periods,), (kept + history, 1, states), (kept + history, states, states)]
    shapes += [(kept, observables, observables), (kept, 1, observables), (kept, observables, states)]
    run = Innovations(*map(np.empty, shapes))
    run.means[0, 0], run.covariances[0] = mean, covariance
    failed = forward(sample, run, Prediction.allocate(sample, states))
    if failed >= 0:
        raise singular_covariance(failed)
    return run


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
    scales = sample.scales[period]
    for row in range(len(scales)):
        for column in range(len(scales)):
            out[row, column] = scales[row] * sample.shock_covariance[row, column] * scales[column]


@lean_kernel
def forward(sample: Sample, run: Innovations, predicted: Prediction) -> int:
    """Fill `run` from its first mean and covariance. Returns the period that failed, or -1."""
    observables, states, inputs = sample.observations.shape[1], run.means.shape[2], len(predicted.cross)
    stride = len(run.means) > 1
    for period in range(len(sample.observations)):
        now, after = period * stride, (period + 1) * stride
        form, observation = sample.linearisations[sample.linearisation_of[period]], sample.observations[period]
        loadings, joint = form[:inputs], predicted.covariance

        scaled_covariance(sample, period, predicted.shock_covariance)
        gemm(1.0, run.covariances[now], loadings[:states], 0.0, predicted.cross[:states])
        gemm(1.0, predicted.shock_covariance, loadings[states:], 0.0, predicted.cross[states:])
        copy(form[inputs:-1], joint)
        gemm(1.0, loadings.T, predicted.cross, 1.0, joint)
        copy(form[-1:], predicted.mean)
        gemm(1.0, run.means[now], loadings[:states], 1.0, predicted.mean)

        whitener, whitened, gain = run.whiteners[now], run.whitened[now], run.gains[now]
        deviance = whiten(joint, observation, whitener, whitened[0])
        for row in range(observables):
            total = 0.0
            for column in range(row + 1):
                if not math.isnan(observation[column]):
                    total += whitener[row, column] * (observation[column] - predicted.mean[0, column])
            whitened[0, row] = total
            deviance += total * total
        if not deviance < np.inf:
            return period
        run.log_densities[period] = -0.5 * deviance

        mean, covariance = run.means[after], run.covariances[after]
        gemm(1.0, whitener, joint[:observables, observables:], 0.0, gain)
        copy(predicted.mean[:, observables:], mean)
        gemm(1.0, whitened, gain, 1.0, mean)
        copy(joint[observables:, observables:], covariance)
        gemm(-1.0, gain.T, gain, 1.0, covariance)
        # The update does not damp an asymmetry, so rounding would otherwise grow with the model's largest root.
        for row in range(states):
            for column in range(row):
                covariance[row, column] = covariance[column, row]
    return -1


@inner_kernel
def step_back(loadings: Floats, run: Innovations, period: int, state: Backward) -> None:
    """Turn the g and G of the next period into those of this one. `loadings` is W, (outputs, inputs)."""
    gain = run.gains[period]
    observables, states = gain.shape
    observed, onward = state.responses[:observables], state.responses[observables:]
    gemm(1.0, run.whiteners[period], loadings[:observables], 0.0, observed)
    copy(loadings[observables:], onward)
    gemm(-1.0, gain.T, observed, 1.0, onward)
    copy(observed, state.weighted[:observables])
    gemm(1.0, state.information[:states, :states], onward, 0.0, state.weighted[observables:])
    copy(run.whitened[period], state.surprises[:, :observables])
    copy(state.score[:, :states], state.surprises[:, observables:])
    gemm(1.0, state.surprises, state.responses, 0.0, state.score)
    gemm(1.0, state.responses.T, state.weighted, 0.0, state.information)


def loadings_of(sample: Sample) -> Floats:
    """The W of each distinct period, (distinct, outputs, inputs)."""
    inputs = sample.linearisations.shape[1] - sample.linearisations.shape[2] - 1
    return np.ascontiguousarray(sample.linearisations[:, :inputs].transpose(0, 2, 1))
