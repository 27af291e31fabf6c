from functools import partial

import numpy as np
import pytest
from gaussian_twins import condition_jointly, cubature_step, enumerate_paths, gaussian_sum, iterated_step
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from toy_models import random_problem

from squall.errors import FilterError, OptionError
from squall.filters.gaussian_sum.cubature import Cubature
from squall.filters.gaussian_sum.filters import Iterated, Kalman
from squall.filters.gaussian_sum.reduction import without_redundant_states
from squall.filters.problem import Mixture, Problem, Start
from squall.model.system import Curvature, System


def both(estimates):
    means = np.hstack([estimates.variables, estimates.shocks])
    return means, np.hstack([estimates.variables_sd, estimates.shocks_sd]) ** 2


def with_unit_roots(problem):
    """The first two states become a trend and its drifting slope."""
    system = problem.system
    linear = system.linear.copy()
    linear[system.states, :3] = [[1, 1, 0.3], [0, 1, 0], [0, 0, 0.5]]
    return problem._replace(system=system._replace(linear=linear), start=problem.start._replace(diffuse=np.eye(3, 2)))


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 4), st.integers(1, 3), st.booleans())
def test_linear_filter_and_smoother_match_conditioning_on_the_whole_sample(seed, states, shocks, seen, correlated):
    problem = random_problem(seed, 6, states, shocks, seen, correlated=correlated)
    loglik, start, means, variances, _, _ = enumerate_paths(problem)
    for method in (Kalman(), Cubature(), Iterated()):
        assert_allclose(method.log_densities(problem, None).sum(), loglik, rtol=1e-8)
    smoothed = Kalman().smooth(problem, None)
    assert_allclose(both(smoothed), (means, variances), atol=1e-7)
    assert_allclose(smoothed.start, start, atol=1e-7)
    assert_allclose(np.array(both(Kalman().filter(problem, None)))[:, -1], (means[-1], variances[-1]), atol=1e-7)


@pytest.mark.parametrize("correlated", [False, True])
def test_with_every_component_kept_the_mixture_matches_enumeration(correlated):
    problem = random_problem(1, periods=4, correlated=correlated, listed=[2, 0])
    loglik, start, means, variances, weights, paths = enumerate_paths(problem)
    method = Kalman(components=256)
    filtered, smoothed = method.filter(problem, None), method.smooth(problem, None)
    assert_allclose(filtered.log_densities.sum(), loglik, rtol=1e-10)
    assert_allclose(both(smoothed), (means, variances), atol=1e-8)
    assert_allclose(smoothed.start, start, atol=1e-8)
    assert_allclose(smoothed.large, np.tensordot(weights, paths, 1), atol=1e-9)
    assert_allclose(filtered.large[-1], smoothed.large[-1], atol=1e-9)
    for period, found in enumerate(smoothed.combination):
        shares = [weights[(paths[:, period] == row).all(axis=1)].sum() for row in (found, *paths[:, period])]
        assert shares[0] == max(shares)


def test_four_components_keep_smoothed_probabilities_away_from_certainty():
    problem = random_problem(2, periods=5, listed=[0, 1])
    *_, weights, paths = enumerate_paths(problem)
    assert_allclose(Kalman().smooth(problem, None).large, np.tensordot(weights, paths, 1), atol=0.1)


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("listed", [[], [0, 2]])
def test_cubature_matches_its_points(listed, correlated):
    problem = random_problem(3, curved=0.01, correlated=correlated, listed=listed)
    densities, means = gaussian_sum(problem, cubature_step, keep=4)
    estimates = Cubature().filter(problem, None)
    assert_allclose(estimates.log_densities, densities, atol=1e-5)
    assert_allclose(estimates.variables, means, atol=1e-5)
    assert_allclose(Cubature().log_densities(problem, None), densities, atol=1e-5)


