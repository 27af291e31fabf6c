"""Finding the distinct peaks of a posterior, which the mode and Metropolis samplers both begin with."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from squall.errors import ModelError, OptionError, suggest
from squall.filters.problem import Seeds
from squall.inference.samplers.joint_density import JointDensity, gives_gradients, has_gradient
from squall.inference.samplers.modes.ascent import Climb, advance, begin_climb, evaluate_groups, evaluations_a_step
from squall.inference.samplers.modes.curvature import ModeCurvature, curvature_evaluations, measure_curvature
from squall.inference.samplers.modes.regression import Fitted, begin_fit, beside_cliff, next_points, refit, usual_height
from squall.inference.samplers.modes.summits import (
    CANDIDATES,
    Starts,
    Summits,
    find_summits,
    impossible_start,
    no_start,
)
from squall.inference.samplers.session import Session, check_between, check_count
from squall.inference.samplers.target import Coordinates, Target, new_seeds
from squall.linalg.jit import Floats

# Peaks this far below the highest carry no weight, and are not worth a Hessian.
NEGLIGIBLE = 30.0

_GRADIENT_STARTS, _MOST_ITERATIONS = 16, 400
_WORTH_A_SLOW_CLIMB = 12.0  # in log mass below the heaviest summit
_REPEATS = 40
_SIMULATED_CLIMB = 15  # iterations, after which differences gain less than the regression
_SEEDS_KEY, _START_KEY, _REGRESSION_KEY, _REPEAT_KEY = 10, 11, 12, 13


class Surface:
    """The log posterior over unconstrained points, with the same random numbers everywhere if it is simulated.

    With `jacobian` it is the density of the coordinates, whose peaks are never at a bound and measure probability
    well. Without, it is the density of the parameters, whose peak is the mode that users know.
    """

    def __init__(self, target: Target, session: Session, *, jacobian: bool, particles: int | None = None) -> None:
        self.pick = None if particles is None else partial(_resized, particles)
        self.session, self.jacobian = session, jacobian
        self.simulated, self.jumps = target.streams > 0, getattr(target, "jumps", 0.0)
        self.coordinates = Coordinates(target.prior)
        self.seeds = new_seeds(session.rng(_SEEDS_KEY), target.streams)
        self.differentiable = has_gradient(target)
        self._has_end = self.coordinates.has_lower | self.coordinates.has_upper
        without_prior = np.array([entry.prior is None for entry in target.prior.estimated])
        self._unlimited = without_prior & ~self._has_end

    def __call__(self, points: Floats, seeds: Seeds | None = None, phase: str | None = None) -> Floats:
        values = self.coordinates.values(points)
        log_priors = self.coordinates.prior.log_density(values)
        seeds = np.broadcast_to(self.seeds, (len(points), len(self.seeds))) if seeds is None else seeds
        heights = log_priors + self.session.log_likelihoods(values, seeds, np.isfinite(log_priors), self.pick, phase)
        return heights + self.coordinates.log_volume(points) if self.jacobian else heights

    def gradients(self, points: Floats) -> Floats:
        """The gradient at each point of a `differentiable` surface, or NaN where the posterior is zero."""
        batches = self.session.in_batches(_gradients, lambda part: (self.coordinates, points[part]), len(points))
        slopes = np.concatenate(list(batches))
        return slopes if self.jacobian else slopes - [self.coordinates.log_volume_slopes(point) for point in points]

    def _afresh(self, rng: np.random.Generator, points: Floats) -> Floats:
        return self(points, new_seeds(rng, len(points), len(self.seeds)))

    def reach(self, point: Floats) -> Floats:
        """How far a coordinate may move at once. Without a prior or an end, nothing is known of its units."""
        spread = self.coordinates.spread
        travelled = np.where(self._has_end, 0.0, np.abs(point - self.coordinates.origin))
        return np.where(self._unlimited, 100, 1) * (
            np.where(self._has_end, np.maximum(spread, 0.3), spread) + travelled
        )

    def climb(self, section: str, climbs: list[Climb], iterations: int) -> list[Climb]:
        """Take each climb to its top. One that meets a higher one is dropped."""
        if saved := self.session.restore(section):
            climbs = [Climb(*fields) for fields in saved["climbs"]]
        while active := [i for i, each in enumerate(climbs) if not each.converged and each.iterations < iterations]:
            left = sum((iterations - climbs[i].iterations) * evaluations_a_step(climbs[i]) for i in active)
            detail = f"iteration {max(each.iterations for each in climbs) + 1}, highest {climbs[0].height:.2f}"
            self.session.expect("Climbing to the mode", left, f"{detail}, {len(active)} climbing", at_most=True)
            later = advance([climbs[i] for i in active], self, self.reach, self.simulated or self.jumps > 0, self.jumps)
            moved = dict(zip(active, later, strict=True))
            ranked = sorted((moved.get(i, each) for i, each in enumerate(climbs)), key=lambda each: -each.height)
            climbs = [each for i, each in enumerate(ranked) if not any(_beside(high, each) for high in ranked[:i])]
            self.session.save(section, {"climbs": climbs})
        return climbs

    def curvature(self, section: str, climb: Climb) -> ModeCurvature:
        """The repaired Hessian at the top of a climb."""
        if self.session.restore(section) is None:
            self.session.expect("Hessian", curvature_evaluations(climb, self.differentiable))
            gradients = self.gradients if self.differentiable else None
            self.session.save(section, measure_curvature(climb, self, self.coordinates.spread, gradients)._asdict())
        return ModeCurvature(**self.session.restore(section))

    def regressed_peak(self, number: int, climb: Climb, rounds: int) -> "Peak":
        """The peak of a simulated surface, from the top of a climb, with new random numbers at every point."""
        session, section = self.session, f"regression {number}"

        def repeated(surface: Surface, point: Floats, key: int) -> Floats:
            heights = surface._afresh(session.rng(_REPEAT_KEY, number, key), np.tile(point, (_REPEATS, 1)))
            return heights[np.isfinite(heights)] if np.isfinite(heights).any() else np.array([climb.height])

        if session.restore(section) is None:
            afresh = partial(self._afresh, session.rng(_REPEAT_KEY, number, 2))
            start = begin_fit(climb, repeated(self, climb.point, 0), afresh, self.reach(climb.point))
            session.save(section, {"fit": start})
        fit = Fitted(*session.restore(section)["fit"])
        while not fit.converged and fit.rounds < rounds:
            rng = session.rng(_REGRESSION_KEY, number, fit.rounds)
            points = next_points(fit, rng)
            detail = f"regression {fit.rounds + 1}, highest {fit.height:.2f}"
            session.expect("Fitting the mode", (rounds - fit.rounds) * len(points), detail, at_most=True)
            fit = refit(fit, points, self._afresh(rng, points), self.reach(fit.centre))
            session.save(section, {"fit": fit})
        if session.restore(f"{section} bias") is None:
            # The regression fits the mean of the estimate's logarithm, but it is the estimate that is unbiased.
            whole = copy.copy(self)
            whole.pick = None
            searched, best = repeated(self, fit.centre, 1), repeated(whole, fit.centre, 1)
            bias = np.logaddexp.reduce(best) - math.log(len(best)) - usual_height(searched)
            session.save(f"{section} bias", {"bias": float(bias)})
        log_mass = log_laplace(fit.height + session.restore(f"{section} bias")["bias"], fit.root)
        log_mass += math.log(np.isfinite(fit.heights).mean()) if len(fit.heights) else 0.0
        curvature = ModeCurvature(fit.root, np.zeros(len(fit.centre), dtype=bool), beside_cliff(fit))
        return Peak(climb.ended_at(fit.centre, fit.height, fit.converged), curvature, log_mass)


def _gradients(target: Target, batch: tuple[Coordinates, Floats]) -> Floats:
    density = JointDensity(target, batch[0])
    return np.array([density(point, density.calm).gradient for point in batch[1]])


def _resized(particles: int, likelihood: Any) -> Any:
    return likelihood.replace(particles=particles)


def _beside(high: Climb, low: Climb) -> bool:
    if high.iterations < 5 or high.axes.shape[0] != high.axes.shape[1]:
        return False
    apart = np.linalg.lstsq(high.axes, low.point - high.point, rcond=1e-300)[0]
    return bool(np.linalg.norm(apart) < 3 * high.width)


class Peak(NamedTuple):
    """A peak of the density of the coordinates, with its Gaussian approximation and that approximation's mass."""

    climb: Climb
    curvature: ModeCurvature
    log_mass: float


