"""A small model with a policy rate, and its lower bound computed the long way: by replacing one equation."""

import itertools

import numpy as np
import pandas as pd
from scipy import linalg, special, stats

import squall

TEXT = """
var y pi r g robs; varexo eg eu er;
parameters sigma kappa phi rho rhog rbar;
sigma = 1; kappa = 0.05; phi = 1.5; rho = 0.5; rhog = 0.8; rbar = 1;
model(linear);
  y = y(+1) - (r - pi(+1)) / sigma + g;
  pi = 0.7 * pi(+1) + 0.25 * pi(-1) + kappa * y + eu;
  [name='Taylor'] r = rho * r(-1) + (1 - rho) * (phi * pi + 0.5 * y) + er;
  g = rhog * g(-1) + eg;
  robs = 4 * (r + rbar);
end;
shocks; var eg; stderr 0.3; var eu; stderr 0.2; var er; stderr 0.15; end;
varobs y pi robs;
estimated_params;
  kappa, gamma_pdf, 0.05, 0.02; phi, normal_pdf, 1.5, 0.15; rho, beta_pdf, 0.5, 0.15; rbar, normal_pdf, 1, 0.1;
  stderr eg, inv_gamma_pdf, 0.3, 0.1;
end;
"""
MODEL = squall.loads(TEXT)
LEVEL, OBSERVED = 0.2, [0, 1, 4]
DATA = pd.DataFrame(
    {
        "y": [0.3, -0.8, -2.0, -3.1, -2.2, -1.5, -0.2, 0.4],
        "pi": [0.1, -0.3, -0.6, -0.9, -0.5, -0.6, -0.1, 0.2],
        "robs": [4.2, 2.5, 0.6, 0.1, 0.2, 0.05, 1.4, 3.0],
    },
    pd.period_range("2008Q1", periods=8, freq="Q"),
)
PRIOR = [0.5, 0.3, 0.2]


def bounded(durations=PRIOR, model=MODEL):
    return model.with_lower_bound("robs", LEVEL, rule="r", durations=durations)


def matrices(params=None):
    """The A-, A0, A+ and B of A- x(-1) + A0 x + A+ x(+1) + B e = 0."""
    p = {**MODEL.values, **(params or {})}
    lag, now, lead, shock = np.zeros((5, 5)), np.eye(5), np.zeros((5, 5)), np.zeros((5, 3))
    lead[0, :2], now[0, 2:4] = (-1, -1 / p["sigma"]), (1 / p["sigma"], -1)
    lead[1, 1], lag[1, 1], now[1, 0], shock[1, 1] = -0.7, -0.25, -p["kappa"], -1
    lag[2, 2], now[2, :2], shock[2, 2] = -p["rho"], -(1 - p["rho"]) * np.array([0.5, p["phi"]]), -1
    lag[3, 3], shock[3, 0], now[4, 2] = -p["rhog"], -1, -4
    return lag, now, lead, shock


def rule_along(pegs, params=None):
    """Today's (G, R, J) of x = G x(-1) + R e + J, when robs is expected at these deviations. None leaves it free."""
    lag, now, lead, shock = matrices(params)
    transition, constant = np.zeros((5, 5)), np.zeros(5)
    for peg in [*[None] * 150, *reversed(pegs)]:
        parts, added = [part.copy() for part in (lag, now, lead, shock)], np.zeros(5)
        if peg is not None:
            for part in parts:
                part[2] = 0.0
            parts[1][2, 4], added[2] = 1.0, -peg
        inverse = -np.linalg.inv(parts[1] + parts[2] @ transition)
        transition, impact, constant = inverse @ parts[0], inverse @ parts[3], inverse @ (added + parts[2] @ constant)
    return transition, impact, constant


def log_densities(durations, data=DATA, params=None, scales=None, rules=None):
    """The textbook Kalman filter under each date's expected duration."""
    p = {**MODEL.values, **(params or {})}
    rules = rules or {d: rule_along([LEVEL - 4 * p["rbar"]] * d, params) for d in {0, *durations}}
    deviations = np.array([p[f"stderr_{name}"] for name in MODEL.shocks])
    transition, impact, _ = rules[0]
    mean, covariance = np.zeros(5), linalg.solve_discrete_lyapunov(transition, (impact * deviations**2) @ impact.T)
    found = []
    for period, (row, duration) in enumerate(zip(data.to_numpy() - [0, 0, 4 * p["rbar"]], durations, strict=True)):
        (transition, impact, constant), seen = rules[duration], OBSERVED[: 2 if duration else 3]
        variances = (deviations * (1 if scales is None else scales[period])) ** 2
        mean = transition @ mean + constant
        covariance = transition @ covariance @ transition.T + (impact * variances) @ impact.T
        spread, error = covariance[np.ix_(seen, seen)], row[: len(seen)] - mean[seen]
        found.append(stats.multivariate_normal.logpdf(error, cov=spread))
        gain = covariance[:, seen] @ np.linalg.inv(spread)
        mean, covariance = mean + gain @ error, covariance - gain @ covariance[seen]
    return np.array(found)


def enumerated(params=None, presample=0):
    """The log likelihood with the durations of `DATA` summed out, and their posterior, (3, 3, 3)."""
    gap = LEVEL - 4 * {**MODEL.values, **(params or {})}["rbar"]
    rules, table = {d: rule_along([gap] * d, params) for d in range(4)}, np.empty((3, 3, 3))
    for places in itertools.product(range(3), repeat=3):
        durations = [0, 0, 0, *(place + 1 for place in places), 0, 0]
        table[places] = log_densities(durations, DATA, params, rules=rules)[presample:].sum()
        table[places] += np.log(np.take(PRIOR, places)).sum()
    total = special.logsumexp(table)
    return total, np.exp(table - total)
