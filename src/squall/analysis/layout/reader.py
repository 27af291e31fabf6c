"""Reading a layout. Here its keys and the kinds of its values are checked, and in `Layout.check` its names."""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NoReturn, TypeAlias

from squall.analysis.layout.document import Document, Keys, read_document
from squall.analysis.layout.layout import Layout, NamedScenario, Span
from squall.analysis.names import listed
from squall.errors import suggest

LayoutSource: TypeAlias = Layout | Mapping[str, Any] | str | PathLike[str] | None

YEAR_RULES = ("mean", "sum", "last")
_LONGEST = 1000  # periods of a forecast

_Read: TypeAlias = Callable[[Keys, Any], Any]


def read_layout(source: LayoutSource) -> Layout:
    """The layout in a TOML file, or in a mapping with the same tables. Its own files are sought beside it."""
    if source is None or isinstance(source, Layout):
        return source or Layout()
    if isinstance(source, Mapping):
        return _Reader(Document("the layout", source), Path()).layout()
    return _Reader(read_document(Path(source)), Path(source).parent).layout()


class _Reader:
    """Each method takes a value with the keys that lead to it, and returns what the layout keeps of it."""

    def __init__(self, document: Document, folder: Path) -> None:
        self._document, self._folder = document, folder

    def layout(self) -> Layout:
        dates = {"history": self._span, "decomposition": self._span, "horizon": self._count(1, _LONGEST)}
        briefing = {"outlook": self._names, "drivers": self._any_names, "gap": self._text}
        tables = {
            "title": self._text,
            "regressors": self._file,
            "series": self._each(self._text),
            "labels": self._each(self._words),
            "units": self._each(self._text),
            "decimals": self._each(self._count(0, 9)),
            "years": self._each(self._rule),
            "groups": self._each(self._names),
            "scenarios": self._each(self._scenario),
            "dates": self._fixed(dates),
            "briefing": self._fixed(briefing),
        }
        found = self._fixed(tables)((), self._document.content)
        inner = found.pop("dates", {}) | found.pop("briefing", {})
        return Layout(**found, **inner, source=self._document)

    def _refuse(self, keys: Keys, value: Any, remedy: str) -> NoReturn:
        shown = "a table" if isinstance(value, Mapping) and value else f"'{value}'" if isinstance(value, str) else value
        raise self._document.error(keys, f"'{keys[-1]}' is {str(shown)[:80]}", remedy)

    def _each(self, read: _Read) -> _Read:
        """A table whose keys are the user's own."""

        def table(keys: Keys, value: Any) -> dict[str, Any]:
            if not isinstance(value, Mapping):
                self._refuse(keys, value, f"Write it as a table: a line [{'.'.join(keys)}], and its entries below.")
            return {str(key): read((*keys, str(key)), entry) for key, entry in value.items()}

        return table

    def _fixed(self, readers: Mapping[str, _Read]) -> _Read:
        """A table with some of these keys."""

        def entry(keys: Keys, value: Any) -> Any:
            if keys[-1] not in readers:
                owner = f"[{'.'.join(keys[:-1])}]" if keys[:-1] else "a layout"
                raise self._document.error(keys, f"{owner} has no key '{keys[-1]}'", suggest(keys[-1], readers))
            return readers[keys[-1]](keys, value)

        return self._each(entry)

    def _text(self, keys: Keys, value: Any) -> str:
        return value if isinstance(value, str) else self._refuse(keys, value, "Give a text in quotes.")

    def _flag(self, keys: Keys, value: Any) -> bool:
        return value if isinstance(value, bool) else self._refuse(keys, value, "Write true or false, without quotes.")

    def _words(self, keys: Keys, value: Any) -> str:
        return (
            value if self._text(keys, value).strip() else self._refuse(keys, value, "Give a label, or drop the line.")
        )

    def _file(self, keys: Keys, value: Any) -> Path:
        return self._folder / (value if isinstance(value, PathLike) else self._text(keys, value))

    def _any_names(self, keys: Keys, value: Any) -> tuple[str, ...]:
        if not isinstance(value, Sequence) or not all(isinstance(name, str) for name in value):
            self._refuse(keys, value, 'Give a list of names, such as ["a", "b"].')
        return tuple(listed(value))

    def _names(self, keys: Keys, value: Any) -> tuple[str, ...]:
        return self._any_names(keys, value) or self._refuse(keys, value, "Name at least one, or drop the line.")

    def _count(self, least: int, most: int) -> _Read:
        remedy = f"Give a whole number from {least} to {most}."
        return lambda keys, value: (
            value if type(value) is int and least <= value <= most else self._refuse(keys, value, remedy)
        )

    def _span(self, keys: Keys, value: Any) -> Span:
        if (isinstance(value, str) and value.strip()) or (type(value) is int and 0 < value <= _LONGEST):
            return value
        self._refuse(keys, value, f'Give a date in quotes, such as "2021Q1", or a number of periods up to {_LONGEST}.')

    def _rule(self, keys: Keys, value: Any) -> str:
        return value if value in YEAR_RULES else self._refuse(keys, value, suggest(str(value), YEAR_RULES))

    def _scenario(self, keys: Keys, value: Any) -> NamedScenario:
        found = self._fixed(
            {"values": self._each(self._path), "file": self._file, "shocks": self._names, "announced": self._flag}
        )(keys, value)
        if bool(found.get("values")) == ("file" in found):
            cause = f"the scenario '{keys[-1]}' has {'both values and a file' if 'file' in found else 'no values'}"
            raise self._document.error(keys, cause, 'Give either values.NAME = [1.5, 2] or file = "table.csv".')
        return NamedScenario(**found)

    def _path(self, keys: Keys, value: Any) -> list[float] | dict[str, float]:
        if isinstance(value, Mapping) and value:
            return self._each(self._number)(keys, value)
        if not isinstance(value, list | tuple) or not 0 < len(value) <= _LONGEST:
            self._refuse(keys, value, "Give a list from the first forecast period on, or dates: { 2026Q1 = 4.5 }.")
        return [self._number(keys, entry) for entry in value]

    def _number(self, keys: Keys, value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float) or abs(value) > 1e300:
            self._refuse(keys, value, "Give a number, or nan to leave the value free.")
        return float(value)
