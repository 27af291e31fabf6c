"""Particle learning on the sticky-information model M2: speed beside plain NumPy, growth, and the evidence.

Usage: python benchmarks/learning.py [speed] [growth]
       python benchmarks/learning.py evidence RESULT      the JSON of the study's --exact run on ../shared
"""

import timing  # noqa: I001  (it must precede NumPy)

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from sampler_models import SHARED
from scipy import stats
from scipy.special import logsumexp, ndtr, ndtri

import squall
from squall.inference.samplers.target import Coordinates
from squall.inference.sampling import sample
from squall.studies.sticky_information.model import sticky_information
from squall.studies.sticky_information.samples import simulated_sample

LOWER, UPPER = np.array([-1.0, 0.0]), np.array([1.0, 1.0])


def bounded(mean, sd, rng):
    low, high = ndtr((LOWER - mean) / sd), ndtr((UPPER - mean) / sd)
    return mean + sd * ndtri(low + (high - low) * rng.random(low.shape))


def system(nonlinear):
    """Transition, impact and design of every particle, from (log variances, persistence, stickiness)."""
    count, theta, old = len(nonlinear), nonlinear[:, 2], nonlinear[:, 3]
    transition, impact, design = np.zeros((count, 4, 4)), np.zeros((count, 4, 2)), np.zeros((count, 6, 4))
    transition[:, 0, 0], transition[:, 1, 1] = 1, theta
    transition[:, 2, 2], transition[:, 3, 3] = old, old * theta
    impact[:, [0, 1], [0, 1]] = np.exp(nonlinear[:, :2] / 2)
    transition[:, 2:, :2] = (1 - old)[:, None, None] * transition[:, :2, :2]
    impact[:, 2:] = (1 - old)[:, None, None] * impact[:, :2]
    design[:, 0, :2] = design[:, 1:, 2] = 1
    design[:, 1:, 3] = np.cumprod(np.repeat(theta[:, None], 5, axis=1), axis=1)
    return transition, impact, design


def kalman(nonlinear, noise, mean, covariance, observed, update):
    """Each particle's log density and design, and with `update` its next mean and covariance."""
    transition, impact, design = system(nonlinear)
    mean, covariance = transition @ mean, transition @ covariance @ transition.mT + impact @ impact.mT
    cross, surprise = design @ covariance, observed[:, None] - design @ mean
    variance = cross @ design.mT + noise[:, :, None] * np.eye(6)
    solved = np.linalg.solve(variance, np.concatenate([surprise, cross], axis=2) if update else surprise)
    distance = (surprise * solved[:, :, :1]).sum(axis=(1, 2))
    density = -(np.linalg.slogdet(variance)[1] + distance + 6 * np.log(2 * np.pi)) / 2
    if not update:
        return density
    return density, design, mean + cross.mT @ solved[:, :, :1], covariance - cross.mT @ solved[:, :, 1:]


def numpy_learning(data, count, rng):
    """The log evidence of M2 by the same algorithm, with NumPy's stacked matrices and no missing values."""
    shapes = np.array([1.5] * 4 + [10.0] * 6)
    scales = np.tile([0.02, 0.02, 0.005, 0.005] + [0.9] * 6, (count, 1))
    variances = scales / rng.standard_gamma(shapes, scales.shape)
    log_variances = np.log([0.2, 0.4]) - 5 + np.sqrt(10) * rng.standard_normal((count, 2))
    nonlinear = np.hstack([log_variances, bounded(np.tile([0.0, 0.5], (count, 1)), 1.0, rng)])
    transition, impact = (matrix[:, 1::2] for matrix in system(nonlinear)[:2])
    squared = np.einsum("pij,pkl->pikjl", transition[:, :, 1::2], transition[:, :, 1::2]).reshape(count, 4, 4)
    mean, covariance = np.tile([[2.0], [0], [2], [0]], (count, 1, 1)), np.tile(np.diag([1e4, 0, 1e4, 0]), (count, 1, 1))
    covariance[:, 1::2, 1::2] = np.linalg.solve(np.eye(4) - squared, (impact @ impact.mT).reshape(count, 4, 1)).reshape(
        count, 2, 2
    )
    log_weights, evidence = np.full(count, -np.log(count)), 0.0
    for period, observed in enumerate(data.to_numpy(), 1):
        guess = kalman(nonlinear, variances[:, 4:], mean, covariance, observed, False)
        first = logsumexp(log_weights + guess)
        totals = np.exp(log_weights + guess - first).cumsum()
        chosen = np.searchsorted(totals, (np.arange(count) + rng.random()) / count).clip(max=count - 1)
        before, variances, scales, mean, covariance = (
            a[chosen] for a in (nonlinear, variances, scales, mean, covariance)
        )
        steps = np.sqrt(variances[:, :4])
        log_variances = before[:, :2] + steps[:, :2] * rng.standard_normal((count, 2))
        nonlinear = np.hstack([log_variances, bounded(before[:, 2:], steps[:, 2:], rng)])
        density, design, mean, covariance = kalman(nonlinear, variances[:, 4:], mean, covariance, observed, True)
        covariance = (covariance + covariance.mT) / 2
        log_weights = density - guess[chosen]
        second = logsumexp(log_weights)
        log_weights, evidence = log_weights - second, evidence + first + second - np.log(count)
        states = mean + np.linalg.cholesky(covariance + 1e-7 * np.eye(4)) @ rng.standard_normal((count, 4, 1))
        scales += np.hstack([nonlinear - before, observed - (design @ states)[:, :, 0]]) ** 2 / 2
        variances = scales / rng.standard_gamma(shapes + period / 2, scales.shape)
    return evidence


