"""Finding a model's observables among a table's columns."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from squall.errors import DataError, OptionError, Place, suggest

_LISTED = 30
_DETAIL = re.compile(
    r"factors|transform|(pre)?units?|unit multiplier|period.unit|einheit|dimension|decimals|dezimalstellen|collection|"
    r"source( dataset id)?|quelle|frequency|time format code|category|kategorie|base.?year|last update|stand vom|"
    r"release date|next release|important notes|comment.*|kommentar.*|bbk_\w+"
)
_FLAGS = re.compile(r"(.*[ _])?flags?|obs[._ ]+(status|comment|conf)")


class MissingColumnsError(DataError):
    """A table lacks the `missing` columns, which another table or a formula may still give.

    Of its `labels`, the `free` ones are not those of other wanted columns.
    """

    def __init__(self, missing: Sequence[str], labels: Sequence[str], file: str | None, free: Sequence[str]) -> None:
        listed = ", ".join(label[:60] for label in labels[:_LISTED] if label) + ", ..." * (len(labels) > _LISTED)
        hint = suggest(missing[0], [label[:100] for label in free])
        super().__init__(
            f"there is no column {' or '.join(map(repr, missing))}; the data's columns are {listed}",
            (f"{hint} " if hint.startswith("Did") else "")
            + "Rename the column, or name it with --column OBSERVABLE=COLUMN (in Python, columns= of Likelihood).",
            Place(file) if file else None,
        )
        self.missing, self.labels, self.free = missing, labels, free

    def __reduce__(self) -> tuple[type[DataError], tuple[object, ...]]:
        return DataError, (self.cause, self.remedy, self.place)


def select_columns(frame: pd.DataFrame, names: Iterable[str], mapping: Mapping[str, str] | None = None) -> pd.DataFrame:
    """The columns that hold the observables `names`, in that order and under those names.

    `mapping` gives the column of each observable that the table calls something else. An exact match comes first;
    failing that, letter case and stray spaces are ignored.
    """
    observables, mapping = list(names), dict(mapping or {})
    for name in mapping:
        if name not in observables:
            raise OptionError(f"a column is given for '{name}', which is not an observable", suggest(name, observables))
    labels = [str(label) for label in frame.columns]
    wanted = [str(mapping.get(name, name)) for name in observables]
    return frame.iloc[:, find_columns(labels, wanted)].set_axis(observables, axis="columns")


def find_columns(labels: Sequence[str], wanted: Sequence[str], file: str | None = None) -> list[int]:
    """The position among `labels` of each wanted name."""
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for position, label in enumerate(labels):
        exact.setdefault(label, []).append(position)
        loose.setdefault(plain(label), []).append(position)
    # A model may have both `r` and `R`: the column of one is never the other's.
    claimed = {position for name in wanted for position in exact.get(name, ())}
    found = {name: exact.get(name) or [p for p in loose.get(plain(name), ()) if p not in claimed] for name in wanted}

    place = Place(file) if file else None
    if missing := [name for name, positions in found.items() if not positions]:
        raise MissingColumnsError(missing, labels, file, [each for p, each in enumerate(labels) if p not in claimed])
    taken: dict[int, str] = {}
    for name, positions in found.items():
        if len(positions) > 1:
            cause = f"several columns could be '{name}': {', '.join(repr(labels[p]) for p in positions[:_LISTED])}"
            raise DataError(cause, "Rename all but one, or name one exactly with --column OBSERVABLE=COLUMN.", place)
        if (other := taken.setdefault(positions[0], name)) != name:
            cause = f"the column '{labels[positions[0]]}' could be '{other}' or '{name}'"
            raise DataError(cause, "Give each its own column, with --column OBSERVABLE=COLUMN.", place)
    return [found[name][0] for name in wanted]


def is_detail(label: str) -> bool:
    """Whether a label starts one of the rows in which agencies describe their series."""
    return bool(_DETAIL.fullmatch(plain(label[:80]).removesuffix(":")))


def is_flags(label: str) -> bool:
    """Whether a label names a column of remarks on the numbers beside it."""
    return bool(_FLAGS.fullmatch(plain(label[-80:])))


def plain(label: str) -> str:
    """A name without letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFC", label).split()).casefold()
