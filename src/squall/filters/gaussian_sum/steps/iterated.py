"""Iterated posterior linearisation: linearise about the prior, then about the posterior until the shocks settle.

Only the observables need be linearised while it iterates, and the states once, about the Gaussian on which it ends.
Where a move is likely to be the last, all outputs are linearised at once, which saves doing the observables twice.
"""

import math
from typing import NamedTuple

import numpy as np

from squall.filters.gaussian_sum.combinations import heaviest
from squall.filters.gaussian_sum.components import Component, Context, FilterPass
from squall.filters.gaussian_sum.recursion import recursion
from squall.filters.gaussian_sum.steps.exact_moments import ExactMoments, find_skew, linearise, project_prior
from squall.filters.gaussian_sum.steps.quadratic import Trail, prior_mean
from squall.filters.gaussian_sum.steps.ranking import (
    allow_for_correlation,
    choose_combination,
    observation_density,
    predict_all,
    rank_under,
)
from squall.filters.kalman.update import Update
from squall.linalg.blas import copy, gemm
from squall.linalg.jit import Floats, Integers, flag, inlined, integer, small_entry, small_kernel
from squall.linalg.reference import by_reference

# After the first iteration, it goes on while a shock moves by more than this many ordinary standard deviations.
_SETTLED = 0.25
_MOST_ITERATIONS = 24
_MOST_SETBACKS = 5  # moves that were not much shorter than the one before
# In a crisis a combination may fit far better under its own linearisation than under its rival's.
_RIVAL_MARGIN = 12.0
_MOST_PROBABLE = -1  # in place of a combination: follow whichever ranks first
_DIVERGED = -1


class _Reusable(NamedTuple):
    """Linearisations to reuse, with their Gaussians: that of each component's ranking, and the last whole one."""

    linearisations: Floats  # (components + 1, inputs + outputs + 1, outputs)
    abouts: Floats  # (components + 1, 1 + directions, inputs)
    settled_on: Integers  # (components,): the combination for which each was found, or _DIVERGED


class IteratedStep(NamedTuple):
    """The options, the linearisation at hand, and scratch space."""

    iterations: int  # exactly this many or, if `adaptive`, at most
    adaptive: bool
    skew: bool  # whether to correct the posterior mean by `find_skew`
    moments: ExactMoments
    linearisation: Floats
    about: Floats  # its Gaussian, as in `exact_moments`
    posterior_mean: Floats  # (1, inputs)
    memory: _Reusable
    trail: Trail
    rival_margin: float = _RIVAL_MARGIN

    @classmethod
    def allocate(
        cls, moments: ExactMoments, trail: Trail, *, components: int, iterations: int | None, skew: bool
    ) -> "IteratedStep":
        (inputs, directions), shape = moments.basis.shape, trail.linearisations.shape[1:]
        memory = _Reusable(
            linearisations=np.empty((components + 1, *shape)),
            abouts=np.full((components + 1, 1 + directions, inputs), np.nan),
            settled_on=np.empty(components, dtype=np.int64),
        )
        return cls(
            iterations=_MOST_ITERATIONS if iterations is None else int(iterations),
            adaptive=iterations is None,
            skew=skew,
            moments=moments,
            linearisation=np.empty(shape),
            about=np.empty((1 + directions, inputs)),
            posterior_mean=np.empty((1, inputs)),
            memory=memory,
            trail=trail,
        )

    def filter(self, run: FilterPass) -> int:
        return run_iterated(self, run)


@inlined
def _linearise_about_prior(step: IteratedStep, context: Context, component: Component, combination: int) -> None:
    moments, directions = step.moments, len(step.about) - 1
    if combination == _MOST_PROBABLE:
        choose_combination(context, component.period, integer(0))
    prior_mean(component.mean, step.about.shape[1] - len(context.update.factors), step.about[:1])
    project_prior(moments, component.covariance, context.update.shock_covariance)
    copy(moments.projected[:directions], step.about[1:, :directions])
    linearise(moments, context.sample.linearisations[0], step.about, flag(False), step.linearisation)


