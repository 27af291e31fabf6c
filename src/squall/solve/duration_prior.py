"""The prior of the expected duration at a lower bound: a number, a list of probabilities, or a table by date."""

import math
import warnings
from collections.abc import Mapping
from numbers import Integral, Real
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from squall.data import read_data
from squall.errors import DataError, OptionError, SquallWarning
from squall.model.lower_bound import Chances

LONGEST = 120  # periods
_USUAL_YEARS, _YEARLY_DECAY = 4, 0.8**4
_LEFT_OUT = 1e-3  # of the tail of a Poisson distribution


def default_chances(periods_a_year: int) -> Chances:
    """Each further quarter is 0.8 times as likely, up to four years. The mean is 4.5 quarters."""
    weights = _YEARLY_DECAY ** (np.arange(min(_USUAL_YEARS * periods_a_year, LONGEST)) / periods_a_year)
    return tuple((weights / weights.sum()).tolist())


def read_prior(given: Any) -> tuple[Chances | None, dict[int | str, Chances]]:
    """The prior of every date, or those of some dates. A list of pairs is a table as a run folder stores it."""
    if given is None:
        return None, {}
    if isinstance(given, str | PathLike | pd.DataFrame | pd.Series):
        given = _table(given)
    elif isinstance(given, list) and given and all(isinstance(pair, list) and len(pair) == 2 for pair in given):
        given = dict(given)
    if not isinstance(given, Mapping):
        return _chances(given, ""), {}
    dates = [int(date) if isinstance(date, Integral) else str(date) for date in given]
    return None, {date: _chances(row, f" in {date}") for date, row in zip(dates, given.values(), strict=True)}


def _table(source: Any) -> dict[Any, Any]:
    """By date, a mean from a table's one column, or the weights in columns headed by their durations."""
    source = source.to_frame("mean") if isinstance(source, pd.Series) else source
    numbered = isinstance(source, pd.DataFrame) and source.index.dtype.kind == "i"
    with warnings.catch_warnings():  # a table need only have the dates at the bound
        warnings.filterwarnings("ignore", ".*: there is no row for ", SquallWarning)
        table = (source if numbered else read_data(source)).dropna(how="all")
    lengths = pd.to_numeric(table.columns.astype(str).str.strip(), errors="coerce").tolist()
    if table.empty:
        raise DataError("the table of durations has no value", "Give a row for each date.")
    if len(lengths) == 1 and math.isnan(lengths[0]):
        return dict(table.iloc[:, 0].items())
    for label, length in zip(table.columns, lengths, strict=True):
        if length not in range(1, LONGEST + 1) or lengths.count(length) > 1:
            raise DataError(
                f"the table of durations has a column '{label}'",
                f"Give one column of means, or one of probabilities for each duration, headed 1, 2 and so on up to at "
                f"most {LONGEST}. A duration of 1 ends with the present period.",
            )
    lengths = [int(length) for length in lengths]
    table = table.set_axis(lengths, axis="columns").reindex(columns=range(1, max(lengths) + 1)).fillna(0.0)
    return dict(zip(table.index, table.to_numpy().tolist(), strict=True))


def _chances(given: Any, where: str) -> Chances:
    """Weights as probabilities. A mean gives a Poisson number of periods after the present one."""
    if isinstance(given, Real):
        mean = float(given)
        if not 1 <= mean <= LONGEST / 2:
            raise OptionError(
                f"the mean duration{where} is {mean:g}",
                f"Give from 1 to {LONGEST // 2} periods. A duration of 1 ends with the present period.",
            )
        later = np.arange(LONGEST)
        given = np.exp(special.xlogy(later, mean - 1) - (mean - 1) - special.gammaln(later + 1))
        given = given[: np.searchsorted(given.cumsum(), 1 - _LEFT_OUT) + 1]
    try:
        weights = np.trim_zeros(np.array(given, dtype=float), "b")
    except (TypeError, ValueError):
        weights = np.empty(0)
    if weights.ndim != 1 or not 0 < len(weights) <= LONGEST or not (weights >= 0).all() or weights.sum() == math.inf:
        raise OptionError(
            f"the prior of the duration{where} is not a mean or a list of probabilities",
            f"Give those of 1, 2, ... periods: at most {LONGEST}, none negative, and not all zero.",
        )
    return tuple((weights if math.isclose(weights.sum(), 1) else weights / weights.sum()).tolist())
