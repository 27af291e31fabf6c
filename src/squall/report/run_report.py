"""The report of an estimation."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from squall.analysis.bands import statistic
from squall.analysis.history.decomposition import BASELINE
from squall.analysis.history.smoothed import History
from squall.analysis.layout.layout import Layout
from squall.analysis.results import Results
from squall.inference.likelihood.likelihood import Likelihood
from squall.inference.samplers.posterior import Posterior
from squall.inference.trust import trust
from squall.model.equations import ModelFile
from squall.model.specification import Specification
from squall.priors import Prior
from squall.report import plots
from squall.report.constraint_sections import binding_parts
from squall.report.findings import UNMOVED_RULE, findings
from squall.report.labels import described, period_name, when, with_names
from squall.report.lower_bound import lower_bound_parts
from squall.report.parts import Figure, Part, Report, Section, Table, Text
from squall.report.posterior_plots import plot_posterior, plot_sampler
from squall.report.sections import (
    Provenance,
    absent,
    forecast_parts,
    leading,
    moments_parts,
    provenance_section,
    responses_section,
    variance_parts,
    vouched,
)
from squall.report.shock_sections import correction_parts, large_shock_parts, student_t_parts, volatility_parts
from squall.report.symbols import typeset
from squall.report.tables import number

_FEW_PARAMETERS = 16
_RESPONSE_PANELS = 112
_AROUND = 6  # periods on each side of the sample's most extreme one
_COLUMNS = {
    "mode": "mode",
    "standard_error": "standard error",
    "mean": "mean",
    "sd": "s.d.",
    "hpd_low": "90% from",
    "hpd_high": "90% to",
}
_DIAGNOSTICS = {
    "log_evidence_error": "Standard error of the log evidence",
    "evidence_method": "Estimator of the evidence",
    "log_evidence_tempering": "Log evidence by tempering",
    "log_evidence_bridge": "Log evidence by bridge sampling",
    "log_evidence_geweke": "Log evidence by the modified harmonic mean",
    "log_evidence_laplace": "Log evidence by Laplace's approximation",
    "log_likelihood": "Log likelihood at the mode",
    "log_posterior": "Log posterior at the mode",
    "bic": "Bayesian information criterion",
    "impossible_share": "Share of prior draws with zero likelihood",
    "inconsistent_share": "Share of draws around the posterior without consistent regimes",
    "inconsistent_share_of_prior": "Share of prior draws without consistent regimes",
    "distinct_share": "Share of distinct draws",
    "largest_r_hat": "Largest R-hat",
    "modes": "Modes found",
    "earlier_starts": "Starts of the earlier run's search for modes",
    "earlier_evidence_method": "Estimator of the earlier run's evidence",
    "starts": "Starts of the search for modes",
    "mode_changes": "Passages between modes",
    "durations_r_hat": "Largest R-hat of a duration at the bound",
    "durations_effective_size": "Smallest effective size of a duration at the bound",
    "divergences": "Divergent trajectories",
    "leapfrog_steps": "Leapfrog steps in a trajectory",
    "longest_share": "Share of trajectories cut at the greatest length",
    "edge_share": "Share of trajectories that met zero density",
}
_SAMPLER_FIGURES = {
    "smc": (
        "The stages of the sampler",
        "The power rises from the prior to the posterior. A low correlation means that the particles moved well.",
    ),
    **dict.fromkeys(
        ("hamiltonian", "inversion", "metropolis"),
        ("Traces of the chains", "The parameters shown mixed worst. Chains should overlap and show no trend."),
    ),
    "learning": ("The estimates as the data arrive", "Each date's posterior uses the data up to that date."),
}


def run_report(
    likelihood: Likelihood,
    posterior: Posterior,
    results: Results,
    provenance: Provenance | None = None,
    layout: Layout | None = None,
) -> Report:
    """The findings, then everything that `results` holds. A part that it lacks is left out, with the reason."""
    layout = layout or Layout()
    if (labelled := layout.labelled(likelihood.model)) is not likelihood.model:
        likelihood = copy.copy(likelihood)  # only its names and dates are used from here on
        likelihood.model = labelled
    # Figures may be sent to workers with the history, so it leaves its draws behind.
    results = replace(results, history=results.history and replace(results.history, likelihood=likelihood, smoothed=[]))
    model, history = likelihood.model, results.history
    since = layout.span("history", likelihood.dates)[0] if layout.history else None
    chosen = layout.span("decomposition", likelihood.dates) if layout.decomposition else None
    forecast = (
        absent(results, "forecast") if results.forecast is None else forecast_parts(model, results.forecast, since)
    )
    units = "logs" if isinstance(model, ModelFile) and model.equations.loglinear else "each variable's own units"
    settings = {"sampler": posterior.sampler, "seed": posterior.seed, **posterior.settings}
    for method, arguments in model.amendments:
        settings[method] = "; ".join(filter(None, [settings.get(method), _plainly(arguments)]))
    options = {_flag(name, settings): value for name, value in likelihood.options.items()}
    sections = [
        Section("Large shocks", large_shock_parts(history)),
        Section("Student-t shocks", student_t_parts(model, posterior.draws, history)),
        Section("Dated scales", correction_parts(history)),
        Section("Volatility", volatility_parts(history)),
        Section("Constraints", binding_parts(history)),
        Section("The lower bound", lower_bound_parts(likelihood, results)),
        Section("Parameters", _parameters(model, posterior)),
        Section("The data and the fit", absent(results, "history") if history is None else _fit(history, results)),
        Section("Smoothed shocks and variables", [*_series(model, results), *_smoothed(history, units)]),
        Section("What moved the data", [*_decomposition(model, results, chosen), *variance_parts(model, results)]),
        responses_section(model, results, panels=_RESPONSE_PANELS, units=units),
        Section("Moments", moments_parts(model, results)),
        Section("Forecast", forecast),
        Section("The sampler", _sampler(model, posterior)),
        provenance_section(provenance, results.notes, _given(settings | options)),
    ]
    report = Report(
        f"Estimation of {model.name}", findings(likelihood, posterior, results), sections, typeset=typeset(model)
    )
    return vouched(report, {"": trust(posterior, likelihood)})


def _flag(name: str, sampler_settings: dict[str, Any]) -> str:
    """The sampler and the filter both have a seed, and may both have particles."""
    return f"filter {name}" if name in sampler_settings or name == "particles" else name


def _plainly(value: Any) -> str:
    """The arguments of a `with_` method, in words."""
    if isinstance(value, dict) and "shape" in value and "p3" in value:
        return str(Prior(**value))
    if isinstance(value, dict):
        return ", ".join(f"{name} = {_plainly(entry)}" for name, entry in value.items())
    return " ".join(map(str, value)) if isinstance(value, list) else str(value)


def _given(settings: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value not in (None, [], {}, ())}


def _parameters(model: Specification, posterior: Posterior) -> list[Part]:
    summary, at_mode = posterior.summary(), posterior.sampler == "mode"
    wanted = ("mode", "standard_error") if at_mode else ("mean", "sd")
    table = summary[[name for name in (*wanted, "hpd_low", "hpd_high") if name in summary]].rename(columns=_COLUMNS)
    priors = {entry.name: str(entry.prior) for entry in model.estimated if entry.prior}
    if not priors:
        note = "The interval is that of the Gaussian approximation. An estimate at a bound has no standard error."
        return [
            Table(
                "Maximum likelihood estimates",
                with_names(model, table.rename(columns={"mode": "estimate"})),
                note,
                _digits(table),
            )
        ]
    table["prior"] = [priors.get(name, "none") for name in table.index]
    note = "The interval is the shortest that holds 90% of the " + (
        "Gaussian approximation." if at_mode else "posterior."
    )
    return [
        Table("Estimates", with_names(model, table), note, _digits(table)),
        Figure(
            "Priors and posteriors",
            partial(plot_posterior, model, posterior),
            UNMOVED_RULE,
            len(table) > _FEW_PARAMETERS,
        ),
    ]


def _digits(table: pd.DataFrame) -> int:
    """Three, or more if an interval such as a discount factor's would then have no width."""
    finest = ((table["90% to"] - table["90% from"]) / table["90% to"].abs()).min()
    return 3 if not finest < 0.02 else 4 if finest > 0.002 else 5


