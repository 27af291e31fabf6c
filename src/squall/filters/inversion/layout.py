"""Which shocks can be solved from the data, and which drive a slow process of their own.

Each observation is paired with a shock e and the volatility shock u that scales it, and fixes about their product
e (w + u), where w follows from the past. Either of the two can be solved for. Solving for e is ill-conditioned where
w + u is near zero, and solving for u where e is. So a sampler draws a label for each observation that says which, with

    P(solve for e) = A^4 / (A^4 + B^4),

where B is the observation's slope by u. Its slope by e is J_jj, but the other pairs answer a change in e, so

    A_j = J_jj - sum over the others of J_jk J_kj J_kk / (J_kk^2 + B_k^2),

which is nearly zero wherever solving for all the e would fail, and has no pole. The labels are part of the sampler's
target, and change nothing in the distribution of anything else.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from squall.filters.inversion.recursion import MISSING
from squall.filters.problem import Problem
from squall.filters.volatility.plan import Polynomials, measurement
from squall.filters.volatility.structure import NEGLIGIBLE, pair_shocks, typical_sizes, volatility_shocks
from squall.linalg.jit import Floats, Integers
from squall.model.system import Curvature, System

NO_STATE = -1

# With its neighbours held, a persistent volatility has this share of the freedom of its shock.
_FREEDOM = 0.7


class Layout(NamedTuple):
    """The shocks and measurement errors that have a variance, numbered as they stand in `active`.

    A path is a process m_t = rho m_{t-1} + gain e_t whose shock has no first-order effect on the observables: a
    volatility, or a drifting parameter. Where no state carries it, it is the shock itself.
    """

    active: Integers  # among the system's shocks and then its observables
    partners: Integers  # (periods, observables): the e, or `MISSING`
    volatilities: Integers  # (periods, observables): the u
    directions: Floats  # (2, periods, observables, observables): A and B are these times the slopes of the observables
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

    def covariance(self, system: System) -> Floats:
        return _joint_covariance(system)[np.ix_(self.active, self.active)]

    def scales(self, problem: Problem) -> Floats:
        return np.hstack([problem.scales, np.ones(problem.observations.shape)])[:, self.active]

    def system_slopes(self, system: System, by_rule: Polynomials, by_covariance: Floats) -> System:
        """`rule` and `covariance` in reverse."""
        size, width, shocks = *system.linear.shape, len(system.shock_covariance)
        chosen, rows = self._selection(system), np.eye(size)[:, np.concatenate([system.observed, system.states])]
        joint = np.zeros((shocks + len(system.observed),) * 2)
        joint[np.ix_(self.active, self.active)] = by_covariance
        return system._replace(
            steady=np.zeros(size),
            constant=rows @ by_rule.constant,
            linear=rows @ by_rule.linear @ chosen.T,
            curvature=Curvature(np.eye(width), np.tensordot(rows, chosen @ by_rule.hessians @ chosen.T, 1)),
            shock_covariance=joint[:shocks, :shocks],
            noise_covariance=joint[shocks:, shocks:],
        )

    def own_slopes(self, impacts: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        """A and B, (2, periods, observables), from the observables' slopes by the shocks; and that in reverse."""
        (dates, slots), present = np.indices(self.partners.shape), self.partners != MISSING
        crossed = self.directions[0] @ impacts[dates, :, self.partners].mT * present[:, None]
        plain, of_volatilities = (
            crossed[dates, slots, slots],
            (self.directions[1] * impacts[dates, :, self.volatilities]).sum(axis=2),
        )
        crossed[dates, slots, slots] = 0.0
        loops, squares = crossed * crossed.mT, plain**2 + of_volatilities**2 + ~present
        inverses = plain / squares

        def pull_back(by_own: Floats) -> Floats:
            by_loops, by_inverses = (
                -by_own[0, ..., None] * inverses[:, None],
                -(by_own[0, ..., None] * loops).sum(axis=1),
            )
            by_crossed, by_squares = (by_loops + by_loops.mT) * crossed.mT, -2 * by_inverses * inverses / squares
            by_crossed[dates, slots, slots] = by_own[0] + by_inverses / squares + by_squares * plain
            by_impacts = np.zeros((*self.partners.shape, len(self.active) + 1))  # the spare column takes `MISSING`
            by_impacts[dates, :, self.partners] = by_crossed.mT @ self.directions[0]
            by_volatilities = by_own[1] + by_squares * of_volatilities
            by_impacts[dates, :, self.volatilities] = by_volatilities[..., None] * self.directions[1]
            return np.ascontiguousarray(by_impacts[..., :-1])

        return np.array([plain - (loops * inverses[:, None]).sum(axis=2), of_volatilities]), pull_back

    def own_curvature(self, rule: Polynomials) -> Floats:
        """The slopes of A by the partner and by the volatility shock, (2, periods, observables)."""
        hessians = rule.hessians[: self.partners.shape[1], -len(self.active) :, -len(self.active) :]
        terms = hessians.transpose(1, 2, 0)[self.partners, np.array([self.partners, self.volatilities])]
        return (terms * self.directions[0]).sum(axis=3)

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
    directions = np.zeros((2, periods, observables, observables))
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
        sizes = deviations[pairs] * [[1.0], [_FREEDOM]] * np.sign(first_order)  # so that A is positive in calm times
        shocks[np.ix_(np.arange(2), dates, rows)] = np.searchsorted(active, pairs)[:, None]
        directions[np.ix_(np.arange(2), dates, rows, rows)] = (sizes[..., None] * inverse / model.sizes[rows])[:, None]
    impacts = np.abs(model.rule.linear[:, states:] * deviations / model.sizes[:, None]).max(axis=0)
    paths = np.flatnonzero(impacts[active] < NEGLIGIBLE)
    return Layout(active, shocks[0], shocks[1], directions, paths, _path_states(system, active[paths]))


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
