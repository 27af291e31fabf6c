import numpy as np
import pytest

from squall.model.system import Curvature, System
from squall.solve.simulation import BLOCK, advance, simulate


def random_system(rng, curved=True, states=(4, 1, 2)):
    width = len(states) + 2
    hessians = rng.normal(size=(6, 3, 3)) * 0.05
    hessians[2] = 0
    curvature = Curvature(rng.normal(size=(3, width)), hessians + hessians.transpose(0, 2, 1)) if curved else None
    return System(
        np.zeros(6), np.array(states, dtype=np.int64), rng.normal(size=6) * 0.01, rng.normal(size=(6, width)) * 0.3,
        curvature, np.eye(2), np.arange(2), np.eye(2),
    )  # fmt: skip


def plain_path(system, shocks, start, first, pruning):
    hessians = system.curvature.full() if system.curvature else np.zeros((6, len(start) + 2, len(start) + 2))
    path = []
    for shock in shocks:
        point, inner = np.r_[start, shock], np.r_[first if pruning else start, shock]
        path.append(system.constant + system.linear @ point + hessians @ inner @ inner / 2)
        start, first = path[-1][system.states], system.linear[system.states] @ inner
    return np.array(path)


@pytest.mark.parametrize("states", [(4, 1, 2), ()])
@pytest.mark.parametrize("curved", [True, False])
@pytest.mark.parametrize("pruning", [True, False])
def test_paths_follow_the_formula(states, curved, pruning):
    rng = np.random.default_rng(0)
    system = random_system(rng, curved, states)
    shocks = rng.normal(size=(BLOCK + 3, 4, 2)) * 0.3
    start, first = rng.normal(size=(2, len(shocks), len(states))) * 0.3
    expected = np.array([plain_path(system, *path, pruning) for path in zip(shocks, start, first, strict=True)])
    rows = np.array([5, 2, 1])

    paths = simulate(system, shocks, start=start, pruning=pruning, first_order=first, rows=rows)
    step = advance(system, start, shocks[:, 0], first_order=first if pruning else None)

    np.testing.assert_allclose(paths, expected[:, :, rows], atol=1e-13)
    np.testing.assert_allclose(step, expected[:, 0], atol=1e-13)


def test_a_path_starts_from_the_steady_state_and_may_be_empty():
    system = random_system(np.random.default_rng(1))
    np.testing.assert_allclose(simulate(system, np.zeros((1, 1, 2)))[0, 0], system.constant)
    assert simulate(system, np.zeros((3, 0, 2))).shape == (3, 0, 6)
