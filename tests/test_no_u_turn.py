import numpy as np
import pytest

from squall import no_u_turn
from squall.inference.samplers.hamiltonian.gaussians import LocalGaussian


def test_split_steps_reach_the_neck_of_a_funnel():
    """The log variance v is N(0, 2^2), and x is N(0, exp(v)). A step of 0.8 is unstable below v = -2."""

    def density(position):
        v, x = position
        pull = x * np.exp(-v)
        return no_u_turn.Point(
            position, -(v**2) / 8 - v / 2 - x * pull / 2, np.array([-v / 4 - 0.5 + x * pull / 2, -pull])
        )

    rng, point, draws = np.random.default_rng(0), density(np.zeros(2)), []
    metric = LocalGaussian(np.zeros(2), np.eye(2), np.empty(0))
    with np.errstate(all="ignore"):
        for _ in range(3000):
            point = no_u_turn.move(density, point, metric, 0.8, rng, 3, 5).point
            draws.append(point.position[0])
    assert np.mean(draws) == pytest.approx(0, abs=0.35)
    assert np.mean(np.array(draws) < -2.56) == pytest.approx(0.1, abs=0.035)
