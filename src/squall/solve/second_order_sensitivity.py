"""The second-order solution in reverse: from slopes by its Hessians and risk correction to slopes by what they solve.

In the notation of `sensitivity`, let V be the first-order effect of z on an equation's arguments, F_i its Hessian, and
C_f = G_s' H_f G_s the forward variables' Hessians a period later. The Hessians H and twice the correction r solve

    A H + leads C + V' F V = 0,        A r + leads (r_f + <H_f, S>) + <F, G_f S G_f'> = 0,

where S is the shocks' covariance, and the last two terms take the shocks' rows and columns. Each equation gets its
multipliers from the transpose of the system that solved it, and each array's slopes are the multipliers times whatever
it multiplies. All is in the order and the balanced units of `FirstOrder`.
"""

from typing import NamedTuple

import numpy as np

from squall.linalg.blas import gemm
from squall.linalg.jit import Floats, Integers, lean_kernel
from squall.model.system import System
from squall.solve.jacobians import SparseJacobian
from squall.solve.second_order import SecondOrder
from squall.solve.sensitivity import SolvedPoint
from squall.solve.sylvester import sylvester


class SecondOrderSlopes(NamedTuple):
    """Slopes by all that the second-order terms depend on."""

    linear: Floats  # by `System.linear`
    shock_covariance: Floats
    matrix: Floats  # by the balanced Jacobians of the equations
    point: Floats  # by the steady state and the values, through the equations' Hessians


class SecondOrderSensitivity:
    """The equations' third derivatives that a gradient needs, compiled once."""

    def __init__(self, second: SecondOrder) -> None:
        self._second, self._hessians = second, SparseJacobian(second.hessian.evaluate)

    def pull_back(self, solved: SolvedPoint, system: System, slopes: System) -> SecondOrderSlopes:
        """`slopes.curvature` holds symmetric slopes by `system.curvature.full()`, with the identity as its basis."""
        assert system.curvature is not None
        assert slopes.curvature is not None
        second, first, (effects, units, _) = self._second, self._second.first, solved.rule
        size, count, forward, order = len(effects), len(first.states), first.forward, first.variable_order
        of_arguments, shock_units, width = units[first.arguments], units[size:], len(first.arguments)
        linear, news = effects[:, size : first.leads], effects[:, first.leads : first.width]
        of_equations, motion, ahead = effects[:, first.width :], linear[first.states], linear[forward, :count]
        surprise, covariance = linear[forward, count:], system.shock_covariance / np.outer(shock_units, shock_units)
        basis = system.curvature.basis * of_arguments
        hessians = basis.T @ (system.curvature.hessians[order] / units[:size, None, None]) @ basis
        by_hessians = slopes.curvature.hessians[order] * units[:size, None, None] / np.outer(of_arguments, of_arguments)
        balance = second.balance(solved.rule)
        curves = second.hessian.evaluate(solved.steady_state.point)[second.hessian.source] * balance

        # The correction for risk.
        risk, by_risk = 2 * system.constant[order] / units[:size], slopes.constant[order] * units[:size] / 2
        by_expected = np.linalg.solve(np.eye(len(forward)) - news[forward].T, news.T @ by_risk)
        by_risk[forward] += by_expected
        of_risk, of_shocks = of_equations.T @ by_risk, hessians[forward, count:, count:]
        equation, one, other = second.risky
        multiplied = of_risk[second.rows[equation]]
        by_spread = np.zeros((len(forward), len(forward)))
        np.add.at(by_spread, (one, other), multiplied * curves[second.ahead])
        by_hessians[forward, count:, count:] += by_expected[:, None, None] * covariance
        by_covariance = (of_shocks.T @ by_expected).T + surprise.T @ by_spread @ surprise

        # The Hessians.
        of_states = hessians[forward, :count, :count]
        if of_states.size:
            carried = (motion @ np.tensordot(news.T, by_hessians, 1) @ motion.T).reshape(len(forward), -1).T.copy()
            sylvester(carried, news[forward].T, motion[:, :count].T)
            by_hessians[forward, :count, :count] += carried.T.reshape(of_states.shape)
        flat, by_flat = hessians.reshape(size, -1), by_hessians.reshape(size, -1)
        multipliers, by_later = of_equations.T @ by_flat, news.T @ by_flat
        by_current = multipliers @ flat.T + np.outer(of_risk, risk)
        later = (motion.T @ of_states @ motion).reshape(len(forward), width**2)
        expected = risk[forward] + (of_shocks * covariance).sum(axis=(1, 2))
        by_leads = multipliers @ later.T + np.outer(of_risk, expected) + by_current[:, first.states] @ ahead.T

        # The equations' Hessians, and the first-order effects on their arguments.
        effects_of_z = np.concatenate([linear, np.eye(width), ahead @ motion])
        (equations, arguments), (row_of_term, partners) = second.hessian_rows.T, second.terms.T
        weighted = np.empty((len(arguments), width))
        _times_own(effects_of_z[arguments], multipliers.reshape(size, width, -1), second.rows[equations], weighted)
        by_curves = (weighted @ effects_of_z.T)[row_of_term, partners]
        by_curves[second.ahead] += multiplied * (surprise @ covariance @ surprise.T)[one, other]
        sparse = np.zeros((len(effects_of_z), len(arguments)))
        sparse[partners, row_of_term] = 2 * curves
        by_effects = sparse @ weighted
        by_linear, by_next = by_effects[:size], by_effects[first.leads :]
        by_linear[first.states] += ahead.T @ by_next
        by_linear[first.states] += 2 * (of_states @ motion @ by_later.reshape(-1, width, width)).sum(axis=0)
        by_linear[forward, :count] += by_next @ motion.T + by_later @ flat[first.states].T
        by_linear[forward, :count] += np.outer(by_expected, risk[first.states])
        by_linear[forward, count:] += 2 * by_spread @ surprise @ covariance

        by_outputs = np.bincount(second.hessian.source, by_curves * balance).astype(float)
        return SecondOrderSlopes(
            linear=(by_linear / units[:size, None] * of_arguments)[first.place_of],
            shock_covariance=by_covariance / np.outer(shock_units, shock_units),
            matrix=np.hstack([by_current, np.zeros((size, width)), by_leads]),
            point=self._hessians.pull_back(solved.steady_state.point, by_outputs),
        )


@lean_kernel
def _times_own(vectors: Floats, matrices: Floats, owners: Integers, out: Floats) -> None:
    """out[i] = vectors[i] matrices[owners[i]]."""
    for row, owner in enumerate(owners):
        gemm(1.0, vectors[row : row + 1], matrices[owner], 0.0, out[row : row + 1])
