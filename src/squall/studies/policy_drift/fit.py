"""The parameters, the determinacy boundary, and how well the two versions of the model fit."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from squall import Likelihood, Model, Posterior, SolutionError, model_moments
from squall.report.parts import Part, Section, Table, Text

from . import published
from .setting import ANNUAL_PERCENT, DriftFinding, paper_model

_REPEATS = 5
_WINDOW = 1.0  # posterior standard deviations


def parameters(posteriors: Mapping[str, Posterior]) -> DriftFinding:
    """Tables 4.2 to 4.4, with the posterior of each version that was estimated."""
    model, summaries = paper_model(), {name: each.summary() for name, each in posteriors.items()}
    parts: list[Part] = []
    for title, deviations in published.DEVIATIONS.items():
        columns: dict[str, Mapping[str, object]] = {
            "description": {name: model.label(name) for name in deviations},
            "paper's mode": {name: model.values[name] for name in deviations},
            "paper's sd": deviations,
        }
        for version, summary in summaries.items():
            columns |= {f"{version}: {label}": summary[label].to_dict() for label in ("mean", "sd")}
        parts.append(Table(title, pd.DataFrame(columns, index=list(deviations)), decimals=4))
    growth = {version: _growth(model, each.draws) for version, each in posteriors.items()}
    for version, summary in summaries.items():
        discount = f"{summary['median']['beta']:.4f}" if "beta" in summary.index else "fixed at 0.99"
        parts.append(
            Text(
                f"{version.capitalize()}: the discount factor is {discount}, "
                f"and steady-state growth is {growth[version]:.2f}% a quarter."
            )
        )
    estimates = {
        version: {
            "log_evidence": posteriors[version].log_evidence,
            "largest_r_hat": float(summary["r_hat"].max()),
            "smallest_effective_size": float(summary["effective_size"].min()),
            "growth": growth[version],
            **{label: summary[label].to_dict() for label in ("mean", "sd", "effective_size")},
        }
        for version, summary in summaries.items()
    }
    return DriftFinding("", Section("Parameters", parts), {"estimates": estimates})


def _growth(model: Model, draws: pd.DataFrame) -> float:
    """Percent a quarter."""
    alpha = model.values["alpha"]
    return float(100 * (draws["growth_neutral"] + alpha * draws["growth_investment"]).mean() / (1 - alpha))


def determinacy(model: Model) -> DriftFinding:
    """Section 6.6: the smallest mean response to inflation that gives a unique stable solution, by bisection."""
    response = math.exp(model.values["log_gamma_pi"])
    low, high = 0.01, response
    while high - low > 1e-4:
        middle = (low + high) / 2
        try:
            model.solve(order=1, params={"log_gamma_pi": math.log(middle)})
            high = middle
        except SolutionError:
            low = middle
    text = (
        f"The solution is unique when the mean response to inflation is above {high:.3f} (the paper has "
        f"{published.BOUNDARY}), and that mean is {response:.3f}. Only the mean matters: the response may drift below "
        "the boundary for years, as agents expect it to return."
    )
    return DriftFinding("", Section("Determinacy", [Text(text)]), {"determinacy_boundary": high})


def log_bayes_factor(posterior: Posterior) -> tuple[float, float | None]:
    """That of drift against a fixed rule, and its standard error. Without an error it is a lower bound.

    The fixed rule is the model with no drift, so the factor is the ratio of the prior to the posterior density of the
    drift's size at zero. The prior is uniform on (0, 1). The likelihood is even in the size, so that density is about
    a + b size^2 near zero, and a kernel whose second moment vanishes measures it with little bias.
    """
    sizes = posterior.draws["eta_drift_pi"].to_numpy()
    width, worth = _WINDOW * sizes.std(), posterior.summary()["effective_size"]["eta_drift_pi"]
    weights = (sizes < width) * (9 - 15 * (sizes / width) ** 2) / (4 * width)
    density, error = weights.mean(), weights.std() / math.sqrt(worth)
    if density > 2 * error > 0:
        return -math.log(density), float(error / density)
    # Too few draws came near zero, and even none among n leaves room for a share of 3 / n.
    return -math.log(((sizes < width).mean() + 3 / worth) / width), None


def comparison(likelihoods: Mapping[str, Likelihood], posteriors: Mapping[str, Posterior], seed: int) -> DriftFinding:
    """Section 6.8. The first of the `likelihoods` has drift, and the second a fixed rule."""
    columns = {}
    for version, likelihood in likelihoods.items():
        runs = np.array([likelihood(seed=_REPEATS * seed + repeat) for repeat in range(_REPEATS)])
        value = float(logsumexp(runs) - math.log(_REPEATS))
        means = model_moments(likelihood, variables=["log_pi"]).summary["mean"]
        columns[version] = {
            "log likelihood": value,
            "its standard deviation in one run": float(runs.std(ddof=1)) if np.isfinite(runs).all() else math.nan,
            "BIC": len(likelihood.model.initial_values) * math.log(likelihood.observation_count) - 2 * value,
            "mean inflation, percent a year": ANNUAL_PERCENT * means["log_pi"],
        }
    ours = pd.DataFrame(columns)
    theirs = pd.DataFrame(published.FIT, index=ours.columns).T
    gains, with_drift = ours.iloc[:, 0] - ours.iloc[:, 1], next(iter(likelihoods.values()))
    noise = math.sqrt((ours.loc["its standard deviation in one run"] ** 2).sum(skipna=False) / _REPEATS)
    doubt = f"give or take {noise:.1f} or more" if math.isfinite(noise) else "though some runs of the filter failed"
    sentence = (
        f"Drift in the policy rule changes the log likelihood by {gains['log likelihood']:+.1f}, {doubt} "
        "(the paper has "
        f"{theirs.loc['log likelihood'].diff(-1).iloc[0]:+.1f})"
    )
    factor, error = log_bayes_factor(posteriors["drift"]) if posteriors else (None, None)
    if factor is not None:
        size = f"above {factor:.1f}" if error is None else f"{factor:.1f} with a standard error of {error:.1f}"
        sentence += f", and its log Bayes factor is {size} (the paper has over {published.LOG_BAYES_FACTOR:.0f})."
        where = "Each version is at the medians of its heaviest mode. The Bayes factor is Savage and Dickey's ratio."
    else:
        sentence += ", but neither version was estimated, so this is no test of drift."
        where = "Both versions have the paper's mode with drift, as it does not print the other."
    note = (
        f"{where} The likelihood is the mean of {_REPEATS} runs of {with_drift.options['particles']:,} particles. "
        f"Mean inflation is the model's ergodic mean; the data have "
        f"{ANNUAL_PERCENT * with_drift.data['log_pi'].mean():.1f}."
    )
    table = Table(
        "Fit (Section 6.8 of the paper)", pd.concat({"here": ours, "paper": theirs}, axis=1), note, decimals=1
    )
    numbers = {
        "loglik": float(ours.loc["log likelihood"].iloc[0]),
        "loglik_fixed_rule": float(ours.loc["log likelihood"].iloc[1]),
        "log_bayes_factor": factor,
        "log_bayes_factor_error": error,
        "evidence_method": "savage-dickey" if posteriors else None,
    }
    return DriftFinding(sentence, Section("Fit with and without drift", [table]), numbers)
