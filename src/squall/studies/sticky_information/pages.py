"""The study's report."""

from collections.abc import Mapping

import pandas as pd

from squall import Identification
from squall.report.figures import Band, Layer, Line, Points, fan, plot
from squall.report.parts import Figure, Part, Report, Section, Table, Text

from . import exact_pages, published
from .exact import Exact
from .experiments import Learned, SmoothedBands
from .model import SERIES, VARIANTS, described

# The prior's start is so vague that the first dates would set the scale of a figure.
_SETTLING = 4


def evidence_table(learned: Mapping[str, Learned]) -> pd.DataFrame:
    """The mean log evidence of each variant, with its spread over the runs if there are several."""
    last = pd.DataFrame({variant: found.evidence.iloc[-1] for variant, found in learned.items()})
    table = pd.DataFrame({"log evidence": last.mean(), "standard error": last.sem(), "s.d. of one run": last.std()})
    return table.dropna(axis=1).rename_axis("variant")


def report(
    opening: Text,
    exact: Mapping[str, Exact],
    learned: Mapping[str, Learned],
    smoothed: Mapping[str, SmoothedBands],
    identified: Mapping[str, Identification],
    comparable: bool,
) -> Report:
    """The published figures stand beside ours if the sample is `comparable` with the paper's."""
    sections = exact_pages.sections(exact, comparable)
    sections += [_evidence(learned, comparable)] if learned else []
    sections += [_variant(name, found, smoothed.get(name), comparable) for name, found in learned.items()]
    sections += [_bounds(smoothed), _identification(identified)]
    summary = [opening, *exact_pages.findings(exact, comparable), *(_findings(learned, smoothed) if learned else ())]
    return Report("Sticky information in inflation forecasts", summary, sections)


def _findings(learned: Mapping[str, Learned], smoothed: Mapping[str, SmoothedBands]) -> list[str]:
    table = evidence_table(learned).sort_values("log evidence", ascending=False)
    best, evidence, first = table.index[0], table["log evidence"], next(iter(learned.values())).runs
    size = f"{len(first)} run{'s' * (len(first) > 1)} of {first[0].settings['particles']:,} particles"
    highest = "the highest" if len(table) > 1 else "a"
    sentences = [
        f"By particle learning, {best}, in which {described(best)}, has {highest} log evidence of "
        f"{evidence.iloc[0]:.1f}, from {size}. The log of so noisy an estimate is biased downward."
    ]
    if len(first) == 1:
        sentences.append("One run's log evidence has an error of several points, so it cannot rank the variants.")
    elif len(table) > 1:
        lead, error = evidence.iloc[0] - evidence.iloc[1], (table["standard error"].iloc[:2] ** 2).sum() ** 0.5
        doubt = "" if lead > 2 * error else ", so these runs do not settle the ranking"
        sentences.append(f"It leads {table.index[1]} by {lead:.1f}, with a standard error of {error:.1f}{doubt}.")
    if best in smoothed and "stickiness" in VARIANTS[best]:
        path = smoothed[best].states["stickiness"]["50%"]
        sentences.append(
            f"Its smoothed share of forecasters who do not update is lowest in {path.idxmin()}, at {path.min():.2f}, "
            f"and ends at {path.iloc[-1]:.2f}."
        )
    return sentences


def _evidence(learned: Mapping[str, Learned], comparable: bool) -> Section:
    table = evidence_table(learned)
    if comparable:
        table[["published", "its standard error"]] = [published.EVIDENCE[variant] for variant in learned]
    means = pd.DataFrame({variant: found.evidence.mean(axis=1) for variant, found in learned.items()})
    best, note = (
        means.iloc[-1].idxmax(),
        "The mean of logarithms understates the evidence, the more so the noisier the runs.",
    )
    panels: dict[str, pd.DataFrame | pd.Series] = {f"Log evidence of {best}": means[best]}
    if len(learned) > 1:
        panels = {f"Log evidence less that of {best}": means.drop(columns=best).sub(means[best], axis=0)}
    if len(learned[best].runs) > 1:
        panels["Standard deviation over the runs"] = pd.DataFrame(
            {v: f.evidence.std(axis=1) for v, f in learned.items()}
        )
    return Section(
        "Evidence by particle learning",
        [
            Table("Log evidence", table.rename(index=lambda v: f"{v}: {described(v)}"), note, decimals=2),
            Figure("How the evidence accumulates", plot(panels), "Each date uses the data up to then."),
        ],
    )


