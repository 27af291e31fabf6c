"""LAPACK for matrices so small that the checks in NumPy's and SciPy's wrappers take longer than the work."""

import numpy as np
from scipy.linalg import blas, lapack

from squall.linalg.jit import Floats


def orthonormal_basis(matrix: Floats, columns: int) -> Floats:
    """The first `columns` of the Q in matrix = Q R. The matrix has at least one column, and no more than its rows."""
    reflectors, factors, *_ = lapack.dgeqrf(matrix)
    padded = np.zeros((len(matrix), columns), order="F")
    padded[:, : len(factors)] = reflectors
    return np.asarray(lapack.dorgqr(padded, factors, overwrite_a=True)[0])


def over_triangle(rows: Floats, matrix: Floats) -> Floats:
    """rows R^-1, for the square R of matrix = Q R."""
    triangle = lapack.dgeqrf(matrix)[0][: matrix.shape[1]]
    return np.asarray(blas.dtrsm(1.0, triangle, rows.T, trans_a=True).T)


def sylvester(left: Floats, right: Floats, total: Floats) -> Floats:
    """The X of left X + X right = total, by Bartels and Stewart's method."""
    (first, *_, rows, _, _), (second, *_, columns, _, _) = (lapack.dgees(lambda *_: 0, side) for side in (left, right))
    solved, scale, _ = lapack.dtrsyl(first, second, rows.T @ total @ columns)
    return np.asarray(rows @ solved @ columns.T / scale)
