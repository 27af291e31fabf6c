"""Particles of a linear or quadratic system that move by drawing shocks, so a singular transition is no special case.

A period's variables are the decision rule at the point z = (lagged states, shocks). For a particle with states x and a
combination c of large shocks,

    z = (x, 0) + M_c u,      u ~ N(0, I),

where M_c holds a square root of the shocks' covariance, with its dated and large scales. In the first period every
particle has the mean of the start, and M_c also holds a root of the start's covariance: a proposal that looks at the
data then draws the start given the first observation.

After a move the swarm holds the points z, and not the states that they lead to. Those are worked out only for the
particles that survive resampling, which may be a small share, and copied to their children when these move.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from squall.errors import FilterError
from squall.filters.particle import combinations
from squall.filters.particle.families import FamilyRule
from squall.filters.particle.loop import Cloud, Move, Swarm, select
from squall.filters.particle.moments import Reporter, Snapshot
from squall.filters.particle.normals import standard_normals
from squall.filters.problem import Problem
from squall.linalg.jit import Booleans, Floats, Integers, lean_kernel
from squall.linalg.roots import symmetric_root
from squall.solve.simulation import QuadraticMap, apply_map, quadratic_map

# A variable is taken as determined by the others when they leave less than this share of its variance.
_SINGULAR = 1e-13
_STRIP = 512


class Whitener(NamedTuple):
    """N(v; 0, F) = exp(log_height - |matrix v|^2 / 2). Leading axes run over several covariances F."""

    matrix: Floats
    log_height: Floats

    def log_density(self, residuals: Floats) -> Floats:
        """The log density of each column of `residuals`, (..., columns)."""
        white = self.matrix @ residuals
        return self.log_height[..., None] - 0.5 * np.einsum("...ij,...ij->...j", white, white)


def whiten(covariance: Floats, period: int | None = None) -> Whitener:
    """The Gaussian density with this covariance. Raises `FilterError` if it is singular."""
    try:
        root = np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        root = np.zeros_like(covariance)
    pivots = np.diagonal(root, axis1=-2, axis2=-1)
    if not (pivots * pivots > _SINGULAR * np.diagonal(covariance, axis1=-2, axis2=-1)).all():
        raise FilterError(
            "given a particle, some combination of the observables has no variance",
            "Give the observables measurement error, or use a Gaussian filter.",
            period=period,
        )
    return Whitener(np.linalg.inv(root), -np.log(pivots * math.sqrt(2 * math.pi)).sum(axis=-1))


class RulePoints(NamedTuple):
    """The point z of each particle, as columns, and the point at which the second-order term is taken."""

    full: Floats
    squared: Floats  # with pruning it has the states' first-order part; otherwise it is `full` itself

    @classmethod
    def of(cls, swarm: Swarm) -> "RulePoints":
        return cls(swarm["full"], swarm.get("squared", swarm["full"]))

    def shifted(self, change: Floats) -> "RulePoints":
        full = self.full + change
        return RulePoints(full, full if self.squared is self.full else self.squared + change)

    def taken(self, chosen: Integers) -> "RulePoints":
        full = self.full.take(chosen, axis=1)
        return RulePoints(full, full if self.squared is self.full else self.squared.take(chosen, axis=1))

    def through(self, rule: QuadraticMap) -> Floats:
        """The rule's rows at each point, (rows, points)."""
        out = np.empty((len(rule.constant), self.full.shape[1]))
        apply_map(rule, self.full, self.squared, out)
        return out


