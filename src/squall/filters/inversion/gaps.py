"""The compiled part of `equations`: the gaps of a history, and the same in reverse."""

from typing import NamedTuple

import numpy as np

from squall.filters.volatility.plan import Polynomials
from squall.linalg.blas import gemm
from squall.linalg.jit import Floats, Integers, kernel, small_kernel

_BLOCK = 16  # dates whose products are formed at once, and stay in the cache


class Terms(NamedTuple):
    """A rule without its products and rows of zeros, and what it is applied to."""

    constant: Floats
    linear: Floats  # (arguments, rows)
    pairs: Integers  # (products, 2): the two arguments of each
    curved: Integers  # the rows that have products
    weights: Floats  # (products, curved rows)
    roots: Floats  # (periods + 1, shocks, shocks): from each date's normals to its shocks
    start_root: Floats
    observations: Floats  # (periods + 1, observables), of which the first row is missing

    @classmethod
    def of(cls, rule: Polynomials, roots: Floats, start_root: Floats, observations: Floats) -> "Terms":
        is_curved = rule.hessians != 0
        curved, (first, second) = np.flatnonzero(is_curved.any(axis=(1, 2))), np.nonzero(np.triu(is_curved.any(axis=0)))
        weights = rule.hessians[curved[:, None], first, second] / (1 + (first == second))
        pairs = np.column_stack([first, second])
        return cls(
            rule.constant, rule.linear.T.copy(), pairs, curved, weights.T.copy(), roots, start_root, observations
        )


@kernel
def arguments_of(terms: Terms, history: Floats) -> Floats:
    """The history with the shocks in the place of their normals."""
    arguments, states = history.copy(), len(terms.start_root)
    for date in range(len(history)):
        for shock in range(history.shape[1] - states):
            arguments[date, states + shock] = dot(terms.roots[date, shock], history[date, states:])
    return arguments


@kernel
def products_of(terms: Terms, arguments: Floats) -> Floats:
    """The second-order terms of f at each row of the arguments but the first."""
    (dates, width), pairs = arguments.shape, terms.pairs
    entries, products = np.zeros((width, _BLOCK)), np.empty((len(pairs), _BLOCK))
    totals, sums = np.zeros((dates, len(terms.constant))), np.empty((_BLOCK, len(terms.curved)))
    for first in range(1, dates, _BLOCK):
        size = min(_BLOCK, dates - first)
        for date in range(size):
            for column in range(width):
                entries[column, date] = arguments[first + date, column]
        _multiply_pairs(pairs, entries, products)
        gemm(1.0, products[:, :size].T, terms.weights, 0.0, sums[:size])
        for date in range(size):
            for place, row in enumerate(terms.curved):
                totals[first + date, row] = sums[date, place]
    return totals


@kernel
def gaps_of(terms: Terms, history: Floats) -> Floats:
    """They are zero for a missing value, and for the states after the last date."""
    arguments, (dates, seen), states = arguments_of(terms, history), terms.observations.shape, len(terms.start_root)
    gaps = products_of(terms, arguments)
    gemm(1.0, arguments[1:], terms.linear, 1.0, gaps[1:])
    for date in range(dates):
        for row in range(seen):
            observed = terms.observations[date, row]
            gaps[date, row] = 0.0 if np.isnan(observed) else gaps[date, row] + terms.constant[row] - observed
        for row in range(states):
            rest = terms.constant[seen + row] if date else dot(terms.start_root[row], history[0, :states])
            gaps[date, seen + row] = gaps[date, seen + row] + rest - history[date + 1, row] if date + 1 < dates else 0.0
    return gaps


@kernel
def through_products(terms: Terms, arguments: Floats, by_products: Floats, by_arguments: Floats) -> None:
    """Add the slopes by the arguments, from those by their products. All three have the dates as their last axis."""
    for place in range(len(terms.pairs)):
        one, other = terms.pairs[place, 0], terms.pairs[place, 1]
        for date in range(arguments.shape[1]):
            by_arguments[one, date] += by_products[place, date] * arguments[other, date]
        for date in range(arguments.shape[1]):
            by_arguments[other, date] += by_products[place, date] * arguments[one, date]


@small_kernel
def _multiply_pairs(pairs: Integers, entries: Floats, products: Floats) -> None:
    for place in range(len(pairs)):
        one, other, own = entries[pairs[place, 0]], entries[pairs[place, 1]], products[place]
        for date in range(len(own)):
            own[date] = one[date] * other[date]


@small_kernel
def dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for place in range(len(one)):
        total += one[place] * other[place]
    return total
