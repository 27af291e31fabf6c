"""What the steps for a quadratic model share: its Hessians, and its tangent at a point.

They linearise outputs f(z) = constant + z slopes + z'Hz / 2 about a Gaussian N(z0, P). Both have the slopes of f at z0
and the exact mean f(z0) + tr(HP) / 2. They differ in the noise, which stands for what the linearisation leaves out.
Everything is computed in the few directions u = z basis in which the model is curved.

`solve.simulation.apply_map` evaluates the same map, but at many points and without derivatives.
"""

from typing import NamedTuple

import numpy as np

from squall.filters.kalman.sample import Sample, carried_rows
from squall.linalg.blas import gemm
from squall.linalg.jit import Floats, small_kernel
from squall.model.system import System


class Trail(NamedTuple):
    """The linearisation that each period used last, which is what a smoother needs of a run that does not split."""

    linearisations: Floats  # (periods, inputs + outputs + 1, outputs), with no periods if they are not wanted
    skews: Floats  # (periods, inputs): any slope in z that the step added to the log posterior

    @classmethod
    def allocate(cls, sample: Sample, wanted: bool) -> "Trail":
        """It starts as the sample's own linearisations, which stay in periods that take a Kalman step."""
        linearisations = sample.linearisations[sample.linearisation_of[: None if wanted else 0]]
        periods, rows, outputs = linearisations.shape
        return cls(linearisations, np.zeros((periods, rows - outputs - 1)))


def output_hessians(system: System, everything: bool) -> tuple[Floats, Floats]:
    """The basis (inputs, directions), and the packed Hessians in it (pairs of directions, curved).

    They are those of the observables, and of the other outputs up to the last that has any.
    """
    assert system.curvature is not None
    packed = system.curvature.packed(np.concatenate([system.observed, carried_rows(system, everything)]))
    curved = np.flatnonzero(packed.any(axis=1)).max(initial=len(system.observed) - 1) + 1
    return np.ascontiguousarray(system.curvature.basis.T), np.ascontiguousarray(packed[:curved].T)


@small_kernel
def make_tangent(linearisation: Floats, basis: Floats, point: Floats, gradient: Floats) -> None:
    """Turn the first-order linearisation into the tangent at u = `point` (1, directions).

    gradient: H u, (directions, curved).
    """
    inputs, curved = len(basis), gradient.shape[1]
    gemm(1.0, basis, gradient, 1.0, linearisation[:inputs, :curved])
    gemm(-0.5, point, gradient, 1.0, linearisation[-1:, :curved])


@small_kernel
def prior_mean(mean: Floats, states: int, point: Floats) -> None:
    """Fill `point` (1, inputs) with the mean of z before the observation: the states' mean, and no shock."""
    for index in range(point.shape[1]):
        point[0, index] = mean[0, index] if index < states else 0.0
