"""Meeting a scenario's conditions with some of the shocks.

Every shock is first drawn from its law. The allowed ones then move by the smallest amount, in the metric of their
distribution given the others, that makes the path meet the conditions. In a linear Gaussian model this is an exact
draw from the conditional distribution (Waggoner and Zha, 1999). At order 2, or for a nonlinear series, the step is
repeated until it converges.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from squall.linalg.jit import Booleans, Floats, Integers
from squall.linalg.roots import ordered_root
from squall.model.system import System
from squall.solve.simulation import linearised, simulate

_TOLERANCE = 1e-10  # of a condition, relative to its distance and to what one standard deviation moves
_INDEPENDENT = 1e-7  # the share of a condition's response that earlier conditions must leave free
_MOST_STEPS = 50
_SHORTEST_STEP, _LONGEST_STEP = 1 / 64, 1024
_NUDGE = 1e-3  # standard deviations, for the slopes of series


class SeriesConditions(NamedTuple):
    """Conditions on a user's series. Their columns follow those of the observables."""

    targets: Floats  # (periods, series), NaN where free
    # From paths' numbers and all their variables' deviations, (paths, periods, variables), to (paths, periods, series).
    values: Callable[[Integers, Floats], Floats]


def free_directions(covariance: Floats, allowed: Integers) -> Floats:
    """A root of the allowed shocks' covariance given the other shocks, (allowed, allowed)."""
    order = np.concatenate([np.setdiff1d(np.arange(len(covariance)), allowed), allowed])
    return ordered_root(covariance[np.ix_(order, order)])[-len(allowed) :, -len(allowed) :]


def first_order_slopes(
    system: System, cells: Booleans, allowed: Integers, series: SeriesConditions | None = None
) -> Floats:
    """The effect of each allowed shock in each period on the `cells` of (periods, observables and series).

    The result is (conditions, periods, allowed), with the conditions in the order of their dates.
    """
    periods = len(cells)
    impulses = np.zeros((len(allowed), periods, len(system.shock_covariance)))
    impulses[np.arange(len(allowed)), 0, allowed] = 1
    responses = simulate(linearised(system), impulses, rows=None if series else system.observed)
    if series is None:
        when, which = np.nonzero(cells)
        lags = when[:, None] - np.arange(periods)
        return np.where(lags >= 0, responses[:, lags, which[:, None]], 0).transpose(1, 2, 0)
    lags = np.arange(periods) - np.arange(periods)[:, None]
    delayed = np.where(lags[..., None] >= 0, responses[:, lags], 0)  # (allowed, its period, periods, variables)
    steps = _NUDGE * np.where(system.shock_deviations > 0, system.shock_deviations, 1)[allowed, None, None, None]
    nudged, first_path = (steps * delayed).reshape(-1, *responses.shape[1:]), np.zeros(len(allowed) * periods, int)
    changes = (series.values(first_path, nudged) - series.values(first_path, -nudged)).reshape(*delayed.shape[:3], -1)
    return np.concatenate([delayed[..., system.observed], changes / (2 * steps)], axis=-1)[:, :, cells].T


def first_unreachable(
    system: System, scales: Floats, cells: Booleans, allowed: Integers, series: SeriesConditions | None = None
) -> int | None:
    """The first condition that the allowed shocks cannot move without moving the earlier ones, if there is one."""
    every = np.arange(len(system.shock_covariance))
    slopes = first_order_slopes(system, cells, every, series) * scales[: len(cells)]
    reach = np.linalg.norm((slopes * system.shock_deviations).reshape(len(slopes), -1), axis=1)
    effects = (slopes[..., allowed] @ free_directions(system.shock_covariance, allowed)).reshape(len(slopes), -1)
    free = np.zeros(len(effects))
    pivots = np.abs(np.diag(np.linalg.qr(effects.T, mode="r")))
    free[: len(pivots)] = pivots
    stuck = np.flatnonzero(free <= _INDEPENDENT * reach)
    return int(stuck[0]) if len(stuck) else None


