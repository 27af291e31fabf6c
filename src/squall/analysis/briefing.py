"""The numbers of a briefing: the outlook by period and by calendar year, its drivers, scenarios and news."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from squall.analysis.bands import statistic
from squall.analysis.forecasts.forecast import Forecast
from squall.analysis.history.contributions import Decomposition
from squall.analysis.layout.defaults import periods_a_year
from squall.analysis.layout.layout import Layout
from squall.analysis.news.result import News
from squall.model.specification import Specification

_PAST_YEARS = 2


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Briefing:
    """What `Fit.brief` returns. A part that has no meaning for the run is None, and `absent` says why."""

    model: Specification
    layout: Layout  # with every default filled in
    forecast: Forecast
    decomposition: Decomposition | None
    scenarios: Mapping[str, Forecast]
    news: News | None
    method: tuple[str, ...]  # how the posterior and the evidence of each run were found
    warnings: tuple[str, ...]  # the run's, the previous run's, and those of the analyses
    previous: pd.Index | None = None  # the sample of the run that the news is against
    absent: Mapping[str, str] = field(default_factory=dict)
    files: tuple[Path, ...] = ()  # the page, the workbook and any exports, if they were written

    @property
    def names(self) -> list[str]:
        """The series of the outlook, and the gap."""
        return shown_names(self.layout)

    @property
    def sample(self) -> pd.Index:
        return self.forecast.data.index

    def path(self, name: str) -> pd.DataFrame:
        """A series' statistics by date, through the sample and on through the forecast."""
        return whole_path(self.forecast, name)

    def difference(self, scenario: str) -> pd.DataFrame:
        """A scenario's means less the outlook's, so that other values of the regressors count in it too."""
        return self.scenarios[scenario].mean - self.forecast.mean

    def by_year(self, table: pd.DataFrame | pd.Series) -> Any:
        """The rows of a yearly series (see `yearly`) that end a year, by year."""
        dates = table.index
        last = dates.quarter == 4 if periods_a_year(dates) == 4 else (dates + 1).year != dates.year
        years = dates.qyear if periods_a_year(dates) == 4 else dates.year
        return table[last].set_axis(pd.Index(years[last], name="year"))

    @property
    def years(self) -> pd.DataFrame | None:
        """A band table by calendar year, from the last two of the sample on. None unless a year has several periods."""
        if not has_years(self.sample):
            return None
        tables = {name: self.by_year(self.path(yearly(name))) for name in self.names}
        past = len(self.by_year(self.forecast.data))
        return pd.concat(tables, axis=1, names=["series"]).iloc[max(0, past - _PAST_YEARS) :]

    def as_json(self) -> dict[str, Any]:
        """Means as {series: {date: value}}, by period and by calendar year, and each scenario's effect."""
        years = self.years
        return {
            "outlook": {name: self.path(name)["mean"].loc[self.forecast.dates] for name in self.names},
            "years": None if years is None else dict(statistic(years).items()),
            "scenarios": {
                name: {series: self.difference(name)[series] for series in self.names} for name in self.scenarios
            },
            "scenario_notes": {name: list(result.notes) for name, result in self.scenarios.items()},
            "revision": None if self.news is None else {name: self.news.revision[name] for name in self.names},
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        means = pd.DataFrame(self.as_json()["years"] or self.as_json()["outlook"])
        return "\n".join([f"<Briefing on data to {self.sample[-1]}: means>", means.T.to_string(), *self.warnings])


def shown_names(layout: Layout) -> list[str]:
    return list(dict.fromkeys([*(layout.outlook or ()), *filter(None, [layout.gap]), *(layout.drivers or ())]))


def has_years(dates: pd.Index) -> bool:
    return (periods_a_year(dates) or 1) > 1


def yearly(name: str) -> str:
    """The series whose value at a year's end is the figure of `name` for that year."""
    return f"{name}@year"


def _filled(name: str) -> str:
    """The series that is an observable's data, and its estimate where they are missing."""
    return f"{name}@filled"


def briefing_series(layout: Layout, data: pd.DataFrame) -> dict[str, str]:
    """The layout's series, the unobserved variables that are shown, and a yearly series for each that is shown.

    A year's band thus comes from whole paths, also in the year that is partly history and partly forecast.
    """
    names, count = shown_names(layout), periods_a_year(data.index)
    series = {**layout.series, **{name: name for name in names if name not in (*layout.series, *data)}}
    series |= {_filled(name): name for name in names if name in data and data[name].hasnans}
    for name in names if has_years(data.index) else ():
        rule = layout.years.get(name, "mean")
        series[yearly(name)] = name if rule == "last" else f"{rule}({name}, {count})"
    return series


def whole_path(forecast: Forecast, name: str) -> pd.DataFrame:
    """The statistics of an observable or a series over the sample and the forecast. Data have a band of no width."""
    future = forecast.outputs[name]
    for known in (name, _filled(name)):
        if forecast.series_history is not None and known in forecast.series_history:
            return pd.concat([forecast.series_history[known], future])
    data = forecast.data[name]
    return pd.concat([pd.DataFrame(dict.fromkeys(future.columns, data)).assign(sd=0 * data), future])
