import itertools
import math

import numpy as np
import pytest
from scipy import stats
from volatility_models import CURVED, GROWTH, ONE_SHOCK, curved_quadrature, sample

import squall
from squall.filters.inversion.lattice import Stretch, redraw_stretch
from squall.filters.inversion.layout import find_layout
from squall.filters.inversion.pivots import Labels, draw_labels, pivot
from squall.inference.samplers.diagnostics import mean_effective_size
from squall.inference.samplers.inversion.tuning import plain_frame

# Every path by which a parameter can reach the density: the solution, covariances, a dated scale and the steady state.
ESTIMATED = """
parameters k1; k1 = 1.5;
shocks; var c; stderr 0.003; corr e_z, u_z = -0.3; corr e_z, e_g = 0.2; end;
heteroskedastic_shocks; var e_g; periods 3:4; scales k1; var u_z; periods 6; scales (k1/2); end;
estimated_params;
  alpha, normal_pdf, 0.33, 0.05; beta, normal_pdf, 0.98, 0.01; delta, normal_pdf, 0.1, 0.01; k1, normal_pdf, 1.5, 0.2;
  stderr e_z, normal_pdf, 0.04, 0.01; stderr u_z, normal_pdf, 0.15, 0.01; stderr u_g, normal_pdf, 0.7, 0.1;
  stderr c, normal_pdf, 0.003, 0.001; corr e_z, u_z, normal_pdf, -0.3, 0.1;
end;
"""


def framed(model, data, strength=1.0):
    likelihood = squall.Likelihood(model, data, order=2)
    problem = likelihood.problem()
    return likelihood, problem, plain_frame(problem, find_layout(problem), strength)


def reach(inversion, coordinates):
    return inversion.reach(coordinates, Labels.undrawn(inversion.layout), np.zeros(inversion.sizes.shape))


@pytest.mark.parametrize("strength", [1.0, 0.5])
def test_the_gradient_matches_differences(strength):
    model, rng = squall.loads(GROWTH + ESTIMATED), np.random.default_rng(0)
    data = sample(squall.loads(GROWTH), 12, seed=1)[["y", "c"]].copy()
    data.iloc[2, 0] = data.iloc[7] = np.nan
    likelihood, problem, frame = framed(model, data, strength)
    states, spread = len(problem.start.mean), rng.normal(size=(len(problem.start.mean), 2))
    guide = frame.guide._replace(means=0.1 * rng.normal(size=(12, 2)), start_information=50 * spread @ spread.T)
    frame = frame._replace(guide=guide._replace(start_means=0.01 * rng.normal(size=states)))
    inversion = frame.inversion(problem)
    calm = reach(inversion, 0.5 * rng.normal(size=states + 12 * 5))
    labels = draw_labels(
        frame.layout, calm.root.impacts * rng.lognormal(0, 2, (12, 1, 5)), rng, rng.random((12, 2)) < 0.2
    )
    assert len(np.unique(labels.solved)) > 4
    coordinates, theta, shocks = inversion.relabelled(calm, labels).coordinates, model.prior.initial, calm.root.shocks

    def density(theta, coordinates):
        return likelihood.given_history.gradient(theta, frame, coordinates, labels, shocks).reached.log_density

    found = likelihood.given_history.gradient(theta, frame, coordinates, labels, shocks)
    direction = rng.normal(size=states + 60)
    steps = np.diag(np.full(len(theta), 1e-7))
    by_theta = [
        (density(theta + step, coordinates) - density(theta - step, coordinates)) / 2 / step.sum() for step in steps
    ]
    np.testing.assert_allclose(found.by_parameters, by_theta, rtol=2e-4)
    along = (density(theta, coordinates + 1e-7 * direction) - density(theta, coordinates - 1e-7 * direction)) / 2e-7
    assert found.by_coordinates @ direction == pytest.approx(along, rel=1e-4)


def test_the_likelihood_given_the_volatility_is_gaussian():
    model = squall.loads(ONE_SHOCK)
    y = sample(model, 10)[["y"]]
    _, problem, frame = framed(model, y)
    inversion = frame.inversion(problem)
    reached = reach(inversion, np.random.default_rng(1).normal(size=22))
    lagged, volatility = reached.inverted.arguments[:, 0], inversion.paths(reached)[1:, 0]
    np.testing.assert_allclose(lagged[1:], y["y"][:-1], atol=1e-14)
    expected = stats.norm.logpdf(y["y"], 0.7 * lagged, 0.02 * np.abs(1 + volatility)).sum()
    assert reached.log_likelihood == pytest.approx(expected)


def test_the_density_integrates_to_the_likelihood_over_labels_and_coordinates():
    model, bend, rng = squall.loads(CURVED.format(bend=0.02)), 0.02, np.random.default_rng(0)
    y = sample(model, 1)[["y"]] * 0 + 0.4
    _, problem, frame = framed(model, y)
    inversion, total = frame.inversion(problem), 0.0
    starts, others = np.linspace(-5, 5, 21), np.linspace(-6, 6, 120)
    for labels in (Labels(np.array([[shock]]), np.array([[True]])) for shock in range(2)):
        for start in starts:
            for other in others + rng.uniform(-0.05, 0.05):
                try:
                    total += math.exp(
                        inversion.reach(np.array([start, other, other]), labels, np.zeros((1, 2))).log_density
                    )
                except squall.FilterError:
                    continue
    expected = curved_quadrature(model, [0.4], bend, [1.0], [0.8])[0].item() - model.log_prior({"sigma": 1, "eta": 0.8})
    assert math.log(total * np.diff(starts)[0] * np.diff(others)[0]) == pytest.approx(expected, abs=0.01)


