"""The two-sector pandemic study of Corrado, Grassi and Paolillo: its experiments, estimation and account of 2020."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from squall import Fit, Likelihood, OptionError, SquallWarning, estimate, open_run, output_folder
from squall.report.page import write_results
from squall.report.parts import Report, Text

from . import accuracy, counterfactuals, detection, pandemic
from .samples import paper_model
from .setting import FULL, QUICK, SectorFinding, Setting, Sizes
from .versions import VERSIONS, from_prior_draw, read_sample, with_filter

_EXPERIMENTS = {
    "bound": accuracy.lower_bound,
    "likelihoods": accuracy.likelihoods,
    "errors": accuracy.state_errors,
    "detection": detection.detection,
}
_ACCOUNTS = ("shocks", "counterfactuals")
PARTS = (*_EXPERIMENTS, "estimation", *_ACCOUNTS)
_FOLDERS = {"sound": "run", "paper": "run-paper"}
_STARTS = 4  # of a search at order 2, besides the modes at order 1


def run(
    *,
    out: Path,
    data: Path | None = None,
    part: str | None = None,
    version: str | None = None,
    published: bool = False,
    full: bool = False,
    filter: str | None = None,
    particles: int | None = None,
    filter_particles: int | None = None,
    samples: int | None = None,
    seed: int = 1,
    workers: int | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Run one of `PARTS`, or all, and write `out`/report.html. The estimation is kept in `out`, and resumes there.

    Without `data` the pandemic is simulated. `full` takes the paper's sizes. `particles` sets the sampler's,
    `filter_particles` the particle filters', and `samples` the repetitions of each experiment.

    `version` is "sound", the default, or "paper", and `filter` replaces that version's own. `published` gives the
    account of 2020 in the paper's version at the means of its Table 3, and estimates nothing.
    """
    out, parts = Path(out), _parts(part, version, published)
    sizes = _sizes(FULL if full else QUICK, particles, filter_particles, samples)
    setting, table = Setting(paper_model(), sizes, seed, workers, progress), None if data is None else read_sample(data)
    version = "paper" if published else version or "sound"
    likelihood, notes = _version(version, table, seed, filter)
    output_folder(out, ["report.html"])

    findings: dict[str, SectorFinding] = {}
    summary: list[str | Text] = [_about_data(data, likelihood)]
    described: dict[str, Any] = {}
    if not set(parts) <= set(_EXPERIMENTS):
        folder, fit = out / _FOLDERS[version], None
        if "estimation" in parts:
            fit = _estimate(setting, likelihood, version, folder)
            findings["estimation"] = pandemic.estimation(fit)
        elif not published:
            fit = _earlier_fit(folder, likelihood, filter)
        if fit is None and table is not None:  # Table 3 says nothing of the sound version's measurement errors
            version = "paper"
            likelihood, notes = _version(version, table, seed, filter)
        elif fit is not None and "habit_ratio" not in fit.likelihood.model.values:
            version, notes = "earlier", ["The model is the one that the estimation in this folder used."]
        likelihood, draws = (likelihood, None) if fit is None else (fit.likelihood, fit.draws)
        summary += [*notes, *_about_parameters(fit, published, likelihood)]
        described = {"version": version, "published": fit is None, "notes": notes}
        if "shocks" in parts:
            findings["shocks"] = pandemic.shocks(setting, likelihood, draws)
        if "counterfactuals" in parts:
            findings["counterfactuals"] = counterfactuals.counterfactuals(likelihood, draws)
    findings |= {name: _EXPERIMENTS[name](setting) for name in parts if name in _EXPERIMENTS}
    ordered = [findings[name] for name in parts]
    summary += [finding.sentence for finding in ordered]
    report = Report("The pandemic in a two-sector model", summary, [finding.section for finding in ordered])
    write_results(out, report, {})

    numbers = {name: findings[name].numbers for name in parts}
    described |= {key: found[key] for found in numbers.values() for key in ("log_evidence", "large") if key in found}
    return {"simulated": data is None, "report": str(out / "report.html"), **described, **numbers}


