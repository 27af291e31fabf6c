"""Climbing a surface that may have cliffs, small jumps or simulation noise, from many starts at once.

The method is BFGS in the product form of Coope, "A conjugate direction implementation of the BFGS algorithm with
automatic scaling". It keeps `axes`, a square root of the inverse Hessian, and takes central differences along them.
Each axis is rescaled to unit curvature, so a difference always spans a set share of a standard deviation: wide enough
to step over jumps, whatever the parameters' units. All the climbs advance together and their points are evaluated in
one batch, so any number of workers can share even one climb, and each iteration can be saved.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from squall.linalg.jit import Floats

Heights = Callable[[Floats], Floats]

WIDTH = 0.1

_LENGTHS = ((1.0, 0.3, 2.5), (0.1, 0.03, 0.01), (3e-3, 3e-4, 3e-5))
_LEAST_GAIN = 1e-5
_MOST_STALLS, _MOST_ROUGH_STALLS = 3, 6
_NEIGHBOURS = 6


class Climb(NamedTuple):
    """One climb. `gradient` and `step` are the last ones, in units of the axes."""

    point: Floats
    height: float
    axes: Floats  # (parameters, axes)
    gradient: Floats
    step: Floats
    roughness: float = 0.0  # the standard deviation of a rough surface between neighbouring points
    record: float = -math.inf  # on a rough surface, the height at which it last made clear progress
    stalls: int = 0
    iterations: int = 0

    @property
    def converged(self) -> bool:
        """Whether several iterations in a row have gained nothing."""
        return self.stalls >= (_MOST_ROUGH_STALLS if self.record > -math.inf else _MOST_STALLS)

    def ended_at(self, point: Floats, height: float, converged: bool) -> "Climb":
        """The climb after another method has finished it."""
        return self._replace(point=point, height=height, stalls=_MOST_ROUGH_STALLS if converged else 0)

    @property
    def width(self) -> float:
        """The span of a difference, in standard deviations, over which the surface falls more than it shakes."""
        return max(WIDTH, math.sqrt(10 * self.roughness))


def begin_climb(point: Floats, height: float, axes: Floats) -> Climb:
    """A climb that has yet to take a step."""
    return Climb(point, float(height), axes, np.zeros(axes.shape[1]), np.zeros(axes.shape[1]))


def evaluations_a_step(climb: Climb) -> int:
    """About the most heights that one iteration takes."""
    return 2 * climb.axes.shape[1] + _NEIGHBOURS + sum(map(len, _LENGTHS))


def evaluate_groups(heights: Heights, groups: list[Floats]) -> list[Floats]:
    """The heights of several groups of points, from one batch."""
    return np.split(heights(np.concatenate(groups)), np.cumsum([len(group) for group in groups])[:-1])


def advance(
    climbs: list[Climb], heights: Heights, reach: Callable[[Floats], Floats], rough: bool, jumps: float
) -> list[Climb]:
    """One iteration of each climb. `reach(point)` is how far each coordinate may be changed at once.

    A `rough` surface's roughness is measured, and taken to be at least `jumps`, which are too rare to show nearby.
    """
    if rough:
        nearby = evaluate_groups(heights, [_neighbours(climb) for climb in climbs])
        climbs = [_smoothed(climb, values, jumps) for climb, values in zip(climbs, nearby, strict=True)]
        climbs = [climb._replace(axes=_limited(climb, reach(climb.point))) for climb in climbs]
    # On a smooth surface a stall calls for finer differences. On a rough one they would only see the noise.
    widths = [climb.width * (0.9 if rough else 0.2) ** climb.stalls for climb in climbs]
    stencils = [c.point + width * np.vstack([c.axes.T, -c.axes.T]) for c, width in zip(climbs, widths, strict=True)]
    around = evaluate_groups(heights, stencils)
    climbs = [_learn(c, values, width, reach(c.point)) for c, values, width in zip(climbs, around, widths, strict=True)]

    directions = [climb.axes @ climb.gradient for climb in climbs]
    limits = [1 / max(1.0, np.abs(way / reach(c.point)).max()) for c, way in zip(climbs, directions, strict=True)]
    best = [(climb.height, 0.0) for climb in climbs]
    for lengths in _LENGTHS[: 2 if rough else 3]:
        waiting = [index for index, (_, length) in enumerate(best) if length == 0]
        trials = [climbs[i].point + limits[i] * np.outer(lengths, directions[i]) for i in waiting]
        for index, values in zip(waiting, evaluate_groups(heights, trials) if waiting else [], strict=True):
            if values.max() > best[index][0]:
                best[index] = float(values.max()), limits[index] * lengths[int(values.argmax())]
    return [_moved(*each, rough) for each in zip(climbs, best, stencils, around, strict=True)]


def _neighbours(climb: Climb) -> Floats:
    offsets = np.resize(climb.axes.T, (_NEIGHBOURS // 2, len(climb.point)))
    offsets = offsets * np.linspace(0.02, 0.05, len(offsets))[:, None] * min(climb.width, 1.0)
    return climb.point + np.vstack([offsets, -offsets])


def _smoothed(climb: Climb, nearby: Floats, jumps: float) -> Climb:
    """The best point of a rough surface is a lucky one, so its height is taken from its neighbours."""
    pairs = nearby.reshape(2, -1).mean(axis=0)
    pairs = pairs[np.isfinite(pairs)]
    if len(pairs) < 2:
        return climb._replace(stalls=climb.stalls + 1)
    measured = math.sqrt(2) * float(pairs.std(ddof=1))
    roughness = math.sqrt((climb.roughness**2 + measured**2) / 2) if climb.iterations else measured
    climb = climb._replace(height=float(pairs.mean()), roughness=max(jumps, min(roughness, 3 * measured + 1)))
    # Gains too small to tell from noise add up, so progress is measured from the record and not from the last step.
    if climb.height > climb.record + climb.roughness / 2 + 0.01:
        return climb._replace(record=climb.height, stalls=0)
    return climb._replace(stalls=climb.stalls + 1)


def _limited(climb: Climb, reach: Floats) -> Floats:
    """The axes, each shortened if a difference along it would go beyond the reach."""
    return climb.axes / np.maximum(1.0, np.abs(climb.axes / reach[:, None]).max(axis=0) * max(climb.width, 0.5))


def _learn(climb: Climb, around: Floats, width: float, reach: Floats) -> Climb:
    """The climb with its new gradient, and axes that account for the curvature along them and along the last step."""
    ahead, behind = around.reshape(2, -1) - climb.height
    both = np.isfinite(ahead) & np.isfinite(behind)
    with np.errstate(invalid="ignore"):
        # Beside a cliff, only a slope that leads away from it is of use.
        one_sided = np.maximum(ahead, 0) - np.maximum(behind, 0)
        gradient = np.where(both, (ahead - behind) / 2, one_sided) / width
        curvature = np.where(both, -(ahead + behind) / width**2, np.where(np.isinf(ahead) & np.isinf(behind), 4.0, 1.0))
    # One failed run of a particle filter must not shrink an axis into the noise, from where it would never grow back.
    stretch = np.clip(curvature, 0.25, 25 if climb.roughness and climb.iterations > 2 else 1e4) ** -0.5
    stretch = stretch if width >= WIDTH else np.ones(len(gradient))
    longest = 1 / (np.abs(climb.axes / reach[:, None]).max(axis=0) * max(climb.width, 0.5))
    stretch = np.minimum(stretch, longest)
    axes, step, change = climb.axes * stretch, climb.step / stretch, (climb.gradient - gradient) * stretch
    gradient = gradient * stretch
    bend, noise = step @ change, climb.roughness / width * math.sqrt(len(step))
    if bend > 1e-3 * max(step @ step, np.linalg.norm(step) * np.linalg.norm(change), 1e-3) and (
        np.linalg.norm(change) > 2 * noise
    ):
        turn = step / math.sqrt(bend * (step @ step)) - change / bend
        axes, gradient = axes + np.outer(axes @ step, turn), gradient + turn * (step @ gradient)
    return climb._replace(axes=axes, gradient=gradient)


def _moved(climb: Climb, best: tuple[float, float], stencil: Floats, around: Floats, rough: bool) -> Climb:
    height, length = best
    step = length * climb.gradient
    point = climb.point + climb.axes @ step
    if around.max() > height:
        height, point, step = float(around.max()), stencil[around.argmax()], np.zeros_like(step)
    gain, stalls = height - climb.height, climb.stalls
    if not rough:
        stalls = stalls + 1 if gain < _LEAST_GAIN else 0 if gain > 0.01 else stalls
    if stalls != climb.stalls:  # The differences change width, so the next gradient cannot be compared with this one.
        step = np.zeros_like(step)
    return climb._replace(point=point, height=height, step=step, stalls=stalls, iterations=climb.iterations + 1)
