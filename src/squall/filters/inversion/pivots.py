"""Which shocks are solved from the data: Gaussian elimination with random pivots.

Any shocks may be solved for whose Jacobian is regular, but the density of the others has narrow places where it is
nearly singular. So a sampler draws them, date by date, as labels that are part of its target and change nothing in the
distribution of anything else. Let M be the observables' slopes by the shocks, in the rows and units of a `Layout`. Row
j, cleared of the earlier rows' pivots, takes shock k with the probability

    M_jk^4 / sum over l of M_jl^4.

The pivots multiply to the Jacobian, so the labels' probability vanishes as its fourth power where it is singular.
"""

import math
from typing import NamedTuple

import numpy as np

from squall.filters.inversion.layout import Layout
from squall.filters.inversion.recursion import MISSING
from squall.linalg.jit import Booleans, Floats, Integers, inner_kernel, lean_kernel

_POWER = 4


class Labels(NamedTuple):
    """(periods, observables). Where a label is not `drawn` it is the partner, and no other row may take that pair."""

    solved: Integers  # or `MISSING`
    drawn: Booleans

    @classmethod
    def undrawn(cls, layout: Layout) -> "Labels":
        return cls(layout.partners, np.zeros(layout.partners.shape, dtype=bool))

    def held(self, shocks: int) -> Booleans:
        """(periods, shocks): those that are not solved for."""
        held = np.ones((len(self.solved), shocks + 1), dtype=bool)
        held[np.arange(len(held))[:, None], self.solved] = False  # the spare column takes `MISSING`
        return held[:, :-1]


class Pivoted(NamedTuple):
    """The elimination that some labels name."""

    log_chance: float
    signs: Floats  # (periods, observables): those of the pivots, and zero where none was drawn
    by_impacts: Floats  # the slopes of `log_chance`


def pivot(layout: Layout, impacts: Floats, labels: Labels) -> Pivoted:
    """impacts: (periods, observables, shocks), the observables' slopes by the shocks."""
    return _pivot(layout, impacts, labels, np.empty((0, 0)))


def draw_labels(layout: Layout, impacts: Floats, rng: np.random.Generator, undrawn: Booleans | None = None) -> Labels:
    """A label for each observation but the `undrawn`."""
    drawn = layout.partners != MISSING
    labels = Labels(layout.partners.copy(), drawn if undrawn is None else drawn & ~undrawn)
    _pivot(layout, impacts, labels, rng.random(drawn.shape))
    return labels


def _pivot(layout: Layout, impacts: Floats, labels: Labels, uniforms: Floats) -> Pivoted:
    rows, signs, slopes = layout.directions @ impacts, np.zeros(labels.drawn.shape), np.zeros(impacts.shape)
    freedom = layout.freedom.copy()
    closed = ~labels.drawn & (layout.partners != MISSING)
    if closed.any():
        dates = np.nonzero(closed)[0]
        freedom[dates, layout.partners[closed]] = freedom[dates, layout.volatilities[closed]] = 0.0
    rows *= freedom[:, None]
    factors = np.empty((len(layout.order),) * 2)
    log_chance = _eliminate_dates(rows, layout.order, labels, uniforms, factors, signs, slopes)
    slopes *= freedom[:, None]
    return Pivoted(log_chance, signs, layout.directions.mT @ slopes)


@lean_kernel
def _eliminate_dates(
    rows: Floats, order: Integers, labels: Labels, uniforms: Floats, factors: Floats, signs: Floats, slopes: Floats
) -> float:
    """The labels' log probability and its `slopes` by the `rows`. With uniforms, the labels are drawn first."""
    log_chance = 0.0
    for period in range(len(rows)):
        matrix, by_matrix, solved, drawn = rows[period], slopes[period], labels.solved[period], labels.drawn[period]
        chance = 1.0
        for step, row in enumerate(order):
            if not drawn[row]:
                continue
            total = 0.0
            for entry in matrix[row]:
                total += entry**_POWER
            if len(uniforms):
                solved[row] = _drawn_column(matrix[row], uniforms[period, row] * total)
            column = solved[row]
            pivot = matrix[row, column]
            chance *= pivot**_POWER / total
            signs[period, row] = math.copysign(1.0, pivot)
            for shock, entry in enumerate(matrix[row]):
                by_matrix[row, shock] = -_POWER * entry ** (_POWER - 1) / total
            by_matrix[row, column] += _POWER / pivot
            for later in order[step + 1 :]:
                factors[row, later] = factor = matrix[later, column] / pivot
                for shock, entry in enumerate(matrix[row]):
                    matrix[later, shock] -= factor * entry
                matrix[later, column] = 0.0
        log_chance += np.log(chance)
        for step in range(len(order) - 1, -1, -1):
            row = order[step]
            for later in order[step + 1 :] if drawn[row] else order[:0]:
                factor, by_factor = factors[row, later], 0.0
                for shock, entry in enumerate(matrix[row]):
                    by_factor -= by_matrix[later, shock] * entry
                    by_matrix[row, shock] -= factor * by_matrix[later, shock]
                by_matrix[later, solved[row]] += by_factor / matrix[row, solved[row]]
                by_matrix[row, solved[row]] -= by_factor * factor / matrix[row, solved[row]]
    return log_chance


@inner_kernel
def _drawn_column(row: Floats, left: float) -> int:
    chosen = 0
    for column, entry in enumerate(row):
        if left >= 0.0 and entry != 0.0:
            chosen, left = column, left - entry**_POWER
    return chosen
