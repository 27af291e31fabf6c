"""The observables of particles that have few parents, as most have after resampling by a precise observation.

With z = (x, e), the rule is f(x, 0) + x' H_xe e + g(e), where g has the terms in the shocks alone. Children share
their parent's x, so each needs only g, which has far fewer products than f, and slopes that its family shares.
"""

from typing import NamedTuple

import numpy as np

from squall.linalg.blas import as_matrix, gemm
from squall.linalg.jit import Floats, Integers, lean_kernel
from squall.model.system import Curvature, System, pairs_of
from squall.solve.simulation import QuadraticMap, apply_map, quadratic_map

# What the detour costs beyond its arithmetic, in multiplications: for each family, and once.
_PER_FAMILY, _PER_CALL = 2000, 400_000


class FamilyRule(NamedTuple):
    """The parts of the observables' rule that involve the shocks."""

    of_shocks: QuadraticMap  # g
    mixed: Floats  # (states, observables * shocks): H_xe
    whole_cost: int  # the multiplications of f at one point

    @classmethod
    def of(cls, system: System, whole: QuadraticMap) -> "FamilyRule":
        assert system.curvature is not None
        states, shocks, rows = len(system.states), len(system.shock_covariance), len(system.observed)
        basis, size = system.curvature.basis, len(system.curvature.basis)
        hessians = system.curvature.packed(system.observed)[:, pairs_of(size).of_entry].reshape(rows, size, size)
        by_shocks = basis.T @ (hessians @ basis[:, states:])
        alone = system._replace(
            constant=np.zeros(rows),
            linear=whole.linear[:, states:],
            curvature=Curvature(np.eye(shocks), by_shocks[:, states:]),
        )
        mixed = by_shocks[:, :states].transpose(1, 0, 2).reshape(states, rows * shocks)
        return cls(quadratic_map(alone, np.arange(rows)), mixed, _cost(whole))

    def pays(self, parents: int, children: int) -> bool:
        """Whether this takes less work than the whole rule at every child."""
        saved = self.whole_cost - _cost(self.of_shocks) - self.mixed.shape[1]
        return children * saved > parents * (self.whole_cost + self.mixed.size + _PER_FAMILY) + _PER_CALL

    def fitted(self, without_shocks: Floats, states: Floats, places: Integers, shocks: Floats) -> Floats:
        """The children's observables, (observables, children).

        without_shocks: f(x, 0), and states: x or with pruning its first-order part, each with a column for each
        parent. places: each child's parent, in order. shocks: (shocks, children).
        """
        out = np.empty((len(without_shocks), len(places)))
        apply_map(self.of_shocks, shocks, shocks, out)
        _add_shared(without_shocks, states.T @ self.mixed, places, shocks, out)
        return out


def _cost(rule: QuadraticMap) -> int:
    return rule.linear.size + rule.basis.size + rule.weights.size


@lean_kernel
def _add_shared(levels: Floats, slopes: Floats, places: Integers, shocks: Floats, out: Floats) -> None:
    first = 0
    for stop in range(1, len(places) + 1):
        if stop == len(places) or places[stop] != places[first]:
            parent = places[first]
            gemm(1.0, as_matrix(slopes[parent], len(out), len(shocks)), shocks[:, first:stop], 1.0, out[:, first:stop])
            for row in range(len(out)):
                family, level = out[row, first:stop], levels[row, parent]
                for child in range(len(family)):
                    family[child] += level
            first = stop
