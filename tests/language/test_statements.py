import math

import pytest
import symengine as se
from language_helpers import BASE, HEAD, MODEL, SAMPLES, read, read_noting, refusal

import squall
from squall.priors import Prior
from squall.shocks.dated_scales import DatedScales

TWO = "var x y;\nvarexo e;\nparameters a;\na = 0.5;\n"


def test_labels_groups_and_trends():
    model = read(SAMPLES / "growth.mod")
    assert (model.label("c"), model.tex_names["dy"]) == ("Consumption; real", r"\Delta y")
    assert model.shock_groups == {"supply": ("e_a",), "nominal forces": ("e_p",)}
    assert model.equations.equations[0].name == "Euler"
    assert model.equations.equations[0].place.text.startswith("1/c = ")
    assert model.equations.observation_trends["infl"].subs({se.Symbol("pi"): 200}) == 2.0
    assert (model.options.simulation_order, model.options.response_periods) == (2, 12)
    assert math.isnan(model.values["lambda"]) and model.values["stderr_dy"] == 0.001


def test_no_name_is_reserved():
    names = ["lambda", "gamma", "beta", "pi", "in", "E", "I", "i", "data", "periods", "diff", "sigma_e", "oo", "if_"]
    assignments = "".join(f"{name} = {value};\n" for value, name in enumerate(names))
    model = squall.loads(f"VAR x; Parameters {' '.join(names)};\n{assignments}MODEL; x = {' + '.join(names)}; END;")
    assert model.solve().steady_state["x"] == sum(range(len(names)))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, ending):
    text = "// Galí\nvar x (long_name='Inflación');\n@#define n = 2\nmodel;\nx =\xa0@{n};\nend;\n"
    (tmp_path / "m.mod").write_bytes(text.replace("\n", ending).encode(encoding))
    model = read(tmp_path / "m.mod")
    assert (model.label("x"), model.equations.equations[0].place.line) == ("Inflación", 5)


def test_what_is_not_a_model_file(tmp_path):
    (tmp_path / "sheet.mod").write_bytes(b"PK\x03\x04\0" + bytes(range(1, 200)))
    assert "not a text file" in refusal(tmp_path / "sheet.mod").cause
    assert "cannot read" in refusal(tmp_path / "absent.mod").cause
    assert "cannot read" in refusal(tmp_path).cause
    assert "no 'model' block" in refusal("").cause


def test_the_first_command_fixes_the_values_but_not_the_estimation():
    later = "a = 0.9; b = 0.2; shocks; var e = 9; end;\nvarobs x; estimated_params; b, normal_pdf, b, 1; end;\n"
    commands = "estimation(nobs=7); estimation(nobs=8); ramsey_model;"
    model, notices = read_noting(f"{BASE}shocks; var e = 4; end; stoch_simul(order=3) x;\n{later}{commands}")
    assert model.values == {"a": 0.5, "b": 0.2, "stderr_e": 2, "stderr_u": 0}
    assert (model.observables, model.options.nobs, model.options.simulation_order) == (("x",), 7, 3)
    assert "would also see the changes in model, line 9" in notices[1]


@pytest.mark.parametrize(
    ("blocks", "covariance"),
    [
        ("shocks; corr u, e = 0.5; var e; stderr -2; var u = 9; end;", [4, 3, 9]),
        ("shocks; var e = 4; var u = 9; var e, u = -1; end;", [4, -1, 9]),
        ("shocks; var e = 4; end; shocks; var u = 9; end;", [4, 0, 9]),
        ("shocks; var e = 4; end; shocks(overwrite); var u = 9; end;", [0, 0, 9]),
        ("shocks; var e = 1; var u = 1; corr e, u = 0.5; end; shocks; var e = 4; end;", [4, 0.5, 1]),
        ("shocks; var e = 4; var u; periods 1:2; values 0.1; end;", [4, 0, 0]),
        ("Sigma_e = [4 (2*a);\n 9];", [4, 1, 9]),
    ],
)
def test_shocks(blocks, covariance):
    model = read(BASE + blocks)
    assert model.covariances(model.vector())[0][[0, 0, 1], [0, 1, 1]] == pytest.approx(covariance)


def test_a_parameter_named_like_a_moment_makes_way():
    text = "var x; varexo e; parameters stderr_e;\nstderr_e = 3; model; x = stderr_e*e; end; shocks; var e = 1; end;"
    model, notices = read_noting(text)
    assert model.values == {"stderr_e_": 3, "stderr_e": 1} and "stderr_e_" in notices[0]
    assert se.Symbol("stderr_e_") in model.equations.equations[0].residual.free_symbols


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("a;", (None, 0.5, -math.inf, math.inf)),
        ("a, 0.2, 0, 2*a;", (None, 0.2, 0, 1)),
        ("stderr e, 0.2;", (None, 0.2, 0, math.inf)),
        ("a, BETA_PDF, 0.3, 0.1;", (Prior("beta", 0.3, 0.1), 0.3, -math.inf, math.inf)),
        ("a, , , 5, gamma_pdf, 3, 1, 1, , 0.2;", (Prior("gamma", 3, 1, 1), 3, -math.inf, 5)),
        ("stderr e, 0.2, inv_gamma_pdf, 0.1, Inf;", (Prior("inv_gamma", 0.1, math.inf), 0.2, -math.inf, math.inf)),
        ("corr e, u, uniform_pdf, , , -1, 1;", (Prior("uniform", None, None, -1, 1), 0, -1, 1)),
    ],
)
def test_estimated_params(line, expected):
    (entry,) = read(f"{BASE}estimated_params; {line} end;").estimated
    assert (entry.prior, entry.initial, entry.lower, entry.upper) == expected


