"""A proposal for the expected durations at a lower bound, with any latent scales.

On a date at the bound, every particle takes the step of `ScalesProposal` under each duration. It keeps one of them, in
proportion to the prior times that step's weight, and its own weight is the sum of those products.
"""

import numpy as np
from scipy import special

from squall.filters.particle.loop import Cloud, Move, Swarm
from squall.filters.particle.moments import Snapshot
from squall.filters.problem import Problem
from squall.filters.rao_blackwell.scales import ScalesProposal
from squall.linalg.jit import Floats


class DurationsProposal(ScalesProposal):
    """Away from the bound it is the proposal for the scales alone."""

    def __init__(self, problem: Problem) -> None:
        spells, free = problem.spells, problem._replace(spells=None)
        assert spells is not None
        super().__init__(free)
        self._log_prior = spells.log_prior
        self._pegged = {
            place: ScalesProposal(free._replace(system=spells.system(problem.system, place + 1)))
            for place in np.flatnonzero((spells.log_prior > -np.inf).any(axis=0)).tolist()
        }

    def _possible(self, period: int) -> list[int]:
        return [place for place in self._pegged if self._log_prior[period, place] > -np.inf]

    def move(self, swarm: Swarm, period: int, rng: np.random.Generator) -> Move:
        if not (places := self._possible(period)):
            return super().move(swarm, period, rng)
        moves = [self._pegged[place].move(swarm, period, rng) for place in places]
        weights = np.array([move.log_weights for move in moves]) + self._log_prior[period, places, None]
        weights[~(weights < np.inf)] = -np.inf
        chosen, particles = (weights + rng.gumbel(size=weights.shape)).argmax(axis=0), np.arange(weights.shape[1])
        moved = {name: np.array([move.swarm[name] for move in moves])[chosen, :, particles].T.copy() for name in swarm}
        return Move(moved, special.logsumexp(weights, axis=0), {**moves[0].notes, "places": np.array(places)[chosen]})

    def predict(self, swarm: Swarm, period: int) -> Floats:
        if not (places := self._possible(period)):
            return super().predict(swarm, period)
        each = [self._pegged[place].predict(swarm, period) for place in places]
        return np.tensordot(np.exp(self._log_prior[period, places]), each, 1)

    def describe(self, cloud: Cloud) -> Snapshot:
        if "places" not in cloud.notes:
            return super().describe(cloud)
        places, kinds = np.unique(cloud.notes["places"], return_inverse=True)
        each, particles = [self._pegged[place].describe(cloud) for place in places], np.arange(len(kinds))
        return Snapshot._make(
            None if parts[0] is None else np.array(parts)[kinds, :, particles].T for parts in zip(*each, strict=True)
        )
