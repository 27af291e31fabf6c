"""The sections that several kinds of report share: responses, variances, moments, forecast and provenance."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from squall.analysis.forecasts.forecast import Forecast
from squall.analysis.results import Results
from squall.inference.trust import Trust, together
from squall.model.specification import Specification
from squall.report import plots
from squall.report.labels import described, labels, with_names
from squall.report.parts import Code, Figure, Part, Report, Section, Table, Text
from squall.report.round_plots import plot_fans
from squall.report.tables import decimals_for

_FEWEST_RESPONSES = 4  # for each shock, however many shocks there are
_UNFOLDED_RESPONSES = 72
_SMALL = 12  # variables

# What reproduces a report: the "command" as typed, if there was one, and the packages' "versions" by name.
Provenance = Mapping[str, Any]


def vouched(report: Report, runs: Mapping[str, Trust]) -> Report:
    """The page with the warnings and the methods of the runs that it was made from."""
    warnings, method = together(runs)
    return replace(report, warnings=tuple(dict.fromkeys([*warnings, *report.warnings])), method=method)


def absent(results: Results, part: str) -> list[Part]:
    """The reason why a part is missing, if there is one."""
    return [Text(f"Not computed. {results.absent[part]}")] if part in results.absent else []


def leading(model: Specification, names: Iterable[str]) -> tuple[list[str], list[str]]:
    """The `names` that a page shows at once, in the order of `leading_variables`, and those that it folds away.

    A name that is no variable is a series that the user defined, and comes first. A small model folds nothing.
    """
    names = list(names)
    first = [name for name in names if name not in model.variables]
    first += [name for name in model.leading_variables if name in names]
    rest = [name for name in names if name not in first]
    return (names, []) if len(model.variables) <= _SMALL or not model.leading_variables else (first, rest)


def split_table(model: Specification, title: str, table: pd.DataFrame, note: str = "", **options: Any) -> list[Part]:
    """A table by variable as two: that of the leading variables, and a folded one of the others."""
    first, rest = leading(model, table.index)
    parts = [
        Table(title, with_names(model, table.loc[first]), note, **options),
        Table(f"{title}: other variables", with_names(model, table.loc[rest]), note, **options | {"folded": True}),
    ]
    return [part for part in parts if len(part.frame)]


def responses_section(model: Specification, results: Results, *, panels: int, units: str) -> Section:
    """A figure of the leading variables for each shock, and a folded one of others, up to about `panels` in all."""
    responses, large = results.responses, results.large_responses
    if responses is None:
        return Section("Responses to shocks", absent(results, "responses"))
    moved = {shock: plots.responding(responses[shock]) for shock in responses.columns.unique(0)}
    moved = {shock: names for shock, names in moved.items() if names}
    most = min(plots.MOST_PANELS, max(_FEWEST_RESPONSES, panels // max(1, len(moved))))
    parts: list[Part] = [
        Text(
            f"Responses to a shock of {results.impulse} in period 1, in {units}. "
            "Variables that do not respond are left out."
        )
    ]
    unfolded = 0
    for shock, names in moved.items():
        first, rest = leading(model, names)
        shown = first[: plots.MOST_PANELS if model.leading_variables else most]
        unfolded += len(shown)
        for chosen, among, title, folded in (
            (shown, first, "Responses", unfolded > max(len(shown), _UNFOLDED_RESPONSES)),
            (rest[: max(0, most - len(shown))], rest, "Other responses", True),
        ):
            if chosen:
                note = f"The first {len(chosen)} of {len(among)} that respond." * (len(chosen) < len(among))
                figure = partial(plots.plot_responses, model, responses, shock, chosen)
                parts.append(Figure(f"{title} to {described(model, shock)}", figure, note, folded))
    if large is not None:
        size = max(large.columns.unique(0))
        parts.append(
            Text(
                f"A large shock is {size:g} standard deviations here. In a linear model the three lines of each panel "
                "would coincide: the gaps are the second-order terms.",
                folded=True,
            )
        )
        for shock in large.columns.unique(1):
            if names := plots.responding(large[size][shock])[: max(_FEWEST_RESPONSES, most // 2)]:
                figure = partial(plots.plot_large_responses, model, large, responses, shock, names)
                parts.append(Figure(f"Responses to a large {described(model, shock)}", figure, folded=True))
    return Section("Responses to shocks", parts)


def variance_parts(model: Specification, results: Results) -> list[Part]:
    """The shares of the unconditional variances, and those of the observables' forecast errors."""
    if results.variance_decomposition is None:
        return absent(results, "variance_decomposition")
    shares = results.variance_decomposition.dropna(how="all")
    if shares.empty:
        return []
    # A variable with a unit root has no unconditional variance, so the figure takes the last horizon that has any.
    horizon = shares.index.get_level_values(0)[-1]
    what = "unconditional variance" if horizon == "unconditional" else f"variance of the error {horizon} periods ahead"
    note = "Ordinary shocks, at first order. Correlated shocks are made orthogonal in their declared order."
    note = " ".join([note, *(each for each in (results.moments.notes if results.moments else ()) if "shares" in each)])
    columns, variables = labels(model, shares.columns), list(shares.index.unique(1))
    observed = [name for name in model.observables if name in variables] or variables[:8]
    by_variable = pd.concat({name: shares.xs(name, level=1) for name in observed}, names=["variable", "horizon"])
    longest = shares.loc[horizon].rename_axis("variable")
    shown = longest.loc[leading(model, longest.index)[0] or longest.index]
    return [
        Figure(f"Shares of the {what}", partial(plots.plot_variance_decomposition, model, shown), note),
        Table(
            f"Shares of the {what}, percent",
            with_names(model, longest).rename(columns=columns),
            decimals=1,
            folded=True,
        ),
        Table(
            "Shares of the forecast error's variance by horizon, percent",
            with_names(model, by_variable, 0).rename(columns=columns),
            decimals=1,
            folded=True,
        ),
    ]


