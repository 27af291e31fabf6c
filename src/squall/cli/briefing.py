"""The command `brief`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from squall.cli import options as shared
from squall.cli.delivery import PageOptions, tell
from squall.cli.output import print_files, unused_folder
from squall.errors import OptionError


def brief(
    run: shared.RunPath,
    target: Annotated[
        Path | None, Argument(metavar="[FILE]", help="For --write-layout.  [default: round.toml]", show_default=False)
    ] = None,
    previous: Annotated[
        Path | None, Option(metavar="RUN", help="The last round, for the news.  [default: the run that RUN updates]")
    ] = None,
    news: Annotated[bool, Option(help="Show what has changed since the last round.")] = True,
    write_layout: Annotated[bool, Option("--write-layout", help="Only write a layout to start from.")] = False,
    workers: shared.Workers = None,
    *,
    page: PageOptions,
) -> None:
    """Write a few pages for a committee, and a workbook with the numbers behind them."""
    from squall.report.briefing.page import summary
    from squall.workflow.runs import open_run

    if target is not None and not write_layout:
        raise OptionError(
            f"'{target}' follows the run", "Give a layout with --layout, and an earlier run with --previous."
        )
    if write_layout and page.layout is not None:
        raise OptionError("--write-layout makes a new layout, and --layout reads one", "Write: --write-layout FILE.")
    if previous is not None and not news:
        raise OptionError("--previous is for the news, which --no-news leaves out", "Keep one.")
    fit = open_run(run, workers=workers)
    if write_layout:
        path = fit.write_layout((page.out or Path()) / (target or "round.toml"))
        tell({"": fit.trust}, {"layout": path}, page.as_json, lambda: None, f"Layout: {path}")
        return
    folder = page.out or unused_folder(f"{run.resolve().name}-briefing")
    result = fit.brief(folder, layout=page.layout, previous=previous or news, figures=page.figures, tables=page.tables)
    report, workbook, *exports = result.files

    def show() -> None:
        print(*(f"{text.lead} {text.text}" for text in summary(result)), sep="\n")
        print_files(exports)

    record = result.as_json() | {"report": report, "workbook": workbook, "files": exports}
    tell({"": fit.trust}, record, page.as_json, show, f"Workbook: {workbook}\nBriefing: {report}")
