"""The options of `stoch_simul` and `estimation` that define the solution and the likelihood."""

import re
from pathlib import Path
from typing import Any

from squall.errors import ModelError
from squall.language.laws import period, position
from squall.language.scanner import Statement
from squall.language.source import Fragment
from squall.model.specification import FileOptions

_COUNTS = ("first_obs", "nobs", "presample", "prefilter", "lik_init")
_SWITCHES = ("loglinear", "logdata", "diffuse_filter")
_UNSUPPORTED = {
    "partial_information": "partial information",
    "dsge_var": "DSGE-VAR estimation",
    "endogenous_prior": "endogenous priors",
}
_DATA_SUFFIXES = (".m", ".mat", ".csv", ".xls", ".xlsx")


def unsupported(keyword: str, feature: str, fragment: Fragment) -> ModelError:
    return fragment.error(
        f"'{keyword}' asks for {feature}, which squall does not do",
        "squall solves and estimates stochastic models at orders 1 and 2. Remove it, or run this file in Dynare.",
    )


class Options:
    """Like Dynare's `options_`, it keeps what one command sets for the commands after it."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._given: dict[str, Any] = {}
        self.check_steady_state = True

    @property
    def loglinear(self) -> bool:
        return bool(self._given.get("loglinear"))

    def set_from_matlab(self, name: str, value: Any) -> bool:
        """Apply `options_.name = value`, if it is one that squall follows."""
        follows = name in (*_COUNTS, *_SWITCHES) and isinstance(value, float) and value.is_integer()
        if follows:
            self._given[name] = int(value)
        return follows

    def read_steady(self, statement: Statement) -> None:
        if "nocheck" in statement.rest.options()[0]:
            self.check_steady_state = False

    def read_unit_roots(self, statement: Statement) -> None:
        self._given["diffuse_filter"] = True

    def read_time(self, statement: Statement) -> None:
        date = statement.rest.cut(1, -1)
        self._given["first_date"] = str(period(date.text, date))

    def read_simulation(self, statement: Statement) -> None:
        options, names = self._common(statement)
        self._given["simulation_variables"] = tuple(name.text for name in names.items())
        for option, key in (("order", "simulation_order"), ("irf", "response_periods")):
            if option in options:
                self._given[key] = _count(option, options[option])

    def read_estimation(self, statement: Statement) -> None:
        """`estimation`, or the `data` command that can stand in for its options on the data."""
        options, _ = self._common(statement)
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

    def _common(self, statement: Statement) -> tuple[dict[str, Fragment], Fragment]:
        options, names = statement.rest.options()
        for name, feature in _UNSUPPORTED.items():
            if name in options:
                raise unsupported(name, feature, statement.whole)
        self._given |= {name: options[name].text.lower() not in ("0", "false") for name in _SWITCHES if name in options}
        return options, names

    def _datafile(self, name: Fragment) -> Path:
        """Dynare lets the name go without its ending."""
        path = (self._folder or Path()) / name.unquoted.replace("\\", "/")
        candidates = [path, *(Path(f"{path}{suffix}") for suffix in _DATA_SUFFIXES)]
        try:
            return next((candidate for candidate in candidates if candidate.is_file()), path)
        except OSError:
            return path

    def finish(self, *, linear: bool) -> FileOptions:
        given = {name: value for name, value in self._given.items() if name not in _SWITCHES}
        if "simulation_variables" in given:
            given.setdefault("simulation_order", 1 if linear or self.loglinear else 2)
        if "prefilter" in given:
            given["prefilter"] = bool(given["prefilter"])
        if self._given.get("diffuse_filter"):
            given["lik_init"] = 3
        return FileOptions(**given, log_data=self.loglinear and not self._given.get("logdata"))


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
