import numpy as np
import pandas as pd
import pytest
from toy_models import LINEAR, simulated

import squall


@pytest.fixture(scope="module")
def fit():
    """Only the mean is estimated, so the posterior is normal."""
    model = squall.loads(LINEAR).with_priors({"rho_a": None, "stderr_e_b": None})
    return squall.estimate(squall.Likelihood(model, simulated(model, 20)), particles=300, workers=1, progress=False)


def test_a_fit_has_the_closed_form_posterior_and_evidence(fit):
    model, grid = fit.likelihood.model, np.linspace(-2, 6, 161)
    heights = np.exp([fit.likelihood({"mu": mu}) + model.log_prior({"mu": mu}) for mu in grid])
    assert fit.log_evidence == pytest.approx(np.log(heights.sum() * 0.05), abs=0.1)
    assert fit.draws["mu"].mean() == pytest.approx(heights @ grid / heights.sum(), abs=0.06)
    assert fit.large is None
    assert "<table" in fit._repr_html_()


def test_its_questions_are_those_of_the_analysis_over_its_draws(fit):
    options = {"parameter_draws": 3}
    expected = squall.forecast(fit.likelihood, fit.draws, horizon=2, workers=1, **options)
    pd.testing.assert_frame_equal(fit.forecast(horizon=2, **options).mean, expected.mean)
    terms = fit.historical_decomposition(**options)
    np.testing.assert_allclose(terms["y"].sum(axis=1), fit.likelihood.data["y"])
    assert fit.responses(periods=2, **options).loc[2, ("e_a", "a", "mean")] == pytest.approx(0.4)
    assert fit.moments(**options).summary.loc["a", "variance"] == pytest.approx(0.25 / 0.36)


@pytest.mark.parametrize(
    "name", ["posterior", "sampler", "fit", "shocks", "states", "responses", "historical_decomposition", "forecast"]
)
def test_plot_methods_return_figures(fit, name):
    assert any(axes.has_data() for axes in getattr(fit, f"plot_{name}")().axes)


def test_entries_without_a_prior_are_estimated_by_maximum_likelihood():
    model = squall.loads(LINEAR.partition("estimated_params")[0] + "estimated_params; mu, 1; end;")
    likelihood = squall.Likelihood(model, simulated(model, 20))
    fit = squall.estimate(likelihood, workers=1, progress=False)
    assert fit.log_evidence is None
    best = max(likelihood({"mu": mu}) for mu in np.linspace(1, 3, 101))
    assert fit.posterior.diagnostics["log_likelihood"] == pytest.approx(best, abs=1e-3)


def test_every_exported_name_exists():
    assert all(getattr(squall, name).__doc__ for name in squall.__all__)
