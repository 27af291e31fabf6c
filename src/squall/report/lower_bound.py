"""The report's section on the lower bound."""

import pandas as pd

from squall.analysis.history.decomposition import LOWER_BOUND
from squall.analysis.history.lower_bound import BoundHistory
from squall.analysis.results import Results
from squall.inference.likelihood.likelihood import Likelihood
from squall.report.canvas import GREY, INK
from squall.report.figures import plot
from squall.report.labels import described, labels, period_name
from squall.report.layers import Band, Layer, Level, Line
from squall.report.parts import Figure, Part, Table, Text
from squall.solve.explanations import equation_name
from squall.solve.model import Model

_AROUND = 6  # periods shown before the first date at the bound, and twice as many after the last
_UNMOVED = 0.5  # prior standard deviations by which a mean has moved, and the share of them that is left


def lower_bound_parts(likelihood: Likelihood, results: Results) -> list[Part]:
    """The durations against their prior, the rate that the rule would have set, and the bound's effect."""
    model, bound = likelihood.model, likelihood.model.lower_bound
    if bound is None or not isinstance(model, Model):
        return []
    history, unit = results.history and results.history.lower_bound, period_name(likelihood.dates)
    rule, series = equation_name(model.equations.equations[bound.rule.equation]), described(model, bound.series)
    general = (
        "Forecasts keep the rate at or above the bound. Responses, moments and shares of variances are those away "
        "from it."
    )
    if not history:
        return [Text(f"The bound of {series} is {bound.level:g}. {general}")]
    table, dates = history.durations, likelihood.dates
    first, last = dates.get_indexer(table.index[[0, -1]])
    shown = dates[max(first - _AROUND, 0) : last + 2 * _AROUND + 1]
    parts: list[Part] = [
        Text(
            f"In {len(table)} {unit}s {series} was at or below {bound.level:g}. There it is held at that bound in "
            f"place of {rule}, and is not an observation, so the evidence is that of the other data given these "
            f"dates. {general}"
        ),
        Text(_learned(table)),
        Figure(
            "Expected durations at the bound",
            plot({"": _duration_layers(table.reindex(shown))}, ylabel=f"{unit}s"),
            f"For how many {unit}s, that one included, agents expected the rate to stay at the bound.",
        ),
        Figure(
            "The rate that the rule would have set",
            plot({series: _rule_layers(history, results, bound.series, bound.level, shown)}),
            "Given the economy as it was. Above the bound, it means that policy was looser than the rule.",
        ),
    ]
    if results.historical_decomposition is not None:
        effects = results.historical_decomposition.xs(LOWER_BOUND, axis=1, level=1).loc[shown[0] : shown[-1]]
        panels = {title: [Level(), Line(effects[name])] for name, title in labels(model, effects).items()}
        note = (
            "The data less what the same shocks would have made of them if the rate had followed its rule throughout."
        )
        parts.append(Figure("The bound's part in each series", plot(panels), note))
    names = {"mean": "mean", "5%": "90% from", "95%": "90% to", "prior mean": "prior mean", "prior sd": "prior s.d."}
    by_date = table[list(names)].rename(columns=names).assign(**{"the rule's rate": history.rule["mean"]})
    return [*parts, Table("Expected durations by date", by_date, decimals=2)]


def _learned(table: pd.DataFrame) -> str:
    near = (table["mean"] - table["prior mean"]).abs() <= _UNMOVED * table["prior sd"]
    unmoved = int((near & (table["sd"] >= _UNMOVED * table["prior sd"])).sum())
    return (
        f"The expected duration averages {table['mean'].mean():.1f}, against {table['prior mean'].mean():.1f} under "
        f"its prior. On {unmoved} of the {len(table)} dates the data have hardly moved it. Unless long rates or "
        "surveys are observed, durations are inferred only from how the other series behaved, so try another prior "
        "before you quote them."
    )


def _duration_layers(table: pd.DataFrame) -> list[Layer]:
    return [
        Band(table["prior 5%"], table["prior 95%"], "Prior's 90% band", GREY),
        Band(table["5%"], table["95%"], "90% band"),
        Line(table["prior mean"], "Prior mean", GREY),
        Line(table["mean"], "Posterior mean", 0),
    ]


def _rule_layers(history: BoundHistory, results: Results, series: str, level: float, shown: pd.Index) -> list[Layer]:
    assert results.history is not None
    rule, rate = history.rule.reindex(shown), results.history.fitted[series]["mean"].reindex(shown)
    return [
        Level(level, "Bound", GREY),
        Band(rule["5%"], rule["95%"], "90% band"),
        Line(rule["mean"], "By the rule", 0),
        Line(rate, "The rate", INK),
    ]
