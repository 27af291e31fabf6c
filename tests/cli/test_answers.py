"""The commands that question a run, on stored folders of both formats."""

import json
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import squall
from squall.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::squall.SquallWarning")

STORED = Path(__file__).parents[1] / "inference" / "storage"
FIRST, SECOND = (STORED / f"run_format_{number}" for number in (1, 2))
SERIES = {"gap": "a-b", "half": "sum(y,2)"}
FLAGS = "--series gap=a-b,half=sum(y,2)"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("squall.analysis.draws.PARAMETER_DRAWS", 20)
    monkeypatch.setattr("squall.analysis.draws._APPROXIMATE_DRAWS", 20)
    monkeypatch.setattr("squall.report.page.rendering", lambda report: nullcontext(str))
    Path("next.csv").write_text("date,p,y\n2013Q4,-6,\n2014Q1,-4,1\n")
    Path("path.csv").write_text("date,half\n2014Q1,1\n2014Q2,3\n")

    def command(name, folder, line, status=0):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([name, str(folder), *line.split()])
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed.err if status else json.loads(printed.out) if "--json" in line else printed.out

    return command


def total(parts):
    return pd.DataFrame(parts).sum(axis=1).to_dict()


@pytest.mark.parametrize("folder", [FIRST, SECOND])
def test_one_run_gives_one_number(run, folder):
    report = squall.open_run(folder).results
    scenario = run("forecast", folder, f"{FLAGS} --scenario path.csv --horizon 4 --json")
    assert scenario["baseline"]["y"] == report.forecast.mean["y"][:4].tolist()
    np.testing.assert_allclose(scenario["mean"]["half"][:2], [1, 3])
    np.testing.assert_allclose(
        np.subtract(scenario["mean"]["gap"], scenario["baseline"]["gap"]), scenario["difference"]["gap"]
    )
    quantiles = run("forecast", folder, "--horizon 4 --json")["quantiles"]
    assert quantiles["p"]["0.05"] == report.forecast.observables["p"]["5%"][:4].tolist()

    responses = run("responses", folder, "--shocks e_a --json")["responses"]
    np.testing.assert_allclose(responses["e_a"]["p"], report.responses["e_a"]["p"]["mean"])

    parts = run("decompose", folder, f"{FLAGS} --group supply=e_a --dates 2013Q1:2013Q4 --json")
    assert parts["contributions"]["p"]["supply"]["2013Q3"] == report.historical_decomposition["p"]["e_a"]["2013Q3"]
    history = dict(zip(scenario["history"]["dates"][4:], scenario["history"]["mean"]["gap"][4:], strict=True))
    assert total(parts["contributions"]["gap"]) == pytest.approx(history)

    news = run("news", folder, f"next.csv {FLAGS} --horizon 3 --json")
    np.testing.assert_allclose(list(news["before"]["gap"].values()), scenario["baseline"]["gap"], atol=1e-10)
    assert news["revised_values"] == 1 and news["surprises"]["y"]["2014Q1"]["actual"] == 1
    for split in ("by_series", "by_shock"):
        assert total(news[split]["half"]) == pytest.approx(news["revision"]["half"])


def test_news_between_two_runs_of_nearly_the_same_data_is_their_parameters(run):
    news = run("news", SECOND, f"{FIRST} --json")
    old, new = (squall.open_run(folder).forecast().mean["y"] for folder in (SECOND, FIRST))
    np.testing.assert_allclose(list(news["revision"]["y"].values()), new - old, atol=1e-10)
    assert news["by_series"]["y"]["changed parameters"] == pytest.approx(news["revision"]["y"], abs=1e-3)
    assert news["revised_values"] == 16  # one has them rounded


def test_printouts_and_refusals(run):
    assert "steady state" in run("decompose", SECOND, FLAGS)
    assert "revised data" in run("news", SECOND, "next.csv --horizon 1")
    assert "0.25" in run("responses", SECOND, f"{FLAGS} --normalise gap=0.25 --variables p --periods 2")
    assert "Did you mean 'gap'" in run("responses", SECOND, f"{FLAGS} --normalise gapp=1", 2)
    assert "gives 'g' twice" in run("decompose", SECOND, "--group g=e_a --group g=e_b", 2)
    assert "the new data are a run" in run("news", SECOND, f"{FIRST} --nobs 3", 2)
