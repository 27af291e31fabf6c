"""One chain's sweeps. Each leaves the joint posterior of the parameters and the scales as it is.

1. The indicators of large shocks, given everything else.
2. A jump to the corresponding place in another mode, and a `Slide` within the mode. Each proposes new indicators too.
3. Independent `proposals` of the parameters, if there are no latent scales and enough of them are accepted.
4. A no-U-turn move of the parameters and the continuous scales, in the metric of the mode that the chain is in. Beside
   independent proposals, only some sweeps have one.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from squall import no_u_turn
from squall.inference.samplers.hamiltonian.gaussians import LocalGaussian, nearest
from squall.inference.samplers.hamiltonian.proposals import Skewed, propose
from squall.inference.samplers.hamiltonian.slides import Slide
from squall.inference.samplers.joint_density import JointDensity
from squall.inference.samplers.session import keyed_rng
from squall.inference.samplers.target import Coordinates, Target
from squall.linalg.jit import Booleans, Floats, Integers

# The columns of a sweep's statistics.
LOG_LIKELIHOOD, ACCEPTANCE, STEPS, DIVERGED, MET_EDGE, JUMPED, SLID, MODE, ACCEPTED = range(9)

_SWEEP_KEY = 50
_OWN_METRIC = 0.8  # the least chance of using it


class Kernel(NamedTuple):
    """What the sweeps know of the posterior, the heaviest mode first."""

    gaussians: list[LocalGaussian]
    slides: list[Slide]
    proposals: list[Skewed]
    weights: Floats
    jumps: bool
    acceptance: float | None  # at which to aim the steps, or None once they are fixed
    confined: bool = False  # whether each chain must stay in its mode
    tries: int = 0  # independent proposals in a sweep
    trajectory_every: int = 1  # this many sweeps, once the steps are fixed

    def only(self, modes: Sequence[int] | Integers) -> "Kernel":
        """The kernel of these modes alone."""
        weights = self.weights[list(modes)]
        gaussians, slides = [self.gaussians[mode] for mode in modes], [self.slides[mode] for mode in modes]
        proposals = [self.proposals[mode] for mode in modes]
        return self._replace(gaussians=gaussians, slides=slides, proposals=proposals, weights=weights / weights.sum())

    def metric_chances(self, mode: int) -> Floats:
        """Another mode's metric is sometimes used, so that a move may also walk into that mode."""
        own = 1.0 if self.confined else _OWN_METRIC
        return (1 - own) * self.weights + own * (np.arange(len(self.weights)) == mode)

    def jump_chances(self, mode: int) -> Floats:
        chances = np.where(np.arange(len(self.weights)) == mode, 0.0, np.sqrt(self.weights) + 0.02)
        return chances / chances.sum()


class ChainState(NamedTuple):
    """A chain between sweeps."""

    position: Floats
    indicators: Booleans
    log_steps: Floats  # in each mode's metric
    large: Floats  # the indicators' probabilities, summed over the sweeps of this phase


class Trace(NamedTuple):
    """What sweeps leave behind, along their first axis. All but the first two are of every `stride`th sweep."""

    free: Floats  # the parameters' coordinates
    statistics: Floats
    positions: Floats
    gradients: Floats
    kicks: Floats  # while tuning: what redrawing the indicators did to the gradient
    indicators: Booleans


class Stint(NamedTuple):
    """Some sweeps of one chain, whose random numbers depend on the `key` and each sweep's number alone."""

    state: ChainState
    kernel: Kernel
    coordinates: Coordinates
    key: tuple[int, ...]  # the seed, the phase and the chain
    sweeps: range
    stride: int


def run_stint(target: Target, stint: Stint) -> tuple[ChainState, Trace, int]:
    """The chain after the stint, its trace, and the evaluations that it took."""
    chain = _Chain(JointDensity(target, stint.coordinates), stint.kernel, stint.state)
    density, free, statistics, kept = chain.density, [], [], list[Any]()
    for sweep in stint.sweeps:
        statistics.append(chain.sweep(sweep, keyed_rng(stint.key[0], _SWEEP_KEY, *stint.key[1:], sweep)))
        free.append(chain.point.position[: density.parameters])
        if sweep % stint.stride == 0:
            kept.append((chain.point.position, chain.point.gradient, chain.kick, chain.indicators))
    shapes = (density.size,), (density.size,), (density.correlated,), chain.indicators.shape
    positions, gradients, kicks, indicators = (
        np.array([each[k] for each in kept]).reshape(len(kept), *shape) for k, shape in enumerate(shapes)
    )
    trace = Trace(np.array(free), np.array(statistics, dtype=float), positions, gradients, kicks, indicators > 0)
    return ChainState(chain.point.position, chain.indicators, chain.log_steps, chain.large), trace, density.evaluations


