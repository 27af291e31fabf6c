import itertools
import json
from functools import partialmethod
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pytest

import squall
from squall.errors import DataError, OptionError
from squall.studies import natural_rate
from squall.studies.natural_rate import estimation
from squall.studies.natural_rate.sample import read_sample

SHORT = {"hamiltonian": {"starts": 1, "chains": 1, "burn_in": 20}, "mode": {"starts": 1}}


@pytest.fixture(scope="module")
def sample():
    return read_sample(None, None)[0]


@pytest.fixture
def table(sample):
    """The bundled series as a user's table has them."""
    return pd.DataFrame({"gdp_log": sample["output"] / 400, **sample[["inflation", "interest"]]}).rename_axis("date")


def test_a_table_and_each_sheet_of_the_workbook_give_the_same_series(tmp_path, sample, table):
    table.to_csv(tmp_path / "us.csv")
    book = openpyxl.Workbook()
    for shift, region in enumerate(["US", "CA"]):
        sheet = book.create_sheet(f"{region} input data")
        sheet.append(["date", "gdp.log", "inflation", "inflation.expectations", "interest"])
        for date, row in table.iterrows():
            sheet.append([date.start_time.date(), row["gdp_log"], row["inflation"] + shift, 0, row["interest"]])
    book.save(tmp_path / "fed.xlsx")
    for name, region, shift in [("us.csv", None, 0), ("fed.xlsx", None, 0), ("fed.xlsx", "CA", 1)]:
        np.testing.assert_allclose(read_sample(tmp_path / name, region)[0], sample + np.array([0, shift, 0]))
    with pytest.raises(squall.SquallError, match="EA input data"):
        read_sample(tmp_path / "fed.xlsx", "ea")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.loc[:"2020Q3"], "all of 2020"),
        (lambda table: table.loc["2018Q1":], "8 full rows"),
        (lambda table: table.assign(gdp_log=100 * table["gdp_log"]), "logarithm"),
        (lambda table: table.assign(inflation=table["inflation"] / 100), "percent"),
        (lambda table: table.drop(columns="gdp_log"), "gdp_log"),
    ],
)
def test_unsuitable_data_are_refused_before_any_work(tmp_path, table, change, message):
    change(table).to_csv(tmp_path / "us.csv")
    with pytest.raises(DataError, match=message):
        natural_rate.run(out=tmp_path / "out", data=tmp_path / "us.csv")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("region", ["uk", "ca"])
def test_only_the_united_states_is_bundled(region):
    with pytest.raises(OptionError):
        read_sample(None, region)


def test_the_scales_are_those_of_equation_3_14(sample):
    values = {"q_gap": 2.0, "lambda_y": 5.0, "kappa_gap_2020Q2": 6.0, "kappa_trend_2020Q3": 3.0}
    likelihood = squall.Likelihood(estimation.model(sample), sample)
    scales = pd.DataFrame(likelihood.problem(values).scales, likelihood.dates, likelihood.model.shocks)
    assert 2.0 * scales.loc["2020Q2", "e_gap"] == pytest.approx(2.0 + 6.0)
    assert 0.1 * scales.loc["2020Q3", "e_trend"] == pytest.approx(0.1 + 100 * 3.0)
    assert (scales != 1).sum().sum() == 8
    assert likelihood.model.values["stderr_interest"] == pytest.approx(sample["interest"][:"2019Q4"].std() / 10)


def test_the_three_regions_make_up_the_whole_prior(sample):
    whole = estimation.model(sample)
    regions = [estimation.model(sample, mode=mode) for mode in ("paper", "second", "third")]
    for trend, z in itertools.product((1.0, 150.0), repeat=2):
        point = whole.initial_values | {"lambda_y": trend, "lambda_z": z}
        total = np.logaddexp.reduce([region.log_prior(point) for region in regions])
        assert total == pytest.approx(whole.log_prior(point))