def test_use_calibration_and_removal():
    priors = "a, beta_pdf, 0.3, 0.1; b, 2; stderr e, gamma_pdf, 1, 1; stderr u, gamma_pdf, 1, 1; corr u, e, 0.1;"
    model = read(
        f"{BASE}shocks; var e = 4; var u = 1; var e, u = 1; end; estimated_params; {priors} end;"
        "estimated_params_init(use_calibration); stderr u, 7; end; estimated_params_remove; b; end;"
    )
    assert model.initial_values == {"a": 0.5, "stderr_e": 2, "stderr_u": 7, "corr_u_e": 0.5}


def test_the_options_of_estimation(tmp_path):
    options = read(SAMPLES / "crisis.mod").options
    assert (options.first_obs, options.nobs, options.presample, options.prefilter, options.lik_init) == (
        3,
        80,
        4,
        True,
        2,
    )
    assert (options.datafile, options.xls_sheet, options.xls_range) == (SAMPLES / "data.xlsx", "quarterly", "B1:C90")
    (tmp_path / "us.mat").touch()
    model = read(f"{BASE}estimation(datafile=us, loglinear, diffuse_filter, order=1);", folder=tmp_path)
    assert (model.options.datafile, model.options.lik_init, model.options.log_data) == (tmp_path / "us.mat", 3, True)
    assert not read(f"{BASE}estimation(loglinear, logdata);").options.log_data
    options = read(
        f"{BASE}set_time(1990M1); data(file='d.csv', first_obs=1991Q3, last_obs=1992Q2); estimation;"
    ).options
    assert (options.first_date, options.first_obs, options.nobs) == ("1990-01", "1991Q3", 4)


def test_the_two_additions():
    model = read(SAMPLES / "crisis.mod")
    large = model.large_shocks
    assert (large.shocks, float(large.scale), str(large.probability)) == (("e_y", "E"), 8, "psi_pre")
    assert [(str(dates), str(chance)) for dates, chance in large.overrides] == [
        ("2020Q1:2020Q3", "psi_post"),
        ("2008Q4", "psi_post"),
    ]
    assert [
        (each.shock, each.dates.first, each.dates.last, str(each.size), each.absolute)
        for each in model.law(DatedScales).entries
    ] == [
        ("e_y", "2020Q1", "2020Q1", "1 + k1", False),
        ("e_y", "2020Q2", "2020Q2", "1 + k2", False),
        ("E", 3, 5, "0.1", True),
        ("E", 9, 9, "2.0", True),
    ]
    assert model.values["k2"] == 2 and model.initial_values["rho"] == 0.7 and model.values["rho"] == 0.9


@pytest.mark.parametrize(
    ("text", "steady"),
    [
        ("model; [endogenous='x'] x = a|p + y|e; y = 2 + e|x; end;\na = 1;", {"x": 3, "y": 2}),
        (
            "var x a; parameters y; change_type(var) y; change_type(parameters) a;\na = 1; model; x = a; y = 2; end;",
            {"x": 1, "y": 2},
        ),
        (f"{TWO}model; [name='x']; x = 1; end; model; y - x - a; end;", {"x": 1, "y": 1.5}),
        (f"{TWO}model; [name='n'] x = 1; y = x; end; model_replace('n'); x = 3; end;", {"x": 3, "y": 3}),
        (f"{TWO}model; [name='n'] x = 1; y = x + 2; end; model_remove('n');", {"y": 2}),
        (
            f"{TWO}varexo_det d; model; x = e + d; y = STEADY_STATE(e); end; initval; e = 2; d = e + 1; end;",
            {"x": 5, "y": 2},
        ),
        ("var(log) x; model; x = sqrt(2*x(-1)); end; initval; x = 1; end;", {"x": 2}),
        ("// --+ options: nostrict +--\nvar x y; model; x = 1 + e; end; initval; z = 1; end;", {"x": 1}),
        (f"{TWO}model; x = 1 _|_ x > 0; y = a(+1); end;", {"x": 1, "y": 0.5}),
    ],
)
def test_less_common_forms(text, steady):
    assert squall.loads(text).solve().steady_state.to_dict() == pytest.approx(steady)


