"""Which shocks are solved from the data: Gaussian elimination with random pivots.

Any shocks may be solved for whose Jacobian is regular, but the density of the others has narrow places where it is
nearly singular. So a sampler draws them, date by date, as labels that are part of its target and change nothing in the
distribution of anything else. Let M be the observables' slopes by the shocks, in the rows and units of a `Layout`. Row
j, cleared of the earlier rows' pivots, takes shock k with the probability

    M_jk^4 / sum over l of M_jl^4.

The pivots multiply to the Jacobian, so the labels' probability vanishes as its fourth power where it is singular.
"""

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


def log_chance(layout: Layout, impacts: Floats, labels: Labels) -> float:
    """That of these labels. impacts: (periods, observables, shocks), the observables' slopes by the shocks."""
    return _pivot(layout, impacts, labels, np.empty((0, 0)))


def draw_labels(layout: Layout, impacts: Floats, rng: np.random.Generator, undrawn: Booleans) -> Labels:
    """A label for each observation but the `undrawn`."""
    labels = Labels(layout.partners.copy(), (layout.partners != MISSING) & ~undrawn)
    _pivot(layout, impacts, labels, rng.random(undrawn.shape))
    return labels


def _pivot(layout: Layout, impacts: Floats, labels: Labels, uniforms: Floats) -> float:
    freedom, closed = layout.freedom.copy(), ~labels.drawn & (layout.partners != MISSING)
    dates = np.nonzero(closed)[0]
    freedom[dates, layout.partners[closed]] = freedom[dates, layout.volatilities[closed]] = 0.0
    return _eliminate_dates(layout.directions @ impacts * freedom[:, None], layout.order, labels, uniforms)


@lean_kernel
def _eliminate_dates(rows: Floats, order: Integers, labels: Labels, uniforms: Floats) -> float:
    """The labels' log probability. With uniforms, they are drawn first."""
    log_product = 0.0
    for period in range(len(rows)):
        matrix, solved, chance = rows[period], labels.solved[period], 1.0
        for step, row in enumerate(order):
            if not labels.drawn[period, row]:
                continue
            total = 0.0
            for entry in matrix[row]:
                total += entry**_POWER
            if len(uniforms):
                solved[row] = _drawn_column(matrix[row], uniforms[period, row] * total)
            column = solved[row]
            chance *= matrix[row, column] ** _POWER / total
            for later in order[step + 1 :]:
                factor = matrix[later, column] / matrix[row, column]
                for shock, entry in enumerate(matrix[row]):
                    matrix[later, shock] -= factor * entry
                matrix[later, column] = 0.0
        log_product += np.log(chance)
    return log_product


@inner_kernel
def _drawn_column(row: Floats, left: float) -> int:
    chosen = 0
    for column, entry in enumerate(row):
        if left >= 0.0 and entry != 0.0:
            chosen, left = column, left - entry**_POWER
    return chosen
