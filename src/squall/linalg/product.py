"""One routine for out = alpha * left @ right + beta * addend, which is quick on small matrices.

BLAS mostly copies both factors into buffers before it multiplies, and below size 50 that takes longer than
the arithmetic. This routine reads them in place. It cuts `out` into strips of up to four vectors, and those into
tiles of up to four rows, whose sums stay in registers. At a ragged edge vectors overlap and rows repeat, which is
harmless because a tile is read whole before it is written. Of a symmetric result, the tiles below the
diagonal can be left out. Large products go to BLAS.
"""

from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from squall.linalg.jit import callback

# The widths of vector to use, the widest first.
_LANES = (8, 4) if binding.get_host_cpu_features().get("avx512f", False) else (4,)
_LARGEST_RIGHT = 32_768  # entries, which fit the second-level cache
_LARGEST_TRANSPOSED = 2048  # entries, which are copied to the stack

_DOUBLE, _BYTE, _INT, _INDEX = ir.DoubleType(), ir.IntType(8), ir.IntType(32), ir.IntType(64)
_DGEMM = "squall_dgemm"
binding.add_symbol(_DGEMM, get_cython_function_address("scipy.linalg.cython_blas", "dgemm"))


class _Matrix(NamedTuple):
    """Steps are in entries, and one of the two is 1."""

    data: Any
    row_step: Any
    column_step: Any

    def at(self, builder: Any, row: Any, column: Any) -> Any:
        offset = builder.add(builder.mul(row, self.row_step), builder.mul(column, self.column_step))
        return builder.gep(self.data, [offset])


class _Product(NamedTuple):
    """The values that describe a product in the code being built. `out` is (rows, columns)."""

    rows: Any
    columns: Any
    inner: Any
    upper: Any  # 1 if entries below the diagonal are not needed
    alpha: Any
    beta: Any
    left: _Matrix
    right: _Matrix
    addend: _Matrix  # `out` itself, or apart from it
    out: _Matrix


def _least(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.icmp_signed("<", first, second), first, second)


def _most(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.icmp_signed(">", first, second), first, second)


def _tile(builder: Any, product: _Product, rows: list[Any], columns: list[Any], lanes: int) -> None:
    """The entries of `out` in these rows, and in the vectors that start at these columns."""
    vector = ir.VectorType(_DOUBLE, lanes)
    zero, fused_type = ir.Constant(vector, None), ir.FunctionType(vector, [vector] * 3)
    fused = cgutils.get_or_insert_function(builder.module, fused_type, f"llvm.fmuladd.v{lanes}f64")

    def spread(number: Any) -> Any:
        first = builder.insert_element(zero, number, _INT(0))
        return builder.shuffle_vector(first, zero, ir.Constant(ir.VectorType(_INT, lanes), None))

    def place(matrix: _Matrix, row: Any, column: Any) -> Any:
        return builder.bitcast(matrix.at(builder, row, column), vector.as_pointer())

    sums = [[cgutils.alloca_once_value(builder, zero) for _ in columns] for _ in rows]
    with cgutils.for_range(builder, product.inner) as loop:
        rights = [builder.load(place(product.right, loop.index, column), align=8) for column in columns]
        for row, totals in zip(rows, sums, strict=True):
            left = spread(builder.load(product.left.at(builder, row, loop.index)))
            for right, total in zip(rights, totals, strict=True):
                builder.store(builder.call(fused, [left, right, builder.load(total)]), total)
    alpha, beta = spread(product.alpha), spread(product.beta)
    entries = [(row, column) for row in rows for column in columns]
    totals = [total for each in sums for total in each]
    for total in totals:
        builder.store(builder.fmul(alpha, builder.load(total)), total)
    with builder.if_then(builder.fcmp_unordered("!=", product.beta, _DOUBLE(0))):  # else the addend may hold NaN
        for entry, total in zip(entries, totals, strict=True):
            added = builder.load(place(product.addend, *entry), align=8)
            builder.store(builder.call(fused, [beta, added, builder.load(total)]), total)
    for entry, total in zip(entries, totals, strict=True):
        builder.store(builder.load(total), place(product.out, *entry), align=8)


