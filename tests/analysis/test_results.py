"""The whole bundle, for every kind of model, shock law and filter."""

import numpy as np
import pandas as pd
import pytest
from analysis_models import TRENDING, crisis, linear, model, trending
from numpy.testing import assert_allclose
from toy_models import LINEAR, simulated

import squall
from squall.analysis import results as bundle
from squall.analysis.bands import statistic
from squall.analysis.forecasts.forecast import forecast
from squall.analysis.history.counterfactual import counterfactual
from squall.analysis.history.smoothed import smoothed_history
from squall.analysis.results import compute_results, solution_results
from squall.errors import DataError, OptionError
from squall.model.conditional.laws import RandomWalk
from squall.model.conditional.model import Matrices, conditionally_linear
from squall.model.state_space import state_space
from squall.solve.model import loads


def regression(rows=30, **options):
    """A random walk with drift 0.2, plus twice a regressor."""
    matrices = {"transition": 1, "impact": 1, "design": 1, "intercept": 0.2, "regressor_loadings": 2}
    space = state_space(lambda _: matrices, states=["level"], shocks=["e"], observables=["y"], regressors=["x"])
    time = np.arange(rows, dtype=float)
    return squall.Likelihood(space, pd.DataFrame({"y": time, "x": np.cos(time)}), lik_init=3, **options)


def drifting_noise():
    def matrices(now):
        return Matrices(transition=[[0.5]], impact=[[1]], design=[[1]], noise_variances=[np.exp(now.h)], offset=[3])

    walk = RandomWalk("h", variance=1e-8, start=(np.log(4), 1e-8))
    space = conditionally_linear(matrices, states=["a"], shocks=["e"], observables=["y"], nonlinear=[walk])
    return squall.Likelihood(space, linear().data, particles=20)


def with_volatility():
    return squall.Likelihood(model("linear").with_stochastic_volatility("e_b"), linear().data, particles=50)


KINDS = {
    "linear": (linear, {"large_responses"}),
    "unit root": (trending, {"large_responses"}),
    "large shocks": (crisis, set()),
    "dated scales": (lambda: linear().replace(model("linear").with_scales("e_a", "2015Q1")), {"large_responses"}),
    "pruned particles": (lambda: crisis().replace(filter="optimal", particles=100, pruning=True), set()),
    "added volatility": (with_volatility, {"large_responses"}),
    "volatility shocks": (
        lambda: squall.Likelihood(model("volatile"), simulated(model("volatile"), 12, order=2), order=2, particles=100),
        {"large_responses"},
    ),
    "regressors": (regression, {"large_responses", "forecast"}),
    "conditionally linear": (
        drifting_noise,
        {"responses", "large_responses", "moments", "data_moments"}
        | {"variance_decomposition", "historical_decomposition"},
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_part_is_there_or_absent_for_a_reason(kind, monkeypatch):
    monkeypatch.setattr("squall.analysis.draws.HISTORY_PATHS", 100)
    make, absent = KINDS[kind]
    likelihood = make()
    results = compute_results(likelihood)
    assert set(results.absent) == absent == {name for name, part in vars(results).items() if part is None}
    tables = results.tables()
    assert all(table.columns.nlevels == 1 and len(table) for table in tables.values())
    assert np.isfinite(tables["states"]).all().all()
    history = results.history
    assert_allclose(statistic(history.fitted) + statistic(history.measurement_errors), likelihood.data)
    if "forecast" not in absent:
        assert (tables["forecast"]["5%"] < tables["forecast"]["95%"]).all()
    if "historical_decomposition" not in absent:
        totals = tables["historical_decomposition"].sum(axis=1).unstack()[list(likelihood.data)]
        assert_allclose(totals.where(likelihood.data.notna()), likelihood.data, atol=1e-9)
        assert_allclose(counterfactual(history).effect, 0, atol=1e-8)


def test_a_failure_loses_only_its_own_part(monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError("no convergence")

    monkeypatch.setattr(bundle, "smoothed_history", fail)
    results = compute_results(linear(), pd.DataFrame({"rho_a": [0.5, 1.5]}))
    assert "no convergence" in results.absent["forecast"]
    assert results.responses["e_a", "a", "mean"][2] == pytest.approx(0.25)
    assert "1 of 2 parameter draws are left out" in results.notes[0]


def test_a_solution_gives_what_its_file_asks_for():
    groups = "shock_groups; demand = e_d, e_m; end;"
    results = solution_results(loads(TRENDING + groups + "stoch_simul(order=1, irf=7) rate gap;").solve())
    assert list(results.moments.summary.index) == ["rate", "gap"] and len(results.responses) == 7
    assert list(results.variance_decomposition) == ["demand", "other shocks"]
    assert results.history is None and "forecast" not in results.tables()


def test_groups_that_overlap_give_way_to_single_shocks():
    results = solution_results(loads(LINEAR + "shock_groups; one = e_a; both = e_a, e_b; end;").solve())
    assert list(results.variance_decomposition) == ["e_a", "e_b"]
    assert "'e_a' is in both" in results.notes[0]


def test_future_regressors_come_from_the_scenario_or_the_table():
    with pytest.raises(DataError, match="needs the regressors in 32"):
        forecast(regression(), horizon=2, scenario=pd.DataFrame({"x": [1.0]}))
    level = 29 - 2 * np.cos(29) + 0.2 * np.arange(1, 3)
    given = forecast(regression(), horizon=2, scenario=pd.DataFrame({"x": [1.0, 5.0]}), paths=8)
    assert_allclose(given.mean["y"], level + np.array([2, 10]))
    later = forecast(regression(32, nobs=30), horizon=2, paths=8)
    assert_allclose(later.mean["y"], level + 2 * np.cos([30, 31]))


def test_a_conditionally_linear_forecast():
    scenario = pd.DataFrame({"y": [9.0]})
    result = forecast(drifting_noise(), horizon=12, scenario=scenario, paths=1000).observables["y"]
    assert_allclose(result.iloc[0, 2:], 9)
    assert_allclose(result.iloc[-4:, :2].mean(), [3, np.sqrt(4 / 3 + 4)], atol=0.12)
    with pytest.raises(OptionError, match="coefficients drift"):
        counterfactual(drifting_noise(), paths=1)


def test_added_volatility_is_smoothed_forecast_and_switched_off():
    drifting = loads(LINEAR).with_stochastic_volatility("e_b", step=0.7, persistence=0.9)
    data = simulated(drifting, 24, large={(row, "e_b"): 8 * (-1) ** row for row in range(18, 24)})
    history = smoothed_history(squall.Likelihood(drifting, data, particles=200), paths=200)
    volatility = history.volatilities["e_b"]["50%"]
    assert volatility.iloc[5] < 2 and volatility.iloc[-1] > 4
    last = history.smoothed[0].paths.log_variances[:, -1, 1]
    spread = forecast(history, horizon=1, paths=20_000).shocks["e_b", "sd"].iloc[0]
    assert spread == pytest.approx(np.sqrt(np.exp(0.9 * last + 0.7**2 / 2).mean()), rel=0.06)

    paths = history.smoothed[0].paths
    calm = counterfactual(history, off="volatility").variables
    standard = (paths.shocks * np.exp(-paths.log_variances / 2))[:, 1:, 1].mean(axis=0)
    means = calm["b", "mean"].to_numpy()
    assert_allclose(means[1:] - 0.3 * means[:-1], standard, atol=1e-9)
