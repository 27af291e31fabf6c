"""Ergodic moments of a `System`, and the directions that have none."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from squall.errors import SolutionError
from squall.linalg.blas import gemm
from squall.linalg.elimination import eliminate
from squall.linalg.factors import orthonormal_basis, sylvester
from squall.linalg.jit import Floats, kernel
from squall.model.system import System

# A root within this distance of the unit circle is a unit root, as in Dynare.
UNIT_ROOT_TOLERANCE = 1e-6

# A power of the transition this small ends the doubling. Reaching it in 24 squarings puts every root inside
# 1 - UNIT_ROOT_TOLERANCE, since 1e-12 ** (2 ** -24) = 1 - 1.6e-6.
_NEGLIGIBLE = 1e-12
_PROVING_SQUARINGS = 24
_MOST_SQUARINGS = 32

# How far rounding scatters a unit root that is repeated up to five times.
_SCATTER = 2e-3


def ergodic_covariance(transition: Floats, innovation_covariance: Floats) -> Floats:
    """The P of P = transition P transition' + innovation_covariance, by doubling."""
    covariance, converged = _double(_owned(transition), _owned(innovation_covariance), _MOST_SQUARINGS)
    if not converged:
        raise SolutionError(
            "the states have no ergodic covariance: a root is on or outside the unit circle",
            "Use the diffuse start (lik_init=3), or make the model stationary.",
        )
    return covariance


def start_moments(system: System, tolerance: float = UNIT_ROOT_TOLERANCE) -> tuple[Floats, Floats, Floats]:
    """The states' deviations before the first period, as mean + N(0, covariance) + diffuse @ (anything).

    `diffuse`, (states, unit roots), is an orthonormal basis of the nonstationary directions, and the moments are
    the first-order ergodic ones of the rest. The mean is zero unless a linear system has a constant. A system's
    `known_start` comes before all this. A root within `tolerance` of the circle counts as on it.
    """
    count = len(system.states)
    if system.known_start is not None:
        return *system.known_start, np.zeros((count, 0))
    rows = system.linear[system.states]
    transition, impact = rows[:, :count], rows[:, count:]
    innovations = impact @ system.shock_covariance @ impact.T
    drifts = system.curvature is None and system.constant.any()
    covariance, stationary = _double(transition.copy(), innovations.copy(), _PROVING_SQUARINGS)
    if stationary and tolerance <= 1.5 * UNIT_ROOT_TOLERANCE:
        mean = _level(transition, system.constant[system.states]) if drifts else np.zeros(count)
        return mean, covariance, np.zeros((count, 0))
    diffuse, rest = split_unit_roots(transition, tolerance)
    inner = rest.T @ transition @ rest
    mean = rest @ _level(inner, rest.T @ system.constant[system.states]) if drifts else np.zeros(count)
    covariance = rest @ ergodic_covariance(inner, rest.T @ innovations @ rest) @ rest.T
    return mean, (covariance + covariance.T) / 2, diffuse


def start_slopes(
    system: System, start: tuple[Floats, Floats, Floats], slopes: tuple[Floats, Floats, Floats], total: System
) -> None:
    """`start_moments` in reverse: add to `total` what slopes by its three results imply for the system's arrays.

    The covariance passes through one transposed Lyapunov equation. With unit roots the bases turn as well: if the
    diffuse one moves by rest X, then X J - A X = rest' dT diffuse, where J and A are the transition within each.
    """
    if total.known_start is not None:
        for array, slope in zip(total.known_start, slopes, strict=False):
            array += slope
        return
    (mean, covariance, diffuse), (by_mean, by_covariance, by_diffuse) = start, slopes
    rows, (count, roots) = system.linear[system.states], diffuse.shape
    transition, impact, drift = rows[:, :count], rows[:, count:], system.constant[system.states]
    rest = orthonormal_basis(diffuse, count)[:, roots:] if roots else np.eye(count)
    inner = rest.T @ transition @ rest
    by_innovations = rest @ ergodic_covariance(inner.T, rest.T @ by_covariance @ rest) @ rest.T
    by_transition = 2 * by_innovations @ transition @ covariance
    by_drift = rest @ _level(inner.T, rest.T @ by_mean) if roots or drift.any() else np.zeros(count)
    by_transition += by_drift[:, None] * mean
    by_impact = 2 * by_innovations @ impact @ system.shock_covariance
    if 0 < roots < count:
        by_turn = (
            by_diffuse - (by_transition @ transition.T + by_impact @ impact.T + by_drift[:, None] * drift) @ diffuse
        )
        by_transition += rest @ sylvester(-inner.T, diffuse.T @ transition.T @ diffuse, rest.T @ by_turn) @ diffuse.T
    total.linear[system.states] += np.concatenate([by_transition, by_impact], axis=1)
    total.constant[system.states] += by_drift
    total.shock_covariance[:] += impact.T @ by_innovations @ impact


