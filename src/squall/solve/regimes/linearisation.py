"""From a file's constraints to `Regimes`: every regime's equations, linearised about the one steady state."""

from functools import reduce
from operator import add, mul
from typing import Any

import numpy as np
import symengine as se

from squall.errors import ModelError, SolutionError
from squall.linalg.jit import Floats
from squall.model.conditional.expressions import Entry, Expression, Tape
from squall.model.equations import Inequality, substitute, timed
from squall.model.regimes import Conditions, Regimes
from squall.model.system import System
from squall.solve.compiled import Compiled
from squall.solve.derivatives import CURRENT, LEAD, STEADY, Derivatives
from squall.solve.newton import Measured
from squall.solve.regimes.floor import TIE
from squall.solve.regimes.paths import single_periods

_LEAST_SIZE = 0.01  # of a condition whose two sides are zero in the steady state


class RegimeLinearisation:
    """The compiled slopes of the equations that change with the regime, and the conditions as a tape."""

    def __init__(self, derivatives: Derivatives) -> None:
        self._derivatives, equations, uses = derivatives, derivatives.equations, derivatives.uses
        self._constraints = equations.constraints
        changed = [
            (regime, row, residual)
            for row, equation in enumerate(equations.equations)
            for regime, residual in enumerate(equation.versions, 1)
            if residual != equation.residual
        ]
        slopes = [
            (regime, row, *uses[symbol], residual.diff(symbol))
            for regime, row, residual in changed
            for symbol in sorted(residual.free_symbols & uses.keys(), key=uses.__getitem__)
            if uses[symbol][0] != STEADY
        ]
        regimes, rows, kinds, columns = np.array([entry[:4] for entry in slopes], dtype=np.int64).reshape(-1, 4).T
        self._forward = np.union1d(derivatives.forward, columns[kinds == LEAD])
        # Each entry's place among the values of `_evaluate`, then those of the derivatives, and last a zero.
        self._places = np.tile(derivatives.layout(self._forward), (2 ** len(self._constraints), 1, 1))

        self._inequalities = [each for constraint in self._constraints for each in (constraint.bind, constraint.relax)]
        moving = {symbol for each in self._inequalities for symbol in (each.upper - each.lower).free_symbols}
        self._watched = np.array(sorted(uses[s][1] for s in moving if uses.get(s, (None,))[0] == CURRENT), np.int64)
        names = [equations.variables[row] for row in self._watched]
        recorder = _Recorder(names)
        margins = [recorder.margin(each) for each in self._inequalities]
        self._tape = Tape(margins, [f"({place})" for place in range(len(recorder.constants))], names)

        at_rest = [entry[-1] for entry in (*slopes, *changed)] + recorder.constants
        at_rest += [_margin(each.bind, _tie(each.bind)) for each in self._constraints]
        self._evaluate = Compiled(derivatives.inputs, [substitute(each, derivatives.at_rest) for each in at_rest])
        self._constants = slice(len(slopes) + len(changed), len(at_rest) - len(self._constraints))
        self._places[self._places >= 0] += len(at_rest)
        for place, (regime, row, _) in enumerate(changed, len(slopes)):
            self._places[regime, row] = -1
            self._places[regime, row, -1 - len(self._forward)] = place
        self._places[regimes, rows, derivatives.positions(kinds, columns, self._forward)] = range(len(slopes))

    def constrain(self, system: System, here: Measured) -> System:
        """The system of the reference regime, with its constraints. Raises `SolutionError` if they cannot apply."""
        values = self._evaluate(here.point)
        equations = np.concatenate([values, here.evaluated, [0.0]])[self._places]
        self._check(equations, values[self._constants.stop :])
        tape, names = self._tape, tuple(each.name for each in self._constraints)
        shared = tape.shared_registers(values[self._constants])
        conditions = Conditions(self._watched, tape.instructions, shared, tape.results)
        options = self._derivatives.equations.regime_options
        regimes = Regimes(equations, self._forward, conditions, names, options)
        rules = single_periods(system._replace(regimes=regimes))
        solvable = np.flatnonzero(~np.isnan(rules[:, 0, 0]))
        for bit, constraint in enumerate(self._constraints):
            if not (solvable >> bit & 1).any():
                raise SolutionError(
                    f"while '{constraint.name}' binds, the equations do not determine the variables",
                    "Its `bind` version must restrict a variable that the other equations leave free in that period.",
                    constraint.bind.place,
                )
        return system._replace(regimes=regimes._replace(fixed=_fixed(rules, system.linear.shape[1])))

    def _check(self, equations: Floats, margins: Floats) -> None:
        for constraint, margin in zip(self._constraints, margins.tolist(), strict=True):
            if not margin <= 0:
                fault = "binds" if margin > 0 else "has no value"
                raise SolutionError(
                    f"the constraint '{constraint.name}' {fault} in the steady state",
                    "The `relax` equations are those of the steady state, where the `bind` condition must be false. "
                    "Check the parameters, or exchange the two regimes.",
                    constraint.bind.place,
                )
        if not np.isfinite(equations).all():
            equation = self._derivatives.equations.equations[np.argwhere(~np.isfinite(equations))[0, 1]]
            raise SolutionError(
                f"a `bind` version of '{equation.name}' has no finite value or slope in the steady state",
                "Every regime is linearised there. Look for the logarithm of zero, or a division by it.",
                equation.place,
            )


