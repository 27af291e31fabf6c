"""What a report is made of. All text is plain: nothing in it is taken for HTML, LaTeX or mathematics."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    import matplotlib.figure


@dataclass(frozen=True)
class Text:
    """A paragraph. A `warning` stands out."""

    text: str
    warning: bool = False


@dataclass(frozen=True)
class Code:
    """Lines shown as they are, such as a command."""

    text: str


@dataclass(frozen=True, eq=False)
class Table:
    """A frame with its index. Numbers are shown to `digits` significant digits, or to `decimals` places if given."""

    title: str
    frame: pd.DataFrame
    note: str = ""
    digits: int = 3
    decimals: int | None = None


@dataclass(frozen=True, eq=False)
class Figure:
    """A matplotlib figure. One made by `report.figures` rearranges its panels to suit the reader's screen."""

    title: str
    figure: "matplotlib.figure.Figure"
    note: str = ""


Part = Text | Code | Table | Figure


@dataclass(frozen=True)
class Section:
    """An entry in the list of contents. A section without parts is left out."""

    title: str
    parts: Sequence[Part]


@dataclass(frozen=True)
class Report:
    """A title, a few opening sentences that give the findings, and the sections."""

    title: str
    summary: str | Sequence[str | Text]
    sections: Sequence[Section]

    def opening(self) -> list[Text]:
        """The summary as paragraphs."""
        sentences = [self.summary] if isinstance(self.summary, str) else self.summary
        return [Text(sentence) if isinstance(sentence, str) else sentence for sentence in sentences if sentence]

    def parts(self) -> Iterator[Part]:
        """The parts of all sections, in order."""
        for section in self.sections:
            yield from section.parts