def ergodic_mean(system: System) -> Floats:
    """The variables' mean deviation from the steady state, (variables,). At order 2 it is the pruned system's."""
    count, impact = len(system.states), system.impact
    covariance = ergodic_covariance(system.transition, impact @ system.shock_covariance @ impact.T)
    drift = system.constant
    if system.curvature is not None:
        basis, hessians = system.curvature.basis, system.curvature.hessians
        of_states, of_shocks = basis[:, :count], basis[:, count:]
        spread = of_states @ covariance @ of_states.T + of_shocks @ system.shock_covariance @ of_shocks.T
        drift = drift + np.tensordot(hessians, spread) / 2
    return drift + system.linear[:, :count] @ _level(system.transition, drift[system.states])


def split_unit_roots(transition: Floats, tolerance: float = UNIT_ROOT_TOLERANCE) -> tuple[Floats, Floats]:
    """Orthonormal bases of the invariant subspace of the roots on or outside the unit circle, and of its complement.

    With the second as `rest`, rest' x is stationary and has the transition rest' transition rest.
    """
    if not np.isfinite(transition).all():
        raise SolutionError("the transition matrix is not finite", "Check the parameters' values.")
    if len(transition) == 0:
        return transition, transition
    form, _, real, imaginary, vectors, _, failed = lapack.dgees(lambda *_: 0, transition)
    chosen = np.abs(gather_unit_roots(real + 1j * imaginary)) > 1 - tolerance
    _, vectors, _, _, count, _, _, unordered = lapack.dtrsen(chosen, form, vectors, job="N")
    if failed or unordered:
        raise SolutionError("the unit roots cannot be told from the stationary ones", "Move a root away from 1.")
    return np.ascontiguousarray(vectors[:, :count]), np.ascontiguousarray(vectors[:, count:])


def gather_unit_roots(roots: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """The roots, with each repeated unit root that rounding has scattered put back on the circle.

    An error of size e moves a root of multiplicity m by e ** (1 / m), but the coefficients of the polynomial that
    the m roots share by e alone.
    """
    gathered = roots.copy()
    for stray, modulus in enumerate(np.abs(roots).tolist()):
        if not UNIT_ROOT_TOLERANCE < abs(modulus - 1) < _SCATTER:
            continue
        apart = np.abs(roots - roots[stray])
        neighbours = np.argsort(apart)[: np.count_nonzero(apart < 2 * _SCATTER)]
        for size in range(len(neighbours), 1, -1):
            cluster = roots[neighbours[:size]]
            centre = cluster.mean()
            if abs(abs(centre) - 1) < 1e-9 and np.abs(np.poly(cluster - centre)[1:]).max() < 1e-9:
                gathered[neighbours[:size]] = centre
                break
    return gathered


def _level(transition: Floats, drift: Floats) -> Floats:
    """The x of x = transition x + drift, for a stable transition."""
    system = np.ascontiguousarray(np.concatenate([np.eye(len(drift)) - transition, drift[:, None]], axis=1))
    eliminate(system)
    return system[:, -1].copy()


def _owned(matrix: Floats) -> Floats:
    return np.array(matrix, dtype=float, order="C")


@kernel
def _double(power: Floats, total: Floats, squarings: int) -> tuple[Floats, bool]:
    """Sum power^k total power'^k over k, overwriting both, and say whether the powers vanished."""
    size = len(power)
    spare = np.empty((size, size))
    for _ in range(squarings):
        gemm(1.0, power, total, 0.0, spare)
        gemm(1.0, spare, power.T, 1.0, total)
        gemm(1.0, power, power, 0.0, spare)
        power, spare = spare, power
        norm = 0.0
        for row in range(size):
            for column in range(size):
                norm += abs(power[row, column])
        if norm < _NEGLIGIBLE:
            for row in range(size):
                for column in range(row):
                    total[row, column] = total[column, row] = (total[row, column] + total[column, row]) / 2
            return total, True
    return total, False
