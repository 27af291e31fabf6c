"""The executor for a dask.distributed cluster. This module is imported only when a scheduler is given."""

import hashlib
import pickle
import sys
import threading
import time
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import symengine

import squall
from squall.errors import OptionError, RunError, notice
from squall.inference.workers.base import Executor, Task, pack
from squall.threads import one_thread

try:
    import distributed
except ImportError:
    raise OptionError(
        "a scheduler needs Dask, which is not installed", 'Run: pip install "dask[distributed]"'
    ) from None

_CONNECT_SECONDS = 15
_POLL_SECONDS = 5.0
_SECONDS_WITHOUT_WORKERS = 600.0


@cache
def _installation() -> dict[str, str]:
    """What two machines must share for one to read the other's model, and to compute the same with it."""
    sources = sorted(path.read_text(encoding="utf-8") for path in Path(squall.__file__).parent.rglob("*.py"))
    return {
        "Python": f"{sys.version_info.major}.{sys.version_info.minor}",
        "SymEngine": symengine.__version__,
        "squall": f"{squall.__version__} (source {hashlib.sha256(''.join(sources).encode()).hexdigest()[:8]})",
    }


class _Holder(distributed.WorkerPlugin):
    """Brings the payload to each worker, also to one that joins later. Each thread unpacks its own copy."""

    def __init__(self, packed: bytes) -> None:
        self.packed, self.installation = packed, _installation()

    def setup(self, worker: Any) -> None:
        for name, needed in self.installation.items():
            if (found := _installation()[name]) != needed:
                raise RunError(f"the worker {worker.address} has {name} {found}, and the run has {needed}")
        self.copies: dict[int, Any] = {}

    def payload(self) -> Any:
        thread = threading.get_ident()
        if thread not in self.copies:
            self.copies[thread] = pickle.loads(self.packed)
        return self.copies[thread]


@one_thread
def _work(batch: Any, task: Task, holder: str) -> Any:
    plugin: Any = distributed.get_worker().plugins[holder]
    return task(plugin.payload(), batch.content)


class _Sealed:
    """Hides a batch from Dask, which would otherwise search it for tasks and rebuild its containers."""

    def __init__(self, content: Any) -> None:
        self.content = content


class ClusterExecutor(Executor):
    """Sends batches to a cluster. The scheduler repeats the work of a worker that dies."""

    def __init__(self, payload: Any, scheduler: Any) -> None:
        super().__init__(payload)
        holder = _Holder(pack(payload))
        self._borrowed = isinstance(scheduler, distributed.Client)
        self._client = scheduler if self._borrowed else _connect(scheduler)
        self._name = f"squall-{uuid.uuid4().hex}"
        try:
            self._client.register_plugin(holder, name=self._name)
            self._count_workers()
        except Exception as error:
            self.close()
            raise RunError(
                f"the cluster cannot take the model: {error}",
                "Check that it is running, with the same versions of Python, SymEngine and squall on every machine.",
            ) from error

    def _count_workers(self) -> int:
        threads = sum(self._client.nthreads().values())
        self.workers = max(1, threads)
        return threads

    def split(self, count: int, largest: int | None = None) -> list[slice]:
        """Equal batches, a few for each thread: a task costs the scheduler about a millisecond."""
        size = max(1, min(-(-count // (3 * self.workers)), largest or count))
        return [slice(start, min(count, start + size)) for start in range(0, count, size)]

    def imap(self, function: Task, batches: Iterable[Any]) -> Iterator[Any]:
        futures = []
        try:
            sealed = [_Sealed(batch) for batch in batches]
            futures = self._client.map(_work, sealed, task=function, holder=self._name, pure=False)
            self._count_workers()
            for future in futures:
                yield self._result(future)
        except distributed.KilledWorker as error:
            raise RunError(
                "one batch of work killed several workers of the cluster",
                "They may be short of memory: see their logs. A run with a folder can be resumed.",
            ) from error
        except (CancelledError, distributed.comm.CommClosedError, distributed.client.ClosedClientError) as error:
            raise RunError("the connection to the cluster was lost", "Start it again and resume the run.") from error
        finally:
            for future in futures:
                future.release()

    def _result(self, future: Any) -> Any:
        last_seen, told = time.monotonic(), False
        while True:
            with suppress(TimeoutError):
                return future.result(timeout=_POLL_SECONDS)
            if future.done():  # The timeout may have been the task's own.
                return future.result()
            if self._count_workers():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > _SECONDS_WITHOUT_WORKERS:
                raise RunError("the cluster has had no worker for ten minutes", "Start workers and resume the run.")
            elif not told:
                notice("The cluster has no workers. The run waits ten minutes for one.")
                told = True

    def close(self) -> None:
        with suppress(Exception):  # The cluster may be gone, and then so is the payload.
            self._client.unregister_worker_plugin(self._name)
        if not self._borrowed:
            self._client.close()


def _connect(address: Any) -> Any:
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise OptionError(
            f"no Dask scheduler answers at {address!r}",
            "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786.",
        ) from error
