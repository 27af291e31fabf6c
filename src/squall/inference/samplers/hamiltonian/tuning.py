"""The warm-up: a metric and a step for each mode, and the modes' weights.

Every mode that may matter gets chains of its own. They stay there at first, then may jump, and after each window the
modes' Gaussians are fitted to the draws nearest to them. Modes that no chain stays in are dropped.
"""

import math

import numpy as np

from squall.inference.samplers.hamiltonian.gaussians import LocalGaussian, nearest
from squall.inference.samplers.hamiltonian.phases import Phase
from squall.inference.samplers.hamiltonian.proposals import Skewed
from squall.inference.samplers.hamiltonian.slides import Slide
from squall.inference.samplers.hamiltonian.sweeps import ACCEPTED, MODE, STEPS, ChainState, Kernel
from squall.inference.samplers.joint_density import JointDensity
from squall.inference.samplers.modes.summits import Summit
from squall.linalg.jit import Floats

# The shares of the warm-up at which its windows end. Jumps begin with the third, and the last tunes the step alone.
WINDOW_ENDS = (0.15, 0.4, 0.8, 1.0)
FIRST_JUMPING = 2
USUAL_ACCEPTANCE = 0.8

_MOST_MODES = 6
# Laplace's approximation can be this far out, in log mass, for a skewed mode or one with latent scales.
_DOUBT = 10.0
_FEWEST_DRAWS = 8
# Independent proposals: how many a sweep tries in the warm-up, and how many it is to accept afterwards. They pay if
# that takes no more tries than a trajectory takes steps.
_PILOT_TRIES, _MOVES = 4, 2.0
_TRAJECTORY_EVERY = 3
# The two halves of one Gaussian are about 3 of their own standard deviations apart. A border between them would keep
# itself up, since each is fitted to its own side, and would slow the chains. Trajectories cross a gap of this many.
_NO_VALLEY = 4.0


def first_phase(summits: list[Summit], chains: int, density: JointDensity, rng: np.random.Generator) -> Phase:
    """Chains scattered about the summits: at least `chains`, with two in the heaviest and one in each other."""
    summits = [each for each in summits if each.log_mass > summits[0].log_mass - _DOUBT][:_MOST_MODES]
    gaussians = [LocalGaussian.at_summit(summit) for summit in summits]
    log_steps, states = np.full(len(summits), math.log(0.8 * density.size**-0.25)), []
    for mode in [0] * max(chains - len(summits) + 1, min(chains, 2)) + list(range(1, len(summits))):
        summit, offset = summits[mode], gaussians[mode].stretch(rng.standard_normal(density.size))
        lowest = density.height(summit.position, summit.indicators) - 20 - 2 * density.size
        positions = (summit.position + share * offset for share in (1.0, 0.5, 0.25, 0.1))
        position = next(
            (one for one in positions if density(one, summit.indicators).log_density > lowest), summit.position
        )
        states.append(ChainState(position, summit.indicators, log_steps, np.zeros(summit.indicators.shape)))
    slides, proposals = [Slide.none()] * len(summits), [Skewed.plain(gaussian) for gaussian in gaussians]
    return Phase(0, Kernel(gaussians, slides, proposals, laplace_weights(summits), False, USUAL_ACCEPTANCE), states)


def laplace_weights(summits: list[Summit]) -> Floats:
    masses = np.array([summit.log_mass for summit in summits])
    return np.exp(masses - np.logaddexp.reduce(masses))


