"""The data against the model: trends, means, sizes and outlying dates. All are warnings, as none stops a filter."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from squall.analysis.checks.findings import Finding
from squall.analysis.checks.floor import floor_findings
from squall.analysis.draws import Solved
from squall.analysis.history.decomposition import variance_decomposition
from squall.analysis.responses.moments import model_moments
from squall.filters.problem import Problem
from squall.inference.likelihood.likelihood import Likelihood
from squall.linalg.jit import Booleans, Floats, Integers
from squall.solve.explanations import listing

_FEWEST = 12
_MOST_LAGS = 600
_OUTLYING = 6.0  # robust standard deviations of a series' surprises
_UNLIKELY = 3.5  # standard errors, under the model
_SIZE_RATIO = 3.0

# The usual mistakes of units, with the frequency of the data that each needs.
_UNITS = {
    4: ("annual against quarterly rates", "Q"),
    12: ("annual against monthly rates", "M"),
    100: ("percent against decimals", None),
    400: ("annual percent against quarterly decimals", "Q"),
    1200: ("annual percent against monthly decimals", "M"),
}


class _Series(NamedTuple):
    """An observable's ordinary periods, and what the model says of it."""

    name: str
    periods: Integers
    gaps: Floats  # the data less the model's mean
    level: float  # the model's mean
    autocovariances: Floats  # by lag, up to the sample's length

    def variance(self, weights: Floats) -> float:
        """The model's variance of a weighted sum over the periods."""
        spread = np.zeros(len(self.autocovariances))
        spread[self.periods] = weights
        products = np.correlate(spread, spread, "full")[len(spread) - 1 :]
        return max(float(2 * products @ self.autocovariances - products[0] * self.autocovariances[0]), 0.0)


class _Advice(NamedTuple):
    """What may explain a gap between a series and the model, which is `solved` at one point."""

    likelihood: Likelihood
    solved: Solved

    def remedy(self, name: str, of_size: bool, ratio: float) -> str:
        """`ratio` is that of the data to the model: of the means if they differ, and else of the sizes."""
        model, dates = self.likelihood.model, self.likelihood.dates
        remedy = "Check its units, add a constant to its equation, or take the means out with --prefilter."
        if of_size:
            shock = self._main_shock(name)
            size = f"stderr_{shock}"
            start, calibrated = self.solved.params[0].get(size, model.values.get(size)), model.values.get(size)
            if not (start and calibrated):
                remedy = "Check its units and the sizes of the shocks."
            elif size not in model.initial_values:
                remedy = f"Check its units, and the size of its main shock: {size} is {start:.3g}."
            else:
                remedy = f"Check the start and the prior of its main shock's size: {size} starts at {start:.3g}."
                if 1 / _SIZE_RATIO < ratio * start / calibrated < _SIZE_RATIO:
                    return f"{remedy} The file's own value, {calibrated:.3g}, fits the data."
        frequency = dates.freqstr[0] if isinstance(dates, pd.PeriodIndex) else None
        for factor, (mistake, needed) in _UNITS.items() if ratio > 0 else ():
            possible = None in (frequency, needed) or needed == frequency
            if possible and abs(abs(np.log(ratio)) - np.log(factor)) < np.log(1.6):
                side = "larger" if ratio > 1 else "smaller"
                return f"The data are about {factor} times {side}: check for {mistake}. {remedy * of_size}".strip()
        return remedy

    def _main_shock(self, name: str) -> str | None:
        shares = variance_decomposition(self.solved, variables=[name]).iloc[0].dropna()
        return shares.idxmax() if len(shares) else None


def data_findings(
    likelihood: Likelihood, problem: Problem, offsets: Floats, params: Mapping[str, float]
) -> Iterator[Finding]:
    """`problem` and `offsets` are the likelihood's at `params`."""
    system, observations, names = problem.system, problem.observations, likelihood.model.observables
    lags = min(len(observations) - 1, _MOST_LAGS)
    linear = system if system.curvature is None else system._replace(curvature=None, constant=0 * system.constant)
    solved = Solved(likelihood.model, [dict(params)], [linear])
    moments = model_moments(solved, variables=names, lags=max(lags, 1))
    variances = moments.summary["variance"].to_numpy()
    autocovariances = np.zeros(observations.shape[::-1])
    autocovariances[:, 1 : lags + 1] = np.nan_to_num(moments.autocorrelations.to_numpy()[:, :lags]) * variances[:, None]
    autocovariances[:, 0] = variances + np.diag(system.noise_covariance)
    shifts = moments.summary["mean"].to_numpy() - system.steady[system.observed]
    outlying = np.column_stack([_outlying(column) for column in observations.T])
    for column, name in enumerate(names):
        periods = np.flatnonzero(~np.isnan(observations[:, column]) & ~outlying[:, column])
        if len(periods) == 0:
            yield Finding("warning", "data", f"'{name}' has no observation in the sample", "Check its column.")
        elif len(periods) >= _FEWEST and autocovariances[column, 0] > 0:  # not if it has a unit root
            level = offsets[periods, column].mean() + shifts[column]
            gaps = observations[periods, column] - shifts[column]
            series = _Series(name, periods, gaps, level, autocovariances[column])
            finding = _trend(series) or _mean_or_size(series, _Advice(likelihood, solved))
            yield from [finding] if finding else []
    yield from floor_findings(likelihood, problem)
    yield from _untreated(likelihood, problem, outlying)


