"""A linear problem given its latent scales, for which the Kalman likelihood is exact and smooth.

A sampler holds the `coordinates` of the continuous laws and the `indicators` of large shocks, beside which
stand the marks of any durations at a lower bound. With

    log p(data | scales) + log p(coordinates, indicators)

as its target it needs neither mixture components nor particles. Without a latent law this is the Kalman likelihood.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from squall.filters.kalman.durations import sweep_durations
from squall.filters.kalman.indicators import Sweep, SweepRule, sweep_indicators
from squall.filters.kalman.likelihood import problem_gradient, run_forward
from squall.filters.problem import Problem
from squall.filters.spells import likeliest_marks, marked_durations
from squall.linalg.jit import Booleans, Floats, Integers
from squall.shocks.law import LatentLaw, LatentScales, Placed


class Latent(NamedTuple):
    """The scales as a sampler holds them."""

    coordinates: Floats  # (periods, shocks of all continuous laws), one law after another
    indicators: Booleans  # (periods, shocks that may be large + durations that a date may have)

    @classmethod
    def calm(cls, laws: Sequence[LatentLaw | LatentScales], periods: int, log_prior: Floats | None = None) -> "Latent":
        """The scales at which every shock is ordinary, and the durations that their `log_prior` favours."""
        continuous, discrete = (
            sum(len(law.shocks) for law in laws if law.continuous == kind) for kind in (True, False)
        )
        marks = likeliest_marks(np.empty((periods, 0)) if log_prior is None else log_prior)
        return cls(np.zeros((periods, continuous)), np.hstack([np.zeros((periods, discrete), dtype=bool), marks]))

    def durations(self, longest: int) -> Integers:
        """Each date's, from the last `longest` columns of the indicators."""
        return marked_durations(self.indicators[:, self.indicators.shape[1] - longest :])

    def placed(self, laws: Sequence[LatentScales]) -> list[Placed]:
        """Each law's path."""
        placed, first = [], 0
        for law in laws:
            held = (self.coordinates[:, first:] if law.continuous else self.indicators)[:, : len(law.shocks)]
            placed.append(law.place(held.astype(float, copy=False)))
            first += len(law.shocks) * law.continuous
        return placed


class LatentSlopes(NamedTuple):
    """The slopes of the target."""

    problem: Problem  # by the problem's arrays, each in its place
    coordinates: Floats
    laws: list[tuple[Floats, ...]]  # by each law's arrays of numbers


class GivenLatent:
    """A problem filtered under given scales. It raises `FilterError` where the data are impossible.

    `added` is a term that does not depend on the scales, and counts with the log likelihood.
    """

    def __init__(
        self, problem: Problem, latent: Latent, presample: int = 0, *, history: bool = True, added: float = 0.0
    ) -> None:
        self._problem, self._latent, self._presample, self._added = problem, latent, presample, added
        self._placed = latent.placed(problem.laws)
        self._log_duration_prior, self._longest = 0.0, 0
        if (spells := problem.spells) and problem.latent_durations:
            self._longest, problem = spells.longest, problem.lasting(latent.durations(spells.longest))
            self._log_duration_prior = spells.log_prior[latent.indicators[:, -spells.longest :]].sum()
        self._filtered = run_forward(problem.given([each.path for each in self._placed]), history=history)
        self.log_likelihood = added + float(self._filtered.log_densities[presample:].sum())
        self.log_density = self.log_likelihood + self._log_duration_prior + sum(each.log_prior for each in self._placed)

    def slopes(self) -> LatentSlopes:
        """The gradient of `log_density`, from one backward pass."""
        slopes = problem_gradient(self._filtered, self._presample)
        by_log_variances = 0.5 * slopes.scales * self._filtered.problem.scales
        by_coordinates, by_laws = [self._latent.coordinates[:, :0]], []
        for law, placed in zip(self._problem.laws, self._placed, strict=True):
            slopes.scales[:, law.shocks] *= np.exp(0.5 * placed.path)
            by_held, by_numbers = placed.pull_back(by_log_variances[:, law.shocks])
            by_coordinates += [by_held] * law.continuous
            by_laws.append(by_numbers)
        return LatentSlopes(slopes, np.hstack(by_coordinates), by_laws)

    def sweep(self, rule: SweepRule) -> tuple[Sweep, float]:
        """Draw the durations and then the large shocks, given all else. Also returns `log_density` at the new ones."""
        spells, listed = self._problem.spells, self._latent.indicators.shape[1] - self._longest
        if spells is None or not self._longest:
            return self._sweep_large(rule)
        (_, initialised, innovations), large = self._filtered, self._latent.indicators[:, :listed]
        marked = sweep_durations(
            initialised.sample, innovations, self._presample, spells.log_prior, rule.of(slice(listed, None))
        )
        if not (listed and np.isfinite(marked.totals).all()):
            change = marked.totals[0] + spells.log_prior[marked.indicators].sum() - self._log_duration_prior
            swept, after = Sweep(large, np.zeros(large.shape), np.zeros(2)), self.log_density + change
        else:
            latent = self._latent._replace(indicators=np.hstack([large, marked.indicators]))
            given = GivenLatent(self._problem, latent, self._presample, added=self._added)
            swept, after = given._sweep_large(rule.of(slice(listed)))
        indicators, probabilities = (np.hstack(pair) for pair in zip(swept[:2], marked[:2], strict=True))
        return Sweep(indicators, probabilities, swept.totals + marked.totals), float(after)

    def _sweep_large(self, rule: SweepRule) -> tuple[Sweep, float]:
        mixture, (_, initialised, innovations) = self._problem.mixture, self._filtered
        large = self._latent.indicators[:, : len(mixture.shocks)]
        swept = sweep_indicators(initialised.sample, innovations, self._presample, mixture, large, rule)
        others = self._log_duration_prior + sum(
            each.log_prior for law, each in zip(self._problem.laws, self._placed, strict=True) if law.continuous
        )
        log_prior = others + mixture.log_prior(swept.indicators.sum(axis=1)).sum()
        return swept, float(self.log_likelihood + swept.totals[0] + log_prior)
