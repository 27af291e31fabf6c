import numpy as np
import pytest
from bounded_models import LINEAR, stacked_path

import squall
from squall.solve.regimes.floor import with_floor
from squall.solve.regimes.paths import rules_along, simulate_regimes
from squall.solve.simulation import linearised, simulate

RATE, WEDGE = 2, 5


def floored(**params):
    model = squall.loads(LINEAR)
    values, solver = model.vector(params), model.solver
    arrays = model.system(values, 1), solver.linear_equations(values), solver.derivatives.forward
    return with_floor(*arrays, rule=2, instrument=RATE, variable=RATE, level=0.0)


@pytest.fixture(scope="module")
def system():
    return floored()


def test_rules_along_known_regimes_solve_the_stacked_equations(system):
    path, start, shock = np.array([0, 1, 1, 0, 1, 0]), np.array([0.2, -0.3, 0.1]), np.array([0.1, -0.2, 0.3])
    states, found = start, []
    for period, rule in enumerate(rules_along(system, path)):
        found.append(rule[:, :7] @ np.concatenate([states, shock * (period == 0), [1]]))
        states = found[-1][system.states]
    np.testing.assert_allclose(found, stacked_path(system, path, start, [shock])[:6], atol=1e-9)


def test_paths_are_complementary_and_linear_away_from_the_floor(system):
    shocks = np.random.default_rng(0).standard_normal((50, 30, 3)) * system.shock_deviations
    variables, durations = simulate_regimes(system, shocks)
    rate, wedge, binding = variables[..., RATE] + 0.6, variables[..., WEDGE], durations[..., 0] > 0
    assert 0.05 < binding.mean() < 0.5
    assert rate.min() > -1e-10 and wedge.min() > -1e-10
    assert np.abs(rate[binding]).max() < 1e-10 and np.abs(wedge[~binding]).max() < 1e-10
    np.testing.assert_allclose(simulate(system, shocks / 20), simulate(linearised(system), shocks / 20), atol=1e-12)


@pytest.mark.parametrize("held", [0, 2])
def test_announced_shocks_give_the_path_of_perfect_foresight(system, held):
    announced, surprise = np.zeros((5, 3)), np.zeros((1, 30, 3))
    announced[[0, 2, 4]] = [0.1, 0, 0], [0, 0.1, -0.1], [-0.6, 0, 0]
    surprise[0, 0] = 0.1, 0.05, 0
    variables, durations = simulate_regimes(system, surprise, announced=announced, held=held)
    path = (durations[0, :, 0] > 0).astype(int)
    assert path[:held].all() and path[4]
    expected = stacked_path(system, path, np.zeros(3), announced + surprise[0, :5])
    np.testing.assert_allclose(variables[0], expected[:30], atol=1e-9)
    assert expected[:, RATE].min() > -0.6 - 1e-9 and expected[held:, WEDGE].min() > -1e-9


def test_a_path_without_consistent_regimes_is_missing_from_then_on():
    shocks = np.zeros((2, 4, 3))
    shocks[0, 2, 0] = -1
    missing = np.isnan(simulate(floored(rho=0.97, kappa=0.3), shocks)).any(axis=2)
    assert missing.tolist() == [[False, False, True, True], [False] * 4]
