"""The history of a user's series."""

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from squall.analysis.bands import bands
from squall.analysis.history.smoothing import Smoothed
from squall.analysis.series import SeriesAt, SeriesSet
from squall.linalg.jit import Floats
from squall.solve.simulation import linearised, simulate


def smoothed_inputs(series: SeriesAt, draw: Smoothed, variables: Floats, rows: slice = slice(None)) -> Floats:
    """The series' inputs over `rows`, from a draw's paths or means of all variables, (..., periods, variables)."""
    variables, data = variables[..., rows, :], draw.filter_problem.observations[rows]
    observables = draw.offsets[rows] + np.where(np.isnan(data), variables[..., draw.observed], data)
    return series.inputs(variables + draw.steady, observables)


def unknown_series(series: SeriesAt, draw: Smoothed) -> Floats:
    """NaN for each series that depends on a level which the data never pin down; else zero.

    A change in such a level, or a gap between two, may be known though the level is not.
    """
    if not np.isnan(draw.unknown).any():
        return np.zeros(len(series.series))
    problem, means = draw.problem, draw.estimates.variables
    starts = problem.start.diffuse.T
    moves = simulate(linearised(problem.system), np.zeros((len(starts), *problem.scales.shape)), start=starts)
    seen = moves[..., draw.observed][:, ~np.isnan(problem.observations)]
    unseen = np.tensordot(null_space(np.where(np.abs(seen) > 1e-8 * np.abs(moves).max(), seen, 0).T, 1e-8).T, moves, 1)
    step = 1e-3 * unseen / np.abs(moves).max()
    here, there = (series.of_inputs(smoothed_inputs(series, draw, each)) for each in (means, means + step))
    return np.where((np.abs(there - here) > 1e-10 * (1 + np.abs(here))).any(axis=(0, 1)), np.nan, 0.0)


def series_paths(series: SeriesAt, draw: Smoothed) -> Floats:
    """One draw's paths of the series, (paths, periods, series)."""
    return series.of_inputs(smoothed_inputs(series, draw, draw.paths.variables)) + unknown_series(series, draw)


def series_means(series: SeriesAt, draw: Smoothed) -> Floats:
    """Their means: for a linear series, the smoother's own."""
    exact = series.of_inputs(smoothed_inputs(series, draw, draw.estimates.variables)) + unknown_series(series, draw)
    linear = series.series.linear
    return exact if all(linear) else np.where(linear, exact, series_paths(series, draw).mean(axis=0))


def series_history(series: SeriesSet, smoothed: list[Smoothed], dates: pd.Index) -> pd.DataFrame | None:
    """The band table of the series, if there are any. A row whose lags lie before the sample is NaN."""
    if not series:
        return None
    pairs = [(series.at(draw.params, draw.steady), draw) for draw in smoothed]
    paths, means = np.concatenate([series_paths(*pair) for pair in pairs]), [series_means(*pair) for pair in pairs]
    return bands(paths, dates, {"series": series.names}, mean=np.mean(means, axis=0))
