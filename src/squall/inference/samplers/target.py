"""What a sampler needs of a likelihood, and the unconstrained coordinates in which samplers move."""

import math
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from scipy import special

from squall.filters.problem import Seeds
from squall.linalg.jit import Floats
from squall.priors import JointPrior

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Target(Protocol):
    """Priors and a log likelihood. It can be pickled, and a value never depends on earlier calls.

    One that is not simulated and yet not smooth also has `jumps`: their usual size, in log points. One that has
    a gradient offers it as `given_scales`, and one at order 2 offers its linear counterpart as `first_order`.
    """

    @property
    def prior(self) -> JointPrior: ...

    @property
    def streams(self) -> int:
        """How many seeds a simulated likelihood takes: 0 if it is exact."""

    @property
    def observation_count(self) -> int: ...

    def evaluate(self, theta: Floats, seeds: Seeds | None = None) -> float:
        """The log likelihood at values in the order of `prior.names`: -inf where it is zero."""


def log_likelihood(target: Target, values: Floats, seeds: Seeds) -> float:
    """The target's value, with anything that is not a finite number taken as zero likelihood."""
    value = float(target.evaluate(values, seeds[: target.streams] if target.streams else None))
    return value if math.isfinite(value) else -math.inf


def new_seeds(rng: np.random.Generator, *shape: int) -> Seeds:
    """Seeds for simulated likelihoods; the last axis runs over the streams."""
    return rng.integers(0, 2**64, shape, dtype=np.uint64)


class Coordinates:
    """A map from the whole space onto the parameters' ranges.

    A parameter with one finite end lies exp(z) from it, and one with two is lower + (upper - lower) Phi(z), which
    makes a uniform prior Gaussian. `spread` is the prior's in these coordinates, or a stand-in where there is none.
    """

    def __init__(self, prior: JointPrior) -> None:
        self.prior = prior
        quartiles = np.array([_quartiles(prior, column) for column in range(len(prior.names))]).T
        # An end that is very far away, like the 1e10 that files use for "none", would only cost precision.
        reach = 1e4 * (quartiles[1] - quartiles[0] + np.abs(quartiles).max(axis=0))
        self.has_lower, self.has_upper = quartiles[0] - prior.lower < reach, prior.upper - quartiles[1] < reach
        self._between, self._open = self.has_lower & self.has_upper, ~(self.has_lower | self.has_upper)
        self._base = np.where(self._open, 0.0, np.where(self.has_lower, prior.lower, prior.upper))
        self._unit = np.where(self._between, prior.upper - prior.lower, np.where(self.has_upper, -1.0, 1.0))
        # The log of each parameter's derivative by its coordinate z is a constant + linear z + square z^2 / 2.
        self._constant = np.log(np.abs(self._unit)) - _LOG_ROOT_TWO_PI * self._between
        self._linear, self._square = 1.0 * (self.has_lower ^ self.has_upper), -1.0 * self._between
        self.spread = np.abs(np.diff(self.free(quartiles), axis=0))[0] / 1.349
        without_prior = np.array([entry.prior is None for entry in prior.estimated])
        self.spread[without_prior & (self.has_lower | self.has_upper)] = 1.0
        self._improper = np.flatnonzero(without_prior & (self.has_lower ^ self.has_upper))
        self.origin = self.start({})

    def values(self, points: Floats) -> Floats:
        """The parameters at points of shape (..., parameters)."""
        ranged = np.where(self._between, special.ndtr(points), np.exp(np.minimum(points, 700.0)))
        return np.where(self._open, points, self._base + self._unit * ranged)

    def free(self, values: Floats) -> Floats:
        """The inverse of `values`. A value at or beyond an end is moved just inside."""
        ranged = np.maximum((values - self._base) / self._unit, 1e-300)
        points = np.where(self._between, special.ndtri(np.minimum(ranged, 1 - 1e-16)), np.log(ranged))
        return np.where(self._open, values, points)

    def slopes(self, points: Floats) -> Floats:
        """The derivative of each parameter with respect to its coordinate."""
        return np.copysign(np.exp(self._log_slopes(points)), self._unit)

    def log_jacobian(self, points: Floats) -> Any:
        """The log of the volume of parameters for a unit volume of coordinates."""
        return self._log_slopes(points).sum(axis=-1)

    def _log_slopes(self, points: Floats) -> Floats:
        return self._constant + (self._linear + 0.5 * self._square * points) * points

    def log_prior(self, points: Floats) -> Any:
        """The log prior density of the coordinates."""
        return self.prior.log_density(self.values(points)) + self.log_jacobian(points)

    def log_volume(self, points: Floats) -> Any:
        """`log_jacobian`, made fit for a search where a parameter has one end and no prior.

        There the Jacobian x would grow for ever, and x / (x + initial) keeps the peak off the end instead.
        """
        if not len(self._improper):
            return self.log_jacobian(points)
        return self.log_jacobian(points) - np.logaddexp(points, self.origin)[..., self._improper].sum(axis=-1)

    def log_volume_slopes(self, point: Floats) -> Floats:
        """The gradient of `log_volume` at one point."""
        slopes = self._linear + self._square * point
        if len(self._improper):
            slopes[self._improper] = special.expit(self.origin - point)[self._improper]
        return slopes

    def posterior_slopes(self, point: Floats, values: Floats, by_values: Floats) -> Floats:
        """The gradient of log likelihood + log prior + `log_volume`, from the first term's slopes by the values."""
        return (by_values + self.prior.slopes(values)) * self.slopes(point) + self.log_volume_slopes(point)

    def start(self, overrides: Mapping[str, float]) -> Floats:
        """The coordinates of the starting values. One at a bound is moved inside, where the slope can be felt."""
        prior = self.prior
        values = prior.initial.copy()
        for name, value in overrides.items():
            values[prior.names.index(name)] = value
        inside = np.minimum(0.01 * (prior.upper - prior.lower), 0.01)
        values = np.where(values <= prior.lower, prior.lower + inside, values)
        return self.free(np.where(values >= prior.upper, prior.upper - inside, values))

    def scattered(self, rng: np.random.Generator, count: int) -> Floats:
        """Draws from the prior or, if a parameter has none, from around the starting values."""
        if self.prior.missing:
            return self.origin + rng.normal(size=(count, len(self.origin))) * self.spread
        return self.free(self.prior.sample(rng, count))


def _quartiles(prior: JointPrior, column: int) -> Floats:
    entry = prior.estimated[column]
    if entry.prior is not None:
        return JointPrior([entry]).quantile(np.array([[0.25], [0.75]]))[:, 0]
    return entry.initial + np.array([-0.5, 0.5]) * max(abs(entry.initial), 0.5)
