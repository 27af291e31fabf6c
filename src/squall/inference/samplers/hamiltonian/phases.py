"""Running all chains through a phase, in stints that are short enough for checkpoints and progress."""

from typing import Any, NamedTuple

import numpy as np

from squall.inference.samplers.hamiltonian.gaussians import LocalGaussian
from squall.inference.samplers.hamiltonian.proposals import Skewed
from squall.inference.samplers.hamiltonian.slides import Slide
from squall.inference.samplers.hamiltonian.sweeps import ChainState, Kernel, Stint, Trace, run_stint
from squall.inference.samplers.session import Session
from squall.inference.samplers.target import Coordinates, Target

_STINT_SECONDS = 0.6
_MOST_KEPT = 1200  # whole positions with latent scales, over all chains


class Phase(NamedTuple):
    """Chains under one kernel. Each array of `traces` has the chains along its first axis."""

    number: int
    kernel: Kernel
    states: list[ChainState]
    traces: Trace | None = None
    stride: int = 1
    retunings: int = 0

    @property
    def sweeps(self) -> int:
        """How many each chain has made."""
        return 0 if self.traces is None else self.traces.free.shape[1]

    @property
    def trace(self) -> Trace:
        assert self.traces is not None
        return self.traces

    def followed_by(self, kernel: Kernel, states: list[ChainState]) -> "Phase":
        return Phase(
            self.number + 1,
            kernel,
            [state._replace(large=0 * state.large) for state in states],
            None,
            1,
            self.retunings,
        )

    @classmethod
    def restored(cls, fields: list[Any]) -> "Phase":
        number, (gaussians, slides, proposals, *rest), states, traces, *counts = fields
        proposals = [Skewed(middle, spread, skews, LocalGaussian(*last)) for middle, spread, skews, last in proposals]
        kernel = Kernel(
            [LocalGaussian(*each) for each in gaussians], [Slide(*each) for each in slides], proposals, *rest
        )
        return cls(number, kernel, [ChainState(*each) for each in states], traces and Trace(*traces), *counts)


class Course(NamedTuple):
    """Where a phase stands in the whole run, in sweeps of one chain, for the progress line."""

    before: int
    total: int
    detail: str
    section: str = "phase"  # of the checkpoint


def advance(phase: Phase, sweeps: int, session: Session, coordinates: Coordinates, course: Course) -> Phase:
    """The phase after each chain has made `sweeps` in all. The result does not depend on the lengths of the stints."""
    stride, states = phase.stride, list(enumerate(phase.states))
    common = Stint(phase.states[0], phase.kernel, coordinates, (session.seed, phase.number), range(0), stride)
    if phase.sweeps < sweeps:
        session.progress.show("Hamiltonian", course.before + phase.sweeps, course.total, course.detail)
    for span, results in session.in_stints(
        _run_chain, states, range(phase.sweeps, sweeps), lambda span: common._replace(sweeps=span), _STINT_SECONDS
    ):
        numbered, traces, evaluations = zip(*results, strict=True)
        session.evaluations += sum(evaluations)
        free, statistics, *heavy = (np.array(part) for part in zip(*traces, strict=True))
        kept = [sweep % phase.stride == 0 for sweep in span if sweep % stride == 0]  # the stride may have grown since
        parts = [free, statistics, *(part[:, kept] for part in heavy)]
        if phase.traces is not None:
            parts = [np.concatenate(pair, axis=1) for pair in zip(phase.traces, parts, strict=True)]
        phase = _thinned(phase._replace(states=[state for _, state in numbered], traces=Trace(*parts)))
        session.save(course.section, {"phase": phase})
        session.progress.show("Hamiltonian", course.before + phase.sweeps, course.total, course.detail)
    return phase


def _run_chain(target: Target, job: tuple[tuple[int, ChainState], Stint]) -> tuple[tuple[int, ChainState], Trace, int]:
    (chain, state), stint = job
    state, trace, evaluations = run_stint(target, stint._replace(state=state, key=(*stint.key, chain)))
    return (chain, state), trace, evaluations


def _thinned(phase: Phase) -> Phase:
    """With every other whole position dropped, for as long as they are too many."""
    free, statistics, *heavy = phase.trace
    chains, kept, size = phase.trace.positions.shape
    if chains * kept <= _MOST_KEPT * (1 if size > free.shape[2] else 4) or kept == 1:
        return phase
    return _thinned(
        phase._replace(
            traces=Trace._make([free, statistics, *(part[:, ::2] for part in heavy)]), stride=2 * phase.stride
        )
    )
