"""A model's lower bound in simulations and forecasts, where it binds whenever the rule would go below it."""

from dataclasses import replace

import numpy as np

from squall.linalg.jit import Floats
from squall.model.lower_bound import PolicyRule
from squall.model.system import System
from squall.solve.announced import Pegs
from squall.solve.pencil import STABLE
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


def with_outlook(system: System, held: int, foresight: int) -> System:
    """The `floored` system whose rate is known to stay at the bound for the first `held` periods.

    Otherwise agents expect it there within the next `foresight` periods only, and look again after each surprise.
    """
    regimes = regimes_of(system)
    options = replace(regimes.options, simulation=replace(regimes.options.simulation, foresight=foresight))
    return system._replace(regimes=regimes._replace(options=options, held=held))


def stable_durations(system: System, pegs: Pegs) -> int:
    """How many durations, and at least one, can be expected anew in every period without a deflationary spiral.

    Under a longer one the states have an explosive root, so a fall in demand deepens for as long as the rate is at the
    bound. A few such paths would decide a forecast's mean.
    """
    count = len(system.states)
    for duration, (rule, explosive) in enumerate(zip(pegs.rules, pegs.explosive, strict=True)):
        if explosive or np.abs(np.linalg.eigvals(rule[system.states, :count])).max(initial=0) > STABLE:
            return max(duration, 1)
    return len(pegs.rules)
