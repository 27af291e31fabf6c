"""The two ways from a model and its parameter values to a filter's problem.

A `SystemEngine` serves every model that is linear or quadratic at given values: `.mod` files and state spaces. A
`ConditionalEngine` serves the models whose matrices depend on nonlinear states.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from squall.errors import OptionError, SolutionError, notice
from squall.filters.choice import CONDITIONAL, DIFFUSE, ERGODIC, LINEAR, PIECEWISE, QUADRATIC, WIDE, Needs
from squall.filters.kalman.initialisation import initialise
from squall.filters.problem import ConditionalProblem, FilterProblem, Problem, Start
from squall.inference.likelihood.laid_bound import LaidBound, with_default_prior
from squall.inference.likelihood.laid_laws import LaidLaws, LawValues
from squall.inference.likelihood.prior_terms import PriorTerm, prior_terms
from squall.inference.likelihood.window import Window
from squall.linalg.jit import Floats
from squall.model.conditional.model import ConditionalModel
from squall.model.equations import ModelFile
from squall.model.specification import Specification
from squall.model.system import System
from squall.solve.diffuse_scale import basis_slopes, scaled_diffuse
from squall.solve.explanations import unit_root_at_start
from squall.solve.moments import UNIT_ROOT_TOLERANCE, start_moments, start_slopes
from squall.solve.pencil import STABLE, STATIONARY

_STATIONARY, _WIDE, _DIFFUSE = 1, 2, 3  # Dynare's `lik_init`
DIFFUSE_START = _DIFFUSE
STEADY_START = 0  # its `conditional_likelihood`
_PRIOR_TRIALS = 20


class Engine(ABC):
    """A model over a sample. `lik_init` is the start, with its default resolved.

    `model` has the `qz_criterium` that goes with that start.
    """

    model: Specification
    lik_init: int
    prior_terms: tuple[PriorTerm, ...] = ()
    bound: LaidBound | None = None
    filter_defaults: ClassVar[Mapping[str, Any]] = {}

    @property
    def periods(self) -> int:
        return len(self._data)

    def over(self, window: Window) -> Self:
        """The same engine on a longer sample."""
        other = copy.copy(self)
        other._set_window(window)
        return other

    @abstractmethod
    def needs(self) -> Needs:
        """What the model asks of a filter."""

    @abstractmethod
    def problem(self, values: Floats) -> tuple[FilterProblem, Floats]:
        """The problem at a vector of values, and the offsets: the data less the problem's observations."""

    def weighed_problem(self, values: Floats) -> tuple[FilterProblem, float]:
        """The problem, and the sum of the `prior_terms`. Raises `SolutionError` where their density is zero."""
        return self.problem(values)[0], 0.0

    def _set_window(self, window: Window) -> None:
        self._window, self._data = window, window.data.to_numpy(dtype=float).copy(order="C")


