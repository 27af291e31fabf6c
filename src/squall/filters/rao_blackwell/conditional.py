"""Particles that carry nonlinear states and a Gaussian for the linear ones, and their proposal for a Python model."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from squall.errors import SolutionError
from squall.filters.particle.loop import Cloud, Move, Swarm, generator
from squall.filters.particle.moments import Reporter, Snapshot
from squall.filters.particle.normals import standard_normals
from squall.filters.problem import ConditionalProblem, Estimates, Seeds
from squall.filters.rao_blackwell.kalman import ConditionalKalman, pack
from squall.linalg.jit import Floats
from squall.linalg.roots import ordered_root

_DOUBLINGS = 50
_FADED = 1e-14


class Marginalised(Reporter):
    """A proposal whose swarm has "nonlinear" (those states) and "gaussian" (packed, for the linear states).

    The rows that `reporting` reports are the model's variables and then its `shocks`.
    """

    shocks: int

    @cached_property
    def reporting(self) -> ConditionalKalman:
        raise NotImplementedError

    def log_transition(self, following: Floats, previous: Floats, period: int) -> Floats:
        """log p(nonlinear states of `period` | those before), up to a constant, for arrays that broadcast."""
        raise NotImplementedError

    def completed(self, estimates: Estimates, particles: int, seeds: Seeds, *, smoothed: bool) -> Estimates:
        """The estimates with whatever the particles' moments leave out."""
        return estimates

    def snapshot(self, moments: Floats, nonlinear: Floats) -> Snapshot:
        """From means and variances (2, reported, ...) and nonlinear states (states, ...)."""
        split = moments.shape[1] - self.shocks
        (variables, shocks), variances = np.split(moments[0], [split]), np.split(moments[1], [split])
        return Snapshot(variables, shocks, variables_variance=variances[0], shocks_variance=variances[1])

    def describe(self, cloud: Cloud) -> Snapshot:
        nonlinear = cloud.swarm["nonlinear"]
        return self.snapshot(
            self.reporting.advance(cloud.notes["before"], nonlinear[None], cloud.period).moments, nonlinear
        )


