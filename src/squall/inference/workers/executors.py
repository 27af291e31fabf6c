"""One way to work in parallel: in this process, on this machine's cores, or on a Dask cluster.

An executor holds one payload, usually a likelihood, on each worker, and maps `function(payload, batch)` over batches.
Results come back in the order of the batches and every worker uses one BLAS thread, so a result that depends on its
batch alone is the same on any executor.
"""

from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import closing, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

from squall.errors import OptionError, RunError, notice
from squall.inference.workers.base import Executor, Task, pack
from squall.inference.workers.team import Job, Team
from squall.threads import OneThread

_MOST_DEATHS = 3

_kept: ContextVar[list[Team] | None] = ContextVar("kept", default=None)


@contextmanager
def open_executor(payload: Any, *, workers: int | None = None, scheduler: Any = None) -> Iterator[Executor]:
    """An executor with `workers` local processes (default: one a core), or on a Dask address or client.

    Call the payload once beforehand if it compiles kernels: the workers then find them in the cache.
    """
    count = _count(workers)
    with keep_workers():
        executor: Executor
        if scheduler is not None:
            from squall.inference.workers.cluster import ClusterExecutor

            executor = ClusterExecutor(payload, scheduler)
        else:
            executor = Executor(payload) if count == 1 else LocalExecutor(payload, count)
        with closing(executor), OneThread():
            yield executor


@contextmanager
def keep_workers() -> Iterator[None]:
    """While this lasts, an executor's processes outlive it and serve the next, which saves their start."""
    if _kept.get() is not None:
        yield
        return
    teams: list[Team] = []
    token = _kept.set(teams)
    try:
        yield
    finally:
        _kept.reset(token)
        for team in teams:
            team.stop()


@contextmanager
def early_workers(workers: int | None, module: str) -> Iterator[None]:
    """`keep_workers`, with processes that start now and import the `module` while this one prepares their work."""
    with keep_workers():
        if (count := _count(workers)) > 1:
            _free_team(count - 1, module)
        yield


def ready_workers() -> int:
    """How many workers an executor can have without starting a process."""
    return 1 + max((team.size for team in _kept.get() or () if team.is_free), default=0)


def _count(workers: int | None) -> int:
    if workers is None:
        import loky

        return loky.cpu_count()
    if isinstance(workers, bool) or not hasattr(workers, "__index__") or workers < 1:
        raise OptionError(f"the number of workers is {workers!r}", "Give a whole number, at least 1.")
    return int(workers)


def _free_team(size: int, module: str = "squall") -> Team:
    teams = _kept.get()
    assert teams is not None
    if not any(team.is_free and team.size == size for team in teams):
        teams.append(Team(size, module))
    return next(team for team in teams if team.is_free and team.size == size)


class LocalExecutor(Executor):
    """This process and `workers - 1` others take batches from one queue.

    This process works too, so nothing waits for the others to start, and short jobs end before they have.
    """

    def __init__(self, payload: Any, workers: int) -> None:
        super().__init__(payload)
        self.workers, self._deaths, packed = workers, 0, pack(payload)
        self._team = _free_team(workers - 1)
        self._team.hold(packed)

    def imap(self, function: Task, batches: Iterable[Any]) -> Iterator[Any]:
        return self._results([Job(function, batch) for batch in batches])

    def relay(self, function: Task, states: Sequence[Any], legs: Sequence[Any]) -> Iterator[list[Any]]:
        """A runner starts its next leg without waiting for the others to finish this one."""
        jobs = [Job(function, _UNKNOWN) for _ in legs for _ in states]
        for job, state in zip(jobs, states, strict=False):
            job.batch = state, legs[0]
        for place, (job, following) in enumerate(zip(jobs, jobs[len(states) :], strict=False)):
            job.then = partial(_handed_over, following, legs[1 + place // len(states)])
        with closing(self._results(jobs)) as results:
            for _ in legs:
                yield [next(results) for _ in states]

    def _results(self, jobs: list[Job]) -> Generator[Any, None, None]:
        """The others begin at once, and this process once the first result is asked for."""
        self._team.offer([job for job in jobs if job.batch is not _UNKNOWN])
        return self._collect(jobs)

    def _collect(self, jobs: list[Job]) -> Generator[Any, None, None]:
        try:
            for job in jobs:
                while isinstance(self._work_until_done(job), BrokenExecutor):
                    self._replace_team(jobs)
                yield job.outcome.result()
                job.outcome, job.batch = _DELIVERED, None
        finally:
            self._team.withdraw(jobs)

    def _work_until_done(self, job: Job) -> BaseException | None:
        while mine := self._team.take(job):
            self._team.finish(mine, mine.function(self.payload, mine.batch))
        return job.outcome.exception()

    def _replace_team(self, jobs: list[Job]) -> None:
        self._team.stop()
        self._deaths += 1
        if self._deaths > _MOST_DEATHS:
            raise RunError(
                f"worker processes died {self._deaths} times",
                "The machine may be short of memory: use fewer workers. A run with a folder can be resumed.",
            )
        notice("A worker process died. It was replaced and its work is being repeated.")
        lost = [job for job in jobs if not job.outcome.done() or job.outcome.exception() is not None]
        for job in lost:
            job.outcome = Future()
        self._team.start()
        self._team.offer([job for job in lost if job.batch is not _UNKNOWN])

    def close(self) -> None:
        self._team.hold(None)


_UNKNOWN = object()  # the batch of a job that waits for another's result
_DELIVERED: Future[Any] = Future()
_DELIVERED.set_result(None)


def _handed_over(job: Job, leg: Any, result: Any) -> Job:
    job.batch = result[0], leg
    return job
