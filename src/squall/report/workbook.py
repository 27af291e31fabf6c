"""The numbers behind a page's figures and tables, as an Excel workbook with a sheet for each."""

import io
import math
import numbers
import re
from collections import Counter
from collections.abc import Iterable

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import Cell
from openpyxl.styles import Alignment, Border, Font, Side
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.worksheet import Worksheet

from squall.report.parts import Figure, Report, Table, Text

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LONGEST_TEXT = 32_767
_FORMULA_START = re.compile(r"\s*[=+\-@]")
_HEADER_ROW = 4
_BOLD, _TITLE = Font("Calibri", 11, bold=True), Font("Calibri", 13, bold=True)
_NOTE, _WARNING = Font("Calibri", 11, color="52606D"), Font("Calibri", 11, bold=True, color="B34700")
_LINE, _TALLEST = 15, 409  # points


def workbook(report: Report, about: Iterable[tuple[str, str]] = ()) -> bytes:
    """A first sheet with the warnings, the words, the contents and the pairs of `about`, and then the numbers."""
    book, counts, contents = Workbook(), Counter[str](), []
    book.properties.creator, book.properties.title = "squall", _NOT_XML.sub(" ", report.title)
    for part in report.parts():
        if not isinstance(part, Figure | Table):
            continue
        counts[kind := type(part).__name__] += 1
        frame = part.frame if isinstance(part, Table) and part.data is None else part.data
        if frame is not None:
            contents.append((f"{kind} {counts[kind]}", part.title))
            _fill(book.create_sheet(contents[-1][0]), part, frame, bool(report.warnings))
    texts = [*report.opening(), *(part for part in report.parts() if isinstance(part, Text))]
    words = [("Warning" if text.warning else text.lead.rstrip(":."), text.text) for text in texts]
    first = book.worksheets[0]
    first.title = "About"
    _put(first, 1, 1, report.title).font = _TITLE
    _put(first, 2, 1, report.subtitle).font = _NOTE
    rows = [*words, ("", ""), *contents, ("", ""), *about, *(("Method", sentence) for sentence in report.method)]
    for row, (name, text) in enumerate(rows, start=_HEADER_ROW):
        _put(first, row, 1, name).font = _WARNING if name == "Warning" else _BOLD
        _put(first, row, 2, text)
        for column in (1, 2):
            first.cell(row, column).alignment = Alignment(wrap_text=True, vertical="top")
        lines = max(1, math.ceil(len(name) / 24), math.ceil(len(text) / 95))  # not every program fits a row to its text
        first.row_dimensions[row].height = min(_LINE * lines, _TALLEST)
    first.column_dimensions["A"].width, first.column_dimensions["B"].width = 28, 110
    for sheet in book.worksheets:
        sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
        sheet.sheet_properties.pageSetUpPr.fitToPage = True
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _fill(sheet: Worksheet, part: Figure | Table, frame: pd.DataFrame, warned: bool) -> None:
    _put(sheet, 1, 1, part.title).font = _TITLE
    _put(sheet, 2, 1, part.note).font = _NOTE
    if warned:
        _put(sheet, 3, 1, "The run has warnings: see the sheet About.").font = _WARNING
    stubs = frame.index.nlevels
    columns = [
        (name or "", frame.index.get_level_values(level).tolist()) for level, name in enumerate(frame.index.names)
    ]
    columns += [(name, frame.iloc[:, position].tolist()) for position, name in enumerate(frame.columns)]
    for column, (name, values) in enumerate(columns, start=1):
        heading = _put(sheet, _HEADER_ROW, column, str(name))
        heading.font, heading.border = _BOLD, Border(bottom=Side(style="thin"))
        is_text = column <= stubs or any(isinstance(value, str) for value in values)
        heading.alignment = Alignment(horizontal="left" if is_text else "right", wrap_text=True)
        sheet.row_dimensions[_HEADER_ROW].height = _LINE * min(4, 1 + max(len(str(each)) for each, _ in columns) // 12)
        size = max((abs(value) for value in values if isinstance(value, float) and math.isfinite(value)), default=1)
        places = "0." + "0" * (3 if size > 0.1 or size < 1e-9 else 6)  # only the display: a cell keeps every digit
        for row, value in enumerate(values, start=_HEADER_ROW + 1):
            cell = _put(sheet, row, column, str(value) if column <= stubs else value)
            if isinstance(value, float):
                cell.number_format = places
        longest = max(len(str(text)) for text in (name, *values)) if is_text else 0
        sheet.column_dimensions[get_column_letter(column)].width = min(48, max(13, longest + 2))
    sheet.freeze_panes = sheet.cell(_HEADER_ROW + 1, stubs + 1)


def _put(sheet: Worksheet, row: int, column: int, value: object) -> Cell:
    """Write a number as a number, and anything else as text that stays text even if the cell is edited."""
    cell = sheet.cell(row, column)
    if isinstance(value, numbers.Real):
        cell.value = value if math.isfinite(value) else None
    elif text := _NOT_XML.sub(" ", "" if value is None else str(value))[:_LONGEST_TEXT]:
        cell.value = text
        cell.data_type, cell.quotePrefix = "s", bool(_FORMULA_START.match(text))
    return cell
