"""Numbers as people write them, and the usual marks for a missing one."""

import enum
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from squall.data.dates import shown
from squall.data.spellings import meanings
from squall.data.table import Cell, RawTable
from squall.errors import DataError, notice
from squall.linalg.jit import Floats

_MARKS = "na n/a n.a. n.a nan -nan nat null none nil missing nd n.d. n/d (na) (d) <na> … - -- --- : ?"
_NOT_AVAILABLE = ("#n/a", "#n/a n/a", "#na", "#nv", "#n/d", "#n/b")  # as spreadsheets write it
_FORMULA_ERRORS = frozenset(["#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"])
_MISSING = (
    frozenset([*_MARKS.split(), *_NOT_AVAILABLE, "\N{EN DASH}", "\N{EM DASH}", "\N{MINUS SIGN}"]) | _FORMULA_ERRORS
)
_CODES = (-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0, 9999.0, 99999.0)

_PLAIN_FORMS = str.maketrans(
    {0xFF01 + offset: 0x21 + offset for offset in range(94)}  # full-width forms
    | dict.fromkeys([0x2212, 0x2010, 0x2011, 0x2013], ord("-"))
    | dict.fromkeys([0xA0, 0x2009, 0x202F, 0x2019, ord("'")], ord(" "))  # all part digits into groups of three
)
_SIGNED = re.compile(r"\(([\d., ]+)\)|([\d., ]+)-")
_FORMS = {
    decimal: re.compile(
        rf"[+-]? ?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:[{group}]\d\d)*(?:[{group}]\d{{3}})+|(?: \d{{3}})+))"
        rf"(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eEdD][+-]?\d+)?"
    )
    for decimal, group in (".,", ",.")
}
# Provisional, revised, estimated, a break and so on. A letter that touches a small whole number may be a unit.
_FLAGGED = re.compile(
    r"(?P<value>.*[\d:])(?P<flag> ?\*+| ?[(\[][bcdefnprsuz]{1,3}[)\]]| [bcdefprsuz]{1,3}| n|(?<=[\d.,]{3})[pre])",
    re.IGNORECASE,
)
_NOT_PLAIN = re.compile(r"[^0-9eE+\-.]")
_SIMPLE = re.compile(r"-?[0-9]{1,30}(?:\.[0-9]{0,30})?")
_LONGEST = 400  # characters: a double written in full


class CellKind(enum.Enum):
    EMPTY = enum.auto()
    MISSING = enum.auto()
    NUMBER = enum.auto()
    DATE = enum.auto()  # and not also a number
    TEXT = enum.auto()


def kind(cell: Cell) -> CellKind:
    if isinstance(cell, float):
        return CellKind.NUMBER if cell == cell else CellKind.MISSING
    if not cell:
        return CellKind.EMPTY
    if _SIMPLE.fullmatch(cell):  # nearly all the cells of a wide download
        return CellKind.NUMBER
    if cell.lower() in _MISSING or not cell.strip(".") or (cell[0] == ":" and _unflagged(cell) == ":"):
        return CellKind.MISSING
    if _value(cell, ".") is not None or _value(cell, ",") is not None:
        return CellKind.NUMBER
    return CellKind.DATE if meanings(cell) else CellKind.TEXT


