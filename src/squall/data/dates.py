"""From a column of dates to periods.

Every convention that reads all the cells is tried. One that repeats a period is out, and one that leaves far more gaps
than another. If two that disagree are left, the dates are refused.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from squall.data.spellings import CERTAIN, FRACTION, UNUSUAL, Moment, meanings
from squall.errors import DataError, OptionError

FREQUENCIES = {"Y": "annual", "Q": "quarterly", "M": "monthly"}
PER_YEAR = {"Y": 1, "Q": 4, "M": 12}
HOW_TO_WRITE = "Write dates like 1985Q1, 1985M01 or 1985."

_MONTHS = {"Y": 12, "Q": 3, "M": 1}
_SAY_WHICH = "Write the dates like 1985Q1 or 1985M01, or give the first period in that form with --start."


class DateError(DataError):
    """A fault in a column of dates, at the entry `row`. The caller knows where that is in the file."""

    def __init__(self, cause: str, remedy: str | None = None, place: Any = None, row: int = 0) -> None:
        super().__init__(cause, remedy, place)
        self.row = row


def parse_period(text: object, freq: Any = None) -> pd.Period:
    """One date as a period. A day, such as 1985-01-01, needs the frequency: "Q", "M", "Y" or that of an index."""
    if isinstance(text, pd.Period) and (freq is None or text.freq == freq):
        return text
    period = read_dates([text if isinstance(text, float) else str(text)], frequency_letter(freq))[0]
    return period if freq is None or isinstance(freq, str) else pd.Period(str(period), freq)


def frequency_letter(freq: Any) -> str | None:
    """ "Y", "Q" or "M" for a frequency as pandas or a person names it."""
    if freq is None:
        return None
    letter = str(getattr(freq, "freqstr", freq))[:1].upper().replace("A", "Y")
    if letter not in FREQUENCIES:
        raise OptionError(f"'{freq}' is not a frequency of the dates", "Choose Q, M or Y.")
    return letter


def sample_record(dates: pd.Index) -> dict[str, Any]:
    """The first and last period, their number and their frequency, which is None for rows without dates."""
    code = getattr(dates, "freqstr", None)
    frequency = code and FREQUENCIES.get(code.partition("-")[0], code)
    return {"first": dates[0], "last": dates[-1], "periods": len(dates), "frequency": frequency}


def describe_sample(dates: pd.Index) -> str:
    """The sample as every summary states it, so that a table that was misread shows."""
    first, last, count, frequency = sample_record(dates).values()
    return f"{count} period{'s' * (count != 1)} from {first} to {last} ({frequency or 'undated rows'})"


def read_dates(cells: Sequence[object], freq: str | None = None, first: pd.Period | None = None) -> pd.PeriodIndex:
    """The period of each cell. `freq` and the earliest period `first`, where known, settle what is in doubt."""
    options = [meanings(cell) for cell in cells]
    readings: list[tuple[bool, str, pd.PeriodIndex]] = []
    faults: list[tuple[int, DateError]] = []
    for convention, moments in _conventions(cells, options).items():
        try:
            unusual = any(UNUSUAL + convention in option for option in options)
            readings.append((unusual, convention, _periods(cells, moments, freq)))
        except DateError as fault:
            faults.append((len({moment.months for moment in moments}), fault))
    if not readings:
        raise max(faults, key=lambda entry: entry[0])[1]
    fitting = [entry for entry in readings if freq in (None, entry[2].freqstr[0])]
    if not fitting:
        found = FREQUENCIES[readings[0][2].freqstr[0]]
        cause = f"'{shown(cells[0])}' is a date of {found} data, where {FREQUENCIES[freq or 'Q']} dates are expected"
        raise DateError(cause, HOW_TO_WRITE)
    readings = [entry for entry in fitting if entry[2].min() == first] or fitting
    shortest = min(_span(periods) for *_, periods in readings)
    readings = [entry for entry in readings if _span(entry[2]) <= shortest * (1 if shortest == len(cells) else 1.5)]
    (_, name, periods), *others = [entry for entry in readings if not entry[0]] or readings
    for _, other_name, other in others:
        if not periods.equals(other):
            row = next(row for row in range(len(cells)) if periods[row] != other[row])
            doubt = (
                "day and month cannot be told apart" if name.endswith(" first") else "the dates can be read two ways"
            )
            both = f"{periods[row]} ({name}) or {other[row]} ({other_name})"
            raise DateError(f"{doubt}: '{shown(cells[row])}' is {both}", _SAY_WHICH, row=row)
    return periods


def shown(cell: object) -> str:
    """A cell as a message quotes it."""
    text = f"{cell:.12g}" if isinstance(cell, float) else str(cell)
    return "".join(c if c.isprintable() else " " for c in text[:60]) + "..." * (len(text) > 60)


def _conventions(cells: Sequence[object], options: list[dict[str, Moment]]) -> dict[str, list[Moment]]:
    """The cells' meanings under each convention that reads them all."""
    plain = [{name.removeprefix(UNUSUAL): moment for name, moment in option.items()} for option in options]
    common: list[str] | None = None
    for row, option in enumerate(plain):
        if not option:
            raise DateError(f"'{shown(cells[row])}' is not a date", HOW_TO_WRITE, row=row)
        if CERTAIN not in option:
            common = [name for name in (option if common is None else common) if name in option]
            if not common:
                cause = f"'{shown(cells[row])}' is not written like the dates before it"
                raise DateError(cause, f"Keep to one form, with day and month in one order. {HOW_TO_WRITE}", row=row)
    names = common or [CERTAIN]
    # Beside 1985Q2, or with nothing but whole years around it, 1985 is a year and not its first quarter.
    if "years" in names:
        names = ["years"]
    elif any(CERTAIN in option for option in plain):
        names = [name for name in names if name != FRACTION] or names
    return {name: [option.get(name) or option[CERTAIN] for option in plain] for name in names}


