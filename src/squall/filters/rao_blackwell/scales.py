"""A proposal for any product of latent laws in a linear model.

Each period, a trial Kalman step gives every particle the mean and variance of each shock given the new data. With
m the squared mean and w the variance, both over the shock's prior variance, multiplying that variance by f changes
the log likelihood by

    (m (f - 1) / s - log s) / 2,        s = w + (1 - w) f.

The laws propose their factors from this, one law after another, and the true Kalman step weights them. The formula
takes each shock alone, which is exact where the data pin the shocks down. Elsewhere the laws also try their priors.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from squall.filters.kalman.likelihood import run_forward
from squall.filters.particle.loop import Cloud, Move, Swarm, step
from squall.filters.particle.moments import Snapshot
from squall.filters.problem import Problem
from squall.filters.rao_blackwell.kalman import pack
from squall.filters.rao_blackwell.linear import LinearProposal
from squall.linalg.jit import Floats
from squall.linalg.roots import ordered_root
from squall.shocks.law import Evidence

_CONTINUING_PARTICLES = 256


class ScalesProposal(LinearProposal):
    """Its swarm has each law's log variances, under the law's number, besides their sums for the Kalman filters."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, np.unique(np.array([one for law in problem.laws for one in law.shocks], np.int64)))
        self._trial = self.linear.kalman(self.listed[:0], self.listed)
        self._rows = [np.searchsorted(self.listed, law.shocks) for law in problem.laws]
        self._ordinary = (problem.scales * problem.system.shock_deviations)[:, self.listed, None] ** 2
        # A law that answers an outlier goes before one that would have to remember it.
        self._order = sorted(
            range(len(problem.laws)), key=lambda k: (problem.laws[k].persistent, problem.laws[k].continuous)
        )

    def start(self, count: int, rng: np.random.Generator) -> Swarm:
        return super().start(count, rng) | {str(k): np.zeros((len(rows), count)) for k, rows in enumerate(self._rows)}

    def move(self, swarm: Swarm, period: int, rng: np.random.Generator) -> Move:
        laws, trial = self.problem.laws, np.zeros_like(swarm["nonlinear"])
        expected = [law.expected(swarm[str(k)]) for k, law in enumerate(laws)]
        for rows, each in zip(self._rows, expected, strict=True):
            trial[rows] += each
        means, variances = self._trial.advance(swarm["gaussian"], trial[None], period).moments
        prior = self._ordinary[period] * np.exp(trial)
        squares = np.where(prior > 0, means**2 / prior, 0.0)
        unexplained = np.where(prior > 0, np.clip(variances / prior, 0.0, 1.0), 1.0)

        moved, changes, log_weights = {}, np.zeros_like(trial), np.zeros(trial.shape[1])
        for k in self._order:
            rows = self._rows[k]
            fit = partial(_log_likelihood, squares[rows], unexplained[rows], changes[rows] - expected[k])
            doubt = unexplained[rows] if k == self._order[-1] else np.ones_like(expected[k])
            moved[str(k)], log_weight = laws[k].propose(period, swarm[str(k)], Evidence(fit, doubt), rng)
            changes[rows] += moved[str(k)] - expected[k]
            log_weights += log_weight
        after = self.kalman.advance(swarm["gaussian"], (trial + changes)[None], period)
        moved |= {"nonlinear": trial + changes, "gaussian": after.gaussians}
        return Move(moved, log_weights + after.log_densities[0], {"before": swarm["gaussian"]})

    def describe(self, cloud: Cloud) -> Snapshot:
        snapshot = super().describe(cloud)
        for k, law in enumerate(self.problem.laws):
            path = np.zeros_like(snapshot.shocks)
            path[law.shocks] = cloud.swarm[str(k)]
            if law is self.problem.volatility:
                snapshot = snapshot._replace(log_variances=path)
            elif not law.continuous:
                snapshot = snapshot._replace(large=path > 0)
        return snapshot


def _log_likelihood(squares: Floats, unexplained: Floats, offsets: Floats, log_variances: Floats) -> Floats:
    factors = np.exp(log_variances + offsets)
    spread = unexplained + (1 - unexplained) * factors
    return 0.5 * (squares * (factors - 1) / spread - np.log(spread))


def particles_after(problem: Problem, paths: Sequence[Floats], count: int, rng: np.random.Generator) -> list[Cloud]:
    """The clouds of a filter over the periods that follow these paths, each law's log variances up to some date."""
    known = len(paths[0])
    past = problem._replace(observations=problem.observations[:known], scales=problem.scales[:known])
    if (spells := problem.spells) and spells.durations is not None:
        past = past._replace(spells=spells._replace(durations=spells.durations[:known]))
    innovations = run_forward(past.given(paths)).innovations
    root = ordered_root(innovations.covariances[-1])
    proposal = ScalesProposal(problem._replace(spells=None))
    swarm = proposal.start(count, rng) | {str(k): path[-1][:, None].repeat(count, 1) for k, path in enumerate(paths)}
    swarm["gaussian"] = pack(innovations.means[-1].T, root[:, :, None]).repeat(count, axis=1)
    clouds = [Cloud(known - 1, swarm, np.full(count, 1 / count), np.full(count, -np.log(count)))]
    for seed in rng.integers(2**63, size=len(problem.scales) - known):
        clouds.append(step(proposal, clouds[-1], seed))
    return clouds[1:]


def continued(
    problem: Problem,
    paths: Sequence[Floats],
    rng: np.random.Generator,
    particles: int = _CONTINUING_PARTICLES,
) -> list[Floats]:
    """Each law's path drawn on to the problem's end, given the later data. The part that is given stays as it is."""
    clouds = particles_after(problem, paths, particles, rng)
    particle, later = rng.choice(particles, p=clouds[-1].weights), []
    for cloud in reversed(clouds):
        later.append([cloud.swarm[str(k)][:, particle] for k in range(len(paths))])
        particle = particle if cloud.ancestors is None else cloud.ancestors[particle]
    return [np.vstack([path, *(rows[k] for rows in reversed(later))]) for k, path in enumerate(paths)]
