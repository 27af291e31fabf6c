"""From a path to a table. The format is told by the file's content, since names often lie."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from squall.data import archives, limits
from squall.data.aliases import with_wanted_names
from squall.data.binary import read_matlab, read_parquet, read_sheets
from squall.data.columns import find_columns, plain
from squall.data.epochs import with_written_days
from squall.data.frames import read_stata
from squall.data.layout import NoTableError, find_table
from squall.data.long import widened
from squall.data.matlab import as_table, read_octave, read_script
from squall.data.table import RawTable
from squall.data.text import decode, read_text
from squall.data.writing import write_whole
from squall.errors import DataError, Place, notice, suggest

_SUFFIXES = (".m", ".mat", ".csv", ".xls", ".xlsx", ".ods", ".dta", ".parquet", ".tsv", ".txt")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def locate(source: str | os.PathLike[str]) -> Path:
    """The file that a name means. As in Dynare's `datafile`, the extension may be left out if only one fits."""
    path = Path(os.path.expanduser(source))  # noqa: PTH111  (Path.expanduser raises on an unknown user)
    neighbours: list[str] = []
    with suppress(OSError, ValueError):
        if path.exists() and not path.is_dir():
            return path
        neighbours = sorted(entry.name for entry in path.parent.iterdir() if entry.suffix.lower() in _SUFFIXES)
    found = [name for name in neighbours if Path(name).stem == path.name]
    if len(found) == 1:
        return path.with_name(found[0])
    if found:
        raise DataError(f"'{path}' could be {' or '.join(found)}", "Add the extension to the name.")
    hint = suggest(path.name, neighbours)
    raise DataError(
        f"there is no data file '{path}'", hint if hint.startswith("Did") else "Check the name and the folder."
    )


def read_table(path: Path, sheet: str | int | None, cells: str | None, wanted: Sequence[str]) -> RawTable:
    file = str(path)
    try:
        limits.check_bytes(size := path.stat().st_size, file)
        with path.open("rb") as stream:
            content = stream.read(size or limits.BYTES + 1)  # a pipe states no size
    except OSError as error:
        remedy = "Check that you may read it, and that no other program has locked it."
        raise DataError(f"the file cannot be opened: {error.strerror}", remedy, Place(file)) from None
    limits.check_bytes(len(content), file)
    members = archives.unpacked(content, file, sheet)
    if members is None:
        return _read(path, file, content, sheet, cells, wanted)

    def member(name: str) -> RawTable:
        inner, label = members[name], f"{file}, file '{name}'" if content.startswith(b"PK") else file
        if archives.unpacked(inner, label, None) is not None:
            raise DataError("this is an archive inside an archive", "Unpack the outer one.", Place(label))
        with TemporaryDirectory() as folder:
            copy = Path(folder, "table" + "".join(re.findall(r"\.\w{1,8}$", name)))
            if b"\0" in inner[:2000]:  # The script that reads binary formats needs a file.
                write_whole(copy, inner)
            return _read(copy, label, inner, None if archives.is_named(name, sheet) else sheet, cells, wanted)

    if len(members) == 1:
        return member(next(iter(members)))
    return _choose(((name, partial(member, name)) for name in members), wanted, file, "file", DataError)


def _read(
    path: Path, file: str, content: bytes, sheet: str | int | None, cells: str | None, wanted: Sequence[str]
) -> RawTable:
    suffix = path.suffix.lower()
    if content.startswith(_WORKBOOKS):
        sheets = read_sheets(path, file, content, sheet, cells)
        return _choose(
            ((name, partial(find_table, grid, wanted)) for name, grid in sheets), wanted, file, "sheet", NoTableError
        )
    if sheet not in (None, 1, "1") or cells is not None:
        notice(f"{file} is not a workbook, so the sheet and the range of cells are ignored.")
    if (content.startswith((b"MATLAB ", b"\x89HDF")) and b"\0" in content[:600]) or (
        suffix == ".mat" and b"\0" in content
    ):
        return as_table(read_matlab(path, file), file, wanted)
    if content.startswith(b"PAR1") and b"\0" in content:
        return read_parquet(path, file)
    if content.startswith(b"<stata_dta>") or (suffix == ".dta" and b"\0" in content):
        return read_stata(content, file)
    text = decode(content, file, wanted)
    if text.startswith(("# Created by Octave", "# name: ")) and "\n# type: " in text[:1000]:
        return as_table(read_octave(text, file), file, wanted)
    if suffix == ".m":
        return as_table(read_script(text, file, path.parent), file, wanted)
    return find_table(read_text(text, file), wanted)


def arranged(table: RawTable, wanted: Sequence[str], freq: str | None = None) -> RawTable:
    """The table with a column for each series, the wanted ones under the names by which they are asked for."""
    return with_wanted_names(widened(with_written_days(table, wanted), wanted, freq), wanted)


def _choose(
    parts: Iterator[tuple[str, Callable[[], RawTable]]],
    wanted: Sequence[str],
    file: str,
    noun: str,
    passed_over: type[DataError],
) -> RawTable:
    """The only sheet or file with the wanted columns, or the first sheet if it has them. Else the first table."""
    tables: dict[str, RawTable] = {}
    faults: list[DataError] = []
    for count, (name, read) in enumerate(parts):
        try:
            table = read()
        except passed_over as fault:
            faults.append(fault)
            continue
        if wanted and count == 0 and noun == "sheet" and _has(table, wanted):
            return table
        tables[name] = table
    if not tables:
        raise faults[0]
    if not wanted:
        chosen = next((name for name, table in tables.items() if len(table.rows) > 2), next(iter(tables)))
        if others := [repr(name) for name in tables if name != chosen]:
            notice(f"{file}: the {noun} '{chosen}' is read. Give --sheet for another: {', '.join(others[:20])}.")
        return tables[chosen]
    fitting = [name for name, table in tables.items() if _has(table, wanted)]
    if len(fitting) > 1:
        cause = f"several {noun}s have the columns that are needed: {', '.join(map(repr, fitting[:20]))}"
        raise DataError(cause, "Choose one with --sheet.", Place(file))
    if not fitting and len(tables) > 1:
        try:
            nearest = max(tables.values(), key=lambda table: sum(_has(table, [name]) for name in wanted))
            find_columns(arranged(nearest, wanted).labels, wanted, nearest.file)
        except DataError as fault:
            fault.remedy = f"{fault.remedy} The {noun}s, for --sheet, are {', '.join(map(repr, list(tables)[:20]))}."
            raise
    return tables[(fitting or list(tables))[0]]


def _has(table: RawTable, wanted: Sequence[str]) -> bool:
    names = set(map(plain, wanted))
    with suppress(DataError):
        return names <= set(map(plain, table.labels)) or names <= set(map(plain, arranged(table, wanted).labels))
    return False
