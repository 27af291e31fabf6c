"""The folder that holds a run: claimed before the work, written whole after it, and opened again.

A new run is first written to `.new/`, with its `run.json` last. Only then does it replace an old one, file by file.
So at every moment one complete run can be read: the new one if `.new/run.json` exists, and otherwise the old one.
"""

import dataclasses
import hashlib
import itertools
import os
import platform
import re
import shutil
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import squall
from squall.data.export import csv_text
from squall.data.writing import LEDGER_NAME, cannot_write, rename, utf8, write_whole
from squall.errors import OptionError, RunError, SquallWarning, notice
from squall.inference.likelihood.likelihood import Likelihood
from squall.inference.samplers.posterior import Posterior
from squall.inference.storage.checkpoints import STATE_NAME, saved_identity
from squall.inference.storage.files import LOCK_NAME, locked
from squall.inference.storage.run_formats import (
    frame_from,
    frame_record,
    from_json,
    json_bytes,
    netcdf_bytes,
    read_netcdf,
)
from squall.language.options import FORMAT_1_NOTE
from squall.model.conditional.model import ConditionalModel
from squall.model.specification import Specification, amend
from squall.solve.model import Model, loads

# Format 2 adds to format 1, which therefore opens as it is: latent scales, and the amendments of further laws.
FORMAT_VERSION = 2

_RECORD, _STAGING, _CHECKPOINT = "run.json", ".new", "checkpoint"
_REPLACING = "replacing"  # In the checkpoint folder: the user has asked for the finished run to be overwritten.
_OWN_NAMES = {_RECORD, "posterior.nc", "model.mod", "model.json", "data.csv", "frames.json", "tables", "report.html"}
_IGNORED_NAMES = {LOCK_NAME, LEDGER_NAME, _STAGING, _CHECKPOINT, ".DS_Store", "Thumbs.db", "desktop.ini"}
_FILE_NAME = re.compile(r"(\w[\w .-]*/)?\w[\w .-]*")
_PACKAGES = ("numpy", "scipy", "pandas", "numba", "symengine")
_SCALARS = ("sampler", "seed", "log_evidence", "evaluations", "resumed_from", "chains", "settings", "diagnostics")


