"""Tempered sequential Monte Carlo, after Herbst and Schorfheide, "Sequential Monte Carlo sampling for DSGE models".

Particles travel from a start density (the prior, or an earlier posterior) to the goal, prior x likelihood, through
start^(1 - power) goal^power. A stage raises the power as far as the weights allow, resamples, and moves the particles
until they have forgotten where they were. The product of the stages' mean weights estimates the evidence.

The states that a stage's later sweeps visit all enter the next reweighting, as in Dau and Chopin, "Waste-free
sequential Monte Carlo". The last stage's independent proposals give a second and usually sharper estimate of the
evidence by bridge sampling.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from squall.errors import OptionError, suggest
from squall.inference.samplers.approximation import MOST_COMPONENTS, Approximation, fit_and_score, systematic_resample
from squall.inference.samplers.diagnostics import weight_effective_size
from squall.inference.samplers.evidence import bridge_evidence
from squall.inference.samplers.modes.peaks import PeakSearch
from squall.inference.samplers.posterior import Posterior
from squall.inference.samplers.session import Session, check_between, check_count
from squall.inference.samplers.smc import outlook
from squall.inference.samplers.smc.moves import (
    JUMP,
    NUDGE,
    WALK,
    MoveOutcome,
    TemperedCloud,
    Tuning,
    join,
    log_fitted,
    sweep,
)
from squall.inference.samplers.smc.paths import FromPrior, from_draws, from_peaks
from squall.inference.samplers.smc.result import conclude
from squall.inference.samplers.smc.state import Stage, TemperingState
from squall.inference.samplers.target import Target
from squall.linalg.jit import Floats, Integers

_FOLDS = 4
# A stage moves the particles until their correlation with where they were is below this.
_MEMORY, _LAST_MEMORY = 0.5, 0.1
# A finished posterior that reaches its goal in one step has no journey to forget, only the copies that resampling made.
_ONE_STEP_MEMORY = 0.45
_MOST_SWEEPS, _MOST_LAST_SWEEPS = 8, 30
# With fewer sweeps a cloud falls behind a moving target, though it seems to mix: its leading tail is not refilled.
_FEWEST_SWEEPS = 3
_KEPT_SWEEPS, _SWEEPS_A_FIT = 4, 5
_STAGE_KEY = 2
_STARTS = ("prior", "scouts", "modes", "first-order")


@dataclass(frozen=True, kw_only=True)
class SequentialMonteCarlo:
    """The options of `sampler="smc"`.

    Each stage keeps `effective_share` of the effective sample size. With `stages`, the powers are instead
    (n / (stages - 1))^bend, with one sweep each. `moves` fixes the sweeps of every stage below power 1.

    A slow model with a posterior far from its prior is reached sooner from a fitted density.
    `start_from="scouts"` fits it to a small cloud that goes ahead from the prior, `"modes"` to a search's modes, and
    `"first-order"` to the modes that are reached from those at order 1, which is a much shorter search.
    """

    search: PeakSearch = field(default_factory=PeakSearch)
    particles: int = 2000
    effective_share: float = 0.5
    moves: int | None = None
    stages: int | None = None
    bend: float = 2.1
    start_from: str = "prior"

    def __post_init__(self) -> None:
        if self.start_from not in ("modes", "first-order") and self.search != PeakSearch():
            raise OptionError("SMC searches for modes only if it starts from them", "Pass --start-from modes.")
        check_count("particles", self.particles, 20)
        check_between("effective_share", self.effective_share, 0.05, 0.99)
        check_between("bend", self.bend, 0.1, 100)
        if self.start_from not in _STARTS:
            raise OptionError(f"SMC cannot start from '{self.start_from}'", suggest(self.start_from, _STARTS))
        if self.moves is not None:
            check_count("moves", self.moves, 1)
        if self.stages is not None:
            check_count("stages", self.stages, 2)

    def run(self, target: Target, session: Session) -> Posterior:
        """Sample the posterior."""
        path = FromPrior(target, session)
        if self.start_from == "prior":
            return self.travel(path)
        if self.start_from != "scouts":
            self._check_size(target)
            peaks = self.search.find_peaks(target, session, 8, first_order_only=self.start_from == "first-order")
            posterior = self.travel(from_peaks(peaks, target, session))
            return replace(posterior, diagnostics={**posterior.diagnostics, "impossible_share": None})
        scouts = replace(self, particles=max(200, 12 * len(target.prior.names))).travel(path, "Scouts")
        posterior = self.travel(from_draws(scouts.draws, len(scouts.draws), target, session))
        impossible = scouts.diagnostics["impossible_share"]
        return replace(posterior, diagnostics={**posterior.diagnostics, "impossible_share": impossible})

    def travel(self, path: FromPrior, title: str = "SMC") -> Posterior:
        """Move particles along `path` to the posterior. `title` names the journey in checkpoints and progress."""
        session = path.session
        self._check_size(path.target)
        if saved := session.restore(title):
            state = TemperingState.from_checkpoint(saved)
        else:
            first, possible = path.begin(self.particles)
            state = TemperingState(
                population=first, effective_size=len(first.goal), possible_share=possible, tuning=Tuning()
            )
            session.save(title, state.to_checkpoint(), force=True)
        while not state.finished:
            state = self._stage(state, path, title)
            session.save(title, state.to_checkpoint(), force=True)
        return conclude(state, path)

    def _check_size(self, target: Target) -> None:
        if self.particles < 4 * len(target.prior.names):
            raise OptionError(
                f"{self.particles} particles are too few for {len(target.prior.names)} parameters",
                f"Give at least {4 * len(target.prior.names)}, and for results to rely on, 1000 or more.",
            )

    def _stage(self, state: TemperingState, path: FromPrior, title: str) -> TemperingState:
        """Reweight, resample and move.

        At power 1, stages go on without resampling until the particles have forgotten where they arrived and have
        stopped drifting. Fitting the proposals anew frees those in a region that filled up late.
        """
        population, tuning, stages = state.population, state.tuning, state.stages
        session = path.session
        rng = session.rng(_STAGE_KEY, self.particles, len(stages))
        before, slopes = state.power, population.goal - population.start
        if before == 1:
            power, slopes = 1.0, np.zeros(len(slopes))
        elif self.stages is None:
            power = _next_power(slopes, before, self.effective_share)
        else:
            power = ((len(stages) + 1) / (self.stages - 1)) ** self.bend
        log_weights = (power - before) * slopes
        weights = np.exp(log_weights - log_weights.max())
        kept = weight_effective_size(log_weights) / len(weights)

        # Relatives stand side by side in the population, since resampling keeps the order, so folds are runs of it.
        shares = (np.cumsum(weights) - weights / 2) / weights.sum()
        population_folds = np.minimum((_FOLDS * shares).astype(int), _FOLDS - 1)
        effective_size = kept * state.effective_size * (1 - 1 / _FOLDS)
        components = stages[-1].components if stages else path.components
        fits = _fit_folds(population.points, weights, population_folds, effective_size, components, session, rng)
        if before == 1:
            ancestors = np.arange(len(weights)).reshape(self.particles, -1)[:, -1]
        else:
            ancestors = systematic_resample(weights, self.particles, rng)
        cloud, folds = population.take(ancestors), population_folds[ancestors]

        arrival, memory = _features(cloud) if state.arrival is None else state.arrival, 1.0
        settling = sum(stage.sweeps for stage in stages if stage.power == 1)
        one_step = path.from_posterior and all(stage.power == 1 for stage in stages)
        enough = _ONE_STEP_MEMORY if one_step else _LAST_MEMORY
        sweeps: list[MoveOutcome] = []
        while self._keeps_moving(len(sweeps), memory, power, enough):
            if power == 1 and (settled := settling + len(sweeps)):
                latest = memory if sweeps else stages[-1].memory
                left = outlook.settling_left(settled, latest, enough, _MOST_LAST_SWEEPS)
            else:
                left = self.sweeps_left(stages, power, len(sweeps), cloud.points.shape[1])
            detail = f"stage {len(stages) + 1}, likelihood to the power {power:.2g}"
            session.expect(title, left * self.particles * (1 + (path.from_posterior and power < 1)), detail)
            sweeps.append(sweep(cloud, power, fits, folds, tuning, lambda z, u: path.evaluate(z, u, power), rng))
            cloud, tuning = sweeps[-1].cloud, sweeps[-1].tuning
            memory = _memory(arrival, _features(cloud))
        tried, accepted = np.sum([(each.tried, each.accepted) for each in sweeps], axis=0)
        acceptance = accepted / np.maximum(tried, 1)
        stage = Stage(
            power=power,
            log_weight=float(log_weights.max() + np.log(weights.mean())),
            weight_variance=max(1 / kept - 1, 0.0) / state.effective_size,
            effective_share=kept,
            components=len(fits[0].weights),
            sweeps=len(sweeps),
            memory=memory,
            distinct=len(np.unique(cloud.points.sum(axis=1))) / self.particles,
            jump_acceptance=acceptance[JUMP],
            nudge_acceptance=acceptance[NUDGE],
            walk_acceptance=acceptance[WALK],
            evaluations=session.evaluations,
        )
        state = replace(state, tuning=tuning, stages=(*stages, stage))
        drifting = power == 1 and _drifting(population.points[ancestors], cloud.points)
        if power == 1 and ((memory <= enough and not drifting) or settling + len(sweeps) >= _MOST_LAST_SWEEPS):
            at_draws = cloud.goal - log_fitted(fits, folds, cloud.points)
            at_jumps = np.concatenate([each.jump_ratios for each in sweeps])
            bridge = bridge_evidence(at_draws, at_jumps, self.particles / (1 + 2 * memory))
            return replace(state, population=cloud, finished=True, drifting=drifting, bridge=bridge)
        recent = [each.cloud for each in sweeps[-_KEPT_SWEEPS:]]
        by_particle = np.arange(len(recent) * self.particles).reshape(len(recent), -1).T.ravel()
        forgotten = 1 - memory ** ((len(recent) - 1) / len(sweeps))
        return replace(
            state,
            population=join(recent).take(by_particle),
            arrival=arrival if power == 1 else None,
            effective_size=self.particles * (1 + forgotten) / (1 + memory),
        )

    def _keeps_moving(self, done: int, memory: float, power: float, enough: float) -> bool:
        if power == 1:
            return done < _SWEEPS_A_FIT and (memory > enough or done < _FEWEST_SWEEPS)
        if self.moves is not None or self.stages is not None:
            return done < (self.moves or 1)
        return done < _MOST_SWEEPS and (memory > _MEMORY or done < _FEWEST_SWEEPS)

    def sweeps_left(self, stages: Sequence[Stage], power: float, done: int, parameters: int) -> float:
        """About how many follow the `done` sweeps of the stage at this `power`."""
        usual = self.moves or float(np.mean([stage.sweeps for stage in stages[-3:]] or [_FEWEST_SWEEPS + 1]))
        settling = outlook.settling_sweeps(usual, _MOST_LAST_SWEEPS)
        if self.stages is not None:  # one sweep a stage is seldom enough, and the last must make up for it
            usual, settling = self.moves or 1, _MOST_LAST_SWEEPS / 2
        if power == 1:
            return settling
        later: float = (self.stages or 0) - len(stages) - 3
        if self.stages is None:
            later = outlook.stages_left([*(stage.power for stage in stages), power], parameters, self.effective_share)
        return max(usual - done, 1) + later * usual + settling


def _fit_folds(
    points: Floats, weights: Floats, folds: Integers, effective_size: float, components: int, session: Session, rng: Any
) -> list[Approximation]:
    """For each fold, a density fitted to the others, with about `components` components: as many as predict best."""
    counts = range(max(1, components - 1), min(components + 1, MOST_COMPONENTS) + 1)
    jobs = [
        (points, weights, folds == fold, effective_size, counts, child) for fold, child in enumerate(rng.spawn(_FOLDS))
    ]
    results = session.executor.map(_fit_fold, jobs)
    best = int(np.argmax(sum(scores for _, scores in results)))
    return [fits[best] for fits, _ in results]


def _fit_fold(payload: Any, job: tuple[Any, ...]) -> tuple[list[Approximation], Floats]:
    return fit_and_score(*job)


def _next_power(slopes: Floats, power: float, share: float) -> float:
    """The highest power at which the weights keep `share` of their effective size.

    The search is over the logarithm of the step, since log likelihoods of -1e8 call for steps of 1e-9.
    """

    def allowed(log_step: float) -> bool:
        return weight_effective_size(math.exp(log_step) * slopes) >= share * len(slopes)

    low, high = -740.0, math.log(1 - power)
    if allowed(high):
        return 1.0
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (middle, high) if allowed(middle) else (low, middle)
    return min(1.0, max(power + math.exp(low), power * (1 + 1e-6)))


def _features(cloud: TemperedCloud) -> Floats:
    """Each coordinate and the log likelihood's rank, standardised."""
    ranks = np.searchsorted(np.sort(cloud.log_likelihoods), cloud.log_likelihoods)
    columns = np.column_stack([cloud.points, ranks])
    centred = columns - columns.mean(axis=0)
    return centred / np.maximum(centred.std(axis=0), 1e-12)


def _memory(before: Floats, after: Floats) -> float:
    """The correlation between where particles were and where they are, over the slowest quarter of the features."""
    correlations = np.sort((before * after).mean(axis=0))
    return float(np.clip(correlations[-math.ceil(len(correlations) / 4) :].mean(), 0, 1))


def _drifting(before: Floats, after: Floats) -> bool:
    """Whether the cloud's mean has moved by clearly more than chance, by Hotelling's statistic."""
    steps = after - before
    ones = np.ones(len(steps))
    statistic, size = ones @ steps @ np.linalg.lstsq(steps, ones)[0], steps.shape[1]
    return bool(statistic > 2 * (size + 2 * math.sqrt(2 * size)))
