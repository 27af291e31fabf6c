"""`occbin_setup`, `occbin_solver` and `shocks(surprise)`: how regimes are sought, and what the file simulates."""

import re
from typing import Any

import numpy as np

from squall.errors import ModelError, Place, suggest
from squall.language.declarations import Kind
from squall.language.option_table import rows_by_name
from squall.language.scanner import Statement
from squall.language.shocks import keyed
from squall.language.source import Fragment
from squall.language.syntax import parse_expression
from squall.language.workspace import Known, Unknown, Workspace, unknown_from
from squall.linalg.jit import Floats
from squall.matlab.limits import Budget, Refusal
from squall.matlab.paths import Escape
from squall.matlab.statements import clauses
from squall.matlab.values import matrix, real
from squall.model.regimes import RegimeOptions, RegimeSearch, Surprises

_MOST_PERIODS = 100_000
_MOST_AHEAD = 2000
_PERIODS = 100  # Dynare's `simul_periods`
_FORM = "Write 'var e; periods 1:4 10; values 0.01 -0.02;'."
_COUNTS = ("periods", "maxit", "kalman_iterations")
# Fields of `options_.occbin` that are no options of a command, and change a result.
_INTERNAL = re.compile(
    r"(likelihood|smoother)_(init_.*|first_period_occbin_update|IF_likelihood|use_updated_regime|status)"
    r"|simul_(init_.*|endo_init|SHOCKS|exo_pos|algo_truncation|reset_regime_in_new_period)"
)
_AT_DEFAULT = {"likelihood_status": 1.0, "likelihood_use_updated_regime": 1.0, "likelihood_IF_likelihood": 0.0}


