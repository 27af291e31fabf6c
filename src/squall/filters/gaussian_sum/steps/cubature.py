"""The cubature step: the third-degree rule on states and shocks together, about the prior.

The 2n cubature points are z0 + v sqrt(n) and z0 - v sqrt(n), for the n axes v of a square root of P. A pair shares the
term q = v'Hv / 2, and the tangent at z0 accounts for the rest. So the rule's mean exceeds the tangent by sum q_i, and
its noise is n sum q_i q_i' - (sum q_i)(sum q_i)'. No point is ever formed.
"""

from typing import NamedTuple

import numpy as np

from squall.filters.gaussian_sum.components import Component, Context, FilterPass
from squall.filters.gaussian_sum.recursion import recursion
from squall.filters.gaussian_sum.steps.quadratic import Trail, make_tangent, output_hessians, prior_mean
from squall.filters.gaussian_sum.steps.ranking import (
    choose_combination,
    correct_branch,
    observation_density,
    predict_all,
    rank_under,
)
from squall.linalg.blas import copy, gemm
from squall.linalg.dense import semidefinite_root
from squall.linalg.jit import Floats, Integers, flag, inlined, integer, small_entry, small_kernel
from squall.model.system import System, pairs_of


class _Axes(NamedTuple):
    """The terms q of the axes, with what is needed to find them."""

    dimension: float  # n
    basis: Floats  # (inputs, directions)
    packed_hessians: Floats  # (pairs of directions, curved): u'Hu / 2 = (u_i u_j for j <= i) @ packed_hessians
    curved_states: Integers  # the states that enter the directions
    terms: Floats  # (inputs + 1, curved): q of the curved states' axes, then of the shocks', then their sum
    shock_covariance: Floats  # that whose axes are in `terms`
    roots: Floats  # (2, inputs, inputs): a covariance, and its square root; scratch like the rest
    gathered_basis: Floats  # (inputs, directions)
    projected: Floats  # (directions, inputs): the axes in the curved directions
    pairs: Floats  # (pairs of directions, inputs)


class CubatureStep(NamedTuple):
    """The model's Hessians, and scratch space."""

    hessians: Floats  # (directions, directions * curved)
    axes: _Axes
    tangent: Floats  # at the mean of the component at hand
    linearisation: Floats
    point: Floats  # (1, inputs): that mean, z0
    projected_point: Floats  # (1, directions)
    gradients: Floats  # (1, directions * curved)
    trail: Trail
    rival_margin: float = 0.0

    @classmethod
    def allocate(cls, system: System, dimension: int, everything: bool, trail: Trail) -> "CubatureStep":
        basis, packed = output_hessians(system, everything)
        (inputs, directions), curved, shocks = basis.shape, packed.shape[1], len(system.shock_covariance)
        pairs = pairs_of(directions)
        axes = _Axes(
            dimension=float(dimension),
            basis=basis,
            packed_hessians=packed * pairs.halves[:, None],
            curved_states=np.flatnonzero(basis[: len(system.states)].any(axis=1)),
            terms=np.zeros((inputs + 1, curved)),
            shock_covariance=np.zeros((shocks, shocks)),
            roots=np.zeros((2, inputs, inputs)),
            gathered_basis=np.empty((inputs, directions)),
            projected=np.empty((directions, inputs)),
            pairs=np.empty((len(packed), inputs)),
        )
        return cls(
            hessians=packed[pairs.of_entry].reshape(directions, -1),
            axes=axes,
            tangent=np.empty(trail.linearisations.shape[1:]),
            linearisation=np.empty(trail.linearisations.shape[1:]),
            point=np.empty((1, inputs)),
            projected_point=np.empty((1, directions)),
            gradients=np.empty((1, directions * curved)),
            trail=trail,
        )

    def filter(self, run: FilterPass) -> int:
        return run_cubature(self, run)


