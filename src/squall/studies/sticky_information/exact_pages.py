"""The report's sections on the exact route."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from squall.report.figures import Band, Layer, Line, plot
from squall.report.parts import Figure, Part, Section, Table, Text

from . import published
from .exact import Exact
from .model import SERIES, described

_SHOWN_LAGS = [0, 1, 4, 8]


def evidence_table(exact: Mapping[str, Exact]) -> pd.DataFrame:
    """Each variant's log evidence and diagnostics, the best first."""
    keys = {
        "standard error": "log_evidence_error",
        "R-hat": "largest_r_hat",
        "effective size": "smallest_effective_size",
    }
    rows = {
        variant: {"log evidence": found.log_evidence}
        | {label: found.fit.posterior.diagnostics[key] for label, key in keys.items()}
        for variant, found in exact.items()
    }
    table = pd.DataFrame.from_dict(rows, "index").astype(float).rename_axis("variant")
    return table.sort_values("log evidence", ascending=False)


def findings(exact: Mapping[str, Exact], comparable: bool) -> list[str | Text]:
    """The opening sentences. The paper's ranking is judged if the sample is `comparable` with its own."""
    if not exact:
        return []
    table = evidence_table(exact)
    evidence, errors, order = table["log evidence"], table["standard error"], list(table.index)
    found: list[str | Text] = [
        f"By the exact route, {order[0]}, in which {described(order[0])}, has {'the highest' if order[1:] else 'a'} "
        f"log evidence of {evidence.iloc[0]:.1f}."
    ]
    if order[1:]:
        leads, doubts = -evidence.diff()[1:], np.sqrt((errors**2).rolling(2).sum())[1:]
        steps = ", ".join(f"{name} by {leads[name]:.1f} ± {doubts[name]:.1f}" for name in order[1:])
        found.append(f"Each of the others trails the one before it: {steps}.")
        if not (leads > 2 * doubts).all():
            found.append("So these runs do not settle the whole ranking.")
        if comparable:
            theirs = sorted(order, key=lambda name: -published.EVIDENCE[name][0])
            found.append("That is the paper's order." if order == theirs else f"The paper's is {', '.join(theirs)}.")
    return found + [Text(f"{name}: {said}", warning=True) for name, each in exact.items() for said in each.fit.warnings]


def sections(exact: Mapping[str, Exact], comparable: bool) -> list[Section]:
    if not exact:
        return []
    table = evidence_table(exact)
    best = table.index[0]
    if comparable:
        table["published"] = [published.EVIDENCE[variant][0] for variant in table.index]
    note = (
        "By bridge sampling from Hamiltonian chains over the parameters and the paths of the nonlinear states. R-hat "
        "and the effective size are those of the worst parameter."
    )
    return [
        Section("Exact evidence", [Table("Exact log evidence", table, note, decimals=2)]),
        *(Section(f"{name}, exact", _variant(name, found, comparable)) for name, found in exact.items()),
        Section("Weights of the past", _weights(best, exact[best])),
    ]


def _band(table: pd.DataFrame) -> list[Layer]:
    return [Band(table["5%"], table["95%"], "90% band", 0), Line(table["50%"], "median", 0)]


def _variant(variant: str, exact: Exact, comparable: bool) -> list[Part]:
    draws, summary = exact.fit.draws, exact.fit.summary()
    table = pd.DataFrame({"median": draws.median(), "5%": draws.quantile(0.05), "95%": draws.quantile(0.95)})
    if comparable:
        table["published"] = published.MEDIANS[variant]
    table["R-hat"], table["effective size"] = summary["r_hat"], summary["effective_size"].round().astype(int)
    panels = {title: _band(exact.states[name]) for name, title in SERIES.items() if name in exact.states}
    return [
        Figure(
            f"Smoothed states of {variant}", plot(panels, columns=2), "Given all the data, over the whole posterior."
        ),
        Table(
            f"Exact posterior of {variant}",
            table.rename_axis("parameter"),
            "Steps and noises are variances.",
            decimals=4,
        ),
    ]


def _weights(variant: str, exact: Exact) -> list[Part]:
    def shown(discounts: np.ndarray) -> pd.DataFrame:
        return exact.mean_weights(discounts)[_SHOWN_LAGS].rename(columns="lag {}".format)

    panels = {
        "IMA(1,1) coefficient": _band(exact.bands(exact.moving_average)),
        "Weights of inflation in the rational forecast": shown(exact.moving_average),
        "Weights of rational forecasts in the survey's": shown(exact.drawn("stickiness")),
    }
    text = (
        "If the gap had no persistence and inflation no noise, inflation would locally be IMA(1,1), with a coefficient "
        "that follows from the ratio of the two volatilities (section S1.1 of the supplement). The rational forecast "
        "would then average past inflation with exponentially falling weights. The estimated gap does persist, so "
        "these weights summarise that ratio and are not the model's forecast. The survey averages past rational "
        "forecasts in the same way, with stickiness as the discount (its equation A.9)."
    )
    return [Text(text), Figure(f"Weights in {variant}", plot(panels), "The weights are posterior means.")]