class SystemEngine(Engine):
    """Solves the model at `order`, and lays its shock laws over the sample. `rows` are the whole table's dates."""

    def __init__(self, model: Specification, window: Window, rows: pd.Index, order: int, lik_init: int | None) -> None:
        if model.constraints and window.means is not None:
            raise OptionError(
                "`prefilter` does not go with `occbin_constraints`, under which the mean is not the steady state",
                "Remove the option, and give the observables' equations their constants.",
            )
        model = with_default_prior(model, window)
        self.model, self._rows, self._order = model, rows, order
        self._set_window(window)
        self.laws.at(model.vector())
        self._solvable = self._solvable_values()
        self.lik_init = self._choose_start(lik_init)
        # As in Dynare, the ergodic start counts a unit root as unstable, which may pin down a forward-looking variable.
        given = model.options.qz_criterium
        if self.lik_init == _STATIONARY or (self.lik_init == STEADY_START and self._solvable is None):
            self._set_criterium(given or STATIONARY)
        else:
            self._set_criterium(given if given and (given > 1 or self.lik_init == STEADY_START) else STABLE)
        if self._solvable is None and self.model is not model:
            self._solvable = self._solvable_values()
        self.prior_terms = prior_terms(model, window, order, self.lik_init == _STATIONARY)

    def needs(self) -> Needs:
        model, start = self.model, WIDE if self.lik_init == _WIDE else ERGODIC
        dynamics = PIECEWISE if model.constraints else LINEAR if self._order == 1 else QUADRATIC
        latent: Any = (*model.laws, self.bound.bound) if self.bound and self._window.at_bound else model.laws
        needs = Needs(dynamics, latent, start, self._order, model.shocks, model.observables, None)
        if self._solvable is None:
            return needs
        problem = self.problem(self._solvable)[0]
        if problem.spells:
            initialise(problem.lasting(np.isin(range(self.periods), problem.spells.periods).astype(int)), False)
        needs = needs._replace(problem=problem, start=DIFFUSE if problem.unit_roots else start)
        if problem.system.curvature is None:
            return needs if model.constraints else needs._replace(dynamics=LINEAR)
        # Imported here, so that nobody waits at order 1 for the particle filters' kernels.
        from squall.filters.volatility import has_volatility_structure

        return needs._replace(volatility_shocks=has_volatility_structure(problem.system))

    def problem(self, values: Floats) -> tuple[Problem, Floats]:
        return self.pose(self.model.system(values, self._order), self.laws.at(values))

    def weighed_problem(self, values: Floats) -> tuple[Problem, float]:
        system = self.model.system(values, self._order)
        added = self.added_log_prior(values, system)
        return self.pose(system, self.laws.at(values))[0], added

    def added_log_prior(self, values: Floats, system: System) -> float:
        """The sum of the `prior_terms`."""
        return sum((term.log_density(values, system) for term in self.prior_terms), 0.0)

    def pose(self, system: System, laws: LawValues) -> tuple[Problem, Floats]:
        """The problem of a solved system, and its offsets."""
        start, offsets = self._start(system), self._offsets(system)
        system, spells = self.laws.switched_on(system), self.bound.at(system) if self.bound else None
        return Problem(system, self._data - offsets, laws.scales, start, laws.latent, spells), offsets

    def system_slopes(self, system: System, problem: Problem, slopes: Problem) -> System:
        """`pose` in reverse: slopes by the system, from those by all of its problem's arrays."""
        total = slopes.system
        if self.lik_init in (_STATIONARY, _DIFFUSE):
            basis, by_basis = problem.start.diffuse, slopes.start.diffuse
            if self._is_scaled(basis):
                basis, by_basis = basis_slopes(system, basis, by_basis, total)
            start_slopes(system, (*problem.start[:2], basis), (*slopes.start[:2], by_basis), total)
        if self._window.means is None:
            total.steady[system.observed] -= slopes.observations.sum(axis=0)
        if system.regressor_loadings is None:
            return total
        return total._replace(regressor_loadings=-slopes.observations.T @ self._window.regressors)

    def _set_window(self, window: Window) -> None:
        super()._set_window(window)
        self.laws = LaidLaws(self.model, window, self._rows)
        if self.model.lower_bound:
            self.bound = LaidBound(self.model.lower_bound, window, self._rows)

    def _offsets(self, system: System) -> Floats:
        window, offsets = self._window, np.zeros(self._data.shape)
        offsets += system.steady[system.observed] if window.means is None else window.means
        if system.regressor_loadings is not None:
            offsets += window.regressors @ system.regressor_loadings.T
        return offsets

    def _start(self, system: System) -> Start:
        if self.lik_init in (_WIDE, STEADY_START):
            states, wide = len(system.states), self.lik_init == _WIDE
            return Start(np.zeros(states), np.zeros((states, states)), np.zeros((states, 0)), wide=wide)
        mean, covariance, diffuse = start_moments(system, self._tolerance)
        if diffuse.shape[1] and self.lik_init == _STATIONARY:
            raise unit_root_at_start()
        return Start(mean, covariance, scaled_diffuse(system, diffuse) if self._is_scaled(diffuse) else diffuse)

    def _is_scaled(self, diffuse: Floats) -> bool:
        """A state space keeps the orthonormal basis of Durbin and Koopman."""
        return diffuse.shape[1] > 0 and isinstance(self.model, ModelFile)

    def _set_criterium(self, criterium: float) -> None:
        """Roots below this modulus are stable. Those as far inside the circle are unit roots to the diffuse start."""
        self._tolerance = max(criterium - 1, UNIT_ROOT_TOLERANCE) if self.lik_init == _DIFFUSE else UNIT_ROOT_TOLERANCE
        if isinstance(self.model, ModelFile) and criterium != (self.model.options.qz_criterium or STABLE):
            self.model = replace(self.model, options=replace(self.model.options, qz_criterium=criterium))

    def _solvable_values(self) -> Floats | None:
        """Values at which the model has a solution, by which to choose and check the start and the filter."""
        model, values = self.model, self.model.vector()
        estimated = [model.positions[entry.name] for entry in model.estimated]
        for trial in range(_PRIOR_TRIALS):
            try:
                model.system(values, self._order)
            except SolutionError:
                if trial and (not estimated or model.prior.missing):
                    break
                rng = np.random.default_rng(trial)
                values[estimated] = model.prior.sample(rng, 1)[0] if trial else model.prior.initial
            else:
                return values
        return None

    def _choose_start(self, lik_init: int | None) -> int:
        if lik_init is not None:
            if lik_init not in (STEADY_START, _STATIONARY, _WIDE, _DIFFUSE):
                remedy = "Use 1 (ergodic), 2 (wide), 3 (diffuse) or 0 (the steady state)."
                raise OptionError(f"lik_init={lik_init} is not offered", remedy)
            return int(lik_init)
        if self._solvable is None:
            return _STATIONARY
        roots = start_moments(self.model.system(self._solvable, self._order))[2].shape[1]
        if roots:
            notice(f"the model has {roots} unit root{'s' * (roots > 1)}, so the filter takes the exact diffuse start")
        return _DIFFUSE if roots else _STATIONARY


