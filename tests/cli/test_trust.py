"""A run's warnings and method reach everything that is made from it."""

import html
import json
import shutil
from dataclasses import replace
from pathlib import Path

import analysis_models
import numpy as np
import pandas as pd
import pytest
import typer
from sampler_targets import Regression

import squall
from squall.analysis.comparison import compare
from squall.analysis.history.corrections import notable_corrections
from squall.cli import main
from squall.cli.app import app
from squall.inference.samplers.posterior import Posterior
from squall.inference.sampling import sample
from squall.inference.trust import INHERITED, inheritance, trust
from squall.inference.update import update_posterior
from squall.report.comparison_report import comparison_report
from squall.report.page import render
from squall.report.svg import Drawing
from squall.solve.model import loads

OLD_RUN = Path(__file__).parents[1] / "inference/storage/run_format_1"
WARNING = "so the result should not be trusted"
OUTLIER = "The largest shock is e_a in 2019Q4"
METHOD = "The posterior is 20 draws by sequential Monte Carlo. The log evidence is by tempering"
LINES = {
    "forecast": "run --horizon 1",
    "compare": "run run --horizon 1",
    "decompose": "run",
    "responses": "run --periods 2",
    "counterfactual": "run --off e_a",
    "news": "run run/data.csv --horizon 1",
    "brief": "run",
    "report": "run",
    "update": "run run/data.csv",
}


@pytest.fixture(autouse=True)
def undrawn(monkeypatch):
    """Drawing takes most of a page's time, and has its own tests."""
    monkeypatch.setattr("squall.report.page.drawing", lambda figure, name: Drawing([]))


def test_every_command_on_a_run_is_tried_here():
    commands = typer.main.get_command(app).commands
    assert {name for name, one in commands.items() if {"run", "runs"} & {p.name for p in one.params[:1]}} == set(LINES)


