"""The first-order solution in reverse: from slopes by a `System`'s arrays to slopes by the parameters.

The solution G, which maps z = (s_{t-1}, e_t) to all variables, solves

    current G + [lagged, shocks] + leads G_f G_s = 0,

where G_s has the states' rows of G, and G_f the forward variables' rows and the states' columns. With A = current +
leads G_f (placed at the states) and the news' effect N = -A^-1 leads, slopes by G become multipliers of that equation
through one transposed Sylvester equation,

    Y = N' slopes G_s' + N_f' Y T',        multipliers = -A^-T (slopes + Y at the entries of G_f),

in which T is the states' transition. Each Jacobian's slopes are the multipliers times what it multiplies, and the
equations' symbolic derivatives do the rest. The steady state enters by the implicit function theorem. The iteration
that found G is never differentiated. The effects of `announced` terms are further columns of G, each of which also
enters the next through the leads.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lstsq

from squall.linalg.blas import gemm
from squall.linalg.differences import differences
from squall.linalg.elimination import eliminate
from squall.linalg.jit import Floats, Integers, kernel
from squall.solve.announced import accumulated_back
from squall.solve.first_order import FirstOrder, Rule
from squall.solve.jacobians import SparseJacobian
from squall.solve.newton import Measured
from squall.solve.steady_state import SteadyState

_MOST_DOUBLINGS = 40
_SINGULAR = 1e-10


class SolvedPoint(NamedTuple):
    """What a solution leaves for its derivatives. The rule has the effects of a term added to each equation."""

    values: Floats
    steady_state: Measured
    rule: Rule


class Sensitivity:
    """The symbolic derivatives that a model's gradient needs, compiled once."""

    def __init__(self, first_order: FirstOrder, steady_state: SteadyState) -> None:
        self._first_order, self._steady_state = first_order, steady_state
        derivatives, closed_form = first_order.derivatives, steady_state.closed_form
        self._equations = SparseJacobian(derivatives.evaluate)
        self._closed_form = None if closed_form is None else SparseJacobian(closed_form, len(derivatives.inputs))

    def by_point(
        self,
        solved: SolvedPoint,
        by_linear: Floats,
        announced: Floats | None,
        by_announced: Floats | None,
        direct: Floats | float = 0.0,
    ) -> Floats:
        """Slopes by the point (steady state, values) at which the equations were linearised.

        `direct` has any slopes by the balanced Jacobians that do not pass through the first-order solution.
        """
        first, (effects, units, weights) = self._first_order, solved.rule
        size, count = first.derivatives.size, len(first.states)
        slopes = np.empty_like(by_linear)
        slopes[first.place_of] = by_linear * units[first.place_of, None] / units[first.arguments]
        solution, news = effects[:, size : first.leads], effects[:, first.leads : first.width]
        inputs = solution.shape[1]
        if announced is not None and by_announced is not None:
            order, scale = first.variable_order, units[:size, None]
            by_terms = by_announced[order] * scale
            by_terms[first.forward, :-1] += accumulated_back(by_terms.T[1:] @ news, news[first.forward].T).T
            solution, slopes = np.hstack([solution, announced[order] / scale]), np.hstack([slopes, by_terms])
        of_states = solution[first.states]
        slopes[first.forward, :count] += _sum_of_powers(
            news[first.forward].T.copy(), news.T @ slopes @ of_states.T, of_states[:, :count].T.copy()
        )
        multipliers = effects[:, first.width :].T @ slopes
        by_solution = multipliers @ solution.T
        by_leads = by_solution[:, first.states] @ solution[first.forward, :count].T
        if solution.shape[1] > inputs:
            by_leads += multipliers[:, inputs + 1 :] @ solution[first.forward, inputs:-1].T
        by_matrix = direct + np.concatenate([by_solution, multipliers[:, :inputs], by_leads], axis=1)
        positions, rows, columns, owners = first.entries.T
        by_outputs = np.zeros(len(solved.steady_state.evaluated))
        by_outputs[positions] = by_matrix[rows, columns] * weights[rows] * units[owners]
        return self._equations.pull_back(solved.steady_state.point, by_outputs)

    def by_values(self, solved: SolvedPoint, by_point: Floats, wanted: Integers) -> Floats:
        """Slopes by the file's values, from those by the point. Of a user's function only `wanted` are differenced."""
        steady, size = self._steady_state, self._first_order.derivatives.size
        unknowns = steady.unknowns(solved.values)
        if by_point[unknowns].any():
            by_point = by_point + self._through_static_equations(solved.steady_state, unknowns, by_point[unknowns])
            by_point[unknowns] = 0.0
        if self._closed_form is not None:
            by_point = self._closed_form.pull_back(steady.guessed_point(solved.values)[0], by_point)
        slopes = by_point[size:].copy()
        if not steady.is_symbolic:
            wanted, used = wanted[wanted < len(slopes)], np.flatnonzero(by_point)
            wanted = wanted[~steady.ignored[wanted]]
            slopes[wanted] = differences(
                lambda values: steady.guessed_point(values)[0][used] @ by_point[used], solved.values, wanted
            )
        return slopes

    def _through_static_equations(self, here: Measured, unknowns: Integers, slopes: Floats) -> Floats:
        """If F(x, p) = 0 gives x, slopes by x are slopes by p of -m' F, where F_x' m = slopes."""
        static, rows = self._steady_state.static, self._first_order.derivatives.static_rows
        jacobian = static.linearised(here, static.whole)[:, unknowns]
        scaled = slopes * (1 + np.abs(here.point[unknowns]))
        system = np.ascontiguousarray(np.column_stack([jacobian.T, scaled]))
        if len(unknowns) == len(rows) and eliminate(system) > 1e3 * _SINGULAR:
            multipliers = system[:, -1]
        else:  # surplus equations follow from the others, and a unit root leaves a direction free
            multipliers = lstsq(jacobian.T, scaled, cond=_SINGULAR, lapack_driver="gelsy", check_finite=False)[0]
        by_outputs = np.zeros(len(here.evaluated))
        by_outputs[rows] = -multipliers / here.units[rows]
        return self._equations.pull_back(here.point, by_outputs)


@kernel
def _sum_of_powers(left: Floats, total: Floats, right: Floats) -> Floats:
    """The Y of Y = total + left Y right, by doubling. All three are overwritten."""
    product, left_spare, right_spare = np.empty_like(total), np.empty_like(left), np.empty_like(right)
    for _ in range(_MOST_DOUBLINGS if total.size else 0):
        gemm(1.0, left, total, 0.0, product)
        gemm(1.0, product, right, 1.0, total)
        gemm(1.0, left, left, 0.0, left_spare)
        gemm(1.0, right, right, 0.0, right_spare)
        left, left_spare, right, right_spare = left_spare, left, right_spare, right
        left_norm = right_norm = 0.0
        for entry in left.flat:
            left_norm += abs(entry)
        for entry in right.flat:
            right_norm += abs(entry)
        if not left_norm * right_norm > 1e-14:
            break
    return total
