"""The data's surface against dense linear algebra, and the dynamics on it against differences."""

import numpy as np
import pytest
from scipy import linalg, stats
from volatility_models import GROWTH, ONE_SHOCK, one_shock_grid, sample

import squall
from squall.filters.inversion.equations import Equations
from squall.filters.inversion.layout import find_layout
from squall.filters.inversion.surface import Foothold, land, project
from squall.filters.inversion.tangent import Tangent
from squall.inference.likelihood.given_history import Drawn
from squall.inference.samplers.inversion.rattle import Dynamics, Phase, Site
from squall.inference.samplers.target import Coordinates, new_seeds

# Every path by which a parameter can reach the density: the solution, covariances, a dated scale and the steady state.
ESTIMATED = """
parameters k1; k1 = 1.5;
shocks; var c; stderr 0.003; corr e_z, u_z = -0.3; corr e_z, e_g = 0.2; end;
heteroskedastic_shocks; var e_g; periods 3:4; scales k1; var u_z; periods 2; scales (k1/2); end;
estimated_params;
  alpha, normal_pdf, 0.33, 0.05; beta, normal_pdf, 0.98, 0.01; delta, normal_pdf, 0.1, 0.01; k1, normal_pdf, 1.5, 0.2;
  stderr e_z, normal_pdf, 0.04, 0.01; stderr u_z, normal_pdf, 0.15, 0.01; stderr u_g, normal_pdf, 0.7, 0.1;
  stderr c, normal_pdf, 0.003, 0.001; corr e_z, u_z, normal_pdf, -0.3, 0.1;
end;
"""
PERIODS = 5


@pytest.fixture(scope="module")
def likelihood():
    data = sample(squall.loads(GROWTH), PERIODS, seed=1)[["y", "c"]].copy()
    data.iloc[1, 0] = data.iloc[3] = np.nan
    return squall.Likelihood(squall.loads(GROWTH + ESTIMATED), data, order=2)


def launched(likelihood, strength=1.0):
    space, rng = Coordinates(likelihood.prior), np.random.default_rng(0)
    layout = find_layout(likelihood.problem())
    dynamics = Dynamics(likelihood.given_history, space, layout, strength, np.diag(space.spread) / 10)
    log_prior, posed = dynamics.pose(space.origin)
    history = posed.equations.normals(0.5 * rng.normal(size=posed.equations.blank().shape))
    history[0, posed.equations.states :] = 0.0
    foothold = Foothold(posed.equations, land(posed.equations, history))
    return dynamics, dynamics.launch(Site(space.origin, log_prior, posed, foothold), rng)


def flat(equations, history):
    return np.concatenate([history[0, : equations.states], history[1:, equations.states :].ravel()])


def simulated(equations, normals):
    """The observed values and the history, date by date from the standard normals."""
    states, rule, history, observed = equations.states, equations.rule, equations.blank(), []
    history[0, :states], history[1:, states:] = normals[:states], normals[states:].reshape(PERIODS, -1)
    state = equations.start_root @ normals[:states]
    for date in range(1, PERIODS + 1):
        history[date, :states] = state
        point = np.concatenate([state, equations.scales[date] * (equations.root @ history[date, states:])])
        seen, state = np.split(rule.constant + rule.linear @ point + rule.hessians @ point @ point / 2, [2])
        observed += [*seen[equations.present[date]]]
    return np.array(observed), history


def jacobian(equations, normals):
    steps = 1e-5 * np.eye(len(normals))
    columns = [simulated(equations, normals + step)[0] - simulated(equations, normals - step)[0] for step in steps]
    return np.transpose(columns) / 2e-5


def test_the_filter_and_the_smoother_are_the_dense_jacobians(likelihood):
    foothold = launched(likelihood)[1].site.foothold
    equations, normals = foothold.equations, flat(foothold.equations, foothold.history)
    (observed, history), slopes = simulated(equations, normals), jacobian(equations, normals)
    np.testing.assert_allclose(observed, equations.problem.observations[equations.present[1:]], atol=1e-10)
    np.testing.assert_allclose(history, foothold.history, atol=1e-10)
    expected = stats.norm.logpdf(normals).sum() - np.linalg.slogdet(slopes @ slopes.T)[1] / 2
    assert foothold.log_density == pytest.approx(expected)
    assert foothold.log_likelihood == pytest.approx(
        stats.multivariate_normal(cov=slopes @ slopes.T).logpdf(slopes @ normals)
    )

    noise = np.random.default_rng(1).normal(size=len(normals))
    along = foothold.tangent.settle(equations.normals(simulated(equations, noise)[1])).change
    np.testing.assert_allclose(flat(equations, along), noise - linalg.pinv(slopes) @ slopes @ noise, atol=1e-6)
    aside = foothold.history + 0.2 * along
    back = flat(equations, project(equations, foothold.tangent, aside) - aside)
    assert np.linalg.norm(back) > 1e-3 and np.abs(back @ linalg.null_space(slopes)).max() < 1e-8
    with pytest.raises(squall.FilterError, match="no shocks reproduce"), np.errstate(all="ignore"):
        project(equations, foothold.tangent, foothold.history + 1e3 * along)


