"""Reading a scenario: a small table of future values of observables and series, and of any regressors."""

from collections.abc import Sequence
from os import PathLike
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from squall.data import read_data
from squall.data.columns import plain
from squall.errors import DataError, suggest
from squall.inference.likelihood.likelihood import Likelihood
from squall.model.specification import TIME

Table: TypeAlias = pd.DataFrame | str | PathLike[str]


class Scenario(NamedTuple):
    """Both frames have a row for each period from the end of the sample to their last value, and NaN where free."""

    conditions: pd.DataFrame  # every observable, in the units of `Likelihood.data`, and then every series
    regressors: pd.DataFrame  # the regressors that the table gives


def future_dates(dates: pd.Index, count: int) -> pd.Index:
    """The `count` periods after `dates`."""
    if isinstance(dates, pd.PeriodIndex):
        return pd.period_range(dates[-1] + 1, periods=count, name=dates.name)
    return pd.RangeIndex(dates[-1] + 1, dates[-1] + 1 + count, name=dates.name)


def read_scenario(likelihood: Likelihood, source: Table | None, series: Sequence[str] = ()) -> Scenario:
    """The scenario in a table or file whose columns and units are those of the data. An empty cell is free.

    A table without dates starts right after the sample. A row within the sample may repeat the data.
    """
    model, dates = likelihood.model, likelihood.dates
    # The data's frequency settles a date such as 2018-01-01. It does not overrule periods that state their own.
    frequency = None if isinstance(getattr(source, "index", None), pd.PeriodIndex) else getattr(dates, "freq", None)
    frame = pd.DataFrame() if source is None else _named(read_data(source, freq=frequency), likelihood, series)
    if source is not None and not frame.notna().to_numpy().any():
        raise DataError("the scenario has no value", "Give a column for each series that is fixed, and a row a date.")
    labels = source.index if isinstance(source, pd.DataFrame) else None
    frame = _dated(frame, dates, labels)
    conditions = frame.reindex(columns=list(model.observables))
    if model.options.log_data:
        if (conditions <= 0).to_numpy().any():
            raise DataError("the scenario has a value that is not positive", "Give levels: this model observes logs.")
        conditions = conditions.apply(np.log)
    conditions = pd.concat([conditions, frame.reindex(columns=list(series))], axis=1)
    past = conditions[conditions.index <= dates[-1]]
    known = likelihood.data.reindex(past.index, columns=past.columns)
    if (bound := model.lower_bound) and likelihood.bound:  # the data leave the rate out where it was at the bound
        repeated = past.index.isin(dates[list(likelihood.bound.periods)]) & bound.reached(past[bound.series].to_numpy())
        known[bound.series] = known[bound.series].mask(repeated, past[bound.series])
    rows, columns = np.nonzero(past.notna() & ~np.isclose(past, known, 1e-6, 1e-9))
    if len(rows):
        raise DataError(
            f"the scenario gives {past.columns[columns[0]]} in {past.index[rows[0]]}, not after {dates[-1]}",
            "A scenario starts after the sample. Put what is known of earlier dates in the data.",
        )
    regressors = frame[[name for name in frame if name in model.regressors]]
    return Scenario(_after(conditions, dates), _after(regressors, dates))


def _named(frame: pd.DataFrame, likelihood: Likelihood, series: Sequence[str]) -> pd.DataFrame:
    """The table with the model's names for its columns, which may also have the data's."""
    model = likelihood.model
    known = {name: name for name in (*model.observables, *model.regressors) if name != TIME}
    known |= {column: name for name, column in likelihood.options["columns"].items() if column in likelihood.table}
    known |= {name: name for name in series}
    loose = {plain(label): name for label, name in known.items()}
    names = [known.get(label) or loose.get(plain(str(label))) for label in frame.columns]
    for label, name in zip(frame.columns, names, strict=True):
        if name is None:
            remedy = f"Add --series {label}={label}." if label in model.variables else suggest(str(label), known)
            raise DataError(f"the scenario's column '{label}' is not an observable or a series", remedy)
        if names.count(name) > 1:
            raise DataError(f"the scenario has several columns for '{name}'", "Keep one.")
    return frame.set_axis(names, axis="columns")


def _dated(frame: pd.DataFrame, dates: pd.Index, labels: pd.Index | None) -> pd.DataFrame:
    """The table with the sample's kind of index. The rows' own `labels` may continue the sample's numbers."""
    if not isinstance(frame.index, pd.PeriodIndex):
        numbered = labels is not None and labels.dtype.kind == "i" and len(labels) == len(frame) > 0
        if (
            numbered
            and not isinstance(dates, pd.PeriodIndex)
            and frame.set_axis(labels).index.max() > max(dates[-1], len(frame))
        ):
            return frame.set_axis(labels).sort_index()
        return frame.set_axis(future_dates(dates, len(frame)))
    if not isinstance(dates, pd.PeriodIndex):
        raise DataError("the scenario has dates, and the data have none", "Leave out the scenario's dates.")
    if frame.index.freq != dates.freq:
        raise DataError(
            f"the scenario starts in {frame.index[0]}, which is not of the data's frequency",
            f"Write its dates like {dates[-1] + 1}, the first after the sample.",
        )
    return frame


def _after(frame: pd.DataFrame, dates: pd.Index) -> pd.DataFrame:
    given = frame.index[frame.notna().any(axis=1) & (frame.index > dates[-1])]
    count = 0 if given.empty else given[-1] - dates[-1]
    return frame.reindex(future_dates(dates, getattr(count, "n", count)))
