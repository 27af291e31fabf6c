"""The Hamiltonian sampler on conditionally linear models: its density, its gradient, its draws and their use."""

import numpy as np
import pytest
from conditional_models import bounded_loading, cycle, cycle_data, cycle_given, frame
from geweke_paths import z_scores
from scipy import stats

import squall
from squall import Autoregression, Matrices, Prior, RandomWalk, Switching
from squall.errors import OptionError
from squall.filters.rao_blackwell.given_path import PathKalman
from squall.filters.rao_blackwell.path_prior import Guide, PathPrior
from squall.filters.rao_blackwell.smoother import along
from squall.inference.samplers.hamiltonian import tuning
from squall.inference.samplers.hamiltonian.gaussians import LocalGaussian
from squall.inference.samplers.joint_density import JointDensity
from squall.inference.samplers.target import Coordinates
from squall.inference.sampling import choose_sampler

pytestmark = pytest.mark.filterwarnings("ignore::squall.SquallWarning")
WALK = RandomWalk("s", variance=0.05, start=(0.5, 0.1), bounds=(0, 1))


def differences(function, point, step=1e-5):
    return np.array([function(point + move) - function(point - move) for move in step * np.eye(len(point))]) / (
        2 * step
    )


def test_along_a_path_the_likelihood_and_the_smoother_are_those_of_one_large_gaussian():
    model, data, rng = cycle(WALK), cycle_data(7), np.random.default_rng(0)
    path = rng.random(8)
    loglik, means, variances = cycle_given(path, data)
    assert PathKalman(model)(model.vector(), path[None], data.to_numpy()).log_likelihood == pytest.approx(loglik)
    estimates, paths = along(squall.Likelihood(model, data).problem(), path[:, None], 400, rng)
    np.testing.assert_allclose(estimates.variables[:, :3], np.column_stack([means, path[1:]]), atol=1e-9)
    np.testing.assert_allclose(estimates.variables_sd[:, :2] ** 2, variances)
    assert estimates.log_densities.sum() == pytest.approx(loglik)
    assert np.abs((paths.variables[..., :2].mean(axis=0) - means) / np.sqrt(variances / 400)).max() < 3.5


@pytest.mark.parametrize("bounds", [(0, 1), (0.3, np.inf), (-np.inf, 0.4), (-np.inf, np.inf), (0.5, 0.51)])
@pytest.mark.parametrize("start", [None, (0.2, 0.3)])
def test_the_coordinates_have_the_density_of_truncated_steps(bounds, start):
    law = Autoregression("s", variance=0.09, persistence=0.7, intercept=0.1, start=start, bounds=bounds)
    model, point = cycle(law), 1.5 * np.random.default_rng(1).standard_normal(5)

    def placed(coordinates):
        return PathPrior(model).place(model.vector(), coordinates[None], Guide(np.array([0.4]), np.array([3.0])))

    (path,), (mean, variance) = placed(point).path, start or (0.1 / 0.3, 0.09 / 0.51)
    means, sds = np.r_[mean, 0.1 + 0.7 * path[:-1]], np.sqrt([variance, *[0.09] * 4])
    expected = stats.truncnorm((bounds[0] - means) / sds, (bounds[1] - means) / sds, means, sds).logpdf(path).sum()
    jacobian = differences(lambda moved: placed(moved).path[0], point, 1e-4)
    assert placed(point).log_prior == pytest.approx(expected + np.linalg.slogdet(jacobian)[1], abs=1e-5)


def test_from_a_known_start_the_prior_has_mass_one_and_the_moments_of_one_truncated_step():
    model = cycle(RandomWalk("s", variance=0.09, start=(0.1, 0), bounds=(0, 1)))
    prior, guide, grid = PathPrior(model), Guide(np.array([0.4]), np.array([3.0])), np.arange(-12, 12, 0.5)
    placed = [prior.place(model.vector(), np.array([[a, b]]), guide) for a in grid for b in grid]
    weights, paths = np.exp([each.log_prior for each in placed]) / 4, np.array([each.path[0] for each in placed])
    expected = [1, 0.1, stats.truncnorm(-1 / 3, 3, 0.1, 0.3).mean()]
    np.testing.assert_allclose([weights.sum(), *weights @ paths], expected, rtol=1e-3)


def every_operation(now):
    s, h = now.s, now.h
    return Matrices(
        transition=[[1, 0.1 * s, 0], [0, 0.8 * np.tanh(h), 0.1], [0, -0.2, s / (1 + now.a)]],
        impact=[[1, s], [0.2 * s, 1], [0, np.where(h > 0, np.sqrt(h), h)]],
        shock_variances=[s**now.a, np.exp(h)],
        design=[[1, 1, np.log(1 + s)], [s, 0, -1]],
        noise_variances=[0, now.noise * (1 + abs(h)) ** 1.5],
        intercept=[0.1 * s, now.a, h],
        offset=[now.a, -s],
        start={"level": (now.a + h, 1 + s)},
    )


