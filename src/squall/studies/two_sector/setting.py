"""What every part of the study is given, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from squall.inference.executors import open_executor
from squall.inference.progress import Progress
from squall.report.parts import Section
from squall.solve.model import Model


@dataclass(frozen=True)
class Sizes:
    """How much of each experiment is run."""

    filter_particles: int  # of the bootstrap and auxiliary filters; the optimal one has a tenth and a hundredth
    likelihood_runs: int
    error_samples: int
    detection_samples: int
    parameter_draws: int
    sampler: dict[str, Any]


QUICK = Sizes(10_000, 20, 10, 200, 100, {"particles": 200, "moves": 3})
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
        rngs: Sequence[np.random.Generator] = np.random.default_rng([self.seed, *title.encode()]).spawn(count)
        results, shown = [], Progress(self.progress)
        with open_executor(given, workers=self.workers) as executor:
            for result in executor.imap(trial, rngs):
                results.append(result)
                shown.show(title, len(results), count)
        shown.close()
        return results


class Finding(NamedTuple):
    """A part's sentence for the top of the report, its section, and its numbers for JSON."""

    sentence: str
    section: Section
    numbers: dict[str, Any]
