"""What a report is made of. All text is plain: nothing in it is taken for HTML, LaTeX or mathematics."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from squall.errors import OptionError

if TYPE_CHECKING:
    import matplotlib.figure


@dataclass(frozen=True)
class Text:
    """A paragraph. A `warning` stands out, and a `lead` stands before the text in bold."""

    text: str
    warning: bool = False
    lead: str = ""
    folded: bool = False


@dataclass(frozen=True)
class Code:
    """Lines shown as they are, such as a command."""

    text: str
    folded: bool = False


@dataclass(frozen=True, eq=False)
class Table:
    """A frame with its index. Numbers are shown to `digits` significant digits, or to `decimals` places if given.

    A frame of numbers that are written out already has the numbers themselves in `data`.
    """

    title: str
    frame: pd.DataFrame
    note: str = ""
    digits: int = 3
    decimals: int | None = None
    folded: bool = False
    data: pd.DataFrame | None = None


class _MadeWhenRead:
    """The field of a figure, which may be set to a function. That is called when the field is first read."""

    def __get__(self, part: object, kind: type | None = None) -> "matplotlib.figure.Figure":
        if part is None:
            raise AttributeError("the field has no default")
        if callable(make := vars(part)["figure"]):
            vars(part)["figure"] = make()
        return vars(part)["figure"]

    def __set__(self, part: object, given: "matplotlib.figure.Figure | Callable[[], matplotlib.figure.Figure]") -> None:
        vars(part)["figure"] = given


@dataclass(frozen=True, eq=False)
class Figure:
    """A matplotlib figure. One made by `report.figures` rearranges its panels to suit the reader's screen.

    `figure` may be given as a function that makes it, which a worker can then call. `data` are the numbers that it
    shows, for a workbook.
    """

    title: str
    figure: _MadeWhenRead = _MadeWhenRead()
    note: str = ""
    folded: bool = False
    data: pd.DataFrame | None = None

    @property
    def is_made(self) -> bool:
        return not callable(vars(self)["figure"])


Part = Text | Code | Table | Figure


@dataclass(frozen=True)
class Section:
    """An entry in the list of contents. A section without parts is left out.

    Its `folded` parts come last, and are hidden until the reader opens them.
    """

    title: str
    parts: Sequence[Part]

    def in_order(self) -> list[Part]:
        return sorted(self.parts, key=lambda part: part.folded)


@dataclass(frozen=True)
class Report:
    """A title, a few opening sentences that give the findings, and the sections.

    A page that is made from runs also has their `warnings`, which stand first, and the `method` of each.
    `typeset` has the LaTeX for those texts of its tables that are symbols or priors. A `brief` page has no list
    of contents, is set tighter, and leaves the method to its end.
    """

    title: str
    summary: str | Sequence[str | Text]
    sections: Sequence[Section]
    warnings: Sequence[str] = ()
    method: Sequence[str] = ()
    typeset: Mapping[str, str] = field(default_factory=dict)
    subtitle: str = ""
    brief: bool = False

    def opening(self) -> list[Text]:
        """The warnings and the summary as paragraphs."""
        sentences = [self.summary] if isinstance(self.summary, str) else self.summary
        texts = [Text(sentence) if isinstance(sentence, str) else sentence for sentence in sentences if sentence]
        warnings = [Text(warning, warning=True, lead="Warning:") for warning in self.warnings]
        return [*warnings, *(text for text in texts if text.text not in self.warnings)]

    def parts(self) -> Iterator[Part]:
        """The parts of all sections, in order."""
        for section in self.sections:
            yield from section.in_order()


def check_formats(*, figures: str | None = None, tables: str | None = None) -> None:
    """Refuse a format in which figures or tables are not exported."""
    if figures not in (None, "pdf", "svg"):
        raise OptionError(f"figures cannot be written as '{figures}'", "Choose pdf or svg.")
    if tables not in (None, "csv", "latex"):
        raise OptionError(f"tables cannot be written as '{tables}'", "Choose csv or latex.")
