"""The search for modes from many starts, along the gradient.

The first starts are draws from the prior. A model's modes tend to combine the alternatives of separate parts, such as
two accounts of prices with two of consumption. So later starts redraw some of the best summit's parameters and keep the
rest, for as long as that finds higher ones.

The likelihood is flat in a standard deviation that is small enough, so its prior alone makes a mode there, and the data
may make another where no draw from the prior falls. The last starts therefore take each such parameter of the best
summit far into its prior's tail, if that is heavy.

With latent scales a summit is a mode of the `JointDensity`, with the indicators of large shocks summed out. Every start
first climbs under the scales that the model's starting values lead to, since at a draw from the prior all shocks would
look large. It then takes turns between drawing the indicators and climbing, which is Celeux and Diebolt's stochastic
EM. The likeliest indicators would not do: they leave out the many shocks that are only probably ordinary. Where there
are continuous scales too, these get the first claim on an outlier, because they never take one back from an indicator.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from squall.errors import ModelError, OptionError
from squall.inference.samplers.joint_density import JointDensity
from squall.inference.samplers.modes.quasi_newton import climb, new_memory
from squall.inference.samplers.session import Session, keyed_rng
from squall.inference.samplers.target import Coordinates, Target
from squall.linalg.jit import Booleans, Floats
from squall.no_u_turn import Point
from squall.progress import tracked

CANDIDATES = 10  # draws from which a random start is chosen

_NEGLIGIBLE = 30.0  # in log density below the highest
_MOST_SUMMITS = 12
_MOST_STARTS, _ROUND, _KEPT = 96, 8, 0.5
_HIGHER = 3.0  # the gain in log density that makes a round fruitful
_MOST_BATCHES = 20  # of candidates
_MOST_TURNS, _AVERAGED, _TURN = 30, 4, 8  # the last is the iterations of one turn
_BORROWED = (0.0, 0.5)  # shares of the guide's continuous scales. In full they would lead every start to its mode
_PENALTIES = (12.0, 8.0, 4.0)  # on each indicator's log odds, in the first turns
_ROUGH, _FINE = 0.02, 1e-4  # gains at which a climb ends
_BARRIER = 0.5  # the least depth of a valley between distinct summits
_WIDEST = 2.0  # a Gaussian approximation's standard deviation, in the prior's
_FAR = 1e-4  # the prior probability beyond a start in the tail
_HEAVY = 4.5  # the least distance of that start from the median, in `spread`. Under a Gaussian it is 3.7
_FLAT = 2.0  # the most that a flat density falls within a `spread`. A Gaussian prior alone falls by 0.5
_START_KEY = 14


class Starts(NamedTuple):
    """Where a search begins."""

    given: list[Floats]  # the model's starting values first
    insisted: int  # how many after the first the user gave, and so must be possible
    random: int  # draws from the prior
    persistent: bool  # whether to go on with variations of the best summit


class Summit(NamedTuple):
    """A mode with its Gaussian approximation, in which all but the first coordinates are independent standard ones."""

    position: Floats
    indicators: Booleans
    height: float  # with the indicators summed out
    starts: int = 1  # that ended here
    root: Floats = np.empty((0, 0))  # lower triangular, of the covariance of `JointDensity.correlated` coordinates
    log_mass: float = -math.inf  # by Laplace's approximation


class Summits(NamedTuple):
    """What a search found."""

    distinct: list[Summit]  # that may have any weight, the heaviest first
    starts: int


class _Ascent(NamedTuple):
    coordinates: Coordinates
    iterations: int
    seed: int
    number: int = 0
    origin: Floats | None = None  # or else a random start
    guide: Summit | None = None  # whose scales to climb under at first
    kept: float = 0.0  # the share of the guide's parameters that a random start keeps


def impossible_start(index: int) -> OptionError:
    return OptionError(f"the posterior is zero at entry {index} of `start_values`", "Change or drop it.")


def no_start() -> ModelError:
    return ModelError(
        "the likelihood is zero at the starting values and at every random start",
        "Give starting values at which the model has a unique stable solution.",
    )


def find_summits(
    target: Target, session: Session, coordinates: Coordinates, starts: Starts, iterations: int
) -> Summits:
    """Climb from every start for at most `iterations`, and measure the distinct tops."""
    if saved := session.restore("summits"):
        return Summits([Summit(*fields) for fields in saved["distinct"]], saved["starts"])
    density, job = JointDensity(target, coordinates), _Ascent(coordinates, iterations, session.seed)
    origins = [*starts.given, *[None] * starts.random]
    tops = [fields and Summit(*fields) for fields in (session.restore("climbed") or {"tops": []})["tops"]]
    planned, executor = len(origins), session.executor  # whose workers start during the first climb
    session.progress.show("Mode search", len(tops), planned)

    def record(top: Summit | None, evaluations: int) -> None:
        if top is None and 0 < len(tops) <= starts.insisted:
            raise impossible_start(len(tops))
        tops.append(top)
        session.evaluations += evaluations
        session.save("climbed", {"tops": list(tops)})
        height = max((each.height for each in tops if each), default=-math.inf)
        session.progress.show("Mode search", len(tops), planned, f"highest {height:.2f}")

    # The first summit is found here, which also compiles all that the workers will need.
    while not any(tops):
        if len(tops) > len(origins):
            raise no_start()
        record(*_ascend(target, job._replace(number=len(tops), origin=[*origins, None][len(tops)])))

    def explore(end: int, guide: Summit, kept: float) -> None:
        jobs = [
            job._replace(number=n, origin=origins[n] if n < len(origins) else None, guide=guide, kept=kept)
            for n in range(len(tops), end)
        ]
        for outcome in executor.imap(_ascend, jobs) if jobs else ():
            record(*outcome)

    def highest(count: int) -> Summit:
        return max((top for top in tops[:count] if top), key=lambda top: top.height)

    explore(planned, next(top for top in tops if top), 0.0)
    done, fruitless = max(planned, next(n for n, top in enumerate(tops, 1) if top)), 0
    # Where every start has reached the same height, one round is enough.
    patience = 1 + 2 * any(top.height < highest(done).height - _HIGHER for top in tops[:done] if top)
    while starts.persistent and fruitless < patience and done < _MOST_STARTS:
        best, planned = highest(done), done + _ROUND * (patience - fruitless)
        done += _ROUND
        explore(done, best, _KEPT)
        fruitless = 0 if highest(done).height > best.height + _HIGHER else fruitless + 1

    if starts.persistent:
        best = highest(done)
        origins += [*[None] * (done - len(origins)), *_in_tails(best, density)]
        planned = len(origins)
        explore(planned, best, 0.0)

    distinct = _distinct([top for top in tops if top], density)
    session.evaluations += density.evaluations
    hessians = executor.imap(_measure, [job._replace(guide=top) for top in distinct])
    measured = list(session.progress.over("Hessians", hessians, len(distinct)))
    session.evaluations += sum(evaluations for _, evaluations in measured)
    summits = sorted((summit for summit, _ in measured), key=lambda summit: -summit.log_mass)
    found = Summits(_apart(summits) if density.calm.size else summits, len(tops))
    session.save("climbed", {"tops": []})
    session.save("summits", found._asdict(), force=True)
    return found


def _in_tails(top: Summit, density: JointDensity) -> list[Floats]:
    """The top's parameters, each time with one that the data leave to its prior moved into that prior's heavy tail."""
    coordinates, size = density.coordinates, density.parameters
    if coordinates.prior.missing:
        return []
    middle, far = coordinates.free(coordinates.prior.quantile(np.tile([[0.5], [1 - _FAR]], size)))
    height, origins = density.height(top.position, top.indicators), []
    for column in np.flatnonzero(far - middle > _HEAVY * coordinates.spread):
        step = coordinates.spread[column] * (np.arange(density.size) == column)
        if np.mean([density.height(top.position + way, top.indicators) for way in (step, -step)]) > height - _FLAT:
            origins.append(np.where(np.arange(size) == column, far, top.position[:size]))
    return origins


def _ascend(target: Target, job: _Ascent) -> tuple[Summit | None, int]:
    """The top that a start leads to, or None if the posterior is zero there, and the evaluations that it took."""
    density, guide = JointDensity(target, job.coordinates), job.guide
    scales = np.concatenate([job.coordinates.spread, np.ones(density.size - density.parameters)])
    held = np.zeros(density.size - density.parameters)
    if guide is not None:
        held = _BORROWED[job.number % len(_BORROWED)] * guide.position[density.parameters :]
    rng, memory = keyed_rng(job.seed, _START_KEY, job.number), new_memory()
    if job.origin is None and not job.kept and not held.any():
        held = density.given.scattered(rng)
    point, indicators = _first_point(density, job, held, rng)
    if point.log_density == -math.inf:
        return None, density.evaluations
    if density.given.latent_names:
        parameters_only = np.where(np.arange(density.size) < density.parameters, scales, 0.0)
        point = climb(partial(density, indicators=indicators), point, parameters_only, memory, job.iterations, _ROUGH)
    if not indicators.size:
        point = climb(partial(density, indicators=indicators), point, scales, memory, job.iterations, _FINE)
        return Summit(point.position, indicators, point.log_density), density.evaluations
    for penalty in _PENALTIES if held.size and job.iterations else ():
        odds = np.full(indicators.shape, -penalty)
        indicators = density.redraw_tempered(point.position, indicators, rng, 1.0, odds).indicators
        given = partial(density, indicators=indicators)
        point = climb(given, given(point.position), scales, memory, min(job.iterations, 2 * _TURN), 0.3)
    visited, heights = [point.position], list[float]()
    while len(heights) < _MOST_TURNS and job.iterations and _keeps_turning(heights, guide):
        indicators = density.redraw(visited[-1], indicators, rng).indicators
        swept = density.propose(visited[-1], indicators, rng)
        given, indicators = partial(density, indicators=swept.indicators), swept.indicators
        visited.append(climb(given, given(visited[-1]), scales, memory, min(job.iterations, _TURN), 0.3).position)
        heights.append(swept.log_marginal)
    # The mean of the last turns has less of the draws' noise than the last.
    ends = [(end, density.likeliest(end, indicators)) for end in (np.mean(visited[-_AVERAGED:], axis=0), visited[-1])]
    position, swept = max(ends, key=lambda end: end[1].log_marginal)
    return Summit(position, swept.indicators, swept.log_marginal), density.evaluations


def _keeps_turning(heights: list[float], guide: Summit | None) -> bool:
    """Whether the last turns still rose, unless they are far too low to matter."""
    if len(heights) < 2 * _AVERAGED:
        return True
    recent, earlier = np.mean(heights[-_AVERAGED:]), np.mean(heights[-2 * _AVERAGED : -_AVERAGED])
    return bool(recent > earlier + 0.5 and (guide is None or recent > guide.height - 3 * _NEGLIGIBLE))


def _first_point(density: JointDensity, job: _Ascent, held: Floats, rng: np.random.Generator) -> tuple[Point, Booleans]:
    """A start under the guide's scales, or under the likeliest indicators if their prior rules those out."""
    indicators = density.calm if job.guide is None else job.guide.indicators
    for _ in range(_MOST_BATCHES if job.origin is None else 1):
        batch = job.coordinates.scattered(rng, CANDIDATES) if job.origin is None else job.origin[None]
        if job.guide is not None and job.kept:
            batch = np.where(rng.random(batch.shape) < job.kept, job.guide.position[: density.parameters], batch)
        possible = []
        for position in (np.concatenate([free, held]) for free in batch):
            swept = density.likeliest(position, indicators)
            if swept.log_density_before > -math.inf:
                possible.append((swept.log_density_before, position, indicators))
            elif swept.log_density > -math.inf:
                possible.append((swept.log_density, position, swept.indicators))
            # The best candidate is quick to climb, but the first possible one is likelier to find another mode.
            if possible and job.number % 3:
                break
        if possible:
            _, position, indicators = max(possible, key=lambda each: each[0])
            return density(position, indicators), indicators
    return Point(held, -math.inf, held), indicators


