"""The files beside a model: steady-state files, scripts, functions and saved values."""

import pickle

import h5py
import numpy as np
import pandas as pd
import pytest
from language_helpers import read_noting
from scipy.io import savemat

import squall
from squall.errors import ModelError, SolutionError

pytestmark = pytest.mark.filterwarnings("ignore::squall.errors.SquallWarning")

GROWTH = """var y k; varexo e; parameters alpha rho saving ratio;
alpha = 0.3; rho = 0.5; ratio = 2;
{}
model; y = exp(e)*k(-1)^alpha; k = rho*k(-1) + saving*y; end;
shocks; var e; stderr 0.1; end;
varobs y;
estimated_params; alpha, beta_pdf, 0.3, 0.1; rho, beta_pdf, 0.5, 0.1; ratio, normal_pdf, 2, 1; end;
"""
FILE = """function [ys, params, check] = m_steadystate(ys, exo, M_, options_)
for ii = 1:M_.param_nbr
  eval([M_.param_names{{ii}} ' = M_.params(' int2str(ii) ');']);
end
check = 0;
if ratio > 50
  check = 1;
  return
end
{}
y = k^alpha; saving = (1 - rho)*ratio;
for ii = 1:length(M_.params)
  eval(['params(' num2str(ii) ', 1) = ' M_.param_names{{ii}} ';']);
end
for ii = 1:M_.orig_endo_nbr
  eval(['ys(' int2str(ii) ') = ' M_.endo_names{{ii}} ';']);
end
"""
# Ways to k / k^alpha = ratio, and whether each is all formulas and whether it is translated.
WAYS = {
    "k = ratio^(1/(1 - alpha));": (True, True),
    "eval(['a =' num2str(alpha, 16) ';']); for j = 1:size(ys), k = ratio^(1/(1 - a)); end": (True, True),
    "if alpha > 0.35, k = exp(log(ratio)/(1 - alpha)); else k = capital(ratio, alpha); end": (True, True),
    "[k, ~, flag] = fsolve(@(k) k^(1 - alpha) - ratio, 1, optimset('Display', 'off')); check = flag < 1;": (
        False,
        True,
    ),
    "x = [1, -1; alpha, -1] \\ [log(ratio); 0]; k = exp(x(1));": (False, True),
    "k = 1; while abs(ratio*k^alpha - k) > 1e-14, k = ratio*k^alpha; end": (False, False),
}
CAPITAL = "function k = capital(ratio, alpha)\nk = ratio^exponent(alpha);\n\nfunction e = exponent(a)\ne = 1/(1 - a);\n"
DATA = pd.DataFrame({"y": 1.4 + 0.1 * np.sin(np.arange(12))}, index=pd.period_range("2000Q1", periods=12, freq="Q"))


@pytest.fixture
def project(tmp_path):
    def write(model, **files):
        for name, text in files.items():
            (tmp_path / f"{name}.m").write_text(text)
        (tmp_path / "m.mod").write_text(model)
        return tmp_path / "m.mod"

    return write


def check_steady_state(model):
    solution = model.solve(order=1, params={"alpha": 0.4, "ratio": 3})
    assert solution.steady_state.k == pytest.approx(3 ** (1 / 0.6), rel=1e-12)
    assert solution.params["saving"] == pytest.approx(1.5)


@pytest.mark.parametrize("way", WAYS)
def test_a_steady_state_file_follows_each_draw_and_has_a_gradient(project, way):
    model = squall.load(project(GROWTH.format(""), m_steadystate=FILE.format(way), capital=CAPITAL))
    equations = model.equations
    assert (equations.steady_state_model is not None, equations.steady_state_routine.untranslated == 0) == WAYS[way]
    check_steady_state(model)
    check_steady_state(pickle.loads(pickle.dumps(model)))
    check_steady_state(squall.loads(model.source))
    with pytest.raises(SolutionError, match=r"m_steadystate\.m:8.*no steady state"):
        model.solve(params={"ratio": 60})

    likelihood, point = squall.Likelihood(model, DATA), {"alpha": 0.32, "rho": 0.6, "ratio": 2.2}
    slopes = [(likelihood(point | {n: x + 1e-6}) - likelihood(point | {n: x - 1e-6})) / 2e-6 for n, x in point.items()]
    assert likelihood.gradient(point).tolist() == pytest.approx(slopes, rel=1e-5)
    assert likelihood({"ratio": 60}) == -np.inf


