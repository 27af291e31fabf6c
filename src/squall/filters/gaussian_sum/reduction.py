"""Leaving out the states that a likelihood does not need."""

import numpy as np
from scipy.linalg import lapack

from squall.filters.problem import Problem, Start
from squall.linalg.jit import Floats, Integers

# Below this many states, looking costs more than the filter saves.
_FEWEST_STATES = 12
_DEPENDENT = 1e-13


def without_redundant_states(problem: Problem) -> Problem:
    """A linear problem with the same likelihood, whose states are as few of the given ones as determine the rest."""
    one_rule = problem.system.curvature is None and problem.spells is None and problem.rules is None
    if len(problem.system.states) < _FEWEST_STATES or not one_rule:
        return problem
    problem = _without_unobserved(problem)
    return problem if problem.start.wide or problem.unit_roots else _without_dependent(problem)


def _without_unobserved(problem: Problem) -> Problem:
    """Without the states from which no chain of coefficients leads to an observable, as in a block for reporting."""
    system, count = problem.system, len(problem.system.states)
    depends = system.linear[:, :count] != 0
    needed = added = depends[system.observed].any(axis=0)
    while added.any() and not needed.all():
        added = depends[system.states[added]].any(axis=0) & ~needed
        needed = needed | added
    if needed.all() or not needed.any():
        return problem
    return _with_states(problem, np.flatnonzero(needed), system.linear[:, :count][:, needed])


def _without_dependent(problem: Problem) -> Problem:
    """Without the states that are exact linear combinations of others, as lagged output often is."""
    system, start, count = problem.system, problem.start, len(problem.system.states)
    # Every value that the states can take, at the start or later, is a combination of these columns.
    reach = np.column_stack(
        [system.linear[system.states], system.constant[system.states], start.mean, start.covariance]
    )
    rows = np.abs(reach).max(axis=1, initial=1e-300)
    reach /= rows[:, None]
    reach /= np.abs(reach).max(axis=0, initial=1e-3)
    triangle, order, _, _, _ = lapack.dgeqp3(reach.T)
    rank = np.count_nonzero(np.abs(triangle.diagonal()) > _DEPENDENT)
    if rank in (0, count):
        return problem
    kept, dropped = order[:rank] - 1, order[rank:] - 1
    weights = lapack.dtrtrs(triangle[:rank, :rank], triangle[:rank, rank:])[0].T * (rows[dropped, None] / rows[kept])
    return _with_states(problem, kept, system.linear[:, kept] + system.linear[:, dropped] @ weights)


def _with_states(problem: Problem, kept: Integers, slopes: Floats) -> Problem:
    """The problem in some of its states, which have these `slopes`, (variables, kept)."""
    system, start = problem.system, problem.start
    linear = np.concatenate([slopes, system.linear[:, len(system.states) :]], axis=1)
    smaller = Start(start.mean[kept], start.covariance.take(kept, 0).take(kept, 1), start.diffuse[kept], start.wide)
    return problem._replace(system=system._replace(states=system.states[kept], linear=linear), start=smaller)
