"""The report of a counterfactual, smoothed or filtered."""

import pandas as pd

from squall.analysis.bands import statistic
from squall.model.specification import Specification
from squall.report.figures import Band, Line, plot
from squall.report.labels import label, labels
from squall.report.parts import Figure, Part, Report, Section, Table

_LAST_ROWS = 12


def counterfactual_report(
    model: Specification, description: str, data: pd.DataFrame, observables: pd.DataFrame, noise: pd.DataFrame | None
) -> Report:
    """The band table `observables` beside the data, and the mean of any curvature `noise` in it."""
    panels = {
        label(model, name): [
            Band(observables[name]["5%"], observables[name]["95%"], "90% band"),
            Line(observables[name]["mean"], "Counterfactual", 0),
            Line(data.loc[observables.index, name], "Data", 1, dashed=True),
        ]
        for name in data
    }
    names = labels(model, data)
    parts: list[Part] = [
        Figure("The counterfactual and the data", plot(panels)),
        Table("Its mean on the last dates", statistic(observables).tail(_LAST_ROWS).rename(columns=names)),
    ]
    if noise is not None:
        note = "The part of the mean that the second-order rule does not give at the filtered states and shocks."
        parts.append(Table("The filter's curvature noise", noise.tail(_LAST_ROWS).rename(columns=names), note))
    return Report(f"Counterfactual from {model.name}", description, [Section("The observables", parts)])
