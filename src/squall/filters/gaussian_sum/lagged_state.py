"""The model in the state of Schmitt-Grohe and Uribe: lagged endogenous variables and current exogenous ones.

That state is w_t = W z_t, for a system's own inputs z_t = (s_{t-1}, e_t). Every variable is a quadratic x_t = g(w_t),
and so are the states s_t among them. Thus

    w_t = h(w_{t-1}) + R e_t,        x_t = g(w_t),        h = W_s g_s,        R = W_e,

which is equation 54 of Corrado, Grassi and Paolillo. The model is the same. A Gaussian filter is not: it keeps a
Gaussian for w_t alone, and finds s_t from it again, so what the observation said of the rule's curvature is forgotten.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from squall.filters.problem import Problem, Start
from squall.linalg.jit import Booleans, Floats
from squall.linalg.roots import ordered_root
from squall.model.system import Curvature, System

_ROUNDING = 1e-9  # of a loading, relative to the largest in its row


class LaggedForm(NamedTuple):
    """g, as a system whose inputs are w and whose `states` are the rows of s; and W."""

    rule: System
    coordinates: Floats  # (w, states + shocks)

    @classmethod
    def of(cls, system: System) -> "LaggedForm":
        assert system.curvature is not None
        coordinates = _coordinates(system)
        inverse = np.linalg.solve(coordinates @ coordinates.T, coordinates).T
        curvature = Curvature(system.curvature.basis @ inverse, system.curvature.hessians)
        return cls(system._replace(linear=system.linear @ inverse, curvature=curvature), coordinates)

    @property
    def motion(self) -> System:
        """h, as a system whose variables and inputs are w."""
        rule, of_states = self.rule, self.coordinates[:, : len(self.rule.states)]
        assert rule.curvature is not None
        return rule._replace(
            steady=np.zeros(len(of_states)),
            constant=of_states @ rule.constant[rule.states],
            linear=of_states @ rule.linear[rule.states],
            curvature=Curvature(rule.curvature.basis, np.tensordot(of_states, rule.curvature.hessians[rule.states], 1)),
        )

    @property
    def impact(self) -> Floats:
        """R, (w, shocks)."""
        return self.coordinates[:, len(self.rule.states) :]

    def states_at(self, points: Floats) -> Floats:
        """s = g_s(w), for w along the last axis."""
        rule = self.rule
        assert rule.curvature is not None
        curved = np.einsum("...i,sij,...j->...s", points, rule.curvature.full(rule.states), points)
        return rule.constant[rule.states] + points @ rule.linear[rule.states].T + 0.5 * curved

    def system(self, curved: bool) -> System:
        """The variables (x, w) as functions of (w_{t-1}, e_t), whose states are w.

        g(h) is of degree four, and this has its terms up to the second: all that predictive moments need. Unless it is
        `curved`, its Hessians are left empty.
        """
        rule, motion, size = self.rule, self.motion, len(self.coordinates)
        assert rule.curvature is not None and motion.curvature is not None
        slopes, loadings = np.hstack([motion.linear, self.impact]), np.vstack([rule.linear, np.eye(size)])
        basis, hessians, directions = rule.curvature.basis, rule.curvature.hessians, len(rule.curvature.basis) * curved
        both = np.zeros((len(loadings), 2 * directions, 2 * directions))
        if curved:
            both[:, :directions, :directions] = np.tensordot(loadings, motion.curvature.hessians, 1)
            both[: len(hessians), directions:, directions:] = hessians
        bases = np.vstack([np.pad(basis, ((0, 0), (0, self.impact.shape[1]))), basis @ slopes])
        return rule._replace(
            steady=np.append(rule.steady, motion.steady),
            states=len(rule.steady) + np.arange(size),
            constant=np.append(rule.constant, motion.steady) + loadings @ motion.constant,
            linear=loadings @ slopes,
            curvature=Curvature(bases[: 2 * directions], both),
        )

    def pose(self, problem: Problem, curved: bool) -> Problem:
        """The problem in this state. The start is taken one period earlier, which leaves an ergodic one as it is."""
        start, coordinates = problem.start, self.coordinates
        covariance = coordinates @ block_diag(start.covariance, problem.system.shock_covariance) @ coordinates.T
        mean = coordinates[:, : len(start.mean)] @ start.mean
        return problem._replace(system=self.system(curved), start=Start(mean, covariance, np.zeros((len(mean), 0))))


def _coordinates(system: System) -> Floats:
    """W: the lagged endogenous states, the current exogenous ones, and any other input that the variables need."""
    assert system.curvature is not None
    count, units = len(system.states), np.eye(system.linear.shape[1])
    exogenous = _exogenous(system)
    chosen = _independent(np.vstack([units[:count][~exogenous], system.linear[system.states[exogenous]]]))
    needed = np.vstack([system.linear, system.curvature.basis])
    missed = needed - needed @ chosen.T @ np.linalg.solve(chosen @ chosen.T, chosen)
    wanted = (np.abs(missed) > _ROUNDING * np.abs(needed).max(axis=1, keepdims=True)).any(axis=0)
    return _independent(np.vstack([chosen, units[count:][wanted[count:]], units[:count][wanted[:count]]]))


def _exogenous(system: System) -> Booleans:
    """The states that are linear in the shocks and in each other's lags."""
    assert system.curvature is not None
    sizes = np.abs(system.linear[system.states])
    depends = (sizes > _ROUNDING * sizes.max(axis=1, keepdims=True))[:, : len(sizes)]
    exogenous = ~system.curvature.hessians[system.states].reshape(len(sizes), -1).any(axis=1)
    while (spoilt := exogenous & depends[:, ~exogenous].any(axis=1)).any():
        exogenous &= ~spoilt
    return np.asarray(exogenous)


def _independent(rows: Floats) -> Floats:
    """Without the rows that are combinations of earlier ones."""
    return rows[ordered_root(rows @ rows.T).diagonal() > 0]
