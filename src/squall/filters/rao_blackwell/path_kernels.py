"""The Kalman filter along one path of the nonlinear states, and the slopes of its likelihood by every entry.

The matrices change in every period and are small and sparse, so the kernels loop over their entries, and take the
observables one at a time (Durbin and Koopman, "Time series analysis by state space methods", section 6.4). Forward,

    a <- c + T a,  P <- T P T' + R R',      and for each observable:  k = P z,  f = z'k + h,  v = y - d - z'a.

Backward, r and N are the score and the information of what follows, in the states' mean. For each observable, with
u = (v - k'r) / f, w = N k / f, D = (1 + k'w) / f and the smoothed states x,

    dl/dd = u        dl/dh = (u^2 - D) / 2        dl/dz = u x - D k + P w,

and for the step before them, with M = T P and the earlier states' smoothed mean x,

    dl/dc = r        dl/dT = r x' - N M           dl/dR = (r r' - N) R.
"""

import math
from typing import NamedTuple

import numpy as np

from squall.linalg.jit import Floats, Integers, small_entry, small_kernel

# An observable whose variance falls to this share by conditioning on the others is a function of them.
_SINGULAR = 1e-13
_LOG_TWO_PI = math.log(2 * math.pi)


class Pattern(NamedTuple):
    """Where the entries stand. They come in this order: the transition's, the impact's and the design's nonzero ones,
    each by rows, and then all of the intercept, the offset and the noise variances."""

    rows: Integers
    columns: Integers
    edges: (
        Integers  # (observables + 2,): the first entry of the impact, of each row of the design, and of the intercept
    )


class PathRun(NamedTuple):
    """What the forward pass leaves behind."""

    log_densities: Floats  # (periods,)
    moments: Floats  # (periods + 1, states + 1, states): P above a, before each period
    moved: Floats  # (periods, states, states): M
    updates: Floats  # (periods, observables, states + 2): k, 1 / f and v

    @classmethod
    def empty(cls, periods: int, observables: int, states: int) -> "PathRun":
        shapes = [(periods,), (periods + 1, states + 1, states), (periods, states, states)]
        return cls(*map(np.zeros, [*shapes, (periods, observables, states + 2)]))


@small_entry
def forward(pattern: Pattern, entries: Floats, observations: Floats, run: PathRun) -> int:
    """Fill `run`, which is zero but for its first moments. `entries` has a column for each period, after one that is
    not used. Returns the period that failed, or -1."""
    (rows, columns, edges), states, observables = pattern, run.moved.shape[1], observations.shape[1]
    offsets = edges[-1] + states
    for period in range(len(observations)):
        now, before, after, moved = (
            entries[:, period + 1],
            run.moments[period],
            run.moments[period + 1],
            run.moved[period],
        )
        for state in range(states):
            after[states, state] = now[edges[-1] + state]
        for term in range(edges[0]):
            row, column, value = rows[term], columns[term], now[term]
            after[states, row] += value * before[states, column]
            for state in range(states):
                moved[row, state] += value * before[column, state]
        for term in range(edges[0]):
            row, column, value = rows[term], columns[term], now[term]
            for state in range(row + 1):
                after[row, state] += value * moved[state, column]
        for term in range(edges[0], edges[1]):
            for other in range(edges[0], term + 1):
                if columns[other] == columns[term]:
                    after[rows[term], rows[other]] += now[term] * now[other]
        for row in range(states):
            for state in range(row):
                after[state, row] = after[row, state]
        for series in range(observables):  # the variance before any conditioning, roughly
            for term in range(edges[series + 1], edges[series + 2]):
                run.updates[period, series, states] += now[term] ** 2 * after[columns[term], columns[term]]

        deviance, product = 0.0, 1.0
        for series in range(observables):
            update, noise = run.updates[period, series], now[offsets + observables + series]
            surprise, variance = observations[period, series] - now[offsets + series], noise
            if math.isnan(observations[period, series]):
                continue
            for term in range(edges[series + 1], edges[series + 2]):
                column, value = columns[term], now[term]
                surprise -= value * after[states, column]
                for state in range(states):
                    update[state] += value * after[column, state]
            for term in range(edges[series + 1], edges[series + 2]):
                variance += now[term] * update[columns[term]]
            if not (noise >= 0 and variance > _SINGULAR * update[states]):
                return period
            inverse = 1 / variance
            update[states], update[states + 1] = inverse, surprise
            _add_outer(after, update, -inverse, surprise * inverse)
            deviance, product = deviance + surprise**2 * inverse + _LOG_TWO_PI, product * variance
            if not 1e-100 < product < 1e100:  # until then one logarithm serves many observables
                deviance, product = deviance + math.log(product), 1.0
        run.log_densities[period] = -0.5 * (deviance + math.log(product))
        if not run.log_densities[period] > -math.inf:
            return period
    return -1


