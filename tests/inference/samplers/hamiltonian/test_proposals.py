import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy import stats

import squall
from squall.inference.samplers.hamiltonian.gaussians import LocalGaussian
from squall.inference.samplers.hamiltonian.proposals import Skewed, propose
from squall.inference.sampling import sample

ROOT = np.array([[0.8, 0.0], [0.5, 1.1]])


def skewed(centre, skews):
    return Skewed(np.array([0.2, -0.1]), np.array([0.7, 1.3]), np.array(skews), LocalGaussian(centre, ROOT, np.ones(0)))


def test_the_mixture_is_drawn_from_its_own_density():
    """Importance weights by that density give the moments of any other."""
    densities = [skewed(np.array([0.5, 0.0]), [0.6, -0.3]), skewed(np.array([-1.0, 1.0]), [-0.8, 0.2])]
    draws, heights = propose(densities, np.array([0.8, 0.2]), np.zeros(2), 8000, np.random.default_rng(0))
    weights = np.exp(stats.norm.logpdf(draws, [0.0, 0.4], 0.7).sum(axis=1) - heights)
    assert_allclose(np.average(draws, axis=0, weights=weights), [0.0, 0.4], atol=0.03)
    assert_allclose(np.cov(draws.T, aweights=weights), 0.49 * np.eye(2), atol=0.03)


def test_a_few_gradients_give_the_skews():
    rng = np.random.default_rng(0)
    draws = np.column_stack([-np.log(rng.gamma(1.5, size=150)), rng.standard_normal(150)])
    gradients = np.column_stack([np.exp(-draws[:, 0]) - 1.5, -draws[:, 1]])
    fit = Skewed.fitted(LocalGaussian(np.zeros(2), np.eye(2), np.ones(0)), draws, gradients)
    assert fit.skews[0] > 0.3 and abs(fit.skews[1]) < 0.05


def test_a_skewed_posterior_is_sampled_mostly_by_proposals():
    """The variance of Gaussian data under an inverse gamma prior has an inverse gamma posterior."""
    names = "abcdef"
    model = squall.loads(
        f"var {' '.join(names)}; varexo {' '.join('e' + name for name in names)}; varobs {' '.join(names)};"
        f"model(linear); {''.join(f'{name} = e{name};' for name in names)} end;"
        f"estimated_params; {''.join(f'stderr e{name}, inv_gamma_pdf, 1, inf;' for name in names)} end;"
    )
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(3, 6)), columns=list(names))
    posterior = sample(squall.Likelihood(model, data), "hamiltonian", draws=1200, chains=2, starts=2, workers=1)
    # A mean of 1 with no variance has 2 degrees of freedom and a sum of squares of 2 / pi.
    levels = stats.invgamma.cdf(posterior.draws**2, 2.5, scale=(2 / np.pi + (data**2).sum().to_numpy()) / 2)
    assert posterior.diagnostics["independent_acceptance"] > 0.5
    assert_allclose(np.quantile(levels, [0.05, 0.5, 0.95]), [0.05, 0.5, 0.95], atol=0.015)
