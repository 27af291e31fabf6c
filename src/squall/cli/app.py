"""The list of commands, and what happens when one of them fails."""

import atexit
import errno
import gc
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any

import typer

import squall
from squall.cli import (
    answers,
    briefing,
    counterfactual,
    models,
    runs,
    sampling,
    study_natural_rate,
    study_policy_drift,
    study_sticky_information,
    study_two_sector,
)
from squall.cli.options import flatten
from squall.errors import SquallError, SquallWarning
from squall.progress import Progress, say

_ALLOCATIONS = 100_000
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)
_PLAIN: dict[str, Any] = {
    "rich_markup_mode": None,
    "pretty_exceptions_enable": False,
    "add_completion": False,
    "no_args_is_help": True,
    "context_settings": {"help_option_names": ["-h", "--help"], "max_content_width": 110},
}

app = typer.Typer(**_PLAIN)
studies = typer.Typer(help="Replicate one of the four papers whose methods squall implements.", **_PLAIN)

_COMMANDS: dict[str, Any] = {
    "demo": sampling.demo,
    "check": models.check,
    "solve": models.solve,
    "filter": models.run_filter,
    "estimate": sampling.estimate,
    "update": sampling.update,
    "forecast": runs.forecast,
    "decompose": answers.decompose,
    "responses": answers.responses,
    "counterfactual": counterfactual.counterfactual,
    "news": answers.news,
    "brief": briefing.brief,
    "compare": runs.compare,
    "report": runs.report,
}
_STUDIES: dict[str, Any] = {
    "natural-rate": study_natural_rate.command,
    "two-sector": study_two_sector.command,
    "policy-drift": study_policy_drift.command,
    "sticky-information": study_sticky_information.command,
}
for _group, _commands in ((app, _COMMANDS), (studies, _STUDIES)):
    for _name, _command in _commands.items():
        _group.command(_name)(flatten(_command))
app.add_typer(studies, name="study")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"squall {squall.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Estimate DSGE and state-space models through crises. Start with `squall demo`."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit: with status 2 for a problem with the input, and 130 after Ctrl-C."""
    given = list(sys.argv[1:] if arguments is None else arguments)
    if arguments is None:
        gc.set_threshold(_ALLOCATIONS)  # the libraries make a million lasting objects as they load, and no garbage
        atexit.register(gc.freeze)  # and a search for garbage among them at the exit takes a second
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or else its idle threads spin as it loads
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    log = logging.getLogger("squall")
    log.handlers[:] = [_Lines()]
    log.setLevel(logging.INFO)
    with warnings.catch_warnings(), Progress(True):
        warnings.simplefilter("default", SquallWarning)
        warnings.showwarning = _show_warning
        try:
            try:
                app(given, prog_name="squall", obj=given)
            finally:
                sys.stdout.flush()  # so that a failure to write comes here, and not as Python exits
        except SquallError as error:
            _fail(str(error))
        except MemoryError:
            _fail("there is not enough memory for this\nUse fewer particles, draws or periods.")
        except BrokenPipeError:
            _discard_output()
            sys.exit(1)
        except OSError as error:
            if error.filename is None and error.errno in _NO_ROOM:
                _discard_output()
                _fail(f"cannot write the output: {error.strerror}\nFree some space, or send it to another place.")
            if error.filename is None:
                raise
            _fail(f"{error.filename}: {error.strerror}\nCheck the path, its permissions and the room on the disk.")


class _Lines(logging.Handler):
    """Writes the package's log without garbling the line of progress."""

    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def _discard_output() -> None:
    """Drop what is waiting for standard output, which Python would otherwise try to write again."""
    with suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    say(f"{'note' if issubclass(category, SquallWarning) else category.__name__}: {message}")


def _fail(message: str) -> None:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(2)
