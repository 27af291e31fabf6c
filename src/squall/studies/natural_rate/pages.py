"""The study's report."""

import numpy as np
import pandas as pd

from squall.report.figures import Band, Level, Line, Points, plot
from squall.report.parts import Figure, Part, Report, Section, Table, Text

from .estimation import MODES, TREATMENTS, Estimates, corrected_quarters, parameter_table

_STATES = {
    "gap": "Output gap, percent",
    "trend": "Trend output, log points above GDP in 2019Q4",
    "growth": "Trend growth, percent a year",
    "trend_inflation": "Trend inflation, percent a year",
    "neutral": "Neutral real rate, percent a year",
    "z": "Its other determinants, percent a year",
}
_SHOCKS = {"e_gap": "Gap shock", "e_trend": "Trend shock"}
_MODE_NAMES = {"paper": "paper's mode", "second": "second mode"}
_COLOURS = {"before 2020": 2, "uncorrected": 0, "corrected": 1, "paper's mode": 1, "second mode": 3}
_NEGLIGIBLE = 0.001  # odds, low enough to allow for the error of Laplace's approximation
_NEAR = slice("2016Q1", "2024Q4")


def report(estimates: Estimates, fit: pd.DataFrame, description: str, event: pd.PeriodIndex) -> Report:
    """`fit` is the `fit_table`."""
    sections = [
        Section("Data", _data(estimates["corrected", "paper"].history.data)),
        Section("Fit", _fit(fit)),
        Section("Estimates", [_parameters(estimates, "paper")]),
        Section("Corrections", [_event(estimates, event), *_corrections(estimates)]),
        Section("Gap, trends and the neutral rate", _states(estimates)),
        Section("Split shocks", _split_shocks(estimates)),
        Section("The second mode", _second_mode(estimates)),
        Section("Sampling", _sampling(estimates)),
    ]
    return Report("The natural rate of interest through 2020", _summary(estimates, fit, description, event), sections)


def _summary(estimates: Estimates, fit: pd.DataFrame, description: str, event: pd.PeriodIndex) -> list[str | Text]:
    gain = fit.loc["corrected"] - fit.loc["uncorrected"]
    neutral = {mode: estimates["corrected", mode].history.states["neutral"].iloc[-1] for mode in MODES}
    levels = {
        mode: f"{row['mean']:.1f}% (90% band {row['5%']:.1f} to {row['95%']:.1f})" for mode, row in neutral.items()
    }
    weight = fit.loc["corrected", "weight of second mode"]
    at_paper, overall = gain["paper's mode"], gain["both modes"]
    summary: list[str | Text] = [
        f"This is the model of Ledesma (2024), on these data: {description}. It is estimated before 2020, on the whole "
        f"sample as it is, and on the whole sample with larger gap and trend shocks from {event[0]} to {event[-1]}.",
        f"The correction changes the log evidence by {at_paper:+.1f} at the paper's mode, and by {overall:+.1f} over "
        f"the whole posterior. With it, the neutral real rate in {neutral['paper'].name} is {levels['paper']} at the "
        f"paper's mode, and {levels['second']} at the second.",
        Text(
            "The posterior has a second mode, with much larger trend shocks, which the paper does not report. "
            f"With the correction its weight is {_percent(weight)}. Results are at the paper's mode, for comparison "
            "with the paper, except under “The second mode”.",
            warning=weight > 0.05,
        ),
    ]
    if (fit["third mode"] - fit["both modes"]).max() > np.log(_NEGLIGIBLE):
        third = "A third mode, with large shocks to z, has weight on these data, and these results leave it out"
        summary.append(Text(f"{third}: see “Fit”. Estimate natural_rate.mod itself to include it.", warning=True))
    if any(estimate.fit.warnings for estimate in estimates.values()):
        summary.append(Text("The sampler has warnings: see “Sampling”. --full runs longer chains.", warning=True))
    return summary


def _percent(share: float) -> str:
    return "above 99.9%" if share > 0.999 else "below 0.1%" if share < 0.001 else f"{share:.1%}"


def _data(data: pd.DataFrame) -> list[Part]:
    panels = {
        "GDP growth over four quarters, percent": data["output"].diff(4) / 4,
        "Inflation, percent a year": data["inflation"],
        "Interest rate, percent a year": data["interest"],
    }
    return [
        Figure("The observed series", plot(panels), "The model observes the level of GDP. As the paper's Figure 1.")
    ]


def _event(estimates: Estimates, event: pd.PeriodIndex) -> Text:
    needed = {mode: corrected_quarters(estimates["corrected", mode]) for mode in MODES}
    listed = {mode: ", ".join(map(str, dates)) or "no quarter" for mode, dates in needed.items()}
    unfinished = any(event[-1] in dates for dates in needed.values())
    return Text(
        "By the paper's rule, the event grows from the four quarters of 2020 for as long as a correction in its last "
        f"quarter has a 90% interval that excludes zero. One does in {listed['paper']} at the paper's mode, and in "
        f"{listed['second']} at the second. "
        + ("The data end before the event does." if unfinished else f"So the scales end with {event[-1]}."),
        warning=unfinished,
    )


def _fit(fit: pd.DataFrame) -> list[Part]:
    fit = fit.assign(**{"weight of second mode": fit["weight of second mode"].map(_percent)})
    note = (
        "As the paper's Table 1. The distance is the root mean square change in the posterior means from those before "
        "2020, at the paper's mode. The first row has fewer data, so only the other two compare in evidence. A third "
        "mode has small trend shocks and large shocks to z (lambda_z above 20). Its evidence is Laplace's, and rough."
    )
    return [Table("Log evidence and stability of the estimates", fit, note, decimals=2)]


