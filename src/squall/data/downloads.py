"""From downloads to series: several tables are joined into one of *inputs*, and formulas turn those into series.

A run keeps the inputs and the formulas, so later downloads go the same way as the first.
"""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from squall.data.aggregation import EVERY, Aggregate, aggregated, own_rule, read_rules
from squall.data.columns import MissingColumnsError, plain
from squall.data.dates import FREQUENCIES, PER_YEAR, frequency_letter
from squall.data.formula_values import evaluate
from squall.data.formulas import STEADY_STATE, Formula, is_name, parse_formula
from squall.data.reader import Source, read_one
from squall.errors import DataError, OptionError, Place, SquallError, notice, suggest
from squall.progress import computation

Sources: TypeAlias = Source | Sequence[Source]


@computation("Reading the data")
def read_data(
    source: Sources,
    *,
    sheet: str | int | None = None,
    cells: str | None = None,
    start: str | int | pd.Period | None = None,
    columns: Iterable[str] | None = None,
    decimal: str | None = None,
    freq: Any = None,
    formulas: Mapping[str, str] | None = None,
    aggregate: Aggregate = None,
) -> pd.DataFrame:
    """Read a table of time series: text, a workbook, a MATLAB, Stata or Parquet file, any of them zipped, or a frame.

    Returns a frame of floats, oldest period first, with NaN for what is missing. Its index is a PeriodIndex without
    gaps, or the numbers from 1 if the table has no dates and there is no `start`. A list of tables is joined by date.

    sheet: a workbook's sheet, by name or counted from 1, or the name of a file in a zip archive.
    cells: a range of that sheet, such as "B2:D200", with the row of names.
    start: the first period of a table without dates, such as "1985Q1". A table's own dates must agree with it.
    columns: the only columns to read, found regardless of case and stray spaces. The others may hold anything.
    decimal: "." or ",", for the rare table whose numbers do not show which is the decimal mark.
    freq: "Q", "M" or "Y", the frequency that the dates must have. It chooses among rows of several frequencies.
    formulas: {name: formula}, such as {"dy": "100*diff(log(GDPC1))"}. The frame has these series, after any `columns`.
    aggregate: how months make a quarter: "mean", "sum" or "last", or one of them by series.
    """
    reading = {"sheet": sheet, "cells": cells, "start": start, "decimal": decimal, "freq": freq}
    if not (formulas or aggregate or _is_list(source)):
        return read_one(source, columns=columns, **reading)
    names = [columns] if isinstance(columns, str) else map(str, () if columns is None else columns)
    texts = {name: name for name in names} | dict(formulas or {})
    inputs = read_inputs(source, texts, aggregate, **reading)
    return derived(inputs, texts) if texts else inputs


def read_inputs(source: Sources, texts: Mapping[str, str], aggregate: Aggregate = None, **reading: Any) -> pd.DataFrame:
    """The columns that `texts` need, on one calendar and under the names that they use. With no texts, all columns.

    Each text is the name of a column or, if no table has such a column, a formula.
    """
    sources: list[Any] = list(source) if _is_list(source) else [source]  # type: ignore[arg-type]
    rules, wanted = read_rules(aggregate), list(dict.fromkeys(map(str, texts.values())))
    if rules and frequency_letter(reading.get("freq")) == "M":
        raise OptionError("a rule of aggregation is given for a monthly sample", "Leave it out, or give --freq Q.")
    if wrong := [name for name, text in texts.items() if not str(text).strip()]:
        raise OptionError(f"the column of '{wrong[0]}' is empty", "Give a column's name, or a formula.")
    tables = [_Table(each, rules, reading, alone=len(sources) == 1) for each in sources]
    for table in tables:
        table.look_for(wanted)
    unknown = [text for text in wanted if not any(text in table.found for table in tables)]
    formulas = {name: _formula(name, str(text), tables) for name, text in texts.items() if str(text) in unknown}
    used = (formulas[name].names if name in formulas else [str(text)] for name, text in texts.items())
    needed = list(dict.fromkeys(name for names in used for name in names))
    for table in tables if formulas else ():
        table.look_for(needed)
    for formula in formulas.values():
        _check_names(formula, tables)
    frames = [(table.label, frame) for table in tables if (frame := table.read()) is not None]
    joined = frames[0][1] if len(tables) == 1 and not rules else _joined(frames, rules, reading.get("freq"))
    return joined[needed] if needed else joined


