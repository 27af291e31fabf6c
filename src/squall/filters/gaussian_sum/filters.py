"""The `kalman` and `iterated` filters. The third is in `cubature.py`."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from squall.errors import FilterError, OptionError
from squall.filters.copies import WithCopy
from squall.filters.gaussian_sum.combinations import Splitting
from squall.filters.gaussian_sum.components import Candidates, Context, FilterPass, GaussianSum, Record
from squall.filters.gaussian_sum.low_rank import low_rank_log_densities
from squall.filters.gaussian_sum.predictive import matched_log_densities, merged_states, predictive_means
from squall.filters.gaussian_sum.probabilities import alternatives, large_in, tally
from squall.filters.gaussian_sum.recursion import GaussianStep
from squall.filters.gaussian_sum.reduction import without_redundant_states
from squall.filters.gaussian_sum.steps.exact_moments import ExactMoments
from squall.filters.gaussian_sum.steps.iterated import IteratedStep
from squall.filters.gaussian_sum.steps.kalman import KalmanStep
from squall.filters.gaussian_sum.steps.quadratic import Trail
from squall.filters.kalman.initialisation import Initialised, initialise, proper_sample
from squall.filters.kalman.likelihood import run_forward
from squall.filters.kalman.recursions import singular_covariance
from squall.filters.kalman.sample import Sample, carried_rows
from squall.filters.kalman.smoother import SmoothedPath, smooth_path
from squall.filters.problem import Estimates, Filter, Paths, Problem, Seeds
from squall.linalg.jit import Booleans, Floats, Integers
from squall.model.system import System
from squall.shocks.large import Mixture

_MOST_ENUMERATED = 8
_MOST_LISTED = 62  # the bits of a combination


class Purpose(NamedTuple):
    """What a run of the recursion is for."""

    records: bool  # each period's components, and not only its log density
    everything: bool  # all variables and the shocks are carried, and not only the states
    estimates: bool  # of states and shocks, and not the likelihood


_FILTERING = Purpose(records=True, everything=True, estimates=True)
_FINDING_PATHS = Purpose(records=True, everything=False, estimates=True)
_ADVANCING = Purpose(records=False, everything=False, estimates=True)
_LINEARISING = Purpose(records=False, everything=True, estimates=True)


class _Filtered(NamedTuple):
    record: Record
    initialised: Initialised
    trail: Trail | None  # of a quadratic model
    gaussians: GaussianSum  # after the last period


@dataclass(frozen=True, kw_only=True)
class Kalman(Filter[Problem]):
    """The Gaussian-sum filter for a linear model, which is exact without large shocks.

    components: the most Gaussians kept. Those lighter than 10^-components times the heaviest are dropped too.
    split_threshold: no split in a period whose probability of a large shock is below this. The paper has 0.001.
    search_width: how many combinations the search keeps. By default all for up to 8 listed shocks, else 12 a shock.
    density: "mixture", or "matched" for the paper's one moment-matched Gaussian a period.
    """

    components: int = 4
    split_threshold: float = 0.0
    search_width: int | None = None
    density: str = "mixture"

    simulated: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name in ("components", "search_width"):
            count = getattr(self, name)
            if (count is not None or name == "components") and not (isinstance(count, int) and 1 <= count <= 10**6):
                raise OptionError(f"{name} is {count!r}", "Give a whole number from 1 to a million.")
        if not 0 <= self.split_threshold <= 1:
            raise OptionError(f"split_threshold is {self.split_threshold}", "Give a probability.")
        if self.density not in ("mixture", "matched"):
            raise OptionError(f"there is no density '{self.density}'", "Choose from: mixture, matched.")

    def check(self, problem: Problem, shocks: tuple[str, ...], observables: tuple[str, ...]) -> None:
        if len(problem.mixture.shocks) > _MOST_LISTED:
            raise OptionError(f"{len(problem.mixture.shocks)} shocks may be large", f"List at most {_MOST_LISTED}.")

    def log_densities(self, problem: Problem, seeds: Seeds) -> Floats:
        problem, linear = without_redundant_states(problem), problem.system.curvature is None
        if linear and not problem.laws:
            return run_forward(problem, history=False).log_densities
        if linear and self.density == "mixture":
            initialised = initialise(problem, everything=False)
            found = low_rank_log_densities(initialised.sample, problem.start, self._splitting(problem))
            if found is not None:
                return found + initialised.log_densities
        purpose = Purpose(records=self.density == "matched", everything=False, estimates=False)
        return self._run(problem, purpose).record.log_densities

    def filter(self, problem: Problem, seeds: Seeds) -> Estimates:
        record, initialised, *_ = self._run(problem, _FILTERING)
        means = np.einsum("tg,tgc->tc", record.weights, record.means)
        variances = np.einsum("tg,tgc->tc", record.weights, record.variances + (record.means - means[:, None]) ** 2)
        variances[initialised.still_diffuse] = np.inf
        candidates = record.candidate_combinations, np.exp(record.candidate_log_weights)
        estimates = self._estimates(problem, record, initialised.sample, (means, variances), candidates)
        return estimates._replace(candidates=(record.candidate_combinations, record.candidate_log_weights))

    def smooth(self, problem: Problem, seeds: Seeds) -> Estimates:
        return self._smooth(problem, 0, None)[0]

    def smooth_and_draw(
        self, problem: Problem, seeds: Seeds, count: int, rng: np.random.Generator
    ) -> tuple[Estimates, Paths]:
        estimates, results = self._smooth(problem, count, rng)
        return estimates, _shuffled(problem, results, rng)

    def _smooth(
        self, problem: Problem, count: int, rng: np.random.Generator | None
    ) -> tuple[Estimates, list[SmoothedPath]]:
        record, initialised = self._find_paths(problem)
        splitting = self._splitting(problem)
        weights, paths = _surviving_paths(record)
        shares = [0] * len(paths) if rng is None else rng.multinomial(count, weights).tolist()
        results = [
            smooth_path(*self._along(problem, path), problem.start, share, rng if share else None)
            for path, share in zip(paths, shares, strict=True)
        ]
        means = np.tensordot(weights, [result.means for result in results], 1)
        variances = np.tensordot(weights, [result.variances + (result.means - means) ** 2 for result in results], 1)
        ranked = [alternatives(*pair, splitting, problem) for pair in zip(results, paths, strict=True)]
        candidates = (
            np.hstack([combinations for combinations, _ in ranked]),
            np.hstack([weight * shares for weight, (_, shares) in zip(weights, ranked, strict=True)]),
        )
        estimates = self._estimates(problem, record, initialised.sample, (means, variances), candidates)
        return estimates._replace(start=weights @ np.array([result.start for result in results])), results

    def draw(self, problem: Problem, seeds: Seeds, count: int, rng: np.random.Generator) -> Paths:
        weights, paths = _surviving_paths(self._find_paths(problem)[0])
        results = [
            smooth_path(*self._along(problem, path), problem.start, share, rng)
            for path, share in zip(paths, rng.multinomial(count, weights), strict=True)
            if share
        ]
        return _shuffled(problem, results, rng)

    def _find_paths(self, problem: Problem) -> tuple[Record, Initialised]:
        if problem.system.curvature is None and not problem.laws:
            _, initialised, innovations = run_forward(problem)
            return Record.of_one_gaussian(innovations), initialised
        return self._run(problem, _FINDING_PATHS)[:2]

    def counterfactual(self, problem: Problem, on: Booleans, first: int) -> tuple[Floats, Floats]:
        """The filtered variables of a copy that only the shocks `on` reach from period `first`; and the part of them
        that is the linearisation's noise, not the model's rule. Both are (periods - first, variables).
        """
        # A Gaussian with matched moments changes the likelihood, and no estimate.
        alone = replace(self, density="mixture")
        method, pair = alone._with_copy(problem, on)
        earlier = None
        if first:
            before = alone._run(problem, _ADVANCING, stop=first)
            if before.initialised.sample.linearisation_of[first:].any():
                raise OptionError("the counterfactual begins while the start is still diffuse", "Give a later date.")
            earlier = first, before.gaussians, pair.sources
        record = method._run(pair.problem, _FILTERING, earlier=earlier).record
        means = np.einsum("tg,tgc->tc", record.weights, record.means)
        copied = pair.copy_of(_separate(pair.problem, means)[0])
        noise = 0 * copied if pair.rule.curvature is None else copied - pair.by_rule(*merged_states(record))
        return copied[first:], noise[first:]

    def _with_copy(self, problem: Problem, on: Booleans) -> tuple["Kalman", WithCopy]:
        """The model beside its copy, and the filter for the pair."""
        return self, WithCopy.of(problem, on, remember=True)

    def _step(self, system: System, purpose: Purpose, splitting: Splitting, trail: Trail) -> GaussianStep:
        """The Gaussian step for a quadratic model."""
        return KalmanStep()

    def _estimates_give_likelihood(self) -> bool:
        """Whether a run for estimates takes the same steps as one for the likelihood."""
        return True

    def _splitting(self, problem: Problem) -> Splitting:
        mixture = problem.mixture
        listed = mixture.shocks
        if not len(listed):
            return Splitting.none(len(problem.observations))
        mixture = self._followed(mixture)
        width = self.search_width or (2 ** len(listed) if len(listed) <= _MOST_ENUMERATED else 12 * len(listed))
        covariance = problem.system.shock_covariance
        correlated = np.count_nonzero(covariance[listed]) > np.count_nonzero(covariance[listed, listed])
        prior = mixture.probability, np.array(mixture.log_weights()), mixture.log_odds
        return Splitting(listed, float(mixture.scale), *prior, self.components, width, bool(correlated))

    def _followed(self, mixture: Mixture) -> Mixture:
        """The law as the filter follows it."""
        if not self.split_threshold:
            return mixture
        return replace(
            mixture, probability=np.where(mixture.probability < self.split_threshold, 0.0, mixture.probability)
        )

    def _run(
        self,
        problem: Problem,
        purpose: Purpose,
        stop: int | None = None,
        earlier: tuple[int, GaussianSum, Integers] | None = None,
    ) -> _Filtered:
        """Filter up to period `stop`. `earlier` is a period at which to take over a sum, and the states to take."""
        system, splitting = problem.system, self._splitting(problem)
        initialised = initialise(problem, purpose.everything)
        context, periods = Context.allocate(initialised.sample, splitting), stop or len(problem.observations)
        gaussians, begin = GaussianSum.at_start(problem.start, context), 0
        if earlier is not None:
            begin = earlier[0]
            gaussians.take_over(*earlier[1:])
        candidates = Candidates.allocate(gaussians, context.tree)
        record = Record.allocate(context, len(system.states), purpose.records)

        def advance(step: GaussianStep, first: int, stop: int) -> None:
            run = FilterPass(context, gaussians, candidates, record, max(first, begin), stop)
            if run.first < stop and (failed := step.filter(run)) >= 0:
                raise singular_covariance(failed)

        trail = None
        if system.curvature is None:
            advance(KalmanStep(), 0, periods)
        elif problem.unit_roots:
            raise FilterError(
                "the model has unit roots, and the diffuse start exists at order 1 only",
                "Pass --order 1, or write the model in stationary variables.",
            )
        else:
            # The first period of a wide start does not depend on the model, so it is linear.
            trail, linear = Trail.allocate(initialised.sample, purpose == _LINEARISING), int(problem.start.wide)
            advance(KalmanStep(), 0, linear)
            advance(self._step(system, purpose, splitting, trail), linear, periods)
        if self.density == "matched" and purpose.records:
            ordinary = initialised.sample.linearisation_of == 0
            matched = matched_log_densities(problem, self._followed(problem.mixture), record)
            record.log_densities[ordinary] = matched[ordinary]
        record.log_densities[begin:periods] += initialised.log_densities[begin:periods]
        return _Filtered(record, initialised, trail, gaussians)

    def _along(self, problem: Problem, path: Integers) -> tuple[Sample, Floats | float]:
        """The linear Gaussian sample that the filter sees if the combinations are those of `path`, and its skews."""
        system, (periods, shocks) = problem.system, problem.scales.shape
        scales = problem.scales * np.where(large_in(path, self._splitting(problem), shocks), problem.mixture.scale, 1.0)
        known = problem._replace(scales=scales, laws=())
        trail = None if system.curvature is None else self._run(known, _LINEARISING).trail
        if trail is None:
            return proper_sample(known, True), 0.0
        sample = Sample(trail.linearisations, np.arange(periods), problem.observations, scales, system.shock_covariance)
        return sample, trail.skews

    def _estimates(
        self,
        problem: Problem,
        record: Record,
        sample: Sample,
        carried: tuple[Floats, Floats],
        candidates: tuple[Integers, Floats],
    ) -> Estimates:
        """From the means and variances of all carried outputs, and each period's weighted combinations."""
        splitting, (means, variances) = self._splitting(problem), carried
        variables, shocks = _separate(problem, means)
        variables_sd, shocks_sd = _separate(problem, np.sqrt(np.maximum(variances, 0.0)))
        large, combination = tally(*candidates, splitting, shocks.shape[1])
        predicted = predictive_means(problem, self._followed(problem.mixture), record)
        predicted[sample.linearisation_of > (len(problem.dated_rules.rules) if problem.dated_rules else 0)] = np.nan
        moments = variables, variables_sd, shocks, shocks_sd
        # A linear likelihood has quicker routes, which round differently.
        same = problem.system.curvature is not None and self._estimates_give_likelihood()
        densities = record.log_densities if same else self.log_densities(problem, np.empty(0, dtype=np.uint64))
        return Estimates(densities, *moments, large, combination, predicted, unsettled=record.diverged > 0.5)