class ConditionalProposal(Marginalised):
    """The nonlinear states follow their own laws, and the Kalman step's predictive density weights them.

    If `auxiliary`, every period first resamples by that density at the most likely nonlinear states (section S3.1 of
    the supplement to Mertens and Nason). Particles have their own values of the `learned` parameters, as the last
    rows of "nonlinear".
    """

    def __init__(self, problem: ConditionalProblem, auxiliary: bool, learned: Sequence[str] = ()) -> None:
        self.problem, self.model, self.learned = problem, problem.model, tuple(learned)
        self.shocks, self._auxiliary = len(self.model.shocks), auxiliary
        self.resample_below = 1.0 if auxiliary else 0.5
        self._fixed = dict(zip(self.model.values, problem.values.tolist(), strict=True))
        self.kalman = self._kalman(report=False)

    def _kalman(self, report: bool) -> ConditionalKalman:
        model, values, observations = self.problem
        shared = np.broadcast_to(values, (len(observations), len(values)))
        return ConditionalKalman(model.form(self.learned, report=report), shared, observations)

    @cached_property
    def reporting(self) -> ConditionalKalman:
        return self._kalman(report=True)

    def values(self, nonlinear: Floats) -> dict[str, Any]:
        """Every parameter's value: a number or, if it is learned, a row of `nonlinear`."""
        return self._fixed | dict(zip(self.learned, nonlinear[len(self.model.nonlinear) :], strict=True))

    def start(self, count: int, rng: np.random.Generator) -> Swarm:
        return self.start_at(np.empty((0, count)), rng)

    def start_at(self, learned: Floats, rng: np.random.Generator) -> Swarm:
        """The first swarm of particles with these values of the learned parameters."""
        nonlinear = np.concatenate([standard_normals(rng, len(self.model.nonlinear), learned.shape[1]), learned])
        values = self.values(nonlinear)
        for row, law in enumerate(self.model.nonlinear):
            nonlinear[row] = law.first(values, nonlinear[row], rng)
        return {"nonlinear": nonlinear, "gaussian": self.first_gaussians(nonlinear)}

    def first_gaussians(self, nonlinear: Floats) -> Floats:
        """The linear states before the first period, packed."""
        model, count = self.model, nonlinear.shape[1]
        states, given = len(model.states), model.matrices.start

        def evaluate(rows: list[Any], columns: int) -> Floats:
            tape = model.tape([item for row in rows for item in row], self.learned)
            return tape(self.problem.values, nonlinear).reshape(len(rows), columns, count)

        means, roots = np.zeros((states, count)), np.zeros((states, states, count))
        listed = [model.states.index(name) for name in given]
        means[listed], variances = evaluate(list(given.values()), 2).swapaxes(0, 1)
        if not (variances >= 0).all():
            raise SolutionError("a variance in the model's `start` is negative", "Keep it at 0 or above.")
        roots[listed, listed] = np.sqrt(variances)
        rest = [row for row in range(states) if row not in listed]
        if rest:
            names = [model.states[row] for row in rest]
            rows = evaluate([model.rows[name] for name in names], states + self.shocks + 1)
            means[rest], covariances = _stationary(rows[:, rest], rows[:, states:-1], rows[:, -1], names)
            roots[np.ix_(rest, rest)] = ordered_root(covariances)
        return pack(means, roots)

    def look_ahead(self, cloud: Cloud) -> tuple[Swarm, Floats | None]:
        if not self._auxiliary:
            return cloud.swarm, None
        nonlinear = cloud.swarm["nonlinear"].copy()
        values = self.values(nonlinear)
        for row, law in enumerate(self.model.nonlinear):
            nonlinear[row] = law.likely(nonlinear[row], values)
        guess = self.kalman.advance(cloud.swarm["gaussian"], nonlinear[None], cloud.period + 1, keep=False)
        return cloud.swarm, guess.log_densities[0]

    def propagate(self, previous: Floats, rng: np.random.Generator) -> Floats:
        """The next "nonlinear": new nonlinear states, and the same learned parameters."""
        drifting, values = len(self.model.nonlinear), self.values(previous)
        nonlinear, normals = np.empty_like(previous), standard_normals(rng, drifting, previous.shape[1])
        nonlinear[drifting:] = previous[drifting:]
        for row, law in enumerate(self.model.nonlinear):
            nonlinear[row] = law.draw(previous[row], values, normals[row], rng)
        return nonlinear

    def move(self, swarm: Swarm, period: int, rng: np.random.Generator) -> Move:
        nonlinear = self.propagate(swarm["nonlinear"], rng)
        step = self.kalman.advance(swarm["gaussian"], nonlinear[None], period)
        return Move(
            {"nonlinear": nonlinear, "gaussian": step.gaussians}, step.log_densities[0], {"before": swarm["gaussian"]}
        )

    def predict(self, swarm: Swarm, period: int) -> Floats:
        # Draws keyed by the period alone leave the filter's own random numbers as they are in the likelihood.
        nonlinear = self.propagate(swarm["nonlinear"], generator(period))
        means = self.reporting.advance(swarm["gaussian"], nonlinear[None], period, observe=False).moments[0]
        return means[len(self.model.variables) - len(self.model.observables) : len(self.model.variables)]

    def log_transition(self, following: Floats, previous: Floats, period: int) -> Floats:
        laws = zip(self.model.nonlinear, following, previous, strict=True)
        return sum((law.log_density(new, old, self._fixed) for law, new, old in laws), np.zeros(1))


def _stationary(transition: Floats, impact: Floats, intercept: Floats, names: list[str]) -> tuple[Floats, Floats]:
    """Each particle's stationary mean and covariance, by doubling. The last axis runs over the particles."""
    mean, covariance = intercept, np.einsum("ikp,jkp->ijp", impact, impact)
    means, covariances, active = np.empty_like(mean), np.empty_like(covariance), np.arange(mean.shape[1])
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(_DOUBLINGS):
            mean = mean + np.einsum("ijp,jp->ip", transition, mean)
            moved = np.einsum("ikp,kjp->ijp", transition, covariance)
            covariance = covariance + np.einsum("ikp,jkp->ijp", moved, transition)
            transition = np.einsum("ikp,kjp->ijp", transition, transition)
            going = np.flatnonzero(~(np.abs(transition).max(axis=(0, 1)) < _FADED))
            if len(going) < len(active) / 2:
                means[:, active], covariances[:, :, active] = mean, covariance
                mean, covariance, transition = (part.take(going, axis=-1) for part in (mean, covariance, transition))
                active = active[going]
            if not len(active):
                return means, covariances
    lasting = [name for name, row in zip(names, transition, strict=True) if not np.abs(row).max() < _FADED]
    raise SolutionError(
        f"there is no stationary law from which to start {', '.join(lasting)}",
        "Give a mean and variance in the `start` of the matrices, or bound the coefficients so that they are stable.",
    )