def log_laplace(height: float, root: Floats) -> float:
    """The log integral of the Gaussian with this log height and the covariance root @ root.T."""
    return height + len(root) / 2 * math.log(2 * math.pi) + float(np.linalg.slogdet(root)[1])


def peak_weights(peaks: list[Peak]) -> Floats:
    """Each peak's share of the probability, by Laplace's approximation."""
    masses = np.array([peak.log_mass for peak in peaks])
    return np.exp(masses - np.logaddexp.reduce(masses))


def _apart(peaks: list[Peak]) -> list[Peak]:
    """Without the peaks that lie within a heavier one: regressions from two stalled climbs often meet."""
    kept: list[Peak] = []
    for low in peaks:
        gaps = [np.linalg.solve(high.curvature.root, low.climb.point - high.climb.point) for high in kept]
        if all(np.linalg.norm(gap) > 2 + math.sqrt(len(gap)) for gap in gaps):
            kept.append(low)
    return kept


@dataclass(frozen=True, kw_only=True)
class PeakSearch:
    """The options of a search for modes.

    It climbs from the model's starting values, from `starts - 1` draws from the prior, and from each of
    `start_values`, a mapping that overrides some starting values. `iterations` limits each climb. A particle filter
    may have fewer particles, `search_particles`, until the peak is found.
    """

    starts: int | None = None
    start_values: Sequence[Mapping[str, float]] = ()
    iterations: int | None = None
    search_particles: int | None = None

    def __post_init__(self) -> None:
        for name, least in (("starts", 1), ("iterations", 0), ("search_particles", 1)):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), least)
        given = [self.start_values] if hasattr(self.start_values, "items") else self.start_values
        try:
            mappings = [{str(name): float(value) for name, value in each.items()} for each in given]
        except (AttributeError, TypeError, ValueError):
            raise OptionError("`start_values` cannot be read", "Give a list such as [{'rho': 0.9}].") from None
        object.__setattr__(self, "start_values", mappings)

    def most_iterations(self, target: Target) -> int:
        """The limit on each climb."""
        return (40 if target.streams else _MOST_ITERATIONS) if self.iterations is None else self.iterations

    def start_count(self, target: Target, usual_starts: int) -> int:
        """The first starts besides `start_values`. Gradients make many cheap, and particles allow only one."""
        if self.starts is None and gives_gradients(target):
            return _GRADIENT_STARTS
        return self.starts or (1 if target.streams else usual_starts)

    def warnings(self, target: Target, usual_starts: int) -> list[str]:
        """What a reader must know of a search that could find one mode only."""
        if self.start_count(target, usual_starts) > 1 or self.start_values or target.prior.saved_mode:
            return []
        return [
            "The search for modes tried a single start, so there may be a higher mode that no diagnostic would show. "
            "Pass --starts to try more."
        ]

    def find_summits(self, target: Target, session: Session) -> Summits:
        """The distinct modes that the gradient leads to, the heaviest first."""
        coordinates = Coordinates(target.prior)
        iterations = _MOST_ITERATIONS if self.iterations is None else self.iterations
        starts = Starts(
            self._given_points(coordinates),
            len(self.start_values),
            self.start_count(target, 1) - 1,
            self.starts is None,
        )
        return find_summits(target, session, coordinates, starts, iterations)

    def find_peaks(
        self, target: Target, session: Session, usual_starts: int, first_order_only: bool = False
    ) -> list[Peak]:
        """The distinct peaks of the likelihood itself, the heaviest first.

        At order 2 the modes at order 1, which a gradient finds quickly, are further starts, or the only ones.
        """
        if self.search_particles is not None and "particles" not in getattr(target, "options", ()):
            raise OptionError("this likelihood is exact, so the search needs no particles", "Leave the option out.")
        surface = Surface(target, session, jacobian=True, particles=self.search_particles)
        iterations = self.most_iterations(target)
        if session.restore("distinct") is None:
            first: list[Climb] = []
            if not session.restore("climbs") and gives_gradients(target):
                first = _climbs_from(self.find_summits(target, session), surface)
            if not (first or session.restore("climbs")):
                first = self._climbs_from_first_order(target, surface, first_order_only)
                if not first_order_only:
                    first += self._first_climbs(surface, self.starts or (1 if target.streams else usual_starts))
            tops = surface.climb("climbs", first, min(iterations, _SIMULATED_CLIMB) if target.streams else iterations)
            session.save("distinct", {"climbs": _distinct(tops, surface)})
        climbs, peaks = [Climb(*fields) for fields in session.restore("distinct")["climbs"]], []
        for index, climb in enumerate(climbs):
            matters = climb.height > climbs[0].height - NEGLIGIBLE
            if matters and surface.simulated:
                peaks.append(surface.regressed_peak(index, climb, iterations))
                continue
            if matters:
                curvature = surface.curvature(f"curvature {index}", climb)
            else:
                curvature = ModeCurvature(climb.axes, *np.zeros((2, len(climb.point)), dtype=bool))
            peaks.append(Peak(climb, curvature, log_laplace(climb.height, curvature.root)))
        peaks.sort(key=lambda peak: -peak.log_mass)
        return _apart(peaks) if surface.simulated else peaks

    def _given_points(self, coordinates: Coordinates) -> list[Floats]:
        """The model's starting values, `start_values`, and the mode of any `mode_file`."""
        prior = coordinates.prior
        for name, value in (pair for values in self.start_values for pair in values.items()):
            if name not in prior.names:
                raise OptionError(f"`start_values` names '{name}', which is not estimated", suggest(name, prior.names))
            column = prior.names.index(name)
            check_between(f"start_values[{name}]", value, prior.lower[column], prior.upper[column])
        saved = [prior.saved_mode] if prior.saved_mode else []
        return [coordinates.start(values) for values in ({}, *self.start_values, *saved)]

    def _climbs_from_first_order(self, target: Target, surface: Surface, insisted: bool) -> list[Climb]:
        """Unless they are `insisted` on, there are none in a search from one start, or where order 1 will not do."""
        if not insisted and (target.streams or self.starts == 1):
            return []
        try:
            linear = getattr(target, "first_order", None)
            if linear is None or not gives_gradients(linear):
                raise OptionError("only a likelihood at order 2 can start from order 1", "Pass --start-from modes.")
            with surface.session.about(attrgetter("first_order")):
                summits = self.find_summits(linear, surface.session)
            if climbs := _climbs_from(summits, surface):
                return climbs
            raise ModelError("the likelihood at order 2 is zero at the modes of order 1", "Pass --start-from modes.")
        except (ModelError, OptionError):
            if insisted:
                raise
            return []

    def _first_climbs(self, surface: Surface, starts: int) -> list[Climb]:
        coordinates, rng = surface.coordinates, surface.session.rng(_START_KEY)
        given = self._given_points(coordinates)
        groups = [point[None] for point in given] + [coordinates.scattered(rng, CANDIDATES) for _ in range(starts - 1)]
        for attempt in range(20):
            climbs = []
            for index, (points, heights) in enumerate(zip(groups, evaluate_groups(surface, groups), strict=True)):
                if np.isfinite(heights.max()):
                    # The best candidate is quick to climb, but the first possible one is likelier to find another mode.
                    row = heights.argmax() if (index - len(given)) % 3 == 0 else np.isfinite(heights).argmax()
                    climbs.append(begin_climb(points[row], heights[row], np.diag(coordinates.spread / 5)))
                elif attempt == 0 and 0 < index <= len(self.start_values):
                    raise impossible_start(index)
            if climbs:
                return sorted(climbs, key=lambda climb: -climb.height)
            groups = [coordinates.scattered(rng, CANDIDATES) for _ in range(starts)]
        raise no_start()


def _climbs_from(found: Summits, surface: Surface) -> list[Climb]:
    """Climbs that have little left to do. The surface may sum the scales out, or be of a higher order."""
    summits, size = found.distinct, len(surface.coordinates.spread)
    if not surface.differentiable:
        summits = [each for each in summits if each.log_mass > summits[0].log_mass - _WORTH_A_SLOW_CLIMB]
    heights = surface(np.array([each.position[:size] for each in summits]))
    climbs = [
        begin_climb(each.position[:size], height, each.root[:size, :size])
        for each, height in zip(summits, heights, strict=True)
        if np.isfinite(height)
    ]
    return sorted(climbs, key=lambda climb: -climb.height)


def _distinct(climbs: list[Climb], surface: Surface) -> list[Climb]:
    """The climbs that a valley separates from every higher one."""
    kept: list[Climb] = []
    shares = np.array([0.02, 0.1, 0.3, 0.5, 0.7, 0.9])[:, None]
    for low in climbs:
        lines = [low.point + shares * (high.point - low.point) for high in kept]
        between = evaluate_groups(surface, lines) if kept else []
        if all(heights.min() < low.height - 0.02 - 3 * low.roughness for heights in between):
            kept.append(low)
    return kept
