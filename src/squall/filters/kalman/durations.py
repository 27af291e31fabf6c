"""Drawing the expected durations at a lower bound, with the states and the shocks integrated out.

Like that of `indicators`, the sweep runs backward in time, from the r and N of `recursions`. Another duration on one
date changes that date's density, and the filtered mean and covariance after it by some m and D. With
w = r - N m and K = (I + N D)^-1, all later dates then add

    r' m - m' N m / 2 + (w' D K w - log det(I + N D)) / 2

to the log likelihood, and their score and information become K w and K N. The forward pass of all earlier dates stays
as it was. So each date's duration is drawn exactly given all the others, for one filtering step a candidate.
"""

import math
from typing import NamedTuple

import numpy as np

from squall.filters.kalman.indicators import Sweep, SweepRule
from squall.filters.kalman.recursions import Backward, Innovations, forward, loadings_of, step_back
from squall.filters.kalman.sample import Sample
from squall.filters.kalman.update import Update
from squall.linalg.blas import copy, gemm
from squall.linalg.elimination import eliminate
from squall.linalg.jit import Floats, Integers, flag, inner_kernel, integer, lean_kernel


class _Pass(NamedTuple):
    whole: Backward
    presample: Backward
    trial: Innovations  # of one period
    update: Update
    candidate: Integers  # (1,): its linearisation
    change: Floats  # (states + 1, states): D above m
    pulled: Floats  # (2, states): N m and w
    equations: Floats  # (states, states + 1): [I + N D, w]
    all_equations: Floats  # (states, 2 states + 1): the same, and then N
    gains: Floats  # (longest,): of the log likelihood


def sweep_durations(sample: Sample, run: Innovations, presample: int, log_prior: Floats, rule: SweepRule) -> Sweep:
    """One Gibbs sweep from the durations under which `sample` was filtered. Duration d is its linearisation d.

    `log_prior`, the rule's arrays and the result have a column for each duration, and mark the chosen one.
    """
    sweep, states = (
        Sweep(np.zeros(log_prior.shape, dtype=bool), np.zeros(log_prior.shape), np.zeros(2)),
        run.gains.shape[2],
    )
    shapes = [(states + 1, states), (2, states), (states, states + 1), (states, 2 * states + 1), log_prior.shape[1]]
    work = _Pass._make(
        [
            *(Backward.after_sample(sample) for _ in range(2)),
            Innovations._make(np.empty((1 + (len(part) > len(log_prior)), *part.shape[1:])) for part in run),
            Update.allocate(sample),
            np.zeros(1, dtype=np.int64),
            *map(np.empty, shapes),
        ]
    )
    periods = np.flatnonzero((log_prior > -np.inf).any(axis=1))
    _sweep((sample, loadings_of(sample), run), (log_prior, int(periods[0]), presample), rule, work, sweep)
    return sweep


@inner_kernel
def _later_gain(state: Backward, work: _Pass, commit: bool) -> float:
    """What the `change` adds to the later dates' log likelihood. `commit` updates their r and N."""
    states, matrix = work.change.shape[1], work.all_equations if commit else work.equations
    score, information, shift = state.score[0], state.information[:states, :states], work.change[states]
    gemm(1.0, work.change[states:], information, 0.0, work.pulled[:1])
    gemm(1.0, information, work.change[:states], 0.0, matrix[:, :states])
    gain = 0.0
    for row in range(states):
        matrix[row, row] += 1.0
        matrix[row, states] = work.pulled[1, row] = score[row] - work.pulled[0, row]
        gain += shift[row] * (score[row] - 0.5 * work.pulled[0, row])
    if commit:
        copy(information, matrix[:, states + 1 :])
    if eliminate(matrix) == 0.0:
        return -np.inf
    gemm(1.0, work.pulled[1:], work.change[:states], 0.0, work.pulled[:1])
    for row in range(states):
        gain += 0.5 * (work.pulled[0, row] * matrix[row, states] - math.log(abs(matrix[row, row])))
    for row in range(states * commit):
        score[row] = matrix[row, states]
        for column in range(states):
            information[row, column] = 0.5 * (matrix[row, states + 1 + column] + matrix[column, states + 1 + row])
    return gain


@inner_kernel
def _try(sample: Sample, run: Innovations, work: _Pass, where: tuple[int, int, bool], commit: bool) -> float:
    """The change in the log likelihood that counts. `where` is the period, its duration, and whether it is early."""
    (period, duration, early), trial, states = where, work.trial, work.change.shape[1]
    work.candidate[0], now = duration, slice(period, period + 1)
    copy(run.means[period], trial.means[0])
    copy(run.covariances[period], trial.covariances[0])
    alone = Sample(
        sample.linearisations, work.candidate, sample.observations[now], sample.scales[now], sample.shock_covariance
    )
    if forward(alone, trial, work.update) >= 0:
        return -np.inf
    for row in range(states):
        work.change[states, row] = trial.means[1, 0, row] - run.means[period + 1, 0, row]
        for column in range(states):
            work.change[row, column] = trial.covariances[1, row, column] - run.covariances[period + 1, row, column]
    gain = _later_gain(work.whole, work, commit)
    if early:
        gain -= _later_gain(work.presample, work, commit)
    else:
        gain += trial.log_densities[0] - run.log_densities[period]
    return gain if gain < np.inf else -np.inf


@inner_kernel
def _choose(weights: Floats, rule: SweepRule, uniforms: Floats) -> int:
    """Turn log weights into probabilities, and return the place of the one that the rule takes."""
    highest, total, chosen, left = -np.inf, 0.0, 0, uniforms[0]
    for one in range(len(weights)):
        highest = max(highest, weights[one])
    for one in range(len(weights)):
        weights[one] = math.exp(weights[one] - highest)
        total += weights[one]
    for one in range(len(weights)):
        weights[one] /= total
        if rule.follows:
            chosen += one * (uniforms[one] > 0.5)
        elif weights[one] > weights[chosen] if rule.likeliest else left >= 0.0 and weights[one] > 0.0:
            chosen = one
        left -= weights[one]
    return chosen


@lean_kernel
def _sweep(
    filtered: tuple[Sample, Floats, Innovations],
    prior: tuple[Floats, int, int],
    rule: SweepRule,
    work: _Pass,
    sweep: Sweep,
) -> None:
    (sample, loadings, run), (log_prior, first, presample) = filtered, prior
    for period in range(len(log_prior) - 1, first - 1, -1):
        early, form, weights = period < presample, sample.linearisation_of[period], sweep.probabilities[period]
        source, row = run, period
        if 0 < form <= len(weights):
            for one in range(len(weights)):
                work.gains[one] = 0.0
                if log_prior[period, one] > -np.inf and one + 1 != form:
                    work.gains[one] = _try(sample, run, work, (period, one + 1, early), flag(False))
                weights[one] = log_prior[period, one] + work.gains[one]
                if rule.odds.size:
                    weights[one] = rule.power * weights[one] + rule.odds[period, one]
            chosen = _choose(weights, rule, rule.uniforms[0, period])
            sweep.indicators[period, chosen] = True
            sweep.totals[0] += work.gains[chosen]
            sweep.totals[1] += math.log(weights[chosen])
            if chosen + 1 != form:
                _try(sample, run, work, (period, chosen + 1, early), flag(True))
                form, source, row = chosen + 1, work.trial, integer(0)
        step_back(loadings[form], source, row, work.whole)
        if early:
            step_back(loadings[form], source, row, work.presample)
