"""The dates of a sample on which a rate is at its lower bound, at one value of the parameters.

On each, agents expect it to stay there for some duration, and the model follows that duration's decision rule. See
Kulish, Morley and Robinson, "Estimating DSGE models with zero interest rate policy".
"""

from typing import NamedTuple

import numpy as np

from squall.linalg.jit import Booleans, Floats, Integers
from squall.model.system import System
from squall.solve.announced import Pegs


class Spells(NamedTuple):
    """A duration counts the present period, and is 0 on a date away from the bound."""

    pegs: Pegs
    column: int  # of the rate, among the observables
    log_prior: Floats  # (periods, longest): of the durations from 1 on. A row away from the bound is minus infinity
    durations: Integers | None = None  # (periods,), unless they are latent

    @property
    def longest(self) -> int:
        return int(self.log_prior.shape[1])

    @property
    def periods(self) -> Integers:
        """Those at the bound."""
        return np.flatnonzero((self.log_prior > -np.inf).any(axis=1))

    def lasting(self, durations: Integers) -> "Spells":
        """With these durations known. Any later dates are away from the bound."""
        later = np.zeros(len(self.log_prior) - len(durations), dtype=np.int64)
        return self._replace(durations=np.concatenate([durations, later]))

    def system(self, ordinary: System, duration: int) -> System:
        """The system of a date with this duration."""
        if not duration:
            return ordinary
        rule = self.pegs.rules[duration - 1]
        return ordinary._replace(linear=rule[:, :-1].copy(), constant=rule[:, -1].copy())

    def term(self, inputs: Floats) -> Floats:
        """The rate less what its rule would have set, (paths, periods), given each z_t, (paths, periods, inputs)."""
        assert self.durations is not None
        periods, found = self.periods, np.zeros(inputs.shape[:2])
        slopes = self.pegs.terms[self.durations[periods] - 1, 0]
        found[:, periods] = (inputs[:, periods] * slopes[:, :-1]).sum(axis=2) + slopes[:, -1]
        return found


def likeliest_marks(log_prior: Floats) -> Booleans:
    """Durations as a sampler holds them, (periods, longest): on each date at the bound, one is marked."""
    marks = np.zeros(log_prior.shape, dtype=bool)
    if marks.size:
        marks[np.arange(len(marks)), log_prior.argmax(axis=1)] = True
    return marks & (log_prior > -np.inf)


def marked_durations(marks: Booleans) -> Integers:
    """The durations of marks (..., longest)."""
    return np.asarray(marks @ np.arange(1, marks.shape[-1] + 1), dtype=np.int64)
