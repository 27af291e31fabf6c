"""The filtered counterfactual E[x*_t | y_1, ..., y_t], where only some of the shocks reach x*.

It is equation 61 of Corrado, Grassi and Paolillo: see `filters/copies.py`. Unlike `counterfactual`, it uses no later
data, and it gives the copy its share of whatever a Gaussian filter took for noise.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from squall.analysis.bands import bands
from squall.analysis.draws import Draws, affordable_draws, over_draws, solved, thinned
from squall.analysis.names import Groups, Names, expand, row_of
from squall.errors import OptionError
from squall.filters.volatility.structure import volatility_shocks
from squall.inference.likelihood.likelihood import Likelihood
from squall.linalg.jit import Booleans, Floats
from squall.progress import computation


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FilteredCounterfactual:
    """Band tables from the date of the change. The bands are those of the filtered mean across parameter draws."""

    observables: pd.DataFrame  # without measurement errors
    variables: pd.DataFrame  # in levels
    # The part of `variables` that the order-2 rule does not give at the date's filtered states and shocks. A Gaussian
    # filter adds it when it treats curvature as noise. It is zero at order 1 and under particle filters.
    curvature_noise: pd.DataFrame

    def _repr_html_(self) -> str:
        return self.observables.to_html(max_rows=20)


class _Change(NamedTuple):
    likelihood: Likelihood
    on: Booleans
    first: int


@computation("Counterfactual")
def filtered_counterfactual(
    likelihood: Likelihood,
    draws: Draws = None,
    *,
    off: Names | None = None,
    only: Names | None = None,
    groups: Groups | None = None,
    since: object = None,
    parameter_draws: int | None = None,
    seed: int = 1,
    workers: int | None = None,
) -> FilteredCounterfactual:
    """Each date's variables, given the data up to that date, had some shocks been zero from `since` on.

    `off`, `only` and `groups` are as in `counterfactual`. With no shock off the result is the filter's own estimate.
    `parameter_draws` is by default from 20 to 64, by the model's size.
    """
    if not isinstance(likelihood, Likelihood):
        raise OptionError(f"a {type(likelihood).__name__} cannot be filtered", "Give a `Likelihood`.")
    if off is not None and only is not None:
        raise OptionError("both `off` and `only` are given", "Name the shocks that are off, or those that are on.")
    model = likelihood.model
    count = affordable_draws(likelihood) if parameter_draws is None else parameter_draws
    points = [dict(draw) for draw in thinned(draws, count)]
    volatile = [model.shocks[shock] for shock in volatility_shocks(solved(likelihood, points, 3).systems[0])]
    named = {**({"volatility": volatile} if volatile else {}), **model.shock_groups, **(groups or {})}
    chosen = np.isin(model.shocks, expand((off or ()) if only is None else only, model.shocks, named))
    # Under the wide start, the first period belongs to no shock.
    first = max(0 if since is None else row_of(since, likelihood.dates), int(likelihood.lik_init == 2))
    change = _Change(likelihood, ~chosen if only is None else chosen, first)
    outcomes = over_draws(_filter_draw, change, points, "Counterfactual", seed=seed, workers=workers)
    observables, variables, noise = map(np.array, zip(*outcomes, strict=True))
    dates, levels = likelihood.dates[first:], {"variable": model.variables}
    return FilteredCounterfactual(
        observables=bands(observables, dates, {"observable": model.observables}),
        variables=bands(variables, dates, levels),
        curvature_noise=bands(noise, dates, levels),
    )


def _filter_draw(change: _Change, params: dict[str, float], rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    likelihood, on, first = change
    problem, declared = likelihood.problem(params), len(likelihood.model.variables)
    variables, noise = likelihood.filter_copy(params, on, first, int(rng.integers(2**32)))
    observables = likelihood.offsets(params)[first:] + variables[:, problem.observed]
    return observables, (variables + problem.steady)[:, :declared], noise[:, :declared]
