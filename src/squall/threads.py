"""Holding BLAS to one thread while squall computes, and then giving the user's setting back.

On matrices of a model's size a second thread saves nothing, and on a busy machine the threads wait for each other and
cost several times the work. A call changes only the libraries that have more than one, and restores those. So nested
calls cost next to nothing, and calls from several threads cannot take each other's limit for the user's.
"""

import sys
import threading
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])
_changing = threading.Lock()


class OneThread:
    """A context manager under which every BLAS and OpenMP library has one thread."""

    def __init__(self) -> None:
        self._owed: list[tuple[Any, int]] = []  # each library is noted with its count before that is changed

    def __enter__(self) -> None:
        libraries = _pools(len(sys.modules)).lib_controllers
        with _changing:
            for library in libraries:
                if (count := library.get_num_threads()) not in (1, None):
                    self._owed.append((library, count))
                    library.set_num_threads(1)

    def __exit__(self, *raised: object) -> None:
        while self._owed:
            with _changing:
                library, count = self._owed[-1]
                library.set_num_threads(count)
                self._owed.pop()


def one_thread(function: _Function) -> _Function:
    """The function under `OneThread`."""

    @wraps(function)
    def limited(*arguments: Any, **options: Any) -> Any:
        limit = OneThread()
        try:
            with limit:
                return function(*arguments, **options)
        finally:
            limit.__exit__()  # in a loop of short calls, Ctrl-C often comes while the limit is set or lifted

    return cast(_Function, limited)


@lru_cache(maxsize=1)
def _pools(modules: int) -> Any:
    """The search takes milliseconds, and only an import, which changes the count of `modules`, brings a library."""
    import scipy.linalg  # noqa: F401, which has a BLAS of its own
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
