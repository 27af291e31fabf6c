"""The commands that work at given parameter values: `check`, `solve` and `filter`."""

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Exit, Option

from squall.cli import options as shared
from squall.cli.output import likely_large, print_json, print_large, print_table, write_results
from squall.errors import DataError, ModelError, SolutionError, notice

if TYPE_CHECKING:
    from squall.inference.likelihood.filter_run import FilterRun
    from squall.inference.likelihood.likelihood import Likelihood


def check(
    model: shared.ModelPath,
    data: shared.DataPath = None,
    *,
    identification: Annotated[
        bool, Option("--identification", help="Also find the parameters that the observables cannot tell apart.")
    ] = False,
    seed: shared.Seed = 1,
    treatment: shared.Treatment,
    fitting: shared.LikelihoodOptions,
    reading: shared.ModelOptions,
    table: shared.TableOptions,
    as_json: shared.Json = False,
) -> None:
    """Find what is wrong with a model, or with its data."""
    from squall.analysis.checks import model as checks
    from squall.analysis.checks.findings import Finding, Findings
    from squall.analysis.checks.identification import identify

    loaded, likelihood = reading.load(model, treatment), None
    unread: tuple[Finding, ...] = ()
    try:
        likelihood = fitting.build(loaded, data, table) if data or loaded.options.datafile else None
    except (DataError, ModelError) as error:
        if data:
            raise
        unread = (Finding.of(error, "error", "data", "the model's own data cannot be used: "),)
    findings = Findings((*unread, *checks.check(loaded, likelihood).findings))
    solved_model = loaded if likelihood is None else likelihood.solved_model
    identified = identify(solved_model, seed=seed) if identification and findings.ok else None
    if as_json:
        print_json(findings.as_dict() | ({} if identified is None else {"identification": identified.as_dict()}))
    if not findings.ok:
        print(findings, file=sys.stderr)
        raise Exit(2)
    if not as_json:
        print(findings if identified is None else f"{findings}\n\n{identified}")


def solve(
    context: Context,
    model: shared.ModelPath,
    reading: shared.ModelOptions,
    order: shared.Order = None,
    out: Annotated[
        Path | None, Option(metavar="FOLDER", help="Also write the tables, and a report with response plots.")
    ] = None,
    as_json: shared.Json = False,
) -> None:
    """Solve a model: steady state, decision rules, moments, variance decomposition and responses."""
    from squall.analysis.bands import statistic
    from squall.analysis.results import solution_results

    solution = reading.load(model).solve(order)
    results, listed = solution_results(solution), list(solution.model.options.simulation_variables)
    tables = {"steady_state": solution.steady_state, "decision_rules": solution.decision_rules}
    if results.moments is not None:
        moments = results.moments
        tables |= {"moments": moments.summary, "correlations": moments.correlations}
        tables["autocorrelations"] = moments.autocorrelations
    if results.variance_decomposition is not None:
        tables["variance_decomposition"] = results.variance_decomposition.loc["unconditional"]
        if horizons := [str(horizon) for horizon in solution.model.options.simulation.horizons]:
            tables["conditional_variance_decomposition"] = results.variance_decomposition.loc[horizons]
    if out is not None:
        from squall.report.solution_report import solution_report

        write_results(out, solution_report(solution, results, shared.provenance(context)), results.tables() | tables)
    if as_json:
        means = None if results.responses is None else statistic(results.responses)
        shocks = () if means is None else means.columns.unique(0)
        responses = {shock: means[shock].to_dict("list") for shock in shocks if means is not None}
        simulations = {"simulations": [each.as_json() for each in results.simulations]} if results.simulations else {}
        print_json({"order": solution.order, **tables, **simulations, "responses": responses, "notes": results.notes})
        return
    shown = [name for name in listed if name in solution.decision_rules]
    tables["decision_rules"] = (solution.decision_rules[shown] if shown else solution.decision_rules).round(12)
    print(f"'{solution.model.name}' has a unique stable solution, here at order {solution.order}.")
    for name, table in tables.items():
        print_table(name.replace("_", " ").capitalize(), table.round(12), digits=6)
    for number, simulation in enumerate(results.simulations, 1):
        path = simulation.piecewise[shown] if shown else simulation.piecewise
        print_table(f"Simulation {number}", path.join(simulation.binding.add_suffix(" binds for")).round(12), digits=6)
    print(
        "",
        *results.notes,
        f"Report: {out / 'report.html'}" if out else "For response plots, add --out FOLDER.",
        sep="\n",
    )


