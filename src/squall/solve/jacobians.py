"""Derivatives of compiled expressions, applied in reverse: from slopes by the outputs to slopes by the inputs."""

import numpy as np

from squall.linalg.differences import differences
from squall.linalg.jit import Floats, Integers, small_entry
from squall.solve.compiled import Compiled


class SparseJacobian:
    """The derivatives of a function's outputs by its inputs, as far as they are not zero.

    `count` leaves out all but the first outputs.
    """

    def __init__(self, function: Compiled, count: int | None = None) -> None:
        inputs, outputs = function.expressions
        position = {symbol: column for column, symbol in enumerate(inputs)}
        entries = [
            (row, column, output.diff(inputs[column]))
            for row, output in enumerate(outputs[:count])
            for column in sorted(position[symbol] for symbol in output.free_symbols if symbol in position)
        ]
        self._size, self._function = len(inputs), function
        self._rows, self._columns = (np.array([entry[side] for entry in entries], dtype=np.int64) for side in (0, 1))
        self._evaluate = Compiled(inputs, [slope for _, _, slope in entries]) if entries else None

    def pull_back(self, point: Floats, slopes: Floats) -> Floats:
        """slopes' (d outputs / d inputs) at `point`."""
        total = np.zeros(self._size)
        # A formula can fail where the derivative exists, as x^p log x does at x = 0.
        if self._evaluate is not None and not _gather(self._rows, self._columns, self._evaluate(point), slopes, total):
            used, failed = np.flatnonzero(slopes), np.flatnonzero(~np.isfinite(total))
            total[failed] = differences(lambda moved: self._function(moved)[used] @ slopes[used], point, failed)
        return total


@small_entry
def _gather(rows: Integers, columns: Integers, entries: Floats, slopes: Floats, total: Floats) -> bool:
    """Add each entry times its row's slope to its column's `total`, and say whether all that was added is finite."""
    finite = True
    for entry in range(len(entries)):
        if slopes[rows[entry]] != 0:
            term = slopes[rows[entry]] * entries[entry]
            total[columns[entry]] += term
            finite &= abs(term) < np.inf
    return finite
