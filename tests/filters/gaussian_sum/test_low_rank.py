from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from gaussian_twins import enumerate_paths
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm
from toy_models import random_problem

import squall
from squall.errors import FilterError
from squall.filters.gaussian_sum import low_rank
from squall.filters.gaussian_sum.filters import _FILTERING, Kalman
from squall.filters.kalman.initialisation import initialise


def by_low_rank(method, problem):
    initialised = initialise(problem, everything=False)
    found = low_rank.low_rank_log_densities(initialised.sample, problem.start, method._splitting(problem))
    return found if found is None else found + initialised.log_densities


def by_recursion(method, problem):
    return method._run(problem, _FILTERING).record.log_densities


def with_law(problem, **changes):
    return problem._replace(laws=(replace(problem.mixture, **changes),))


@given(st.integers(0, 10**6), st.integers(1, 11), st.integers(1, 6), st.sampled_from(["plain", "wide", "diffuse"]))
def test_the_densities_are_those_of_the_recursion_that_carries_every_component(seed, listed, components, start):
    rng = np.random.default_rng(seed)
    shocks = listed + rng.integers(2)
    problem = random_problem(seed, 40, rng.integers(2, 6), shocks, rng.integers(1, 5), listed=rng.permutation(listed))
    probability = rng.choice([0.0, 1e-6, 0.02, 0.02, 0.02, 0.3, 1.0], 40)
    problem.observations[20:24], probability[20:24] = np.nan, 0.1  # where many combinations tie
    problem = with_law(problem, probability=probability, scale=rng.choice([3.0, 10, 90]), rate=rng.uniform(0.1, 0.6))
    problem.observations[rng.integers(40, size=3)] *= 15
    if start != "plain":
        diffuse = np.eye(len(problem.start.mean), int(start == "diffuse"))
        problem = problem._replace(start=problem.start._replace(wide=start == "wide", diffuse=diffuse))
    method = Kalman(components=components)
    assert_allclose(by_low_rank(method, problem), by_recursion(method, problem), rtol=1e-8, atol=1e-8)


def test_with_every_component_kept_they_are_exact():
    problem = random_problem(1, periods=3, listed=[2, 0])
    assert_allclose(by_low_rank(Kalman(components=64), problem).sum(), enumerate_paths(problem)[0], rtol=1e-11)


@pytest.mark.parametrize("seed", range(8))
def test_exactly_observed_systems_agree_even_if_their_shocks_cannot_be_recovered(seed):
    problem = with_law(random_problem(seed, 150, 5, 3, 3, listed=[0, 1, 2]), probability=np.full(150, 0.05))
    system = problem.system._replace(noise_covariance=np.zeros((3, 3)))
    problem = problem._replace(system=system, observations=np.nan_to_num(problem.observations))
    assert_allclose(by_low_rank(Kalman(), problem), by_recursion(Kalman(), problem), rtol=1e-7)


def test_the_recursion_takes_over_where_the_low_rank_route_stands_back(monkeypatch):
    problem = random_problem(2, periods=30, listed=[0, 1, 2])
    cases = [with_law(problem, scale=1e4), random_problem(2, periods=30, correlated=True, listed=[0, 1]), problem]
    monkeypatch.setattr(low_rank, "_MOST_CELLS", 1)
    for case in cases:
        assert by_low_rank(Kalman(), case) is None
        assert_allclose(Kalman().log_densities(case, None), by_recursion(Kalman(), case))
    silent = problem.system._replace(linear=0 * problem.system.linear, noise_covariance=np.zeros((2, 2)))
    with pytest.raises(FilterError, match="singular"):
        Kalman().log_densities(problem._replace(system=silent), None)


def test_a_model_without_states_has_the_density_of_its_mixture():
    model = squall.loads("var y; varexo e; model(linear); y = e; end; shocks; var e = 1; end; varobs y;")
    data = pd.DataFrame({"y": [0.3, -9.0, 2.5, 0.0]})
    found = squall.Likelihood(model.with_large_shocks("all", probability=0.1), data).log_densities()
    assert_allclose(found, np.log(0.9 * norm.pdf(data["y"]) + 0.1 * norm.pdf(data["y"], scale=10)), rtol=1e-12)
