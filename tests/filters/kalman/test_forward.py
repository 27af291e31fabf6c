import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter
from toy_models import random_problem

from squall.errors import FilterError
from squall.filters.gaussian_sum.filters import _FILTERING, Kalman
from squall.filters.gaussian_sum.reduction import without_redundant_states
from squall.filters.kalman import forward
from squall.filters.kalman.likelihood import run_forward
from squall.filters.problem import Start


def by_statsmodels(problem):
    """Its state is z_t = (s_{t-1}, e_t), and a 1 for the constants."""
    system, start, (periods, shocks) = problem.system, problem.start, problem.scales.shape
    form, states = np.column_stack([system.linear, system.constant]), len(system.states)
    variances = system.shock_covariance[:, :, None] * np.einsum("ti,tj->ijt", problem.scales, problem.scales)
    peer = KalmanFilter(len(system.observed), states + shocks + 1, k_posdef=shocks, tolerance=0)
    peer.bind(problem.observations.copy())
    peer["design"], peer["obs_cov"] = form[system.observed], system.noise_covariance
    peer["transition"] = np.vstack([form[system.states], np.zeros((shocks, form.shape[1])), np.eye(form.shape[1])[-1]])
    peer["selection"], peer["state_cov"] = np.eye(form.shape[1], shocks, -states), np.roll(variances, -1, axis=2)
    first = np.zeros((form.shape[1],) * 2)
    first[:states, :states], first[states:-1, states:-1] = start.covariance, variances[..., 0]
    peer.initialize_known(np.r_[start.mean, np.zeros(shocks), 1.0], first)
    return peer.loglikeobs()[:periods]


def calm_problem(seed, states=80, shocks=6, observables=5, root=0.95, noisy=True, periods=110):
    """Data drawn from the model itself, with the ergodic start, no gap and no scale."""
    problem, rng = random_problem(seed, periods, states, shocks, observables), np.random.default_rng(seed)
    system = problem.system._replace(noise_covariance=noisy * problem.system.noise_covariance)
    system.linear[system.states, :states] *= root / 0.8
    covariance = solve_discrete_lyapunov(system.transition, system.impact @ system.shock_covariance @ system.impact.T)
    state, observations = np.zeros(states), np.empty((periods, observables))
    for period, shock in enumerate(rng.normal(size=(periods, shocks)) * system.shock_deviations):
        variables = system.constant + system.linear @ np.r_[state, shock]
        state, observations[period] = variables[system.states], variables[system.observed]
    start = Start(np.zeros(states), (covariance + covariance.T) / 2, np.zeros((states, 0)))
    return problem._replace(system=system, observations=observations, scales=np.ones((periods, shocks)), start=start)


def plainly(problem):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(forward, "_FEWEST_STATES", np.inf)
        return run_forward(problem)


def with_increments(problem):
    """The densities, and how many periods the increments covered."""
    covered, attempt = [], forward._try_increments

    def watched(*arguments):
        covered.append(attempt(*arguments) - arguments[-2])
        return covered[-1] + arguments[-2]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(forward, "_try_increments", watched)
        return run_forward(problem, history=False).log_densities, sum(covered)


@given(st.integers(0, 10**6), st.integers(1, 40), st.integers(1, 9), st.integers(1, 36), st.booleans())
def test_the_update_matches_statsmodels_at_any_size(seed, states, shocks, observables, correlated):
    problem = random_problem(seed, 9, states, shocks, observables, correlated=correlated)
    problem.system.noise_covariance[:] += 0.1 * np.eye(observables)
    problem.observations[np.random.default_rng(seed).random((9, observables)) < 0.15] = np.nan
    assert_allclose(run_forward(problem).log_densities, by_statsmodels(problem), rtol=1e-9, atol=1e-9)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from([0.3, 0.95, 0.9999]), st.booleans(), st.booleans())
def test_increments_match_statsmodels_between_gaps_and_dated_scales(seed, root, noisy, interrupted):
    problem = calm_problem(seed, root=root, noisy=noisy)
    if interrupted:
        problem.observations[:7, 0] = problem.observations[-2:, 1:] = np.nan
        problem.scales[55:57, :2] = 8.0
    found, covered = with_increments(problem)
    assert covered > 25
    assert_allclose(found, by_statsmodels(problem), rtol=1e-9, atol=1e-9)
    assert_allclose(found, plainly(problem).log_densities, rtol=0, atol=1e-10)
    for quick, plain in zip(run_forward(problem).innovations, plainly(problem).innovations, strict=True):
        assert_allclose(quick, plain, rtol=0, atol=1e-10 * np.abs(plain).max())


@pytest.mark.parametrize("start", ["wide", "diffuse", "known"])
def test_increments_follow_the_plain_recursion_from_any_start(start):
    problem = calm_problem(3, root=0.7, periods=140)
    system, roots = problem.system, int(start == "diffuse")
    if roots:
        system.linear[system.states, 0] = np.eye(80)[0]
    changes = {"wide": start == "wide", "diffuse": np.eye(80, roots), "covariance": np.zeros((80, 80))}
    problem = problem._replace(start=problem.start._replace(**changes))
    found, covered = with_increments(problem)
    assert covered > 60
    assert_allclose(found, plainly(problem).log_densities, rtol=1e-11, atol=1e-10)


def test_increments_give_way_where_their_errors_would_show():
    problem = calm_problem(1, shocks=2)
    problem.system.noise_covariance[:] = 1e-8 * np.eye(5)  # five series all but determined by two shocks
    found, covered = with_increments(problem)
    assert covered == 0
    assert np.array_equal(found, plainly(problem).log_densities)


def test_a_late_singular_period_is_named_after_increments():
    problem = calm_problem(2, shocks=5, root=0.3, noisy=False)
    problem.scales[50:] = 0.0
    periods = []
    for run in (with_increments, plainly):
        with pytest.raises(FilterError) as raised:
            run(problem)
        periods.append(raised.value.period)
    assert periods[0] >= 50 and abs(periods[0] - periods[1]) <= 1


@pytest.mark.parametrize("start", ["plain", "wide", "diffuse"])
@pytest.mark.parametrize("listed", [(), (1, 0)])
def test_states_that_reach_no_observable_are_left_out(start, listed):
    problem = random_problem(5, 12, states=15, shocks=3, observables=3, listed=listed)
    system, unseen = problem.system, np.arange(15) % 3 == 1
    system = system._replace(observed=np.setdiff1d(np.arange(18), system.states))
    system.linear[np.ix_([*system.observed, *system.states[~unseen]], np.flatnonzero(unseen))] = 0.0
    # The observables see the first state only through the third, and that only through the fourth.
    system.linear[:, [0, 2]] = 0.0
    system.linear[system.states[[2, 3]], [0, 2]] = 0.5
    diffuse = np.eye(15)[:, [1, 5]][:, : 2 * (start == "diffuse")]
    problem = problem._replace(system=system, start=problem.start._replace(wide=start == "wide", diffuse=diffuse))
    assert len(without_redundant_states(problem).system.states) == 10
    with_all = Kalman()._run(problem, _FILTERING).record.log_densities
    assert_allclose(Kalman().log_densities(problem, None), with_all, atol=1e-9)
