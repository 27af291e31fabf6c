import numpy as np
import pytest
from gaussian_twins import cholesky, combinations
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.special import logsumexp
from scipy.stats import multivariate_normal
from toy_models import GROWTH, random_problem, simulated

import squall
from squall.filters.gaussian_sum.cubature import Cubature
from squall.filters.gaussian_sum.filters import Kalman
from squall.filters.gaussian_sum.lagged_state import LaggedForm
from squall.model.system import Curvature

LAGGED = Cubature(state="lagged")


@pytest.fixture(scope="module")
def growth():
    model = squall.loads(GROWTH).with_large_shocks("all", probability=0.05)
    data = simulated(model, 6, order=2, large={(3, "e_z"): -9})
    data.iloc[1, 0] = np.nan
    return squall.Likelihood(model, data, order=2, filter="cubature", state="lagged")


def rule(system, points):
    curved = np.einsum("pi,rij,pj->pr", points, system.curvature.full(), points)
    return system.constant + points @ system.linear.T + 0.5 * curved


def appendix_c(problem, keep=4):
    """The growth model's state is (k(-1), z, g), and a variable depends on z and g as it does on their shocks."""
    system, start = problem.system, problem.start
    persistence = np.diag([0.85, 0.5])

    def controls(states):
        return rule(system, np.insert(states, [1, 1], 0.0, axis=1))

    first = block_diag(start.covariance[0, 0], start.covariance[1:, 1:])
    # k(-1) and z are correlated through z(-1).
    first[0, 1:] = first[1:, 0] = start.covariance[0, 1:] @ persistence
    components, densities, means = [(0.0, np.zeros(3), first)], [], []
    for period, observation in enumerate(problem.observations):
        seen, results = ~np.isnan(observation), []
        for weight, mean, covariance in components:
            for large, prior in combinations(problem, period):
                spread = block_diag(covariance, system.shock_covariance * np.where(large, 100.0, 1.0))
                points = np.append(mean, [0, 0]) + np.sqrt(5) * np.vstack([cholesky(spread).T, -cholesky(spread).T])
                states = controls(points[:, :3])[:, system.states] * [1, 0.85, 0.5] + np.pad(
                    points[:, 3:], ((0, 0), (1, 0))
                )
                values = np.hstack([controls(states), states])
                centre, joint, rows = values.mean(axis=0), np.cov(values.T, bias=True), system.observed[seen]
                variance = joint[np.ix_(rows, rows)] + system.noise_covariance[np.ix_(seen, seen)]
                gain, error = joint[:, rows] @ np.linalg.inv(variance), observation[seen] - centre[rows]
                height = weight + np.log(prior) + multivariate_normal(cov=variance).logpdf(error)
                results.append((height, centre + gain @ error, joint - gain @ variance @ gain.T))
        densities.append(logsumexp([result[0] for result in results]))
        results = sorted(results, key=lambda result: -result[0])[:keep]
        results = [result for result in results if result[0] > results[0][0] - keep * np.log(10)]
        total = logsumexp([result[0] for result in results])
        means.append(sum(np.exp(height - total) * mean[:-3] for height, mean, _ in results))
        components = [(height - total, mean[-3:], joint[-3:, -3:]) for height, mean, joint in results]
    return np.array(densities), np.array(means)


def test_it_is_the_filter_of_the_papers_appendix(growth):
    densities, means = appendix_c(growth.problem())
    assert_allclose(growth.log_densities(), densities, atol=1e-7)
    assert_allclose(growth.filter().estimates.variables, means, atol=1e-8)
    assert abs(growth() - growth.replace(state="current")()) > 0.01


@pytest.mark.parametrize("seed", range(3))
def test_the_lagged_form_is_the_same_model(seed):
    system = random_problem(seed, curved=0.1).system
    form, points = LaggedForm.of(system), np.random.default_rng(seed).normal(size=(4, 6))
    assert_allclose(rule(form.rule, points @ form.coordinates.T), rule(system, points), atol=1e-9)


def test_the_lag_of_an_exogenous_variable_is_kept_where_it_matters():
    text = GROWTH.replace("exp(z)*k(-1)^alpha", "exp(z - 0.5*z(-1))*k(-1)^alpha")
    system = squall.loads(text).solve(order=2).system
    form, points = LaggedForm.of(system), np.random.default_rng(0).normal(size=(4, 5))
    assert len(form.coordinates) == 4
    assert_allclose(rule(form.rule, points @ form.coordinates.T), rule(system, points), atol=1e-9)


def test_with_little_curvature_it_is_the_kalman_filter_and_smoother(growth):
    problem = growth.problem()
    curvature = Curvature(problem.system.curvature.basis, 1e-9 * problem.system.curvature.hessians)
    system = problem.system._replace(constant=0 * problem.system.constant)
    curved, linear = (problem._replace(system=system._replace(curvature=each)) for each in (curvature, None))
    for method in ("filter", "smooth"):
        ours, exact = getattr(LAGGED, method)(curved, None), getattr(Kalman(), method)(linear, None)
        for field in ("log_densities", "variables", "variables_sd", "shocks", "large", "predicted"):
            assert_allclose(getattr(ours, field), getattr(exact, field), atol=1e-6)
    assert_allclose(ours.start, exact.start, atol=1e-6)
    paths = LAGGED.draw(curved, None, 400, np.random.default_rng(0))
    assert_allclose(paths.variables.std(axis=0), exact.variables_sd, rtol=0.2)
    first = np.hstack([paths.start, paths.shocks[:, 0]]) @ system.linear.T
    assert_allclose(paths.variables[:, 0], first, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"state": "old"}, "no state 'old'"), ({"lik_init": 0}, "ergodic"), ({"lik_init": 2}, "ergodic")],
)
def test_what_it_cannot_do_is_refused(growth, options, words):
    with pytest.raises(squall.OptionError, match=words):
        growth.replace(**options)


def test_the_combinations_weights_give_each_shocks_probability(growth):
    run = growth.filter()
    weights = np.exp(run.log_combinations)
    assert list(weights) == ["none", "e_z", "e_g", "e_z+e_g"]
    assert_allclose(weights.sum(axis=1), 1)
    assert_allclose(weights["e_z"] + weights["e_z+e_g"], run.large["e_z"])
    # In the first period, a combination's density is that of a model with those shocks scaled.
    scaled = squall.loads(GROWTH).with_scales("e_g", "2012Q1", scale=10)
    known = squall.Likelihood(scaled, growth.data, order=2, filter="cubature", state="lagged").log_densities().iloc[0]
    assert run.log_combinations["e_g"].iloc[0] + run.log_densities.iloc[0] == pytest.approx(known + np.log(0.05 / 3))
