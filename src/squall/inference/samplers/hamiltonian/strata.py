"""Modes that the chains cannot pass between, as happens when each has its own paths of a thousand latent scales.

Each such mode is then a stratum. It is sampled by chains that are confined to it, and weighed by its own evidence. A
chain of the result takes each draw from one stratum's chain, in the proportions of the weights.
"""

from typing import NamedTuple

import numpy as np

from squall.inference.samplers.hamiltonian.gaussians import nearest
from squall.inference.samplers.hamiltonian.phases import Phase
from squall.inference.samplers.hamiltonian.sweeps import MODE, ChainState, Kernel
from squall.linalg.jit import Floats, Integers

_LONGEST_STAY = 20  # the mean number of sweeps in a minor mode, beyond which its weight would take too long to settle
_FEWEST_POSITIONS = 5


def passes_freely(phase: Phase) -> bool:
    """Whether the chains soon return from every mode but their commonest."""
    modes = phase.trace.statistics[:, :, MODE].astype(int)
    visits = np.bincount(modes.ravel())
    exits = np.bincount(modes[:, :-1][modes[:, :-1] != modes[:, 1:]], minlength=len(visits))
    return bool(np.delete(visits <= _LONGEST_STAY * (exits + 1), visits.argmax()).all())


def confined(phase: Phase, kernel: Kernel, log_steps: Floats, chains: int) -> tuple[Kernel, list[ChainState]]:
    """The kernel without the modes that the phase's last half has left, and `chains` chains in each other, in turn."""
    trace, late = phase.trace, slice(phase.trace.positions.shape[1] // 2, None)
    positions, indicators = np.concatenate(trace.positions[:, late]), np.concatenate(trace.indicators[:, late])
    while True:
        modes = nearest(kernel.gaussians, positions[:, : trace.free.shape[2]])
        counts = np.bincount(modes, minlength=len(kernel.weights))
        if counts.min() >= min(_FEWEST_POSITIONS, counts.max()):
            break
        kept = np.delete(np.arange(len(counts)), counts.argmin())
        kernel, log_steps = kernel.only(kept), log_steps[kept]
    rows = [
        np.flatnonzero(modes == mode)[np.linspace(0, count - 1, chains).astype(int)]
        for mode, count in enumerate(counts)
    ]
    states = [
        ChainState(positions[row], indicators[row], log_steps, np.zeros(indicators.shape[1:]))
        for row in np.concatenate(rows)
    ]
    return kernel._replace(jumps=False, confined=True, tries=0, trajectory_every=1), states


class Pooled(NamedTuple):
    """The chains of the result. Without strata there is one phase, and all its sweeps are taken."""

    phases: list[Phase]
    picks: Integers  # (chains, sweeps): the phase that each draw comes from

    @classmethod
    def whole(cls, phase: Phase) -> "Pooled":
        return cls([phase], np.zeros(phase.trace.free.shape[:2], dtype=np.int64))

    @classmethod
    def interleaved(cls, phases: list[Phase], counts: Integers, rng: np.random.Generator) -> "Pooled":
        """The first `counts` sweeps of each phase, each in its own order, shuffled together."""
        picks = np.repeat(np.arange(len(phases)), counts)
        return cls(phases, np.array([rng.permutation(picks) for _ in phases[0].states]))

    def gather(self, name: str) -> Floats:
        """One of the traces that has every sweep, (chains, sweeps, columns)."""
        parts = [getattr(phase.trace, name) for phase in self.phases]
        gathered = np.empty((*self.picks.shape, parts[0].shape[2]))
        for number, part in enumerate(parts):
            gathered[self.picks == number] = np.concatenate(part[:, : np.count_nonzero(self.picks[0] == number)])
        return gathered

    def whole_positions(self, count: int) -> list[tuple[int, Phase, int, int]]:
        """About `count` draws whose latent scales were kept, by row: with the phase, the chain and the place there."""
        found = []
        for number, phase in enumerate(self.phases):
            taken = np.count_nonzero(self.picks[0] == number)
            rows = np.flatnonzero(self.picks == number).reshape(len(self.picks), taken)[:, :: phase.stride]
            wanted = min(round(count * taken / self.picks.shape[1]), rows.size)
            for index in (2 * np.arange(wanted) + 1) * rows.size // max(2 * wanted, 1):
                chain, place = divmod(int(index), rows.shape[1])
                found.append((int(rows[chain, place]), phase, chain, place))
        return sorted(found, key=lambda each: each[0])

    @property
    def large(self) -> Floats:
        """The probability of each indicator."""
        each = [np.mean([state.large for state in phase.states], axis=0) / phase.sweeps for phase in self.phases]
        return np.tensordot(np.bincount(self.picks[0], minlength=len(each)) / self.picks.shape[1], each, 1)
