"""`WIDTH` numbers that a kernel treats as one, so that scalar-looking code works on a block of particles at once.

Matrices of a few rows are too small for BLAS, and loops over their entries too short to vectorise. With the particles
on the last axis of every array, each entry is instead a vector across particles. `load` and `store` move such a
vector; +, -, *, / and `math.sqrt` work on it, also with a number on either side, as do `exp` and `log`.
LLVM splits it into whatever registers the processor has.

`load_short` gives `SHORT` numbers instead, for the rows of small matrices. They fill two registers, so a kernel can
hold several. They take the four operations, `where_above` and `store`, and do not mix with the others.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from squall.linalg.jit import Floats, inner_kernel

WIDTH = 32
SHORT = 16 if binding.get_host_cpu_features().get("avx512f", False) else 8

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(types.Type):
    def __init__(self, name: str, width: int) -> None:
        super().__init__(name)
        self.width = width

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.DoubleType(), self.width)


_LANES, _SHORT_LANES = _LanesType("lanes", WIDTH), _LanesType("short_lanes", SHORT)
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def aligned(*shape: int) -> Floats:
    """An empty array that starts on a cache line, so that no vector is split between two."""
    size = math.prod(shape)
    memory = np.empty(size + 8)
    skipped = -memory.ctypes.data % 64 // 8
    return memory[skipped : skipped + size].reshape(shape)


def scratch(*shape: int) -> Floats:
    """Aligned zeros of shape (*shape, WIDTH)."""
    memory = aligned(*shape, WIDTH)
    memory.fill(0.0)
    return memory


def padded(rows: int, columns: int) -> Floats:
    """Aligned zeros with at least this many columns, in whole short vectors."""
    memory = aligned(rows, -(-columns // SHORT) * SHORT)
    memory.fill(0.0)
    return memory


def widened(array: Floats) -> Floats:
    """A contiguous array with at least `WIDTH` entries on its last axis: the last is repeated if there are fewer."""
    if array.shape[-1] >= WIDTH:
        return np.ascontiguousarray(array)
    return array.take(np.arange(WIDTH), axis=-1, mode="clip")


def _lanes_among(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _LanesType)), None)


def _vectors(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """The values, with each number in every lane."""
    lanes, index = _lanes_among(*kinds) or _LANES, ir.IntType(32)
    blank = ir.Constant(lanes.vector, ir.Undefined)

    def in_every_lane(kind: Any, value: Any) -> Any:
        first = builder.insert_element(blank, context.cast(builder, value, kind, types.float64), index(0))
        return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(index, lanes.width), None))

    return [value if kind == lanes else in_every_lane(kind, value) for kind, value in zip(kinds, values, strict=True)]


def _address(context: Any, builder: Any, signature: Any, arguments: Any, vector: Any) -> Any:
    kind, index_kinds = signature.args[:2]
    given = cgutils.unpack_tuple(builder, arguments[1])
    index = [
        context.cast(builder, value, index_kind, types.intp)
        for value, index_kind in zip(given, index_kinds, strict=True)
    ]
    index += [context.get_constant(types.intp, 0)] * (kind.ndim - len(index))
    array = context.make_array(kind)(context, builder, arguments[0])
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kind, array, index), vector.as_pointer())


def _loader(lanes: Any) -> Any:
    """An intrinsic for the lanes of a contiguous array from the tuple `index` on. A last index of 0 may be left out."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, lanes.vector), align=8)

    return intrinsic(lambda typing_context, array, index: (lanes(array, index), generate))


@intrinsic
def _store(typing_context: Any, array: Any, index: Any, value: Any) -> Any:
    """Write lanes, or one number in every lane, where `load` would read them."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (lanes,) = _vectors(context, builder, [value], arguments[2:])
        builder.store(lanes, _address(context, builder, signature, arguments, lanes.type), align=8)
        return context.get_dummy_value()

    return types.void(array, index, value), generate


@intrinsic
def _where_above(typing_context: Any, left: Any, right: Any, above: Any, otherwise: Any) -> Any:
    """In each lane, `above` if left > right, and else `otherwise`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = _vectors(context, builder, signature.args, arguments)
        return builder.select(builder.fcmp_ordered(">", lanes[0], lanes[1]), lanes[2], lanes[3])

    return (_lanes_among(left, right, above, otherwise) or _LANES)(left, right, above, otherwise), generate


