import numpy as np
import pandas as pd
import pytest
from bounded_models import CONSTRAINT, FLOOR, TWO, VERSIONS, waves

import squall
from squall.errors import ModelError, SolutionError, SquallWarning
from squall.language.option_table import rows_by_name
from squall.model.regimes import RegimeSearch

SURPRISES = "shocks(surprise); var ez; periods 2:3, 6; values -0.2 (2*size); end;\n"


def path(text, shocks=None):
    return squall.loads(text).solve().simulate(waves(30) if shocks is None else shocks)


@pytest.mark.parametrize(
    "conditions",
    [
        "bind 0 > n;",
        "bind exp(2*n) < 1; relax n^3 >= 0; error_bind abs(n); error_relax n;",
        "bind max(n, -1)/rbar <= steady_state(y); relax log(1 + abs(n)) - n < 1e-9 + log(1 + abs(n)) - 1e-9;",
        "bind r - steady_state(r) < -rbar; relax n > r;",
    ],
)
def test_equivalent_conditions_give_one_path(conditions):
    text = FLOOR.replace("bind n <= 0; relax n > 0;", conditions)
    np.testing.assert_allclose(path(text), path(FLOOR), atol=1e-10)


def test_a_variable_on_its_bound_is_not_above_it_by_rounding():
    solution = squall.loads(FLOOR.replace("bind n <= 0; relax n > 0;", "bind r <= 0; relax r > 0;")).solve()
    assert solution.binding(waves(30))["floor"].max() >= 2 and solution.simulate(waves(30))["r"].min() > -1e-12


def test_surprises_wait_for_the_setup_and_leave_the_variances_alone():
    second = "v = [0.1; 0.2];\nshocks(surprise, overwrite); var eu; periods 1:2; values (3*v); end;\n"
    text = f"{FLOOR}size = 0.05;\n{SURPRISES}occbin_setup(simul_periods=4); occbin_solver;\n{second}"
    with pytest.warns(SquallWarning, match="waits for an 'occbin_setup'"):
        solution = squall.loads(f"{text}occbin_solver; occbin_setup; occbin_solver(simul_periods=3);").solve()
    first, again, last = solution.surprises
    assert first.to_dict("list") == again.to_dict("list") == {"ez": [0, -0.2, -0.2, 0, 0, 0.1]}
    np.testing.assert_allclose(last["eu"], [0.3, 0.6, 0])
    assert solution.params["stderr_ez"] == 0.15


@pytest.mark.parametrize(
    ("before", "after", "why"),
    [
        ("size = randn(1);\n", "", "'randn'"),
        ("size = 1;\noptions_.occbin.simul.endo_init = ones(6, 1);\n", "", "endo_init"),
        ("size = 1;\n", "phi = 2;", "another 'phi'"),
    ],
)
@pytest.mark.filterwarnings("ignore:Skipped MATLAB")
def test_a_simulation_that_cannot_be_repeated_is_left_out(before, after, why):
    with pytest.warns(SquallWarning, match=f"this simulation is left out.*{why}"):
        assert not squall.loads(f"{FLOOR}{before}{SURPRISES}occbin_setup; occbin_solver;\n{after}").solve().surprises


def test_options_are_honoured_or_harmless():
    def options(text):
        return squall.loads(FLOOR + text).equations.regime_options

    harmless = [name for name, row in rows_by_name("occbin_setup").items() if row.treatment == "harmless"]
    given = ", ".join(name + "=7" * (not name.endswith("debug")) for name in harmless)
    assert options(f"occbin_setup({given});") == options("")
    found = options(
        "occbin_setup(likelihood_check_ahead_periods=300, smoother_curb_retrench, likelihood_inversion_filter);\n"
        "occbin_setup(likelihood_piecewise_kalman_filter); occbin_solver(simul_max_check_ahead_periods=2);\n"
        "options_.occbin.filter.use_relaxation = true;\n"
    )
    assert found.likelihood == RegimeSearch(check_ahead=300) and found.smoother == RegimeSearch(curb_retrench=True)
    assert found.simulation == RegimeSearch(foresight=2) and found.relaxation


def test_agents_who_look_two_periods_ahead_expect_no_longer_spell():
    shocks = pd.DataFrame({"ez": [-0.6]})
    assert squall.loads(FLOOR).solve().binding(shocks).iloc[0, 0] > 2
    assert (
        squall.loads(FLOOR + "occbin_setup(simul_max_check_ahead_periods=2);").solve().binding(shocks).iloc[0, 0] == 2
    )


