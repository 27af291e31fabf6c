import bounded_models
import numpy as np
import pandas as pd
import pytest
from analysis_models import TRENDING, crisis, linear, trending_data
from conditional_models import cycle, cycle_data
from toy_models import LINEAR, simulated

import squall
from squall.analysis.draws import Draw
from squall.analysis.history.smoothing import Smoothing
from squall.analysis.news import linear as exact
from squall.analysis.news.split import split_revision
from squall.inference.samplers.posterior import LatentPaths

pytestmark = pytest.mark.filterwarnings("ignore::squall.SquallWarning")

MODEL = squall.loads(LINEAR.replace("var y; stderr 0.2;", "var y; stderr 0.2; corr p, y = 0.5;"))
DRAWS = [{"rho_a": 0.5}, {"rho_a": 0.9, "mu": 1.0}]


def vintages(data):
    """The old one has a gap and a ragged edge. The new one fills both, revises two cells and has a ragged edge."""
    old, new = data[:-2].copy(), data.copy()
    old.iloc[[-3, -1], 0] = np.nan
    new.iloc[[-6, -3], 1] += [0.4, -0.7]
    new.iloc[-1, 1] = np.nan
    return old, new


def assert_adds_up(result):
    for parts in filter(lambda each: each is not None, (result.by_series, result.by_shock)):
        for name, revision in result.revision.items():
            np.testing.assert_allclose(parts[name].sum(axis=1), revision, atol=1e-9)


def assert_exact(result):
    assert_adds_up(result)
    assert "interaction" not in {*result.by_series.columns.unique(1), *result.by_shock.columns.unique(1)}


def test_each_impact_is_that_of_statsmodels():
    mlemodel = pytest.importorskip("statsmodels.tsa.statespace.mlemodel")
    old, new = vintages(linear().data)

    def smoothed(data):
        oracle = mlemodel.MLEModel(data - [0, 2], k_states=2, initialization="stationary")
        oracle["design"], oracle["obs_cov"] = [[1 / (1 - 0.9 * 0.8), 0], [1, 1]], np.diag([0.09, 0.04])
        oracle["transition"], oracle["selection"] = np.diag([0.8, 0.3]), np.eye(2)
        oracle["state_cov"] = np.diag([0.25, 1])
        return oracle.smooth([])

    result = squall.news(linear().replace(data=old), new, horizon=3)
    ahead = result.dates[2:]  # on observed dates statsmodels gives the signal, without the measurement error
    expected = smoothed(new).news(smoothed(old), comparison_type="previous", start=ahead[0], end=ahead[-1])
    np.testing.assert_allclose(result.revision.loc[ahead], expected.total_impacts, atol=1e-9)
    revised = result.by_series.xs("revised data", axis=1, level=1)
    np.testing.assert_allclose(revised.loc[ahead], expected.revision_impacts, atol=1e-9)
    np.testing.assert_allclose(result.surprises["surprise"], expected.news, atol=1e-9)
    details = expected.details_by_impact["impact"]
    assert len(details) == 3 * 2 * 5
    for (date, name, when, observable), impact in details.items():
        assert result.by_observation[name][f"{observable} {when}"][date] == pytest.approx(impact, abs=1e-9)
    assert list(result.as_json()["by_series"]["y"]) == ["p", "y", "revised data", "changed parameters"]
    assert_exact(result)


@pytest.mark.parametrize("options", [{}, {"prefilter": True}, {"lik_init": 2}, {"lik_init": 3}])
def test_the_revision_is_the_difference_of_the_two_forecasts(options):
    unit_root = options.get("lik_init") == 3
    model, data = (squall.loads(TRENDING), trending_data()) if unit_root else (MODEL, linear().data)
    old, new = vintages(data)
    new.iloc[-7, 0] = np.nan if options else new.iloc[-7, 0]  # withdrawn
    series = {"x": "sum(gap, 3) + rho*rate(-1)" if unit_root else "sum(a, 3) + rho_a*y(-1)"}
    draws, (before, after) = (
        None if unit_root else DRAWS,
        (squall.Likelihood(model, each, **options) for each in (old, new)),
    )
    result = squall.news(before, new, draws, series=series, horizon=2)
    forecasts = [squall.forecast(each, draws, series=series, horizon=4, paths=4).mean for each in (before, after)]
    np.testing.assert_allclose(result.before, forecasts[0], atol=1e-9)
    np.testing.assert_allclose(result.after[2:], forecasts[1][:2], atol=1e-9)
    np.testing.assert_allclose(result.after[data.columns].iloc[0], new.iloc[-2])
    assert_exact(result)


