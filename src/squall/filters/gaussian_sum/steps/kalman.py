"""The Kalman step: a linear model is its own linearisation.

Most finalists have ordinary shocks, so the prediction by which a component is ranked is kept, and serves as its step.
"""

import math
from typing import NamedTuple

import numpy as np

from squall.filters.gaussian_sum.combinations import Splitting, Tree, rank_combinations
from squall.filters.gaussian_sum.components import Component, Context, FilterPass
from squall.filters.gaussian_sum.recursion import recursion
from squall.filters.gaussian_sum.steps.ranking import (
    allow_for_correlation,
    choose_combination,
    fill_statistics,
    predict_all,
)
from squall.filters.kalman.switches import Switches, enumerate_switches, weigh_switches
from squall.filters.kalman.update import fold_shocks
from squall.linalg.jit import Floats, inlined, integer, small_entry, small_kernel
from squall.linalg.lanes import WIDTH, added_up, largest, load


class KalmanStep(NamedTuple):
    """Its scratch space, and how many of the enumerated combinations it lists."""

    log_densities: Floats  # (components,), under ordinary shocks
    switches: Switches
    lightest: float  # a combination with less than this share of the heaviest one's weight only adds to the density
    rival_margin: float = 0.0

    @classmethod
    def allocate(cls, splitting: Splitting, list_all: bool) -> "KalmanStep":
        listed = len(splitting.listed)
        # The recursion's own limit, halved so that rounding cannot drop a finalist.
        lightest = 0.0 if list_all or splitting.correlated else 0.5 * 0.1**splitting.components
        return cls(np.empty(splitting.components), Switches.allocate(listed * (2**listed <= splitting.width)), lightest)

    def filter(self, run: FilterPass) -> int:
        return run_kalman(self, run)


@inlined
def _rank(step: KalmanStep, context: Context, component: Component) -> tuple[float, int]:
    (sample, splitting, update, tree), period = context, component.period
    linearisation = sample.linearisations[sample.linearisation_of[period]]
    fold_shocks(sample, period, update)
    update.at_hand[0] = component.number
    log_density = step.log_densities[component.number] = predict_all(update.folded, context, component)
    if math.isnan(log_density):
        return log_density, integer(0)
    fill_statistics(linearisation, context, period)
    if len(step.switches.branches):
        count = _enumerate(step, tree, splitting, period)
    else:
        count = rank_combinations(tree, integer(0), splitting, period)
    update.at_hand[0] = splitting.components
    allow_for_correlation(linearisation, context, component, (log_density, count))
    return log_density, count


@small_kernel
def _enumerate(step: KalmanStep, tree: Tree, splitting: Splitting, period: int) -> int:
    """`rank_combinations` where the tree is whole. The ordinary combination carries the mass of those not listed."""
    sets, switches, weights = 1 << len(splitting.listed), step.switches, step.switches.weights
    ordinary, unusual = splitting.log_weights[0, period], splitting.log_weights[1, period]
    enumerate_switches(tree.statistics[0], tree.changes[0], unusual, splitting.log_odds, switches)
    switches.exponents[0] = ordinary
    shift, heaviest = weigh_switches(sets, switches)
    count, floor, left_out = 1, step.lightest * heaviest, 0.0
    for first in range(0, sets, WIDTH):
        if largest(load(weights, (first,))) >= floor:
            for branch in range(max(first, 1), min(first + WIDTH, sets)):
                if weights[branch] >= floor:
                    log_weight = switches.exponents[branch] - 0.5 * math.log(switches.determinants[branch])
                    tree.log_weights[count] = tree.log_masses[count] = log_weight
                    tree.combinations[count], weights[branch], count = branch, 0.0, count + 1
        left_out += added_up(load(weights, (first,)))
    tree.combinations[0], tree.log_weights[0] = 0, ordinary
    tree.log_masses[0] = ordinary if count == sets else shift + math.log(left_out)
    return count


@inlined
def _predict(step: KalmanStep, context: Context, component: Component, combination: int) -> tuple[float, bool]:
    (sample, splitting, update, _), period = context, component.period
    if not combination and splitting.probability[period] > 0:
        update.at_hand[0] = component.number
        return step.log_densities[component.number], False
    update.at_hand[0], linearisation = len(update.joint) - 1, update.folded
    if combination:
        choose_combination(context, period, combination)
        linearisation = sample.linearisations[sample.linearisation_of[period]]
    else:
        fold_shocks(sample, period, update)
    return predict_all(linearisation, context, component), False


@small_entry
def run_kalman(step: KalmanStep, run: FilterPass) -> int:
    return recursion(_rank, _predict, step, run)
