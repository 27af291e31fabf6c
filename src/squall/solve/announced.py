"""Terms that agents know will be added to an equation, and the pegs that they make.

In the notation of `doubling`, a term added today moves the variables by N_0, and one known to come j periods ahead by
N_j = news N_{j-1}[forward]. With z_t = (s_{t-1}, e_t) and the terms u_0, u_1, ... that agents expect at t,

    x_t = G z_t + N u,        E_t x_{t+h}[series] = A_h z_t + M_h u.

Replacing a rule by series = level for the next d periods is the same as adding to it the d terms that solve the first d
of these equations. So one small matrix gives the decision rule of every duration, and its derivatives. See Laseen and
Svensson, "Anticipated alternative policy rate paths in policy simulations".
"""

from typing import NamedTuple

import numpy as np

from squall.errors import SolutionError
from squall.linalg.jit import Booleans, Floats, Integers, lean_kernel
from squall.model.lower_bound import PolicyRule
from squall.model.system import System
from squall.solve.derivatives import CURRENT
from squall.solve.first_order import FirstOrder, Rule
from squall.solve.newton import Measured

_NO_EFFECT = 1e-10
_EXPLOSIVE = 5.0


class Announcement(NamedTuple):
    """Which effects N are wanted: of a shock, by its position, or of terms in a rule."""

    source: PolicyRule | int
    horizon: int


def announced_effects(first: FirstOrder, here: Measured, rule: Rule, wanted: Announcement) -> Floats:
    """N, (variables, horizon), in the variables' own units. The `rule` has the effects of terms in each equation.

    A shock is in its own units. A term in a policy rule is the series less what that rule would have set.
    """
    effects, units, weights = rule
    size, source = first.derivatives.size, wanted.source
    if isinstance(source, PolicyRule):
        row, variable, series = first.row_of[source.equation], *first.place_of[[source.variable, source.series]]
        impact, derivatives = effects[:, first.width + row], first.derivatives
        entry = (derivatives.rows == source.equation) & (derivatives.columns == source.variable)
        slope = here.evaluated[len(derivatives.sources) :][entry & (derivatives.kinds == CURRENT)].sum()
        if not min(abs(impact[variable]), abs(impact[series])) > _NO_EFFECT or slope == 0:
            name = derivatives.equations.variables[source.series]
            raise SolutionError(
                f"the rule does not determine '{name}': at these values a change in the rule does not move it",
                "Name the policy rule, and check its coefficients.",
                derivatives.sources[source.equation].place,
            )
        per_unit = slope * weights[row] * units[variable] * impact[variable] / (impact[series] * units[series])
        impact = -per_unit * impact
        if derivatives.equations.loglinear:
            impact = impact * here.point[source.series]
    else:
        impact = effects[:, size + len(first.states) + source] / units[size + source]
    news, ahead = effects[:, first.leads : first.width], np.zeros((wanted.horizon, len(first.forward)))
    ahead[0] = impact[first.forward]
    later = accumulated(ahead, news[first.forward].T)[:-1] @ news.T
    return np.vstack([impact, later]).T[first.place_of] * units[first.place_of, None]


def accumulated(rows: Floats, matrix: Floats) -> Floats:
    """The X with X[0] = rows[0] and X[h] = rows[h] + X[h - 1] matrix."""
    result = np.array(rows, order="C")
    _accumulate(result, np.ascontiguousarray(matrix))
    return result


def accumulated_back(rows: Floats, matrix: Floats) -> Floats:
    """`accumulated` in reverse: slopes by its `rows`, from those by its result."""
    return accumulated(rows[::-1], matrix.T)[::-1]


@lean_kernel
def _accumulate(rows: Floats, matrix: Floats) -> None:
    for row in range(1, len(rows)):
        for inner in range(len(matrix)):
            if rows[row - 1, inner] != 0.0:
                for column in range(len(matrix)):
                    rows[row, column] += rows[row - 1, inner] * matrix[inner, column]


def expectations(system: System, series: int, horizon: int) -> Floats:
    """The R, (horizon, variables), with E_t x_{t+h}[series] = R_h x_t if nothing is announced."""
    size, count = len(system.steady), len(system.states)
    transition, first = np.zeros((size, size)), np.zeros((horizon, size))
    transition[:, system.states], first[0, series] = system.linear[:, :count], 1.0
    return accumulated(first, transition)


