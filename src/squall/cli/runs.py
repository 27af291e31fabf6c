"""The commands that read finished runs: `forecast`, `compare` and `report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from squall.cli import options as shared
from squall.cli.delivery import Figures, PageOptions, Tables, answer, tell
from squall.cli.output import print_files, print_table
from squall.progress import Progress

Horizon = Annotated[int | None, Option(min=1, help="Periods to forecast.  [default: the layout's, else 12]")]


def forecast(
    context: Context,
    run: shared.RunPath,
    horizon: Horizon = None,
    scenario: Annotated[
        Path | None,
        Option(
            metavar="TABLE|NAME", help="Future values of observables, series and regressors; or a layout's scenario."
        ),
    ] = None,
    shocks: Annotated[
        str | None, Option(help="The shocks allowed to deliver the scenario, with commas.  [default: all]")
    ] = None,
    announced: Annotated[bool, Option("--announced", help="Agents know the scenario from the start.")] = False,
    series: shared.Series = None,
    seed: shared.RunSeed = None,
    workers: shared.Workers = None,
    *,
    page: PageOptions,
) -> None:
    """Forecast from a run, with parameter, state and shock uncertainty."""
    from squall.analysis.bands import long_form
    from squall.data.dates import describe_sample, sample_record
    from squall.workflow.runs import open_run

    fit = open_run(run, workers=workers)
    allowed = None if shocks is None else shocks.replace(",", " ").split()
    defined = shared.pairs("--series", series)
    result = fit.forecast(
        horizon=horizon,
        scenario=scenario,
        shocks=allowed,
        announced=announced,
        series=defined,
        seed=seed,
        layout=page.layout,
    )
    model = page.labelled(fit)
    tables = {"forecast": long_form(result.outputs), "variables": long_form(result.variables)}
    if result.baseline is not None:
        tables |= {"baseline": long_form(result.baseline.outputs), "difference": result.difference}
    if result.series_history is not None:
        tables["history"] = long_form(result.series_history)

    def show() -> None:
        print(f"Sample: {describe_sample(fit.likelihood.dates)}")
        for name in result.mean:
            table = result.outputs[name]
            if result.baseline is not None:
                usual = result.baseline.mean[name]
                table = table.assign(baseline=usual, difference=table["mean"] - usual)
            print_table(model.label(name), table, digits=3)
        for note in result.notes:
            print(f"\n{note}")

    answer(
        context,
        fit,
        page,
        folder=f"{run.resolve().name}-forecast",
        result=result,
        tables=tables,
        record=result.as_json() | {"sample": sample_record(fit.likelihood.dates)},
        show=show,
        title="Fan charts",
    )


def compare(
    context: Context,
    runs: Annotated[list[Path], Argument(metavar="RUN...", help="Two or more run folders.", show_default=False)],
    horizon: Horizon = None,
    seed: shared.RunSeed = None,
    workers: shared.Workers = None,
    *,
    page: PageOptions,
) -> None:
    """Set runs side by side: parameters, evidence, predictive scores, responses and forecasts."""
    from squall.analysis.bands import statistic
    from squall.workflow import runs as stored

    fits = stored.open_runs(runs)
    result = stored.compare(fits, horizon=horizon, seed=seed, workers=workers, layout=page.layout)
    means, evidence = statistic(result.parameters), result.evidence_with_basis()

    def show() -> None:
        print(*(f"Sample of {name}: {sample}" for name, sample in result.samples.items()), sep="\n")
        print_table("Posterior means", means, digits=3)
        for title, table in (("Evidence", evidence), ("Predictive scores on the shared dates", result.scores)):
            if table is not None:
                print_table(title, table, digits=5)
        print("", *result.notes, sep="\n")

    record = {
        "log_evidence": None if evidence is None else evidence["log evidence"],
        "evidence": evidence,
        "scores": result.scores,
        "parameters": means,
        "forecasts": {name: one.as_json() for name, one in result.forecasts.items()},
        "samples": result.samples,
        "notes": result.notes,
        "warnings": result.warnings,
    }
    answer(
        context, fits, page, folder="squall-comparison", result=result, tables=result.tables(), record=record, show=show
    )


def report(
    run: shared.RunPath,
    layout: shared.Layout = None,
    figures: Figures = None,
    tables: Tables = None,
    workers: shared.Workers = None,
    out: Annotated[Path | None, Option(metavar="FOLDER", help="Where the files go.  [default: RUN]")] = None,
    as_json: shared.Json = False,
) -> None:
    """Rebuild a run's report, and write its figures and tables for a paper."""
    from squall.data.writing import output_folder
    from squall.workflow.runs import open_run

    fit = open_run(run, workers=workers)
    if out is not None and out.resolve() != run.resolve():
        output_folder(out, ["report.html"])
    with Progress(True) as progress:
        progress.show("Report")
        page, *exports = fit.report(out or run, layout=layout, figures=figures, tables=tables)
    tell({"": fit.trust}, {"report": page, "files": exports}, as_json, lambda: print_files(exports), f"Report: {page}")
