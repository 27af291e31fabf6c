"""The smoother's answer at each parameter draw: what histories, decompositions and forecasts start from."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from squall.analysis.draws import Draw, Draws, affordable_draws, affordable_paths, needs_particles, over_draws, thinned
from squall.analysis.names import positive
from squall.errors import SquallWarning, notice
from squall.filters.problem import ConditionalProblem, Estimates, FilterProblem, Paths, Problem
from squall.filters.rao_blackwell.gibbs import scale_draws, smooth_and_draw_given
from squall.filters.rao_blackwell.smoother import along
from squall.inference.likelihood.likelihood import Likelihood
from squall.inference.samplers.posterior import LatentPaths
from squall.linalg.jit import Booleans, Floats, Integers
from squall.solve.simulation import advance, linearised, simulate

_TOLERATED_GAP = 0.5  # standard deviations of the data
_TOLERATED_SHARE = 0.1  # of the parameter draws
_DURATION_DRAWS = 200  # over all parameter draws, where these come without durations


class Smoothed(NamedTuple):
    """Moments and draws of the history at one parameter draw."""

    params: dict[str, float]
    filter_problem: FilterProblem
    offsets: Floats  # (periods, observables): the data minus `problem.observations`
    estimates: Estimates
    paths: Paths

    @property
    def problem(self) -> Problem:
        """The problem of a linear or quadratic model. Any other is refused."""
        return self.filter_problem.require_system()

    @property
    def observed(self) -> Integers:
        """The observables' rows among the variables."""
        return self.filter_problem.observed

    @property
    def steady(self) -> Floats:
        """What turns the variables of `estimates` and `paths` into levels."""
        return self.filter_problem.steady

    @property
    def shock_units(self) -> Floats:
        """The shocks' ordinary standard deviations, with 1 for a shock that has none."""
        return self.filter_problem.shock_units

    @property
    def signals(self) -> Floats:
        """Each path's observables without measurement error or offsets, (paths, periods, observables)."""
        return self.paths.variables[:, :, self.observed]

    @property
    def unknown(self) -> Floats:
        """NaN for each variable whose level the data never pin down, so that its paths are arbitrary; else zero."""
        return np.where(np.isinf(self.estimates.variables_sd[-1]), np.nan, 0.0)

    @property
    def exact(self) -> Booleans:
        """Which observables have no measurement error."""
        return np.diag(self.problem.system.noise_covariance) == 0

    def states_before(self, row: int) -> tuple[Floats, Floats]:
        """Each path's states before the period `row`, and their first-order part: all of them without pruning."""
        if row == 0:
            return self.paths.start, self.paths.start
        states = self.paths.variables[:, row - 1, self.problem.system.states]
        return states, states if self.paths.first_order is None else self.paths.first_order[:, row - 1]

    def residuals(self, first: int, *, pruned: bool) -> Floats:
        """What the decision rule leaves of each path's variables from the period `first` on.

        It is zero unless the smoother approximates, or prunes otherwise than asked.
        """
        system, variables, shocks = self.problem.system, self.paths.variables[:, first:], self.paths.shocks[:, first:]
        (start, opening), cells = self.states_before(first), variables[..., 0].size

        def lagged(before: Floats, later: Floats) -> Floats:
            return np.concatenate([before[:, None], later[:, :-1]], axis=1).reshape(cells, len(system.states))

        first_order = None
        if pruned:
            first_order = lagged(opening, simulate(linearised(system), shocks, start=opening, rows=system.states))
        states = lagged(start, variables[..., system.states])
        return variables - advance(system, states, shocks.reshape(cells, -1), first_order=first_order).reshape(
            variables.shape
        )

    def log_variances_before(self, row: int) -> Floats:
        """Each path's log variances before the period `row` (for the first, its own), (paths, shocks)."""
        if self.paths.log_variances is None:
            return np.zeros_like(self.paths.shocks[:, 0])
        return self.paths.log_variances[:, max(row - 1, 0)]


