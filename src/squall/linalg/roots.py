"""Square roots R R' of a covariance that may be singular.

Which root is taken decides what a given random number or a unit impulse means, so they are not interchangeable. Inside
a kernel, which cannot allocate, `dense.semidefinite_root` stands in for `ordered_root`.
"""

from collections.abc import Callable

import numpy as np

from squall.linalg.jit import Floats

# A direction has no variance if the others leave it less than this share.
_SINGULAR = 1e-13


def ordered_root(covariance: Floats) -> Floats:
    """The lower Cholesky factor, in the given order. Axes after the first two run over several covariances."""
    root = np.zeros_like(covariance)
    for pivot in range(len(root)):
        column = covariance[pivot:, pivot] - np.einsum("ik...,k...->i...", root[pivot:], root[pivot])
        regular = column[0] > 10 * _SINGULAR * covariance[pivot, pivot]
        root[pivot:, pivot] = column / np.sqrt(np.where(regular, column[0], np.inf))
    return root


def symmetric_root(covariance: Floats, units: Floats | None = None) -> Floats:
    """The root that is symmetric in `units`, by default the standard deviations. It is smooth in the parameters."""
    units = _own_units(covariance) if units is None else units
    scaled_axes, axes = _principal_axes(covariance, units, _SINGULAR)
    return units[:, None] * scaled_axes @ axes.T


def reversible_root(covariance: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
    """`symmetric_root`, and the function from slopes by it to symmetric slopes by a covariance of constant rank.

    The root S of the correlations C moves by the dS of S dS + dS S = dC, which is diagonal in their principal axes.
    """
    units = _own_units(covariance)
    scaled_axes, axes = _principal_axes(covariance, units, _SINGULAR)
    root, sizes = scaled_axes @ axes.T, np.linalg.norm(scaled_axes, axis=0)

    def pull_back(slopes: Floats) -> Floats:
        by_root, sums = units[:, None] * slopes, sizes[:, None] + sizes
        by_correlations = axes @ (axes.T @ (by_root + by_root.T) @ axes / np.where(sums > 0, 2 * sums, np.inf)) @ axes.T
        by_log_units = (by_root * root).sum(axis=1) - 2 * (by_correlations * (root @ root)).sum(axis=1)
        return (by_correlations + np.diag(by_log_units) / 2) / np.outer(units, units)

    return units[:, None] * root, pull_back


def _own_units(covariance: Floats) -> Floats:
    units = np.sqrt(np.abs(np.diag(covariance)))
    return np.maximum(units, max(1e-7 * units.max(initial=0), 1e-150))


def principal_root(covariance: Floats) -> Floats:
    """The root whose columns are the principal axes of the correlations. It drops no variance, however small."""
    units = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    return units[:, None] * _principal_axes(covariance, np.where(units > 0, units, 1.0), 0.0)[0]


def _principal_axes(covariance: Floats, units: Floats, least: float) -> tuple[Floats, Floats]:
    """The eigenvectors of the covariance in `units`: times the roots of the eigenvalues above `least`, and plain."""
    values, axes = np.linalg.eigh(covariance / np.outer(units, units))
    return axes * np.sqrt(np.where(values > least, values, 0.0)), axes
