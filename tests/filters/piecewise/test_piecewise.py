import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bounded_models import FLOOR, LINEAR, TWO, likelihood, observed, waves
from scipy.stats import multivariate_normal

import squall
from squall.errors import FilterError, OptionError
from squall.solve.regimes.paths import rules_along

DYNARE = json.loads(Path(__file__).with_name("dynare_values.json").read_text(encoding="utf-8"))  # by version 5.3


@pytest.fixture(scope="module")
def floor():
    return likelihood(FLOOR)


@pytest.mark.parametrize(("name", "text"), [("one", FLOOR), ("two", TWO)], ids=["one", "two"])
def test_path_likelihood_and_smoother_are_dynares(name, text):
    lik, expected = likelihood(text + "occbin_setup(filter_use_relaxation);"), DYNARE[name]
    run = lik.smooth()
    assert lik.filter_name == "piecewise" and not run.unsettled.any()
    assert lik() == run.loglik == lik.filter().loglik == pytest.approx(expected["loglik"], abs=1e-4)
    np.testing.assert_allclose(lik.data["p"], expected["p"], atol=1e-8)
    np.testing.assert_allclose(run.states["n"], expected["smoothed n"], atol=1e-8)
    np.testing.assert_allclose(0.15 * run.shocks["ez"], expected["smoothed ez"], atol=1e-8)
    assert pickle.loads(pickle.dumps(lik))() == lik()


def test_the_reference_values(shared):
    folder = shared / "reference"
    model, shocks = squall.load(folder / "bound.mod"), pd.read_csv(folder / "bound_shocks.csv")
    np.testing.assert_allclose(model.solve().simulate(shocks), pd.read_csv(folder / "bound_path.csv"), atol=1e-8)
    lik, names = squall.Likelihood(model, folder / "bound_data.csv"), ["stderr_e_demand", "kappa", "phi_pi", "rho_d"]
    points = {(0.12, 0.04, 1.8, 0.8): 52.930767, (0.15, 0.03, 1.6, 0.75): 48.942430, (0.1, 0.05, 2, 0.82): 49.734248}
    for point, value in points.items():
        assert lik(dict(zip(names, point, strict=True))) == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize("lik_init", [0, 1, 2])
def test_away_from_the_bound_it_is_the_kalman_filter(lik_init):
    scaled = "heteroskedastic_shocks; var eu; periods 5:7; scales 3; end;"
    piecewise, linear = (squall.loads(text + scaled) for text in (FLOOR, LINEAR + "varobs y p r;"))
    data = observed(piecewise, waves(20, 0.2))
    data.iloc[3], data.iloc[8, 1] = np.nan, np.nan
    first, second = (squall.Likelihood(model, data, lik_init=lik_init) for model in (piecewise, linear))
    for name in ("log_densities", "shocks", "predicted"):
        np.testing.assert_allclose(getattr(first.smooth(), name), getattr(second.smooth(), name), atol=1e-8)


@pytest.mark.filterwarnings("ignore:the model has 1 unit root")
def test_a_diffuse_level_adds_the_density_of_its_changes(floor):
    text = FLOOR.replace("u n;", "u n level;").replace("ez eu er;", "ez eu er el;").replace("y p r;", "y p r level;")
    model = squall.loads(text.replace("model;", "model; level = level(-1) + el;") + "shocks; var el = 1; end;")
    steps = np.cos(np.arange(40.0))
    densities = squall.Likelihood(model, floor.data.assign(level=steps.cumsum())).smooth().log_densities
    expected = floor.log_densities() + multivariate_normal(0, 1).logpdf(steps)
    np.testing.assert_allclose(densities[1:], expected[1:], atol=1e-8)


