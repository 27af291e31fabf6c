"""One period's Kalman update under a linearisation, which every Gaussian filter shares.

Before the period, z = (states, shocks) has mean m = (a, 0) and covariance S = diag(P, Q). With the outputs split into
the observables y and the carried ones c,

    v = y - c_y - W_y m        F = W_y S W_y' + H_yy        C = W_y S W_c' + H_yc
    a <- c_c + W_c m + C' F^-1 v                            P <- W_c S W_c' + H_cc - C' F^-1 C

Everything is whitened by the lower triangular U with U F U' = I, whose rows are zero for missing observations.
Cholesky's elimination of F, applied to whole rows of [I, F, C], leaves [U, U F, U C]. So a row costs a few vector
instructions, and the observations update the mean one after another.

The update comes in two halves, since ranking and iterating predict the observables many times for each time that they
condition the states.
"""

import math
from typing import NamedTuple

import numpy as np

from squall.filters.kalman.sample import Sample
from squall.linalg.blas import copy, gemm, upper_gemm
from squall.linalg.jit import Floats, Integers, inlined, small_kernel
from squall.linalg.lanes import WIDTH, aligned, load, store

# A variance left after conditioning counts as zero below this share of what it was.
_SINGULAR = 1e-12


class Update(NamedTuple):
    """Scratch space, and results, of a Kalman update."""

    shock_covariance: Floats  # Q, which the caller sets
    factors: Floats  # (shocks,): scratch for that
    cross: Floats  # (inputs, at least outputs): Cov(z, outputs)
    whitener: Floats  # (observables, observables): U
    whitened: Floats  # (1, observables): U v
    whitened_cross: Floats  # (observables, inputs): scratch of the steps, for Cov(U v, z) and the like
    folded: Floats  # (states + outputs + 1, outputs): a linearisation without shocks
    folded_for: Integers  # (1,): its period, or -1
    # Both have a column for each observable, then one for each output, and are padded to whole vectors.
    joint: Floats  # (outputs + 1, columns): I beside the upper triangle of Var(outputs); then their mean
    eliminated: Floats  # (observables, columns): [U, U F, U C]

    @classmethod
    def allocate(cls, sample: Sample) -> "Update":
        (_, rows, outputs), observables = sample.linearisations.shape, sample.observations.shape[1]
        inputs, shocks = rows - outputs - 1, len(sample.shock_covariance)
        # One more cache line keeps a column's entries from competing for the same few places in the cache.
        columns = math.ceil((observables + outputs) / WIDTH) * WIDTH + 8
        memory = aligned(inputs + outputs + 1 + observables, columns)
        memory.fill(0.0)
        joint = memory[inputs : inputs + outputs + 1]
        joint.ravel()[: observables * columns : columns + 1] = 1.0
        return cls(
            shock_covariance=np.empty((shocks, shocks)),
            factors=np.empty(shocks),
            cross=memory[:inputs],
            whitener=np.empty((observables, observables)),
            whitened=np.empty((1, observables)),
            whitened_cross=np.empty((observables, inputs)),
            folded=np.zeros((rows - shocks, outputs)),
            folded_for=np.array([-1]),
            joint=joint,
            eliminated=memory[inputs + outputs + 1 :],
        )


@small_kernel
def scale_covariance(covariance: Floats, scales: Floats, out: Floats) -> None:
    """Q = D Sigma D."""
    for row in range(len(scales)):
        for column in range(len(scales)):
            out[row, column] = scales[row] * covariance[row, column] * scales[column]


@small_kernel
def fold_shocks(sample: Sample, period: int, update: Update) -> None:
    """Make `update.folded` the period's linearisation with its shocks, at their known scales, counted as noise.

    Predictions under it skip the shocks' products. It is made anew only where the linearisation or a scale changes.
    """
    last, which = update.folded_for[0], sample.linearisation_of[period]
    update.folded_for[0], same = period, last >= 0 and sample.linearisation_of[last] == which
    for shock in range(sample.scales.shape[1] * same):
        same &= sample.scales[period, shock] == sample.scales[last, shock]
    if same:
        return
    linearisation, inputs, folded = sample.linearisations[which], len(update.cross), update.folded
    states = inputs - len(update.factors)
    impact, cross = linearisation[states:inputs], update.cross[states:, : folded.shape[1]]
    copy(linearisation[:states], folded[:states])
    copy(linearisation[-1:], folded[-1:])
    scale_covariance(sample.shock_covariance, sample.scales[period], update.shock_covariance)
    gemm(1.0, update.shock_covariance, impact, 0.0, cross)
    upper_gemm(1.0, impact.T, cross, linearisation[inputs:], folded[states:-1])


