"""A table as LaTeX that fits the page of an `article`, with no package but booktabs.

A table that is too large is first set smaller, then has its long texts wrapped, and only then is cut by columns and by
rows. Widths are estimates, in the points of Computer Modern at 10 points.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from squall.report.latex import FALLBACK, escape_latex
from squall.report.parts import Table
from squall.report.tables import cells


class _Size(NamedTuple):
    """What a page holds at one size of type, whether the document has 10, 11 or 12 points."""

    width: float
    gap: float  # between columns
    lines: int
    command: str


_NORMAL = _Size(320, 12, 32, "")
_SMALL, _SMALLEST = _Size(372, 9.5, 41, r"\footnotesize"), _Size(420, 7.5, 52, r"\scriptsize")
_WRAPS = (
    (math.inf, math.inf),
    (math.inf, 46),
    (170, 46),
    (120, 46),
    (80, 46),
)  # the widest text, and heading of numbers
_WIDTHS = {
    **dict.fromkeys("il.,;:'![]", 2.8),
    **dict.fromkeys(" fj-", 3.4),
    **dict.fromkeys("rst()I", 3.9),
    **dict.fromkeys("0123456789acegoz*/\N{EN DASH}", 5.0),
    **dict.fromkeys("bdhknpquvxy_", 5.6),
    **dict.fromkeys("m%#", 8.4),
    **dict.fromkeys("MW", 10.3),
}
_OTHER, _UNKNOWN = 7.8, 48.0  # the second is printed as its code
_RULES = 2  # lines that the rules of a tabular take


@dataclass(frozen=True)
class _Cell:
    source: str
    width: float
    words: tuple[float, ...]  # the widths between the places at which a line may break

    def lines(self, room: float) -> int:
        count, used = 1, -_WIDTHS[" "]
        for word in self.words if self.width > room else ():
            used += _WIDTHS[" "] + word
            if used > room:
                count, used = count + 1, word
        return count


def latex_pages(table: Table, comments: Sequence[str] = (), typeset: Mapping[str, str] | None = None) -> list[str]:
    """The table as files for `\\input`, each at most a page. `typeset` gives the LaTeX of texts that have their own."""
    shown = cells(table)
    grid = [[_cell(text, typeset or {}) for text in row] for row in (shown.header, *shown.rows)]
    size, widths = _fitted(grid, shown.numeric)
    heights = _heights(grid, widths)
    pages: list[list[str]] = []
    left = 0
    for kept in _column_blocks(widths, shown.stubs, size):
        for rows in _row_blocks(heights, size.lines):
            if (height := heights[0] + _RULES + sum(heights[row] for row in rows)) > left:
                pages.append([])
                left = size.lines + _RULES + heights[0]
            body = [grid[0], *(grid[row] for row in rows)]
            if shown.stubs > 1 and rows:  # a group that goes on from the page before gets its name again
                name = next(grid[row][0] for row in range(rows[0], -1, -1) if grid[row][0].source or not row)
                body[1] = [name, *body[1][1:]]
            pages[-1] += [r"\par\medskip"] * bool(pages[-1]) + _tabular(body, kept, widths, shown.numeric)
            left -= height + 1
    opening = [f"% {escape_latex(text)}" for text in (table.title, *comments)]
    if size.command:
        smaller = rf"\begingroup{size.command}\setlength{{\tabcolsep}}{{{4 if size is _SMALL else 3}pt}}%"
        pages = [[smaller, *page, r"\endgroup"] for page in pages]
    fallback = [[FALLBACK] * any(r"\squallchar{" in line for line in page) for page in pages]
    return ["\n".join([*opening, *first, *page, ""]) for first, page in zip(fallback, pages, strict=True)]


def _cell(text: str, typeset: Mapping[str, str]) -> _Cell:
    if text in typeset:
        # A formula is one word, in which a command stands for at most one letter.
        seen = re.sub(r"\\math[a-z]+|[{}^$]|(?<!\\)_|\\(?![A-Za-z])", "", typeset[text].replace(", ", ",  "))
        words = [_width(word) for word in re.sub(r"\\[A-Za-z]+", "o", seen).split()]
        return _Cell(typeset[text], sum(words) + _WIDTHS[" "] * len(words), tuple(words))
    pieces = [re.findall(".{1,14}", word) if _width(word) > _WRAPS[-2][0] else [word] for word in text.split(" ")]
    source = " ".join(r"\allowbreak{}".join(map(escape_latex, word)) for word in pieces)
    return _Cell(source, _width(text), tuple(_width(piece) for word in pieces for piece in word))


def _width(text: str) -> float:
    return sum(_WIDTHS.get(one) or (_UNKNOWN if r"\squallchar" in escape_latex(one) else _OTHER) for one in text)


def _fitted(grid: list[list[_Cell]], numeric: list[bool]) -> tuple[_Size, list[float]]:
    """The largest type and the least wrapping at which the table fits, or else the most compact."""

    def widths(text: float, heading: float) -> list[float]:
        return [
            max(
                max(min(cell.width, heading if is_number and not row else text), *cell.words, 0)
                for row, cell in enumerate(column)
            )
            for column, is_number in zip(zip(*grid, strict=True), numeric, strict=True)
        ]

    choices = [(_NORMAL, widths(*_WRAPS[0]))]
    choices += [(size, widths(*wrap)) for size in (_SMALL, _SMALLEST) for wrap in _WRAPS]
    narrow = [(size, found) for size, found in choices if sum(found) + size.gap * len(found) <= size.width]
    whole = [(size, found) for size, found in narrow if sum(_heights(grid, found)) <= size.lines]
    return (whole or [choice for choice in narrow if choice[0].command] or choices[-2:])[0]


def _heights(grid: list[list[_Cell]], widths: list[float]) -> list[int]:
    return [max((cell.lines(room) for cell, room in zip(row, widths, strict=True)), default=1) for row in grid]


def _column_blocks(widths: list[float], stubs: int, size: _Size) -> list[list[int]]:
    """The fewest blocks of about equal length that fit, each with the columns of the index."""
    rest = range(stubs, len(widths))
    blocks = [list(range(stubs))]
    for count in range(1, len(rest) + 1):
        each = math.ceil(len(rest) / count)
        blocks = [[*range(stubs), *rest[start : start + each]] for start in range(0, len(rest), each)]
        if all(sum(widths[column] + size.gap for column in block) <= size.width for block in blocks):
            break
    return blocks


def _row_blocks(heights: list[int], lines: int) -> list[list[int]]:
    blocks, used = [list[int]()], heights[0]
    for row in range(1, len(heights)):
        if blocks[-1] and used + heights[row] > lines:
            blocks.append([])
            used = heights[0]
        blocks[-1].append(row)
        used += heights[row]
    return blocks


def _tabular(rows: list[list[_Cell]], kept: list[int], widths: list[float], numeric: list[bool]) -> list[str]:
    def written(cell: _Cell, column: int, place: str) -> str:
        if cell.width <= widths[column]:
            return cell.source
        ragged = r"\raggedleft" if numeric[column] else r"\raggedright"
        return rf"\parbox[{place}]{{{math.ceil(widths[column]) / 10}em}}{{{ragged}\strut {cell.source}\strut}}"

    header, *body = (
        " & ".join(written(row[column], column, "t" if number else "b") for column in kept) + r" \\"
        for number, row in enumerate(rows)
    )
    alignment = "".join("r" if numeric[column] else "l" for column in kept) or "l"
    opening = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", header, r"\midrule"]
    return [*opening, *body, r"\bottomrule", r"\end{tabular}"]
