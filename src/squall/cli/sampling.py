"""The commands that run a sampler: `demo`, `estimate` and `update`."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from squall.cli import options as shared
from squall.cli.delivery import tell
from squall.cli.output import likely_large, print_json, print_large, print_table, unused_folder
from squall.errors import OptionError
from squall.progress import say

if TYPE_CHECKING:
    from squall.workflow.fit import Fit

Particles = Annotated[int | None, Option(help="The sampler's particles, and so its draws.")]


@dataclass(frozen=True)
class RunOptions:
    """Where and how a long run goes."""

    seed: shared.Seed = 1
    workers: shared.Workers = None
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None
    out: shared.Out = None
    layout: shared.Layout = None
    resume: Annotated[bool, Option("--resume", help="Continue the folder's run from its checkpoint.")] = False
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the folder's run.")] = False

    @contextmanager
    def arguments(self, context: Context, default_folder: Path) -> Iterator[dict[str, Any]]:
        """Those of the library's call. If Ctrl-C ends it after a checkpoint, the user is told how to go on."""
        from squall.inference.storage.run_folder import unfinished_run

        folder, command = self.out or default_folder, shared.typed_command(context)
        try:
            yield vars(self) | {"out": folder, "command": command}
        except KeyboardInterrupt:
            if unfinished_run(folder):
                named = "" if self.out else f" --out {shlex.quote(str(folder))}"  # a default may be another next time
                say(f"Interrupted. To go on from the last checkpoint:\n  {command}{named} --resume")
            raise

    def start_workers(self, context: Context) -> None:
        """Let the workers import the library while this process does. They stay until the command ends."""
        from squall.inference.workers.executors import early_workers

        if self.scheduler is None:
            context.with_resource(early_workers(self.workers, "squall.workflow.runs"))


@dataclass(frozen=True)
class SamplerOptions:
    """The sampler and its settings."""

    sampler: Annotated[
        str | None,
        Option(help="auto, hamiltonian, inversion, smc, metropolis or mode.  [default: auto, which suits the model]"),
    ] = None
    particles: Particles = None
    moves: Annotated[int | None, Option(help="smc: fix the Metropolis sweeps in a stage.")] = None
    stages: Annotated[int | None, Option(help="smc: use the paper's fixed schedule with this many stages.")] = None
    start_from: Annotated[
        str | None, Option(help="smc: temper from the prior, scouts, modes or, at order 2, first-order.")
    ] = None
    draws: Annotated[int | None, Option(help="Of chains: the draws to keep, over all of them.")] = None
    least_draws: Annotated[int | None, Option(help="hamiltonian: the draws before it may stop.  [default: 2000]")] = (
        None
    )
    most_draws: Annotated[int | None, Option(help="hamiltonian, inversion: the limit when they run on.")] = None
    chains: Annotated[int | None, Option(help="hamiltonian, inversion, metropolis: chains.")] = None
    burn_in: Annotated[int | None, Option(help="Of chains: the steps that tune each.")] = None
    starts: Annotated[int | None, Option(help="Starting points of the search for modes.")] = None
    renewal: Annotated[
        float | None, Option(help="metropolis: share of a particle filter's random numbers renewed; 0 freezes them.")
    ] = None


def demo(
    context: Context,
    running: RunOptions,
    particles: Particles = None,
    files: Annotated[
        Path | None, Option(metavar="FOLDER", help="Only write the demo's model and data there, as a template.")
    ] = None,
    as_json: shared.Json = False,
) -> None:
    """Estimate a small New Keynesian model through 2020, on bundled US data."""
    if files is None:
        running.start_workers(context)
    from squall.studies import demo as study
    from squall.workflow.warm_up import warm_up

    if files is not None:
        paths = study.write_files(files)
        print_json({"files": paths}) if as_json else print(*paths, sep="\n")
        return
    folder = Path("squall-demo") if running.resume or running.overwrite else unused_folder("squall-demo")
    size = study.PARTICLES if particles is None else particles
    with running.arguments(context, folder) as arguments:
        warm_up(study.model(), arguments.get("workers"))
        _print_fit(study.run(particles=size, **arguments), as_json)


