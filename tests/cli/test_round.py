"""The steps of the manual's policy round, on the demo: downloads, a run, a briefing, an update and its news."""

import io
import json
import shutil
from contextlib import chdir, redirect_stdout
from dataclasses import replace
from pathlib import Path
from shlex import split

import numpy as np
import openpyxl
import pandas as pd
import pytest
import toy_models

import squall
from squall.cli import main
from squall.report.briefing import sentences
from squall.report.briefing.page import briefing_page, summary
from squall.report.parts import Figure, Table
from squall.report.svg import Drawing
from squall.studies import demo

pytestmark = pytest.mark.filterwarnings("ignore::squall.errors.SquallWarning")

ATTACK = '=HYPERLINK("x")<script>\\input{x}'
LAYOUT = f"""
series = {{ gdp = "4*output_growth", gap = "100*log(y) - a" }}
labels = {{ gdp = '{ATTACK}', hold = "On hold" }}
units.gdp = "percent a year"
years.policy_rate = "last"
groups.private = ["e_demand", "e_supply"]
dates = {{ decomposition = 6, horizon = 7 }}
briefing.drivers = ["gdp"]
scenarios.hold = {{ values.policy_rate = [6, 6], shocks = ["e_policy"] }}
"""


def command(line):
    with redirect_stdout(io.StringIO()) as printed, pytest.raises(SystemExit, match="0"):
        main(split(f"{line} --json"))
    return json.loads(printed.getvalue())