def test_a_shock_that_the_data_reveal_gets_all_of_the_revision():
    model = MODEL.with_values({"stderr_p": 0, "stderr_y": 0})
    shocks = pd.DataFrame(np.random.default_rng(0).normal(size=(9, 2)), columns=model.shocks)
    shocks.iloc[-1] = [0, 1.5]
    data = model.solve().simulate(shocks)[["p", "y"]].reset_index(drop=True)
    result = squall.news(squall.Likelihood(model, data[:-1]), data, horizon=2, groups={"second": "e_b"})
    np.testing.assert_allclose(result.by_shock["y"]["second"], 1.5 * 0.3 ** np.arange(3))
    np.testing.assert_allclose(result.by_shock["y"].drop(columns="second"), 0, atol=1e-9)


def test_a_later_run_adds_its_parameters():
    old, new = (squall.Likelihood(MODEL, each) for each in vintages(linear().data))
    later = new.replace(first_obs=3, drop="y@2016Q1")
    result = split_revision(Smoothing(old, DRAWS[:1], 1), Smoothing(later, DRAWS, 1), horizon=2)
    both = [squall.forecast(later, each, horizon=2, paths=4).mean for each in (DRAWS[:1], DRAWS)]
    np.testing.assert_allclose(result.after[2:], both[1], atol=1e-9)
    np.testing.assert_allclose(result.by_series["y"]["changed parameters"][2:], (both[1] - both[0])["y"], atol=1e-9)
    assert_exact(result)
    done = Smoothing(later, DRAWS, 1)
    assert done.smoothed and done.is_done
    pd.testing.assert_frame_equal(split_revision(Smoothing(old, DRAWS[:1], 1), done, horizon=2).after, result.after)
    with pytest.raises(squall.OptionError, match="Give the earlier run first"):
        split_revision(Smoothing(new, None, 1), Smoothing(old, None, 1))


def test_repeating_the_forecast_gives_the_exact_split_of_a_linear_model(monkeypatch):
    old, new = vintages(simulated(MODEL, 10))
    likelihood, options = squall.Likelihood(MODEL, old, prefilter=True), {"horizon": 2, "series": {"x": "diff(a)"}}
    likelihood = likelihood.replace(model=linear().model)
    expected = squall.news(likelihood, new, **options)
    monkeypatch.setattr(exact, "applies", lambda run: False)
    result = squall.news(likelihood, new, **options)
    for name in ("by_series", "by_observation", "by_shock", "surprises"):
        pd.testing.assert_frame_equal(getattr(result, name), getattr(expected, name), atol=1e-9)


def test_new_data_can_show_that_the_last_jump_was_an_outlier():
    # The last old value is a large shock of either kind, and the new one shows that it did not last.
    text = """var a y; varexo e_a e_y; model(linear); a = 0.95*a(-1) + e_a; y = a + e_y; end;
        shocks; var e_a = 1; var e_y = 1; end; varobs y;"""
    model = squall.loads(text).with_large_shocks(probability=0.05)
    data = pd.DataFrame({"y": [*[0.0] * 15, 12, 0]})
    old, new = (squall.Likelihood(model, each, components=16) for each in (data[:-1], data))
    paths = np.zeros((2, 16, 2))
    paths[[0, 1], -1, [0, 1]] = 2 * np.log(10)
    latent = LatentPaths(np.arange(2), (paths,), np.zeros((16, 2)))
    draws = [Draw({}, latent, number % 2) for number in range(30)]
    result = squall.news(old, data, draws, horizon=1)
    assert result.before["y"].iloc[-1] > 4
    assert result.after["y"].iloc[-1] == pytest.approx(squall.forecast(new, horizon=1).mean["y"].iloc[0], abs=0.4)
    assert result.by_series["y"]["scales of earlier shocks"].iloc[-1] < -3
    assert_exact(result)


