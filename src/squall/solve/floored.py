"""A model's lower bound in simulations and forecasts, where it binds whenever the rule would go below it."""

from dataclasses import replace

import numpy as np

from squall.linalg.jit import Floats
from squall.model.lower_bound import PolicyRule
from squall.model.system import System
from squall.solve.announced import Pegs
from squall.solve.regimes.floor import with_floor
from squall.solve.regimes.paths import regimes_of
from squall.solve.solver import Solver


def floored(solver: Solver, values: Floats, system: System, rule: PolicyRule, gap: float, *, logs: bool) -> System:
    """`system`, which has its `announced` effects, with the series kept at or above `gap` from its steady state.

    With `logs` the system is that of `loglinear`. The result has one more variable, the last.
    """
    assert system.announced is not None
    equations, forward = solver.linear_equations(values), solver.derivatives.forward
    if logs:
        levels = solver.steady_state.find(values).point[: len(equations)]
        levels, unscaled = np.where(levels > 0, levels, 1.0), np.ones(len(system.shock_covariance) + 1)
        equations = equations * np.concatenate([levels, levels[system.states], unscaled, levels[forward]])
    level = system.steady[rule.series] + gap
    result = with_floor(
        system, equations, forward, rule=rule.equation, instrument=rule.variable, variable=rule.series, level=level
    )
    # The wedge is that of the rule's own variable, which may fall as the series rises: a bond's price, say.
    together = np.sign(system.announced[[rule.variable, rule.series], 0]).prod()
    regimes_of(result).equations[:, rule.equation, len(equations)] *= together
    return result._replace(announced=None)


def with_outlook(system: System, pegs: Pegs, held: int) -> System:
    """The `floored` system whose rate is known to stay at the bound for the first `held` periods.

    Beyond those, agents expect it there for no longer than the `pegs` go, which is as long as the prior allows, and
    for no duration whose responses are explosive: a spell that long often has no equilibrium at all.
    """
    regimes, longest = regimes_of(system), max(int(np.count_nonzero(~pegs.explosive)), held)
    options = replace(regimes.options, simulation=replace(regimes.options.simulation, foresight=longest))
    return system._replace(regimes=regimes._replace(options=options, held=held))