def _fit(history: History, results: Results) -> list[Part]:
    model, unit = history.likelihood.model, period_name(history.data.index)
    errors = (history.data - history.predicted).iloc[history.likelihood.presample :]
    columns = {
        "observations": history.data.count(),
        "s.d. of the data": history.data.std(),
        "root mean squared error": (errors**2).mean() ** 0.5,
        "median absolute error": errors.abs().median(),
    }
    note = f"Each {unit} is predicted from the earlier ones, with parameters estimated on the whole sample."
    parts: list[Part] = [
        Figure("The data against the fit", partial(plots.plot_fit, history), f"In the units of the data. {note}"),
        Table(
            f"Errors one {unit} ahead", with_names(model, pd.DataFrame(columns).rename_axis("observable")), folded=True
        ),
    ]
    if results.data_moments is not None:
        table = results.data_moments[["data", "50%", "5%", "95%"]].set_axis(
            ["data", "model", "90% from", "90% to"], axis=1
        )
        table = table[table.index.get_level_values(1).isin(["average", "standard deviation", "autocorrelation 1"])]
        table = table.assign(within=table["data"].between(table["90% from"], table["90% to"]))
        note = "The model's median and band are over simulated samples with the data's length, gaps and law of shocks."
        parts.append(Table("Moments of the data and of the model", with_names(model, table, 0), note, folded=True))
    return parts


