"""A lower bound on an observed policy rate, as a model declares it."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from squall.errors import SolutionError
from squall.linalg.jit import Booleans, Floats

_ROUNDING = 1e-10

Chances: TypeAlias = tuple[float, ...]  # of an expected duration of 1, 2, ... periods, the present one included


class PolicyRule(NamedTuple):
    """The equation that sets a series. All three count from zero, in the order of the model's file."""

    equation: int
    variable: int  # that it sets, of which the series is a function
    series: int


@dataclass(frozen=True)
class LowerBound:
    """Where `series` is at or below `level`, the rule gives way to series = level for an expected number of periods.

    That number has the prior of its date in `by_date`, and else the `usual` one. The default for that depends on the
    data's frequency, so it is None until a likelihood fills it in.
    """

    series: str
    level: float  # in the units of the model's observable: its log under `loglinear`
    rule: PolicyRule
    usual: Chances | None = None
    by_date: tuple[tuple[int | str, Chances], ...] = ()

    name: ClassVar[str] = "durations at the lower bound"  # as the table of filters has a shock law's
    kind: ClassVar[str] = "durations"

    @property
    def longest(self) -> int:
        """The longest duration that has any prior weight."""
        return max(len(chances) for chances in (self.usual or (), *(chances for _, chances in self.by_date)))

    def reached(self, rates: Floats) -> Booleans:
        """Which values are at or below the bound, or above it by rounding alone, as a simulation's are."""
        return rates <= self.level + _ROUNDING * np.nanmax(np.abs(rates), initial=abs(self.level))

    def gap(self, resting: float) -> float:
        """The bound less the series' steady state. Raises `SolutionError` unless that is below zero."""
        if not self.level < resting:
            raise SolutionError(
                f"the lower bound binds in the steady state: '{self.series}' rests at {resting:.4g}, and the bound is "
                f"{self.level:.4g}",
                "Give the bound in the units of the data. If the model has no constants, use --prefilter.",
            )
        return self.level - resting
