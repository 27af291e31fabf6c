"""From a proposal to a filter: the likelihood, filtered moments and smoothing that all particle filters share."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from squall.errors import OptionError
from squall.filters.particle.lineage import fixed_lag, independent_paths
from squall.filters.particle.loop import sweep
from squall.filters.particle.moments import Reporter, collect, weighted_moments
from squall.filters.problem import Estimates, Paths, Seeds
from squall.linalg.jit import Floats


@dataclass(frozen=True, kw_only=True)
class ParticleFilter:
    """A `Filter` on the shared loop. A subclass adds its options as fields, `bind` and `check`."""

    particles: int = 10_000

    def __post_init__(self) -> None:
        if isinstance(self.particles, bool) or not isinstance(self.particles, Integral) or self.particles < 1:
            raise OptionError(f"the number of particles is {self.particles!r}", "Give a whole number such as 10000.")

    @property
    def simulated(self) -> bool:
        return True

    def bind(self, problem: Any) -> Reporter:
        """The proposal for one problem, with everything that depends on the parameters alone worked out."""
        raise NotImplementedError

    def log_densities(self, problem: Any, seeds: Seeds) -> Floats:
        return np.array([cloud.log_density for cloud in sweep(self.bind(problem), self.particles, seeds)])[1:]

    def filter(self, problem: Any, seeds: Seeds) -> Estimates:
        proposal = self.bind(problem)
        return collect(
            proposal,
            sweep(proposal, self.particles, seeds),
            lambda cloud: weighted_moments(proposal.describe(cloud), cloud.weights),
        )

    def smooth(self, problem: Any, seeds: Seeds) -> Estimates:
        return fixed_lag(self.bind(problem), self.particles, seeds)

    def draw(self, problem: Any, seeds: Seeds, count: int, rng: np.random.Generator) -> Paths:
        return independent_paths(self.bind(problem), self.particles, seeds, count, rng)
