"""What a running sampler is given: random numbers, workers, a checkpoint and a progress line.

Random numbers come from the seed and a key, such as a stage's number, never from what happened before. So a
checkpoint holds no generator, and draws do not depend on the workers or on interruptions.
"""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from squall.errors import OptionError
from squall.filters.problem import Seeds
from squall.inference.samplers.target import Target, log_likelihood
from squall.inference.storage.checkpoints import Checkpoint
from squall.inference.workers.base import Executor, PartOf, Task, shrinking
from squall.linalg.jit import Floats
from squall.progress import Progress

_BATCH_SECONDS, _FIRST_BATCHES = 2.0, 50
_MOST_SPANS = 100  # that are planned at one pace


class _Expected(NamedTuple):
    """A phase whose length is a count of likelihoods, from the session's `first` to its `last`."""

    phase: str
    first: int
    last: float
    detail: str
    at_most: bool


class Session:
    """The surroundings of one run. `evaluations` counts its likelihoods, of which `resumed_from` were saved."""

    def __init__(
        self, seed: int, start_executor: Callable[[], Executor], checkpoint: Checkpoint | None, progress: Progress
    ) -> None:
        self.seed, self.progress = seed, progress
        self._start_executor, self._checkpoint = start_executor, checkpoint
        self._sections, self.resumed_from = checkpoint.read() if checkpoint else ({}, 0)
        self.evaluations = self.resumed_from
        self._expected = _Expected("", 0, 0, "", False)
        self._seconds_each: float | None = None  # of one worker's likelihood, lately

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

    def expect(self, phase: str, evaluations: float, detail: str = "", *, at_most: bool = False) -> None:
        """Show a phase that needs about this many more likelihoods. Those of `in_batches` move it on."""
        first = self._expected.first if phase == self._expected.phase == self.progress.phase else self.evaluations
        self._expected = _Expected(phase, first, self.evaluations + evaluations, detail, at_most)
        self._show_expected()

    def in_batches(self, function: Task, batch: Callable[[slice], Any], count: int) -> Iterator[Floats]:
        """`function(payload, batch(part))` for parts of `count` likelihoods, each short enough for progress."""
        executor, began = self.executor, time.monotonic()
        largest = count / _FIRST_BATCHES if self._seconds_each is None else _BATCH_SECONDS / self._seconds_each
        for found in executor.imap(function, [batch(part) for part in executor.split(count, math.ceil(largest))]):
            self.evaluations += len(found)
            if self.progress.phase == self._expected.phase:
                self._show_expected()
            yield found
        if count:
            self._seconds_each = (time.monotonic() - began + 1e-6) * min(executor.workers, count) / count

    def in_stints(
        self, function: Task, states: Sequence[Any], sweeps: range, leg: Callable[[range], Any], seconds: float
    ) -> Iterator[tuple[range, list[Any]]]:
        """Take chains through their `sweeps`, in spans of about that many `seconds` a chain, and yield each span.

        It comes with each chain's `function(payload, (state, leg(span)))`, whose first entry is the chain's new state.
        """
        executor, planned, longest = self.executor, 1, 1
        while sweeps:
            began, now, sweeps = time.monotonic(), sweeps[:planned], sweeps[planned:]
            # The first spans only find the pace. The last are short, so that the workers end together.
            spans = [now[part] for part in shrinking(len(now), 2, max(1, longest // 8), longest)]
            for span, results in zip(spans, executor.relay(function, states, [*map(leg, spans)]), strict=True):
                states = [result[0] for result in results]
                yield span, results
            each = (time.monotonic() - began + 1e-6) * min(executor.workers / len(states), 1) / len(now)
            longest = max(1, int(seconds / each))
            planned = min(10 * planned if planned == 1 else len(sweeps), _MOST_SPANS * longest)

    def _show_expected(self) -> None:
        phase, first, last, detail, at_most = self._expected
        self.progress.show(phase, self.evaluations - first, last - first, detail, at_most=at_most)

    def log_likelihoods(
        self,
        values: Floats,
        seeds: Seeds,
        wanted: Any = None,
        pick: Callable[[Any], Target] | None = None,
        phase: str | None = None,
    ) -> Floats:
        """The log likelihood of each row of `values` with its row of `seeds`; -inf for rows that are not `wanted`.

        `pick` finds the likelihood in a payload that holds more than one. A call that is a `phase` of its own is shown
        under that name, and saved under it as it goes.
        """
        rows = np.arange(len(values)) if wanted is None else np.flatnonzero(wanted)
        found = (phase and self.restore(phase)) or {"found": np.empty(0)}
        rest = rows[len(found["found"]) :]
        if phase:
            self.expect(phase, len(rest))
        for more in self.in_batches(
            _evaluate_batch, lambda part: (values[rest[part]], seeds[rest[part]], pick), len(rest)
        ):
            found = {"found": np.concatenate([found["found"], more])}
            if phase:
                self.save(phase, found)
        results = np.full(len(values), -math.inf)
        results[rows] = found["found"]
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


def check_chains(chains: Any, burn_in: Any, most_draws: Any, **draws: Any) -> None:
    """Raise `OptionError` unless each chain can tune itself and be judged. The other counts of `draws` may be None."""
    check_count("chains", chains, 1)
    check_count("burn_in", burn_in, 20)
    check_count("most_draws", most_draws, 8 * chains)
    for name, count in draws.items():
        if count is not None:
            check_count(name, count, 8 * chains)


def check_between(name: str, value: Any, low: float, high: float) -> None:
    """Raise `OptionError` unless the option is a number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise OptionError(f"`{name}` is {value!r}", f"Give a number from {low:g} to {high:g}.")
