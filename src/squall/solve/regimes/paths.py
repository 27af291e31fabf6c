"""Paths of a piecewise-linear `System`: along regimes that are known, and along those that follow from the shocks."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from squall.linalg.jit import Floats, Integers
from squall.linalg.lanes import WIDTH, scratch
from squall.model.regimes import Regimes, RegimeSearch
from squall.model.system import System
from squall.solve.regimes.rules import RuleTree, follow, step_back
from squall.solve.regimes.search import ALL, CURBED, Outlook, Search, simulate_paths

_ITERATIONS = 128
_SPARE_PERIODS = 24  # a spell that ends just beyond `check_ahead` is still found
# The single spells that are tried one by one: their latest start, and their greatest length alone and in pairs.
_LATEST_START, _LONGEST_SPELL, _LONGEST_PAIR = 8, 48, 16


class Simulated(NamedTuple):
    """Both are NaN from the period on in which a path has no consistent regimes."""

    variables: Floats  # (paths, periods, variables): deviations from the steady state
    durations: Floats  # (paths, periods, constraints): for how long each is expected to bind, that period included


def regimes_of(system: System) -> Regimes:
    if system.regimes is None:
        raise TypeError("the system has no constraints")
    return system.regimes


def rules_along(system: System, path: Integers) -> Floats:
    """Each period's [G, R, J, F] of `rules.py` if agents know the regimes `path`, and the reference regime follows."""
    regimes, nodes = regimes_of(system), np.empty(len(path), dtype=np.int64)
    tree = RuleTree.plant(regimes.equations, system.states, regimes.forward, system.linear, len(path) + 1)
    follow(tree, np.ascontiguousarray(path, dtype=np.int64), nodes)
    return tree.rules[nodes]


def single_periods(system: System) -> Floats:
    """For each regime, the rule of one period in it that the reference regime follows. NaN if there is none."""
    regimes = regimes_of(system)
    tree = RuleTree.plant(regimes.equations, system.states, regimes.forward, system.linear, len(regimes.equations))
    for regime in range(1, len(regimes.equations)):
        step_back(tree, 0, regime, regime)
    return tree.rules[:-1]


def simulate_regimes(
    system: System,
    shocks: Floats,
    *,
    start: Floats | None = None,
    announced: Floats | None = None,
    held: Integers | int = 0,
) -> Simulated:
    """The paths under `shocks`, (paths, periods, shocks), each of which is a surprise.

    start: the states' deviations before the first period, (states,) or (paths, states), and zero by default.
    announced: further shocks, known from the first period on, (periods, shocks) or (paths, periods, shocks).
    held: for so many periods the first constraint is known to bind, whatever its conditions say. One for each path.
    """
    regimes, size = regimes_of(system), len(system.steady)
    paths, periods, count = shocks.shape
    announced = np.zeros((0, count)) if announced is None else announced
    known = np.array(np.broadcast_to(announced, (paths, *announced.shape[-2:])), dtype=float, order="C")
    holds = np.array(np.broadcast_to(np.maximum(held, regimes.held), paths), dtype=np.int64)
    search = prepare_search(system, regimes.options.simulation, max(known.shape[1], holds.max(initial=0)))
    given = np.zeros((paths, system.linear.shape[1]))
    given[:, : len(system.states)] = 0.0 if start is None else start
    out = np.full((paths, periods, size + len(regimes.names)), np.nan)
    simulate_paths(search, given, (np.array(shocks, dtype=float, order="C"), known), holds, blank_path(search), out)
    return Simulated(out[..., :size], out[..., size:])


def prepare_search(system: System, options: RegimeSearch, known_periods: int = 0) -> Search:
    """The search for regimes, which looks further ahead by the periods for which something is announced."""
    regimes, size = regimes_of(system), len(system.steady)
    conditions, ahead = regimes.conditions, max(options.check_ahead, RegimeSearch.check_ahead) + int(known_periods)
    horizon = -(-(ahead + _SPARE_PERIODS) // WIDTH) * WIDTH
    tree = RuleTree.plant(regimes.equations, system.states, regimes.forward, system.linear, 4 * horizon)
    outlook = Outlook(
        *conditions,
        registers=scratch(len(conditions.shared) + len(conditions.watched) + len(conditions.instructions)),
        tail=_tail(system, conditions.watched, horizon),
        values=np.empty((len(conditions.watched), horizon)),
        inputs=np.empty(tree.rules.shape[2]),
        outcome=np.empty(size),
        news=np.empty((horizon + 1, len(regimes.forward))),
        nodes=np.empty(horizon, dtype=np.int64),
        today=np.empty(size),
        flips=np.empty(horizon, dtype=np.int64),
    )
    checked = horizon if options.foresight is None else min(options.foresight, horizon - 1)
    spells, seen = _spells(len(regimes.names), checked), np.empty(_ITERATIONS, dtype=np.int64)
    return Search(tree, outlook, spells, seen, checked, CURBED if options.curb_retrench else ALL, options.periodic)


def blank_path(search: Search, *count: int) -> Integers:
    """Paths in the reference regime throughout, (*count, horizon)."""
    return np.zeros((*count, len(search.outlook.nodes)), dtype=np.int64)


def _tail(system: System, watched: Integers, horizon: int) -> Floats:
    """`Outlook.tail`, by doubling the number of periods."""
    power, done = system.transition.T, 1
    tail = np.empty((len(watched), len(power), horizon))
    tail[:, :, 0] = system.linear[watched, : len(power)]
    while done < horizon:
        tail[:, :, done : 2 * done] = power @ tail[:, :, : min(done, horizon - done)]
        power, done = power @ power, 2 * done
    return tail


@cache
def _spells(constraints: int, checked: int) -> Integers:
    """`Search.spells`, from those that end soonest."""
    singles = [(first, first + 1 + more) for first, more in product(range(_LATEST_START), range(_LONGEST_SPELL))]
    guesses: list[tuple[tuple[int, int], ...]] = [((0, 0),) * constraints]
    if constraints == 1:
        guesses += [(spell,) for spell in singles]
    else:
        guesses += [pair for spell in singles for pair in ((spell, (0, 0)), ((0, 0), spell))]
        guesses += [((0, one), (0, other)) for one, other in product(range(1, _LONGEST_PAIR + 1), repeat=2)]
    spells = np.array(guesses, dtype=np.int64)
    ends = spells[:, :, 1].max(axis=1)
    return spells[np.argsort(ends, kind="stable")[: np.count_nonzero(ends <= checked)]]
