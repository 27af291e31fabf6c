"""Histories, forecasts and announcements with a lower bound, against replacing the rule period by period."""

import numpy as np
import pandas as pd
import pytest
from duration_models import DATA, LEVEL, MODEL, OBSERVED, TEXT, bounded, rule_along

import squall
from squall.errors import DataError, OptionError
from squall.solve.floored import stable_durations

STEADY, GAP = np.array([0, 0, 0, 0, 4.0]), LEVEL - 4
KNOWN = squall.Likelihood(bounded([0, 1]), DATA)  # two periods on every date
FEW = {"paths": 200, "horizon": 6}


@pytest.fixture(scope="module")
def history():
    return squall.smoothed_history(KNOWN, paths=20)


def means(table):
    return table.xs("mean", axis=1, level=-1)


def expected_path(start, pegs, horizon):
    """With no further shock, and robs held at `pegs` as long as they last."""
    path = [start - STEADY]
    for period in range(horizon):
        transition, _, constant = rule_along([peg and peg - 4 for peg in pegs[period:]])
        path.append(transition @ path[-1] + constant)
    return np.array(path[1:]) + STEADY


def test_the_rate_that_the_rule_would_have_set(history):
    states, shocks = means(history.states), means(history.shocks)
    rule = 0.5 * states["r"].shift() + 0.5 * (1.5 * states["pi"] + 0.5 * states["y"]) + 0.15 * shocks["er"]
    np.testing.assert_allclose(history.lower_bound.rule["mean"][1:], 4 * (rule[1:] + 1), atol=1e-8)
    np.testing.assert_allclose(states["robs"][3:6], LEVEL)
    assert history.lower_bound.durations[["mean", "prior mean", "95%"]].to_numpy().tolist() == [[2, 2, 2]] * 3


def test_the_bounds_part_is_what_the_same_shocks_would_not_have_done_under_the_rule(history):
    terms, (transition, impact, _) = squall.historical_decomposition(history), rule_along([])
    states, shocks = means(history.states).to_numpy() - STEADY, means(history.shocks).to_numpy() * [0.3, 0.2, 0.15]
    free = states.copy()
    for period in range(1, len(free)):
        free[period] = transition @ free[period - 1] + impact @ shocks[period]
    np.testing.assert_allclose(terms.xs("lower bound", axis=1, level=1), (states - free)[:, OBSERVED], atol=1e-8)
    np.testing.assert_allclose(terms["y"].sum(axis=1), DATA["y"])
    doubled = squall.decompose(history, series={"twice": "2 * y"}, since="2009Q1").contributions
    later = squall.historical_decomposition(history, since="2009Q1")["y", "lower bound"]
    np.testing.assert_allclose(doubled["twice", "lower bound"], 2 * later)


def test_a_response_at_the_bound_has_no_help_from_the_rate(history):
    table = means(squall.generalised_responses(history, date="2009Q1", shocks="eg", size=0.01, periods=3))["eg"]
    assert np.abs(table["robs"][:2]).max() < 1e-10
    assert table["y"].iloc[0] > 1.5 * 0.01 * 0.3 * rule_along([])[1][0, 0]
    with pytest.raises(OptionError, match="no counterfactuals"):
        squall.counterfactual(history, off="eg")


def test_a_forecast_stays_above_the_bound_and_completes_the_expected_spell():
    likelihood = squall.Likelihood(bounded([0, 0, 0, 1]), DATA.iloc[:6])
    result = squall.forecast(likelihood, **FEW)
    rates = result.draws["robs"].unstack().to_numpy()
    np.testing.assert_allclose(rates[:, :3], LEVEL)
    assert rates.min() >= LEVEL and (rates[:, 3] > LEVEL + 0.01).any()
    assert result.variables["r", "5%"].min() >= GAP / 4 - 1e-9
    assert squall.forecast(squall.Likelihood(MODEL, DATA.iloc[:6]), **FEW).draws["robs"].min() < 0


