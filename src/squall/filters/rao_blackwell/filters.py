"""The Rao-Blackwellised filters: particles for the nonlinear states, and a Kalman filter in each for the rest.

They take a conditionally linear model written in Python, or a linear model whose shocks have latent scales.
"""

from dataclasses import dataclass
from numbers import Integral
from typing import ClassVar

import numpy as np

from squall.errors import OptionError
from squall.filters.particle.base import ParticleFilter
from squall.filters.particle.moments import filtered
from squall.filters.problem import ConditionalProblem, Estimates, Paths, Problem, Seeds
from squall.filters.rao_blackwell.conditional import ConditionalProposal, Marginalised
from squall.filters.rao_blackwell.durations import DurationsProposal
from squall.filters.rao_blackwell.gibbs import drawn_by_chain, smoothed_by_chain
from squall.filters.rao_blackwell.scales import ScalesProposal
from squall.filters.rao_blackwell.smoother import drawn, smoothed
from squall.filters.rao_blackwell.volatility import VolatilityProposal

_SWEEPS_A_PATH = 3  # of a Markov chain, whose draws are not independent


@dataclass(frozen=True, kw_only=True)
class RaoBlackwell(ParticleFilter[Problem | ConditionalProblem]):
    """The plain filter. Its smoother averages over `paths` backward paths."""

    particles: int = 256
    paths: int = 100

    _auxiliary: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.paths, bool) or not isinstance(self.paths, Integral) or self.paths < 1:
            raise OptionError(f"the number of paths is {self.paths!r}", "Give a whole number such as 100.")

    def bind(self, problem: Problem | ConditionalProblem) -> Marginalised:
        if isinstance(problem, ConditionalProblem):
            return ConditionalProposal(problem, self._auxiliary)
        if problem.spells:
            return DurationsProposal(problem)
        return ScalesProposal(problem) if _has_other_laws(problem) else VolatilityProposal(problem)

    def filter(self, problem: Problem | ConditionalProblem, seeds: Seeds) -> Estimates:
        proposal = self.bind(problem)
        return proposal.completed(filtered(proposal, self.particles, seeds), self.particles, seeds, smoothed=False)

    def smooth(self, problem: Problem | ConditionalProblem, seeds: Seeds) -> Estimates:
        if isinstance(problem, Problem) and _has_other_laws(problem):
            rng = np.random.default_rng(seeds[0])
            return smoothed_by_chain(problem, _SWEEPS_A_PATH * self.paths, rng, self.filter(problem, seeds))
        proposal = self.bind(problem)
        estimates = smoothed(proposal, self.particles, seeds, self.paths, filtered(proposal, self.particles, seeds))
        return proposal.completed(estimates, self.particles, seeds, smoothed=True)

    def draw(self, problem: Problem | ConditionalProblem, seeds: Seeds, count: int, rng: np.random.Generator) -> Paths:
        if isinstance(problem, Problem) and _has_other_laws(problem):
            return drawn_by_chain(problem, count, rng)
        return drawn(self.bind(problem), self.particles, seeds, count, rng)


@dataclass(frozen=True, kw_only=True)
class AuxiliaryRaoBlackwell(RaoBlackwell):
    """The filter that first resamples by the density of the next observation at the most likely nonlinear states.

    The drifting variances of a linear model are guided by the whole sample under either filter.
    """

    _auxiliary: ClassVar[bool] = True


def _has_other_laws(problem: Problem) -> bool:
    """Whether there is more than stochastic volatility, for which alone there is a guide and a backward sampler."""
    return bool(problem.spells) or any(law is not problem.volatility for law in problem.laws)
