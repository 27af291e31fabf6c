"""A Metropolis move of a stretch of one volatility's path, which can cross the barrier where its shock has no effect.

The data nearly fix b_t = w_t n_t + h n_t^2 / 2, where n_t is the standardised partner and w_t the volatility's distance
from the barrier. Given the b_t, the path is a hidden Markov chain whose observation density is that of n_t over
|db_t / dn_t|. The proposal is that chain's exact posterior on a lattice through the present path, so discreteness
costs nothing: Neal, "Markov chain sampling for non-linear state space models using embedded hidden Markov models". The
model's own density then accepts or rejects it.
"""

import math
from typing import NamedTuple

import numpy as np

from squall.errors import FilterError
from squall.filters.inversion.density import Inversion, Reached
from squall.filters.inversion.equations import SAME, Equations
from squall.filters.inversion.layout import NO_STATE
from squall.filters.inversion.pivots import draw_labels
from squall.filters.inversion.recursion import MISSING
from squall.linalg.jit import Floats, Integers, kernel

_POINTS = 48
_REACH = 4.5  # standard deviations, of the path and of one step
_STRETCHES, _FEWEST_STRETCHES = 12, 4  # in all, and of each path
_SHORTEST_STRETCH = 6
_FAR = 5.0  # a barrier this many standard deviations away is never crossed


class Stretch(NamedTuple):
    """Dates of a path. They count from the one before the sample, as in `Inversion.paths`."""

    path: int
    first: int
    end: int


