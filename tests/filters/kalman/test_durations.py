"""The likelihood given the durations at a lower bound, its gradient, and their sweep, against the long way."""

import itertools

import numpy as np
import pytest
from duration_models import DATA, LEVEL, MODEL, PRIOR, TEXT, bounded, enumerated, log_densities

import squall
from squall.filters.kalman.indicators import SweepRule

LOGS = """
var Y P R G; varexo eg eu er; parameters kappa phi rbar; kappa = 0.05; phi = 1.5; rbar = 1.01;
model;
  1 / Y = G * R / rbar / P(+1) / Y(+1);
  log(P) = 0.7 * log(P(+1)) + 0.2 * log(P(-1)) + kappa * log(Y) + eu;
  R / rbar = (R(-1) / rbar)^0.5 * (P^phi * Y^0.5)^0.5 * exp(er);
  log(G) = 0.8 * log(G(-1)) + eg;
end;
steady_state_model; Y = 1; P = 1; R = rbar; G = 1; end;
shocks; var eg; stderr 0.003; var eu; stderr 0.002; var er; stderr 0.0015; end;
varobs Y P R;
estimated_params; kappa, gamma_pdf, 0.05, 0.02; phi, normal_pdf, 1.5, 0.15; rbar, normal_pdf, 1.01, 0.001; end;
estimation(loglinear);
"""
LEVELS = np.exp(DATA / [100, 100, 400]).set_axis(["Y", "P", "R"], axis=1)


def marked(given, durations, large=()):
    indicators, listed = np.zeros_like(given.calm.indicators), given.calm.indicators.shape[1] - given.longest
    for period, duration in zip((3, 4, 5), durations, strict=True):
        indicators[period, listed + duration - 1] = True
    for cell in large:
        indicators[cell] = True
    return given.calm._replace(indicators=indicators)


@pytest.mark.parametrize("durations", [(1, 1, 1), (3, 1, 2), (8, 7, 12)])
def test_likelihood_given_durations_is_that_of_replacing_the_rule(durations):
    given = squall.Likelihood(bounded([1] * 12), DATA).given_scales
    found = given.filtered(MODEL.prior.initial, marked(given, durations))
    expected = log_densities([0, 0, 0, *durations, 0, 0], params=MODEL.initial_values).sum()
    assert found.log_likelihood == pytest.approx(expected, abs=1e-8)
    assert found.log_density == pytest.approx(expected - 3 * np.log(12))


def test_a_rate_in_logs_has_the_likelihood_of_the_linear_model():
    linear = LOGS.replace("estimation(loglinear);", "").replace("varobs Y P R", "varobs y p r")
    linear = linear.replace("R G;", "R G y p r;").replace("model;\n", "model; y = log(Y); p = log(P); r = log(R);\n")
    linear = linear.replace("G = 1;", "G = 1; y = 0; p = 0; r = log(rbar);")
    pairs = [(LOGS, "R", 1.00051, LEVELS), (linear, "r", np.log(1.00051), np.log(LEVELS).rename(columns=str.lower))]
    heights = []
    for text, series, level, data in pairs:
        model = squall.loads(text).with_lower_bound(series, level, rule="R", durations=PRIOR)
        given = squall.Likelihood(model, data).given_scales
        heights.append(given.filtered(model.prior.initial, marked(given, (3, 1, 2))).log_likelihood)
    assert heights[0] == pytest.approx(heights[1], abs=1e-7)


NOISY = TEXT.replace("varobs", "shocks; var y; stderr 0.2; end; varobs").replace(
    "stderr eg,", "stderr y, inv_gamma_pdf, 0.2, 0.1; stderr eg,"
)
TRENDING = TEXT.replace("robs; varexo", "robs level; varexo").replace("  robs =", "  level = level(-1) + pi; robs =")


@pytest.mark.parametrize(
    ("model", "data", "options"),
    [
        (bounded(), DATA, {}),
        (bounded(), DATA, {"prefilter": True, "presample": 4}),
        (bounded(model=squall.loads(NOISY)).with_large_shocks("eg"), DATA, {"lik_init": 2}),
        (bounded(model=squall.loads(TRENDING)), DATA, {"lik_init": 3}),
        (squall.loads(LOGS).with_lower_bound("R", 1.00051, rule="R", durations=PRIOR), LEVELS, {}),
    ],
)
def test_gradient_agrees_with_differences(model, data, options):
    given, theta = squall.Likelihood(model, data, **options).given_scales, model.prior.initial
    latent = marked(given, (3, 1, 2))
    differences = [
        (given.filtered(theta + step, latent).log_density - given.filtered(theta - step, latent).log_density) / 2e-7
        for step in 1e-7 * np.eye(len(theta))
    ]
    np.testing.assert_allclose(given.gradient(theta, latent).by_parameters, differences, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("presample", [0, 5])
def test_a_sweep_leaves_the_enumerated_posterior_as_it_is(presample):
    """Its whole transition matrix, from the probability of following each path."""
    given, theta = squall.Likelihood(bounded(), DATA, presample=presample).given_scales, MODEL.prior.initial
    total, posterior = enumerated(MODEL.initial_values, presample)
    paths = [marked(given, durations) for durations in itertools.product((1, 2, 3), repeat=3)]
    rules = [SweepRule(np.tile(path.indicators.astype(float), (3, 1, 1)), follows=True) for path in paths]
    transition = np.empty((27, 27))
    for row, path in enumerate(paths):
        filtered = given.filtered(theta, path)
        swept = [filtered.sweep(rule) for rule in rules]
        transition[row] = [np.exp(sweep.totals[1]) for sweep, _ in swept]
        np.testing.assert_allclose([after for _, after in swept], total + np.log(posterior.ravel()), atol=1e-7)
    np.testing.assert_allclose(transition.sum(axis=1), 1.0)
    np.testing.assert_allclose(posterior.ravel() @ transition, posterior.ravel(), atol=1e-9)


def test_a_sweep_with_large_shocks_reports_the_density_that_it_reaches():
    model = bounded().with_large_shocks("all", probability=0.3)
    given, rng = squall.Likelihood(model, DATA).given_scales, np.random.default_rng(0)
    latent, seen = given.calm, set()
    for _ in range(10):
        sweep, after = given.filtered(MODEL.prior.initial, latent).sweep(SweepRule(rng.random((3, 8, 6)), swaps=True))
        latent = latent._replace(indicators=sweep.indicators)
        found = given.filtered(MODEL.prior.initial, latent)
        expected = log_densities(latent.durations(3), DATA, MODEL.initial_values, 1 + 9 * sweep.indicators[:, :3])
        assert (after, found.log_likelihood) == pytest.approx((found.log_density, expected.sum()), abs=1e-7)
        seen.add(sweep.indicators.tobytes())
    assert len(seen) > 5


def test_the_particle_filter_sums_the_durations_out():
    total, _ = enumerated()
    assert squall.Likelihood(bounded(), DATA, particles=3000)() == pytest.approx(total, abs=0.05)
    known = squall.Likelihood(bounded([0, 1]), DATA, particles=2).filter()
    np.testing.assert_allclose(known.log_densities, log_densities([0, 0, 0, 2, 2, 2, 0, 0]), atol=1e-7)
    np.testing.assert_allclose(known.states["robs"].iloc[3:6], LEVEL)
    np.testing.assert_allclose(known.predicted["robs"].iloc[3:6], LEVEL)
