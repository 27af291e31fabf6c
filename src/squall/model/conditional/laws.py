"""How the nonlinear states move. Each coefficient of a law is a number or the name of a parameter.

The methods work on arrays of particles. `values` maps a parameter's name to a number, or to one number a particle.
"""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from scipy import special

from squall.errors import ModelError, SolutionError
from squall.linalg.jit import Floats

Coefficient = float | str
Values = Mapping[str, Any]

_UNBOUNDED = (-math.inf, math.inf)


def truncated_normal(
    mean: Any, sd: Any, bounds: tuple[float, float], normals: Floats, rng: np.random.Generator
) -> Floats:
    """Draws of N(mean, sd^2) cut to the bounds: mean + sd * normals where that is inside, else by inversion."""
    draws = mean + sd * normals
    if bounds == _UNBOUNDED:
        return draws
    outside = np.flatnonzero((draws <= bounds[0]) | (draws >= bounds[1]))
    if len(outside):
        mean, sd = (part[outside] if np.ndim(part) else part for part in (mean, sd))
        # The interval is mirrored into the lower tail, where logarithms of probabilities keep their digits.
        side = np.where(bounds[0] - mean > mean - bounds[1], -1.0, 1.0)
        with np.errstate(divide="ignore", invalid="ignore"):
            ends = [special.log_ndtr(side * (bound - mean) / sd) for bound in bounds]
            low, high = np.minimum(*ends), np.maximum(*ends)
            level = high + np.log1p(rng.random(len(outside)) * np.expm1(low - high))
            inside = np.where(sd > 0, mean + side * sd * special.ndtri_exp(level), mean)
        draws[outside] = np.clip(inside, *np.nextafter(bounds, bounds[::-1]))
    return draws


def _value(coefficient: Coefficient, values: Values) -> Any:
    return values[coefficient] if isinstance(coefficient, str) else coefficient


def _pair(given: Any, what: str, form: str) -> tuple[Any, Any]:
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise ModelError(f"{what} is {given!r}", f"Give the pair {form}.")
    return given[0], given[1]


@dataclass(frozen=True)
class Autoregression:
    """s_t = intercept + persistence s_{t-1} + N(0, variance), with the step cut so that s_t stays within `bounds`.

    `start` is the mean and variance of the normal law of s_0, cut in the same way. By default they are the stationary
    ones.
    """

    name: str
    _: KW_ONLY
    variance: Coefficient
    persistence: Coefficient
    intercept: Coefficient = 0.0
    start: tuple[Coefficient, Coefficient] | None = None
    bounds: tuple[float, float] = _UNBOUNDED

    def __post_init__(self) -> None:
        lower, upper = map(float, _pair(self.bounds, f"`bounds` of '{self.name}'", "(lower, upper)"))
        if not lower < upper:
            raise ModelError(f"the bounds of '{self.name}' run from {lower:g} to {upper:g}", "Put the lower one first.")
        object.__setattr__(self, "bounds", (lower, upper))
        if self.start is not None:
            object.__setattr__(self, "start", _pair(self.start, f"`start` of '{self.name}'", "(mean, variance)"))
        elif self.persistence == 1:
            raise ModelError(f"the random walk '{self.name}' has no stationary law", "Give it start=(mean, variance).")

    @property
    def coefficients(self) -> tuple[Coefficient, ...]:
        """Everything that the law depends on."""
        return (self.variance, self.persistence, self.intercept, *(self.start or ()))

    def first(self, values: Values, normals: Floats, rng: np.random.Generator) -> Floats:
        """Draws of s_0. Raises `SolutionError` at impossible values."""
        variance, persistence, intercept, *start = (_value(part, values) for part in self.coefficients)
        if not start and not np.all(np.abs(persistence) < 1):
            raise SolutionError(
                f"'{self.name}' has no stationary law to start from",
                "Keep its persistence within (-1, 1), or give it start=(mean, variance).",
            )
        mean, spread = start or (intercept / (1 - persistence), variance / (1 - persistence**2))
        if not (np.all(variance >= 0) and np.all(spread >= 0)):
            raise SolutionError(f"a variance of '{self.name}' is negative", "Keep it at 0 or above.")
        return truncated_normal(mean, np.sqrt(spread), self.bounds, normals, rng)

    def _mean(self, previous: Floats, values: Values) -> Floats:
        if self.persistence == 1 and self.intercept == 0:
            return previous
        return _value(self.intercept, values) + _value(self.persistence, values) * previous

    def likely(self, previous: Floats, values: Values) -> Floats:
        """The most likely next value."""
        return np.clip(self._mean(previous, values), *self.bounds)

    def draw(self, previous: Floats, values: Values, normals: Floats, rng: np.random.Generator) -> Floats:
        """Draws of the next value."""
        sd = np.sqrt(_value(self.variance, values))
        return truncated_normal(self._mean(previous, values), sd, self.bounds, normals, rng)

    def chance_within(self, previous: Floats, values: Values) -> Floats:
        """The probability that a step which was not cut would stay within the bounds."""
        mean, sd = self._mean(previous, values), np.sqrt(_value(self.variance, values))
        side = np.where(self.bounds[0] - mean > mean - self.bounds[1], -1.0, 1.0)
        lower, upper = (special.ndtr(side * (bound - mean) / sd) for bound in self.bounds)
        return np.abs(upper - lower)

    def log_density(self, following: Floats, previous: Floats, values: Values) -> Floats:
        """log p(following | previous), up to a constant."""
        variance = _value(self.variance, values)
        if variance == 0:
            return np.where(np.isclose(following, self.likely(previous, values), rtol=1e-12, atol=0), 0, -np.inf)
        density = np.square(following - self._mean(previous, values))
        density *= -0.5 / variance
        if self.bounds != _UNBOUNDED:
            density -= np.log(np.maximum(self.chance_within(previous, values), 1e-300))
        return density