def _smoothed(history: History | None, units: str) -> list[Part]:
    if history is None:
        return []
    model, parts = history.likelihood.model, list[Part]()
    if model.shocks:
        note = "In ordinary standard deviations, given the whole sample."
        parts.append(Figure("Smoothed shocks", partial(plots.plot_shocks, history), note))
    means = statistic(history.states)
    moving = means.columns[means.max() - means.min() > 1e-10 * (1e-3 + means.abs().max())]
    first, rest = leading(model, (name for name in moving if name not in model.observables))
    for names, title, folded in ((first, "Smoothed variables", False), (rest, "Other smoothed variables", True)):
        if shown := names[: plots.MOST_PANELS]:
            note = f"In {units}, given the whole sample. Observables and constants are left out."
            note += f" These are the first {len(shown)} of {len(names)}." * (len(shown) < len(names))
            parts.append(Figure(title, partial(plots.plot_states, history, shown), note, folded))
    return parts


def _series(model: Specification, results: Results) -> list[Part]:
    if results.forecast is None or (series := results.forecast.series_history) is None:
        return []
    return [Figure("The layout's series", partial(plots.plot_bands, model, series), "Given the whole sample.")]


def _decomposition(model: Specification, results: Results, chosen: pd.Index | None) -> list[Part]:
    terms = results.historical_decomposition
    if terms is None:
        return absent(results, "historical_decomposition") if results.history is not None else []
    note = "The bars sum to each series' distance from its steady state and trend, in the units of the data."
    figure, is_long = partial(plots.plot_historical_decomposition, model, terms), len(terms) > 6 * _AROUND
    panels = len(terms.columns.unique(0))
    parts: list[Part] = [Figure("Historical decomposition", figure, note, is_long and panels > 3)]
    if chosen is not None:
        figure = partial(plots.plot_historical_decomposition, model, terms.loc[chosen], columns=min(3, panels))
        parts.append(Figure(f"Historical decomposition from {when(chosen[0])} to {when(chosen[-1])}", figure, note))
    elif is_long:
        sums = terms.drop(columns=BASELINE, level=1).T.groupby(level=0).sum().T
        row = int((sums / sums.std()).pow(2).sum(axis=1).argmax())
        near = terms.iloc[max(0, row - _AROUND) : row + _AROUND + 1]
        figure = partial(plots.plot_historical_decomposition, model, near, columns=min(3, max(2, sums.shape[1])))
        note += " On this date the series together were farthest from normal."
        parts.append(Figure(f"Historical decomposition around {when(terms.index[row])}", figure, note))
    return parts


def _sampler(model: Specification, posterior: Posterior) -> list[Part]:
    said = {
        "log evidence": posterior.log_evidence,
        **posterior.diagnostics,
        "likelihood evaluations": posterior.evaluations or None,
    }
    rows = {
        _DIAGNOSTICS.get(name, name.replace("_", " ").capitalize()): _figure(value)
        for name, value in said.items()
        if isinstance(value, str | int | float)
    }
    parts: list[Part] = [Text(warning, warning=True) for warning in posterior.warnings]
    parts.append(Table("Evidence and diagnostics", pd.Series(rows, name="value").rename_axis("measure").to_frame()))
    if posterior.sampler in _SAMPLER_FIGURES:
        title, note = _SAMPLER_FIGURES[posterior.sampler]
        parts.append(Figure(title, partial(plot_sampler, model, posterior), note, folded=True))
    if "r_hat" in (mixing := posterior.tables.get("parameters", ())):
        columns = {"R-hat": mixing["r_hat"], "effective size": mixing["effective_size"].round().astype("Int64")}
        parts.append(
            Table("Mixing of each parameter", with_names(model, pd.DataFrame(columns)), decimals=3, folded=True)
        )
    if len(modes := posterior.tables.get("modes", ())) > 1:
        table = modes.T.rename(
            index=lambda name: described(model, name) if name in model.values else name.replace("_", " ")
        )
        parts.append(Table("The modes found", table.add_prefix("mode "), digits=4, folded=True))
    return parts


def _figure(value: str | float) -> str:
    """Log densities are compared by their differences, so a large number keeps its decimals."""
    if isinstance(value, float):
        return number(value, decimals=2) if abs(value) >= 10 else number(value, 3 + (value >= 1))
    return f"{value:,}" if isinstance(value, int) else value