def expected_effects(expected: Floats, effects: Floats) -> Floats:
    """M, (horizon, terms), from R and N. A term also acts through the states of each period before its own."""
    return accumulated(expected @ effects, np.eye(effects.shape[1], k=1))


def is_explosive(system: System, pegged: Integers, effects: Floats, brief: Floats) -> Booleans:
    """Whether a long peg does five times as much for each of its periods as a peg of one period, or the opposite.

    `effects` and `brief`, (pegs, variables), are what they do today for each period. They are compared on the
    observables but the `pegged` ones, in units of their surprises. See Carlstrom, Fuerst and Paustian, "Inflation and
    output in New Keynesian models with a transient interest rate peg".
    """
    rows = np.setdiff1d(system.observed, pegged)
    rows = rows if len(rows) else np.setdiff1d(np.arange(len(system.steady)), pegged)
    impact = system.linear[rows, len(system.states) :]
    variances = (impact @ system.shock_covariance * impact).sum(axis=1)
    weights = np.divide(1.0, variances, out=np.zeros(len(rows)), where=variances > 1e-20 * variances.max(initial=0))
    long, short = effects[:, rows], brief[:, rows]
    felt = short**2 @ weights > 1e-20
    return felt & (~(long**2 @ weights <= _EXPLOSIVE**2 * (short**2 @ weights)) | ((long * short) @ weights < 0))


@lean_kernel
def _invert_leading_blocks(matrix: Floats, inverses: Floats, borders: Floats) -> None:
    """Fill the zero `inverses[d]` with the inverse of the first d + 1 rows and columns, each from the one before."""
    for size in range(len(matrix)):
        earlier, pivot = inverses[max(size - 1, 0)], matrix[size, size]
        borders[0, size] = borders[1, size] = 1.0
        for row in range(size):
            borders[0, row] = borders[1, row] = 0.0
            for inner in range(size):
                borders[0, row] -= earlier[row, inner] * matrix[inner, size]
                borders[1, row] -= matrix[size, inner] * earlier[inner, row]
            pivot += matrix[size, row] * borders[0, row]
        for row in range(size + 1):
            for column in range(size + 1):
                inverses[size, row, column] = earlier[row, column] + borders[0, row] / pivot * borders[1, column]


class Pegs:
    """The decision rules under which a series is expected to stay at `gap` from its steady state for 1, 2, ... periods.

    `terms`, (durations, durations, inputs + 1), is each duration's u as a function of (z_t, 1). `rules`, (durations,
    variables, inputs + 1), is its x_t.
    """

    def __init__(self, system: System, series: int, gap: float) -> None:
        assert system.announced is not None
        self._system, self._effects, count = system, system.announced, system.announced.shape[1]
        self._series, self._expected = series, expectations(system, series, count)
        self._inverses = np.zeros((count, count, count))
        _invert_leading_blocks(expected_effects(self._expected, self._effects), self._inverses, np.empty((2, count)))
        self.terms = self._inverses @ np.column_stack([-self._expected @ system.linear, np.full(count, gap)])
        self.rules = self._effects @ self.terms
        self.rules[:, :, :-1] += system.linear

    @property
    def explosive(self) -> Booleans:
        """For each duration, whether it or a shorter one `is_explosive`."""
        effects = self.rules[:, :, -1] / np.arange(1, len(self.rules) + 1)[:, None]
        return np.logical_or.accumulate(is_explosive(self._system, np.array([self._series]), effects, effects[:1]))

    def pull_back(self, by_rules: Floats) -> tuple[Floats, Floats, float]:
        """Slopes by the system's `linear` and `announced`, and by the gap, from those by `rules`."""
        system, effects, expected = self._system, self._effects, self._expected
        count, transposed = len(system.states), self.terms.transpose(0, 2, 1)
        multipliers = self._inverses.transpose(0, 2, 1) @ (effects.T @ by_rules)
        by_targets, by_matrix = multipliers.sum(axis=0), -(multipliers @ transposed).sum(axis=0)
        by_products = accumulated_back(by_matrix, np.eye(len(by_matrix), k=1))
        by_announced = (by_rules @ transposed).sum(axis=0) + expected.T @ by_products
        by_linear = by_rules[:, :, :-1].sum(axis=0) - expected.T @ by_targets[:, :-1]
        by_expected = (by_products @ effects.T - by_targets[:, :-1] @ system.linear.T)[1:, system.states]
        by_linear[:, :count] += expected[:-1].T @ accumulated_back(by_expected, system.transition)
        return by_linear, by_announced, float(by_targets[:, -1].sum())
