"""The value of a formula, on arrays whose last axis is time. NaN is a missing value, and spreads."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from squall.data.dates import parse_period
from squall.data.formulas import LAGGING, STEADY_STATE, Formula, Node
from squall.errors import DataError, OptionError, SquallError
from squall.linalg.jit import Floats

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "power": np.power,
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "max": np.maximum,
    "min": np.minimum,
}
_FAULTS = {"log": "takes the log of", "sqrt": "takes the root of", "/": "divides by", "exp": "takes the exponential of"}
_SMOOTHING = {"Y": 6.25, "Q": 1600.0, "M": 129600.0}  # Ravn and Uhlig, "On adjusting the Hodrick-Prescott filter"


def evaluate(
    formula: Formula,
    values: Mapping[str, Floats | float],
    dates: pd.Index | None = None,
    steady: Mapping[str, float] | None = None,
) -> Floats:
    """The formula at these `values` of its names, each (..., periods) or a constant.

    `dates` label the periods. `steady` holds the names' values inside `steady_state`. An operation that has no
    finite result, such as the log of zero, is refused: passed on as missing, it would drop data unseen.
    """

    def value(node: Node, known: Mapping[str, Floats | float]) -> Floats:
        if node.kind in ("number", "name"):
            return np.asarray(node.value if node.kind == "number" else known[node.value], float)
        parts = [value(part, (steady or {}) if node.kind == STEADY_STATE else known) for part in node.parts]
        result = parts[0]
        if node.kind == "chain":
            for operator, part, operand in zip(node.value, node.parts[1:], parts[1:], strict=True):
                result = checked(operator, part, result, operand)
        elif node.kind in _OPERATIONS:
            result = checked(node.kind, node, *parts)
        elif node.kind in LAGGING:
            result = _over_lags(node.kind, result, node.value)
        elif node.kind != STEADY_STATE:
            assert dates is not None
            series = pd.Series(np.broadcast_to(result, len(dates)), dates)
            try:
                result = (_demeaned if node.kind == "demean" else _trend)(series, node.value)
            except SquallError as error:
                raise OptionError(error.cause, error.remedy, formula.place(node)) from None
        return result

    def checked(operation: str, node: Node, *operands: Floats) -> Floats:
        result = np.asarray(_OPERATIONS[operation](*operands))
        if operation != "power" and np.isfinite(result).all():  # a missing value to the power 0 would be 1
            return result
        missing = np.isnan(operands[0]) | np.isnan(operands[-1])
        result = np.where(missing, np.nan, result)
        if (wrong := ~(np.isfinite(result) | missing)).any():
            cell = np.unravel_index(wrong.argmax(), wrong.shape)
            culprit = np.broadcast_to(operands[-1], wrong.shape)[cell]
            fault = f"{_FAULTS[operation]} {culprit:.6g}" if operation in _FAULTS else "has no finite value"
            when = f" in {dates[cell[-1]]}" if cell and dates is not None else ""
            remedy = "Check the formula, and the units of its series."
            raise DataError(f"the formula {fault}{when}", remedy, formula.place(node))
        return result

    with np.errstate(all="ignore"):
        return value(formula.tree, values)


def _over_lags(kind: str, values: Floats, count: int) -> Floats:
    if kind == "lag":
        return _lagged(values, count)
    if kind == "diff":
        return values - _lagged(values, count)
    total = sum((_lagged(values, lag) for lag in range(1, count)), values)
    return total if kind == "sum" else total / count


def _lagged(values: Floats, count: int) -> Floats:
    if values.ndim == 0 or count == 0:
        return values
    earlier = np.full_like(values, np.nan)
    earlier[..., count:] = values[..., :-count]
    return earlier


def _demeaned(series: pd.Series, ends: tuple[str, str] | None) -> Floats:
    """The series less the mean of all its values, or of those from one date to another."""
    if ends is None:
        return np.asarray(series - series.mean())
    if not isinstance(series.index, pd.PeriodIndex):
        raise OptionError("the mean is over dates, and the data have none", "Give the first row's with --start.")
    first, last = map(parse_period, ends)
    if {first.freqstr[0], last.freqstr[0]} != {series.index.freqstr[0]}:
        raise OptionError("these dates have another frequency than the data", f"Write them like {series.index[0]}.")
    first, last = (pd.Period(str(date), series.index.freq) for date in (first, last))
    present = series.dropna().index
    if len(present) and not (present[0] <= first <= last <= present[-1] and series[first:last].count()):
        raise OptionError(
            f"the dates of the mean, {first} to {last}, are not a range within the series",
            f"It has values from {present[0]} to {present[-1]}.",
        )
    return np.asarray(series - series[first:last].mean())


def _trend(series: pd.Series, smoothing: float | None) -> Floats:
    """Hodrick and Prescott's trend, from the first value to the last, and through any gaps between them.

    It solves (W + smoothing D'D) trend = W values, where D takes second differences and W selects the values.
    """
    from scipy.linalg import solveh_banded

    smoothing = _SMOOTHING.get(getattr(series.index, "freqstr", " ")[0]) if smoothing is None else smoothing
    if smoothing is None or not 0 < smoothing <= 1e9:
        raise OptionError("the trend needs a smoothing parameter above 0, up to 1e9", "Write hptrend(x, 1600).")
    rows, trend = np.flatnonzero(series.notna()), np.full(len(series), np.nan)
    if len(rows) < 3:
        raise OptionError(f"the trend would be of {len(rows)} values", "It needs at least three.")
    span = slice(rows[0], rows[-1] + 1)
    values, ones = series.to_numpy()[span], np.ones(rows[-1] - rows[0] - 1)
    bands = smoothing * np.array([np.convolve(ones, weights) for weights in ([1, 4, 1], [-2, -2, 0], [1, 0, 0])])
    bands[0] += ~np.isnan(values)
    centre = np.nanmean(values)  # taken out for accuracy
    trend[span] = centre + solveh_banded(bands, np.nan_to_num(values - centre), lower=True)
    return trend
