"""The Kalman smoother and the simulation smoother, for the states and for whatever else a sample carries.

In the notation of `recursions`, let x = c_x + W_x z + noise be the carried outputs. Given the earlier observations,

    E = U Cov(y_t, x)        K = Cov(s_t, x) - (U C)' E

are their covariances with the whitened innovation and with the states' error. Given all the data, x has

    mean = c_x + W_x m + E' U v + K' r        covariance = Var(x) - E' E - K' N K.

Several series share these matrices and are smoothed at once: the data; the response to each diffuse direction, which
generalised least squares then removes (de Jong, "The diffuse Kalman filter"); and simulated samples, whose errors
turn means into draws (Durbin and Koopman, "A simple and efficient simulation smoother for state space time series
analysis").

Between changes of the scales or of the missing cells, P and N converge. Once they have, a period takes over the
matrices of the one after it, and costs only the products for the means.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from squall.filters.kalman.forward import kalman_filter
from squall.filters.kalman.recursions import (
    Backward,
    Innovations,
    loadings_of,
    scaled_covariance,
    step_back,
    step_score_back,
)
from squall.filters.kalman.sample import Sample
from squall.filters.problem import Start
from squall.linalg.blas import copy, gemm
from squall.linalg.dense import semidefinite_root, space_for_root
from squall.linalg.jit import Floats, inlined, small_entry, small_kernel
from squall.linalg.roots import principal_root

_UNIDENTIFIED = 1e-12
_ROUNDING = 1e-13


class SmoothedPath(NamedTuple):
    """Moments given all the data. The carried outputs are the states, the other variables, then the shocks."""

    means: Floats  # (periods, carried)
    variances: Floats  # (periods, carried), infinite for what the data never pin down
    start: Floats  # (states,)
    score: Floats  # (periods, shocks): derivative of the log likelihood in each shock's prior mean
    information: Floats  # (periods, shocks, shocks): minus its second derivative
    draws: Floats  # (draws, periods, carried)
    start_draws: Floats  # (draws, states)


class _SmoothedSeries(NamedTuple):
    """Several series, smoothed. Only the first has the intercepts."""

    means: Floats  # (periods, series, carried)
    variances: Floats  # (periods, carried)
    starts: Floats  # (series, states): the means before the first period
    scores: Floats  # (periods, series, inputs): g
    informations: Floats  # (periods, shocks, shocks): the shocks' block of G
    whitened: Floats  # (periods, series, observables): U v


class _Covariances(NamedTuple):
    """One period's covariances with the carried outputs."""

    shock_covariance: Floats  # Q_t
    of_inputs: Floats  # (inputs, carried): S W_x'
    of_outputs: Floats  # (observables + states, carried): Cov((y_t, s_t), x)
    of_errors: Floats  # (observables + states, carried): E above K
    weighted: Floats  # (states, carried): N K
    information: Floats  # (states, states): that N
    sizes: Floats  # (2, states): by which changes in P and in N are judged


def smooth_path(
    sample: Sample, skews: Floats | float, start: Start, draws: int = 0, rng: np.random.Generator | None = None
) -> SmoothedPath:
    """Smooth `sample`, whose linearisations carry everything, and draw `draws` histories from `rng`.

    `skews` (periods, inputs) are further slopes of the log posterior in z, which the `iterated` filter has put into
    the intercepts.
    """
    (periods, observables), (states, roots) = sample.observations.shape, start.diffuse.shape
    covariance, typical = _widened(sample, start)
    first, simulated = np.zeros((draws, states)), np.zeros((periods, draws, sample.linearisations.shape[2]))
    if rng is not None:
        first = rng.standard_normal(first.shape) @ principal_root(covariance).T
        _simulate_sample(sample, first, rng, simulated)

    observed = np.zeros((periods, 1 + roots + draws, observables))
    observed[:, 0], observed[:, 1 + roots :] = sample.observations, simulated[:, :, :observables]
    prior_means = np.vstack([start.mean, start.diffuse.T, np.zeros((draws, states))])
    series = _smooth_series(sample, observed, (prior_means, covariance), skews)
    if roots:
        series = _remove_diffuse(series, roots, 1 / typical)

    errors = simulated[:, :, observables:] - series.means[:, 1 + roots :]
    return SmoothedPath(
        means=series.means[:, 0],
        variances=series.variances,
        start=series.starts[0],
        score=series.scores[:, 0, states:],
        information=series.informations,
        draws=series.means[:, 0] + errors.transpose(1, 0, 2),
        start_draws=series.starts[0] + first - series.starts[1 + roots :],
    )


