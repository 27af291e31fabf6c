"""Which shocks can be solved from the data, and which drive a slow process of their own.

Each observation is paired with a shock e and the volatility shock u that scales it, and fixes about their product
e (w + u), where w follows from the past. The layout's `directions` combine the observables so that each combination
answers to its own pair alone, as far as the first order goes. Its slopes by e and u are then about w + u and e.
"""

from typing import NamedTuple

import numpy as np

from squall.filters.inversion.recursion import MISSING
from squall.filters.problem import Problem
from squall.filters.volatility.plan import Polynomials, measurement
from squall.filters.volatility.structure import NEGLIGIBLE, pair_shocks, typical_sizes, volatility_shocks
from squall.linalg.jit import Floats, Integers
from squall.model.system import Curvature, System

NO_STATE = -1

# With its neighbours held, a persistent path has this share of the freedom of its shock.
_FREEDOM = 0.7


class Layout(NamedTuple):
    """The shocks and measurement errors that have a variance, numbered as they stand in `active`.

    A path is a process m_t = rho m_{t-1} + gain e_t whose shock has no first-order effect on the observables: a
    volatility, or a drifting parameter. Where no state carries it, it is the shock itself.
    """

    active: Integers  # among the system's shocks and then its observables
    partners: Integers  # (periods, observables): the e, or `MISSING`
    volatilities: Integers  # (periods, observables): the u
    directions: Floats  # (periods, observables, observables)
    crossings: Floats  # their inverses
    freedom: Floats  # (periods, shocks): how far each can move with all else held
    order: Integers  # of the observables in the elimination of `pivots`
    path_shocks: Integers
    path_states: Integers  # or `NO_STATE`

    def rule(self, system: System) -> Polynomials:
        """The observables and then the states, in terms of the lagged states and the active shocks."""
        assert system.curvature is not None
        rows, chosen = np.concatenate([system.observed, system.states]), self._selection(system)
        basis, linear = system.curvature.basis @ chosen, system.linear[rows] @ chosen
        errors = np.flatnonzero(self.active >= len(system.shock_covariance))
        linear[self.active[errors] - len(system.shock_covariance), len(system.states) + errors] = 1.0
        return Polynomials(system.constant[rows], linear, basis.T @ system.curvature.hessians[rows] @ basis)

    def path_arguments(self, states: int) -> Integers:
        """Where the paths' lagged states and shocks stand among the rule's arguments."""
        return np.concatenate([self.path_states[self.path_states != NO_STATE], states + self.path_shocks])

    def covariance(self, system: System) -> Floats:
        return _joint_covariance(system)[np.ix_(self.active, self.active)]

    def scales(self, problem: Problem) -> Floats:
        return _scales(problem, self.active)

    def system_slopes(self, system: System, by_rule: Polynomials, by_covariance: Floats) -> System:
        """`rule` and `covariance` in reverse."""
        size, width, shocks = *system.linear.shape, len(system.shock_covariance)
        chosen, rows = self._selection(system), np.eye(size)[:, np.concatenate([system.observed, system.states])]
        by_hessians = by_rule.hessians
        if not np.array_equal(chosen, np.eye(width)):
            by_hessians = chosen @ by_hessians @ chosen.T
        joint = np.zeros((shocks + len(system.observed),) * 2)
        joint[np.ix_(self.active, self.active)] = by_covariance
        return system._replace(
            steady=np.zeros(size),
            constant=rows @ by_rule.constant,
            linear=rows @ by_rule.linear @ chosen.T,
            curvature=Curvature(np.eye(width), (rows @ by_hessians.reshape(-1, width**2)).reshape(size, width, -1)),
            shock_covariance=joint[:shocks, :shocks],
            noise_covariance=joint[shocks:, shocks:],
        )

    def own_curvature(self, rule: Polynomials) -> Floats:
        """The slopes of each direction's w + u by its e and by its u, (2, periods, observables)."""
        hessians = rule.hessians[: self.partners.shape[1], -len(self.active) :, -len(self.active) :]
        terms = hessians.transpose(1, 2, 0)[self.partners, np.array([self.partners, self.volatilities])]
        return (terms * self.directions).sum(axis=3)

    def _selection(self, system: System) -> Floats:
        """The matrix that gives a system's arguments from the lagged states and the active shocks."""
        width, states = system.linear.shape[1], len(system.states)
        return np.eye(width, width + len(system.observed))[:, np.concatenate([np.arange(states), states + self.active])]