@intrinsic
def _spread(typing_context: Any, number: Any) -> Any:
    """One number in every lane."""
    return _LANES(number), lambda context, builder, _, arguments: _vectors(context, builder, [number], arguments)[0]


@intrinsic
def _short_zeros(typing_context: Any) -> Any:
    return _SHORT_LANES(), lambda *_: ir.Constant(_SHORT_LANES.vector, None)


def _reduction(name: str, *start: float) -> Any:
    """An intrinsic from lanes to one number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        passed = [*map(_VECTOR.element, start), *arguments]
        kind = ir.FunctionType(_VECTOR.element, [value.type for value in passed])
        routine = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.{name}.v{WIDTH}f64")
        return builder.call(routine, passed, fastmath=("reassoc", "nsz"))

    return intrinsic(lambda typing_context, lanes: (types.float64(lanes), generate))


added_up: Any = _reduction("fadd", 0.0)
largest: Any = _reduction("fmax")  # of those that are not NaN
short_zeros: Any = _short_zeros
load: Any = _loader(_LANES)
load_short: Any = _loader(_SHORT_LANES)
store: Any = _store
where_above: Any = _where_above
spread: Any = _spread


def _define_arithmetic(function: Any, instruction: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = _vectors(context, builder, signature.args, arguments)
        return getattr(builder, instruction)(*lanes)

    type_callable(function)(lambda _: lambda left, right: _lanes_among(left, right))
    for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *kinds)(generate)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_arithmetic(getattr(operator, _name), _instruction)
    _define_arithmetic(getattr(operator, f"i{_name}"), _instruction)

type_callable(math.sqrt)(lambda _: lambda value: _LANES if value == _LANES else None)


def _call(builder: Any, name: str, lanes: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), [lanes])


lower_builtin(math.sqrt, _LanesType)(lambda context, builder, _, arguments: _call(builder, "sqrt", arguments[0]))

_BITS, _WHOLE = ir.VectorType(ir.IntType(64), WIDTH), ir.VectorType(ir.IntType(32), WIDTH)
_BIAS, _FRACTION_BITS = ir.Constant(_BITS, [1023] * WIDTH), ir.Constant(_BITS, [52] * WIDTH)


@intrinsic
def _nearest(typing_context: Any, lanes: Any) -> Any:
    return _LANES(lanes), lambda context, builder, _, arguments: _call(builder, "rint", arguments[0])


@intrinsic
def _power_of_two(typing_context: Any, whole: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        exponent = builder.sext(builder.fptosi(arguments[0], _WHOLE), _BITS)
        return builder.bitcast(builder.shl(builder.add(exponent, _BIAS), _FRACTION_BITS), _VECTOR)

    return _LANES(whole), generate


@intrinsic
def _exponent(typing_context: Any, positive: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        exponent = builder.sub(builder.lshr(builder.bitcast(arguments[0], _BITS), _FRACTION_BITS), _BIAS)
        return builder.sitofp(builder.trunc(exponent, _WHOLE), _VECTOR)

    return _LANES(positive), generate


_round: Any = _nearest
_two_to_the: Any = _power_of_two
_binary_exponent: Any = _exponent
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_ATANH_SERIES = tuple(1 / power for power in range(21, 0, -2))


@inner_kernel
def exp(lanes: Any) -> Any:
    """The exponential, to about 13 digits at worst. Results beyond 1e307 or below its inverse become inf and 0."""
    whole = _round(where_above(707.0**2, lanes * lanes, lanes, 0.0) * (1 / math.log(2.0)))
    rest, total = lanes - whole * math.log(2.0), spread(0.0)
    for term in _EXP_SERIES:
        total = total * rest + term
    return where_above(lanes, 706.9, math.inf, where_above(-706.9, lanes, 0.0, total * _two_to_the(whole)))


@inner_kernel
def log(lanes: Any) -> Any:
    """The logarithm. Numbers beyond 1e307 or below its inverse count as inf and 0."""
    whole = _binary_exponent(where_above(lanes, 0.0, lanes, 1.0) * math.sqrt(2.0))
    mantissa = lanes * _two_to_the(0.0 - whole)
    ratio, total = (mantissa - 1.0) / (mantissa + 1.0), spread(0.0)
    for term in _ATANH_SERIES:
        total = total * (ratio * ratio) + term
    value = where_above(lanes, 1e307, math.inf, whole * math.log(2.0) + 2.0 * ratio * total)
    return where_above(0.0, lanes, math.nan, where_above(1e-307, lanes, -math.inf, value))
