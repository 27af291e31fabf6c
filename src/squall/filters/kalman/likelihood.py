"""The Kalman likelihood of a whole `Problem`, under any start, and its gradient by the problem's arrays."""

from typing import NamedTuple

import numpy as np

from squall.filters.kalman.forward import kalman_filter
from squall.filters.kalman.gradient import SampleGradient, kalman_gradient
from squall.filters.kalman.initialisation import DiffuseStep, Initialised, initialise
from squall.filters.kalman.recursions import Innovations
from squall.filters.problem import Problem, Start
from squall.linalg.jit import Floats


class Filtered(NamedTuple):
    """A Gaussian problem after its forward pass."""

    problem: Problem
    initialised: Initialised
    innovations: Innovations

    @property
    def log_densities(self) -> Floats:
        return self.innovations.log_densities + self.initialised.log_densities


def run_forward(problem: Problem, *, history: bool = True) -> Filtered:
    """Filter a linear problem at its known scales. Without `history` only the log densities are kept."""
    initialised, start = initialise(problem, everything=False), problem.start
    innovations = kalman_filter(initialised.sample, start.mean, start.covariance, history=history)
    return Filtered(problem, initialised, innovations)


def problem_gradient(filtered: Filtered, presample: int) -> Problem:
    """The slopes of the log likelihood after the presample, each in the place of the array that it belongs to."""
    problem, initialised, innovations = filtered
    system, sample = problem.system, initialised.sample
    observables, mixed = len(system.observed), sum(len(step.values) > 0 for step in initialised.steps)
    slopes = kalman_gradient(sample, innovations, presample, mixed)
    pegged = slice(1, 1 + (problem.spells.longest if problem.spells else 0))
    if sharing := pegged.stop - 1 + problem.start.wide:
        slopes.noise_covariance[0] += slopes.noise_covariance[1 : 1 + sharing].sum(axis=0)
    by_diffuse = np.zeros(problem.start.diffuse.shape)
    for period in reversed(range(len(initialised.steps))):
        later = by_diffuse if period + 1 < len(initialised.steps) else None
        by_diffuse = _diffuse_step_gradient(filtered, period, period >= presample, slopes, later)

    rows = np.concatenate([system.observed, system.states])
    linear, constant = np.zeros_like(system.linear), np.zeros(len(system.constant))
    np.add.at(linear, rows, slopes.loadings[0])
    np.add.at(constant, rows, slopes.intercept[0])
    announced = None
    if spells := problem.spells:
        by_outputs = np.concatenate([slopes.loadings[pegged], slopes.intercept[pegged, :, None]], axis=2)
        by_linear, announced, by_gap = spells.pegs.pull_back((np.arange(len(linear))[:, None] == rows) @ by_outputs)
        linear += by_linear
        # Like an observation, the gap is a level less the series' offset, and on these dates the rate has none.
        slopes.observations[spells.periods[0], spells.column] = by_gap
    by_system = system._replace(
        announced=announced,
        steady=np.zeros(len(constant)),
        constant=constant,
        linear=linear,
        shock_covariance=slopes.shock_covariance,
        noise_covariance=slopes.noise_covariance[0, :observables, :observables],
        regressor_loadings=None,
        known_start=system.known_start and (np.zeros_like(slopes.start_mean), np.zeros_like(slopes.start_covariance)),
    )
    start = Start(slopes.start_mean, slopes.start_covariance, by_diffuse)
    return Problem(by_system, slopes.observations, slopes.scales, start)


def _diffuse_step_gradient(
    filtered: Filtered, period: int, counted: bool, slopes: SampleGradient, by_next: Floats | None
) -> Floats:
    """One `DiffuseStep` in reverse. Adds to the model's own slopes, and returns those by the step's diffuse basis.

    A change of D_y turns U's complement by -D_y^+' dD_y' and V's by -D_y^+ dD_y, and the log determinant moves by
    trace(D_y^+ dD_y). The other terms of a pseudo-inverse's derivative lie in directions that change no likelihood.
    """
    sample = filtered.initialised.sample
    step: DiffuseStep = filtered.initialised.steps[period]
    model, changed = sample.linearisations[0], sample.linearisation_of[period]
    outputs, observables, states = model.shape[1], sample.observations.shape[1], len(step.diffuse)
    by_loadings = np.zeros((outputs, step.diffuse.shape[1]))
    if by_next is not None:
        by_loadings[observables:] = by_next @ step.left_over.T
    if changed:
        mixing, of_observables, inputs = step.mixing, model[:, :observables], len(model) - outputs - 1
        by_slopes, by_intercept = slopes.loadings[changed], slopes.intercept[changed]
        by_noise, by_level = mixing @ slopes.noise_covariance[changed], mixing @ by_intercept
        slopes.loadings[0] += mixing @ by_slopes
        slopes.noise_covariance[0] += by_noise @ mixing.T
        slopes.intercept[0] += by_level
        slopes.observations[period] = -by_level[:observables]

        # By the observables' rows of the mixing matrix, transposed. The data count as a negative intercept.
        by_mixing = by_slopes @ of_observables[:inputs] + 2 * by_noise.T @ of_observables[inputs:-1]
        turned = (by_mixing + by_intercept[:, None] * (of_observables[-1] - step.values)) @ step.inverse.T
        by_loadings -= turned
        by_loadings[:observables] = mixing[:observables] @ by_loadings - counted * step.inverse.T
    slopes.loadings[0, :, :states] += by_loadings @ step.diffuse.T
    return model[:states] @ by_loadings
