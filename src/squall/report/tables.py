"""A table's cells as text, for the page and for LaTeX."""

import math
import numbers
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from squall.report.parts import Table

MINUS, DASH = "\N{MINUS SIGN}", "\N{EN DASH}"
INDENT = "\N{EM SPACE}"  # before the name of a row that adds detail to the one above

_WIDE, _LONG = 10, 14  # columns and rows


@dataclass(frozen=True)
class Cells:
    """Rows of text. The first `stubs` columns are the index, and `numeric` says which columns align right."""

    header: list[str]
    rows: list[list[str]]
    stubs: int
    numeric: list[bool]

    def blocks(self) -> list["Cells"]:
        """A wide table cut by columns so that it fits on paper, or a long thin one by rows to stand side by side."""
        count = len(self.header) - self.stubs
        if count == 1 and self.stubs == 1 and len(self.rows) > _LONG:
            size = math.ceil(len(self.rows) / 3)
            return [replace(self, rows=self.rows[start : start + size]) for start in range(0, len(self.rows), size)]
        size = math.ceil(count / math.ceil(count / _WIDE)) if count else 1
        blocks = []
        for start in range(self.stubs, max(len(self.header), self.stubs + 1), size):
            kept = [*range(self.stubs), *range(start, min(start + size, len(self.header)))]
            rows = [[row[position] for position in kept] for row in self.rows]
            blocks.append(Cells([self.header[p] for p in kept], rows, self.stubs, [self.numeric[p] for p in kept]))
        return blocks


def number(value: float, digits: int = 3, decimals: int | None = None) -> str:
    """A number to `digits` significant digits, with all its whole digits, or else to `decimals` places."""
    if math.isnan(value):
        return DASH
    if math.isinf(value):
        text = "inf" if value > 0 else "-inf"
    elif abs(value) >= 1e9 or (decimals is None and 0 < abs(value) < 1e-4):
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        text = f"{mantissa}e{int(exponent)}"
    elif decimals is None and value == 0:
        text = "0"
    else:
        places = decimals if decimals is not None else digits - 1 - int(f"{value:.{digits - 1}e}".split("e")[1])
        text = f"{round(value, max(places, 0)) + 0.0:.{max(places, 0)}f}"
    return text.replace("-", MINUS)


def decimals_for(spread: float) -> int | None:
    """The decimal places that show two digits of an uncertainty, however large the number that it belongs to."""
    return max(0, 1 - math.floor(math.log10(spread))) if 1e-9 < spread < math.inf else None


def has_index(frame: pd.DataFrame) -> bool:
    """Whether the index says anything: the unnamed 0, 1, 2 of a frame built from rows does not."""
    return not (isinstance(frame.index, pd.RangeIndex) and frame.index.name is None and frame.index.start == 0)


def cells(table: Table) -> Cells:
    """The table as it is shown."""
    frame = table.frame
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)] if has_index(frame) else []
    columns = [frame.iloc[:, position].tolist() for position in range(frame.shape[1])]
    texts = [[_heading(label) for label in level] for level in levels]
    if len(texts) > 1:  # a group's name stands only in its first row
        texts[0] = [text * (row == 0 or text != texts[0][row - 1]) for row, text in enumerate(texts[0])]
    texts += [[_cell(value, table) for value in column] for column in columns]
    return Cells(
        [_heading(level.name) for level in levels] + [_heading(label) for label in frame.columns],
        [list(row) for row in zip(*texts, strict=True)],
        len(levels),
        [False] * len(levels) + [table.data is not None or any(map(_is_number, column)) for column in columns],
    )


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and not math.isnan(value)


def _heading(label: object) -> str:
    if isinstance(label, tuple):
        return ", ".join(filter(None, map(_heading, label)))
    return "" if label is None else f"{label:g}" if isinstance(label, float) else str(label)


def _cell(value: object, table: Table) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, numbers.Integral):
        return str(value).replace("-", MINUS)
    if isinstance(value, numbers.Real):
        return number(float(value), table.digits, table.decimals)
    return DASH if value is None or value is pd.NA or value is pd.NaT else str(value)
