"""Each kind of report, for each sampler and law of the shocks, says what its results say."""

import os
from dataclasses import replace
from functools import partial

import analysis_models
import conditional_models
import numpy as np
import pandas as pd
import pytest
import toy_models
from sampler_targets import wait_for

import squall
from squall.analysis.comparison import compare
from squall.analysis.forecasts.forecast import forecast
from squall.analysis.history.smoothed import smoothed_history
from squall.analysis.responses.impulses import impulse_responses
from squall.analysis.results import Results, solution_results
from squall.errors import OptionError
from squall.inference.samplers.posterior import Posterior
from squall.inference.sampling import sample
from squall.inference.workers.executors import early_workers
from squall.report import plots
from squall.report.comparison_report import comparison_report
from squall.report.figures import plot
from squall.report.findings import findings
from squall.report.forecast_report import forecast_report
from squall.report.labels import labels
from squall.report.page import render
from squall.report.parts import Figure, Report, Section, Table
from squall.report.run_report import run_report
from squall.report.shock_sections import student_t_parts
from squall.report.solution_report import solution_report

QUICK = {"paths": 40, "workers": 1}


def opening(report):
    return " ".join(text.text for text in report.opening())


def part(report, kind, title):
    return next(found for found in report.parts() if isinstance(found, kind) and found.title.startswith(title))


def drawn(likelihood, mu=2.0, **fields):
    """A posterior that equals the prior, but for `mu`."""
    draws = pd.DataFrame(likelihood.prior.sample(np.random.default_rng(0), 2000), columns=list(likelihood.prior.names))
    draws["mu"] = mu + (draws["mu"] - 2) / 10
    return Posterior(sampler="smc", draws=draws, log_likelihoods=np.zeros(2000), **{"log_evidence": -50.0} | fields)


def test_a_worker_draws_the_same_page(tmp_path):
    parent = os.getpid()

    def make(slope):
        """This process waits until the other has made a figure."""
        wait_for((tmp_path / "made").exists) if os.getpid() == parent else (tmp_path / "made").touch()
        return plot({"Line": pd.Series([0.0, slope])})

    def page(figures):
        return render(Report("Lines", [], [Section("All", [Figure("Line", figure) for figure in figures])]))

    made = [plot({"Line": pd.Series([0.0, slope])}) for slope in (1, 2, 3)]
    with early_workers(2, "squall"):
        shared = page([partial(make, 1), made[1], partial(make, 3)])
    assert shared == page(made)


def test_the_findings_follow_the_results():
    model = analysis_models.model("linear")
    likelihood = squall.Likelihood(
        model, toy_models.simulated(model, 20, large={(12, "e_b"): -12}).reset_index(drop=True)
    )
    results = Results(history=smoothed_history(likelihood, **QUICK))
    setting, shock, trust, moved = findings(likelihood, drawn(likelihood, 9.0, warnings=("Stuck.",)), results)
    assert "3 parameters estimated on 2 series over 20 periods." in setting.text
    assert shock.warning and "e_b in period 13" in shock.text and "--large-shocks all" in shock.text
    assert (trust.text, trust.warning) == ("Stuck.", True)
    assert "did not move rho_a and stderr_e_b" in moved.text and "estimate of mu lies" in moved.text


def test_metropolis_without_any_results():
    likelihood = analysis_models.linear()
    posterior = sample(likelihood, "metropolis", draws=100, workers=1)
    report = run_report(likelihood, posterior, Results(absent={"history": "It failed."}))
    assert part(report, Table, "Estimates").frame["mean"].tolist() == posterior.draws.mean().tolist()
    assert part(report, Figure, "Traces").figure.axes[0].lines[0].get_ydata()[0] == posterior.log_likelihoods[0]
    assert any("It failed." in getattr(found, "text", "") for found in report.parts())


def test_maximum_likelihood_with_dated_scales():
    text = toy_models.LINEAR.partition("estimated_params")[0] + "estimated_params; mu, 2; end;"
    model = squall.loads(text).with_scales("e_b", "2015Q1", scale=10)
    likelihood = squall.Likelihood(model, toy_models.simulated(model, 20, large={(12, "e_b"): -12}))
    posterior = sample(likelihood, "mode", workers=1)
    report = run_report(likelihood, posterior, Results(history=smoothed_history(likelihood, **QUICK)))
    assert "maximum of the likelihood" in report.method[0] and "that of e_b in 2015Q1" in opening(report)
    assert (
        part(report, Table, "Maximum").frame.loc["mu", "estimate"] == posterior.tables["parameters"].loc["mu", "mode"]
    )


def test_particle_learning():
    likelihood = squall.Likelihood(conditional_models.drifting_trend(), conditional_models.trend_data(12), particles=20)
    posterior = sample(likelihood, "learning", particles=200, workers=1)
    report = run_report(likelihood, posterior, Results(history=smoothed_history(likelihood, **QUICK)))
    assert "conditionally linear" in opening(report)
    median = part(report, Figure, "The estimates as").figure.axes[0].lines[0].get_ydata()
    assert list(median) == posterior.tables["learning"][f"{posterior.draws.columns[0]} 50%"].tolist()


