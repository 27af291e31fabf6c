"""The model, the sample and the names that the study's parts share."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from squall import DataError, Model, SquallWarning, load, read_data
from squall.report.parts import Section

SAMPLE = pd.period_range("1959Q2", "2007Q1", freq="Q", name="date")
TENURES = {
    "Burns-Miller": pd.period_range("1970Q1", "1979Q2", freq="Q"),
    "Volcker": pd.period_range("1979Q3", "1987Q2", freq="Q"),
    "Greenspan": pd.period_range("1987Q3", "2005Q4", freq="Q"),
}
SHOCKS = {
    "demand": "Intertemporal",
    "leisure": "Intratemporal",
    "investment": "Investment technology",
    "neutral": "Neutral technology",
    "policy": "Monetary policy",
}
SERIES = {"log_pi": "Inflation", "dlog_y": "Output growth", "log_r": "Federal funds rate"}
ANNUAL_PERCENT = 400

_RUN_IN = 40
# A simulation has exploded when a variable is this far from its steady state, in logs.
_EXPLODED = 15.0
_MOST_INFLATION = 25.0  # percent a year, of either sign


class DriftFinding(NamedTuple):
    """A part of the study: a sentence for the report's opening, its section, and its numbers."""

    sentence: str
    section: Section
    numbers: dict[str, Any]


def paper_model(*, drift: bool = True, fixed_discount: bool = False) -> Model:
    """The model at the paper's mode, with or without drift in the response to inflation."""
    defines = {"drift": int(drift), "estimate_discount": int(not fixed_discount)}
    return load(Path(__file__).with_name("policy_drift.mod"), defines=defines)


def simulated_sample(model: Model, seed: int) -> pd.DataFrame:
    """The observables over the paper's dates. They are not pruned, as the filter is not.

    Most samples at the paper's mode have inflation far beyond any in the data. Those are drawn again.
    """
    solution, rng = model.solve(order=2), np.random.default_rng(seed)
    while True:
        shocks = pd.DataFrame(rng.standard_normal((_RUN_IN + len(SAMPLE), len(model.shocks))), columns=model.shocks)
        with warnings.catch_warnings(action="ignore", category=SquallWarning):
            levels = solution.simulate(shocks, pruning=False)
        sample = levels[list(model.observables)].iloc[_RUN_IN:].set_axis(SAMPLE)
        bounded = ((levels - solution.steady_state).abs() < _EXPLODED).all(axis=None)
        if bounded and ANNUAL_PERCENT * sample["log_pi"].abs().max() < _MOST_INFLATION:
            return sample


def _fred_formulas() -> dict[str, str]:
    """Section 6.5's series. Consumption is nondurables and services, and investment durables and fixed investment."""

    def nominal(parts: Mapping[str, str]) -> str:
        return "(" + " + ".join(f"{quantity}*{price}" for quantity, price in parts.items()) + ")"

    def tornqvist(parts: Mapping[str, str]) -> str:
        terms = [f"mean({part}*{price}/{nominal(parts)}, 2)*diff(log({price}))" for part, price in parts.items()]
        return f"({' + '.join(terms)})"

    consumption = {"PCNDx": "DNDGRG3Q086SBEA", "PCESVx": "DSERRG3Q086SBEA"}
    investment = {"PCDGx": "DDURRG3Q086SBEA", "FPIx": "GPDICTPI"}
    return {
        "dlog_relprice_inv": f"{tornqvist(investment)} - {tornqvist(consumption)}",
        "log_r": "log(1 + FEDFUNDS/400)",
        "log_pi": tornqvist(consumption),
        "dlog_y": f"diff(log({nominal(consumption | investment)}/CNP16OV)) - {tornqvist(consumption)}",
        "dlog_w": "diff(log(ULCNFB*OPHNFB/CPIAUCSL))",
    }


def observed_sample(source: Path | Sequence[Path]) -> pd.DataFrame:
    """A user's five series, or those of FRED-QD and CNP16OV, cut to the paper's dates. They must cover the tenures."""
    files = [source] if isinstance(source, str | Path) else list(source)
    if len(files) == 1 and "PCNDx" not in (table := read_data(files[0])):
        source = files[0]
    else:
        table, source = read_data(files, formulas=_fred_formulas(), aggregate="mean"), files[0]
    needed = pd.period_range(TENURES["Burns-Miller"][0], TENURES["Greenspan"][-1], freq="Q")
    if table.index.dtype != needed.dtype or not needed.isin(table.index).all():
        raise DataError(
            f"'{source}' does not hold the quarters from {needed[0]} to {needed[-1]}",
            f"The study compares those years' chairmen: give quarterly data with dates, ideally from {SAMPLE[0]}.",
        )
    return table.loc[SAMPLE[0] : SAMPLE[-1]]