@pytest.mark.parametrize(("iterations", "skew"), [(0, False), (1, False), (3, False), (1, True), (3, True)])
def test_iterated_matches_its_formulas(iterations, skew):
    problem = random_problem(4, curved=0.01, correlated=True)
    densities, means = gaussian_sum(problem, partial(iterated_step, iterations=iterations, skew=skew))
    estimates = Iterated(iterations=iterations, skew=skew).filter(problem, None)
    assert_allclose(estimates.log_densities, densities, atol=1e-9)
    assert_allclose(estimates.variables, means, atol=1e-9)


@pytest.mark.parametrize(("states", "observables"), [(13, 3), (14, 4), (19, 17)])
def test_the_steps_match_their_formulas_across_several_vectors(states, observables):
    problem = random_problem(5, states=states, observables=observables, curved=0.0005, correlated=True)
    regular = problem._replace(start=problem.start._replace(covariance=np.eye(states) + 0.3))
    for method, step in ((Cubature(), cubature_step), (Iterated(iterations=2), partial(iterated_step, iterations=2))):
        assert_allclose(method.log_densities(regular, None), gaussian_sum(regular, step)[0], rtol=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_shared_lines_give_what_iterating_every_combination_gives(seed):
    problem = random_problem(seed, curved=0.002, listed=[0, 1])
    densities, _ = gaussian_sum(problem, partial(iterated_step, iterations=10), keep=4)
    assert_allclose(Iterated().log_densities(problem, None), densities, atol=0.05)


def test_the_order_2_smoother_ends_at_the_filter_and_approaches_the_linear_one():
    for method in (Cubature(), Iterated()):
        problem = random_problem(5, curved=0.01)
        assert_allclose(both(method.smooth(problem, None))[0][-1], both(method.filter(problem, None))[0][-1], atol=1e-9)
        problem = random_problem(5, curved=1e-9, listed=[1])
        linear = problem._replace(system=problem.system._replace(curvature=None))
        assert_allclose(both(method.smooth(problem, None)), both(Kalman().smooth(linear, None)), atol=1e-4)


@pytest.mark.parametrize("listed", [[], [1]])
@pytest.mark.parametrize("observables", [2, 3])
def test_the_diffuse_start_is_the_limit_of_a_large_variance(observables, listed):
    problem = with_unit_roots(random_problem(6, observables=observables, listed=listed))
    loglik, start, means, variances, weights, paths = enumerate_paths(problem, 1e7)
    smoothed = Kalman(components=64).smooth(problem, None)
    assert_allclose(smoothed.log_densities.sum(), loglik + np.log(1e7), atol=1e-3)
    assert_allclose(both(smoothed), (means, variances), atol=2e-3, rtol=1e-3)
    assert_allclose(smoothed.start, start, atol=2e-3)
    assert_allclose(smoothed.large, np.tensordot(weights, paths, 1), atol=1e-4)


def test_a_unit_root_that_nothing_observes_has_infinite_variance_and_costs_no_likelihood():
    problem = random_problem(7)
    system, hidden = problem.system, next(s for s in problem.system.states if s not in problem.system.observed)
    column = list(system.states).index(hidden)
    linear = system.linear.copy()
    linear[:, column] = np.arange(len(linear)) == hidden
    proper = problem._replace(system=system._replace(linear=linear))
    diffuse = proper._replace(start=problem.start._replace(diffuse=np.eye(3)[:, [column]]))
    assert_allclose(Kalman().log_densities(diffuse, None), Kalman().log_densities(proper, None))
    for estimates in (Kalman().filter(diffuse, None), Kalman().smooth(diffuse, None)):
        assert (np.isinf(estimates.variables_sd) == (np.arange(len(linear)) == hidden)).all()


@pytest.mark.parametrize("seed", range(3))
def test_smoothing_stays_exact_where_the_covariances_settle_and_are_disturbed(seed):
    problem = random_problem(seed, periods=150, shocks=2, correlated=True)
    problem.scales[60, 1], problem.observations[100, 1] = 4.0, np.nan
    _, mean, covariance = condition_jointly(problem, problem.scales)
    found = Kalman().smooth(problem, None)
    assert np.hstack([found.variables, found.shocks]).ravel() == pytest.approx(mean[3:], abs=1e-9)
    deviations = np.hstack([found.variables_sd, found.shocks_sd])
    assert deviations.ravel() ** 2 == pytest.approx(np.diag(covariance)[3:], abs=1e-9)


@pytest.mark.parametrize("diffuse", [False, True])
def test_draws_have_the_smoothed_mean_and_covariance_across_periods(diffuse):
    problem = with_unit_roots(random_problem(8)) if diffuse else random_problem(8, correlated=True)
    _, mean, covariance = condition_jointly(problem, problem.scales, 1e7)
    paths = Kalman().draw(problem, None, 20000, np.random.default_rng(0))
    draws = np.hstack([paths.start, np.concatenate([paths.variables, paths.shocks], axis=2).reshape(20000, -1)])
    units = np.sqrt(np.diag(covariance))
    assert np.abs((draws.mean(axis=0) - mean) / units).max() < 0.035
    assert np.abs((np.cov(draws.T) - covariance) / np.outer(units, units)).max() < 0.05


def crisis(shocks, observables, seed):
    problem = random_problem(seed, 12, 4, shocks, observables, listed=range(shocks))
    rng, system = np.random.default_rng(seed), problem.system
    innovations = rng.standard_normal((12, shocks))
    innovations[6, rng.choice(shocks, 3, replace=False)] = 8
    state, observations = problem.start.mean, []
    for shock in innovations * system.shock_deviations:
        variables = system.constant + system.linear @ np.append(state, shock)
        noise = rng.multivariate_normal(np.zeros(observables), system.noise_covariance)
        state = variables[system.states]
        observations.append(variables[system.observed] + noise)
    return problem._replace(
        observations=np.array(observations), laws=(Mixture(np.arange(shocks), 10.0, np.full(12, 0.02)),)
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_search_is_close_to_enumeration_on_8_shocks(seed):
    problem = crisis(8, 9, seed)
    searched, enumerated = Kalman(search_width=96).filter(problem, None), Kalman().filter(problem, None)
    assert_allclose(searched.log_densities.sum(), enumerated.log_densities.sum(), atol=0.01)
    assert_allclose(searched.large, enumerated.large, atol=0.01)
    assert (searched.combination == enumerated.combination).all()


def test_the_search_keeps_the_whole_weight_where_the_data_say_nothing():
    problem = crisis(20, 20, 0)
    problem.observations[3] = np.nan
    for estimates in (Kalman().filter(problem, None), Kalman().smooth(problem, None)):
        assert abs(estimates.log_densities[3]) < 1e-3
        assert estimates.combination[6].sum() == estimates.combination.sum()
        assert (estimates.large[6] > 0.999).sum() == 3


def test_no_split_below_the_threshold():
    problem = random_problem(9, listed=[0, 1])
    plain = Kalman().log_densities(random_problem(9), None)
    assert_allclose(Kalman(split_threshold=0.5).log_densities(problem, None), plain)
    assert not np.allclose(Kalman(split_threshold=0.0).log_densities(problem, None), plain)


def test_the_matched_density_is_that_of_one_gaussian_with_the_mixtures_variance():
    problem = random_problem(10, listed=[0, 1])
    psi = problem.mixture.probability[0]
    scales = problem.scales * np.sqrt([1 + 24 * psi * 2 / 3] * 2 + [1])
    expected = Kalman().log_densities(random_problem(10)._replace(scales=scales), None)[0]
    assert_allclose(Kalman(density="matched").log_densities(problem, None)[0], expected)


def test_a_singular_covariance_names_its_period():
    problem = random_problem(11, shocks=1, states=1, observables=2)
    problem = problem._replace(system=problem.system._replace(noise_covariance=np.zeros((2, 2))))
    with pytest.raises(FilterError, match="singular") as caught:
        Kalman().filter(problem, None)
    assert caught.value.period == 0


@pytest.mark.parametrize("options", [{"components": 0}, {"density": "x"}, {"iterations": -1}, {"split_threshold": 2}])
def test_impossible_options_are_refused(options):
    with pytest.raises(OptionError):
        Iterated(**options)


def parabola(observations):
    """y = e + e^2 / 20, seen without error, in a model with no states. No shock gives a y below -5."""
    nothing, one = np.zeros(0, dtype=np.int64), np.ones((1, 1))
    system = System(np.zeros(1), nothing, np.zeros(1), one, Curvature(one, one[None] / 10), one, np.array([0]), 0 * one)
    start, periods = Start(np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0))), len(observations)
    return Problem(system, np.c_[observations], np.ones((periods, 1)), start)


