"""An order-2 model with volatility shocks as a function of the parameters and its history, with the gradient."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from squall.errors import FilterError
from squall.filters.inversion.equations import Equations
from squall.filters.inversion.foresight import ForeseeingProposal
from squall.filters.inversion.layout import Layout, find_layout
from squall.filters.particle.base import ParticleFilter
from squall.filters.problem import Filter, Problem, Seeds
from squall.inference.likelihood.engines import SystemEngine
from squall.linalg.jit import Floats
from squall.linalg.roots import ordered_root, symmetric_root
from squall.model.specification import Specification


class Posed(NamedTuple):
    """The equations at some parameter values, and the function from slopes by their problem to those by the values."""

    equations: Equations
    pull_back: Callable[[Problem], Floats]


class Drawn(NamedTuple):
    """A history as a chain keeps it."""

    layout: Layout
    normals: Floats  # of the start
    shocks: Floats  # (periods, active shocks)


class GivenHistory:
    """Functions of the estimated parameters `theta`, in their order. They raise `SolutionError` or `FilterError`."""

    def __init__(self, model: Specification, engine: SystemEngine, values: Floats, particles: Filter[Problem]) -> None:
        self._model, self._engine, self._fixed, self._filter = model, engine, values, particles
        self._estimated = np.array([model.positions[entry.name] for entry in model.estimated], dtype=np.int64)

    def problem(self, theta: Floats) -> Problem:
        return _curved(self._engine.problem(self._values(theta))[0])

    def pose(self, theta: Floats, layout: Layout, strength: float) -> Posed:
        """The way back is through the start, the solution and the dated scales."""
        values, engine = self._values(theta), self._engine
        (system, through_model), laws = self._model.reversible_system(values, 2), engine.laws.at(values)
        problem = _curved(engine.pose(system, laws)[0])

        def pull_back(by_problem: Problem) -> Floats:
            by_values = through_model(engine.system_slopes(system, problem, by_problem), self._estimated)
            return (by_values + engine.laws.pull_back(values, laws, by_problem.scales, ()))[self._estimated]

        return Posed(Equations(problem, layout, strength), pull_back)

    def log_likelihood(self, theta: Floats, axes: Floats, along: Floats, seeds: Seeds, drawn: Drawn | None) -> float:
        """The particle filter's, given the start's standard normals `along` these orthonormal `axes`.

        A history that was `drawn` at these values makes it less noisy.
        """
        whole = self.problem(theta)
        root = symmetric_root(whole.start.covariance)
        rest = root - root @ axes @ axes.T
        problem = whole._replace(start=whole.start._replace(mean=root @ axes @ along, covariance=rest @ rest.T))
        if drawn is None:
            return float(self._filter.log_densities(problem, seeds).sum())
        assert isinstance(self._filter, ParticleFilter)
        equations = Equations(whole, drawn.layout)
        proposal = ForeseeingProposal(problem, equations, equations.replayed(drawn.normals, drawn.shocks))
        return float(proposal.log_densities(self._filter.particles, seeds).sum())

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