def _strip(builder: Any, product: _Product, first: Any, end: Any, vectors: int, lanes: int) -> None:
    """All needed rows of the columns from `first` to `end`.

    Each shape of strip is a function of its own. In one body, the setting up of all shapes would precede any product.
    """
    given = [first, end, *product[:-4], *(value for matrix in product[-4:] for value in matrix)]
    kind = ir.FunctionType(ir.VoidType(), [value.type for value in given])
    function = cgutils.get_or_insert_function(builder.module, kind, f"squall_strip_{vectors}_of_{lanes}")
    builder.call(function, given)
    if not function.is_declaration:
        return
    function.linkage, builder = "internal", ir.IRBuilder(function.append_basic_block())
    function.attributes.add("noinline")
    function.attributes.add("optsize")  # unrolled, short loops take longer to set up than to run
    first, end, *given = function.args
    matrices = [_Matrix(*given[start:][:3]) for start in range(-12, 0, 3)]
    product = _Product._make([*given[:-12], *matrices])

    columns = [builder.add(first, _INDEX(lanes * index)) for index in range(vectors - 1)]
    columns.append(builder.sub(end, _INDEX(lanes)))
    needed = _least(
        builder, product.rows, builder.select(cgutils.as_bool_bit(builder, product.upper), end, product.rows)
    )
    last = builder.sub(needed, _INDEX(1))
    with cgutils.for_range_slice(builder, _INDEX(0), builder.sub(needed, _INDEX(2)), _INDEX(4)) as (row, _):
        rows = [builder.add(row, _INDEX(index)) for index in range(4)]
        _tile(builder, product, [*rows[:3], _least(builder, rows[3], last)], columns, lanes)
    for height in (1, 2):
        with builder.if_then(builder.icmp_signed("==", builder.and_(needed, _INDEX(3)), _INDEX(height))):
            _tile(builder, product, [builder.sub(last, _INDEX(index)) for index in range(height)], columns, lanes)
    builder.ret_void()


