"""Each law against quadrature, on a series that is the shock itself."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from toy_models import GROWTH, LINEAR, simulated

import squall
from squall import Prior
from squall.errors import ModelError, OptionError
from squall.inference.samplers.hamiltonian import evidence

pytestmark = pytest.mark.filterwarnings("ignore::squall.SquallWarning")

NOISE = """
var y w; varexo e u; model(linear); y = e; w = u; end;
shocks; var e; stderr 1; var u; stderr 0.5; end; varobs y w;
estimated_params; stderr e, inv_gamma_pdf, 1, 0.5; end;
"""
Y, W = np.random.default_rng(5).normal(size=(2, 24)) * [[1.0], [0.5]]
Y[10:14], W[10], W[20] = [-14, 9, 5, -3], 4, -2
DATA = pd.DataFrame({"y": Y, "w": W}, pd.period_range("2017Q3", periods=24, freq="Q"))
GRID = np.linspace(-8, 12, 161)


def normal(x, deviation):
    return stats.norm.pdf(x, scale=deviation)


def student_t(sigma, degrees):
    return stats.t.pdf(Y, degrees, scale=sigma) * normal(W, 0.5)


def independent(sigma, p):
    return ((1 - p) * normal(Y, sigma) + p * normal(Y, 10 * sigma)) * ((1 - p) * normal(W, 0.5) + p * normal(W, 5))


def joint(sigma, psi):
    calm = normal(Y, sigma) * normal(W, 0.5)
    return (1 - psi) * calm + psi / 3 * (4 * independent(sigma, 0.5) - calm)


def decaying(sigma, rate):
    lags = np.arange(24) - 11
    scale = np.where(lags < -1, 1, 1 + 7 * rate ** np.maximum(lags, 0))
    return normal(Y, sigma * scale) * normal(W, 0.5)


def volatile(sigma, step, shock=normal):
    """The forward recursion over a grid of log variances, for a persistence of 0.8."""
    moves = normal(GRID - 0.8 * GRID[:, None], step)
    moves /= moves.sum(axis=1, keepdims=True)
    weights, densities = normal(GRID, step / 0.6), []
    for value in Y:
        weights = weights / weights.sum() * shock(value, sigma * np.exp(GRID / 2))
        densities.append(weights.sum())
        weights = weights @ moves
    return np.array(densities) * normal(W, 0.5)


def volatile_and_large(sigma, step):
    return volatile(sigma, step, lambda x, deviation: 0.95 * normal(x, deviation) + 0.05 * normal(x, 10 * deviation))


STEP = Prior("gamma", 0.9, 0.3)
LAWS = {
    "Student-t": (lambda model: model.with_student_t("e"), student_t),
    "independent": (lambda model: model.with_large_shocks(law="independent"), independent),
    "joint": (lambda model: model.with_large_shocks(), joint),
    "decaying": (lambda model: model.with_decaying_scale("e", "2020Q1:2020Q2", scale=8), decaying),
    "volatility": (lambda model: model.with_stochastic_volatility("e", step=STEP, persistence=0.8), volatile),
    "volatility and large": (
        lambda model: LAWS["volatility"][0](model).with_large_shocks("e", probability=0.05),
        volatile_and_large,
    ),
}


def likelihood_of(law, **options):
    return squall.Likelihood(LAWS[law][0](squall.loads(NOISE)), DATA, **options)


@pytest.mark.parametrize(
    ("law", "options", "tolerance"),
    [
        ("independent", {}, 1e-9),
        ("independent", {"search_width": 2}, 0.05),
        ("independent", {"filter": "rao-blackwell"}, 1e-9),
        ("independent", {"filter": "optimal", "particles": 20}, 1e-9),
        ("joint", {"filter": "rao-blackwell"}, 1e-9),
        ("decaying", {}, 1e-9),
        ("Student-t", {}, 0.1),
        ("volatility and large", {"particles": 20000}, 0.15),
    ],
)
def test_the_likelihood(law, options, tolerance):
    likelihood = likelihood_of(law, **options)
    values = likelihood.prior.initial
    assert likelihood.evaluate(values) == pytest.approx(np.log(LAWS[law][1](*values)).sum(), abs=tolerance)


@pytest.mark.parametrize("law", LAWS)
def test_the_posterior_and_the_evidence(law, monkeypatch):
    if law in ("joint", "volatility and large"):  # the bridge takes piers, as it must for a large model
        monkeypatch.setattr(evidence, "_GOOD_ERROR", 0.0)
        monkeypatch.setattr(
            evidence, "_at_base", lambda *job, at=evidence._at_base: (at(*job)[0] - np.where(job[-1], np.inf, 0),)
        )
    likelihood, levels = likelihood_of(law), np.linspace(-4.6, 4.6, 25)
    points = likelihood.prior.quantile(special.ndtr(np.stack(np.meshgrid(levels, levels), -1).reshape(-1, 2)))
    weights = np.outer(*[stats.norm.pdf(levels) * (levels[1] - levels[0])] * 2).ravel()
    weights *= [LAWS[law][1](*point).prod() for point in points]
    mean = weights @ points / weights.sum()
    deviation = np.sqrt(weights @ (points - mean) ** 2 / weights.sum())

    fit = squall.estimate(likelihood, draws=600, burn_in=60, chains=2, starts=2, workers=1, progress=False)
    diagnostics = fit.posterior.diagnostics
    assert fit.posterior.sampler == "hamiltonian" and diagnostics["log_evidence_error"] < 0.3
    assert fit.log_evidence == pytest.approx(np.log(weights.sum()), abs=0.02 + 3 * diagnostics["log_evidence_error"])
    assert (np.abs(fit.draws.mean() - mean) < 3.5 * deviation / diagnostics["smallest_effective_size"] ** 0.5).all()
    assert_allclose(fit.draws.std(), deviation, rtol=0.2)


def test_filter_and_smoother_of_a_product_of_laws():
    model = squall.loads(NOISE).with_student_t("e", degrees=4).with_large_shocks(probability=0.1, law="independent")
    likelihood = squall.Likelihood(model, DATA, particles=4000)
    odds = [stats.t.pdf(Y, 4, scale=10) / stats.t.pdf(Y, 4), normal(W, 5) / normal(W, 0.5)]
    expected = 1 / (1 + 9 / np.column_stack(odds))
    filtered, smoothed = likelihood.filter(), likelihood.replace(particles=50, paths=200).smooth()
    assert_allclose(filtered.large, expected, atol=0.06)
    assert_allclose(smoothed.large, expected, atol=0.15)
    assert_allclose(smoothed.shocks["e"], Y, atol=1e-8)
    assert smoothed.combination.loc["2020Q1"].all()


@pytest.mark.parametrize("start", [{}, {"lik_init": 2, "presample": 1}])
def test_particles_agree_with_the_gaussian_sum_where_shocks_are_not_pinned_down(start):
    base = squall.loads(LINEAR)
    data, model = simulated(base, 8, large={(4, "e_a"): 9}), base.with_large_shocks(probability=0.1, law="independent")
    exact = squall.Likelihood(model, data, components=200, **start)
    assert exact.replace(filter="rao-blackwell", particles=5000)() == pytest.approx(exact(), abs=0.06)


def test_the_future_of_each_law():
    def draws(model, paths=8000):
        forecast = squall.forecast(squall.Likelihood(model, DATA.loc[:"2020Q3"]), horizon=3, paths=paths, workers=1)
        return forecast.draws["y"].unstack()

    base = squall.loads(NOISE)
    assert stats.kstest(draws(base.with_student_t("e", degrees=3)).iloc[::2, 0], stats.t(3).cdf).pvalue > 0.01
    decayed = draws(base.with_decaying_scale("e", "2020Q1:2020Q2", scale=8, rate=0.5))
    assert_allclose(decayed.std(), 1 + 7 * 0.5 ** np.arange(2, 5), rtol=0.04)
    struck = draws(base.with_large_shocks(probability=0.2, law="independent"), 40_000)  # so that 10% is four errors
    assert_allclose(struck.var(), 0.8 + 0.2 * 100, rtol=0.1)


def test_no_cliff_at_a_small_probability():
    likelihood = likelihood_of("joint")
    assert likelihood({"large_probability": 0.000999}) == pytest.approx(
        likelihood({"large_probability": 0.001}), abs=0.01
    )
    assert likelihood.replace(split_threshold=1e-3)({"large_probability": 0.000999}) < likelihood() - 100


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda model: model.with_student_t(degrees=0), OptionError, "degrees of freedom are 0"),
        (lambda model: model.with_student_t(degrees="many"), OptionError, "degrees of freedom is 'many'"),
        (lambda model: model.with_student_t(degrees=Prior("normal", 5, 1)), OptionError, "can be negative"),
        (lambda model: model.with_large_shocks(law="indep"), OptionError, "Did you mean 'independent'"),
        (lambda model: model.with_large_shocks(scale=Prior("gamma", 5, 1)), OptionError, "can be below 1"),
        (lambda model: model.with_decaying_scale("e", "2020Q1", rate=1.2), OptionError, "rate of decay"),
        (
            lambda model: model.with_decaying_scale("e", "2030Q1"),
            ModelError,
            "decaying scale on 2030Q1 reaches outside",
        ),
        (
            lambda model: model.with_decaying_scale("e", "2020Q1").with_scales("e", "2020Q1"),
            ModelError,
            "overlap in 2020Q1",
        ),
    ],
)
def test_impossible_values_are_refused(change, error, message):
    with pytest.raises(error, match=message):
        squall.Likelihood(change(squall.loads(NOISE)), DATA)


def test_at_order_2_only_student_t_is_refused():
    model = squall.loads(GROWTH)
    data = simulated(model, 8)
    with pytest.raises(OptionError, match=r"Student-t shocks(.|\n)*--order 1"):
        squall.Likelihood(model.with_student_t(), data, order=2)
    # With one listed shock the two laws of large shocks are the same, and a rate of zero leaves a dated scale.
    new = model.with_large_shocks("e_z", law="independent").with_decaying_scale("e_g", "2013Q1", scale=3, rate=0)
    old = model.with_large_shocks("e_z").with_scales("e_g", "2013Q1", scale=3)
    assert squall.Likelihood(new, data, order=2)() == pytest.approx(squall.Likelihood(old, data, order=2)(), abs=1e-9)
