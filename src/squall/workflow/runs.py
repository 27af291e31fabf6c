"""From a likelihood to a stored run, and back."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import Any

from squall.analysis import comparison
from squall.analysis.checks.model import check
from squall.analysis.history.lower_bound import duration_warnings
from squall.analysis.layout.reader import LayoutSource, read_layout
from squall.data.aggregation import Aggregate
from squall.data.writing import utf8
from squall.errors import OptionError, notice
from squall.inference.likelihood.likelihood import Likelihood
from squall.inference.likelihood.merging import with_new_data
from squall.inference.samplers.posterior import Posterior
from squall.inference.sampling import choose_sampler, sample
from squall.inference.storage.run_folder import RunWriter, claim_run, read_run, unfinished_run, versions
from squall.inference.update import update_posterior
from squall.inference.workers.executors import keep_workers
from squall.model.specification import Specification
from squall.progress import Progress, computation
from squall.threads import OneThread
from squall.workflow.briefing import lineage
from squall.workflow.fit import Fit
from squall.workflow.laid_out import checked_layout

Folder = str | PathLike[str]

_EARLIER_THRESHOLD = 1e-3  # the default `split_threshold` of version 0.1


def estimate(
    likelihood: Likelihood,
    sampler: str | None = None,
    *,
    seed: int = 1,
    workers: int | None = None,
    scheduler: Any = None,
    out: Folder | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    command: str | None = None,
    layout: LayoutSource = None,
    **options: Any,
) -> Fit:
    """Estimate the model's parameters.

    sampler: "hamiltonian", "inversion", "smc", "metropolis", "mode" or "learning". The default, "auto", is the first
        or the second where it applies, the mode where a parameter has no prior, and SMC otherwise or when one of its
        options is given.
    seed: the draws depend on it alone, not on `workers` (all cores by default), `scheduler` or interruptions.
    scheduler: the address of a Dask scheduler, or a Dask client.
    out: the folder for the run, its checkpoints and its report. `resume` continues it, and `overwrite` replaces it.
    command: how to repeat the run, for the report to show. layout: its series, labels, groups and dates.
    options: the sampler's, such as `particles` or `draws`.
    """
    if not isinstance(likelihood, Likelihood):
        raise OptionError(f"cannot estimate a {type(likelihood).__name__}", "Give squall.Likelihood(model, data).")
    if resume and out is not None:
        likelihood, sampler = _as_begun(likelihood, sampler, unfinished_run(out))
    name = choose_sampler(likelihood, sampler, options)
    with Progress(progress):
        findings = check(likelihood.model, likelihood)
    findings.enforce()
    running = {"seed": seed, "workers": workers, "scheduler": scheduler, "resume": resume, "progress": progress}
    return _conduct(
        lambda checkpoint: sample(likelihood, name, checkpoint=checkpoint, **running, **options),
        likelihood,
        running | {"out": out, "overwrite": overwrite, "command": command, "layout": layout},
    )


def _as_begun(likelihood: Likelihood, sampler: str | None, begun: Mapping[str, Any]) -> tuple[Likelihood, str | None]:
    """The defaults with which a run was begun, which an earlier release may have chosen otherwise."""
    if sampler in (None, "auto") and begun.get("the sampler") == "smc":
        sampler = "smc"
    if begun.get("the option split_threshold") == _EARLIER_THRESHOLD and likelihood.options.get("split_threshold") == 0:
        if likelihood.model.large_shocks:
            notice(f"this run was begun with split_threshold={_EARLIER_THRESHOLD}, and goes on with it")
        likelihood = likelihood.replace(split_threshold=_EARLIER_THRESHOLD)
    return likelihood, sampler


def update(
    run: Fit | Folder,
    data: Any,
    *,
    model: Specification | None = None,
    nobs: int | None = None,
    columns: Mapping[str, str] | None = None,
    aggregate: Aggregate = None,
    drop: str | Iterable[str] = (),
    reading: Mapping[str, Any] | None = None,
    seed: int = 1,
    workers: int | None = None,
    scheduler: Any = None,
    out: Folder | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    command: str | None = None,
    layout: LayoutSource = None,
    **options: Any,
) -> Fit:
    """Move a finished posterior to new or revised `data`, with the evidence carried forward.

    `data` is the whole table or some of its rows, or a list of such tables, which are merged with the run's. They go
    through the run's formulas and rules, to which `columns`, `aggregate` and `drop` add. `reading` holds options of
    `read_data`. `model` replaces the run's, for instance by one with scales on the new dates. `nobs` sets the sample's
    length, where the run's stopped short of its table's end. The other arguments are those of `estimate`. A run with
    latent scales is sampled again from its modes, and any other is tempered by SMC.
    """
    old = run if isinstance(run, Fit) else open_run(run)
    if out is not None and old.folder is not None and Path(out).resolve() == old.folder.resolve():
        raise OptionError("an update cannot replace the run that it starts from", "Give --out another folder.")
    new, changes = with_new_data(
        old.likelihood, data, model, nobs, columns=columns, aggregate=aggregate, drop=drop, **(reading or {})
    )
    running = {"seed": seed, "workers": workers, "scheduler": scheduler, "resume": resume, "progress": progress}
    return _conduct(
        lambda checkpoint: update_posterior(
            old.likelihood, old.posterior, new, checkpoint=checkpoint, **running, **options
        ),
        new,
        running
        | {
            "out": out,
            "overwrite": overwrite,
            "command": command,
            "layout": layout,
            "changes": changes.as_dict(),
            **lineage(old, out),
        },
    )


@computation("Opening the run")
def open_run(folder: Folder, *, model: Specification | None = None, workers: int | None = None) -> Fit:
    """The fit stored in a run folder, which is left as it is. A model written in Python must be passed back."""
    stored = read_run(folder, model)
    provenance = {"command": None, **stored.details, "versions": stored.record["versions"]}
    return Fit(stored.posterior, stored.likelihood, stored.folder, stored.tables, provenance, workers)


def compare(runs: Mapping[str, Fit | Folder] | Iterable[Fit | Folder], **options: Any) -> comparison.Comparison:
    """Parameters, evidence, predictive scores, responses and forecasts of several fits or run folders."""
    if isinstance(runs, str | PathLike | Fit):
        raise OptionError("there is one run to compare", "Give a list of at least two.")
    fits, layout = open_runs(runs), read_layout(options.pop("layout", None))
    layout.check_labels([fit.likelihood.model for fit in fits.values()])
    if options.get("horizon") is None:
        options["horizon"] = layout.horizon
    result = comparison.compare({name: (fit.likelihood, fit.posterior) for name, fit in fits.items()}, **options)
    return dataclasses.replace(result, trust={name: fit.trust for name, fit in fits.items()})


def open_runs(runs: Mapping[str, Fit | Folder] | Iterable[Fit | Folder]) -> dict[str, Fit]:
    """The fits under the names that are given, or else under their folders'."""
    named = runs if isinstance(runs, Mapping) else _named(list(runs))
    return {name: run if isinstance(run, Fit) else open_run(run) for name, run in named.items()}


