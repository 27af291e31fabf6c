"""`read_data`: from a file or a frame to a dated frame of floats."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import pandas as pd

from squall.data.columns import find_columns
from squall.data.dates import parse_period
from squall.errors import DataError


def read_data(
    source: str | PathLike[str] | pd.DataFrame,
    *,
    sheet: str | int | None = None,
    cells: str | None = None,
    start: str | pd.Period | None = None,
    columns: Iterable[str] | None = None,
) -> pd.DataFrame:
    """A table as a frame of floats with a PeriodIndex, or rows numbered from 1 if it has no dates."""
    if isinstance(source, pd.DataFrame):
        frame = source.copy()
    elif Path(source).is_file():
        frame = pd.read_csv(source, float_precision="round_trip")
    else:
        raise DataError(f"There is no data file '{source}'.", "Check the name and the folder.")
    if "date" in frame.columns:
        frame.index = pd.PeriodIndex([parse_period(date) for date in frame.pop("date")], name="date")
    if start is not None and not isinstance(frame.index, pd.PeriodIndex):
        frame.index = pd.period_range(parse_period(start), periods=len(frame), name="date")
    if not isinstance(frame.index, pd.PeriodIndex):
        frame.index = pd.RangeIndex(1, len(frame) + 1, name="period")
    if columns is not None:
        frame = frame.iloc[:, find_columns([str(c) for c in frame.columns], list(columns))]
    return frame.astype(float)
