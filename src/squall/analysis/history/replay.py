"""Simulation in which some variables are held at given values.

An exogenous process, one that depends on nothing but its own lag and one shock, is held by choosing that shock, so
the rest of the model reacts in the same period. Any other state is overwritten at the end of each period. Either
way agents do not know of it: they keep expecting the state to follow its law of motion.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from squall.analysis.names import Names, listed, locate
from squall.errors import OptionError
from squall.linalg.jit import Floats
from squall.model.specification import Specification
from squall.model.system import System
from squall.solve.simulation import apply_map, quadratic_map, simulate

# By variable, a level or a Series of levels by date. Names alone stay where they start.
Held = Mapping[str, Any] | Names | None

_SECANT_STEPS = 20


class Hold(NamedTuple):
    """One held variable."""

    row: int
    state: int | None  # its place among the states
    shock: int | None  # the shock that holds it, if it is exogenous
    values: Floats  # (paths, periods): deviations from the steady state, NaN where it is free


def held_levels(model: Specification, hold: Held, index: pd.Index) -> dict[str, Floats | None]:
    """Each held variable's level over `index`, or None if it stays where it starts."""
    wanted = hold if isinstance(hold, Mapping) else dict.fromkeys(listed(hold or ()))
    locate(wanted, model.variables, "variable")
    if wanted and model.constraints:
        raise OptionError("no variable can be held in a model with `occbin_constraints`", "Switch shocks off instead.")
    levels: dict[str, Floats | None] = {}
    for name, value in wanted.items():
        try:
            path = value.reindex(index) if isinstance(value, pd.Series) else value
            levels[name] = level = None if path is None else np.broadcast_to(np.asarray(path, float), len(index))
        except (TypeError, ValueError):
            level = np.array([np.nan])
        if level is not None and (np.isnan(level).all() or np.isinf(level).any()):
            raise OptionError(
                f"the path at which '{name}' is held has no value from {index[0]} to {index[-1]}, or an infinite one",
                "Give a number, a Series over some of those periods, or a number for each of them.",
            )
    return levels


def make_holds(
    model: Specification, system: System, levels: Mapping[str, Floats | None], start: Floats, periods: int
) -> list[Hold]:
    """The holds of paths that start from the states `start`, (paths, states)."""
    holds, count = [], len(system.states)
    for name, level in levels.items():
        row = model.variables.index(name)
        state = int(np.flatnonzero(system.states == row)[0]) if row in system.states else None
        loadings = np.abs(system.linear[row])
        causes = [cause for cause in np.flatnonzero(loadings > 1e-10 * loadings.max(initial=0)) if cause != state]
        shock = int(causes[0]) - count if len(causes) == 1 and causes[0] >= count else None
        if state is None and (shock is None or level is None):
            states = [model.variables[index] for index in system.states if index < len(model.variables)]
            raise OptionError(
                f"'{name}' is not a state, so it cannot be held",
                f"Hold one of {', '.join(states) or 'none'}. For a path of an observable, use a conditional forecast.",
            )
        values = start[:, state, None] if level is None else level - system.steady[row]
        holds.append(Hold(row, state, shock, np.broadcast_to(values, (len(start), periods))))
    return holds


def replay(
    system: System,
    shocks: Floats,
    start: Floats,
    first_order: Floats | None,
    holds: list[Hold],
    residuals: Floats | None = None,
) -> Floats:
    """The variables' deviations, (paths, periods, variables), pruned if the states' `first_order` part is given.

    shocks: (paths, periods, shocks). start: (paths, states). `residuals` are added to each period's variables.
    """
    if not holds and residuals is None:
        return simulate(system, shocks, start=start, pruning=first_order is not None, first_order=first_order)
    rule, count = quadratic_map(system), len(system.states)
    paths, periods, _ = shocks.shape
    out = np.empty((periods, len(system.steady), paths))
    points = np.empty((system.linear.shape[1], paths))
    squared = points if first_order is None else np.empty_like(points)
    points[:count], squared[:count] = start.T, (start if first_order is None else first_order).T
    motion = system.linear[system.states]
    with np.errstate(all="ignore"):  # the caller looks for paths that explode
        for period, values in enumerate(out):
            points[count:] = squared[count:] = shocks[:, period].T
            apply_map(rule, points, squared, values)
            for hold in holds:
                if hold.shock is None:
                    continue
                column, target = count + hold.shock, hold.values[:, period]
                slope = np.full(paths, system.linear[hold.row, column])
                for _ in range(_SECANT_STEPS):
                    gap = target - values[hold.row]
                    missed = np.abs(gap) > 1e-13 * (np.abs(target) + np.abs(slope * points[column]))
                    if not missed.any():
                        break
                    step = np.where(missed, gap / slope, 0.0)
                    points[column] = squared[column] = points[column] + step
                    apply_map(rule, points, squared, values)
                    slope = np.where(missed, (values[hold.row] - target + gap) / step, slope)
            if residuals is not None:
                values += residuals[:, period].T
            if first_order is not None:
                squared[:count] = motion @ squared
            for hold in holds:
                held = ~np.isnan(hold.values[:, period])
                values[hold.row, held] = hold.values[held, period]
                if hold.shock is None:
                    squared[hold.state, held] = hold.values[held, period]
            points[:count] = values[system.states]
    return out.transpose(2, 0, 1)
