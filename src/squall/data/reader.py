"""From one file or a frame to a dated frame of floats."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from squall.data import limits
from squall.data.columns import find_columns, is_flags
from squall.data.dates import FREQUENCIES, frequency_letter, parse_period
from squall.data.frames import from_frame, may_hold_dates
from squall.data.frequencies import at_frequency, coarser_frequency, tell_of_slower_series
from squall.data.numbers import CellKind, is_text, kind, read_numbers
from squall.data.sources import arranged, locate, read_table
from squall.data.table import RawTable
from squall.data.timeline import Timeline, find_timeline
from squall.errors import DataError, OptionError, Place, notice

Source: TypeAlias = str | PathLike[str] | pd.DataFrame | pd.Series

_IF_UNUSED = "If the model does not use this column, name those it does: read_data(..., columns=[...])."


def read_one(
    source: Source,
    *,
    sheet: str | int | None = None,
    cells: str | None = None,
    start: str | int | pd.Period | None = None,
    columns: Iterable[str] | None = None,
    decimal: str | None = None,
    freq: Any = None,
) -> pd.DataFrame:
    """One table. The arguments are those of `read_data`."""
    if decimal not in (None, ".", ","):
        raise OptionError(f"'{decimal}' is not a decimal mark", 'Choose "." or ",".')
    wanted = [*dict.fromkeys([columns] if isinstance(columns, str) else map(str, () if columns is None else columns))]
    first = None if start is None else parse_period(start, freq)
    letter = frequency_letter(freq) or (first.freqstr[0] if first else None)
    source = source.to_frame() if isinstance(source, pd.Series) else source
    if not isinstance(source, pd.DataFrame | str | PathLike):
        raise DataError(f"the data are a {type(source).__name__}", "Give the path of a file, or a pandas DataFrame.")
    try:
        if not isinstance(source, pd.DataFrame):
            table = read_table(locate(source), sheet, cells, wanted)
        elif isinstance(source.index, pd.PeriodIndex) and not _is_long(source):
            table = from_frame(source, "the data", with_index=False)
            return _frame(_own_periods(table, source.index), wanted, first, letter, decimal)
        else:
            table = from_frame(source, "the data", with_index=may_hold_dates(source.index))
        if not table.rows:
            raise DataError("there are no rows of numbers", "Give a row for each period.", Place(table.file))
        table = arranged(table, wanted, letter)
        series = find_columns(_labels(table), wanted, table.file)
        return _frame(find_timeline(table, series, letter, first), wanted, first, letter, decimal)
    except MemoryError:
        raise limits.too_large("the data" if isinstance(source, pd.DataFrame) else str(source)) from None


def _is_long(frame: pd.DataFrame) -> bool:
    return frame.index.has_duplicates and not all(map(pd.api.types.is_numeric_dtype, frame.dtypes))


def _labels(table: RawTable) -> list[str]:
    return [label or f"column{position + 1}" for position, label in enumerate(table.labels)]


def _own_periods(table: RawTable, index: pd.PeriodIndex) -> Timeline:
    if not len(index):
        raise DataError("there are no rows of numbers", "Give a row for each period.", Place(table.file))
    if index.hasnans:
        raise DataError("this row has no date", "Drop it, or date it.", table.place(int(index.isna().argmax()), 0))
    if index.has_duplicates:
        row = int(index.duplicated().argmax())
        raise DataError(f"the date '{index[row]}' is repeated", "Keep one row for each period.", table.place(row, 0))
    return Timeline(table, index, [])


def _frame(
    timeline: Timeline, wanted: Sequence[str], first: pd.Period | None, freq: str | None, decimal: str | None
) -> pd.DataFrame:
    table, periods = timeline.table, timeline.periods
    positions = find_columns(_labels(table), wanted, table.file) if wanted else _all_series(timeline)
    table = replace(table, labels=_labels(table))
    _check_short_rows(table)
    offsets = _offsets(table, periods, timeline.sources)
    limits.check_shape(int(offsets.max()) + 1, len(positions), table.file)
    values = np.full((offsets.max() + 1, len(positions)), np.nan)
    for count, position in enumerate(positions):
        try:
            values[offsets, count] = read_numbers(table, position, decimal)
        except DataError as error:
            raise error if wanted else DataError(error.cause, f"{error.remedy} {_IF_UNUSED}", error.place) from None

    own = periods.min() if isinstance(periods, pd.PeriodIndex) else table.first_date and parse_period(table.first_date)
    index: pd.Index = pd.RangeIndex(1, len(values) + 1, name="period")
    if own or first:
        index = pd.period_range(own or first, periods=len(values), name="date")
    frame = pd.DataFrame(values, index=index, columns=[table.labels[position] for position in positions])
    present = index[offsets]
    # A frame's own periods are kept unless others are asked for: it may be the table of a stored run.
    if own and (freq or timeline.sources) and (coarser := coarser_frequency(frame, freq)):
        if freq is None:
            notice(
                f"{table.file}: the rows are {FREQUENCIES[own.freqstr[0]]} but the values are {FREQUENCIES[coarser]}, "
                f"and are read so. To keep the empty rows as periods, give --freq {own.freqstr[0]}."
            )
        frame, present, own = at_frequency(frame, coarser), present.asfreq(coarser), own.asfreq(coarser)
    elif own and wanted and freq is None:
        tell_of_slower_series(frame, table.file)
    _check_own_dates(own, first, freq, table.file)
    if len(absent := frame.index.difference(present)):
        listed = ", ".join(map(str, absent[:4]))
        more = f" and {len(absent) - 4} more periods" if len(absent) > 4 else ""
        notice(f"{table.file}: there is no row for {listed}{more}, so the values count as missing.")
    return frame


def _check_own_dates(own: Any, first: pd.Period | None, freq: str | None, file: str) -> None:
    if own and freq and own.freqstr[0] != freq:
        cause = f"the dates, from {own}, do not have the frequency {freq}: {FREQUENCIES[freq]} dates are expected"
        raise DataError(cause, "Convert the series.", Place(file))
    if own and first and own != first:
        remedy = "Leave out --start, which only dates a table that has none. To shorten the sample, give --first-obs."
        raise DataError(f"the table's own dates start in {own}, not in {first}", remedy, Place(file))


def _all_series(timeline: Timeline) -> list[int]:
    """Every column of numbers."""
    table, labels = timeline.table, _labels(timeline.table)
    positions = [
        position
        for position, cells in enumerate(table.columns)
        if position not in timeline.sources and (table.labels[position] or any(cell != "" for cell in cells))
    ]
    positions = [p for p in positions if not is_flags(labels[p]) or CellKind.NUMBER in map(kind, table.columns[p])]
    texts = {position for position in positions if is_text(table.columns[position])}
    if len(texts) == len(positions):
        if positions:
            read_numbers(
                replace(table, labels=labels), positions[0], None
            )  # raises at the first cell that is not a number
        raise DataError("there is no column of numbers", "Give a column for each series.", Place(table.file))
    if texts:
        listed = ", ".join(f"'{labels[p]}' (such as '{_example(table.columns[p])}')" for p in sorted(texts)[:5])
        notice(
            f"{table.file}: columns that do not hold plain numbers are left out: {listed}{', ...' * (len(texts) > 5)}."
        )
    positions = [position for position in positions if position not in texts]
    name, count = Counter(labels[position] for position in positions).most_common(1)[0]
    if count > 1:
        raise DataError(f"{count} columns are named '{name}'", f"Rename them. {_IF_UNUSED}", Place(table.file))
    return positions


def _example(cells: Sequence[object]) -> str:
    return next(" ".join(str(cell)[:20].split()) for cell in cells if cell != "")


def _check_short_rows(table: RawTable) -> None:
    row = next((row for row, position in enumerate(table.rows) if position in table.short_rows), None)
    if row is None:
        return
    if table.separator == " ":
        remedy = "With spaces between the columns it is unknown which value is missing: write NA for it."
        raise DataError("this row has fewer cells than the table has columns", remedy, table.place(row, 0))
    notice(f"{table.place(row, 0)}: this row has fewer cells than the table has columns. The last count as missing.")


def _offsets(table: RawTable, periods: pd.Index | None, sources: list[int]) -> np.ndarray:
    """How many periods after the first each row stands."""
    if periods is None:
        return np.arange(len(table.rows))
    ordinals = periods.asi8 // periods.freq.n if isinstance(periods, pd.PeriodIndex) else periods.to_numpy()
    offsets, steps = ordinals - ordinals.min(), np.diff(ordinals)
    if (steps > 0).any() and (steps < 0).any() and offsets.max() >= 2 * len(offsets):
        row = int(np.abs(offsets - np.median(offsets)).argmax())
        place = table.place(row, sources[0] if sources else 0)
        raise DataError(f"the date {periods[row]} is out of order, and far from the others", "Correct it.", place)
    return offsets
