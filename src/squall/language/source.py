"""Model text, and the way back from any character of it to the file and line that the user wrote."""

import codecs
import re
from array import array
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from pathlib import Path

from squall.errors import ModelError, Place
from squall.language import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What editors and word processors leave in a file: odd spaces, invisible marks and the typographic minus.
_PLAIN = str.maketrans(
    {"\xa0": " ", "\u202f": " ", "\u2009": " ", "\u3000": " ", "\u2212": "-", "\r": "\n"}
    | dict.fromkeys("\ufeff\u200b\x1a")
)
_BRACKETS = re.compile(r"""'[^']*'|"[^"]*"|[(\[{]|[)\]}]|[,;:=]|\s+""")


def header_options(text: str) -> str:
    """The options for Dynare that a file may have on its first line, as in `// --+ options: nostrict +--`."""
    header = re.match(r"\s*+//\s*+--\+\s*+options:(.*)\+--", text)
    return header[1] if header else ""


class File:
    """The text of one file, with plain spaces and line ends."""

    def __init__(self, name: str, text: str) -> None:
        if len(text) > limits.TEXT:
            raise limits.too_long(Place(name))
        self.name = name
        self.text = re.sub("\r+\n", "\n", text.replace("\r" * 3, "\n" * 3)).translate(_PLAIN)

    @classmethod
    def read(cls, path: Path, place: Place | None = None) -> "File":
        """The file at `path`, in any common encoding. `place` is the line that asks for it."""
        try:
            if path.exists() and not path.is_file() and not path.is_fifo():
                raise IsADirectoryError(0, "it is not a file")
            with path.open("rb") as stream:
                content = stream.read(4 * limits.TEXT + 5)
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or str(error)
            raise ModelError(
                f"cannot read '{path}': {reason.lower()}", "Check the name and the folder.", place
            ) from None
        text = _decode(content)
        if "\0" in text.rstrip("\0") and len(text) <= limits.TEXT:
            raise ModelError(f"'{path}' is not a text file", "Give the model's .mod file, saved as plain text.", place)
        return cls(str(path), text.rstrip("\0") if len(text) <= limits.TEXT else text)

    @cached_property
    def _lines(self) -> tuple[list[str], "array[int]"]:
        lines = self.text.split("\n")
        return lines, array("q", accumulate((len(line) + 1 for line in lines[:-1]), initial=0))

    def place(self, offset: int) -> Place:
        lines, starts = self._lines
        row = bisect_right(starts, offset) - 1
        return Place(self.name, row + 1, offset - starts[row] + 1, lines[row])


def _decode(content: bytes) -> str:
    """Names and numbers are ASCII, so a wrong guess of a legacy code page can only spoil a comment or a label."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    head = content[:2000]
    if head.count(0) > len(head) // 4:
        return content.decode("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be", "replace")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


class Source:
    """The text after macro expansion, built from pieces that each remember where they come from."""

    def __init__(self) -> None:
        self._pieces: list[str] = []
        self._origins: list[Fragment] = []
        self._starts, self._copied = array("q"), array("b")
        self._length = 0

    def append(self, text: str, origin: "Fragment", *, copied: bool) -> None:
        """Add text that is `copied` from `origin`, or else computed by the macro that stands there."""
        self._pieces.append(text)
        self._origins.append(origin)
        self._starts.append(self._length)
        self._copied.append(copied)
        self._length += len(text)
        if self._length > limits.TEXT:
            raise limits.too_long(origin.place())

    @cached_property
    def text(self) -> str:
        return "".join(self._pieces)

    def place(self, offset: int) -> Place:
        piece = bisect_right(self._starts, offset) - 1
        inside = offset - self._starts[piece] if self._copied[piece] else 0
        return self._origins[piece].place(inside)


@dataclass(frozen=True, slots=True)
class Fragment:
    """A stretch of text that starts at offset `start` of its source. Comments in it have become spaces."""

    source: Source | File
    start: int
    text: str

    def place(self, offset: int = 0) -> Place:
        return self.source.place(self.start + offset)

    def error(self, cause: str, remedy: str, offset: int = 0) -> ModelError:
        return ModelError(cause, remedy, self.place(offset))

    def cut(self, start: int = 0, end: int | None = None) -> "Fragment":
        """A part of the fragment, without the spaces around it."""
        text = self.text[start:end]
        trimmed = text.lstrip()
        return Fragment(self.source, self.start + start + len(text) - len(trimmed), trimmed.rstrip())

    def _outer_marks(self) -> Iterator[re.Match[str]]:
        """The separators, spaces and closing brackets that no bracket or quote encloses."""
        depth = 0
        for mark in _BRACKETS.finditer(self.text):
            depth += (mark[0] in "([{") - (mark[0] in ")]}")
            if depth <= 0:
                yield mark

    def split(self, separators: str) -> list["Fragment"]:
        """The parts between `separators` outside brackets and quotes. A space stands for any white space."""
        parts, start = [], 0
        for mark in self._outer_marks():
            if (" " if mark[0].isspace() else mark[0][0]) in separators:
                parts.append(self.cut(start, mark.start()))
                start = mark.end()
        return [*parts, self.cut(start)]

    def items(self) -> list["Fragment"]:
        """The entries of a list with commas or spaces between them."""
        return [part for part in self.split(", ") if part.text]

    def options(self) -> tuple[dict[str, "Fragment"], "Fragment"]:
        """Read `(name = value, flag) rest` into the options and the rest. A flag has an empty value."""
        if not self.text.startswith("("):
            return {}, self
        closing = next(self._outer_marks(), None)
        if closing is None:
            raise self.error("this bracket is never closed", "Add ')' after the last option.")
        options = {}
        for option in self.cut(1, closing.start()).split(","):
            name = option.text.partition("=")[0]
            options[name.strip().lower()] = option.cut(min(len(name) + 1, len(option.text)))
        return options, self.cut(closing.end())

    @property
    def unquoted(self) -> str:
        return self.text.strip("'\"")
