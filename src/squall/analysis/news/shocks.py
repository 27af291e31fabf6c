"""A revision by shock: the effect of what the new data change in each smoothed shock, past and new."""

from typing import NamedTuple

import numpy as np

from squall.analysis.history.decomposition import BASELINE, INITIAL_STATE, MEASUREMENT_ERROR
from squall.analysis.history.smoothing import Smoothed
from squall.analysis.news.vintages import Vintages
from squall.analysis.series import SeriesAt
from squall.inference.likelihood.likelihood import Likelihood
from squall.linalg.jit import Floats
from squall.model.system import System
from squall.solve.simulation import linearised, simulate

PARTS = (INITIAL_STATE, BASELINE, MEASUREMENT_ERROR)


class Means(NamedTuple):
    """One parameter draw's means given some data, from the sample's start to the horizon's end."""

    variables: Floats  # (periods, variables), deviations
    shocks: Floats  # (periods, shocks)
    observations: Floats  # (periods, observables), deviations; NaN where there are none
    offsets: Floats  # (periods, observables)

    def inputs(self, series: SeriesAt, system: System) -> Floats:
        """The levels from which the series are worked out, (periods, inputs)."""
        return series.inputs(self.variables + system.steady, self.offsets + self.published(system))

    def published(self, system: System) -> Floats:
        return np.where(np.isnan(self.observations), self.variables[:, system.observed], self.observations)


def means_ahead(draw: Smoothed, ahead: Likelihood) -> Means:
    """The smoother's means, and after them the path without shocks or constraints."""
    system, estimates, offsets = draw.problem.system, draw.estimates, ahead.offsets(draw.params)
    calm = np.zeros((len(offsets) - len(estimates.shocks), estimates.shocks.shape[1]))
    later = simulate(system._replace(regimes=None), calm[None], start=estimates.variables[-1, system.states])[0]
    observations = ahead.data.to_numpy() - offsets
    return Means(np.vstack([estimates.variables, later]), np.vstack([estimates.shocks, calm]), observations, offsets)


def effects(vintages: Vintages, series: SeriesAt, levels: Floats, changes: Floats) -> Floats:
    """What each of the `changes` (count, periods, inputs) of the inputs' `levels` does to the outputs' forecasts."""
    skipped = max(vintages.first - series.series.reach, 0)
    moved = series.of_inputs(levels[skipped:] + changes[:, skipped:]) - series.of_inputs(levels[skipped:])
    return moved[:, vintages.first - skipped :]


def by_shock(vintages: Vintages, series: SeriesAt, system: System, before: Means, after: Means) -> Floats:
    """The first-order effects of the groups of shocks and then of `PARTS`, (parts, dates, outputs)."""
    change, groups, linear = after.shocks - before.shocks, vintages.groups, linearised(system)
    shocks = np.zeros((len(groups) + len(PARTS), *change.shape))
    for row, columns in enumerate(groups):
        shocks[row][:, columns] = change[:, columns]
    initial, baseline, errors = range(len(groups), len(shocks))
    # The first period is taken as the smoother has it, since a wide start sets it without the model.
    opening = shocks[:, 0] @ linear.linear[:, len(system.states) :].T
    opening[initial] = after.variables[0] - before.variables[0] - opening.sum(axis=0)
    later = simulate(linear, shocks[:, 1:], start=opening[:, system.states])
    variables = np.concatenate([opening[:, None], later], axis=1)
    observables = variables[..., system.observed]
    observables[baseline] = after.offsets - before.offsets
    signals = (after.variables - before.variables)[:, system.observed]
    observables[errors] = after.published(system) - before.published(system) - signals
    return effects(vintages, series, before.inputs(series, system), series.inputs(variables, observables))