@dataclass(frozen=True, kw_only=True)
class Iterated(Kalman):
    """Iterated posterior linearisation with the exact moments of a quadratic model.

    iterations: how often the model is linearised again, about the posterior. By default until the shocks settle.
    skew: whether to correct each posterior mean for its skew, which a linearisation misses. By default the estimates
        of states and shocks have the correction, and the likelihood is that of the plain recursion.
    """

    iterations: int | None = None
    skew: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.iterations is not None and not (isinstance(self.iterations, int) and self.iterations >= 0):
            raise OptionError(f"iterations is {self.iterations!r}", "Give a whole number, zero or more.")

    def _step(self, system: System, purpose: Purpose, splitting: Splitting, trail: Trail) -> GaussianStep:
        skew = (purpose.estimates if self.skew is None else bool(self.skew)) and self.iterations != 0
        moments = ExactMoments.allocate(system, purpose.everything)
        return IteratedStep.allocate(
            moments, trail, components=splitting.components, iterations=self.iterations, skew=skew
        )

    def _estimates_give_likelihood(self) -> bool:
        return self.skew is not None or self.iterations == 0


def _shuffled(problem: Problem, results: list[SmoothedPath], rng: np.random.Generator) -> Paths:
    """The components' histories, in random order."""
    draws = np.concatenate([result.draws for result in results])
    order = rng.permutation(len(draws))
    variables, shocks = _separate(problem, draws[order])
    return Paths(np.concatenate([result.start_draws for result in results])[order], shocks, variables)


def _surviving_paths(record: Record) -> tuple[Floats, Integers]:
    """The weights of the last period's components, and the combinations (components, periods) that led to them."""
    alive = np.flatnonzero(record.weights[-1])
    weights, paths = record.weights[-1, alive], np.empty((len(alive), len(record.weights)), dtype=np.int64)
    for period in reversed(range(len(record.weights))):
        paths[:, period], alive = record.combinations[period, alive], record.parents[period, alive]
    return weights / weights.sum(), paths


def _separate(problem: Problem, carried: Floats) -> tuple[Floats, Floats]:
    """The variables, in the model's order, and the shocks, from all carried outputs along the last axis."""
    rows = carried_rows(problem.system, True)
    return carried[..., np.argsort(rows)], carried[..., len(rows) :]
