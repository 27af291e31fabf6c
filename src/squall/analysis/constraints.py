"""What the analyses say of occasionally binding constraints: when they bound, and the file's own simulations."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from squall.analysis.bands import table
from squall.errors import SolutionError, notice
from squall.filters.problem import Estimates
from squall.linalg.jit import Floats
from squall.solve.simulation import linearised, simulate
from squall.solve.solution import Solution

REFERENCE_REGIME = (
    "Decision rules, moments and shares of variance are those of the regime in which no constraint binds."
)
PROBABILITY, PERIODS = "probability", "expected periods"


class Simulation(NamedTuple):
    """The result of one `occbin_solver`: frames by period, in levels."""

    piecewise: pd.DataFrame
    linear: pd.DataFrame  # had there been no constraint
    binding: pd.DataFrame  # as in `Solution.binding`

    def as_json(self) -> dict[str, Any]:
        return {name: frame.to_dict("list") for name, frame in self._asdict().items()}


def file_simulations(solution: Solution) -> list[Simulation]:
    """The simulations that the file asks for."""
    found, system = [], solution.system
    for shocks in solution.surprises:
        piecewise, every = solution.simulate(shocks), shocks.reindex(columns=list(solution.model.shocks), fill_value=0)
        linear = (simulate(linearised(system), every.to_numpy(float)[None])[0] + system.steady)[:, : piecewise.shape[1]]
        found.append(Simulation(piecewise, pd.DataFrame(linear, *piecewise.axes), solution.binding(shocks)))
    return found


def binding_table(estimates: Sequence[Estimates], dates: pd.Index, names: Sequence[str]) -> pd.DataFrame | None:
    """By date and constraint, the share of the draws at which it binds, and the mean of the periods expected then."""
    if not names:
        return None
    periods = np.array([each.binding for each in estimates])
    counts = np.count_nonzero(periods, axis=0)
    columns = np.stack([counts / len(periods), periods.sum(axis=0) / np.maximum(counts, 1)], axis=-1)
    return table(columns, dates, {"constraint": names, "statistic": [PROBABILITY, PERIODS]})


def with_regimes(paths: Floats, what: str) -> Floats:
    """The paths, along the first axis, that have consistent regimes to their end."""
    kept = ~np.isnan(paths[:, -1]).reshape(len(paths), -1).any(axis=1)
    if not kept.any():
        remedy = "The model cannot leave its constraint after shocks of this size. Ask for smaller ones."
        raise SolutionError(f"no regimes are consistent with the {what}", remedy)
    if not kept.all():
        notice(f"{np.count_nonzero(~kept)} of {len(paths)} {what} have no consistent regimes, and are left out")
    return np.asarray(paths[kept])
