import itertools
import math

import numpy as np
import pytest
from scipy import stats
from volatility_models import CURVED, GROWTH, ONE_SHOCK, curved_quadrature, sample

import squall
from squall.filters.inversion.density import Inversion
from squall.filters.inversion.equations import Equations
from squall.filters.inversion.lattice import Stretch, redraw_stretch
from squall.filters.inversion.layout import find_layout
from squall.filters.inversion.pivots import Labels, draw_labels, log_chance
from squall.inference.samplers.diagnostics import mean_effective_size


def inverting(model, data):
    problem = squall.Likelihood(model, data, order=2).problem()
    return Inversion(Equations(problem, find_layout(problem)))


def reach(inversion, rng=None, guess=0.0):
    """The history with the partners solved for, and all else at zero or small."""
    coordinates, partners = inversion.equations.blank(), inversion.layout.partners
    if rng:
        coordinates = inversion.equations.arguments(rng.normal(size=coordinates.shape))
        coordinates[0, inversion.equations.states :] = 0.0
    labels = Labels(partners, np.zeros(partners.shape, dtype=bool))
    return inversion.reach(coordinates, labels, np.full(inversion.sizes.shape, guess))


def test_the_likelihood_given_the_volatility_is_gaussian():
    model = squall.loads(ONE_SHOCK)
    y = sample(model, 10)[["y"]]
    inversion = inverting(model, y)
    reached = reach(inversion, np.random.default_rng(1))
    lagged, volatility = reached.arguments[1:, 0], inversion.paths(reached.arguments)[1:, 0]
    np.testing.assert_allclose(lagged[1:], y["y"][:-1], atol=1e-14)
    of_held = stats.norm.logpdf([*reached.arguments[0, :2], *reached.root.shocks[:, 1]]).sum()
    expected = stats.norm.logpdf(y["y"], 0.7 * lagged, 0.02 * np.abs(1 + volatility)).sum()
    assert reached.log_density == pytest.approx(expected + of_held)


def test_the_density_integrates_to_the_likelihood_over_labels_and_coordinates():
    model, bend, rng = squall.loads(CURVED.format(bend=0.02)), 0.02, np.random.default_rng(0)
    y = sample(model, 1)[["y"]] * 0 + 0.4
    inversion, total = inverting(model, y), 0.0
    starts, others = np.linspace(-5, 5, 21), np.linspace(-8, 8, 160)
    for labels in (Labels(np.array([[shock]]), np.array([[True]])) for shock in range(2)):
        for start in starts:
            for other in others + rng.uniform(-0.05, 0.05):
                coordinates = np.array([[start, 0, 0], [0, other, other]])
                try:
                    total += math.exp(inversion.reach(coordinates, labels, np.zeros((1, 2))).log_density)
                except squall.FilterError:
                    continue
    expected = curved_quadrature(model, [0.4], bend, [1.0], [0.8])[0].item() - model.log_prior({"sigma": 1, "eta": 0.8})
    assert math.log(total * np.diff(starts)[0] * np.diff(others)[0]) == pytest.approx(expected, abs=0.01)


def test_the_labels_probabilities_sum_to_one_and_are_those_of_the_draws():
    model, rng = squall.loads(GROWTH + "shocks; var c; stderr 0.003; end;"), np.random.default_rng(0)
    layout = inverting(model, sample(model, 1)[["y", "c"]]).layout
    layout, impacts = layout._replace(order=np.array([1, 0])), layout.crossings @ rng.normal(size=(1, 2, 5))
    impacts /= layout.freedom[:, None]
    chances = np.zeros((5, 5))
    for pair in itertools.permutations(range(5), 2):
        chances[pair] = math.exp(log_chance(layout, impacts, Labels(np.array([pair]), np.ones((1, 2), bool))))
    assert chances.sum() == pytest.approx(1.0)
    counts = np.zeros((5, 5))
    for _ in range(2000):
        counts[tuple(draw_labels(layout, impacts, rng, np.zeros((1, 2), bool)).solved[0])] += 1
    assert (np.abs(counts - 2000 * chances) < 4 * np.sqrt(2000 * chances) + 1).all()


