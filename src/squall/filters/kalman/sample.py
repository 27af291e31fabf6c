"""A sample of linear Gaussian periods, as the Kalman and Gaussian-sum kernels read it.

With z = (last period's states, this period's shocks), a period's *linearisation* is

    outputs = intercept + z slopes + N(0, noise),        outputs = (observables, next states, anything else wanted).

The outputs after the observables are *carried* to the next period. A linearisation is stored as one matrix with a
column for each output: its rows are the slopes, then the noise covariance, then the intercept. With outputs along the
last axis, every product has the form that BLAS does fastest for small matrices.
"""

from typing import NamedTuple

import numpy as np

from squall.linalg.jit import Floats, Integers
from squall.model.system import System


class Sample(NamedTuple):
    """The periods to filter. The first linearisation is the model's.

    One for each duration at a lower bound follows it, and then those of a wide or diffuse start.
    """

    linearisations: Floats  # (distinct, inputs + outputs + 1, outputs)
    linearisation_of: Integers  # (periods,)
    observations: Floats  # (periods, observables)
    scales: Floats  # (periods, shocks)
    shock_covariance: Floats

    def during(self, periods: slice) -> "Sample":
        dated = (array[periods] for array in (self.linearisation_of, self.observations, self.scales))
        return Sample._make([self.linearisations, *dated, self.shock_covariance])


def carried_rows(system: System, everything: bool) -> Integers:
    """The variables that follow the observables among the outputs: the states, and then if asked all the others."""
    if not everything:
        return system.states
    return np.concatenate([system.states, np.delete(np.arange(len(system.steady)), system.states)])


def first_order_linearisation(system: System, everything: bool) -> Floats:
    """The model without its Hessians. With `everything`, the shocks are its last outputs."""
    rows = np.concatenate([system.observed, carried_rows(system, everything)])
    inputs, observables = system.linear.shape[1], len(system.observed)
    shocks = len(system.shock_covariance) if everything else 0
    outputs = len(rows) + shocks
    linearisation = np.zeros((inputs + outputs + 1, outputs))
    linearisation[:inputs, : len(rows)] = system.linear[rows].T
    linearisation[inputs : inputs + observables, :observables] = system.noise_covariance
    linearisation[-1, : len(rows)] = system.constant[rows]
    if shocks:
        linearisation[inputs - shocks : inputs, len(rows) :] = np.eye(shocks)
    return linearisation