def redraw_paths(equations: Equations, history: Floats, rng: np.random.Generator) -> Floats:
    """The history after moves of stretches of every volatility that can come near its barrier."""
    inversion, layout, dates = Inversion(equations), equations.layout, len(history)
    spreads = np.sqrt(inversion.variances.max(axis=0) / (1 - inversion.persistence**2))
    arguments = equations.arguments(history)
    for path in np.flatnonzero(np.abs(inversion.barriers) < _FAR * spreads):
        for _ in range(max(_STRETCHES // layout.volatilities.shape[1], _FEWEST_STRETCHES)):
            length = round(math.exp(rng.uniform(math.log(_SHORTEST_STRETCH), math.log(4 * dates + _SHORTEST_STRETCH))))
            first = int(rng.integers(1 - length, dates))
            stretch = Stretch(int(path), max(first, 0), min(first + length, dates))
            if moved := redraw_stretch(inversion, arguments, stretch, rng):
                arguments = moved.arguments
    return equations.history(arguments)


def redraw_stretch(
    inversion: Inversion, arguments: Floats, stretch: Stretch, rng: np.random.Generator
) -> Reached | None:
    """The history after the move, or None if it is rejected."""
    layout, equations, (path, first, end) = inversion.layout, inversion.equations, stretch
    state = layout.path_states[path]
    if first == 0 and (state == NO_STATE or equations.problem.start.covariance[state, state] == 0):
        first, stretch = 1, stretch._replace(first=1)  # nothing before the sample can move
    if first >= end:
        return None
    undrawn = layout.volatilities == layout.path_shocks[path]
    undrawn[: max(first - 1, 0)] = undrawn[end:] = False
    labels = draw_labels(layout, equations.impacts(arguments), rng, undrawn)
    if (labels.solved[max(first - 1, 0) : end] == layout.path_shocks[path]).any():
        return None  # another observation took its shock, at a date when its own is missing
    try:
        before = inversion.relabelled(arguments, labels)
        # An explosive inversion magnifies rounding into another history.
        is_same = np.abs(equations.normals(equations.history(before.arguments - arguments))).max() < SAME
        return _redrawn(inversion, before, stretch, rng) if is_same else None
    except FilterError:
        return None


def _redrawn(inversion: Inversion, before: Reached, stretch: Stretch, rng: np.random.Generator) -> Reached | None:
    lattice = _Lattice(inversion, before, stretch, rng.uniform(0.6, 1.2))
    if not ((lattice.present >= 0) & (lattice.present < _POINTS)).all():
        return None
    proposed = lattice.present.copy()
    forth = lattice.log_chance(before, lattice.present, proposed, rng.random(len(proposed)))
    if forth == -math.inf or (proposed == lattice.present).all():
        return None
    after = inversion.reach(lattice.coordinates(proposed), before.labels, _guesses(before))
    log_ratio, threshold = after.log_density - before.log_density - forth, math.log1p(-rng.random())
    if not (log_ratio > threshold and before.root.is_found_from(_guesses(after))):
        return None
    return after if log_ratio + lattice.log_chance(after, proposed, lattice.present, np.empty(0)) > threshold else None


def _guesses(reached: Reached) -> Floats:
    """The stretch's partners may change sign, so their old values are no guide."""
    guesses, (solved, drawn) = reached.root.shocks.copy(), reached.labels
    dates, slots = np.nonzero(~drawn & (solved != MISSING))
    guesses[dates, solved[dates, slots]] = 0.0
    return guesses


class _Lattice:
    """Evenly spaced values for each date of a stretch. `present` has the places of the path itself.

    They stand around the barrier, and are the same from whichever of their paths they are laid out.
    """

    def __init__(self, inversion: Inversion, reached: Reached, stretch: Stretch, spacing: float) -> None:
        self._inversion, self._stretch = inversion, stretch
        (path, first, end), layout = stretch, inversion.layout
        self._shock, self._state = layout.path_shocks[path], layout.path_states[path]
        self._rho, self._gain = inversion.persistence[path], inversion.gains[path]
        start = inversion.equations.problem.start
        ergodic = start.covariance[self._state, self._state] if self._state != NO_STATE else 1.0
        self._deviations = np.sqrt(np.concatenate([[ergodic], inversion.variances[:, path]]))
        self._path = inversion.paths(reached.arguments)[:, path]
        self._coordinates = inversion.coordinates(reached.arguments)

        step = np.median(self._deviations[1:])
        self._spacing, reach = spacing * step, _REACH * max(step, self._deviations[0] * (self._state != NO_STATE))
        half = _POINTS * self._spacing / 2
        lowest = np.clip(inversion.barriers[path], min(half - reach, 0), max(reach - half, 0)) - half
        self.present = np.floor((self._path[first:end] - lowest) / self._spacing).astype(np.int64)
        self._values = self._path[first:end, None] + self._spacing * (np.arange(_POINTS) - self.present[:, None])

    def log_chance(self, reached: Reached, places: Integers, others: Integers, uniforms: Floats) -> float:
        """That of proposing `others` from the history at `places`. With uniforms, `others` is drawn."""
        (_, first, end), values, deviations = self._stretch, self._values, self._deviations
        weights = self._observation_densities(reached, places)
        weights[0] *= _bell((values[0] - (self._rho * self._path[first - 1] if first else 0.0)) / deviations[first])
        if end < len(self._path):
            weights[-1] *= _bell((self._path[end] - self._rho * values[-1]) / deviations[end])
        return _walk(weights, values, self._rho, deviations[first:end].copy(), uniforms, others)

    def coordinates(self, places: Integers) -> Floats:
        """Those at which the path stands at `places` in the stretch, and stays as it is elsewhere."""
        equations, (_, first, end) = self._inversion.equations, self._stretch
        moved, coordinates = np.zeros(len(self._path)), self._coordinates.copy()
        moved[first:end] = self._spacing * (places - self.present)
        coordinates[1:, equations.states + self._shock] += moved[1:] / self._gain
        if moved[0]:
            coordinates[0, self._state] += moved[0] / equations.start_root[self._state, self._state]
        return coordinates

    def _observation_densities(self, reached: Reached, places: Integers) -> Floats:
        inversion, (_, first, end), weights = self._inversion, self._stretch, np.ones(self._values.shape)
        dates, slots = np.nonzero(inversion.layout.volatilities == self._shock)
        inside = (dates + 1 >= first) & (dates + 1 < end)
        dates, slots = dates[inside], slots[inside]
        rows, partners = dates + 1 - first, inversion.layout.partners[dates, slots]
        by_partner, by_volatility = inversion.curvature[:, dates, slots] / [[1.0], [self._gain]]
        sizes = inversion.sizes[dates, partners]
        standard, curve = reached.root.shocks[dates, partners] / sizes, by_partner * sizes / by_volatility
        # The other solved shocks answer a change in the partner, so its effect is the inverse of its own answer.
        answers = (reached.inverted.inverses[dates, slots] * inversion.layout.crossings[dates, :, slots]).sum(axis=1)
        distance = 1 / (answers * by_volatility) - curve * standard
        product = ((distance + curve * standard / 2) * standard)[:, None]
        distances = distance[:, None] + self._spacing * (np.arange(_POINTS) - places[rows, None])
        squares = distances**2 + 2 * curve[:, None] * product
        slopes = np.sqrt(np.where(squares > 0, squares, 1.0))
        weights[rows] = (squares > 0) * _bell(2 * product / (np.abs(distances) + slopes)) / slopes
        return weights


def _bell(standard: Floats) -> Floats:
    return np.exp(-0.5 * np.square(standard))


@kernel
def _walk(weights: Floats, values: Floats, rho: float, deviations: Floats, uniforms: Floats, places: Integers) -> float:
    """The log probability of a path of the chain, after drawing it if there are uniforms. `weights` is overwritten."""
    (dates, points), spacing = weights.shape, values[0, 1] - values[0, 0]
    chances, log_chance = np.zeros(points), 0.0
    for date in range(dates - 1, 0, -1):
        weights[date] /= weights[date].max()
        for place in range(points):
            total, mean = 0.0, rho * values[date - 1, place]
            low = math.ceil((mean - _REACH * deviations[date] - values[date, 0]) / spacing)
            for later in range(max(low, 0), min(low + int(2 * _REACH * deviations[date] / spacing) + 1, points)):
                total += weights[date, later] * math.exp(-0.5 * ((values[date, later] - mean) / deviations[date]) ** 2)
            weights[date - 1, place] *= total
    for date in range(dates):
        total = 0.0
        for place in range(points):
            gap = (values[date, place] - rho * values[date - 1, places[date - 1]]) / deviations[date] if date else 0.0
            chances[place] = weights[date, place] * math.exp(-0.5 * gap * gap)
            total += chances[place]
        if not 0.0 < total < math.inf:
            return -math.inf
        if len(uniforms):
            place, left = 0, uniforms[date] * total - chances[0]
            while left >= 0.0 and place < points - 1:
                place += 1
                left -= chances[place]
            places[date] = place
        log_chance += np.log(chances[places[date]] / total)
    return log_chance
