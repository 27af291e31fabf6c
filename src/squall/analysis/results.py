"""Everything that a run's report and tables show, computed once."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from squall.analysis.bands import long_form
from squall.analysis.constraints import Simulation, file_simulations
from squall.analysis.draws import Draws, Solved, affordable_solutions, solved
from squall.analysis.forecasts.forecast import Forecast, forecast
from squall.analysis.history.decomposition import historical_decomposition, own_groups, variance_decomposition
from squall.analysis.history.smoothed import History, smoothed_history
from squall.analysis.history.smoothing import Smoothing
from squall.analysis.layout.layout import Layout
from squall.analysis.names import Groups
from squall.analysis.parts import Parts
from squall.analysis.responses.impulses import impulse_responses, relative_size
from squall.analysis.responses.moments import Moments, data_moments, model_moments
from squall.analysis.series import Series, define_series
from squall.inference.likelihood.likelihood import Likelihood
from squall.model.specification import Specification
from squall.progress import computation
from squall.solve.solution import Solution

_HORIZONS = (1, 4, 12)
_MOST_VARIABLES = 60


@dataclass(frozen=True, eq=False, kw_only=True)
class Results:
    """A part that does not apply or that failed is None, and `absent` has the reason under the part's name."""

    history: History | None = None
    forecast: Forecast | None = None
    responses: pd.DataFrame | None = None  # band table: period by (shock, variable), to `impulse`
    impulse: str = "one standard deviation"
    large_responses: pd.DataFrame | None = None  # band table: period by (size, shock, variable), at order 2
    moments: Moments | None = None
    data_moments: pd.DataFrame | None = None  # (observable, moment) by data, then the statistics of a band table
    variance_decomposition: pd.DataFrame | None = None  # (horizon, variable) by shock or group, in percent
    historical_decomposition: pd.DataFrame | None = None  # date by (observable, term); the terms sum to the data
    simulations: tuple[Simulation, ...] = ()  # one for each `occbin_solver` in the file
    absent: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # plain sentences: how many draws were used, and what was left out

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every part that is present as a frame with one row of headings, under a name fit for a file."""
        tables = {
            "responses": self.responses,
            "large_responses": self.large_responses,
            "data_moments": self.data_moments,
            "variance_decomposition": self.variance_decomposition,
            "historical_decomposition": self.historical_decomposition,
        }
        if self.history is not None:
            plain = ("states", "shocks", "fitted", "predicted", "measurement_errors", "volatilities")
            tables |= {name: getattr(self.history, name) for name in plain}
            tables |= {"large_shocks": self.history.large, "corrections": self.history.correction_table}
            tables["binding"] = self.history.binding
            if bound := self.history.lower_bound:
                probabilities = bound.probabilities.rename(columns=str)
                tables |= {
                    "durations": bound.durations,
                    "duration_probabilities": probabilities,
                    "rule_rate": bound.rule,
                }
        for number, simulation in enumerate(self.simulations, 1):
            tables[f"simulation_{number}"] = simulation.piecewise.join(simulation.binding.add_suffix(" binds for"))
        if self.forecast is not None:
            tables["forecast"] = self.forecast.observables
        if self.moments is not None:
            moments = self.moments
            tables |= {"moments": moments.summary, "correlations": moments.correlations}
            tables["autocorrelations"] = moments.autocorrelations
        return {name: long_form(part) for name, part in tables.items() if part is not None}


@computation("Report")
def solution_results(solution: Solution) -> Results:
    """The parts that need no data: what a user of Dynare's `stoch_simul` expects."""
    parts = Parts()
    wanted = list(solution.model.options.simulation_variables)
    found = _model_parts(parts, solved(solution), _shown(parts, solution.model, wanted, only=bool(wanted)))
    if solution.model.constraints:
        found["simulations"] = tuple(file_simulations(solution))
    return Results(**found, absent=parts.absent, notes=tuple(parts.notes))