def is_text(cells: Sequence[Cell]) -> bool:
    """Whether a column holds words or dates rather than numbers."""
    if isinstance(cells, np.ndarray):
        return False
    filled = [cell for cell in cells if cell != ""]
    kinds = [kind(cell) for cell in filled[:: len(filled) // 40 + 1]]
    return kinds.count(CellKind.TEXT) + kinds.count(CellKind.DATE) > kinds.count(CellKind.NUMBER)


def read_numbers(table: RawTable, position: int, decimal: str | None) -> Floats:
    """A column as floats, with NaN where a value is missing. Any other cell that is not a number is refused."""
    cells = table.columns[position]
    values = _plain(cells) if decimal != "," else None
    if values is None or (decimal is None and _all_in_doubt(cells)):
        values = _written(table, position, decimal)
    label = table.labels[position]
    if (infinite := np.isinf(values)).any():
        row = int(infinite.argmax())
        cause = f"'{shown(cells[row])}' in column '{label}' is not a finite number"
        raise DataError(
            cause, "Correct it, or leave the cell empty if the value is missing.", table.place(row, position)
        )
    pairs = np.sort(np.abs([values[:-1], values[1:]]), axis=0)
    falls = (pairs[0] >= 1) & (pairs[0] < 1.2) & (pairs[1] >= 850) & (pairs[1] < 1000) & (pairs[1] % 1 == 0)
    if decimal is None and falls.any() and not np.isin(pairs[1][falls], np.abs(_CODES)).all():
        row = int(falls.argmax())
        jump = f"column '{label}' goes from {values[row]:g} to {values[row + 1]:g}"
        notice(f"{table.place(row + 1, position)}: {jump}. Check that no thousands separator became a decimal mark.")
    coded = np.isin(values, _CODES)
    if coded.any() and np.abs(values[coded]).min() > 4 * np.nanmax(np.abs(values[~coded]), initial=0.0) > 0:
        place = table.place(int(coded.argmax()), position)
        notice(f"{place}: {values[coded][0]:g} in column '{label}' is read as a number. If it means missing, write NA.")
    return values


def _plain(cells: Sequence[Cell]) -> Floats | None:
    """The common case, without a look at each cell."""
    if isinstance(cells, np.ndarray):
        return cells
    if not _NOT_PLAIN.search("".join([cell for cell in cells if isinstance(cell, str)])):
        with suppress(ValueError):
            return np.array([np.nan if cell == "" else float(cell) for cell in cells], dtype=float)
    return None


def _unflagged(text: str) -> str:
    match = None if text[-1:].isdigit() or len(text) > _LONGEST else _FLAGGED.fullmatch(text)
    return match["value"] if match else text


def _value(text: str, decimal: str) -> float | None:
    if len(text) > _LONGEST:
        return None
    text = _unflagged(text.translate(_PLAIN_FORMS).strip())
    if negative := _SIGNED.fullmatch(text):
        text = "-" + (negative[1] or negative[2]).strip()
    if not _FORMS[decimal].fullmatch(text):
        return None
    digits = text.replace("," if decimal == "." else ".", "").replace(" ", "")
    return float(digits.replace(",", ".").lower().replace("d", "e"))


def _evidence(cell: Cell) -> str | None:
    """The decimal mark that a cell proves, "?" if it has a value under each (1,234), and None if it has no say."""
    if isinstance(cell, float):
        return None
    point, comma = _value(cell, "."), _value(cell, ",")
    return None if point == comma else "." if comma is None else "," if point is None else "?"


def _all_in_doubt(cells: Sequence[Cell]) -> bool:
    if isinstance(cells, np.ndarray):
        return False
    doubt = False
    for said in map(_evidence, cells):
        if said in (".", ","):
            return False
        doubt = doubt or said == "?"
    return doubt


def _written(table: RawTable, position: int, decimal: str | None) -> Floats:
    cells, label = table.columns[position], table.labels[position]
    evidence = [_evidence(cell) for cell in cells]
    mark = decimal or _decimal_mark(table, position, evidence)
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if (value := cell if isinstance(cell, float) else _value(cell, mark)) is not None:
            values[row] = value
        elif kind(cell) not in (CellKind.EMPTY, CellKind.MISSING):
            raise _refusal(table, row, position, mark)
    if errors := [row for row, cell in enumerate(cells) if isinstance(cell, str) and cell.lower() in _FORMULA_ERRORS]:
        notice(f"{table.place(errors[0], position)}: {cells[errors[0]]} in column '{label}' is read as missing.")
    if flagged := [row for row, cell in enumerate(cells) if isinstance(cell, str) and _unflagged(cell) != cell]:
        row, more = flagged[0], f", and so are {len(flagged) - 1} more" * (len(flagged) > 1)
        notice(f"{table.place(row, position)}: '{cells[row]}' in column '{label}' is read without its flag{more}.")
    # Among whole numbers such as 990 and 995, a 1.005 may well be a thousand and five.
    fractions = np.array([said == "?" and mark in str(cell) for said, cell in zip(evidence, cells, strict=True)])
    if decimal is None and fractions.any() and mark not in evidence:
        wholes = np.abs(values[~fractions & (values % 1 == 0)])
        if max(100, 20 * np.abs(values[fractions]).min()) <= wholes.max(initial=0):
            raise _doubt(table, int(fractions.argmax()), position)
    # Among numbers such as 0.98 and 1.05, a 1,020 is a slip of the finger and not a thousand and twenty.
    grouped = np.array([said == "?" and mark not in str(cell) for said, cell in zip(evidence, cells, strict=True)])
    if decimal is None and grouped.any() and mark in evidence:
        others = np.abs(values[~grouped & ~np.isnan(values)])
        if np.abs(values[grouped]).min() > 20 * others.max():
            raise _doubt(table, int(grouped.argmax()), position)
    return values


def _decimal_mark(table: RawTable, position: int, evidence: list[str | None]) -> str:
    """The mark that the column's own cells prove, or else those of the whole table, or else the separator."""
    if "." in evidence or "," in evidence:
        return "." if evidence.count(".") >= evidence.count(",") else ","
    if "?" not in evidence:
        return "."
    row = evidence.index("?")
    written = "," if "," in str(table.columns[position][row]) else "."
    if table.marks is None:
        table.marks = {_evidence(cell) for cells in table.columns for cell in cells[:200]} & {".", ","}
    if len(table.marks) == 1:
        return str(next(iter(table.marks)))
    if written == "." and not table.marks and table.separator != ";":
        return "."
    if written == "," and not table.marks and table.separator in (",", ";"):
        mark, cell = "." if table.separator == "," else ",", str(table.columns[position][row])
        place = table.place(row, position)
        notice(f"{place}: '{cell}' is read as {_value(cell, mark):g}. If that is wrong, give --decimal.")
        return mark
    raise _doubt(table, row, position)


def _doubt(table: RawTable, row: int, position: int) -> DataError:
    cell = str(table.columns[position][row])
    return DataError(
        f"'{cell}' in column '{table.labels[position]}' could be {_value(cell, '.'):g} or {_value(cell, ','):g}",
        'Save the table without thousands separators, or name the decimal mark with --decimal "." or --decimal ",".',
        table.place(row, position),
    )


def _refusal(table: RawTable, row: int, position: int, mark: str) -> DataError:
    cell, label = str(table.columns[position][row]), table.labels[position]
    cause, remedy = "is not a number", "Correct it, or leave the cell empty if the value is missing."
    if kind(cell) is CellKind.NUMBER:
        cause, remedy = f"does not have the column's decimal mark '{mark}'", "Keep to one decimal mark."
    elif cell.startswith("="):
        remedy = "Open the file in a spreadsheet program and save it, so that it holds the formula's value."
    elif cell.endswith("%"):
        cause = "has a percent sign, so it could mean the number or a hundredth of it"
        remedy = "Save the column as plain numbers in the model's units."
    return DataError(f"'{shown(cell)}' in column '{label}' {cause}", remedy, table.place(row, position))
