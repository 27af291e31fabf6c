"""An order-2 model with volatility shocks as a function of the parameters and its history, with the gradient."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from squall.errors import FilterError
from squall.filters.inversion.centring import Guide
from squall.filters.inversion.density import Inversion, Reached
from squall.filters.inversion.layout import Layout, find_layout
from squall.filters.inversion.pivots import Labels
from squall.filters.problem import Filter, Problem, Seeds
from squall.inference.likelihood.engines import SystemEngine
from squall.linalg.jit import Floats
from squall.linalg.roots import ordered_root, symmetric_root
from squall.model.specification import Specification


class Frame(NamedTuple):
    """The coordinates in which a history is held."""

    layout: Layout
    guide: Guide
    strength: float
    mobility: Floats  # (periods, paths): the standard deviations of their coordinates in a sampler's metric

    def inversion(self, problem: Problem) -> Inversion:
        return Inversion(problem, self.layout, self.guide, self.strength)


class HistoryGradient(NamedTuple):
    """A history with the slopes of its log density."""

    reached: Reached
    by_parameters: Floats
    by_coordinates: Floats


class GivenHistory:
    """Functions of the estimated parameters `theta`, in their order. They raise `SolutionError` or `FilterError`."""

    def __init__(self, model: Specification, engine: SystemEngine, values: Floats, particles: Filter[Problem]) -> None:
        self._model, self._engine, self._fixed, self._filter = model, engine, values, particles
        self._estimated = np.array([model.positions[entry.name] for entry in model.estimated], dtype=np.int64)

    def problem(self, theta: Floats) -> Problem:
        return _curved(self._engine.problem(self._values(theta))[0])

    def gradient(
        self, theta: Floats, frame: Frame, coordinates: Floats, labels: Labels, guesses: Floats
    ) -> HistoryGradient:
        """One pass forward, and one back through the inversion, the start, the solution and the dated scales."""
        values, engine = self._values(theta), self._engine
        (system, through_model), laws = self._model.reversible_system(values, 2), engine.laws.at(values)
        problem = _curved(engine.pose(system, laws)[0])
        inversion = frame.inversion(problem)
        reached = inversion.reach(coordinates, labels, guesses)
        by_coordinates, by_problem = inversion.slopes(reached)
        by_system = engine.system_slopes(system, problem, by_problem)
        by_values = through_model(by_system, self._estimated)
        by_values += engine.laws.pull_back(values, laws, by_problem.scales, ())
        return HistoryGradient(reached, by_values[self._estimated], by_coordinates)

    def log_likelihood(self, theta: Floats, axes: Floats, along: Floats, seeds: Seeds) -> float:
        """The particle filter's, given the start's standard normals `along` these orthonormal `axes`."""
        problem = self.problem(theta)
        root = symmetric_root(problem.start.covariance)
        rest = root - root @ axes @ axes.T
        start = problem.start._replace(mean=root @ axes @ along, covariance=rest @ rest.T)
        return float(self._filter.log_densities(problem._replace(start=start), seeds).sum())

    def _values(self, theta: Floats) -> Floats:
        values = self._fixed.copy()
        values[self._estimated] = theta
        return values


def obstacle(engine: SystemEngine, options: Mapping[str, Any]) -> str | None:
    """Why the likelihood with these options is not the integral of this density."""
    for name in ("pruning", "ergodic_start", "presample"):
        if options[name]:
            return f"it does not take `{name}`"
    if engine.prior_terms:
        return "the prior has a part that needs the solution"
    problem = engine.needs().problem
    if not isinstance(problem, Problem) or (layout := find_layout(problem)) is None:
        return "not every observation has a shock and a volatility shock of its own"
    covariance = layout.covariance(problem.system)
    if not (layout.scales(problem) > 0).all() or not ordered_root(covariance).diagonal().all():
        return "a shock is switched off at some dates, or is perfectly correlated with others"
    return None


def _curved(problem: Problem) -> Problem:
    if problem.system.curvature is None or problem.unit_roots:
        raise FilterError("at these parameter values the model is linear or has a unit root", "Try others.")
    return problem