class _Chain:
    """A chain on the move. Between a proposal and the next Hamiltonian move, its point's gradient is out of date."""

    def __init__(self, density: JointDensity, kernel: Kernel, state: ChainState) -> None:
        self.density, self.kernel, self.kick = density, kernel, np.zeros(density.correlated)
        self.point, self.indicators = density(state.position, state.indicators), state.indicators
        self.log_steps, self.large = state.log_steps.copy(), state.large.copy()
        density.evaluations = 0  # so that the count does not depend on where stints end

    def sweep(self, number: int, rng: np.random.Generator) -> tuple[float, ...]:
        """Make one sweep, and return its statistics."""
        density, kernel, before = self.density, self.kernel, (self.point, self.indicators)
        if self.indicators.size:
            swept = density.redraw(self.point.position, self.indicators, rng)
            self.large += swept.probabilities
            self.point, self.indicators = self.point._replace(log_density=swept.log_density), swept.indicators
            if kernel.acceptance is not None:
                kick = density(self.point.position, self.indicators).gradient - self.point.gradient
                self.kick = np.nan_to_num(kick[: density.correlated])
        jumped = kernel.jumps and len(kernel.weights) > 1 and self._jump(rng)
        slid = self._slide(rng)
        accepted = self._try_independently(rng) if kernel.tries else math.nan
        if self.point is not before[0]:
            self.point = density(self.point.position, self.indicators)
            if self.point.log_density == -math.inf:  # the gradient failed, which a trajectory takes for zero density
                self.point, self.indicators = before
        outcome = math.nan, 0, False, False
        if kernel.acceptance is not None or number % kernel.trajectory_every == 0:
            outcome = self._hamiltonian_move(number, rng)
        return self.point.log_likelihood, *outcome, jumped, slid, self._mode(self.point.position), accepted

    def _try_independently(self, rng: np.random.Generator) -> float:
        """Metropolis steps to draws from the fitted mixture. Returns the share accepted."""
        kernel, accepted = self.kernel, 0
        positions, chances = propose(kernel.proposals, kernel.weights, self.point.position, kernel.tries, rng)
        log_weight = self.point.log_density - chances[0]
        for position, chance in zip(positions[1:], chances[1:], strict=True):
            height = self.density.height(position, self.indicators)
            if height - chance - log_weight > math.log1p(-rng.random()):
                self.point = self.point._replace(position=position, log_density=height)
                log_weight, accepted = height - chance, accepted + 1
        return accepted / kernel.tries

    def _hamiltonian_move(self, number: int, rng: np.random.Generator) -> tuple[float, int, bool, bool]:
        kernel, mode = self.kernel, self._mode(self.point.position)
        metric = int(rng.choice(len(kernel.weights), p=kernel.metric_chances(mode)))
        # A step of varied length cannot fall into rhythm with the posterior's own periods.
        step = math.exp(self.log_steps[metric]) * rng.uniform(0.85, 1.15)
        given = partial(self.density, indicators=self.indicators)
        move = no_u_turn.move(given, self.point, kernel.gaussians[metric], step, rng)
        back = kernel.metric_chances(self._mode(move.point.position))[metric]
        if rng.random() * kernel.metric_chances(mode)[metric] < back:
            self.point = move.point
        if metric != mode:
            return math.nan, move.steps, False, move.met_edge
        if kernel.acceptance is not None:
            self.log_steps[mode] = no_u_turn.tuned(self.log_steps[mode], move.acceptance, kernel.acceptance, number)
        return move.acceptance, move.steps, move.diverged, move.met_edge

    def _jump(self, rng: np.random.Generator) -> bool:
        """The jump keeps the position's standard coordinates, so the way back is the inverse map."""
        kernel, mode = self.kernel, self._mode(self.point.position)
        other = int(rng.choice(len(kernel.weights), p=kernel.jump_chances(mode)))
        here, there = kernel.gaussians[mode], kernel.gaussians[other]
        position = there.centre + there.stretch(here.standard(self.point.position))
        log_ratio = math.log(kernel.jump_chances(other)[mode] / kernel.jump_chances(mode)[other])
        return self._mode(position) == other and self._try(
            position, log_ratio + there.log_volume - here.log_volume, rng
        )

    def _slide(self, rng: np.random.Generator) -> bool:
        mode = self._mode(self.point.position)
        if not len(self.kernel.slides[mode].duals):
            return False
        position, log_ratio = self.kernel.slides[mode].propose(self.point.position, rng)
        return self._mode(position) == mode and self._try(position, log_ratio, rng)

    def _try(self, position: Floats, log_ratio: float, rng: np.random.Generator) -> bool:
        """A Metropolis step to this position, with indicators proposed there. `log_ratio` is the position's own."""
        swept, threshold = self.density.propose(position, self.indicators, rng), math.log1p(-rng.random())
        log_ratio += swept.log_marginal - self.point.log_density
        # The way back has a probability of at most one, so a hopeless step fails without it.
        if log_ratio > threshold and self.indicators.size:
            log_ratio += self.density.follow(self.point.position, swept.indicators, self.indicators).log_chance
        if not log_ratio > threshold:
            return False
        self.point = self.point._replace(position=position, log_density=swept.log_density)
        self.indicators = swept.indicators
        return True

    def _mode(self, position: Floats) -> int:
        several = len(self.kernel.weights) > 1
        return int(nearest(self.kernel.gaussians, position[: self.density.parameters])) if several else 0