@pytest.mark.parametrize(
    ("conditions", "shocks"), [({"y": [-3.0, -3.5]}, None), ({"robs": [LEVEL, 1.0]}, None), ({"robs": [2, 1.0]}, "er")]
)
def test_a_scenario_is_met_above_the_bound(conditions, shocks, history):
    result = squall.forecast(history, scenario=pd.DataFrame(conditions), shocks=shocks, **FEW)
    ((name, values),) = conditions.items()
    draws = result.draws[name].unstack().to_numpy()
    np.testing.assert_allclose(draws[:, :2], np.tile(values, (len(draws), 1)), atol=1e-6)
    assert len(draws) >= 190 and result.variables["r", "5%"].min() >= GAP / 4 - 1e-9


@pytest.mark.parametrize("shocks", [None, "er"])
@pytest.mark.parametrize("pegs", [[2.0, 2.0, 2.5, 3.0], [None, None, 1.0]])
def test_an_announced_path_is_that_of_replacing_the_rule(pegs, shocks):
    likelihood, scenario = squall.Likelihood(MODEL, DATA), pd.DataFrame({"robs": pegs}, dtype=float)
    scenario.index = pd.period_range("2010Q1", periods=len(pegs), freq="Q")
    result = squall.forecast(likelihood, scenario=scenario, shocks=shocks, announced=True, **FEW)
    expected = expected_path(likelihood.smooth().states.to_numpy()[-1], pegs, 6)
    np.testing.assert_allclose(means(result.variables), expected, atol=1e-8)
    assert result.draws["robs"].unstack().iloc[:, 2].sub(pegs[2]).abs().max() < 1e-8
    assert result.notes[-1].endswith("'Taylor' (line 8)." if shocks is None else "by er.")


def test_forecasts_expect_no_spell_that_would_be_a_spiral():
    habits = squall.loads(
        TEXT.replace("y = y(+1) - (r - pi(+1)) / sigma", "y = 0.2 * y(+1) + 0.8 * y(-1) - (r - pi(+1))")
    )
    problem = squall.Likelihood(bounded(None, habits), DATA).problem()
    system, longest = problem.system, stable_durations(problem.system, problem.spells.pegs)
    roots = [np.abs(np.linalg.eigvals(problem.spells.system(system, d).transition)).max() for d in range(1, 17)]
    assert longest == max(np.argmax(np.array(roots) > 1), 1) < np.count_nonzero(~problem.spells.pegs.explosive)


def test_a_growth_rate_is_not_announced_through_its_own_definition():
    text = TEXT.replace("robs; varexo", "robs dy; varexo").replace("  robs =", "  dy = y - y(-1); robs =")
    likelihood = squall.Likelihood(squall.loads(text.replace("varobs y", "varobs dy")), DATA, columns={"dy": "y"})
    with pytest.raises(OptionError, match="not clear which equation sets 'dy'"):
        squall.forecast(likelihood, scenario=pd.DataFrame({"dy": [1.0]}), announced=True)


def test_a_scenario_may_repeat_a_rate_at_the_bound():
    scenario = pd.DataFrame({"robs": [0.05, 1.0]}, DATA.index[5:7])
    result = squall.forecast(KNOWN.replace(data=DATA.iloc[:6]), scenario=scenario, announced=True, paths=8)
    assert result.mean["robs"].iloc[0] == pytest.approx(1.0)


def test_a_long_announcement_is_warned_of(history):
    result = squall.forecast(history, scenario=pd.DataFrame({"robs": [3.0] * 20}), announced=True, paths=20)
    assert "explosive" in result.notes[-1]


@pytest.mark.parametrize(
    ("scenario", "cause"),
    [
        (None, "no scenario to announce"),
        ({"robs": [1.0, 0.1]}, "below its lower bound in 2010Q2"),
        ({"robs": [1.0, np.nan], "y": [0.0, 0.0]}, "leaves 'robs' free in 2010Q2"),
    ],
)
def test_announcements_that_are_refused(scenario, cause, history):
    with pytest.raises((OptionError, DataError), match=cause):
        squall.forecast(history, scenario=scenario and pd.DataFrame(scenario), announced=True)


@pytest.mark.parametrize(
    "text",
    [TEXT, TEXT.replace("(r - pi", "(-r - pi").replace("(r + rbar", "(rbar - r").replace("+ (1 - rho)", "- (1 - rho)")],
)
def test_a_simulation_respects_the_bound_whichever_way_the_rule_is_written(text):
    shocks = pd.DataFrame({"eg": [-1.8] + [0.0] * 11})
    path = bounded(model=squall.loads(text)).solve().simulate(shocks)
    spell = [GAP if at else None for at in np.isclose(path["robs"], LEVEL)]
    _, impact, constant = rule_along(spell)
    assert spell.count(GAP) > 1 and path["robs"].min() > LEVEL - 1e-9
    assert path["y"].iloc[0] == pytest.approx(constant[0] - 1.8 * impact[0, 0])


