import json

import numpy as np
import pandas as pd
import pytest
from bounded_models import ESTIMATED, FLOOR, LINEAR, likelihood, observed, waves

import squall
from squall.cli import main
from squall.errors import OptionError, SolutionError, SquallWarning


@pytest.fixture(scope="module")
def floor():
    """A sample that ends at the floor."""
    return likelihood(FLOOR + ESTIMATED, 10)


def test_no_forecast_falls_below_the_floor_and_the_mean_is_that_of_the_paths(floor):
    forecast = squall.forecast(floor, horizon=6, paths=400)
    assert forecast.draws["r"].min() > -1e-10 and (forecast.draws["r"] < 1e-10).mean() > 0.1
    np.testing.assert_allclose(forecast.mean, forecast.draws.groupby(level=1).mean())


@pytest.mark.parametrize(
    ("scenario", "shocks"),
    [({"y": [-1.5, -1.0]}, None), ({"r": [0.0, 0.0, 0.0]}, None), ({"r": [0.02, 0.5]}, ["er"]), ({"r": [0.0]}, ["er"])],
)
def test_scenarios_are_met_above_the_floor(floor, scenario, shocks):
    draws = squall.forecast(floor, horizon=4, paths=200, scenario=pd.DataFrame(scenario), shocks=shocks).draws
    [(name, values)] = scenario.items()
    assert draws["r"].min() > -1e-7 and len(draws) >= 4 * 196
    np.testing.assert_allclose(draws[name].unstack().iloc[:, : len(values)] - values, 0, atol=1e-6)


def test_paths_without_regimes_are_counted_or_refused(floor):
    calm = floor.replace(data=floor.data.assign(y=0.0, p=0.0, r=0.6))
    assert "no regimes are consistent" in squall.forecast(calm, {"rho": 0.9, "kappa": 0.2}, paths=400).notes[0]
    with pytest.raises(SolutionError, match="no regimes are consistent with the responses"):
        squall.impulse_responses(floor, {"rho": 0.97, "kappa": 0.3}, size=-6)


def test_responses_depend_on_the_sign_and_on_the_state(floor):
    solution = floor.model.solve()
    down, up = (squall.impulse_responses(solution, shocks="ez", size=size)["ez"] for size in (-4, 4))
    assert down["r", "mean"].min() == pytest.approx(-0.6) and down["y", "mean"].min() < -1.2 * up["y", "mean"].max()
    asked = {"shocks": "er", "variables": "r", "periods": 1, "size": -1.0}
    free, stuck = (squall.generalised_responses(floor, date=date, **asked).iloc[0, 0] for date in ("2001Q3", "2003Q2"))
    assert free < -0.05 and free / 2 < stuck <= 0


@pytest.mark.parametrize("since", [None, "2003Q1"])
def test_shocks_have_their_linear_effects_and_the_constraint_the_rest(floor, since):
    terms = squall.historical_decomposition(floor, since=since)
    np.testing.assert_allclose(terms.T.groupby(level=0).sum().T[["y", "p", "r"]], floor.data.loc[since:], atol=1e-9)
    shocks = (floor.smooth().shocks[["ez"]] * 0.15).loc[since:]
    np.testing.assert_allclose(terms["y", "ez"], squall.loads(LINEAR).solve().simulate(shocks)["y"], atol=1e-9)
    assert terms["y", "constraints"].iloc[-1] < -0.05 < 0.05 < terms["r", "constraints"].iloc[-1]
    assert (terms["y", "constraints"].iloc[:-3].abs() < 1e-9).all()


def test_a_counterfactual_finds_its_own_regimes(floor):
    same, calmer = (squall.counterfactual(floor, off=off, paths=5).observables for off in (None, "ez"))
    np.testing.assert_allclose(same.xs("mean", axis=1, level=1), floor.data, atol=1e-9)
    assert calmer["r", "mean"].iloc[-1] > 0.1
    with pytest.raises(OptionError, match="no variable can be held"):
        squall.counterfactual(floor, hold="z")


def test_solve_gives_the_files_simulation(tmp_path, capsys):
    file = tmp_path / "floor.mod"
    file.write_text(FLOOR + "shocks(surprise); var ez; periods 2; values -0.6; end; occbin_setup; occbin_solver;")
    with pytest.raises(SystemExit, match="0"):
        main(["solve", str(file), "--json", "--out", str(tmp_path / "out")])
    [simulation] = json.loads(capsys.readouterr().out)["simulations"]
    assert min(simulation["piecewise"]["r"]) == pytest.approx(0) and min(simulation["linear"]["r"]) < -0.3
    assert simulation["binding"]["floor"][:2] == [0, sum(np.array(simulation["piecewise"]["r"]) < 1e-9)]
    assert "with the constraints" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::squall.SquallWarning")
def test_an_estimation_reports_its_regimes_and_the_draws_without_any():
    """With a gap between the two conditions, many draws have no regimes."""
    model = squall.loads(FLOOR.replace("relax n > 0", "relax n > -0.01") + ESTIMATED)
    lik = squall.Likelihood(model, observed(squall.loads(FLOOR), waves(11)))
    with pytest.warns(SquallWarning, match="No regimes are consistent with the data at .* most often in 2003Q"):
        fit = squall.estimate(lik, particles=40, workers=1, progress=False)
    share = fit.posterior.diagnostics["inconsistent_share_of_prior"]
    zeros = np.mean([lik.evaluate(draw) == -np.inf for draw in model.prior.sample(np.random.default_rng(0), 150)])
    assert fit.posterior.sampler == "smc" and share == pytest.approx(zeros, abs=0.1) and share > 0.1
    binding = squall.smoothed_history(lik, fit.draws, parameter_draws=5, paths=5).binding["floor"]
    assert binding.loc["2003Q2", "probability"] == 1 and binding.loc["2001Q3"].tolist() == [0, 0]


def test_a_history_is_replayed_even_if_its_constraint_never_relaxes():
    shocks = waves(6, 0.0).assign(ez=[0, -0.6, 0.3, 0, 0, 0])
    model = squall.loads(FLOOR.replace("bind n <= 0; relax n > 0;", "bind r <= 0; relax r > 0;"))
    lik = squall.Likelihood(model, observed(squall.loads(FLOOR), shocks))
    assert model.solve().binding(shocks).iloc[2, 0] > lik.smooth().binding.iloc[2, 0]
    np.testing.assert_allclose(squall.statistic(squall.counterfactual(lik, paths=2).observables), lik.data, atol=1e-9)


@pytest.mark.parametrize("level", [0.0, 0.03])
def test_check_tells_of_a_rate_that_stays_just_above_its_bound(level):
    model = squall.loads(FLOOR)
    data = observed(model, waves(60, 0.5))
    data.iloc[30:45, 2] = level
    findings = str(squall.check(model, squall.Likelihood(model, data)))
    assert ("No constraint holds it there" in findings) == (level > 0) and "--lower-bound" not in findings


def test_a_scenario_beyond_the_bound_is_blamed_on_the_scenario():
    with pytest.raises(squall.SquallError, match="consistent with the scenario in 2011Q2"):
        squall.forecast(likelihood(FLOOR), scenario=pd.DataFrame({"r": [0.5, -0.2]}), paths=8)