def test_each_date_has_the_density_of_its_regimes_and_the_regimes_of_its_update():
    lik = likelihood(FLOOR + "heteroskedastic_shocks; var eu; periods 10:18; scales 2; end;")
    problem, run = lik.problem(), lik.filter()
    system, mean, covariance = problem.system, problem.start.mean, problem.start.covariance
    for period, duration in enumerate(run.binding["floor"]):
        rule = rules_along(system, np.array([1] * duration + [0]))[0, :, :7]
        spread = np.zeros((6, 6))
        spread[:3, :3], spread[3:, 3:] = covariance, system.shock_covariance * problem.scales[period] ** 2
        centre, joint = rule @ np.r_[mean, 0, 0, 0, 1], rule[:, :6] @ spread @ rule[:, :6].T
        seen = system.observed[: 2 if duration else 3]
        values, variance = problem.observations[period, : len(seen)], joint[np.ix_(seen, seen)]
        gain = np.linalg.solve(variance, joint[seen]).T
        state, left = centre + gain @ (values - centre[seen]), joint - gain @ joint[seen]
        mean, covariance = state[system.states], left[np.ix_(system.states, system.states)]
        assert (state[5] + 0.6 <= 0) == (duration > 0)
        assert run.log_densities.iloc[period] == pytest.approx(
            multivariate_normal(centre[seen], variance).logpdf(values)
        )
    assert run.binding["floor"].max() > 1


def test_a_rate_on_its_bound_counts_as_missing(floor):
    assert (floor.data["r"] == 0).sum() == 5
    assert floor.replace(data=floor.data.replace(0.0, np.nan))() == floor()
    assert floor.smooth().predicted["r"].min() >= -1e-12


def test_the_first_guess_may_be_impossible():
    """Dynare's default first guess, that the spell goes on, gives no number where the rate lifts off early."""
    shocks = waves(8, 0.0)
    shocks.iloc[2, 0], shocks.iloc[3, 0] = -0.5, 0.5
    model = squall.loads(FLOOR)
    run = squall.Likelihood(model, observed(model, shocks)).filter()
    expected = model.solve().binding(shocks)["floor"].to_numpy()
    assert expected[2] > 1 and expected[3] == 0
    assert (run.binding["floor"] > 0).tolist() == (expected > 0).tolist()


def test_a_date_without_consistent_regimes_is_named_and_the_likelihood_is_zero(floor):
    data = floor.data.copy()
    data.loc["2003Q2", "r"] = -0.1
    lik = floor.replace(data=data)
    assert lik() == -np.inf
    with pytest.raises(FilterError, match="in 2003Q2, no regimes of 'floor' are consistent"):
        lik.smooth()


def test_alternating_guesses_are_accepted_only_on_request():
    """Between the two conditions lies a band in which each regime calls for the other."""
    text = FLOOR.replace("relax n > 0", "relax n > -5").replace("varobs y p r;", "varobs y p n;")
    data = pd.DataFrame({"y": 0.0, "p": 0.0, "n": [0.6, -0.1, 0.6]})
    assert squall.Likelihood(squall.loads(text), data)() == -np.inf
    accepting = squall.Likelihood(squall.loads(text + "occbin_setup(likelihood_periodic_solution);"), data)
    assert accepting() == squall.Likelihood(squall.loads(text), data, periodic=True)()
    assert accepting.filter().binding["floor"].tolist() == [0, 1, 0]
    assert accepting() == pytest.approx(squall.Likelihood(squall.loads(text.replace("-5", "0")), data)())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"order": 2}, "piecewise linear, and has no solution at order 2"),
        ({"filter": "kalman"}, "'kalman' filter does not treat a piecewise-linear model"),
        ({"prefilter": True}, "`prefilter` does not go with"),
        ({"components": 2}, "no option 'components'"),
    ],
)
def test_refusals(floor, options, cause):
    with pytest.raises(OptionError, match=cause):
        floor.replace(**options)


def test_other_laws_and_models_are_refused(floor):
    with pytest.raises(OptionError, match="does not treat large shocks"):
        floor.replace(model=floor.model.with_large_shocks(["ez"]))
    with pytest.raises(OptionError, match="has its own constraint 'floor'"):
        floor.model.with_lower_bound("r", 0.0, rule="n")
    with pytest.raises(OptionError, match="'piecewise' filter does not treat a linear model"):
        floor.replace(model=squall.loads(LINEAR + "varobs y p r;"))
    with pytest.raises(OptionError, match="no gradient: the model is piecewise-linear"):
        floor.gradient()
