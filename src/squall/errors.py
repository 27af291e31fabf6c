"""What a user can be told: the cause, the place and the remedy."""

import difflib
import inspect
import warnings
from collections.abc import Iterable
from dataclasses import dataclass

_EXCERPT_WIDTH = 100


@dataclass(frozen=True)
class Place:
    """A position in a user's file. Lines and columns count from 1; `text` is the line itself."""

    file: str
    line: int | None = None
    column: int | None = None
    text: str | None = None

    def __str__(self) -> str:
        return ":".join(str(part) for part in (self.file, self.line, self.column) if part is not None)

    def excerpt(self) -> list[str]:
        """The line, cut to the part around the column, and a caret under the column."""
        if not self.text:
            return []
        offset = (self.column or 1) - 1
        start = max(0, offset - _EXCERPT_WIDTH // 2) if len(self.text) > _EXCERPT_WIDTH else 0
        shown = "".join(c if c.isprintable() else " " for c in self.text[start : start + _EXCERPT_WIDTH]).rstrip()
        return [f"    {shown}"] + ([f"    {' ' * (offset - start)}^"] if self.column else [])


class SquallError(Exception):
    """A problem with the user's input. The command line prints it without a traceback and exits with status 2."""

    def __init__(self, cause: str, remedy: str | None = None, place: Place | None = None) -> None:
        super().__init__(cause, remedy, place)
        self.cause, self.remedy, self.place = cause, remedy, place

    @property
    def kind(self) -> type["SquallError"]:
        """The public class of this error, which unlike its own can be made from a cause, a remedy and a place."""
        return next(base for base in type(self).__mro__ if base.__module__ == __name__)

    def __str__(self) -> str:
        lines = [f"{self.place}: {self.cause}", *self.place.excerpt()] if self.place else [self.cause]
        return "\n".join(lines + ([self.remedy] if self.remedy else []))


class ModelError(SquallError):
    """The model cannot be read, or says something impossible."""


class DataError(SquallError):
    """The data cannot be read, or do not fit the model."""


class OptionError(SquallError):
    """An argument or a flag has a value that cannot be used."""


class SolutionError(SquallError):
    """At these parameter values there is no steady state or no unique stable solution: the likelihood is zero."""


class FilterError(SquallError):
    """The filter cannot give a likelihood at these parameter values.

    A filter knows no dates: it gives the index of the `period`, and `Likelihood` adds the date to the cause.
    """

    def __init__(
        self, cause: str, remedy: str | None = None, place: Place | None = None, period: int | None = None
    ) -> None:
        super().__init__(cause, remedy, place)
        self.period = period


class RunError(SquallError):
    """A run folder cannot be written, opened or resumed."""


class SquallWarning(UserWarning):
    """Something the user should know, which does not stop the work."""


def notice(message: str) -> None:
    """Tell the user something that does not stop the work."""
    # The warning names the user's own line, which is also the place by which Python holds back repeats.
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "squall":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, SquallWarning, stacklevel=level)


def suggest(name: str, known: Iterable[str]) -> str:
    """A remedy for an unknown name: the nearest known one, or else the first few."""
    names = list(known)
    by_case = {candidate.lower(): candidate for candidate in names}
    close = difflib.get_close_matches(str(name)[:100].lower(), by_case, n=1)
    if close:
        return f"Did you mean '{by_case[close[0]]}'?"
    if not names:
        return "None is declared."
    return f"Choose from: {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}."
