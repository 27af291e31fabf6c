"""What every part of the study is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from squall import Model, parallel_map
from squall.report.parts import Section


@dataclass(frozen=True)
class Sizes:
    """How much of each experiment is run."""

    filter_particles: int  # of the bootstrap and auxiliary filters; the optimal one has a tenth and a hundredth
    likelihood_runs: int
    error_samples: int
    detection_samples: int
    parameter_draws: int
    sampler: dict[str, Any]


QUICK = Sizes(10_000, 20, 10, 100, 100, {"particles": 1000, "start_from": "modes"})
FULL = Sizes(40_000, 100, 100, 500, 1000, {"particles": 80_000, "stages": 250})


@dataclass(frozen=True)
class Setting:
    """The model at the paper's means, and the options of a run."""

    model: Model
    sizes: Sizes
    seed: int
    workers: int | None
    progress: bool

    def repeat(self, title: str, trial: Callable[[Any, np.random.Generator], Any], given: Any, count: int) -> list[Any]:
        """`trial(given, rng)` in parallel, each with its own random numbers."""
        rngs = np.random.default_rng([self.seed, *title.encode()]).spawn(count)
        return parallel_map(partial(trial, given), rngs, workers=self.workers, title=title if self.progress else None)


class SectorFinding(NamedTuple):
    """A part's sentence for the top of the report, its section, and its numbers for JSON."""

    sentence: str
    section: Section
    numbers: dict[str, Any]
