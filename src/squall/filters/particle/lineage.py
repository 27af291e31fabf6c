"""Smoothing by ancestry, which needs no transition density and so suits any proposal.

Followed back from the last period, the particles of one run soon share one ancestor. The fixed-lag smoother therefore
looks only a few periods ahead, and whole paths come from several runs.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from squall.filters.particle.loop import Cloud, Proposal, effective_size, sweep, systematic
from squall.filters.particle.moments import Moments, Reporter, collect, mean_and_sd, weighted_moments
from squall.filters.problem import Estimates, Paths, Seeds
from squall.linalg.jit import Floats, Integers

_LONGEST_LAG = 20
# A period stops looking further ahead when fewer distinct particles than this would be left to describe it.
_FEWEST_ANCESTORS = 20
_MOST_RUNS = 20


def fixed_lag(proposal: Reporter, count: int, seeds: Seeds) -> Estimates:
    """Moments given the data up to 20 periods later: each particle is weighted by its descendants then."""
    weights: list[Floats] = []
    lines: dict[int, Integers] = {}  # for each period that still looks ahead, today's particles' ancestors in it
    for cloud in islice(sweep(proposal, count, seeds), 1, None):
        for period, line in list(lines.items()):
            lines[period] = line if cloud.ancestors is None else line[cloud.ancestors]
            inherited = np.bincount(lines[period], cloud.weights, count).astype(float)
            enough = effective_size(inherited) >= _FEWEST_ANCESTORS
            if enough:
                weights[period] = inherited
            if not enough or cloud.period - period == _LONGEST_LAG:
                del lines[period]
        weights.append(cloud.weights)
        lines[cloud.period] = np.arange(count)

    starts = []

    def measure(cloud: Cloud) -> Moments:
        snapshot = proposal.describe(cloud)
        if cloud.period == 0 and snapshot.lagged is not None:
            starts.append(mean_and_sd(snapshot.lagged, weights[0])[0])
        return weighted_moments(snapshot, weights[cloud.period])

    return collect(proposal, sweep(proposal, count, seeds), measure)._replace(start=starts[0] if starts else None)


def independent_paths(proposal: Reporter, particles: int, seeds: Seeds, count: int, rng: np.random.Generator) -> Paths:
    """Whole histories from up to 20 independent runs, so that at least that many differ in every period."""
    runs = []
    for run, share in enumerate(np.array_split(np.arange(count), min(count, _MOST_RUNS))):
        run_seeds = rng.integers(2**63, size=len(seeds)).astype(np.uint64) if run else seeds
        runs.append(_paths(proposal, particles, run_seeds, len(share), rng))
    return Paths(**{name: np.concatenate([run[name] for run in runs]) for name in runs[0]})


def trace(
    proposal: Proposal, particles: int, seeds: Seeds, count: int, rng: np.random.Generator
) -> Iterator[tuple[Cloud, Integers]]:
    """Each cloud of a `sweep`, with the indices in it of the ancestors of `count` particles drawn from the last.

    The run is made twice, so that only the ancestry is stored: four bytes for each particle and resampling.
    """
    ancestry = []
    for cloud in sweep(proposal, particles, seeds):
        ancestry.append(None if cloud.ancestors is None else cloud.ancestors.astype(np.int32))
    lines = [systematic(cloud.weights, rng.random(), count)]
    while len(ancestry) > 1:
        ancestors = ancestry.pop()
        lines.append(lines[-1] if ancestors is None else ancestors[lines[-1]].astype(np.int64))
    return zip(sweep(proposal, particles, seeds), lines[::-1], strict=True)


def _paths(proposal: Reporter, particles: int, seeds: Seeds, count: int, rng: np.random.Generator) -> dict[str, Floats]:
    """The fields of `Paths` for `count` histories from one run."""
    names = ("lagged", "shocks", "variables", "log_variances", "first_order")
    history: dict[str, list[Floats]] = {name: [] for name in names}
    for cloud, line in islice(trace(proposal, particles, seeds, count, rng), 1, None):
        with np.errstate(over="ignore", invalid="ignore"):
            snapshot = proposal.describe(cloud)
        for name, rows in history.items():
            if getattr(snapshot, name) is not None:
                rows.append(getattr(snapshot, name)[:, line].T)
    start = history.pop("lagged")[0]
    return {"start": start} | {name: np.stack(rows, axis=1) for name, rows in history.items() if rows}
