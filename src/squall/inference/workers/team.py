"""Processes on this machine that take jobs from one queue, and hold one payload at a time."""

import gc
import importlib
import math
import os
import pickle
import signal
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from typing import Any

from squall.errors import OptionError
from squall.inference.workers.base import Task

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_ALLOCATIONS = 100_000  # between searches for garbage, of which importing and compiling make little


class Job:
    """A call of `function(payload, batch)`. `then` makes of its result the job that must wait for it, if any."""

    def __init__(self, function: Task, batch: Any, then: Callable[[Any], "Job"] | None = None) -> None:
        self.function, self.batch, self.then = function, batch, then
        self.outcome: Future[Any] = Future()


class Team:
    """`size` processes, with a thread for each that hands it the next job whenever it is free.

    Each imports the `module` as it starts, so as not to keep a job waiting later.
    """

    def __init__(self, size: int, module: str = "squall") -> None:
        self.size, self._module = size, module
        self._queue: deque[Job] = deque()
        self._changed = threading.Condition()
        self._packed: bytes | None = None
        self.start()

    def start(self) -> None:
        """Start the processes, or new ones after `stop`."""
        import loky
        from loky.backend import get_context

        self._stopped = False
        # Only this process holds the writing end, so the workers see it close however this process ends.
        self._listener, self._lifeline = get_context("loky").Pipe(duplex=False)
        # A pool for each, since a pool cannot be told which of its processes is to load a payload.
        self._pools = [
            loky.ProcessPoolExecutor(
                1,
                context=get_context("loky"),
                initializer=_start_worker,
                initargs=(self._listener,),
                env=dict.fromkeys(_THREAD_VARIABLES, "1"),
            )
            for _ in range(self.size)
        ]
        self._feeders = [threading.Thread(target=self._feed, args=(pool,), daemon=True) for pool in self._pools]
        for feeder in self._feeders:
            feeder.start()

    @property
    def is_free(self) -> bool:
        return self._packed is None

    def hold(self, packed: bytes | None) -> None:
        """Have each process load this payload before it takes another job. None frees the team."""
        with self._changed:
            self._packed = packed
            self._queue.clear()
            self._changed.notify_all()

    def offer(self, jobs: list[Job]) -> None:
        with self._changed:
            self._queue.extend(jobs)
            self._changed.notify_all()

    def take(self, awaited: Job) -> Job | None:
        """The next job to come free, or None once the `awaited` one is over."""
        with self._changed:
            self._changed.wait_for(lambda: self._queue or awaited.outcome.done())
            return None if awaited.outcome.done() else self._queue.popleft()

    def finish(self, job: Job, result: Any) -> None:
        with self._changed:
            job.outcome.set_result(result)
            if job.then:
                self._queue.append(job.then(result))
            self._changed.notify_all()

    def withdraw(self, jobs: list[Job]) -> None:
        with self._changed:
            unwanted = set(jobs)
            self._queue = deque(job for job in self._queue if job not in unwanted)
            for job in jobs:
                job.then = None

    def _feed(self, pool: Any) -> None:
        if hasattr(signal, "pthread_sigmask"):
            # The workers inherit this, so Ctrl-C cannot catch them while they start.
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        with suppress(Exception):  # A process that cannot start fails again on its first job, which reports it.
            pool.submit(_import, self._module).result()
        loaded = None
        while True:
            with self._changed:
                while not (self._stopped or self._queue) and (self._packed is None or self._packed is loaded):
                    self._changed.wait()
                if self._stopped:
                    return
                packed = self._packed
                job = self._queue.popleft() if packed is loaded else None
            if job is None:
                with suppress(Exception):
                    pool.submit(_load, packed).result()
                loaded = packed
                continue
            try:
                result = _outcome(pool, job, packed)
            except BaseException as error:
                with self._changed:
                    job.outcome.set_exception(error)
                    self._changed.notify_all()
                if isinstance(error, BrokenExecutor):
                    return
            else:
                self.finish(job, result)

    def stop(self) -> None:
        """End the processes, and drop the jobs that were waiting."""
        with self._changed:
            self._stopped = True
            self._changed.notify_all()
        for pool in self._pools:
            pool.shutdown(wait=True, kill_workers=True)
        self._lifeline.close()
        self._listener.close()
        for feeder in self._feeders:
            feeder.join(timeout=5)
        self._queue.clear()


def _outcome(pool: Any, job: Job, packed: bytes | None) -> Any:
    try:
        return pool.submit(_work, job.function, job.batch).result()
    except _NoPayloadError:  # The pool has put a new process in the place of the one that held it.
        return pool.submit(_work, job.function, job.batch, packed).result()


class _NoPayloadError(Exception):
    pass


_held: dict[str, Any] = {}


def _start_worker(lifeline: Any) -> None:
    from loky import process_executor

    # Each second loky would search every object for garbage or, with psutil, replace a process that grew 300 MB.
    process_executor._MEMORY_LEAK_CHECK_DELAY = math.inf
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(_ALLOCATIONS)
    threading.Thread(target=_exit_with_parent, args=(lifeline,), daemon=True).start()


def _exit_with_parent(lifeline: Any) -> None:
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
    os._exit(1)


def _import(module: str) -> None:
    importlib.import_module(module)


def _load(packed: bytes) -> None:
    _held.clear()
    try:
        _held["payload"] = pickle.loads(packed)
    except Exception as error:
        _held["failure"] = repr(error)


def _work(function: Task, batch: Any, packed: bytes | None = None) -> Any:
    if packed is not None:
        _load(packed)
    if not _held:
        raise _NoPayloadError
    if "failure" in _held:
        raise OptionError(f"another process cannot rebuild the model: {_held['failure']}", "Use one worker.")
    return function(_held["payload"], batch)
