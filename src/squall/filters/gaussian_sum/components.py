"""The components of the Gaussian sum while the filter runs, and what it records of them.

A *candidate* is a component together with a combination of large shocks. All candidates are ranked, a few *finalists*
take a whole Gaussian step, and the heaviest of those are the next period's components.
"""

from typing import NamedTuple

import numpy as np

from squall.filters.gaussian_sum.combinations import Splitting, Tree
from squall.filters.kalman.recursions import Innovations
from squall.filters.kalman.sample import Sample
from squall.filters.kalman.update import Update
from squall.filters.problem import Start
from squall.linalg.jit import Floats, Integers


class Context(NamedTuple):
    """What every Gaussian step reads, and the scratch space in which it leaves its results."""

    sample: Sample
    splitting: Splitting
    update: Update
    tree: Tree

    @classmethod
    def allocate(cls, sample: Sample, splitting: Splitting) -> "Context":
        return cls(sample, splitting, Update.allocate(sample), Tree.allocate(splitting, sample.observations.shape[1]))

    @property
    def carried(self) -> int:
        return int(self.sample.linearisations.shape[2] - self.sample.observations.shape[1])


class Component(NamedTuple):
    """One Gaussian before a period's observation. Its moments start with the states."""

    period: int
    number: int  # 0 for the heaviest
    mean: Floats  # (1, carried)
    covariance: Floats  # (carried, carried)


class GaussianSum(NamedTuple):
    """The components. Their moments alternate between two halves: one period's results are the next one's priors."""

    means: Floats  # (2, finalists, 1, carried)
    covariances: Floats  # (2, finalists, carried, carried)
    slots: Integers  # (components,): the finalists that survived, heaviest first
    log_weights: Floats  # (components,): minus infinity after the last that is in use

    @classmethod
    def at_start(cls, start: Start, context: Context) -> "GaussianSum":
        components, carried, states = context.splitting.components, context.carried, len(start.mean)
        finalists = 2 * components if len(context.splitting.listed) else 1
        means, covariances = np.zeros((2, finalists, 1, carried)), np.zeros((2, finalists, carried, carried))
        means[0, 0, 0, :states], covariances[0, 0, :states, :states] = start.mean, start.covariance
        log_weights = np.array([0.0] + [-np.inf] * (components - 1))
        return cls(means, covariances, np.zeros(components, dtype=np.int64), log_weights)

    def take_over(self, other: "GaussianSum", states: Integers) -> None:
        """Become the other sum, with these of its states."""
        self.slots[:], self.log_weights[:] = other.slots, other.log_weights
        if other.means.shape[-1]:
            self.means[..., : len(states)] = other.means[..., states]
            self.covariances[..., : len(states), : len(states)] = other.covariances[..., states[:, None], states]


class Candidates(NamedTuple):
    """One period's candidates, and the finalists among them."""

    parents: Integers  # (candidates,): the number of each one's component
    combinations: Integers
    log_weights: Floats  # (candidates,), as in `Tree`
    log_masses: Floats
    finalists: Integers  # (finalists,): their places among the candidates
    finalist_log_weights: Floats
    diverged: Floats  # (finalists,): 1 where the step fell back to a cruder linearisation

    @classmethod
    def allocate(cls, gaussians: GaussianSum, tree: Tree) -> "Candidates":
        count, finalists = len(gaussians.slots) * len(tree.combinations), gaussians.means.shape[1]
        return cls(
            parents=np.empty(count, dtype=np.int64),
            combinations=np.empty(count, dtype=np.int64),
            log_weights=np.empty(count),
            log_masses=np.empty(count),
            finalists=np.empty(finalists, dtype=np.int64),
            finalist_log_weights=np.empty(finalists),
            diverged=np.empty(finalists),
        )


class Record(NamedTuple):
    """What the filter leaves behind. Unless the components are kept, only `log_densities` has any periods."""

    log_densities: Floats  # (periods,)
    weights: Floats  # (periods, components), zero where there is none
    diverged: Floats  # (periods,): the weight of those whose step fell back
    parents: Integers  # (periods, components): each survivor's place among the previous period's
    combinations: Integers  # (periods, components)
    means: Floats  # (periods, components, carried)
    variances: Floats  # (periods, components, carried)
    state_covariances: Floats  # (periods, states, states): the weighted mean over components
    candidate_log_weights: Floats  # (periods, candidates)
    candidate_combinations: Integers

    @classmethod
    def allocate(cls, context: Context, states: int, keep: bool) -> "Record":
        periods, components = len(context.sample.observations), context.splitting.components
        kept, carried = periods if keep else 0, context.carried
        survivors, candidates = (kept, components), (kept, components * len(context.tree.combinations))
        return cls(
            log_densities=np.empty(periods),
            weights=np.zeros(survivors),
            diverged=np.zeros(kept),
            parents=np.zeros(survivors, dtype=np.int64),
            combinations=np.zeros(survivors, dtype=np.int64),
            means=np.zeros((kept, components, carried)),
            variances=np.zeros((kept, components, carried)),
            state_covariances=np.zeros((kept, states, states)),
            candidate_log_weights=np.full(candidates, -np.inf),
            candidate_combinations=np.zeros(candidates, dtype=np.int64),
        )

    @classmethod
    def of_one_gaussian(cls, run: Innovations) -> "Record":
        """That of a plain Kalman filter."""
        periods, covariances = len(run.log_densities), run.covariances[1:]
        zeros, none = np.zeros((periods, 1)), np.zeros((periods, 1), dtype=np.int64)
        moments = run.means[1:], covariances.diagonal(axis1=1, axis2=2)[:, None], covariances
        return cls(run.log_densities, zeros + 1, zeros[:, 0], none, none, *moments, zeros, none)


class FilterPass(NamedTuple):
    """A run of the recursion over the periods from `first` up to `stop`."""

    context: Context
    gaussians: GaussianSum
    candidates: Candidates
    record: Record
    first: int
    stop: int
