"""What the steps share: the weights of a component's combinations under one linearisation."""

import math

import numpy as np

from squall.filters.gaussian_sum.combinations import Splitting, log_prior, rank_combinations
from squall.filters.gaussian_sum.components import Component, Context
from squall.filters.kalman.sample import Sample
from squall.filters.kalman.update import Update, predict_outputs, scale_covariance
from squall.linalg.blas import gemm
from squall.linalg.jit import Floats, inlined, integer, small_kernel


@inlined
def choose_combination(context: Context, period: int, combination: int) -> None:
    """Give the shocks the covariance of this combination."""
    _set_shock_covariance(context.sample, context.splitting, period, combination, context.update)


@small_kernel
def _set_shock_covariance(sample: Sample, splitting: Splitting, period: int, combination: int, update: Update) -> None:
    factors = update.factors
    for shock in range(len(factors)):
        factors[shock] = sample.scales[period, shock]
    for bit in range(len(splitting.listed)):
        if combination >> bit & 1:
            factors[splitting.listed[bit]] *= splitting.scale
    scale_covariance(sample.shock_covariance, factors, update.shock_covariance)


@inlined
def observation_density(linearisation: Floats, context: Context, component: Component) -> float:
    """The log density of the observation under the chosen combination. Only the observables are predicted."""
    observation = context.sample.observations[component.period]
    return predict_outputs(
        linearisation, len(observation), component.mean, component.covariance, observation, context.update
    )


@inlined
def predict_all(linearisation: Floats, context: Context, component: Component) -> float:
    """The same density, with all outputs predicted."""
    observation, outputs = context.sample.observations[component.period], linearisation.shape[1]
    return predict_outputs(linearisation, outputs, component.mean, component.covariance, observation, context.update)


@inlined
def rank_under(linearisation: Floats, context: Context, component: Component) -> tuple[float, int]:
    """A step's `rank`, if a large shock changes nothing but its own variance. Ordinary shocks must be chosen."""
    log_density = observation_density(linearisation, context, component)
    if math.isnan(log_density):
        return log_density, integer(0)
    _fill_statistics(linearisation, context, component.period)
    return log_density, rank_combinations(context.tree, integer(0), context.splitting, component.period)


@small_kernel
def _fill_statistics(linearisation: Floats, context: Context, period: int) -> None:
    """The listed shocks' information J'F^-1 J and score J'F^-1 v, and what being large adds to their variances."""
    sample, splitting, update, tree = context.sample, context.splitting, context.update, context.tree
    listed, states = len(splitting.listed), len(update.cross) - len(update.factors)
    for bit in range(listed):
        shock = splitting.listed[bit]
        variance = sample.scales[period, shock] ** 2 * sample.shock_covariance[shock, shock]
        tree.changes[0, bit] = (splitting.scale**2 - 1) * variance
        for row in range(len(tree.impact)):
            tree.impact[row, bit] = linearisation[states + shock, row]
    slopes = update.whitened_cross[:, :listed]
    gemm(1.0, update.whitener, tree.impact, 0.0, slopes)
    gemm(1.0, slopes.T, slopes, 0.0, tree.statistics[0, :listed])
    gemm(1.0, update.whitened, slopes, 0.0, tree.statistics[0, listed:])


@inlined
def correct_branch(context: Context, period: int, branch: int, log_ratio: float) -> None:
    """Reweigh a branch of the tree by its combination's own density, given as a log ratio to the ordinary one."""
    tree = context.tree
    exact = log_ratio + log_prior(context.splitting, period, tree.combinations[branch])
    change = -np.inf if math.isnan(exact) else exact - tree.log_weights[branch]
    tree.log_weights[branch] += change
    tree.log_masses[branch] += change


@inlined
def allow_for_correlation(
    linearisation: Floats, context: Context, component: Component, ranked: tuple[float, int]
) -> None:
    """Correct the result of `rank_under` if a large shock also changes its covariances with other shocks."""
    ordinary, count = ranked
    for branch in range(count if context.splitting.correlated else 0):
        if context.tree.combinations[branch]:
            choose_combination(context, component.period, context.tree.combinations[branch])
            log_ratio = observation_density(linearisation, context, component) - ordinary
            correct_branch(context, component.period, branch, log_ratio)
