"""Series that a user defines on a finished run, such as `gap=y-yf`: formulas of the model's variables and their lags.

A series is worked out path by path, so it changes no other number. An observable stands for what is published: the
data in the sample, and a forecast with its measurement error after it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from squall.data.formula_values import evaluate
from squall.data.formulas import FURTHEST, LAGGING, STEADY_STATE, WHOLE_SAMPLE, Formula, Node, is_name, parse_formula
from squall.errors import OptionError, Place, suggest
from squall.linalg.jit import Floats
from squall.model.specification import Specification
from squall.solve.model import Model

_MOST_SERIES = 500
_CONSTANT, _LINEAR, _NONLINEAR = 0, 1, 2


@dataclass(frozen=True, eq=False)
class SeriesSet:
    """Formulas whose names have been checked against a model. Each may use those before it."""

    model: Specification
    formulas: Mapping[str, Formula]

    def __len__(self) -> int:
        return len(self.formulas)

    @property
    def names(self) -> list[str]:
        return list(self.formulas)

    @cached_property
    def inputs(self) -> list[str]:
        """The model's variables that the formulas use."""
        used = {name for formula in self.formulas.values() for name in formula.names}
        return [name for name in self.model.variables if name in used]

    @cached_property
    def reaches(self) -> dict[str, int]:
        """How many periods each series looks back."""
        found: dict[str, int] = {}
        for name, formula in self.formulas.items():
            found[name] = formula.tree.reach(lambda other: found.get(other, 0))
        return found

    @property
    def reach(self) -> int:
        return max(self.reaches.values(), default=0)

    @cached_property
    def linear(self) -> list[bool]:
        """Whether each series is linear in the variables, so that its mean is the formula at their means."""
        degrees = dict.fromkeys(self.model.variables, _LINEAR)
        for name, formula in self.formulas.items():
            degrees[name] = _degree(formula.tree, degrees)
        return [degrees[name] < _NONLINEAR for name in self.formulas]

    def lags(self, name: str) -> dict[str, set[int]]:
        """By variable or parameter, the lags at which it enters a series. A steady state counts as a parameter."""
        found: dict[str, dict[str, set[int]]] = {}
        for other, formula in self.formulas.items():
            found[other] = _lags(formula.tree, found)
        return found[name]

    def with_observables(self) -> "SeriesSet":
        """The observables, each as a series that is itself, and then these."""
        own = {name: Formula(name, Node("name", 0, name), Place(name)) for name in self.model.observables}
        return SeriesSet(self.model, own | dict(self.formulas))

    def only(self, *names: str) -> "SeriesSet":
        """These series and those that they use, in their own order."""
        needed = set(names)
        for name, formula in reversed(list(self.formulas.items())):
            needed |= set(formula.names) if name in needed else set()
        return SeriesSet(self.model, {name: formula for name, formula in self.formulas.items() if name in needed})

    def at(self, params: Mapping[str, float], steady: Floats) -> "SeriesAt":
        """The series at one parameter draw, whose variables have this steady state."""
        model = self.model
        used = {name for formula in self.formulas.values() for name in formula.names if name in model.values}
        values: Mapping[str, float] = {**model.values, **params}
        if used and isinstance(model, Model):  # whose steady state may set parameters
            values = dict(model.solve(1, params).params.items())
        constants = {name: float(values[name]) for name in used}
        resting = constants | dict(zip(model.variables, steady.tolist(), strict=False))
        if any(formula.first(STEADY_STATE) for formula in self.formulas.values()):
            needed = _under_steady_state(self.formulas)
            for name, formula in self.formulas.items():
                if name in needed:
                    resting[name] = float(evaluate(formula, resting, steady=resting))
        return SeriesAt(self, constants, resting)


@dataclass(frozen=True, eq=False)
class SeriesAt:
    """A `SeriesSet` at one parameter draw."""

    series: SeriesSet
    constants: Mapping[str, float]
    steady: Mapping[str, float]

    def of_inputs(self, inputs: Floats) -> Floats:
        """The series, (..., periods, series), from the levels of `series.inputs`, (..., periods, inputs)."""
        known: dict[str, Floats | float] = dict(zip(self.series.inputs, np.moveaxis(inputs, -1, 0), strict=True))
        known |= self.constants
        values = np.empty((*inputs.shape[:-1], len(self.series)))
        for column, (name, formula) in enumerate(self.series.formulas.items()):
            known[name] = values[..., column] = evaluate(formula, known, steady=self.steady)
        return values

    def inputs(self, variables: Floats, observables: Floats) -> Floats:
        """The inputs among all variables and all observables, both in levels along the last axis."""
        model, chosen = self.series.model, np.empty((*variables.shape[:-1], len(self.series.inputs)))
        for column, name in enumerate(self.series.inputs):
            values, names = (
                (observables, model.observables) if name in model.observables else (variables, model.variables)
            )
            chosen[..., column] = values[..., names.index(name)]
        return chosen


