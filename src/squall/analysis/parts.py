"""Computing the parts of a larger result so that one that fails does not take the others with it."""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar

from squall.errors import SquallError, SquallWarning

_Part = TypeVar("_Part")


class Parts:
    """Collects why parts are `absent`, and as `notes` what the others had to tell."""

    def __init__(self) -> None:
        self.absent: dict[str, str] = {}
        self.notes: list[str] = []

    def note(self, text: str) -> None:
        """Keep a sentence, once."""
        if _sentence(text) not in self.notes:
            self.notes.append(_sentence(text))

    def attempt(self, name: str, compute: Callable[..., _Part], *arguments: Any, **options: Any) -> _Part | None:
        """`compute(*arguments, **options)`, or None with the reason under `name`."""
        try:
            return self.told(compute, *arguments, **options)
        except SquallError as error:
            self.absent[name] = " ".join(filter(None, (_sentence(error.cause), error.remedy)))
        except Exception as error:  # whatever it is, a finished estimation must not be lost to it
            self.absent[name] = _sentence(f"the computation failed ({type(error).__name__}: {error})")
        return None

    def told(self, compute: Callable[..., _Part], *arguments: Any, **options: Any) -> _Part:
        """`compute(*arguments, **options)`, whose notices become notes."""
        told: list[warnings.WarningMessage] = []
        try:
            with warnings.catch_warnings(record=True) as told:
                warnings.simplefilter("always", SquallWarning)
                return compute(*arguments, **options)
        finally:
            for warning in told:
                if issubclass(warning.category, SquallWarning):
                    self.note(str(warning.message))
                else:
                    warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)


def _sentence(text: str) -> str:
    """The text with a full stop. It gets a capital letter only if its first word cannot be a name in a model."""
    common = text.split(" ", 1)[0] in ("a", "an", "the", "there", "this", "no")
    return (text[:1].upper() + text[1:] if common else text).rstrip(".") + "."
