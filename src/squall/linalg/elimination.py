"""Gaussian elimination for small or sparse systems, where calling LAPACK costs more than the arithmetic."""

import numpy as np

from squall.linalg.jit import Floats, lean_kernel


@lean_kernel
def eliminate(matrix: Floats) -> float:
    """Overwrite B in the C-contiguous `matrix` = [A, B] with A^-1 B, by partial pivoting.

    A is destroyed, and its diagonal then holds the pivots, whose product is its determinant but for the sign.
    Returns the modulus of the smallest pivot, or zero, with B undefined, if one is zero or not finite. Zeros in A
    cost nothing, and when A is block upper triangular, a zero that its structure implies in A^-1 B is exact.
    """
    size, width = matrix.shape
    smallest = np.inf
    for step in range(size):
        best, largest = step, abs(matrix[step, step])
        for row in range(step + 1, size):
            if abs(matrix[row, step]) > largest:
                best, largest = row, abs(matrix[row, step])
        if not 0.0 < largest < np.inf:
            return 0.0
        smallest = min(smallest, largest)
        pivot, other = matrix[step, step:], matrix[best, step:]
        divisor = other[0]
        for column in range(width - step):
            value = other[column]
            other[column] = pivot[column]
            pivot[column] = value / divisor
        for row in range(step + 1, size):
            factor = matrix[row, step]
            if factor != 0.0:
                target = matrix[row, step:]
                for column in range(width - step):
                    target[column] -= factor * pivot[column]
        pivot[0] = divisor
    for step in range(size - 1, 0, -1):
        pivot = matrix[step, size:]
        for row in range(step):
            factor = matrix[row, step]
            if factor != 0.0:
                target = matrix[row, size:]
                for column in range(width - size):
                    target[column] -= factor * pivot[column]
    return smallest
