"""The gradient of the Kalman log likelihood by every array of the model, from one backward pass.

In the notation of `recursions`, let J = [[U, 0], [-(U C)' U, I]], which maps the outputs' errors to the whitened
innovation and the states' error. The score and the information in the outputs' mean are

    p = J' (U v, r)        M = J' diag(I, N) J,

and a Gaussian density's derivative by a covariance is half of (score score' - information). So each period adds

    dl/dc = p              dl/dy_t = -p_y         dl/dW = p m' + (p g' - M W) S
    dl/dH = (p p' - M) / 2                        dl/dQ_t = the shocks' block of (g g' - G) / 2,

and what is left at the start gives dl/da = r and dl/dP = (r r' - N) / 2. The block of G between the states and the
shocks is in none of these, and is not formed.
"""

from typing import NamedTuple

import numpy as np

from squall.filters.kalman.recursions import (
    Backward,
    Innovations,
    find_responses,
    loadings_of,
    scaled_covariance,
    step_score_back,
)
from squall.filters.kalman.sample import Sample
from squall.filters.kalman.update import mirror
from squall.linalg.blas import copy, gemm, upper_gemm
from squall.linalg.jit import Floats, Integers, inlined, inner_kernel, lean_kernel


class SampleGradient(NamedTuple):
    """Derivatives of a log likelihood. Those by a covariance treat its entries as free, and are symmetric."""

    loadings: Floats  # (distinct periods, outputs, inputs)
    noise_covariance: Floats  # (distinct periods, outputs, outputs): only the block that `kalman_gradient` names
    intercept: Floats  # (distinct periods, outputs)
    observations: Floats  # (periods, observables)
    scales: Floats  # (periods, shocks)
    shock_covariance: Floats
    start_mean: Floats
    start_covariance: Floats


class _Scratch(NamedTuple):
    output_score: Floats  # (1, outputs): p
    residual: Floats  # (outputs, inputs): M W, and then M W - p g'
    shock_covariance: Floats  # Q_t
    errors: Floats  # (outputs, outputs): J
    weighted_errors: Floats  # diag(I, N) J
    zeros: Floats  # (inputs, inputs)
    variances: Floats  # (shocks,): the diagonal of Q_t
    correlated: bool  # whether Q_t has more


def kalman_gradient(sample: Sample, run: Innovations, presample: int = 0, mixed: int = 0) -> SampleGradient:
    """The gradient of the log densities after the first `presample`: that of all, less that of the presample's.

    Slopes by the noise are left at zero where there is none. They are those of the observables' block, but for the
    last `mixed` linearisations, in which a diffuse start has passed that noise on to the states.
    """
    loadings, states, shocks = loadings_of(sample), run.means.shape[2], len(sample.shock_covariance)
    distinct, outputs, inputs = loadings.shape
    shapes = [loadings.shape, (distinct, outputs, outputs), (distinct, outputs), sample.observations.shape]
    total = SampleGradient(*map(np.zeros, [*shapes, sample.scales.shape, (shocks, shocks), states, (states, states)]))
    shapes = [(1, outputs), (outputs, inputs), (shocks, shocks), *[(outputs, outputs)] * 2, (inputs, inputs), (shocks,)]
    correlated = np.count_nonzero(sample.shock_covariance) > np.count_nonzero(sample.shock_covariance.diagonal())
    scratch = _Scratch._make([*map(np.zeros, shapes), bool(correlated)])
    widths = np.full(distinct, outputs - states)
    widths[distinct - mixed :] = outputs
    widths *= sample.linearisations[:, inputs:-1].any(axis=(1, 2))
    for periods, sign in ((len(sample.observations), 1.0), (presample, -1.0)):
        if periods:
            state = Backward.after_sample(sample)
            _backward(sample, (loadings, widths), run, (periods, sign), state, scratch, total)
            score = state.score[0, :states]
            total.start_mean[:] += sign * score
            total.start_covariance[:] += 0.5 * sign * (score[:, None] * score - state.information[:states, :states])
    return total