def find_layout(problem: Problem) -> Layout | None:
    """The layout at these values, or None if some observation lacks a first-order shock and volatility of its own."""
    system, states = problem.system, len(problem.system.states)
    model, joint, candidates = measurement(system, False), _joint_covariance(system), volatility_shocks(system)
    deviations = np.sqrt(np.diag(joint))
    active, (periods, observables) = np.flatnonzero(deviations), problem.observations.shape
    shocks = np.full((2, periods, observables), MISSING)
    directions, crossings = np.zeros((2, periods, observables, observables))
    patterns, pattern_of = np.unique(~np.isnan(problem.observations), axis=0, return_inverse=True)
    for number, present in enumerate(patterns):
        rows, dates = np.flatnonzero(present), np.flatnonzero(pattern_of.ravel() == number)
        seen = model.rule.rows(rows).combined(np.diag(1 / model.sizes[rows]))
        pairing = pair_shocks(seen.linear[:, states:], seen.hessians[:, states:, states:], joint, candidates)
        if pairing is None:
            return None
        pairs = np.array([np.abs(pairing.partners * deviations).argmax(axis=1), pairing.solved])
        if len(np.unique(pairs)) < pairs.size:
            return None
        inverse = np.linalg.inv(seen.hessians[:, states + pairs[0], states + pairs[1]] * deviations[pairs].prod(axis=0))
        first_order = (inverse * seen.linear[:, states + pairs[0]].T).sum(axis=1) * deviations[pairs[0]]
        if (np.abs(first_order) < NEGLIGIBLE).any():
            return None
        shocks[np.ix_(np.arange(2), dates, rows)] = np.searchsorted(active, pairs)[:, None]
        own, block = np.sign(first_order)[:, None] * inverse / model.sizes[rows], np.ix_(dates, rows, rows)
        directions[block], crossings[block] = own, np.linalg.inv(own)
    impacts = np.abs(model.rule.linear[:, states:] * deviations / model.sizes[:, None]).max(axis=0)
    paths = np.flatnonzero(impacts[active] < NEGLIGIBLE)
    freedom = np.full((periods, len(active) + 1), _FREEDOM)
    np.put_along_axis(freedom, shocks[0], 1.0, axis=1)  # the spare column takes `MISSING`
    freedom = freedom[:, :-1] * deviations[active] * _scales(problem, active)
    squares = np.square(directions @ model.rule.linear[:, states + active] * freedom[:, None])
    order, carriers = _clearest_first(squares, shocks[0]), _path_states(system, active[paths])
    return Layout(active, shocks[0], shocks[1], directions, crossings, freedom, order, paths, carriers)


def _clearest_first(squares: Floats, partners: Integers) -> Integers:
    """The directions, by their partners' share of the squared first-order effects on them."""
    shares = np.take_along_axis(squares, partners[..., None], axis=2)[..., 0] / (squares.sum(axis=2) + 1e-300)
    return np.argsort(np.average(1 - shares, 0, 1e-9 + (partners != MISSING)))


def _scales(problem: Problem, active: Integers) -> Floats:
    return np.hstack([problem.scales, np.ones(problem.observations.shape)])[:, active]


def _path_states(system: System, shocks: Integers) -> Integers:
    """For each shock, the state that at first order depends on it and on its own lag alone."""
    states, sizes = len(system.states), typical_sizes(system)
    terms = np.abs(system.linear[system.states]) * sizes > NEGLIGIBLE * sizes[:states, None]
    terms[np.arange(states), np.arange(states)] = False
    own = [np.flatnonzero(terms[:, states + shock] & (terms.sum(axis=1) == 1)) for shock in shocks]
    return np.array([found[0] if len(found) else NO_STATE for found in own], dtype=np.int64)


def _joint_covariance(system: System) -> Floats:
    shocks = len(system.shock_covariance)
    joint = np.zeros((shocks + len(system.observed),) * 2)
    joint[:shocks, :shocks], joint[shocks:, shocks:] = system.shock_covariance, system.noise_covariance
    return joint
