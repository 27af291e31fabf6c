"""The mean and covariance of each period's observables given the earlier ones, as one Gaussian."""

import numpy as np

from squall.filters.gaussian_sum.components import Record
from squall.filters.problem import Problem
from squall.linalg.jit import Floats
from squall.model.system import quadratic_moments
from squall.shocks.large import Mixture


def merged_states(record: Record) -> tuple[Floats, Floats]:
    """The filtered states' means (periods, states) and covariances, over all components."""
    each = record.means[:, :, : record.state_covariances.shape[1]]
    means = np.einsum("tg,tgs->ts", record.weights, each)
    apart = each - means[:, None]
    return means, record.state_covariances + (apart * record.weights[:, :, None]).transpose(0, 2, 1) @ apart


def predictive_means(problem: Problem, mixture: Mixture, record: Record) -> Floats:
    """The means of `predictive_moments`, which under one linear rule need no covariances."""
    system, states = problem.system, len(problem.system.states)
    if system.curvature is not None or problem.dated_rules:
        return predictive_moments(problem, mixture, record)[0]
    filtered = np.einsum("tg,tgs->ts", record.weights[:-1], record.means[:-1, :, :states])
    before = np.vstack([problem.start.mean, filtered])
    return system.constant[system.observed] + before @ system.linear[system.observed, :states].T


def predictive_moments(problem: Problem, mixture: Mixture, record: Record) -> tuple[Floats, Floats]:
    """Means (periods, observables) and covariances, with states and shocks each merged into one Gaussian first."""
    system, start = problem.system, problem.start
    periods, states, inputs = len(record.weights), len(system.states), system.linear.shape[1]
    means, covariances = merged_states(record)
    centre, spread = np.zeros((periods, inputs)), np.zeros((periods, inputs, inputs))
    centre[:, :states] = np.vstack([start.mean, means[:-1]])
    spread[:, :states, :states] = np.concatenate([start.covariance[None], covariances[:-1]])
    scales = problem.scales[:, :, None] * problem.scales[:, None, :]
    spread[:, states:, states:] = system.shock_covariance * scales * mixture.second_moments(inputs - states)

    slopes = system.linear[system.observed]
    mean, noise = system.constant[system.observed] + centre @ slopes.T, system.noise_covariance
    if dated := problem.dated_rules:
        at, slopes = np.flatnonzero(dated.rule_of), np.tile(slopes, (periods, 1, 1))
        rules = dated.rules[:, system.observed][dated.rule_of[at] - 1]
        slopes[at], mean[at] = rules[..., :-1], np.einsum("toz,tz->to", rules[..., :-1], centre[at]) + rules[..., -1]
    if system.curvature is not None:
        basis, hessians = system.curvature.basis, system.curvature.hessians[system.observed]
        point = centre @ basis.T
        gradient, products = np.einsum("oij,tj->toi", hessians, point), hessians @ (basis @ spread @ basis.T)[:, None]
        risk, unexplained = quadratic_moments(products)
        mean = mean + 0.5 * np.einsum("toi,ti->to", gradient, point) + risk
        slopes, noise = slopes + gradient @ basis, noise + unexplained
    return mean, slopes @ spread @ slopes.swapaxes(-1, -2) + noise


def matched_log_densities(problem: Problem, mixture: Mixture, record: Record) -> Floats:
    """Equation 62 of the large-shock paper: the density of that one Gaussian, which has lost the fat tails."""
    mean, covariance = predictive_moments(problem, mixture, record)
    seen = ~np.isnan(problem.observations)
    errors = np.where(seen, problem.observations - mean, 0.0)[:, :, None]
    covariance = np.where(seen[:, :, None] & seen[:, None, :], covariance, np.eye(seen.shape[1]))
    distance = (errors * np.linalg.solve(covariance, errors)).sum(axis=(1, 2))
    return -0.5 * (distance + np.linalg.slogdet(covariance)[1] + seen.sum(axis=1) * np.log(2 * np.pi))
