"""The posterior of the parameters and the latent scales together, over unconstrained positions, with its gradient.

A position holds the parameters' `Coordinates`, and then those of the continuous scales, date by date. The indicators of
large shocks stand beside it, with the marks of any durations at a lower bound as further columns.
"""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from squall.errors import FilterError, SolutionError
from squall.filters.kalman.indicators import SweepRule
from squall.filters.kalman.latent import GivenLatent, Latent
from squall.inference.samplers.target import Coordinates, Target
from squall.linalg.jit import Booleans, Floats
from squall.no_u_turn import Point

if TYPE_CHECKING:
    from squall.inference.likelihood.given_scales import GivenScales

FAILURES = (SolutionError, FilterError, np.linalg.LinAlgError)


def gives_gradients(target: Target) -> bool:
    """Whether the target has a `JointDensity`."""
    return getattr(target, "given_scales", None) is not None


def has_gradient(target: Any) -> bool:
    """Whether that density is the target's own, because it has no latent scales."""
    return gives_gradients(target) and not target.given_scales.latent_names


class Swept(NamedTuple):
    """A sweep of the indicators at one position."""

    indicators: Booleans
    probabilities: Floats  # that each was on
    log_density: float  # under the new indicators
    log_density_before: float
    log_chance: float  # of the sweep's draws

    @property
    def log_marginal(self) -> float:
        """The density with the indicators summed out. After a proposal it is an unbiased estimate."""
        return self.log_density - self.log_chance if self.log_density > -math.inf else -math.inf


class JointDensity:
    """It is minus infinity where the model has no solution. `evaluations` counts the passes of the filter."""

    def __init__(self, target: Any, coordinates: Coordinates) -> None:
        self.given: GivenScales = target.given_scales
        self.coordinates, self.parameters, self.evaluations = coordinates, len(coordinates.spread), 0
        self.calm, self._shape = self.given.calm.indicators, self.given.calm.coordinates.shape
        self.size = self.parameters + math.prod(self._shape)
        self.correlated = self.parameters + self.given.correlated_rows * self._shape[1]

    def __call__(self, position: Floats, indicators: Booleans) -> Point:
        """The log density with its gradient."""
        free, coordinates = position[: self.parameters], self.coordinates
        with np.errstate(all="ignore"):
            values, log_prior = self._prior(position)
            try:
                if log_prior > -math.inf:
                    self.evaluations += 1
                    found = self.given.gradient(values, self.latent(position, indicators))
                    by_free = coordinates.posterior_slopes(free, values, found.by_parameters)
                    gradient = np.concatenate([by_free, found.by_coordinates.ravel()])
                    if math.isfinite(found.log_density + gradient.sum()):
                        return Point(position, log_prior + found.log_density, gradient, found.log_likelihood)
            except FAILURES:
                pass
        return Point(position, -math.inf, np.full(len(position), math.nan))

    def height(self, position: Floats, indicators: Booleans) -> float:
        """The log density alone."""
        filtered, log_prior = self._filtered(position, indicators, history=False)
        return -math.inf if filtered is None else _usable(log_prior + filtered.log_density)

    def redraw(self, position: Floats, indicators: Booleans, rng: np.random.Generator) -> Swept:
        """A sweep with swaps, which mixes best. Its `log_chance` has no meaning."""
        return self._sweep(position, indicators, SweepRule(rng.random((3, *indicators.shape)), swaps=True))

    def propose(self, position: Floats, indicators: Booleans, rng: np.random.Generator) -> Swept:
        """A sweep whose draw has a known probability, and is nearly one from the indicators' posterior."""
        return self._sweep(position, indicators, SweepRule(rng.random((3, *indicators.shape))))

    def redraw_tempered(
        self, position: Floats, indicators: Booleans, rng: np.random.Generator, power: float, odds: Floats
    ) -> Swept:
        """A sweep whose target is the density to this `power`, times independent coins with these log `odds`."""
        return self._sweep(position, indicators, SweepRule(rng.random((3, *indicators.shape)), power=power, odds=odds))

    def likeliest(self, position: Floats, indicators: Booleans) -> Swept:
        """The proposal in which each date takes its most probable combination."""
        return self._sweep(position, indicators, SweepRule(np.zeros((3, *indicators.shape)), likeliest=True))

    def follow(self, position: Floats, indicators: Booleans, end: Booleans) -> Swept:
        """The proposal that happens to end at these indicators."""
        return self._sweep(position, indicators, SweepRule(np.tile(end.astype(float), (3, 1, 1)), follows=True))

    def latent(self, position: Floats, indicators: Booleans) -> Latent:
        return Latent(position[self.parameters :].reshape(self._shape), indicators)

    def _sweep(self, position: Floats, indicators: Booleans, rule: SweepRule) -> Swept:
        filtered, log_prior = self._filtered(position, indicators, history=indicators.size > 0)
        before = -math.inf if filtered is None else _usable(log_prior + filtered.log_density)
        if filtered is None or not indicators.size:
            return Swept(indicators, np.zeros(indicators.shape), before, before, 0.0)
        with np.errstate(all="ignore"):
            swept, after = filtered.sweep(rule)
        return Swept(swept.indicators, swept.probabilities, _usable(log_prior + after), before, swept.totals[1])

    def _prior(self, position: Floats) -> tuple[Floats, float]:
        free = position[: self.parameters]
        values = self.coordinates.values(free)
        return values, _usable(self.coordinates.prior.log_density(values) + self.coordinates.log_volume(free))

    def _filtered(self, position: Floats, indicators: Booleans, *, history: bool) -> tuple[GivenLatent | None, float]:
        with np.errstate(all="ignore"):
            values, log_prior = self._prior(position)
            if log_prior == -math.inf:
                return None, log_prior
            self.evaluations += 1
            try:
                return self.given.filtered(values, self.latent(position, indicators), history=history), log_prior
            except FAILURES:
                return None, log_prior


def _usable(log_density: float) -> float:
    return float(log_density) if math.isfinite(log_density) else -math.inf
