"""Tables that hold more than one frequency: in rows of their own, or as series with values in only some rows."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from squall.data.dates import FREQUENCIES, PER_YEAR, shown
from squall.data.numbers import CellKind, kind
from squall.data.spellings import CERTAIN, meanings
from squall.data.table import Cell, RawTable
from squall.errors import DataError, Place, notice

_FEWEST_VALUES = 3


def written_frequency(cell: Cell) -> str | None:
    """The frequency that a date shows by itself, beside dates of other frequencies."""
    found = meanings(cell)
    if "years" in found:
        return "Y"
    if CERTAIN in found:
        return found[CERTAIN].unit if found[CERTAIN].unit != "D" else None
    return "M" if found and re.fullmatch(r"\d{4}-\d\d", shown(cell)) else None


def rows_of_one_frequency(
    table: RawTable, cells: Sequence[Cell], series: Sequence[int], freq: str | None, *, insist: bool
) -> list[int]:
    """The rows to read, where a table gives the same years at several frequencies: by default the quarters.

    Any other mixture is kept whole, to be refused as a slip. With `insist`, so is a series that those rows lack.
    """
    everything = list(range(len(cells)))
    units = [written_frequency(cell) for cell in cells] if written_frequency(cells[0]) else [None]
    if None in units or len(set(units)) < 2:
        return everything
    filled = {p: {unit for unit, cell in zip(units, table.columns[p], strict=True) if _is_number(cell)} for p in series}
    offered = set().union(*filled.values()) or set(units)
    chosen = freq or next(letter for letter in "QMY" if letter in offered)
    rows = [row for row in everything if units[row] == chosen]
    years = [{_year(cell) for cell, unit in zip(cells, units, strict=True) if unit == letter} for letter in set(units)]
    overlapping = max(Counter(year for found in years for year in found).values()) > 1
    # A date that lacks its quarter stands among the others, and leaves a gap.
    if not rows or not (freq or overlapping or len(offered) == 1) or _has_gap_at_a_stray(cells, rows, chosen):
        return everything
    for position, found in filled.items():
        if insist and found and chosen not in found:
            own = " and ".join(sorted(FREQUENCIES[str(unit)] for unit in found))
            raise DataError(
                f"'{table.labels[position]}' has only {own} values, and the {FREQUENCIES[chosen]} rows are read",
                "Read series of one frequency, and name it with --freq. Convert the others first.",
                Place(table.file),
            )
    if freq is None and offered != {chosen}:
        others = " and ".join(sorted(FREQUENCIES[str(unit)] for unit in offered - {chosen}))
        notice(f"{table.file}: the {FREQUENCIES[chosen]} rows are read. For the {others} ones, give --freq.")
    return rows


def _is_number(cell: Cell) -> bool:
    return kind(cell) is CellKind.NUMBER


def _year(cell: Cell) -> int:
    return next(iter(meanings(cell).values())).months // 12


def _has_gap_at_a_stray(cells: Sequence[Cell], rows: list[int], chosen: str) -> bool:
    moments = [meanings(cells[row]) for row in rows]
    months = [(found.get(CERTAIN) or found.get("years") or found["months"]).months for found in moments]
    return bool(np.any((np.abs(np.diff(months)) > 12 // PER_YEAR[chosen]) & (np.diff(rows) > 1)))


def coarser_frequency(frame: pd.DataFrame, freq: str | None) -> str | None:
    """The lower frequency of all the series, if each has its values in the same row of every quarter or year."""
    own = _letter(frame.index)
    counts = frame.count()
    if own is None or not counts.any() or (freq is None and counts.max() < _FEWEST_VALUES):
        return None
    letters = [letter for letter in ([freq] if freq else "YQ") if PER_YEAR[letter] < PER_YEAR[own]]
    return next((letter for letter in letters if _is_sparse(frame, PER_YEAR[own] // PER_YEAR[letter]).all()), None)


def at_frequency(frame: pd.DataFrame, letter: str) -> pd.DataFrame:
    """The one value that each series has in each quarter or year."""
    return frame.groupby(frame.index.asfreq(letter)).first()


def tell_of_slower_series(frame: pd.DataFrame, file: str) -> None:
    """Say so if a model will take a row for its period, though its series are of a lower frequency."""
    if coarser := coarser_frequency(frame, None):
        rows = FREQUENCIES[frame.index.freqstr[0]]
        notice(
            f"{file}: the rows are {rows} but the values are {FREQUENCIES[coarser]}, so the model is {rows}. If it is "
            f'not, read the table with freq="{coarser}" and only the columns that the model needs.'
        )
    if coarser or _letter(frame.index) != "M":
        return
    remedy = "The model's period is a month. If it is a quarter, convert the monthly series."
    sparse = frame.columns[_is_sparse(frame, 3) & (frame.count() >= _FEWEST_VALUES).to_numpy()]
    quarters = frame.groupby(frame.index.asfreq("Q"))
    if len(sparse):
        notice(f"{file}: {', '.join(map(repr, sparse))} has a value in only one month of each quarter. {remedy}")
    elif (quarters.nunique() <= 1).all(axis=None) and frame.nunique().max() > _FEWEST_VALUES:
        remedy = "The model's period is a month. If it is a quarter, keep one row for each."
        notice(f"{file}: every series repeats one value through the months of each quarter. {remedy}")


def _is_sparse(frame: pd.DataFrame, step: int) -> np.ndarray:
    """For each series, whether all its values lie a multiple of `step` rows apart."""
    present = frame.notna().to_numpy()
    return np.sum([present[start::step].any(axis=0) for start in range(step)], axis=0) <= 1


def _letter(index: pd.Index) -> str | None:
    return {"M": "M", "Q-DEC": "Q"}.get(index.freqstr) if isinstance(index, pd.PeriodIndex) else None