def ours(data, count, seed=1):
    likelihood = squall.Likelihood(sticky_information("M2"), data, particles=32)
    return sample(likelihood, "learning", particles=count, seed=seed, workers=1).log_evidence


def speed():
    """100,000 particles over 12 quarters, in alternation."""
    data, count, rows = simulated_sample(1)[:12], 100_000, []
    ours(data, 100)
    for seed in range(3):
        row = {}
        for name, work, source in (("squall", ours, seed), ("NumPy", numpy_learning, np.random.default_rng(seed))):
            start = time.process_time()
            row[f"{name} log evidence"] = work(data, count, source)
            row[f"{name} ns"] = 1e9 * (time.process_time() - start) / count / len(data)
        rows.append(row)
    table = pd.DataFrame(rows)
    print(f"Times are for one particle and period.\n{table.round(2)}")
    print(f"squall is {(table['NumPy ns'] / table['squall ns']).median():.1f} times as fast")


def growth():
    """Each size in a process of its own, whose peak memory includes Python and the libraries."""
    print("particles, ns for one particle and period, peak MB", flush=True)
    for count in (10_000, 100_000, 1_000_000):
        subprocess.run([sys.executable, __file__, "--one", str(count)], check=True)


def one_size(count):
    import resource

    data = simulated_sample(1)[:12]
    ours(data, 100)
    seconds = timing.cpu_seconds(lambda: ours(data, count), rounds=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"{count:9d} {1e9 * seconds / count / len(data):6.0f} {peak:6.0f}")


def evidence(result, draws=120, particles=8000):
    """Each variant's log evidence by importance sampling over the particle filter's unbiased likelihood.

    It shares no filter and no density of the paths with the exact route, whose intervals only place the proposal.
    """
    for variant, found in json.loads(Path(result).read_text(encoding="utf-8"))["exact"].items():
        model, rng = sticky_information(variant), np.random.default_rng(1)
        likelihood = squall.Likelihood(model, SHARED / "data/spf_deflator.csv", particles=particles)
        coordinates = Coordinates(model.prior)
        low, high = coordinates.free(np.array([found["intervals"][name] for name in model.prior.names]).T)
        proposal = stats.t(10, (low + high) / 2, (high - low) / 3.29)
        points = proposal.rvs((draws, len(low)), rng)
        logs = coordinates.log_prior(points) - proposal.logpdf(points).sum(axis=1) - model.prior.log_mass
        for row, values in enumerate(coordinates.values(points)):
            logs[row] += likelihood(dict(zip(model.prior.names, values, strict=True)), seed=row)
        mean = logsumexp(logs) - np.log(draws)
        error, bridged = np.exp(logs - mean).std() / np.sqrt(draws), found["log_evidence"]
        print(f"{variant}: {mean:.2f} +- {error:.2f} by particles, {bridged:.2f} by the exact route", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        one_size(int(sys.argv[2]))
    elif sys.argv[1:2] == ["evidence"]:
        evidence(sys.argv[2])
    else:
        for part in sys.argv[1:] or ["speed", "growth"]:
            {"speed": speed, "growth": growth}[part]()
