"""The natural rate of interest through 2020, with dated variance scales: the study of Ledesma (2024)."""

import sys
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from squall import Fit, output_folder
from squall.report.page import write_results

from . import estimation
from .estimation import MODES, TREATMENTS, Estimate, corrected_quarters, fit_table, parameter_table
from .pages import report
from .sample import read_sample

FULL_DRAWS = 20_000


def run(
    *,
    out: Path,
    data: Path | None = None,
    region: str | None = None,
    full: bool = False,
    draws: int | None = None,
    seed: int = 1,
    workers: int | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Estimate the three treatments of 2020 at both modes, and write `out`/report.html with its tables as CSV.

    `data` is a table with `gdp_log`, `inflation` and `interest`, or the New York Fed's workbook, of which `region`
    picks the sheet. Without it the bundled US series serve. `draws` fixes how many each estimation keeps. By default
    its chains run until they converge.
    """
    out, draws = Path(out), draws or (FULL_DRAWS if full else None)
    sample, description = read_sample(data, region)
    states = {(t, mode): f"states_{t.replace(' ', '_')}_{mode}_mode" for t in TREATMENTS for mode in MODES}
    names = ["fit", "corrections", "parameters_paper_mode", "parameters_second_mode", *states.values()]
    output_folder(out, ["report.html", *(f"{name}.csv" for name in names)])
    fits: list[Fit] = []

    def estimate(treatment: str, mode: str, event: pd.PeriodIndex) -> Estimate:
        if progress:
            print(f"Estimation {len(fits) + 1}: {treatment}, {mode} mode", file=sys.stderr)
        likelihood = estimation.likelihood(sample, treatment, mode, event, seed)
        found = estimation.estimate(likelihood, draws, seed=seed, workers=workers, progress=progress)
        fits.append(found.fit)
        return found

    event, corrected = estimation.choose_event(partial(estimate, "corrected"), sample.index[-1])
    estimates = {(t, mode): corrected[mode] if t == "corrected" else estimate(t, mode, event) for t, mode in states}

    third = {
        t: estimation.rough_evidence(estimation.likelihood(sample, t, "third", event, seed), seed=seed)
        for t in TREATMENTS
    }

    fit, corrections = fit_table(estimates, third), estimates["corrected", "paper"].history.correction_table
    tables = {"fit": fit, "corrections": corrections}
    tables |= {f"parameters_{mode}_mode": parameter_table(estimates, mode) for mode in ("paper", "second")}
    tables |= {name: estimates[problem].history.states for problem, name in states.items()}
    write_results(out, report(estimates, fit, description, event), tables)

    gain = fit.loc["corrected"] - fit.loc["uncorrected"]
    return {
        "data": description,
        "log_evidence": float(fit.loc["corrected", "both modes"]),
        "evidence_gain": float(gain["both modes"]),
        "evidence_gain_at_paper_mode": float(gain["paper's mode"]),
        "second_mode_weight": float(fit.loc["corrected", "weight of second mode"]),
        "third_mode_log_odds": float((fit["third mode"] - fit["both modes"]).max()),
        "largest_r_hat": max(each.posterior.diagnostics["largest_r_hat"] for each in fits),
        "smallest_effective_size": min(each.posterior.diagnostics["smallest_effective_size"] for each in fits),
        "event": [str(date) for date in event],
        "corrected_quarters": {mode: list(map(str, corrected_quarters(each))) for mode, each in corrected.items()},
        "treatments": {t: {mode: _numbers(estimates[t, mode].fit) for mode in MODES} for t in TREATMENTS},
        "report": str(out / "report.html"),
    }


def _numbers(fit: Fit) -> dict[str, Any]:
    summary, diagnostics = fit.summary(), fit.posterior.diagnostics
    return {
        "log_evidence": fit.log_evidence,
        **{key: diagnostics[key] for key in ("log_evidence_error", "largest_r_hat", "smallest_effective_size")},
        "draws": len(fit.draws),
        "means": summary["mean"].to_dict(),
        "mean_errors": (summary["sd"] / summary["effective_size"] ** 0.5).to_dict(),
        "warnings": list(fit.warnings),
    }
