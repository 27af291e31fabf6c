"""Running the chains on workers, in stints that are short enough for checkpoints and progress."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from squall.filters.inversion.layout import Layout
from squall.inference.likelihood.given_history import Drawn
from squall.inference.samplers.inversion.chain import Outcome, Place, sweep
from squall.inference.samplers.inversion.rattle import Dynamics
from squall.inference.samplers.inversion.warm_up import Origin, Tuned, Window, arrive, learn
from squall.inference.samplers.session import Session, keyed_rng
from squall.inference.samplers.target import Coordinates
from squall.linalg.jit import Floats, Integers

_ARRIVAL_KEY, _SWEEP_KEY = 70, 71
_STINT_SECONDS = 2.0
_MOST_HISTORIES = 400  # over all chains


class Round(NamedTuple):
    """How far the chains go before they are next judged."""

    sweeps: int = 0
    detail: str = "sampling"
    strata: Any = None  # the `Strata` as they were last weighed


class Chains(NamedTuple):
    """All chains after the same number of `sweeps`. The arrays are by chain and sweep, and begin after the warm-up."""

    tuned: list[Tuned]
    sweeps: int
    positions: Floats  # the parameters' coordinates, and then the start's standard normals
    outcomes: Floats  # the fields of `Outcome`
    histories: Floats  # of every `stride`th sweep: the states at the start, and then the active shocks by date
    stride: int = 1
    rejoined: int = 0  # a sweep by which the chains had last changed their modes. All before it is warm-up
    left: Sequence[Floats] = ()  # the hopeless modes, as `Strata.hopeless_modes` gives them
    plan: Round = Round()

    def joined(self, successors: Integers, left: list[Floats]) -> "Chains":
        """Each chain in the place of its successor, and with no draws yet."""
        tuned = [self.tuned[chain] for chain in successors]
        return Chains(tuned, self.sweeps, np.empty(0), np.empty(0), np.empty(0), 1, self.sweeps, [*self.left, *left])

    def latter_half(self) -> "Chains":
        """With the first half of the draws counted as warm-up."""
        histories = self.histories.shape[1] // 2
        draws = histories * self.stride
        return self._replace(
            positions=self.positions[:, draws:],
            outcomes=self.outcomes[:, draws:],
            histories=self.histories[:, histories:],
            rejoined=self.sweeps - self.positions.shape[1] + draws,
        )

    def drawn(self, members: Integers) -> dict[int, Drawn]:
        """The histories of these chains, by their rows when the chains' draws stand one after another."""
        layout, length, found = self.tuned[0].layout, self.positions.shape[1], {}
        states = self.histories.shape[2] - layout.freedom.size
        for place, chain in enumerate(members):
            for draw, history in zip(range(0, length, self.stride), self.histories[chain], strict=True):
                normals = self.positions[chain, draw, self.positions.shape[2] - states :]
                found[place * length + draw] = Drawn(layout, normals, history[states:].reshape(layout.freedom.shape))
        return found

    @classmethod
    def restored(cls, fields: list[Any]) -> "Chains":
        tuned = [
            Tuned(Place(*place), Layout(*layout), root, log_step, Window(*window))
            for place, layout, root, log_step, window in fields[0]
        ]
        return cls._make([tuned, *fields[1:-1], Round(*fields[-1])])


def begin(session: Session, space: Coordinates, origins: list[list[Origin]]) -> Chains:
    """The chains as they were saved, or else one from each list of origins."""
    if saved := session.restore("chains"):
        return Chains.restored(saved["chains"])
    jobs, tuned = [(space, own, (session.seed, _ARRIVAL_KEY, chain)) for chain, own in enumerate(origins)], []
    arrivals = session.executor.imap(_arrive, jobs)
    for arrived, evaluations in session.progress.over("From order 1 to order 2", arrivals, len(jobs)):
        tuned.append(arrived)
        session.evaluations += evaluations
    return Chains(tuned, 0, np.empty(0), np.empty(0), np.empty(0))


def advance(chains: Chains, session: Session, space: Coordinates, burn_in: int) -> Chains:
    """The chains at the end of their round. They do not depend on the lengths of the stints."""
    first_draw, stride, (sweeps, detail, _) = max(burn_in, chains.rejoined), chains.stride, chains.plan
    common = _Stint(space, (session.seed, _SWEEP_KEY), range(0), burn_in, first_draw, stride)

    def show() -> None:
        session.progress.show("Inversion", chains.sweeps, sweeps, "warm-up" if chains.sweeps < burn_in else detail)

    show()
    states, ahead = list(enumerate(chains.tuned)), range(chains.sweeps, sweeps)
    for span, results in session.in_stints(
        _run_stint, states, ahead, lambda span: common._replace(sweeps=span), _STINT_SECONDS
    ):
        numbered, evaluations, positions, outcomes, histories = zip(*results, strict=True)
        session.evaluations += sum(evaluations)
        # The stride may have grown since the stint was planned.
        kept = [count % chains.stride == 0 for count in common.draws_in(span) if count % stride == 0]
        new = np.array(positions), np.array(outcomes, dtype=float), np.array(histories)[:, kept]
        tuned, arrays = [state for _, state in numbered], map(_extended, chains[2:5], new)
        chains = _thinned(Chains._make([tuned, span.stop, *arrays, *chains[5:]]))
        session.save("chains", {"chains": chains})
        show()
    return chains


def _extended(old: Floats, new: Floats) -> Floats:
    return np.concatenate([old, new], axis=1) if old.size and new.size else new if new.size else old


def _thinned(chains: Chains) -> Chains:
    while math.prod(chains.histories.shape[:2]) > max(_MOST_HISTORIES, len(chains.tuned)):
        chains = chains._replace(histories=chains.histories[:, ::2], stride=2 * chains.stride)
    return chains


class _Stint(NamedTuple):
    space: Coordinates
    key: tuple[int, ...]
    sweeps: range
    burn_in: int
    first_draw: int
    stride: int

    def draws_in(self, sweeps: range) -> range:
        """The numbers of the draws that these sweeps make."""
        return range(max(sweeps.start - self.first_draw, 0), sweeps.stop - self.first_draw)


def _arrive(target: Any, job: tuple[Coordinates, list[Origin], tuple[int, ...]]) -> tuple[Tuned, int]:
    return arrive(target.given_history, job[0], job[1], keyed_rng(*job[2]))


def _run_stint(
    target: Any, job: tuple[tuple[int, Tuned], _Stint]
) -> tuple[tuple[int, Tuned], int, list[Floats], list[Outcome], list[Floats]]:
    ((number, tuned), stint), positions, outcomes, histories = job, [], [], []
    evaluations = 0
    for count in stint.sweeps:
        dynamics = Dynamics(target.given_history, stint.space, tuned.layout, 1.0, tuned.root)
        swept = sweep(dynamics, tuned.place, math.exp(tuned.log_step), keyed_rng(*stint.key, number, count))
        tuned, evaluations = learn(tuned, swept, count, stint.burn_in), evaluations + swept.outcome.steps
        if count < stint.burn_in:
            continue
        normals, start = swept.place.history[:2, : -swept.shocks.shape[1]]
        positions.append(np.concatenate([swept.place.free, normals]))
        outcomes.append(swept.outcome)
        if (count - stint.first_draw) % stint.stride == 0:
            histories.append(np.concatenate([start, swept.shocks.ravel()]))
    return (number, tuned), evaluations, positions, outcomes, histories