def test_the_later_datas_information_is_that_of_their_dense_covariance(likelihood):
    foothold = launched(likelihood)[1].site.foothold
    equations, states = foothold.equations, foothold.equations.states
    jacobians, found = equations.jacobians(foothold.history), foothold.tangent.later_information()
    for first in (1, 3):
        slopes, observed = np.eye(states, states + PERIODS * 5), []
        for date in range(first, PERIODS + 1):
            shocks = equations.terms.roots[date] @ np.eye(5, slopes.shape[1], states + 5 * (date - 1))
            seen, slopes = np.split(jacobians[date] @ np.vstack([slopes, shocks]), [2])
            observed += [*seen[equations.present[date]]]
        by_states, by_shocks = np.split(np.array(observed), [states], axis=1)
        expected = by_states.T @ np.linalg.solve(by_shocks @ by_shocks.T, by_states)
        np.testing.assert_allclose(found[first - 1], expected, atol=1e-7 * expected.max())


def test_a_filter_that_a_history_guides_is_unbiased():
    model = squall.loads(ONE_SHOCK + "estimated_params; rho, normal_pdf, 0.7, 0.1; end;")
    y = sample(model, 15)[["y"]]
    likelihood = squall.Likelihood(model, y, order=2, particles=4000)
    equations = Equations(likelihood.problem(), find_layout(likelihood.problem()))
    history = land(equations, equations.blank())
    drawn = Drawn(equations.layout, history[0, :2], equations.arguments(history)[1:, 2:])
    np.testing.assert_allclose(equations.replayed(*drawn[1:]), history, atol=1e-12)
    seeds, axes = new_seeds(np.random.default_rng(0), likelihood.streams), np.zeros((2, 0))
    found = likelihood.given_history.log_likelihood(np.array([0.7]), axes, np.zeros(0), seeds, drawn)
    assert found == pytest.approx(one_shock_grid(y["y"].to_numpy())[0].sum(), abs=0.1)


def test_a_projection_fails_where_a_state_explodes_unobserved():
    text = ONE_SHOCK.replace("var y v;", "var y v d;").replace("end;", "d = 0.9*d(-1) + 0.2*d(-1)^2 + u/100; end;", 1)
    model = squall.loads(text)
    problem = squall.Likelihood(model, sample(model, 40)[["y"]], order=2).problem()
    equations = Equations(problem, find_layout(problem))
    calm = land(equations, equations.blank())
    tangent, pushed = Tangent(equations, calm), calm.copy()
    pushed[0, 2] = 1.0
    assert np.abs(equations.gaps(project(equations, tangent, pushed))).max() < 1e-5
    pushed[0, 2] = 200.0
    with pytest.raises(squall.FilterError):
        project(equations, tangent, pushed)


@pytest.mark.parametrize("strength", [1.0, 0.5])
def test_the_parameters_slopes_are_those_along_the_shortest_way(likelihood, strength):
    dynamics, phase = launched(likelihood, strength)
    site = phase.site

    def log_density(free):
        log_prior, posed = dynamics.pose(free)
        history = land(posed.equations, site.foothold.history)
        return log_prior + Foothold(posed.equations, history).log_density

    differences = [log_density(site.free + step) - log_density(site.free - step) for step in 1e-4 * dynamics.root]
    slopes = dynamics._slopes(site, 0 * phase.momentum)
    np.testing.assert_allclose(slopes @ dynamics.root, np.array(differences) / 2e-4, rtol=1e-4, atol=1e-6)


def test_steps_keep_the_energy_to_second_order_and_the_opposite_step_undoes_one(likelihood):
    dynamics, first = launched(likelihood)
    errors = []
    for count in (4, 8, 16):
        phase = first
        for _ in range(count):
            phase = dynamics.step(phase, 0.4 / count)
        errors.append(phase.log_weight - first.log_weight)
    assert np.array(errors[:2]) / errors[1:] == pytest.approx(4, rel=0.1)

    back = dynamics.step(dynamics.step(first, 0.2), -0.2)
    np.testing.assert_allclose(back.site.free, first.site.free, atol=1e-7)
    np.testing.assert_allclose(back.velocity, first.velocity, atol=1e-4)
    np.testing.assert_allclose(back.momentum, first.momentum, atol=1e-4)


def test_a_step_keeps_volume(likelihood, monkeypatch):
    """In orthonormal coordinates of the surface and of the momenta, its Jacobian has the determinant one."""
    monkeypatch.setattr("squall.filters.inversion.surface._SETTLED", 1e-10)
    dynamics, first = launched(likelihood)
    last, size = dynamics.step(first, 0.2), len(first.velocity)

    def basis(phase):
        foothold = phase.site.foothold
        return linalg.null_space(jacobian(foothold.equations, flat(foothold.equations, foothold.history)))

    before, after, equations = basis(first), basis(last), first.site.foothold.equations

    def stepped(change):
        (free, velocity), (aside, push) = np.split(change[: 2 * size], 2), np.split(change[2 * size :], 2)
        free = first.site.free + dynamics.root @ free
        log_prior, posed = dynamics.pose(free)
        aside, push = (equations.normals(simulated(equations, before @ each)[1]) for each in (aside, push))
        foothold = Foothold(posed.equations, land(posed.equations, first.site.foothold.history + aside))
        site = Site(free, log_prior, posed, foothold)
        momentum = foothold.tangent.settle(equations.normals(first.momentum) + push).change
        end = dynamics.step(Phase(site, first.velocity + velocity, momentum, dynamics._slopes(site, momentum)), 0.2)
        on_surface = [flat(equations, each) @ after for each in (end.site.foothold.history, end.momentum)]
        return np.concatenate([np.linalg.solve(dynamics.root, end.site.free), end.velocity, *on_surface])

    steps = 1e-5 * np.eye(2 * (size + before.shape[1]))
    middle = stepped(0 * steps[0])
    assert np.linalg.slogdet([(stepped(step) - middle) / 1e-5 for step in steps])[1] == pytest.approx(0, abs=1e-3)
