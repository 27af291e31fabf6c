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
from squall.linalg.jit import Floats, inlined, small_kernel
from squall.linalg.lanes import SHORT, load_short, padded, short_zeros, store
from squall.model.system import System, pairs_of


class ExactMoments(NamedTuple):
    """The model's Hessians, and scratch space."""

    basis: Floats  # (inputs, directions)
    curved: int
    observed_hessians: Floats  # see `_side_by_side`
    hessians: Floats
    projected: Floats  # (directions + 1, directions): a covariance of u, above its mean
    products: Floats  # flat: those times the Hessians
    noise: Floats  # (curved + 3, curved), padded: see `_add_up_pairs`
    prior_cross: Floats  # (inputs, directions): Cov(z, u) before the observation
    innovation_cross: Floats  # (observables, directions): Cov(whitened innovation, u)
    gain: Floats  # (observables, directions): the Kalman gain of u
    skew: Floats  # (3, inputs): see `find_skew`

    @classmethod
    def allocate(cls, system: System, everything: bool) -> "ExactMoments":
        basis, packed = output_hessians(system, everything)
        (inputs, directions), curved, observables = basis.shape, packed.shape[1], len(system.observed)
        hessians = _side_by_side(packed, directions)
        return cls(
            basis=basis,
            curved=curved,
            observed_hessians=_side_by_side(packed[:, :observables], directions),
            hessians=hessians,
            projected=np.empty((directions + 1, directions)),
            products=padded(directions + 1, hessians.shape[1]).ravel(),
            noise=padded(curved + 3, curved),
            prior_cross=np.empty((inputs, directions)),
            innovation_cross=np.empty((observables, directions)),
            gain=np.empty((observables, directions)),
            skew=np.zeros((3, inputs)),
        )


def _side_by_side(packed: Floats, directions: int) -> Floats:
    """Packed Hessians as one matrix, (directions, directions * curved), with columns of zeros up to whole vectors."""
    width = directions * packed.shape[1]
    hessians = padded(directions, width)
    hessians[:, :width] = packed.take(pairs_of(directions).of_entry, axis=0).reshape(directions, width)
    return hessians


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
    width, curved = (out.shape[1], moments.curved) if whole else (len(moments.gain), len(moments.gain))
    hessians, projected, noise = (
        moments.hessians if whole else moments.observed_hessians,
        moments.projected,
        moments.noise,
    )
    products = as_matrix(moments.products, directions + 1, hessians.shape[1])
    copy(first_order[:, :width], out[:, :width])
    copy(about[1:, :directions], projected[:directions])
    gemm(1.0, about[:1], moments.basis, 0.0, projected[directions:])
    gemm(1.0, projected, hessians, 0.0, products)
    make_tangent(out, moments.basis, projected[directions:], as_matrix(products[directions], directions, curved))

    # With A = PH, the noise is the symmetric part of the sum over j <= i of A_ij A_ji', the diagonal halved.
    for direction in range(directions):
        diagonal = products[direction, direction * curved :]
        for index in range(curved):
            out[-1, index] += 0.5 * diagonal[index]
            diagonal[index] *= math.sqrt(0.5)
    _add_up_pairs(products, curved, noise)
    for row in range(curved):
        for index in range(curved):
            out[inputs + row, index] += 0.5 * (noise[row, index] + noise[index, row])


@inlined
def _add_up_pairs(products: Floats, curved: int, out: Floats) -> None:
    """That sum, where A_ij is a vector across outputs. As products of matrices it would be many short ones.

    Four rows are summed at a time, in registers. What falls beyond `curved` rows and columns is of no use.
    """
    for first in range(0, curved, SHORT):
        for row in range(0, curved, 4):
            one = two = three = four = short_zeros()
            for i in range(len(products) - 1):
                left = as_matrix(products[i, row:], i + 1, curved)
                for j in range(i + 1):
                    right = load_short(products, (j, i * curved + first))
                    one += left[j, 0] * right
                    two += left[j, 1] * right
                    three += left[j, 2] * right
                    four += left[j, 3] * right
            for below, total in enumerate((one, two, three, four)):
                store(out, (row + below, first), total)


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
