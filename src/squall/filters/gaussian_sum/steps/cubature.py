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
from squall.linalg.dense import semidefinite_root, space_for_root
from squall.linalg.jit import Floats, Integers, flag, inlined, integer, small_entry, small_kernel
from squall.linalg.lanes import SHORT, load_short, padded, short_zeros, store
from squall.linalg.reference import by_reference
from squall.model.system import System, pairs_of


class _Axes(NamedTuple):
    """The terms q of the axes, with what is needed to find them."""

    dimension: float  # n
    basis: Floats  # (inputs, directions)
    packed_hessians: Floats  # (pairs of directions, curved), padded: u'Hu / 2 = (u_i u_j for j <= i) @ packed_hessians
    curved: int
    curved_states: Integers  # the states that enter the directions
    terms: Floats  # (axes + 1, curved), padded: q of the curved states' axes, then of the shocks', then their sum
    shock_covariance: Floats  # that whose axes are in `terms`
    gathered_basis: Floats  # (axes, directions): the rows of the curved states, then of the shocks
    gathered: Floats  # their covariance; scratch like the rest
    root: Floats
    projected: Floats  # (directions, axes), padded: the axes in the curved directions
    pairs: Floats  # (pairs of directions, axes), padded: their products


class CubatureStep(NamedTuple):
    """The axes' terms, and scratch space."""

    axes: _Axes
    tangent: Floats  # at the mean of the component at hand
    linearisation: Floats
    point: Floats  # (1, inputs): that mean, z0
    projected_point: Floats  # (1, directions)
    gradients: Floats  # (directions, curved), padded: H u there
    trail: Trail
    rival_margin: float = 0.0

    @classmethod
    def allocate(cls, system: System, dimension: int, everything: bool, trail: Trail) -> "CubatureStep":
        basis, packed = output_hessians(system, everything)
        (inputs, directions), curved, shocks = basis.shape, packed.shape[1], len(system.shock_covariance)
        curved_states = np.flatnonzero(basis[: len(system.states)].any(axis=1))
        most = max(len(curved_states), shocks)
        halved = padded(len(packed), curved)
        np.multiply(packed, pairs_of(directions).halves[:, None], out=halved[:, :curved])
        axes = _Axes(
            dimension=float(dimension),
            basis=basis,
            packed_hessians=halved,
            curved=curved,
            curved_states=curved_states,
            terms=padded(len(curved_states) + shocks + 1, curved),
            shock_covariance=np.zeros((shocks, shocks)),
            gathered_basis=np.concatenate([basis[curved_states], basis[inputs - shocks :]]),
            gathered=np.zeros((most, most)),
            root=space_for_root(most),
            projected=padded(directions, most),
            pairs=padded(len(packed), most),
        )
        return cls(
            axes=axes,
            tangent=np.empty(trail.linearisations.shape[1:]),
            linearisation=np.empty(trail.linearisations.shape[1:]),
            point=np.empty((1, inputs)),
            projected_point=np.empty((1, directions)),
            gradients=padded(directions, curved),
            trail=trail,
        )

    def filter(self, run: FilterPass) -> int:
        return run_cubature(self, run)


@small_kernel
def _find_terms(axes: _Axes, covariance: Floats, of_states: bool) -> None:
    """Find q for the axes of the states' or the shocks' covariance.

    The root is Cholesky's with the curved states first, so the other states' axes have no such term.
    """
    states, gathered, projected, pairs = axes.curved_states, axes.gathered, axes.projected, axes.pairs
    size, first_row = (len(states), 0) if of_states else (len(covariance), len(states))
    for row in range(size):
        source = covariance[states[row] if of_states else row]
        for column in range(row, size):
            gathered[row, column] = source[states[column] if of_states else column]
    semidefinite_root(gathered, size, axes.root)
    gemm(1.0, axes.gathered_basis[first_row : first_row + size].T, axes.root[:size, :size].T, 0.0, projected[:, :size])
    for axis in range(0, size, SHORT):
        pair = 0
        for first in range(len(projected)):
            along = load_short(projected, (first, axis))
            for second in range(first + 1):
                store(pairs, (pair, axis), along * load_short(projected, (second, axis)))
                pair += 1
    terms = axes.terms[first_row : first_row + size, : axes.curved]
    gemm(1.0, pairs[:, :size].T, axes.packed_hessians[:, : axes.curved], 0.0, terms)


@small_kernel
def _find_gradients(packed_hessians: Floats, point: Floats, out: Floats) -> None:
    """H u, from the Hessians that the terms keep in the cache. Their diagonal is halved, and so is added twice."""
    for first in range(0, out.shape[1], SHORT):
        for i in range(len(point)):
            total, row = short_zeros(), i * (i + 1) // 2
            for j in range(i + 1):
                total += point[j] * load_short(packed_hessians, (row + j, first))
            for j in range(i, len(point)):
                total += point[j] * load_short(packed_hessians, (j * (j + 1) // 2 + i, first))
            store(out, (i, first), total)


@small_kernel
def _add_moments(linearisation: Floats, axes: _Axes, width: int) -> None:
    """Turn the first `width` outputs of a tangent into the linearisation that the rule sees."""
    inputs, terms, count, curved = len(axes.basis), axes.terms, len(axes.gathered_basis), min(width, axes.curved)
    for first in range(0, curved, SHORT):
        total = short_zeros()
        for axis in range(count):
            total += load_short(terms, (axis, first))
        store(terms, (count, first), total)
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
    _find_gradients(step.axes.packed_hessians, step.projected_point[0], step.gradients)
    copy(context.sample.linearisations[0], tangent)
    make_tangent(tangent, step.axes.basis, step.projected_point, step.gradients[:, : step.axes.curved])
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
    return recursion(_rank, _predict, by_reference(step), by_reference(run))
