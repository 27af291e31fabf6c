"""New or revised rows, merged with the table of a finished run.

The merged table starts where the run's did, so whatever the model or the options give as a row number (scales, dropped
rows, the time of a trend) keeps its date. It holds the formulas' inputs, so the formulas are worked out again over all
of it, and an update has the observables that a fresh estimation would have.
"""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from squall.data.aggregation import EVERY, Aggregate, read_rules
from squall.data.columns import plain
from squall.data.dates import FREQUENCIES
from squall.data.downloads import formulas_among
from squall.data.formulas import WHOLE_SAMPLE
from squall.errors import DataError, notice
from squall.inference.likelihood.likelihood import Likelihood
from squall.inference.likelihood.window import column_texts, model_table, span
from squall.model.specification import Specification

_ROUNDING = 1e-12  # a spreadsheet keeps 15 digits
_LISTED = 3


class Revision(NamedTuple):
    """A cell of the run's table that has changed. NaN stands for an empty one."""

    column: str
    date: str
    old: float
    new: float

    def __str__(self) -> str:
        old, new = ("empty" if np.isnan(value) else f"{value:.10g}" for value in (self.old, self.new))
        return f"{self.column} in {self.date} from {old} to {new}"


@dataclass(frozen=True)
class Changes:
    """How a merged table differs from the run's."""

    added: list[str]  # the dates of the new rows
    revised: list[Revision]  # the largest for its column's spread first
    kept: int  # the run's rows that the new data lack

    def as_dict(self) -> dict[str, Any]:
        return asdict(self) | {"revised": [revision._asdict() for revision in self.revised]}

    def __str__(self) -> str:
        added = f"{_counted(len(self.added), 'period')} ({_range(self.added)})" if self.added else "no period"
        revised = _counted(len(self.revised), "value") if self.revised else "no value"
        if self.revised:
            revised += f" ({', '.join(map(str, self.revised[:_LISTED]))}{', ...' * (len(self.revised) > _LISTED)})"
        kept = f" The run's own table gives {_counted(self.kept, 'more period')}." if self.kept else ""
        return f"the new data add {added} and revise {revised}.{kept}"


def with_new_data(
    old: Likelihood,
    data: Any,
    model: Specification | None = None,
    nobs: int | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    aggregate: Aggregate = None,
    drop: str | Iterable[str] = (),
    to_end: bool = False,
    **reading: Any,
) -> tuple[Likelihood, Changes]:
    """The likelihood on the run's table merged with `data`. Tells the user what has changed, and what is not used.

    `columns`, `aggregate` and `drop` add to the run's own. `reading` holds options of `read_data`. With `to_end`, a
    sample that stopped short of its table runs to the last observation.
    """
    model, options = model or old.model, old.options
    texts = options["columns"] | dict(columns or {})
    used = plain(" ".join(column_texts(model, texts).values()))
    rules = {name: rule for name, rule in options.get("aggregate", {}).items() if name == EVERY or plain(name) in used}
    rules |= read_rules(aggregate)
    table = model_table(model, data, texts, rules, **{"freq": frequency_of(old.table.index), **reading})
    before, now = column_texts(model, options["columns"]), column_texts(model, texts)
    if all(now[name] in table and before[name] in old.table for name in now):
        # Columns that are only called something else keep the run's names, and so its earlier rows.
        table = pd.DataFrame({before[name]: table[now[name]] for name in now})
        texts, names = options["columns"], {plain(now[name]): before[name] for name in now}
        rules = {names.get(plain(name), name): rule for name, rule in rules.items()}
    elif now != before and (lacking := old.dates.difference(table.index)).size and set(table) - set(old.table):
        raise DataError(
            f"the formulas have changed, and the new data lack the rows from {span(lacking)}", "Give the whole series."
        )
    if model.options.first_date and table.index[0] == old.table.index[0] and len(table) < len(old.table):
        raise DataError(
            f"the new data have {len(table)} rows from the model's first date on, and the run's have {len(old.table)}",
            "Give the whole table, or date the new rows with --start.",
        )
    merged, changes = merge_tables(old.table, table)
    drops = [*options["drop"], *([drop] if isinstance(drop, str) else drop)]
    length = {} if nobs is None else {"nobs": nobs}
    new = old.replace(model=model, data=merged, columns=texts, aggregate=rules, drop=drops, **length)
    rows = new.all_rows
    if to_end and nobs is None:
        last = max(rows[list(model.observables)].last_valid_index(), old.dates[-1])
        new = new.replace(nobs=len(rows.loc[new.dates[0] : last]))
    dates, end = (new.dates, old.dates[-1]) if to_end else (rows.index, old.all_rows.index[-1])
    changes = replace(changes, added=[str(date) for date in dates if date > end])
    notice(str(changes))
    _tell_of_moved_history(old, new)
    if to_end:
        return new, changes
    if unused := int((rows.loc[new.dates[-1] :].iloc[1:].notna().any(axis=1)).sum()):
        notice(
            f"the sample ends in {new.dates[-1]}, as nobs has it, so the table's {_counted(unused, 'later row')}"
            f" will not be used. To use all, pass --nobs {len(rows.loc[new.dates[0] :])}."
        )
    if new.data.equals(old.data) and not changes.revised and model.amendments == old.model.amendments:
        notice(f"the sample ({span(new.dates)}) has not changed, so the data add nothing to the run's posterior.")
    return new, changes


