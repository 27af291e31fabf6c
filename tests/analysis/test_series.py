"""A series against the same thing written into the model."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from analysis_models import TRENDING, crisis, linear, trending, trending_data
from toy_models import LINEAR

import squall
from squall.analysis.forecasts.scenario import future_dates

SERIES = {"mix": "a - 2*rho_a*b(-2) + 1", "smooth": "mean(mix, 2)"}
DRAWS = [{"rho_a": 0.5}, {"rho_a": 0.9, "mu": 1.0}]


@cache
def written_in():
    equations = "mix = a - 2*rho_a*b(-2) + 1; smooth = (mix + mix(-1))/2;"
    text = LINEAR.replace("var a b p y;", "var a b p y mix smooth;").replace("y = mu", f"{equations} y = mu")
    return squall.Likelihood(squall.loads(text), linear().data)


def ahead(likelihood, **columns):
    frame = pd.DataFrame(columns, dtype=float)
    return frame.set_axis(future_dates(likelihood.dates, len(frame)))


def test_history_forecast_and_responses_are_those_of_a_variable():
    history = squall.smoothed_history(linear(), DRAWS, series=SERIES, paths=2000).series["smooth"]
    expected = squall.smoothed_history(written_in(), DRAWS, paths=2000).states["smooth"]
    assert history[:3].isna().all(axis=None)
    np.testing.assert_allclose(history["mean"][3:], expected["mean"][3:], atol=1e-9)
    np.testing.assert_allclose(history[3:].drop(columns="50%"), expected[3:].drop(columns="50%"), atol=0.15)

    result, expected = squall.forecast(linear(), DRAWS, series=SERIES), squall.forecast(written_in(), DRAWS).variables
    np.testing.assert_allclose(result.mean["smooth"], expected["smooth"]["mean"], atol=1e-9)
    np.testing.assert_allclose(result.series["smooth"]["sd"], expected["smooth"]["sd"], rtol=0.08)
    np.testing.assert_allclose(result.series_history["smooth"]["mean"], history["mean"])

    responses = squall.impulse_responses(linear(), DRAWS, series=SERIES, variables=["y"])
    expected = squall.impulse_responses(written_in(), DRAWS, variables=["y", *SERIES])
    pd.testing.assert_frame_equal(responses, expected, atol=1e-10)


@pytest.mark.parametrize("since", [None, "2014Q1"])
def test_the_decomposition_is_that_of_a_variable(since):
    options = {"groups": {"first": "e_a"}, "dates": "2014Q1:2015Q2", "since": since}
    result = squall.decompose(linear(), DRAWS, series=SERIES, **options)
    expected = squall.decompose(written_in(), DRAWS, variables=["p", "y", *SERIES], **options)
    pd.testing.assert_frame_equal(result.contributions, expected.contributions, atol=1e-9)
    parts = ["first", "other shocks", "initial state", "steady state", "measurement error"]
    assert list(result.as_json()["contributions"]["mix"]) == parts
    np.testing.assert_allclose(result.totals[["p", "y"]], linear().data.loc["2014Q1":"2015Q2"])


def test_a_series_changes_no_other_number_and_neither_does_the_horizon():
    plain = squall.forecast(linear(), DRAWS, paths=40, horizon=3)
    longer = squall.forecast(linear(), DRAWS, paths=40, series=SERIES)
    pd.testing.assert_frame_equal(longer.observables[:3], plain.observables)


def test_an_observable_stands_for_the_data_and_then_for_its_forecast():
    result = squall.forecast(linear(), series={"year": "sum(y, 4)", "square": "y^2"}, paths=40)
    for _, path in result.draws.groupby(level=0):
        joined = pd.concat([linear().data["y"], path["y"].droplevel(0)])
        np.testing.assert_allclose(path["year"], joined.rolling(4).sum()[-12:])
    np.testing.assert_allclose(result.mean["square"], (result.draws["y"] ** 2).groupby(level=1).mean())
    np.testing.assert_allclose(result.series_history["year"]["5%"], linear().data["y"].rolling(4).sum())


def test_nonlinear_series_add_up_at_order_2():
    series = {"gap": "100*log(y/steady_state(y))", "growth": "diff(gap, 2)"}
    history = squall.smoothed_history(crisis(), series=series, paths=40)
    result = squall.decompose(history, series=series)
    np.testing.assert_allclose(result.totals[list(series)], squall.statistic(history.series), atol=1e-9)
    parts = result.contributions["gap"]
    assert parts["e_z"]["2015Q4"] == pytest.approx(result.totals["gap"]["2015Q4"], rel=0.2)
    assert len(result.as_json()["contributions"]["growth"]["e_z"]) == len(parts) - 2


def test_a_change_is_known_where_its_level_is_not():
    model = squall.loads(TRENDING.replace("varobs level", "varobs dy"))
    data = trending_data().rename(columns={"level": "dy"})
    series = {"change": "0.5 + diff(level)", "twice": "2*level"}
    result = squall.forecast(squall.Likelihood(model, data, lik_init=3), series=series, paths=8)
    np.testing.assert_allclose(result.mean["change"], result.mean["dy"], atol=1e-6)
    assert result.mean["twice"].isna().all()


@pytest.mark.parametrize("shocks", [None, "e_m"])
def test_a_scenario_in_a_series_of_one_observable_is_that_observables(shocks):
    rates, last = np.array([3.5, 4.0, 3.0]), trending().data["rate"].iloc[-1]
    expected = squall.forecast(trending(), scenario=ahead(trending(), rate=rates), shocks=shocks, paths=20)
    series = {"annual": "100*((1 + rate/100)^4 - 1)", "step": "diff(rate)"}
    for columns in ({"annual": 100 * ((1 + rates / 100) ** 4 - 1)}, {"step": np.diff([last, *rates])}):
        scenario = ahead(trending(), **columns)
        result = squall.forecast(trending(), scenario=scenario, shocks=shocks, series=series, paths=20)
        np.testing.assert_allclose(result.observables, expected.observables, atol=1e-8)
        np.testing.assert_allclose(result.conditions[scenario.columns][:3], scenario)


def test_a_condition_on_a_sum_has_the_gaussian_mean_given_the_present():
    # With a = 0.8 a(-1) + e, the sum of the next two is 1.44 a + 1.8 e_1 + e_2.
    options = {"series": {"total": "sum(a, 2)", "a": "a"}, "paths": 20, "horizon": 2}
    result = squall.forecast(linear(), scenario=ahead(linear(), total=[None, 3.0]), **options)
    np.testing.assert_allclose(result.draws["total"][1::2], 3.0)
    missing = 3 - result.baseline.mean["total"].iloc[1]
    assert result.difference["a"].iloc[0] == pytest.approx(missing * 1.8 / (1.8**2 + 1))
    pd.testing.assert_frame_equal(result.baseline.outputs, squall.forecast(linear(), **options).outputs)
    record = result.as_json()
    assert list(record["baseline"]) == list(record["difference"]) == list(record["mean"]) == ["p", "y", "total", "a"]


def test_mixed_and_nonlinear_conditions_are_met_on_every_path():
    noisy = ahead(linear(), year=[None, None, 9.0], p=[1.0, None, None])
    result = squall.forecast(linear(), scenario=noisy, series={"year": "sum(y + p, 4)"}, paths=20, horizon=3)
    np.testing.assert_allclose(result.draws["year"][2::3], 9.0)
    np.testing.assert_allclose(result.draws["p"][::3], 1.0)
    series, scenario = {"gap": "100*log(k/steady_state(k))"}, ahead(crisis(), gap=[None, -2.0])
    result = squall.forecast(crisis(), scenario=scenario, series=series, paths=20, horizon=2)
    np.testing.assert_allclose(result.draws["gap"][1::2], -2.0, rtol=1e-6)


def test_conditions_that_cannot_hold_are_refused():
    with pytest.raises(squall.OptionError, match=r"e_b cannot deliver twice in 2018Q1"):
        squall.forecast(linear(), scenario=ahead(linear(), twice=[1]), series={"twice": "2*a"}, shocks="e_b", paths=4)
    with pytest.raises(squall.OptionError, match=r"sets twice to 1 in 2018Q1.*make it 2"):
        squall.forecast(linear(), scenario=ahead(linear(), twice=[1], y=[1]), series={"twice": "2*y"}, paths=4)


@pytest.mark.parametrize("likelihood", [linear, crisis])
def test_a_normalised_shock_has_that_impact_at_every_draw(likelihood):
    shock, draws = likelihood().model.shocks[0], DRAWS if likelihood is linear else None
    options = {"shocks": shock, "series": {"z2": "log(10 + y)"}, "periods": 4}
    for name in ("y", "z2"):
        table = squall.impulse_responses(likelihood(), draws, normalise={name: -0.0625}, **options)
        np.testing.assert_allclose(table[shock][name].loc[1].drop("sd"), -0.0625)
    if likelihood is linear:
        table = squall.impulse_responses(linear(), DRAWS, normalise={"y": 2}, **options)
        np.testing.assert_allclose(table["e_a"]["a"]["mean"], 0.5 ** np.arange(4) + 0.9 ** np.arange(4))
        with pytest.raises(squall.OptionError, match="e_b does not move a on impact"):
            squall.impulse_responses(linear(), normalise={"a": 1})


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({"series": {"x": "1 + rho_aa"}}, r"--series x:5: the model has no variable.*Did you mean 'rho_a'"),
        ({"series": {"x": "z", "z": "a"}}, "not defined before"),
        ({"series": {"a": "2*a"}}, "already has 'a'"),
        ({"series": {"x": "hptrend(a)"}}, "whole sample"),
        ({"series": {"x": "e_a"}}, "is a shock"),
        ({"series": {"x": "log(a)"}}, "takes the log of -"),
        ({"series": {"<b>": "a"}}, "cannot name a series"),
        ({"groups": {"g": "e_aa"}}, r"'e_aa', of the group 'g'.*Did you mean 'e_a'"),
        ({"groups": {"steady state": "e_a"}}, "another term"),
        ({"dates": "2014Q1:2030Q1"}, r"'2030Q1' is not a date of the sample.*2017Q4"),
        ({"dates": "2015Q1:2014Q1"}, "backwards"),
    ],
)
def test_what_is_wrong_is_named(options, told):
    with pytest.raises(squall.SquallError, match=f"(?s){told}"):
        squall.decompose(linear(), **options)