def test_at_order_2_the_parts_sum_to_the_change_in_the_published_forecast():
    new, series = crisis().replace(nobs=16), {"gap": "100*log(y/steady_state(y))"}
    old = new.replace(nobs=15)
    result = squall.news(old, new.table[:16], nobs=16, series=series, horizon=2)
    before, after = (squall.forecast(Smoothing(each, None, 1), series=series, horizon=3).mean for each in (old, new))
    np.testing.assert_allclose(result.before, before)
    np.testing.assert_allclose(result.after[1:], after[:2])
    np.testing.assert_allclose(result.by_shock["gap"]["e_z"], result.revision["gap"], rtol=0.25)
    assert_adds_up(result)


def test_under_a_constraint_the_forecasts_keep_to_it(monkeypatch):
    monkeypatch.setattr("squall.analysis.forecasts.forecast._PATHS", 20)
    monkeypatch.setattr("squall.analysis.draws.HISTORY_PATHS", 20)
    new = bounded_models.likelihood(bounded_models.FLOOR, 12)
    result = squall.news(new.replace(nobs=11), new.table, series={"annual": "4*r"}, horizon=2)
    expected = squall.forecast(Smoothing(new, None, 1), horizon=2).mean
    np.testing.assert_allclose(result.after[1:][expected.columns], expected)
    np.testing.assert_allclose(result.by_shock["annual"], 4 * result.by_shock["r"], atol=1e-9)
    assert_adds_up(result)


def test_a_lower_bound_is_refused():
    model = squall.loads(bounded_models.LINEAR + "varobs y p r;")
    data = bounded_models.observed(model, bounded_models.waves(12, 0.1))
    with pytest.raises(squall.OptionError, match="under a lower bound"):
        squall.news(squall.Likelihood(model.with_lower_bound("r", 0.0, rule="r"), data[:-1]), data)


def test_a_nonlinear_series_of_a_linear_model_has_its_own_mean():
    result = squall.news(linear().replace(nobs=22), linear().data, series={"square": "y^2"}, horizon=1)
    expected = squall.forecast(Smoothing(linear(), None, 1), series={"square": "y^2"}, horizon=1).mean
    np.testing.assert_allclose(result.after[2:], expected)
    np.testing.assert_allclose(result.by_series["y"]["interaction"], 0, atol=1e-9)
    assert_adds_up(result)


def test_drifting_coefficients_have_a_split_by_source_alone(monkeypatch):
    monkeypatch.setattr("squall.analysis.forecasts.forecast._PARTICLE_PATHS", 20)
    monkeypatch.setattr("squall.analysis.draws._PARTICLE_PATHS", 20)
    model, data = cycle(squall.RandomWalk("s", variance=0.01, start=(0.5, 0.01), bounds=(0, 1))), cycle_data(7)
    result = squall.news(squall.Likelihood(model, data[:-1], particles=50), data, series={"z": "x - gap"}, horizon=1)
    assert result.by_shock is None and any("particle" in note for note in result.notes)
    np.testing.assert_allclose(result.after.iloc[0][["x", "y"]], data.iloc[-1])
    assert_adds_up(result)


def test_regressors_come_from_the_new_table():
    matrices = {"transition": 0.5, "impact": 1, "design": 1, "regressor_loadings": 2}
    model = squall.state_space(lambda _: matrices, states=["a"], shocks=["e"], observables=["y"], regressors=["w"])
    data = linear().data.assign(w=np.sin(np.arange(24)))
    data.iloc[-2:, :2] = np.nan
    result = squall.news(squall.Likelihood(model, data[:20]), data, horizon=2)
    expected = squall.forecast(squall.Likelihood(model, data, nobs=22), horizon=2, paths=4).mean
    np.testing.assert_allclose(result.after[2:], expected)
    assert_exact(result)
    with pytest.raises(squall.DataError, match="need the regressors in 2018Q1"):
        squall.news(squall.Likelihood(model, data[:20]), data, horizon=3)
