"""An order-2 model's equations over a whole sample, at one parameter value.

A history is an array of shape (periods + 1, states + shocks). Row t has the lagged states x_{t-1} and the date's
standard normals, from which the shocks are e_t = scales_t root normals_t. Row 0 has the standard normals of the start
in the states' place. With z_t = (x_{t-1}, e_t), a history reproduces the data when all its gaps are zero:

    gaps_0 = (0, start_root normals_0 - x_0),        gaps_t = f(z_t) - (y_t, x_t).

The states follow from the normals, but are kept: replayed from the start, a quadratic model can magnify rounding.
"""

import math

import numpy as np

from squall.filters.inversion.gaps import Terms, arguments_of, gaps_of, products_of, through_products
from squall.filters.inversion.layout import Layout
from squall.filters.problem import Problem, Start
from squall.filters.volatility.plan import Polynomials
from squall.linalg.jit import Floats
from squall.linalg.roots import reversible_root

SAME = 1e-3  # two histories are one if their normals differ by less


class Equations:
    """Gaps and their multipliers are (periods + 1, observables + states).

    A `strength` below one weakens the second-order terms that hold no volatility or drift, which gives a way from the
    first-order model to this one.
    """

    def __init__(self, problem: Problem, layout: Layout, strength: float = 1.0) -> None:
        self.problem, self.layout, self._strength = problem, layout, strength
        self.states, self.observables = len(problem.system.states), len(problem.system.observed)
        self.rule, self.covariance = self._weakened(layout.rule(problem.system)), layout.covariance(problem.system)
        self.scales = np.vstack([np.ones(len(layout.active)), layout.scales(problem)])
        self.root, self._through_root = reversible_root(self.covariance)
        self.start_root, self._through_start = reversible_root(problem.start.covariance)
        self._inverse_root = np.linalg.inv(self.root)
        observations = np.vstack([np.full(self.observables, np.nan), problem.observations])
        self.present = ~np.isnan(observations)
        self.terms = Terms.of(self.rule, self.scales[..., None] * self.root, self.start_root, observations)

    def blank(self) -> Floats:
        """The history of zeros."""
        return np.zeros((len(self.scales), self.rule.linear.shape[1]))

    def normals(self, history: Floats) -> Floats:
        """The history with its states zero."""
        normals = history.copy()
        normals[1:, : self.states] = 0.0
        return normals

    def log_prior(self, history: Floats) -> float:
        """The density of its standard normals."""
        count = self.states + self.scales[1:].size
        return -0.5 * float(np.square(self.normals(history)).sum() + count * math.log(2 * math.pi))

    @property
    def log_sizes(self) -> float:
        """The log volume of shocks for a unit volume of their normals."""
        return float(np.log(self.scales).sum() + (len(self.scales) - 1) * np.linalg.slogdet(self.root)[1])

    def arguments(self, history: Floats) -> Floats:
        """The z_t, below the start's normals."""
        return arguments_of(self.terms, history)

    def history(self, arguments: Floats) -> Floats:
        """The inverse of `arguments`."""
        history = arguments.copy()
        history[:, self.states :] = arguments[:, self.states :] / self.scales @ self._inverse_root.T
        return history

    def replayed(self, normals: Floats, shocks: Floats) -> Floats:
        """The history of the start's normals and these shocks, (periods, shocks)."""
        constant, linear, hessians = self.rule.rows(self.observables + np.arange(self.states))
        arguments = self.blank()
        arguments[0, : self.states], arguments[1:, self.states :], state = normals, shocks, self.start_root @ normals
        for point in arguments[1:]:
            point[: self.states] = state
            state = constant + (linear + hessians @ point / 2) @ point
        return self.history(arguments)

    def gaps(self, history: Floats) -> Floats:
        return gaps_of(self.terms, history)

    def bend(self, change: Floats) -> Floats:
        """The gaps' second derivative along this change of a history."""
        return 2 * products_of(self.terms, self.arguments(change))

    def jacobians(self, history: Floats) -> Floats:
        """Those of f by z_t, (periods + 1, observables + states, arguments), below that of the start."""
        arguments, (rows, width) = self.arguments(history), self.rule.linear.shape
        jacobians = (arguments @ self.rule.hessians.reshape(-1, width).T).reshape(-1, rows, width)
        jacobians += self.rule.linear
        jacobians[0] = 0.0
        jacobians[0, self.observables :, : self.states] = self.start_root
        return jacobians

    def impacts(self, arguments: Floats) -> Floats:
        """The observables' slopes by the shocks, (periods, observables, shocks)."""
        block = np.s_[: self.observables, self.states :]
        return self.rule.linear[block] + np.tensordot(arguments[1:], self.rule.hessians[block], (1, 2))

    def through_jacobians(self, by_jacobians: Floats) -> Floats:
        """`jacobians` in reverse: slopes by the history."""
        width = by_jacobians.shape[2]
        slopes = by_jacobians.reshape(len(by_jacobians), -1) @ self.rule.hessians.reshape(-1, width)
        slopes[0] = 0.0
        return self._through_arguments(slopes)

    def through_gaps(self, history: Floats, multipliers: Floats) -> Floats:
        """`gaps` in reverse: slopes by the history."""
        terms, by_arguments = self.terms, self.terms.linear @ multipliers.T
        by_products = terms.weights @ multipliers.T[terms.curved]
        through_products(terms, self.arguments(history).T.copy(), by_products, by_arguments)
        slopes = by_arguments.T.copy()
        slopes[0] = 0.0
        slopes[0, : self.states] = multipliers[0, self.observables :] @ self.start_root
        slopes[1:, : self.states] -= multipliers[:-1, self.observables :]
        return self._through_arguments(slopes)

    def problem_slopes(
        self, history: Floats, multipliers: Floats, by_jacobians: Floats, by_history: Floats, by_stretches: Floats
    ) -> Problem:
        """The slopes of multipliers . gaps + F(jacobians, roots) by the problem's arrays, at a fixed history.

        by_jacobians has those of F, and by_stretches those by S_t where each date's root is multiplied by I + S_t.
        by_history has the slopes of the whole sum.
        """
        (states, seen), problem = (self.states, self.observables), self.problem
        arguments, weights = self.arguments(history)[1:], multipliers[1:]
        halfway = by_jacobians[1:] + 0.5 * weights[:, :, None] * arguments[:, None]
        by_hessians = (halfway.reshape(len(weights), -1).T @ arguments).reshape(self.rule.hessians.shape)
        by_linear = weights.T @ arguments + by_jacobians[1:].sum(axis=0)
        by_rule = self._weakened(Polynomials(weights.sum(axis=0), by_linear, (by_hessians + by_hessians.mT) / 2))

        by_roots = self._inverse_root.T @ (by_stretches + by_history[:, states:, None] * history[:, None, states:])[1:]
        by_covariance = self._through_root(by_roots.sum(axis=0))
        by_scales = np.zeros((len(weights), problem.scales.shape[1] + seen))
        by_scales[:, self.layout.active] = np.einsum("tij,ij->ti", by_roots, self.root) / self.scales[1:]

        by_start_root = np.outer(multipliers[0, seen:], history[0, :states]) + by_jacobians[0, seen:, :states]
        return Problem(
            self.layout.system_slopes(problem.system, by_rule, by_covariance),
            -weights[:, :seen],
            by_scales[:, :-seen],
            Start(np.zeros(states), self._through_start(by_start_root), np.zeros((states, 0))),
        )

    def _through_arguments(self, slopes: Floats) -> Floats:
        slopes[:, self.states :] = slopes[:, self.states :] * self.scales @ self.root
        return slopes

    def _weakened(self, rule: Polynomials) -> Polynomials:
        """It is linear and its own transpose, so it also serves in reverse."""
        if self._strength == 1:
            return rule
        factors, whole = np.full(rule.hessians.shape[1:], self._strength), self.layout.path_arguments(self.states)
        factors[whole] = factors[:, whole] = 1.0
        return Polynomials(self._strength * rule.constant, rule.linear, factors * rule.hessians)