def derived(inputs: pd.DataFrame, texts: Mapping[str, str]) -> pd.DataFrame:
    """The series that `texts` give from the result of `read_inputs`.

    With a formula among them, the rows run from the first that no series loses to its lags to the last with a value.
    """
    formulas = formulas_among(texts, inputs)
    if not formulas:
        return inputs[list(map(str, texts.values()))].set_axis(list(texts), axis="columns")
    values = {str(name): column.to_numpy() for name, column in inputs.items()}
    series = {
        name: evaluate(formulas[name], values, inputs.index) if name in formulas else values[str(text)]
        for name, text in texts.items()
    }
    frame = pd.DataFrame(series, inputs.index)
    for name, formula in formulas.items():
        if not frame[name].count():
            remedy = "Check that its series have values on the same dates, and more of them than its lags."
            raise DataError("the formula has no value on any date", remedy, formula.origin)
    present = frame.notna().to_numpy()
    firsts = dict(zip(frame, present.argmax(axis=0), strict=True))
    first, last = np.flatnonzero(present.any(axis=1))[[0, -1]]
    for name in sorted(formulas, key=firsts.__getitem__):
        if firsts[name] - formulas[name].tree.reach() <= first:
            first = max(first, firsts[name])
    frame = frame.iloc[first : last + 1]
    if isinstance(frame.index, pd.PeriodIndex):
        return frame
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name=frame.index.name))


def formulas_among(texts: Mapping[str, str], inputs: pd.DataFrame) -> dict[str, Formula]:
    """The texts that are not columns of `inputs`, parsed."""
    return {name: parse_formula(text, _origin(name)) for name, text in texts.items() if str(text) not in inputs}


def _origin(name: str) -> str:
    return f"--column {name}"


def _is_list(source: object) -> bool:
    kinds = (str, PathLike, pd.DataFrame, pd.Series)
    return isinstance(source, list | tuple) and len(source) > 0 and all(isinstance(each, kinds) for each in source)


class _Table:
    """One of the tables, and which of the wanted columns it has. Only reading it shows that."""

    def __init__(self, source: Source, rules: Mapping[str, str], reading: Mapping[str, Any], *, alone: bool) -> None:
        self._source, self._rules, self._reading, self._alone = source, rules, reading, alone
        self.label = str(source) if isinstance(source, str | PathLike) else "the data"
        self.found: list[str] = []
        self.fault: MissingColumnsError | None = None
        self._result: tuple[pd.DataFrame, list[warnings.WarningMessage]] | None = None

    def look_for(self, wanted: list[str]) -> None:
        self.found, self._result = wanted, None
        try:
            self._result = self._attempts()
        except MissingColumnsError as fault:
            self.found, self.fault = [name for name in wanted if name not in fault.missing], fault

    def read(self) -> pd.DataFrame | None:
        if self._result is None and not self.found:
            notice(f"{self.label} has none of the columns that are needed, and is not used.")
            return None
        frame, told = self._result or self._attempts()
        for each in told:
            notice(str(each.message))
        return frame.set_axis(self.found, axis="columns") if self.found else frame

    def _attempts(self) -> tuple[pd.DataFrame, list[warnings.WarningMessage]]:
        """The table at the sample's frequency or at its own, which a few rows may not show."""
        freq, faults = self._reading.get("freq"), []
        choices = [freq] if self._alone and not self._rules else [freq, None]
        if any(own_rule(name, self._rules) for name in self.found):
            choices = [None, "M", freq]
        elif EVERY in self._rules:
            choices = [None]  # nothing says whether a lone 2025-10-01 is a month or a quarter
        for choice in dict.fromkeys(choices):
            with warnings.catch_warnings(record=True) as told:
                warnings.simplefilter("always")
                try:
                    frame = read_one(self._source, columns=self.found, **{**self._reading, "freq": choice})
                except MissingColumnsError:
                    raise
                except DataError as fault:
                    faults.append(fault)
                    continue
            own, letter = getattr(frame.index, "freqstr", " ")[0], frequency_letter(freq)
            if choice is not None or letter is None or PER_YEAR.get(own, 12) >= PER_YEAR[letter]:
                return frame, told
            cause = f"the dates are {FREQUENCIES[own]}, and the sample {FREQUENCIES[letter]}"
            faults.append(DataError(cause, "Give series of the sample's frequency, or higher.", Place(self.label)))
        if freq and choices == [None] and "frequency" in f"{faults[0].cause} {faults[0].remedy}":
            faults[0].remedy = "Give at least two rows, or dates such as 2025Q4 and 2025M10, which show the frequency."
        raise faults[0]