def _parameters(estimates: Estimates, mode: str) -> Table:
    numbers = parameter_table(estimates, mode)
    columns = {"prior": estimates["corrected", mode].fit.likelihood.model.summary()["prior"]}
    for treatment in TREATMENTS:
        rows = numbers[treatment].dropna().iterrows()
        columns[treatment] = pd.Series({name: "{:.3g} [{:.3g}, {:.3g}]".format(*row) for name, row in rows})
    table = pd.DataFrame(columns, index=numbers.index).fillna("")
    note = "Posterior means with 90% highest-density intervals, as in the paper's Tables 2 to 4."
    return Table(f"Parameters at the {_MODE_NAMES[mode]}", table, note)


def _corrections(estimates: Estimates) -> list[Part]:
    table = estimates["corrected", "paper"].history.correction_table
    assert table is not None
    panels: dict[str, list] = {}
    for shock, label in _SHOCKS.items():
        rows = table.loc[shock]
        panels[label] = [Band(rows["5%"], rows["95%"], "90% interval", 1), Points(rows["mean"], "mean", 1), Level(0)]
    unit = "ordinary standard deviations"
    return [
        Text("A scaled shock is an ordinary one plus a correction (the paper's equation 3.14)."),
        Figure("Corrections by quarter", plot(panels), f"In {unit}. As the paper's Figure 2."),
        Table(
            "Scales and corrections",
            table.rename(index=_SHOCKS),
            f"Corrections are in {unit}, which for the trend are tiny.",
            decimals=1,
        ),
    ]


def _bands(tables: dict[str, pd.DataFrame], output: pd.Series, dates: slice) -> dict[str, list]:
    """A panel for each state, with the mean and the 90% band from each labelled table of smoothed states."""
    panels: dict[str, list] = {}
    for name, title in _STATES.items():
        bands, lines = [], []
        for label, states in tables.items():
            shown = states[name].loc[dates, ["5%", "mean", "95%"]]
            if name in ("gap", "trend"):
                shown = (shown - (output.loc[:"2019Q4"].dropna().iloc[-1] if name == "trend" else 0)) / 4
            bands.append(Band(shown["5%"], shown["95%"], colour=_COLOURS[label], opacity=0.15))
            lines.append(Line(shown["mean"], label, _COLOURS[label]))
        # The longest sample goes first, as the first layer sets the axis.
        panels[title] = [*bands[::-1], *lines, *[Level(0)] * (name == "gap")]
    return panels


def _states(estimates: Estimates) -> list[Part]:
    tables = {treatment: estimates[treatment, "paper"].history.states for treatment in TREATMENTS}
    output = estimates["corrected", "paper"].history.data["output"]
    note = "Smoothed means with 90% bands, which cover the uncertainty of both parameters and states. As the paper's"
    return [
        Figure("Around 2020", plot(_bands(tables, output, _NEAR), columns=2), f"{note} Figures 3 to 5."),
        Figure("The whole sample", plot(_bands(tables, output, slice(None)), columns=2), f"{note} Figures 6 to 8."),
    ]


def _split_shocks(estimates: Estimates) -> list[Part]:
    history = estimates["corrected", "paper"].history
    panels = {}
    for shock, label in _SHOCKS.items():
        for part, table in (("correction", history.corrections), ("ordinary part", history.ordinary)):
            assert table is not None
            shown = table[shock].loc[_NEAR if part == "correction" else slice(None)]
            band = Band(shown["5%"], shown["95%"], "90% band", 1)
            panels[f"{label}: {part}"] = [band, Line(shown["mean"], "mean", 1), Level(0)]
    note = "In ordinary standard deviations. As the paper's Figures 9 to 11."
    return [Figure("Shocks with the correction", plot(panels, columns=2), note)]


def _second_mode(estimates: Estimates) -> list[Part]:
    tables = {_MODE_NAMES[mode]: estimates["corrected", mode].history.states for mode in MODES}
    output = estimates["corrected", "paper"].history.data["output"]
    sizes = [estimates["corrected", mode].fit.draws["lambda_y"].mean() for mode in MODES]
    return [
        Text(
            "lambda_y is the size of a trend shock in percent of a gap shock. With the correction its mean is "
            f"{sizes[0]:.1f} at the paper's mode and {sizes[1]:.0f} at the second. The chains run below and above "
            "lambda_y = 12 in turn, and the weights follow from the evidence of each side. The prior puts little mass "
            "on large values but has a heavy tail, so the data can overrule it."
        ),
        Figure("The corrected model at both modes", plot(_bands(tables, output, slice(None)), columns=2), "90% bands."),
        _parameters(estimates, "second"),
    ]


def _sampling(estimates: Estimates) -> list[Part]:
    rows, warnings = {}, []
    for (treatment, mode), (fit, _) in estimates.items():
        summary, label = fit.summary(), f"{treatment}, {_MODE_NAMES[mode]}"
        rows[label] = {
            "draws": f"{len(fit.draws):,}",
            "largest R-hat": np.max(summary["r_hat"]),
            "least effective size": f"{np.min(summary['effective_size']):,.0f}",
            "log evidence": fit.log_evidence,
            "its standard error": fit.posterior.diagnostics["log_evidence_error"],
        }
        warnings += [Text(f"{label.capitalize()}: {warning}", warning=True) for warning in fit.warnings]
    return [Table("Hamiltonian chains", pd.DataFrame.from_dict(rows, orient="index"), decimals=3), *warnings]