@pytest.mark.parametrize(("presample", "spread"), [(0, "spread"), (2, "spread"), (0, 0.0)])
def test_the_gradient_is_that_of_the_density(presample, spread):
    positive, signed = Prior("gamma", 0.3, 0.1), Prior("normal", 0.2, 0.2)
    model = squall.conditionally_linear(
        every_operation,
        states=["level", "gap", "echo"],
        shocks=["e", "u"],
        observables=["x", "y"],
        nonlinear=[
            RandomWalk("s", variance="step", start=("first", spread), bounds=(0, 1)),
            Autoregression("h", variance="noise", persistence="rho", intercept="drift", bounds=(-1, np.inf)),
        ],
        parameters=dict.fromkeys(["a", "noise", "step", "spread"], positive)
        | dict.fromkeys(["first", "rho", "drift"], signed),
    )
    likelihood = squall.Likelihood(model, cycle_data(6), presample=presample)
    density = JointDensity(likelihood, Coordinates(model.prior))
    position = np.r_[density.coordinates.origin, 1.5 * np.random.default_rng(2).standard_normal(14)]
    point = density(position, density.calm)
    assert point.log_density == pytest.approx(density.height(position, density.calm))
    expected = differences(lambda moved: density.height(moved, density.calm), position)
    np.testing.assert_allclose(point.gradient, expected, rtol=1e-5, atol=1e-6)


def test_the_joint_distribution_is_kept():
    """`benchmarks/joint_distribution.py` runs it for far longer."""
    assert np.abs(z_scores(400)).max() < 3.5


def by_quadrature(observed):
    """For `bounded_loading` and two dates: the log evidence, and the means of the log step and of the last loading."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    s, weights = (nodes + 1) / 2, weights / 2
    steps, first, second = stats.invgamma(3, scale=0.3).ppf(s), 2 * s[:, None], 2 * s

    def cut(mean, sd):
        return weights * stats.truncnorm(-mean / sd, (1 - mean) / sd, mean, sd).pdf(s)

    one, two, both = first**2 / 0.64 + 0.1, second**2 / 0.64 + 0.1, 0.6 * first * second / 0.64
    distance = two * observed[0] ** 2 - 2 * both * observed[0] * observed[1] + one * observed[1] ** 2
    likelihood = np.exp(-0.5 * distance / (one * two - both**2)) / (2 * np.pi * np.sqrt(one * two - both**2))
    moves = cut(s[:, None], np.sqrt(steps)[:, None, None])
    joint = np.einsum("v,i,vij,vjk,jk->vk", weights, cut(0.2, 0.3**0.5), moves, moves, likelihood, optimize=True)
    return np.log(joint.sum()), joint.sum(axis=1) @ np.log(steps) / joint.sum(), joint.sum(axis=0) @ s / joint.sum()


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    likelihood = squall.Likelihood(bounded_loading(), frame(y=[0.05, 4.0]))
    options = {"draws": 600, "chains": 2, "burn_in": 50, "starts": 2, "workers": 1, "progress": False}
    return squall.estimate(likelihood, out=tmp_path_factory.mktemp("paths") / "run", **options)


def test_the_posterior_and_the_evidence_are_those_of_quadrature(fit):
    evidence, log_step, last = by_quadrature([0.05, 4.0])
    assert fit.posterior.sampler == "hamiltonian" and fit.posterior.diagnostics["log_evidence_error"] < 0.05
    assert fit.log_evidence == pytest.approx(evidence, abs=0.1)
    assert np.log(fit.draws["step"]).mean() == pytest.approx(log_step, abs=0.12)
    assert fit.history().states["s"]["mean"].iloc[-1] == pytest.approx(last, abs=0.04)


def test_a_stored_run_forecasts_from_its_own_paths_and_heeds_a_scenario(fit):
    stored = squall.open_run(fit.folder, workers=1)
    np.testing.assert_array_equal(stored.posterior.latent.paths[0], fit.posterior.latent.paths[0])
    past, ahead = stored.history().states, stored.forecast(horizon=1, parameter_draws=40, paths=800).variables
    assert ahead["x"]["mean"].iloc[0] == pytest.approx(0.6 * past["x"]["mean"].iloc[-1], abs=0.2)
    assert 0 < ahead["s"]["5%"].iloc[0] < past["s"]["5%"].iloc[-1]
    large = stored.forecast(horizon=1, scenario=frame(y=[np.nan, np.nan, 9.0]).iloc[2:], parameter_draws=4, paths=40)
    assert large.variables["s"]["mean"].iloc[0] > ahead["s"]["mean"].iloc[0] + 0.1


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        (Switching("s", stay=(0.9, 0.8)), "switches"),
        (RandomWalk("s", variance=0.0, start=(0.5, 0.1)), "fixed at zero"),
        (RandomWalk("s", variance="known", start=(0.5, 0.1)), "fixed at zero"),
    ],
)
def test_a_path_without_a_density_is_left_to_the_particles(law, cause):
    likelihood = squall.Likelihood(cycle(law, noise=Prior.inverse_gamma(3, 1), known=0.0), cycle_data(5))
    assert choose_sampler(likelihood, None, {}) == "smc"
    with pytest.raises(OptionError, match=cause):
        choose_sampler(likelihood, "hamiltonian", {})


@pytest.mark.parametrize(("centre", "sd", "modes"), [(1.6, 0.6, 1), (3.5, 0.6, 2), (1.6, 0.1, 2)])
def test_the_halves_of_one_hill_are_one_mode(centre, sd, modes):
    """The halves of a standard normal are 1.6 apart and have a standard deviation of 0.6."""
    gaussians = [LocalGaussian(np.array([x]), np.array([[s]]), np.empty(0)) for x, s in ((0, 0.6), (centre, sd))]
    assert len(tuning._distinct(gaussians, np.array([0.6, 0.4]), 1)) == modes