def _in_place(builder: Any, product: _Product) -> None:
    """The whole product, for a `right` whose columns are adjacent, in the widest vectors that its rows fill."""
    widest, columns = _LANES[0], product.columns

    def strip_if(condition: Any, first: Any, end: Any, vectors: int, lanes: int = widest) -> None:
        with builder.if_then(condition):
            _strip(builder, product, first, end, vectors, lanes)

    def has(value: Any, count: int) -> Any:
        return builder.icmp_signed("==", value, _INDEX(count))

    with builder.if_else(builder.icmp_signed("<=", columns, _INDEX(widest))) as (narrow, wide):
        with narrow:
            for count in range(1, widest + 1):
                lanes = max(width for width in (*_LANES, 1) if width <= count)
                strip_if(has(columns, count), _INDEX(0), columns, -(-count // lanes), lanes)
        with wide:
            # Strips of three leave no, two or four vectors, so the last strip has a whole one for its edge to overlap.
            vectors = builder.udiv(builder.add(columns, _INDEX(widest - 1)), _INDEX(widest))
            spare = builder.urem(vectors, _INDEX(3))
            spare = builder.select(has(spare, 1), _INDEX(4), spare)
            rest = builder.mul(builder.sub(vectors, spare), _INDEX(widest))
            with cgutils.for_range_slice(builder, _INDEX(0), rest, _INDEX(3 * widest)) as (first, _):
                _strip(
                    builder, product, first, _least(builder, builder.add(first, _INDEX(3 * widest)), columns), 3, widest
                )
            strip_if(has(spare, 2), rest, columns, 2)
            # Four at once need 32 registers, and would not leave out what lies below a diagonal.
            middle, halves = builder.add(rest, _INDEX(2 * widest)), has(spare, 4)
            if widest == 8:
                crosses = builder.icmp_signed(">", builder.mul(product.upper, product.rows), middle)
                strip_if(builder.and_(halves, builder.not_(crosses)), rest, columns, 4)
                halves = builder.and_(halves, crosses)
            strip_if(halves, rest, middle, 2)
            strip_if(halves, middle, columns, 2)


def _by_blas(builder: Any, product: _Product) -> None:
    """BLAS reads by columns, so it sees every matrix transposed and is asked for out' = right' left'."""

    def described(matrix: _Matrix, rows: Any, columns: Any) -> tuple[Any, Any]:
        by_rows = _is_by_rows(builder, matrix, columns)
        leading = builder.select(
            by_rows, _most(builder, matrix.row_step, columns), _most(builder, matrix.column_step, rows)
        )
        flag = builder.select(by_rows, _BYTE(ord("N")), _BYTE(ord("T")))
        return flag, builder.trunc(_most(builder, leading, _INDEX(1)), _INT)

    rows, columns, inner, _, alpha, beta, left, right, addend, out = product
    with (
        builder.if_then(builder.icmp_unsigned("!=", addend.data, out.data)),
        cgutils.for_range(builder, rows) as loop,
    ):
        target, source = (matrix.at(builder, loop.index, _INDEX(0)) for matrix in (out, addend))
        cgutils.raw_memcpy(builder, target, source, columns, 8)
    left_flag, left_leading = described(left, rows, inner)
    right_flag, right_leading = described(right, inner, columns)
    passed = [right_flag, left_flag, *(builder.trunc(size, _INT) for size in (columns, rows, inner)), alpha]
    passed += [right.data, right_leading, left.data, left_leading, beta, out.data, described(out, rows, columns)[1]]
    pointers = [
        builder.bitcast(
            value if isinstance(value.type, ir.PointerType) else cgutils.alloca_once_value(builder, value),
            cgutils.voidptr_t,
        )
        for value in passed
    ]
    routine = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
    builder.call(cgutils.get_or_insert_function(builder.module, routine, _DGEMM), pointers)


def _is_by_rows(builder: Any, matrix: _Matrix, columns: Any) -> Any:
    # NumPy gives an empty array, and so every view of one, steps of zero.
    return builder.icmp_signed("<=", _least(builder, matrix.column_step, columns), _INDEX(1))


def _choose(builder: Any, product: _Product) -> None:
    right, by_rows = product.right, _is_by_rows(builder, product.right, product.columns)
    limit = builder.select(by_rows, _INDEX(_LARGEST_RIGHT), _INDEX(_LARGEST_TRANSPOSED))
    fits = builder.icmp_signed("<=", builder.mul(product.inner, product.columns), limit)
    with builder.if_else(fits) as (small, large):
        with large:
            _by_blas(builder, product)
        with small:
            with builder.goto_entry_block():
                copied = _Matrix(builder.alloca(_DOUBLE, _LARGEST_TRANSPOSED), product.columns, _INDEX(1))
            with (
                builder.if_then(builder.not_(by_rows)),
                cgutils.loop_nest(builder, [product.columns, product.inner], _INDEX) as (column, row),
            ):
                builder.store(builder.load(right.at(builder, row, column)), copied.at(builder, row, column))
            data, row_step = (builder.select(by_rows, *pair) for pair in zip(right[:2], copied[:2], strict=True))
            _in_place(builder, product._replace(right=_Matrix(data, row_step, _INDEX(1))))


def _typed(typing_context: Any, sizes: Any, factors: Any, left: Any, right: Any, addend: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shape, numbers, *matrices = (cgutils.unpack_tuple(builder, each) for each in arguments)
        builder.function.attributes.add("optsize")
        _choose(builder, _Product._make([*shape, *numbers, *map(_Matrix._make, matrices)]))
        return context.get_dummy_value()

    return types.void(sizes, factors, left, right, addend, out), generate


_multiply: Any = intrinsic(_typed)


def _product(
    rows: int,
    columns: int,
    inner: int,
    upper: int,
    alpha: float,
    beta: float,
    left: Any,
    left_down: int,
    left_across: int,
    right: Any,
    right_down: int,
    right_across: int,
    addend: Any,
    addend_down: int,
    out: Any,
    out_down: int,
) -> None:
    """Each matrix is a pointer, and its steps to the next row and column.

    This is a C function, like `dgemm`, so it takes single numbers. Only `blas` calls it.
    """
    first, second = (left, left_down, left_across), (right, right_down, right_across)
    _multiply((rows, columns, inner, upper), (alpha, beta), first, second, (addend, addend_down, 1), (out, out_down, 1))


_SIZE, _DATA = types.int64, types.CPointer(types.float64)
_SIGNATURE = types.void(*[_SIZE] * 4, *[types.float64] * 2, *[_DATA, _SIZE, _SIZE] * 2, *[_DATA, _SIZE] * 2)
PRODUCT = callback(_product, _SIGNATURE)