@lean_kernel
def _backward(
    sample: Sample,
    forms: tuple[Floats, Integers],
    run: Innovations,
    term: tuple[int, float],
    state: Backward,
    scratch: _Scratch,
    total: SampleGradient,
) -> None:
    """Add to `total` the gradient of the first periods' log likelihood. `term` has their number, and a sign."""
    (loadings, widths), (periods, sign) = forms, term
    observables, states = run.gains.shape[1:]
    score, residual = scratch.output_score, scratch.residual
    for period in range(periods - 1, -1, -1):
        form = sample.linearisation_of[period]
        width = widths[form]
        by_noise = total.noise_covariance[form, :width, :width]
        if width:
            _output_information(run, period, state, scratch, width)
            gemm(-0.5 * sign, scratch.errors[:, :width].T, scratch.weighted_errors[:, :width], 1.0, by_noise)
        find_responses(loadings[form], run, period, state)
        _diagonal_block(state, slice(0, states), scratch.zeros)
        _diagonal_block(state, slice(states, len(state.information)), scratch.zeros)
        step_score_back(run, period, state)

        # p = J' surprises and M W = J' weighted. The first rows of both are spent once they are read.
        whitener, gain = run.whiteners[period], run.gains[period]
        for row in range(observables):
            for column in range(states):
                state.surprises[0, row] -= gain[row, column] * state.surprises[0, observables + column]
        gemm(1.0, state.surprises[:, :observables], whitener, 0.0, score[:, :observables])
        copy(state.surprises[:, observables:], score[:, observables:])
        gemm(-1.0, gain, state.weighted[observables:], 1.0, state.weighted[:observables])
        gemm(1.0, whitener.T, state.weighted[:observables], 0.0, residual[:observables])
        copy(state.weighted[observables:], residual[observables:])
        gemm(-1.0, score.T, state.score, 1.0, residual)

        gemm(sign, score.T, run.means[period], 1.0, total.loadings[form, :, :states])
        gemm(-sign, residual[:, :states], run.covariances[period], 1.0, total.loadings[form, :, :states])
        _add_impact_slopes(sample, period, sign, scratch, total.loadings[form])
        if width:
            gemm(0.5 * sign, score[:, :width].T, score[:, :width], 1.0, by_noise)
        for row in range(score.shape[1]):
            total.intercept[form, row] += sign * score[0, row]
        for row in range(observables):
            total.observations[period, row] -= sign * score[0, row]

        scales, shock_score = sample.scales[period], state.score[0, states:]
        for row in range(len(scales)):
            for column in range(len(scales)):
                slope = sign * (
                    shock_score[row] * shock_score[column] - state.information[states + row, states + column]
                )
                total.shock_covariance[row, column] += 0.5 * scales[row] * slope * scales[column]
                total.scales[period, row] += slope * sample.shock_covariance[row, column] * scales[column]


@inner_kernel
def _diagonal_block(state: Backward, inputs: slice, zeros: Floats) -> None:
    """The block of G among some inputs, at about half the work of a product that is not symmetric."""
    block = state.information[inputs, inputs]
    upper_gemm(1.0, state.responses[:, inputs].T, state.weighted[:, inputs], zeros, block)
    mirror(block)


@inlined
def _add_impact_slopes(sample: Sample, period: int, sign: float, scratch: _Scratch, by_loadings: Floats) -> None:
    """The shocks' columns of (p g' - M W) S."""
    variances, states = scratch.variances, by_loadings.shape[1] - len(scratch.variances)
    if scratch.correlated:
        scaled_covariance(sample, period, scratch.shock_covariance)
        gemm(-sign, scratch.residual[:, states:], scratch.shock_covariance, 1.0, by_loadings[:, states:])
        return
    for shock in range(len(variances)):
        variances[shock] = sign * sample.scales[period, shock] ** 2 * sample.shock_covariance[shock, shock]
    for row in range(len(by_loadings)):
        slopes, residuals = by_loadings[row, states:], scratch.residual[row, states:]
        for shock in range(len(variances)):
            slopes[shock] -= residuals[shock] * variances[shock]


@inner_kernel
def _output_information(run: Innovations, period: int, later: Backward, scratch: _Scratch, width: int) -> None:
    """The first `width` columns of the two factors of M, from the N of the next period."""
    observables, states = run.gains.shape[1:]
    errors, weighted = scratch.errors, scratch.weighted_errors
    copy(run.whiteners[period], errors[:observables, :observables])
    gemm(-1.0, run.gains[period].T, run.whiteners[period], 0.0, errors[observables:, :observables])
    for row in range(observables, width):
        errors[row, row] = 1.0
    copy(run.whiteners[period], weighted[:observables, :observables])
    gemm(1.0, later.information[:states, :states], errors[observables:, :width], 0.0, weighted[observables:, :width])
