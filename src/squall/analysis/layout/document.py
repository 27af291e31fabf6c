"""A TOML file that can say where each of its keys stands, which `tomllib` does not."""

import bisect
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from squall.errors import OptionError, Place, SquallError

Keys = tuple[str, ...]

_LARGEST = 100_000  # bytes
_LONGEST_VALUE = 200  # lines
_POSITION = re.compile(r"(.*?)(?: \(at (?:line (\d+), column (\d+)|end of document)\))?", re.DOTALL)


@dataclass(frozen=True)
class Document:
    """The `content` of a file, or of a mapping that has no `text`."""

    name: str
    content: Mapping[str, Any]
    text: str = ""

    def place(self, keys: Keys, word: str | None = None) -> Place:
        """Where the key stands; or where `word` does, within its value."""
        lines = self.text.split("\n")
        # The statement that defines a key starts on the first line with which the text, completed, has that key.
        first = bisect.bisect_left(range(len(lines)), True, key=lambda row: _has(_completed(lines, row)[0], keys))
        if first == len(lines):
            return Place(f"{self.name}, {'.'.join(keys)}" if keys else self.name)
        statement = "\n".join(lines[first : _completed(lines, first)[1]])
        key = re.search(rf"(?<![\w-]){re.escape(keys[-1])}(?![\w-])", statement) if keys else None
        start = key.start() if key else 0
        if word is not None:
            after = key.end() if key else 0
            found = re.search(rf"[\"']{re.escape(word)}[\"']", statement[after:])
            start = after + found.start() + 1 if found else start
        row = first + statement.count("\n", 0, start)
        return Place(self.name, row + 1, start - statement.rfind("\n", 0, start), lines[row])

    def error(self, keys: Keys, cause: str, remedy: str, word: str | None = None) -> OptionError:
        return OptionError(cause, remedy, self.place(keys, word))

    @contextmanager
    def blamed(self, keys: Keys, word: str | None = None) -> Iterator[None]:
        """Give this key's place to an error that has none of its own in a file."""
        try:
            yield
        except SquallError as error:
            if error.place is not None and error.place.line is not None:
                raise
            cause = error.cause if error.place is None else f"{error.place}: {error.cause}"
            raise error.kind(cause, error.remedy, self.place(keys, word)) from None


def read_document(path: Path) -> Document:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST + 1)
        if len(content) > _LARGEST:
            raise OptionError(
                f"the layout '{path}' has more than {_LARGEST:,} bytes", "Check that it is the right file."
            )
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig").replace(
            "\r\n", "\n"
        )
        return Document(str(path), tomllib.loads(text), text)
    except OSError as error:
        remedy = "`squall brief RUN --write-layout` writes one to start from."
        raise OptionError(f"cannot read the layout '{path}': {error.strerror}", remedy) from None
    except UnicodeDecodeError:
        raise OptionError(f"the layout '{path}' is not text in UTF-8", "Save it in that encoding.") from None
    except (ValueError, RecursionError) as error:
        cause, line, column = _POSITION.fullmatch(str(error)).groups()  # type: ignore[union-attr]
        lines = text.rstrip("\n").split("\n")
        row = min(int(line or len(lines)), len(lines))
        raise OptionError(
            f"this is not valid TOML: {cause[:1].lower()}{cause[1:]}",
            'Write each entry once, as name = "text", with quotes around formulas and dates too.',
            Place(str(path), row, int(column) if column else None, lines[row - 1]),
        ) from None


def _completed(lines: list[str], row: int) -> tuple[Mapping[str, Any], int]:
    """What the lines hold up to the end of the statement in `row`, and the number of those lines."""
    for count in range(row + 1, min(row + _LONGEST_VALUE, len(lines)) + 1):
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads("\n".join(lines[:count])), count
    return {}, row + 1


def _has(content: Any, keys: Keys) -> bool:
    return not keys or (isinstance(content, Mapping) and keys[0] in content and _has(content[keys[0]], keys[1:]))
