"""Progress on standard error: one line that is redrawn in a terminal or notebook, and occasional lines in a log.

Pieces of work nest. The line shows the outermost that knows its time left, or else the innermost. A thread keeps it
up to date, so that a step that reports nothing, such as a compilation, is not silent.
"""

import math
import multiprocessing
import shutil
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from contextvars import ContextVar
from functools import wraps
from typing import Any, Self, TypeVar, cast

from squall.threads import one_thread

_REDRAW_SECONDS, _UNNOTICED_SECONDS = 0.25, 1.0
_LOG_SECONDS, _LONGEST_SILENCE = 10.0, 30.0

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Item = TypeVar("_Item")
_shown: ContextVar[bool | None] = ContextVar("shown", default=None)


class Progress:
    """A piece of work, as a context manager, which shows its phases and the time that each has left.

    If `shown` is None, it follows the work around it, and outside any is shown on a terminal or in a notebook. It then
    appears only once it has taken a while.
    """

    def __init__(self, shown: bool | None = None) -> None:
        self._asked = shown
        self.phase: str | None = None
        self.total: float | None = None
        self._detail, self._at_most, self._began = "", False, 0.0
        self._taken_up = False  # part of the way, as by a resumed run, whose first step also starts the workers
        self._marks: deque[tuple[float, float]] = deque()  # times, with the units done by then

    def __enter__(self) -> Self:
        shown = _shown.get() if self._asked is None else self._asked
        if shown is None:
            shown = _redraws() and multiprocessing.parent_process() is None
        self._token = _shown.set(shown)
        if shown:
            _LINE.add(self)
        return self

    def __exit__(self, *_: object) -> None:
        _shown.reset(self._token)
        _LINE.remove(self)

    def show(
        self, phase: str, done: float = 0, total: float | None = None, detail: str = "", *, at_most: bool = False
    ) -> None:
        """Report that `done` units of this phase are finished, of about `total`, or `at_most` that many."""
        with _LINE.lock:
            now, is_new = time.monotonic(), phase != self.phase
            if is_new or done < self._marks[-1][1]:
                self._began, self._marks, self._taken_up = now, deque([(now, done)]), is_new and done > 0
            elif done > self._marks[-1][1] and self._taken_up:
                self._marks, self._taken_up = deque([(now, done)]), False
            elif done > self._marks[-1][1]:
                self._marks.append((now, done))
            # The pace is that of the later half, since a phase's first steps may compile or be badly tuned.
            while len(self._marks) > 2 and self._marks[1][0] <= (self._began + now) / 2:
                self._marks.popleft()
            self.phase, self.total, self._detail, self._at_most = phase, total, detail, at_most
            if self._asked:
                _LINE.refresh(at_once=self if is_new else None)

    def over(self, phase: str, items: Iterable[_Item], total: int, detail: str = "") -> Iterator[_Item]:
        """The `total` results of a lazy iterable, each counted as it arrives."""
        self.show(phase, 0, total, detail)
        for done, item in enumerate(items, 1):
            self.show(phase, done, total, detail)
            yield item

    @property
    def seconds_left(self) -> float | None:
        """Of this phase at its recent pace, if that and its length are known."""
        if not self.total or len(self._marks) < 2:
            return None
        (earlier, before), (later, done) = self._marks[0], self._marks[-1]
        return (later - earlier) * max(self.total - done, 0) / (done - before)

    def __str__(self) -> str:
        parts, elapsed = [self._detail] if self._detail else [], time.monotonic() - self._began
        if self.total and (left := self.seconds_left) is not None:
            share = f"{min(self._marks[-1][1] / self.total, 1):.0%}, about"
            parts.append(f"{'at most' if self._at_most else share} {_duration(left)} left")
        elif elapsed >= _UNNOTICED_SECONDS:
            parts.append(f"{_duration(elapsed)} so far")
        return f"{self.phase}: {'; '.join(parts) or 'starting'}"


def computation(title: str) -> Callable[[_Function], _Function]:
    """Make a public function a phase of that title, with BLAS on one thread."""

    def decorate(function: _Function) -> _Function:
        @one_thread
        @wraps(function)
        def computed(*arguments: Any, **options: Any) -> Any:
            with Progress() as progress:
                progress.show(title)
                return function(*arguments, **options)

        return cast(_Function, computed)

    return decorate


def tracked(phase: str, items: Sequence[_Item]) -> Iterator[_Item]:
    """The items of a `for` loop, whose progress is shown if that of the work around it is."""
    progress = Progress()
    try:
        if _shown.get():
            _LINE.add(progress)
        for done, item in enumerate(items):
            progress.show(phase, done, len(items))
            yield item
    finally:
        _LINE.remove(progress)


def say(text: str) -> None:
    """Write a lasting line on standard error, in place of the one that is being redrawn."""
    with _LINE.lock:
        _LINE.erase()
        _emit(f"{text}\n")


class _Line:
    """The work that is shown, the outermost first."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._open: list[Progress] = []
        self._ticker: threading.Thread | None = None
        self._busy_since: float | None = None  # since when there has been a phase to show
        self._written, self._width = -math.inf, 0

    def add(self, progress: Progress) -> None:
        with self.lock:
            self._open.append(progress)
            if self._ticker is None or not self._ticker.is_alive():
                self._ticker = threading.Thread(target=self._tick, name="squall progress", daemon=True)
                self._ticker.start()

    def remove(self, progress: Progress) -> None:
        with self.lock:
            if progress in self._open:
                self._open.remove(progress)
            if not any(each.phase for each in self._open):
                self.erase()
            if not self._open:
                self._busy_since = None

    def refresh(self, at_once: Progress | None = None) -> None:
        """Write the line if it is time to, or if it is that of the work `at_once`."""
        now, begun = time.monotonic(), [each for each in self._open if each.phase]
        if not begun:
            return
        if self._busy_since is None:
            self._busy_since = self._written = now
        shown = next((each for each in begun if each.seconds_left is not None), begun[-1])
        if _redraws():
            pause = _REDRAW_SECONDS if self._width else _UNNOTICED_SECONDS
        else:  # A log gets fewer lines as the run gets longer.
            pause = min(max(_LOG_SECONDS, (now - self._busy_since) / 20), _LONGEST_SILENCE)
        if shown is at_once or now - self._written >= pause:
            self._written = now
            self._write(str(shown))

    def erase(self) -> None:
        if self._width:
            _emit(f"\r{' ' * self._width}\r")
            self._width = 0

    def _write(self, line: str) -> None:
        if _redraws():
            line = line[: shutil.get_terminal_size((120, 24)).columns - 1]
            _emit(f"\r{line.ljust(self._width)}")
            self._width = len(line)
        else:
            _emit(f"{line}\n")

    def _tick(self) -> None:
        while True:
            time.sleep(_REDRAW_SECONDS)
            with self.lock:
                if not self._open:
                    self._ticker = None
                    return
                self.refresh()


_LINE = _Line()


def _redraws() -> bool:
    with suppress(AttributeError, OSError, ValueError):
        return sys.stderr.isatty() or "ipykernel" in type(sys.stderr).__module__
    return False


def _emit(text: str) -> None:
    with suppress(AttributeError, OSError, ValueError):  # A closed or absent terminal must not end a long run.
        sys.stderr.write(text)
        sys.stderr.flush()


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
