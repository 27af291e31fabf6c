"""The joint density of the data, the start, the held shocks and the labels, at one parameter value."""

import math
from typing import NamedTuple

import numpy as np

from squall.filters.inversion import recursion
from squall.filters.inversion.equations import Equations
from squall.filters.inversion.layout import NO_STATE
from squall.filters.inversion.pivots import Labels, log_chance
from squall.filters.inversion.recursion import Held, Inverted, Root
from squall.linalg.jit import Floats


class Reached(NamedTuple):
    """A history with some of its shocks solved for. Its density is that of the coordinates that are held."""

    arguments: Floats  # as in `Equations`
    labels: Labels
    inverted: Inverted
    root: Root
    log_density: float


class Inversion:
    """Coordinates are shaped like a history: the start's normals, and the shocks. The states' places are not used.

    A volatility m_t = persistence m_{t-1} + gain e_t has m_t / gain as the coordinate of e_t, so that its later values
    stay where they are when an earlier one changes. At its `barrier` the shock that it scales has no effect.
    """

    def __init__(self, equations: Equations) -> None:
        self.equations, self.layout, self._states = equations, equations.layout, equations.states
        layout, linear, seen = equations.layout, equations.rule.linear, equations.observables
        self._deviations, shocks = np.sqrt(equations.covariance.diagonal()), layout.path_shocks
        self.sizes, self._carried = equations.scales[1:] * self._deviations, layout.path_states != NO_STATE
        carriers, self._sources = layout.path_states[self._carried], np.zeros(len(layout.active), np.int64)
        self._sources[shocks[self._carried]] = carriers
        self.persistence, self.gains = processes = np.array([np.zeros(len(shocks)), np.ones(len(shocks))])
        processes[:, self._carried] = linear[seen + carriers, [carriers, self._states + shocks[self._carried]]]
        self.variances = np.square(self.gains * self.sizes[:, shocks])

        self.curvature, self._feedback = layout.own_curvature(equations.rule), np.zeros(len(layout.active))
        self.barriers = np.full(len(shocks), math.inf)
        for path, shock in enumerate(shocks):
            for date, slot in np.argwhere(layout.volatilities == shock)[-1:]:
                effect = layout.directions[date, slot] @ linear[:seen, self._states + layout.partners[date, slot]]
                self.barriers[path] = -effect * self.gains[path] / self.curvature[1, date, slot]
                self._feedback[shock] = self.persistence[path] / self.gains[path]

    def reach(self, coordinates: Floats, labels: Labels, guesses: Floats) -> Reached:
        """Solve for the shocks that the labels name, from these `guesses`. Raises `FilterError` if there are none."""
        equations, states = self.equations, self._states
        held = Held(coordinates[1:, states:].copy(), self._feedback, self._sources, labels.solved, guesses)
        start = equations.start_root @ coordinates[0, :states]
        found, root = recursion.invert(equations.rule, equations.problem.observations, start, held, self._deviations)
        arguments = np.vstack([coordinates[0], found.arguments])
        log_density = equations.log_prior(equations.history(arguments)) - equations.log_sizes
        log_density += log_chance(self.layout, root.impacts, labels) - found.log_jacobians.sum()
        return Reached(arguments, labels, found, root, float(log_density))

    def coordinates(self, arguments: Floats) -> Floats:
        """The inverse of `reach`, for any labels."""
        coordinates = arguments.copy()
        coordinates[1:, self._states :] += self._feedback * arguments[1:, self._sources]
        return coordinates

    def relabelled(self, arguments: Floats, labels: Labels) -> Reached:
        """A history that reproduces the data, under these labels."""
        return self.reach(self.coordinates(arguments), labels, arguments[1:, self._states :].copy())

    def paths(self, arguments: Floats) -> Floats:
        """The m_t of each path, (periods + 1, paths), from the date before the sample."""
        shocks = self.layout.path_shocks
        lagged = arguments[1:, self._sources[shocks]] * self._carried
        return np.vstack([lagged[:1], self.persistence * lagged + self.gains * arguments[1:, self._states + shocks]])