@small_kernel
def _add_outer(moments: Floats, gain: Floats, of_covariance: float, of_mean: float) -> None:
    """P += `of_covariance` k k', which stays exactly symmetric, and a += `of_mean` k."""
    states = moments.shape[1]
    for row in range(states):
        moments[states, row] += of_mean * gain[row]
        for column in range(row + 1):
            moments[row, column] = moments[column, row] = (
                moments[row, column] + of_covariance * gain[row] * gain[column]
            )


@small_entry
def backward(
    pattern: Pattern, entries: Floats, observations: Floats, run: PathRun, sign: float, space: Floats, total: Floats
) -> None:
    """Add to `total`, which is like `entries`, `sign` times the slopes of the log likelihood of these observations.

    `space` is (4, states + 1, states), and zero. Its first matrix ends as N above r, for the start.
    """
    (rows, columns, edges), states, observables = pattern, run.moved.shape[1], observations.shape[1]
    offsets, later, moments, spare = edges[-1] + states, space[0], space[1], space[2]
    score, smoothed, weighted = later[states], space[3, 0], space[3, states]
    for period in range(len(observations) - 1, -1, -1):
        now, slopes, moved = entries[:, period + 1], total[:, period + 1], run.moved[period]
        for row in range(states):
            mean = run.moments[period + 1, states, row]
            for column in range(states):
                moments[row, column] = run.moments[period + 1, row, column]
                mean += moments[row, column] * score[column]
            smoothed[row] = mean
        for series in range(observables - 1, -1, -1):
            if math.isnan(observations[period, series]):
                continue
            update = run.updates[period, series]
            inverse, surprise, curvature = update[states], update[states + 1], 1.0
            _add_outer(moments, update, inverse, 0.0)
            for row in range(states):
                product = 0.0
                for column in range(states):
                    product += later[row, column] * update[column]
                weighted[row] = product * inverse
                curvature += weighted[row] * update[row]
                surprise -= score[row] * update[row]
            surprise, curvature = surprise * inverse, curvature * inverse
            slopes[offsets + series] += sign * surprise
            slopes[offsets + observables + series] += 0.5 * sign * (surprise**2 - curvature)
            for term in range(edges[series + 1], edges[series + 2]):
                row, value = columns[term], now[term]
                slope = surprise * smoothed[row] - curvature * update[row]
                for column in range(states):
                    slope += moments[row, column] * weighted[column]
                    later[row, column] -= value * weighted[column]
                    later[column, row] -= value * weighted[column]
                slopes[term] += sign * slope
                score[row] += value * surprise
                for other in range(edges[series + 1], edges[series + 2]):
                    later[row, columns[other]] += curvature * value * now[other]

        for state in range(states):
            slopes[edges[-1] + state] += sign * score[state]
            mean = run.moments[period, states, state]
            for row in range(states):
                mean += moved[row, state] * score[row]
            smoothed[state] = mean
            for row in range(states + 1):
                spare[row, state] = 0.0
        for term in range(edges[0], edges[1]):
            for other in range(edges[0], edges[1]):
                if columns[other] == columns[term]:
                    row, column = rows[term], rows[other]
                    slopes[term] += sign * (score[row] * score[column] - later[row, column]) * now[other]
        for term in range(edges[0]):
            row, column, value = rows[term], columns[term], now[term]
            slope = score[row] * smoothed[column]
            spare[states, column] += value * score[row]
            for state in range(states):
                slope -= later[row, state] * moved[state, column]
                spare[state, column] += value * later[state, row]
            slopes[term] += sign * slope
        for state in range(states):
            score[state] = spare[states, state]
            for row in range(states):
                later[row, state] = 0.0
        for term in range(edges[0]):
            row, column, value = rows[term], columns[term], now[term]
            for state in range(states):
                later[column, state] += value * spare[row, state]