def _parts(part: str | None, version: str | None, published: bool) -> tuple[str, ...]:
    if part is not None and part not in PARTS:
        raise OptionError(f"the study has no part '{part}'", f"Choose from: {', '.join(PARTS)}.")
    if version is not None and version not in VERSIONS:
        raise OptionError(f"the study has no version '{version}'", f"Choose from: {', '.join(VERSIONS)}.")
    if published and part == "estimation":
        raise OptionError("--published estimates nothing", "To estimate the paper's version, pass --version paper.")
    if published and version == "sound":
        raise OptionError("the sound version has no published estimates", "Leave out --published or --version.")
    return (part,) if part else _ACCOUNTS if published else PARTS


def _sizes(sizes: Sizes, particles: int | None, filter_particles: int | None, samples: int | None) -> Sizes:
    for name, count in (("particles", particles), ("filter_particles", filter_particles), ("samples", samples)):
        if count is not None and count < 1:
            raise OptionError(f"`{name}` is {count}", "Give a whole number of at least 1.")
    if particles is not None:
        sizes = replace(sizes, sampler=QUICK.sampler | {"particles": particles})
    if filter_particles is not None:
        sizes = replace(sizes, filter_particles=filter_particles)
    if samples is not None:
        sizes = replace(sizes, likelihood_runs=samples, error_samples=samples, detection_samples=samples)
    return sizes


def _version(name: str, table: pd.DataFrame | None, seed: int, filter: str | None) -> tuple[Likelihood, list[str]]:
    likelihood, notes = VERSIONS[name](table, seed)
    return with_filter(likelihood, filter), notes


def _estimate(setting: Setting, likelihood: Likelihood, version: str, folder: Path) -> Fit:
    options: dict[str, Any] = {"seed": setting.seed, "workers": setting.workers, "progress": setting.progress}
    options |= setting.sizes.sampler
    # Where the filters agree, the modes at order 1 lead to those at order 2. Elsewhere the search must be at order 2.
    if version == "sound" and "start_from" in options and likelihood.order == 2:
        options["start_from"] = "first-order"
    elif "start_from" in options:
        options["starts"] = _STARTS
    with warnings.catch_warnings(action="ignore", category=SquallWarning):  # about the model at a random start
        fit = estimate(from_prior_draw(likelihood, setting.seed), sampler="smc", out=folder, resume=True, **options)
    for warning in fit.posterior.warnings:
        warnings.warn(warning, SquallWarning, stacklevel=1)
    return fit


def _earlier_fit(folder: Path, likelihood: Likelihood, filter: str | None) -> Fit | None:
    """The finished estimation in the folder, if it is of these data, and under the filter if one is asked for."""
    if not (folder / "posterior.nc").exists():
        return None
    fit = open_run(folder)
    same_data = fit.likelihood.data.round(10).equals(likelihood.data.round(10))
    return fit if same_data and filter in (None, fit.likelihood.filter_name) else None


def _about_data(data: Path | None, likelihood: Likelihood) -> Text:
    if data is None:
        return Text(
            "All samples in this report are simulated from the model at the paper's estimates, so it says nothing "
            "about the real pandemic. Give --data to use a file.",
            warning=True,
        )
    return Text(
        f"The data are {Path(data).name}, {len(likelihood.dates)} quarters from {likelihood.dates[0]} to "
        f"{likelihood.dates[-1]}. The experiments on the filters use simulated samples."
    )


def _about_parameters(fit: Fit | None, published: bool, likelihood: Likelihood) -> list[Text]:
    state = " on the paper's state" * (likelihood.options.get("state") == "lagged")
    method = f"The filter is {likelihood.filter_name}{state}."
    if fit is None:
        cause = "" if published else ": the folder has no such estimation"
        return [Text(f"The parameters are the published means of Table 3{cause}. {method}", warning=not published)]
    doubts = [Text(f"The sampler has doubts of its result. {warning}", True) for warning in fit.posterior.warnings]
    return [Text(f"The parameters are {len(fit.draws):,} posterior draws. {method}"), *doubts]