def smooth_together(sample: Sample, start: Start, changes: Sequence[Floats]) -> tuple[Floats, Floats]:
    """The smoothed means, (periods, 1 + changes, carried): given the data, and what each change in the data adds.

    A change is (periods, observables), and counts in the cells that the sample has. Also returns the variances.
    """
    (states, roots), (covariance, typical) = start.diffuse.shape, _widened(sample, start)
    observed = np.stack([sample.observations, *[np.zeros_like(sample.observations)] * roots, *changes], axis=1)
    prior_means = np.vstack([start.mean, start.diffuse.T, np.zeros((len(changes), states))])
    series = _smooth_series(sample, observed, (prior_means, covariance), 0.0)
    if not roots:
        return series.means, series.variances
    series = _remove_diffuse(series, roots, 1 / typical)
    return np.delete(series.means, slice(1, 1 + roots), axis=1), series.variances


def _widened(sample: Sample, start: Start) -> tuple[Floats, float]:
    """The start's covariance with a typical variance in the diffuse directions, and that variance.

    It changes no result, and keeps the innovations' covariance regular.
    """
    states, observables = len(start.mean), sample.observations.shape[1]
    impact = sample.linearisations[0, states : states + len(sample.shock_covariance), observables:][:, :states]
    typical = np.trace(impact.T @ sample.shock_covariance @ impact) or 1.0
    return start.covariance + typical * start.diffuse @ start.diffuse.T, typical


def _smooth_series(
    sample: Sample, observed: Floats, start: tuple[Floats, Floats], skews: Floats | float
) -> _SmoothedSeries:
    """observed: (periods, series, observables). start: each series' mean of the states, and their covariance."""
    (periods, count, observables), (means, covariance) = observed.shape, start
    states, shocks = len(covariance), len(sample.shock_covariance)
    inputs, outputs, carried = states + shocks, observables + states, sample.linearisations.shape[2] - observables
    rows = [*range(inputs + outputs), -1]
    of_states = sample._replace(linearisations=sample.linearisations[:, :, :outputs].take(rows, axis=1))
    run = kalman_filter(of_states, means[0], covariance)
    if count > 1:
        run = run._replace(means=run.means.repeat(count, axis=1), whitened=run.whitened.repeat(count, axis=1))
        run.means[0] = means
        _filter_other_series(of_states, np.nan_to_num(observed), run, np.empty((count - 1, outputs)))

    series = _SmoothedSeries(
        means=np.empty((periods, count, carried)),
        variances=np.empty((periods, carried)),
        starts=means.copy(),
        scores=np.zeros((periods, count, inputs)),
        informations=np.empty((periods, shocks, shocks)),
        whitened=run.whitened,
    )
    series.scores[:, 0] = skews
    state = Backward.after_sample(of_states)._replace(
        score=np.zeros((count, inputs)), surprises=np.zeros((count, outputs))
    )
    shapes = [(shocks, shocks), (inputs, carried), (outputs, carried), (outputs, carried), (states, carried)]
    shapes += [(states, states), (2, states)]
    _smooth(sample, loadings_of(of_states), run, state, _Covariances(*map(np.empty, shapes)), series)
    series.starts[:] += series.scores[0, :, :states] @ covariance
    return series


