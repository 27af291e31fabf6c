"""A model's lower bound laid over the dates of a sample: where the rate is at it, and each date's prior."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from squall.errors import DataError, notice
from squall.filters.spells import Spells
from squall.inference.likelihood.window import Window, row_number
from squall.linalg.jit import Floats
from squall.model.lower_bound import LowerBound
from squall.model.specification import Specification
from squall.model.system import System
from squall.solve.announced import Pegs
from squall.solve.duration_prior import default_chances
from squall.solve.explanations import listing
from squall.solve.floored import floored, stable_durations, with_outlook
from squall.solve.model import Model

_PERIODS_A_YEAR = {"Y": 1, "A": 1, "Q": 4, "M": 12, "W": 52}


def periods_a_year(dates: pd.Index) -> int:
    """Data without dates count as quarterly."""
    return _PERIODS_A_YEAR.get(getattr(dates, "freqstr", "Q")[0], 4)


def _is_year(date: int | str) -> bool:
    """A table's row numbers are integers, and its dates are text."""
    return isinstance(date, str) and date.isdecimal() and len(date) == 4


def with_default_prior(model: Specification, window: Window) -> Specification:
    """The model with the prior of durations that suits the data's frequency."""
    bound = model.lower_bound
    if bound is None:
        return model
    return replace(
        model, lower_bound=replace(bound, usual=bound.usual or default_chances(periods_a_year(window.data.index)))
    )


class LaidBound:
    """`rows` are the dates of the whole table, whose row numbers a prior may use."""

    def __init__(self, bound: LowerBound, window: Window, rows: pd.Index) -> None:
        self.bound, self._window, self.column = bound, window, list(window.data.columns).index(bound.series)
        dates, at_bound = window.data.index, np.zeros(len(window.data), dtype=bool)
        at_bound[list(window.at_bound)] = True
        chances, unused = np.zeros((len(dates), bound.longest)), []
        chances[at_bound, : len(bound.usual or ())] = bound.usual
        for date, own in bound.by_date:
            if _is_year(date) and isinstance(rows, pd.PeriodIndex) and rows.freqstr[0] not in "YA":
                raise DataError(
                    f"the table of durations is by year, as in {date}, and the data are not",
                    f"Give a row for each date at the bound, written like {rows[0]}.",
                )
            period = row_number(date, rows) - window.first_obs
            if period in window.at_bound:
                chances[period] = np.pad(own, (0, bound.longest - len(own)))
            else:
                unused.append(str(date))
        with np.errstate(divide="ignore"):
            self.log_prior = np.log(chances if window.at_bound else chances[:, :0])
        if len(dates) == window.periods:
            self._tell(unused)

    def gap(self, system: System) -> float:
        """The bound as a deviation of the model's series. Raises `SolutionError` unless it is below zero."""
        bound, means = self.bound, self._window.means
        return bound.gap(float(system.steady[bound.rule.series] if means is None else means[self.column]))

    def at(self, system: System) -> Spells | None:
        """None if no date is at the bound."""
        gap = self.gap(system)
        if not self.log_prior.size:
            return None
        return Spells(Pegs(system, self.bound.rule.series, gap), self.column, self.log_prior)

    def floored(self, model: Specification, values: Floats, system: System, held: int, *, again: bool = True) -> System:
        """The system that simulations follow, in which the rate stays at the bound for the first `held` periods.

        With `again`, it also does whenever its rule would take it lower.
        """
        assert isinstance(model, Model)
        rule, gap = self.bound.rule, self.gap(system)
        bounded = floored(model.solver, values, system, rule, gap, logs=model.equations.loglinear)
        return with_outlook(bounded, held, stable_durations(system, Pegs(system, rule.series, gap)) if again else 0)

    @property
    def periods(self) -> tuple[int, ...]:
        """Those at the bound."""
        return self._window.at_bound

    def _tell(self, unused: list[str]) -> None:
        bound, window = self.bound, self._window
        rate, periods = window.data[bound.series], window.at_bound
        if not periods:
            lowest = "" if math.isnan(rate.min()) else f": its lowest value is {rate.min():g}"
            notice(
                f"'{bound.series}' is never at or below {bound.level:g}{lowest}. The bound applies to forecasts alone"
            )
        later = [row + 1 for row in periods if row + 1 < len(rate) and row + 1 not in periods]
        if unknown := [str(rate.index[row]) for row in later if math.isnan(rate.iloc[row])]:
            notice(
                f"'{bound.series}' is missing in {listing(unknown)}, after a date at the bound, so the rule applies "
                "there. If the rate was still at the bound, give its value"
            )
        if unused:
            notice(f"the prior of the durations is not used in {listing(unused, 4)}: no such date is at the bound")
        if (usual := len(periods) - len(bound.by_date) + len(unused)) and bound.by_date:
            notice(
                f"the table of durations lacks {usual} of the {len(periods)} dates at the bound, which get the default"
            )
