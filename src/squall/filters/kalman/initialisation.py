"""Wide and diffuse initialisation, as ordinary periods with other linearisations.

Under the exact diffuse start the outputs have the extra term D delta, where delta has infinite variance. Let D_y and
D_c be the rows of D for a period's observations and for the carried outputs. The part of y in the range of D_y says
nothing but what delta is, and adds -log det(2 pi D_y'D_y) / 2 over that range to the likelihood. What remains is free
of that part of delta: the observations U'y, with U'D_y = 0, and the carried outputs less D_c D_y^+ y. This gives the
values of the exact diffuse filter in Durbin and Koopman, "Time series analysis by state space methods".

That removes delta, so a smoother, which must estimate it, augments the filter instead (`smoother.py`).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from squall.errors import OptionError
from squall.filters.kalman.sample import Sample, carried_rows, first_order_linearisation
from squall.filters.problem import Problem
from squall.linalg.jit import Booleans, Floats

_WIDE_VARIANCE = 10.0
_NO_LOADING = 1e-8


class DiffuseStep(NamedTuple):
    """A period that begins with some directions diffuse. D_y = U S V' is the thin decomposition of its rank.

    What belongs to a missing observation is zero. Where the rank is zero, the last three are empty.
    """

    diffuse: Floats  # (states, directions)
    left_over: Floats  # (directions, directions - rank): what V leaves out
    inverse: Floats  # (directions, observables): D_y^+
    mixing: Floats  # (outputs, outputs): turns a row of outputs into (the y that U leaves out, carried - D_c D_y^+ y)
    values: Floats  # (observables,): y


class Initialised(NamedTuple):
    """A problem's sample with the start written into its first periods."""

    sample: Sample
    log_densities: Floats  # (periods,): the diffuse terms, to add to a filter's
    still_diffuse: Booleans  # (periods, carried): after each period; no rows unless everything is carried
    steps: Sequence[DiffuseStep] = ()  # of the first periods


def proper_sample(problem: Problem, everything: bool) -> Sample:
    """The first-order sample, with no regard for the diffuse part of the start.

    Under Dynare's `lik_init=2`, every variable of the first period is an independent N(0, 10), whatever came before.
    """
    assert not problem.latent_durations
    system, dated = problem.system, problem.dated_rules
    linearisations = first_order_linearisation(system, everything)[None]
    linearisation_of = np.zeros(len(problem.observations), dtype=np.int64)
    if dated is not None or problem.start.wide:
        variables = np.concatenate([system.observed, carried_rows(system, everything)])
        inputs, count = system.linear.shape[1], len(variables)
    if dated is not None:
        linearisations, rules = linearisations.repeat(1 + len(dated.rules), axis=0), dated.rules[:, variables].mT
        linearisations[1:, :inputs, :count], linearisations[1:, -1, :count] = rules[:, :-1], rules[:, -1]
        linearisation_of[:] = dated.rule_of
    if problem.start.wide:
        if linearisation_of[0]:
            raise _bound_at_start("wide")
        linearisations, linearisation_of[0] = np.concatenate([linearisations, linearisations[:1]]), len(linearisations)
        wide = linearisations[-1]
        wide[:inputs, :count] = wide[-1] = 0.0
        wide[inputs : inputs + count, :count] += _WIDE_VARIANCE * (variables[:, None] == variables)
    return Sample(linearisations, linearisation_of, problem.observations, problem.scales, system.shock_covariance)


def _bound_at_start(start: str) -> OptionError:
    return OptionError(
        f"the rate is at its lower bound before the data have settled the {start} start",
        "Begin the sample earlier, or pass --lik-init 1 if the model is stationary.",
    )


