"""The particle loop that every proposal shares: weights, resampling, ancestry and diagnostics.

Particles x^i with weights W^i stand for the law of the state given the data so far. In each period the loop

1. asks the proposal for first-stage weights g^i, a guess at p(y_t | x^i), or takes g = 1;
2. resamples in proportion to W g if the effective size of those weights is low, and then gives each child the weight
   (sum of W g) / (count g), which undoes the guess (Pitt and Shephard, "Filtering via simulation");
3. lets the proposal move each particle, and multiplies its weight by p(y_t, new | old) / q(new | old, y_t).

The weights then sum to an estimate of p(y_t | earlier y), and the product of these over the periods is unbiased for
the likelihood, whatever g and q are, provided that they are positive wherever the target is.
"""

import math
from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from squall.errors import FilterError
from squall.filters.problem import Seeds
from squall.linalg.jit import Floats, Integers
from squall.linalg.resampling import effective_size, systematic

# What the particles carry from one period to the next. The last axis of every array runs over the particles.
Swarm = dict[str, NDArray[Any]]


class Move(NamedTuple):
    """The particles after a proposal has moved them."""

    swarm: Swarm
    log_weights: Floats  # (particles,): log p(y_t, new | old) - log q(new | old, y_t). NaN or +inf loses a particle
    notes: Mapping[str, Any] = MappingProxyType({})  # by particle, or None: about this period only, never resampled


class Proposal:
    """How the particles of one problem start and move. It must not change the arrays that it is given."""

    # Resample when the effective size is below this share of the particles: 1 is every period, and 0 never.
    resample_below = 0.5

    def start(self, count: int, rng: np.random.Generator) -> Swarm:
        """Equally weighted particles before the first period."""
        raise NotImplementedError

    def look_ahead(self, cloud: "Cloud") -> tuple[Swarm, Floats | None]:
        """The swarm, with any work that `move` can reuse added to it, and the log first-stage weights or None.

        They are for the period after the cloud's. The loop divides them out again, so `move` need not know them.
        """
        return cloud.swarm, None

    def resample(self, swarm: Swarm, ancestors: Integers) -> Swarm:
        """The children of these parents, whose indices are sorted. Work put off until now is done once a parent."""
        return select(swarm, ancestors)

    def move(self, swarm: Swarm, period: int, rng: np.random.Generator) -> Move:
        """Take the particles through `period`, counted from 0."""
        raise NotImplementedError


class Cloud(NamedTuple):
    """The weighted particles after a period. The first four fields are all that the next step needs."""

    period: int  # -1 before the first
    swarm: Swarm
    weights: Floats  # (particles,), summing to 1. A particle of weight 0 may hold NaN
    log_weights: Floats  # their logarithms
    log_density: float = 0.0  # estimate of log p(y_t | earlier y)
    effective_size: float = math.nan  # 1 / sum(W^2): of these weights or, if smaller, of the first stage's
    ancestors: Integers | None = None  # each particle's parent in the cloud before; None if there was no resampling
    notes: Mapping[str, Any] = MappingProxyType({})


class _Seed(np.random.bit_generator.ISeedSequence):
    """A seed that SFC64 mixes by itself. NumPy's hashing of it would cost as much as moving a hundred particles."""

    def __init__(self, seed: int | np.uint64) -> None:
        self._seed = int(seed) % 2**64

    def generate_state(self, n_words: int, dtype: Any = np.uint64) -> NDArray[Any]:
        return np.array([self._seed] * n_words, dtype=np.uint64)


def generator(seed: int | np.uint64) -> np.random.Generator:
    """The random numbers of one period."""
    return np.random.Generator(np.random.SFC64(_Seed(seed)))  # type: ignore[arg-type]


def begin(proposal: Proposal, count: int, seed: int | np.uint64) -> Cloud:
    """The cloud before the first period."""
    swarm = proposal.start(count, generator(seed))
    return Cloud(-1, swarm, np.full(count, 1 / count), np.full(count, -math.log(count)), effective_size=count)


def step(proposal: Proposal, cloud: Cloud, seed: int | np.uint64) -> Cloud:
    """The cloud one period later: a pure function of its arguments, so a run can stop and resume between steps."""
    period, count, rng = cloud.period + 1, len(cloud.weights), generator(seed)
    offset = rng.random()  # drawn even if unused, so that the moves get the same numbers either way
    # Explosive particles overflow, and get weight zero.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        swarm, first_stage = proposal.look_ahead(cloud)
        before: Floats | float = cloud.log_weights
        chances, log_total, ancestors = cloud.weights, 0.0, None
        if first_stage is not None:
            chances, log_total = _normalise(cloud.log_weights + first_stage, cloud)
        size = effective_size(chances)
        if proposal.resample_below >= 1 or size < proposal.resample_below * count:
            ancestors = systematic(chances, offset, count)
            swarm = proposal.resample(swarm, ancestors)
            before = log_total - math.log(count) - (0.0 if first_stage is None else first_stage[ancestors])
        move = proposal.move(swarm, period, rng)
        log_weights = before + move.log_weights
        weights, log_density = _normalise(log_weights, cloud)
    log_weights -= log_density
    size = min(effective_size(weights), count if first_stage is None else size)
    return Cloud(period, move.swarm, weights, log_weights, log_density, size, ancestors, move.notes)


def sweep(proposal: Proposal, count: int, seeds: Seeds) -> Iterator[Cloud]:
    """The cloud before the first period, and then after each of the `len(seeds) - 1` periods.

    Nothing is kept, so memory does not grow with the periods: the caller records what it needs.
    """
    cloud = begin(proposal, count, seeds[0])
    yield cloud
    for seed in seeds[1:]:
        cloud = step(proposal, cloud, seed)
        yield cloud


def select(swarm: Mapping[str, NDArray[Any]], chosen: Integers) -> Swarm:
    """The chosen particles, as copies."""
    return {name: values.take(chosen, axis=-1, mode="clip") for name, values in swarm.items()}


def _normalise(log_weights: Floats, before: Cloud) -> tuple[Floats, float]:
    """The weights scaled to sum to 1, and the log of their sum. Lost particles become -inf in `log_weights`."""
    largest = log_weights.max()
    if not largest < math.inf:
        log_weights[~(log_weights < math.inf)] = -math.inf
        largest = log_weights.max()
    if largest == -math.inf:
        raise FilterError(
            f"the particle filter collapsed: all {len(log_weights):,} particles were lost, so the effective size fell "
            f"from {before.effective_size:.1f} to 0",
            "Every particle exploded or contradicts the data. Try pruning, more particles or another filter.",
            period=before.period + 1,
        )
    weights = log_weights - largest
    np.exp(weights, out=weights)
    total = weights.sum()
    weights *= 1 / total
    return weights, float(largest + math.log(total))