def _trend(series: _Series) -> Finding | None:
    time, centred = series.periods - series.periods.mean(), series.gaps - series.gaps.mean()
    weights = time / (time @ time)
    slope = weights @ centred
    share = slope**2 * (time @ time) / max(centred @ centred, 1e-300)
    # A persistent series often looks like a trend for a while, so a loose fit counts only if the model cannot make it.
    if share < 0.85 or (share < 0.95 and slope**2 < _UNLIKELY**2 * series.variance(weights)):
        return None
    cause = f"'{series.name}' has a trend in the data ({slope:+.3g} a period, {share:.0%} of its variance), "
    remedy = "Observe its growth rate, detrend it, or give it a trend with `observation_trends`."
    return Finding("warning", "trend", cause + "but the model holds it stationary", remedy)


def _mean_or_size(series: _Series, advice: _Advice) -> Finding | None:
    count, gap, size = len(series.gaps), series.gaps.mean(), series.gaps.std()
    of_mean = series.variance(np.full(count, 1 / count))
    # A sample of a persistent series shows less than the ergodic variance.
    expected = np.sqrt(max(series.autocovariances[0] - of_mean, 1e-300))
    facts, ratios = {}, []
    if gap**2 > _UNLIKELY**2 * of_mean and abs(gap) > size / 2:
        facts["mean"] = f"a mean of {series.level + gap:.3g} in the data and {series.level:.3g} in the model"
        ratios += [1 + gap / series.level] if series.level else []
    if not 1 / _SIZE_RATIO < size / expected < _SIZE_RATIO:
        facts["size"] = f"a standard deviation of {size:.3g} in the data and {expected:.3g} in the model"
        ratios.append(size / expected)
    if not facts:
        return None
    remedy = advice.remedy(series.name, "size" in facts, next((ratio for ratio in ratios if ratio > 0), 0.0))
    return Finding("warning", next(iter(facts)), f"'{series.name}' has {', and '.join(facts.values())}", remedy)


def _outlying(column: Floats) -> Booleans:
    """The periods with a huge surprise in a robust first-order autoregression. It needs no model."""
    present, found = np.flatnonzero(~np.isnan(column)), np.zeros(len(column), dtype=bool)
    if len(present) < _FEWEST:
        return found
    values, roots = column[present], np.linspace(0, 1, 11)
    surprises = values[1:] - roots[:, None] * values[:-1]
    surprises -= np.median(surprises, axis=1, keepdims=True)
    # The 90% quantile, unlike the median, is not fooled by years at a lower bound.
    scales = np.quantile(np.abs(surprises), 0.9, axis=1, method="lower") / 1.645
    best = scales.argmin()
    limit, errors = _OUTLYING * scales[best], surprises[best]
    if limit > 1e-9 * np.abs(values).max():
        huge = np.abs(errors) > limit
        # The return from a single spike is not another outlier.
        huge[1:] &= ~(huge[:-1] & (np.abs(errors[1:] + roots[best] * errors[:-1]) < limit))
        found[present[1:]] = huge
    return found


def _untreated(likelihood: Likelihood, problem: Problem, outlying: Booleans) -> Iterator[Finding]:
    """The outlying dates on which the shocks have their ordinary law."""
    if any(law.continuous for law in problem.laws):
        return
    treated = (problem.scales > 1).any(axis=1) | ((problem.mixture.probability > 0) & (len(problem.mixture.shocks) > 0))
    rows = np.flatnonzero(outlying.any(axis=1) & ~treated)
    if len(rows) == 0:
        return
    names, dates = np.array(likelihood.model.observables), likelihood.dates
    labels = dates if isinstance(dates, pd.PeriodIndex) else likelihood.options["first_obs"] + np.arange(len(dates))
    where = listing(f"{labels[row]} ({', '.join(names[outlying[row]])})" for row in rows)
    first = last = rows[outlying[rows].sum(axis=1).argmax()]
    while first - 1 in rows or last + 1 in rows:
        first, last = first - (first - 1 in rows), last + (last + 1 in rows)
    span = f"{labels[first]}" + f":{labels[last]}" * int(last > first)
    yield Finding(
        "warning",
        "outliers",
        f"the data are outlying in {'' if labels is dates else 'row '}{where}, which can distort the estimates",
        f"Pass --large-shocks all, or --scale all@{span} to treat chosen dates.",
    )
