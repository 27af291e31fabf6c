"""Running an analysis over parameter draws.

One run gives one number: its report and every command take their draws and paths from the three `affordable_` rules,
and the run's seed. The rules follow from sizes, not from a clock, so results are repeatable.
"""

import math
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from squall.analysis.names import positive
from squall.errors import FilterError, OptionError, SolutionError, SquallWarning, notice
from squall.inference.likelihood.likelihood import Likelihood
from squall.inference.samplers.posterior import LatentPaths, Posterior, evenly_spaced
from squall.inference.workers.executors import open_executor, ready_workers
from squall.model.reporting import Reporting
from squall.model.specification import Specification
from squall.model.system import System
from squall.progress import Progress
from squall.solve.solution import Solution
from squall.threads import one_thread


class Draw(dict[str, float]):
    """Parameter values, with what a chain drew beside them: latent scales, durations at a lower bound, or a history.

    `large` and `chances`, the probabilities of large shocks and of durations, are those of all the chain's draws.
    """

    def __init__(self, values: Iterable[tuple[str, float]], latent: LatentPaths, kept: int) -> None:
        super().__init__(values)
        self.paths, self.large = [paths[kept] for paths in latent.paths], latent.large
        self.durations = None if latent.durations is None else latent.durations[kept]
        self.chances = latent.duration_chances
        self.observed = latent.observed
        whole = latent.starts, latent.shocks
        self.history = None if whole[0] is None or whole[1] is None else (whole[0][kept], whole[1][kept])


# A frame with a row for each draw, a posterior, a list of sets of values, or one. None stands for the model's own.
Draws: TypeAlias = pd.DataFrame | Posterior | list[dict[str, float]] | pd.Series | dict[str, float] | None

PARAMETER_DRAWS = 200
HISTORY_PATHS = 1000
_FEWEST_DRAWS, _APPROXIMATE_DRAWS = 20, 64  # the latter where the smoother is more than one Kalman pass
_WORK = 10**10  # in the rough count of operations of `affordable_draws`
_KALMAN_WORK = 35 * 10**8  # a briefing passes over the draws several times, and should take seconds
_PARTICLE_PATHS = 200
_PATH_CELLS = 8_000_000  # paths times periods times variables: 64 MB
_SOLVED_VARIABLES = 10_000  # draws times variables
_RESPONSE_CELLS = 10_000_000
_SHOWN_VARIABLES = 60

# Starting workers takes seconds, so shorter work stays in this process.
_WORTH_WORKERS, _WORTH_READY_WORKERS = 10.0, 0.5  # CPU seconds
_BATCH_SECONDS = 0.5

_Result = TypeVar("_Result")


class Solved(NamedTuple):
    """A model solved at each of some parameter draws. Several analyses can share one."""

    model: Specification
    params: list[dict[str, float]]
    systems: list[System]
    reporting: Reporting = Reporting()  # of `stoch_simul` for a solution, and of `estimation` for a likelihood


Source = Solution | Likelihood | Solved


def thinned(draws: Draws, most: int) -> list[dict[str, float]]:
    """At most `most` evenly spaced draws."""
    positive("parameter_draws", most)
    if isinstance(draws, Posterior):
        table, latent = draws.draws, draws.latent
        if latent is None:
            return thinned(table, most)
        return [
            Draw(table.iloc[latent.rows[kept]].items(), latent, kept) for kept in evenly_spaced(len(latent.rows), most)
        ]
    if not isinstance(draws, pd.DataFrame | list):
        return [{} if draws is None else dict(draws.items())]
    if len(draws) == 0:
        raise OptionError(
            "the table of parameter draws has no row", "Give at least one, or None for the model's values."
        )
    if isinstance(draws, list):
        return [draws[row] for row in evenly_spaced(len(draws), most)]
    return [
        dict(zip(draws.columns, row, strict=True)) for row in draws.to_numpy()[evenly_spaced(len(draws), most)].tolist()
    ]


def needs_particles(likelihood: Likelihood, draws: Draws) -> bool:
    """Whether smoothing takes a particle filter, which it does not where the draws come with scales or histories."""
    first = thinned(draws, 1)[0]
    if isinstance(first, Draw) and first.observed is not None:
        same = np.array_equal(first.observed, likelihood.data.to_numpy(), equal_nan=True)
        return not same or likelihood.filter_name != "volatility" or likelihood.options["pruning"]
    return bool(likelihood.streams) and not isinstance(first, Draw)


