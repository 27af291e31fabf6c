"""Occasionally binding constraints, as arrays: the equations of each regime, and when one gives way to another.

A regime is a number whose bit c says that constraint c binds. Regime 0 is the reference, which holds in the steady
state, and about whose steady state all regimes are linearised (Guerrieri and Iacoviello, "OccBin: a toolkit for
solving dynamic models with occasionally binding constraints easily").
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from squall.linalg.jit import Floats, Integers


@dataclass(frozen=True, kw_only=True)
class RegimeSearch:
    """How the expected regimes are sought."""

    check_ahead: int = 200  # periods at least, by the end of which no constraint may bind
    foresight: int | None = None  # if given, agents expect the reference regime after so many periods, come what may
    curb_retrench: bool = False  # each iteration relaxes one period only
    periodic: bool = False  # of two guesses that alternate and differ in one period, accept that which binds


@dataclass(frozen=True, kw_only=True)
class RegimeOptions:
    """What `occbin_setup` and `occbin_solver` ask for."""

    simulation: RegimeSearch = RegimeSearch()
    likelihood: RegimeSearch = RegimeSearch()
    smoother: RegimeSearch = RegimeSearch()
    relaxation: bool = False  # the filter's first guess is the reference regime, and not what was expected


@dataclass(frozen=True, eq=False)
class Surprises:
    """The shocks of one `occbin_solver`, in their own units. Those without a path are zero."""

    periods: int
    paths: Mapping[str, Floats]


class Conditions(NamedTuple):
    """A tape (`linalg/tape.py`) from the deviations of the `watched` variables to two margins for each constraint.

    A slack constraint c starts to bind where margin 2c is above zero. A binding one relaxes where margin 2c + 1 is.
    """

    watched: Integers
    instructions: Integers
    shared: Floats
    margins: Integers  # (2 constraints,): their registers


class Regimes(NamedTuple):
    """In deviations from the steady state, with s the states and f the `forward` variables, regime r is

    equations[r] @ (x_t, s_{t-1}, e_t, 1, E_t f_{t+1}) = 0.
    """

    equations: Floats  # (2 ** constraints, variables, variables + states + shocks + 1 + forward)
    forward: Integers
    conditions: Conditions
    names: tuple[str, ...]  # of the constraints
    options: RegimeOptions = RegimeOptions()
    fixed: Floats | None = None  # (regimes, variables): the deviation at which a regime holds a variable, or else NaN
    held: int = 0  # the first periods of a simulation, in which the first constraint is known to bind