Series: TypeAlias = Mapping[str, str] | SeriesSet | None


def define_series(model: Specification, series: Series, places: Mapping[str, Place] | None = None) -> SeriesSet:
    """The series {name: formula} of this model. `places` say where formulas start in a file."""
    if isinstance(series, SeriesSet):
        formulas = dict(series.formulas)
    elif isinstance(series, Mapping | None):
        origins = places or {}
        formulas = {
            name: parse_formula(text, origins.get(name) or f"--series {name}") for name, text in (series or {}).items()
        }
    else:
        raise OptionError(f"`series` is {series!r}", "Give formulas by name, as in {'gap': 'y - yf'}.")
    if len(formulas) > _MOST_SERIES:
        raise OptionError(f"there are {len(formulas)} series", f"Define at most {_MOST_SERIES}.")
    known = [*model.variables, *model.values]
    for name, formula in formulas.items():
        _check_name(model, name, formula)
        _check_formula(model, formula, known, list(formulas))
        known.append(name)
    # An observable that is only named again is in every result already.
    defined = SeriesSet(model, {name: formula for name, formula in formulas.items() if name not in model.observables})
    for name, reach in defined.reaches.items():
        if reach > FURTHEST:
            raise OptionError(f"'{name}' looks {reach} periods back", f"Use at most {FURTHEST}.", formulas[name].origin)
    return defined


def _check_name(model: Specification, name: str, formula: Formula) -> None:
    if formula.tree.kind == "name" and formula.tree.value == name and name in model.variables:
        return
    if not (isinstance(name, str) and is_name(name) and name == name.strip()):
        raise OptionError(f"{name!r} cannot name a series", "Use letters, digits and underscores.", formula.origin)
    if name in model.variables or name in model.values:
        raise OptionError(f"the model already has '{name}'", "Give the series another name.", formula.origin)


def _check_formula(model: Specification, formula: Formula, known: list[str], series: list[str]) -> None:
    for name, node in formula.names.items():
        if name in known:
            continue
        place = formula.place(node)
        if name in series:
            raise OptionError(f"'{name}' is not defined before this series", "Define it first.", place)
        if name in model.shocks:
            raise OptionError(f"'{name}' is a shock", "Use variables. `decompose` gives the effects of shocks.", place)
        raise OptionError(f"the model has no variable or parameter '{name}'", suggest(name, known), place)
    if found := formula.first(*WHOLE_SAMPLE):
        raise OptionError(
            f"`{found.kind}` uses the whole sample, so each forecast would change the series' history",
            "Subtract a number, or steady_state(x). For an observable, use it in --column.",
            formula.place(found),
        )
    if model.conditionally_linear and (found := formula.first(STEADY_STATE)):
        raise OptionError("a model whose coefficients drift has no steady state", "Use a number.", formula.place(found))


def _degree(node: Node, degrees: Mapping[str, int]) -> int:
    if node.kind == "name":
        return degrees.get(node.value, _CONSTANT)
    parts = [_degree(part, degrees) for part in node.parts]
    if node.kind == STEADY_STATE or not any(parts):
        return _CONSTANT
    if node.kind in LAGGING or (node.kind == "chain" and node.value[0] in "+-"):
        return max(parts)
    if node.kind == "chain" and not any(part for sign, part in zip(node.value, parts[1:], strict=True) if sign == "/"):
        return min(sum(parts), _NONLINEAR)
    return _NONLINEAR


def _lags(node: Node, earlier: Mapping[str, dict[str, set[int]]]) -> dict[str, set[int]]:
    if node.kind in ("name", STEADY_STATE):
        return earlier.get(node.value, {node.value or STEADY_STATE: {0}})
    count = node.value if node.kind in LAGGING else 0
    shifts = [count] if node.kind == "lag" else [0, count] if node.kind == "diff" else range(max(count, 1))
    found: dict[str, set[int]] = {}
    for part in node.parts:
        for name, lags in _lags(part, earlier).items():
            found.setdefault(name, set()).update(lag + shift for lag in lags for shift in shifts)
    return found


def _under_steady_state(formulas: Mapping[str, Formula]) -> set[str]:
    """The names whose steady state is needed. Another series may have none, as the log of a change has not."""
    needed: set[str] = set()
    for name, formula in reversed(list(formulas.items())):
        roots = [formula.tree] if name in needed else [n for n in formula.tree.walk() if n.kind == STEADY_STATE]
        needed |= {node.value for root in roots for node in root.walk() if node.kind == "name"}
    return needed