@pytest.mark.parametrize(
    ("needed", "last", "end"),
    [("2020Q3", "2023Q2", "2020Q4"), ("2021Q1", "2023Q2", "2021Q2"), ("2022Q1", "2021Q1", "2021Q1")],
)
def test_the_event_grows_while_its_last_quarter_needs_a_correction(needed, last, end):
    def estimate_at(mode, event):
        index = pd.MultiIndex.from_product([["e_trend"], event])
        table = pd.DataFrame({"excludes zero": (event <= pd.Period(needed)) & (mode == "second")}, index)
        return SimpleNamespace(history=SimpleNamespace(correction_table=table))

    event, found = estimation.choose_event(estimate_at, pd.Period(last))
    assert event.equals(pd.period_range("2020Q1", end, freq="Q"))
    assert len(found["paper"].history.correction_table) == len(event)


def test_two_seeds_share_no_starting_value(sample):
    event = pd.period_range("2020Q1", "2020Q4", freq="Q")
    one, other = (estimation.likelihood(sample[-40:], "corrected", "second", event, seed) for seed in (1, 2))
    assert (one.prior.initial != other.prior.initial).all() and np.isfinite([one(), other()]).all()


def test_no_notice_asks_for_a_flag_that_the_study_lacks(sample, monkeypatch, recwarn):
    likelihood = squall.Likelihood(estimation.model(sample, corrected=False, mode="paper", quarters=[]), sample)
    findings = squall.check(likelihood.model, likelihood)
    assert "--lower-bound interest" in str(findings)
    monkeypatch.setattr(squall, "estimate", lambda *_: findings.enforce())
    estimation._fitted(likelihood, "mode")
    assert not [str(each.message) for each in recwarn if " --" in str(each.message)]


def test_weights_and_distances():
    def result(evidence, mean):
        return SimpleNamespace(fit=SimpleNamespace(log_evidence=evidence, draws=pd.DataFrame({"a": [mean], "b": [0]})))

    estimates = {
        (treatment, mode): result(-1000 + np.log(weight), mean)
        for mean, treatment in enumerate(estimation.TREATMENTS)
        for mode, weight in (("paper", 1), ("second", 3))
    }
    row = estimation.fit_table(estimates, dict.fromkeys(estimation.TREATMENTS, -1020.0)).loc["corrected"]
    assert row[["both modes", "weight of second mode", "distance"]].tolist() == pytest.approx(
        [-1000 + np.log(4), 0.75, 2**0.5]
    )


@pytest.mark.filterwarnings("ignore::squall.errors.SquallWarning")
def test_the_study_end_to_end(tmp_path, table, monkeypatch):
    """Two parameters and a scale are estimated on a short sample, as the whole takes minutes."""
    full_model, estimate = estimation.model, squall.estimate

    def small_model(sample, **defines):
        model = full_model(sample, **defines)
        kept = ("lambda_y", "q_gap", "kappa_gap_2020Q2")
        return model.with_priors({name: None for name in model.initial_values if name not in kept})

    monkeypatch.setattr(estimation, "model", small_model)
    monkeypatch.setattr(squall.Fit, "history", partialmethod(squall.Fit.history, parameter_draws=10, paths=50))
    monkeypatch.setattr(squall, "estimate", lambda given, name, **more: estimate(given, name, **more | SHORT[name]))
    table.loc["2012Q1":"2021Q4"].to_csv(tmp_path / "us.csv")
    result = natural_rate.run(out=tmp_path / "out", data=tmp_path / "us.csv", draws=50, workers=1)
    means = {name: modes["paper"]["means"] for name, modes in json.loads(json.dumps(result))["treatments"].items()}
    assert result["evidence_gain"] > 20
    assert means["uncorrected"]["q_gap"] > 2 * means["corrected"]["q_gap"]
    assert result["treatments"]["corrected"]["second"]["means"]["lambda_y"] > 12 > means["corrected"]["lambda_y"]
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "2012Q1 to 2021Q4" in page and "Split shocks" in page and "Figure 1." in page
    assert ("A third mode, with large" in page) == (result["third_mode_log_odds"] > np.log(0.001))
    assert result["event"] == ["2020Q1", "2020Q2", "2020Q3", "2020Q4"]
    r_hats = [run["largest_r_hat"] for modes in result["treatments"].values() for run in modes.values()]
    assert result["largest_r_hat"] == max(r_hats)
    assert pd.read_csv(tmp_path / "out" / "fit.csv", index_col=0).loc["corrected", "both modes"] == pytest.approx(
        result["log_evidence"]
    )