def test_the_guess_tells_the_two_roots_of_a_quadratic_apart():
    model = squall.loads(CURVED.format(bend=0.1))
    inversion = inverting(model, sample(model, 1).assign(y=0.4)[["y"]])
    near, far = (reach(inversion, guess=guess) for guess in (0.0, -30.0))
    rule, roots = inversion.equations.rule, [each.root.shocks[0, 0] for each in (far, near)]
    polynomial = [rule.hessians[0, 1, 1] / 2, rule.linear[0, 1], rule.constant[0] - 0.4]
    np.testing.assert_allclose(roots, np.sort(np.roots(polynomial)))
    assert near.root.is_found_from(near.root.shocks + 1) and far.root.is_found_from(far.root.shocks + 1)
    assert not near.root.is_found_from(far.root.shocks + 1) and not far.root.is_found_from(np.zeros((1, 2)))


def test_the_lattice_alone_crosses_the_barrier_as_often_as_quadrature_says():
    model, rng = squall.loads(CURVED.format(bend=0)), np.random.default_rng(0)
    y = sample(model, 6).assign(y=[0.2, -0.3, 0.15, 0.9, -0.2, 0.3])[["y"]]
    inversion, below = inverting(model, y), []
    reached = reach(inversion)
    for _ in range(1000):
        first, end = np.sort(rng.choice(np.r_[0, 0, 0:8, 7, 7], 2, replace=False))
        reached = (first < end and redraw_stretch(inversion, reached.arguments, Stretch(0, first, end), rng)) or reached
        below.append(inversion.paths(reached.arguments)[1:, 0] < -1)
    expected = curved_quadrature(model, y["y"], 0, [1.0], [0.8])[1].ravel()
    assert expected.max() > 0.1
    errors = np.sqrt(expected * (1 - expected) / mean_effective_size(np.array([below], dtype=float)))
    assert errors.max() < 0.04 and (np.abs(np.mean(below, axis=0) - expected) < 3 * errors).all()


def test_the_lattice_is_exact_for_a_volatility_without_a_state(capfd):
    text = "var y v; varexo e u; model; y = exp(v)*e; v = 0.5*u; end; varobs y;"
    model, rng = squall.loads(text + "shocks; var e = 1; var u = 1; corr e, u = -0.8; end;"), np.random.default_rng(0)
    inversion, drawn = inverting(model, sample(model, 1).assign(y=0.5)[["y"]]), []
    reached = reach(inversion)
    for _ in range(1200):
        reached = redraw_stretch(inversion, reached.arguments, Stretch(0, 0, 2), rng) or reached
        drawn.append(reached.root.shocks[0, 1])
    u = np.linspace(-6, 6, 4096) + 1e-4
    density = stats.norm.pdf(u) * stats.norm.pdf(0.5, -0.8 * u * (1 + u / 2), 0.6 * np.abs(1 + u / 2))
    assert np.mean(drawn) == pytest.approx(u @ density / density.sum(), abs=0.08)
    assert not any(capfd.readouterr())


def test_the_lattice_leaves_a_volatility_alone_where_another_observation_is_solved_for_it(monkeypatch):
    model, rng = squall.loads(GROWTH), np.random.default_rng(0)
    data = sample(model, 3)[["y", "c"]].copy()
    data.iloc[1, 0] = np.nan
    inversion = inverting(model, data)
    reached, layout = reach(inversion, rng), inversion.layout
    (path,) = np.flatnonzero(layout.path_shocks != layout.volatilities[1, 1])
    assert any(redraw_stretch(inversion, reached.arguments, Stretch(path, 0, 4), rng) for _ in range(5))
    labels = Labels(layout.partners.copy(), np.zeros((3, 2), dtype=bool))
    labels.solved[1, 1] = layout.path_shocks[path]
    monkeypatch.setattr("squall.filters.inversion.lattice.draw_labels", lambda *_: labels)
    monkeypatch.setattr(inversion, "relabelled", None)
    assert redraw_stretch(inversion, reached.arguments, Stretch(path, 0, 4), rng) is None


def test_a_shock_without_a_first_order_effect_is_left_to_the_particle_filter():
    text = "var y v; varexo e u; model; y = 0.5*y(-1) + v*e; v = 0.9*v(-1) + u; end; varobs y;"
    model = squall.loads(text + "shocks; var e = 1; var u = 1; var y; stderr 0.1; end;")
    assert squall.Likelihood(model, sample(model, 5)[["y"]], order=2).obstacle_to_inversion
