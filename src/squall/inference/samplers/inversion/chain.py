"""One chain's sweeps. Each leaves the joint posterior of the parameters, the start and all shocks as it is.

1. Stretches of each volatility's path are proposed afresh, by `filters.inversion.lattice`.
2. The labels are drawn, which say what shocks are solved from the data: `filters.inversion.pivots`.
3. A Hamiltonian move of the parameters, the start and all shocks that are not solved for: `trajectory`.
"""

import math
from typing import NamedTuple

import numpy as np

from squall.filters.inversion.density import History, Inversion, Reached
from squall.filters.inversion.lattice import Stretch, redraw_stretch
from squall.filters.inversion.pivots import Labels, draw_labels, pivot
from squall.filters.inversion.recursion import Root
from squall.inference.likelihood.given_history import Frame, GivenHistory, HistoryGradient
from squall.inference.samplers.hamiltonian.gaussians import LocalGaussian
from squall.inference.samplers.inversion.trajectory import travel
from squall.inference.samplers.joint_density import FAILURES
from squall.inference.samplers.target import Coordinates
from squall.linalg.jit import Floats
from squall.no_u_turn import Point

_STRETCHES, _FEWEST_STRETCHES = 12, 4  # in a sweep, and of each path
_SHORTEST_STRETCH = 6
_FAR = 5.0  # a barrier this many standard deviations away is never crossed
_LENGTH, _MOST_STEPS = 6.0, 200  # of a trajectory, on average
_LARGE_BLOCK = 30_000_000  # bytes
_HELD_SHOCK = 0.5
_HELD_PARTNER = 0.1  # its standard deviation in the metric, as its product with the volatility is nearly fixed


class Place(NamedTuple):
    """Where a chain is: the parameters' coordinates, and a history in the coordinates of a frame."""

    free: Floats
    coordinates: Floats
    labels: Labels
    shocks: Floats  # which tell the history from another root
    frame: Frame


class Visit(NamedTuple):
    """A place that a chain has been at, in no frame."""

    free: Floats
    normals: Floats
    arguments: Floats  # as in `Inverted`


class Outcome(NamedTuple):
    """What a sweep did."""

    log_likelihood: float
    acceptance: float
    steps: int
    met_edge: bool


class Chart:
    """The log posterior near a history, as a function of the parameters and the coordinates that its labels hold."""

    def __init__(self, chain: "Chain", frame: Frame, reached: Reached) -> None:
        self._chain, self.frame, self._reached = chain, frame, reached
        held, states = reached.is_held, len(reached.history.normals)
        self._held = np.concatenate([np.ones(states, dtype=bool), held.ravel()])
        self.parameters, self.position = len(chain.free), np.concatenate([chain.free, reached.coordinates[self._held]])
        self.dense = self.parameters + states
        deviations, own = np.full(held.shape, _HELD_SHOCK), reached.labels.solved == frame.layout.volatilities
        deviations[np.nonzero(own & reached.labels.drawn)[0], frame.layout.partners[own & reached.labels.drawn]] = (
            _HELD_PARTNER
        )
        deviations[:, frame.layout.path_shocks] = frame.mobility
        self._deviations = deviations[held]

    def __call__(self, position: Floats) -> Point:
        return self._point(position, self._reached.root)

    def onward(self, neighbour: Point, position: Floats) -> Point:
        """The point on the same root as its neighbour. Its density is zero unless that leads back there too."""
        point = self._point(position, neighbour.carried)
        if point.carried and not neighbour.carried.is_found_from(point.carried.shocks):
            return Point(position, -math.inf, point.gradient)
        return point

    def _point(self, position: Floats, near: Root) -> Point:
        space, free = self._chain.space, position[: self.parameters]
        values = space.values(free)
        log_prior = space.prior.log_density(values) + space.log_volume(free)
        try:
            if log_prior > -math.inf:
                reached, by_values, by_coordinates = self.gradient(values, self._coordinates(position), near.shocks)
                gradient = np.concatenate([space.posterior_slopes(free, values, by_values), by_coordinates[self._held]])
                # The frame depends on the pivots' signs, and no smooth path changes one.
                same_side = (reached.pivoted.signs == self._reached.pivoted.signs).all()
                if math.isfinite(reached.log_density + gradient.sum()) and same_side:
                    return Point(
                        position, log_prior + reached.log_density, gradient, reached.log_likelihood, reached.root
                    )
        except FAILURES:
            pass
        return Point(position, -math.inf, np.full(len(position), math.nan))

    def gradient(self, values: Floats, coordinates: Floats, guesses: Floats) -> HistoryGradient:
        self._chain.evaluations += 1
        return self._chain.given.gradient(values, self.frame, coordinates, self._reached.labels, guesses)

    def place(self, point: Point) -> Place:
        free, shocks = point.position[: self.parameters], (point.carried or self._reached.root).shocks
        return Place(free, self._coordinates(point.position), self._reached.labels, shocks, self.frame)

    def _coordinates(self, position: Floats) -> Floats:
        coordinates = self._reached.coordinates.copy()
        coordinates[self._held] = position[self.parameters :]
        return coordinates

    def metric(self, root: Floats) -> LocalGaussian:
        """With this root for the parameters and the start. The paths' coordinates are standardised already."""
        return LocalGaussian(self.position, root, self._deviations)


