from functools import partial
from operator import attrgetter

import numpy as np
import pytest
from scipy import stats

from squall import no_u_turn
from squall.inference.samplers.hamiltonian.gaussians import LocalGaussian
from squall.inference.samplers.inversion.trajectory import travel


def moved(density, point, step, steps, rng):
    size = len(point.position)
    metric = LocalGaussian(np.zeros(size), np.eye(size), np.empty(0))
    first = no_u_turn.Phase(point, rng.standard_normal(size), point.gradient)
    return travel(
        partial(no_u_turn.leapfrog, density, metric), attrgetter("point"), first, step, int(steps), rng
    ).chosen


def test_split_steps_reach_the_neck_of_a_funnel():
    """The log variance v is N(0, 2^2), and x is N(0, exp(v)). A step of 0.8 is unstable below v = -2."""

    def density(position):
        v, x = position
        pull = x * np.exp(-v)
        return no_u_turn.Point(
            position, -(v**2) / 8 - v / 2 - x * pull / 2, np.array([-v / 4 - 0.5 + x * pull / 2, -pull])
        )

    rng, point, draws = np.random.default_rng(0), density(np.zeros(2)), []
    with np.errstate(all="ignore"):
        for _ in range(3000):
            point = moved(density, point, 0.8, rng.integers(2, 8), rng)
            draws.append(point.position[0])
    assert np.mean(draws) == pytest.approx(0, abs=0.35)
    assert np.mean(np.array(draws) < -2.56) == pytest.approx(0.1, abs=0.035)


def test_a_trajectory_that_turns_back_at_edges_keeps_a_truncated_normal():
    def density(position):
        return no_u_turn.Point(position, -position @ position / 2 if 0 < position[0] < 1.5 else -np.inf, -position)

    rng, point, draws = np.random.default_rng(0), density(np.ones(1)), []
    for _ in range(2000):
        point = moved(density, point, 0.3, rng.integers(2, 12), rng)
        draws.append(point.position[0])
    assert stats.kstest(draws[::4], stats.truncnorm(0, 1.5).cdf).pvalue > 0.01


def test_a_trajectory_that_cannot_move_is_not_counted_as_accepted():
    first = no_u_turn.Phase(no_u_turn.Point(np.zeros(1), 0.0, np.zeros(1)), np.ones(1), np.zeros(1))
    move = travel(lambda *_: None, attrgetter("point"), first, 0.1, 5, np.random.default_rng(0))
    assert move.chosen is first.point and move.acceptance == 0 and move.met_edge and move.split_share == 1
