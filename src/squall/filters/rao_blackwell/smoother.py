"""Backward simulation of the nonlinear states, with the linear states integrated out.

A path is drawn from its end. Given its part after period t, particle i of that period is chosen in proportion to its
filter weight, times the density of the step to the path's next state, times the likelihood of the later data under
the particle's Gaussian. The last is exact, by the backward information filter along the path (Lindsten and others,
"Rao-Blackwellized particle smoothers for conditionally linear Gaussian models"). The linear states then come from the
Kalman smoother along each path.
"""

from collections.abc import Iterator

import numpy as np

from squall.errors import FilterError
from squall.filters.particle.loop import Cloud, sweep
from squall.filters.particle.moments import Snapshot, mean_and_sd
from squall.filters.particle.normals import standard_normals
from squall.filters.problem import ConditionalProblem, Estimates, Paths, Seeds
from squall.filters.rao_blackwell.conditional import ConditionalProposal, Marginalised
from squall.filters.rao_blackwell.kalman import ConditionalKalman
from squall.linalg.jit import Floats, Integers
from squall.linalg.lanes import WIDTH

# Paths are drawn in batches, whose largest array has about this many numbers.
_BATCH_NUMBERS = 4_000_000


def smoothed(proposal: Marginalised, particles: int, seeds: Seeds, paths: int, filtered: Estimates) -> Estimates:
    """The filtered estimates with their moments replaced by those given all the data, over `paths` paths."""
    rng = np.random.default_rng(seeds)
    starts, moments, nonlinear = _joined(
        (*proposal.reporting.smooth(gaussians, nonlinear)[:2], nonlinear)
        for gaussians, nonlinear in _nonlinear_paths(proposal, particles, seeds, paths, rng)
    )
    snapshot, weights = _snapshot(proposal, moments, nonlinear), np.full(paths, 1 / paths)
    parts = {
        "variables": mean_and_sd(snapshot.variables, weights, snapshot.variables_variance),
        "shocks": mean_and_sd(snapshot.shocks, weights, snapshot.shocks_variance),
    }
    if snapshot.log_variances is not None:
        parts["log_variances"] = mean_and_sd(snapshot.log_variances, weights)
    changes = {name + end: part.T for name, pair in parts.items() for end, part in zip(("", "_sd"), pair, strict=True)}
    return filtered._replace(start=starts.mean(axis=-1), **changes)  # type: ignore[arg-type]


def drawn(proposal: Marginalised, particles: int, seeds: Seeds, count: int, rng: np.random.Generator) -> Paths:
    """Draws of the whole history, from one run of the filter."""
    kalman = proposal.reporting

    def complete(gaussians: Floats, nonlinear: Floats) -> tuple[Floats, ...]:
        normals = standard_normals(
            rng, len(nonlinear) + 1, kalman.form.states + kalman.form.sources, nonlinear.shape[-1]
        )
        return (*kalman.smooth(gaussians, nonlinear, normals)[:2], nonlinear)

    starts, moments, nonlinear = _joined(
        complete(*batch) for batch in _nonlinear_paths(proposal, particles, seeds, count, rng)
    )
    snapshot = _snapshot(proposal, moments, nonlinear)
    parts = starts, snapshot.shocks, snapshot.variables
    log_variances = None if snapshot.log_variances is None else snapshot.log_variances.T.copy()
    return Paths(parts[0].T.copy(), parts[1].T.copy(), parts[2].T.copy(), log_variances)