def _formula(name: str, text: str, tables: list[_Table]) -> Formula:
    """The formula in a text that no table has as a column."""
    faults = [table.fault for table in tables if table.fault]
    labels = [label for fault in faults for label in fault.labels]
    hint = suggest(text, labels)
    if is_name(text):
        file = ", ".join(fault.place.file for fault in faults if fault.place)
        names = [each for each in faults[0].missing if is_name(each) and all(each in f.missing for f in faults)]
        raise MissingColumnsError(names, labels, file, faults[0].free if len(faults) == 1 else labels)
    try:
        formula = parse_formula(text, _origin(name))
    except SquallError as error:
        remedy = f"No column has this name either. {hint}" if hint.startswith("Did") else error.remedy
        raise DataError(error.cause, remedy, error.place) from None
    if not formula.names:
        raise DataError(f"there is no column '{text}', and as a formula it uses none", hint, formula.origin)
    if node := formula.first(STEADY_STATE):
        raise OptionError("data have no steady state", "Use `demean`, or a number.", formula.place(node))
    return formula


def _check_names(formula: Formula, tables: list[_Table]) -> None:
    for name, node in formula.names.items():
        if not any(name in table.found for table in tables):
            labels = [label for table in tables if table.fault for label in table.fault.labels]
            hint = suggest(name, labels)
            remedy = hint if hint.startswith("Did") else suggest(formula.text, labels)
            files = " or ".join(table.label for table in tables)
            raise DataError(f"there is no column '{name}' in {files}", remedy, formula.place(node))


def _joined(frames: list[tuple[str, pd.DataFrame]], rules: Mapping[str, str], freq: Any) -> pd.DataFrame:
    """The tables side by side at `freq`: by default the lowest of theirs, and with a rule at most quarterly."""
    for file, frame in frames:
        if not isinstance(frame.index, pd.PeriodIndex) or frame.index.freqstr[0] not in PER_YEAR:
            cause = "the table has no monthly, quarterly or annual dates, by which to join or aggregate it"
            raise DataError(cause, "Give it a column of dates.", Place(file))
    names = list(dict.fromkeys(name for _, frame in frames for name in frame))
    for name in rules:
        if name != EVERY and plain(name) not in map(plain, names):
            raise OptionError(f"a rule of aggregation is given for '{name}', which is not read", suggest(name, names))
    own = sorted((frame.index.freqstr for _, frame in frames), key=lambda code: PER_YEAR[code[0]])
    letter = frequency_letter(freq) or ("Q" if rules and own[0] == "M" else own[0][0])
    code = next((code for code in own if code[0] == letter), pd.Period("2000", letter).freqstr)
    series = {}
    for name in names:
        file, chosen = _one_of([(file, frame[name]) for file, frame in frames if name in frame], rules, letter)
        series[name] = aggregated(chosen, code, rules, file)
    table = pd.concat(series, axis=1).dropna(how="all")
    if table.empty:
        raise DataError(f"the tables have no whole {FREQUENCIES[letter]} value", "Give more rows.", Place(frames[0][0]))
    return table.reindex(pd.period_range(table.index.min(), table.index.max(), name="date"))


def _one_of(copies: list[tuple[str, pd.Series]], rules: Mapping[str, str], letter: str) -> tuple[str, pd.Series]:
    """A series that several tables may have: at the sample's frequency unless a rule names it."""
    name = str(copies[0][1].name)
    fitting = [copy for copy in copies if (copy[1].index.freqstr[0] != letter) == bool(own_rule(name, rules))]
    (file, series), *others = fitting or copies
    if fitting and len(fitting) < len(copies):
        notice(f"several tables have '{name}'. The {FREQUENCIES[series.index.freqstr[0]]} one of {file} is used.")
    for other_file, other in others:
        if other.index.freq != series.index.freq or (series - other).abs().gt(1e-12 * series.abs().max()).any():
            raise DataError(f"'{name}' differs between {file} and {other_file}", "Rename one of them, or remove it.")
        series = series.combine_first(other)
    return file, series
