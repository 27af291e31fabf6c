"""One chain's sweeps. Each leaves the joint posterior of the parameters, the start and all shocks as it is.

1. Stretches of each volatility's path are proposed afresh, by `filters.inversion.lattice`.
2. The labels are drawn, which say for each observation whether its shock or that shock's volatility is solved for.
3. A no-U-turn move of the parameters, the start and all shocks that are not solved for.

Newton's method finds one root of a quadratic. If under the new labels that is not the chain's own history, step 3 is
left out, as it could not be reversed.
"""

import math
from typing import NamedTuple

import numpy as np

from squall import no_u_turn
from squall.filters.inversion.density import VOLATILITY, Inversion, Reached
from squall.filters.inversion.lattice import Stretch, redraw_stretch
from squall.filters.inversion.recursion import MISSING
from squall.inference.likelihood.given_history import Frame, GivenHistory, HistoryGradient
from squall.inference.samplers.hamiltonian.gaussians import LocalGaussian
from squall.inference.samplers.joint_density import FAILURES
from squall.inference.samplers.target import Coordinates
from squall.linalg.jit import Floats, Integers
from squall.no_u_turn import Point

_STRETCHES, _FEWEST_STRETCHES = 12, 4  # in a sweep, and of each path
_SHORTEST_STRETCH = 6
_FAR = 5.0  # a barrier this many standard deviations away is never crossed
# The paths' slow coordinates would keep a trajectory from turning, so it is cut at about this length.
_LENGTH, _MOST_DOUBLINGS = 7.0, 7
_MOST_SPLITS = 4
_HELD_PARTNER = 0.1  # its standard deviation in the metric, as its product with the volatility is nearly fixed


class Place(NamedTuple):
    """Where a chain is: the parameters' coordinates, and a history in the coordinates of a frame."""

    free: Floats
    coordinates: Floats
    labels: Integers
    frame: Frame


class Outcome(NamedTuple):
    """What a sweep did."""

    log_likelihood: float
    acceptance: float  # NaN if the Hamiltonian move was left out
    steps: int
    met_edge: bool


class Chart:
    """The log posterior near a history, as a function of the parameters and the coordinates that its labels hold."""

    def __init__(self, chain: "Chain", frame: Frame, reached: Reached, inversion: Inversion) -> None:
        self._chain, self.frame, self._reached = chain, frame, reached
        held, states = inversion.is_held(reached.labels), len(reached.history.normals)
        self._held = np.concatenate([np.ones(states, dtype=bool), held.ravel()])
        self.parameters, self.position = len(chain.free), np.concatenate([chain.free, reached.coordinates[self._held]])
        self.dense = self.parameters + states
        partners = np.zeros((len(held), held.shape[1] + 1), dtype=bool)
        np.put_along_axis(partners, frame.layout.partners, True, axis=1)
        deviations = np.where(partners[:, :-1], _HELD_PARTNER, 1.0)
        deviations[:, frame.layout.path_shocks] = frame.mobility
        self._deviations = deviations[held]

    def __call__(self, position: Floats) -> Point:
        coordinates, free = self._chain.space, position[: self.parameters]
        values = coordinates.values(free)
        log_prior = coordinates.prior.log_density(values) + coordinates.log_volume(free)
        try:
            if log_prior > -math.inf:
                found = self.gradient(position)
                by_free = coordinates.posterior_slopes(free, values, found.by_parameters)
                gradient, reached = np.concatenate([by_free, found.by_coordinates[self._held]]), found.reached
                if math.isfinite(reached.log_density + gradient.sum()) and (reached.signs == self._reached.signs).all():
                    return Point(position, log_prior + reached.log_density, gradient, reached.log_likelihood)
        except FAILURES:
            pass
        return Point(position, -math.inf, np.full(len(position), math.nan))

    def gradient(self, position: Floats) -> HistoryGradient:
        place, chain = self.place(position), self._chain
        chain.evaluations += 1
        return chain.given.gradient(chain.space.values(place.free), self.frame, place.coordinates, place.labels)

    def place(self, position: Floats) -> Place:
        coordinates = self._reached.coordinates.copy()
        coordinates[self._held] = position[self.parameters :]
        return Place(position[: self.parameters], coordinates, self._reached.labels, self.frame)

    def metric(self, root: Floats) -> LocalGaussian:
        """With this root for the parameters and the start. The paths' coordinates are standardised already."""
        return LocalGaussian(self.position, root, self._deviations)