class RunWriter:
    """A claimed folder. Give `checkpoint` to the sampler, and then call `write`."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.checkpoint = folder, folder / _CHECKPOINT

    def write(
        self,
        likelihood: Likelihood,
        posterior: Posterior,
        *,
        tables: Mapping[str, pd.DataFrame] | None = None,
        files: Mapping[str, str | bytes | Callable[[], str]] | None = None,
        details: Mapping[str, Any] | None = None,
    ) -> None:
        """Store the run, in place of any earlier one. It may be called again, to add to what the first call wrote.

        `tables` join the posterior's own as CSV and come back from `read_run`, as do `details`, which are JSON values.
        `files` are written as they are. A function among them is called last, which gives workers time to prepare it.
        """
        model, tables = likelihood.model, dict(tables or {})
        frames = {
            "data": frame_record(likelihood.table),
            "sampler": {name: frame_record(table) for name, table in posterior.tables.items()},
            "tables": {name: frame_record(table) for name, table in tables.items()},
        }
        log_priors = likelihood.prior.log_density(posterior.draws[list(likelihood.prior.names)].to_numpy())
        contents: dict[str, str | bytes] = {
            "posterior.nc": netcdf_bytes(posterior, log_priors, likelihood.data, squall.__version__),
            "frames.json": json_bytes(frames, indent=None),
            "data.csv": csv_text(likelihood.table),
        }
        if isinstance(model, Model):
            contents["model.mod"] = model.source
        elif isinstance(model, ConditionalModel):
            contents["model.json"] = json_bytes(model.record(), indent=None)
        for name, table in {**posterior.tables, "parameters": posterior.summary(), **tables}.items():
            contents[f"tables/{name}.csv"] = csv_text(table)
        contents |= {name: content() if callable(content) else content for name, content in (files or {}).items()}
        encoded = {name: _as_bytes(content) for name, content in contents.items()}
        for name in encoded:
            if not _FILE_NAME.fullmatch(name):
                raise OptionError(f"'{name}' cannot name a file of a run", "Use letters, digits and underscores.")
        record = {
            "format_version": FORMAT_VERSION,
            **{name: getattr(posterior, name) for name in _SCALARS},
            "warnings": posterior.warnings,
            "parameters": list(posterior.draws.columns),
            "options": likelihood.options,
            "model": {
                "name": model.name,
                "stored": model.solver.function is None if isinstance(model, Model) else "model.json" in contents,
                "all_options": True,  # format 1 lacks this, and passed over some of the text's options
                "amendments": model.amendments,
                "priors": _priors(model),
            },
            "details": details or {},
            "versions": versions(),
            "files": {name: hashlib.sha256(content).hexdigest() for name, content in encoded.items()},
        }
        staging = self.folder / _STAGING
        try:
            for name, content in {**encoded, _RECORD: json_bytes(record)}.items():
                write_whole(staging / name, content)
        finally:
            _settle(self.folder)
        (self.checkpoint / _REPLACING).unlink(missing_ok=True)


@contextmanager
def claim_run(path: str | os.PathLike[str], *, resume: bool = False, overwrite: bool = False) -> Iterator[RunWriter]:
    """Lock a folder for a run, refusing one whose contents the run would replace unasked.

    `resume` continues from the folder's checkpoint, if it has one. `overwrite` without it discards the checkpoint,
    but a finished run stays until the new one is written.
    """
    folder = Path(path)
    existed = folder.exists()
    if existed and not (folder / LOCK_NAME).exists():
        _check_claim(folder, resume, overwrite)  # Before the lock, so that a refused folder is left as it was.
    checkpoint = folder / _CHECKPOINT
    unused = False
    try:
        with locked(folder):
            _check_claim(folder, resume, overwrite)
            _settle(folder)
            if overwrite and not resume:
                (checkpoint / STATE_NAME).unlink(missing_ok=True)
            if overwrite:
                write_whole(checkpoint / _REPLACING, b"")
            try:
                yield RunWriter(folder)
            except Exception:
                if not (checkpoint / STATE_NAME).exists():
                    _remove_bookkeeping(checkpoint, _REPLACING)
                    unused = not existed and not (folder / _RECORD).exists()
                raise
    finally:
        if unused:
            _remove_bookkeeping(folder)


def unfinished_run(path: str | os.PathLike[str]) -> dict[str, Any]:
    """What identifies the run that was begun in this folder: nothing, if none was."""
    return saved_identity(Path(path) / _CHECKPOINT)


def _remove_bookkeeping(folder: Path, *names: str) -> None:
    """Remove a folder that holds nothing else."""
    with suppress(OSError):
        for name in (LOCK_NAME, *names):
            (folder / name).unlink(missing_ok=True)
        folder.rmdir()


def _check_claim(folder: Path, resume: bool, overwrite: bool) -> None:
    try:
        names = {entry.name for entry in folder.iterdir()} - _IGNORED_NAMES
    except OSError as error:
        raise cannot_write(folder, error) from None
    finished = _RECORD in names or (folder / _STAGING / _RECORD).exists()
    begun = any((folder / _CHECKPOINT / name).exists() for name in (STATE_NAME, _REPLACING))
    if finished:
        _read_record(folder, "Choose another folder, or delete this one yourself.")
    elif clashes := sorted(names & _OWN_NAMES):
        raise RunError(
            f"'{folder}' is not a run, and holds {', '.join(clashes)}, which a run would replace",
            "Choose another folder.",
        )
    if overwrite or (resume and begun):
        return
    if finished:
        raise RunError(f"'{folder}' already holds a finished run", "Choose another folder, or pass --overwrite.")
    if (folder / _CHECKPOINT / STATE_NAME).exists():
        raise RunError(f"'{folder}' holds an unfinished run", "Pass --resume to continue it, or --overwrite.")
    if names:
        raise RunError(
            f"'{folder}' holds other files, such as {min(names)}",
            "Choose another folder, or pass --overwrite to write the run beside them.",
        )


def _settle(folder: Path) -> None:
    """Put a complete new run in the place of the old one, or drop an incomplete one. It can be cut short and redone."""
    staging = folder / _STAGING
    try:
        if (staging / _RECORD).exists():
            if (folder / _RECORD).exists():
                for name in _parse_record(folder / _RECORD)["files"]:
                    (folder / name).unlink(missing_ok=True)
                (folder / _RECORD).unlink()
            for name in (*_parse_record(staging / _RECORD)["files"], _RECORD):
                if (staging / name).exists():
                    (folder / name).parent.mkdir(exist_ok=True)
                    _set_aside(folder / name)
                    rename(staging / name, folder / name)
    except OSError as error:
        raise cannot_write(folder, error) from None
    shutil.rmtree(staging, ignore_errors=True)


def _set_aside(path: Path) -> None:
    """Keep a file that no run lists and that is in the new run's way. It is too late to refuse: the work is done."""
    if path.exists():
        names = (path.with_stem(f"{path.stem}-kept-{number}") for number in itertools.count(1))
        rename(path, kept := next(name for name in names if not name.exists()))
        notice(f"'{path}' was not part of the run that is replaced, and is now '{kept}'.")


