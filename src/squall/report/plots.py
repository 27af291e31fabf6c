"""One plot for each kind of result of `analysis`. `names` picks the panels, where there is a choice."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from squall.analysis.bands import QUANTILES, STATISTICS, statistic
from squall.analysis.forecasts.forecast import Forecast
from squall.analysis.history.decomposition import (
    APPROXIMATION,
    BASELINE,
    CONSTRAINTS,
    INITIAL_STATE,
    INTERACTION,
    LOWER_BOUND,
    MEASUREMENT_ERROR,
)
from squall.analysis.history.smoothed import History
from squall.errors import OptionError, suggest
from squall.model.specification import Specification
from squall.report.canvas import COLOURS, GREY, INK, Canvas
from squall.report.figures import bars, heat_map, plot
from squall.report.labels import labels, period_name
from squall.report.layers import Band, Layer, Level, Line, Points, Stack, fan

Names = str | Iterable[str] | None

MOST_PANELS = 48  # of one figure, unless they are asked for by name
_ROUNDING = 1e-10
_OTHER_SHOCKS = "other shocks"
NEUTRAL = {
    INITIAL_STATE: "#cbd2d9",
    MEASUREMENT_ERROR: GREY,
    INTERACTION: "#3e4c59",
    APPROXIMATION: "#8a6d3b",
    CONSTRAINTS: "#1b1f24",
    LOWER_BOUND: "#1b1f24",
    _OTHER_SHOCKS: "#d9c7a5",
}


def plot_fit(history: History, names: Names = None) -> Canvas:
    """The data, their prediction one period before, and the smoothed series where it is not the data themselves."""
    data, titles, panels = history.data, _titles(history.likelihood.model, history.data, names), {}
    exact = (data - statistic(history.fitted)).abs().le(1e-6 * data.abs().max())[list(titles)].all(axis=None)
    for name, title in titles.items():
        fitted = history.fitted[name]
        smoothed: list[Layer] = [Band(fitted["5%"], fitted["95%"], "90% band"), Line(fitted["mean"], "Smoothed", 0)]
        shown: list[Layer] = [Line(data[name], "Data", INK)] if exact else [*smoothed, Points(data[name], "Data")]
        panels[title] = [Line(history.predicted[name], "Predicted a period before", 1), *shown]
    return plot(panels, columns=1 if len(panels) <= 3 else 2)


def plot_large_shocks(history: History) -> Canvas:
    """A heat map of the probability that each shock was large."""
    if history.large is None:
        raise OptionError("the model has no large shocks", "Estimate it with --large-shocks all.")
    return heat_map(history.large.rename(columns=labels(history.likelihood.model, history.large)))


def plot_states(history: History, names: Names = None) -> Canvas:
    """The smoothed variables, in levels."""
    return plot_bands(history.likelihood.model, history.states, names)


def plot_shocks(history: History, names: Names = None) -> Canvas:
    """The smoothed shocks, in ordinary standard deviations."""
    return plot_bands(history.likelihood.model, history.shocks, names, ylabel="standard deviations", level=0.0)


def plot_volatilities(history: History, names: Names = None) -> Canvas:
    """The drifting standard deviations, as multiples of the ordinary ones."""
    if history.volatilities is None:
        raise OptionError("the model has no stochastic volatility", "Add it with `with_stochastic_volatility`.")
    return plot_bands(history.likelihood.model, history.volatilities, names, ylabel="times the usual", level=1.0)


def plot_corrections(history: History, names: Names = None) -> Canvas:
    """Each scaled shock around its scaled dates, as the sum of an ordinary part and a correction."""
    if history.corrections is None or history.ordinary is None or history.correction_table is None:
        raise OptionError("the model has no dated scales within the sample", "Add them with `with_scales`.")
    scaled = history.data.index.get_indexer(history.correction_table.index.get_level_values("date"))
    rows = slice(max(0, scaled.min() - 4), scaled.max() + 5)
    panels: dict[str, list[Layer]] = {}
    for name, title in _titles(history.likelihood.model, history.corrections, names).items():
        parts = {"Ordinary part": history.ordinary[name]["mean"], "Correction": history.corrections[name]["mean"]}
        panels[title] = [Stack(pd.DataFrame(parts).iloc[rows]), Level()]
    return plot(panels, ylabel="standard deviations")


def plot_bands(
    model: Specification, table: pd.DataFrame, names: Names = None, *, ylabel: str = "", level: float | None = None
) -> Canvas:
    """Any band table with one level of names, such as a counterfactual's."""
    rule: list[Layer] = [] if level is None else [Level(level)]
    titles = _titles(model, table, names)
    return plot({title: [*rule, *band_layers(table[name])] for name, title in titles.items()}, ylabel=ylabel)


def plot_responses(model: Specification, responses: pd.DataFrame, shock: Names = None, names: Names = None) -> Canvas:
    """Impulse responses, from a band table by (shock, variable). A variable that does not respond is left out."""
    shocks, panels = _titles(model, responses, shock), {}
    for name, cause in shocks.items():
        table = responses[name]
        chosen = _titles(model, table, (responding(table)[:MOST_PANELS] or None) if names is None else names)
        for variable, title in chosen.items():
            panels[title if len(shocks) == 1 else f"{title}, to {cause}"] = [Level(), *band_layers(table[variable])]
    return plot(panels, columns=_across(len(panels)), xlabel="period")


