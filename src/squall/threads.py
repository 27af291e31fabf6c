"""Holding BLAS to one thread while squall computes, and then giving the user's setting back.

On matrices of a model's size a second thread saves nothing, and on a busy machine the threads wait for each other and
cost several times the work. A library's count of threads belongs to the process, so the first call to enter sets it
and the last to leave restores it. Nested calls only count.
"""

import sys
import threading
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _OneThread:
    """A context manager that may be nested, and entered from several threads."""

    def __init__(self) -> None:
        self._lock, self._depth, self._modules = threading.Lock(), 0, 0
        self._libraries: list[Any] = []
        self._changed: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._depth:
                self._limit()
            self._depth += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._depth -= 1
            while self._changed and not self._depth:
                library, count = self._changed.pop()
                library.set_num_threads(count)

    def _limit(self) -> None:
        if self._modules != len(sys.modules):  # The search takes milliseconds, and only an import brings a library.
            import scipy.linalg  # noqa: F401, which has a BLAS of its own
            from threadpoolctl import ThreadpoolController

            self._libraries, self._modules = ThreadpoolController().lib_controllers, len(sys.modules)
        for library in self._libraries:
            if (count := library.get_num_threads()) not in (1, None):
                self._changed.append((library, count))
                library.set_num_threads(1)


ONE_THREAD = _OneThread()


def one_thread(function: _Function) -> _Function:
    """The function under `ONE_THREAD`."""

    @wraps(function)
    def limited(*arguments: Any, **options: Any) -> Any:
        with ONE_THREAD:
            return function(*arguments, **options)

    return cast(_Function, limited)
