"""The evidence of one mode, from the particle filter's unbiased likelihood.

The filter is noisiest along the few directions of the start that the data know well. Those count as parameters here.
At a draw of the chains, its history guides the filter too.

Importance sampling from a density fitted to the draws is exact in expectation. But with many parameters a few weights
carry all, and the result is far too low. A short trial shows that. The evidence is then the mean log posterior at some
of the draws, plus the entropy of a Gaussian with their covariance: Lewis and Raftery, "Estimating Bayes factors via
posterior simulation with the Laplace-Metropolis estimator". Two biases would favour the mode with the better filter or
the more draws, and are taken out: the log of a noisy likelihood falls short by half its variance, and a sample's
entropy by a multiple of one over its size.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from squall.filters.problem import Seeds
from squall.inference.likelihood.given_history import Drawn
from squall.inference.samplers.diagnostics import weight_effective_size
from squall.inference.samplers.joint_density import FAILURES
from squall.inference.samplers.session import Session
from squall.inference.samplers.target import Coordinates, Target, new_seeds
from squall.linalg.jit import Floats

_TRIAL, _PROPOSALS, _BATCH = 32, 400, 8  # the trial filters twice at each of its draws
_THOROUGH = 3
_HOPELESS = 2.5  # the log weights' spread in the trial, as a standard deviation
_FEWEST_EFFECTIVE = 15
_DEGREES = 8
_MOST_AXES, _WELL_KNOWN = 4, 0.3  # the latter is a share of the prior's variance
_KEY = 72


class Evidence(NamedTuple):
    log_evidence: float
    error: float  # of Laplace's approximation, only the part that is simulation noise
    method: str
    median_likelihood: float  # the log likelihood at the draws' medians


def estimate_evidence(
    draws: Floats,
    histories: Mapping[int, Drawn],
    others: list[Floats],
    target: Target,
    session: Session,
    key: tuple[int, ...],
    thorough: bool = False,
) -> Evidence:
    """draws: (draws, parameters + states), the parameters' coordinates and the start's standard normals.

    The trial is at draws that have `histories`, and a `thorough` estimate has a longer one. `others` are the draws of
    other modes, whose ranges are left out.
    """
    trial = _TRIAL * (_THOROUGH if thorough else 1)
    space, rng, section = Coordinates(target.prior), session.rng(_KEY, *key), f"evidence {key}"
    free, normals = np.split(draws, [len(space.spread)], axis=1)
    variances, axes = np.linalg.eigh(normals.T @ normals / len(draws) - np.outer(*[normals.mean(axis=0)] * 2))
    axes = axes[:, variances < _WELL_KNOWN][:, :_MOST_AXES]
    draws = np.hstack([free, normals @ axes])
    least = 1e-10 * np.concatenate([space.spread**2, np.ones(axes.shape[1])])
    covariance = np.atleast_2d(np.cov(draws.T)) + np.diag(least)
    root, centre = np.linalg.cholesky(covariance), draws.mean(axis=0)
    standard = stats.multivariate_t(np.zeros(len(root)), df=_DEGREES)
    tried = np.array(sorted(histories))[np.linspace(0, len(histories) - 1, trial // 2).astype(int)].repeat(2)
    own, guides = draws[tried], dict(enumerate(histories[row] for row in tried))
    points = np.vstack([own, centre + np.reshape(standard.rvs(_PROPOSALS, rng), (_PROPOSALS, -1)) @ root.T])
    log_fitted = standard.logpdf(np.linalg.solve(root, (points - centre).T).T) - np.log(root.diagonal()).sum()
    seeds, (parameters, along) = new_seeds(rng, len(points), target.streams), np.split(points, [free.shape[1]], axis=1)
    log_priors = space.log_prior(parameters) + stats.norm.logpdf(along).sum(axis=1)
    for other in others:
        low, high = (end[: free.shape[1]] for end in (other.min(axis=0), other.max(axis=0)))
        log_priors[((low < parameters) & (parameters < high)).all(axis=1)] = -math.inf

    def log_posteriors(count: int) -> Floats:
        found = (session.restore(section) or {"found": np.empty(0)})["found"]
        while len(found) < count:
            session.progress.show("Evidence", len(found), count)
            rows = range(len(found), min(len(found) + _BATCH, count))
            jobs = [(space.values(parameters[row]), axes, along[row], seeds[row], guides.get(row)) for row in rows]
            found = np.concatenate([found, session.executor.map(_log_likelihood, jobs)])
            session.evaluations += len(jobs)
            session.save(section, {"found": found})
        return found[:count] + log_priors[:count]

    median = max(target.evaluate(space.values(np.median(free, axis=0)), seeds[0]), -1e300)
    heights = log_posteriors(trial)
    usable = np.isfinite(heights)
    if usable.mean() < 0.5:  # the few runs that kept a particle would say nothing of the mode
        return Evidence(-math.inf, math.nan, "laplace", median)
    misfits = (heights - log_fitted[:trial])[usable]
    if misfits.std() < _HOPELESS:
        log_weights = (log_posteriors(len(points)) - log_fitted)[trial:]
        if (worth := weight_effective_size(log_weights)) >= _FEWEST_EFFECTIVE:
            log_mean = special.logsumexp(log_weights) - math.log(_PROPOSALS)
            return Evidence(log_mean, math.sqrt(max(1 / worth - 1 / _PROPOSALS, 0)), "importance", median)
    # The Gaussian's own density at the same draws stands for its entropy, which takes most of the noise out.
    gaussian = stats.norm.logpdf(np.linalg.solve(root, (own - centre).T)).sum(axis=0) - np.log(root.diagonal()).sum()
    pairs = (heights - gaussian).reshape(-1, 2)
    pairs = np.where(np.isfinite(pairs), pairs, pairs[:, ::-1])[usable.reshape(-1, 2).any(axis=1)]
    gaps = pairs.mean(axis=1) + np.minimum(np.diff(pairs)[:, 0] ** 2 / 4, np.abs(np.diff(pairs)[:, 0]))
    log_evidence = gaps.mean() + _missing_entropy(draws, least)
    return Evidence(float(log_evidence), float(gaps.std() / math.sqrt(len(gaps))), "laplace", median)


def _missing_entropy(draws: Floats, least: Floats) -> float:
    """Quenouille's jackknife: what the whole sample gains on its halves, it still lacks.

    Where the halves are too small for that, it is what independent Gaussian draws would lack.
    """
    count, size = draws.shape
    if count < 4 * size:
        degrees = np.maximum(count - 1 - np.arange(size), 1)
        return float((math.log((count - 1) / 2) - special.digamma(degrees / 2)).sum() / 2)
    whole, *halves = (
        np.linalg.slogdet(np.cov(part.T) + np.diag(least))[1] / 2 for part in (draws, *np.array_split(draws, 2))
    )
    return float(whole - np.mean(halves))


def _log_likelihood(target: Any, job: tuple[Floats, Floats, Floats, Seeds, Drawn | None]) -> float:
    try:
        found = target.given_history.log_likelihood(*job)
    except FAILURES:
        return -math.inf
    return float(found) if math.isfinite(found) else -math.inf
