"""The findings in each mode of a posterior. Their weights are uncertain, so a finding should hold in all."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from squall import History, Posterior, smoothed_history
from squall.report.parts import Part, Section, Table

from . import account
from .setting import DriftFinding

_FEWEST_HISTORIES = 10


def centre(posterior: Posterior) -> pd.Series:
    """The medians of the heaviest mode. Those of all the draws may fall between modes."""
    modes = posterior.tables.get("modes")
    return posterior.draws.median() if modes is None else modes.iloc[0][posterior.draws.columns]


def by_mode(posteriors: Mapping[str, Posterior], history: History, seed: int) -> DriftFinding:
    """Each version's modes, and what the `history` with drift says in each of those that have weight."""
    tables = {version: each.tables["modes"] for version, each in posteriors.items() if "modes" in each.tables}
    parts: list[Part] = [
        Table(
            f"{version.capitalize()}: the modes and their medians", table.T.add_prefix("mode "), digits=4, folded=True
        )
        for version, table in tables.items()
    ]
    findings = _findings(posteriors["drift"], history, seed) if "drift" in tables else {}
    if findings:
        frame = pd.DataFrame({f"mode {mode}": found for mode, found in findings.items()})
        parts.insert(0, Table("The findings in each mode", frame, "Inflation is in percent a year.", decimals=2))
    numbers = {
        version: [
            {name: float(value) if np.isfinite(value) else None for name, value in row.items()}
            | {"findings": findings.get(mode) if version == "drift" else None}
            for mode, row in table.iterrows()
        ]
        for version, table in tables.items()
    }
    return DriftFinding("", Section("Modes", parts), {"modes": numbers})


def _findings(posterior: Posterior, history: History, seed: int) -> dict[Any, dict[str, float]]:
    modes = posterior.tables["modes"].query("weight > 0")[posterior.draws.columns]
    if len(modes) == 1:
        return {modes.index[0]: account.headlines(history)}
    values, spreads = pd.DataFrame([draw.params for draw in history.smoothed])[modes.columns], posterior.draws.std()
    distances = {mode: ((values - medians) / spreads).abs().sum(axis=1) for mode, medians in modes.iterrows()}
    nearest, findings = pd.DataFrame(distances).idxmin(axis=1), {}
    for mode in modes.index:
        own = [draw for draw, label in zip(history.smoothed, nearest, strict=True) if label == mode]
        if len(own) >= _FEWEST_HISTORIES:
            part = smoothed_history(replace(history, smoothed=own), series=account.RESPONSE, seed=seed)
            findings[mode] = account.headlines(part)
    return findings