def estimate(
    context: Context,
    model: shared.ModelPath,
    data: shared.DataPath = None,
    *,
    treatment: shared.Treatment,
    running: RunOptions,
    sampling: SamplerOptions,
    fitting: shared.LikelihoodOptions,
    filter_particles: Annotated[
        str | None, Option(metavar="N|auto", help="A particle filter's particles; auto measures how many it needs.")
    ] = None,
    reading: shared.ModelOptions,
    table: shared.TableOptions,
    as_json: shared.Json = False,
) -> None:
    """Estimate a model, and write the run with its report to a folder (by default MODEL-run)."""
    running.start_workers(context)
    from squall.workflow import runs

    if filter_particles not in (None, "auto") and not str(filter_particles).isdecimal():
        raise OptionError(f"--filter-particles is '{filter_particles}'", "Give a whole number, or auto.")
    count = None if filter_particles in (None, "auto") else int(str(filter_particles))
    likelihood = fitting.build(reading.load(model, treatment), data, table, particles=count, seed=running.seed)
    if filter_particles == "auto":
        from squall.inference.pilot import choose_particles

        pilot = choose_particles(likelihood, seed=running.seed, workers=running.workers, scheduler=running.scheduler)
        print(f"note: the filter gets {pilot.particles} particles", file=sys.stderr)
        likelihood = likelihood.replace(particles=pilot.particles)
    with running.arguments(context, Path(f"{model.stem}-run")) as arguments:
        _print_fit(runs.estimate(likelihood, **shared.given_options(sampling), **arguments), as_json)


def update(
    context: Context,
    run: shared.RunPath,
    data: Annotated[list[Path], Argument(metavar="DATA...", help="New or revised rows, or all.", show_default=False)],
    running: RunOptions,
    table: shared.TableOptions,
    particles: Particles = None,
    scale: shared.Scales = None,
    decay: shared.Decays = None,
    duration_prior: shared.DurationPrior = None,
    drop: shared.Drops = None,
    nobs: Annotated[int | None, Option(help="The periods in the sample, if the run's ended before its table.")] = None,
    as_json: shared.Json = False,
) -> None:
    """Move a finished run to new or revised data, into a new folder (by default RUN-updated)."""
    running.start_workers(context)
    from squall.workflow import runs

    old = runs.open_run(run)
    model = shared.Treatment(scale=scale, decay=decay).apply(old.likelihood.model)
    if duration_prior is not None:
        model = shared.with_duration_prior(model, duration_prior)
    sample: dict[str, Any] = {
        "nobs": nobs,
        "columns": table.columns,
        "aggregate": table.rules,
        "reading": table.reading,
    }
    folder = run.resolve().with_name(f"{run.resolve().name}-updated")
    size: dict[str, Any] = {} if particles is None else {"particles": particles}
    with running.arguments(context, folder) as arguments:
        _print_fit(runs.update(old, data, model=model, drop=drop or (), **sample, **size, **arguments), as_json)


def _print_fit(fit: "Fit", as_json: bool) -> None:
    from squall.analysis.bands import by_date
    from squall.analysis.history.corrections import notable_corrections
    from squall.data.dates import describe_sample, sample_record

    posterior, large = fit.posterior, fit.large
    folder = fit.folder or Path()
    result = {
        "log_evidence": fit.log_evidence,
        "sampler": posterior.sampler,
        "draws": len(fit.draws),
        "parameters": fit.summary(),
        "diagnostics": posterior.diagnostics,
        "evaluations": posterior.evaluations,
        "resumed_from": posterior.resumed_from,
        **sample_record(fit.likelihood.dates),
        "out": folder,
        "report": folder / "report.html",
    }
    if "changes" in fit.provenance:
        result["changes"] = fit.provenance["changes"]
    if posterior.sampler == "mode":
        result["loglik"] = posterior.diagnostics["log_likelihood"]
    if large is not None:
        result["large"] = likely_large(large)
    if "binding" in fit.tables:
        chances = fit.tables["binding"]["probability"].unstack()
        result["binding"] = by_date(chances.where(chances > 0))
    if fit.likelihood.model.lower_bound:
        result["durations"] = fit.tables["durations"]["mean"] if "durations" in fit.tables else {}
        result["duration_probabilities"] = fit.tables.get("duration_probabilities", {})

    def show() -> None:
        print(f"Sample: {describe_sample(fit.likelihood.dates)}")
        print_table(f"Parameters ({len(fit.draws)} draws by {posterior.sampler}; 90% intervals)", fit.summary(), 3)
        if "corrections" in fit.tables:
            shown, note = notable_corrections(fit.tables["corrections"])
            print_table("Corrections on the scaled dates, in ordinary standard deviations", shown, 3)
            print(note, end="\n" * bool(note))
        if large is not None:
            print_large(large, fit.tables["shocks"]["mean"].unstack())
        if "durations" in fit.tables:
            durations = fit.tables["durations"][["mean", "5%", "95%", "prior mean"]]
            print_table("Periods for which the rate was expected to stay at its bound", durations, 3)
        if fit.log_evidence is not None:
            print(f"\nLog evidence: {fit.log_evidence:.2f}")

    tell({"": fit.trust}, result, as_json, show, f"Report: {folder / 'report.html'}")
