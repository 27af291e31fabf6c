"""The sticky-information models and their study, at small sizes."""

import json
from functools import partial, partialmethod

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import squall
from squall.errors import DataError, OptionError
from squall.inference.likelihood.likelihood import Likelihood
from squall.inference.samplers.learning.statistics import Statistics
from squall.inference.sampling import sample
from squall.studies import sticky_information as study
from squall.studies.sticky_information.exact import lag_weights, moving_average_coefficient
from squall.studies.sticky_information.model import sticky_information
from squall.studies.sticky_information.published import MEDIANS
from squall.studies.sticky_information.samples import simulated_sample


@pytest.fixture(scope="module")
def short_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "survey.csv"
    simulated_sample(1)[:14].to_csv(path)
    return path


@pytest.mark.parametrize("variant", MEDIANS)
def test_each_variant_estimates_the_published_parameters(variant):
    assert set(sticky_information(variant).prior.names) == set(MEDIANS[variant].index)


def test_the_statistics_are_those_of_the_supplement():
    model = sticky_information("M0")
    theta, stickiness, variances = 0.6, 0.3, np.array([0.5, 2.0])
    own = np.concatenate([np.log(variances), [stickiness, theta], np.full(9, 0.1)])[:, None]
    lags, shocks, seen = np.array([2.0, 1.5, 1.0, -1.0]), np.array([0.4, -0.7]), np.array([3, 2, 1, 0, 1, np.nan])
    trend, gap = np.array([lags[0], theta * lags[1]]) + np.sqrt(variances) * shocks
    survey = stickiness * lags[2:] * [1, theta] + (1 - stickiness) * np.array([trend, gap])
    residuals = seen - [trend + gap, *(survey[0] + theta ** np.arange(1, 6) * survey[1])]
    steps = np.array([0.1, 0.2, -0.3])
    found = Statistics(model, 1.0).increments(
        model.vector(), seen, own, own[:3] - steps[:, None], np.r_[lags, shocks][:, None]
    )
    regression = [lags[1] ** 2 / variances[1], lags[1] * gap / variances[1]]
    np.testing.assert_allclose(found[:, 0], [*steps**2, *regression, *np.nan_to_num(residuals**2)])


def test_learning_recovers_the_survey_noise_of_a_simulated_sample(monkeypatch):
    """The benchmark is the conjugate posterior of someone who sees the noise itself."""
    data, truth = simulated_sample(1), MEDIANS["M2"]
    monkeypatch.setitem(MEDIANS, "M2", truth.mask(truth.index.str.endswith("_noise"), 0.0))
    noise = (data - simulated_sample(1)).filter(like="spf")
    expected = stats.invgamma(10 + len(noise) / 2, scale=0.9 + (noise**2).sum() / 2).median()
    draws = sample(Likelihood(sticky_information("M2"), data), "learning", particles=1500, workers=1).draws
    errors = np.abs(np.log(draws[noise.columns + "_noise"].median() / expected))
    assert errors.max() < 0.15 and errors.mean() < 0.05


@pytest.mark.parametrize("ratio", [1e-4, 0.3, 50.0])
def test_the_moving_average_coefficient_is_one_less_the_kalman_gain(ratio):
    variance = linalg.solve_discrete_are([[1.0]], [[1.0]], [[ratio]], [[1.0]])[0, 0]
    assert moving_average_coefficient(np.array(ratio)) == pytest.approx(1 - variance / (variance + 1))


def test_the_weights_give_the_recursive_forecast():
    discounts, series = np.random.default_rng(0).random((2, 9))
    forecast = 0.0
    for discount, value in zip(discounts, series, strict=True):
        forecast = (1 - discount) * value + discount * forecast
    weights = lag_weights(discounts)[-1]
    assert weights[:9] @ series[::-1] == pytest.approx(forecast) and np.isnan(weights[9:]).all()


@pytest.mark.filterwarnings("ignore::squall.SquallWarning")
def test_the_study_reports_every_part(tmp_path, short_file, monkeypatch):
    monkeypatch.setattr(study, "_QUICK", (2, 3, 4))
    monkeypatch.setattr(squall, "estimate", partial(squall.estimate, starts=2, chains=2, burn_in=40))
    monkeypatch.setattr(squall.Fit, "history", partialmethod(squall.Fit.history, parameter_draws=10, paths=50))
    result = study.run(out=tmp_path, data=short_file, variant="M0", particles=300, draws=80, workers=1)
    numbers = json.loads(json.dumps(result, allow_nan=False))["variants"]["M0"]
    assert result["log_evidence"] == pytest.approx(np.mean(numbers["runs"]))
    assert list(result["identified"].values()) == [True, True, True, False]
    assert all(all(conditions.values()) for conditions in result["riccati"].values())
    # The log of particle learning's estimate is too low, if anything.
    assert -3 < result["exact"]["M0"]["log_evidence"] - result["log_evidence"] < 40
    assert result["largest_r_hat"] == result["exact"]["M0"]["largest_r_hat"] < 1.5
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in ("survey.csv", "standard error", "Smoothed median", "leave the bounds", "Rank decisions", "IMA(1,1)"):
        assert words in page
    assert "published" not in page

    # The paper's prior for the persistence has mass 1 within (-1, 1), and a sampler's has 0.68.
    alone = sample(Likelihood(sticky_information("M0"), short_file), "learning", particles=300, seed=2, workers=1)
    assert numbers["runs"][1] == pytest.approx(alone.log_evidence - np.log(0.6826895))


def test_a_simulated_sample_is_announced(tmp_path):
    result = study.run(out=tmp_path, variant="m1", particles=50, filter_only=True)
    assert result["simulated"] and len(result["variants"]["M1"]["runs"]) == 1
    assert "The sample is simulated" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_bad_input_is_refused_before_any_work(tmp_path, short_file):
    with pytest.raises(OptionError, match="no variant 'M7'"):
        study.run(out=tmp_path / "out", variant="M7")
    with pytest.raises(OptionError, match="--exact leaves out"):
        study.run(out=tmp_path / "out", exact=True, runs=3)
    with pytest.raises(OptionError, match="--filter-only leaves out"):
        study.run(out=tmp_path / "out", filter_only=True, draws=100)
    pd.read_csv(short_file).drop(columns="spf_h3").to_csv(tmp_path / "partial.csv", index=False)
    with pytest.raises(DataError, match="spf_h3"):
        study.run(out=tmp_path / "out", data=tmp_path / "partial.csv")
    assert not (tmp_path / "out").exists()
