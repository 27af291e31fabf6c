import numpy as np
import pytest
from sampler_targets import Regression
from scipy.special import logsumexp
from toy_models import GROWTH, simulated

import squall
from squall.inference.sampling import sample


@pytest.fixture(scope="module")
def likelihood():
    model = squall.loads(GROWTH).with_priors({"rho": None})
    return squall.Likelihood(model, simulated(model, 12, order=2), order=2)


def test_smc_from_order_one_gives_the_evidence_at_order_two(likelihood):
    grid = np.linspace(0.004, 0.06, 80)
    heights = [likelihood({"stderr_e_z": size}) + likelihood.model.log_prior({"stderr_e_z": size}) for size in grid]
    posterior = sample(likelihood, "smc", start_from="first-order", starts=2, particles=100, workers=1)
    assert posterior.log_evidence == pytest.approx(logsumexp(heights) + np.log(grid[1] - grid[0]), abs=0.05)
    assert posterior.log_likelihoods[0] == pytest.approx(likelihood(posterior.draws.iloc[0]))


def test_a_model_that_is_singular_at_order_one_is_still_searched():
    text = """
    var x y; varexo e; parameters size; size = 1;
    model; x = 0.5*x(-1) + e; y = size*x^2; end;
    shocks; var e = 1; var x = 1; end; varobs x y;
    estimated_params; size, 1, gamma_pdf, 1, 0.3; end;
    """
    model = squall.loads(text)
    likelihood = squall.Likelihood(model, simulated(model, 8, order=2), order=2, iterations=0)
    assert np.isfinite(sample(likelihood, "mode", starts=2, draws=5, workers=1).log_evidence)
    with pytest.raises(squall.SquallError):
        sample(likelihood, "smc", start_from="first-order", starts=2, particles=50, workers=1)


def test_a_likelihood_without_a_first_order_is_refused():
    with pytest.raises(squall.OptionError, match="at order 2"):
        sample(Regression(), "smc", start_from="first-order", particles=50, workers=1)