@inlined
def _weigh(step: IteratedStep, context: Context, component: Component, combination: int) -> tuple[float, int]:
    """Predict the observables under the combination. Returns a log density and, after a ranking, its count."""
    if combination == _MOST_PROBABLE:
        choose_combination(context, component.period, integer(0))
        ranked = rank_under(step.linearisation, context, component)
        best = context.tree.combinations[heaviest(context.tree.log_weights, ranked[1])]
        if ranked[1] and best:
            choose_combination(context, component.period, best)
            observation_density(step.linearisation, context, component)
        return ranked
    return observation_density(step.linearisation, context, component), integer(0)


@small_kernel
def _find_posterior_mean(moments: ExactMoments, update: Update, component: Component, skew: bool, out: Floats) -> None:
    """E[z | y] once the observables are predicted. With `skew`, `moments.skew` is found on the way."""
    observables, cross = len(update.whitener), update.whitened_cross
    gemm(1.0, update.whitener, update.cross[:, :observables].T, 0.0, cross)
    prior_mean(component.mean, len(update.cross) - len(update.factors), out)
    gemm(1.0, update.whitened, cross, 1.0, out)
    if skew:
        project_prior(moments, component.covariance, update.shock_covariance)
        gemm(1.0, cross, moments.basis, 0.0, moments.innovation_cross)
        find_skew(moments, update)
        gemm(1.0, moments.skew[:1], cross.T, 0.0, update.whitened)
        gemm(-1.0, update.whitened, cross, 1.0, out)
        for index in range(out.shape[1]):
            out[0, index] += moments.skew[1, index]


@inlined
def _squared_move(step: IteratedStep, context: Context, period: int) -> float:
    """The largest squared distance of a shock's posterior mean from the linearisation's, in ordinary variances."""
    sample, move = context.sample, 0.0
    states = step.about.shape[1] - len(sample.shock_covariance)
    for shock in range(len(sample.shock_covariance)):
        unit = sample.shock_covariance[shock, shock] * sample.scales[period, shock] ** 2
        if unit > 0:
            move = max(move, (step.posterior_mean[0, states + shock] - step.about[0, states + shock]) ** 2 / unit)
    return move


@inlined
def _move_to_posterior(step: IteratedStep, context: Context, share: float) -> None:
    """Move the Gaussian this share of the way to the posterior, after `project_prior`."""
    moments, about, directions = step.moments, step.about, len(step.about) - 1
    covariance = moments.projected[:directions]
    gemm(1.0, context.update.whitened_cross, moments.basis, 0.0, moments.innovation_cross)
    gemm(-1.0, moments.innovation_cross.T, moments.innovation_cross, 1.0, covariance)
    for index in range(about.shape[1]):
        about[0, index] += share * (step.posterior_mean[0, index] - about[0, index])
    for row in range(directions):
        for column in range(directions):
            about[1 + row, column] += share * (covariance[row, column] - about[1 + row, column])


@inlined
def _linearise(step: IteratedStep, context: Context, whole: bool) -> None:
    """Linearise the observables or the `whole`, which is then kept."""
    linearise(step.moments, context.sample.linearisations[0], step.about, whole, step.linearisation)
    if whole:
        copy(step.linearisation, step.memory.linearisations[-1])
        copy(step.about, step.memory.abouts[-1])


@small_kernel
def _iterate(
    step: IteratedStep, context: Context, component: Component, combination: int, warm: bool
) -> tuple[bool, tuple[float, int]]:
    """Relinearise until the shocks settle: from the prior or, if `warm`, from the linearisation at hand.

    A given `combination` must have been chosen. Returns whether the iteration diverged, and the ranking under the
    final linearisation, whose count is 0 if none was made.
    """
    unranked = 0.0, integer(0)
    if not warm:
        _linearise_about_prior(step, context, component, combination)
    if step.iterations == 0:
        return False, unranked
    damping, setbacks, last_move = 1.0, 0, np.inf
    for done in range(step.iterations + 1):
        ranked = _weigh(step, context, component, combination)
        if math.isnan(ranked[0]):
            break
        _find_posterior_mean(step.moments, context.update, component, step.skew, step.posterior_mean)
        move, from_prior = _squared_move(step, context, component.period), done == 0 and not warm
        # The last move shrinks to nothing as the shocks settle, so the likelihood does not jump where they do.
        share = min(math.sqrt(move) / _SETTLED - 1, 1.0) if step.adaptive and not from_prior else 1.0
        if share <= 0:
            return False, ranked
        if done == step.iterations or setbacks == _MOST_SETBACKS:
            break
        if step.adaptive and move > 0.8 * last_move:
            damping, setbacks = max(0.5 * damping, 0.2), setbacks + 1
        last_move = np.inf if from_prior else move
        if not from_prior or combination == _MOST_PROBABLE:  # or else the linearisation at hand has done so
            project_prior(step.moments, component.covariance, context.update.shock_covariance)
        _move_to_posterior(step, context, damping * share)
        last = share < 1 or (done + 1 == step.iterations and not step.adaptive)
        # An ordinary period settles after one move. Lighter components are often dropped before they need the whole.
        _linearise(step, context, component.number == 0 and (last or (from_prior and step.adaptive)))
        if last:
            return False, unranked
    # The linearisation about the prior is cruder, but claims no precision that it does not have.
    _linearise_about_prior(step, context, component, combination)
    return True, unranked


