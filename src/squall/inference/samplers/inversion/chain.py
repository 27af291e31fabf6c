"""One sweep of a chain. Each part leaves the joint posterior of the parameters, the start and all shocks as it is.

Stretches of each volatility's path are proposed afresh, by `filters.inversion.lattice`. Then comes a Hamiltonian move
of everything, along the histories that reproduce the data: `rattle` and `trajectory`.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from squall.filters.inversion.equations import Equations
from squall.filters.inversion.lattice import redraw_paths
from squall.filters.inversion.layout import find_layout
from squall.filters.inversion.surface import Foothold
from squall.inference.samplers.inversion.rattle import Dynamics, Phase, Site
from squall.inference.samplers.inversion.trajectory import travel
from squall.inference.samplers.joint_density import FAILURES
from squall.linalg.jit import Floats

_LENGTH, _MOST_STEPS = 5.0, 100  # of a trajectory, on average
_LARGE_BLOCK = 30_000_000  # bytes


class Place(NamedTuple):
    """Where a chain is: the parameters' coordinates, and a history as in `Equations`."""

    free: Floats
    history: Floats


class Outcome(NamedTuple):
    """What a sweep did."""

    log_likelihood: float
    acceptance: float
    steps: int
    met_edge: bool


class Swept(NamedTuple):
    """A chain after a sweep."""

    place: Place
    outcome: Outcome
    split_share: float
    passed: list[Floats]  # (2, parameters) each: a point of the trajectory, and the slopes there
    shocks: Floats  # (periods, active shocks)


def sweep(dynamics: Dynamics, place: Place, step: float, rng: np.random.Generator, *, redraw: bool = True) -> Swept:
    """With steps of about this size. Without `redraw` it is the Hamiltonian move alone."""
    # Once it has freed a block this large, glibc stops handing a step's arrays back to the system each time.
    np.empty(_LARGE_BLOCK, dtype=np.uint8)
    with np.errstate(all="ignore"):
        log_prior, posed = dynamics.pose(place.free)
        foothold = Foothold(posed.equations, place.history)
        foothold = _redrawn(foothold, rng) if redraw else foothold
        first = dynamics.launch(Site(place.free, log_prior, posed, foothold), rng)
        # A varied length cannot fall into rhythm with the posterior's own periods, and a short step gets out of a
        # narrow place.
        steps, before = math.ceil(min(_LENGTH / step, _MOST_STEPS) * rng.uniform(0.5, 1.5)), dynamics.evaluations
        move = travel(dynamics.step, _kept, first, step * 2 ** rng.uniform(-0.7, 0.3), steps, rng)
        free, history = move.chosen[0]
        foothold = Foothold(dynamics.pose(free)[1].equations, history).polished()
    equations, place = foothold.equations, Place(free, foothold.history)
    outcome = Outcome(foothold.log_likelihood, move.acceptance, dynamics.evaluations - before, move.met_edge)
    passed = [np.array([each.free, slopes]) for each, slopes in move.passed]
    return Swept(place, outcome, move.split_share, passed, equations.arguments(place.history)[1:, equations.states :])


def _kept(phase: Phase) -> tuple[Place, Floats]:
    return Place(phase.site.free, phase.site.foothold.history), phase.slopes


def _redrawn(foothold: Foothold, rng: np.random.Generator) -> Foothold:
    """The layout is that of these parameters, which the lattice does not move."""
    equations = foothold.equations
    with suppress(*FAILURES):
        layout = find_layout(equations.problem)
        if layout is not None and np.array_equal(layout.active, equations.layout.active):
            return Foothold(equations, redraw_paths(Equations(equations.problem, layout), foothold.history, rng))
    return foothold
