"""Reads a `.mod` file: macros, then statements, then the model that they describe."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

from squall.data.matlab import read_saved
from squall.errors import ModelError, Place, notice
from squall.language.assembly import Assembly
from squall.language.interpreter import Interpreter
from squall.language.macro.directives import expand
from squall.language.mode_file import with_saved_mode
from squall.language.source import File
from squall.matlab.folder import Folder, detach
from squall.model.equations import ModelFile

# Format 1 of the run folder did not keep a steady-state file, and only said that there was one.
_STEADY_STATE_NOTE = "// The steady state of this model is in the MATLAB file "
_MOST_RANGES = 12


def read_model(path: str | os.PathLike[str], defines: Mapping[str, Any] | None = None) -> ModelFile:
    """The model in a file. `defines` gives macro variables: numbers, texts, booleans, lists and tuples."""
    path = Path(path)
    file = File.read(path)
    return _read(file, path.stem, defines, path.parent)


def read_text(
    text: str, name: str = "model", defines: Mapping[str, Any] | None = None, folder: str | Path | None = None
) -> ModelFile:
    """The model in a text. Includes and data files are looked for in `folder`, or else in the working folder."""
    return _read(File(name, text), name, defines, None if folder is None else Path(folder))


def _read(file: File, name: str, defines: Mapping[str, Any] | None, folder: Path | None) -> ModelFile:
    own, stored = detach(file.text)
    source = expand(file if stored is None else File(file.name, own), defines or {}, folder or Path())
    project = Folder(folder, stored, source.text, _code_of, read_saved)
    statements = Interpreter(source, folder, project.model_name(name), project)
    if statements.model.opening is None:
        remedy = "Give the .mod file that has the equations between 'model;' and 'end;'."
        raise ModelError("there is no 'model' block", remedy, Place(file.name))
    text = source.text
    for command, replacement in reversed(statements.inlined):
        text = text[: command.start] + replacement + text[command.start + len(command.text) :]
    noted = re.search(f"^{_STEADY_STATE_NOTE}(.+)", text, re.MULTILINE)
    assembly = Assembly(statements, noted and noted[1])
    model = with_saved_mode(assembly.model_file(name, text))
    model = replace(model, source=File(file.name, model.source + project.seal(project.model_name(name))).text)
    if statements.skipped:
        notice(f"Skipped MATLAB code and commands that squall does not run: {_lines(statements.skipped)}.")
    if statements.ignored_changes:
        notice(
            "The values are those at the first 'stoch_simul'. Dynare's 'estimation' would also see the changes in "
            f"{_lines(statements.ignored_changes)}: move them up if they should count."
        )
    for message in (*statements.estimated.notices, *statements.occbin.notices, *assembly.notices):
        notice(message)
    return model


def _code_of(path: Path) -> str:
    return File.read(path).text


def _lines(places: list[Place]) -> str:
    """Such as "model.mod, lines 3, 10-14". A long list is cut to its first ranges and one for the rest."""
    files = []
    for name, group in groupby(sorted({(place.file, place.line or 0) for place in places}), key=lambda pair: pair[0]):
        ranges: list[list[int]] = []
        for _, line in group:
            if ranges and (line == ranges[-1][1] + 1 or len(ranges) > _MOST_RANGES):
                ranges[-1][1] = line
            else:
                ranges.append([line, line])
        texts = [str(first) if first == last else f"{first}-{last}" for first, last in ranges]
        if len(texts) > _MOST_RANGES and "-" in texts[-1]:
            texts[-1] = f"and others in {texts[-1]}"
        files.append(f"{Path(name).name}, line{'s' * (ranges[0][0] != ranges[-1][1])} {', '.join(texts)}")
    return "; ".join(files)
