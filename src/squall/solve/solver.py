"""From a vector of values to a `System`: the compiled part of a model, which all its copies share."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from symengine import Integer

from squall.errors import ModelError, OptionError, SolutionError
from squall.language.steady_state import ALTERNATIVES
from squall.linalg.jit import Floats, Integers
from squall.model.equations import ModelFile
from squall.model.system import System
from squall.solve.announced import Announcement, announced_effects
from squall.solve.compiled import Compiled
from squall.solve.derivatives import Derivatives
from squall.solve.explanations import listing
from squall.solve.first_order import FirstOrder, Rule
from squall.solve.jacobians import SparseJacobian
from squall.solve.newton import Measured
from squall.solve.pencil import STABLE
from squall.solve.regimes.linearisation import RegimeLinearisation
from squall.solve.second_order import SecondOrder
from squall.solve.second_order_sensitivity import SecondOrderSensitivity
from squall.solve.sensitivity import Sensitivity, SolvedPoint
from squall.solve.steady_state import SteadyState, SteadyStateFunction


class Solver:
    """Each part is compiled when it is first used, and from then on travels with the solver when that is pickled."""

    def __init__(self, file: ModelFile, function: SteadyStateFunction | None = None) -> None:
        self.file, self.function = file, function

    def with_steady_state(self, function: SteadyStateFunction) -> "Solver":
        solver = Solver(self.file, function)
        solver.derivatives = self.derivatives
        return solver

    @cached_property
    def derivatives(self) -> Derivatives:
        return Derivatives(self.file.equations, list(self.file.values))

    @cached_property
    def steady_state(self) -> SteadyState:
        if self.file.equations.steady_state_file and self.function is None:
            raise ModelError(
                "the steady state is in this MATLAB file, which was not stored with the model",
                f"Load the original .mod file, with that file beside it. {ALTERNATIVES}",
                self.file.equations.steady_state_file,
            )
        # Under the diffuse filter Dynare, too, takes a closed form on trust: a trend has no true steady state.
        check = self.file.equations.check_steady_state and self.file.options.lik_init != 3
        return SteadyState(self.derivatives, self.file.values, check, self.function, self.file.observables)

    @cached_property
    def first_order(self) -> FirstOrder:
        return FirstOrder(self.derivatives)

    @cached_property
    def second_order(self) -> SecondOrder | None:
        hessian = self.derivatives.hessian
        return None if hessian is None else SecondOrder(self.first_order, hessian)

    @cached_property
    def regimes(self) -> RegimeLinearisation | None:
        return RegimeLinearisation(self.derivatives) if self.file.equations.constraints else None

    @cached_property
    def _observed(self) -> Integers:
        return np.array([self.file.variables.index(name) for name in self.file.observables], dtype=np.int64)

    @cached_property
    def _trends(self) -> Compiled | None:
        trends = self.file.equations.observation_trends
        if not trends:
            return None
        return Compiled(
            self.derivatives.inputs,
            [trends.get(name, Integer(0)) for name in self.file.observables],
        )

    @cached_property
    def _sensitivity(self) -> tuple[Sensitivity, SparseJacobian | None]:
        trends = None if self._trends is None else SparseJacobian(self._trends)
        return Sensitivity(self.first_order, self.steady_state), trends

    @cached_property
    def _second_order_sensitivity(self) -> SecondOrderSensitivity:
        assert self.second_order is not None
        return SecondOrderSensitivity(self.second_order)

    def solve(
        self,
        values: Floats,
        order: int,
        covariances: tuple[Floats, Floats],
        stable: float | None = None,
        announced: Announcement | None = None,
    ) -> tuple[System, Floats]:
        """The system in the variables' own units, and the file's values after the steady state has set some.

        `stable` is the `qz_criterium`.
        """
        if self.regimes is not None and order != 1:
            raise OptionError(
                "a model with `occbin_constraints` is piecewise linear, and has no solution at order 2",
                "Pass --order 1, or order=1 in Python.",
            )
        first, second = self.first_order, self.second_order if order == 2 else None
        here = self.steady_state.find(values)
        rule = first.solve(here, second is not None or announced is not None, stable or STABLE)
        system = self._linear_system(here, rule, covariances, announced)
        if second is not None:
            constant, curvature = second.solve(here, rule, covariances[0])
            system = system._replace(constant=constant, curvature=curvature)
        if self.regimes is not None:
            system = self.regimes.constrain(system, here)
        return system, here.point[self.derivatives.size :]

    def solve_reversibly(
        self,
        values: Floats,
        order: int,
        covariances: tuple[Floats, Floats],
        stable: float | None,
        announced: Announcement | None,
    ) -> tuple[System, Callable[[System, Integers], Floats]]:
        """The system, and the function that turns slopes by its solution into slopes by the values.

        That function adds to the slopes by the shocks' covariance what passes through the correction for risk.
        """
        (sensitivity, trends), here = self._sensitivity, self.steady_state.find(values)
        solved = SolvedPoint(values, here, self.first_order.solve(here, True, stable or STABLE))
        system = self._linear_system(here, solved.rule, covariances, announced)
        if order == 2 and self.second_order is not None:
            constant, curvature = self.second_order.solve(here, solved.rule, covariances[0])
            system = system._replace(constant=constant, curvature=curvature)

        def pull_back(slopes: System, wanted: Integers) -> Floats:
            if system.curvature is None:
                by_point = sensitivity.by_point(solved, slopes.linear, system.announced, slopes.announced)
            else:
                more = self._second_order_sensitivity.pull_back(solved, system, slopes)
                by_point = more.point + sensitivity.by_point(
                    solved, slopes.linear + more.linear, None, None, more.matrix
                )
                slopes.shock_covariance[:] += more.shock_covariance
            by_point[: len(slopes.steady)] += slopes.steady
            if trends is not None and slopes.regressor_loadings is not None:
                by_point += trends.pull_back(here.point, slopes.regressor_loadings[:, 0])
            return sensitivity.by_values(solved, by_point, wanted)

        return system, pull_back

    def linear_equations(self, values: Floats) -> Floats:
        """The linearised equations in the layout of `Regimes`, with the forward variables of `derivatives`."""
        return np.append(self.steady_state.find(values).evaluated, 0.0)[
            self.derivatives.layout(self.derivatives.forward)
        ]

    def _linear_system(
        self, here: Measured, rule: Rule, covariances: tuple[Floats, Floats], announced: Announcement | None
    ) -> System:
        size, trends = self.derivatives.size, self._trends
        return System(
            steady=here.point[:size],
            states=self.derivatives.states,
            constant=np.zeros(size),
            linear=self.first_order.linear(rule),
            curvature=None,
            shock_covariance=covariances[0],
            observed=self._observed,
            noise_covariance=covariances[1],
            regressor_loadings=None if trends is None else trends(here.point)[:, None],
            announced=None if announced is None else announced_effects(self.first_order, here, rule, announced),
        )

    def in_logs(self, system: System) -> System:
        """A first-order system in the logs of its variables. Auxiliary variables that have no log stay as they are."""
        positive = system.steady > 0
        if not positive[: len(self.file.variables)].all():
            names = listing(name for name, fine in zip(self.file.variables, positive, strict=False) if not fine)
            raise SolutionError(
                f"`loglinear` needs a positive steady state, and that of {names} is not",
                "Remove the option, and define the logs that you need as variables.",
            )
        levels = np.where(positive, system.steady, 1.0)
        linear = system.linear / levels[:, None]
        linear[:, : len(system.states)] *= levels[system.states]
        announced = None if system.announced is None else system.announced / levels[:, None]
        steady = np.where(positive, np.log(levels), system.steady)
        return system._replace(steady=steady, linear=linear, announced=announced)


def slopes_in_levels(levels: System, logs: System, slopes: System) -> System:
    """`Solver.in_logs` in reverse: slopes by the system `levels`, from those by the system `logs`."""
    positive, count = levels.steady > 0, len(levels.states)
    units, elasticities = np.where(positive, levels.steady, 1.0), slopes.linear * logs.linear
    by_log_units = -elasticities.sum(axis=1)
    by_log_units[levels.states] += elasticities[:, :count].sum(axis=0)
    if slopes.announced is not None and logs.announced is not None:
        by_log_units -= (slopes.announced * logs.announced).sum(axis=1)
        slopes = slopes._replace(announced=slopes.announced / units[:, None])
    linear = slopes.linear / units[:, None]
    linear[:, :count] *= units[levels.states]
    return slopes._replace(steady=(slopes.steady + positive * by_log_units) / units, linear=linear)
