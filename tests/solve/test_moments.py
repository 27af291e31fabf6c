import numpy as np
import pytest
from scipy.linalg import block_diag, solve_discrete_lyapunov

from squall.errors import SolutionError
from squall.model.system import Curvature, System
from squall.solve.moments import ergodic_covariance, ergodic_mean, split_unit_roots, start_moments


def system_of(transition, constant=None, curvature=None):
    size = len(transition)
    constant = np.zeros(size) if constant is None else np.array(constant, dtype=float)
    linear = np.hstack([transition, np.eye(size)])
    return System(np.zeros(size), np.arange(size), constant, linear, curvature, np.eye(size), np.arange(0), np.eye(0))


@pytest.mark.parametrize("radius", [0.3, 0.99, 0.99999])
def test_covariance_solves_the_lyapunov_equation(radius):
    transition, root = np.random.default_rng(0).normal(size=(2, 6, 6))
    transition *= radius / np.abs(np.linalg.eigvals(transition)).max()
    expected = solve_discrete_lyapunov(transition, root @ root.T)
    np.testing.assert_allclose(ergodic_covariance(transition, root @ root.T), expected, rtol=1e-8)


@pytest.mark.parametrize("root", [1.0, -1.0, 1.5, np.nan])
def test_no_covariance_without_stationarity(root):
    with pytest.raises(SolutionError):
        ergodic_covariance(np.array([[root]]), np.eye(1))


@pytest.mark.parametrize(("root", "unit_roots"), [(0.5, 0), (1 - 1.2e-6, 0), (1 - 0.8e-6, 1), (-1.0, 1), (1.01, 1)])
def test_the_threshold_of_a_unit_root_is_dynares(root, unit_roots):
    mean, covariance, diffuse = start_moments(system_of(np.array([[root]]), [2.0]))
    assert diffuse.shape == (1, unit_roots)
    assert mean[0] == pytest.approx(0 if unit_roots else 2 / (1 - root))
    assert covariance[0, 0] == pytest.approx(0 if unit_roots else 1 / (1 - root**2))


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("seed", range(3))
def test_repeated_unit_roots_are_all_diffuse(order, seed):
    rotation = np.linalg.qr(np.random.default_rng(seed).normal(size=(order + 2, order + 2)))[0]
    plain = block_diag(np.eye(order) + np.eye(order, k=1), 0.9, 0.5)
    _, covariance, diffuse = start_moments(system_of(rotation @ plain @ rotation.T))
    np.testing.assert_allclose(diffuse @ diffuse.T, rotation[:, :order] @ rotation[:, :order].T, atol=1e-9)
    expected = np.diag([0] * order + [1 / 0.19, 1 / 0.75])
    np.testing.assert_allclose(rotation.T @ covariance @ rotation, expected, atol=1e-8)


def test_a_persistent_root_beside_a_unit_root_stays_stationary():
    assert split_unit_roots(np.array([[1.0, 1.0], [0.0, 0.99999]]))[0].shape == (2, 1)


def test_a_system_without_states_has_an_empty_start():
    assert [part.shape for part in start_moments(system_of(np.zeros((0, 0))))] == [(0,), (0, 0), (0, 0)]


def test_the_pruned_mean_of_a_quadratic_autoregression():
    curvature = Curvature(np.array([[1.0, 0.0]]), np.array([[[0.4]]]))
    system = system_of(np.array([[0.5]]), [0.1], curvature)
    assert ergodic_mean(system)[0] == pytest.approx((0.1 + 0.2 / 0.75) / 0.5)
    assert start_moments(system)[0][0] == 0
