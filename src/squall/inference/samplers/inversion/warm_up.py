"""A chain's way from a mode of the first-order model to the posterior, and its tuning there.

At a first-order mode the quadratic model may have no shocks that reproduce the data. So the second-order terms are
let in by steps, with a climb of the parameters and the start after each. Every chain then tunes itself alone: chains
that shared a metric or a guide would look more alike than they are.
"""

import math
from typing import NamedTuple

import numpy as np

from squall import no_u_turn
from squall.errors import FilterError, ModelError
from squall.filters.inversion.density import Reached
from squall.filters.inversion.layout import find_layout
from squall.filters.inversion.pivots import Labels
from squall.filters.inversion.recursion import MISSING
from squall.inference.likelihood.given_history import Frame, GivenHistory, HistoryGradient
from squall.inference.samplers.inversion.chain import Chain, Chart, Outcome, Place, Visit
from squall.inference.samplers.inversion.tuning import curvature_root, fitted_frame, fitted_root, plain_frame
from squall.inference.samplers.joint_density import FAILURES
from squall.inference.samplers.modes.quasi_newton import climb, new_memory
from squall.inference.samplers.posterior import evenly_spaced
from squall.inference.samplers.target import Coordinates
from squall.linalg.jit import Floats

# The shares of the warm-up at which its windows end. Later windows double.
_WINDOW_ENDS = (0.03, 0.08, 0.15, 0.3, 0.55, 0.85)
_BY_CURVATURE = 3  # windows too short for their draws to give a metric
_SUCCESS = 0.55  # the share of trajectories that should run their whole length and be accepted
_LATE_GAIN = 1.5  # that share falls by about a half for a unit of the log step
_FIRST_STEP, _SHORTEST_STEP, _LONGEST_STEP = 0.06, 0.02, 0.35
_MOST_CAUTION, _LONG_STEP = 20.0, 0.15  # a chain that can take longer steps becomes less cautious
_ITERATIONS, _GAIN, _STRIDE = 60, 0.05, 0.3  # of a climb. The last is in the prior's standard deviations
_FIRST_RISE, _LEAST_RISE, _TOLERATED_LOSS = 0.1, 1e-3, 25.0
_FOLD = -1.5  # the fall in a date's log Jacobian beyond which a climb does not go
_MOST_VISITS, _MOST_POINTS, _POINTS_A_SWEEP = 32, 512, 6  # that are kept of a window


class Window(NamedTuple):
    """What a chain has seen since it was last tuned."""

    visits: list[Visit]
    points: list[Floats]  # (2, parameters + states) each: a position on a trajectory, and its gradient
    successes: float = 0.0


class Tuned(NamedTuple):
    """A chain between sweeps, with all that it has learnt."""

    place: Place
    frame: Frame
    root: Floats
    log_step: float
    window: Window
    caution: float = _MOST_CAUTION


def arrive(
    given: GivenHistory, space: Coordinates, origins: list[Floats], rng: np.random.Generator
) -> tuple[Tuned, int]:
    """A chain at order 2, from the first of these parameter coordinates that leads there, and its gradients."""
    for origin in origins:
        try:
            with np.errstate(all="ignore"):
                if chain := _strengthened(given, space, origin):
                    frame, widest = fitted_frame(chain, [chain.visit], _MOST_CAUTION, rng), _widest(chain)
                    root = curvature_root(chain, frame, np.diag(widest / 100), widest, rng)
                    return Tuned(chain.place, frame, root, math.log(_FIRST_STEP), Window([], [])), chain.evaluations
        except FAILURES:
            continue
    raise ModelError(
        "from no first-order mode was there a way to shocks that reproduce the data at order 2",
        "The second-order terms may be too strong for these data. Try --sampler metropolis with --pruning.",
    )


class _AwayFromFolds(Chart):
    """Where two roots meet the density is infinite. That holds almost no mass, but a climb would end there."""

    def __init__(self, chain: Chain, reference: Floats) -> None:
        super().__init__(chain, chain.frame, chain.reached)
        self._reference = reference
        self._deepest = min(_FOLD, (_log_jacobians(chain.reached) - reference).min() - 0.01)

    def gradient(self, values: Floats, coordinates: Floats, guesses: Floats) -> HistoryGradient:
        found = super().gradient(values, coordinates, guesses)
        if (_log_jacobians(found.reached) - self._reference).min() < self._deepest:
            raise FilterError("two sets of shocks nearly coincide", "Try other parameter values.")
        return found


