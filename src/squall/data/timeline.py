"""Which columns of a table hold its dates, and which of its rows are data."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from squall.data.columns import plain
from squall.data.dates import HOW_TO_WRITE, DateError, read_dates, shown
from squall.data.numbers import Kind, kind
from squall.data.spellings import CENTURY_TURN, meanings, part_of_year
from squall.data.table import Cell, Table
from squall.errors import DataError, notice

_YEAR = "year|years|yr|yyyy|jahr|année|annee|año|ano|anno"
_PART = "quarter|quarters|qtr|qrt|quartal|trimestre|month|months|monat|mois|mes|mese|period"
_DATE = f"{_YEAR}|{_PART}|dates?|sasdate|datum|fecha|time|timeline|time.?period|periode|période|periodo|obs|observation"
_DATE_NAME = re.compile(rf"{_DATE}|(observation|obs)[ _.]date|_?[qm]?date[qm_]?|year.?(quarter|qtr|month|q|m)|yq|ym")
_SHORT_PART = re.compile(rf"{_PART}|q|qq|m|mm|mo|mon|trim")
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average|avg|median|min|max|std|stdev|sd|count)s?\b.{0,20}")
_FRED_ROWS = re.compile(r"factors|transform:?")
_PERCENT = re.compile(r"[-+]?[\d.,]+ ?%")
_SAMPLE = 60


@dataclass(frozen=True)
class Timeline:
    """The rows of data, their periods (or numbers, or nothing), and the columns that these were read from."""

    table: Table
    periods: pd.Index | None
    sources: list[int]


def is_date_name(label: str) -> bool:
    return bool(_DATE_NAME.fullmatch(plain(label[:40])))


def find_timeline(table: Table, series: Sequence[int], freq: str | None, first: pd.Period | None) -> Timeline:
    """Date the table. `series` are the columns known to hold data: all that matter, if there are any."""
    free = [position for position in range(len(table.labels)) if position not in series]
    sources, cells = _date_cells(table, free)
    values = [*series] or [position for position in free if position not in sources]
    if not sources:
        return _undated(table, values, free)
    rows = _dated_rows(table, sources[0], cells, values)
    table, cells = table.keep(rows), [cells[row] for row in rows]
    if not rows:
        raise DataError("no row has a date", HOW_TO_WRITE, table.locate(0, sources[0]))
    try:
        periods = read_dates(cells, freq, first)
    except DateError as error:
        raise DataError(error.cause, error.remedy, table.place(error.row, sources[0])) from None
    if any(moment.short_year for moment in meanings(cells[0]).values()):
        span = f"{periods.min()} to {periods.max()}"
        notice(f"{table.file}: two-digit years from {CENTURY_TURN} are put in the 1900s, so the dates run from {span}.")
    if 0 in free and 0 not in sources and not table.labels[0] and _numbers_rows(table.columns[0]):
        sources = [*sources, 0]
    return Timeline(table, periods, sources + _other_dates(table, free, sources, values, periods))


def _sample(cells: Sequence[Cell]) -> list[Cell]:
    """Filled cells from all along a column, without the words above and below its numbers or dates."""
    sample = [cell for cell in _listed(cells[:: len(cells) // _SAMPLE + 1]) if not _is_blank(cell)]
    values = [position for position, cell in enumerate(sample) if kind(cell) is not Kind.TEXT]
    return sample[values[0] : values[-1] + 1] if values else sample


def _listed(cells: Sequence[Cell]) -> list[Cell]:
    return cells.tolist() if isinstance(cells, np.ndarray) else list(cells)


def _is_blank(cell: Cell) -> bool:
    return cell == "" or cell != cell


def _mostly(found: Sequence[object]) -> bool:
    return 2 * sum(map(bool, found)) > len(found)


def _is_written_dates(cells: Sequence[Cell]) -> bool:
    if isinstance(cells, np.ndarray):
        return False
    sample = _sample(cells)
    filled = len(cells) - cells.count("")
    return 3 * filled > len(cells) and _mostly([kind(cell) is Kind.DATE for cell in sample])


def _date_cells(table: Table, free: list[int]) -> tuple[list[int], list[Cell]]:
    """The columns that date the rows, and one date a row."""
    names = {position: plain(table.labels[position]) for position in free}
    named = [position for position in free if is_date_name(names[position])]
    written = [position for position in free if _is_written_dates(table.columns[position])]
    leading = [p for p in range(len(table.labels)) if table.labels[p] or not all(map(_is_blank, table.columns[p]))][:2]
    leading = [position for position in leading if position in names]
    years = [p for p in dict.fromkeys(named + leading) if p not in written and _holds_years(table.columns[p])]

    # A column such as "last revised" holds dates too, but seldom a different one in each row.
    written.sort(key=lambda p: (p not in named, -len(set(table.columns[p]))))
    if written and (written[0] in named or not any(year in named for year in years)):
        return written[:1], _listed(table.columns[written[0]])
    for year in years:
        parts = [p for p in free if p != year and _SHORT_PART.fullmatch(names[p])]
        sample = _sample(table.columns[year])
        if len(set(sample)) < len(sample) or 2 * len(sample) < min(len(table.rows), _SAMPLE // 2) or not names[year]:
            parts += [position for position in (year + 1, year - 1) if position in names]
        joined = [(part, cells) for part in parts if (cells := _joined(table, year, part, names[part]))]
        if joined and (year in named or len(set(joined[0][1])) > len(table.rows) / 2 > len(set(sample)) / 1.5):
            part, cells = max(joined, key=lambda entry: len(set(entry[1])))
            return [year, *dict.fromkeys([part, *(other for other, _ in joined if other in named)])], cells
    if written and len(set(table.columns[written[0]])) > len(table.rows) / 2:
        return written[:1], _listed(table.columns[written[0]])
    for position in sorted(named, key=lambda p: -len(set(_sample(table.columns[p])))):
        sample = _sample(table.columns[position])
        if sample and _mostly([meanings(cell) for cell in sample]) and _counter(table.columns[position]) is None:
            return [position], _listed(table.columns[position])
    for position in leading[:1] + [p for p in leading[1:] if _counter(table.columns[leading[0]]) is not None]:
        if _runs_like_dates(table.columns[position]):
            return [position], _listed(table.columns[position])
    return [], []


def _holds_years(cells: Sequence[Cell]) -> bool:
    return _mostly([re.fullmatch(r"[12]\d{3}(\.0*)?", shown(cell)) for cell in _sample(cells)])


def _joined(table: Table, year: int, part: int, name: str) -> list[Cell] | None:
    """Dates from a column of years, which may name each year only once, and one of quarters or months."""
    if not _mostly([part_of_year(cell) for cell in _sample(table.columns[part])]):
        return None
    parts = [part_of_year(cell) for cell in table.columns[part]]
    monthly = name.startswith("m") or _mostly([found.keys() == {"M"} for found in parts if found])
    doubtful = not name.startswith(("q", "trim")) and any(found.keys() == {"M"} for found in parts)
    letter = "M" if monthly or doubtful else "Q"
    cells: list[Cell] = []
    current = ""
    for written, cell, found in zip(_listed(table.columns[year]), _listed(table.columns[part]), parts, strict=True):
        text = "" if _is_blank(written) else re.sub(r"\.0*$", "", shown(written))
        if letter in found:
            current = text or current
            cells.append(f"{current}{letter}{found[letter]}")
        else:
            cells.append(text if _is_blank(cell) else f"{text} ({shown(cell)}?)")
    return cells


def _runs_like_dates(cells: Sequence[Cell]) -> bool:
    """Whether numbers under no telling name are dates: they must step through the calendar as no series would."""
    numbers = [cell for cell in _listed(cells[:_SAMPLE]) if kind(cell) is Kind.NUMBER]
    with suppress(DateError):
        if len(numbers) >= 4:
            periods = read_dates(numbers)
            steps = np.diff(periods.asi8)
            if max(np.mean(steps == 1), np.mean(steps == -1)) < 0.75 or not 1800 <= periods.year.min() <= 2100:
                return False
            # A level that happens to grow by about 90 a quarter is not a count of days.
            serials = [float(shown(cell).replace(",", ".")) for cell in numbers if "serial days" in meanings(cell)]
            gaps = np.abs(np.diff(serials))[np.abs(steps) == 1] if len(serials) == len(numbers) else np.zeros(1)
            return bool(gaps.max() < 10 or (np.ptp(gaps) <= 3 and not (gaps % 1).any()))
    return False


def _counter(cells: Sequence[Cell]) -> np.ndarray | None:
    """The values of a column that numbers its rows, from somewhere below any year."""
    numbers = [shown(cell) for cell in _listed(cells) if kind(cell) is Kind.NUMBER]
    if not numbers or not all(re.fullmatch(r"-?\d{1,7}", number) for number in numbers):
        return None
    values = np.array([int(number) for number in numbers])
    return values if values.min() < 1000 else None


def _numbers_rows(cells: Sequence[Cell]) -> bool:
    counter = _counter(cells)
    return counter is not None and len(counter) == len(cells) == len(set(counter))


def _values_in(table: Table, row: int, positions: Sequence[int]) -> Sequence[Kind]:
    return [kind(table.columns[position][row]) for position in positions]


def _dated_rows(table: Table, source: int, cells: list[Cell], values: list[int]) -> list[int]:
    """The rows with a date. Any other must be a note, or stand outside the data under a label such as "Total"."""
    rows = [row for row, cell in enumerate(cells) if meanings(cell)]
    # A date alone and apart, below the table, says when it was made.
    apart = len(rows) > 1 and table.rows[rows[-1]] > table.rows[rows[-2]] + 1
    if apart and set(_values_in(table, rows[-1], values)) == {Kind.EMPTY}:
        rows.pop()
    dated, skipped = set(rows), []
    for row in (row for row in range(len(cells)) if row not in dated):
        label, kinds = cells[row], _values_in(table, row, values)
        inside = bool(rows) and rows[0] < row < rows[-1]
        if Kind.NUMBER not in kinds:
            names = [(table.columns[p][row], table.labels[p]) for p in values if table.columns[p][row] != ""]
            if inside and Kind.TEXT in kinds and len(names) > 1 and any(cell != name for cell, name in names):
                cause = "a second row of names, unlike the first, stands among the data"
                raise DataError(cause, "Keep one table in a sheet, or give its range.", table.place(row, source))
            continue
        words = [plain(cell) for column in table.columns if isinstance(cell := column[row], str)]
        summary = any(_SUMMARY.fullmatch(word) for word in words)
        worded = isinstance(label, str) and kind(label) is Kind.TEXT and not re.search(r"\d", label)
        if inside or not rows or not (summary or worded):
            cause = "this row has numbers but no date" if _is_blank(label) else f"'{shown(label)}' is not a date"
            raise DataError(cause, f"{HOW_TO_WRITE} Delete rows that are not data.", table.place(row, source))
        if not _FRED_ROWS.fullmatch(plain(str(label))):
            skipped.append(row)
    _tell_skipped(table, skipped, "has no date")
    return rows


def _undated(table: Table, values: list[int], free: list[int]) -> Timeline:
    """A table without dates. A column that numbers the rows is not a series, and if it has a name it orders them."""
    if table.top is not None:
        table = table.keep(_undated_rows(table, values))
    for position in free:
        cells, label = _listed(table.columns[position]), table.labels[position]
        if not (is_date_name(label) or (position == 0 and not label and any(table.labels))):
            continue
        if _numbers_rows(cells):
            return Timeline(table, pd.Index(_counter(cells)) if label else None, [position])
        row = next((row for row, cell in enumerate(cells) if not _is_blank(cell)), None)
        if row is not None and label:
            place, cause = table.place(row, position), f"'{shown(cells[row])}' in column '{label}' is not a date"
            if table.top is not None:
                remedy = f"{HOW_TO_WRITE} Or delete the column, and give the first period with --start."
                raise DataError(cause, remedy, place)
            notice(f"{place}: {cause}, so the rows are taken in their order.")
    return Timeline(table, None, [])


def _undated_rows(table: Table, values: list[int]) -> list[int]:
    """Without dates every row counts as a period, so whatever is left out among or below the data is told."""
    everything = range(len(table.labels))

    def is_data(row: int) -> bool:
        kinds, cells = _values_in(table, row, values), [column[row] for column in table.columns]
        if _SUMMARY.fullmatch(plain(next((str(cell) for cell in cells if cell != ""), ""))):
            return False
        if Kind.NUMBER in kinds or Kind.MISSING in kinds or any(_PERCENT.fullmatch(str(cell)) for cell in cells):
            return True
        return Kind.TEXT not in kinds and Kind.NUMBER in _values_in(table, row, everything)

    count = len(table.rows)
    first = next((row for row in range(count) if is_data(row)), 0)
    last = next((row for row in reversed(range(count)) if is_data(row)), count - 1)
    outside = [*range(first), *range(last + 1, count)]
    doubtful = [row for row in outside if any(re.search(r"\d", str(table.columns[p][row])) for p in values)]
    _tell_skipped(table, doubtful, "does not look like data")
    before = table.rows[first - 1] if first else (table.top or 0) - 1
    if len(jumps := np.flatnonzero(np.diff([before, *table.rows[first : last + 1]]) > 1)):
        place = table.place(first + int(jumps[0]), 0)
        notice(f"{place}: the empty row before this one is skipped. If it is a period without data, write NA in it.")
    return list(range(first, last + 1))


def _tell_skipped(table: Table, rows: list[int], reason: str) -> None:
    if rows:
        label = next(shown(column[rows[0]]) for column in table.columns if not _is_blank(column[rows[0]]))
        more = f", and so are {len(rows) - 1} more" if len(rows) > 1 else ""
        notice(f"{table.place(rows[0], 0)}: the row '{label}' {reason} and is left out{more}.")


def _other_dates(table: Table, free: list[int], sources: list[int], values: list[int], periods: pd.Index) -> list[int]:
    """The further columns of dates. One that disagrees is refused if series stand to its right, as its own might."""
    others = [p for p in free if p not in sources and _is_written_dates(table.columns[p])]
    for position in others:
        following = min((other for other in others + sources if other > position), default=len(table.labels))
        rows = [row for row, cell in enumerate(table.columns[position]) if kind(cell) is Kind.DATE]
        between = any(min(sources) < p < position for p in range(len(table.labels)) if p not in others + sources)
        if rows and between and any(position < value < following for value in values if value not in others):
            with suppress(DateError):
                own = read_dates([table.columns[position][row] for row in rows])
                if not own.equals(periods[rows]):
                    row = next(row for row, period in zip(rows, own, strict=True) if period != periods[row])
                    date = shown(table.columns[position][row])
                    raise DataError(
                        f"a second column of dates has '{date}' in the row of {periods[row]}",
                        "Line the series up beside one column of dates.",
                        table.place(row, position),
                    )
    return others
