"""A series that sits on a floor for years, as a policy rate does at its lower bound. It needs no model."""

import math
from collections.abc import Iterator

import numpy as np

from squall.analysis.checks.findings import Finding
from squall.filters.problem import Problem
from squall.inference.likelihood.laid_bound import periods_a_year
from squall.inference.likelihood.likelihood import Likelihood
from squall.linalg.jit import Floats, Integers
from squall.model.equations import ModelFile
from squall.solve.policy_rule import usual_rule

_YEARS, _FEWEST = 2, 4  # of a spell: its years, and its periods
_HEIGHTS = (0.05, 0.12)  # of the floor above the series' lowest value, in standard deviations
_STILL = 0.25  # its changes on the floor, as a share of those elsewhere
_TIED = 3  # how many times as often as any other value a series must equal its lowest


def floor_findings(likelihood: Likelihood, problem: Problem) -> Iterator[Finding]:
    """A warning for each such series, with the flags that treat it."""
    model, dates, data = likelihood.model, likelihood.dates, likelihood.data
    if model.constraints:
        from squall.filters.piecewise.filter import without_bound_values

        data = data.mask(np.isnan(without_bound_values(problem)[0].observations))
    for name, column in data.items():
        values = column.to_numpy(dtype=float)
        shortest = max(_YEARS * periods_a_year(dates), _FEWEST)
        spell = _spell(values, shortest)
        if spell is None and isinstance(model, ModelFile) and not model.constraints:
            spell = _ties(values, shortest)
        if spell is None:
            continue
        values = np.exp(values) if model.options.log_data else values
        step = 10.0 ** math.floor(math.log10(0.02 * np.nanstd(values)))
        level = float(f"{math.ceil(round(values[spell].max() / step, 6)) * step:.12g}")
        level = max(level, float(values[spell].max()))
        first, last = (
            dates[row] if hasattr(dates, "freq") else likelihood.options["first_obs"] + row
            for row in spell[[0, -1]].tolist()
        )
        remedy = f"Leave those dates out with --drop {name}@{first}:{last}."
        if model.constraints:
            remedy = f"No constraint holds it there. If one should, leave it out with --drop {name}@{first}:{last}."
        elif isinstance(model, ModelFile):
            usual = usual_rule(model.equations, str(name))
            rule = model.equations.variables[usual.variable] if usual else "RULE"
            remedy = f"If it is a policy rate at its lower bound, pass --lower-bound {name}={level} --rule {rule}."
            remedy += " That needs `squall estimate` with --order 1." * (likelihood.order == 2)
        when = "on and off " * bool(np.ptp(spell) >= len(spell))
        cause = (
            f"'{name}' sits on a floor {when}from {first} to {last} ({len(spell)} periods at or below "
            f"{level}), which the model would take for a run of shocks"
        )
        yield Finding("warning", "floor", cause, remedy)


def _spell(values: Floats, shortest: int) -> Integers | None:
    """The longest run near the series' lowest value, if it is long and the series hardly moves there."""
    if np.count_nonzero(~np.isnan(values)) < 2 * shortest or not np.nanstd(values) > 0:
        return None
    changes = np.abs(np.diff(values))
    for height in _HEIGHTS:
        low = values <= np.nanmin(values) + height * np.nanstd(values)
        edges = np.flatnonzero(np.diff(low, prepend=False, append=False)).reshape(-1, 2)
        start, stop = edges[np.diff(edges).argmax()].tolist()
        elsewhere = changes[~(low[1:] & low[:-1]) & ~np.isnan(changes)]
        if stop - start >= shortest and elsewhere.size and changes[start : stop - 1].mean() < _STILL * elsewhere.mean():
            return np.arange(start, stop)
    return None


def _ties(values: Floats, fewest: int) -> Integers | None:
    """The rows at exactly the lowest value, if there are many, and far more than rounding gives any other value."""
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(levels) < fewest or counts[0] < max(fewest, _TIED * counts[1:].max()):
        return None
    return np.flatnonzero(values == levels[0])
