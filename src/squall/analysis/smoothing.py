"""The smoother's answer at each parameter draw: what histories, decompositions and forecasts start from."""

import math
from typing import Any, NamedTuple

import numpy as np

from squall.analysis.draws import Draws, over_draws, thinned
from squall.analysis.names import locate, positive
from squall.errors import OptionError
from squall.filters.problem import Estimates, Paths, Problem
from squall.inference.likelihood import Likelihood
from squall.linalg.jit import Floats, Integers


class Smoothed(NamedTuple):
    """Moments and draws of the history at one parameter draw."""

    params: dict[str, float]
    problem: Any  # a `Problem`, or a conditionally linear model's own
    offsets: Floats  # (periods, observables): the data minus `problem.observations`
    observed: Integers  # (observables,): their rows among the variables
    estimates: Estimates
    paths: Paths

    @property
    def steady(self) -> Floats:
        """What turns the variables of `estimates` and `paths` into levels."""
        if isinstance(self.problem, Problem):
            return self.problem.system.steady
        return np.zeros(self.paths.variables.shape[-1])

    @property
    def shock_units(self) -> Floats:
        """The shocks' ordinary standard deviations, with 1 for a shock that has none."""
        if not isinstance(self.problem, Problem):
            return np.ones(self.paths.shocks.shape[-1])
        deviations = self.problem.system.shock_deviations
        return np.where(deviations > 0, deviations, 1.0)

    @property
    def signals(self) -> Floats:
        """Each path's observables without measurement error or offsets, (paths, periods, observables)."""
        return self.paths.variables[:, :, self.observed]

    def states_before(self, row: int) -> tuple[Floats, Floats]:
        """Each path's states before the period `row`, and their first-order part: all of them without pruning."""
        if row == 0:
            return self.paths.start, self.paths.start
        states = self.paths.variables[:, row - 1, self.problem.system.states]
        return states, states if self.paths.first_order is None else self.paths.first_order[:, row - 1]

    def log_variances_before(self, row: int) -> Floats:
        """Each path's log variances before the period `row` (for the first, its own), (paths, shocks)."""
        if self.paths.log_variances is None:
            return np.zeros_like(self.paths.shocks[:, 0])
        return self.paths.log_variances[:, max(row - 1, 0)]


def smooth_draws(
    likelihood: Likelihood, draws: Draws, *, parameter_draws: int, paths: int, seed: int, workers: int | None
) -> list[Smoothed]:
    """Smooth at up to `parameter_draws` of the draws, which share at least `paths` histories equally."""
    tasks = thinned(draws, parameter_draws)
    count = math.ceil(positive("paths", paths) / len(tasks))
    return over_draws(_smooth, (likelihood, count), tasks, seed=seed, workers=workers)


def _smooth(payload: tuple[Likelihood, int], params: dict[str, float], rng: np.random.Generator) -> Smoothed:
    likelihood, count = payload
    seed = int(rng.integers(2**62))
    estimates = likelihood.smooth(params, seed).estimates
    paths = likelihood.draw_paths(params, count, seed)
    model, problem = likelihood.model, likelihood.problem(params)
    observed = (
        problem.system.observed
        if isinstance(problem, Problem)
        else locate(model.observables, model.variables, "variable")
    )
    return Smoothed(params, problem, likelihood.offsets(params), observed, estimates, paths)


def require_system(smoothed: Smoothed, purpose: str) -> None:
    """Refuse a conditionally linear model, whose shocks have no fixed effect."""
    if not isinstance(smoothed.problem, Problem):
        raise OptionError(
            f"{purpose} needs a linear or quadratic model, and this one's coefficients drift",
            "Its smoothed history and its forecasts are available.",
        )
