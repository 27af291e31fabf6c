"""The derivatives of a model's equations at a steady state, found symbolically and compiled once."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import symengine
from symengine import Basic

from squall.linalg.jit import Booleans, Integers
from squall.model.equations import Equations, at_steady_state, substitute, timed
from squall.solve.compiled import Compiled

# How an equation uses a variable or a shock.
LAG, CURRENT, LEAD, SHOCK, STEADY = range(5)


class Hessian(NamedTuple):
    """The second derivatives that are not zero. Each has two arguments, given as entries of the Jacobian.

    Both orders of a pair are listed, sorted by `first`, and share the output `source` of `evaluate`.
    """

    first: Integers
    second: Integers
    source: Integers
    evaluate: Compiled


class Derivatives:
    """`evaluate` maps a point, (steady state, values), to the residuals and then the entries of the Jacobian.

    The residuals are those of the dynamic equations, followed by those of the `[static]` ones. Entry k is the
    derivative of residual `rows[k]` by variable or shock `columns[k]`, used in the way `kinds[k]`.
    """

    def __init__(self, equations: Equations, value_names: Sequence[str]) -> None:
        self.equations = equations
        self.inputs = [timed(name) for name in (*equations.variables, *value_names)]
        self.uses = uses = {timed(name): (SHOCK, column) for column, name in enumerate(equations.shocks)}
        self.at_rest = {timed(name): _rest(equations, name) for name in equations.shocks}
        for column, name in enumerate(equations.variables):
            symbols = {LAG: timed(name, -1), CURRENT: timed(name), LEAD: timed(name, 1), STEADY: at_steady_state(name)}
            uses |= {symbol: (kind, column) for kind, symbol in symbols.items()}
            self.at_rest |= {symbol: timed(name) for kind, symbol in symbols.items() if kind != CURRENT}

        self.size = size = len(equations.variables)
        replaced = [row for row, equation in enumerate(equations.equations) if equation.static is not None]
        self.static_rows = np.arange(size)
        self.static_rows[replaced] = size + np.arange(len(replaced))
        self.sources = [*equations.equations, *(equations.equations[row] for row in replaced)]
        residuals = [equation.residual for equation in equations.equations]
        residuals += [equations.equations[row].static for row in replaced]

        self._entries = [
            (row, symbol, residual.diff(symbol))
            for row, residual in enumerate(residuals)
            for symbol in sorted((symbol for symbol in residual.free_symbols if symbol in uses), key=uses.__getitem__)
        ]
        table = np.array([(row, *uses[symbol]) for row, symbol, _ in self._entries], dtype=np.int64).reshape(-1, 3)
        self.rows, self.kinds, self.columns = np.ascontiguousarray(table.T)
        self.dynamic = np.flatnonzero((self.rows < size) & (self.kinds != STEADY))
        self.states, self.forward = (
            np.unique(self.columns[(self.rows < size) & (self.kinds == kind)]) for kind in (LAG, LEAD)
        )
        # What is lagged in any regime is a state in all of them.
        others = {uses.get(s) for each in equations.equations for other in each.versions for s in other.free_symbols}
        self.states = np.union1d(self.states, np.array([use[1] for use in others if use and use[0] == LAG], np.int64))
        self._residuals = [substitute(residual, self.at_rest) for residual in residuals]
        slopes = [substitute(slope, self.at_rest) for _, _, slope in self._entries]
        self.evaluate = Compiled(self.inputs, [*self._residuals, *slopes])
        self.affine = not any(symbol in uses for slope in slopes for symbol in slope.free_symbols)

    def positions(self, kinds: Integers, columns: Integers, forward: Integers) -> Integers:
        """The columns of these slopes in [current, lagged states, shocks, constant, leads of `forward`]."""
        shocks = self.size + len(self.states)
        leads = shocks + len(self.equations.shocks) + 1
        places = np.searchsorted(self.states, columns), np.searchsorted(forward, columns)
        return np.choose(kinds, [self.size + places[0], columns, leads + places[1], shocks + columns])

    def layout(self, forward: Integers) -> Integers:
        """The dynamic Jacobian by `positions`: each entry's place in the output of `evaluate`, or -1."""
        size, dynamic = self.size, self.dynamic
        places = np.full((size, size + len(self.states) + len(self.equations.shocks) + 1 + len(forward)), -1)
        columns = self.positions(self.kinds[dynamic], self.columns[dynamic], forward)
        places[self.rows[dynamic], columns] = len(self.sources) + dynamic
        return places

    def static_incidence(self) -> Booleans:
        """Which variables each equation holds once time is taken out, (equations, variables)."""
        position = {symbol: column for column, symbol in enumerate(self.inputs[: self.size])}
        incidence = np.zeros((self.size, self.size), dtype=bool)
        for row, source in enumerate(self.static_rows):
            incidence[row, [position[s] for s in self._residuals[source].free_symbols if s in position]] = True
            if not incidence[row].any():  # such as a random walk, which then keeps its own variable at its guess
                incidence[row, self.columns[(self.rows == source) & (self.kinds != SHOCK)]] = True
        return incidence

    @cached_property
    def hessian(self) -> Hessian | None:
        """The second derivatives of the dynamic equations, or None if these are linear."""
        entry_of = {self._entries[entry][:2]: entry for entry in self.dynamic.tolist()}
        pairs: list[tuple[int, int, int]] = []
        outputs: list[Basic] = []
        for (row, _), first in entry_of.items():
            slope = self._entries[first][2]
            for second in sorted(entry_of.get((row, symbol), -1) for symbol in slope.free_symbols):
                if second < first:
                    continue
                curve = substitute(slope.diff(self._entries[second][1]), self.at_rest)
                if not _vanishes(curve):
                    pairs += [(first, second, len(outputs)), (second, first, len(outputs))]
                    outputs.append(curve)
        if not outputs:
            return None
        firsts, seconds, sources = np.array(sorted(set(pairs)), dtype=np.int64).T.copy()
        return Hessian(firsts, seconds, sources, Compiled(self.inputs, outputs))


def _rest(equations: Equations, shock: str) -> Basic:
    value = equations.initial_guess.get(shock, 0.0)
    return symengine.RealDouble(value) if value else symengine.Integer(0)


def _vanishes(expression: Basic) -> bool:
    if isinstance(expression, symengine.Piecewise):
        return all(_vanishes(branch) for branch in expression.args[::2])
    return bool(expression.is_Number and expression.is_zero)
