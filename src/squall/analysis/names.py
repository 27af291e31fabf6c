"""From the names, groups and dates that a user gives to positions in arrays."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from squall.data import parse_period
from squall.errors import OptionError, SquallError, suggest
from squall.linalg.jit import Integers
from squall.model.specification import Specification

Names = str | Iterable[str]
Groups = Mapping[str, Names]

OTHER_SHOCKS = "other shocks"


def listed(names: Names) -> list[str]:
    """A list of names without repeats. A text is one name, or several with commas between them."""
    return list(
        dict.fromkeys(filter(None, (name.strip() for name in names.split(","))) if isinstance(names, str) else names)
    )


def locate(names: Iterable[str], known: Sequence[str], kind: str) -> Integers:
    """The position of each name among the `known` ones."""
    positions = {name: position for position, name in enumerate(known)}
    for name in names:
        if name not in positions:
            raise OptionError(f"the model has no {kind} '{name}'", suggest(name, known))
    return np.array([positions[name] for name in names], dtype=np.int64)


def chosen_variables(model: Specification, variables: Names | None) -> tuple[list[str], Integers]:
    """The names and rows of `variables`, by default all of the model's."""
    names = list(model.variables) if variables is None else listed(variables)
    if not names:
        raise OptionError("no variable is chosen", "Name at least one.")
    return names, locate(names, model.variables, "variable")


def chosen_outputs(
    model: Specification, variables: Names | None, series: Sequence[str], usual: Sequence[str]
) -> tuple[list[str], Integers]:
    """The names and rows of the model's variables to show beside the `series`. `variables` may name series too."""
    names = listed(usual if variables is None else variables)
    locate(names, [*model.variables, *series], "variable")
    if not (names or series):
        raise OptionError("no variable is chosen", "Name at least one.")
    names = [name for name in names if name not in series]
    return names, locate(names, model.variables, "variable")


def expand(names: Names, known: Sequence[str], groups: Groups) -> list[str]:
    """The shocks that `names` stand for. Each is a shock, a group or "all"."""
    shocks: list[str] = []
    for name in listed(names):
        if name in known:
            shocks.append(name)
        elif name in groups:
            shocks += listed(groups[name])
        elif name == "all":
            shocks += known
        else:
            raise OptionError(f"the model has no shock or group '{name}'", suggest(name, [*known, *groups]))
    locate(shocks, known, "shock")
    return listed(shocks)


def partition(model: Specification, groups: Groups | None, reserved: Sequence[str] = ()) -> dict[str, Integers]:
    """The shocks of each group, with the rest as `OTHER_SHOCKS`. Without groups each shock is its own."""
    if not groups:
        return {name: np.array([position]) for position, name in enumerate(model.shocks)}
    owners: dict[str, str] = {}
    for group, members in groups.items():
        if group in (*reserved, OTHER_SHOCKS):
            raise OptionError(f"'{group}' is the name of another term of the decomposition", "Rename the group.")
        for shock in listed(members):
            if owners.setdefault(shock, group) != group:
                raise OptionError(
                    f"the shock '{shock}' is in both '{owners[shock]}' and '{group}'",
                    "Put it in one group, so that the terms add up.",
                )
        if not listed(members):
            raise OptionError(f"the group '{group}' has no shock", "List its shocks, with commas.")
        for shock in listed(members):
            if shock not in model.shocks:
                raise OptionError(
                    f"the model has no shock '{shock}', of the group '{group}'", suggest(shock, model.shocks)
                )
    rest = [shock for shock in model.shocks if shock not in owners]
    complete = {**groups, OTHER_SHOCKS: rest} if rest else groups
    return {group: locate(listed(members), model.shocks, "shock") for group, members in complete.items()}


def row_of(date: Any, dates: pd.Index) -> int:
    """The position in `dates` of a period, a text such as "2020Q1", or a row label where there are no dates."""
    try:
        label = parse_period(str(date).strip(), dates.freqstr) if isinstance(dates, pd.PeriodIndex) else int(date)
    except (SquallError, TypeError, ValueError):
        label = None
    if label not in dates:
        raise OptionError(f"'{date}' is not a date of the sample", f"Give one from {dates[0]} to {dates[-1]}.")
    return int(dates.get_loc(label))


def date_range(chosen: Any, dates: pd.Index) -> slice:
    """The positions of "2021Q1:2023Q4", of a pair of dates or of one.

    An end that is left out is the sample's, and a year stands for all its periods in the sample.
    """
    ends = list(chosen) if isinstance(chosen, tuple | list) else str("" if chosen is None else chosen).split(":")
    if not 1 <= len(ends) <= 2:
        raise OptionError(f"the dates are {chosen}", f"Write them as FIRST:LAST, such as {dates[0]}:{dates[-1]}.")
    first, last = (
        _rows_of(end, dates)[side] if end is not None and str(end).strip() else range(len(dates))[side]
        for end, side in ((ends[0], 0), (ends[-1], -1))
    )
    if first > last:
        raise OptionError(f"the dates run backwards, from {ends[0]} to {ends[-1]}", "Give the earlier one first.")
    return slice(first, last + 1)


def _rows_of(date: Any, dates: pd.Index) -> list[int]:
    years = dates.year if isinstance(dates, pd.PeriodIndex) else ()
    return [row for row, year in enumerate(years) if str(year) == str(date).strip()] or [row_of(date, dates)]


def positive(name: str, count: Any) -> int:
    """`count`, if it is a whole number of at least 1."""
    if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
        raise OptionError(f"`{name}` is {count!r}", "Give a whole number of at least 1.")
    return int(count)