def _fixed(rules: Floats, constant: int) -> Floats:
    """`Regimes.fixed`, from each regime's rule and the column of its constant."""
    slopes = np.abs(rules)
    slopes[:, :, constant] = 0.0
    sizes = slopes.max(axis=2)
    return np.where(sizes <= TIE * sizes[0], rules[:, :, constant], np.nan)


def _tie(inequality: Inequality) -> se.Basic:
    """How far above zero the difference of the sides must be. A variable on its bound is there but for rounding."""
    size = se.Max(abs(inequality.lower), abs(inequality.upper), _LEAST_SIZE)
    return (TIE if inequality.strict else -TIE) * size


def _margin(inequality: Inequality, tie: se.Basic) -> se.Basic:
    return inequality.upper - inequality.lower - tie


class _Recorder:
    """Writes conditions as expressions of the watched variables' deviations, and of `constants` that a draw fixes."""

    def __init__(self, watched: list[str]) -> None:
        self._watched = {timed(name) for name in watched}
        self.constants: list[se.Basic] = []

    def margin(self, inequality: Inequality) -> Entry:
        try:
            return self._record(inequality.upper - inequality.lower) - self._constant(_tie(inequality))
        except NotImplementedError as error:
            remedy = "Use arithmetic, exp, log, abs, min and max, or define a variable that equals the term."
            raise ModelError(f"a condition cannot take '{error}' of a variable", remedy, inequality.place) from None

    def _constant(self, expression: se.Basic) -> Expression:
        self.constants.append(expression)
        return Expression(f"({len(self.constants) - 1})")

    def _record(self, term: se.Basic) -> Any:
        if term.is_Number or term == se.true:
            return 1.0 if term == se.true else float(term)
        if term in self._watched:
            return self._constant(term) + Expression(term.name)
        if not term.free_symbols & self._watched and type(term) not in _COMPARISONS:
            return self._constant(term)
        parts = [self._record(part) for part in term.args]
        if isinstance(term, se.Piecewise):
            cases = list(zip(parts[::2], parts[1::2], strict=True))
            return reduce(lambda other, case: np.where(case[1], case[0], other), cases[-2::-1], cases[-1][0])
        if term.is_Pow and term.args[0] == se.E:
            return np.exp(parts[1])
        if term.is_Add or term.is_Mul:
            return reduce(add if term.is_Add else mul, parts)
        if type(term) not in _FUNCTIONS:
            raise NotImplementedError(type(term).__name__)
        return _FUNCTIONS[type(term)](*parts)


_COMPARISONS: dict[type, Any] = {
    se.StrictLessThan: np.less,
    se.LessThan: np.less_equal,
    se.Equality: np.equal,
    se.Unequality: np.not_equal,
}
_FUNCTIONS = _COMPARISONS | {se.Pow: np.power, se.log: np.log, se.tanh: np.tanh}
