"""How kernels are compiled, and the array types of their signatures."""

import hashlib
import logging
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]

# Numba compiles a callee anew for each literal that it is passed. These make a constant an ordinary value.
integer: Any = np.int64
flag: Any = np.bool_

_Function = TypeVar("_Function", bound=Callable[..., Any])
_njit: Any = numba.njit  # its stubs lack the private options

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning: they mark missing and impossible.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}
_INNER: dict[str, Any] = {name: _OPTIONS[name] for name in ("error_model", "fastmath")} | {"_nrt": False}
_NO_ENTRY: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls and that may allocate arrays."""
    return _cached(function)


def lean_kernel(function: _Function) -> _Function:
    """Compile a function that allocates nothing and returns no array.

    It counts no references, so views of arrays cost nothing and it compiles in about half the time. Assigning one
    array to a slice of another may allocate: use a loop or `blas.copy`.
    """
    return _cached(function, _nrt=False)


def inner_kernel(function: _Function) -> _Function:
    """A `lean_kernel` that only other kernels call. Python cannot, which saves compiling the entry point."""
    return cast(_Function, numba.extending.register_jitable(**_INNER)(function))


def small_kernel(function: _Function) -> _Function:
    """An `inner_kernel` for loops of a few dozen steps. Not unrolled, they run faster and compile in half the time."""
    return cast(_Function, _njit(**_INNER, **_NO_ENTRY, pipeline_class=_CompilerForSize)(function))


def small_entry(function: _Function) -> _Function:
    """A `lean_kernel` compiled like a `small_kernel`."""
    return _cached(function, _nrt=False, pipeline_class=_CompilerForSize)


def inlined(function: _Function) -> _Function:
    """Part of the one kernel that calls it. Every level of calls compiles all that is below it once more."""
    return cast(_Function, _njit(**_INNER, **_NO_ENTRY, inline="always")(function))


def is_compiled(function: Any) -> bool:
    """Whether a kernel's machine code is in memory or on disk, or else cannot be kept."""
    stored = getattr(getattr(function, "_cache", None), "_cache_file", None)
    return stored is None or bool(function.signatures or stored._load_index())


def source_digest(path: Path, root: Path) -> str:
    """A digest of the file and of all that it imports, however indirectly, from packages in the folder `root`."""
    found, waiting = {path}, [path]
    while waiting:
        new = _read(waiting.pop(), root)[1] - found
        found |= new
        waiting += new
    return hashlib.sha256(b"".join(sorted(_read(each, root)[0] for each in found))).hexdigest()


@cache
def _read(path: Path, root: Path) -> tuple[bytes, frozenset[Path]]:
    """A file's own digest, and the files that it imports from."""
    text = path.read_text(encoding="utf-8")
    files = set()
    for module, names in re.findall(r"^from (squall[\w.]*) import (\([^)]*\)|.*)", text, re.MULTILINE):
        place = root.joinpath(*module.split("."))
        files |= {place.with_suffix(".py"), place / "__init__.py"}
        files |= {place / f"{name}.py" for name in re.findall(r"\w+", names)}
    return hashlib.sha256(text.encode()).digest(), frozenset(file for file in files if file.is_file())


def _cached(function: _Function, **options: Any) -> _Function:
    """Compile on first use, and keep the machine code on disk.

    Numba watches only a kernel's own file, though the code holds its callees too. After an upgrade that changed only
    a callee, the old one would run on.
    """
    compiled = _njit(**_OPTIONS, **options)(function)
    if compiled is not function:  # unless NUMBA_DISABLE_JIT is set
        with suppress(RuntimeError):  # no folder can be written, so every process compiles for itself
            compiled.enable_caching()
            digest = source_digest(Path(function.__code__.co_filename), Path(__file__).parents[2])
            compiled._cache._cache_file._source_stamp = digest
    return cast(_Function, compiled)


class _Announcer(event.Listener):
    """Explains the wait, once, to whoever listens to the package's log."""

    told = False

    def on_start(self, happened: Any) -> None:
        if not self.told:
            self.told = True
            logging.getLogger("squall").info("Compiling. This takes up to a minute, and later runs reuse it.")

    def on_end(self, happened: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


class _LowerForSize(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")


@register_pass(mutates_CFG=True, analysis_only=False)
class _LoweringForSize(NativeLowering):
    _name = "squall_lowering_for_size"

    @property
    def lowering_class(self) -> type:
        return _LowerForSize


class _CompilerForSize(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [(_LoweringForSize if one is NativeLowering else one, name) for one, name in pipeline.passes]
        pipeline.finalize()
        return [pipeline]
