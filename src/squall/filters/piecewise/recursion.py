"""The piecewise Kalman filter (Giovannini, Pfeiffer and Ratto, "Efficient and robust inference of models with
occasionally binding constraints").

Each period guesses the regimes that agents expect, takes the Kalman update under their rule, estimates last period's
states and today's shocks,

    z = (a, 0) + Cov(z, y) F^-1 v,

and finds the regimes that z leads to. That is repeated until they are the guess. As in Dynare, the first guess is
what was expected the period before, or else the reference regime, and each search starts from the reference regime.
Where both guesses end in a cycle, each search starts from its guess instead, and then every single spell is tried.
"""

import math
from typing import NamedTuple

from squall.filters.kalman.recursions import scaled_covariance
from squall.filters.kalman.sample import Sample
from squall.filters.kalman.update import Update, condition, predict_outputs
from squall.linalg.blas import as_matrix, copy, gemm
from squall.linalg.jit import (
    Booleans,
    Floats,
    Integers,
    flag,
    inlined,
    inner_kernel,
    integer,
    small_entry,
    small_kernel,
)
from squall.solve.regimes.rules import follow
from squall.solve.regimes.search import Search, Situation, contradicted, digest, find_regimes, set_spell

# The ways of iterating, in the order in which they are tried. The last only ever adds binding periods.
_FIRST_GUESS, _OTHER_GUESS, _FROM_GUESS, _SINGLE_SPELLS, _CUMULATIVE = range(5)


class PiecewisePass(NamedTuple):
    """A run over a sample: its state, its scratch space and its results."""

    sample: Sample
    update: Update
    outputs: Integers  # the rows of the observables and then of the states
    fixed: Booleans  # (regimes, observables): where the regime leaves the series no variance
    linearisation: Floats  # of the guess at hand
    mean: Floats  # (1, states)
    covariance: Floats
    weights: Floats  # (1, observables): F^-1 v
    now: Situation  # whose `given` is z
    found: Integers  # (horizon,)
    seen: Integers  # (iterations,): the digests of the guesses so far
    paths: Integers  # (periods, horizon), all zero at first: the regimes expected in each period
    log_densities: Floats  # (periods,)
    means: Floats  # (periods, states): before each period
    linear_periods: int  # at the start, which take the reference regime unchecked
    relaxation: bool


@small_kernel
def _update(search: Search, run: PiecewisePass, period: int) -> bool:
    """Predict under the period's guess, and estimate z. False if the observations are impossible under it."""
    sample, update, guess, form = run.sample, run.update, run.paths[period], run.linearisation
    observation, given = sample.observations[period], run.now.given
    if period < run.linear_periods:
        form = sample.linearisations[sample.linearisation_of[period]]
    else:
        for column in range(len(observation)):
            if run.fixed[guess[0], column] and not math.isnan(observation[column]):
                return False
        follow(search.tree, guess, search.outlook.nodes)
        rule = search.tree.rules[search.outlook.nodes[0]]
        for column in range(len(run.outputs)):
            for row in range(len(given)):
                form[row, column] = rule[run.outputs[column], row]
            form[-1, column] = rule[run.outputs[column], len(given)]
    run.log_densities[period] = predict_outputs(form, len(run.outputs), run.mean, run.covariance, observation, update)
    gemm(1.0, update.whitened, update.whitener, 0.0, run.weights)
    gemm(1.0, run.weights, update.cross[:, : len(observation)].T, 0.0, as_matrix(given, 1, len(given)))
    for state in range(run.mean.shape[1]):
        given[state] += run.mean[0, state]
    return not math.isnan(run.log_densities[period])


@inner_kernel
def _merge(source: Integers, taken: bool, target: Integers, kept: bool) -> bool:
    """Make `target` bind where `source` does if that is `taken`, and where it did if `kept`. True if it changes."""
    changed = integer(0)
    for period in range(len(target)):
        new = source[period] * taken | target[period] * kept
        changed, target[period] = changed | new ^ target[period], new
    return changed != 0


@inlined
def _iterate(search: Search, run: PiecewisePass, period: int, way: int) -> bool:
    """Whether the period's guess comes to confirm itself."""
    guess, found = run.paths[period], run.found
    for iteration in range(len(run.seen)):
        run.seen[iteration] = digest(guess)
        for earlier in range(iteration):
            if run.seen[earlier] == run.seen[iteration]:
                return False
        if not _update(search, run, period):
            return False
        if way == _SINGLE_SPELLS:
            return not contradicted(search, run.now, guess)
        _merge(guess, way >= _FROM_GUESS, found, flag(False))
        if not find_regimes(search, run.now, found, flag(False)):
            return False
        if not _merge(found, flag(True), guess, way == _CUMULATIVE):
            return True
    return False


@inlined
def _settle(search: Search, run: PiecewisePass, period: int) -> bool:
    """Find the period's regimes, and leave the update that belongs to them."""
    guess, before, spells = run.paths[period], run.paths[period - 1], len(search.spells)
    for attempt in range(_SINGLE_SPELLS + spells + search.periodic):
        spell = attempt - _SINGLE_SPELLS
        way = attempt if spell < 0 else _SINGLE_SPELLS if spell < spells else _CUMULATIVE
        set_spell(search, spell * (way == _SINGLE_SPELLS), integer(0), guess)
        if way == _FROM_GUESS or way == (_OTHER_GUESS if run.relaxation else _FIRST_GUESS):
            _merge(before[1:], flag(True), guess[:-1], flag(False))
        if _iterate(search, run, period, way):
            return True
    return False


@small_entry
def run_piecewise(search: Search, run: PiecewisePass) -> int:
    """Returns the period that failed, or -1."""
    for period in range(len(run.paths)):
        copy(run.mean, run.means[period : period + 1])
        scaled_covariance(run.sample, period, run.update.shock_covariance)
        if not (_update(search, run, period) if period < run.linear_periods else _settle(search, run, period)):
            return period
        condition(run.update, run.mean, run.covariance)
    return -1
