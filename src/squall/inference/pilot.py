"""Choosing a particle filter's size from the noise that it shows."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from squall.errors import OptionError, notice
from squall.filters.problem import Seeds
from squall.inference.samplers.session import check_between, check_count, keyed_rng
from squall.inference.samplers.target import log_likelihood, new_seeds
from squall.inference.workers.executors import open_executor
from squall.linalg.jit import Floats
from squall.progress import Progress, computation

_PAIRS = 12
_MOST_ROUNDS = 5
_FEWEST_PARTICLES = 50
_PILOT_KEY = 50

# Without correlation, Metropolis does best when the log likelihood has a standard deviation near 1.2 (Doucet, Pitt,
# Deligiannidis and Kohn), so that the log of the acceptance ratio has about 1.7.
_RATIO_NOISE = 1.7
# The seeds must also wander as far as the noise shifts their distribution, which limits the noise in itself.
_MOST_NOISE = 3.0


class Pilot(NamedTuple):
    """The likelihood with the chosen particles, and a row for each size that was tried."""

    likelihood: Any
    table: pd.DataFrame

    @property
    def particles(self) -> int:
        """The number chosen."""
        return int(self.likelihood.options["particles"])


@computation("Choosing the filter's particles")
def choose_particles(
    likelihood: Any,
    params: Mapping[str, float] | pd.Series | None = None,
    *,
    renewal: float = 0.1,
    most: int = 100_000,
    seed: int = 1,
    workers: int | None = None,
    scheduler: Any = None,
) -> Pilot:
    """About the fewest particles, up to `most`, with which Metropolis mixes well near `params` (ideally the mode).

    Each round measures the standard deviation of the log likelihood (`noise`), and of its change when a share
    `renewal` of the seeds is renewed (`ratio_noise`). Both variances fall as one over the particles.
    """
    if not likelihood.streams or "particles" not in likelihood.options:
        raise OptionError("this likelihood is exact, so it has no particles to choose", "Leave the option out.")
    check_between("renewal", renewal, 0, 1)
    check_count("most", most, _FEWEST_PARTICLES)
    check_count("seed", seed, 0)
    model, rows = likelihood.model, {}
    values = model.vector(params)[[model.positions[name] for name in likelihood.prior.names]]
    particles = min(int(likelihood.options["particles"]), most)
    likelihood.log_densities(params)  # Says why, if there is no likelihood here, and compiles the filter.
    with Progress() as progress, open_executor(likelihood, workers=workers, scheduler=scheduler) as executor:
        for attempt in range(_MOST_ROUNDS):
            rng = keyed_rng(seed, _PILOT_KEY, attempt)
            first, other = new_seeds(rng, 2, _PAIRS, likelihood.streams)
            pairs = np.stack([first, np.where(rng.random(first.shape) < renewal, other, first)], axis=1)
            runs = executor.imap(_estimates, [(particles, values, pair) for pair in pairs])
            estimates = np.array(list(progress.over(f"Trying {particles} particles", runs, _PAIRS)))
            noise = ratio_noise = math.inf
            if np.isfinite(estimates).all():
                noise = math.sqrt(estimates.var(axis=0, ddof=1).mean())
                ratio_noise = math.sqrt((np.diff(estimates) ** 2).mean())
            rows[particles] = {"log_likelihood": estimates.mean(), "noise": noise, "ratio_noise": ratio_noise}
            shortfall = max(noise / _MOST_NOISE, ratio_noise / _RATIO_NOISE) ** 2
            wanted = float(np.clip(particles * np.clip(shortfall, 0.1, 10), _FEWEST_PARTICLES, most))
            following = min(int(float(f"{wanted:.2g}")), most)
            if 0.5 < shortfall < 1.5 or following in rows or attempt == _MOST_ROUNDS - 1:
                break
            particles = following
    if shortfall >= 1.5:
        particles = max(rows)
        notice(
            f"With {particles} particles the log likelihood still has a standard deviation of "
            f"{rows[particles]['noise']:.1f}, so a sampler may stick."
        )
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("particles")
    return Pilot(likelihood.replace(particles=particles), table)


def _estimates(likelihood: Any, job: tuple[int, Floats, Seeds]) -> list[float]:
    particles, values, pair = job
    sized = likelihood.replace(particles=particles)
    return [log_likelihood(sized, values, seeds) for seeds in pair]