@dataclass(frozen=True, eq=False)
class Smoothing:
    """A run's smoothed draws, found when first needed. All its analyses share them, and so agree."""

    likelihood: Likelihood
    draws: Draws
    seed: int
    workers: int | None = None
    most: int | None = None  # parameter draws, in place of the rule's

    @cached_property
    def params(self) -> list[dict[str, float]]:
        return thinned(self.draws, self.most or affordable_draws(self.likelihood, self.draws))

    @property
    def smoothed(self) -> list[Smoothed]:
        """The draws. Each analysis that asks for them is told what the smoother had to tell."""
        smoothed, told = self._once
        for warning in told:
            if issubclass(warning.category, SquallWarning):
                notice(str(warning.message))
            else:
                warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
        return smoothed

    @property
    def is_done(self) -> bool:
        """Whether `smoothed` costs nothing more."""
        return "_once" in vars(self)

    @cached_property
    def _once(self) -> tuple[list[Smoothed], list[warnings.WarningMessage]]:
        sizes = {"parameter_draws": len(self.params), "paths": affordable_paths(self.likelihood, self.draws)}
        with warnings.catch_warnings(record=True) as told:
            warnings.simplefilter("always", SquallWarning)
            return smooth_draws(self.likelihood, self.params, **sizes, seed=self.seed, workers=self.workers), told


def smooth_draws(
    likelihood: Likelihood, draws: Draws, *, parameter_draws: int, paths: int, seed: int, workers: int | None
) -> list[Smoothed]:
    """Smooth at up to `parameter_draws` of the draws, which share at least `paths` histories equally."""
    tasks = thinned(draws, parameter_draws)
    if likelihood.bound and likelihood.bound.periods and not isinstance(tasks[0], Draw):
        each = (likelihood, math.ceil(_DURATION_DRAWS / len(tasks)))
        chains = over_draws(_with_durations, each, tasks, "Drawing durations", seed=seed, workers=workers)
        tasks = [draw for chain in chains for draw in chain]
    count = math.ceil(positive("paths", paths) / len(tasks))
    smoothed = over_draws(_smooth, (likelihood, count), tasks, "Smoothing", seed=seed, workers=workers)
    _check_approximation(likelihood, smoothed)
    return smoothed


def _with_durations(
    payload: tuple[Likelihood, int], params: dict[str, float], rng: np.random.Generator
) -> list[dict[str, float]]:
    """The parameters with each of some draws of the durations and the scales: a history needs known decision rules."""
    likelihood, count = payload
    problem = likelihood.problem(params).require_system()
    if problem.spells and not problem.laws and np.isin(problem.spells.log_prior, (0, -np.inf)).all():
        count = 1  # the prior fixes the durations
    given, paths = zip(*scale_draws(problem, count, rng), strict=True)
    scales, durations = (
        tuple(map(np.array, zip(*paths, strict=True))),
        np.array([each.spells.durations for each in given]),
    )
    large = [(path > 0).mean(axis=0) for law, path in zip(problem.laws, scales, strict=True) if not law.continuous]
    chances = (durations[..., None] == np.arange(1, given[0].spells.longest + 1)).mean(axis=0)
    latent = LatentPaths(np.zeros(count, np.int64), scales, np.hstack([chances[:, :0], *large]), durations, chances)
    return [Draw(params.items(), latent, kept) for kept in range(count)]


def _check_approximation(likelihood: Likelihood, smoothed: list[Smoothed]) -> None:
    """Tell the user where a Gaussian smoother fits the data with its linearisation error instead of with shocks."""
    shares = unsettled_shares(smoothed)[: likelihood.options["nobs"]]  # a scenario's own dates are simulated again
    if likelihood.model.constraints and shares.max() >= _TOLERATED_SHARE:
        notice(
            f"in {likelihood.dates[int(shares.argmax())]} the smoothed history contradicts its own regimes at "
            f"{shares.max():.0%} of the draws: the smoother found none that fit"
        )
    if likelihood.streams or all(draw.problem.system.curvature is None for draw in smoothed):
        return
    shares = unsettled_shares(smoothed)
    if (rows := np.flatnonzero(shares >= _TOLERATED_SHARE)).size:
        where = ", ".join(f"{likelihood.dates[row]} ({shares[row]:.0%} of the draws)" for row in rows[:4])
        notice(
            f"the filter's approximation is poor in {where}{' and later' * (len(rows) > 4)}: the order-2 solution "
            "does not reach the data, so the shocks found there are rough. The filter's likelihood is too high there, "
            "which can pull the estimates. Compare with --order 1"
        )
    gaps = np.mean([_unexplained(draw) for draw in smoothed], axis=0)
    gaps[0] *= not smoothed[0].problem.start.wide
    gaps[rows] = 0
    spread = likelihood.data.std().to_numpy()
    sizes = np.divide(np.abs(gaps), spread, out=np.zeros_like(gaps), where=spread > 0)
    if sizes.max() > _TOLERATED_GAP:
        row, column = np.unravel_index(sizes.argmax(), sizes.shape)
        notice(
            f"the filter's approximation is poor in {likelihood.dates[row]}: the smoothed shocks miss "
            f"{likelihood.model.observables[column]} by {abs(gaps[row, column]):.3g}, which is {sizes.max():.1f} "
            "standard deviations of its data. Treat that date's shocks with care, or check them with a particle filter"
        )


