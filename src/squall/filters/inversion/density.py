"""The joint density of the data, the start, the held shocks and the labels, at one parameter value, with its slopes."""

import math
from typing import NamedTuple

import numpy as np

from squall.filters.inversion import recursion
from squall.filters.inversion.centring import Anticipated, Guide, GuidedStart, anticipate, anticipation_slopes
from squall.filters.inversion.layout import NO_STATE, Layout
from squall.filters.inversion.pivots import Labels, Pivoted, pivot
from squall.filters.inversion.recursion import Held, Inverted, Root
from squall.filters.problem import Problem, Start
from squall.linalg.jit import Booleans, Floats
from squall.linalg.roots import reversible_root

_LOG_TWO_PI = math.log(2 * math.pi)


class History(NamedTuple):
    """All that is random but the parameters."""

    normals: Floats  # (states,): the start is `Inversion.start.root` times these
    shocks: Floats  # (periods, active shocks)


class Reached(NamedTuple):
    """The history at some coordinates. Its density is that of the coordinates that are held."""

    coordinates: Floats
    labels: Labels
    history: History
    inverted: Inverted
    root: Root
    pivoted: Pivoted
    is_held: Booleans  # (periods, shocks)
    log_density: float
    log_likelihood: float  # of the data, given the start and the held shocks


