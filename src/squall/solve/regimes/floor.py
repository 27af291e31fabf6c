"""A floor under one variable of a linear model, which displaces one equation while it binds."""

import numpy as np

from squall.linalg.jit import Floats, Integers
from squall.model.conditional.expressions import Expression, Tape
from squall.model.regimes import Conditions, Regimes
from squall.model.system import System

# Two sides of a condition that differ by less than this share of their size are equal.
TIE = 1e-11


def with_floor(
    system: System, equations: Floats, forward: Integers, *, rule: int, instrument: int, variable: int, level: float
) -> System:
    """The system in which `variable` stays at or above `level`. `equations` and `forward` are as in `Regimes`.

    It has one more variable, the last: by how much the `instrument` exceeds what equation number `rule` would set it
    to. That wedge is zero above the floor, and the floor is left when the wedge would be negative.
    """
    size, width = equations.shape
    both = np.zeros((2, size + 1, width + 1))
    both[:, :size] = np.insert(equations, size, 0.0, axis=1)
    both[:, rule, size] = -equations[rule, instrument]
    gap = level - system.steady[variable]
    both[0, size, size] = both[1, size, variable] = 1.0
    both[1, size, width - len(forward)] = -gap
    tie = TIE * abs(gap)
    tape = Tape([gap - tie - Expression("variable"), -tie - Expression("wedge")], [], ["variable", "wedge"])
    watched = np.array([variable, size], dtype=np.int64)
    conditions = Conditions(watched, tape.instructions, tape.shared_registers(np.empty(0)), tape.results)
    return system._replace(
        steady=np.append(system.steady, 0.0),
        constant=np.append(system.constant, 0.0),
        linear=np.vstack([system.linear, np.zeros(system.linear.shape[1])]),
        regimes=Regimes(both, forward, conditions, ("floor",)),
    )
