import math

import numpy as np
import pytest
from sampler_targets import Custom, Noisy, Regression, two_modes
from scipy import special

from squall.errors import ModelError, OptionError
from squall.inference.samplers.approximation import fit_best, systematic_resample
from squall.inference.sampling import sample
from squall.priors import Estimated, Prior


def run(target, **options):
    return sample(target, "smc", workers=1, **({"particles": 400} | options))


def assert_matches(posterior, target, evidence=0.1):
    assert posterior.log_evidence == pytest.approx(target.log_evidence, abs=evidence)
    assert np.abs((posterior.draws.mean() - target.mean) / target.sd).max() < 0.2
    assert posterior.draws.std().to_numpy() == pytest.approx(target.sd, rel=0.15)


@pytest.mark.parametrize(
    "options", [{}, {"start_from": "scouts"}, {"start_from": "modes", "starts": 2}, {"stages": 25}]
)
def test_regression_in_closed_form(options):
    target = Regression()
    posterior = run(target, **options)
    assert_matches(posterior, target)
    assert posterior.diagnostics["log_evidence_tempering"] == pytest.approx(target.log_evidence, abs=0.6)
    assert posterior.warnings == ()
    assert posterior.log_likelihoods == pytest.approx([target.evaluate(row) for row in posterior.draws.to_numpy()])


def test_the_fixed_schedule_is_the_papers():
    stages = run(Regression(), stages=6, particles=100).tables["stages"]
    assert stages["power"].to_numpy() == pytest.approx((np.arange(1, 6) / 5) ** 2.1)


def test_a_simulated_likelihood_gives_the_exact_posterior():
    target = Noisy(spread=1.2)
    posterior = run(target)
    assert_matches(posterior, target, evidence=0.15)
    # The carried estimates are size-biased: their errors have mean +spread^2 / 2, where fresh ones have minus that.
    errors = posterior.log_likelihoods - [Regression.evaluate(target, row) for row in posterior.draws.to_numpy()]
    assert errors.mean() == pytest.approx(0.72, abs=0.25)


def test_two_modes_get_their_weights():
    posterior = run(two_modes(0.25))
    assert (posterior.draws["a"] < 0).mean() == pytest.approx(0.25, abs=0.07)
    assert posterior.log_evidence == pytest.approx(-math.log(400), abs=0.05)


def test_neither_bounds_nor_impossible_draws_renormalise_the_prior():
    target = Custom(lambda x: 0.0 if x[0] > 1 else -math.inf, [Estimated("a", Prior("normal", 0, 1), 1.5, 0, 2)])
    posterior = run(target, particles=1000)
    allowed, bounded = special.ndtr(2) - special.ndtr(1), special.ndtr(2) - 0.5
    assert posterior.log_evidence == pytest.approx(math.log(allowed), abs=0.06)
    assert posterior.diagnostics["log_evidence_tempering"] == pytest.approx(math.log(allowed), abs=0.1)
    assert posterior.diagnostics["impossible_share"] == pytest.approx(1 - allowed / bounded, abs=0.03)
    assert "not renormalised" in posterior.warnings[-1]


def test_a_posterior_far_from_the_prior_with_huge_and_undefined_likelihoods():
    def function(x):
        return math.nan if x[0] < -1 else -1e300 if x[0] < 0 else -0.5 * ((x[0] - 6) / 1e-4) ** 2

    posterior = run(Custom(function, [Estimated("a", Prior("normal", 0, 1), 1.0)]), particles=200)
    assert posterior.draws["a"].mean() == pytest.approx(6, abs=1e-4)
    assert posterior.log_evidence == pytest.approx(math.log(1e-4) - 18, abs=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_the_cloud_keeps_up_with_a_posterior_nine_standard_deviations_away(seed):
    centre, estimated = np.array([40, 20, 0]), [Estimated(name, Prior("normal", 0, 1), 0.0) for name in "abc"]
    posterior = run(Custom(lambda x: -(x - centre) @ (x - centre) / 8, estimated), particles=300, seed=seed)
    assert posterior.draws.mean().to_numpy() == pytest.approx(centre / 5, abs=0.2)
    assert posterior.log_evidence == pytest.approx(-200 + 1.5 * math.log(0.8), abs=0.05)


def test_conjugate_variance_under_a_prior_without_a_variance():
    squares, count, prior = 30.0, 12, Prior("inv_gamma2", 1.0, math.inf)
    target = Custom(lambda x: -count / 2 * math.log(x[0]) - squares / 2 / x[0], [Estimated("v", prior, 1.0)])
    order, scale = 2 + count / 2, 1 + squares / 2
    posterior = run(target)
    assert posterior.log_evidence == pytest.approx(math.lgamma(order) - order * math.log(scale), abs=0.03)
    assert posterior.draws["v"].mean() == pytest.approx(scale / (order - 1), rel=0.08)


def test_a_collapse_is_told():
    posterior = run(Regression(noise=0.05), stages=2, particles=100)
    assert "should not be trusted" in posterior.warnings[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"particles": 2.5}, "whole number"),
        ({"draws": 10}, "no option 'draws'"),
        ({"effective_share": 1}, "from 0.05 to 0.99"),
        ({"start_from": "mode"}, "Did you mean 'modes'"),
        ({"starts": 3}, "only if it starts from them"),
        ({"seed": -1}, "`seed`"),
        ({"resume": True}, "no folder"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(OptionError, match=words):
        run(Regression(), **options)


def test_a_model_that_cannot_be_sampled_is_refused():
    with pytest.raises(ModelError, match="only 0 of"):
        run(Custom(lambda x: -math.inf, [Estimated("a", Prior("normal", 0, 1), 0.0)]), particles=50)
    with pytest.raises(ModelError, match="'a' has no prior"):
        run(Custom(lambda x: 0.0, [Estimated("a", None, 0.0)]))
    with pytest.raises(ModelError, match="no estimated parameters"):
        run(Custom(lambda x: 0.0, []))


def test_progress_goes_to_standard_error(capsys, monkeypatch):
    monkeypatch.setattr("squall.progress._LOG_SECONDS", 0)
    run(Regression(), particles=50, progress=True)
    shown = capsys.readouterr()
    assert shown.out == ""
    assert "SMC: stage" in shown.err
    assert " left" in shown.err


def test_systematic_resampling_is_within_one_of_its_expectation():
    rng = np.random.default_rng(0)
    weights = rng.exponential(size=50) * (rng.random(50) < 0.7)
    counts = np.bincount(systematic_resample(weights, 200, rng), minlength=50)
    assert np.abs(counts - 200 * weights / weights.sum()).max() < 1
    assert not counts[weights == 0].any()


def test_the_fitted_density_is_that_of_its_draws_and_nudges_keep_it():
    rng = np.random.default_rng(1)
    cloud = rng.permutation(np.vstack([rng.gamma(2, size=(600, 2)), rng.normal(-6, 0.5, (300, 2))]))
    fit = fit_best(cloud, np.ones(900), 900, rng)
    assert len(fit.weights) > 1
    grid = np.stack(np.meshgrid(*[np.linspace(-11.9, 1.9, 70)] * 2), axis=-1).reshape(-1, 2)
    draws = fit.sample(rng, 20000)
    inside = np.exp(fit.log_density(grid)).sum() * 0.2**2
    for points in (draws, fit.nudge(rng, fit.nudge(rng, draws, 0.6), 0.6)):
        assert ((points > -12) & (points < 2)).all(axis=1).mean() == pytest.approx(inside, abs=0.012)