class Inversion:
    """Coordinates are one vector: those of the start, and then those of every shock, date by date.

    A solved shock's coordinate is not used. A `strength` below one weakens the second-order terms that hold no
    volatility, which gives a way from the first-order model to this one.
    """

    def __init__(self, problem: Problem, layout: Layout, guide: Guide, strength: float = 1.0) -> None:
        self.problem, self.layout, self.guide = problem, layout, guide
        self.rule, self.covariance = layout.rule(problem.system), layout.covariance(problem.system)
        self._states, self._observables = len(problem.system.states), len(problem.system.observed)
        self._weakening = None if strength == 1 else self._weaken(strength)
        self._scales, self._deviations = layout.scales(problem), np.sqrt(self.covariance.diagonal())
        self.sizes = self._scales * self._deviations
        correlations = self.covariance / np.outer(self._deviations, self._deviations)
        self._precision = np.linalg.inv(correlations)
        log_determinant = np.log(np.linalg.cholesky(correlations).diagonal()).sum()
        self._log_constant = -len(self.sizes) * log_determinant - np.log(self.sizes).sum()
        self._centre()

    def _weaken(self, strength: float) -> Floats:
        layout, factors = self.layout, np.full(self.rule.hessians.shape[1:], strength)
        whole = np.concatenate([layout.path_states[layout.path_states != NO_STATE], self._states + layout.path_shocks])
        factors[whole] = factors[:, whole] = 1.0
        self.rule = self.rule._replace(constant=strength * self.rule.constant, hessians=factors * self.rule.hessians)
        self._strength = strength
        return factors

    def _centre(self) -> None:
        """Shock = spread x coordinate + shift - feedback x lagged state, by the recursion of `centring`."""
        layout, guide, linear = self.layout, self.guide, self.rule.linear
        shocks, self._carried = layout.path_shocks, layout.path_states != NO_STATE
        states, self._sources = layout.path_states[self._carried], np.zeros(len(layout.active), np.int64)
        self._sources[shocks[self._carried]] = states
        self._entries = self._observables + states, np.array([states, self._states + shocks[self._carried]])
        self.persistence, self.gains = processes = np.array([np.zeros(len(shocks)), np.ones(len(shocks))])
        processes[:, self._carried] = linear[self._entries]
        self._impacts = linear[: self._observables, self._states :]
        self.growths = (guide.rulers * (self._impacts * self._deviations)).sum(axis=(1, 2)) + ~guide.is_volatility
        self.variances = np.square(self.gains * self.sizes[:, shocks])
        self._ahead = ahead = anticipate(self.persistence, self.variances, *guide.resized(self.growths))
        self._shares = 1 / (1 + self.variances * ahead.information[1:])
        self.spread, (self.shift, self.feedback) = self.sizes.copy(), np.zeros((2, *self.sizes.shape))
        self.spread[:, shocks] *= np.sqrt(self._shares)
        self.shift[:, shocks] = self.variances * self._shares * ahead.scores[1:] / self.gains
        self.feedback[:, shocks] = (1 - self._shares) * self.persistence / self.gains

        information, scores = guide.start_information.copy(), guide.start_information @ guide.start_means
        information[states, states] += ahead.information[0, self._carried]
        scores[states] += ahead.scores[0, self._carried]
        root, self._through_root = reversible_root(self.problem.start.covariance)
        self.start = GuidedStart(root, information, scores)

    def reach(self, coordinates: Floats, labels: Labels, guesses: Floats) -> Reached:
        """Solve for the shocks that the labels name, from these `guesses`. Raises `FilterError` if there are none."""
        states, normals = self._states, self.start.normals(coordinates[: self._states])
        held = self._held(coordinates, labels, guesses)
        found, root = recursion.invert(
            self.rule, self.problem.observations, self.start.root @ normals, held, self._deviations
        )
        history, is_held = History(normals, root.shocks), labels.held(self.sizes.shape[1])
        pivoted = pivot(self.layout, root.impacts, labels)
        standard = history.shocks / self.sizes
        shocks = self._log_constant - 0.5 * (
            np.vdot(standard @ self._precision, standard) + _LOG_TWO_PI * standard.size
        )
        of_data = shocks - found.log_jacobians.sum()
        start = self.start.log_volume - 0.5 * (normals @ normals + _LOG_TWO_PI * states)
        log_density = of_data + np.log(self.spread[is_held]).sum() + start + pivoted.log_chance
        of_held = -(0.5 * (standard[is_held] ** 2 + _LOG_TWO_PI) + np.log(self.sizes[is_held])).sum()
        heights = float(log_density), float(of_data - of_held)
        return Reached(coordinates, labels, history, found, root, pivoted, is_held, *heights)

    def coordinates(self, history: History, lagged: Floats) -> Floats:
        """The inverse of `reach`, for any labels. lagged: (periods, states or more), the history's x_{t-1}."""
        innovations = history.shocks + self.feedback * lagged[:, self._sources] - self.shift
        return np.concatenate([self.start.coordinates(history.normals), (innovations / self.spread).ravel()])

    def relabelled(self, reached: Reached, labels: Labels) -> Reached:
        """The same history under other labels."""
        history = reached.history
        return self.reach(self.coordinates(history, reached.inverted.arguments), labels, history.shocks)

    def paths(self, reached: Reached) -> Floats:
        """The m_t of each path, (periods + 1, paths), from the date before the sample."""
        lagged = reached.inverted.arguments[:, self._sources[self.layout.path_shocks]] * self._carried
        later = self.persistence * lagged + self.gains * reached.history.shocks[:, self.layout.path_shocks]
        return np.vstack([lagged[:1], later])

    def slopes(self, reached: Reached) -> tuple[Floats, Problem]:
        """The log density's slopes by the coordinates and by the problem's arrays."""
        layout, states, (coordinates, labels, history, found, _, pivoted, is_held, *_) = (
            self.layout,
            self._states,
            reached,
        )
        standard, held = history.shocks / self.sizes, self._held(coordinates, labels, history.shocks)
        pull = standard @ self._precision
        slopes = recursion.pull_back(self.rule, held, found, -pull / self.sizes, pivoted.by_impacts)
        by_rule, by_start = slopes.rule, slopes.start
        by_normals = self.start.root.T @ by_start - history.normals
        by_first, by_root, by_information, by_scores = self.start.pull_back(coordinates[:states], by_normals)

        by_innovations = slopes.values * self.spread
        by_log_spread = by_innovations * coordinates[states:].reshape(standard.shape) + is_held
        by_log_sizes, by_growths = self._centring_slopes(slopes, by_log_spread, by_information.diagonal(), by_scores)
        by_impacts = (self.guide.rulers.T @ by_growths).T
        by_rule.linear[: self._observables, states:] += by_impacts * self._deviations
        by_log_deviations = by_log_sizes.sum(axis=0) + (by_impacts * self._impacts).sum(axis=0) * self._deviations
        by_covariance = pull.T @ pull - len(pull) * self._precision + np.diag(by_log_deviations)
        by_covariance /= 2 * np.outer(self._deviations, self._deviations)
        if self._weakening is not None:
            by_rule = by_rule._replace(
                constant=self._strength * by_rule.constant, hessians=self._weakening * by_rule.hessians
            )
        by_scales = np.zeros((len(pull), self.problem.scales.shape[1] + self._observables))
        by_scales[:, layout.active] = (by_log_sizes + pull * standard - 1) / self._scales
        by_start_covariance = self._through_root(by_root + np.outer(by_start, history.normals))
        by_problem = Problem(
            layout.system_slopes(self.problem.system, by_rule, by_covariance),
            slopes.observations,
            by_scales[:, : -self._observables],
            Start(np.zeros(states), by_start_covariance, np.zeros((states, 0))),
        )
        return np.concatenate([by_first, by_innovations.ravel()]), by_problem

    def _centring_slopes(
        self, slopes: recursion.InversionSlopes, by_log_spread: Floats, by_information: Floats, by_scores: Floats
    ) -> tuple[Floats, Floats]:
        """`_centre` in reverse: slopes by the log sizes and the growths. Those by the rule are added to `slopes`."""
        shocks, carried, ahead = self.layout.path_shocks, self._carried, self._ahead
        variances, shares, gains, persistence = self.variances, self._shares, self.gains, self.persistence
        by_shift, by_feedback = slopes.values[:, shocks], slopes.feedback[:, shocks]
        of_shift, of_feedback = by_shift * self.shift[:, shocks], by_feedback * self.feedback[:, shocks]
        by_log_shares = by_log_spread[:, shocks] / 2 + of_shift - by_feedback * shares * persistence / gains
        by_ahead = Anticipated(*np.zeros((2, *ahead.scores.shape)))
        by_ahead.information[1:] = -by_log_shares * shares * variances
        by_ahead.scores[1:] = by_shift * variances * shares / gains
        states = self.layout.path_states[carried]
        by_ahead.information[0, carried], by_ahead.scores[0, carried] = by_information[states], by_scores[states]
        by_persistence, by_variances = anticipation_slopes(persistence, variances, ahead, by_ahead)
        by_log_variances = by_variances * variances + of_shift - by_log_shares * (1 - shares)
        by_persistence += (by_feedback * (1 - shares)).sum(axis=0) / gains
        by_gains = (2 * by_log_variances - of_shift - of_feedback).sum(axis=0) / gains
        slopes.rule.linear[self._entries] += np.array([by_persistence, by_gains])[:, carried]
        by_log_sizes = by_log_spread.copy()
        by_log_sizes[:, shocks] += 2 * by_log_variances
        return by_log_sizes, self.guide.size_slopes(self.growths, by_ahead.information[1:], by_ahead.scores[1:])

    def _held(self, coordinates: Floats, labels: Labels, guesses: Floats) -> Held:
        values = self.spread * coordinates[self._states :].reshape(self.sizes.shape) + self.shift
        return Held(values, self.feedback, self._sources, labels.solved, guesses)