@pytest.mark.parametrize("name", LINES)
def test_a_command_passes_them_on(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(OLD_RUN, "run")
    with pytest.raises(SystemExit, match="0"):
        main(f"{name} {LINES[name]} --json {'--workers 1' * (name != 'responses')}".split())
    result = json.loads(capsys.readouterr().out)
    assert any(WARNING in warning for warning in result["warnings"])
    assert ("moved on from an earlier run's" if name == "update" else METHOD) in result["method"][0]
    page = html.unescape(Path(result["report"]).read_text("utf-8"))
    assert all(sentence in page.partition("</header>")[0] for sentence in result["warnings"])
    assert all(sentence in page for sentence in result["method"])


def test_a_printout_and_the_exports(tmp_path, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["forecast", str(OLD_RUN), "--out", str(tmp_path), "--tables", "latex", "--figures", "svg"])
    *_, method, warning, _ = capsys.readouterr().out.splitlines()
    assert method.startswith(METHOD) and warning.startswith("Warning: At stage 2")
    exports = list(tmp_path.glob("exports/*-0*"))
    assert {path.suffix for path in exports} == {".tex", ".svg"}
    assert all(WARNING in path.read_text("utf-8") for path in exports)


def test_answers_in_python_display_them():
    fit = squall.open_run(OLD_RUN, workers=1)
    for result in (fit.decompose(), fit.forecast(horizon=1)):
        assert result.warnings == fit.warnings and WARNING in repr(result) and WARNING in result._repr_html_()


@pytest.fixture(scope="module")
def outlying(tmp_path_factory):
    """A Gaussian run of an autoregression whose 20th shock is about twelve standard deviations."""
    text = """
    var y; varexo e_a; parameters rho; rho = 0.5;
    model(linear); y = rho*y(-1) + e_a; end;
    shocks; var e_a; stderr 1; end;
    estimated_params; rho, beta_pdf, 0.5, 0.1; end;
    varobs y;
    """
    data = pd.DataFrame({"y": np.sin(np.arange(30.0))}, pd.period_range("2015Q1", periods=30, freq="Q"))
    data.loc["2019Q4", "y"] = 12.0
    likelihood, out = squall.Likelihood(loads(text, "ar"), data, order=1), tmp_path_factory.mktemp("outlying") / "run"
    with pytest.MonkeyPatch.context() as patch, pytest.warns(squall.SquallWarning, match="outlying in 2019Q4"):
        patch.setattr("squall.report.page.drawing", lambda figure, name: Drawing([]))
        return squall.estimate(likelihood, sampler="mode", draws=10, starts=2, workers=1, progress=False, out=out)


@pytest.mark.parametrize("name", [name for name in LINES if name != "update"])
def test_a_command_warns_of_an_outlier_once_for_each_run(name, outlying, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(outlying.folder, "run")
    with pytest.raises(SystemExit, match="0"):
        main(f"{name} {LINES[name]} --json {'--workers 1' * (name != 'responses')}".split())
    result, runs = json.loads(capsys.readouterr().out), 1 + (name == "compare")
    assert sum(OUTLIER in warning for warning in result["warnings"]) == runs
    assert Path(result["report"]).read_text("utf-8").count(OUTLIER) == runs


def test_a_fit_without_a_folder_warns_of_an_outlier_too(outlying):
    fit = replace(outlying, folder=None, tables={})
    assert OUTLIER in fit.forecast(horizon=1).warnings[-1]
    assert fit.trust.warnings == outlying.trust.warnings and OUTLIER in repr(fit) and OUTLIER in fit._repr_html_()
    assert fit.warnings == fit.posterior.warnings


def made(sampler, **fields):
    draws = pd.DataFrame({"rho_a": [0.5, 0.6], "mu": 2.0, "stderr_e_b": 1.0})
    return Posterior(sampler=sampler, draws=draws, log_likelihoods=np.zeros(2), log_evidence=-50.0, **fields)


def test_a_probability_says_what_it_rests_on():
    runs = {
        "quick": made("mode", settings={"starts": 1}, diagnostics={"evidence_method": "laplace"}),
        "full": made("smc", diagnostics={"evidence_method": "bridge"}),
    }
    result = compare({name: (analysis_models.linear(), run) for name, run in runs.items()}, horizon=1, workers=1)
    assert result.tables()["evidence"]["rests on"].tolist() == ["Laplace's approximation, one start", "bridge sampling"]
    assert "because the evidence of 'quick' (Laplace's approximation, one start) is" in result.warnings[0]
    assert '<td class="n">0.50</td><td class="long">Laplace&#39;s approx' in render(comparison_report(result))
    assert not trust(runs["full"]).rough


def test_updates_keep_what_the_first_run_rested_on():
    old = Regression(used=29)
    first = sample(old, particles=200, workers=1)
    first = replace(first, warnings=("Stuck.",), diagnostics={"evidence_method": "laplace", "starts": 1})
    second = update_posterior(old, first, Regression(), workers=1)
    third = update_posterior(Regression(), second, Regression(), workers=1)
    assert second.warnings == third.warnings == (f"{INHERITED}Stuck.",)
    assert trust(third).rough and trust(third).basis.endswith("one start")
    _, carried = inheritance(first, old, "posterior", "tempering")
    assert "Laplace" in trust(made("smc", diagnostics={"evidence_method": "tempering", **carried})).basis
    assert inheritance(first, old, "modes", "bridge") == ([f"{INHERITED}Stuck."], {})
    assert inheritance(second, old, "modes", "bridge") == ([], {})


def test_trivial_corrections_are_counted_and_not_listed():
    table = pd.DataFrame({"mean": -8 * 0.5 ** np.arange(40)})
    shown, rest = notable_corrections(table)
    assert shown["mean"].tolist() == [-8, -4, -2, -1]
    assert rest.startswith("The other 36 corrections, of at most 0.5,")
    assert len(notable_corrections(table[:12])[0]) == 12
