import numpy as np
import pandas as pd
import pytest
from analysis_models import crisis, linear, model, trending
from numpy.testing import assert_allclose
from toy_models import LINEAR, simulated

import squall
from squall.analysis.history.decomposition import historical_decomposition, variance_decomposition
from squall.analysis.responses.moments import data_moments, model_moments
from squall.errors import OptionError, SquallWarning
from squall.model.state_space import state_space
from squall.solve.model import loads


def totals(terms):
    return terms.T.groupby(level="variable", sort=False).sum().T


@pytest.mark.parametrize("slowest", [0.9, 0.9999])
def test_shares_of_the_variance_in_a_model_with_many_states(slowest):
    """Each state is an autoregression, so the covariance that one shock gives two of them is b b' / (1 - r r')."""
    rng, roots = np.random.default_rng(0), np.linspace(-0.5, slowest, 60)
    matrices = {"transition": np.diag(roots), "impact": rng.normal(size=(60, 3)), "design": rng.normal(size=(1, 60))}
    names = {"states": [f"x{i}" for i in range(60)], "shocks": ["a", "b", "c"], "observables": ["y"]}
    likelihood = squall.Likelihood(
        state_space(lambda _: matrices, **names, parameters={}), pd.DataFrame({"y": [0, 1.0]})
    )
    loadings = matrices["impact"].T * matrices["design"]
    parts = np.einsum("si,ij,sj->s", loadings, 1 / (1 - np.outer(roots, roots)), loadings)
    assert_allclose(variance_decomposition(likelihood, variables=["y"]).loc["y"], 100 * parts / parts.sum(), rtol=1e-9)


def with_trend():
    trended = loads(LINEAR + "observation_trends; y(0.1); end;")
    return squall.Likelihood(trended, linear().data, prefilter=True, lik_init=2)


@pytest.mark.parametrize("make", [linear, trending, crisis, with_trend])
@pytest.mark.parametrize("first", [0, 7])
def test_the_terms_sum_to_the_data(make, first):
    likelihood = make()
    terms = historical_decomposition(likelihood, since=likelihood.dates[first])
    assert_allclose(totals(terms), likelihood.data.fillna(likelihood.smooth().fitted)[first:], atol=1e-10)
    assert ("interaction" in terms.columns.get_level_values("term")) == (likelihood.order == 2)


def test_the_terms_sum_to_the_data_over_draws_and_to_the_mean_of_other_variables():
    draws = pd.DataFrame({"rho": [0.7, 0.9]})
    terms = historical_decomposition(crisis(), draws, variables=["y", "k"], groups={"supply": "e_z"})
    assert list(terms["y"])[:2] == ["supply", "other shocks"]
    assert_allclose(totals(terms)["y"], crisis().data["y"])
    assert_allclose(totals(terms)["k"], sum(crisis().smooth(row).states["k"] for _, row in draws.iterrows()) / 2)


@pytest.mark.parametrize("since", [None, "2015Q4"])
def test_the_interaction_is_small_and_absent_from_a_linear_variable(since):
    terms = historical_decomposition(crisis(), variables=["y", "z"], since=since)
    assert terms["y"].loc["2015Q4", "e_z"] < -0.15
    assert 1e-5 < terms["y"]["interaction"].abs().max() < 0.02
    assert_allclose(terms["z"][["interaction", "approximation", "e_g"]], 0, atol=1e-8)


def test_a_product_of_two_shocks_is_all_interaction():
    text = "var a b y; varexo e u; model; a = e; b = u; y = a*b; end; shocks; var e = 1; var u = 1; end; varobs a b;"
    likelihood = squall.Likelihood(loads(text), pd.DataFrame({"a": [1.0, 2], "b": [3.0, -1]}), order=2)
    terms = historical_decomposition(likelihood, variables="y")["y"]
    assert_allclose(terms.pop("interaction"), [3, -2], atol=1e-6)
    assert_allclose(terms, 0, atol=1e-6)


