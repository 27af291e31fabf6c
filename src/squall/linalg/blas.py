"""Matrix products and copies that kernels make on views, with no allocation and next to no compile time.

SciPy's `dgemm` is linked by name, not by address, so the kernels that use it can be cached on disk. For small
matrices `left @ right.T` runs at half the speed of `left @ right` and `left.T @ right`.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

_SYMBOL = "squall_dgemm"
binding.add_symbol(_SYMBOL, get_cython_function_address("scipy.linalg.cython_blas", "dgemm"))

_BYTE, _INT = ir.IntType(8), ir.IntType(32)


def _layout(context: Any, builder: Any, kind: Any, value: Any) -> tuple[Any, ...]:
    """Data pointer, rows, columns, transposition flag and leading dimension of a matrix view."""
    array = context.make_array(kind)(context, builder, value)
    rows, columns = cgutils.unpack_tuple(builder, array.shape)
    row_step, column_step = (builder.ashr(step, step.type(3)) for step in cgutils.unpack_tuple(builder, array.strides))
    one = rows.type(1)

    def larger(first: Any, second: Any) -> Any:
        return builder.select(builder.icmp_signed(">", first, second), first, second)

    # NumPy gives an empty array, and so every view of one, strides of zero.
    by_rows = builder.or_(builder.icmp_signed("<=", column_step, one), builder.icmp_signed("<=", columns, one))
    leading = larger(builder.select(by_rows, larger(row_step, columns), larger(column_step, rows)), one)
    flag = builder.select(by_rows, _BYTE(ord("N")), _BYTE(ord("T")))
    return array.data, builder.trunc(rows, _INT), builder.trunc(columns, _INT), flag, builder.trunc(leading, _INT)


@intrinsic
def _gemm(typing_context: Any, alpha: Any, left: Any, right: Any, beta: Any, out: Any) -> Any:
    """out = alpha * left @ right + beta * out, inside a kernel.

    `left` and `right` are float64 matrices with one axis of unit stride, so blocks and `.T` of blocks both do.
    `out` has unit stride along its rows and overlaps neither. Shapes are not checked.
    """
    if not all(isinstance(m, types.Array) and m.ndim == 2 and m.dtype == types.float64 for m in (left, right, out)):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left_data, _, inner, left_flag, left_leading = _layout(context, builder, left, arguments[1])
        right_data, _, _, right_flag, right_leading = _layout(context, builder, right, arguments[2])
        out_data, rows, columns, _, out_leading = _layout(context, builder, out, arguments[4])
        # BLAS reads by columns, so it sees every matrix transposed and is asked for out' = right' left'.
        passed = [right_flag, left_flag, columns, rows, inner, arguments[0], right_data, right_leading]
        passed += [left_data, left_leading, arguments[3], out_data, out_leading]
        pointers = [
            builder.bitcast(
                value if isinstance(value.type, ir.PointerType) else cgutils.alloca_once_value(builder, value),
                cgutils.voidptr_t,
            )
            for value in passed
        ]
        routine = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(cgutils.get_or_insert_function(builder.module, routine, _SYMBOL), pointers)
        return context.get_dummy_value()

    return types.void(types.float64, left, right, types.float64, out), generate


@intrinsic
def _copy(typing_context: Any, source: Any, out: Any) -> Any:
    """out[:] = source inside a kernel, for float64 matrices of one shape with unit stride along their rows."""
    if not all(isinstance(m, types.Array) and m.ndim == 2 and m.dtype == types.float64 for m in (source, out)):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = [context.make_array(kind)(context, builder, arguments[i]) for i, kind in enumerate((source, out))]
        rows, columns = cgutils.unpack_tuple(builder, arrays[1].shape)
        width = builder.mul(columns, columns.type(8))
        packed = [builder.icmp_signed("==", builder.extract_value(array.strides, 0), width) for array in arrays]
        at_once = builder.and_(*packed)
        rows, columns = (
            builder.select(at_once, rows.type(1), rows),
            builder.select(at_once, builder.mul(rows, columns), columns),
        )
        with cgutils.for_range(builder, rows) as loop:
            origin, target = (
                builder.gep(
                    builder.bitcast(array.data, cgutils.voidptr_t),
                    [builder.mul(loop.index, builder.extract_value(array.strides, 0))],
                )
                for array in arrays
            )
            cgutils.raw_memcpy(builder, target, origin, columns, 8)
        return context.get_dummy_value()

    return types.void(source, out), generate


@intrinsic
def _as_matrix(typing_context: Any, vector: Any, rows: Any, columns: Any) -> Any:
    """The start of a contiguous float64 vector seen as a matrix, inside a lean kernel, where `reshape` is slow."""
    if not (isinstance(vector, types.Array) and vector.ndim == 1 and vector.dtype == types.float64):
        return None
    kind = types.Array(types.float64, 2, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        matrix, size = context.make_array(kind)(context, builder), context.get_constant(types.intp, 8)
        data = context.make_array(vector)(context, builder, arguments[0]).data
        strides = [builder.mul(arguments[2], size), size]
        context.populate_array(matrix, data=data, shape=arguments[1:], strides=strides, itemsize=size, meminfo=None)
        return matrix._getvalue()

    return kind(vector, types.intp, types.intp), generate


as_matrix: Any = _as_matrix
gemm: Any = _gemm
copy: Any = _copy
