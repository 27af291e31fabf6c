"""What happened at a lower bound: the expected durations, and the rate that the rule would have set."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from squall.analysis.bands import bands
from squall.analysis.draws import Draw, over_draws, thinned
from squall.analysis.history.smoothing import Smoothed
from squall.inference.likelihood.likelihood import Likelihood
from squall.inference.samplers.posterior import Posterior
from squall.linalg.jit import Booleans, Floats
from squall.solve.explanations import listing

_CHECKED_DRAWS = 100
_WORRYING = 0.25  # the probability, on some date, of an explosive duration or of the longest that the prior allows


@dataclass(frozen=True, eq=False, kw_only=True)
class BoundHistory:
    """A duration is the number of periods for which the rate was expected to stay at the bound, that one included."""

    durations: pd.DataFrame  # by date at the bound: mean, sd, 5%, 50% and 95%, and then the same of the prior
    probabilities: pd.DataFrame  # date at the bound by duration
    rule: pd.DataFrame  # over the whole sample, the statistics of a band table: the rate that the rule would have set


def bound_history(likelihood: Likelihood, smoothed: list[Smoothed]) -> BoundHistory | None:
    """None unless some date is at the bound."""
    spells = smoothed[0].problem.spells if likelihood.bound else None
    if spells is None:
        return None
    dates, lengths = likelihood.dates[spells.periods], pd.RangeIndex(1, spells.longest + 1, name="duration")
    chances = np.mean([np.asarray(draw.params.chances) for draw in smoothed if isinstance(draw.params, Draw)], axis=0)
    posterior, prior = chances[spells.periods], np.exp(spells.log_prior[spells.periods])
    columns = _described(posterior) | {f"prior {name}": value for name, value in _described(prior).items()}
    paths, means = zip(*map(_rule_rate, smoothed), strict=True)
    rule = bands(np.concatenate(paths), likelihood.dates, {}, mean=np.mean(means, axis=0))
    return BoundHistory(
        durations=pd.DataFrame(columns, dates), probabilities=pd.DataFrame(posterior, dates, lengths), rule=rule
    )


def _described(chances: Floats) -> dict[str, Floats]:
    lengths = np.arange(1, chances.shape[1] + 1)
    mean = chances @ lengths
    quantiles = {f"{level:.0%}": 1.0 + (chances.cumsum(axis=1) < level).sum(axis=1) for level in (0.05, 0.5, 0.95)}
    return {"mean": mean, "sd": np.sqrt((chances * (lengths - mean[:, None]) ** 2).sum(axis=1)), **quantiles}


def _rule_rate(draw: Smoothed) -> tuple[Floats, Floats]:
    """The rate less the term that holds it at the bound: on each path, and in the mean."""
    spells, paths, mean = draw.problem.spells, draw.paths, draw.estimates
    assert spells is not None
    variables, shocks = np.vstack([paths.variables, mean.variables[None]]), np.vstack([paths.shocks, mean.shocks[None]])
    starts = np.vstack([paths.start, np.asarray(mean.start)])
    lagged = np.concatenate([starts[:, None], variables[:, :-1, draw.problem.system.states]], axis=1)
    rates = variables[..., draw.observed[spells.column]] + draw.offsets[:, spells.column]
    rates -= spells.term(np.concatenate([lagged, shocks], axis=2))
    return rates[:-1], rates[-1]


def duration_warnings(likelihood: Likelihood, posterior: Posterior) -> list[str]:
    """The dates whose durations are explosive, or press against the end of their prior."""
    if likelihood.bound is None or posterior.latent is None or posterior.latent.duration_chances is None:
        return []
    chances, prior, warnings = posterior.latent.duration_chances, np.exp(likelihood.bound.log_prior), []
    flags = over_draws(_explosive, likelihood, thinned(posterior, _CHECKED_DRAWS), seed=0, workers=1)
    if len(dates := likelihood.dates[np.mean(flags, axis=0) > _WORRYING]):
        warnings.append(
            f"In {listing(map(str, dates), 4)} the rate is often expected to stay at its bound for so long that the "
            "model's responses explode or change sign (the forward-guidance puzzle). Do not rely on the shocks found "
            "there, and try a prior with shorter durations."
        )
    last = np.arange(len(prior)), prior.shape[1] - 1 - (prior[:, ::-1] > 0).argmax(axis=1)
    if len(dates := likelihood.dates[chances[last] > np.maximum(_WORRYING, 2 * prior[last])]):
        warnings.append(
            f"In {listing(map(str, dates), 4)} the expected duration at the bound is often the longest that its prior "
            "allows. Try a prior with longer ones (--duration-prior)."
        )
    return warnings


def _explosive(likelihood: Likelihood, draw: Draw, _: object) -> Booleans:
    spells = likelihood.problem(draw).require_system().spells
    assert spells is not None
    return np.append(False, spells.pegs.explosive)[draw.durations]
