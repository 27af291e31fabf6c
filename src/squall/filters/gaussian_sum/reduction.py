"""Leaving out the states that are exact linear combinations of others, as lagged output often is."""

import numpy as np
from scipy.linalg import lapack

from squall.filters.problem import Problem, Start

# Below this many states, looking costs more than the filter saves.
_FEWEST_STATES = 12
_DEPENDENT = 1e-13


def without_redundant_states(problem: Problem) -> Problem:
    """A linear problem with the same likelihood, whose states are as few of the given ones as determine the rest."""
    system, start = problem.system, problem.start
    count = len(system.states)
    one_rule = system.curvature is None and problem.spells is None and problem.rules is None
    if count < _FEWEST_STATES or not one_rule or start.wide or problem.unit_roots:
        return problem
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
    linear = np.hstack([system.linear[:, kept] + system.linear[:, dropped] @ weights, system.linear[:, count:]])
    smaller = Start(start.mean[kept], start.covariance[kept][:, kept], start.diffuse[kept])
    return problem._replace(system=system._replace(states=system.states[kept], linear=linear), start=smaller)
