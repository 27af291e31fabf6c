import json

import numpy as np
import pytest
import scipy.linalg
from toy_models import LINEAR

from squall.analysis.checks.identification import identify
from squall.errors import ModelError, OptionError
from squall.model.state_space import state_space
from squall.solve.model import load, loads
from squall.studies import demo


def plain_nullity(model, names):
    """Komunjer and Ng's Delta for a minimal system: the innovations form, by the parameters and by T."""

    def innovations_form(params):
        system = model.system(model.vector(params), 1)
        a, b, shocks = system.transition, system.impact, system.shock_covariance
        c, d = np.split(system.linear[system.observed], [len(a)], axis=1)
        noise, cross = d @ shocks @ d.T + system.noise_covariance, b @ shocks @ d.T
        states = scipy.linalg.solve_discrete_are(a.T, c.T, b @ shocks @ b.T, noise, s=cross)
        variance = c @ states @ c.T + noise
        return a, (a @ states @ c.T + cross) @ np.linalg.inv(variance), c, variance, system.steady[system.observed]

    def flat(parts):
        return np.concatenate([part.ravel() for part in parts])

    a, gain, c, variance, mean = innovations_form({})
    columns = [
        (flat(innovations_form({n: model.values[n] + 1e-5})) - flat(innovations_form({n: model.values[n] - 1e-5})))
        / 2e-5
        for n in names
    ]
    for change in np.eye(a.size).reshape(-1, *a.shape):
        columns.append(flat([change @ a - a @ change, change @ gain, -c @ change, 0 * variance, 0 * mean]))
    return len(columns) - np.linalg.matrix_rank(np.array(columns), tol=1e-7)


def trend_and_gap(theta, noise):
    """Sections S2.4 and S2.4.1 of the supplement to Mertens and Nason."""
    parameters = {"theta": theta, "stderr_eta": 0.3, "stderr_v": 0.6} | ({"stderr_pi": 0.4} if noise else {})
    return state_space(
        lambda p: {"transition": np.diag([1, p["theta"]]), "impact": np.eye(2), "design": [1, 1]},
        states=["trend", "gap"], shocks=["eta", "v"], observables=["pi"], parameters=parameters,
    )  # fmt: skip


def sticky_information():
    """Section S2.5, with one survey three quarters ahead."""

    def matrices(p):
        lag, weight = np.diag([1, p["theta"]]), p["lambda"]
        return {
            "transition": np.block([[lag, 0 * lag], [(1 - weight) * lag, weight * lag]]),
            "impact": np.vstack([np.eye(2), (1 - weight) * np.eye(2)]),
            "design": [[1, 1, 0, 0], [0, 0, 1, p["theta"] ** 3]],
        }

    parameters = {"theta": 0.7, "lambda": 0.3, "stderr_eta": 0.3, "stderr_v": 0.6, "stderr_pi": 0.7, "stderr_spf": 0.2}
    names = {"states": ["trend", "gap", "f_trend", "f_gap"], "shocks": ["eta", "v"], "observables": ["pi", "spf"]}
    return state_space(matrices, **names, parameters=parameters)


def autoregression(equations, values, rest=""):
    settings = "".join(f"{name} = {value};" for name, value in values.items())
    text = f"var x y; varexo e; parameters {' '.join(values)}; {settings} model; {equations} end;"
    return loads(f"{text} shocks; var e = 1; end; varobs y; {rest}")


@pytest.mark.parametrize("model", [trend_and_gap(0.7, False), trend_and_gap(0.7, True), sticky_information()])
def test_the_supplements_models_are_identified(model):
    result = identify(model)
    assert result.ok and result.clear and result.rank == len(model.values)
    assert plain_nullity(model, result.parameters) == 0
    assert "Every parameter is locally identified" in str(result)


@pytest.mark.parametrize(
    ("transition", "impact", "design", "expected"),
    [
        (np.diag([1, 0.7]), np.eye(2), [[1, 1]], (True, True, True)),
        (np.diag([1, 0.7]), np.eye(2), [[0, 1]], (True, False, True)),  # the trend is never seen
        (np.eye(2), np.eye(2), [[1, 1]], (True, False, True)),  # nor the difference of two trends
        (np.diag([1, 0.7]), np.diag([0, 1]), [[1, 1]], (True, True, False)),  # the trend is a constant
        ([[0.5, 0], [1, 0]], np.diag([1, 0]), [[1, -1]], (True, True, False)),  # the growth of a stationary series
        (np.diag([1, 0.7]), np.eye(2), [[1, 1], [2, 2]], (False, True, True)),  # one series twice
    ],
)
def test_the_conditions_for_a_steady_state_filter(transition, impact, design, expected):
    model = state_space(
        lambda p: {"transition": transition, "impact": p["size"] * impact, "design": design},
        states=["a", "b"], shocks=["e", "u"], observables=["x", "y"][: len(design)], parameters={"size": 0.01},
    )  # fmt: skip
    assert identify(model).riccati == expected


