import numpy as np
import pandas as pd
import pytest
import volatility_models
from analysis_models import crisis, linear, trending
from gaussian_twins import condition_jointly
from numpy.testing import assert_allclose
from toy_models import GROWTH, simulated

import squall
from squall import OptionError, filtered_counterfactual, statistic

FILTERS = [{}, {"filter": "cubature"}, {"filter": "cubature", "state": "lagged"}]
# y = x + x^2 / 2 with x = a + b, exactly, at order 2.
SQUARE = """
var a b y; varexo e_a e_b;
model; a = 0.5*a(-1) + e_a; b = e_b; y = a + b + (a + b)^2/2; end;
shocks; var e_a; stderr 0.2; var e_b; stderr 0.1; var y; stderr 0.02; var b; stderr 0.05; end;
varobs y b;
"""


@pytest.mark.parametrize("first", [0, 5])
def test_at_order_one_it_replays_the_shocks_expected_at_each_date(first):
    likelihood = linear().replace(nobs=9)
    problem, system = likelihood.problem(), likelihood.problem().system
    result = filtered_counterfactual(likelihood, off="e_a", since=likelihood.dates[first])
    expected = []
    for last in range(first, 9):
        mean = condition_jointly(
            problem._replace(observations=problem.observations[: last + 1]), np.ones((last + 1, 2))
        )[1]
        states, shocks = mean[:2], mean[2:].reshape(last + 1, -1)[:, -2:]
        shocks[first:, 0] = 0.0
        for shock in shocks:
            variables = system.linear @ np.append(states, shock)
            states = variables[system.states]
        expected.append(variables + system.steady)
    assert_allclose(statistic(result.variables), expected, atol=1e-9)
    assert_allclose(statistic(result.observables), np.array(expected)[:, system.observed], atol=1e-9)
    assert not statistic(result.curvature_noise).any(axis=None)


@pytest.mark.parametrize("make", [trending, crisis])
@pytest.mark.parametrize("row", [0, 8])
def test_with_every_shock_on_it_is_the_filter(make, row):
    likelihood = make()
    result = filtered_counterfactual(likelihood, only="all", since=likelihood.dates[row])
    assert_allclose(statistic(result.variables), likelihood.filter().states[row:], atol=1e-8)


@pytest.mark.parametrize("options", FILTERS)
@pytest.mark.parametrize("row", [0, 3])
def test_at_order_two_the_copy_leaves_the_filter_as_it_was(options, row):
    model = squall.loads(GROWTH).with_large_shocks("all", probability=0.05)
    likelihood = squall.Likelihood(model, simulated(model, 6, order=2, large={(2, "e_z"): -9}), order=2, **options)
    states, since = likelihood.filter().states[row:], likelihood.dates[row]
    assert_allclose(statistic(filtered_counterfactual(likelihood, since=since).variables), states, atol=1e-7)
    without = statistic(filtered_counterfactual(likelihood, off="e_g", since=since).variables)
    assert_allclose(without["z"], states["z"], atol=1e-7)
    assert np.abs(without["c"] - states["c"]).max() > 1e-3


@pytest.mark.filterwarnings("ignore::squall.SquallWarning")
@pytest.mark.parametrize("options", FILTERS)
def test_the_curvature_noise_is_what_the_rule_does_not_give(options):
    data = pd.DataFrame(
        {"y": [0.1, -0.2, 0.3, -0.9], "b": [0.0, 0.1, -0.1, 0.0]}, pd.period_range("2019Q3", periods=4, freq="Q")
    )
    likelihood = squall.Likelihood(squall.loads(SQUARE), data, order=2, **options)
    run, result = likelihood.filter(), filtered_counterfactual(likelihood, only="e_a")
    by_rule = run.states["a"] + (run.states["a"] ** 2 + run.states_sd["a"] ** 2) / 2
    noise = statistic(result.curvature_noise)
    assert_allclose(statistic(result.variables)["y"] - noise["y"], by_rule, atol=1e-8)
    assert_allclose(noise["a"], 0, atol=1e-9)
    assert noise["y"].iloc[-1] < -0.1  # the rule cannot take y below -1/2


def test_the_default_filter_agrees_with_particles_at_order_two():
    model = squall.loads(SQUARE)
    likelihood = squall.Likelihood(model, simulated(model, 8, order=2), order=2)
    particles = likelihood.replace(filter="bootstrap", particles=40_000)
    ours, exact = (statistic(filtered_counterfactual(each, off="e_b").variables) for each in (likelihood, particles))
    assert_allclose(ours, exact, atol=0.006)
    with pytest.raises(OptionError, match="particle filter"):
        filtered_counterfactual(particles, off="e_b", since="2013Q1")


def test_it_follows_student_t_shocks_and_volatility_shocks():
    fat = linear().replace(linear().model.with_student_t("e_a", degrees=4), filter="rao-blackwell", nobs=8)
    result = statistic(filtered_counterfactual(fat, off="e_b").variables)
    assert_allclose(result["a"], fat.filter().states["a"], atol=0.02)
    model = squall.loads(volatility_models.ONE_SHOCK)
    volatile = squall.Likelihood(model, volatility_models.sample(model, 6)[["y"]], order=2)
    assert_allclose(statistic(filtered_counterfactual(volatile).observables)[2:], volatile.data[2:], atol=1e-8)
    calm = statistic(filtered_counterfactual(volatile, off="volatility").variables)
    replayed = statistic(squall.counterfactual(volatile, off="volatility", paths=400).variables)
    assert_allclose(calm.iloc[-1], replayed.iloc[-1], rtol=0.4, atol=0.003)


def test_a_wide_start_leaves_its_first_period_out():
    likelihood = linear().replace(lik_init=2)
    result = filtered_counterfactual(likelihood, only="all")
    assert_allclose(statistic(result.variables), likelihood.filter().states[1:], atol=1e-8)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"off": "e_a", "only": "e_b"}, "both"),
        ({"off": "e_c"}, "no shock or group"),
        ({"since": "1900Q1"}, "not a date"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(OptionError, match=words):
        filtered_counterfactual(linear(), **options)
