"""Makes a model that is written with `trend_var` and deflators stationary."""

import math
from dataclasses import replace

import symengine as se

from squall.errors import ModelError
from squall.language.declarations import Declarations, Kind
from squall.language.model_block import ModelScope
from squall.language.timing import Timing
from squall.model.equations import Equation, at_steady_state, substitute, timed


class Detrender:
    """Writes a trending variable as its stationary part times its deflator, and measures each trend from today's.

    With growth factor g, the trend A_{t+k} is A_t g_{t+1} ... g_{t+k}. Along a balanced growth path A_t cancels, so
    it is set to one. Trends in logs have sums for products, and zero for one.
    """

    def __init__(self, declarations: Declarations, scope: ModelScope, timing: Timing) -> None:
        self._timing = timing
        trends = {name: trend for name, trend in declarations.trends.items() if name in declarations.kinds}
        self._in_logs = {name: trend.in_logs for name, trend in trends.items()}
        # A deflator keeps the timing that it is written in, even if it has a predetermined variable.
        self._laws = {
            name: timing.substitute(
                scope.convert(trend.expression),
                lambda other, shift: timing.symbol(other, shift + 1) if other in declarations.predetermined else None,
            )
            for name, trend in trends.items()
        }
        self._trends = [name for name in trends if declarations.kinds[name] is Kind.TREND]
        self._deflated = [name for name in reversed(trends) if name not in self._trends]
        for name in self._trends:
            if any(other in trends for other, _ in timing.dated(self._laws[name])):
                cause = f"the growth factor of '{name}' has a trend itself"
                raise ModelError(cause, "Use stationary variables and parameters.", declarations.places[name])

    def stationary(self, equation: Equation) -> Equation:
        if not self._laws:
            return equation
        residual = self._with_todays_trends(equation.residual)
        self._check_balance(replace(equation, residual=residual))
        units = {
            symbol(name): se.Integer(0 if self._in_logs[name] else 1)
            for name in self._trends
            for symbol in (timed, at_steady_state)
        }
        return replace(equation, residual=substitute(residual, units))

    def _with_todays_trends(self, residual: se.Basic) -> se.Basic:
        timing = self._timing
        # The latest declaration goes first, as its deflator may have variables that are deflated themselves.
        for name in self._deflated:
            symbol, deflator = timing.symbol(name), self._laws[name]
            level = symbol + deflator if self._in_logs[name] else symbol * deflator
            changes = {timed(*key): timing.shifted(level, key[1]) for key in timing.dated(residual) if key[0] == name}
            residual = substitute(residual, changes | {at_steady_state(name): timing.at_steady_state(level)})
        return timing.substitute(residual, self._from_today)

    def _from_today(self, name: str, shift: int) -> se.Basic | None:
        if name not in self._trends or not shift:
            return None
        periods = range(1, shift + 1) if shift > 0 else range(shift + 1, 1)
        growth, direction = [self._timing.shifted(self._laws[name], period) for period in periods], shift // abs(shift)
        today = self._timing.symbol(name)
        return today + direction * se.Add(*growth) if self._in_logs[name] else today * se.Mul(*growth) ** direction

    def _check_balance(self, equation: Equation) -> None:
        """A trend may only rescale the residual: by the same factor, whatever the values of the variables."""
        symbols = sorted(equation.residual.free_symbols, key=str)
        moving = {timed(*key) for key in self._timing.dated(equation.residual)}
        for name in (name for name in self._trends if timed(name) in symbols):
            factors = []
            for trial in (1, 2):
                point = {s: 0.6 + 0.3 * math.sin(i + trial * i * (s in moving)) for i, s in enumerate(symbols, 1)}
                low, high = (_real(equation.residual, point | {timed(name): level}) for level in (1.0, 1.5))
                factors.append(high / low if abs(low) > 1e-6 else math.nan)
            if abs(factors[0] - factors[1]) > 1e-6 * abs(factors[0]):
                raise ModelError(
                    f"the trend '{name}' does not cancel from this equation, so there is no balanced growth path",
                    "Check the deflators of its variables.",
                    equation.place,
                )


def _real(expression: se.Basic, point: dict[se.Symbol, float]) -> float:
    try:
        return float(expression.xreplace({symbol: se.RealDouble(value) for symbol, value in point.items()}))
    except (RuntimeError, TypeError):
        return math.nan
