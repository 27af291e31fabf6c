"""The commands that explain a finished run: `decompose`, `responses` and `news`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from squall.cli import options as shared
from squall.cli.delivery import PageOptions, answer
from squall.cli.output import print_table
from squall.cli.runs import Horizon
from squall.errors import notice

_PRINTED_DATES = 12


def _names(text: str | None) -> list[str] | None:
    return None if text is None else text.replace(",", " ").split()


def decompose(
    context: Context,
    run: shared.RunPath,
    series: shared.Series = None,
    variables: Annotated[
        str | None, Option(help="Variables to decompose, with commas.  [default: the observables]")
    ] = None,
    groups: shared.Groups = None,
    dates: Annotated[
        str | None, Option(metavar="FIRST:LAST", help="As in 2021Q1:2023Q4.  [default: the whole sample]")
    ] = None,
    since: Annotated[
        str | None, Option(metavar="DATE", help="Count the shocks before this date as the initial state.")
    ] = None,
    seed: shared.RunSeed = None,
    workers: shared.Workers = None,
    *,
    page: PageOptions,
) -> None:
    """Split the observables and any series into the effects of shocks, the initial state and the steady state."""
    from squall.analysis.bands import long_form
    from squall.workflow.runs import open_run

    fit = open_run(run, workers=workers)
    chosen = {"series": shared.pairs("--series", series), "groups": shared.pairs("--group", groups)}
    result = fit.decompose(
        **chosen, variables=_names(variables), dates=dates, since=since, seed=seed, layout=page.layout
    )
    model, is_whole = page.labelled(fit), len(result.totals) == len(fit.likelihood.dates) and not dates

    def show() -> None:
        for name, total in result.totals.items():
            table = result.contributions[name].assign(**{"= total": total}).dropna().round(10)
            print_table(model.label(name), table.tail(_PRINTED_DATES) if is_whole else table, digits=3)
        if is_whole and len(result.totals) > _PRINTED_DATES:
            print("\nThese are the last dates. For others, give --dates.")
        for note in result.notes:
            print(f"\n{note}")

    answer(
        context,
        fit,
        page,
        folder=f"{run.resolve().name}-decomposition",
        result=result,
        tables={"contributions": long_form(result.contributions)},
        record=result.as_json(),
        show=show,
    )


def responses(
    context: Context,
    run: shared.RunPath,
    shocks: Annotated[str | None, Option(help="The shocks, with commas.  [default: all]")] = None,
    variables: Annotated[
        str | None, Option(help="With commas.  [default: the observables, and those that the file lists]")
    ] = None,
    series: shared.Series = None,
    normalise: Annotated[
        list[str] | None, Option(metavar="NAME=IMPACT", help="Size each shock by its impact, as in robs=0.0625.")
    ] = None,
    size: Annotated[float | None, Option(help="Or in standard deviations.  [default: 1]")] = None,
    periods: Annotated[int | None, Option(min=1, max=1000, help="[default: the file's irf, else 40]")] = None,
    *,
    page: PageOptions,
) -> None:
    """Give the responses of chosen variables and series to shocks, with bands."""
    from squall.analysis.bands import as_lists, long_form, statistic
    from squall.workflow.runs import open_run

    fit = open_run(run)
    model, impact = page.labelled(fit), shared.pairs("--normalise", normalise)
    usual = [*model.leading_variables, *(name for name in impact if name in model.variables)]
    chosen = {"shocks": _names(shocks), "variables": _names(variables) or usual, "normalise": impact}
    table = fit.responses(
        **chosen, series=shared.pairs("--series", series), size=size, periods=periods, layout=page.layout
    )
    by_shock = {shock: as_lists(table[shock]) for shock in table.columns.unique(0)}

    def show() -> None:
        for shock in by_shock:
            print_table(f"Mean responses to {model.label(shock)}", statistic(table[shock]).round(12), digits=3)

    if model.lower_bound:
        notice("these are the responses away from the lower bound, where the rate follows its rule")
    record = {
        "periods": table.index,
        "responses": {shock: each["mean"] for shock, each in by_shock.items()},
        "quantiles": {shock: each["quantiles"] for shock, each in by_shock.items()},
        "normalise": {name: float(value) for name, value in impact.items()},
    }
    folder, tables = f"{run.resolve().name}-responses", {"responses": long_form(table)}
    answer(context, fit, page, folder=folder, result=table, tables=tables, record=record, show=show)


def news(
    context: Context,
    run: shared.RunPath,
    new: Annotated[
        list[Path], Argument(metavar="NEW...", help="A later run, or one or more tables.", show_default=False)
    ],
    horizon: Horizon = None,
    series: shared.Series = None,
    groups: shared.Groups = None,
    drop: shared.Drops = None,
    nobs: Annotated[int | None, Option(help="The periods in the new sample.  [default: to the tables' end]")] = None,
    seed: shared.RunSeed = None,
    workers: shared.Workers = None,
    *,
    table: shared.TableOptions,
    page: PageOptions,
) -> None:
    """Split the change in the forecast into surprises, revised data and changed parameters, and by shock."""
    from squall.workflow.revisions import is_run
    from squall.workflow.runs import open_run

    fit = open_run(run, workers=workers)
    later = open_run(new[0], workers=workers) if len(new) == 1 and is_run(new[0]) else None
    chosen = {"series": shared.pairs("--series", series), "groups": shared.pairs("--group", groups)}
    sample = {"nobs": nobs, "columns": table.columns, "aggregate": table.rules, "reading": table.reading}
    result = fit.news(later or new, horizon=horizon, drop=drop or (), seed=seed, layout=page.layout, **chosen, **sample)
    model = page.labelled(fit)

    def show() -> None:
        if len(result.surprises):
            print_table("New observations", result.surprises, digits=3)
        print(f"\nEarlier values that are revised: {len(result.revisions)}")
        for name in result.before:
            totals = {"revision": result.revision[name], "before": result.before[name], "after": result.after[name]}
            label = model.label(name)
            print_table(f"{label}: the revision by source", result.by_series[name].assign(**totals).round(8), digits=2)
            if result.by_shock is not None:
                print_table(f"{label}: the revision by shock", result.by_shock[name].round(8), digits=2)
        for note in result.notes:
            print(f"\n{note}")

    runs, folder = fit if later is None else {"old": fit, "new": later}, f"{run.resolve().name}-news"
    answer(
        context, runs, page, folder=folder, result=result, tables=result.tables(), record=result.as_json(), show=show
    )