def along(problem: ConditionalProblem, path: Floats, count: int, rng: np.random.Generator) -> tuple[Estimates, Paths]:
    """Moments and `count` draws given the nonlinear states' `path`, (dates, states), which begins before the sample.

    Where the path ends early, as in a forecast, each draw continues it by the states' laws. No data may lie there.
    """
    proposal, periods = ConditionalProposal(problem, auxiliary=False), len(problem.observations)
    kalman, nonlinear = proposal.reporting, np.empty((periods + 1, path.shape[1], count))
    nonlinear[: len(path)] = path[:, :, None]
    for date in range(len(path), periods + 1):
        nonlinear[date] = proposal.propagate(nonlinear[date - 1], rng)
    first, later = proposal.first_gaussians(nonlinear[0]), nonlinear[1:]
    normals = standard_normals(rng, periods + 1, kalman.form.states + kalman.form.sources, count)
    (starts, moments, _), (drawn_starts, draws, _) = kalman.smooth(first, later), kalman.smooth(first, later, normals)

    gaussian, log_densities, predicted = first[:, :1], np.empty(periods), np.empty(problem.observations.shape)
    for period, now in enumerate(later[:, None, :, :1]):
        predicted[period] = kalman.advance(gaussian, now, period, observe=False).moments[0, problem.observed, 0]
        step = proposal.kalman.advance(gaussian, now, period)
        gaussian, log_densities[period] = step.gaussians, step.log_densities[0, 0]
    means, drawn, weights = (
        _snapshot(proposal, moments, later),
        _snapshot(proposal, draws, later),
        np.full(count, 1 / count),
    )
    variables, variables_sd = (part.T for part in mean_and_sd(means.variables, weights, means.variables_variance))
    shocks, shocks_sd = (part.T for part in mean_and_sd(means.shocks, weights, means.shocks_variance))
    large = np.zeros(shocks.shape)
    return (
        Estimates(
            log_densities, variables, variables_sd, shocks, shocks_sd, large, large > 0, predicted, starts.mean(axis=-1)
        ),
        Paths(drawn_starts.T.copy(), drawn.shocks.T.copy(), drawn.variables.T.copy()),
    )


def _joined(batches: Iterator[tuple[Floats, ...]]) -> list[Floats]:
    return [np.concatenate(part, axis=-1) for part in zip(*batches, strict=True)]


def _snapshot(proposal: Marginalised, moments: Floats, nonlinear: Floats) -> Snapshot:
    """A snapshot whose arrays are (rows, periods, paths)."""
    return proposal.snapshot(np.moveaxis(moments, 0, 2), nonlinear.swapaxes(0, 1))


def _nonlinear_paths(
    proposal: Marginalised, particles: int, seeds: Seeds, count: int, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Batches of paths: the Gaussians from which they start, and their states (periods, nonlinear states, paths)."""
    clouds = [cloud._replace(notes={}) for cloud in sweep(proposal, particles, seeds)]
    kalman = proposal.reporting
    form = kalman.form
    per_path = max(particles, len(clouds) * form.sources * (form.states + form.sources + 1))
    batch = WIDTH * max(1, _BATCH_NUMBERS // (WIDTH * per_path))
    for done in range(0, count, batch):
        yield _simulate_backward(proposal, kalman, clouds, min(batch, count - done), rng)


def _simulate_backward(
    proposal: Marginalised, kalman: ConditionalKalman, clouds: list[Cloud], count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    nonlinear = np.empty((len(clouds) - 1, len(clouds[0].swarm["nonlinear"]), count))
    chosen = rng.choice(len(clouds[-1].weights), count, p=clouds[-1].weights)
    information = kalman.no_information(count)
    for period in reversed(range(len(nonlinear))):
        nonlinear[period], before = clouds[period + 1].swarm["nonlinear"][:, chosen], clouds[period]
        information = kalman.absorb(information, nonlinear[period : period + 1], period)[0][0]
        log_weights = kalman.weigh(before.swarm["gaussian"], information)
        with np.errstate(invalid="ignore", divide="ignore"):
            log_weights += proposal.log_transition(
                nonlinear[period][:, :, None], before.swarm["nonlinear"][:, None], period
            )
            log_weights += before.log_weights
        chosen = _choose(log_weights, rng, period)
    return clouds[0].swarm["gaussian"][:, chosen], nonlinear


def _choose(log_weights: Floats, rng: np.random.Generator, period: int) -> Integers:
    """One column for each row, in proportion to the weights. Lost particles hold NaN."""
    np.fmax(log_weights, -np.inf, out=log_weights)
    largest = log_weights.max(axis=1, keepdims=True)
    if not np.isfinite(largest).all():
        raise FilterError("no particle can lead to a path of the smoother", "Use more particles.", period=period)
    log_weights -= largest
    totals = np.exp(log_weights, out=log_weights).cumsum(axis=1, out=log_weights)
    return (totals <= rng.random((len(totals), 1)) * totals[:, -1:]).sum(axis=1)
