"""Triangular factors of small covariance matrices."""

import math

from squall.linalg.jit import Floats, small_kernel

# A variance left after conditioning counts as zero below this share of what it was.
_SINGULAR = 1e-12


@small_kernel
def semidefinite_root(matrix: Floats, size: int, root: Floats) -> None:
    """Fill `root` with the upper triangular R for which R'R is the leading block of a semidefinite `matrix`.

    It is `roots.ordered_root` for kernels, which need one in every period and cannot allocate.
    """
    for row in range(size):
        for column in range(size):
            root[row, column] = matrix[row, column]
        for earlier in range(row):
            weight = root[earlier, row]
            for column in range(size):
                root[row, column] -= weight * root[earlier, column]
        pivot = root[row, row]
        factor = 1.0 / math.sqrt(pivot) if pivot > _SINGULAR * abs(matrix[row, row]) else 0.0
        for column in range(size):
            entry = root[row, column] * factor
            # Rounding error divided by a pivot that is itself rounding error could otherwise be of any size.
            fits = column >= row and entry * entry <= 1.001 * matrix[column, column]
            root[row, column] = entry if fits else 0.0