@dataclass(frozen=True)
class RandomWalk(Autoregression):
    """s_t = s_{t-1} + N(0, variance) within `bounds`, from s_0 with the mean and variance in `start`."""

    persistence: Coefficient = field(default=1.0, init=False, repr=False)
    intercept: Coefficient = field(default=0.0, init=False, repr=False)


@dataclass(frozen=True)
class Switching:
    """A Markov chain on 0 and 1 that stays at i with probability `stay[i]`. It starts from its stationary law."""

    name: str
    _: KW_ONLY
    stay: tuple[Coefficient, Coefficient]

    def __post_init__(self) -> None:
        object.__setattr__(self, "stay", _pair(self.stay, f"`stay` of '{self.name}'", "(chance at 0, chance at 1)"))

    @property
    def coefficients(self) -> tuple[Coefficient, ...]:
        """Everything that the law depends on."""
        return self.stay

    def first(self, values: Values, normals: Floats, rng: np.random.Generator) -> Floats:
        """Draws of s_0. Raises `SolutionError` at impossible values."""
        rise, fall = (1 - _value(chance, values) for chance in self.stay)
        if not np.all((rise >= 0) & (rise <= 1) & (fall >= 0) & (fall <= 1) & (rise + fall > 0)):
            raise SolutionError(
                f"the chances that '{self.name}' stays are impossible", "Keep both within [0, 1], and one below 1."
            )
        return 1.0 * (special.ndtr(normals) < rise / (rise + fall))

    def _chance_of_one(self, previous: Floats, values: Values) -> Floats:
        return np.where(previous > 0, _value(self.stay[1], values), 1 - _value(self.stay[0], values))

    def likely(self, previous: Floats, values: Values) -> Floats:
        """The most likely next value."""
        return np.where(self._chance_of_one(previous, values) > 0.5, 1.0, 0.0)

    def draw(self, previous: Floats, values: Values, normals: Floats, rng: np.random.Generator) -> Floats:
        """Draws of the next value."""
        return 1.0 * (special.ndtr(normals) < self._chance_of_one(previous, values))

    def log_density(self, following: Floats, previous: Floats, values: Values) -> Floats:
        """log p(following | previous)."""
        chance = self._chance_of_one(previous, values)
        with np.errstate(divide="ignore"):
            return np.where(following > 0, np.log(chance), np.log1p(-chance))


Law = Autoregression | Switching
