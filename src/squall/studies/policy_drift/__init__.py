"""Good luck or good policy? The study of Fernandez-Villaverde, Guerron-Quintana and Rubio-Ramirez (2012)."""

import sys
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from squall import Likelihood, Model, Posterior, SquallWarning, output_folder, smoothed_history
from squall import estimate as estimate_posterior
from squall.report.page import write_results
from squall.report.parts import Report, Text

from . import account, fit, modes
from .setting import DriftFinding, observed_sample, paper_model, simulated_sample

_VERSIONS = {"drift": True, "fixed rule": False}
_PATHS = 300
_FEWEST_DRAWS = 8  # that a chain can be judged by


def run(
    *,
    out: Path,
    data: Path | Sequence[Path] | None = None,
    estimate: bool = False,
    fixed_discount: bool = False,
    filter_particles: int = 10_000,
    estimation_particles: int = 10_000,
    draws: int | None = None,
    chains: int = 4,
    seed: int = 1,
    workers: int | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Filter, smooth and replay history at the paper's mode, and write `out`/report.html.

    With `estimate`, each version of the model is first estimated in a folder of `out`, where it resumes. Its evidence
    takes a filter with `estimation_particles`. The history then comes from the chains, and all else stands at the
    medians of the heaviest mode. `fixed_discount` keeps the paper's 0.99. Without `data` the sample is simulated.
    """
    models = {name: paper_model(drift=drift, fixed_discount=fixed_discount) for name, drift in _VERSIONS.items()}
    out = Path(out)
    table = simulated_sample(models["drift"], seed) if data is None else observed_sample(data)
    likelihoods = {
        version: Likelihood(model, table, particles=filter_particles, seed=seed) for version, model in models.items()
    }
    output_folder(out, ["report.html"])
    posteriors: dict[str, Posterior] = {}
    running: dict[str, Any] = {
        "seed": seed,
        "workers": workers,
        "progress": progress,
        "draws": draws and max(draws, _FEWEST_DRAWS * chains),
        "chains": chains,
    }
    for version in likelihoods if estimate else ():
        sized, folder = likelihoods[version].replace(particles=estimation_particles), out / version.replace(" ", "-")
        with warnings.catch_warnings():
            # The volatility shocks are the study's treatment of outliers, and it has no flag for another.
            warnings.filterwarnings("ignore", "the data are outlying", SquallWarning)
            posteriors[version] = estimate_posterior(sized, "inversion", out=folder, resume=True, **running).posterior
        models[version] = models[version].with_values(modes.centre(posteriors[version]))
        likelihoods[version] = likelihoods[version].replace(models[version])

    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always", SquallWarning)
        findings = _analyse(models["drift"], likelihoods, posteriors, seed, progress)
    notes = dict.fromkeys(str(each.message) for each in notices if issubclass(each.category, SquallWarning))
    summary: list[str | Text] = [
        *_preface(data, table, posteriors),
        *(finding.sentence for finding in findings),
        *(Text(f"{note[0].upper()}{note[1:].rstrip('.')}.", warning=True) for note in notes),
    ]
    report = Report("Good luck or good policy?", summary, [finding.section for finding in findings])
    write_results(out, report, {})
    numbers = {name: value for finding in findings for name, value in finding.numbers.items()}
    numbers["warnings"] = [f"{name}: {warning}" for name, each in posteriors.items() for warning in each.warnings]
    return {"simulated": data is None, "report": str(out / "report.html"), **numbers}


def _analyse(
    model: Model, likelihoods: Mapping[str, Likelihood], posteriors: Mapping[str, Posterior], seed: int, progress: bool
) -> list[DriftFinding]:
    def announce(step: str) -> None:
        if progress:
            print(step, file=sys.stderr)

    announce("Comparing the two versions")
    comparison = fit.comparison(likelihoods, posteriors, seed)
    announce("Smoothing")
    history = smoothed_history(
        likelihoods["drift"], posteriors.get("drift"), series=account.RESPONSE, paths=_PATHS, seed=seed
    )
    announce("Responses and counterfactuals")
    return [
        fit.parameters(posteriors),
        fit.determinacy(model),
        comparison,
        account.smoothed(model, history),
        account.responses(model, history, seed),
        account.chairmen(history),
        account.calm(history),
        *([modes.by_mode(posteriors, history, seed)] if posteriors else []),
    ]


def _preface(
    data: Path | Sequence[Path] | None, table: pd.DataFrame, posteriors: Mapping[str, Posterior]
) -> list[Text]:
    values = "estimated from them" if posteriors else "the paper's posterior mode"
    if data is None:
        opening = Text(
            "The sample is simulated from the model at the paper's mode, so this report says nothing about the real "
            f"economy or its chairmen. Give --data to use a file. The parameters are {values}.",
            warning=True,
        )
    else:
        names = " and ".join(Path(file).name for file in ([data] if isinstance(data, str | Path) else data))
        opening = Text(
            f"The data are {names}, {len(table)} quarters from {table.index[0]} to {table.index[-1]}, "
            f"and the parameters are {values}."
        )
    told = [f"{name.capitalize()}: {warning}" for name, each in posteriors.items() for warning in each.warnings]
    return [opening, *(Text(warning, warning=True) for warning in told)]
