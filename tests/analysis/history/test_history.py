import numpy as np
import pandas as pd
import pytest
from analysis_models import TRENDING, crisis, linear, model, trending_data
from numpy.testing import assert_allclose
from toy_models import simulated

import squall
from squall.analysis import draws as running
from squall.analysis.bands import STATISTICS, long_form, statistic
from squall.analysis.forecasts.forecast import forecast
from squall.analysis.history.counterfactual import counterfactual
from squall.analysis.history.smoothed import smoothed_history
from squall.errors import OptionError, SolutionError, SquallWarning
from squall.solve.model import loads

TWO_DRAWS = pd.DataFrame({"rho_a": [0.5, 0.9], "mu": [1.0, 3.0]})


def test_one_draw_gives_the_smoother_and_its_normal_quantiles():
    history, run = smoothed_history(linear(), paths=4000), linear().smooth()
    assert_allclose(statistic(history.states), run.states)
    assert_allclose(statistic(history.shocks, "sd"), run.shocks_sd)
    assert_allclose(statistic(history.measurement_errors), run.measurement_errors, atol=1e-12)
    assert_allclose(history.predicted, run.predicted)
    assert_allclose((statistic(history.states, "95%") - run.states) / run.states_sd, 1.645, atol=0.13)
    assert history.large is history.corrections is history.volatilities is None
    assert list(history.states["a"]) == list(long_form(history.states)) == list(STATISTICS)


def test_bands_hold_both_parameter_and_state_uncertainty():
    history = smoothed_history(linear(), TWO_DRAWS, paths=4000)
    first, second = (linear().smooth(row) for _, row in TWO_DRAWS.iterrows())
    variance = (first.states_sd**2 + second.states_sd**2) / 2 + (first.states - second.states) ** 2 / 4
    assert_allclose(statistic(history.states, "sd") ** 2, variance)
    paths = np.concatenate([draw.paths.variables + draw.steady for draw in history.smoothed])
    assert_allclose(paths.var(axis=0), variance, rtol=0.1)


def test_large_shock_probabilities_are_averaged_over_draws():
    draws = pd.DataFrame({"stderr_e_z": [0.02, 0.07]})
    large = smoothed_history(crisis(), draws, paths=10).large
    each = [crisis().smooth(row).large for _, row in draws.iterrows()]
    assert each[0].loc["2015Q4", "e_z"] > 0.99 > each[1].loc["2015Q4", "e_z"]
    assert_allclose(large, sum(each) / 2)


def test_scaled_shocks_split_into_an_ordinary_part_and_a_correction():
    scaled = model("linear").with_scales("e_b", "2014Q1:2014Q2", scale=8)
    data = simulated(scaled, 16, large={(8, "e_b"): 12, (9, "e_b"): 0})
    history = smoothed_history(squall.Likelihood(scaled, data))
    shock, ordinary = history.shocks["e_b"]["mean"], history.ordinary["e_b"]["mean"]
    assert_allclose(ordinary + history.corrections["e_b"]["mean"], shock)
    assert ordinary["2014Q1"] == pytest.approx(shock["2014Q1"] / 8)
    assert ordinary["2014Q3"] == shock["2014Q3"]
    assert history.correction_table["excludes zero"].tolist() == [True, False]
    assert history.correction_table["scale"].tolist() == [8, 8]


def test_a_level_that_the_data_never_show_has_no_bands():
    growth_only = loads(TRENDING.replace("varobs level", "varobs dy"))
    likelihood = squall.Likelihood(growth_only, trending_data().rename(columns={"level": "dy"}), lik_init=3)
    history = smoothed_history(likelihood, paths=10)
    assert np.isinf(history.states["level", "sd"]).all() and history.states["level", "5%"].isna().all()
    for table in (history.states, forecast(history, paths=20).variables, counterfactual(history, off="e_t").variables):
        assert statistic(table, "95%").isna().any().to_dict() == {
            n: n in ("trend", "level") for n in growth_only.variables
        }


def test_a_date_that_the_quadratic_cannot_reach_is_told_once():
    text = "var y; varexo e; model; y = 0.1*y(-1) + e + e^2; end; shocks; var e = 0.01; var y = 1e-4; end; varobs y;"
    likelihood = squall.Likelihood(loads(text), pd.DataFrame({"y": [0.1, -3, -0.3]}), order=2)
    with pytest.warns(SquallWarning, match=r"poor in 2 \(100% of the draws\)") as told:
        history = smoothed_history(likelihood, pd.DataFrame({"stderr_e": [0.1, 0.11, 0.12]}), paths=30)
    assert len(told) == 1 and history.unsettled.tolist() == [0, 1, 0]


def test_data_without_dates():
    likelihood = squall.Likelihood(model("linear"), linear().data.reset_index(drop=True))
    assert_allclose(smoothed_history(likelihood, paths=5).states, smoothed_history(linear(), paths=5).states)


def test_a_draw_without_a_solution_is_left_out_with_a_notice():
    with pytest.warns(SquallWarning, match="1 of 3 parameter draws are left out: the model is explosive"):
        history = smoothed_history(linear(), pd.DataFrame({"rho_a": [0.5, 1.5, 0.7]}), paths=3)
    assert [draw.params["rho_a"] for draw in history.smoothed] == [0.5, 0.7]
    with pytest.raises(SolutionError):
        smoothed_history(linear(), {"rho_a": 1.5})


@pytest.mark.parametrize(
    "options", [{"draws": TWO_DRAWS[:0]}, {"draws": {"rho": 1}}, {"paths": 0}, {"parameter_draws": 1.5}, {"seed": -1}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(OptionError):
        smoothed_history(linear(), **options)


def test_draws_are_thinned_evenly():
    assert running.thinned(pd.DataFrame({"a": range(100)}), 2) == [{"a": 25}, {"a": 75}]


def test_the_result_depends_on_the_seed_and_not_on_the_workers(monkeypatch):
    draws = pd.DataFrame({"rho_a": np.linspace(0.5, 0.9, 6)})
    alone = smoothed_history(linear(), draws, paths=12, workers=1).states
    monkeypatch.setattr(running, "_WORTH_WORKERS", 0.0)
    assert smoothed_history(linear(), draws, paths=12, workers=2).states.equals(alone)
    assert not smoothed_history(linear(), draws, paths=12, workers=1, seed=2).states.equals(alone)
