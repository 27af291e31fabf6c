"""The statistical linearisation of a quadratic model about a Gaussian, from its exact moments.

The Gaussian is one array `about`, (1 + directions, inputs): the mean of z, above the covariance of u. `linearise`
is the compiled form of `model.system.quadratic_moments`, since a likelihood needs it several times a period.
"""

import math
from typing import NamedTuple

import numpy as np

from squall.filters.gaussian_sum.steps.quadratic import make_tangent, output_hessians
from squall.filters.kalman.update import Update
from squall.linalg.blas import as_matrix, copy, gemm
from squall.linalg.jit import Floats, small_kernel
from squall.model.system import System, pairs_of


class ExactMoments(NamedTuple):
    """The model's Hessians, and scratch space."""

    basis: Floats  # (inputs, directions)
    observed_hessians: Floats  # (directions, directions * observables)
    hessians: Floats  # (directions, directions * curved)
    projected: Floats  # (directions + 1, directions): a covariance of u, above its mean
    products: Floats  # (directions + 1, directions * curved): those times the Hessians
    noise: Floats  # (curved, curved)
    prior_cross: Floats  # (inputs, directions): Cov(z, u) before the observation
    innovation_cross: Floats  # (observables, directions): Cov(whitened innovation, u)
    gain: Floats  # (observables, directions): the Kalman gain of u
    skew: Floats  # (3, inputs): see `find_skew`

    @classmethod
    def allocate(cls, system: System, everything: bool) -> "ExactMoments":
        basis, packed = output_hessians(system, everything)
        hessians = packed[pairs_of(basis.shape[1]).of_entry]
        (inputs, directions), curved, observables = basis.shape, packed.shape[1], len(system.observed)
        return cls(
            basis=basis,
            observed_hessians=hessians[..., :observables].copy().reshape(directions, -1),
            hessians=hessians.reshape(directions, -1),
            projected=np.empty((directions + 1, directions)),
            products=np.empty((directions + 1, directions * curved)),
            noise=np.empty((curved, curved)),
            prior_cross=np.empty((inputs, directions)),
            innovation_cross=np.empty((observables, directions)),
            gain=np.empty((observables, directions)),
            skew=np.zeros((3, inputs)),
        )


@small_kernel
def project_prior(moments: ExactMoments, state_covariance: Floats, shock_covariance: Floats) -> None:
    """Put the covariance of u before the observation into `moments.projected`."""
    inputs, directions = moments.basis.shape
    states = inputs - len(shock_covariance)
    gemm(1.0, state_covariance[:states, :states], moments.basis[:states], 0.0, moments.prior_cross[:states])
    gemm(1.0, shock_covariance, moments.basis[states:], 0.0, moments.prior_cross[states:])
    gemm(1.0, moments.basis.T, moments.prior_cross, 0.0, moments.projected[:directions])


@small_kernel
def linearise(moments: ExactMoments, first_order: Floats, about: Floats, whole: bool, out: Floats) -> None:
    """Write the observables' part of the linearisation, or the `whole`. Its noise is tr(H_r P H_s P) / 2."""
    inputs, directions = moments.basis.shape
    width, hessians = (out.shape[1], moments.hessians) if whole else (len(moments.gain), moments.observed_hessians)
    curved, projected, products = hessians.shape[1] // directions, moments.projected, moments.products
    copy(first_order[:, :width], out[:, :width])
    copy(about[1:, :directions], projected[:directions])
    gemm(1.0, about[:1], moments.basis, 0.0, projected[directions:])
    gemm(1.0, projected, hessians, 0.0, products[:, : directions * curved])
    make_tangent(out, moments.basis, projected[directions:], products[directions, : directions * curved])

    # With A = PH, the noise is the symmetric part of the sum over i <= j of A_ij A_ji', the diagonal halved.
    noise = moments.noise[:curved, :curved]
    for direction in range(directions):
        at = direction * curved
        for index in range(curved):
            out[-1, index] += 0.5 * products[direction, at + index]
            products[direction, at + index] *= math.sqrt(0.5)
        across = as_matrix(products[direction, at:], directions - direction, curved)
        gemm(1.0, across.T, products[direction:directions, at : at + curved], 1.0 if direction else 0.0, noise)
    for row in range(curved):
        for index in range(curved):
            out[inputs + row, index] += 0.5 * (noise[row, index] + noise[index, row])


@small_kernel
def find_skew(moments: ExactMoments, update: Update) -> None:
    """The term of the posterior mean that no linearisation has: the slopes, and so the density's height, vary with z.

    To first order this multiplies the posterior by exp(-g'z), with g = sum_r H_r K_r over the observables r and K the
    gain. The first rows of `moments.skew` become -g, and the shift -Pg of the prior mean that has the same effect.
    """
    observables, directions = moments.gain.shape
    gain, pull = moments.gain, moments.skew[2:, :directions]
    gemm(1.0, update.whitener.T, moments.innovation_cross, 0.0, gain)
    for row in range(directions):
        pull[0, row] = 0.0
        for direction in range(directions):
            for index in range(observables):
                pull[0, row] -= moments.observed_hessians[row, direction * observables + index] * gain[index, direction]
    gemm(1.0, pull, moments.basis.T, 0.0, moments.skew[:1])
    gemm(1.0, pull, moments.prior_cross.T, 0.0, moments.skew[1:2])
