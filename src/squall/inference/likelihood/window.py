"""Which rows and columns of a table a likelihood uses."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from squall.data import parse_period, read_data
from squall.data.aggregation import Aggregate
from squall.data.downloads import derived, read_inputs
from squall.errors import DataError, ModelError, OptionError, Place, SquallError, suggest
from squall.linalg.jit import Floats
from squall.model.specification import TIME, Specification


class Window(NamedTuple):
    """The sample: rows `first_obs` onwards of a table, counted from 1."""

    data: pd.DataFrame  # the observables, under the model's names
    regressors: Floats  # (periods, regressors)
    means: Floats | None  # (observables,): with `prefilter`, what stands in for the steady state
    first_obs: int
    periods: int  # before any extension for a forecast
    rows_before: int = 0  # the file's period 1
    at_bound: tuple[int, ...] = ()  # the periods in which the rate is at its lower bound, and so not in `data`


def model_table(
    model: Specification, source: Any, columns: Mapping[str, str], aggregate: Aggregate = None, **reading: Any
) -> pd.DataFrame:
    """The columns that the model and its formulas use, under the tables' names. With no `source`, from `datafile`."""
    if not model.observables:
        raise ModelError(f"the model '{model.name}' has no observables", "List them with `varobs`.")
    if source is None:
        source = model.options.datafile
        reading = {"sheet": model.options.xls_sheet, "cells": model.options.xls_range} | reading
    if source is None:
        raise DataError("no data are given", "Name a data file, or give `datafile` to the `estimation` command.")
    table = read_inputs(source, column_texts(model, columns), aggregate, **reading)
    if model.options.first_date and not isinstance(table.index, pd.PeriodIndex):
        return read_data(table, start=model.options.first_date)
    return table


def column_texts(model: Specification, columns: Mapping[str, str]) -> dict[str, str]:
    """The column or the formula of each observable and regressor."""
    names = _names(model)
    for name in columns:
        if name not in names:
            raise OptionError(f"a column is given for '{name}', which is not an observable", suggest(name, names))
    return {name: str(columns.get(name, name)) for name in names}


def model_series(model: Specification, table: pd.DataFrame, columns: Mapping[str, str]) -> pd.DataFrame:
    """The observables and regressors that a `model_table` gives. Rows are numbered from the first of these."""
    return derived(table, column_texts(model, columns))


def cut_window(
    model: Specification,
    table: pd.DataFrame,
    first_obs: int | str,
    nobs: int | None,
    prefilter: bool,
    drop: Iterable[str],
) -> Window:
    """The sample that the options describe, out of `model_series`."""
    first = row_number(first_obs, table.index)
    if not 1 <= first <= len(table):
        raise OptionError(f"first_obs is {first_obs}, outside the data ({span(table.index)})", "Give a row in them.")
    if nobs is not None and not (isinstance(nobs, Integral) and 1 <= nobs <= len(table) - first + 1):
        raise OptionError(f"nobs is {nobs}", f"The data have {len(table) - first + 1} rows from row {first} on.")
    rows = table.iloc[first - 1 :].iloc[:nobs]
    data = rows[list(model.observables)].copy()
    if model.options.log_data:
        _refuse_cells(
            data <= 0, "is not positive", "`loglinear` takes logs of the data. If they are logs, add `logdata`."
        )
        data = np.log(data)
    _refuse_cells(np.isinf(data), "is infinite", "Correct the cell, or leave it empty.")
    bound = model.lower_bound
    at_bound = np.flatnonzero(bound.reached(data[bound.series].to_numpy(dtype=float))).tolist() if bound else []
    for text in drop:
        listed, sign, dates = str(text).rpartition("@")
        names = listed.replace(",", " ").split() if sign and listed.strip() != "all" else list(data)
        place = Place("--drop", None, None, str(text)) if sign else None
        for name in names or [""]:
            if name not in data:
                raise OptionError(f"'{name}' is not an observable", suggest(name, model.observables), place)
        ends = [row_number(end.strip(), table.index, place) - first for end in dates.split(":")]
        if len(ends) > 2 or not 0 <= ends[0] <= ends[-1] < len(data):
            raise OptionError(
                f"the dates to drop, {dates}, are not a range in the sample ({span(data.index)})",
                "Write them as 2020Q1:2020Q4, the earlier first.",
                place,
            )
        data.loc[data.index[ends[0] : ends[-1] + 1], names] = np.nan
    if not data.notna().to_numpy().any():
        raise DataError(f"the sample ({span(data.index)}) has no observation", "Check the columns and first_obs.")

    skipped = _rows_before(model, table.index)
    time = first - skipped + np.arange(len(data), dtype=float)
    regressors = rows.assign(**{TIME: time - time.mean() * prefilter})[list(model.regressors)]
    _refuse_cells(~np.isfinite(regressors), "is missing", "A regressor needs a value in every period of the sample.")
    means = data.mean().fillna(0.0).to_numpy() if prefilter else None
    if bound:
        data.loc[data.index[at_bound], bound.series] = np.nan
    return Window(data, regressors.to_numpy(dtype=float), means, first, len(data), skipped, tuple(at_bound))