def _named(runs: list[Fit | Folder]) -> dict[str, Fit | Folder]:
    """Runs by their folders' names, numbered where those are missing or repeated."""
    folders = [run.folder if isinstance(run, Fit) else Path(run) for run in runs]
    names = [utf8(folder.resolve().name).decode() if folder else "run" for folder in folders]
    return {
        name if names.count(name) == 1 else f"{name} {number}": run
        for number, (name, run) in enumerate(zip(names, runs, strict=True), start=1)
    }


def _conduct(work: Callable[[Path | None], Posterior], likelihood: Likelihood, settings: Mapping[str, Any]) -> Fit:
    """Claim the folder if there is one, do the work, and store its result."""
    out, layout = settings["out"], settings["layout"] and checked_layout(settings["layout"], likelihood)
    claim = nullcontext() if out is None else claim_run(out, resume=settings["resume"], overwrite=settings["overwrite"])
    with claim as writer, Progress(settings["progress"]) as progress, OneThread(), keep_workers():
        posterior = work(writer.checkpoint if writer else None)
        if likelihood.model.constraints:
            from squall.inference.lost_draws import with_lost_shares

            posterior = with_lost_shares(posterior, likelihood)
        posterior = posterior.warned(duration_warnings(likelihood, posterior))
        for warning in posterior.warnings:
            notice(warning)
        provenance = {key: settings[key] for key in ("command", "changes", "previous") if key in settings}
        provenance["versions"] = versions()
        fit = Fit(posterior, likelihood, writer.folder if writer else None, {}, provenance, settings["workers"])
        if writer is None:
            return fit
        progress.show("Report")
        return _store(fit, writer, layout)


def _store(fit: Fit, writer: RunWriter, layout: LayoutSource) -> Fit:
    from squall.report.page import rendering

    # The draws are stored first, so that nothing that happens to the report can lose them.
    details = {key: value for key, value in fit.provenance.items() if key != "versions"}
    writer.write(fit.likelihood, fit.posterior, details=details)
    with rendering(fit._report(layout)) as page:
        tables = fit.results.tables()
        writer.write(fit.likelihood, fit.posterior, tables=tables, files={"report.html": page}, details=details)
    return dataclasses.replace(fit, tables=tables)