@small_kernel
def _find_terms(axes: _Axes, covariance: Floats, of_states: bool) -> None:
    """Find q for the axes of the states' or the shocks' covariance.

    The root is Cholesky's with the curved states first, so the other states' axes have no such term.
    """
    (inputs, directions), states, shocks = axes.basis.shape, axes.curved_states, len(axes.shock_covariance)
    size, first_row = (len(states), 0) if of_states else (shocks, len(states))
    gathered, root, projected, pairs = axes.roots[0], axes.roots[1], axes.projected, axes.pairs
    for row in range(size):
        source = states[row] if of_states else row
        for column in range(size):
            gathered[row, column] = covariance[source, states[column] if of_states else column]
        source = source if of_states else inputs - shocks + row
        copy(axes.basis[source : source + 1], axes.gathered_basis[row : row + 1])
    semidefinite_root(gathered, size, root)
    gemm(1.0, axes.gathered_basis[:size].T, root[:size, :size].T, 0.0, projected[:, :size])
    pair = 0
    for first in range(directions):
        for second in range(first + 1):
            for axis in range(size):
                pairs[pair, axis] = projected[first, axis] * projected[second, axis]
            pair += 1
    gemm(1.0, pairs[:, :size].T, axes.packed_hessians, 0.0, axes.terms[first_row : first_row + size])


@small_kernel
def _add_moments(linearisation: Floats, axes: _Axes, width: int) -> None:
    """Turn the first `width` outputs of a tangent into the linearisation that the rule sees."""
    inputs, count = len(axes.basis), len(axes.curved_states) + len(axes.shock_covariance)
    terms, curved = axes.terms, min(width, axes.terms.shape[1])
    for index in range(curved):
        terms[count, index] = 0.0
    for axis in range(count):
        for index in range(curved):
            terms[count, index] += terms[axis, index]
    for index in range(curved):
        linearisation[-1, index] += terms[count, index]
    noise = linearisation[inputs : inputs + curved, :curved]
    gemm(axes.dimension, terms[:count, :curved].T, terms[:count, :curved], 1.0, noise)
    gemm(-1.0, terms[count : count + 1, :curved].T, terms[count : count + 1, :curved], 1.0, noise)


@inlined
def _take_component(step: CubatureStep, context: Context, component: Component, tangent: Floats) -> None:
    """Find what all combinations of a component share: the tangent at its mean, and the terms of its states' axes."""
    prior_mean(component.mean, len(step.axes.basis) - len(step.axes.shock_covariance), step.point)
    gemm(1.0, step.point, step.axes.basis, 0.0, step.projected_point)
    gemm(1.0, step.projected_point, step.hessians, 0.0, step.gradients)
    copy(context.sample.linearisations[0], tangent)
    make_tangent(tangent, step.axes.basis, step.projected_point, step.gradients[0])
    _find_terms(step.axes, component.covariance, flag(True))


@inlined
def _take_combination(step: CubatureStep, context: Context, period: int, combination: int, width: int) -> None:
    """Choose the combination, and complete the first `width` outputs of a tangent in `step.linearisation`."""
    choose_combination(context, period, combination)
    wanted, known, changed = context.update.shock_covariance, step.axes.shock_covariance, False
    for row in range(len(wanted)):
        for column in range(len(wanted)):
            changed |= wanted[row, column] != known[row, column]
    if changed:
        copy(wanted, known)
        _find_terms(step.axes, wanted, flag(False))
    _add_moments(step.linearisation, step.axes, width)


@inlined
def _rank(step: CubatureStep, context: Context, component: Component) -> tuple[float, int]:
    """A large shock moves the cubature points, so each combination is weighed under its own linearisation."""
    period, observables = component.period, len(context.update.whitener)
    _take_component(step, context, component, step.tangent)
    copy(step.tangent[:, :observables], step.linearisation[:, :observables])
    _take_combination(step, context, period, integer(0), observables)
    ordinary, count = rank_under(step.linearisation, context, component)
    for branch in range(count):
        if context.tree.combinations[branch]:
            copy(step.tangent[:, :observables], step.linearisation[:, :observables])
            _take_combination(step, context, period, context.tree.combinations[branch], observables)
            correct_branch(
                context, period, branch, observation_density(step.linearisation, context, component) - ordinary
            )
    return ordinary, count


@inlined
def _predict(step: CubatureStep, context: Context, component: Component, combination: int) -> tuple[float, bool]:
    _take_component(step, context, component, step.linearisation)
    _take_combination(step, context, component.period, combination, step.linearisation.shape[1])
    if len(step.trail.linearisations):
        copy(step.linearisation, step.trail.linearisations[component.period])
    return predict_all(step.linearisation, context, component), False


@small_entry
def run_cubature(step: CubatureStep, run: FilterPass) -> int:
    return recursion(_rank, _predict, step, run)