def test_the_labels_probabilities_sum_to_one_and_are_those_of_the_draws():
    model, rng = squall.loads(GROWTH + "shocks; var c; stderr 0.003; end;"), np.random.default_rng(0)
    layout = framed(model, sample(model, 1)[["y", "c"]])[2].layout
    layout, impacts = layout._replace(order=np.array([1, 0])), layout.crossings @ rng.normal(size=(1, 2, 5))
    impacts /= layout.freedom[:, None]
    chances = np.zeros((5, 5))
    for pair in itertools.permutations(range(5), 2):
        chances[pair] = math.exp(pivot(layout, impacts, Labels(np.array([pair]), np.ones((1, 2), bool))).log_chance)
    assert chances.sum() == pytest.approx(1.0)
    counts = np.zeros((5, 5))
    for _ in range(2000):
        counts[tuple(draw_labels(layout, impacts, rng).solved[0])] += 1
    assert (np.abs(counts - 2000 * chances) < 4 * np.sqrt(2000 * chances) + 1).all()


def test_the_guess_tells_the_two_roots_of_a_quadratic_apart():
    model = squall.loads(CURVED.format(bend=0.1))
    _, problem, frame = framed(model, sample(model, 1).assign(y=0.4)[["y"]])
    inversion, labels = frame.inversion(problem), Labels.undrawn(frame.layout)
    near, far = (inversion.reach(np.zeros(3), labels, np.full((1, 2), guess)) for guess in (0.0, -30.0))
    rule, roots = inversion.rule, [each.root.shocks[0, 0] for each in (far, near)]
    polynomial = [rule.hessians[0, 1, 1] / 2, rule.linear[0, 1], rule.constant[0] - problem.observations[0, 0]]
    np.testing.assert_allclose(roots, np.sort(np.roots(polynomial)))
    assert near.root.is_found_from(near.root.shocks + 1) and far.root.is_found_from(far.root.shocks + 1)
    assert not near.root.is_found_from(far.root.shocks + 1) and not far.root.is_found_from(np.zeros((1, 2)))


def test_the_lattice_alone_crosses_the_barrier_as_often_as_quadrature_says():
    model, rng = squall.loads(CURVED.format(bend=0)), np.random.default_rng(0)
    y = sample(model, 6).assign(y=[0.2, -0.3, 0.15, 0.9, -0.2, 0.3])[["y"]]
    _, problem, frame = framed(model, y)
    inversion, below = frame.inversion(problem), []
    reached = reach(inversion, np.zeros(13))
    for _ in range(1000):
        first, end = np.sort(rng.choice(np.r_[0, 0, 0:8, 7, 7], 2, replace=False))
        reached = (first < end and redraw_stretch(inversion, reached, Stretch(0, first, end), rng)) or reached
        below.append(inversion.paths(reached)[1:, 0] < -1)
    expected = curved_quadrature(model, y["y"], 0, [1.0], [0.8])[1].ravel()
    assert expected.max() > 0.1
    errors = np.sqrt(expected * (1 - expected) / mean_effective_size(np.array([below], dtype=float)))
    assert errors.max() < 0.04 and (np.abs(np.mean(below, axis=0) - expected) < 3 * errors).all()


def test_the_lattice_is_exact_for_a_volatility_without_a_state(capfd):
    text = "var y v; varexo e u; model; y = exp(v)*e; v = 0.5*u; end; varobs y;"
    model, rng = squall.loads(text + "shocks; var e = 1; var u = 1; corr e, u = -0.8; end;"), np.random.default_rng(0)
    _, problem, frame = framed(model, sample(model, 1).assign(y=0.5)[["y"]])
    inversion, drawn = frame.inversion(problem), []
    reached = reach(inversion, np.zeros(2))
    for _ in range(1200):
        reached = redraw_stretch(inversion, reached, Stretch(0, 0, 2), rng) or reached
        drawn.append(reached.history.shocks[0, 1])
    u = np.linspace(-6, 6, 4096) + 1e-4
    density = stats.norm.pdf(u) * stats.norm.pdf(0.5, -0.8 * u * (1 + u / 2), 0.6 * np.abs(1 + u / 2))
    assert np.mean(drawn) == pytest.approx(u @ density / density.sum(), abs=0.08)
    assert not any(capfd.readouterr())


def test_the_lattice_leaves_a_volatility_alone_where_another_observation_is_solved_for_it(monkeypatch):
    model, rng = squall.loads(GROWTH), np.random.default_rng(0)
    data = sample(model, 3)[["y", "c"]].copy()
    data.iloc[1, 0] = np.nan
    _, problem, frame = framed(model, data)
    inversion, layout = frame.inversion(problem), frame.layout
    reached = reach(inversion, rng.normal(size=len(problem.start.mean) + 12))
    (path,) = np.flatnonzero(layout.path_shocks != layout.volatilities[1, 1])
    assert any(redraw_stretch(inversion, reached, Stretch(path, 0, 4), rng) for _ in range(5))
    labels = Labels(layout.partners.copy(), np.zeros((3, 2), dtype=bool))
    labels.solved[1, 1] = layout.path_shocks[path]
    monkeypatch.setattr("squall.filters.inversion.lattice.draw_labels", lambda *_: labels)
    monkeypatch.setattr(inversion, "relabelled", None)
    assert redraw_stretch(inversion, reached, Stretch(path, 0, 4), rng) is None


def test_a_shock_without_a_first_order_effect_is_left_to_the_particle_filter():
    text = "var y v; varexo e u; model; y = 0.5*y(-1) + v*e; v = 0.9*v(-1) + u; end; varobs y;"
    model = squall.loads(text + "shocks; var e = 1; var u = 1; var y; stderr 0.1; end;")
    assert squall.Likelihood(model, sample(model, 5)[["y"]], order=2).obstacle_to_inversion