def test_a_steady_state_file_of_dynare_4_sets_the_global_parameters(project):
    old = """function [ys, check, penalty] = other_name(ys, exo)
        global M_ scale
        for i = 1:size(M_.param_names, 1), eval([deblank(M_.param_names(i, :)) ' = M_.params(' int2str(i) ');']); end
        M_.params(strmatch('saving', M_.param_names, 'exact')) = scale*(1 - rho)*get_param_by_name('ratio');
        k = ratio^(1/(1 - alpha)); ys = [k^alpha; k]; check = 0;"""
    check_steady_state(squall.load(project(GROWTH.format("global scale\nscale = 1;"), m_steadystate=old)))


def test_what_steady_has_calibrated_stays_in_force(project):
    text = GROWTH.format("") + "steady;\nshocks; var e; stderr saving*oo_.steady_state(2)/k; end;"
    model = squall.load(project(text, m_steadystate=FILE.format("k = ratio^(1/(1 - alpha));")))
    assert (model.values["saving"], model.values["stderr_e"]) == pytest.approx((1, 1))


def test_only_draws_that_reach_code_beyond_the_subset_are_refused(project):
    way = "k = ratio^(1/(1 - alpha));\nif ratio > 9, k = fminsearch(@(k) k, 1); end"
    model = squall.load(project(GROWTH.format(""), m_steadystate=FILE.format(way)))
    check_steady_state(model)
    with pytest.raises(ModelError, match=r"m_steadystate\.m:11.*'fminsearch'"):
        model.solve(params={"ratio": 10})


def test_persistent_variables_may_spare_work_but_not_freeze_a_value(project):
    way = "persistent kept\nif isempty(kept), kept = {}; end\nk = ratio^(1/({} - alpha));"
    check_steady_state(squall.load(project(GROWTH.format(""), m_steadystate=FILE.format(way.format(1, "kept")))))
    with pytest.raises(ModelError, match="persistent"):
        squall.load(project(GROWTH.format(""), m_steadystate=FILE.format(way.format("ratio", "kept/2")))).solve()


COUNTER = "function n = counter(x)\npersistent kept\nif isempty(kept), kept = 0; end\nkept = kept + x; n = kept;"


def test_persistent_variables_last_between_the_files_own_calls(project):
    model = squall.load(project(GROWTH.format("saving = counter(1);\nratio = counter(2);"), counter=COUNTER))
    assert (model.values["saving"], model.values["ratio"]) == (1, 3)


@pytest.mark.parametrize("between", ["unused = counter(rand);", "clear counter", "clear functions"])
def test_persistent_variables_are_unknown_after_a_skipped_call_or_a_clear(project, between):
    with pytest.raises(ModelError, match="persistent"):
        squall.load(project(GROWTH.format(f"first = counter(1);\n{between}\nsaving = counter(2);"), counter=COUNTER))


def test_a_skipped_function_that_sets_parameters_through_a_text_leaves_none_stale(project):
    setter = "function setter\nglobal M_\nvalue = {};\nline = ['M_.params(3) = ', 'value;'];\neval(line);"
    text = GROWTH.format("saving = 1;\nsetter();")
    assert squall.load(project(text, setter=setter.format(0.25))).values["saving"] == 0.25
    with pytest.raises(ModelError, match="cannot follow: 'rand'"):
        squall.load(project(text, setter=setter.format("rand")))


@pytest.mark.parametrize(
    ("start", "translated"), [("", True), ("if isempty(last), last = 0; end; k = k + 0*last;", False)]
)
def test_a_solved_function_may_leave_its_values_in_a_global_variable(project, start, translated):
    gap = f"function g = gap(k, alpha, ratio)\nglobal last\n{start}\nlast = k; g = k^(1 - alpha) - ratio;"
    way = "global last\nfor i = 1:size(options_.instruments, 1), end\nfsolve(@gap, 1, [], alpha, ratio); k = last;"
    model = squall.load(project(GROWTH.format(""), m_steadystate=FILE.format(way), gap=gap))
    check_steady_state(model)
    assert (model.equations.steady_state_routine.untranslated == 0) == translated


