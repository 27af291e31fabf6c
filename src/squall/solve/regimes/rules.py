"""The decision rules along a known path of regimes.

A rule gives x_t from (s_{t-1}, e_t, 1, n_{t+1}), where n_{t+1} is what announced shocks add to E_t f_{t+1}:

    x_t = G s_{t-1} + R e_t + J + F n_{t+1}.

If tomorrow's rule has G' and J', and today's regime is A0 x_t + A- s_{t-1} + B e_t + c + A+ E_t f_{t+1} = 0, then with
M = A0 + A+ G'[f] in the states' columns,

    G = -M^-1 A-        R = -M^-1 B        F = -M^-1 A+        J = -M^-1 c + F J'[f].

The recursion starts from the ordinary solution. Paths that end alike share their later rules, so all are kept in one
tree whose root is that solution, and a spell one period longer than any before costs one step.
"""

from typing import NamedTuple

import numpy as np

from squall.linalg.elimination import eliminate
from squall.linalg.jit import Floats, Integers, integer, lean_kernel
from squall.solve.doubling import substitute_expectation

_LEAST_PIVOT = 1e-13


class RuleTree(NamedTuple):
    """The rules found so far. A node is a path of regimes, and node 0 the reference regime for ever."""

    equations: Floats  # as in `Regimes`, with the largest slope of each equation scaled to one
    states: Integers
    forward: Integers
    rules: Floats  # (nodes, variables, states + shocks + 1 + forward): [G, R, J, F], NaN where M is singular
    earlier: Integers  # (nodes, regimes): the node that has one period of that regime in front, or 0 if none yet
    used: Integers  # (1,)
    expectation: Floats  # scratch, (forward, states)
    work: Floats  # scratch, like one regime's equations

    @classmethod
    def plant(cls, equations: Floats, states: Integers, forward: Integers, linear: Floats, nodes: int) -> "RuleTree":
        """`linear` is the ordinary solution [G, R]. There is room for paths of fewer than `nodes` periods."""
        regimes, size, width = equations.shape
        tree = cls(
            equations / np.abs(equations[:, :, :size]).max(axis=2, keepdims=True, initial=1e-3),
            states,
            forward,
            np.empty((nodes + 1, size, width - size)),
            np.zeros((nodes + 1, regimes), dtype=np.int64),
            np.ones(1, dtype=np.int64),
            np.empty((len(forward), len(states))),
            np.empty((size, width)),
        )
        root, inputs = tree.rules[0], linear.shape[1]
        root[:, :inputs], root[:, inputs] = linear, 0.0
        step_back(tree, 0, 0, 1)
        root[:, inputs + 1 :] = tree.rules[1, :, inputs + 1 :]
        return tree


@lean_kernel
def step_back(tree: RuleTree, later: int, regime: int, node: int) -> None:
    """Write the rule of `node`, which is one period of `regime` before the node `later`."""
    work, forward, tomorrow, rule = tree.work, tree.forward, tree.rules[later], tree.rules[node]
    size, constant = len(work), rule.shape[1] - len(forward) - 1
    for lead in range(len(forward)):
        for state in range(len(tree.states)):
            tree.expectation[lead, state] = tomorrow[forward[lead], state]
    substitute_expectation(tree.equations[regime], tree.states, tree.expectation, work)
    singular = not eliminate(work) > _LEAST_PIVOT
    for row in range(size):
        for column in range(rule.shape[1]):
            rule[row, column] = np.nan if singular else work[row, size + column]
        for lead in range(len(forward)):
            rule[row, constant] += rule[row, constant + 1 + lead] * tomorrow[forward[lead], constant]


@lean_kernel
def follow(tree: RuleTree, path: Integers, nodes: Integers) -> int:
    """Fill `nodes` with the node of each period of `path`, and return after how many periods no constraint binds.

    When the tree is full it starts again from its root, so earlier nodes lose their meaning.
    """
    length = len(path)
    while length and path[length - 1] == 0:
        length -= 1
        nodes[length] = 0
    if tree.used[0] + length > len(tree.rules):
        for node in range(tree.used[0]):
            for regime in range(tree.earlier.shape[1]):
                tree.earlier[node, regime] = 0
        tree.used[0] = 1
    later = integer(0)
    for period in range(length - 1, -1, -1):
        regime = path[period]
        if tree.earlier[later, regime] == 0:
            tree.earlier[later, regime] = tree.used[0]
            step_back(tree, later, regime, tree.used[0])
            tree.used[0] += 1
        nodes[period] = later = tree.earlier[later, regime]
    return length