def test_scales_that_matlab_sets_apply():
    fields = {"periods": "[2; 5]", "exo_id": "strmatch('er', M_.exo_names)", "scale": "0"}
    lines = "".join(f"M_.heteroskedastic_shocks.Qscale_orig.{name} = {value};\n" for name, value in fields.items())
    lik = squall.Likelihood(squall.loads(FLOOR + lines), pd.DataFrame(0.1, range(6), ["y", "p", "r"]))
    assert lik.problem().scales.T.tolist() == [[1] * 6, [1] * 6, [1, 0, 1, 1, 0, 1]]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("relax n > 0;", "name 'a'; bind y < -1; name 'b'; bind p < -1;", "'b' is a third constraint"),
        ("relax n > 0;", "name 'a'; bind y < -1;", "no equation changes with the constraint 'a'"),
        ("relax n > 0;", "name 'floor';", "two constraints 'floor'"),
        ("relax n > 0;", "bind n < 1;", "out of place"),
        ("bind n <= 0;", "", "no 'bind' condition"),
        ("n <= 0", "n == 0", "not an inequality"),
        ("n <= 0", "n(-1) <= 0", "only variables of the current period"),
        ("n <= 0", "er <= 0", "only variables of the current period"),
        ("n <= 0", "rbar <= 0", "has no variable"),
        ("n <= 0", "nn <= 0", "unknown name 'nn'"),
        ("n <= 0", "sin(n) <= 0", "cannot take 'sin' of a variable"),
        (CONSTRAINT, "", "names no constraint: 'floor'"),
        ("name='policy', bind", "bind", "no 'name' tag"),
        ("name='policy', bind", "name='other', bind", "'policy' has no version where 'floor' binds"),
        ("'policy', bind", "'policy', relax", "two versions where no constraint binds"),
        ("bind='floor'", "bind='floor', relax='floor'", "in both"),
        ("varobs", "occbin_setup(likelihood_inversion_filter); varobs", "the inversion filter"),
        ("varobs", "occbin_setup(simul_maxit=1); varobs", "stand unchecked"),
        ("varobs", "occbin_solver(likelihood_maxit=5); varobs", "no option 'likelihood_maxit'"),
        ("varobs", "occbin_solver(simul_periods=0); varobs", "'simul_periods' is 0"),
        ("varobs", "options_.occbin.likelihood.status = false;\nvarobs", "'options_.occbin.likelihood.status' is set"),
        ("varobs", "M_.heteroskedastic_shocks.Qscale = 0;\nvarobs", "cannot follow this change"),
        ("varobs", "stoch_simul(loglinear); varobs", "`loglinear` does not go with"),
        ("varobs", "shocks(surprise); var ez; periods 0; values 1; end; varobs", "not a range of periods"),
        ("varobs", "shocks(surprise); var ez; periods 1 2; values 1; end; varobs", "2 entries of 'periods'"),
    ],
)
@pytest.mark.filterwarnings("ignore:Skipped MATLAB")
def test_a_file_is_refused_with_its_cause_and_place(old, new, cause):
    assert old in FLOOR
    with pytest.raises(ModelError, match=cause) as error:
        squall.loads(FLOOR.replace(old, new)).solve()
    assert error.value.place.line


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("rbar = 0.6", "rbar = -0.1", "'floor' binds in the steady state"),
        ("] r = 0;", "] z = 0;", "while 'floor' binds, the equations do not determine the variables"),
        ("] r = 0;", "] r = log(y*y);", "no finite value or slope"),
    ],
)
def test_a_constraint_that_cannot_apply_is_explained(old, new, cause):
    with pytest.raises(SolutionError, match=cause):
        squall.loads(FLOOR.replace(old, new) + "steady_state_model; y=0; p=0; z=0; u=0; r=rbar; n=rbar; end;").solve()


def test_shocks_without_consistent_regimes_name_their_period():
    with pytest.raises(SolutionError, match="in period 1 no path of regimes"):
        squall.loads(FLOOR).solve(params={"rho": 0.97, "kappa": 0.3}).simulate(pd.DataFrame({"ez": [0, -1]}))


def test_a_combination_that_never_occurs_needs_no_equation():
    versions = VERSIONS.replace("bind='floor'", "bind='floor,slump'")
    np.testing.assert_allclose(path(TWO.replace(VERSIONS, versions), waves(15)), path(TWO, waves(15)), atol=1e-10)