class Occbin:
    """As in Dynare, options last from one command to the next, and `occbin_setup` hands the surprises on."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._given: dict[str, float] = {}
        self._refusals: dict[str, ModelError] = {}
        self._declared: list[tuple[str, range, Floats]] | Unknown = []
        self._handed_on: list[tuple[str, range, Floats]] | Unknown = []
        self._by_hand: str | None = None  # a field by which MATLAB code has changed the simulations
        self._simulations: list[tuple[Surprises, dict[str, Known], Place]] = []
        self.is_set_up = False
        self.notices: list[str] = []

    def read_surprises(self, statement: Statement, doubt: Unknown | None) -> None:
        if "overwrite" in statement.rest.options()[0]:
            self._declared = []
        shock, ranges, word = None, list[range](), ""
        for word, rest, entry in keyed(statement):
            if word == "var" and shock is None:
                shock = self._workspace.declarations.require(rest, Kind.SHOCK)
            elif word == "periods" and shock and not ranges:
                ranges = _ranges(rest)
            elif word == "values" and shock and ranges:
                if len(items := rest.items()) != len(ranges):
                    cause = f"there are {len(ranges)} entries of 'periods' and {len(items)} of 'values'"
                    raise entry.error(cause, "Give one for each, with brackets around a formula.")
                for periods, item in zip(ranges, items, strict=True):
                    values = doubt or self._values(item, len(periods))
                    if isinstance(values, Unknown):
                        self._declared = values
                    elif isinstance(self._declared, list):
                        self._declared = [*self._declared, (shock, periods, values)]
                shock, ranges = None, []
            else:
                raise entry.error("this entry is out of place in 'shocks(surprise)'", _FORM)
        if shock:
            raise statement.entries[-1].error(f"no 'values' follow this '{word}'", _FORM)

    def _values(self, item: Fragment, count: int) -> Floats | Unknown:
        """One number, or a vector of MATLAB's with one for each period."""
        value, machine = self._workspace.scalar(parse_expression(item)), self._workspace.machine
        try:
            with machine.guarded():
                if isinstance(value, Unknown):
                    value = machine.value(next(iter(clauses(item, Budget()))).expression)
                values = np.asarray(real(matrix(value)), dtype=float).ravel()
        except Refusal as refusal:
            return unknown_from(refusal.at(item.place()))
        except (Escape, TypeError):
            return Unknown("squall cannot compute these values", None, item.place())
        if len(values) not in (1, count) or not np.isfinite(values).all():
            raise item.error(f"this is neither one finite number nor {count} of them", "Give one for each period.")
        return values

    def read_setup(self, statement: Statement) -> None:
        self._read_options(statement)
        self._handed_on, self.is_set_up = self._declared, True

    def read_solver(self, statement: Statement) -> None:
        self._read_options(statement)
        place, entries = statement.whole.place(), self._handed_on
        if isinstance(entries, Unknown) or self._by_hand:
            why = entries.cause if isinstance(entries, Unknown) else f"squall does not follow '{self._by_hand}'"
            self.notices.append(f"{place}: this simulation is left out, since {why}.")
            return
        if self._declared is not entries and self._declared:
            self.notices.append(f"{place}: as in Dynare, the last 'shocks(surprise)' waits for an 'occbin_setup'.")
        periods = max(int(self._given.get("simul_periods", _PERIODS)), *(span.stop for _, span, _ in entries), 1)
        paths = {shock: np.zeros(periods) for shock, _, _ in entries}
        for shock, span, values in entries:
            paths[shock][span.start : span.stop] = values
        self._simulations.append((Surprises(periods, paths), dict(self._workspace.parameters), place))

    def _read_options(self, statement: Statement) -> None:
        rows = rows_by_name("occbin_setup")
        known = [name for name in rows if statement.keyword == "occbin_setup" or name.startswith("simul_")]
        for name, value in statement.rest.options()[0].items():
            if name not in known and (name or value.text):
                raise statement.rest.error(f"'{statement.keyword}' has no option '{name[:40]}'", suggest(name, known))
            if name.endswith(_COUNTS) and not re.fullmatch("[0-9]{1,9}", value.text):
                raise value.error(f"the option '{name}' is '{value.text[:40]}'", "Give a whole number.")
            if name.endswith(_COUNTS):
                self._set(name, int(value.text), value.place())
            elif name:
                self._set(name, value.text.lower() not in ("0", "false"), value.place())

    def _set(self, name: str, value: float, place: Place) -> None:
        family, _, option = name.partition("_")
        most = _MOST_AHEAD if "ahead" in option else _MOST_PERIODS
        if option == "max_check_ahead_periods" and value == np.inf:
            self._given.pop(name, None)
        elif option.endswith("_periods" if family != "simul" else "periods") and "reset" not in option:
            if not 1 <= value <= most:
                raise ModelError(f"the option '{name}' is {value:g}", f"Give a number from 1 to {most:,}.", place)
            self._given[name] = value
        elif option == "maxit" and value < 2:
            cause = f"'{name}={value:g}' asks for a first guess of the regimes to stand unchecked"
            raise ModelError(cause, "Remove it. squall accepts only regimes that confirm themselves.", place)
        elif option == "inversion_filter" and value:
            cause = f"'{name}' asks for the inversion filter, which squall does not have"
            self._refusals[family] = ModelError(cause, "Remove it, to use the piecewise Kalman filter.", place)
        elif option in ("inversion_filter", "piecewise_kalman_filter"):
            self._refusals.pop(family, None)
        else:
            self._given[name] = value

    def set_from_matlab(self, field: str, value: Any, place: Place) -> bool:
        """Apply `options_.occbin.field = value`, if it is one that squall follows."""
        name = field.replace(".", "_", 1)
        known = name in rows_by_name("occbin_setup")
        if known and isinstance(value, float):
            self._set(name, value, place)
            return True
        if not (known or _INTERNAL.fullmatch(name)) or name == "smoother_status":
            return False
        if name.startswith("simul_"):
            self._by_hand = f"options_.occbin.{field}"
        elif not (isinstance(value, float) and value == _AT_DEFAULT.get(name)):
            cause = f"'options_.occbin.{field}' is set, and squall does not do what it asks for"
            self._refusals[name] = ModelError(cause, "Remove the line.", place)
        return False

    def options(self) -> RegimeOptions:
        """Raises the refusal of an option that is still in force."""
        for refusal in self._refusals.values():
            raise refusal
        simulation, likelihood, smoother = map(self._search, ("simul", "likelihood", "smoother"))
        relaxation = bool(self._given.get("filter_use_relaxation"))
        return RegimeOptions(simulation=simulation, likelihood=likelihood, smoother=smoother, relaxation=relaxation)

    def _search(self, family: str) -> RegimeSearch:
        given = {name.partition("_")[2]: value for name, value in self._given.items() if name.startswith(family)}
        foresight = given.get("max_check_ahead_periods")
        return RegimeSearch(
            check_ahead=int(max(given.get("check_ahead_periods", RegimeSearch.check_ahead), foresight or 0)),
            foresight=None if foresight is None else int(foresight),
            curb_retrench=bool(given.get("curb_retrench")),
            periodic=bool(given.get("periodic_solution")),
        )

    def simulations(self, parameters: dict[str, Known]) -> tuple[Surprises, ...]:
        """Those that the file runs at the model's `parameters`."""
        kept = []
        for surprises, then, place in self._simulations:
            if changed := [name for name, value in then.items() if parameters.get(name) not in (value,)]:
                self.notices.append(f"{place}: this simulation is left out, since it has another '{changed[0]}'.")
            else:
                kept.append(surprises)
        return tuple(kept)


def _ranges(fragment: Fragment) -> list[range]:
    """The rows, counted from 0, of such as `1:4, 10`."""
    ranges = []
    for item in re.sub(r" ?: ?", ":", " ".join(fragment.text.replace(",", " ").split())).split() or [""]:
        found = re.fullmatch("([0-9]{1,9})(?::([0-9]{1,9}))?", item)
        if found is None or not 1 <= int(found[1]) <= int(found[2] or found[1]) <= _MOST_PERIODS:
            raise fragment.error(f"'{item[:40]}' is not a range of periods", f"Count from 1 to {_MOST_PERIODS:,}.")
        ranges.append(range(int(found[1]) - 1, int(found[2] or found[1])))
    return ranges
