"""The report of a forecast, with or without a scenario."""

from dataclasses import replace

from squall.analysis.forecasts.forecast import Forecast
from squall.data.dates import describe_sample
from squall.model.specification import Specification
from squall.report import plots
from squall.report.figures import Level, Line, plot
from squall.report.findings import treatment
from squall.report.labels import counted, described, label, labels, listed, period_name, when
from squall.report.parts import Figure, Part, Report, Section, Table, Text
from squall.report.sections import (
    Provenance,
    forecast_decimals,
    forecast_names,
    forecast_parts,
    leading,
    means_table,
    provenance_section,
)
from squall.report.symbols import typeset
from squall.report.tables import number

_MOST_SENTENCES = 5


def forecast_report(
    forecast: Forecast, model: Specification, provenance: Provenance | None = None, since: object = None
) -> Report:
    """Fan charts and tables of the series, the observables and the other variables, and a scenario's effects."""
    dates, others = forecast.dates, [name for name in model.variables if name not in forecast.mean]
    opening = [
        Text(
            f"A forecast of {counted(len(dates), period_name(dates))} from data up to {when(forecast.data.index[-1])}, "
            f"under {'the drifting coefficients of the model' if model.conditionally_linear else treatment(model)}. "
            f"The sample has {describe_sample(forecast.data.index)}."
        )
    ]
    scenario: list[Part] = []
    if forecast.conditions is not None:
        given = forecast.conditions.dropna(how="all").dropna(how="all", axis=1)
        opening.append(Text(f"It is conditional on given values of {listed([label(model, name) for name in given])}."))
        shocks = plots.plot_bands(model, forecast.shocks, ylabel="standard deviations", level=0.0)
        scenario = [
            Table("Conditions", given.rename(columns=labels(model, given)), "A dash is a value left free.", digits=4),
            Figure("The shocks that deliver the scenario", shocks, "In ordinary standard deviations."),
        ]
    if forecast.baseline is not None and (difference := forecast.difference) is not None:
        titles = labels(model, forecast_names(forecast)[: plots.MOST_PANELS])
        effects = plot({title: [Level(), Line(difference[name], colour=1)] for name, title in titles.items()})
        scenario += [
            Figure("The scenario less the baseline", effects, "Differences of means, in each series' own units."),
            means_table(model, forecast, "Differences from the baseline", difference),
            replace(means_table(model, forecast, "Mean of the baseline", forecast.baseline.mean), folded=True),
        ]
    opening += [Text(note, warning=True) for note in forecast.notes]
    opening += [Text(_sentence(model, forecast, name)) for name in forecast_names(forecast)[:_MOST_SENTENCES]]
    quantiles = [
        Table(
            f"Forecast of {described(model, name)}",
            forecast.outputs[name].rename(columns={"sd": "s.d."}),
            decimals=forecast_decimals(forecast, name),
            folded=True,
        )
        for name in forecast_names(forecast)
    ]
    unobserved = []
    for names, title, folded in zip(leading(model, others), ("the model's", "the other"), (False, True), strict=True):
        if names:
            figure = plots.plot_forecast(model, forecast, names[: plots.MOST_PANELS])
            note = f" The first {plots.MOST_PANELS} of {len(names)}." * (len(names) > plots.MOST_PANELS)
            unobserved.append(
                Figure(f"Forecast of {title} variables", figure, f"In each variable's own units.{note}", folded)
            )
    sections = [
        Section("The forecast", forecast_parts(model, forecast, since)),
        Section("The scenario", scenario),
        Section("Quantiles", quantiles),
        Section("Other variables", unobserved),
        provenance_section(provenance),
    ]
    return Report(f"Forecast from {model.name}", opening, sections, typeset=typeset(model))


def _sentence(model: Specification, forecast: Forecast, name: str) -> str:
    places = forecast_decimals(forecast, name)

    def at(row: int) -> str:
        mean, low, high = (
            number(forecast.outputs[name][key].iloc[row], decimals=places) for key in ("mean", "5%", "95%")
        )
        return f"{mean} in {when(forecast.dates[row])}" + (f" (90% band {low} to {high})" if low != high else "")

    rows = dict.fromkeys([0, len(forecast.dates) - 1])
    return f"{label(model, name)}: the mean is {' and '.join(map(at, rows))}."