def meet_conditions(
    system: System,
    start: Floats,
    first_order: Floats,
    shocks: Floats,
    factors: Floats,
    targets: Floats,
    allowed: Integers,
    series: SeriesConditions | None = None,
) -> tuple[Floats, Booleans]:
    """The shocks, (paths, periods, shocks), moved so that the observables meet `targets`, and the paths where they do.

    targets: (periods, observables), deviations, NaN where free. factors: like `shocks`, from `laws.draw_shocks`.
    """
    targets = targets if series is None else np.hstack([targets, series.targets])
    window = np.flatnonzero(~np.isnan(targets).all(axis=1))[-1] + 1
    targets, cells = targets[:window], ~np.isnan(targets[:window])
    roots = factors[:, :window, allowed, None] * free_directions(system.shock_covariance, allowed)
    paths, unknowns, constrained = len(shocks), window * len(allowed), system.regimes is not None

    def moved(which: Integers, moves: Floats) -> Floats:
        result = shocks[which, :window]
        result[..., allowed] += (roots[which] @ moves.reshape(len(which), window, -1, 1))[..., 0]
        return result

    def gaps(which: Integers, moves: Floats) -> Floats:
        rows = None if series else system.observed
        outcome = simulate(system, moved(which, moves), start=start[which], first_order=first_order[which], rows=rows)
        if series is not None:
            outcome = np.concatenate([outcome[..., system.observed], series.values(which, outcome)], axis=-1)
        return targets[cells] - outcome[:, cells]

    def exact_slopes(which: Integers) -> Floats:
        """Central differences have no error, as a pruned path is quadratic in the shocks. Not so any series or kink."""
        step = _NUDGE if series or constrained else 1.0
        around = moves[which, None] + step * np.concatenate([np.eye(unknowns), -np.eye(unknowns)])
        sides = gaps(which.repeat(2 * unknowns), around.reshape(-1, unknowns)).reshape(len(which), 2, unknowns, -1)
        found = (sides[:, 1] - sides[:, 0]).swapaxes(1, 2) / (2 * step)
        if not constrained:
            return found
        # A series on its bound does not move at all. The way off it is that of the reference regime.
        flat = ~(np.linalg.norm(found, axis=2) > _INDEPENDENT * unit[which])
        return np.where(flat[..., None], slopes[which], found)

    everyone, moves = np.arange(paths), np.zeros((paths, unknowns))
    by_shock = first_order_slopes(system, cells, allowed, series)
    slopes = np.einsum("cta,ptab->pctb", by_shock, roots).reshape(paths, -1, unknowns)
    gap, inverse, length = gaps(everyone, moves), np.linalg.pinv(slopes), np.ones(paths)
    unit = np.linalg.norm(slopes, axis=2) + np.abs(targets[cells])
    miss = np.linalg.norm(gap / unit, axis=1)
    for _ in range(_MOST_STEPS):
        active = np.flatnonzero((miss > _TOLERANCE) & (length >= _SHORTEST_STEP))
        if len(active) == 0:
            break
        trial = moves[active] + length[active, None] * (inverse[active] @ gap[active, :, None])[..., 0]
        trial_gap = gaps(active, trial)
        trial_miss = np.linalg.norm(trial_gap / unit[active], axis=1)
        better, slow = trial_miss < miss[active], active[~(trial_miss < 0.3 * miss[active])]
        level = constrained & (np.abs(trial_miss - miss[active]) <= _TOLERANCE)  # still on a bound, so stride on
        better |= level
        improved = active[better]
        moves[improved], gap[improved], miss[improved] = trial[better], trial_gap[better], trial_miss[better]
        length[active] = np.where(
            better, np.minimum(2 * length[active], np.where(level, _LONGEST_STEP, 1)), length[active] / 2
        )
        if len(slow):  # the first-order slopes serve most paths, and cost nothing
            inverse[slow] = np.linalg.pinv(exact_slopes(slow))
    result = shocks.copy()
    result[:, :window] = moved(everyone, moves)
    return result, miss <= 1000 * _TOLERANCE
