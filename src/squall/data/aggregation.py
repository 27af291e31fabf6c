"""Series of several tables on one calendar: months become quarters, or quarters years, by the user's rule."""

from collections.abc import Mapping
from typing import TypeAlias

import pandas as pd

from squall.data.columns import plain
from squall.data.dates import FREQUENCIES, PER_YEAR
from squall.errors import DataError, OptionError, Place, notice, suggest

# One rule for all the series that need one, or a rule by series, where `EVERY` stands for those not named.
Aggregate: TypeAlias = str | Mapping[str, str] | None

EVERY = "*"
_RULES = {"mean": "mean", "sum": "sum", "last": "last", "average": "mean", "end": "last"}
_PERIODS = {"Y": "year", "Q": "quarter", "M": "month"}
_LISTED = 4


def read_rules(aggregate: Aggregate) -> dict[str, str]:
    """The rules by series."""
    if not isinstance(aggregate, str | Mapping | None):
        raise OptionError(f"`aggregate` is {aggregate!r}", "Give a rule, or a rule by series: {'CNP16OV': 'mean'}.")
    given = {EVERY: aggregate} if isinstance(aggregate, str) else dict(aggregate or {})
    for rule in given.values():
        if str(rule) not in _RULES:
            raise OptionError(f"there is no rule of aggregation '{rule}'", suggest(rule, ["mean", "sum", "last"]))
    return {str(name): _RULES[rule] for name, rule in given.items()}


def own_rule(name: str, rules: Mapping[str, str]) -> str | None:
    """The rule that names this series, in any letter case."""
    return rules.get(name) or next((rule for key, rule in rules.items() if plain(key) == plain(name)), None)


def aggregated(series: pd.Series, freq: str, rules: Mapping[str, str], file: str) -> pd.Series:
    """The series at a frequency no higher than its own. A period that lacks a value which its rule needs is missing."""
    own, letter = series.index.freqstr[0], freq[0]
    if series.index.freqstr == freq:
        return series
    if own == letter:
        raise DataError(f"the years of '{series.name}' end in another month than the others'", None, Place(file))
    rule = own_rule(str(series.name), rules) or rules.get(EVERY)
    if rule is None:
        raise DataError(
            f"'{series.name}' is {FREQUENCIES[own]}, and the sample {FREQUENCIES[letter]}",
            f"Say how its {_PERIODS[own]}s make a {_PERIODS[letter]}: --aggregate {series.name}=mean, sum or last.",
            Place(file),
        )
    periods = series.index.asfreq(freq)
    counts = series.groupby(periods).count()
    if rule == "last":
        closing = (series.index + 1).asfreq(freq) != periods
        result = series[closing].set_axis(periods[closing]).reindex(counts.index)
    else:
        result = series.groupby(periods).agg(rule).where(counts == PER_YEAR[own] // PER_YEAR[letter])
    if len(unfinished := counts.index[result.isna() & (counts > 0)]):
        listed = ", ".join(map(str, unfinished[-_LISTED:])) + " and earlier" * (len(unfinished) > _LISTED)
        notice(
            f"{file}: '{series.name}' lacks a {_PERIODS[own]} in {listed}. "
            f"An unfinished {_PERIODS[letter]} counts as missing."
        )
    return result