def test_a_steady_state_file_past_a_limit_is_refused_at_its_line(project):
    model = squall.load(project(GROWTH.format(""), m_steadystate=FILE.format("k = zeros(1e5);")))
    with pytest.raises(ModelError, match=r"m_steadystate\.m:10.*limit of 1,000,000"):
        pickle.loads(pickle.dumps(model)).solve()


def test_a_wrong_steady_state_file_is_not_believed(project):
    with pytest.raises(SolutionError, match="do not solve the model"):
        squall.load(project(GROWTH.format(""), m_steadystate=FILE.format("k = 2;"))).solve()


def test_a_block_may_call_a_function_that_solves(project):
    block = "steady_state_model; [k, saving] = helper(alpha, rho, ratio); y = k^alpha; end;"
    helper = "function [k, s] = helper(a, rho, r)\nk = fzero(@(k) k^(1 - a) - r, 1); s = (1 - rho)*r;\nend"
    model, notices = read_noting(project(GROWTH.format("") + block, helper=helper))
    check_steady_state(squall.loads(model.source))
    assert notices == []


def test_an_external_function_is_written_out(project):
    text = "var x y; varexo e; external_function(name=bend, nargs=2); model; x = e; y = bend(x(-1), 3); end;"
    path = project(text, bend="function z = bend(x, k)\nz = 0;\nfor j = 1:2, z = z + exp(j*k*x); end")
    solution = squall.load(path).solve(order=1)
    assert (solution.steady_state.y, solution.decision_rules.y.iloc[-2]) == pytest.approx((2, 9))
    with pytest.raises(ModelError, match=r"bend\.m:2.*external function 'bend'"):
        squall.load(project(text, bend="function z = bend(x, k)\nz = rand;"))


def test_scripts_functions_and_saved_values_set_parameters_and_travel_with_the_text(project, tmp_path):
    table = np.arange(100.0).reshape(10, 10) / 100
    savemat(tmp_path / "Saved.mat", {"mode": {"a": 0.25, "names": np.array(["x", "rho"], object)}, "table": table})
    savemat(tmp_path / "more.mat", {"unused": np.full(500, 7.125), "z": 1j, "n": 4.0})
    with h5py.File(tmp_path / "new.mat", "w") as file:
        file["row"] = [[1.0], [0.75]]
        file["row"].attrs["MATLAB_class"] = np.bytes_("double")
    (tmp_path / "tools").mkdir()
    (tmp_path / "tools" / "halve.m").write_text("function y = halve(x)\ny = x/2;")
    lines = "addpath('tools')\nload saved\ncalibrate;\nload more.mat\nalpha = mode.a;\nsaving = halve(n)*row(1, 2);"
    script = "set_param_value(mode.names{2}, table(2, 3));\nload('new.mat', 'row')\nplot(mystery)\n"
    model = squall.load(project(GROWTH.format(lines), calibrate=script))
    assert [model.values[name] for name in ("alpha", "rho", "saving")] == [0.25, 0.12, 1.5]
    again = squall.loads(model.source)
    assert (again.values, again.source) == (model.values, model.source)
    assert "7.125" not in model.source
    with pytest.raises(ModelError, match="complex"):
        squall.load(project(GROWTH.format("load more\nsaving = z;")))


@pytest.mark.parametrize(
    ("lines", "script"),
    [
        ("r = 1;\nsetup;\nsaving = r;", "x = 1;\nr = rand;"),
        ("r = 1;\nif rand, setup; end\nsaving = r;", "r = 2;"),
        ("r = 1;\nsetup;\nsaving = r;", "if rand, return, end\nr = 2;"),
        ("saving = 1;\nsetup(2);", "function setup(x)\ny = rand;\nset_param_value('saving', y);"),
        ("saving = 1;\nsetup(2);", "function setup(x)\nglobal M_\nM_.params(3) = rand;"),
        ("global r\nr = 1;\nsetup(2);\nsaving = r;", "function setup(x)\nglobal r\nr = rand;"),
    ],
)
def test_a_value_that_a_skipped_part_of_a_file_may_have_changed_is_not_used(project, lines, script):
    with pytest.raises(ModelError, match="'rand'"):
        squall.load(project(GROWTH.format(lines), setup=script))


