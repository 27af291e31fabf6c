"""The numbers that are in force as the file runs from top to bottom.

As in Dynare there are three stores: parameters, the variables of MATLAB's workspace, and the values of `initval`. What
cannot be computed without MATLAB is kept as the error to raise if the model turns out to need it.
"""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np

from squall.errors import ModelError, Place, suggest
from squall.language import algebra
from squall.language.algebra import Value
from squall.language.declarations import Declarations, Kind
from squall.language.source import Fragment
from squall.language.syntax import Expression, Node, parse_expression

Known = Any  # a value, or the `Unknown` that says why there is none

_CONSTANTS = {"pi": math.pi, "eps": 2.0**-52, "true": 1.0, "false": 0.0, "inf": math.inf, "nan": math.nan}
MATLAB_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "floor": np.floor,
    "ceil": np.ceil,
    "fix": np.trunc,
    "round": lambda x: math.copysign(math.floor(abs(x) + 0.5), x),
    "mod": lambda x, y: x % y if y else x,
    "rem": math.fmod,
    "power": math.pow,
    "log2": np.log2,
    "log1p": np.log1p,
    "expm1": np.expm1,
    "gamma": math.gamma,
    "gammaln": math.lgamma,
    "inv": lambda x: 1 / x,
    "real": lambda x: x + 0,
    "norminv": lambda p, mean=0.0, deviation=1.0: NormalDist(mean, deviation).inv_cdf(p),
    "logncdf": lambda x, mean=0.0, deviation=1.0: NormalDist(mean, deviation).cdf(math.log(x)),
    "lognpdf": lambda x, mean=0.0, deviation=1.0: NormalDist(mean, deviation).pdf(math.log(x)) / x,
    "strcmp": lambda first, second: first == second,
    "length": lambda x: 1 if isinstance(x, float) else len(x),
    "numel": lambda x: 1 if isinstance(x, float) else len(x),
}
_PLAIN = "squall evaluates only plain scalar MATLAB. Write the value in the file as a number or a formula."


class Unknown(ModelError):
    """Why a name has no value. The search for the nearest name to a `misspelt` one waits until it is shown."""

    def __init__(self, cause: str, remedy: str | None, place: Place | None, misspelt: str | None = None) -> None:
        super().__init__(cause, remedy, place)
        self.misspelt = misspelt


def skipped(place: Place) -> Unknown:
    return Unknown("this line is MATLAB code that squall skips", _PLAIN, place)


class Workspace:
    def __init__(self, declarations: Declarations) -> None:
        self.declarations = declarations
        self.parameters: dict[str, Known] = {}
        self.matlab: dict[str, Known] = {}
        self.guess: dict[str, Known] = {}
        self.steady_state: dict[str, Known] = {}  # what `steady` has made of variables and parameters since
        self.opaque: Place | None = None  # the last skipped line that may have defined any name, such as `load`
        self._in_matlab = False

    def value(self, expression: Expression, *, in_matlab: bool = False) -> Known:
        """A line of MATLAB sees its own variable where a declared name has one, and a statement of Dynare does not."""
        self._in_matlab = in_matlab
        try:
            return algebra.evaluate(expression, self)
        except Unknown as unknown:
            return unknown.with_traceback(None)
        finally:
            self._in_matlab = False

    def scalar(self, expression: Expression) -> Known:
        value = self.value(expression)
        return skipped(expression.fragment.place()) if isinstance(value, str | tuple) else value

    def number(self, fragment: Fragment) -> float:
        """The value of an expression that is needed now."""
        value = self.scalar(parse_expression(fragment))
        if isinstance(value, Unknown):
            raise self.needed(f"'{fragment.text[:40]}' on line {fragment.place().line}", value)
        return value

    def resolve(self, node: Node, arguments: list[Value], expression: Expression) -> Value:
        name, fragment = node.value, expression.fragment
        if name in ("get_param_by_name", "M_.params") and arguments and (parameter := self.parameter_at(arguments[0])):
            name, arguments, value = parameter, [], self._declared(parameter)
        else:
            value = self.matlab[name] if self._in_matlab and name in self.matlab else self._declared(name)
        if isinstance(value, Unknown):
            raise value
        if value is not None:
            return self._element(value, arguments, fragment.place(node.at)) if arguments else value
        if arguments:
            return self._call(node, arguments, fragment)
        if name.lower() in _CONSTANTS and name not in self.declarations.kinds:
            return _CONSTANTS[name.lower()]
        if self.opaque or "." in name:
            raise skipped(self.opaque or fragment.place(node.at))
        if name in self.declarations.kinds:
            raise Unknown(f"'{name}' is used before it has a value", "Assign it earlier.", fragment.place(node.at))
        raise Unknown(f"unknown name '{name}'", None, fragment.place(node.at), misspelt=name)

    def _declared(self, name: str) -> Known | None:
        kind = self.declarations.kinds.get(name)
        if kind and name in self.steady_state:
            return self.steady_state[name]
        if kind in (Kind.VARIABLE, Kind.SHOCK, Kind.DETERMINISTIC):
            return self.guess.get(name, self.matlab.get(name, 0.0))
        return self.parameters.get(name, self.matlab.get(name))

    def _element(self, value: Value, indices: list[Value], place: Place) -> float:
        vector = value if isinstance(value, tuple) else (value,)
        if len(indices) > 1 or indices[0] not in range(1, len(vector) + 1):
            raise Unknown("this is not an element of a known vector", "If it is a product, write '*'.", place)
        return vector[int(indices[0]) - 1]

    def _call(self, node: Node, arguments: list[Value], fragment: Fragment) -> Value:
        name = node.value
        try:
            if name.lower() in algebra.FUNCTIONS:
                return algebra.call(name, arguments)
            return float(MATLAB_FUNCTIONS[name](*arguments))
        except (KeyError, TypeError, ValueError, ArithmeticError, algebra.Meaningless):
            raise Unknown(f"squall cannot evaluate this call of '{name}'", _PLAIN, fragment.place(node.at)) from None

    def parameter_at(self, key: Value) -> str | None:
        """The parameter that a name in quotes or a position in `M_.params` stands for."""
        if isinstance(key, str):
            return key if self.declarations.is_parameter(key) else None
        names = self.declarations.of(Kind.PARAMETER)
        return names[int(key) - 1] if isinstance(key, float) and key.is_integer() and 1 <= key <= len(names) else None

    def needed(self, what: str, unknown: Unknown) -> ModelError:
        """The error for a value that is needed and not known. It points at the line that is to blame."""
        known = [*self.declarations.kinds, *self.matlab]
        remedy = suggest(unknown.misspelt, known) if unknown.misspelt else unknown.remedy
        return ModelError(f"{unknown.cause}, which leaves {what} without a value", remedy, unknown.place)
