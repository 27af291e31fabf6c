"""Is the fast filter right for this model? Its likelihood beside repeated runs of an unbiased particle filter."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from squall.analysis.names import positive
from squall.errors import FilterError, OptionError
from squall.filters.choice import FILTERS
from squall.filters.particle.combinations import log_sum
from squall.filters.problem import Estimates
from squall.inference.likelihood.likelihood import Likelihood
from squall.inference.workers.executors import open_executor
from squall.linalg.jit import Floats
from squall.model.specification import Parameters
from squall.progress import Progress
from squall.threads import one_thread

# In log points. A smaller difference changes a Bayes factor by less than 3, which is barely worth a mention.
_MATTERS = 1.0
# Above this spread of the runs' log likelihoods, a few runs miss the rare large estimates that make their mean right.
_NOISY = 1.5
# With a smaller effective size on any date, runs can agree by missing the same thing.
_FEWEST_CARRIERS = 3.0
# An unbiased estimate exceeds the truth by k log points with probability below exp(-k): Markov's inequality.
_CERTAIN = 5.0


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Verification:
    """A filter beside particle runs at the same parameters. Printing it gives the verdict in words."""

    verdict: str  # "agrees", "differs" or "inconclusive"
    message: str
    loglik: float  # of the filter that is checked
    particle_loglik: float  # the log of the runs' mean likelihood
    standard_error: float  # of `particle_loglik`, and too small if the verdict is "inconclusive"
    runs: pd.Series  # each run's log likelihood
    periods: (
        pd.DataFrame
    )  # by date: filter, particles, difference, standard_error, effective_size, state_gap, large_gap

    def as_dict(self) -> dict[str, Any]:
        """Everything, as plain numbers and texts."""
        plain = ("verdict", "message", "loglik", "particle_loglik", "standard_error")
        tables = {"runs": self.runs.tolist(), "periods": self.periods.rename(index=str).to_dict("index")}
        return {name: getattr(self, name) for name in plain} | tables

    def __repr__(self) -> str:
        return self.message


@one_thread
def verify(
    likelihood: Likelihood,
    params: Parameters | None = None,
    *,
    particles: int = 10_000,
    runs: int = 10,
    seed: int = 1,
    workers: int | None = None,
    progress: bool = False,
) -> Verification:
    """Compare `likelihood` with `runs` independent runs of the `optimal` filter, or of its own specialised one.

    In `periods`, `state_gap` is the largest distance between the two filtered means of a variable, in the filter's
    standard deviations, and `large_gap` the largest difference in a shock's probability of being large.
    """
    if positive("runs", runs) < 2:
        raise OptionError("one run cannot show how noisy a particle filter is", "Ask for at least 2, such as 10.")
    reference = _reference(likelihood, positive("particles", particles))
    checked = likelihood.filter(params)
    seeds = np.random.SeedSequence([abs(seed), 1]).generate_state(runs).tolist()
    with Progress(progress) as shown, open_executor((reference, params), workers=workers) as executor:
        results = list(shown.over("Particle runs", executor.imap(_run, seeds), runs))
    finished = [result for result in results if isinstance(result, Estimates)]
    if len(finished) < 2:
        raise next(result for result in results if isinstance(result, FilterError))

    periods = _by_period(checked.estimates, finished, len(likelihood.model.variables)).set_axis(likelihood.dates)
    # A run that lost every particle estimates a likelihood of zero, and counts.
    first = likelihood.presample
    totals = np.array([run.log_densities[first:].sum() if isinstance(run, Estimates) else -math.inf for run in results])
    mean, error = (float(value) for value in _log_mean(totals))
    spread = float(totals.std(ddof=1)) if len(finished) == runs else math.inf
    verdict, reason = _judge(mean - checked.loglik, error, spread, periods["effective_size"].min())
    message = (
        f"The {likelihood.filter_name} filter gives a log likelihood of {checked.loglik:.2f}, and {runs} runs of the "
        f"{reference.filter_name} filter with {particles:,} particles give {mean:.2f} (standard error {error:.2f}). "
        f"{reason} {_by_date(periods[first:], verdict)}"
    )
    return Verification(
        verdict=verdict,
        message=message.strip(),
        loglik=checked.loglik,
        particle_loglik=mean,
        standard_error=error,
        runs=pd.Series(totals, name="loglik").rename_axis("run"),
        periods=periods,
    )


def _reference(likelihood: Likelihood, particles: int) -> Likelihood:
    if likelihood.model.constraints:
        raise OptionError("no particle filter treats a model with `occbin_constraints`", "Leave out --verify.")
    reference = FILTERS[likelihood.filter_name].verified_by
    if reference is None:
        return likelihood.replace(particles=particles)
    try:
        return likelihood.replace(filter=reference, particles=particles, pruning=likelihood.options.get("pruning"))
    except OptionError as error:
        model = likelihood.model
        if likelihood.filter_name == "kalman" and model.large_shocks is None:
            remedy = "There is nothing to verify: without large shocks the Kalman filter is exact."
        elif likelihood.lik_init != 1:
            remedy = "Instead, see whether more `components` change the likelihood."
        else:
            remedy = "Add small measurement errors for the check, or see whether more `components` change the result."
        raise OptionError(f"particles cannot verify this likelihood: {error.cause}", remedy) from None


def _run(payload: tuple[Likelihood, Parameters | None], seed: int) -> Estimates | FilterError:
    try:
        return payload[0].filter(payload[1], seed).estimates
    except FilterError as error:
        return error


def _log_mean(logs: Floats) -> tuple[Floats, Floats]:
    """The log of the mean of exp(logs) over the first axis, and its standard error by the delta method."""
    mean = log_sum(logs) - math.log(len(logs))
    return mean, np.exp(logs - mean).std(axis=0, ddof=1) / math.sqrt(len(logs))


def _by_period(checked: Estimates, runs: list[Estimates], declared: int) -> pd.DataFrame:
    def average(field: str) -> Floats:
        return np.mean([getattr(run, field) for run in runs], axis=0)

    densities, errors = _log_mean(np.array([run.log_densities for run in runs]))
    gaps, deviations = np.abs(average("variables") - checked.variables), checked.variables_sd
    uncertain = deviations > 1e-6 * deviations.max(initial=0)
    gaps = np.divide(gaps, deviations, out=np.zeros_like(gaps), where=uncertain)
    return pd.DataFrame(
        {
            "filter": checked.log_densities,
            "particles": densities,
            "difference": densities - checked.log_densities,
            "standard_error": errors,
            "effective_size": average("effective_size"),
            "state_gap": gaps[:, :declared].max(axis=1),
            "large_gap": np.abs(average("large") - checked.large).max(axis=1, initial=0),
        }
    )


def _judge(difference: float, error: float, spread: float, carriers: float) -> tuple[str, str]:
    """The verdict on particles less filter, and the sentence that explains it."""
    consequence = (
        f"The difference of {difference:+.2f} matters: it would change a comparison of models and, if it varies with "
        "the parameters, the posterior."
    )
    if spread > _NOISY or carriers < _FEWEST_CARRIERS:
        if difference > _CERTAIN:
            return "differs", f"{consequence} The runs are noisy, but noise rarely raises a likelihood so much."
        noise = f"The runs differ by {spread:.1f} (standard deviation)" if spread < math.inf else "Some runs collapsed"
        noise = noise if spread > _NOISY else "The runs rest on a handful of particles"
        return "inconclusive", (
            f"{noise}, and such runs usually fall short of the true likelihood, so they neither confirm nor "
            "contradict the filter. Use more particles."
        )
    if abs(difference) > max(_MATTERS, 3 * error):
        return "differs", consequence
    if abs(difference) < _MATTERS and error < _MATTERS / 2:
        return "agrees", f"The difference of {difference:+.2f} is less than one log point, and does not matter."
    return "inconclusive", f"The difference of {difference:+.2f} may be noise. Use more runs or more particles."


def _by_date(periods: pd.DataFrame, verdict: str) -> str:
    """A sentence on the dates that are behind the verdict."""
    if verdict == "inconclusive":
        worst = periods["effective_size"].idxmin()
        return f"The effective size is lowest in {worst}, at {periods['effective_size'][worst]:,.1f}."
    clear = periods["difference"][periods["difference"].abs() > np.maximum(0.25, 3 * periods["standard_error"])]
    if clear.empty:
        return "No single date stands out."
    largest = clear[clear.abs().nlargest(3).index]
    return f"The largest differences are in {', '.join(f'{date} ({gap:+.2f})' for date, gap in largest.items())}."