def test_a_saved_file_from_an_earlier_run_is_not_taken_for_what_this_one_saves(project, tmp_path):
    savemat(tmp_path / "kept.mat", {"goal": 99.0})
    way = "load kept; k = goal^(1/(1 - alpha)); ratio = goal;"
    model = squall.load(project(GROWTH.format("goal = 3;\nsave kept goal"), m_steadystate=FILE.format(way)))
    check_steady_state(model)
    with pytest.raises(ModelError, match="'rand'"):
        squall.load(project(GROWTH.format("if rand, save kept.mat, end\nload kept") + "shocks; var e = goal; end;"))
    text = GROWTH.format("") + "steady;\nload kept\nshocks; var e = goal; end;"
    with pytest.raises(ModelError, match="when `steady` runs it"):
        squall.load(project(text, m_steadystate=FILE.format("k = 1; goal = 1; save kept goal")))


def test_a_root_that_is_not_found_does_not_become_a_parameter(project):
    way = "rho = fsolve(@(x) x^2 + 1, 0.5); k = ratio^(1/(1 - alpha));"
    with pytest.raises(SolutionError, match=r"m_steadystate\.m:10.*no root"):
        squall.load(project(GROWTH.format(""), m_steadystate=FILE.format(way))).solve()


def test_a_file_outside_the_folder_is_read_only_if_the_model_names_it(tmp_path):
    (tmp_path / "inner").mkdir()
    (tmp_path / "number.txt").write_text("0.125")
    (tmp_path / "inner" / "setup.m").write_text("r = load('../number.txt');")
    path = tmp_path / "inner" / "m.mod"
    path.write_text(GROWTH.format("setup;\nsaving = r;"))
    with pytest.raises(ModelError, match=r"setup\.m:1.*outside the model's folder"):
        squall.load(path)
    path.write_text(GROWTH.format("r = load('../number.txt');\nsaving = r;"))
    assert squall.load(path).values["saving"] == 0.125
    (tmp_path / "inner" / "number.txt").write_text("2")
    path.write_text(
        GROWTH.format("home = pwd; cd ..\nr = load('number.txt'); cd(home); load number.txt\nsaving = r*number;")
    )
    assert squall.loads(squall.load(path).source).values["saving"] == 0.25


RESTRICTIONS = """function v = m_prior_restrictions(M_, oo_, options_, dataset_, dataset_info)
v = -M_.params(3)^2 + oo_.dr.ys(2)*M_.Sigma_e(1, 1);
if M_.params(2) > 0.55, v = -Inf; end
"""


def test_a_file_of_prior_restrictions_counts_for_the_density_its_gradient_and_the_draws(project, tmp_path):
    path = project(GROWTH.format(""), m_steadystate=FILE.format("k = ratio^(1/(1 - alpha));"))
    plain = squall.Likelihood(squall.load(path), DATA)
    likelihood = squall.Likelihood(squall.load(project(path.read_text(), m_prior_restrictions=RESTRICTIONS)), DATA)
    point = {"alpha": 0.5, "rho": 0.4, "ratio": 2.0}
    assert likelihood(point) - plain(point) == pytest.approx(-(1.2**2) + 4 * 0.01)
    slopes = [0.16 * np.log(2), 2 * 1.2 * 2, -2 * 1.2 * 0.6 + 0.04]
    assert (likelihood.gradient(point) - plain.gradient(point)).tolist() == pytest.approx(slopes, rel=1e-6)
    assert likelihood(point | {"rho": 0.6}) == -np.inf

    fit = squall.estimate(likelihood, sampler="smc", particles=60, seed=1, workers=1, out=tmp_path / "run")
    assert fit.draws.rho.max() < 0.55
    for file in tmp_path.glob("*.m"):
        file.unlink()
    assert squall.open_run(tmp_path / "run").likelihood(point) == likelihood(point)


def test_prior_restrictions_that_need_more_of_dynare_are_refused_at_their_line(project):
    text = RESTRICTIONS.replace("oo_.dr.ys(2)", "oo_.dr.ghx(1)")
    model = squall.load(
        project(GROWTH.format("saving = 1;") + "initval; k = 2; y = 1; end;", m_prior_restrictions=text)
    )
    with pytest.raises(ModelError, match=r"m_prior_restrictions\.m:2.*'ghx'"):
        squall.Likelihood(model, DATA)()
