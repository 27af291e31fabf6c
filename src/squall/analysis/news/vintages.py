"""Two vintages of a sample under one model: which cells are new, and which are revised."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from squall.analysis.forecasts.scenario import future_dates
from squall.analysis.series import SeriesSet
from squall.errors import DataError, OptionError
from squall.inference.likelihood.likelihood import Likelihood
from squall.inference.likelihood.window import span
from squall.linalg.jit import Booleans, Floats, Integers
from squall.model.specification import TIME

_ROUNDING = 1e-12


class Bundle(NamedTuple):
    """New values of one observable whose surprises are shown as one."""

    observable: str
    label: str
    cells: Booleans  # (periods, observables)


class Split(NamedTuple):
    """The revision at the old parameters. Arrays end in (dates, outputs), unless they say otherwise."""

    before: Floats
    after: Floats
    surprises: Floats  # (bundles, ...)
    revised: Floats
    scales: Floats
    shocks: Floats | None  # (groups + `shocks.PARTS`, ...)
    expected: Floats  # (new cells,): their forecasts from the revised data


@dataclass(frozen=True, eq=False)
class Vintages:
    """`new` has the model and the first date of `old`, and at least its length. Arrays run to the horizon's end."""

    old: Likelihood
    new: Likelihood
    horizon: int
    outputs: SeriesSet  # the observables, and then the user's series
    groups: list[Integers]

    def __post_init__(self) -> None:
        _check_order(self.old, self.new)

    @property
    def first(self) -> int:
        """The first row that the old run forecasts."""
        return len(self.old.dates)

    @cached_property
    def dates(self) -> pd.Index:
        return self.new_ahead.dates

    @cached_property
    def regressors(self) -> pd.DataFrame:
        """Those that the old forecast assumes: its own table's, or else the new one's."""
        names = [name for name in self.old.model.regressors if name != TIME]
        dates = future_dates(self.old.dates, len(self.dates) - self.first)
        return self.old.all_rows[names].reindex(dates).fillna(self.new.all_rows[names])

    @cached_property
    def old_ahead(self) -> Likelihood:
        return self.old.extended(len(self.regressors), self.regressors)

    @cached_property
    def new_ahead(self) -> Likelihood:
        return self.new.extended(self.horizon)

    @cached_property
    def added(self) -> Booleans:
        """The cells that only the new vintage has, also where they fill a gap."""
        return self.old_ahead.data.isna().to_numpy() & self.new_ahead.data.notna().to_numpy()

    def revisions(self) -> pd.DataFrame:
        """The old and new value of each cell that has changed. One that is withdrawn is NaN."""
        old, new = self.old.data.to_numpy(), self.new.data.to_numpy()[: self.first]
        changed = ~np.isnan(old) & ~np.isclose(old, new, rtol=_ROUNDING, atol=_ROUNDING * np.nanmax(np.abs(old)))
        return pd.DataFrame({"old": old[changed], "new": new[changed]}, self.labels(changed))

    def labels(self, cells: Booleans) -> pd.MultiIndex:
        rows, columns = np.nonzero(cells)
        levels = [self.dates[rows], self.old.data.columns[columns]]
        return pd.MultiIndex.from_arrays(levels, names=["date", "observable"])

    def bundles(self, most: int) -> list[Bundle]:
        """Each new cell or, if there are more than `most`, each observable's new cells."""
        rows, columns = np.nonzero(self.added)
        each = len(rows) <= most
        chosen = np.eye(len(rows), dtype=bool) if each else columns == np.unique(columns)[:, None]
        bundles = []
        for members in chosen:
            cells, name = np.zeros_like(self.added), self.old.model.observables[columns[members][0]]
            cells[rows[members], columns[members]] = True
            ends = dict.fromkeys(str(self.dates[row]) for row in rows[members][[0, -1]])
            bundles.append(Bundle(name, f"{name} {':'.join(ends)}", cells))
        return bundles

    def check_regressors(self) -> None:
        names = list(self.regressors)
        lacking = self.new.all_rows[names].reindex(self.regressors.index).isna().any(axis=1)
        if lacking.any():
            raise DataError(
                f"the forecasts need the regressors in {lacking.idxmax()}",
                "Give their future values in later rows of the new table, or shorten the horizon.",
            )


def under_old_model(old: Likelihood, later: Likelihood) -> Likelihood:
    """A later run's sample, with the old run's model, options and first date."""
    model, theirs = old.model, later.model
    if set(model.observables) != set(theirs.observables) or model.options.log_data != theirs.options.log_data:
        raise OptionError(
            f"the runs observe different series: {', '.join(model.observables)} and {', '.join(theirs.observables)}",
            "Give runs of the same observables, in the same units. For others, use `compare`.",
        )
    if getattr(old.dates, "freq", None) != getattr(later.dates, "freq", None):
        cause = f"the runs' dates are of different kinds: {span(old.dates)} and {span(later.dates)}"
        raise OptionError(cause, "Give runs of the same frequency.")
    _check_order(old, later)
    if later.dates[0] > old.dates[-1]:
        raise OptionError(f"the runs share no date: {span(old.dates)} and {span(later.dates)}", "Give a later run.")
    before, observables = old.all_rows, list(model.observables)
    rows = before.index[:1].append(future_dates(before.index[:1], _periods(later.all_rows.index[-1] - before.index[0])))
    table = later.all_rows.reindex(rows, columns=before.columns).fillna(before.drop(columns=observables))
    table[observables] = table[observables].where(later.data.notna().reindex(rows, fill_value=False))
    table = table if isinstance(rows, pd.PeriodIndex) else table.reset_index(drop=True)
    sample = {"first_obs": old.options["first_obs"], "nobs": _periods(later.dates[-1] - old.dates[0]) + 1}
    return old.replace(data=table, columns={}, aggregate={}, drop=(), **sample)


def _check_order(old: Likelihood, new: Likelihood) -> None:
    if new.dates[-1] < old.dates[-1]:
        cause = f"the new sample ends in {new.dates[-1]}, before the old one's {old.dates[-1]}"
        raise OptionError(cause, "Give the earlier run first.")


def _periods(distance: object) -> int:
    return int(getattr(distance, "n", distance))  # type: ignore[call-overload]