def test_check_names_the_flag_for_a_series_on_a_floor():
    rng = np.random.default_rng(0)
    data = MODEL.solve().simulate(rng.standard_normal((120, 3)) * [0.3, 0.2, 0.15])[list(MODEL.observables)]
    data = data.set_axis(pd.period_range("1990Q1", periods=120, freq="Q"))

    def floors(model):
        return [one for one in squall.check(model, squall.Likelihood(model, data)).warnings if one.topic == "floor"]

    assert not floors(MODEL)
    data["robs"] = data["robs"].abs() + 0.5
    data.loc["2009Q1":"2012Q4", "robs"] = rng.uniform(0.1, 0.195, 16)
    (found,) = floors(MODEL)
    assert "from 2009Q1 to 2012Q4" in found.cause and "--lower-bound robs=0.2 --rule r." in found.remedy
    assert not floors(bounded())


@pytest.mark.parametrize("shocks", [None, "er"])
def test_agents_foresee_the_bound_after_an_announcement(shocks):
    """In a slump that keeps the rate at the bound anyway, announcing two quarters of that changes nothing."""
    slump = DATA.iloc[:4].copy()
    slump.iloc[-1] = [-9.0, -2.0, LEVEL]
    likelihood, scenario = squall.Likelihood(bounded([1] + [1e-200] * 9), slump), pd.DataFrame({"robs": [LEVEL] * 2})
    result = squall.forecast(likelihood, scenario=scenario, shocks=shocks, announced=True, **FEW)
    anyway = (result.baseline.draws["robs"].unstack().iloc[:, :3] < LEVEL + 1e-9).all(axis=1)
    assert anyway.mean() > 0.5 and len(result.draws) == len(result.baseline.draws)
    announced, baseline = (one.draws["y"].unstack()[anyway] for one in (result, result.baseline))
    np.testing.assert_allclose(announced, baseline, atol=1e-7)


def test_a_short_announcement_of_two_series_is_not_called_explosive():
    forward = squall.loads(TEXT.replace("0.7 * pi(+1) + 0.25 * pi(-1)", "0.99 * pi(+1)"))
    scenario = pd.DataFrame({"robs": [3.0, 3.0], "pi": [0.0, 0.0]})
    result = squall.forecast(squall.Likelihood(forward, DATA), scenario=scenario, shocks="er,eu", announced=True, **FEW)
    assert result.difference.abs().max().max() < 1 and not any("explosive" in note for note in result.notes)


def test_check_notices_several_short_spells_on_one_floor():
    rng = np.random.default_rng(1)
    data = MODEL.solve().simulate(rng.standard_normal((80, 3)) * [0.3, 0.2, 0.15])[list(MODEL.observables)]
    data = data.set_axis(pd.period_range("1990Q1", periods=80, freq="Q")).round(2)
    data["robs"] = data["robs"].abs() + 0.5
    data.iloc[[10, 11, 12, 14, 15, 16, 17, 60, 61, 62, 63, 64, 70, 71, 72], 2] = 0.25
    (found,) = (one for one in squall.check(MODEL, squall.Likelihood(MODEL, data)).warnings if one.topic == "floor")
    assert "on and off from 1992Q3 to 2008Q1 (15 periods" in found.cause and "robs=0.25 --rule r." in found.remedy


@pytest.mark.filterwarnings("error")
def test_a_table_of_durations_may_skip_dates_but_has_the_frequency_of_the_data(tmp_path):
    (table := tmp_path / "survey.csv").write_text("date,mean\n2009Q1,3\n2020Q2,2\n")
    assert [date for date, _ in bounded(table).lower_bound.by_date] == ["2009Q1", "2020Q2"]
    table.write_text("date,mean\n2008,3\n2009,2\n")
    with pytest.raises(DataError, match="by year, as in 2008, and the data are not"):
        squall.Likelihood(bounded(table), DATA)