@computation("Report")
def compute_results(
    likelihood: Likelihood | Smoothing,
    draws: Draws = None,
    *,
    seed: int = 1,
    workers: int | None = None,
    layout: Layout | None = None,
) -> Results:
    """Every part, from as many of the draws as the size of the model and the cost of its filter allow."""
    run = likelihood if isinstance(likelihood, Smoothing) else Smoothing(likelihood, draws, seed, workers)
    layout = layout or Layout()
    parts, model, found = Parts(), layout.labelled(run.likelihood.model), {}
    series = define_series(run.likelihood.solved_model, layout.series)
    random = {"seed": run.seed, "workers": run.workers}
    history = parts.attempt("history", smoothed_history, run)

    variables = _shown(parts, model, model.leading_variables, only=False)
    systems = parts.attempt("responses", solved, run.likelihood, run.draws, affordable_solutions(model))
    if systems is None:
        same = ("large_responses", "moments", "variance_decomposition")
        parts.absent |= dict.fromkeys(same, parts.absent["responses"])
    else:
        found = _model_parts(parts, systems._replace(model=model), variables, series)

    if history is None:
        parts.absent |= dict.fromkeys(("forecast", "data_moments", "historical_decomposition"), parts.absent["history"])
    else:
        found["forecast"] = parts.attempt(
            "forecast",
            forecast,
            run,
            series=series,
            horizon=layout.horizon,
            **layout.conditions(None, model, run.likelihood.dates),
            **random,
        )
        found["data_moments"] = parts.attempt("data_moments", data_moments, history, **random)
        found["historical_decomposition"] = parts.attempt(
            "historical_decomposition", historical_decomposition, history, groups=_groups(parts, model), series=series
        )
        used = len(history.smoothed)
        source = f"{used} parameter draws" if used > 1 else "one set of parameter values"
        total = sum(len(draw.paths.shocks) for draw in history.smoothed)
        parts.notes.insert(0, f"The bands of the history come from {total} paths at {source}.")
    return Results(history=history, **found, absent=parts.absent, notes=tuple(parts.notes))


def _model_parts(parts: Parts, systems: Solved, variables: list[str], series: Series = None) -> dict[str, Any]:
    """The parts that follow from the solutions alone."""
    model, law = systems.model, systems.model.large_shocks
    groups, reporting = _groups(parts, model), systems.reporting
    horizons = {str(horizon): horizon for horizon in sorted({*_HORIZONS, *reporting.horizons})}

    def shares() -> pd.DataFrame:
        each = {
            label: variance_decomposition(systems, horizon=horizon, groups=groups, variables=variables)
            for label, horizon in (horizons | {"unconditional": None}).items()
        }
        return pd.concat(each, names=["horizon"])

    def large(scale: float, shocks: tuple[str, ...]) -> pd.DataFrame:
        shown = list(model.observables) or variables
        each = {size: impulse_responses(systems, shocks=shocks, variables=shown, size=size) for size in (-scale, scale)}
        return pd.concat(each, axis=1, names=["size"])

    found: dict[str, Any] = {
        "responses": parts.attempt("responses", impulse_responses, systems, variables=variables, series=series),
        "moments": parts.attempt("moments", model_moments, systems, variables=variables),
        "variance_decomposition": parts.attempt("variance_decomposition", shares),
    }
    for note in found["moments"].notes if found["moments"] else ():
        parts.note(note)
    if reporting.relative_responses:
        found["impulse"] = f"{relative_size(systems.systems[0]):g} of its own units"
        parts.note(f"Under `relative_irf`, responses are to a shock of {found['impulse']}.")
    if law is None:
        parts.absent["large_responses"] = "The model has no large shocks."
    elif all(system.curvature is None for system in systems.systems):
        parts.absent["large_responses"] = "In a linear model the response to a large shock is the ordinary one, scaled."
    elif reporting.relative_responses:
        parts.absent["large_responses"] = "Under `relative_irf` there is no ordinary response to compare them with."
    else:
        scale = np.median([law.scale_at({**model.values, **params}) for params in systems.params])
        found["large_responses"] = parts.attempt("large_responses", large, float(scale), law.shocks)
    return found


def _shown(parts: Parts, model: Specification, wanted: list[str], *, only: bool) -> list[str]:
    """The variables of responses and moments: the `wanted` ones, then others as far as there is room."""
    first = [name for name in dict.fromkeys(wanted) if name in model.variables]
    if only and first:
        return first
    shown = list(dict.fromkeys([*first, *model.variables]))[: max(_MOST_VARIABLES, len(first))]
    if len(shown) < len(model.variables):
        parts.note(
            f"Responses and moments cover {len(shown)} of the {len(model.variables)} variables. "
            "List others after `stoch_simul` or `estimation` to see them."
        )
    return shown


def _groups(parts: Parts, model: Specification) -> Groups | None:
    """The model's own groups of shocks, unless they cannot be terms of a sum."""
    groups, notes = own_groups(model)
    for note in notes:
        parts.note(note)
    return groups
