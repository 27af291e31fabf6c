"""The cubature step of Corrado, Grassi and Paolillo's Appendix C, on their state w (see `lagged_state`).

Each of the 2n points (w_{t-1}, e_t) passes through h and then through g. That is not a quadratic, so the points are
formed. With f+ and f- the outputs at the two points of the axis v, and f0 those at the centre, the rule sees

    slopes J with J v = (f+ - f-) / (2 sqrt n),        q = ((f+ + f-) / 2 - f0) / n,

the mean f0 + sum q_i, and the noise n sum q_i q_i' - (sum q_i)(sum q_i)'.
"""

import math
from typing import NamedTuple

import numpy as np

from squall.filters.gaussian_sum.components import Component, Context, FilterPass
from squall.filters.gaussian_sum.lagged_state import LaggedForm
from squall.filters.gaussian_sum.recursion import recursion
from squall.filters.gaussian_sum.steps.quadratic import Trail
from squall.filters.gaussian_sum.steps.ranking import (
    choose_combination,
    correct_branch,
    observation_density,
    predict_all,
    rank_under,
)
from squall.linalg.blas import copy, gemm
from squall.linalg.dense import semidefinite_root, space_for_root
from squall.linalg.jit import Floats, flag, inlined, integer, small_entry, small_kernel
from squall.linalg.reference import by_reference
from squall.solve.simulation import QuadraticMap, apply_map, quadratic_map


class _Points(NamedTuple):
    """The points along the axes of the states, or of the shocks. They are columns: each +, each -, and the centre."""

    first_input: int
    root: Floats  # the rows of its leading block are the axes
    inputs: Floats  # (axes, 2 axes + 1)
    states: Floats  # (w, 2 axes + 1): w_t
    outputs: Floats  # (outputs, 2 axes + 1)
    odd: Floats  # (axes, outputs): J v
    even: Floats  # (axes + 1, outputs): q, above the sum

    @classmethod
    def allocate(cls, first_input: int, axes: int, states: int, outputs: int) -> "_Points":
        points = (np.empty((rows, 2 * axes + 1)) for rows in (axes, states, outputs))
        return cls(first_input, space_for_root(axes), *points, *(np.empty((axes + i, outputs)) for i in (0, 1)))


class LaggedCubatureStep(NamedTuple):
    """The model's two stages, and scratch space."""

    dimension: float  # n
    motion: QuadraticMap  # h
    impact: Floats  # R
    observed: QuadraticMap  # g, for the observables
    whole: QuadraticMap  # and for all outputs but the shocks
    of_states: _Points
    of_shocks: _Points
    shared: Floats  # the linearisation without the shocks' axes, which all combinations of a component share
    linearisation: Floats
    trail: Trail
    rival_margin: float = 0.0

    @classmethod
    def allocate(cls, form: LaggedForm, dimension: int, everything: bool, trail: Trail) -> "LaggedCubatureStep":
        rule, (states, shocks) = form.rule, form.impact.shape
        observables = len(rule.observed)
        whole = quadratic_map(rule, np.append(rule.observed, np.arange(len(rule.steady) * everything)))
        # The outputs are the observables, then w itself, and then any other variables.
        whole = whole._replace(
            constant=np.insert(whole.constant, observables, np.zeros(states)),
            linear=np.insert(whole.linear, observables, np.eye(states), axis=0),
            curved=whole.curved + states * (whole.curved >= observables),
        )
        return cls(
            dimension=float(dimension),
            motion=quadratic_map(form.motion),
            impact=np.ascontiguousarray(form.impact),
            observed=quadratic_map(rule, rule.observed),
            whole=whole,
            of_states=_Points.allocate(0, states, states, len(whole.constant)),
            of_shocks=_Points.allocate(states, shocks, states, len(whole.constant)),
            shared=np.empty(trail.linearisations.shape[1:]),
            linearisation=np.empty(trail.linearisations.shape[1:]),
            trail=trail,
        )

    def filter(self, run: FilterPass) -> int:
        return run_lagged_cubature(self, run)


@small_kernel
def _spread(points: _Points, covariance: Floats, radius: float) -> None:
    """Put the points around zero."""
    axes = len(points.inputs)
    semidefinite_root(covariance, axes, points.root)
    for row in range(axes):
        for axis in range(axes):
            points.inputs[row, axis] = radius * points.root[axis, row]
            points.inputs[row, axes + axis] = -radius * points.root[axis, row]
        points.inputs[row, 2 * axes] = 0.0