def _variant(variant: str, learned: Learned, smoothed: SmoothedBands | None, comparable: bool) -> Section:
    draws, medians, several = learned.draws, learned.medians, len(learned.runs) > 1
    table = pd.DataFrame({"median": draws.median(), "5%": draws.quantile(0.05), "95%": draws.quantile(0.95)})
    if several:
        table["lowest run"], table["highest run"] = medians.min(), medians.max()
    if comparable:
        table["published"] = published.MEDIANS[variant]
    note = (
        "Steps and noises are variances."
        + " The draws of all runs are pooled, and each run has its own median." * several
    )
    across = " Each quantile is the median over the runs." * several
    paths = {name: fan(learned.quantiles("learning", name)[_SETTLING:]) for name in draws}
    states = {
        title: _state(name, learned, smoothed)
        for name, title in SERIES.items()
        if name in learned.likelihood.model.variables
    }
    # A warning that counts ancestors differs from run to run: the first run's stands for all.
    warnings: list[Part] = [Text(" ".join(learned.runs[0].warnings))] if learned.runs[0].warnings else []
    return Section(
        f"{variant}: {described(variant)}",
        [
            Figure(
                "States",
                plot(states, columns=2),
                "Filtered states use the data up to each date, smoothed ones all of them.",
            ),
            Table("Parameters", table.rename_axis("parameter"), note, decimals=3),
            *warnings,
            Figure("Learning", plot(paths), f"The posterior given the data up to each date.{across}"),
        ],
    )


def _state(name: str, learned: Learned, smoothed: SmoothedBands | None) -> list[Layer]:
    filtered = learned.quantiles("filtered", name)[_SETTLING:]
    layers: list[Layer] = [Band(filtered[0.05], filtered[0.95], "Filtered 90% band", 1, 0.15)]
    if name == "trend":
        layers.append(Points(learned.likelihood.data["inflation"][_SETTLING:], "Inflation", "#8a94a0"))
    layers.append(Line(filtered[0.5], "Filtered median", 1))
    if smoothed is not None:
        band = smoothed.states[name][_SETTLING:]
        layers += [Band(band["5%"], band["95%"], "Smoothed 90% band", 0), Line(band["50%"], "Smoothed median", 0)]
    return layers


def _bounds(smoothed: Mapping[str, SmoothedBands]) -> Section:
    chances = {
        f"{variant} {name}": frame for variant, found in smoothed.items() for name, frame in found.binding.items()
    }
    if not chances:
        return Section("Bounds", [])
    table = pd.DataFrame(
        {name: pd.Series(frame.to_numpy().ravel()).describe([0.5, 0.9]) for name, frame in chances.items()}
    )
    shown = table.loc[["mean", "50%", "90%"]].T.set_axis(["mean", "median", "90th percentile"], axis=1)
    note = "Over dates and smoothed paths. The update of a step's variance assumes that the bounds seldom bind."
    panels = {name: frame.mean(axis=1) for name, frame in chances.items()}
    return Section(
        "Bounds",
        [
            Table("Chance that a step would leave the bounds", shown, note, decimals=3),
            Figure("That chance by date", plot(panels), "The mean over the smoothed paths."),
        ],
    )


def _identification(identified: Mapping[str, Identification]) -> Section:
    if not identified:
        return Section("Identification", [])
    rows = {
        case: {
            "rank": f"{found.rank} of {len(found.parameters)}",
            "smallest singular value kept": found.singular_values[found.rank - 1],
            "tolerance": found.tolerance,
            "prior draws identified": f"{(found.draws['rank'] == len(found.parameters)).sum()} of {len(found.draws)}",
            "not told apart": "; ".join(", ".join(direction) for direction in found.flat),
            **{name: "yes" if holds else "no" for name, holds in found.riccati._asdict().items()},
        }
        for case, found in identified.items()
    }
    text = (
        "The rank condition of Komunjer and Ng, with volatilities, persistence and stickiness held constant. The "
        "supplement proves the first three cases identified. In the last, the gap and the noise are the same thing. "
        "Its proof for unit roots needs a steady-state Kalman filter, and so the last three columns: the shocks move "
        "every combination of the observables (regular), the unit root shows in them (detectable), and shocks that "
        "they do not reveal move it (controllable on the unit circle)."
    )
    return Section(
        "Identification", [Text(text), Table("Rank decisions", pd.DataFrame.from_dict(rows, "index"), digits=2)]
    )