@small_entry
def _filter_other_series(sample: Sample, observed: Floats, run: Innovations, predicted: Floats) -> None:
    """The means and whitened innovations of all series but the first, under the first's gains."""
    observables, states = run.gains.shape[1:]
    for period in range(len(observed)):
        linearisation, whitened = sample.linearisations[sample.linearisation_of[period]], run.whitened[period, 1:]
        gemm(1.0, run.means[period, 1:], linearisation[:states], 0.0, predicted)
        for one in range(len(predicted)):
            for row in range(observables):
                predicted[one, row] = observed[period, 1 + one, row] - predicted[one, row]
        gemm(1.0, predicted[:, :observables], run.whiteners[period].T, 0.0, whitened)
        copy(predicted[:, observables:], run.means[period + 1, 1:])
        gemm(1.0, whitened, run.gains[period], 1.0, run.means[period + 1, 1:])


@small_entry
def _smooth(
    sample: Sample, loadings: Floats, run: Innovations, state: Backward, cov: _Covariances, out: _SmoothedSeries
) -> None:
    """The backward pass. `out.scores` arrives with the skews."""
    (observables, states), (inputs, carried) = run.gains.shape[1:], cov.of_inputs.shape
    last = held = len(out.means) - 1  # the latter is the period whose covariances `cov` holds
    for period in range(last, -1, -1):
        which = sample.linearisation_of[period]
        linearisation, information = sample.linearisations[which, :, observables:], state.information[:states, :states]
        repeats = (
            period < last
            and _same_law(sample, period, held)
            and _close(run.covariances[period], run.covariances[held], cov.sizes[0])
        )
        if not repeats:
            held = period
            _find_covariances(sample, loadings[which], run, period, cov)
        if repeats and _close(information, cov.information, cov.sizes[1]):
            copy(out.variances[period + 1 : period + 2], out.variances[period : period + 1])
            step_score_back(run, period, state)
        else:
            _find_variances(linearisation, information, cov, out.variances[period])
            step_back(loadings[which], run, period, state)

        means = out.means[period]
        gemm(1.0, run.means[period], linearisation[:states], 0.0, means)
        gemm(1.0, state.surprises, cov.of_errors, 1.0, means)
        for column in range(carried):
            means[0, column] += linearisation[-1, column]
        for column in range(inputs):
            state.score[0, column] += out.scores[period, 0, column]
        copy(state.score, out.scores[period])
        copy(state.information[states:, states:], out.informations[period])


@inlined
def _find_covariances(sample: Sample, loadings: Floats, run: Innovations, period: int, cov: _Covariances) -> None:
    """E and K."""
    (observables, states), inputs = run.gains.shape[1:], len(cov.of_inputs)
    linearisation = sample.linearisations[sample.linearisation_of[period], :, observables:]
    with_innovation, with_states = cov.of_errors[:observables], cov.of_errors[observables:]
    scaled_covariance(sample, period, cov.shock_covariance)
    gemm(1.0, run.covariances[period], linearisation[:states], 0.0, cov.of_inputs[:states])
    gemm(1.0, cov.shock_covariance, linearisation[states:inputs], 0.0, cov.of_inputs[states:])
    copy(linearisation[inputs : inputs + observables + states], cov.of_outputs)
    gemm(1.0, loadings, cov.of_inputs, 1.0, cov.of_outputs)
    gemm(1.0, run.whiteners[period], cov.of_outputs[:observables], 0.0, with_innovation)
    copy(cov.of_outputs[observables:], with_states)
    gemm(-1.0, run.gains[period].T, with_innovation, 1.0, with_states)
    for state in range(states):  # its variance before the update, which may leave nothing but rounding error
        cov.sizes[0, state] = cov.of_outputs[observables + state, state]


@inlined
def _find_variances(linearisation: Floats, information: Floats, cov: _Covariances, variances: Floats) -> None:
    """The diagonal of Var(x) - E' E - K' N K."""
    inputs, states = len(cov.of_inputs), len(information)
    observables = len(cov.of_errors) - states
    gemm(1.0, information, cov.of_errors[observables:], 0.0, cov.weighted)
    for column in range(len(variances)):
        variance = linearisation[inputs + observables + column, column]
        for row in range(inputs):
            variance += linearisation[row, column] * cov.of_inputs[row, column]
        for row in range(observables):
            variance -= cov.of_errors[row, column] ** 2
        for row in range(states):
            variance -= cov.of_errors[observables + row, column] * cov.weighted[row, column]
        variances[column] = max(variance, 0.0)
    copy(information, cov.information)
    for state in range(states):
        cov.sizes[1, state] = information[state, state]


