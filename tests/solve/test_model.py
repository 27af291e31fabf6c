import json

import numpy as np
import pandas as pd
import pytest
import symengine
from toy_models import GROWTH, LINEAR

from squall.errors import DataError, OptionError, SolutionError, SquallWarning
from squall.solve.compiled import Compiled
from squall.solve.model import load, loads


@pytest.fixture(scope="module")
def growth():
    return loads(GROWTH)


@pytest.mark.parametrize("name", ["small_nk.mod", "sv_drift.mod", "two_sector.mod"])
def test_the_reference_models_match_dynare(shared, name):
    record = json.loads((shared / "reference" / "dynare_reference_models.json").read_text())[name]
    model, shocks = load(shared / "reference" / name), record["shocks"]
    path = pd.DataFrame(0.01 * np.sin(1 + np.arange(len(shocks)) + 3 * np.arange(6)[:, None]), columns=shocks)
    for order in (1, 2) if "order2" in record else (1,):
        solution = model.solve(order)
        np.testing.assert_allclose(solution.steady_state[record["variables"]], record["steady_state"], atol=1e-10)
        last = (solution.simulate(path) - solution.steady_state).iloc[-1]
        np.testing.assert_allclose(last[record["variables"]], record[f"order{order}"], atol=1e-10)
    if name == "two_sector.mod":
        assert solution.system.curvature.basis.shape == (15, 30)


@pytest.mark.parametrize(
    ("commands", "order"),
    [("", 1), ("stoch_simul;", 2), ("stoch_simul(order=1);", 1), ("estimation(datafile=data, order=2);", 2)],
)
def test_the_default_order_is_the_files(commands, order):
    assert loads(GROWTH + commands).solve().order == order


def test_order_3_is_refused_only_when_it_would_be_used():
    model = loads(LINEAR + "stoch_simul(order=3);")
    with pytest.raises(OptionError, match="--order 2"):
        model.solve()
    assert model.solve(order=2).order == 2


def test_copies_share_the_compiled_functions(growth):
    copy = growth.with_large_shocks().with_values({"rho": 0.5})
    assert copy.solver is growth.solver
    solution = copy.solve()
    assert (solution.decision_rules.z["z(-1)"], solution.params["large_probability"]) == pytest.approx((0.5, 0.02))


def test_decision_rules_give_the_first_step_of_a_simulation(growth):
    solution = growth.solve(2)
    rules = solution.decision_rules
    expected = rules.loc["Constant"] + 0.1 * rules.loc["e_z"] + 0.2 * rules.loc["e_g"] + 0.01 * rules.loc["e_z,e_z"]
    expected += 0.02 * rules.loc["e_z,e_g"] + 0.04 * rules.loc["e_g,e_g"]
    path = solution.simulate(pd.DataFrame({"e_g": [0.2], "e_z": [0.1]}, index=["first"]))
    np.testing.assert_allclose(path.loc["first"], expected)
    np.testing.assert_allclose(rules.loc["Constant"] - rules.loc["(correction)"], solution.steady_state, atol=1e-15)
    assert "<th>k(-1),e_z</th>" in solution._repr_html_()


def test_a_simulation_checks_its_shocks_and_reports_an_explosion(growth):
    solution = growth.solve(2)
    with pytest.raises(DataError, match="Did you mean 'e_z'"):
        solution.simulate(pd.DataFrame({"E_z": [0.1]}))
    with pytest.raises(DataError, match="missing value"):
        solution.simulate(pd.DataFrame({"e_z": [np.nan]}))
    with pytest.warns(SquallWarning, match="explodes"):
        solution.simulate(pd.DataFrame({"e_z": np.full(40, 30.0)}), pruning=False)


def test_loglinear_gives_the_model_written_in_logs():
    head, tail = "var x y; varexo e; parameters a; a = 2;", "initval; x = 3; y = 1; end; varobs y;"
    levels = loads(f"{head} model; x = a*sqrt(x(-2))*exp(e); y = x + 1; end; {tail} stoch_simul(order=1, loglinear);")
    logs = loads(f"{head} model; x = log(a) + x(-2)/2 + e; exp(y) = exp(x) + 1; end; {tail}")
    ours, expected = levels.system(levels.vector(), 1), logs.solve().system
    np.testing.assert_allclose(ours.steady, expected.steady)
    np.testing.assert_allclose(ours.linear, expected.linear)
    np.testing.assert_allclose(levels.solve().system.linear, expected.linear)
    assert tuple(levels.solve().steady_state) == tuple(levels.solve(2).steady_state) == pytest.approx((4, 5))
    with pytest.raises(OptionError, match="order 1 only"):
        levels.system(levels.vector(), 2)
    negative = loads(f"{head} model; x = -1 + e; y = 1; end; stoch_simul(order=1, loglinear);")
    with pytest.raises(SolutionError, match="that of x is not"):
        negative.system(negative.vector(), 1)


def test_observation_trends_are_loadings_on_time():
    model = loads(LINEAR + "observation_trends; y (mu/4); end;")
    np.testing.assert_array_equal(model.system(model.vector({"mu": 3}), 1).regressor_loadings, [[0], [0.75]])


def test_compiled_functions_survive_reserved_names_and_complex_constants():
    unused, used = symengine.symbols("x0 x1")
    shared = symengine.exp(used + 1)
    function = Compiled([unused, used], [shared + 2, shared * used, used * symengine.log(-1), used / 0])
    np.testing.assert_allclose(function(np.array([7.0, 1.0])), [np.e**2 + 2, np.e**2, np.nan, np.nan])