def test_a_series_without_measurement_error_is_fitted_exactly_at_order_2():
    problem = parabola([1.0, -3.0, 4.0])
    for method in (Iterated(), Iterated(iterations=0), Cubature()):
        assert_allclose(method.filter(problem, None).variables, problem.observations)
        assert_allclose(method.smooth(problem, None).variables, problem.observations)
        assert_allclose(method.draw(problem, None, 1, np.random.default_rng(0)).variables[0], problem.observations)


def test_iterated_finds_the_change_of_variables_density_and_says_where_there_is_none():
    estimates = Iterated().filter(parabola([4.0, -3.0, -9.0]), None)
    shocks = 10 * (np.sqrt(1 + np.array([4.0, -3.0]) / 5) - 1)
    exact = -0.5 * (np.log(2 * np.pi) + shocks**2) - np.log(1 + shocks / 10)
    assert_allclose(estimates.log_densities[:2], exact, atol=0.02)
    assert estimates.unsettled.tolist() == [False, False, True]


def test_the_skew_moves_a_mean_to_the_exact_one_and_leaves_the_default_likelihood():
    """y = e1 + e2 + e1^2 / 10: given y, e1 has a density on a grid."""
    problem, grid = parabola([1.0]), np.linspace(-6, 6, 2001)
    curvature = Curvature(np.eye(1, 2), np.full((1, 1, 1), 0.2))
    system = problem.system._replace(linear=np.ones((1, 2)), curvature=curvature, shock_covariance=np.eye(2))
    problem = problem._replace(system=system, scales=np.ones((1, 2)))
    weights = np.exp(-0.5 * (grid**2 + (1 - grid - grid**2 / 10) ** 2))
    errors = [
        Iterated(skew=skew).filter(problem, None).shocks[0, 0] - weights @ grid / weights.sum()
        for skew in (None, False)
    ]
    assert abs(errors[0]) < 0.015 < 0.04 < abs(errors[1])
    assert Iterated().filter(problem, None).log_densities == Iterated(skew=False).log_densities(problem, None)