def unsettled_shares(smoothed: list[Smoothed]) -> Floats:
    """For each period, the share of the draws at which the iterated filter fell back to a single step."""
    flags = [draw.estimates.unsettled for draw in smoothed]
    return np.mean([np.zeros(len(smoothed[0].offsets)) if each is None else each for each in flags], axis=0)


def _unexplained(draw: Smoothed) -> Floats:
    """What neither the decision rule nor measurement error accounts for in the data, (periods, observables)."""
    errors = np.nan_to_num(draw.problem.observations - draw.signals) * draw.exact
    return (draw.residuals(0, pruned=False)[..., draw.observed] + errors).mean(axis=0)


def _smooth(payload: tuple[Likelihood, int], params: dict[str, float], rng: np.random.Generator) -> Smoothed:
    likelihood, count = payload
    if isinstance(params, Draw) and params.history is None and not likelihood.model.conditionally_linear:
        return _smooth_given_scales(likelihood, params, count, rng)
    if isinstance(params, Draw) and params.history and not needs_particles(likelihood, [params]):
        return _replay_history(likelihood, params, params.history, count)
    seed = int(rng.integers(2**62))
    model, (problem, offsets) = likelihood.model, likelihood.posed(params)
    # A chain's own nonlinear states serve, unless a scenario has something to add about them.
    if isinstance(params, Draw) and isinstance(problem, ConditionalProblem):
        (path,) = params.paths
        if np.isnan(problem.observations[len(path) - 1 :]).all():
            return Smoothed(params, problem, offsets, *along(problem, path, count, rng))
    if likelihood.streams and model.large_shocks is None:
        paths = likelihood.draw_paths(params, count, seed)
        # A particle smoother's moments are those of further paths, which cost many passes and add little.
        estimates = likelihood.filter(params, seed).estimates._replace(
            variables=paths.variables.mean(axis=0),
            variables_sd=paths.variables.std(axis=0),
            shocks=paths.shocks.mean(axis=0),
            shocks_sd=paths.shocks.std(axis=0),
        )
    else:
        estimates, paths = likelihood.smooth_and_draw(problem, count, seed)
    return Smoothed(params, problem, offsets, estimates, paths)


def _replay_history(likelihood: Likelihood, draw: Draw, history: tuple[Floats, Floats], count: int) -> Smoothed:
    """A chain's own history, which is exact where a particle smoother's is not. It has no predictions."""
    posed, offsets = likelihood.posed(draw)
    problem, (start, shocks) = posed.require_system(), history
    variables = simulate(problem.system, shocks[None], start=start, pruning=False)[0]
    zeros, unknown = np.zeros(shocks.shape), np.full(problem.observations.shape, np.nan)
    estimates = Estimates(unknown[:, 0], variables, 0 * variables, shocks, zeros, zeros, zeros > 0, unknown, start)
    paths = Paths(*(np.repeat(part[None], count, axis=0) for part in (start, shocks, variables)))
    return Smoothed(draw, problem, offsets, estimates, paths)


def _smooth_given_scales(likelihood: Likelihood, draw: Draw, count: int, rng: np.random.Generator) -> Smoothed:
    """The Kalman smoother under a chain's own scales. A scenario's dates get theirs from a particle filter."""
    posed, offsets = likelihood.posed(draw)
    problem, paths = posed.require_system().lasting(draw.durations), draw.paths
    if paths and len(paths[0]) < len(problem.scales):
        from squall.filters.rao_blackwell.scales import continued

        paths = continued(problem, paths, rng)
    estimates, histories = smooth_and_draw_given(problem, paths, count, rng)
    estimates.large[: len(draw.large), problem.mixture.shocks] = draw.large
    return Smoothed(draw, problem, offsets, estimates, histories)
