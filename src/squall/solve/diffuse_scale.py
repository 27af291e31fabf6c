"""The scale of the diffuse start, on which the diffuse likelihood's constant depends.

Dynare gives unit variance, times infinity, to orthonormal directions of the first period's states. It leaves out the
states whose lag moves no state and no observable, so a variable that is only reported has no say in the likelihood.
"""

import numpy as np

from squall.linalg.factors import orthonormal_basis, over_triangle
from squall.linalg.jit import Floats, Integers
from squall.model.system import System

_NO_EFFECT = 1e-10


def scaled_diffuse(system: System, basis: Floats) -> Floats:
    """D = basis M, where M makes G = transition[active] D orthonormal. `basis` spans the unit roots' subspace."""
    return over_triangle(basis, _active(system)[1] @ basis)


def basis_slopes(system: System, diffuse: Floats, by_diffuse: Floats, total: System) -> tuple[Floats, Floats]:
    """`scaled_diffuse` in reverse: an orthonormal basis and the slopes by it. Those by the transition go to `total`.

    The likelihood depends on D D' alone, so M may move in the way that keeps G' G = I: by -M sym(G' dG).
    """
    basis, (active, rows) = orthonormal_basis(diffuse, diffuse.shape[1]), _active(system)
    turn = diffuse.T @ by_diffuse
    by_first = -rows @ diffuse @ (turn + turn.T) / 2
    total.linear[active, : len(diffuse)] += by_first @ diffuse.T
    return basis, (by_diffuse + rows.T @ by_first) @ diffuse.T @ basis


def _active(system: System) -> tuple[Integers, Floats]:
    """The variables that are active states, and their rows of the transition."""
    lags = system.linear[:, : len(system.states)]
    effects = lags.take(np.concatenate([system.states, system.observed]), axis=0)
    active = system.states[np.abs(effects).max(axis=0) >= _NO_EFFECT]
    return active, lags.take(active, axis=0)