def test_a_steady_state_block_that_calls_matlab_is_solved_numerically():
    text = f"{TWO}parameters b; model; x^3 + x = 2*b; y = x + e; end;\n"
    with pytest.warns(squall.SquallWarning, match="numerically"):
        model = squall.loads(f"{text}steady_state_model; b = 2*a; x = helper(b); y = x; end;")
    assert model.solve(params={"a": 2.5}).steady_state["y"] == pytest.approx(2)
    assert "with_steady_state" in refusal(f"{text}steady_state_model; [x, y] = helper(a); b = x; end;").remedy


def test_saved_values_become_part_of_the_stored_text(tmp_path):
    (tmp_path / "saved.txt").write_text("a 2.5e-1\nx 3\nunrelated 1\n")
    model = read(f"{BASE}load_params_and_steady_state('saved.txt'); b = 4*a + x;", folder=tmp_path)
    for each in (model, read(model.source)):
        assert (each.values["a"], each.values["b"], each.equations.initial_guess) == (0.25, 4, {"x": 3})


def test_steady_ends_where_its_homotopy_does():
    model = read(f"{BASE}homotopy_setup; a, 0.1, 0.9; e, 2; end; steady(homotopy_mode=1);")
    assert (model.values["a"], model.equations.initial_guess) == (0.9, {"e": 2})


def test_the_diffuse_filter_takes_the_steady_state_of_a_drifting_model_on_trust():
    text = "var x; varexo e; model; x = 1 + x(-1) + e; end; steady_state_model; x = 0; end; estimation(diffuse_filter);"
    assert squall.loads(text).solve().steady_state["x"] == 0


def test_a_matlab_steady_state_file_is_never_ignored(tmp_path):
    (tmp_path / "m.mod").write_text(HEAD + MODEL)
    (tmp_path / "m_steadystate.m").touch()
    for model in (squall.load(tmp_path / "m.mod"), squall.loads(read(tmp_path / "m.mod").source)):
        with pytest.raises(squall.SquallError, match=r"(?s)m_steadystate\.m.*with_steady_state"):
            model.solve()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("ramsey_model(planner_discount=a);", "optimal policy"),
        ("perfect_foresight_setup(periods=9);", "perfect foresight"),
        ("estimation(dsge_var=1);", "DSGE-VAR"),
        ("var a;", "already declared as a parameter"),
        ("var y\nvarexo v;", "'varexo' cannot be a name"),
        ("var y;", "1 equation for 2 variables"),
        ("var y; model; x = 1; end;", "'y' is in no equation"),
        ("model; [static] x = 0; end;", "1 equations are tagged [static] and 0 [dynamic]"),
        ("shocks; var e = 1 end;", "semicolon is missing"),
        ("shocks; var e = 1;", "never closed"),
        ("write_latex_dynamic_model\na = 0.9;", "semicolon is missing"),
        ("steady\nstoch_simul;", "semicolon is missing"),
        ("/* open", "never closed"),
        ("shocks; var e = -1; end;", "negative"),
        ("shocks; corr e, u = 2; end;", "correlation is 2"),
        ("shocks; var x = 1; end;", "neither a shock nor an observed variable"),
        ("shocks; var e; end;", "no standard deviation"),
        ("shocks; var e = a; end; estimated_params; a, 1; end;", "reads it only once"),
        ("varobs e;", "'e' is a shock"),
        ("estimated_params; a, beta_pdf, 0.5, 2; end;", "prior of 'a' is impossible"),
        ("estimated_params; a, betta_pdf, 0.5, 0.1; end;", "unknown prior shape"),
        ("estimated_params; a, 1, 2, beta_pdf, 0.5, 0.1; end;", "number of fields"),
        ("estimated_params; a, 1; a, 2; end;", "listed twice"),
        ("estimated_params; b; end;", "no value to start from"),
        ("steady_state_model; b = x; end;", "used before"),
        ("heteroskedastic_shocks; var v; periods 1; scales 2; end;", "unknown name 'v'"),
        ("heteroskedastic_shocks; var e; periods 1; scales -2; end;", "scale -2 is negative"),
        ("heteroskedastic_shocks; var e; periods 1 2 3; scales 1 2; end;", "3 entries of 'periods' and 2"),
        ("heteroskedastic_shocks; var e; periods 2020Q5; scales 1; end;", "not a period"),
        ("heteroskedastic_shocks; var e; periods 9:2020Q1; scales 1; end;", "not a range"),
        ("heteroskedastic_shocks; var e; periods 1; scales b; end;", "'b' has no value"),
        ("large_shocks; var e; end;", "lacks a 'probability'"),
        ("large_shocks; var e; probability 2; end;", "probability is 2"),
        ("large_shocks(scale=1); var e; probability 0.1; end;", "scale of large shocks is 1"),
        ("trend_var(growth_factor=2) A; var(deflator=A) y; model; y = x + 1; end;", "no balanced growth path"),
    ],
)
def test_refusals_have_a_cause_a_place_and_a_remedy(text, cause):
    error = refusal(BASE + text)
    assert cause in error.cause and error.place.line and error.remedy