def _distinct(tops: list[Summit], density: JointDensity) -> list[Summit]:
    """The tops that a valley separates from every higher one."""
    kept: list[Summit] = []
    tops = sorted(tops, key=lambda top: -top.height)

    def connected(high: Summit, low: Summit) -> bool:
        least = min(high.height, low.height) - _BARRIER
        for share in (0.5, 0.25, 0.75, 0.1):
            between = low.position + share * (high.position - low.position)
            if density.likeliest(between, (low if share < 0.5 else high).indicators).log_marginal < least:
                return False
        return True

    for low in (top for top in tops if top.height > tops[0].height - _NEGLIGIBLE):
        index = next((index for index, high in enumerate(kept) if connected(high, low)), None)
        if index is not None:
            kept[index] = kept[index]._replace(starts=kept[index].starts + 1)
        elif len(kept) < _MOST_SUMMITS:
            kept.append(low)
    return kept


def _apart(summits: list[Summit]) -> list[Summit]:
    """Without those that lie within a heavier one, where the indicators' noise has left climbs of the same hill."""
    kept: list[Summit] = []
    for low in summits:
        gaps = [np.linalg.solve(high.root, (low.position - high.position)[: len(high.root)]) for high in kept]
        index = next((index for index, gap in enumerate(gaps) if gap @ gap < 4 + len(gap)), None)
        if index is None:
            kept.append(low)
        else:
            kept[index] = kept[index]._replace(starts=kept[index].starts + low.starts)
    return kept