def run_filter(
    model: shared.ModelPath,
    data: shared.DataPath = None,
    *,
    treatment: shared.Treatment,
    fitting: shared.LikelihoodOptions,
    particles: Annotated[int | None, Option(help="Of a particle filter, or of those that --verify runs.")] = None,
    seed: shared.Seed = 1,
    smooth: Annotated[bool, Option("--smooth", help="Condition every date on the whole sample.")] = False,
    verify: Annotated[bool, Option("--verify", help="Compare the filter with repeated particle runs.")] = False,
    runs: Annotated[int, Option(min=2, help="How many, with --verify.")] = 10,
    workers: shared.Workers = None,
    out: Annotated[Path | None, Option(metavar="FOLDER", help="Also write states and shocks as CSV.")] = None,
    reading: shared.ModelOptions,
    table: shared.TableOptions,
    as_json: shared.Json = False,
) -> None:
    """Give the log likelihood and the large shocks at the model's parameter values."""
    from squall.analysis.bands import by_date
    from squall.data.dates import describe_sample, sample_record

    loaded = reading.load(model, treatment)
    likelihood = fitting.build(loaded, data, table, seed=seed, particles=None if verify else particles)
    run = likelihood.smooth() if smooth else likelihood.filter()
    result: dict[str, Any] = {"loglik": run.loglik, "order": likelihood.order, "filter": likelihood.filter_name}
    result |= sample_record(likelihood.dates)
    values = "the file's values" + " and those of --params" * bool(reading.params)
    result["values"] = values = values + " and those of --fix" * bool(reading.fix)
    if loaded.estimated and not loaded.prior.missing:
        result["log_prior"] = _log_prior(likelihood)
        result["log_posterior"] = run.loglik + result["log_prior"]
    if loaded.large_shocks:
        result["large"] = likely_large(run.large)
    if run.binding is not None:
        result["binding"] = by_date(run.binding.where(run.binding > 0))
    if run.effective_size is not None:
        result["smallest_effective_size"] = run.effective_size.min()
    verification = None
    if verify:
        from squall.analysis import verify as checking

        size = {} if particles is None else {"particles": particles}
        verification = checking.verify(likelihood, runs=runs, seed=seed, workers=workers, progress=True, **size)
        result["verify"] = verification.as_dict()
    if out is not None:
        write_results(out, None, _frames(run) | ({"verify": verification.periods} if verification else {}))
    if as_json:
        print_json(result)
        return
    print(f"Log likelihood: {run.loglik:.6f}")
    print(f"{describe_sample(likelihood.dates)}, order {likelihood.order}, {likelihood.filter_name} filter")
    elsewhere = any(loaded.values[name] != value for name, value in loaded.initial_values.items())
    print(f"At {values}." + " An estimation has other starting values: `squall check` gives both." * elsewhere)
    if "log_posterior" in result:
        print("Log prior: {log_prior:.6f}, log posterior: {log_posterior:.6f}".format(**result))
    if run.effective_size is not None:
        print(f"Smallest effective size: {run.effective_size.min():.1f}, in {run.effective_size.idxmin()}")
    if loaded.large_shocks:
        print_large(run.large, run.shocks)
    if run.binding is not None and run.binding.any(axis=None):
        print_table("Periods for which each constraint is expected to bind", run.binding[run.binding.any(axis=1)])
    if verification is not None:
        worst = verification.periods["difference"].abs().nlargest(8).index.sort_values()
        print_table("The periods that differ most from the particle runs", verification.periods.loc[worst])
        print(f"\n{verification.message}")


def _log_prior(likelihood: "Likelihood") -> float:
    try:
        return likelihood.model.log_prior() + likelihood.added_log_prior()
    except SolutionError as error:
        notice(str(error))
        return -math.inf


def _frames(run: "FilterRun") -> dict[str, Any]:
    names = ("states", "states_sd", "shocks", "shocks_sd", "large", "predicted", "measurement_errors", "log_densities")
    return {name: getattr(run, name) for name in (*names, *["binding"] * (run.binding is not None))}
