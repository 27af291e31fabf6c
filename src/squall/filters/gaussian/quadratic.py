"""Two ways to draw a line through outputs f(z) = constant + z slopes + z'Hz / 2, about a Gaussian N(z0, P).

Both have the slopes of f at z0 and the exact mean f(z0) + tr(HP) / 2. They differ in the noise, which stands for what
the line leaves out. Everything is computed in the few directions u = z basis in which the model is curved.
"""

import math

from squall.filters.gaussian.layout import Bends, Moments, Update
from squall.linalg.blas import as_matrix, copy, gemm
from squall.linalg.dense import semidefinite_root
from squall.linalg.jit import Floats, Integers, small_kernel


@small_kernel
def _turn(line: Floats, basis: Floats, columns: Integers, width: int, scratch: Moments) -> None:
    """Turn the first `width` outputs of the model's line into the tangent at the point, given H u in `scratch.products`."""
    inputs, directions = basis.shape
    curved, gradient = len(columns), scratch.gradient
    for direction in range(directions):
        for column in range(width):
            gradient[direction, column] = 0.0
        for index in range(curved):
            gradient[direction, columns[index]] = scratch.products[directions, direction * curved + index]
    gemm(1.0, basis, gradient[:, :width], 1.0, line[:inputs, :width])
    gemm(-0.5, scratch.projected[directions:], gradient[:, :width], 1.0, line[-1:, :width])


@small_kernel
def project_prior(bends: Bends, covariance: Floats, work: Update, scratch: Moments) -> None:
    """Put the covariance of u before the observation into `scratch.projected`."""
    inputs, directions = bends.basis.shape
    states = inputs - len(work.factors)
    gemm(1.0, covariance[:states, :states], bends.basis[:states], 0.0, scratch.tall[:states])
    gemm(1.0, work.shock_covariance, bends.basis[states:], 0.0, scratch.tall[states:])
    gemm(1.0, bends.basis.T, scratch.tall, 0.0, scratch.projected[:directions])


@small_kernel
def exact_line(model: Floats, line: Floats, bends: Bends, whole: bool, about: Floats, scratch: Moments) -> None:
    """Draw the observables' part of `line`, or the `whole`, with the exact noise tr(H_r P H_s P) / 2.

    The first row of `about` is the mean of z, and the others start with the covariance of u.
    """
    inputs, directions = bends.basis.shape
    width, hessians = (line.shape[1], bends.every) if whole else (scratch.wide.shape[1], bends.observed)
    curved, products = hessians.shape[1] // directions, scratch.products
    columns = bends.columns[:curved]
    copy(model[:, :width], line[:, :width])
    copy(about[1:, :directions], scratch.projected[:directions])
    gemm(1.0, about[:1], bends.basis, 0.0, scratch.projected[directions:])
    gemm(1.0, scratch.projected, hessians, 0.0, products[:, : directions * curved])
    _turn(line, bends.basis, columns, width, scratch)

    # With A = PH, the noise is the symmetric part of the sum over i <= j of A_ij A_ji', the diagonal halved.
    square = scratch.square[:curved, :curved]
    for direction in range(directions):
        at = direction * curved
        for index in range(curved):
            line[-1, columns[index]] += 0.5 * products[direction, at + index]
            products[direction, at + index] *= math.sqrt(0.5)
        across = as_matrix(products[direction, at:], directions - direction, curved)
        gemm(1.0, across.T, products[direction:directions, at : at + curved], 1.0 if direction else 0.0, square)
    for row in range(curved):
        for index in range(curved):
            line[inputs + columns[row], columns[index]] += 0.5 * (square[row, index] + square[index, row])


@small_kernel
def find_skew(bends: Bends, work: Update, scratch: Moments) -> None:
    """The term of the posterior mean that no line has: a line's slopes, and so the density's height, change with z.

    To first order this multiplies the posterior by exp(-g'z), with g = sum_r H_r K_r over the observables r and K the
    gain. The rows of `scratch.skew` become -g and the shift -Pg of the prior mean that has the same effect.
    """
    directions = bends.basis.shape[1]
    curved, gain, pull = bends.observed.shape[1] // directions, scratch.wide[1], scratch.skew[2:, :directions]
    gemm(1.0, work.whitener.T, scratch.wide[0], 0.0, gain)
    for row in range(directions):
        pull[0, row] = 0.0
        for direction in range(directions):
            for index in range(curved):
                pull[0, row] -= bends.observed[row, direction * curved + index] * gain[bends.columns[index], direction]
    gemm(1.0, pull, bends.basis.T, 0.0, scratch.skew[:1])
    gemm(1.0, pull, scratch.tall.T, 0.0, scratch.skew[1:2])


@small_kernel
def cubature_axes(bends: Bends, covariance: Floats, begin: int, end: int, scratch: Moments) -> None:
    """Put v'Hv / 2 into `scratch.axes` for the axes v of a square root of `covariance`, that of inputs begin:end.

    The cubature points z0 + v sqrt(n) and z0 - v sqrt(n) share this term, and the line accounts for the rest.
    """
    size, directions = end - begin, bends.basis.shape[1]
    semidefinite_root(covariance, size, scratch.root)
    gemm(1.0, scratch.root[:size, :size], bends.basis[begin:end], 0.0, scratch.tall[:size])
    # Axes run along the rows of `pairs`, so that the products below vectorise.
    turned, pairs = scratch.turned, scratch.pairs
    for axis in range(size):
        for direction in range(directions):
            turned[direction, axis] = scratch.tall[axis, direction]
    pair = 0
    for first in range(directions):
        for second in range(first, directions):
            for axis in range(size):
                pairs[pair, axis] = turned[first, axis] * turned[second, axis]
            pair += 1
    gemm(1.0, pairs[:, :size].T, bends.packed, 0.0, scratch.axes[begin:end])


@small_kernel
def cubature_tangent(model: Floats, line: Floats, bends: Bends, scratch: Moments) -> None:
    """Make `line` the tangent at `scratch.point`."""
    directions = bends.basis.shape[1]
    copy(model, line)
    gemm(1.0, scratch.point, bends.basis, 0.0, scratch.projected[directions:])
    gemm(1.0, scratch.projected[directions:], bends.every, 0.0, scratch.products[directions:])
    _turn(line, bends.basis, bends.columns, line.shape[1], scratch)


@small_kernel
def cubature_line(tangent: Floats, line: Floats, bends: Bends, width: int, scratch: Moments) -> None:
    """Draw the first `width` outputs of `line` as the third-degree cubature rule sees them.

    With q_i the terms of the n axes, the mean exceeds the tangent by sum q_i, and the noise is
    n sum q_i q_i' - (sum q_i)(sum q_i)'.
    """
    inputs, columns, axes = len(bends.basis), bends.columns, scratch.axes
    curved = len(columns)
    while curved and columns[curved - 1] >= width:
        curved -= 1
    copy(tangent[:, :width], line[:, :width])
    for index in range(curved):
        axes[inputs, index] = 0.0
    for axis in range(inputs):
        for index in range(curved):
            axes[inputs, index] += axes[axis, index]
    gemm(float(inputs), axes[:inputs, :curved].T, axes[:inputs, :curved], 0.0, scratch.square[:curved, :curved])
    for row in range(curved):
        line[-1, columns[row]] += axes[inputs, row]
        for index in range(curved):
            noise = scratch.square[row, index] - axes[inputs, row] * axes[inputs, index]
            line[inputs + columns[row], columns[index]] += noise
