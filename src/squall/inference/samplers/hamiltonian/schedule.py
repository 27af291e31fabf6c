"""The course of a run: which phase follows which, and how long each is.

Every decision follows from the draws so far, and the checkpoint holds the phase at hand. So a resumed run comes to the
same decisions.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from squall.inference.samplers.hamiltonian import tuning
from squall.inference.samplers.hamiltonian.conclusion import GOOD_R_HAT, GOOD_SIZE, Health, health
from squall.inference.samplers.hamiltonian.evidence import Bridged, estimate_evidence
from squall.inference.samplers.hamiltonian.phases import Course, Phase, advance
from squall.inference.samplers.hamiltonian.strata import Pooled, confined, passes_freely
from squall.inference.samplers.joint_density import JointDensity
from squall.inference.samplers.modes.summits import Summit
from squall.inference.samplers.session import Session
from squall.inference.samplers.target import Coordinates, Target
from squall.linalg.jit import Floats, Integers

_FIRST_DRAWS = 2000
_TRIAL_SHARE = 0.3  # of the first draws, after which the tuning is judged
_POOR_EFFICIENCY = 0.04  # effective draws a draw
_CAREFUL_ACCEPTANCE = (0.9, 0.97)  # of the first and the second retuning after divergences
_PILOT_SHARE = 0.2  # of the first draws, with which each stratum is first weighed
_NEGLIGIBLE_WEIGHT, _WEIGHTY = 0.005, 0.05
_START_KEY, _SHUFFLE_KEY = 53, 55
_FIRST_STRATUM = 100  # among the phases' numbers


class Lengths(NamedTuple):
    """The sampler's options of the same names."""

    chains: int
    burn_in: int
    draws: int | None
    most_draws: int
    least_draws: int | None = None


