"""How many sweeps sequential Monte Carlo has left, from its stages so far.

The first steps in log power are long, since the likelihood at draws from the prior has heavy tails and says little
about most parameters. Carrying them forward would promise an end far too soon. They shrink towards those of a Gaussian
likelihood that pins down all d parameters, under which multiplying the power by r keeps the share

    ((2 r - 1) / r^2)^(d / 2)

of the effective size. So the stages to come are counted with steps between the last ones and those.
"""

import math
from collections.abc import Sequence

import numpy as np

_LAST_STEP = 0.8  # of the Gaussian step: near power 1 a posterior is still bending
_RECENT = 3  # stages
_SETTLING = 3  # stages' worth of sweeps at power 1


def stages_left(powers: Sequence[float], parameters: int, share: float) -> float:
    """The stages below power 1 that follow those which reached these `powers`, each keeping `share` of the size."""
    kept = share ** (2 / parameters)
    last = _LAST_STEP * math.log((1 + math.sqrt(1 - kept)) / kept)
    steps = np.diff(np.log(powers[-_RECENT:]))
    recent = float(steps.mean()) if len(steps) else math.inf
    by_ratios = -math.log(powers[-1]) * (1 / recent + 1 / min(recent, last)) / 2
    # Near the start of a short journey, as from an earlier posterior, the power rises by equal amounts instead.
    by_amounts = (1 - powers[-1]) / np.diff([0.0, *powers])[-_RECENT:].max()
    return max(min(by_ratios, by_amounts) - 0.5, 0.0)


def settling_sweeps(sweeps: float, most: int) -> float:
    """Those at power 1, if a stage before it takes this many."""
    return min(_SETTLING * sweeps, most)


def settling_left(done: int, memory: float, enough: float, most: int) -> float:
    """The sweeps that bring the `memory` down to `enough`, at the rate of those `done` at power 1."""
    needed = done * math.log(enough) / math.log(np.clip(memory, 1e-3, 0.999))
    return max(min(needed, most) - done, 1.0)
