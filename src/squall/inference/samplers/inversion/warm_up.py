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
from squall.filters.inversion.density import PARTNER, Reached
from squall.filters.inversion.layout import find_layout
from squall.inference.likelihood.given_history import Frame, GivenHistory, HistoryGradient
from squall.inference.samplers.inversion.chain import Chain, Chart, Outcome, Place
from squall.inference.samplers.inversion.tuning import curvature_root, fitted_frame, fitted_root, plain_frame
from squall.inference.samplers.joint_density import FAILURES
from squall.inference.samplers.modes.quasi_newton import climb, new_memory
from squall.inference.samplers.target import Coordinates
from squall.linalg.jit import Floats

# The shares of the warm-up at which its windows end. The last tunes the step alone.
_WINDOW_ENDS = (0.03, 0.08, 0.15, 0.3, 0.55, 0.85)
_BY_CURVATURE = 3  # windows too short for their draws to give a metric
_WHOLE_STEPS = 0.95  # the share that should need no split
_FIRST_STEP, _LONGEST_STEP, _EAGERNESS = 0.06, 0.35, 4.0
_MOST_CAUTION, _LONG_STEP = 20.0, 0.15  # a chain that can take longer steps becomes less cautious
_ITERATIONS, _GAIN, _STRIDE = 60, 0.05, 0.3  # of a climb. The last is in the prior's standard deviations
_FIRST_RISE, _LEAST_RISE, _TOLERATED_LOSS = 0.1, 1e-3, 25.0
_FOLD = -1.5  # the fall in a date's log Jacobian beyond which a climb does not go
_MOST_PLACES = 60


class Tuned(NamedTuple):
    """A chain between sweeps, with all that it has learnt."""

    place: Place
    frame: Frame
    root: Floats
    log_step: float
    visited: list[Place]  # in this window of the warm-up
    caution: float = _MOST_CAUTION


def arrive(
    given: GivenHistory, space: Coordinates, origins: list[Floats], rng: np.random.Generator
) -> tuple[Tuned, int]:
    """A chain at order 2, from the first of these parameter coordinates that leads there, and its gradients."""
    for origin in origins:
        try:
            with np.errstate(all="ignore"):
                if chain := _strengthened(given, space, origin):
                    frame, widest = fitted_frame(chain, [chain.place], _MOST_CAUTION), _widest(chain)
                    root = curvature_root(chain, frame, np.diag(widest / 100), widest, rng)
                    return Tuned(chain.place, frame, root, math.log(_FIRST_STEP), []), chain.evaluations
        except FAILURES:
            continue
    raise ModelError(
        "from no first-order mode was there a way to shocks that reproduce the data at order 2",
        "The second-order terms may be too strong for these data. Try --sampler metropolis with --pruning.",
    )


class _AwayFromFolds(Chart):
    """Where two roots meet the density is infinite. That holds almost no mass, but a climb would end there."""

    def __init__(self, chain: Chain, reference: Floats) -> None:
        super().__init__(chain, chain.frame, chain.reached, chain.inversion)
        self._reference = reference
        self._deepest = min(_FOLD, (_log_jacobians(chain.reached) - reference).min() - 0.01)

    def gradient(self, position: Floats) -> HistoryGradient:
        found = super().gradient(position)
        if (_log_jacobians(found.reached) - self._reference).min() < self._deepest:
            raise FilterError("two sets of shocks nearly coincide", "Try other parameter values.")
        return found


def _log_jacobians(reached: Reached) -> Floats:
    """Each date's, less the usual one."""
    logs = np.linalg.slogdet(reached.inverted.solving)[1]
    return logs - np.median(logs)


def _strengthened(given: GivenHistory, space: Coordinates, origin: Floats) -> Chain | None:
    problem = given.problem(space.values(origin))
    if (layout := find_layout(problem)) is None:
        return None
    calm = np.zeros(len(problem.start.mean) + len(problem.observations) * len(layout.active))
    place = Place(origin, calm, np.full(problem.observations.shape, PARTNER), plain_frame(problem, layout, 0.0))
    chain, rise, memory = Chain(given, space, place), _FIRST_RISE, new_memory()
    reference = _log_jacobians(chain.reached)
    while True:
        chart = _AwayFromFolds(chain, reference)
        strides = np.pad(_STRIDE * _widest(chain), (0, len(chart.position) - chart.dense))
        chain.go_to(chart.place(climb(chart, chart(chart.position), strides, memory, _ITERATIONS, _GAIN).position))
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
    """The tuning after this sweep of the warm-up."""
    ends = sorted({max(round(share * burn_in), 1) for share in _WINDOW_ENDS})
    began, log_step = max([0, *(end for end in ends if end <= sweep)]), tuned.log_step
    if not math.isnan(outcome.acceptance):
        # A trajectory in a narrow place splits every step, and must count for no more than one that splits a few.
        surplus = _EAGERNESS * max(outcome.acceptance - _WHOLE_STEPS, -3 * (1 - _WHOLE_STEPS))
        log_step = min(no_u_turn.tuned(log_step, surplus, 0.0, sweep - began + sweep // 4), math.log(_LONGEST_STEP))
    visited = [*tuned.visited, chain.place]
    tuned = tuned._replace(place=chain.place, log_step=log_step, visited=visited if sweep < ends[-1] else [])
    if sweep + 1 not in ends:
        return tuned
    places = visited[:: -math.ceil(len(visited) / _MOST_PLACES)][::-1]
    caution = min(max(tuned.caution * (_LONG_STEP / math.exp(log_step)) ** 4, 1.0), _MOST_CAUTION)
    frame = fitted_frame(chain, places, caution)
    if ends.index(sweep + 1) < _BY_CURVATURE:
        root = curvature_root(chain, frame, tuned.root, _widest(chain), rng)
    else:
        root = fitted_root(chain, frame, places, tuned.root, rng)
    return Tuned(chain.place, frame, root, log_step, [], caution)


def _widest(chain: Chain) -> Floats:
    return np.concatenate([chain.space.spread, np.ones(len(chain.reached.history.normals))])
