"""Drawing shocks and measurement errors that no data have seen, under the model's own law."""

import numpy as np

from squall.filters.problem import Problem
from squall.linalg.jit import Floats
from squall.linalg.roots import ordered_root
from squall.model.specification import Specification


def draw_shocks(problem: Problem, first: int, log_variances: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Shocks in their own units from the period `first` on, and the factors by which their law scaled them.

    Both are (paths, periods, shocks). `log_variances`, (paths, shocks), are those of the period before.
    """
    factors = np.tile(problem.scales[first:], (len(log_variances), 1, 1))
    for law in problem.laws:
        previous = log_variances[:, law.shocks]
        factors[..., law.shocks] *= np.exp(law.future(range(first, len(problem.scales)), previous, rng) / 2)
    return factors * draw_noise(problem.system.shock_covariance, factors.shape, rng), factors


def draw_future(problem: Problem, first: int, log_variances: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """`draw_shocks`, one period after another, so that a longer horizon leaves the earlier periods as they were."""
    factors = np.tile(problem.scales[first:], (len(log_variances), 1, 1))
    normals, latest = np.empty_like(factors), [log_variances[:, law.shocks] for law in problem.laws]
    for row, period in enumerate(range(first, len(problem.scales))):
        for number, law in enumerate(problem.laws):
            latest[number] = law.future(range(period, period + 1), latest[number], rng)[:, 0]
            factors[:, row, law.shocks] *= np.exp(latest[number] / 2)
        normals[:, row] = rng.standard_normal(log_variances.shape)
    return factors * (normals @ ordered_root(problem.system.shock_covariance).T), factors


def draw_noise(covariance: Floats, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Gaussian vectors along the last axis of `shape`."""
    return rng.standard_normal(shape) @ ordered_root(covariance).T


def complete_noise(covariance: Floats, drawn: Floats, known: Floats) -> Floats:
    """`drawn` noise, (paths, periods, observables), given `known`, which is NaN in the same cells of each path."""
    if not covariance.any():
        return np.where(np.isnan(known), drawn, known)
    noise = drawn.copy()
    for period in np.flatnonzero((~np.isnan(known)).any(axis=(0, 2))):
        given = ~np.isnan(known[0, period])
        regression = np.linalg.pinv(covariance[np.ix_(given, given)], hermitian=True) @ covariance[given]
        noise[:, period] += (known[:, period, given] - drawn[:, period, given]) @ regression
        noise[:, period, given] = known[:, period, given]
    return noise


def volatility_names(model: Specification) -> tuple[str, ...]:
    """The names under which the innovations of drifting log variances are chosen like shocks."""
    return tuple(f"volatility_{shock}" for shock in model.volatility.shocks) if model.volatility else ()
