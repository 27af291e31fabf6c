import numpy as np
import pytest
from numpy.testing import assert_allclose
from particle_problems import seeds
from toy_models import random_problem

from squall.filters.particle.families import FamilyRule
from squall.filters.particle.proposals import Bootstrap
from squall.solve.simulation import quadratic_map


def test_the_children_have_the_rule_at_their_own_points():
    system, rng = random_problem(states=5, observables=4, curved=0.3).system, np.random.default_rng(0)
    rows, places = system.observed, np.repeat(np.arange(5), [1, 9, 130, 3, 1])
    parents, shocks = rng.normal(size=(5, 5)), rng.normal(size=(3, len(places)))

    def rule(points):
        curved = np.einsum("ip,rij,jp->rp", points, system.curvature.full(rows), points)
        return system.constant[rows, None] + system.linear[rows] @ points + curved / 2

    families = FamilyRule.of(system, quadratic_map(system, rows))
    fitted = families.fitted(rule(np.pad(parents, ((0, 3), (0, 0)))), parents, places, shocks)
    assert_allclose(fitted, rule(np.vstack([parents[:, places], shocks])), atol=1e-12)


@pytest.mark.parametrize("pruning", [False, True])
def test_the_filter_is_the_same_by_families_and_by_particles(pruning, monkeypatch):
    problem, results = random_problem(curved=0.05, correlated=True, listed=[0, 2]), {}
    for by_families in (False, True):
        asked = []
        monkeypatch.setattr(FamilyRule, "pays", lambda *_, a=asked, answer=by_families: a.append(1) or answer)
        results[by_families] = Bootstrap(particles=300, pruning=pruning).log_densities(problem, seeds(problem, 0))
        assert asked
    assert_allclose(results[True], results[False], rtol=1e-10)
