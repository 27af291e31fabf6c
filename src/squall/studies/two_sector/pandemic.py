"""The estimation (Table 3) and the shocks of 2020 (Figures 7 to 9)."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from squall import FilterRun, Fit, Likelihood, SquallError, SquallWarning
from squall.report.figures import Band, Level, Line, densities, heat_map, intervals, plot
from squall.report.parts import Figure, Part, Section, Table, Text

from . import published
from .samples import LISTED, PANDEMIC
from .setting import SectorFinding, Setting
from .versions import with_filter

_CALM = "before 2020"
_PROCESSES = ["phi1", "phi2", "az1", "az2", "azeta", "aj"]
_UNSETTLED = (
    "The filter found no shocks that reproduce the data through the second-order rule in {}. There it takes one "
    "Gaussian step, as the paper's filter always does, and reads the rule's curvature as noise. The sizes below are "
    "then those of a linear fit, and the likelihood is that of the approximation, not of the second-order model."
)


def estimation(fit: Fit) -> SectorFinding:
    """Our posterior beside the published one."""
    model, draws, paper = fit.likelihood.model, fit.draws, published.POSTERIOR
    ours = pd.DataFrame({"mean": draws.mean(), "sd": draws.std()})
    gaps = ((ours["mean"] - paper["mean"]) / np.hypot(ours["sd"], paper["sd"])).dropna()
    filters, near = _under_each_filter(fit.likelihood, draws.mean()), int((gaps.abs() < 2).sum())
    described = model.summary().loc[draws.columns, ["description", "prior"]]
    described["description"] = [_describe(model, str(name), text) for name, text in described["description"].items()]
    parts: list[Part] = [
        Table(
            "The posterior (the paper's Table 3)",
            described.join([ours, paper.add_prefix("published "), gaps.rename("gap")]),
            "The gap is the difference of the means over the root of the sum of the two variances.",
        ),
        Table(
            "The log likelihood at the posterior means, under each filter",
            filters,
            "The Kalman filter has the model at order 1. Where the three are far apart before 2020, the estimates "
            "belong to a filter's approximation and not to the model.",
            decimals=1,
        ),
        Figure(
            "Posterior densities",
            densities(
                {name: {"Posterior": draws[name]} for name in draws},
                marks=paper["mean"].to_dict(),
                mark_label="Published mean",
            ),
        ),
    ]
    sentence = (
        f"With {len(draws):,} particles, {near} of the {len(gaps)} published means are within two standard deviations "
        f"of ours. The log evidence is {fit.log_evidence:.1f}. Before 2020, three filters' log likelihoods span "
        f"{filters[_CALM].max() - filters[_CALM].min():.0f} points."
    )
    numbers = {"particles": len(draws), "log_evidence": fit.log_evidence, "posterior": ours.to_dict("index")}
    numbers |= {"near_published": near, "filters": filters.to_dict("index"), "warnings": list(fit.posterior.warnings)}
    return SectorFinding(sentence, Section("Estimation", parts), numbers)


def _describe(model: Any, name: str, text: str) -> str:
    if (of := name.removeprefix("stderr_")) == name:
        return text
    return f"{'Size' if of in model.shocks else 'Measurement error'}: {model.label(of)}"


def _under_each_filter(likelihood: Likelihood, params: pd.Series) -> pd.DataFrame:
    """The log likelihood of the quarters before 2020, and of each later one. A filter that fails has none."""
    rows = {}
    for name in ("kalman", "cubature", "iterated"):
        with suppress(SquallError):
            terms = with_filter(likelihood, name).log_densities(params)
            rows[name] = {_CALM: terms.loc[:"2019Q4"].sum(), **terms.loc["2020Q1":].rename(str)}
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="filter"), [_CALM, "2020Q1", *PANDEMIC])


def shocks(setting: Setting, likelihood: Likelihood, draws: pd.DataFrame | None) -> SectorFinding:
    """The filtered shocks of 2020 over parameter draws, or at the model's values without any."""
    model, count = likelihood.model, setting.sizes.parameter_draws
    points: list[Any] = [None]
    if draws is not None:
        points = [row for _, row in draws.sample(min(count, len(draws)), random_state=setting.seed).iterrows()]
    with warnings.catch_warnings(action="ignore", category=SquallWarning):  # told once below, not once a draw
        runs = [likelihood.filter(point) for point in points]
        splitting = likelihood.replace(split_threshold=0.0) if "split_threshold" in likelihood.options else likelihood
        always = splitting.filter(None if draws is None else draws.mean()).large[LISTED]
    sizes, spread = _across(runs, "shocks")
    large, (states, states_spread) = _across(runs, "large")[0], _across(runs, "states")

    unsettled, parts = _unsettled(runs, likelihood.dates), list[Part]()
    if unsettled:
        where = ", ".join(f"{date} ({share:.0%} of the draws)" for date, share in unsettled.items())
        parts.append(Text(_UNSETTLED.format(where), warning=True))
    for number, date in enumerate(PANDEMIC, start=7):
        centre, width = sizes.loc[date].rename(model.label), spread.loc[date].rename(model.label)
        whiskers = pd.concat([centre - width, centre, centre + width], axis=1)
        table = pd.DataFrame({"size": sizes.loc[date], "sd": spread.loc[date], "chance of large": large.loc[date]})
        table["large in the paper"] = [published.LARGE[date].get(name, "no") for name in table.index]
        parts += [
            Figure(
                f"Filtered shocks in {date} (the paper's Figure {number})",
                intervals({"": whiskers}, xlabel="ordinary standard deviations"),
                "Whiskers are one standard deviation across parameter draws.",
            ),
            Table(f"The shocks of {date}", table.rename(index=model.label), decimals=2),
        ]
    recent, band = 100 * (states.loc["2018Q1":] - states.loc["2019Q4"]), 100 * states_spread.loc["2018Q1":]
    panels = {
        model.label(name): [Band(recent[name] - band[name], recent[name] + band[name]), Line(recent[name]), Level(0)]
        for name in _PROCESSES
    }
    earlier = _probable(always.loc[:"2019Q4"])
    found = f"large shocks in {', '.join(earlier)}" if earlier else "no large shock"
    parts += [
        Figure("The filtered exogenous processes (the paper's Figure 9)", plot(panels, ylabel="100 log, from 2019Q4")),
        Figure(
            "Chance of a large shock under a filter that splits in every period",
            heat_map(always.rename(columns=model.label)),
            f"The estimation does not look for large shocks while their chance is below 0.001. This filter does, and "
            f"before 2020 it finds {found}. The paper reports none.",
        ),
    ]
    chosen = _probable(large)
    lists = "; ".join(f"{date}: {', '.join(chosen.get(date, ['none']))}" for date in PANDEMIC)
    sentence = f"The large shocks are, in {lists}. Before 2020 an always-splitting filter finds {found}."
    numbers = {"large": chosen, "sizes": {date: sizes.loc[date].to_dict() for date in PANDEMIC}, "before_2020": earlier}
    numbers["probabilities"] = {date: large.loc[date, LISTED].to_dict() for date in PANDEMIC}
    if doubtful := [date for date in PANDEMIC if unsettled.get(date, 0) > 0.5]:
        sentence += f" The second-order model cannot reproduce {' or '.join(doubtful)}: those sizes are approximate."
    return SectorFinding(sentence, Section("The shocks of 2020", parts), numbers | {"unsettled": unsettled})


def _across(runs: list[FilterRun], field: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The mean and standard deviation of a frame across parameter draws."""
    grouped = pd.concat([getattr(run, field) for run in runs]).groupby(level=0)
    return grouped.mean(), grouped.std(ddof=0)


def _probable(large: pd.DataFrame) -> dict[str, dict[str, float]]:
    return {str(date): row[row > 0.5].to_dict() for date, row in large.iterrows() if (row > 0.5).any()}


def _unsettled(runs: list[FilterRun], dates: pd.Index) -> dict[str, float]:
    """The share of the runs in which the iteration diverged, for the dates on which it ever did."""
    shares = np.mean([run.unsettled for run in runs], axis=0)
    return {str(date): float(share) for date, share in zip(dates, shares, strict=True) if share > 0}