def test_stochastic_volatility():
    model = analysis_models.model("linear").with_stochastic_volatility("e_b", step=0.5, persistence=0.8)
    likelihood = squall.Likelihood(model, toy_models.simulated(model, 12, large={(6, "e_b"): 9}), particles=200)
    history = smoothed_history(likelihood, **QUICK)
    assert "Volatility peaked in 2013Q3" in findings(likelihood, drawn(likelihood), Results(history=history))[1].text
    assert (
        list(plots.plot_volatilities(history).axes[0].lines[1].get_ydata())
        == history.volatilities["e_b", "mean"].tolist()
    )
    with pytest.raises(OptionError, match="no 'e_x' to plot"):
        plots.plot_shocks(history, "e_x")


def test_a_solution():
    solution = analysis_models.model("linear").solve()
    report = solution_report(solution, solution_results(solution))
    responses = part(report, Figure, "Responses to e_a").figure
    assert responses.titles == ["a", "p", "y"]
    assert responses.axes[0].lines[1].get_ydata()[:3] == pytest.approx([0.5, 0.4, 0.32])
    assert part(report, Table, "Deterministic").frame.loc["y"].item() == 2


def test_responses_to_a_large_shock():
    likelihood = analysis_models.crisis()
    sizes = {size: impulse_responses(likelihood, variables="y", size=size) for size in (-10, 10)}
    figure = plots.plot_large_responses(
        likelihood.model, pd.concat(sizes, axis=1), impulse_responses(likelihood), "e_z"
    )
    _, rise, fall, scaled = (line.get_ydata()[0] for line in figure.axes[0].lines)
    assert 0 < fall < scaled < rise  # output is convex in the log of technology


def test_a_conditional_forecast():
    likelihood = analysis_models.linear()
    result = forecast(likelihood, scenario=pd.DataFrame({"y": [3.25]}, [pd.Period("2018Q1")]), horizon=2, **QUICK)
    report = forecast_report(result, likelihood.model)
    assert "conditional on given values of y" in opening(report) and "y: the mean is 3.25 in 2018Q1 and" in opening(
        report
    )
    assert "Condition" in part(report, Figure, "Forecast").figure.key


def test_a_comparison():
    likelihood = analysis_models.linear()
    runs = {"low": drawn(likelihood, 2.0), "high": drawn(likelihood, 4.0, log_evidence=-57.0)}
    few = {name: (likelihood, replace(run, draws=run.draws[:5])) for name, run in runs.items()}
    text = opening(comparison_report(compare(few, horizon=2, workers=1)))
    assert "favours 'low': 'low' leads 'high' by 7.0" in text and "disagree about mu:" in text


def test_labels():
    names = {
        "long_names": {"a": "Twin", "b": "Twin", "e_a": "Supply"},
        "tex_names": {"rho_a": r"{\rho_{a}}", "y": r"\hat y"},
    }
    model = replace(analysis_models.model("linear"), **names)
    assert list(labels(model, ["a", "b", "rho_a", "y", "stderr_e_a"]).values()) == [
        "Twin (a)",
        "Twin (b)",
        "\N{GREEK SMALL LETTER RHO}_a",
        "y",
        "Supply, s.d.",
    ]


def test_student_t_shocks_have_a_section():
    model = analysis_models.model("linear").with_student_t("e_b", degrees=1e9).with_student_t("e_a")
    draws = pd.DataFrame({"degrees_e_a": [2.0, 2.0]})
    table = student_t_parts(model, draws, None)[0].frame
    assert table.loc["e_a"].tolist() == pytest.approx([2, 2, 2, 100 * (1 - 4 / 18**0.5)])  # t(2) has a closed form
    assert table.loc["e_b", "percent beyond 4"] == pytest.approx(0.00633, abs=1e-5)


@pytest.mark.filterwarnings("ignore:Skipped")
def test_a_large_model_leads_with_what_its_file_lists():
    names = [f"x{number}" for number in range(14)]
    equations = "".join(f"{name} = 0.5*{name}(-1) + e;" for name in names)
    model = squall.loads(
        f"var {' '.join(names)}; varexo e; model(linear); {equations} end; shocks; var e; stderr 1; end;"
        "varobs x9; stoch_simul(order=1); shock_decomposition(parameter_set=calibration) x13, unknown;"
    )
    assert model.leading_variables == ["x9", "x13"]
    report = solution_report(model.solve(), solution_results(model.solve()))
    shown, hidden = part(report, Figure, "Responses to e"), part(report, Figure, "Other responses")
    assert (shown.figure.titles, shown.folded, len(hidden.figure.titles), hidden.folded) == (
        ["x9", "x13"],
        False,
        12,
        True,
    )