class Schedule:
    """One run's phases."""

    def __init__(self, lengths: Lengths, target: Target, session: Session) -> None:
        self._lengths, self._target, self._session = lengths, target, session
        self._coordinates = Coordinates(target.prior)
        first = lengths.draws or lengths.least_draws or min(_FIRST_DRAWS, lengths.most_draws)
        self._first_sweeps = math.ceil(first / lengths.chains)
        self._foreseen = 0  # the sweeps that the draws so far call for, of which only the progress line knows

    def run(self, summits: list[Summit]) -> tuple[Pooled, list[Bridged | None]]:
        """The finished chains, and the evidence of each stratum or of the whole."""
        density, rng = JointDensity(self._target, self._coordinates), self._session.rng(_START_KEY)
        phase = self._restored("phase") or tuning.first_phase(summits, self._lengths.chains, density, rng)
        phase = self._warm_up(phase)
        if phase.number >= len(tuning.WINDOW_ENDS) and not phase.kernel.confined:
            phase = self._sample(phase)
        if not phase.kernel.confined and passes_freely(phase):
            return Pooled.whole(phase), [self._evidence(phase)]
        return self._sample_strata(self._strata(phase))

    def _warm_up(self, phase: Phase) -> Phase:
        """The first phase of sampling, or the last of the warm-up if its chains are trapped in different modes."""
        burn_in = self._lengths.burn_in
        edges = [round(share * burn_in) for share in (0, *tuning.WINDOW_ENDS)]
        for first, end in list(pairwise(edges))[phase.number :]:
            phase = self._advance(phase, end - first, Course(first, burn_in + self._first_sweeps, "warm-up"))
            kernel, states = tuning.retuned(phase, refit=end < burn_in)
            if end == burn_in:
                if not passes_freely(phase):
                    break
                kernel = kernel._replace(acceptance=None)
                states = tuning.sampling_chains(kernel, states, self._lengths.chains, len(self._coordinates.spread))
            kernel = kernel._replace(jumps=phase.number + 1 >= tuning.FIRST_JUMPING)
            phase = phase.followed_by(tuning.with_proposals(kernel, phase), states)
        return phase

    def _sample(self, phase: Phase) -> Phase:
        """Sample until the draws are good or the chains prove trapped. If the first draws are bad, tune again."""
        burn_in, trial = self._lengths.burn_in, max(math.ceil(_TRIAL_SHARE * self._first_sweeps), 6)
        while phase.sweeps <= trial or phase.kernel.acceptance is not None:
            if phase.kernel.acceptance is not None:
                again = Course(burn_in - burn_in // 4, burn_in + self._first_sweeps, "tuning again")
                phase = self._advance(phase, burn_in // 4, again)
                kernel, states = tuning.retuned(phase, refit=False)
                phase = phase.followed_by(kernel._replace(acceptance=None), states)
            phase = self._advance(phase, trial, Course(burn_in, burn_in + self._first_sweeps, "sampling"))
            if not passes_freely(phase):
                return phase
            found = self._health(Pooled.whole(phase))
            poor = found.diverges or found.effective_sizes.min() < _POOR_EFFICIENCY * trial * len(phase.states)
            if not poor or phase.retunings == len(_CAREFUL_ACCEPTANCE) or self._lengths.draws is not None:
                break
            kernel, states = tuning.retuned(phase, refit=True)
            acceptance = _CAREFUL_ACCEPTANCE[phase.retunings] if found.diverges else tuning.USUAL_ACCEPTANCE
            phase = phase.followed_by(kernel._replace(acceptance=acceptance), states)._replace(
                retunings=phase.retunings + 1
            )

        def lengthened(sweeps: int) -> Pooled:
            nonlocal phase
            phase = self._advance(phase, sweeps, Course(burn_in, burn_in + max(sweeps, self._foreseen), "sampling"))
            return Pooled.whole(phase)

        self._run_on("length", lengthened)
        return phase

    def _run_on(self, section: str, lengthened: Callable[[int], Pooled]) -> Pooled:
        """Lengthen the chains until they have converged, are trapped, or reach their limit."""
        most = self._lengths.most_draws // self._lengths.chains
        while True:
            sweeps = (self._session.restore(section) or {"sweeps": self._first_sweeps})["sweeps"]
            pooled = lengthened(sweeps)
            found = self._health(pooled)
            trapped = not all(passes_freely(phase) for phase in pooled.phases)
            if self._lengths.draws is not None or sweeps >= most or found.has_converged or trapped:
                self._session.save(section, {"sweeps": sweeps}, force=True)
                return pooled
            self._session.save(section, {"sweeps": min(most, math.ceil(sweeps * _growth(found)))})

    def _strata(self, phase: Phase) -> list[Phase]:
        """A phase for each mode in which chains stay, after all have been tuned with as many chains each."""
        chains, sweeps = self._lengths.chains, self._lengths.burn_in // 3
        if not phase.kernel.confined:
            kernel, states = tuning.retuned(phase, refit=False)
            kernel, states = confined(phase, kernel, states[0].log_steps, chains)
            phase = phase.followed_by(kernel._replace(acceptance=tuning.USUAL_ACCEPTANCE), states)
        phase = self._advance(phase, sweeps, Course(0, sweeps, f"tuning in each of {len(phase.kernel.weights)} modes"))
        kernel, states = tuning.retuned(phase, refit=True)
        kernel, states = confined(phase, kernel._replace(acceptance=None), states[0].log_steps, chains)
        return [
            self._restored(f"stratum {mode}") or Phase(_FIRST_STRATUM + mode, kernel, states[mode * chains :][:chains])
            for mode in range(len(kernel.weights))
        ]

    def _sample_strata(self, strata: list[Phase]) -> tuple[Pooled, list[Bridged | None]]:
        """Weigh the strata roughly, sample those that matter, and weigh the heavy ones again from all their draws."""

        def lengthen(counts: Integers) -> None:
            more = np.maximum(counts - [phase.sweeps for phase in strata], 0).tolist()
            for place, (phase, count) in enumerate(zip(strata, counts.tolist(), strict=True)):
                mode, before = phase.number - _FIRST_STRATUM, sum(more[:place]) - phase.sweeps
                course = Course(before, sum(more), f"sampling mode {mode + 1}", f"stratum {mode}")
                strata[place] = self._advance(phase, count, course)

        def weighed(section: str, wanted: Any, earlier: list[Bridged | None]) -> list[Bridged | None]:
            if self._session.restore(section) is None:
                masses = [
                    (self._evidence(phase) or old) if yes else old
                    for phase, yes, old in zip(strata, wanted, earlier, strict=True)
                ]
                self._session.save(section, {"masses": masses})
            return [fields and Bridged(*fields) for fields in self._session.restore(section)["masses"]]

        def lengthened(sweeps: int) -> Pooled:
            counts = _shares(_weights(masses), sweeps)
            lengthen(counts)
            return Pooled.interleaved(strata, counts, self._session.rng(_SHUFFLE_KEY, sweeps))

        lengthen(np.full(len(strata), max(math.ceil(_PILOT_SHARE * self._first_sweeps), 40)))
        masses = weighed("rough masses", [True] * len(strata), [None] * len(strata))
        kept = np.flatnonzero(_weights(masses, benefit=2.0) > _NEGLIGIBLE_WEIGHT)
        strata, masses = [strata[place] for place in kept], [masses[place] for place in kept]
        lengthened(self._first_sweeps)
        masses = weighed("masses", _weights(masses, benefit=2.0) > _WEIGHTY, masses)
        return self._run_on("length of the strata", lengthened), masses

    def _health(self, pooled: Pooled) -> Health:
        found, lengths = health(pooled, self._coordinates), self._lengths
        if lengths.draws is None:
            needed = pooled.picks.shape[1] * GOOD_SIZE / max(1.0, found.effective_sizes.min())
            self._foreseen = min(round(needed), lengths.most_draws // lengths.chains)
        return found

    def _advance(self, phase: Phase, sweeps: int, course: Course) -> Phase:
        return advance(phase, sweeps, self._session, self._coordinates, course)

    def _evidence(self, phase: Phase) -> Bridged | None:
        return estimate_evidence(phase, self._target, self._session, self._coordinates)

    def _restored(self, section: str) -> Phase | None:
        saved = self._session.restore(section)
        return saved and Phase.restored(saved["phase"])


def _weights(masses: list[Bridged | None], benefit: float = 0.0) -> Floats:
    """The strata's weights, each with the `benefit` of that many standard errors. They are equal if any is unknown."""
    if None in masses:
        return np.full(len(masses), 1 / len(masses))
    logs, errors, _ = np.array(masses).T
    return np.exp(logs + benefit * errors - special.logsumexp(logs))


def _shares(weights: Floats, total: int) -> Integers:
    """Whole numbers in these proportions, with this sum."""
    return np.diff(np.round(np.concatenate([[0], weights.cumsum()]) * total)).astype(np.int64)


def _growth(found: Health) -> float:
    """The factor by which the chains seem too short. R-hat exceeds 1 by about the inverse of the effective size."""
    shortfall = max(GOOD_SIZE / found.effective_sizes.min(), (found.r_hats.max() - 1) / (GOOD_R_HAT - 1))
    return float(np.clip(1.1 * shortfall, 1.2, 2.0))
