"""The `piecewise` filter. Once each date has its regimes, the model is linear with a rule for each date, and the
Kalman filter and smoother give all the rest.

The smoother alternates between smoothing under the regimes, and finding the regimes that each date's smoothed states
and shocks lead to.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from squall.errors import FilterError
from squall.filters.gaussian_sum.filters import Kalman
from squall.filters.kalman.forward import kalman_filter
from squall.filters.kalman.initialisation import initialise
from squall.filters.kalman.recursions import singular_covariance
from squall.filters.kalman.update import Update
from squall.filters.piecewise.recursion import PiecewisePass, run_piecewise
from squall.filters.problem import DatedRules, Estimates, Filter, Paths, Problem, Seeds
from squall.linalg.jit import Booleans, Floats, Integers
from squall.solve.regimes.paths import blank_path, prepare_search, regimes_of
from squall.solve.regimes.rules import follow
from squall.solve.regimes.search import Search, Situation, find_regimes
from squall.solve.simulation import simulate

_ITERATIONS = 40
_SMOOTHINGS = 20
_AT_BOUND = 1e-8  # an observation this close to the value that a regime gives it, relative to its level


class InconsistentRegimes(FilterError):
    """No regimes confirm themselves in some period."""


@dataclass(frozen=True, kw_only=True)
class Piecewise(Filter[Problem]):
    """The piecewise Kalman filter. The file's `occbin_setup` says how it seeks regimes.

    periodic: where no regimes confirm themselves, accept those that bind wherever any guess of the cycle does. The
        file's `likelihood_periodic_solution` does so too.
    """

    periodic: bool = False

    simulated: ClassVar[bool] = False

    def check(self, problem: Problem, shocks: tuple[str, ...], observables: tuple[str, ...]) -> None:
        """No numbers rule it out."""

    def log_densities(self, problem: Problem, seeds: Seeds) -> Floats:
        return _forward(problem, self.periodic)[1].log_densities

    def filter(self, problem: Problem, seeds: Seeds) -> Estimates:
        problem, run, search = _forward(problem, self.periodic)
        linear = _given(problem, search, run.paths)
        estimates = Kalman().filter(linear, seeds)
        return _completed(problem, run, estimates._replace(binding=_durations(problem, run.paths)))

    def smooth(self, problem: Problem, seeds: Seeds) -> Estimates:
        return _smoothed(problem, seeds, self.periodic)[1]

    def draw(self, problem: Problem, seeds: Seeds, count: int, rng: np.random.Generator) -> Paths:
        """Histories under the smoothed regimes."""
        return Kalman().draw(_smoothed(problem, seeds, self.periodic)[0], seeds, count, rng)


def without_bound_values(problem: Problem) -> tuple[Problem, Booleans]:
    """The problem in which an observation that sits on a bound is missing, and `PiecewisePass.fixed`.

    Such an observation has a probability and no density. Dynare asks its users to blank it.
    """
    system, observations = problem.system, problem.observations
    fixed = regimes_of(system).fixed
    assert fixed is not None
    values = np.where(system.noise_covariance.diagonal() == 0, fixed[:, system.observed], np.nan)
    tolerance = _AT_BOUND * (np.abs(system.steady[system.observed]) + np.abs(values))
    on_bound = (np.abs(observations - values[:, None]) <= tolerance[:, None]).any(axis=0)
    return problem._replace(observations=np.where(on_bound, np.nan, observations)), ~np.isnan(values)


def _forward(whole: Problem, periodic: bool) -> tuple[Problem, PiecewisePass, Search]:
    """The problem as it is filtered, the finished pass and its search. Raises `FilterError` where a period fails."""
    (problem, fixed), system, start = without_bound_values(whole), whole.system, whole.start
    options, initialised = regimes_of(system).options, initialise(problem, everything=False)
    asked = replace(options.likelihood, periodic=True) if periodic else options.likelihood
    search, sample = prepare_search(system, asked), initialised.sample
    run = PiecewisePass(
        sample=sample,
        update=Update.allocate(sample),
        outputs=np.concatenate([system.observed, system.states]),
        fixed=np.ascontiguousarray(fixed),
        linearisation=sample.linearisations[0].copy(),
        mean=start.mean[None].copy(),
        covariance=start.covariance.copy(),
        weights=np.empty((1, len(system.observed))),
        now=_situation(problem, np.empty(system.linear.shape[1])),
        found=blank_path(search),
        seen=np.empty(_ITERATIONS, dtype=np.int64),
        paths=blank_path(search, len(sample.observations)),
        log_densities=np.empty(len(sample.observations)),
        means=np.empty((len(sample.observations), len(start.mean))),
        linear_periods=len(initialised.steps) + 1,
        relaxation=options.relaxation,
    )
    if (failed := run_piecewise(search, run)) >= 0:
        raise _failure(problem, run, failed)
    run.log_densities[:] += initialised.log_densities
    return problem, run, search


def _situation(problem: Problem, given: Floats) -> Situation:
    return Situation(given, np.empty((0, problem.scales.shape[1])), 0)


def _failure(problem: Problem, run: PiecewisePass, period: int) -> FilterError:
    if period < run.linear_periods:
        return singular_covariance(period)
    sample, now = run.sample, slice(period, period + 1)
    alone = sample._replace(
        linearisation_of=sample.linearisation_of[now], observations=sample.observations[now], scales=sample.scales[now]
    )
    try:
        kalman_filter(alone, run.mean[0], run.covariance)
    except FilterError:
        return singular_covariance(period)
    return InconsistentRegimes(
        f"no regimes of {' and '.join(map(repr, regimes_of(problem.system).names))} are consistent with the data",
        "Leave a series empty where it is at or beyond its bound. If a shock drops out there, observe one series "
        "fewer. Where guesses alternate, --periodic accepts the one that binds.",
        period=period,
    )


def _given(problem: Problem, search: Search, paths: Integers) -> Problem:
    """The linear problem in which each date has the rule of its expected regimes, (periods, horizon)."""
    system, nodes, dates = problem.system, search.outlook.nodes, np.flatnonzero(paths.any(axis=1))
    rules = np.empty((len(dates), len(system.steady), system.linear.shape[1] + 1))
    for rule, path in zip(rules, paths[dates], strict=True):
        follow(search.tree, path, nodes)
        rule[:] = search.tree.rules[nodes[0], :, : rule.shape[1]]
    rule_of = np.zeros(len(paths), dtype=np.int64)
    rule_of[dates] = 1 + np.arange(len(dates))
    return problem._replace(system=system._replace(regimes=None), rules=DatedRules(rules, rule_of))


def _durations(problem: Problem, paths: Integers) -> Integers:
    """For how many periods from each date on each constraint is expected to bind."""
    bits = np.arange(len(regimes_of(problem.system).names))
    return (paths[:, :, None] >> bits & 1).argmin(axis=1)


def _completed(problem: Problem, run: PiecewisePass, estimates: Estimates) -> Estimates:
    """With the filter's own densities. A date's regimes rest on its data, so its prediction is that of no shock."""
    system, first = problem.system, run.linear_periods
    calm = np.zeros((len(run.means[first:]), 1, problem.scales.shape[1]))
    estimates.predicted[first:] = simulate(system, calm, start=run.means[first:], rows=system.observed)[:, 0]
    return estimates._replace(log_densities=run.log_densities)


def _smoothed(whole: Problem, seeds: Seeds, periodic: bool) -> tuple[Problem, Estimates]:
    """The linear problem under the smoothed regimes, and its estimates with the filter's densities and predictions.

    If the regimes do not settle, those are kept that the smoothed history contradicts on the fewest dates.
    """
    problem, run, _ = _forward(whole, periodic)
    system, options, seen = problem.system, regimes_of(problem.system).options, ~np.isnan(problem.observations)
    ahead = max(options.smoother.check_ahead, options.likelihood.check_ahead)
    search = prepare_search(system, replace(options.smoother, check_ahead=ahead))
    paths = blank_path(search, len(seen))
    paths[:, : run.paths.shape[1]] = run.paths
    tried: list[tuple[Integers, Problem, Estimates]] = []
    for _ in range(_SMOOTHINGS):
        linear = _given(problem, search, paths)
        try:
            estimates = Kalman().smooth(linear, seeds)
        except FilterError:
            if not tried:
                raise
            break
        found, lost = paths.copy(), np.zeros(len(paths), dtype=bool)
        for period in range(run.linear_periods, len(paths)):
            given = np.concatenate([estimates.variables[period - 1, system.states], estimates.shocks[period]])
            lost[period] = not find_regimes(search, _situation(problem, given), found[period], True)
        lost |= (run.fixed[found[:, 0]] & seen).any(axis=1)
        found[lost] = paths[lost]
        unsettled = lost | (found != paths).any(axis=1)
        tried.append((paths, linear, estimates._replace(unsettled=unsettled, binding=_durations(problem, paths))))
        if any(np.array_equal(found, earlier) for earlier, _, _ in tried):
            break
        paths = found
    _, linear, estimates = min(tried, key=lambda each: np.count_nonzero(np.asarray(each[2].unsettled)))
    return linear, _completed(problem, run, estimates)