@pytest.fixture(scope="module", autouse=True)
def undrawn():
    """Drawing takes most of a page's time, and has its own tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("squall.report.page.drawing", lambda figure, name: Drawing([]))
        yield


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("round")):
        demo.write_files(folder)
        levels = squall.us_data().loc["2012":]
        squall.write_csv(levels.loc[:"2019Q1"], "spring.csv")
        squall.write_csv(levels.loc[:"2019Q2"], "summer.csv")
        Path("round.toml").write_text(LAYOUT)
        columns = ["output_growth=100*diff(log(GDPC1))", "inflation=400*diff(log(CPILFESL))", "policy_rate=FEDFUNDS"]
        flags = " ".join(f"--column '{column}'" for column in columns)
        flags += " --fix kappa=0.05,phi_pi=2,phi_y=0.15,rho_R=0.8,rho_d=0.9,rho_a=0.95,real_rate=1"
        command(f"estimate demo.mod spring.csv {flags} --order 1 --sampler mode --starts 1 --draws 20 --workers 1")
        command("update demo-run summer.csv --particles 20 --workers 1 --layout round.toml --out new")
    return folder


@pytest.fixture(scope="module")
def briefed(folder):
    with chdir(folder):
        return command("brief new --layout round.toml --tables latex --workers 1")


def sheet(folder, name):
    return pd.read_excel(folder / "new-briefing/briefing.xlsx", name, header=3, index_col=[0, 1], engine="calamine")


def test_the_briefing_has_the_numbers_of_the_single_commands(folder, briefed, monkeypatch):
    monkeypatch.chdir(folder)
    forecast = command("forecast new --layout round.toml --scenario hold --workers 1")
    assert list(briefed["outlook"]["gdp"].values()) == pytest.approx(forecast["baseline"]["gdp"])
    assert list(briefed["scenarios"]["hold"]["gap"].values()) == pytest.approx(forecast["difference"]["gap"])
    assert forecast["mean"]["policy_rate"][:2] == pytest.approx([6, 6])
    news = command("news demo-run new --layout round.toml --workers 1")
    assert briefed["revision"]["gdp"] == pytest.approx(news["revision"]["gdp"])
    assert "private" in news["by_shock"]["gdp"]
    parts = command("decompose new --layout round.toml --workers 1")["contributions"]["gap"]["private"]
    assert sheet(folder, "Figure 3").loc["gap", "private"].to_dict() == pytest.approx(parts) and len(parts) == 6
    impact = command("responses new --layout round.toml --shocks private --periods 1")["responses"]
    assert set(impact) == {"e_demand", "e_supply"}
    assert impact["e_supply"]["gdp"][0] == pytest.approx(4 * impact["e_supply"]["output_growth"][0])
    assert any("single start" in warning for warning in briefed["warnings"])


def test_a_calendar_year_joins_data_and_forecast(folder, briefed):
    growth = 400 * np.log(squall.us_data()["GDPC1"]).diff()
    ahead, years = briefed["outlook"], briefed["years"]
    assert list(years["gdp"]) == ["2017", "2018", "2019", "2020"]
    assert years["gdp"]["2018"] == pytest.approx(growth["2018"].mean())
    quarters = [*growth["2019Q1":"2019Q2"], ahead["gdp"]["2019Q3"], ahead["gdp"]["2019Q4"]]
    assert years["gdp"]["2019"] == pytest.approx(np.mean(quarters))
    assert years["policy_rate"]["2020"] == pytest.approx(ahead["policy_rate"]["2020Q4"])
    stored = sheet(folder, "Table 1").loc[f"{ATTACK}, percent a year"]
    assert stored["mean"].tolist() == pytest.approx(list(years["gdp"].values()))


def test_labels_stay_text_everywhere(folder, briefed):
    book = openpyxl.load_workbook(folder / briefed["workbook"])
    assert {cell.data_type for page in book for row in page.iter_rows() for cell in row} == {"s", "n"}
    assert len(book.sheetnames) == 1 + (folder / briefed["report"]).read_text("utf-8").count("<figure>")
    for page in (briefed["report"], "new/report.html"):
        text = (folder / page).read_text("utf-8")
        assert "<script>" not in text and "&lt;script&gt;" in text
    assert all("\\input" not in (folder / name).read_text("utf-8") for name in briefed["files"]) and briefed["files"]


def test_the_words_quote_the_numbers(folder):
    layout = {"briefing": {"outlook": ["policy_rate"], "drivers": []}, "decimals": {"policy_rate": 2}}
    briefing = squall.open_run(folder / "new", workers=1).brief(layout=layout, previous=False)
    then, (text,) = briefing.forecast.observables["policy_rate"].loc["2020Q2"], summary(briefing)
    assert text.lead == "Federal funds rate:" and text.text.startswith("2.40 percent a year in 2019Q2. Expected to ")
    assert f"{then['mean']:.2f} in 2020Q2 (likely range {then['16%']:.2f} to {then['84%']:.2f})" in text.text


def test_the_words_count_revised_values_and_set_a_percent_sign_close(folder):
    old, levels = squall.open_run(folder / "demo-run", workers=1), squall.us_data().loc["2012":"2019Q2"].copy()
    levels.loc["2018Q3", "GDPC1"] *= 1.01  # which moves the growth of two quarters
    layout = {"units": {"policy_rate": "%"}, "scenarios": {"hold": {"values": {"policy_rate": [3]}}}}
    result = squall.open_run(folder / "new", workers=1).brief(layout=layout, previous=False)
    assert " at 3% in 2019Q3" in sentences.scenario(result, "hold", {}).text
    revised = replace(result, news=old.news(levels, parameter_draws=2), previous=old.likelihood.dates)
    assert sentences.new_data(revised).text.endswith("1 quarter and 3 observations, and revises 2 earlier values.")


def test_a_layout_to_start_from_replaces_no_file(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    assert squall.read_layout(command("brief new --write-layout mine.toml")["layout"]).horizon == 12
    with pytest.raises(SystemExit, match="2"):
        main(["brief", "new", "--write-layout"])
    assert "exists already" in capsys.readouterr().err and Path("round.toml").read_text() == LAYOUT


def test_a_run_that_moved_alone_has_no_news(folder, tmp_path):
    fit = squall.open_run(shutil.copytree(folder / "new", tmp_path / "new"), workers=1)
    with pytest.warns(squall.SquallWarning, match="no longer in"):
        assert fit.brief(layout={"briefing": {"drivers": []}, "dates": {"horizon": 1}}).news is None


def test_rows_without_dates_and_a_ragged_edge():
    model = squall.loads(toy_models.LINEAR)
    data = toy_models.simulated(model, 12).reset_index(drop=True)
    data.iloc[-1, data.columns.get_loc("y")] = np.nan
    fit = squall.estimate(squall.Likelihood(model, data), "mode", starts=2, draws=5, workers=1, progress=False)
    page = briefing_page(fit.brief(layout={"scenarios": {"s": {"values": {"p": {"13": 1.0}}}}}))
    assert page.summary[0].lead == "y:" and page.summary[0].text.startswith("an estimated")
    assert [part.title for part in page.parts() if isinstance(part, Table)] == [
        "The next periods",
        "Effects of the scenarios",
    ]
    assert all(part.data is not None for part in page.parts() if isinstance(part, Figure | Table))


def test_the_page_of_an_answer_from_python(folder, tmp_path):
    fit, layout = squall.open_run(folder / "new", workers=1), {"labels": {"e_policy": "Policy surprise"}}
    table = fit.responses(shocks="e_policy", variables="inflation", periods=2, size=2, layout=layout)
    page, figure, _ = squall.write_page(table, fit, tmp_path, layout=layout, figures="pdf", tables="csv")
    text = page.read_text("utf-8")
    assert all(words in text for words in ("Policy surprise", "of 2 standard deviations", "single start"))
    assert figure.read_bytes().startswith(b"%PDF")


def test_a_model_with_regressors_takes_their_future_from_the_layout(tmp_path):
    def matrices(p):
        return {"transition": 0, "impact": 1, "design": 1, "regressor_loadings": p["slope"]}

    names = {"states": ["s"], "shocks": ["e"], "observables": ["y"], "regressors": ["x"]}
    model = squall.state_space(matrices, **names, parameters={"slope": squall.Prior("normal", 2, 1)})
    data = pd.DataFrame({"y": [2.5, 3.5, 6.2], "x": [1.0, 2, 3]})
    fit = squall.estimate(squall.Likelihood(model, data), "mode", starts=2, draws=4, workers=1, progress=False)
    with pytest.raises(squall.DataError, match="name it in a layout"):
        fit.brief()
    (tmp_path / "x.csv").write_text("x\n10\n20\n")
    layout = {"regressors": tmp_path / "x.csv", "dates": {"horizon": 2}, "scenarios": {"low": {"values": {"x": [0]}}}}
    result, slope = fit.brief(layout=layout).as_json(), fit.draws["slope"].mean()
    assert result["outlook"]["y"].tolist() == pytest.approx([10 * slope, 20 * slope])
    assert result["scenarios"]["low"]["y"].tolist() == pytest.approx([-10 * slope, 0])