def initialise(problem: Problem, everything: bool) -> Initialised:
    """The first-order sample under any start. Unless `everything` is carried, its outputs end with the states."""
    sample, diffuse = proper_sample(problem, everything), problem.start.diffuse
    (periods, observables), model = sample.observations.shape, sample.linearisations[0]
    log_densities = np.zeros(periods)
    still_diffuse = np.zeros((periods if everything else 0, model.shape[1] - observables), dtype=bool)
    if not diffuse.shape[1]:
        return Initialised(sample, log_densities, still_diffuse)

    linearisations, observations = list(sample.linearisations), sample.observations.copy()
    slopes = model[: len(diffuse)].T
    tolerance, unseen = _NO_LOADING * max(1.0, np.abs(slopes[:observables]).max(initial=0.0)), 0
    steps = []
    for period in range(periods):
        loadings = slopes @ diffuse
        seen, rank = (~np.isnan(observations[period])).nonzero()[0], 0
        remaining = loadings[observables:]
        if len(seen):
            left, sizes, right, _ = lapack.dgesvd(loadings.take(seen, axis=0))
            rank = sum(size > tolerance for size in sizes.tolist())
        if sample.linearisation_of[period] and (rank or not everything):
            raise _bound_at_start("diffuse")
        if rank:
            axes, values, kept = np.zeros((observables, len(seen))), np.zeros(observables), len(seen) - rank
            axes[seen], values[seen] = left, observations[period].take(seen)
            inverse, mixing = right[:rank].T / sizes[:rank] @ axes[:, :rank].T, np.eye(len(loadings))
            mixing[:observables, :kept], mixing[:observables, kept:observables] = axes[:, rank:], 0.0
            mixing[:observables, observables:] = -inverse.T @ remaining.T
            step = DiffuseStep(diffuse, right[rank:].T, inverse, mixing, values)
            remaining, sample.linearisation_of[period] = remaining @ step.left_over, len(linearisations)
            linearisations.append(_without_diffuse_part(model, observations[period], step, kept))
            log_densities[period] = -sum(math.log(math.sqrt(2 * math.pi) * size) for size in sizes[:rank].tolist())
        else:
            step = DiffuseStep(diffuse, np.eye(diffuse.shape[1]), np.empty((0, 0)), np.empty((0, 0)), np.empty(0))
        steps.append(step)
        diffuse = remaining[: len(diffuse)]
        if everything:
            still_diffuse[period] = np.abs(remaining).max(axis=1, initial=0.0) > tolerance
        # What no observable loads on for as many periods as it has dimensions, none ever will.
        unseen = unseen + 1 if not rank and np.abs(loadings[:observables]).max() <= tolerance else 0
        if not diffuse.shape[1] or (unseen >= diffuse.shape[1] and not everything):
            break
    sample = Sample(np.array(linearisations), sample.linearisation_of, observations, *sample[3:])
    return Initialised(sample, log_densities, still_diffuse, steps)


def wide_posterior(problem: Problem) -> tuple[float, Floats, Floats]:
    """Under a wide start, the first period's log density, and the mean and covariance of all variables after it."""
    system, first = problem.system, problem.observations[0]
    seen, observables, inputs = np.flatnonzero(~np.isnan(first)), len(first), system.linear.shape[1]
    joint = proper_sample(problem, True).linearisations[-1, inputs:-1]
    variables = observables + np.argsort(carried_rows(system, True))
    variance, cross = joint[np.ix_(seen, seen)], joint[np.ix_(seen, variables)]
    distance, gain = first[seen] @ np.linalg.solve(variance, first[seen]), np.linalg.solve(variance, cross).T
    log_density = -(np.linalg.slogdet(2 * np.pi * variance)[1] + distance) / 2
    return log_density, gain @ first[seen], joint[np.ix_(variables, variables)] - gain @ cross


def _without_diffuse_part(model: Floats, observation: Floats, step: DiffuseStep, kept: int) -> Floats:
    """The linearisation of (U'y, carried - D_c D_y^+ (y - observation)). Replaces `observation` by its `kept` U'y."""
    noise, observables = slice(-1 - model.shape[1], -1), len(observation)
    changed, mixed = model @ step.mixing, step.values @ step.mixing[:observables]
    changed[noise] = step.mixing.T @ changed[noise]
    changed[-1, observables:] -= mixed[observables:]
    observation[:kept], observation[kept:] = mixed[:kept], np.nan
    return changed