class ConditionalEngine(Engine):
    """Hands the model itself to the filter, which evaluates its matrices for each particle."""

    model: ConditionalModel
    lik_init = _STATIONARY
    # The filter's own default suits the milder case of drifting volatilities.
    filter_defaults: ClassVar[Mapping[str, Any]] = {"particles": 2000}
    kept: tuple[Any, Any] | None = None  # by `given_states`

    def __init__(self, model: ConditionalModel, window: Window, order: int, lik_init: int | None) -> None:
        if order != 1 or lik_init not in (None, _STATIONARY):
            raise OptionError(
                "a conditionally linear model has no order, a start of its own, and needs a Rao-Blackwellised filter",
                "Leave out `order` and `lik_init`, and use the filter rao-blackwell or rao-blackwell-auxiliary.",
            )
        if model.law_names:
            model.refuse_laws()
        self.model = model
        self._set_window(window)

    def needs(self) -> Needs:
        model = self.model
        return Needs(CONDITIONAL, (), ERGODIC, 1, model.shocks, model.observables, self.problem(model.vector())[0])

    def problem(self, values: Floats) -> tuple[ConditionalProblem, Floats]:
        offsets = np.zeros(self._data.shape)
        if self._window.means is not None:
            offsets += self._window.means
        return ConditionalProblem(self.model, values, self._data - offsets), offsets


def make_engine(model: Specification, window: Window, rows: pd.Index, order: int, lik_init: int | None) -> Engine:
    """The engine for this kind of model."""
    if isinstance(model, ConditionalModel):
        return ConditionalEngine(model, window, order, lik_init)
    return SystemEngine(model, window, rows, order, lik_init)