def test_a_gap_without_persistence_cannot_be_told_from_noise():
    (direction,) = identify(trend_and_gap(0.0, True), parameters="stderr_eta, stderr_v, stderr_pi").flat
    assert direction == pytest.approx({"stderr_v": -0.4 / 0.6, "stderr_pi": 1})


def test_products_and_idle_parameters_are_named_apart():
    model = autoregression("x = a*b*x(-1) + c*e; y = x;", {"a": 0.5, "b": 1.6, "c": 2, "idle": 3})
    result = identify(model)
    expected = [{"a": -0.5 / 1.6, "b": 1}, {"c": 1, "stderr_e": -0.5}, {"idle": 1}]
    assert sorted(result.flat, key=list) == [pytest.approx(direction) for direction in expected]
    assert result.clear and plain_nullity(model, result.parameters) == 3
    assert "a and b cannot be told apart" in str(result) and "no effect on the observables: idle" in str(result)


def test_a_common_root_is_found_at_that_point_only():
    model = autoregression("x = e; y = a*y(-1) + x - b*x(-1);", {"a": 0.5, "b": 0.5})
    assert identify(model).flat == (pytest.approx({"a": 1, "b": 1}),)
    assert identify(model, {"b": 0.4}).ok
    close = identify(model, {"b": 0.5 + 3e-8})
    assert not close.clear and "treat it with care" in str(close)


@pytest.mark.parametrize(
    ("equations", "rest", "identified"),
    [
        ("x = 0.5*x(-1) + e; y = a + x;", "", True),
        ("x = 0.5*x(-1) + e; y = a + x;", "estimation(datafile=data, prefilter=1);", False),
        ("x = x(-1) + e; y = a + x;", "", False),
        ("x = x(-1) + e; y = x;", "observation_trends; y (a); end;", True),
        ("x = 2*x(-1) - x(-2) + e; y = x;", "observation_trends; y (a); end;", False),
        ("x = 0.5*x(-1) + e; y = a + x - x(-1);", "", True),
        ("x = a*x(-1) + e; y = x;", "", True),
    ],
)
def test_means_count_unless_a_unit_root_or_the_prefilter_absorbs_them(equations, rest, identified):
    assert identify(autoregression(equations, {"a": 1}, rest)).ok == identified


def test_drifts_and_regressors_of_a_state_space():
    def matrices(p):
        entries = {
            "transition": p["root"],
            "intercept": p["drift"],
            "offset": p["level"],
            "regressor_loadings": p["slope"],
        }
        return {"impact": 1, "design": 1} | entries

    parameters = {"root": 1, "drift": 0.2, "level": 3, "slope": 0.5}
    model = state_space(
        matrices, states=["a"], shocks=["e"], observables=["y"], regressors=["x"], parameters=parameters
    )
    assert identify(model).flat == ({"level": 1},)


def test_prior_draws_and_the_parameters_of_shock_laws():
    result = identify(loads(LINEAR).with_large_shocks(), draws=3)
    assert result.parameters == ("rho_a", "mu", "stderr_e_b") and "large_probability" in result.notes[0]
    assert [draw["rank"] for draw in json.loads(json.dumps(result.as_dict()))["draws"]] == [3, 3, 3]
    with pytest.raises(OptionError, match="Did you mean 'mu'"):
        identify(loads(LINEAR), parameters="Mu")
    with pytest.raises(ModelError, match="no observables"):
        identify(loads("var x; varexo e; model; x = e; end;"))


def test_a_taylor_rule_is_not_identified_when_one_process_drives_the_natural_rate():
    """Inflation, the gap and the rate then have two sources, and any multiple of their identity can join the rule."""
    result = identify(demo.model(), {"rho_a": 0.9, "rho_d": 0.9}, draws=3)
    assert [list(direction) for direction in result.flat] == [["phi_pi", "phi_y", "rho_R", "stderr_e_policy"]]
    assert result.clear and (result.draws["rank"] == 12).all()


def test_the_small_new_keynesian_model_has_one_flat_direction(shared):
    result = identify(load(shared / "reference" / "small_nk.mod"), draws=3)
    assert [list(direction) for direction in result.flat] == [["psi1", "psi2", "rho_R", "stderr_e_R"]]
    assert result.clear and set(result.draws.flat) == {"psi1, psi2, rho_R, stderr_e_R"}
