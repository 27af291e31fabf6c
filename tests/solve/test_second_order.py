import pickle

import numpy as np
import pytest
from scipy.linalg import solve_discrete_lyapunov
from toy_models import GROWTH

from squall.errors import SolutionError
from squall.model.system import Curvature
from squall.solve.model import loads


def test_the_growth_model_with_a_closed_form():
    """With log utility and full depreciation, k = alpha beta exp(z) k(-1)^alpha whatever the risk."""
    model = loads("""
        var k c z; varexo e; parameters alpha beta; alpha = 0.3; beta = 0.95;
        model; 1/c = beta*alpha*exp(z(+1))*k^(alpha - 1)/c(+1); c + k = exp(z)*k(-1)^alpha; z = 0.8*z(-1) + e; end;
        initval; k = 0.2; c = 0.4; end; shocks; var e = 0.04; end;
    """)
    system = model.solve(2).system
    level = (0.3 * 0.95) ** (1 / 0.7)
    slope = np.array([0.3 / level, 0.8, 1])
    np.testing.assert_allclose(system.linear[0], level * slope)
    np.testing.assert_allclose(
        system.curvature.full()[0], level * (np.outer(slope, slope) - np.diag([0.3 / level**2, 0, 0]))
    )
    np.testing.assert_allclose(system.constant, 0, atol=1e-15)
    assert len(system.curvature.basis) == 2
    assert not system.curvature.hessians[2].any() and system.linear[2, 0] == 0


@pytest.mark.parametrize("count", [1, 25])
def test_a_present_value_of_lognormal_dividends(count):
    """p = sum_j beta^j E exp(d_{t+j}). With many factors, no short Krylov sequence of the dividend is enough."""
    roots, horizons = np.linspace(0.99, 0.5, count), np.arange(4000)
    factors, shocks = (" ".join(f"{letter}{i}" for i in range(count)) for letter in "xe")
    laws = "".join(f"x{i} = {root}*x{i}(-1) + e{i};" for i, root in enumerate(roots))
    variances = "".join(f"var e{i} = 0.01;" for i in range(count))
    model = loads(f"""var p {factors}; varexo {shocks};
        model; p = exp({factors.replace(" ", "+")}) + 0.98*p(+1); {laws} end; shocks; {variances} end;""")
    decay, discount = roots ** horizons[:, None], 0.98**horizons
    slopes = np.hstack([decay * roots, decay])
    variance = 0.01 * (np.cumsum((decay**2).sum(axis=1)) - (decay**2).sum(axis=1))

    system = model.solve(2).system

    np.testing.assert_allclose(system.curvature.full()[0], slopes.T * discount @ slopes, rtol=1e-9)
    assert system.constant[0] == pytest.approx(discount @ variance / 2, rel=1e-9)
    assert len(system.curvature.basis) <= 2 * count


def test_the_rule_solves_the_equations_to_second_order():
    """Halving every deviation and shock divides the expected residual of the Euler equation by at least eight."""
    model = loads(GROWTH)
    nodes = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])

    def residual(size):
        system = model.solve(2, {"stderr_e_z": size, "stderr_e_g": 2 * size}).system

        def step(states, shocks):
            point = np.r_[states, shocks]
            return system.constant + system.linear @ point + system.curvature.full() @ point @ point / 2

        now = step(size * np.array([3.0, -1, 2]), size * np.array([1.0, 0.5]))
        c, k, _, _, g = system.steady + now
        ahead = np.array([system.steady + step(now[system.states], node * [size, 2 * size]) for node in nodes]).T
        return np.exp(g) / c - np.mean(0.98 * np.exp(ahead[4]) / ahead[0] * (0.33 * ahead[2] / k + 0.9))

    assert 7.5 < residual(0.002) / residual(0.001) < 8.5