def _measure(target: Target, job: _Ascent) -> tuple[Summit, int]:
    """The summit `job.guide` with its Hessian, from differences of the gradient, and its mass."""
    density, top = JointDensity(target, job.coordinates), job.guide
    assert top is not None
    size = density.correlated
    scales = np.concatenate([job.coordinates.spread, np.ones(size - density.parameters)])
    slope = density(top.position, top.indicators).gradient[:size] * scales
    hessian, width = np.eye(size), 1e-5
    for row in tracked("Hessian", range(size)):
        for step in (width, -width):  # the second, beside a cliff
            moved = top.position.copy()
            moved[row] += step * scales[row]
            if (point := density(moved, top.indicators)).log_density > -math.inf:
                hessian[row] = (slope - point.gradient[:size] * scales) / step
                break
    hessian = (hessian + hessian.T) / 2
    # Where a climb has ended at a cliff, the density falls away from it within 1 / slope.
    moved = top.position.copy()
    moved[:size] += scales * slope / (1 + slope @ slope)
    if density.height(moved, top.indicators) == -math.inf:
        hessian += np.outer(slope, slope)
    curvatures, axes = np.linalg.eigh(hessian)
    covariance = axes / np.maximum(np.abs(curvatures), _WIDEST**-2) @ axes.T
    root = scales[:, None] * np.linalg.cholesky(covariance + 1e-14 * np.eye(size))
    log_mass = top.height + np.log(root.diagonal()).sum() + density.size / 2 * math.log(2 * math.pi)
    return top._replace(root=root, log_mass=float(log_mass)), density.evaluations
