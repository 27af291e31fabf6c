"""A chain's way from a mode of the first-order model to the posterior, and its tuning there.

At a first-order mode the quadratic model may have no shocks that reproduce the data. So the second-order terms are
let in by steps, with a Hamiltonian move after each. Every chain then tunes itself alone: chains that shared a metric
would look more alike than they are.
"""

import math
from typing import NamedTuple

import numpy as np

from squall import no_u_turn
from squall.errors import ModelError
from squall.filters.inversion.equations import Equations
from squall.filters.inversion.layout import Layout, find_layout
from squall.filters.inversion.recursion import no_history
from squall.filters.inversion.surface import Foothold, land
from squall.inference.likelihood.given_history import GivenHistory
from squall.inference.samplers.hamiltonian.gaussians import LocalGaussian
from squall.inference.samplers.inversion.chain import Place, Swept, sweep
from squall.inference.samplers.inversion.rattle import Dynamics
from squall.inference.samplers.joint_density import FAILURES
from squall.inference.samplers.posterior import evenly_spaced
from squall.inference.samplers.target import Coordinates
from squall.linalg.jit import Floats

# The shares of the warm-up at which its windows end. Later windows double.
_WINDOW_ENDS = (0.08, 0.2, 0.45, 0.85)
_SUCCESS, _SPLIT_COST = 0.65, 5.0  # the goal, and what it takes off for split steps
_LATE_GAIN = 1.5  # success falls by about a half for a unit of the log step
_FIRST_STEP, _SHORTEST_STEP, _LONGEST_STEP = 0.1, 0.01, 0.5
_FIRST_SPREAD = 0.3  # the share of the first-order posterior's that the first metric has
_FIRST_RISE, _LEAST_RISE, _TOLERATED_LOSS, _MOST_RISES = 0.05, 1e-4, 25.0, 100
_MOST_POINTS, _POINTS_A_SWEEP = 1024, 12  # that are kept of a window


class Origin(NamedTuple):
    """The parameters' coordinates at a start, and a root of their covariance at order 1."""

    free: Floats
    root: Floats


class Window(NamedTuple):
    """What a chain has seen since it was last tuned."""

    points: list[Floats]  # as `Swept.passed`
    successes: float = 0.0


class Tuned(NamedTuple):
    """A chain between sweeps, with all that it has learnt."""

    place: Place
    layout: Layout
    root: Floats
    log_step: float
    window: Window


def arrive(
    given: GivenHistory, space: Coordinates, origins: list[Origin], rng: np.random.Generator
) -> tuple[Tuned, int]:
    """A chain at order 2, from the first of these origins that leads there, and its number of steps."""
    for origin in origins:
        try:
            with np.errstate(all="ignore"):
                return _strengthened(given, space, origin, rng)
        except FAILURES:
            continue
    raise ModelError(
        "from no first-order mode was there a way to shocks that reproduce the data at order 2",
        "The second-order terms may be too strong for these data. Try --sampler metropolis with --pruning.",
    )


def _strengthened(
    given: GivenHistory, space: Coordinates, origin: Origin, rng: np.random.Generator
) -> tuple[Tuned, int]:
    def landed(place: Place, strength: float) -> Foothold:
        equations = given.pose(space.values(place.free), tuned.layout, strength).equations
        return Foothold(equations, land(equations, place.history))

    def bears(strength: float, lowest: float) -> bool:
        try:
            return landed(tuned.place, strength).log_density > lowest
        except FAILURES:
            return False

    problem = given.problem(space.values(origin.free))
    if (layout := find_layout(problem)) is None:
        raise no_history()
    calm = Equations(problem, layout).blank()
    tuned = Tuned(Place(origin.free, calm), layout, _FIRST_SPREAD * origin.root, math.log(_FIRST_STEP), Window([]))
    strength, rise, steps = 0.0, _FIRST_RISE, 0
    for count in range(_MOST_RISES):
        place = tuned.place._replace(history=landed(tuned.place, strength).history)
        if strength == 1:
            return tuned._replace(place=place), steps
        dynamics = Dynamics(given, space, layout, strength, tuned.root)
        swept = sweep(dynamics, place, math.exp(tuned.log_step), rng, redraw=False)
        log_step = _bounded(no_u_turn.tuned(tuned.log_step, _success(swept), _SUCCESS, count))
        tuned, steps = tuned._replace(place=swept.place, log_step=log_step), steps + swept.outcome.steps
        lowest = landed(tuned.place, strength).log_density - _TOLERATED_LOSS
        while not bears(min(strength + rise, 1.0), lowest):
            if (rise := rise / 2) < _LEAST_RISE:
                raise no_history()
        strength, rise = min(strength + rise, 1.0), 1.5 * rise
    raise no_history()


def learn(tuned: Tuned, swept: Swept, count: int, burn_in: int) -> Tuned:
    """The tuning after the sweep of this number.

    After the warm-up it changes only when the sweeps have doubled. Adaptation that becomes ever rarer keeps a chain's
    averages right: compare Chimisov, Latuszynski and Roberts, "Air Markov chain Monte Carlo".
    """
    ends = sorted({max(round(share * burn_in), 1) for share in _WINDOW_ENDS})
    while ends[-1] <= count:
        ends.append(2 * ends[-1])
    began, end = max([0, *(each for each in ends if each <= count)]), min(each for each in ends if each > count)
    window, log_step = _widened(tuned.window, swept, end - 1 - count, end - began), tuned.log_step
    if count < burn_in:
        log_step = no_u_turn.tuned(log_step, _success(swept), _SUCCESS, count)
    elif count + 1 == end:
        log_step += _LATE_GAIN * (window.successes / (end - began) - _SUCCESS)
    tuned = tuned._replace(place=swept.place, log_step=_bounded(log_step), window=window)
    return tuned if count + 1 < end else tuned._replace(root=_fitted_root(window, tuned.root), window=Window([]))


def _success(swept: Swept) -> float:
    """Turning back is not counted: at a wall, such as the edge of determinacy, no shorter step would help."""
    return swept.outcome.acceptance * math.exp(-_SPLIT_COST * swept.split_share)


def _bounded(log_step: float) -> float:
    return min(max(log_step, math.log(_SHORTEST_STEP)), math.log(_LONGEST_STEP))


def _widened(window: Window, swept: Swept, left: int, length: int) -> Window:
    """The window with an even share of this sweep. It has `length` sweeps, of which some are `left`."""
    points = window.points
    if left % math.ceil(length / _MOST_POINTS) == 0:
        rows = evenly_spaced(len(swept.passed), min(max(_MOST_POINTS // length, 1), _POINTS_A_SWEEP))
        points = [*points, *(swept.passed[row] for row in rows)]
    return Window(points, window.successes + _success(swept))


def _fitted_root(window: Window, root: Floats) -> Floats:
    positions, slopes = np.transpose(window.points, (1, 0, 2))
    forces = np.linalg.norm(slopes @ root, axis=1, keepdims=True)
    slopes = slopes * np.minimum(1.0, 1.5 * np.median(forces) / forces)  # narrow places get split steps instead
    return LocalGaussian(positions.mean(axis=0), root, np.empty(0)).refitted(positions, slopes).root