def plot_large_responses(
    model: Specification, large: pd.DataFrame, ordinary: pd.DataFrame | None, shock: str, names: Names = None
) -> Canvas:
    """Mean responses to a large shock of each sign, beside the ordinary response scaled to the same size."""
    size, panels = max(large.columns.unique(0)), {}
    for name, title in _titles(model, large[size][shock], names).items():
        rise, fall = (large[sign * size][shock][name]["mean"] for sign in (1, -1))
        panels[title] = [Level(), Line(rise, "Large rise", 0), Line(-fall, "Large fall, sign reversed", 1)]
        if ordinary is not None and (shock, name, "mean") in ordinary:
            scaled = size * ordinary[shock][name]["mean"]
            panels[title].append(Line(scaled, f"Ordinary shock, times {size:g}", INK, dashed=True))
    return plot(panels, columns=_across(len(panels)), xlabel="period")


def plot_variance_decomposition(model: Specification, shares: pd.DataFrame) -> Canvas:
    """Stacked bars from a frame of variable by shock or group, in percent."""
    shown = fewer_shocks(shares.dropna(how="all"), shares.mean())
    named = shown.rename(index=labels(model, shown.index), columns=labels(model, shown.columns))
    return bars(named, stacked=True, xlabel="percent of the variance")


def plot_historical_decomposition(
    model: Specification, decomposition: pd.DataFrame, names: Names = None, *, columns: int = 1
) -> Canvas:
    """Each series' distance from its steady state and trend, and the terms that sum to it."""
    titles = _titles(model, decomposition, names)
    terms = {name: decomposition[name].drop(columns=BASELINE, errors="ignore") for name in titles}
    weights = pd.DataFrame({name: part.abs().sum() / part.abs().sum().sum() for name, part in terms.items()}).fillna(0)
    kept = weights.index[weights.max(axis=1) > 1e-6]
    panels: dict[str, list[Layer]] = {}
    for name, title in titles.items():
        parts = fewer_shocks(terms[name][kept], weights.mean(axis=1)[kept])
        stack = Stack(parts.rename(columns=labels(model, parts.columns)), NEUTRAL)
        panels[title] = [stack, Level(), Line(terms[name].sum(axis=1), "Sum", INK, width=0.8)]
    return plot(panels, columns=columns)


def plot_forecast(model: Specification, forecast: Forecast, names: Names = None) -> Canvas:
    """Fan charts after the last of the data. `names` may be any of the model's variables."""
    known = [*forecast.observables.columns.unique(0), *forecast.variables.columns.unique(0)]
    chosen = list(forecast.data) if names is None else [names] if isinstance(names, str) else list(names)
    panels: dict[str, list[Layer]] = {}
    for name, title in _titles(model, pd.DataFrame(columns=list(dict.fromkeys(known))), chosen).items():
        if name not in forecast.data:
            panels[title] = band_layers(forecast.variables[name], "50%")
            continue
        past, table = recent(forecast)[name], forecast.observables[name]
        if pd.notna(past.iloc[-1]):  # the fan opens from the last observation
            table = pd.concat([pd.DataFrame(past.iloc[-1], past.index[-1:], table.columns), table])
        panels[title] = [*band_layers(table, "50%"), Line(past, "Data", INK)]
        if forecast.conditions is not None and name in forecast.conditions and forecast.conditions[name].notna().any():
            panels[title].append(Points(forecast.conditions[name], "Condition", 1))
    return plot(panels, xlabel="" if isinstance(forecast.dates, pd.PeriodIndex) else period_name(forecast.dates))


def recent(forecast: Forecast) -> pd.DataFrame:
    """The part of the data that a chart shows before a forecast."""
    return forecast.data.iloc[-max(16, len(forecast.dates)) :]


def band_layers(table: pd.DataFrame, centre: str = "mean") -> list[Layer]:
    """One series of a band table: its bands, if there is any uncertainty, and its mean or median."""
    spread, size = (table["95%"] - table["5%"]).max(), table[centre].abs().max()
    if not spread > 1e-6 * size:
        return [Line(table[centre], colour=0)]
    quantiles = table[list(STATISTICS[2:])].set_axis(QUANTILES, axis=1).drop(columns=0.5)
    return [*fan(quantiles), Line(table[centre], "Mean" if centre == "mean" else "Median", 0)]


def responding(responses: pd.DataFrame) -> list[str]:
    """The variables whose response to one shock is more than rounding error."""
    sizes = responses.abs().max().groupby(level=0, sort=False).max()
    return list(sizes.index[sizes > _ROUNDING * sizes.max()])


def _across(panels: int) -> int:
    return 3 if panels in (1, 2, 3, 5, 6, 9) else 4


def _titles(model: Specification, table: pd.DataFrame, names: Names) -> dict[str, str]:
    known: Sequence[str] = list(table.columns.unique(0))
    chosen = known[:MOST_PANELS] if names is None else [names] if isinstance(names, str) else list(names)
    for name in chosen:
        if name not in known:
            raise OptionError(f"there is no '{name}' to plot", suggest(name, known))
    return labels(model, chosen)


def fewer_shocks(parts: pd.DataFrame, weights: pd.Series) -> pd.DataFrame:
    """The least important shocks summed into one column, since no reader can tell twenty colours apart."""
    shocks = weights.drop(list(NEUTRAL), errors="ignore")
    if len(shocks) <= len(COLOURS):
        return parts
    minor = shocks.index[np.argsort(-shocks.fillna(0).to_numpy(), kind="stable")[len(COLOURS) - 1 :]]
    return parts.drop(columns=minor).assign(**{_OTHER_SHOCKS: parts[minor].sum(axis=1)})