def moments_parts(model: Specification, results: Results) -> list[Part]:
    if results.moments is None:
        return absent(results, "moments")
    summary = results.moments.summary.rename(columns={"sd": "standard deviation"})
    note = " ".join(["Under ordinary shocks. A variable with a unit root has none.", *results.moments.notes])
    lags = with_names(model, results.moments.autocorrelations.add_prefix("lag "))
    return [
        *split_table(model, "Moments of the model", summary, note, digits=4),
        Table("Autocorrelations", lags, decimals=3, folded=True),
    ]


def forecast_parts(model: Specification, forecast: Forecast, since: object = None) -> list[Part]:
    """Fan charts from `since` on, and the means, of any series and then of the observables."""
    note = "In the units of the data. The bands include the uncertainty of parameters, states and future shocks."
    names = forecast_names(forecast)
    figure = partial(plot_fans, model, forecast, names[: plots.MOST_PANELS], since or plots.recent(forecast).index[0])
    return [Figure("Forecast", figure, note), means_table(model, forecast, "Mean forecast", forecast.mean)]


def forecast_names(forecast: Forecast) -> list[str]:
    return sorted(forecast.mean, key=lambda name: name in forecast.data)


def means_table(model: Specification, forecast: Forecast, title: str, means: pd.DataFrame) -> Table:
    names = forecast_names(forecast)
    places = [count for name in names if (count := forecast_decimals(forecast, name)) is not None]
    return Table(title, means[names].rename(columns=labels(model, names)), decimals=max(places, default=None))


def forecast_decimals(forecast: Forecast, name: str) -> int | None:
    return decimals_for(forecast.outputs[name]["sd"].max() / 3)


def provenance_section(
    provenance: Provenance | None, notes: Sequence[str] = (), settings: Mapping[str, object] | None = None
) -> Section:
    command, versions = ((provenance or {}).get(key) for key in ("command", "versions"))
    parts: list[Part] = [Code(str(command))] if command else []
    if settings:
        values = pd.Series({name: str(value) for name, value in settings.items()}, name="value", dtype=object)
        parts.append(Table("Settings", values.rename_axis("option").to_frame(), folded=True))
    parts += [Text(note) for note in notes]
    if versions:
        parts.append(Text("Versions: " + ", ".join(f"{name} {v}" for name, v in versions.items()) + "."))
    return Section("How this was made", parts)
