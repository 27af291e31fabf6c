"""Compiling the common kernels on two cores, which takes a third off the first run of a new installation."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from squall.filters.gaussian_sum.filters import Iterated
from squall.filters.gaussian_sum.steps.iterated import run_iterated
from squall.filters.kalman.initialisation import proper_sample
from squall.filters.kalman.smoother import smooth_path
from squall.filters.problem import Problem
from squall.inference.likelihood.likelihood import Likelihood
from squall.inference.workers.executors import open_executor
from squall.linalg.jit import is_compiled
from squall.model.state_space import state_space
from squall.model.system import Curvature
from squall.progress import computation
from squall.solve.model import Model


@computation("Compiling")
def warm_up(model: Model, workers: int | None) -> None:
    """Compile the iterated filter in one process, and in another what solves and smooths `model` at order 2."""
    if workers != 1 and not is_compiled(run_iterated):
        with open_executor(model, workers=2) as executor:
            executor.map(_call, [_filter, _solver_and_smoother])


def _call(model: Model, work: Callable[[Model], None]) -> None:
    work(model)


def _autoregression() -> Problem:
    """A problem that needs no solver. Kernels take arrays, so it compiles what any other model runs."""
    matrices = {"transition": 0.5, "impact": 1.0, "design": 1.0}
    model = state_space(lambda _: matrices, states=["x"], shocks=["e"], observables=["y"], parameters={})
    return Likelihood(model, pd.DataFrame({"y": [0.0, 1.0]})).problem().require_system()


def _filter(model: Model) -> None:
    problem = _autoregression()
    curvature = Curvature(np.eye(2), np.ones((len(problem.steady), 2, 2)))
    Iterated().log_densities(
        problem._replace(system=problem.system._replace(curvature=curvature)), np.empty(0, np.uint64)
    )


def _solver_and_smoother(model: Model) -> None:
    model.solve(order=2).simulate(pd.DataFrame(0.0, range(2), list(model.shocks)))
    problem = _autoregression()
    smooth_path(proper_sample(problem, True), 0.0, problem.start, 2, np.random.default_rng(0))