def retuned(phase: Phase, *, refit: bool) -> tuple[Kernel, list[ChainState]]:
    """The kernel and the chains after a window: with the steps pooled and, if asked, the Gaussians fitted again."""
    trace, kernel = phase.trace, phase.kernel
    modes = trace.statistics[:, :, MODE].astype(int)
    visits = np.array([np.bincount(own, minlength=len(kernel.weights)) for own in modes])
    steps = np.array([state.log_steps for state in phase.states])
    log_steps = ((visits + 1e-9) * steps).sum(axis=0) / (visits + 1e-9).sum(axis=0)
    gaussians, slides, proposals = list(kernel.gaussians), list(kernel.slides), list(kernel.proposals)
    weights = kernel.weights
    if kernel.jumps:
        # A mode that chains have left or never reached keeps a little weight, by which jumps still try it.
        weights = visits.sum(axis=0) + 5 * weights + 0.01
    if refit:
        settled = slice(trace.positions.shape[1] // (3 if phase.number == 0 else 8), None)
        labels = modes[:, :: phase.stride][:, settled]
        for mode, gaussian in enumerate(gaussians):
            if (own := labels == mode).sum() >= _FEWEST_DRAWS:
                positions, gradients, kicks = (
                    part[:, settled][own] for part in (trace.positions, trace.gradients, trace.kicks)
                )
                gaussians[mode] = gaussian.refitted(positions, gradients)
                if not _has_scales(phase):
                    proposals[mode] = Skewed.fitted(gaussians[mode], positions, gradients)
                if kicks.any() and phase.number > 0:
                    slides[mode] = Slide.fitted(gaussians[mode], positions, gradients, kicks)
    kept = _distinct(gaussians, weights, trace.free.shape[2])
    kernel = kernel._replace(gaussians=gaussians, slides=slides, proposals=proposals, weights=weights).only(kept)
    return kernel, [state._replace(log_steps=log_steps[kept]) for state in phase.states]


def with_proposals(kernel: Kernel, ended: Phase) -> Kernel:
    """The kernel after a window of the warm-up, with as many independent proposals as their success there warrants."""
    if not kernel.jumps or _has_scales(ended):
        return kernel
    if not ended.kernel.tries:
        return kernel._replace(tries=_PILOT_TRIES if ended.number + 1 == FIRST_JUMPING else 0)
    accepted, steps = ended.trace.statistics[..., [ACCEPTED, STEPS]].mean(axis=(0, 1))
    if kernel.acceptance is not None:  # the next window has a better fit, and its trajectories tune the step
        return kernel._replace(tries=_PILOT_TRIES * bool(accepted * steps > _MOVES / 3))
    if accepted * steps < _MOVES:
        return kernel._replace(tries=0)
    return kernel._replace(tries=math.ceil(_MOVES / accepted), trajectory_every=_TRAJECTORY_EVERY)


def _has_scales(phase: Phase) -> bool:
    """Whether there are latent scales of any kind, beside which the parameters' own density fits too loosely."""
    return phase.trace.positions.shape[2] > phase.trace.free.shape[2] or phase.states[0].indicators.size > 0


def _distinct(gaussians: list[LocalGaussian], weights: Floats, parameters: int) -> list[int]:
    """The modes, the heaviest first, without any whose Gaussian has moved into a heavier one's."""

    def apart(high: int, low: int) -> bool:
        gaps = [
            gaussians[one].standard(gaussians[other].centre)[:parameters] for one, other in ((high, low), (low, high))
        ]
        outward, back = (gap @ gap - parameters / 4 for gap in gaps)
        return bool(outward > 4 and max(outward, back) > _NO_VALLEY**2)

    kept: list[int] = []
    for mode in np.argsort(-weights, kind="stable").tolist():
        if all(apart(high, mode) for high in kept):
            kept.append(mode)
    return kept


def sampling_chains(kernel: Kernel, states: list[ChainState], count: int, parameters: int) -> list[ChainState]:
    """`count` of the warm-up's chains, from as many different modes as they are in, so that R-hat can see a trap."""
    modes = nearest(kernel.gaussians, np.array([state.position[:parameters] for state in states]))
    turns = [int((modes[:chain] == mode).sum()) for chain, mode in enumerate(modes)]
    return [states[chain] for chain in np.lexsort((modes, np.array(turns)))[:count]]
