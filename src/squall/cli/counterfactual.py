"""`squall counterfactual`."""

from typing import Annotated, Any

from typer import Context, Option

from squall.cli import options as shared
from squall.cli.delivery import PageOptions, answer
from squall.cli.output import print_table
from squall.errors import OptionError

_LAST_ROWS = 8


def counterfactual(
    context: Context,
    run: shared.RunPath,
    off: Annotated[str | None, Option(metavar="SHOCKS", help="Shocks or groups that are off, with commas.")] = None,
    only: Annotated[str | None, Option(metavar="SHOCKS", help="Or the only ones that are on.")] = None,
    since: Annotated[str | None, Option(metavar="DATE", help="When the change begins.  [default: the start]")] = None,
    filtered: Annotated[bool, Option("--filtered", help="Use for each date only the data up to it.")] = False,
    seed: shared.Seed = 1,
    workers: shared.Workers = None,
    *,
    page: PageOptions,
) -> None:
    """What would have happened without some of the shocks."""
    from squall.analysis.bands import long_form, statistic
    from squall.report.counterfactual_report import counterfactual_report
    from squall.workflow.laid_out import checked_layout
    from squall.workflow.runs import open_run

    if off is None and only is None:
        raise OptionError("no shock is switched off", "Name some with --off, or those that stay on with --only.")
    fit = open_run(run, workers=workers)
    options: dict[str, Any] = {"off": off, "only": only, "since": since, "seed": seed}
    if groups := checked_layout(page.layout, fit.likelihood).groups:
        options["groups"] = groups
    data, noise = fit.likelihood.data, None
    if filtered:
        result = fit.filtered_counterfactual(**options)
        tables = {name: getattr(result, name) for name in ("observables", "variables", "curvature_noise")}
        noise = statistic(result.curvature_noise)[list(data)] if fit.likelihood.order == 2 else None
    else:
        replayed = fit.counterfactual(**options)
        tables = {name: getattr(replayed, name) for name in ("observables", "variables", "effect")}
    description = (
        f"{f'Without {off}' if only is None else f'With only {only}'}, from {since or data.index[0]} on. "
        + ("Each date is given the data up to it, and bands" if filtered else "It is given all the data. Bands")
        + (" cover the parameters alone." if filtered else " cover the parameters and the shocks.")
    )
    means = statistic(tables["observables"])

    def show() -> None:
        print(description)
        print_table("The counterfactual's mean", means.tail(_LAST_ROWS))
        if noise is not None:
            print_table("Of which the filter's curvature noise", noise.tail(_LAST_ROWS))

    answer(
        context,
        fit,
        page,
        folder=f"{run.resolve().name}-counterfactual",
        result=lambda model: counterfactual_report(model, description, data, tables["observables"], noise),
        tables={name: long_form(table) for name, table in tables.items()},
        record={"filtered": filtered, "observables": means} | ({} if noise is None else {"curvature_noise": noise}),
        show=show,
    )
