"""The loop over periods: split, step, and keep the heaviest components.

It is given a Gaussian step as data and two functions, which Numba compiles into the loop:

    rank(step, context, component) -> (log density under ordinary shocks, count)
        leaves `count` combinations in `context.tree`, with log weights relative to that density;
    predict(step, context, component, combination) -> (log density, whether the step fell back)
        leaves the joint moments of all outputs in `context.update`, ready to be conditioned on the observation.

A log density is NaN where the observables' covariance is singular.
"""

import math
from typing import Any, Protocol

import numpy as np

from squall.filters.gaussian_sum.combinations import heaviest, log_prior, log_sum
from squall.filters.gaussian_sum.components import Candidates, Component, FilterPass, GaussianSum, Record
from squall.filters.kalman.update import condition
from squall.linalg.jit import Floats, inlined, integer, small_kernel


class GaussianStep(Protocol):
    """A way to linearise the model, with its scratch space. It is a named tuple of arrays and numbers."""

    @property
    def rival_margin(self) -> float:
        """If above 0: in a crisis, twice as many candidates are finalists, down to this far below the heaviest."""

    def filter(self, run: FilterPass) -> int:
        """Call `recursion` from a compiled entry point, with this step's two functions."""


@inlined
def recursion(rank: Any, predict: Any, step: Any, run: FilterPass) -> int:
    """Filter the periods of `run`. Returns the period that failed, or -1."""
    splitting, gaussians, candidates, record = run.context.splitting, run.gaussians, run.candidates, run.record
    # Asking for more components also keeps lighter ones: the default of 4 drops those below 1e-4 of the heaviest.
    negligible = splitting.components * math.log(10.0)
    for period in range(run.first, run.stop):
        count = _split(rank, step, run, period)

        best = heaviest(candidates.log_weights, count)
        crisis = step.rival_margin > 0 and candidates.combinations[best] != 0
        floor = candidates.log_weights[best] - (max(negligible, step.rival_margin) if crisis else negligible)
        finalists = integer(0)
        while finalists < min(count, splitting.components * (2 if crisis else 1)):
            best = heaviest(candidates.log_weights, count)
            if not candidates.log_weights[best] > floor:
                break
            candidates.finalists[finalists] = best
            _advance(predict, step, run, period, finalists)
            finalists += 1
        if not _keep_heaviest(gaussians, candidates.finalist_log_weights, finalists, negligible):
            return period

        record.log_densities[period] = log_sum(candidates.log_masses, count)
        if len(record.weights):
            _write(record, gaussians, candidates, period, count)
    return -1


@inlined
def _component(gaussians: GaussianSum, period: int, number: int) -> Component:
    half, slot = period & 1, gaussians.slots[number]
    return Component(period, number, gaussians.means[half, slot], gaussians.covariances[half, slot])


@inlined
def _split(rank: Any, step: Any, run: FilterPass, period: int) -> int:
    """List the period's candidates with their approximate weights, and count them."""
    context, gaussians, candidates = run.context, run.gaussians, run.candidates
    tree, count = context.tree, integer(0)
    for number in range(len(gaussians.slots)):
        if gaussians.log_weights[number] == -np.inf:
            break
        if not context.splitting.probability[period] > 0:
            # With nothing to rank, every component is a finalist.
            candidates.parents[count], candidates.combinations[count] = number, 0
            candidates.log_weights[count] = candidates.log_masses[count] = 0.0
            count += 1
            continue
        log_density, branches = rank(step, context, _component(gaussians, period, number))
        shift = gaussians.log_weights[number] + log_density
        for branch in range(0 if math.isnan(log_density) else branches):
            candidates.parents[count], candidates.combinations[count] = number, tree.combinations[branch]
            candidates.log_weights[count] = shift + tree.log_weights[branch]
            candidates.log_masses[count] = shift + tree.log_masses[branch]
            count += 1
    return count


@inlined
def _advance(predict: Any, step: Any, run: FilterPass, period: int, slot: int) -> None:
    """Take the whole step for the finalist in `slot`, and put its exact weight in place of the approximate one."""
    context, gaussians, candidates = run.context, run.gaussians, run.candidates
    chosen, half = candidates.finalists[slot], 1 - (period & 1)
    number, combination = candidates.parents[chosen], candidates.combinations[chosen]
    log_density, diverged = predict(step, context, _component(gaussians, period, number), combination)
    condition(context.update, gaussians.means[half, slot], gaussians.covariances[half, slot])
    log_weight = gaussians.log_weights[number] + log_prior(context.splitting, period, combination) + log_density
    if math.isnan(log_weight):
        log_weight = -np.inf
    candidates.finalist_log_weights[slot], candidates.diverged[slot] = log_weight, diverged
    candidates.log_masses[chosen] += log_weight - candidates.log_weights[chosen]
    candidates.log_weights[chosen] = -np.inf  # so that it is not chosen again


@inlined
def _keep_heaviest(gaussians: GaussianSum, log_weights: Floats, finalists: int, negligible: float) -> bool:
    """Make the heaviest finalists the components, with weights that sum to 1. Returns whether any has weight."""
    top, kept = log_weights[heaviest(log_weights, finalists)], integer(0)
    if finalists == 0 or top == -np.inf:
        return False
    while kept < len(gaussians.slots):
        best = heaviest(log_weights, finalists)
        if not log_weights[best] - top > -negligible:
            break
        gaussians.slots[kept], gaussians.log_weights[kept] = best, log_weights[best] - top
        log_weights[best] = -np.inf
        kept += 1
    total = log_sum(gaussians.log_weights, kept)
    for number in range(len(gaussians.slots)):
        gaussians.log_weights[number] = gaussians.log_weights[number] - total if number < kept else -np.inf
    return True


@small_kernel
def _write(record: Record, gaussians: GaussianSum, candidates: Candidates, period: int, count: int) -> None:
    states, half = record.state_covariances.shape[1], 1 - (period & 1)
    for number in range(len(gaussians.slots)):
        if gaussians.log_weights[number] == -np.inf:
            break
        slot, weight = gaussians.slots[number], math.exp(gaussians.log_weights[number])
        record.weights[period, number] = weight
        record.diverged[period] += weight * candidates.diverged[slot]
        record.parents[period, number] = candidates.parents[candidates.finalists[slot]]
        record.combinations[period, number] = candidates.combinations[candidates.finalists[slot]]
        for row in range(record.means.shape[2]):
            record.means[period, number, row] = gaussians.means[half, slot, 0, row]
            record.variances[period, number, row] = gaussians.covariances[half, slot, row, row]
        for row in range(states):
            for column in range(states):
                record.state_covariances[period, row, column] += weight * gaussians.covariances[half, slot, row, column]
    for index in range(count):
        record.candidate_log_weights[period, index] = candidates.log_masses[index] - record.log_densities[period]
        record.candidate_combinations[period, index] = candidates.combinations[index]
