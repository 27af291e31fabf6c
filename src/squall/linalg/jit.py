"""How kernels are compiled, and the array types of their signatures."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning: they mark missing and impossible.
_OPTIONS: dict[str, Any] = {
    "cache": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls and that may allocate arrays."""
    return cast(_Function, numba.njit(**_OPTIONS)(function))


def lean_kernel(function: _Function) -> _Function:
    """Compile a function that allocates nothing and returns no array.

    It counts no references, so views of arrays cost nothing and it compiles in about half the time. Assigning one
    array to a slice of another may allocate: use a loop or `blas.copy`.
    """
    return cast(_Function, numba.njit(**_OPTIONS, _nrt=False)(function))


def inner_kernel(function: _Function) -> _Function:
    """A `lean_kernel` that only other kernels call. Python cannot, which saves compiling the entry point."""
    return cast(_Function, numba.extending.register_jitable(**_INNER)(function))


_INNER = {name: _OPTIONS[name] for name in ("error_model", "fastmath")} | {"_nrt": False}
