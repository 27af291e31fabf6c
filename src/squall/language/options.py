"""The options of `stoch_simul` and `estimation` that define the solution, the likelihood and the prior."""

import math
import re
from pathlib import Path
from typing import Any

from squall.errors import ModelError, suggest
from squall.language.laws import period, position
from squall.language.option_table import rows_by_name
from squall.language.scanner import Statement
from squall.language.source import Fragment
from squall.model.reporting import Detrending, Reporting
from squall.model.restrictions import Restriction
from squall.model.specification import FileOptions

# A line that the text of a run of format 1 is given. Such a run was made without some of its options and blocks,
# and with Dynare 5's inverse gamma, so it is read in that way again.
FORMAT_1_NOTE = "// This text is read as in a run folder of format 1."

_SHOWING = (
    "stoch_simul",
    "forecast",
    "calib_smoother",
    "shock_decomposition",
    "plot_shock_decomposition",
    "realtime_shock_decomposition",
)
_COUNTS = ("first_obs", "nobs", "presample", "prefilter", "lik_init")
_SWITCHES = ("loglinear", "logdata", "diffuse_filter")
_OF_DATA = ("file", "first_obs", "last_obs", "nobs", "xls_sheet", "xls_range")
_OF_FORMAT_1 = (*_COUNTS, *_SWITCHES, *_OF_DATA, "datafile", "order", "irf")
_FLAGS = (*_SWITCHES, "relative_irf", "pruning", "endogenous_prior", "conditional_likelihood")
_GRID = "filtered_theoretical_moments_grid"
# The numbers that last from one command to the next, each with its lowest and highest value and its type.
_NUMBERS: dict[str, tuple[float, float, type]] = {
    "hp_filter": (0, 1e15, float),
    "one_sided_hp_filter": (0, 1e15, float),
    _GRID: (8, 100_000, int),
    "periods": (0, math.inf, int),
    "ar": (0, 10_000, int),
    "qz_criterium": (0.5, 2, float),
    "prior_trunc": (0, 0.499, float),
    "kalman_algo": (0, 9, int),
    "nonlinear_filter_initialization": (1, 3, int),
}
# The fields of `options_` that do not have the name of their option.
_FIELDS = {
    "hp_ngrid": _GRID,
    "bandpass.indicator": "bandpass_filter",
    "conditional_likelihood.status": "conditional_likelihood",
    "particle.initialization": "nonlinear_filter_initialization",
}
_DATA_SUFFIXES = (".m", ".mat", ".csv", ".xls", ".xlsx")
_LONGEST_HORIZON = 10_000


def unsupported(keyword: str, feature: str, fragment: Fragment) -> ModelError:
    return fragment.error(
        f"'{keyword}' asks for {feature}, which squall does not do",
        "squall solves and estimates stochastic models at orders 1 and 2. Remove it, or run this file in Dynare.",
    )


