"""`WIDTH` numbers that a kernel treats as one, so that scalar-looking code works on a block of particles at once.

Matrices of a few rows are too small for BLAS, and loops over their entries too short to vectorise. With the particles
on the last axis of every array, each entry is instead a vector across particles. `load` and `store` move such a
vector; +, -, *, / and `math.sqrt` work on it, also with a number on either side. LLVM splits it into whatever
registers the processor has.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from squall.linalg.jit import Floats

WIDTH = 32

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def scratch(*shape: int) -> Floats:
    """Zeros of shape (*shape, WIDTH) that start on a cache line."""
    size = math.prod(shape) * WIDTH
    memory = np.zeros(size + 8)
    skipped = -memory.ctypes.data % 64 // 8
    return memory[skipped : skipped + size].reshape(*shape, WIDTH)


def widened(array: Floats) -> Floats:
    """A contiguous array with at least `WIDTH` entries on its last axis: the last is repeated if there are fewer."""
    if array.shape[-1] >= WIDTH:
        return np.ascontiguousarray(array)
    return array.take(np.arange(WIDTH), axis=-1, mode="clip")


def _vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _LANES:
        return value
    blank, index = ir.Constant(_VECTOR, ir.Undefined), ir.IntType(32)
    first = builder.insert_element(blank, context.cast(builder, value, kind, types.float64), index(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(index, WIDTH), None))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, index_kinds = signature.args[:2]
    given = cgutils.unpack_tuple(builder, arguments[1])
    index = [context.cast(builder, value, own, types.intp) for value, own in zip(given, index_kinds, strict=True)]
    index += [context.get_constant(types.intp, 0)] * (kind.ndim - len(index))
    array = context.make_array(kind)(context, builder, arguments[0])
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kind, array, index), _VECTOR.as_pointer())


@intrinsic
def _load(typing_context: Any, array: Any, index: Any) -> Any:
    """The lanes of a contiguous array from the tuple `index` on. A last index of 0 may be left out."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _LANES(array, index), generate


@intrinsic
def _store(typing_context: Any, array: Any, index: Any, value: Any) -> Any:
    """Write lanes, or one number in every lane, where `load` would read them."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = _vector(context, builder, value, arguments[2])
        builder.store(lanes, _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, index, value), generate


@intrinsic
def _where_above(typing_context: Any, left: Any, right: Any, above: Any, otherwise: Any) -> Any:
    """In each lane, `above` if left > right, and else `otherwise`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = [_vector(context, builder, *pair) for pair in zip(signature.args, arguments, strict=True)]
        return builder.select(builder.fcmp_ordered(">", lanes[0], lanes[1]), lanes[2], lanes[3])

    return _LANES(left, right, above, otherwise), generate


@intrinsic
def _spread(typing_context: Any, number: Any) -> Any:
    """One number in every lane."""
    return _LANES(number), lambda context, builder, _, arguments: _vector(context, builder, number, arguments[0])


load: Any = _load
store: Any = _store
where_above: Any = _where_above
spread: Any = _spread


def _define_arithmetic(function: Any, instruction: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = [_vector(context, builder, *pair) for pair in zip(signature.args, arguments, strict=True)]
        return getattr(builder, instruction)(*lanes)

    type_callable(function)(lambda _: lambda left, right: _LANES if _LANES in (left, right) else None)
    for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *kinds)(generate)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_arithmetic(getattr(operator, _name), _instruction)
    _define_arithmetic(getattr(operator, f"i{_name}"), _instruction)

type_callable(math.sqrt)(lambda _: lambda value: _LANES if value == _LANES else None)


@lower_builtin(math.sqrt, _LanesType)
def _square_root(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f64"), arguments)
