"""A report as one HTML file that needs nothing else, and its figures and tables as files of their own."""

import copy
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2

from squall.data.export import csv_text
from squall.data.writing import refuse_run, utf8, write_files, write_whole
from squall.inference.workers.executors import open_executor, ready_workers
from squall.progress import Progress, computation, tracked
from squall.report.canvas import styled
from squall.report.latex_tables import latex_pages
from squall.report.parts import Figure, Part, Report, Table, check_formats
from squall.report.svg import Drawing, drawing
from squall.report.tables import INDENT, cells, has_index


def render(report: Report) -> str:
    """The report as HTML, with no script and no reference to another file."""
    with rendering(report) as finish:
        return finish()


@contextmanager
def rendering(report: Report) -> Iterator[Callable[[], str]]:
    """A function that gives `render(report)`. Any workers at hand begin at once on the figures yet to be made."""
    figures = [part for section in report.sections for part in section.in_order() if isinstance(part, Figure)]
    unmade = {place: figure for place, figure in enumerate(figures) if not figure.is_made}
    with Progress() as progress, open_executor(unmade, workers=ready_workers() if unmade else 1) as executor:
        arriving = executor.imap(_draw, unmade)
        each = (next(arriving) if place in unmade else _draw(figures, place) for place in range(len(figures)))
        yield lambda: _html(report, progress.over("Drawing figures", each, len(figures)))


def _html(report: Report, drawings: Iterator[Drawing]) -> str:
    counts: Counter[str] = Counter()

    def prepared(part: Part) -> dict[str, Any]:
        kind = type(part).__name__.lower()
        counts[kind] += 1
        entry = {"kind": kind, "number": counts[kind], "part": part}
        if isinstance(part, Figure):
            entry["drawing"] = next(drawings)
        if isinstance(part, Table):
            entry["blocks"] = cells(part).blocks()
        return entry

    sections = [(section.title, [*map(prepared, section.in_order())]) for section in report.sections if section.parts]
    folder = resources.files("squall.report")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(folder.joinpath("page.html").read_text(encoding="utf-8"))
    return template.render(
        indent=INDENT, report=report, sections=sections, style=folder.joinpath("page.css").read_text("utf-8")
    )


def _draw(figures: Mapping[int, Figure] | list[Figure], place: int) -> Drawing:
    """A figure that is made for this is not kept: those of a big model would take hundreds of MB."""
    return drawing(copy.copy(figures[place]).figure, f"f{place + 1}")


def write_report(report: Report, path: str | PathLike[str]) -> Path:
    """Write the page, whole or not at all, and return its path."""
    write_whole(path, utf8(render(report)))
    return Path(path)


@computation("Writing the results")
def write_results(
    folder: Path,
    report: Report | None,
    tables: Mapping[str, Any],
    *,
    figures: str | None = None,
    table_format: str | None = None,
) -> list[Path]:
    """Write `report.html` and a CSV file for each table into a folder, replacing only what squall wrote there.

    With `figures` or `table_format` the page's parts also go into its folder `exports`, and those files are returned.
    """
    refuse_run(folder)
    check_formats(figures=figures, tables=table_format)
    files = {f"{name}.csv": utf8(csv_text(table)) for name, table in tables.items()}
    write_files(folder, files | ({} if report is None else {"report.html": utf8(render(report))}))
    if report is None or not (figures or table_format):
        return []
    return export_report(report, folder / "exports", figures=figures, tables=table_format)


def export_report(
    report: Report, folder: str | PathLike[str], *, figures: str | None = None, tables: str | None = None
) -> list[Path]:
    """Write each figure as "pdf" or "svg", and each table as "csv" or "latex", numbered as on the page.

    The run's warnings go into a figure's description and into the comments of a LaTeX table.
    """
    check_formats(figures=figures, tables=tables)
    files: dict[str, bytes] = {}
    warnings = [f"Warning: {warning}" for warning in report.warnings]
    if figures:
        date, description = ("CreationDate", "Subject") if figures == "pdf" else ("Date", "Description")
        metadata: Any = {date: None} | ({description: " ".join(warnings)} if warnings else {})
        drawn = [part for part in report.parts() if isinstance(part, Figure)]
        for count, figure in enumerate(tracked("Exporting figures", drawn), start=1):
            image = io.BytesIO()
            with styled():
                figure.figure.savefig(image, format=figures, metadata=metadata)
            files[f"figure-{count:02}{_slug(figure.title)}.{figures}"] = image.getvalue()
    if tables:
        for count, table in enumerate((part for part in report.parts() if isinstance(part, Table)), start=1):
            name = f"table-{count:02}{_slug(table.title)}"
            if tables == "csv":
                frame = table.frame if table.data is None else table.data
                files[f"{name}.csv"] = utf8(csv_text(frame, index=has_index(frame)))
                continue
            for page, text in enumerate(latex_pages(table, warnings, report.typeset), start=1):
                files[f"{name}{f'-page-{page}' * (page > 1)}.tex"] = utf8(text)
    target = Path(folder)
    write_files(target, files)
    return [target / name for name in files]


def _slug(title: str) -> str:
    """The title as part of a file name that is valid everywhere."""
    words = re.findall("[a-z0-9]+", unicodedata.normalize("NFKD", title).encode("ascii", "ignore").decode().lower())
    return "".join(f"-{word}" for word in words)[:60].rstrip("-")