class Options:
    """Like Dynare's `options_`, it keeps what one command sets for the commands after it."""

    def __init__(self, folder: Path | None, *, format_1: bool = False) -> None:
        self._folder, self.format_1 = folder, format_1
        self._given: dict[str, Any] = {}  # fields of `FileOptions`
        self._current: dict[str, Any] = {}  # flags and numbers, under the names of their options
        self._at_estimation: dict[str, Any] | None = None
        self._restrictions: dict[str, tuple[Restriction, ...]] = {}
        self.listed: list[Fragment] = []  # the names after `estimation`
        self.check_steady_state = True

    @property
    def _in_force(self) -> dict[str, Any]:
        return self._current if self._at_estimation is None else self._at_estimation

    @property
    def loglinear(self) -> bool:
        return bool(self._in_force.get("loglinear"))

    @property
    def prior_truncation(self) -> float:
        """The probability that is cut from each tail of each prior."""
        return float(self._in_force.get("prior_trunc", 0.0))

    def set_from_matlab(self, name: str, value: Any) -> bool:
        """Apply `options_.name = value`, if it is one that squall follows."""
        name = _FIELDS.get(name, name)
        if not isinstance(value, float) or (self.format_1 and name not in _OF_FORMAT_1):
            return False
        if name in _COUNTS and value.is_integer():
            self._given[name] = int(value)
        elif name in (*_FLAGS, "bandpass_filter"):
            self._current[name] = bool(value)
        elif name in _NUMBERS and _allowed(name, value):
            self._current[name] = _NUMBERS[name][2](value)
        elif name in ("dsge_var", "partial_information") and value:
            raise ModelError(f"'options_.{name}' is set, and squall does not do what it asks for", "Remove the line.")
        else:
            return False
        return True

    def read_steady(self, statement: Statement) -> None:
        if "nocheck" in statement.rest.options()[0]:
            self.check_steady_state = False

    def read_unit_roots(self, statement: Statement) -> None:
        self._current["diffuse_filter"] = True

    def read_time(self, statement: Statement) -> None:
        date = statement.rest.cut(1, -1)
        self._given["first_date"] = str(period(date.text, date))

    def restrict(self, statement: Statement, restrictions: tuple[Restriction, ...]) -> None:
        """As in Dynare, a calibration block replaces an earlier one of its kind."""
        self._remember(self._checked(statement, ("relative_irf",)))
        self._restrictions[statement.keyword] = restrictions

    def read_simulation(self, statement: Statement) -> None:
        """The `stoch_simul` at which the model takes its values."""
        options = self._read(statement)
        self._given["simulation_variables"] = tuple(name.text for name in statement.rest.options()[1].items())
        for option, key in (("order", "simulation_order"), ("irf", "response_periods")):
            if option in options:
                self._given[key] = _count(option, options[option])
        self._given["simulation"] = self._reporting(statement)

    def read_later(self, statement: Statement) -> None:
        """A later command. Its options last until the `estimation`, and the first `stoch_simul` defines the moments."""
        if self.format_1:
            return
        options = self._checked(statement, tuple(rows_by_name(statement.keyword)))
        if statement.keyword == "stoch_simul" and (self._at_estimation is None or "simulation" not in self._given):
            self._remember(options)
            self._given.setdefault("simulation", self._reporting(statement))

    def note_variables(self, statement: Statement) -> None:
        """The names after a command that is passed over are still those that the file's author wants to see."""
        if statement.keyword in _SHOWING:
            names = re.findall(r"\w+", statement.rest.text.rpartition(")")[2])
            self._given["shown_variables"] = (*self._given.get("shown_variables", ()), *names)

    def read_data(self, statement: Statement) -> None:
        """The `data` command, which can stand in for the options of `estimation` on the sample."""
        options = self._checked(statement, (*_OF_DATA, "series"))  # with `series`, the caller must give the data
        self._read_sample(options)
        if "first_obs" in options and not self.format_1:
            self._given["first_period"] = self._given["first_obs"]

    def read_estimation(self, statement: Statement) -> None:
        options = self._read(statement)
        self._read_sample(options)
        if "irf" in options and not self.format_1:
            self._given.setdefault("response_periods", _count("irf", options["irf"]))
        if "mode_file" in options:
            self._given["mode_file"] = self._path(options["mode_file"])
        particles = options.get("particle_filter_options")
        if particles and re.search(r"""pruning['"]\s*+,\s*+(true|0*1)""", particles.text, re.IGNORECASE):
            remedy = "Remove it, and choose a particle filter with its option `pruning`."
            raise particles.error("'particle_filter_options' asks for the likelihood of the pruned model", remedy)
        self.listed = [] if self.format_1 else statement.rest.options()[1].items()
        self._given["estimation"] = self._reporting(statement)
        self._at_estimation = dict(self._current)

    def _read_sample(self, options: dict[str, Fragment]) -> None:
        for name in ("order", *_COUNTS):
            if name == "first_obs" and name in options and re.search("[A-Za-z]", options[name].text):
                self._given[name] = period(options[name].text, options[name])
            elif name in options:
                self._given[name] = 1 if name == "prefilter" and not options[name].text else _count(name, options[name])
        if "last_obs" in options:
            self._given["nobs"] = _length(self._given.get("first_obs", 1), options["last_obs"])
        for name in options.keys() & {"datafile", "file"}:
            self._given["datafile"] = self._datafile(options[name])
        if "xls_range" in options:
            self._given["xls_range"] = "".join(options["xls_range"].unquoted.split())
        if sheet := options.get("xls_sheet"):
            self._given["xls_sheet"] = _count("xls_sheet", sheet) if sheet.text.isdecimal() else sheet.unquoted

    def _read(self, statement: Statement) -> dict[str, Fragment]:
        rows = rows_by_name(statement.keyword)
        options = self._checked(statement, tuple(rows))
        for name in options:
            if name in rows and rows[name].treatment == "refused":
                raise unsupported(name, rows[name].effect, statement.whole)
        self._remember(options)
        return options

    def _checked(self, statement: Statement, known: tuple[str, ...]) -> dict[str, Fragment]:
        """The options of a statement, all of which are `known`."""
        options = {name: value for name, value in statement.rest.options()[0].items() if name or value.text}
        if self.format_1:
            return {name: value for name, value in options.items() if name in _OF_FORMAT_1}
        for name in options:
            if name in known or (name == "last_obs" and statement.keyword == "estimation"):
                continue
            remedy = suggest(name, known)
            if len(name.split()) > 1:
                remedy = "Put a comma between options, and '=' before a value."
            elif owners := [each for each in ("estimation", "stoch_simul") if name in rows_by_name(each)]:
                remedy = f"It belongs to '{owners[0]}'."
            offset = max(statement.rest.text.lower().find(name), 0)
            raise statement.rest.error(f"'{statement.keyword}' has no option '{name[:40]}'", remedy, offset)
        return options

    def _remember(self, options: dict[str, Fragment]) -> None:
        for spelling, value in options.items():
            name = _FIELDS.get(spelling, spelling)
            if name in _FLAGS:
                self._current[name] = value.text.lower() not in ("0", "false")
            elif name in _NUMBERS:
                self._current[name] = _number(name, value)
            elif name == "conditional_variance_decomposition":
                self._current[name] = _horizons(value)
            elif name == "bandpass_filter":
                self._current |= {name: True} | ({"band": _band(value)} if value.text else {})

    def _reporting(self, statement: Statement) -> Reporting:
        current = self._current
        kinds: list[Any] = [
            kind for kind in ("hp_filter", "one_sided_hp_filter", "bandpass_filter") if current.get(kind)
        ]
        if len(kinds) > 1 and statement.keyword == "stoch_simul" and "simulation" not in self._given:
            raise statement.whole.error(f"both '{kinds[0]}' and '{kinds[1]}' are set", "Keep one filter.")
        detrending = None
        if kinds:
            band, grid = current.get("band", Detrending.band), current.get(_GRID, Detrending.grid)
            detrending = Detrending(kinds[-1], float(current[kinds[-1]]), band, grid)
        simulated = statement.keyword == "stoch_simul" and current.get("periods", 0) > 0
        return Reporting(
            detrending=detrending,
            pruning=simulated or current.get("pruning", False),
            simulated=simulated,
            relative_responses=current.get("relative_irf", False),
            lags=max(current.get("ar", 0), Reporting.lags),
            horizons=current.get("conditional_variance_decomposition", ()),
        )

    def _path(self, name: Fragment) -> Path:
        return (self._folder or Path()) / name.unquoted.replace("\\", "/")

    def _datafile(self, name: Fragment) -> Path:
        """Dynare lets the name go without its ending. If several files fit, reading the data says so."""
        path = self._path(name)
        try:
            found = [each for suffix in _DATA_SUFFIXES if (each := Path(f"{path}{suffix}")).is_file()]
            return found[0] if len(found) == 1 and not path.is_file() else path
        except (OSError, ValueError):
            return path

    def finish(self, *, linear: bool) -> FileOptions:
        given, in_force = dict(self._given), self._in_force
        if "simulation_variables" in given:
            given.setdefault("simulation_order", 1 if linear or self.loglinear else 2)
        if "prefilter" in given:
            given["prefilter"] = bool(given["prefilter"])
        if in_force.get("diffuse_filter") or in_force.get("kalman_algo", 0) > 2:
            given["lik_init"] = 3
        given.setdefault("simulation", given.get("estimation", Reporting()))
        return FileOptions(
            **given,
            log_data=self.loglinear and not in_force.get("logdata"),
            qz_criterium=in_force.get("qz_criterium"),
            conditional_likelihood=in_force.get("conditional_likelihood", False),
            nonlinear_start=in_force.get("nonlinear_filter_initialization", 1),
            endogenous_prior=in_force.get("endogenous_prior", False),
            restrictions=tuple(each for block in self._restrictions.values() for each in block),
            estimation_variables=tuple(name.text for name in self.listed),
        )