@small_kernel
def predict_outputs(
    linearisation: Floats, width: int, mean: Floats, covariance: Floats, observation: Floats, update: Update
) -> float:
    """Find the moments of the first `width` outputs, and return the log density of the observation.

    `mean` (1, carried) and `covariance` (carried, carried) start with the states. The result is NaN if the
    observables' covariance is singular.
    """
    inputs, observables = len(linearisation) - linearisation.shape[1] - 1, len(observation)
    states = len(update.cross) - len(update.factors)
    slopes, cross = linearisation[:inputs, :width], update.cross[:inputs, :width]
    moments = update.joint[:, observables : observables + width]
    upper_gemm(1.0, mean[:, :states], slopes[:states], linearisation[-1:], moments[-1:])
    gemm(1.0, covariance[:states, :states], slopes[:states], 0.0, cross[:states])
    if inputs > states:
        gemm(1.0, update.shock_covariance, slopes[states:], 0.0, cross[states:])
    upper_gemm(1.0, slopes.T, cross, linearisation[inputs:], moments[:width])
    return weigh_observation(observation, width, update)


@small_kernel
def weigh_observation(observation: Floats, width: int, update: Update) -> float:
    """The rest of `predict_outputs`: whiten the observables' rows of `update.joint`, and update its mean."""
    joint, out, observables, mean = update.joint, update.eliminated, len(observation), len(update.joint) - 1
    deviance, determinant = 0.0, 1.0
    for row in range(observables):
        own, factor, surprise = observables + row, 0.0, 0.0
        if not math.isnan(observation[row]):
            pivot = joint[row, own]
            for earlier in range(row):
                pivot -= out[earlier, own] * out[earlier, own]
            if not pivot > _SINGULAR * abs(joint[row, own]):
                return np.nan
            factor = math.sqrt(pivot) * (1.0 / pivot)
            surprise = (observation[row] - joint[mean, own]) * factor
            determinant *= 2 * math.pi * pivot
            if not 1e-150 < determinant < 1e150:
                deviance, determinant = deviance + math.log(determinant), 1.0
        for first in range(0, observables + width, WIDTH):
            total = load(joint, (row, first))
            for earlier in range(row):
                total -= out[earlier, own] * load(out, (earlier, first))
            total *= factor
            store(out, (row, first), total)
            store(joint, (mean, first), load(joint, (mean, first)) + surprise * total)
        update.whitened[0, row] = surprise
        deviance += surprise * surprise
    copy(out[:, :observables], update.whitener)
    return -0.5 * (deviance + math.log(determinant)) if deviance < np.inf else np.nan


@inlined
def whitened_gain(update: Update, carried: int) -> Floats:
    """U C, after `predict_outputs` on all outputs."""
    first = 2 * len(update.whitener)
    return update.eliminated[:, first : first + carried]


@small_kernel
def condition(update: Update, mean: Floats, covariance: Floats) -> None:
    """After `predict_outputs` on all outputs, write the moments of the carried ones given the observation."""
    observables, gain = len(update.whitener), whitened_gain(update, len(covariance))
    moments = update.joint[observables:, 2 * observables :]
    copy(moments[-1:], mean)
    upper_gemm(-1.0, gain.T, gain, moments, covariance)
    # The update does not damp an asymmetry, so rounding would otherwise grow with the model's largest root.
    mirror(covariance)


@inlined
def mirror(covariance: Floats) -> None:
    """Copy the upper triangle to the lower."""
    for row in range(len(covariance)):
        for column in range(row):
            covariance[row, column] = covariance[column, row]
