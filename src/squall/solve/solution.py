"""A model solved at one parameter value, with names."""

import html
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from squall.errors import DataError, OptionError, SolutionError, notice, suggest
from squall.model.equations import ModelFile
from squall.model.system import System
from squall.solve.floored import floored
from squall.solve.regimes.paths import Simulated, simulate_regimes
from squall.solve.simulation import simulate
from squall.solve.solver import Solver
from squall.threads import one_thread


class Solution:
    """What `Model.solve` returns. `params` holds every parameter, after the steady state has set some.

    `steady_state` and `simulate` are always in the variables' own units. `system` and `decision_rules` are in their
    logs when `logarithmic`, which is at order 1 for a file with the `loglinear` option.
    """

    def __init__(
        self, model: ModelFile, solver: Solver, order: int, levels: System, params: Mapping[str, float]
    ) -> None:
        self.model, self.order, self._solver, self._levels = model, order, solver, levels
        self.params = pd.Series(params, name="value", dtype=float)
        self.logarithmic = model.equations.loglinear and order == 1

    @cached_property
    @one_thread
    def system(self) -> System:
        """The solution as arrays."""
        return self._solver.in_logs(self._levels) if self.logarithmic else self._levels

    @property
    def steady_state(self) -> pd.Series:
        """The deterministic steady state of the declared variables."""
        names = list(self.model.variables)
        return pd.Series(self._levels.steady[: len(names)] + 0.0, index=names, name="steady state")

    @property
    @one_thread
    def decision_rules(self) -> pd.DataFrame:
        """Dynare's "policy and transition functions": a column for each variable, and a row for each term.

        Lagged variables are deviations from the steady state. "Constant" includes the "(correction)" for risk. At
        order 2, "a,b" is the coefficient of that product, and products that enter nowhere are left out.
        """
        system, size = self.system, len(self.model.variables)
        terms = [*(_lagged(self.model.equations.variables[state]) for state in system.states), *self.model.shocks]
        labels, blocks = ["Constant"], [(system.steady + system.constant)[None, :size]]
        if self.order == 2:
            labels.append("(correction)")
            blocks.append(system.constant[None, :size])
        labels += terms
        blocks.append(system.linear[:size].T)
        if system.curvature is not None:
            basis, hessians = system.curvature.basis, system.curvature.hessians
            used = np.flatnonzero(basis.any(axis=0))
            first, second = np.triu_indices(len(used))
            products = (basis[:, used].T @ hessians[:size] @ basis[:, used])[:, first, second]
            products *= np.where(first == second, 0.5, 1.0)
            kept = (np.abs(products) > 1e-13 * np.abs(products).max(axis=1, keepdims=True)).any(axis=0)
            labels += [f"{terms[a]},{terms[b]}" for a, b in zip(used[first[kept]], used[second[kept]], strict=True)]
            blocks.append(products.T[kept])
        return pd.DataFrame(np.concatenate(blocks) + 0.0, index=labels, columns=list(self.model.variables))

    @property
    @one_thread
    def surprises(self) -> list[pd.DataFrame]:
        """The shocks of each `occbin_solver` in the file, ready for `simulate`. Periods count from 1."""
        return [
            pd.DataFrame(each.paths, pd.RangeIndex(1, each.periods + 1, name="period"), list(each.paths), float)
            for each in self.model.equations.simulations
        ]

    @one_thread
    def binding(self, shocks: pd.DataFrame) -> pd.DataFrame:
        """In each period of `simulate`, for how many periods each constraint is expected to bind: 0 if it is slack."""
        names = list(self.model.constraints)
        if not names:
            raise OptionError("the model has no constraint", "Declare one with `occbin_constraints`.")
        frame = self._shock_frame(shocks)
        return pd.DataFrame(self._constrained(frame).durations[0].astype(int), frame.index, names)

    def _constrained(self, frame: pd.DataFrame) -> Simulated:
        simulated = simulate_regimes(self._dynamics, frame.to_numpy()[None])
        if (lost := np.isnan(simulated.durations[0, :, 0])).any():
            raise SolutionError(
                f"in period {frame.index[lost.argmax()]} no path of regimes is consistent with the shocks",
                "The shocks may be too large for the economy ever to leave the constraint. If regimes alternate or "
                "last very long, set `simul_periodic_solution` or `simul_check_ahead_periods` in `occbin_setup`.",
            )
        return simulated

    @one_thread
    def simulate(self, shocks: pd.DataFrame, pruning: bool = True) -> pd.DataFrame:
        """The variables' levels from the steady state on, with a row for each row of `shocks`.

        Shocks are in their own units, and one that has no column is zero. Without `pruning` a path may explode.
        Under constraints each shock is a surprise, and a period with no consistent regimes raises `SolutionError`.
        """
        frame = self._shock_frame(shocks)
        names = list(self.model.variables)
        if self._dynamics.regimes is not None:
            path = self._constrained(frame).variables[0, :, : len(names)]
        else:
            path = simulate(self._levels, frame.to_numpy()[None], pruning=bool(pruning), rows=np.arange(len(names)))[0]
        if not np.isfinite(path).all():
            lost = frame.index[np.argmin(np.isfinite(path).all(axis=1))]
            notice(f"the simulation explodes in period {lost}" + ("" if pruning else ": pruning=True prevents that"))
        return pd.DataFrame(path + self._levels.steady[: len(names)], index=frame.index, columns=names)

    @cached_property
    def _dynamics(self) -> System:
        """What a simulation follows: the solution in levels, with any lower bound."""
        bound, levels = self.model.lower_bound, self._levels
        if bound is None:
            return levels
        if self.model.equations.loglinear:
            bound = replace(bound, level=math.exp(bound.level))
        gap = bound.gap(levels.steady[bound.rule.series])
        return floored(self._solver, self.params.to_numpy(), levels, bound.rule, gap, logs=False)

    def _shock_frame(self, shocks: pd.DataFrame) -> pd.DataFrame:
        names = list(self.model.shocks)
        try:
            frame = pd.DataFrame(shocks, columns=names if isinstance(shocks, np.ndarray) else None).astype(float)
        except (TypeError, ValueError):
            raise DataError(
                "the shocks are not a table of numbers", "Pass a frame with a column for each shock."
            ) from None
        for name in frame.columns:
            if name not in names:
                raise DataError(f"the model has no shock '{name}'", suggest(str(name), names))
        if frame.columns.has_duplicates or not np.isfinite(frame.to_numpy()).all():
            raise DataError("the shocks have a missing value or a repeated column", "Give one number for each period.")
        return frame.reindex(columns=names, fill_value=0.0)

    def __repr__(self) -> str:
        return f"<Solution of '{self.model.name}' at order {self.order}{', in logs' * self.logarithmic}>"

    def _repr_html_(self) -> str:
        table = self.decision_rules.to_html(max_rows=60, max_cols=30, float_format=lambda value: f"{value:.6f}")
        return f"<p>{html.escape(repr(self)[1:-1])}</p>{table}"


def _lagged(name: str) -> str:
    """The term of a state: "x(-1)", or "x(-3)" for the auxiliary variable "x[-2]"."""
    held = re.fullmatch(r"(\w+)\[([+-]\d+)\]", name)
    return f"{held[1]}({int(held[2]) - 1})" if held else f"{name}(-1)"