class Chain:
    """A chain on the move. `evaluations` counts its gradients, and `passed` has the points of its last trajectory."""

    def __init__(self, given: GivenHistory, space: Coordinates, place: Place) -> None:
        self.given, self.space, self.evaluations = given, space, 0
        self.passed: list[Point] = []
        # Once it has freed a block this large, glibc stops handing a gradient's arrays back to the system each time.
        np.empty(_LARGE_BLOCK, dtype=np.uint8)
        self.go_to(place)

    def go_to(self, place: Place) -> None:
        """Raises one of `FAILURES` if there is no such history, and then stays where it was."""
        problem = self.given.problem(self.space.values(place.free))
        inversion = place.frame.inversion(problem)
        self.reached = inversion.reach(place.coordinates, place.labels, place.shocks)
        self.free, self.frame, self.inversion = place.free, place.frame, inversion

    @property
    def place(self) -> Place:
        return Place(self.free, self.reached.coordinates, self.reached.labels, self.reached.root.shocks, self.frame)

    @property
    def visit(self) -> Visit:
        return Visit(self.free, self.reached.history.normals, self.reached.inverted.arguments)

    def revisit(self, visit: Visit, frame: Frame) -> tuple[Inversion, Reached]:
        """That history in this frame, with the partners solved for. The chain stays where it is."""
        inversion = frame.inversion(self.given.problem(self.space.values(visit.free)))
        history = History(visit.normals, visit.arguments[:, len(visit.normals) :])
        coordinates = inversion.coordinates(history, visit.arguments)
        return inversion, inversion.reach(coordinates, Labels.undrawn(frame.layout), history.shocks)

    def sweep(self, frame: Frame, root: Floats, step: float, rng: np.random.Generator) -> Outcome:
        """`frame` has each volatility's guide on the side of its barrier where zero is."""
        self.passed = []
        self._redraw_paths(frame, rng)
        chart = self.chart(frame, rng)
        start = None if chart is None else chart(chart.position)
        if chart is None or start is None or start.log_density == -math.inf:
            return Outcome(self.reached.log_likelihood, 0.0, 0, True)
        # A varied length cannot fall into rhythm with the posterior's own periods, and a short step gets out of a
        # narrow place.
        steps, before = math.ceil(min(_LENGTH / step, _MOST_STEPS) * rng.uniform(0.5, 1.5)), self.evaluations
        move = travel(chart.onward, start, chart.metric(root), step * 2 ** rng.uniform(-1.1, 0.4), steps, rng)
        self.go_to(chart.place(move.point))
        self.passed = move.passed
        return Outcome(move.point.log_likelihood, move.acceptance, self.evaluations - before, move.met_edge)

    def chart(self, frame: Frame, rng: np.random.Generator) -> Chart | None:
        """Draw labels. The guide then takes the side of the barrier on which each volatility is."""
        layout, problem = frame.layout, self.inversion.problem
        labels = draw_labels(layout, self.reached.root.impacts, rng)
        sides = pivot(layout, self.reached.root.impacts, labels).signs * (labels.solved == layout.partners)
        scaled = layout.volatilities[:, :, None] == layout.path_shocks
        signs = np.where(frame.guide.is_volatility, (sides[:, :, None] * scaled).sum(axis=1), 1.0)
        # A path that is solved for jumps about, and must not drag the next date's along.
        follows = np.pad((labels.solved[:-1, :, None] == layout.path_shocks).any(axis=1), ((1, 0), (0, 0)))
        frame = frame._replace(guide=frame.guide.signed(signs).centred(follows))
        try:
            return Chart(self, frame, frame.inversion(problem).relabelled(self.reached, labels))
        except FAILURES:
            return None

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