def _log_jacobians(reached: Reached) -> Floats:
    """Each date's, less the usual one."""
    logs = reached.inverted.log_jacobians
    return logs - np.median(logs)


def _strengthened(given: GivenHistory, space: Coordinates, origin: Floats) -> Chain | None:
    problem = given.problem(space.values(origin))
    if (layout := find_layout(problem)) is None:
        return None
    calm = np.zeros(len(problem.start.mean) + len(problem.observations) * len(layout.active))
    place = Place(
        origin,
        calm,
        Labels(layout.partners, layout.partners != MISSING),
        np.zeros(layout.freedom.shape),
        plain_frame(problem, layout, 0.0),
    )
    chain, rise, memory = Chain(given, space, place), _FIRST_RISE, new_memory()
    reference = _log_jacobians(chain.reached)
    while True:
        chart = _AwayFromFolds(chain, reference)
        strides = np.pad(_STRIDE * _widest(chain), (0, len(chart.position) - chart.dense))
        chain.go_to(chart.place(climb(chart, chart(chart.position), strides, memory, _ITERATIONS, _GAIN)))
        place, height = chain.place, chain.reached.log_density
        if place.frame.strength == 1:
            return chain if math.isfinite(height) else None
        while not _bears(chain, place, min(place.frame.strength + rise, 1.0), height - _TOLERATED_LOSS):
            if (rise := rise / 2) < _LEAST_RISE:
                return None
        rise *= 1.5


def _bears(chain: Chain, place: Place, strength: float, lowest: float) -> bool:
    try:
        chain.go_to(place._replace(frame=place.frame._replace(strength=strength)))
    except FAILURES:
        return False
    return chain.reached.log_density > lowest


def learn(chain: Chain, tuned: Tuned, outcome: Outcome, sweep: int, burn_in: int, rng: np.random.Generator) -> Tuned:
    """The tuning after this sweep.

    After the warm-up it changes only when the sweeps have doubled. Adaptation that becomes ever rarer keeps a chain's
    averages right: compare Chimisov, Latuszynski and Roberts, "Air Markov chain Monte Carlo".
    """
    ends = sorted({max(round(share * burn_in), 1) for share in _WINDOW_ENDS})
    while ends[-1] <= sweep:
        ends.append(2 * ends[-1])
    began, end = max([0, *(each for each in ends if each <= sweep)]), min(each for each in ends if each > sweep)
    success, log_step = outcome.acceptance * (not outcome.met_edge), tuned.log_step
    window = _widened(tuned.window, chain, success, end - 1 - sweep, end - began, len(tuned.root))
    if sweep < burn_in:
        log_step = no_u_turn.tuned(log_step, success, _SUCCESS, sweep)
    elif sweep + 1 == end:
        log_step += _LATE_GAIN * (window.successes / (end - began) - _SUCCESS)
    log_step = min(max(log_step, math.log(_SHORTEST_STEP)), math.log(_LONGEST_STEP))
    if sweep + 1 < end:
        return tuned._replace(place=chain.place, log_step=log_step, window=window)
    caution = min(max(tuned.caution * (_LONG_STEP / math.exp(log_step)) ** 4, 1.0), _MOST_CAUTION)
    frame, root = fitted_frame(chain, window.visits, caution, rng), tuned.root
    if ends.index(end) < _BY_CURVATURE:
        root = curvature_root(chain, frame, root, _widest(chain), rng)
    elif window.points:
        positions, gradients = np.transpose(window.points, (1, 0, 2))
        root = fitted_root(positions, gradients, root)
    return Tuned(chain.place, frame, root, log_step, Window([], []), caution)


def _widened(window: Window, chain: Chain, success: float, left: int, length: int, dense: int) -> Window:
    """The window with an even share of this sweep. It has `length` sweeps, of which some are `left`."""
    visits, points = window.visits, window.points
    if left % math.ceil(length / _MOST_VISITS) == 0:
        visits = [*visits, chain.visit]
    if chain.passed and left % math.ceil(length / _MOST_POINTS) == 0:
        rows = evenly_spaced(len(chain.passed), min(max(_MOST_POINTS // length, 1), _POINTS_A_SWEEP))
        passed = [chain.passed[row] for row in rows]
        points = [*points, *(np.array([each.position[:dense], each.gradient[:dense]]) for each in passed)]
    return Window(visits, points, window.successes + success)


def _widest(chain: Chain) -> Floats:
    return np.concatenate([chain.space.spread, np.ones(len(chain.reached.history.normals))])