@inlined
def _same_law(sample: Sample, period: int, other: int) -> bool:
    """Whether two periods have the same linearisation, scales and missing cells."""
    same = sample.linearisation_of[period] == sample.linearisation_of[other]
    for shock in range(sample.scales.shape[1]):
        same &= sample.scales[period, shock] == sample.scales[other, shock]
    for series in range(sample.observations.shape[1]):
        same &= math.isnan(sample.observations[period, series]) == math.isnan(sample.observations[other, series])
    return same


@small_kernel
def _close(first: Floats, second: Floats, sizes: Floats) -> bool:
    """Whether two symmetric matrices differ by rounding alone, in units of the variances `sizes`."""
    for row in range(len(sizes)):
        for column in range(row + 1):
            if not (first[row, column] - second[row, column]) ** 2 <= _ROUNDING**2 * sizes[row] * sizes[column]:
                return False
    return True


def _remove_diffuse(series: _SmoothedSeries, roots: int, least_information: float) -> _SmoothedSeries:
    """Estimate the diffuse directions, to which series 1 to `roots` are the responses, and add their effect."""
    responses, (_, count, _) = slice(1, 1 + roots), series.means.shape
    whitened = series.whitened.transpose(1, 0, 2).reshape(count, -1)
    sizes, axes = np.linalg.eigh(whitened[responses] @ whitened[responses].T)
    known = sizes > _UNIDENTIFIED * max(sizes[-1], least_information)
    root = axes[:, known].T / np.sqrt(sizes[known, None])
    shifts = -(whitened @ whitened[responses].T) @ root.T @ root
    variances = series.variances + np.square(root @ series.means[:, responses]).sum(axis=1)
    variances[np.abs(axes[:, ~known].T @ series.means[:, responses]).max(axis=1, initial=0.0) > 1e-6] = np.inf
    absorbed = root @ series.scores[:, responses, series.starts.shape[1] :]
    return series._replace(
        means=series.means + shifts @ series.means[:, responses],
        variances=variances,
        starts=series.starts + shifts @ series.starts[responses],
        scores=series.scores + shifts @ series.scores[:, responses],
        informations=series.informations - absorbed.mT @ absorbed,
    )


def _simulate_sample(sample: Sample, start: Floats, rng: np.random.Generator, outputs: Floats) -> None:
    """Fill `outputs` (periods, draws, outputs) from the linearisations without their intercepts."""
    normals = rng.standard_normal((*outputs.shape[:2], len(sample.shock_covariance)))
    shocks = normals @ principal_root(sample.shock_covariance).T * sample.scales[:, None]
    _simulate(sample, start, shocks, rng.standard_normal(outputs.shape), space_for_root(outputs.shape[2]), outputs)


@small_entry
def _simulate(sample: Sample, start: Floats, shocks: Floats, noise: Floats, root: Floats, outputs: Floats) -> None:
    states, observables, width = start.shape[1], sample.observations.shape[1], outputs.shape[2]
    inputs = states + shocks.shape[2]
    for period in range(len(outputs)):
        linearisation, now = sample.linearisations[sample.linearisation_of[period]], outputs[period]
        if period == 0 or sample.linearisation_of[period] != sample.linearisation_of[period - 1]:
            semidefinite_root(linearisation[inputs:], width, root)
        gemm(1.0, noise[period], root[:width, :width], 0.0, now)
        gemm(1.0, shocks[period], linearisation[states:inputs], 1.0, now)
        if period:
            gemm(1.0, outputs[period - 1, :, observables : observables + states], linearisation[:states], 1.0, now)
        else:
            gemm(1.0, start, linearisation[:states], 1.0, now)
