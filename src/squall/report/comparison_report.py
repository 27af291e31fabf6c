"""The report of several runs side by side."""

import pandas as pd

from squall.analysis.bands import statistic
from squall.analysis.comparison import Comparison
from squall.model.specification import Specification
from squall.report.canvas import INK, Canvas
from squall.report.figures import density_panels, plot
from squall.report.labels import counted, described, label, labels, listed, with_names
from squall.report.layers import Band, Layer, Level, Line, Points
from squall.report.parts import Figure, Part, Report, Section, Table, Text
from squall.report.plots import recent, responding
from squall.report.sections import Provenance, provenance_section, vouched
from squall.report.symbols import typeset
from squall.report.tables import number

_WEAK = 1.0  # log points: odds of less than three to one


def comparison_report(
    comparison: Comparison, model: Specification | None = None, provenance: Provenance | None = None
) -> Report:
    """Evidence, scores, parameters, responses and forecasts. `model`, such as the first run's, gives the long names."""
    model = model or Specification(name="", variables=(), shocks=(), values={})
    runs = list(comparison.parameters.columns.unique(0))
    means = statistic(comparison.parameters)
    parameters: list[Part] = [
        Figure(
            "Posterior medians and 90% intervals", plot_parameters(model, comparison), "Of parameters that runs share."
        ),
        Table("Posterior means", with_names(model, means), "A dash: the run does not estimate the parameter."),
    ]
    forecasts = []
    if comparison.forecasts:
        note = "Medians and 68% bands, in the units of the data."
        forecasts = [Figure("Forecasts", plot_forecasts(model, comparison), note)]
    sections = [
        Section("Evidence and predictions", _fit(model, comparison)),
        Section("Parameters", parameters if _shared(comparison) else parameters[1:]),
        Section("Responses to shocks", _responses(model, comparison)),
        Section("Forecasts", forecasts),
        provenance_section(provenance),
    ]
    report = Report(
        f"Comparison of {listed(runs, 5)}",
        _opening(model, comparison),
        sections,
        comparison.warnings,
        typeset=typeset(model),
    )
    return vouched(report, comparison.trust)


def plot_parameters(model: Specification, comparison: Comparison) -> Canvas:
    """For each parameter that several runs estimate, their medians and 90% intervals, one under another."""
    runs, panels = list(comparison.parameters.columns.unique(0)), {}
    for name, title in labels(model, _shared(comparison)).items():
        layers: list[Layer] = [lambda panel: panel.set(ylim=(0, len(runs) + 1), xmargin=0.06)]
        for place, run in enumerate(runs):
            (low, median, high), height = comparison.parameters[run].loc[name, ["5%", "50%", "95%"]], len(runs) - place
            if pd.notna(median):
                layers += [
                    Line(pd.Series(height, [low, high]), run, place),
                    Points(pd.Series(height, [median]), "", place),
                ]
        panels[title] = layers
    return density_panels(panels)


def plot_forecasts(model: Specification, comparison: Comparison) -> Canvas:
    """The runs' median forecasts and 68% bands. The data are those of the run whose sample ends last."""
    runs, forecasts = list(comparison.parameters.columns.unique(0)), comparison.forecasts
    kind = next(iter(forecasts.values())).dates.dtype  # runs on another calendar cannot share its axis
    forecasts = {run: forecast for run, forecast in forecasts.items() if forecast.dates.dtype == kind}
    panels: dict[str, list[Layer]] = {}
    for name, title in labels(model, (name for forecast in forecasts.values() for name in forecast.data)).items():
        having = {run: forecast for run, forecast in forecasts.items() if name in forecast.data}
        tables = {run: forecast.observables[name] for run, forecast in having.items()}
        latest = max(having.values(), key=lambda forecast: (forecast.dates[0], forecast.data[name].count()))
        panels[title] = [
            *(Band(table["16%"], table["84%"], "", runs.index(run), 0.12) for run, table in tables.items()),
            *(Line(table["50%"], run, runs.index(run)) for run, table in tables.items()),
            Line(recent(latest)[name], "Data", INK),
        ]
    return plot(panels)


def _shared(comparison: Comparison) -> list[str]:
    counts = statistic(comparison.parameters).count(axis=1)
    return list(counts.index[counts > 1])