def extend_window(
    window: Window, model: Specification, later: pd.DataFrame, periods: int, known: pd.DataFrame | None
) -> Window:
    """The window with `periods` more rows, empty but for `known` values and the regressors in `later`."""
    index, total = window.data.index, len(window.data) + periods
    if isinstance(index, pd.PeriodIndex):
        dates = pd.period_range(index[0], periods=total, name=index.name)
    else:
        dates = pd.RangeIndex(index[0], index[0] + total, name=index.name)
    future = (
        (pd.DataFrame() if known is None else known).reindex(dates[len(index) :], columns=_names(model)).astype(float)
    )
    regressors = future.fillna(later).reindex(columns=list(model.regressors)).to_numpy(dtype=float, copy=True)
    if TIME in model.regressors:
        column = model.regressors.index(TIME)
        regressors[:, column] = window.regressors[-1, column] + np.arange(1, periods + 1)
    values = np.vstack([window.data.to_numpy(), future[list(model.observables)].to_numpy()])
    data = pd.DataFrame(values, dates, window.data.columns)
    return window._replace(data=data, regressors=np.vstack([window.regressors, regressors]))


def row_number(period: int | str, index: pd.Index, place: Place | None = None) -> int:
    """The row, counted from 1, that a date or a row number means. It may lie outside the table."""
    text = str(period)
    dated = isinstance(index, pd.PeriodIndex)
    if isinstance(period, Integral) or (text.isdecimal() and len(text) < 10):
        number = int(period)
        is_year = dated and index.freqstr.startswith(("Y", "A")) and number > max(len(index), 999)
        return number - index[0].year + 1 if is_year else number
    if not dated:
        raise DataError(f"{text} is a date, but the data have none", "Give the first row's date with --start.", place)
    try:
        date = parse_period(text)
    except SquallError as error:
        raise OptionError(error.cause, error.remedy, place) from None
    if date.freqstr[0] != index.freqstr[0]:
        raise OptionError(f"{text} has another frequency than the data", f"Write it like {index[0]}.", place)
    return int(date.ordinal - index[0].ordinal + 1)


def _rows_before(model: Specification, index: pd.Index) -> int:
    """The rows before the file's period 1. Dynare counts from the table's first row, or from `data(first_obs=)`."""
    first = model.options.first_period
    return row_number(first, index) - 1 if isinstance(first, str) and isinstance(index, pd.PeriodIndex) else 0


def span(index: pd.Index) -> str:
    """The first and last of some dates, for a message."""
    return f"{index[0]} to {index[-1]}"


def _names(model: Specification) -> list[str]:
    return [*model.observables, *(name for name in model.regressors if name != TIME)]


def _refuse_cells(wrong: pd.DataFrame, fault: str, remedy: str) -> None:
    for row, column in np.argwhere(wrong.to_numpy())[:1]:
        raise DataError(f"'{wrong.columns[column]}' {fault} in {wrong.index[row]}", remedy)
