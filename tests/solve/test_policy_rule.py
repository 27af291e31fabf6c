"""Naming a lower bound's rule and the prior of its durations, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from duration_models import DATA, LEVEL, MODEL, TEXT, bounded

import squall
from squall.errors import DataError, OptionError, SolutionError, SquallError, SquallWarning
from squall.model.specification import amend


@pytest.mark.parametrize("rule", ["r", "Taylor", "name='Taylor'", 3, "3"])
def test_a_rule_is_named_by_tag_number_or_variable(rule):
    assert MODEL.with_lower_bound("robs", LEVEL, rule=rule).lower_bound.rule == (2, 2, 4)


def test_a_rule_without_a_left_side_is_named_by_its_number():
    model = squall.loads(TEXT.replace("[name='Taylor'] r =", "0 = -r +"))
    assert model.with_lower_bound("robs", LEVEL, rule=3).lower_bound.rule == (2, 2, 4)


@pytest.mark.parametrize(
    ("series", "level", "rule", "cause"),
    [
        ("robs", LEVEL, "g", "not a rule that determines 'robs': it does not contain robs or r"),
        ("robs", LEVEL, "y", "not a rule that determines 'robs': it sets 'y'"),
        ("robs", LEVEL, "robs", "only measures 'robs'"),
        ("robs", LEVEL, 6, "numbered 1 to 5"),
        ("robs", LEVEL, "Tailor", "Taylor"),
        ("robs", LEVEL, None, "--rule r"),
        ("r", LEVEL, "r", "not observed"),
        ("robs", "low", "r", "is 'low'"),
        ("robs", np.nan, "r", "is nan"),
    ],
)
def test_a_bound_that_makes_no_sense_is_refused(series, level, rule, cause):
    with pytest.raises(OptionError, match=cause):
        MODEL.with_lower_bound(series, level, rule=rule)


@pytest.mark.parametrize(
    "measured", ["robs = 4 * (r + rbar) + 0.1 * eu; other = g;", "robs = 4 * (r + rbar); other = robs + robs(-1);"]
)
def test_a_measurement_equation_is_no_rule(measured):
    model = squall.loads(TEXT.replace("robs; varexo", "robs other; varexo").replace("robs = 4 * (r + rbar);", measured))
    with pytest.raises(OptionError, match="only measures 'robs'"):
        model.with_lower_bound("robs", LEVEL, rule="robs")


def test_either_equation_of_a_notional_rate_may_give_way():
    text = TEXT.replace("robs; varexo", "robs rn; varexo").replace("r = rho * r(-1)", "rn = rho * rn(-1)")
    model = squall.loads(text.replace("  robs =", "  r = rn; robs ="))
    assert [model.with_lower_bound("robs", LEVEL, rule=rule).lower_bound.rule[0] for rule in ("rn", "r")] == [2, 4]


def test_a_rate_above_the_bound_by_rounding_is_at_it():
    assert squall.Likelihood(bounded(), DATA + 1e-15).bound.periods == (3, 4, 5)


def test_a_likelihood_refuses_what_the_durations_cannot_take():
    with pytest.raises(SolutionError, match="binds in the steady state: 'robs' rests at 4"):
        squall.Likelihood(MODEL.with_lower_bound("robs", 4.0, rule="r"), DATA)
    assert "binds in the steady state" in str(squall.check(MODEL.with_lower_bound("robs", 5, rule="r")).errors[0])
    with pytest.raises(OptionError, match="no solution at order 2"):
        squall.Likelihood(bounded(), DATA, order=2)
    with pytest.raises(OptionError, match="does not treat durations at the lower bound"):
        squall.Likelihood(bounded(), DATA, filter="kalman")
    with pytest.raises(OptionError, match="before the data have settled the wide start"):
        squall.Likelihood(bounded(), DATA, first_obs="2008Q4", lik_init=2)
    with pytest.raises(OptionError, match="no gradient: durations"):
        squall.Likelihood(bounded(), DATA).gradient()


def test_a_sample_that_never_reaches_the_bound_has_the_ordinary_likelihood():
    with pytest.warns(SquallWarning, match="never at or below 0: its lowest value is 0.05"):
        likelihood = squall.Likelihood(MODEL.with_lower_bound("robs", 0, rule="r"), DATA)
    assert likelihood() == pytest.approx(squall.Likelihood(MODEL, DATA)())


def prior_of(durations, data=DATA):
    model = amend(MODEL, bounded(durations).amendments)  # as a run folder would repeat it
    return np.exp(squall.Likelihood(model, data).bound.log_prior[3:6])


def test_the_default_prior_suits_the_frequency():
    for frequency, periods in (("Q", 4), ("M", 12)):
        chances = prior_of(None, DATA.set_axis(pd.period_range("2008", periods=8, freq=frequency)))[0]
        assert (len(chances), chances[periods] / chances[0]) == pytest.approx((4 * periods, 0.8**4))


def test_a_prior_is_a_mean_or_a_table_by_date(tmp_path):
    chances = prior_of(5)
    np.testing.assert_allclose(chances @ np.arange(1, chances.shape[1] + 1), 5, atol=0.02)
    (tmp_path / "shares.csv").write_text("date,1,2,4\n2008Q4,10,30,60\n2009Q1,,1,\n2009Q2,0,0.5,0.5\n")
    expected = [[0.1, 0.3, 0, 0.6], [0, 1, 0, 0], [0, 0.5, 0, 0.5]]
    np.testing.assert_allclose(prior_of(tmp_path / "shares.csv")[:, :4], expected)
    (tmp_path / "means.csv").write_text("date,quarters\n2008Q3,2\n2008Q4,1\n2009Q2,5\n")
    with pytest.warns(SquallWarning) as told:
        by_date = prior_of(tmp_path / "means.csv")
    assert ["not used in 2008Q3" in str(told[-2].message), "lacks 1 of the 3" in str(told[-1].message)] == [True] * 2
    assert by_date[0, 0] == 1
    np.testing.assert_allclose(by_date[1], prior_of(None)[1])
    np.testing.assert_allclose(by_date[2, : chances.shape[1]], chances[2])


@pytest.mark.parametrize("durations", [0.5, np.nan, [0, 0], [1, -1], [1] * 500, {"2009Q1": "long"}, [[1, 2, 3]]])
def test_a_prior_that_is_none_is_refused(durations):
    with pytest.raises(SquallError, match="duration"):
        bounded(durations)


def test_a_duration_of_zero_is_refused():
    with pytest.raises(DataError, match="column '0'"):
        bounded(pd.DataFrame({"0": 0.5, "1": 0.5}, DATA.index))