class ShockSpace(Reporter):
    """The bootstrap proposal, which draws the shocks from their law, and the parts that the other proposals reuse."""

    def __init__(self, problem: Problem, pruning: bool) -> None:
        self.problem, self.system, self.mixture = problem, problem.system, problem.mixture
        self.pruning = pruning and self.system.curvature is not None
        self.state_count, self.shock_count = len(self.system.states), len(self.system.shock_covariance)
        self.present = ~np.isnan(problem.observations)
        self.observed_rule = quadratic_map(self.system, self.system.observed)
        self._state_rule = quadratic_map(self.system, self.system.states)
        self._shock_root = symmetric_root(self.system.shock_covariance)
        self._start_root = symmetric_root(problem.start.covariance)
        self._noise_densities: dict[bytes, Whitener] = {}

    def start(self, count: int, rng: np.random.Generator) -> Swarm:
        states = np.repeat(self.problem.start.mean[:, None], count, axis=1)
        return {"states": states, "first_order": states} if self.pruning else {"states": states}

    def resample(self, swarm: Swarm, ancestors: Integers) -> Swarm:
        if "states" in swarm:
            return select(swarm, ancestors)
        parents, places = np.empty((2, len(ancestors)), dtype=np.int64)
        count = _distinct(ancestors, parents, places)
        return self.settled(select(swarm, parents[:count])) | {"places": places}

    def move(self, swarm: Swarm, period: int, rng: np.random.Generator) -> Move:
        points = self._without_shocks(swarm)
        shocks, count = points.full[self.state_count :], points.full.shape[1]
        loadings = self.problem.scales[period, :, None] * self._shock_root
        np.matmul(loadings, standard_normals(rng, self.shock_count, count), out=shocks)
        large = self.draw_large(period, count, rng)
        if large is not None:
            np.multiply(shocks, self.mixture.scale, out=shocks, where=large)
        if period == 0:
            points.full[: self.state_count] += self._start_root @ standard_normals(rng, self.state_count, count)
        if self.pruning:
            first = self.state_count if period else 0
            points.squared[first:] = points.full[first:]
        return self.arrive(points, large, self._log_density(self._fitted(swarm, points), period))

    def _fitted(self, swarm: Swarm, points: RulePoints) -> Floats:
        """The observables at the points to which this swarm has moved."""
        families = self._families if "places" in swarm else None
        if families is None or not families.pays(swarm["states"].shape[1], len(swarm["places"])):
            return points.through(self.observed_rule)
        parents, count = self.points({name: swarm[name] for name in swarm if name != "places"}), self.state_count
        return families.fitted(
            parents.through(self.observed_rule), parents.squared[:count], swarm["places"], points.full[count:]
        )

    @cached_property
    def _families(self) -> FamilyRule | None:
        return FamilyRule.of(self.system, self.observed_rule) if len(self.observed_rule.curved) else None

    def settled(self, swarm: Swarm) -> Swarm:
        """The particles' states and, with pruning, their first-order part."""
        if "places" in swarm:
            return select({name: values for name, values in swarm.items() if name != "places"}, swarm["places"])
        if "states" in swarm:
            return swarm
        points = RulePoints.of(swarm)
        states = {"states": points.through(self._state_rule)}
        return states | {"first_order": self._state_rule.linear @ points.squared} if self.pruning else states

    def points(self, swarm: Swarm) -> RulePoints:
        """The particles' next points if no shock occurs."""
        points = self._without_shocks(swarm)
        points.full[self.state_count :] = points.squared[self.state_count :] = 0.0
        return points

    def _without_shocks(self, swarm: Swarm) -> RulePoints:
        """The particles' next points, with the shocks' rows still to be filled."""
        swarm, places = (swarm, swarm["places"]) if "places" in swarm else (self.settled(swarm), None)

        def with_room(states: Floats) -> Floats:
            points = np.empty((self.state_count + self.shock_count, len(states.T if places is None else places)))
            if places is None:
                points[: self.state_count] = states
            else:
                _gather(states, places, points)
            return points

        full = with_room(swarm["states"])
        return RulePoints(full, with_room(swarm["first_order"]) if self.pruning else full)

    def arrive(self, points: RulePoints, large: Booleans | None, log_weights: Floats) -> Move:
        """The move that ends at these points."""
        return Move(points._asdict() if self.pruning else {"full": points.full}, log_weights, {"large": large})

    def draw_large(self, period: int, count: int, rng: np.random.Generator) -> Booleans | None:
        """Which shocks are large, (shocks, count), drawn from their law. None if none can be."""
        mixture = self.mixture
        if not combinations.possible(mixture, period):
            return None
        large = np.zeros((self.shock_count, count), dtype=bool)
        unusual = np.flatnonzero(rng.random(count) < mixture.probability[period])
        large[:, unusual] = combinations.draw_unusual(mixture, self.shock_count, len(unusual), rng).T
        return large

    def loadings(self, period: int, flags: Booleans) -> Floats:
        """M_c for each combination in `flags`: (combinations, states + shocks, draws), the shocks' draws last."""
        states, starting = self.state_count, self.state_count if period == 0 else 0
        loadings = np.zeros((len(flags), states + self.shock_count, starting + self.shock_count))
        loadings[:, :states, :starting] = self._start_root[:, :starting]
        scales = self.problem.scales[period] * np.where(flags, self.mixture.scale, 1.0)
        loadings[:, states:, starting:] = scales[:, :, None] * self._shock_root
        return loadings

    def residuals(self, points: RulePoints, period: int) -> Floats:
        """The observations that are present less their values at each point, (present, points)."""
        residuals = points.through(self.observed_rule)
        np.subtract(self.problem.observations[period, :, None], residuals, out=residuals)
        return residuals if self.present[period].all() else residuals[self.present[period]]

    def noise_covariance(self, period: int) -> Floats:
        """The covariance of the measurement errors of the observations that are present."""
        return self.system.noise_covariance[np.ix_(self.present[period], self.present[period])]

    def noise_density(self, period: int) -> Whitener:
        """The density of those errors."""
        pattern = self.present[period].tobytes()
        if pattern not in self._noise_densities:
            self._noise_densities[pattern] = whiten(self.noise_covariance(period), period)
        return self._noise_densities[pattern]

    def log_fit(self, points: RulePoints, period: int) -> Floats:
        """log p(y_t | z) at each point."""
        return self._log_density(points.through(self.observed_rule), period)

    def _log_density(self, fitted: Floats, period: int) -> Floats:
        density = self.noise_density(period)
        log_densities = np.full(fitted.shape[1], density.log_height)
        _weigh(fitted, self.problem.observations[period], density.matrix, np.empty(_STRIP), log_densities)
        return log_densities

    @cached_property
    def observed_hessians(self) -> Floats:
        """The observables' second derivatives, (observables, states + shocks, states + shocks)."""
        width = self.state_count + self.shock_count
        if self.system.curvature is None:
            return np.zeros((len(self.system.observed), width, width))
        return self.system.curvature.full(self.system.observed)

    @cached_property
    def _whole_rule(self) -> QuadraticMap:
        return quadratic_map(self.system)

    def describe(self, cloud: Cloud) -> Snapshot:
        return self.snapshot(RulePoints.of(cloud.swarm), cloud.notes["large"])

    def snapshot(self, points: RulePoints, large: Booleans | None) -> Snapshot:
        """The particles that are at these points."""
        states = self.state_count
        return Snapshot(
            points.through(self._whole_rule),
            points.full[states:],
            large,
            lagged=points.full[:states],
            first_order=self._state_rule.linear @ points.squared if self.pruning else None,
        )

    @cached_property
    def _second_moments(self) -> Floats:
        return self.mixture.second_moments(self.shock_count)

    def predict(self, swarm: Swarm, period: int) -> Floats:
        mixture = self.mixture
        loading = self.loadings(period, np.zeros((1, self.shock_count), dtype=bool))[0]
        covariance = loading @ loading.T
        if combinations.possible(mixture, period):
            covariance[self.state_count :, self.state_count :] *= self._second_moments[period]
        risk = 0.5 * np.einsum("rij,ij->r", self.observed_hessians, covariance)
        return self.points(swarm).through(self.observed_rule) + risk[:, None]


