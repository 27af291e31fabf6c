"""From a proposal to a filter: the likelihood, filtered moments and smoothing that all particle filters share."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from squall.errors import OptionError
from squall.filters.particle.lineage import fixed_lag, independent_paths
from squall.filters.particle.moments import Reporter, filtered
from squall.filters.problem import Estimates, Filter, Paths, Seeds, Treated
from squall.linalg.jit import Floats


@dataclass(frozen=True, kw_only=True)
class ParticleFilter(Filter[Treated]):
    """A `Filter` on the shared loop. A subclass adds its options as fields, `bind` and perhaps `check`."""

    particles: int = 10_000

    def __post_init__(self) -> None:
        if isinstance(self.particles, bool) or not isinstance(self.particles, Integral) or self.particles < 1:
            raise OptionError(f"the number of particles is {self.particles!r}", "Give a whole number such as 10000.")

    @property
    def simulated(self) -> bool:
        return True

    def check(self, problem: Treated, shocks: tuple[str, ...], observables: tuple[str, ...]) -> None:
        pass

    def bind(self, problem: Treated) -> Reporter:
        """The proposal for one problem, with everything that depends on the parameters alone worked out."""
        raise NotImplementedError

    def log_densities(self, problem: Treated, seeds: Seeds) -> Floats:
        return self.bind(problem).log_densities(self.particles, seeds)

    def filter(self, problem: Treated, seeds: Seeds) -> Estimates:
        return filtered(self.bind(problem), self.particles, seeds)

    def smooth(self, problem: Treated, seeds: Seeds) -> Estimates:
        return fixed_lag(self.bind(problem), self.particles, seeds)

    def draw(self, problem: Treated, seeds: Seeds, count: int, rng: np.random.Generator) -> Paths:
        return independent_paths(self.bind(problem), self.particles, seeds, count, rng)
