"""The sections on occasionally binding constraints. Each is empty for a model without any."""

from collections.abc import Sequence

import pandas as pd

from squall.analysis.constraints import PERIODS, PROBABILITY, Simulation
from squall.analysis.history.smoothed import History
from squall.model.specification import Specification
from squall.report import plots
from squall.report.figures import heat_map, plot
from squall.report.labels import label
from squall.report.parts import Figure, Part, Table
from squall.report.sections import leading

_SHORT = 12  # rows of a table that is not folded away


def binding_parts(history: History | None) -> list[Part]:
    if history is None or history.binding is None:
        return []
    chances = pd.DataFrame(history.binding.xs(PROBABILITY, axis=1, level=1))
    note = "The share of the parameter draws at which the smoothed history has it bind."
    parts: list[Part] = [Figure("When each constraint bound", heat_map(chances), note)]
    rows = pd.DataFrame(history.binding.stack(0, future_stack=True))
    if len(rows := rows[rows[PROBABILITY] > 0]):
        note = f'"{PERIODS.capitalize()}" is how long agents expected it to bind, that date included, where it did.'
        parts.append(Table("Binding constraints by date", rows, note, decimals=2, folded=len(rows) > _SHORT))
    return parts


def simulation_parts(model: Specification, simulations: Sequence[Simulation]) -> list[Part]:
    parts: list[Part] = []
    for number, (piecewise, linear, binding) in enumerate(simulations, 1):
        first, rest = leading(model, piecewise.columns)
        panels = {
            label(model, name): pd.DataFrame({"with the constraints": piecewise[name], "without": linear[name]})
            for name in [*first, *rest][: plots.MOST_PANELS]
        }
        title = "The file's simulation" + f" {number}" * (len(simulations) > 1)
        counts = (f"'{name}' binds in {count} periods." for name, count in (binding > 0).sum().items())
        parts.append(Figure(title, plot(panels, xlabel="Period"), f"In levels. {' '.join(counts)}"))
    return parts