def whole_sample_series(likelihood: Likelihood) -> list[str]:
    """The series whose formulas take a mean or a trend."""
    formulas = formulas_among(likelihood.options["columns"], likelihood.table)
    return [name for name, formula in formulas.items() if formula.first(*WHOLE_SAMPLE)]


def _tell_of_moved_history(old: Likelihood, new: Likelihood) -> None:
    """A mean, a trend or another formula changes earlier observables, though none of the inputs is revised."""
    texts, earlier = new.options["columns"], old.options["columns"]
    whole = whole_sample_series(new)
    changed = [name for name in texts if texts[name] != earlier.get(name, name)]
    for names, cause in (
        (whole, "`demean` and `hptrend` use the whole series"),
        (changed, "the formulas have changed"),
    ):
        names = [name for name in names if name in old.data]
        before = old.all_rows.loc[old.dates, names]
        moved = _revisions(before, new.all_rows[names].reindex(old.dates).where(before.notna()))
        if moved:
            listed = ", ".join(name for name in names if any(each.column == name for each in moved))
            notice(f"{cause}, so earlier values of {listed} move too: most of all {moved[0]}.")


def frequency_of(index: pd.Index) -> str | None:
    """The `freq` with which to read rows that belong to this index. One row alone may not show it."""
    letter = index.freqstr[0] if isinstance(index, pd.PeriodIndex) else None
    return letter if letter in FREQUENCIES else None


def merge_tables(old: pd.DataFrame, new: pd.DataFrame) -> tuple[pd.DataFrame, Changes]:
    """The columns of `new`, on the rows from the first of `old` to the last of either.

    A `new` with a row for each of the old dates is a whole table, in which an empty cell withdraws a value. In a part
    of a table, an empty cell only means that there is no news.
    """
    _check_dates(old.index, new.index)
    if new.index[0] < old.index[0]:
        earlier = new.index[new.index < old.index[0]]
        notice(
            f"the rows before {old.index[0]} ({_range(list(map(str, earlier)))}) are not used: an update keeps the "
            "run's first date, and row numbers still count from there. To use them, estimate afresh."
        )
    later, lacking = new.index[new.index > old.index[-1]], old.index.difference(new.index)
    merged = new.reindex(old.index.append(later))
    if len(lacking):
        merged = merged.fillna(old)
    return merged, Changes(list(map(str, later)), _revisions(old, merged), len(lacking))


def _check_dates(old: pd.Index, new: pd.Index) -> None:
    dated, newly_dated = (isinstance(index, pd.PeriodIndex) for index in (old, new))
    if dated and not newly_dated:
        raise DataError("the run's data have dates, and the new data have none", "Give the first row's with --start.")
    if newly_dated and not dated:
        raise DataError("the new data have dates, and the run's have none", "Give the whole table without its dates.")
    if not dated and len(new) < len(old):
        raise DataError(
            f"the new data have {len(new)} rows and the run's {len(old)}, and no dates say where the new rows belong",
            "Give the whole table.",
        )
    if dated and new.freq != old.freq:
        raise DataError(
            f"the new data ({span(new)}) have another frequency than the run's ({span(old)})", "Convert them."
        )
    if new[0] > old[-1] + 1 or new[-1] < old[0]:
        raise DataError(
            f"the new data ({span(new)}) neither overlap nor continue the run's ({span(old)})",
            f"Give a row for every period from {old[-1] + 1} on, empty if it has no values.",
        )


def _revisions(old: pd.DataFrame, merged: pd.DataFrame) -> list[Revision]:
    columns = [name for name in merged.columns if name in old.columns]
    before, after = old[columns].to_numpy(), merged[columns].to_numpy()[: len(old)]
    changed = ~np.isclose(before, after, rtol=_ROUNDING, atol=0, equal_nan=True)
    spreads = old[columns].std().fillna(0).replace(0, 1).to_numpy()
    # A value that is withdrawn comes first, and one that only fills a gap last.
    sizes = np.where(np.isnan(after), np.inf, np.nan_to_num(np.abs(after - before) / spreads))
    cells = sorted(map(tuple, np.argwhere(changed)), key=lambda cell: -sizes[cell])
    return [Revision(columns[c], str(old.index[r]), float(before[r, c]), float(after[r, c])) for r, c in cells]


def _range(dates: list[str]) -> str:
    return dates[0] if len(dates) == 1 else f"{dates[0]} to {dates[-1]}"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
