import ctypes
import itertools

import numpy as np

from squall.linalg.product import PRODUCT


def view(rng, rows, columns, transposed):
    """A block in the middle of a larger matrix, and that matrix."""
    whole = rng.normal(size=(columns + 2, rows + 3)).T if transposed else rng.normal(size=(rows + 3, columns + 2))
    return whole[1 : 1 + rows, 1 : 1 + columns], whole


def described(matrix):
    return matrix.ctypes.data_as(ctypes.POINTER(ctypes.c_double)), *(step // 8 for step in matrix.strides)


def test_every_small_shape_and_layout_matches_numpy_and_writes_nothing_else():
    product, rng = PRODUCT.ctypes, np.random.default_rng(0)
    shapes = [*itertools.product(range(10), range(60), (0, 1, 5)), (7, 150, 120), (5, 200, 170), (70, 50, 50)]
    for (rows, columns, inner), beta in itertools.product(shapes, (0.0, -0.5)):
        left, right = view(rng, rows, inner, rng.random() < 0.5)[0], view(rng, inner, columns, rng.random() < 0.5)[0]
        out, whole = view(rng, rows, columns, False)
        expected = whole.copy()
        expected[1 : 1 + rows, 1 : 1 + columns] = 1.5 * left @ right + beta * out
        if beta == 0:
            out[:] = np.nan
        product(rows, columns, inner, 0, 1.5, beta, *described(left), *described(right), *described(out)[:2] * 2)
        assert np.abs(whole - expected).max() < 1e-12, (rows, columns, inner)


def test_an_upper_product_adds_another_matrix_and_is_right_from_the_diagonal_up():
    product, rng = PRODUCT.ctypes, np.random.default_rng(0)
    for rows, columns, inner in [*((size, size, 3) for size in range(85)), (1, 30, 4), (190, 190, 180)]:
        left, right, addend = (
            view(rng, *shape, False)[0] for shape in ((rows, inner), (inner, columns), (rows, columns))
        )
        out = np.full((rows, columns), np.nan)
        passed = *described(left), *described(right), *described(addend)[:2], *described(out)[:2]
        product(rows, columns, inner, 1, -1.0, 1.0, *passed)
        assert (np.abs(np.triu(out - addend + left @ right)) < 1e-12).all(), rows
