"""A model at one parameter value, as arrays: what every filter, simulation and forecast works on."""

from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from squall.linalg.jit import Floats, Integers

if TYPE_CHECKING:
    from squall.model.regimes import Regimes


class Pairs(NamedTuple):
    """How a symmetric matrix is *packed*: as its lower triangle, row by row, so that a leading block comes first."""

    entries: Integers  # (pairs,): the place of each in the flat matrix
    of_entry: Integers  # (size ** 2,): the pair of each entry
    halves: Floats  # (pairs,): u'Hu / 2 is the sum of these times the packed H times the packed uu'


@lru_cache(maxsize=16)
def pairs_of(size: int) -> Pairs:
    row, column = np.tril_indices(size)
    of_entry = np.empty((size, size), dtype=np.int64)
    of_entry[row, column] = of_entry[column, row] = np.arange(len(row))
    return Pairs(row * size + column, of_entry.ravel(), np.where(row == column, 0.5, 1.0))


class Curvature:
    """The second derivatives H_i = basis' hessians[i] basis of a `System`, in the few directions that have any.

    basis: (directions, states + shocks), of any full row rank. hessians: (variables, directions, directions),
    symmetric, and exactly zero for a variable that is linear. A solved model forms them only when they are asked for,
    so work that needs a few rows takes `packed`.
    """

    def __init__(self, basis: Floats, hessians: Floats) -> None:
        self.basis, self._hessians = basis, hessians

    @property
    def hessians(self) -> Floats:
        return self._hessians

    def packed(self, rows: Integers | slice) -> Floats:
        """These rows of `hessians`, (rows, pairs of directions)."""
        size = len(self.basis)
        chosen = self.hessians[rows]
        return chosen.reshape(len(chosen), size * size).take(pairs_of(size).entries, axis=1)

    def full(self, rows: Integers | slice = slice(None)) -> Floats:
        """The H_i themselves, (rows, states + shocks, states + shocks)."""
        return self.basis.T @ self.hessians[rows] @ self.basis


def quadratic_moments(products: Floats) -> tuple[Floats, Floats]:
    """The means tr(H_i P) / 2 and the covariances tr(H_i P H_j P) / 2 of the terms z' H_i z / 2, for z ~ N(0, P).

    products: (..., rows, size, size), the H_i P or else the R' H_i R for a root R R' = P, whichever is smaller.
    """
    shape = (*products.shape[:-2], products.shape[-1] ** 2)
    return 0.5 * np.trace(products, axis1=-2, axis2=-1), 0.5 * products.reshape(shape) @ products.mT.reshape(shape).mT


class System(NamedTuple):
    """With z_t = (x_{t-1}[states] - steady[states], e_t), the shocks e_t in their own units,

        x_t[i] = steady[i] + constant[i] + linear[i] z_t + z_t' H_i z_t / 2,      e_t ~ N(0, shock_covariance)
        y_t = x_t[observed] + regressor_loadings w_t + noise_t,                   noise_t ~ N(0, noise_covariance)

    The model's declared variables come first in x, and auxiliary ones after them. `constant` is the correction for
    risk at order 2, or the drift of a state space with unit roots. All arrays are C-contiguous.
    """

    steady: Floats  # (variables,)
    states: Integers  # (states,)
    constant: Floats  # (variables,)
    linear: Floats  # (variables, states + shocks)
    curvature: Curvature | None  # None at order 1, and at order 2 when the model is linear
    shock_covariance: Floats  # (shocks, shocks)
    observed: Integers  # (observables,)
    noise_covariance: Floats  # (observables, observables)
    regressor_loadings: Floats | None = None  # (observables, regressors)
    known_start: tuple[Floats, Floats] | None = None  # mean and covariance of the states' deviations before period 1
    announced: Floats | None = None  # (variables, horizon): with a lower bound, the N of `solve.announced`
    regimes: "Regimes | None" = None  # of occasionally binding constraints. The rest is then the reference regime

    @property
    def transition(self) -> Floats:
        """First-order effect of the states on the next states, (states, states)."""
        return self.linear[self.states, : len(self.states)]

    @property
    def impact(self) -> Floats:
        """First-order effect of the shocks on the states, (states, shocks)."""
        return self.linear[self.states, len(self.states) :]

    @property
    def shock_deviations(self) -> Floats:
        """The shocks' ordinary standard deviations, (shocks,)."""
        return np.sqrt(np.diag(self.shock_covariance))

    def dot(self, slopes: "System") -> float:
        """The sum of the arrays times the slopes by them."""
        names = ("steady", "constant", "linear", "shock_covariance", "noise_covariance", "regressor_loadings")
        pairs = [(getattr(self, name), getattr(slopes, name)) for name in names]
        pairs += zip(self.known_start or (), slopes.known_start or (), strict=False)
        if self.curvature is not None and slopes.curvature is not None:
            pairs.append((self.curvature.full(), slopes.curvature.full()))
        return sum(float(np.vdot(array, slope)) for array, slope in pairs if array is not None)


# From a function's slopes by a system's arrays, themselves held as a `System`, to its slopes by a vector of values.
# Only those at the given positions need be right.
PullBack: TypeAlias = Callable[[System, Integers], Floats]