@small_kernel
def _add_axes(linearisation: Floats, points: _Points, rule: QuadraticMap, dimension: float) -> None:
    """Pass `points.states` through the rule, set these axes' slopes, and add their n q q' to the noise.

    Directions without variance keep the slopes that they have, which are those of order 1.
    """
    axes, width, root = len(points.inputs), len(rule.constant), points.root[:-1, : len(points.inputs)]
    values, odd, even = points.outputs[:width], points.odd[:, :width], points.even[:, :width]
    apply_map(rule, points.states, points.states, values)
    for output in range(width):
        total = 0.0
        for axis in range(axes):
            plus, minus = values[output, axis], values[output, axes + axis]
            odd[axis, output] = (plus - minus) * (0.5 / math.sqrt(dimension))
            even[axis, output] = (0.5 * (plus + minus) - values[output, 2 * axes]) / dimension
            total += even[axis, output]
        even[axes, output] = total
    inputs = len(linearisation) - linearisation.shape[1] - 1
    gemm(dimension, even[:axes].T, even[:axes], 1.0, linearisation[inputs : inputs + width, :width])
    slopes = linearisation[points.first_input : points.first_input + axes, :width]
    gemm(-1.0, root, slopes, 1.0, odd)
    for axis in range(axes - 1, -1, -1):
        gemm(-1.0, root[axis : axis + 1, axis + 1 :], odd[axis + 1 :], 1.0, odd[axis : axis + 1])
        factor = 1.0 / root[axis, axis] if root[axis, axis] > 0 else 0.0
        for output in range(width):
            odd[axis, output] *= factor
            slopes[axis, output] += odd[axis, output]


@small_kernel
def _take_component(step: LaggedCubatureStep, context: Context, component: Component, whole: bool) -> None:
    """Find `step.shared`, for the observables or the `whole`."""
    points = step.of_states
    _spread(points, component.covariance, math.sqrt(step.dimension))
    for row in range(len(points.inputs)):
        for point in range(points.inputs.shape[1]):
            points.inputs[row, point] += component.mean[0, row]
    apply_map(step.motion, points.inputs, points.inputs, points.states)
    copy(context.sample.linearisations[0], step.shared)
    _add_axes(step.shared, points, step.whole if whole else step.observed, step.dimension)


@small_kernel
def _take_combination(
    step: LaggedCubatureStep, context: Context, component: Component, combination: int, whole: bool
) -> None:
    """Choose the combination, and complete `step.linearisation`."""
    points, shared, linearisation = step.of_shocks, step.of_states, step.linearisation
    rule = step.whole if whole else step.observed
    states, width, drift = len(shared.inputs), len(rule.constant), points.even[-1:, : len(rule.constant)]
    choose_combination(context, component.period, combination)
    _spread(points, context.update.shock_covariance, math.sqrt(step.dimension))
    gemm(1.0, step.impact, points.inputs, 0.0, points.states)
    for row in range(states):
        for point in range(points.states.shape[1]):
            points.states[row, point] += shared.states[row, -1]
    copy(step.shared, linearisation)
    _add_axes(linearisation, points, rule, step.dimension)
    for output in range(width):
        drift[0, output] += shared.even[-1, output]
        linearisation[-1, output] = shared.outputs[output, -1] + drift[0, output]
    inputs = states + len(points.inputs)
    gemm(-1.0, drift.T, drift, 1.0, linearisation[inputs : inputs + width, :width])
    gemm(-1.0, component.mean[:, :states], linearisation[:states, :width], 1.0, linearisation[-1:, :width])


@inlined
def _rank(step: LaggedCubatureStep, context: Context, component: Component) -> tuple[float, int]:
    """A large shock moves the cubature points, so each combination is weighed under its own linearisation."""
    _take_component(step, context, component, flag(False))
    _take_combination(step, context, component, integer(0), flag(False))
    ordinary, count = rank_under(step.linearisation, context, component)
    for branch in range(count):
        if context.tree.combinations[branch]:
            _take_combination(step, context, component, context.tree.combinations[branch], flag(False))
            log_ratio = observation_density(step.linearisation, context, component) - ordinary
            correct_branch(context, component.period, branch, log_ratio)
    return ordinary, count


@inlined
def _predict(step: LaggedCubatureStep, context: Context, component: Component, combination: int) -> tuple[float, bool]:
    _take_component(step, context, component, flag(True))
    _take_combination(step, context, component, combination, flag(True))
    if len(step.trail.linearisations):
        copy(step.linearisation, step.trail.linearisations[component.period])
    return predict_all(step.linearisation, context, component), False


@small_entry
def run_lagged_cubature(step: LaggedCubatureStep, run: FilterPass) -> int:
    return recursion(_rank, _predict, by_reference(step), by_reference(run))
