"""Whether the Kalman filter of a first-order system settles on a stabilising steady state, unit roots or not.

With standard normal shocks e, write x_t = A x_{t-1} + B e_t and y_t = C x_{t-1} + D e_t. The Riccati equation has a
unique stabilising solution if D D' is positive definite, (A, C) is detectable, and (A - G C, B - G D), with
G = B D' (D D')^-1, is controllable on the unit circle. That is Theorem 1 of the supplement to Mertens and Nason,
"Inflation and professional forecast dynamics". Both properties are tested by the rank of a pencil at each root.
"""

from typing import NamedTuple

import numpy as np

from squall.linalg.jit import Floats
from squall.linalg.roots import principal_root
from squall.model.system import System
from squall.solve.moments import UNIT_ROOT_TOLERANCE, gather_unit_roots

_LOST_RANK = 1e-7


class RiccatiConditions(NamedTuple):
    """The filter has a stabilising steady state if all three hold."""

    regular: bool  # every combination of the observables is moved by a current shock or a measurement error
    detectable: bool  # every root on or outside the unit circle shows in the observables
    controllable: bool  # every root on the circle is moved by shocks that the observables do not reveal


def riccati_conditions(system: System) -> RiccatiConditions:
    """Those of a system's first-order part."""
    count, root = len(system.states), principal_root(system.shock_covariance)
    rows, seen = system.linear[system.states], system.linear[system.observed]
    transition, design = rows[:, :count], seen[:, :count]
    impact = np.hstack([rows[:, count:] @ root, np.zeros((count, len(seen)))])
    direct = np.hstack([seen[:, count:] @ root, principal_root(system.noise_covariance)])
    units = _lengths(direct)
    gain = impact @ np.linalg.pinv(direct / units, _LOST_RANK) / units.T
    hidden, unrevealed = (
        transition - gain @ design,
        (impact - gain @ direct) / max(np.abs(impact).max(initial=0), 1e-300),
    )
    return RiccatiConditions(
        regular=bool(np.linalg.matrix_rank(direct / units, _LOST_RANK) == len(seen)),
        detectable=_reaches(transition, design / _lengths(design), np.inf),
        controllable=_reaches(hidden.T, unrevealed.T, 1 + UNIT_ROOT_TOLERANCE),
    )


def _lengths(matrix: Floats) -> Floats:
    """Of the rows, as a column, with 1 for an empty one."""
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    return np.where(lengths > 0, lengths, 1.0)


def _reaches(transition: Floats, loadings: Floats, largest: float) -> bool:
    """Whether no eigenvector of a root with a modulus from 1 to `largest` is orthogonal to all the `loadings`."""
    roots = gather_unit_roots(np.linalg.eigvals(transition).astype(complex))
    pencils = (
        np.vstack([root * np.eye(len(transition)) - transition, loadings])
        for root in roots[(np.abs(roots) > 1 - UNIT_ROOT_TOLERANCE) & (np.abs(roots) < largest)]
    )
    return all(np.linalg.matrix_rank(pencil, _LOST_RANK) == len(transition) for pencil in pencils)
