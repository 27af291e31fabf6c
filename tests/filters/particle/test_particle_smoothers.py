import numpy as np
import pytest
from particle_problems import exact_linear, exact_quadratic, linear_problem, quadratic_problem, seeds

from squall.filters.particle.lineage import independent_paths
from squall.filters.particle.proposals import Auxiliary, Bootstrap, Optimal
from squall.solve.simulation import simulate


@pytest.mark.parametrize("kind", [Bootstrap, Auxiliary, Optimal])
def test_backward_smoother_matches_enumeration(kind):
    problem = linear_problem(periods=5, listed=(0,))
    _, mean, deviation, large = exact_linear(problem)
    found = kind(particles=20_000).smooth(problem, seeds(problem, 0))
    assert np.abs((found.variables - mean) / deviation).max() < 0.2
    np.testing.assert_allclose(found.variables_sd, deviation, rtol=0.2)
    np.testing.assert_allclose(found.large, large, atol=0.07)


def test_early_periods_keep_their_spread_where_ancestry_has_collapsed():
    problem = linear_problem(periods=60, noise=0.7)
    _, mean, deviation, _ = exact_linear(problem)
    method, rng = Bootstrap(particles=400), np.random.default_rng(0)
    paths = method.draw(problem, seeds(problem, 0), 100, rng)
    assert len(np.unique(paths.shocks[:, 0, 0])) > 30
    assert np.mean(paths.variables.std(axis=0)[:10] / deviation[:10]) == pytest.approx(1, abs=0.15)
    assert np.abs((paths.variables.mean(axis=0) - mean) / deviation)[:10].mean() < 0.25


@pytest.mark.parametrize("pruning", [False, True])
def test_quadratic_smoother_matches_quadrature(pruning):
    problem = quadratic_problem()
    found = Optimal(particles=5000, pruning=pruning).smooth(problem, seeds(problem, 0))
    np.testing.assert_allclose(found.variables[:, 0], exact_quadratic(problem, pruning)[1], atol=0.06)


def test_smoother_without_measurement_error():
    problem = linear_problem(shocks=3, noise=0.0)
    _, mean, deviation, _ = exact_linear(problem)
    method = Optimal(particles=20_000)
    found = method.smooth(problem, seeds(problem, 0))
    np.testing.assert_allclose(found.variables, mean, atol=0.04)
    np.testing.assert_allclose(found.variables_sd, deviation, atol=0.04)
    paths = Optimal(particles=300).draw(problem, seeds(problem, 0), 400, np.random.default_rng(0))
    np.testing.assert_allclose(paths.variables.mean(axis=0), mean, atol=0.2)
    np.testing.assert_allclose(paths.start.mean(axis=0), found.start, atol=0.3)


def test_paths_by_ancestry_replay_from_their_own_start():
    problem = quadratic_problem()
    proposal = Optimal(pruning=True).bind(problem)
    paths = independent_paths(proposal, 50, seeds(problem, 0), 30, np.random.default_rng(0))
    np.testing.assert_allclose(simulate(problem.system, paths.shocks, start=paths.start), paths.variables, atol=1e-12)
    np.testing.assert_allclose(paths.first_order[:, 0], 0.7 * paths.start + paths.shocks[:, 0])
