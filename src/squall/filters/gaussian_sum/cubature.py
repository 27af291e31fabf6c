"""The `cubature` filter, on squall's state or on the paper's."""

from dataclasses import dataclass, fields

import numpy as np

from squall.errors import OptionError
from squall.filters.copies import WithCopy, side_by_side, twice
from squall.filters.gaussian_sum.combinations import Splitting
from squall.filters.gaussian_sum.filters import Kalman, Purpose
from squall.filters.gaussian_sum.lagged_state import LaggedForm
from squall.filters.gaussian_sum.recursion import GaussianStep
from squall.filters.gaussian_sum.steps.cubature import CubatureStep
from squall.filters.gaussian_sum.steps.lagged_cubature import LaggedCubatureStep
from squall.filters.gaussian_sum.steps.quadratic import Trail
from squall.filters.problem import Estimates, Filter, Paths, Problem, Seeds
from squall.linalg.jit import Booleans, Floats
from squall.model.system import System

_STATES = ("current", "lagged")


@dataclass(frozen=True, kw_only=True, eq=False)
class _Rule(Kalman):
    """The filter for one problem: the rule's dimension n, and the model in the lagged state if that is used."""

    dimension: int
    form: LaggedForm | None

    def _step(self, system: System, purpose: Purpose, splitting: Splitting, trail: Trail) -> GaussianStep:
        if self.form is None:
            return CubatureStep.allocate(system, self.dimension, purpose.everything, trail)
        return LaggedCubatureStep.allocate(self.form, self.dimension, purpose.everything, trail)

    def _with_copy(self, problem: Problem, on: Booleans) -> tuple[Kalman, WithCopy]:
        """The dimension stays, since a wider rule would change the estimates of the model itself."""
        if self.form is None:
            return super()._with_copy(problem, on)
        (rule, coordinates), size = self.form, len(self.form.coordinates)
        pair = LaggedForm(side_by_side(rule, size, on[:0]), twice(coordinates, len(rule.states), on))
        posed = WithCopy.starting(problem, pair.system(curved=False), rule, np.tile(np.arange(size), 2))
        return _bind(self, self.dimension, pair), posed


def _bind(options: Kalman, dimension: int, form: LaggedForm | None) -> _Rule:
    shared = {field.name: getattr(options, field.name) for field in fields(Kalman)}
    return _Rule(**shared, dimension=dimension, form=form)


@dataclass(frozen=True, kw_only=True)
class Cubature(Kalman):
    """The paper's filter for a quadratic model: one cubature step on states and shocks together.

    state: what is carried to the next period. By default the "current" values of all variables that have a lag.
        "lagged" is the paper's choice, the lagged endogenous variables and the current exogenous ones.
    """

    state: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.state is not None and self.state not in _STATES:
            raise OptionError(f"there is no state '{self.state}'", f"Choose from: {', '.join(_STATES)}.")

    def check(self, problem: Problem, shocks: tuple[str, ...], observables: tuple[str, ...]) -> None:
        super().check(problem, shocks, observables)
        if self._is_lagged(problem) and not problem.start.covariance.any():
            raise OptionError("the lagged state needs the ergodic start", "Pass --lik-init 1, or leave out --state.")

    def log_densities(self, problem: Problem, seeds: Seeds) -> Floats:
        rule, posed = self._posed(problem, curved=self.density == "matched")
        return rule.log_densities(posed, seeds)

    def filter(self, problem: Problem, seeds: Seeds) -> Estimates:
        rule, posed = self._posed(problem, curved=True)
        return _own_variables(rule.filter(posed, seeds), problem)

    def smooth(self, problem: Problem, seeds: Seeds) -> Estimates:
        rule, posed = self._posed(problem, curved=True)
        estimates = _own_variables(rule.smooth(posed, seeds), problem)
        assert estimates.start is not None
        return estimates._replace(start=rule.form.states_at(estimates.start) if rule.form else estimates.start)

    def draw(self, problem: Problem, seeds: Seeds, count: int, rng: np.random.Generator) -> Paths:
        rule, posed = self._posed(problem, curved=self.density == "matched")
        paths = rule.draw(posed, seeds, count, rng)
        start = rule.form.states_at(paths.start) if rule.form else paths.start
        return paths._replace(start=start, variables=paths.variables[..., : len(problem.steady)])

    def smooth_and_draw(
        self, problem: Problem, seeds: Seeds, count: int, rng: np.random.Generator
    ) -> tuple[Estimates, Paths]:
        return Filter.smooth_and_draw(self, problem, seeds, count, rng)  # the two are posed differently

    def counterfactual(self, problem: Problem, on: Booleans, first: int) -> tuple[Floats, Floats]:
        rule, posed = self._posed(problem, curved=False)
        return rule.counterfactual(posed, on, first)

    def _is_lagged(self, problem: Problem) -> bool:
        """The choice of state does not matter in a linear model, or in one without states."""
        return self.state == "lagged" and problem.system.curvature is not None and len(problem.system.states) > 0

    def _posed(self, problem: Problem, curved: bool) -> tuple[_Rule, Problem]:
        form = LaggedForm.of(problem.system) if self._is_lagged(problem) and not problem.unit_roots else None
        posed = form.pose(problem, curved) if form else problem
        return _bind(self, posed.system.linear.shape[1], form), posed


def _own_variables(estimates: Estimates, problem: Problem) -> Estimates:
    count = len(problem.steady)
    return estimates._replace(variables=estimates.variables[:, :count], variables_sd=estimates.variables_sd[:, :count])
