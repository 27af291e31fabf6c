"""A model beside a copy of itself that only some of the shocks reach: equation 61 of Corrado, Grassi and Paolillo.

    x_t = f(s_{t-1}, e_t),        x*_t = f(s*_{t-1}, on * e_t),        y_t = x_t[observed] + noise_t.

The pair is one linear or quadratic system. The copy is never observed, so a filter's estimates of x_t stay as they
were, and its estimate of x*_t is the filtered counterfactual.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from squall.errors import OptionError
from squall.filters.problem import Filter, Problem, Seeds, Start
from squall.linalg.jit import Booleans, Floats, Integers
from squall.model.system import Curvature, System


def filter_copy(method: Filter[Any], problem: Problem, on: Booleans, first: int, seeds: Seeds) -> tuple[Floats, Floats]:
    """The filtered x* from period `first`, at which the copy parts from the model, and the curvature noise in it.

    A Gaussian filter has its own way, `counterfactual`. Particles follow the model's rule, so they have no such noise.
    """
    remedy = "Use the smoothed counterfactual. On a sample that ends at some date, it is the filtered one there."
    if problem.system.regimes is not None or problem.spells is not None:
        raise OptionError("the copy of a model with a lower bound or other constraints cannot be filtered", remedy)
    if hasattr(method, "counterfactual"):
        found: tuple[Floats, Floats] = method.counterfactual(problem, on, first)
        return found
    if first:
        raise OptionError("a particle filter can follow a counterfactual only from an ordinary first date", remedy)
    pair = WithCopy.of(problem, on, remember=False)
    copied = pair.copy_of(method.filter(pair.problem, seeds).variables)
    return copied, np.zeros_like(copied)


class WithCopy(NamedTuple):
    """The variables of `problem` begin with (x, x*). For `by_rule`, its states end with the copy's inputs."""

    problem: Problem
    rule: System  # x* as a function of those inputs
    sources: Integers  # (states,): the state of the model alone at which each one starts

    @classmethod
    def of(cls, problem: Problem, on: Booleans, remember: bool) -> "WithCopy":
        """`remember` makes states of the copy's inputs, if the rule is curved."""
        rule, count = problem.system, len(problem.system.states)
        system, sources = side_by_side(rule, count, on), np.tile(np.arange(count), 2)
        if remember and rule.curvature is not None:
            inputs = rule.linear.shape[1]
            system = _remembering(system, twice(np.eye(inputs), count, on)[inputs:])
            sources = np.pad(sources, (0, inputs))
        return cls.starting(problem, system, rule, sources)

    @classmethod
    def starting(cls, problem: Problem, system: System, rule: System, sources: Integers) -> "WithCopy":
        """`problem` with the pair's `system`, in which the copy starts where the model does."""
        start = problem.start
        mean, covariance, diffuse = start.mean, start.covariance, start.diffuse
        if len(sources) and not len(mean):
            mean, covariance, diffuse = np.zeros(1), np.zeros((1, 1)), np.zeros((1, 0))
        start = Start(mean[sources], covariance[np.ix_(sources, sources)], diffuse[sources], start.wide)
        return cls(problem._replace(system=system, start=start), rule, sources)

    def copy_of(self, variables: Floats) -> Floats:
        """x*, from all variables along the last axis."""
        count = len(self.rule.steady)
        return variables[..., count : 2 * count]

    def by_rule(self, means: Floats, covariances: Floats) -> Floats:
        """The exact mean of the copy's curved rule, from the states' means (periods, states) and covariances."""
        assert self.rule.curvature is not None
        basis, hessians, inputs = self.rule.curvature.basis, self.rule.curvature.hessians, self.rule.linear.shape[1]
        centre = means[:, -inputs:]
        squares = basis @ (covariances[:, -inputs:, -inputs:] + centre[:, :, None] * centre[:, None]) @ basis.T
        return (
            self.rule.constant + centre @ self.rule.linear.T + 0.5 * np.tensordot(squares, hessians, ((1, 2), (1, 2)))
        )


def twice(matrix: Floats, own: int, on: Booleans) -> Floats:
    """The rows for the model, above those for the copy. Each has its `own` first columns, and they share the shocks."""
    states, shocks = matrix[:, :own], matrix[:, own:]
    return np.hstack([block_diag(states, states), np.vstack([shocks, shocks * on])])


def side_by_side(system: System, own: int, on: Booleans) -> System:
    """The system of (x, x*), whose inputs are as in `twice`."""
    count, curvature = len(system.steady), system.curvature
    if curvature is not None:
        directions = len(curvature.basis)
        hessians = np.zeros((2 * count, 2 * directions, 2 * directions))
        hessians[:count, :directions, :directions] = hessians[count:, directions:, directions:] = curvature.hessians
        curvature = Curvature(twice(curvature.basis, own, on), hessians)
    return system._replace(
        steady=np.tile(system.steady, 2),
        states=np.append(system.states, system.states + count),
        constant=np.tile(system.constant, 2),
        linear=twice(system.linear, own, on),
        curvature=curvature,
        known_start=None,
    )


def _remembering(system: System, loadings: Floats) -> System:
    """With further states, `loadings` times the inputs, on which nothing depends."""
    assert system.curvature is not None
    added, basis, hessians = len(loadings), system.curvature.basis, system.curvature.hessians

    def widened(matrix: Floats) -> Floats:
        return np.insert(matrix, [len(system.states)] * added, 0.0, axis=1)

    return system._replace(
        steady=np.pad(system.steady, (0, added)),
        states=np.append(system.states, len(system.steady) + np.arange(added)),
        constant=np.pad(system.constant, (0, added)),
        linear=widened(np.vstack([system.linear, loadings])),
        curvature=Curvature(widened(basis), np.pad(hessians, ((0, added), (0, 0), (0, 0)))),
    )