@inlined
def _recall(step: IteratedStep, number: int) -> None:
    copy(step.memory.linearisations[number], step.linearisation)
    copy(step.memory.abouts[number], step.about)


@inlined
def _rank(step: IteratedStep, context: Context, component: Component) -> tuple[float, int]:
    """Rank the combinations under the linearisation that suits the most probable one."""
    memory, tree, number = step.memory, context.tree, component.number
    # Components differ little, so each starts where the heaviest settled.
    warm = step.adaptive and number > 0 and memory.settled_on[0] != _DIVERGED
    if warm:
        _recall(step, 0)
    diverged, ranked = _iterate(step, context, component, integer(_MOST_PROBABLE), warm)
    if not ranked[1]:
        choose_combination(context, component.period, integer(0))
        ranked = rank_under(step.linearisation, context, component)
    memory.settled_on[number] = _DIVERGED if diverged else tree.combinations[heaviest(tree.log_weights, ranked[1])]
    copy(step.linearisation, memory.linearisations[number])
    copy(step.about, memory.abouts[number])
    allow_for_correlation(step.linearisation, context, component, ranked)
    return ranked


@inlined
def _linearise_all(step: IteratedStep, context: Context) -> Floats:
    """The linearisation of all outputs, which must stay as it is. Light components often share the heaviest one's."""
    whole, whole_about, same = step.memory.linearisations[-1], step.memory.abouts[-1], True
    for row in range(len(whole_about)):
        for column in range(len(whole_about) - 1 if row else whole_about.shape[1]):
            same &= step.about[row, column] == whole_about[row, column]
    if not same:
        _linearise(step, context, flag(True))
    return whole


@inlined
def _predict(step: IteratedStep, context: Context, component: Component, combination: int) -> tuple[float, bool]:
    """Iterate for this combination, unless the ranking has already done so."""
    period, moments, diverged = component.period, step.moments, False
    settled_on = step.memory.settled_on[component.number] if context.splitting.probability[period] > 0 else _DIVERGED
    choose_combination(context, period, combination)
    if settled_on != _DIVERGED:
        _recall(step, component.number)
    if settled_on != combination:
        diverged = _iterate(step, context, component, combination, step.adaptive and settled_on != _DIVERGED)[0]
    linearisation = _linearise_all(step, context)
    log_density = predict_all(linearisation, context, component)
    if step.skew and not diverged:
        # The skew moves the posterior mean, and leaves the density as it is.
        copy(linearisation, step.linearisation)
        linearisation = step.linearisation
        _find_posterior_mean(moments, context.update, component, step.skew, step.posterior_mean)
        gemm(1.0, moments.skew[1:2], linearisation[: len(moments.basis)], 1.0, linearisation[-1:])
        predict_all(linearisation, context, component)
        if len(step.trail.skews):
            copy(moments.skew[:1], step.trail.skews[period : period + 1])
    if len(step.trail.linearisations):
        copy(linearisation, step.trail.linearisations[period])
    return log_density, diverged


@small_entry
def run_iterated(step: IteratedStep, run: FilterPass) -> int:
    return recursion(_rank, _predict, by_reference(step), by_reference(run))
