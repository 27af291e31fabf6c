"""The generalised Sylvester equation of order 2, for symmetric matrices H_j:

    H_j = forms_j + sum_f news[j, f] K' H_f K.

Doubling sums the series that this gives, with twice the terms at each step. If K is block upper triangular, a block of
H depends only on those above it and to its left, as in Bartels and Stewart's method. Doubling is then needed only
within a block, where its products are small, and only on one side of the diagonal.
"""

from itertools import pairwise

import numpy as np
from scipy.linalg import schur

from squall.errors import SolutionError
from squall.linalg.blas import as_matrix, gemm
from squall.linalg.jit import Floats, inner_kernel, small_entry

_MOST_DOUBLINGS = 40
_SMALLEST_BLOCK, _MOST_BLOCKS = 16, 10


def triangular_form(basis: Floats, image: Floats) -> tuple[Floats, Floats]:
    """An orthonormal basis of the same space, and the K of image = K basis in it: in Schur form, if it is large."""
    motion = image @ basis.T
    if len(motion) < 2 * _SMALLEST_BLOCK:
        return basis, motion
    triangle, rotation = schur(motion, check_finite=False)
    return rotation.T @ basis, np.ascontiguousarray(triangle)


def sylvester(forms: Floats, news: Floats, motion: Floats) -> Floats:
    """Overwrite `forms`, (directions ** 2, forward), with the H_j, and return the K' H_f K. K is any `motion`."""
    if not forms.size:
        return np.empty(forms.shape)
    ahead, rank = len(news), len(motion)
    solved, news_powers, known = forms.reshape(rank, rank, ahead), np.empty((_MOST_DOUBLINGS + 1, ahead, ahead)), 0
    news_powers[0] = news.T

    def double(block: Floats, left: Floats, right: Floats) -> Floats:
        nonlocal known
        half, later = np.empty(block.shape), np.empty(block.shape)
        known = _double(block, np.array([left] * 3), np.array([right] * 3), news_powers, known, half, later)
        if known < 0:
            raise SolutionError("the second-order terms do not converge", "Move a root away from the unit circle.")
        return later

    blocks = _diagonal_blocks(motion)
    if len(blocks) == 1:
        return double(solved, motion, motion).reshape(forms.shape)
    carried = np.empty(solved.shape)
    for index, rows in enumerate(blocks):
        # These rows of K' H, from the part of H that is solved so far.
        of_earlier, half = motion[: rows.start, rows].T, np.empty((rows.stop - rows.start, rows.stop, ahead))
        half[:, : rows.start] = _times(of_earlier, solved[: rows.start, : rows.start])
        for columns in blocks[: index + 1]:
            if columns == rows:
                half[:, rows] = _times(of_earlier, solved[: rows.start, rows])
            later = motion[: columns.stop, columns].T @ half[:, : columns.stop]
            block = np.add(solved[rows, columns], np.tensordot(later, news_powers[0], 1), order="C")
            later += double(block, motion[rows, rows], motion[columns, columns])
            half[:, columns] += _times(motion[rows, rows].T, block)
            solved[rows, columns], carried[rows, columns] = block, later
            solved[columns, rows], carried[columns, rows] = block.swapaxes(0, 1), later.swapaxes(0, 1)
    return carried.reshape(forms.shape)


def _times(matrix: Floats, block: Floats) -> Floats:
    """The product along the first axis of a block of H. Unlike `tensordot`, it does not copy the block."""
    rows, columns, ahead = block.shape
    return (matrix @ block.reshape(rows, columns * ahead)).reshape(len(matrix), columns, ahead)


def _diagonal_blocks(motion: Floats) -> list[slice]:
    """A partition in which `motion` is block upper triangular."""
    size = max(_SMALLEST_BLOCK, len(motion) // _MOST_BLOCKS)
    cuts = [0]
    for cut in range(size, len(motion) - size // 2):
        if cut >= cuts[-1] + size and motion[cut, cut - 1] == 0 and not motion[cut:, :cut].any():
            cuts.append(cut)
    return [slice(*ends) for ends in pairwise([*cuts, len(motion)])]


@small_entry
def _double(
    block: Floats, left: Floats, right: Floats, news_powers: Floats, known: int, half: Floats, later: Floats
) -> int:
    """Overwrite `block` with the X of X_j = block_j + sum_f news[j, f] L' X_f R, and `later` with the L' X_f R.

    `left` and `right` hold L and R three times: two for their powers, and one that stays. `news_powers` has those of
    news' up to the step `known`. Returns how far it is filled afterwards, or -1 if the series does not converge.
    """
    (rows, columns, ahead), entries = block.shape, block[0, 0]
    for step in range(_MOST_DOUBLINGS):
        now, news = step % 2, news_powers[step]
        finished = _squares(left[now]) * _squares(right[now]) * _squares(news) < 1e-30
        first, second = left[2 if finished else now], right[2 if finished else now]
        gemm(1.0, first.T, as_matrix(entries, rows, columns * ahead), 0.0, as_matrix(half[0, 0], rows, columns * ahead))
        for row in range(rows):
            gemm(1.0, second.T, half[row], 0.0, later[row])
        if finished:
            return known
        gemm(1.0, as_matrix(later[0, 0], rows * columns, ahead), news, 1.0, as_matrix(entries, rows * columns, ahead))
        gemm(1.0, first, first, 0.0, left[1 - now])
        gemm(1.0, second, second, 0.0, right[1 - now])
        if step == known:
            known += 1
            gemm(1.0, news, news, 0.0, news_powers[known])
    return -1


@inner_kernel
def _squares(matrix: Floats) -> float:
    total = 0.0
    for entry in matrix.flat:
        total += entry * entry
    return total