def test_a_badly_conditioned_transition_keeps_its_directions_orthogonal():
    """The transition has entries of 1e4 and the roots 0.5 and 0."""
    model = loads("""var a b p; varexo e;
        model; a = 1e4*(a(-1) - b(-1)) + 0.5*a(-1) + e; b = 1e4*(a(-1) - b(-1)) + 0.5*a(-1) + 0.999*e;
        p = 0.9*p(+1) + a^2 + b^2; end;""")
    system = model.solve(2).system
    later = 2 * (1e4 * 0.001 + 0.5) ** 2 * 0.9 / (1 - 0.9 * 0.25)
    assert system.curvature.full()[2, 2, 2] / 2 == pytest.approx(1 + 0.999**2 + later, rel=1e-6)


def test_curvature_that_nobody_foresees_takes_no_more_directions():
    model = loads("""var a b p y; varexo e;
        model; a = 0.5*a(-1) + 9*b(-1); b = 0.9*b(-1) + e; p = 0.9*p(+1) + a; y = exp(p); end;""")
    system = model.solve(2).system
    assert len(system.curvature.basis) == 1
    np.testing.assert_allclose(system.curvature.full()[3], np.outer(system.linear[2], system.linear[2]))


def test_risk_alone_and_linear_models_have_no_curvature():
    text = "var x y; varexo e; model; x = e; y = {}; end; shocks; var e = 0.3; end;"
    risky, linear = (loads(text.format(rule)).solve(2).system for rule in ("exp(x(+1))", "abs(x + 1) + max(x, -1)"))
    assert risky.curvature is None and linear.curvature is None
    assert (risky.constant[1], linear.constant[1], linear.linear[1, 0]) == pytest.approx((0.15, 0, 2))
    with pytest.raises(SolutionError, match="no finite second derivative by x"):
        loads(text.format("x^1.5")).solve(2)


def test_many_oscillating_factors_under_two_prices():
    """There are enough directions for the Schur form, and far more forward variables than equations with leads."""
    count, rng = 36, np.random.default_rng(0)
    transition = 0.9 * np.linalg.qr(rng.normal(size=(count, count)))[0] * rng.uniform(0.3, 1, count)
    names = range(count)
    laws = "".join(f"x{i} = e{i} + {' + '.join(f'({transition[i, j]})*x{j}(-1)' for j in names)};" for i in names)
    model = loads(f"""var p q {" ".join(f"x{i}" for i in names)}; varexo {" ".join(f"e{i}" for i in names)};
        model; p = {" + ".join(f"x{i}(+1)^2" for i in names)} + 0.9*p(+1);
        q = x0*x1 + 0.8*q(+1) + 0.1*p(+1); {laws} end;
        shocks; {"".join(f"var e{i} = 0.01;" for i in names)} end;""")
    # p = x'Px + a constant, and likewise q.
    of_p = solve_discrete_lyapunov(np.sqrt(0.9) * transition.T, transition.T @ transition)
    product = np.pad([[0, 0.5], [0.5, 0]], (0, count - 2))
    of_q = solve_discrete_lyapunov(np.sqrt(0.8) * transition.T, product + 0.1 * transition.T @ of_p @ transition)
    risk_p = 0.01 * (count + 0.9 * np.trace(of_p)) / 0.1
    risk_q = (0.008 * np.trace(of_q) + 0.1 * (0.01 * np.trace(of_p) + risk_p)) / 0.2

    system = pickle.loads(pickle.dumps(model.solve(2).system))

    slopes = np.hstack([transition, np.eye(count)])
    np.testing.assert_allclose(system.curvature.full()[:2], 2 * slopes.T @ [of_p, of_q] @ slopes, atol=1e-11)
    np.testing.assert_allclose(system.constant[:2], [risk_p, risk_q], rtol=1e-11)
    assert not system.curvature.hessians[2:].any()
    dense = Curvature(system.curvature.basis, system.curvature.hessians)
    np.testing.assert_allclose(system.curvature.packed(np.array([1, 5])), dense.packed(np.array([1, 5])), atol=1e-13)


def test_a_product_with_a_variable_that_never_moves_is_no_curvature():
    system = loads("var x y z; varexo e; model; x = e; y = 0; z = x*y; end;").solve(2).system
    assert system.curvature is None