def solved(source: Source, draws: Draws = None, parameter_draws: int = PARAMETER_DRAWS) -> Solved:
    """The systems of a solution, or of a likelihood's or a solution's model at `draws`."""
    if isinstance(source, Solved):
        return source
    if not isinstance(source, Solution | Likelihood):
        raise OptionError(
            f"a {type(source).__name__} cannot be analysed in this way", "Give a `Likelihood`, or `model.solve()`."
        )
    source.model.require_system()
    own = dict(source.params.items()) if isinstance(source, Solution) else {}
    reporting = source.model.options.simulation if isinstance(source, Solution) else source.model.options.estimation
    if isinstance(source, Solution) and draws is None:
        return Solved(source.model, [own], [source.system], reporting)
    tasks = [own | params for params in thinned(draws, parameter_draws)]
    model = source.model if isinstance(source, Solution) else source.solved_model
    pairs = over_draws(_solve, (model, source.order), tasks, "Solving", seed=0, workers=1)
    return Solved(source.model, [params for params, _ in pairs], [system for _, system in pairs], reporting)


def _solve(payload: tuple[Specification, int], params: dict[str, float], _: object) -> tuple[dict[str, float], System]:
    model, order = payload
    return params, model.system(model.vector(params), order)


def over_draws(
    work: Callable[[Any, Any, np.random.Generator], _Result],
    payload: Any,
    tasks: Sequence[Any],
    title: str = "Draws",
    *,
    seed: int,
    workers: int | None,
) -> list[_Result]:
    """`work(payload, task, rng)` for each task, with random numbers that depend on the seed and the task's place alone.

    A draw at which the model has no solution or the filter fails is left out with a notice, unless all are.
    """
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise OptionError(f"the seed is {seed!r}", "Give a whole number, zero or more.")
    seeded = list(zip(tasks, np.random.SeedSequence(seed).spawn(len(tasks)), strict=True))
    with Progress() as progress, closing(_outcomes((work, payload), seeded, workers)) as arriving:
        outcomes = list(progress.over(title, arriving, len(tasks)))
    failures = [outcome for outcome in outcomes if isinstance(outcome, Exception)]
    if len(failures) == len(tasks):
        raise failures[0]
    if failures:
        notice(f"{len(failures)} of {len(tasks)} parameter draws are left out: {failures[0].args[0]}")
    return [outcome for outcome in outcomes if not isinstance(outcome, Exception)]


def _outcomes(job: tuple[Any, Any], seeded: list[Any], workers: int | None) -> Generator[Any, None, None]:
    """In order: from this process, and from workers too once the rest is seen to be worth them."""
    yield from _attempt(job, seeded[:1])  # may compile, so the second one is timed
    start = time.thread_time()
    yield from _attempt(job, seeded[1:2])
    seconds, rest = time.thread_time() - start, seeded[2:]
    worth = _WORTH_READY_WORKERS if 1 < ready_workers() == (workers or ready_workers()) else _WORTH_WORKERS
    with open_executor(job, workers=workers if seconds * len(rest) >= worth else 1) as executor:
        parts = executor.split(len(rest), math.ceil(_BATCH_SECONDS / (seconds + 1e-6)))
        for batch in executor.imap(_attempt, [rest[part] for part in parts]):
            yield from batch


@one_thread
def _attempt(job: tuple[Callable[..., Any], Any], batch: Sequence[tuple[Any, np.random.SeedSequence]]) -> list[Any]:
    work, payload = job
    outcomes = []
    with warnings.catch_warnings():
        # A notice about one draw would be repeated here and lost on a worker. Callers tell of all draws at once.
        warnings.simplefilter("ignore", SquallWarning)
        for task, seed in batch:
            try:
                outcomes.append(work(payload, task, np.random.default_rng(seed)))
            except (SolutionError, FilterError) as error:
                outcomes.append(error)
    return outcomes


def affordable_draws(likelihood: Likelihood, draws: Draws = None) -> int:
    """At how many parameter draws a run is smoothed."""
    model = likelihood.model
    if needs_particles(likelihood, draws):
        return _FEWEST_DRAWS
    width, drawn = len(model.variables) + len(model.shocks), isinstance(thinned(draws, 1)[0], Draw)
    combinations = 2 ** min(len(model.large_shocks.shocks), 8) if model.large_shocks and not drawn else 1
    work = len(likelihood.dates) * width**2 * (width * likelihood.order**2 + 4 * combinations)
    one_pass = combinations == 1 and likelihood.order == 1
    count = max(_FEWEST_DRAWS, min(_APPROXIMATE_DRAWS, _WORK // work))
    return min(PARAMETER_DRAWS, max(count, _KALMAN_WORK // work)) if one_pass else count


def affordable_paths(likelihood: Likelihood, draws: Draws = None) -> int:
    """How many histories those draws share."""
    cells = len(likelihood.dates) * (len(likelihood.model.variables) + len(likelihood.model.shocks))
    return max(100, min(_PARTICLE_PATHS if needs_particles(likelihood, draws) else HISTORY_PATHS, _PATH_CELLS // cells))


def affordable_solutions(model: Specification) -> int:
    """At how many parameter draws a run's responses, moments and shares of variances are found."""
    variables = len(model.variables)
    cells = min(variables, _SHOWN_VARIABLES) * max(len(model.shocks), 1) * (model.options.response_periods or 40)
    return max(10, min(PARAMETER_DRAWS, _RESPONSE_CELLS // cells, _SOLVED_VARIABLES // variables))
