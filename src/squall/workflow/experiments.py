"""Tools for experiments of one's own: work in parallel, functions of the posterior draws, and a folder for results."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from squall.analysis.draws import PARAMETER_DRAWS, Draws, over_draws, thinned
from squall.inference.workers.executors import open_executor
from squall.progress import Progress

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def parallel_map(
    function: Callable[[_Item], _Result],
    items: Iterable[_Item],
    *,
    workers: int | None = None,
    title: str | None = None,
) -> list[_Result]:
    """`function(item)` for each item, in order, on `workers` processes (by default one a core).

    The function is sent to each worker once, with all that it refers to, so it may be a lambda that uses a model.
    With a `title`, progress and the time left are shown on standard error.
    """
    tasks = list(items)
    if len(tasks) <= 1 and workers is None:
        workers = 1
    with Progress(title is not None) as progress, open_executor(function, workers=workers) as executor:
        return list(progress.over(str(title), executor.imap(_call, tasks), len(tasks)))


def map_draws(
    function: Callable[[dict[str, float], np.random.Generator], _Result],
    draws: Draws,
    *,
    parameter_draws: int = PARAMETER_DRAWS,
    seed: int = 1,
    workers: int | None = None,
) -> list[_Result]:
    """`function(params, rng)` at up to `parameter_draws` evenly spaced rows of `draws`, in parallel if it is slow.

    Each row has its own generator, so the results depend on `seed` and not on `workers`. A row at which the model has
    no solution or the filter fails is left out with a warning.
    """
    return over_draws(_call, function, thinned(draws, parameter_draws), seed=seed, workers=workers)


def _call(function: Callable[..., _Result], *arguments: Any) -> _Result:
    return function(*arguments)
