"""The charts of a policy round, which the briefing shares with the pages of single commands."""

from collections.abc import Mapping, Sequence

import pandas as pd

from squall.analysis.briefing import whole_path
from squall.analysis.forecasts.forecast import Forecast
from squall.analysis.news.result import News
from squall.model.specification import Specification
from squall.report.axes import positions
from squall.report.canvas import GREY, INK, Canvas
from squall.report.figures import plot
from squall.report.labels import label, labels, period_name
from squall.report.layers import Band, Layer, Level, Line, Points, Stack
from squall.report.plots import NEUTRAL, band_layers, fewer_shocks

_ROUNDING = 1e-9
_UNSEEN = 0.002  # of a panel's bars
_HEIGHT = 0.8  # of the usual, so that two figures and their words share a printed page
_NOT_NEWS = {"revised data": "#cbd2d9", "changed parameters": "#3e4c59", "scales of earlier shocks": "#8a6d3b"}


def plot_fans(
    model: Specification, forecast: Forecast, names: Sequence[str], since: object, level: bool = False
) -> Canvas:
    """The history from `since` on, with bands where it is estimated, and a fan around the forecast's mean."""
    last, panels = forecast.data.index[-1], {}
    for name, title in labels(model, names).items():
        path = whole_path(forecast, name).loc[since:]
        past = path.loc[:last]
        is_known = (past["95%"] - past["5%"]) <= _ROUNDING * (1 + past["mean"].abs())
        # The fan opens from the last value that is known.
        first = past.index[is_known][-1] if is_known.iloc[:-4].all() and is_known.any() else past.index[0]
        layers: list[Layer] = [Level()] * bool(level or path["5%"].min() < 0 < path["95%"].max())
        layers += band_layers(path.loc[first:])
        layers += [Line(past["mean"].where(is_known), "Data", INK)] * bool(is_known.any())
        panels[title] = [*layers, _end_of_sample(forecast)]
        if forecast.baseline is not None:
            usual = whole_path(forecast.baseline, name)["mean"].loc[last:]
            panels[title].append(Line(usual, "Baseline", GREY, dashed=True))
        if forecast.conditions is not None and name in forecast.conditions and forecast.conditions[name].count():
            panels[title].append(Points(forecast.conditions[name], "Condition", 1))
    return plot(panels, xlabel=_periods(forecast.dates), height=_HEIGHT)


def plot_scenarios(
    model: Specification, baseline: Forecast, scenarios: Mapping[str, Forecast], names: Sequence[str], since: object
) -> Canvas:
    """The mean under each scenario, which is named by its label, against the baseline's mean and 68% band."""
    last, panels = baseline.data.index[-1], {}
    for name, title in labels(model, names).items():
        usual = whole_path(baseline, name).loc[since:]
        ahead = usual.loc[last:]
        panels[title] = [
            Band(ahead["16%"], ahead["84%"], "Baseline's 68% band", 0, 0.14),
            Line(ahead["mean"], "Baseline", 0),
            *(
                Line(whole_path(one, name)["mean"].loc[last:], scenario, place, width=1.5)
                for place, (scenario, one) in enumerate(scenarios.items(), start=1)
            ),
            Line(usual["mean"].loc[:last], "History", INK),
        ]
    return plot(panels, xlabel=_periods(baseline.dates), height=_HEIGHT)


def plot_parts(
    model: Specification,
    parts: pd.DataFrame,
    total: str,
    renamed: Mapping[str, str] | None = None,
    columns: int | None = None,
) -> Canvas:
    """Stacked bars of a frame of date by (series, part), and their sum. Parts too small to see are left out."""
    titles = labels(model, parts.columns.unique(0))
    sizes = pd.DataFrame({name: parts[name].abs().sum() for name in titles})
    weights = (sizes / sizes.sum()).fillna(0)
    kept = weights.index[weights.max(axis=1) > _UNSEEN]
    names = {**labels(model, kept), **(renamed or {})}
    colours = {names.get(part, part): colour for part, colour in (NEUTRAL | _NOT_NEWS).items()}
    panels: dict[str, list[Layer]] = {}
    for name, title in titles.items():
        shown = fewer_shocks(parts[name][kept], weights.mean(axis=1)[kept].drop(list(_NOT_NEWS), errors="ignore"))
        line = Line(parts[name].sum(axis=1, skipna=False), total, INK)
        panels[title] = [Stack(shown.rename(columns=names), colours), Level(), line]
    return plot(panels, columns=columns, xlabel=_periods(parts.index), height=_HEIGHT)


def source_labels(model: Specification, news: News) -> dict[str, str]:
    """What each source of a revision is called."""
    return {
        source: f"New data: {label(model, source)}" if source in model.observables else source.capitalize()
        for source in news.by_series.columns.unique(1)
    }


def _end_of_sample(forecast: Forecast) -> Layer:
    return Level(positions(forecast.data.index[-1:])[0], upright=True, colour="#cbd2d9")


def _periods(dates: pd.Index) -> str:
    return "" if isinstance(dates, pd.PeriodIndex) else period_name(dates)
