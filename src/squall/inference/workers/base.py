"""What every executor does, and the plainest one, which works in this process."""

import math
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from squall.errors import OptionError

Task = Callable[[Any, Any], Any]


class Executor:
    """Does the work in this process. The parallel executors extend it."""

    workers = 1

    def __init__(self, payload: Any) -> None:
        self.payload = payload

    def imap(self, function: Task, batches: Iterable[Any]) -> Iterator[Any]:
        """`function(payload, batch)` for each batch, in order, as the results arrive."""
        return (function(self.payload, batch) for batch in batches)

    def map(self, function: Task, batches: Iterable[Any]) -> list[Any]:
        """`function(payload, batch)` for each batch."""
        return list(self.imap(function, batches))

    def relay(self, function: Task, states: Sequence[Any], legs: Sequence[Any]) -> Iterator[list[Any]]:
        """Take several runners, such as chains, through the same `legs`, and yield each leg's results.

        A result is `function(payload, (state, leg))`, and its first entry is that runner's next state.
        """
        for leg in legs:
            results = self.map(function, [(state, leg) for state in states])
            states = [result[0] for result in results]
            yield results

    def split(self, count: int, largest: int | None = None) -> list[slice]:
        """Batches that cover `count` items. They shrink, so that there are few and yet the workers end together."""
        return shrinking(count, 2 * self.workers, math.ceil(count / (48 * self.workers)), largest or count)

    def close(self) -> None:
        """Stop the workers."""


class PartOf(Executor):
    """Another executor's workers, whose tasks are given `pick(payload)` in place of the payload."""

    def __init__(self, whole: Executor, pick: Callable[[Any], Any]) -> None:
        self._whole, self._pick, self.workers = whole, pick, whole.workers

    def imap(self, function: Task, batches: Iterable[Any]) -> Iterator[Any]:
        return self._whole.imap(partial(_on_part, function, self._pick), batches)

    def relay(self, function: Task, states: Sequence[Any], legs: Sequence[Any]) -> Iterator[list[Any]]:
        return self._whole.relay(partial(_on_part, function, self._pick), states, legs)

    def split(self, count: int, largest: int | None = None) -> list[slice]:
        return self._whole.split(count, largest)


def _on_part(function: Task, pick: Callable[[Any], Any], payload: Any, batch: Any) -> Any:
    return function(pick(payload), batch)


def shrinking(count: int, parts: int, smallest: int, largest: int) -> list[slice]:
    """Slices that cover `count` items. Each takes one of so many `parts` of what is left, within the two limits."""
    start, slices = 0, []
    while start < count:
        size = min(max(smallest, (count - start) // parts), largest)
        slices.append(slice(start, min(count, start + size)))
        start += size
    return slices


def pack(payload: Any) -> bytes:
    """The payload as bytes for another process, functions from a notebook or a script included."""
    import cloudpickle

    try:
        return cloudpickle.dumps(payload)
    except (pickle.PicklingError, TypeError, AttributeError, ValueError) as error:
        raise OptionError(
            f"the model cannot be sent to other processes: {error}",
            "Use one worker, or keep open files and locks out of the model's functions.",
        ) from None