def _opening(model: Specification, comparison: Comparison) -> list[Text]:
    found = []
    if comparison.evidence is not None:
        ranked = comparison.evidence["log evidence"].sort_values(ascending=False)
        (best, second), lead = ranked.index[:2], ranked.iloc[0] - ranked.iloc[1]
        verdict = "The evidence hardly tells the best two apart" if lead < _WEAK else f"The evidence favours '{best}'"
        bases = dict.fromkeys(comparison.trust[run].basis for run in (best, second) if comparison.trust[run].rough)
        rough = f", which is rough ({'; '.join(bases)})" if bases else ""
        found.append(f"{verdict}: '{best}' leads '{second}' by {number(lead, decimals=1)} log points{rough}.")
    if comparison.scores is not None and "log score" in comparison.scores:
        ranked, dates = comparison.scores["log score"].sort_values(ascending=False), comparison.scores["dates"].iloc[0]
        found.append(
            f"On the {counted(dates, 'date')} that the runs share, '{ranked.index[0]}' predicts best one period ahead, "
            f"{number(ranked.iloc[0] - ranked.iloc[1], decimals=1)} log points ahead of '{ranked.index[1]}'."
        )
    if shared := _shared(comparison):
        lows, highs = (statistic(comparison.parameters, level).loc[shared] for level in ("5%", "95%"))
        apart = [described(model, name) for name in lows.index[lows.max(axis=1) > highs.min(axis=1)]]
        found.append(
            f"The runs disagree about {listed(apart)}: the 90% intervals of at least two do not overlap."
            if apart
            else "The runs' 90% intervals overlap for every parameter that they share."
        )
    for sample in dict.fromkeys(comparison.samples.values()):
        runs = [f"'{run}'" for run, own in comparison.samples.items() if own == sample]
        found.append(f"The sample of {listed(runs, 5)} has {sample}.")
    return [Text(sentence) for sentence in (*found, *comparison.notes)]


def _fit(model: Specification, comparison: Comparison) -> list[Part]:
    parts: list[Part] = []
    if (evidence := comparison.evidence_with_basis()) is not None:
        parts.append(Table("Evidence", evidence, "The probabilities give the runs equal priors.", decimals=2))
    if comparison.scores is not None:
        errors = comparison.scores.filter(regex="^RMSE ")
        if (scores := comparison.scores.drop(columns=errors.columns)).size:
            parts.append(Table("Log scores one period ahead", scores, "Higher is better.", decimals=2))
        if errors.size:
            parts.append(
                Table(
                    "Root mean squared errors one period ahead",
                    errors.rename(columns=lambda name: label(model, name[5:])),
                )
            )
    if (densities := comparison.log_densities) is not None:
        first, index = densities.columns[0], densities.index
        every = (
            pd.period_range(index[0], index[-1])
            if isinstance(index, pd.PeriodIndex)
            else range(index[0], index[-1] + 1)
        )
        gains = densities.sub(densities[first], axis=0).cumsum().reindex(every)
        lines = [Line(gains[run], run, place) for place, run in enumerate(gains) if place]
        figure = plot({"": [Level(), *lines]}, ylabel="log points")
        parts.append(
            Figure(f"Running gain in log score over '{first}'", figure, "A step marks a date that tells runs apart.")
        )
    return parts


def _responses(model: Specification, comparison: Comparison) -> list[Part]:
    if comparison.responses is None:
        return []
    runs, responses = list(comparison.parameters.columns.unique(0)), comparison.responses
    parts: list[Part] = [Text("Mean responses to a shock of one ordinary standard deviation, with 68% bands.")]
    for shock in responses.columns.unique(1):
        tables = {run: responses[run][shock] for run in responses.columns.unique(0) if shock in responses[run]}
        panels: dict[str, list[Layer]] = {}
        for name, title in labels(model, (name for table in tables.values() for name in responding(table))).items():
            own = {run: table[name] for run, table in tables.items() if name in table}
            panels[title] = [
                Level(),
                *(Band(table["16%"], table["84%"], "", runs.index(run), 0.12) for run, table in own.items()),
                *(Line(table["mean"], run, runs.index(run)) for run, table in own.items()),
            ]
        if panels:
            figure = plot(panels, columns=4 if len(panels) > 3 else 3, xlabel="period")
            parts.append(Figure(f"Responses to {described(model, shock)}", figure))
    return parts
