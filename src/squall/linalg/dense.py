"""Triangular factors of small covariance matrices."""

import math

from squall.linalg.blas import copy
from squall.linalg.jit import Floats, small_kernel
from squall.linalg.lanes import SHORT, load_short, padded, store, where_above

# A variance left after conditioning counts as zero below this share of what it was.
_SINGULAR = 1e-12


def space_for_root(size: int) -> Floats:
    """The `root` of `semidefinite_root`, for matrices up to this size."""
    return padded(size + 1, size)


@small_kernel
def semidefinite_root(matrix: Floats, size: int, root: Floats) -> None:
    """Put into the leading block of `root` the upper triangular R for which R'R is that of a semidefinite `matrix`.

    It is `roots.ordered_root` for kernels, which need one in every period and cannot allocate.
    """
    copy(matrix[:size, :size], root[:size, :size])
    # Rounding error divided by a pivot that is itself rounding error could be of any size, so the last row holds
    # limits on the squares of each column's entries. A limit of zero keeps out those below the diagonal.
    for column in range(root.shape[1]):
        root[-1, column] = 1.001 * matrix[column, column] if column < size else 0.0
    for row in range(size):
        pivot = root[row, row]
        for earlier in range(row):
            pivot -= root[earlier, row] * root[earlier, row]
        factor = math.sqrt(pivot) * (1.0 / pivot) if pivot > _SINGULAR * abs(matrix[row, row]) else 0.0
        for first in range(0, size, SHORT):
            entries = load_short(root, (row, first))
            for earlier in range(row):
                entries -= root[earlier, row] * load_short(root, (earlier, first))
            entries *= factor
            limits = load_short(root, (len(root) - 1, first))
            store(root, (row, first), where_above(limits, entries * entries, entries, 0.0))
        root[-1, row] = 0.0
