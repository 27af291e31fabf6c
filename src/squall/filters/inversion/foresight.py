"""A particle filter that resamples with the later data in view.

Where solving for the shocks is explosive for a stretch of dates, the later data allow only a narrow range of states,
and a plain filter's particles leave it ever faster. A history from the posterior lies in that range. The model
linearised there gives the information W_t of the later data about x_t, and the first-stage weights are

    g(x) = exp(-share (x - history_t)' W_t (x - history_t) / 2).

The loop divides them out again, so the likelihood stays unbiased. Compare Guarniero, Johansen and Lee, "The iterated
auxiliary particle filter".
"""

import numpy as np

from squall.filters.inversion.equations import Equations
from squall.filters.inversion.tangent import Tangent
from squall.filters.particle.loop import Cloud, Swarm
from squall.filters.problem import Problem
from squall.filters.volatility.proposals import GuidedProposal
from squall.linalg.jit import Floats

_SHARE = 0.3  # the history is one draw from the range, and not its middle


class ForeseeingProposal(GuidedProposal):
    """For a problem that may differ from that of the `equations` in its start."""

    def __init__(self, problem: Problem, equations: Equations, history: Floats) -> None:
        super().__init__(problem, pruning=False, ergodic_start=False)
        self._centres = history[1:, : equations.states]
        self._information = _SHARE * Tangent(equations, history).later_information()

    def look_ahead(self, cloud: Cloud) -> tuple[Swarm, Floats | None]:
        if cloud.period < 0:
            return cloud.swarm, None
        swarm, period = self.settled(cloud.swarm), cloud.period + 1
        gaps = swarm["states"] - self._centres[period, :, None]
        return swarm, -0.5 * np.maximum(np.einsum("ip,ip->p", self._information[period] @ gaps, gaps), 0.0)
