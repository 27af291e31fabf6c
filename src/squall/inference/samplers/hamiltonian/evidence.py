"""The evidence, by bridge sampling from the chains' draws down to a density of known mass.

The top of the bridge is the posterior within the heaviest mode, whose share of the draws gives the whole. The bottom is
a Gaussian for the positions, with the indicators drawn by a sweep there. With few coordinates one span is enough.

With a latent scale for each date the two overlap too little, and piers are put in: the densities base^(1 - power)
posterior^power, sampled by short chains. The base is the Gaussian times an independent coin for each indicator,
and a die for each duration at a lower bound.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from squall import no_u_turn
from squall.filters.spells import likeliest_marks
from squall.inference.samplers.diagnostics import mean_effective_size
from squall.inference.samplers.evidence import bridge_evidence
from squall.inference.samplers.hamiltonian.gaussians import LocalGaussian, nearest
from squall.inference.samplers.hamiltonian.phases import Phase
from squall.inference.samplers.hamiltonian.sweeps import MODE
from squall.inference.samplers.joint_density import JointDensity
from squall.inference.samplers.session import Session, keyed_rng
from squall.inference.samplers.target import Coordinates, Target
from squall.linalg.jit import Booleans, Floats

_MOST_BASE_DRAWS, _BATCH = 2000, 100  # a shorter run takes as many as it has draws
_GOOD_ERROR = 0.15  # of one span, from the most draws
_PIER_CHAINS, _PIER_BURN_IN, _MOST_PIERS = 4, 5, 30
_FEWEST_PIER_SWEEPS, _MOST_PIER_SWEEPS = 20, 50
_SPAN = 1.6  # the standard deviation of the log ratio of neighbouring piers
_LEAST_PIER_OVERLAP = 3
_BASE_KEY, _PIER_KEY = 51, 52


class Bridged(NamedTuple):
    log_evidence: float
    error: float
    piers: int


class _Coins(NamedTuple):
    """Independent indicators. Of the last `sides` columns, one is on in each row that has any chance there."""

    chances: Floats
    sides: int

    @property
    def _listed(self) -> int:
        return self.chances.shape[1] - self.sides

    @property
    def _dice(self) -> Floats:
        dice = self.chances[:, self._listed :]
        return dice / dice.sum(axis=1, keepdims=True)

    @property
    def log_odds(self) -> Floats:
        return np.hstack([special.logit(self.chances[:, : self._listed]), np.log(self._dice)])

    def log_chance(self, indicators: Booleans) -> float:
        coins = np.where(indicators, self.chances, 1 - self.chances)[:, : self._listed]
        return float(np.log(coins).sum() + np.log(self._dice[indicators[:, self._listed :]]).sum())

    def tossed(self, rng: np.random.Generator | None) -> Booleans:
        """A draw, or without `rng` the likeliest indicators."""
        uniforms = np.full(self.chances.shape, 0.5) if rng is None else rng.random(self.chances.shape)
        thrown = self.chances[:, self._listed :].sum(axis=1, keepdims=True) > 0.5
        races = np.log(self._dice) - np.log(-np.log(uniforms[:, self._listed :]))
        marks = likeliest_marks(np.where(thrown, races, -np.inf))
        return np.hstack([(uniforms < self.chances)[:, : self._listed], marks])


class _Bridge(NamedTuple):
    """What every worker needs to know."""

    coordinates: Coordinates
    modes: list[LocalGaussian]  # which draw the borders between modes
    mode: int
    gaussian: LocalGaussian
    coins: _Coins
    typical: Booleans  # the indicators from which sweeps start
    step: float
    sweeps: int  # of each chain at a pier
    seed: int
    key: tuple[int, int]  # the phase and its length, which set this bridge's random numbers and checkpoints apart

    def contains(self, position: Floats) -> bool:
        return len(self.modes) == 1 or nearest(self.modes, position[: len(self.coordinates.spread)]) == self.mode

    def log_base(self, position: Floats, indicators: Booleans) -> float:
        return float(self.gaussian.log_density(position) + self.coins.log_chance(indicators))


def estimate_evidence(phase: Phase, target: Target, session: Session, coordinates: Coordinates) -> Bridged | None:
    """The mass of all that the phase's chains can reach, or None if no bridge could be built."""
    trace, density = phase.trace, JointDensity(target, coordinates)
    labels = trace.statistics[:, :, MODE]
    mode = int(np.bincount(labels.astype(int).ravel()).argmax())
    # The Gaussian is fitted to the first third of the draws, since a fit to the same draws would bias the bridge.
    inside = labels[:, :: phase.stride] == mode
    early = np.arange(inside.shape[1]) < inside.shape[1] // 3
    fitted, used = inside & early, inside & ~early
    if min(fitted.sum(), used.sum()) < 10:
        return None
    gaussian = phase.kernel.gaussians[mode].refitted(trace.positions[fitted], trace.gradients[fitted])
    positions, indicators = trace.positions[used], trace.indicators[used]
    chances = np.clip(np.mean([state.large for state in phase.states], axis=0) / phase.sweeps, 1e-12, 1 - 1e-3)
    coins = _Coins(chances, density.given.longest)
    typical = density.likeliest(positions[0], coins.tossed(None)).indicators
    sweeps = int(np.clip(labels.size // 20, _FEWEST_PIER_SWEEPS, _MOST_PIER_SWEEPS))
    moves = math.exp(phase.states[0].log_steps[mode]), sweeps, session.seed, (phase.number, phase.sweeps)
    bridge = _Bridge(coordinates, phase.kernel.gaussians, mode, gaussian, coins, typical, *moves)

    found = _across(bridge, positions, indicators, min(labels.size, _MOST_BASE_DRAWS), session)
    if found is None:
        return None
    visits = (labels == mode).astype(float)
    share = visits.mean()
    share_variance = (1 - share) / share / mean_effective_size(visits[..., None])[0]
    return Bridged(found.log_evidence - math.log(share), math.sqrt(found.error**2 + share_variance), found.piers)


def _across(bridge: _Bridge, positions: Floats, indicators: Booleans, count: int, session: Session) -> Bridged | None:
    """One span if that is precise enough. Otherwise go down pier by pier, until one span reaches the base."""

    def ratios(name: str, work: Callable[..., Any], jobs: list[Any]) -> Floats:
        return np.concatenate([found for (found,) in _remembered(session, bridge, name, work, jobs)])

    batches, good = range(math.ceil(count / _BATCH)), _GOOD_ERROR * math.sqrt(_MOST_BASE_DRAWS / count)
    parts = [(positions[first:][:_BATCH], indicators[first:][:_BATCH]) for first in range(0, len(positions), _BATCH)]
    swept, above = ratios("posterior", _at_posterior, parts).T
    direct = bridge_evidence(swept, ratios("Gaussian", _at_base, [(n, True) for n in batches]), _worth(swept[None]))
    best = direct and Bridged(*direct, 0)
    if best and best.error < good:
        return best

    below = ratios("base" if bridge.typical.size else "Gaussian", _at_base, [(n, False) for n in batches])
    rows = np.linspace(0, len(positions) - 1, _PIER_CHAINS).astype(int)
    starts, worth = list(zip(positions[rows], indicators[rows], strict=True)), _worth(above[None])
    power, total, variance = 1.0, 0.0, 0.0
    for pier in range(1, _MOST_PIERS + 1):
        width = min(_SPAN / above.std(), 2 * power / 3)
        power -= width
        jobs = [(power, *start, (pier, chain)) for chain, start in enumerate(starts)]
        later = min(max(power / width - 1, 0), _MOST_PIERS - pier)
        outcomes = _remembered(session, bridge, f"pier {pier}", _at_pier, jobs, (pier - 1, later))
        here, starts = np.array([found for found, *_ in outcomes]), [tuple(end) for _, *end in outcomes]
        span = bridge_evidence(width * above, width * here.ravel(), worth, _worth(here), _LEAST_PIER_OVERLAP)
        if span is None:
            break
        # A pier's draws serve two spans, whose errors therefore add in part.
        total, variance, above, worth = total + span[0], variance + 2 * span[1] ** 2, here.ravel(), _worth(here)
        if last := bridge_evidence(power * above, power * below, worth, least=5 * _LEAST_PIER_OVERLAP):
            found = Bridged(total + last[0], math.sqrt(variance + last[1] ** 2), pier)
            best = found if best is None or found.error < best.error else best
            if last[1] < max(_GOOD_ERROR, 1.5 * span[1]):
                break
    return best


def _worth(chains: Floats) -> float:
    """How many independent draws these are worth."""
    return float(min(mean_effective_size(chains[..., None])[0], chains.size))


def _remembered(
    session: Session,
    bridge: _Bridge,
    name: str,
    work: Callable[..., Any],
    jobs: list[Any],
    others: tuple[int, float] = (0, 0),
) -> list[Any]:
    """`work(density, bridge, *job)` for each job, from the checkpoint if it has them.

    `others` counts the like calls before this one and, roughly, after it.
    """
    section = f"evidence {bridge.key} at {name}"
    if session.restore(section) is None:
        outcomes, spent, detail = list[Any](), 0, name.replace("pier", "tempered density")
        before, total = others[0] * len(jobs), (sum(others) + 1) * len(jobs)
        session.progress.show("Evidence", before, total, detail)
        for outcome, evaluations in session.executor.imap(_work, [(work, bridge, job) for job in jobs]):
            outcomes.append(outcome)
            spent += evaluations
            session.progress.show("Evidence", before + len(outcomes), total, detail)
        session.evaluations += spent
        session.save(section, {"outcomes": outcomes})
    return list(session.restore(section)["outcomes"])


def _work(target: Target, task: tuple[Callable[..., Any], _Bridge, tuple[Any, ...]]) -> tuple[Any, int]:
    work, bridge, job = task
    density = JointDensity(target, bridge.coordinates)
    return work(density, bridge, *job), density.evaluations


def _at_posterior(density: JointDensity, bridge: _Bridge, positions: Floats, indicators: Booleans) -> tuple[Floats]:
    """At each draw, the log of the posterior over the Gaussian with its sweep, and over the base."""
    rows = []
    for position, drawn in zip(positions, indicators, strict=True):
        swept = density.follow(position, bridge.typical, drawn)
        gaussian = float(bridge.gaussian.log_density(position))
        rows.append((swept.log_marginal - gaussian, swept.log_density - bridge.log_base(position, drawn)))
    return (np.array(rows),)


def _at_base(density: JointDensity, bridge: _Bridge, number: int, swept: bool) -> tuple[Floats]:
    """The log of the posterior over the density drawn from: the Gaussian with a sweep, or with the coins."""
    rng, ratios = keyed_rng(bridge.seed, _BASE_KEY, *bridge.key, number), np.full(_BATCH, -math.inf)
    for row in range(_BATCH):
        position = bridge.gaussian.centre + bridge.gaussian.stretch(rng.standard_normal(density.size))
        if not bridge.contains(position):
            continue
        if swept:
            ratios[row] = density.propose(position, bridge.typical, rng).log_marginal - bridge.gaussian.log_density(
                position
            )
        else:
            coins = bridge.coins.tossed(rng)
            ratios[row] = density.height(position, coins) - bridge.log_base(position, coins)
    return (ratios,)


def _at_pier(
    density: JointDensity, bridge: _Bridge, power: float, position: Floats, indicators: Booleans, key: tuple[int, int]
) -> tuple[Floats, Floats, Booleans]:
    """A short chain's log ratios of the posterior to the base, and where it ends."""
    rng, odds = keyed_rng(bridge.seed, _PIER_KEY, *bridge.key, *key), (1 - power) * bridge.coins.log_odds

    def tempered(position: Floats, indicators: Booleans) -> no_u_turn.Point:
        """Its `log_likelihood` carries the posterior's own log density."""
        point = density(position, indicators)
        if point.log_density == -math.inf or not bridge.contains(position):
            return point._replace(log_density=-math.inf)
        log_density = power * point.log_density + (1 - power) * float(bridge.gaussian.log_density(position))
        gradient = power * point.gradient + (1 - power) * bridge.gaussian.gradient(position)
        return no_u_turn.Point(position, log_density, gradient, point.log_density)

    ratios = []
    for _ in range(_PIER_BURN_IN + bridge.sweeps):
        if indicators.size:
            indicators = density.redraw_tempered(position, indicators, rng, power, odds).indicators
        given, step = partial(tempered, indicators=indicators), bridge.step * rng.uniform(0.85, 1.15)
        point = no_u_turn.move(given, given(position), bridge.gaussian, step, rng).point
        position = point.position
        ratios.append(point.log_likelihood - bridge.log_base(position, indicators))
    return np.array(ratios[_PIER_BURN_IN:]), position, indicators
