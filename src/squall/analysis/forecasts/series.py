"""A user's series in a forecast: their paths, and a scenario that is written in them."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from squall.analysis.history.series import smoothed_inputs
from squall.analysis.history.smoothing import Smoothed
from squall.analysis.series import SeriesAt, SeriesSet
from squall.errors import DataError, OptionError
from squall.linalg.jit import Floats, Integers

_MET = 1e-9
_ROUNDING = 1e-6  # of conditions that say the same thing twice


class SeriesAhead(NamedTuple):
    """The series at one parameter draw, with the past that their lags need."""

    series: SeriesAt
    past: Floats  # (histories, rows, inputs)

    @classmethod
    def after(cls, series: SeriesAt, draw: Smoothed, variables: Floats, first: int) -> "SeriesAhead":
        """From a draw's histories of all `variables`, for a forecast that starts in the row `first`."""
        return cls(series, smoothed_inputs(series, draw, variables, slice(max(first - series.series.reach, 0), first)))

    def values(self, histories: Integers, variables: Floats, observables: Floats) -> Floats:
        """The series, (paths, periods, series), of futures in levels that continue the numbered `histories`."""
        inputs = np.concatenate([self.past[histories], self.series.inputs(variables, observables)], axis=1)
        return self.series.of_inputs(inputs)[:, self.past.shape[1] :]


def as_observables(series: SeriesSet, conditions: pd.DataFrame, data: pd.DataFrame) -> pd.DataFrame:
    """The conditions, with each on a series that leaves one value of an observable open put as that value.

    So a path for an annualised rate, or for year-on-year growth, is exactly a scenario for its observable.
    `conditions` has a column for each observable and series, and a row for each period after `data`.
    """
    table, first = pd.concat([data, conditions]).astype(float), len(data)
    lags = {name: series.lags(name) for name in series.names if conditions[name].count()}
    cells = [
        (first + row, name)
        for name, used in lags.items()
        if set(used) <= set(data)
        for row in np.flatnonzero(conditions[name].notna()).tolist()
    ]
    while cells:
        settled = [(row, name) for row, name in sorted(cells) if _settle(series, name, lags[name], table, row, first)]
        cells = [cell for cell in cells if cell not in settled] if settled else []
    return table.iloc[first:]


def _settle(series: SeriesSet, name: str, lags: dict[str, set[int]], table: pd.DataFrame, row: int, first: int) -> bool:
    """Move one condition in `table` to its observable, if the other cells that it depends on are known."""
    from scipy.optimize import root_scalar

    reach, target = series.reaches[name], table[name].iloc[row]
    if row < reach:
        raise OptionError(f"'{name}' in {table.index[row]} looks back beyond the sample", "Set a later condition.")
    free = [(row - lag, each) for each in lags for lag in lags[each] if np.isnan(table[each].iloc[row - lag])]
    if len(free) > 1 or (free and free[0][0] < first):
        return False
    # Only the cells that the condition depends on are filled, so that no other series can be out of its domain.
    alone = SeriesAt(series.only(name), {}, {})
    names = alone.series.inputs
    inputs = np.full((reach + 1, len(names)), np.nan)
    for each, its_lags in lags.items():
        inputs[[reach - lag for lag in its_lags], names.index(each)] = table[each].iloc[[row - lag for lag in its_lags]]

    def gap(value: float) -> float:
        for at, each in free:
            inputs[at - row + reach, names.index(each)] = value
        return float(alone.of_inputs(inputs)[-1, -1] - target)

    if not free:
        if abs(missed := gap(0.0)) > _ROUNDING * (1 + abs(target)):
            raise OptionError(
                f"the scenario sets {name} to {target:g} in {table.index[row]}, and the data and its other conditions "
                f"make it {target + missed:g}",
                "Leave one of the conditions out.",
            )
    else:
        (at, observable), known = free[0], table[free[0][1]].dropna()
        start = known.iloc[-1] if len(known) else 1.0
        try:
            with warnings.catch_warnings(action="ignore"):
                root = root_scalar(gap, x0=start, x1=start + 1e-3 * (abs(start) or 1), xtol=1e-13).root
            if not abs(gap(root)) <= _MET * (1 + abs(target)):
                return False
        except DataError:
            return False
        table.loc[table.index[at], observable] = root
    table.loc[table.index[row], name] = np.nan
    return True