@lean_kernel
def _weigh(fitted: Floats, observation: Floats, white: Floats, error: Floats, log_densities: Floats) -> None:
    """Subtract |white (observation - fitted)|^2 / 2 for each column. `white` has the rows that are not missing."""
    for start in range(0, len(log_densities), _STRIP):
        strip = log_densities[start : start + _STRIP]
        for row in range(len(white)):
            for point in range(len(strip)):
                error[point] = 0.0
            column = -1
            for series, seen in enumerate(observation):
                column += not math.isnan(seen)
                # Measurement errors are usually independent, which leaves one term a row.
                if not math.isnan(seen) and white[row, column] != 0:
                    weight, values = white[row, column], fitted[series, start : start + _STRIP]
                    for point in range(len(strip)):
                        error[point] += weight * (seen - values[point])
            for point in range(len(strip)):
                strip[point] -= 0.5 * error[point] * error[point]


@lean_kernel
def _gather(source: Floats, places: Integers, out: Floats) -> None:
    """Copy the columns at `places` into the first rows of `out`."""
    for row in range(len(source)):
        values, target = source[row], out[row]
        for child in range(len(places)):
            target[child] = values[np.uint64(places[child])]


@lean_kernel
def _distinct(ancestors: Integers, parents: Integers, places: Integers) -> int:
    """Fill `parents` with the distinct sorted ancestors and `places` with where each stands there; count them."""
    place, previous = -1, -1
    for child, parent in enumerate(ancestors):
        place += parent != previous
        parents[place], places[child], previous = parent, place, parent
    return place + 1
