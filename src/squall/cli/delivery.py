"""The one way out for a command that reads finished runs.

A command hands over its page, its tables, its JSON object and its printout. Each of them leaves with the runs' warnings
and with how their posteriors and evidence were found.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Option

from squall.cli import options as shared
from squall.cli.output import print_files, print_json, unused_folder

if TYPE_CHECKING:
    from squall.inference.trust import Trust
    from squall.report.parts import Report
    from squall.workflow.fit import Fit

Figures = Annotated[str | None, Option(metavar="pdf|svg", help="Also write each figure as a file.")]
Tables = Annotated[str | None, Option(metavar="csv|latex", help="Also write each table as a file.")]


@dataclass(frozen=True)
class PageOptions:
    """Where an answer goes, and in which forms."""

    out: Annotated[
        Path | None, Option(metavar="FOLDER", help="For the page and its tables.  [default: a new folder]")
    ] = None
    figures: Figures = None
    tables: Tables = None
    as_json: shared.Json = False

    def __post_init__(self) -> None:
        from squall.report.parts import check_formats

        check_formats(figures=self.figures, tables=self.tables)  # before the work, not after it


def answer(
    context: Context,
    runs: "Fit | Mapping[str, Fit]",
    page: PageOptions,
    *,
    folder: str,
    report: "Report | None",
    tables: Mapping[str, Any],
    record: Mapping[str, Any],
    show: Callable[[], object],
    title: str = "Report",
) -> None:
    """Write the page, its `tables` and its exports, and then print the JSON `record`, or else call `show`.

    `runs` is the fit that was asked, or several by name. `folder` names a new one, for when --out does not.
    """
    from squall.report.page import write_results
    from squall.report.sections import provenance_section, vouched

    accounts = {name: fit.trust for name, fit in (runs if isinstance(runs, Mapping) else {"": runs}).items()}
    target = page.out or unused_folder(folder)
    if report is not None:
        made = provenance_section(shared.provenance(context))
        sections = [section for section in report.sections if section.title != made.title]
        report = vouched(replace(report, sections=[*sections, made]), accounts)
    files = write_results(target, report, tables, figures=page.figures, table_format=page.tables)
    written = {} if report is None else {"report": target / "report.html", "files": files}

    def printout() -> None:
        show()
        print_files(files)

    last = f"Tables: {target}" if report is None else f"{title}: {target / 'report.html'}"
    tell(accounts, {**record, **written}, page.as_json, printout, last)


def tell(
    runs: "Mapping[str, Trust]", record: Mapping[str, Any], as_json: bool, show: Callable[[], object], last: str
) -> None:
    """Print the JSON `record`, or else call `show` and end with the warnings, where they stay in view.

    The record's own `warnings`, if it has any, join those of the runs.
    """
    from squall.inference.trust import together

    inherited, method = together(runs)
    own = [warning for warning in record.get("warnings", ()) if not any(text.endswith(warning) for text in inherited)]
    if as_json:
        print_json({**record, "warnings": [*inherited, *own], "method": method})
        return
    show()
    print("", *method, *(f"Warning: {warning}" for warning in (*inherited, *own)), last, sep="\n")