class Chain:
    """A chain on the move. `evaluations` counts its gradients."""

    def __init__(self, given: GivenHistory, space: Coordinates, place: Place) -> None:
        self.given, self.space, self.evaluations = given, space, 0
        self.go_to(place)

    def go_to(self, place: Place) -> None:
        """Raises one of `FAILURES` if there is no such history, and then stays where it was."""
        problem = self.given.problem(self.space.values(place.free))
        inversion = place.frame.inversion(problem)
        self.reached = inversion.reach(place.coordinates, place.labels)
        self.free, self.frame, self.inversion = place.free, place.frame, inversion

    @property
    def place(self) -> Place:
        return Place(self.free, self.reached.coordinates, self.reached.labels, self.frame)

    def sweep(self, frame: Frame, root: Floats, step: float, rng: np.random.Generator) -> Outcome:
        """`frame` has each volatility's guide on the side of its barrier where zero is."""
        self._redraw_paths(frame, rng)
        chart = self.chart(frame, rng)
        start = None if chart is None else chart(chart.position)
        if chart is None or start is None or start.log_density == -math.inf:
            return Outcome(self.reached.log_likelihood, math.nan, 0, False)
        doublings = min(max(round(math.log2(_LENGTH / step)), 2), _MOST_DOUBLINGS)
        # A step of varied length cannot fall into rhythm with the posterior's own periods, and a short one gets out of
        # a narrow place.
        move = no_u_turn.move(
            chart, start, chart.metric(root), step * rng.uniform(0.6, 1.3), rng, doublings, _MOST_SPLITS
        )
        self.go_to(chart.place(move.point.position))
        return Outcome(move.point.log_likelihood, move.acceptance, move.steps, move.met_edge)

    def chart(self, frame: Frame, rng: np.random.Generator) -> Chart | None:
        """Draw labels. The guide then takes the side of the barrier on which each volatility is."""
        layout, problem = frame.layout, self.inversion.problem
        labelled = self.reached.laid_out(layout)
        labelled = labelled._replace(labels=labelled.redrawn_labels(rng))
        signs = np.ones((len(layout.partners), len(layout.active) + 1))
        np.put_along_axis(signs, layout.volatilities, labelled.signs, axis=1)
        signs = np.where(frame.guide.is_volatility, signs[:, layout.path_shocks], 1.0)
        # A volatility that is solved for jumps about, and must not drag the next date's along.
        solved = np.where(labelled.labels == VOLATILITY, layout.volatilities, MISSING)
        follows = np.pad((solved[:-1, :, None] == layout.path_shocks).any(axis=1), ((1, 0), (0, 0)))
        frame = frame._replace(guide=frame.guide.signed(signs).centred(follows))
        try:
            inversion = frame.inversion(problem)
        except FAILURES:
            return None
        reached = inversion.relabelled(self.reached, labelled.labels)
        return reached and Chart(self, frame, reached, inversion)

    def _redraw_paths(self, frame: Frame, rng: np.random.Generator) -> None:
        frame = frame._replace(guide=frame.guide.centred(frame.guide.is_volatility))
        try:
            inversion = frame.inversion(self.inversion.problem)
        except FAILURES:
            return
        dates, volatilities = len(inversion.sizes) + 1, frame.layout.volatilities
        spreads = np.sqrt(inversion.variances.max(axis=0) / (1 - inversion.persistence**2))
        for path, shock in enumerate(frame.layout.path_shocks):
            if shock not in volatilities or abs(frame.guide.barriers[path]) > _FAR * spreads[path]:
                continue
            for _ in range(max(_STRETCHES // volatilities.shape[1], _FEWEST_STRETCHES)):
                length = round(
                    math.exp(rng.uniform(math.log(_SHORTEST_STRETCH), math.log(4 * dates + _SHORTEST_STRETCH)))
                )
                first = int(rng.integers(1 - length, dates))
                stretch = Stretch(path, max(first, 0), min(first + length, dates))
                if moved := redraw_stretch(inversion, self.reached, stretch, rng):
                    self.reached, self.frame, self.inversion = moved, frame, inversion
