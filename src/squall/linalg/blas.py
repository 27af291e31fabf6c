"""Matrix products and copies that kernels make on views, with no allocation and next to no compile time.

The product is linked by name, not by address, so the kernels that use it can be cached on disk. It is quicker for
`left @ right` and `left.T @ right` than for `left @ right.T`.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from squall.linalg.product import PRODUCT

_SYMBOL = "squall_product"
binding.add_symbol(_SYMBOL, PRODUCT.address)


def _layout(context: Any, builder: Any, kind: Any, value: Any) -> tuple[list[Any], list[Any]]:
    """The shape of a matrix view; and its data pointer with its two steps, in entries."""
    array = context.make_array(kind)(context, builder, value)
    steps = [builder.ashr(step, step.type(3)) for step in cgutils.unpack_tuple(builder, array.strides)]
    return cgutils.unpack_tuple(builder, array.shape), [array.data, *steps]


def _are_matrices(*kinds: Any) -> bool:
    return all(isinstance(kind, types.Array) and kind.ndim == 2 and kind.dtype == types.float64 for kind in kinds)


def _multiply(context: Any, builder: Any, upper: int, factors: list[Any], matrices: list[tuple[Any, Any]]) -> Any:
    """Call the product. `matrices` has the type and the value of left, right, the addend and out."""
    ((_, inner), left), (_, right), (_, addend), (shape, out) = (_layout(context, builder, *each) for each in matrices)
    passed = [*shape, inner, inner.type(upper), *factors, *left, *right, *addend[:2], *out[:2]]
    routine = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
    builder.call(cgutils.get_or_insert_function(builder.module, routine, _SYMBOL), passed)
    return context.get_dummy_value()


@intrinsic
def _gemm(typing_context: Any, alpha: Any, left: Any, right: Any, beta: Any, out: Any) -> Any:
    """out = alpha * left @ right + beta * out, inside a kernel.

    `left` and `right` are float64 matrices with one axis of unit stride, so blocks and `.T` of blocks both do.
    `out` has unit stride along its rows and overlaps neither. Shapes are not checked.
    """
    if not _are_matrices(left, right, out):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        matrices = [(signature.args[place], arguments[place]) for place in (1, 2, 4, 4)]
        return _multiply(context, builder, 0, [arguments[0], arguments[3]], matrices)

    return types.void(types.float64, left, right, types.float64, out), generate


@intrinsic
def _upper_gemm(typing_context: Any, alpha: Any, left: Any, right: Any, addend: Any, out: Any) -> Any:
    """out = alpha * left @ right + addend, on and above the diagonal. Entries below it may or may not be written.

    `addend` is read from its corner and has unit stride along its rows. The rest is as for `gemm`.
    """
    if not _are_matrices(left, right, addend, out):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        matrices = list(zip(signature.args[1:], arguments[1:], strict=True))
        return _multiply(context, builder, 1, [arguments[0], arguments[0].type(1)], matrices)

    return types.void(types.float64, left, right, addend, out), generate


@intrinsic
def _copy(typing_context: Any, source: Any, out: Any) -> Any:
    """out[:] = source inside a kernel, for float64 matrices of one shape with unit stride along their rows."""
    if not _are_matrices(source, out):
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
upper_gemm: Any = _upper_gemm
copy: Any = _copy
