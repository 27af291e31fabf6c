"""The one way out for a command that reads finished runs.

A command hands over its result, its tables, its JSON object and its printout. Each leaves with the runs' warnings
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
    from squall.model.specification import Specification
    from squall.workflow.fit import Fit

Figures = Annotated[str | None, Option(metavar="pdf|svg", help="Also write each figure as a file.")]
Tables = Annotated[str | None, Option(metavar="csv|latex", help="Also write each table as a file.")]


@dataclass(frozen=True)
class PageOptions:
    """Where an answer goes, and in which forms."""

    out: Annotated[
        Path | None, Option(metavar="FOLDER", help="For the page and its tables.  [default: a new folder]")
    ] = None
    layout: shared.Layout = None
    figures: Figures = None
    tables: Tables = None
    as_json: shared.Json = False

    def __post_init__(self) -> None:
        from squall.report.parts import check_formats

        check_formats(figures=self.figures, tables=self.tables)  # before the work, not after it

    def labelled(self, fit: "Fit") -> "Specification":
        """The run's model, in the layout's words."""
        from squall.analysis.layout.reader import read_layout

        return read_layout(self.layout).labelled(fit.likelihood.model)


def answer(
    context: Context,
    runs: "Fit | Mapping[str, Fit]",
    page: PageOptions,
    *,
    folder: str,
    result: Any,
    tables: Mapping[str, Any],
    record: Mapping[str, Any],
    show: Callable[[], object],
    title: str = "Report",
) -> None:
    """Write the page of the `result`, its `tables` and its exports. Then print the JSON `record`, or call `show`.

    A `result` that is a function makes its own page from the model.
    `runs` is the fit that was asked, or several by name. `folder` names a new one, for when --out does not.
    """
    from squall.report.page import write_results
    from squall.report.sections import provenance_section
    from squall.workflow.pages import page_of

    fits = runs if isinstance(runs, Mapping) else {"": runs}
    report, target = page_of(result, fits, page.layout), page.out or unused_folder(folder)
    report = replace(report, sections=[*report.sections, provenance_section(shared.provenance(context))])
    files = write_results(target, report, tables, figures=page.figures, table_format=page.tables)

    def printout() -> None:
        show()
        print_files(files)

    accounts, path = {name: fit.trust for name, fit in fits.items()}, target / "report.html"
    tell(accounts, {**record, "report": path, "files": files}, page.as_json, printout, f"{title}: {path}")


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