def _periods(cells: Sequence[object], moments: list[Moment], freq: str | None) -> pd.PeriodIndex:
    months, units = np.array([moment.months for moment in moments]), [moment.unit for moment in moments]
    kinds = set(units)
    if len(kinds) > 1 and ("Y" in kinds or {"Q", "M"} <= kinds):
        row = next(row for row, unit in enumerate(units) if unit != units[0])
        cause = f"the dates mix frequencies: '{shown(cells[0])}' and '{shown(cells[row])}'"
        remedy = "Keep one frequency, or choose one with --freq. An annual value can stand in one quarter of its year."
        raise DateError(cause, remedy, row=row)
    letter = "Y" if "Y" in kinds else "Q" if "Q" in kinds else _spacing(cells, months, kinds, freq)
    ordinals = (months - 12 * 1970) // _MONTHS[letter]
    periods = pd.PeriodIndex.from_ordinals(ordinals, freq=letter)
    if periods.has_duplicates:
        row = int(periods.duplicated().argmax())
        earlier = int((ordinals == ordinals[row]).argmax())
        if cells[row] == cells[earlier]:
            cause = f"the date '{shown(cells[row])}' is repeated"
            raise DateError(cause, "Keep one row for each period, with a column for each series.", row=row)
        cause = f"the period {periods[row]} is repeated, as '{shown(cells[earlier])}' and '{shown(cells[row])}'"
        raise DateError(cause, "Keep one row for each period: average daily or weekly data first.", row=row)
    return periods


def _spacing(cells: Sequence[object], months: np.ndarray, kinds: set[str], freq: str | None) -> str:
    """The frequency of dates that name a day or a month, from the distances between them."""
    steps = np.diff(np.unique(months))
    if len(months) <= 2 and freq and not (steps % _MONTHS[freq]).any():
        return freq
    if len(months) == 1 and "D" in kinds:
        raise DateError(f"the single date '{shown(cells[0])}' does not show a frequency", _SAY_WHICH)
    if not len(steps):
        return "M"
    letter = next(letter for letter, length in _MONTHS.items() if not (steps % length).any())
    # One mistyped month must not turn quarterly data into monthly data that are two thirds missing.
    for coarser, length in _MONTHS.items():
        usual = np.bincount(months % length).argmax()
        if length > _MONTHS[letter] and len(steps) >= 4 and np.mean(steps == length) >= 0.5:
            if len(np.unique(months // length)) == len(months):
                return coarser
            row = int((months % length != usual).argmax())
            cause = f"'{shown(cells[row])}' is out of step with the other dates, which are {FREQUENCIES[coarser]}"
            raise DateError(cause, "Correct the date, or keep one frequency.", row=row)
    return letter


def _span(periods: pd.PeriodIndex) -> int:
    return int(np.ptp(periods.asi8)) + 1