class StoredRun(NamedTuple):
    """What a run folder holds. `likelihood` is None if the model was written in Python and has not been given."""

    folder: Path
    posterior: Posterior
    likelihood: Likelihood | None
    data: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    details: dict[str, Any]
    record: dict[str, Any]


def read_run(path: str | os.PathLike[str], model: Specification | None = None) -> StoredRun:
    """Open a finished run, changing nothing. `model` stands in for one that could not be stored."""
    folder = Path(path)
    record = _read_record(folder, "Restore the folder from a copy, or estimate again.")
    try:
        frames = from_json(_checked(folder, record, "frames.json"))
        draws, log_likelihoods, latent = read_netcdf(_checked(folder, record, "posterior.nc"), record["parameters"])
        posterior = Posterior(
            draws=draws,
            log_likelihoods=log_likelihoods,
            latent=latent,
            warnings=tuple(record["warnings"]),
            tables={name: frame_from(each) for name, each in frames["sampler"].items()},
            **{name: record[name] for name in _SCALARS},
        )
        data, tables = frame_from(frames["data"]), {name: frame_from(each) for name, each in frames["tables"].items()}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SquallWarning)  # They were given when the run was made.
            if model is None and record["model"]["stored"]:
                model = _stored_model(folder, record)
            if model is not None and _priors(model).keys() != record["model"]["priors"].keys():
                raise RunError(
                    f"the run estimated {', '.join(record['parameters'])}, and this model does not estimate just those",
                    "Give the model with which the run was made.",
                )
            likelihood = None if model is None else Likelihood(model, data, **record["options"])
        return StoredRun(folder, posterior, likelihood, data, tables, dict(record["details"]), record)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError, OSError) as error:
        raise _damaged(folder, f"{_RECORD} does not describe its files ({error!r})") from None


def _stored_model(folder: Path, record: Mapping[str, Any]) -> Specification:
    if "model.json" in record["files"]:
        return ConditionalModel.from_record(from_json(_checked(folder, record, "model.json")))
    text = _checked(folder, record, "model.mod").decode()
    if not record["model"].get("all_options"):
        text += f"\n{FORMAT_1_NOTE}\n"
    model = loads(text, record["model"]["name"])
    return amend(model, record["model"]["amendments"])


def _read_record(folder: Path, remedy: str) -> dict[str, Any]:
    path = next((each for each in (folder / _STAGING / _RECORD, folder / _RECORD) if each.exists()), None)
    if path is not None:
        return _parse_record(path, remedy)
    if (folder / _CHECKPOINT / STATE_NAME).exists():
        raise RunError(f"the run in '{folder}' has not finished", "Repeat its command with --resume.")
    found = "has no run.json" if folder.is_dir() else "is not a folder"
    raise RunError(f"'{folder}' {found}, so it is not a run", "Give the folder that --out named.")


def _parse_record(path: Path, remedy: str = "Choose another folder.") -> dict[str, Any]:
    try:
        record = from_json(path.read_bytes())
        if (version := record["format_version"]) > FORMAT_VERSION:
            raise RunError(
                f"the run in '{path.parent}' has format {version}, and this squall reads up to {FORMAT_VERSION}",
                "Upgrade squall.",
            )
        if not all(_FILE_NAME.fullmatch(name) for name in record["files"]):
            raise ValueError("it lists a file outside the folder")
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise RunError(f"'{path}' is damaged, or is not from squall ({error})", remedy) from None
    return record


def _checked(folder: Path, record: Mapping[str, Any], name: str) -> bytes:
    """The file's bytes, if they are those that were written."""
    present = [path for path in (folder / name, folder / _STAGING / name) if path.is_file()]
    for path in present:
        if hashlib.sha256(content := path.read_bytes()).hexdigest() == record["files"][name]:
            return content
    raise _damaged(folder, f"{name} {'has changed since it was written' if present else 'is missing'}")


def _damaged(folder: Path, cause: str) -> RunError:
    return RunError(f"the run in '{folder}' is damaged: {cause}", "Restore the folder from a copy, or estimate again.")


def _priors(model: Specification) -> dict[str, Any]:
    given = {entry.name: dataclasses.asdict(entry.prior) if entry.prior else {} for entry in model.estimated}
    return {name: {key: value for key, value in prior.items() if value is not None} for name, prior in given.items()}


def _as_bytes(content: str | bytes) -> bytes:
    return utf8(content) if isinstance(content, str) else content


def versions() -> dict[str, str]:
    """The versions of squall, Python and the packages that its numbers depend on."""
    found = {"squall": squall.__version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found