def _allowed(name: str, value: float) -> bool:
    lowest, highest, kind = _NUMBERS[name]
    return lowest <= value <= highest and (kind is float or value.is_integer())


def _number(name: str, value: Fragment) -> float:
    lowest, highest, kind = _NUMBERS[name]
    try:
        number = float(value.text.lower().replace("d", "e"))
    except ValueError:
        number = math.nan
    if not _allowed(name, number):
        remedy = f"Give a {'whole ' * (kind is int)}number from {lowest:g} to {highest:g}."
        raise value.error(f"the option '{name}' is '{value.text[:40]}'", remedy)
    return int(number) if kind is int else number


def _band(value: Fragment) -> tuple[float, float]:
    found = re.fullmatch(r"\[\s*+([0-9]{1,9})[\s,]++([0-9]{1,9})\s*+\]", value.text)
    if found is None or not max(int(found[1]), 2) < int(found[2]):
        remedy = "Give the shortest and the longest cycle in periods, such as [6 32]."
        raise value.error(f"the option 'bandpass_filter' is '{value.text[:40]}'", remedy)
    return max(float(found[1]), 2.0), float(found[2])


def _horizons(value: Fragment) -> tuple[int, ...]:
    """The numbers of `4`, `[1 4 8]` or `[1:4 8]`."""
    horizons: set[int] = set()
    for item in re.sub(" ?: ?", ":", " ".join(value.text.strip("[]").replace(",", " ").split())).split():
        found = re.fullmatch("([0-9]{1,9})(?::([0-9]{1,9}))?", item)
        if found is None or not 1 <= int(found[1]) <= int(found[2] or found[1]) <= _LONGEST_HORIZON:
            raise value.error(f"'{item[:40]}' is not a horizon", f"Give whole numbers from 1 to {_LONGEST_HORIZON}.")
        horizons.update(range(int(found[1]), int(found[2] or found[1]) + 1))
    return tuple(sorted(horizons))


def _length(first: int | str, last: Fragment) -> int:
    """The number of periods from `first_obs` to `last_obs`."""
    (start_form, start), (end_form, end) = position(first), position(period(last.text, last))
    if start_form != end_form or end < start:
        raise last.error("'last_obs' does not follow a 'first_obs' of the same form", "Give both, or use 'nobs'.")
    return end - start + 1


def _count(name: str, value: Fragment) -> int:
    """A whole number. Of a range, which asks Dynare for one estimation each, it is the longest sample."""
    if not re.fullmatch(r"[0-9]{1,9}|\[\s*+[0-9]{1,9}(?:[\s,:]++[0-9]{1,9})*+\s*+\]", value.text):
        raise value.error(f"the option '{name}' is '{value.text[:40]}'", "Give a whole number.")
    numbers = [int(number) for number in re.findall("[0-9]+", value.text)]
    return max(numbers) if name == "nobs" else min(numbers)
