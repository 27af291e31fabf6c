"""What a running sampler is given: random numbers, workers, a checkpoint and a progress line.

Random numbers come from the seed and a key, such as a stage's number, never from what happened before. So a
checkpoint holds no generator, and draws do not depend on the workers or on interruptions.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np

from squall.errors import OptionError
from squall.filters.problem import Seeds
from squall.inference.samplers.target import Target, log_likelihood
from squall.inference.storage.checkpoints import Checkpoint
from squall.inference.workers.base import Executor, PartOf
from squall.inference.workers.progress import Progress
from squall.linalg.jit import Floats


class Session:
    """The surroundings of one run. `evaluations` counts its likelihoods, of which `resumed_from` were saved."""

    def __init__(
        self, seed: int, start_executor: Callable[[], Executor], checkpoint: Checkpoint | None, progress: Progress
    ) -> None:
        self.seed, self.progress = seed, progress
        self._start_executor, self._checkpoint = start_executor, checkpoint
        self._sections, self.resumed_from = checkpoint.read() if checkpoint else ({}, 0)
        self.evaluations = self.resumed_from

    @cached_property
    def executor(self) -> Executor:
        """The workers, which hold the likelihood and start at first use."""
        return self._start_executor()

    @contextmanager
    def about(self, pick: Callable[[Any], Target]) -> Iterator[None]:
        """While this lasts, the workers' likelihood is `pick` of the one that they hold."""
        whole = self.executor
        self.executor = PartOf(whole, pick)
        try:
            yield
        finally:
            self.executor = whole

    def rng(self, *key: int) -> np.random.Generator:
        """The generator for this key."""
        return keyed_rng(self.seed, *key)

    def restore(self, section: str) -> Any:
        """The state last saved under this name, or None."""
        return self._sections.get(section)

    def save(self, section: str, state: Mapping[str, Any], *, force: bool = False) -> None:
        """Record a state of arrays and JSON values. It is written every few seconds, or at once if forced."""
        self._sections[section] = state
        if self._checkpoint and (force or self._checkpoint.due):
            self._checkpoint.write(self._sections, self.evaluations)

    def log_likelihoods(
        self, values: Floats, seeds: Seeds, wanted: Any = None, pick: Callable[[Any], Target] | None = None
    ) -> Floats:
        """The log likelihood of each row of `values` with its row of `seeds`; -inf for rows that are not `wanted`.

        `pick` finds the likelihood in a payload that holds more than one.
        """
        rows = np.arange(len(values)) if wanted is None else np.flatnonzero(wanted)
        results = np.full(len(values), -math.inf)
        batches = [(values[rows[part]], seeds[rows[part]], pick) for part in self.executor.split(len(rows))]
        if batches:
            results[rows] = np.concatenate(self.executor.map(_evaluate_batch, batches))
        self.evaluations += len(rows)
        return results


def _evaluate_batch(payload: Any, batch: tuple[Floats, Seeds, Any]) -> Floats:
    values, seeds, pick = batch
    target = pick(payload) if pick else payload
    return np.array([log_likelihood(target, row, streams) for row, streams in zip(values, seeds, strict=True)])


def keyed_rng(seed: int, *key: int) -> np.random.Generator:
    """A generator that is independent of those with other keys."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def check_count(name: str, value: Any, least: int) -> None:
    """Raise `OptionError` unless the option is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise OptionError(f"`{name}` is {value!r}", f"Give a whole number, at least {least}.")


def check_between(name: str, value: Any, low: float, high: float) -> None:
    """Raise `OptionError` unless the option is a number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise OptionError(f"`{name}` is {value!r}", f"Give a number from {low:g} to {high:g}.")