def test_smoothed_paths_obey_a_linear_equation_of_a_curved_model():
    problem = random_problem(12, curved=0.01)
    system, smoothed = problem.system, Iterated().smooth(problem, None)
    lagged = np.vstack([smoothed.start, smoothed.variables[:-1, system.states]])
    row = system.states[0]
    assert_allclose(
        system.constant[row] + np.hstack([lagged, smoothed.shocks]) @ system.linear[row], smoothed.variables[:, row]
    )


def test_redundant_states_are_left_out_without_changing_the_likelihood():
    problem = random_problem(13, states=14, shocks=2, observables=3)
    rng, system = np.random.default_rng(0), problem.system
    mixing = rng.normal(size=(14, 5)) * np.logspace(-3, 0, 14)[:, None]
    linear, constant = system.linear.copy(), system.constant.copy()
    linear[system.states], constant[system.states] = mixing @ rng.normal(size=(5, 16)) / 5, mixing[:, 0]
    start = problem.start._replace(mean=mixing[:, 1], covariance=mixing @ mixing.T)
    problem = problem._replace(system=system._replace(linear=linear, constant=constant), start=start)
    assert len(without_redundant_states(problem).system.states) == 5
    assert_allclose(Kalman().log_densities(problem, None).sum(), enumerate_paths(problem)[0], rtol=1e-9)
    wider = problem._replace(start=start._replace(covariance=np.eye(14)))
    assert len(without_redundant_states(wider).system.states) == 14