def test_data_that_the_shocks_do_not_reproduce_are_told_and_shown_as_approximation():
    text = "var y; varexo e; model; y = 0.01*y(-1) + e^2 + 0.01*e; end; shocks; var e = 1; end; varobs y;"
    likelihood = squall.Likelihood(loads(text), pd.DataFrame({"y": [1.0, -3, 1]}), order=2, iterations=0)
    with pytest.warns(SquallWarning, match="approximation is poor in 2: the smoothed shocks miss y"):
        terms = historical_decomposition(likelihood)["y"]
    assert terms.loc[2, "approximation"] == pytest.approx(-4, abs=0.3)


def test_groups_add_their_shocks_shares():
    solution = model("trending").solve()
    each = variance_decomposition(solution, horizon=8)
    grouped = variance_decomposition(solution, horizon=8, groups={"demand": ["e_d", "e_m"]})
    assert_allclose(grouped["demand"], each["e_d"] + each["e_m"])
    assert_allclose(grouped.sum(axis=1), 100)


@pytest.mark.parametrize(
    ("groups", "message"),
    [({"a": "e_a", "b": "e_a, e_b"}, "in both"), ({"a": "e_x"}, "no shock"), ({"interaction": "e_a"}, "another term")],
)
def test_groups_that_would_not_add_up_are_refused(groups, message):
    with pytest.raises(OptionError, match=message):
        historical_decomposition(linear(), groups=groups)


def test_constant_variables_and_models_without_states():
    static = loads("var y c; varexo e u; model(linear); y = 2*e; c = 1 + u; end; shocks; var e = 1; end;").solve()
    moments = model_moments(static)
    assert_allclose(moments.summary[["mean", "sd"]], [[0, 2], [1, 0]])
    assert_allclose(moments.autocorrelations[1], [0, np.nan])
    assert_allclose(variance_decomposition(static), [[100, 0], [np.nan, np.nan]])


def test_a_unit_root_leaves_the_second_order_mean_of_stationary_variables():
    text = "var x g y; varexo e; model; g = 0.5*g(-1) + e; x = x(-1) + g; y = exp(x - x(-1)); end;"
    solution = loads(text + "initval; y = 1; end; shocks; var e = 0.03; end;").solve(order=2)
    assert_allclose(model_moments(solution).summary["mean"], [np.nan, 0, 1.02], atol=1e-12)


def test_sample_moments_beside_the_datas():
    data = simulated(model("linear"), 300)
    data.iloc[::7, 0] = np.nan
    table = data_moments(squall.Likelihood(model("linear"), data), paths=200, lags=1)
    assert_allclose(table.loc["p", "data"][:2], [data["p"].mean(), data["p"].std()])
    assert table.loc[("y", "autocorrelation 1"), "data"] == pytest.approx(data["y"].autocorr(), abs=0.01)
    variance = 0.25 / 0.36 / 0.28**2
    assert_allclose(
        table.loc["p", "mean"][1:], [np.sqrt(variance + 0.09), 0.8 * variance / (variance + 0.09)], rtol=0.03
    )
    assert table.loc[("y", "average"), "mean"] == pytest.approx(2, abs=0.04)


@pytest.mark.parametrize("seed", range(4))
def test_moments_and_shares_of_random_state_spaces_are_sums_of_squared_responses(seed):
    rng = np.random.default_rng(seed)
    transition, root = rng.normal(size=(3, 3)), rng.normal(size=(3, 2))  # three shocks with a singular covariance
    transition *= 0.8 / np.abs(np.linalg.eigvals(transition)).max()
    matrices = {"transition": transition, "impact": np.eye(3), "design": [1, 0, 0], "shock_covariance": root @ root.T}
    space = state_space(lambda _: matrices, states=["a", "b", "c"], shocks=["u", "v", "w"], observables=["y"])
    likelihood = squall.Likelihood(space, linear().data)
    responses = np.array([np.linalg.matrix_power(transition, lag) @ root for lag in range(200)])
    moments, variances = model_moments(likelihood, variables="a, b, c"), (responses**2).sum(axis=(0, 2))
    assert_allclose(moments.summary["variance"], variances)
    assert_allclose(moments.autocorrelations[2], (responses[2:] * responses[:-2]).sum(axis=(0, 2)) / variances)
    shares = variance_decomposition(likelihood)
    assert_allclose(shares, variance_decomposition(likelihood, horizon=200), atol=1e-9)
    assert_allclose(shares["w"], 0, atol=1e-9)
