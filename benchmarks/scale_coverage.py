"""Do 90% intervals of dated scales cover them 90% of the time, when the scales are drawn from their prior?

Usage: python benchmarks/scale_coverage.py [SAMPLES] [DRAWS]

Each sample draws all parameters from the prior, simulates 60 quarters of a noisy autoregression whose shock is scaled
in three of them, and runs Metropolis. If likelihood, prior and sampler are right, coverage is exact on average.
"""

import sys
import warnings

import timing  # noqa: F401

# isort: split
import numpy as np
import pandas as pd

import squall
from squall.inference.sampling import sample

MODEL = """
var y; varexo e; parameters rho;
model(linear); y = rho*y(-1) + e; end;
varobs y;
shocks; var y; stderr 0.3; end;
estimated_params; rho, beta_pdf, 0.6, 0.15; stderr e, gamma_pdf, 1, 0.3; end;
"""
DATES = pd.period_range("2008Q1", periods=60, freq="Q")
SCALED = "2020Q1:2020Q3"


def simulate(truth, rng):
    """The data, by a recursion that shares no code with the filter."""
    rho, deviation = truth["rho"], truth["stderr_e"]
    state, values = rng.normal() * deviation / np.sqrt(1 - rho**2), []
    for date in DATES:
        state = rho * state + deviation * truth.get(f"scale_e_{date}", 1.0) * rng.normal()
        values.append(state + 0.3 * rng.normal())
    return pd.DataFrame({"y": values}, index=DATES)


def coverage(samples, draws):
    """For each sample and parameter, whether the central and the highest-density 90% intervals hold the truth."""
    model, rows = squall.loads(MODEL).with_scales("e", SCALED), []
    for seed in range(samples):
        rng = np.random.default_rng(seed)
        truth = pd.Series(model.prior.sample(rng, 1)[0], index=model.prior.names)
        likelihood = squall.Likelihood(model, simulate(truth, rng))
        posterior = sample(likelihood, "metropolis", draws=draws, chains=2, starts=1, seed=seed, workers=1)
        summary, rank = posterior.summary(), (posterior.draws < truth).mean()
        inside = truth.between(summary["hpd_low"], summary["hpd_high"])
        rows.append(pd.DataFrame({"central": rank.between(0.05, 0.95), "highest density": inside}))
    return pd.concat(rows)


def main(samples=200, draws=1500):
    warnings.simplefilter("ignore", squall.SquallWarning)
    covered = coverage(int(samples), int(draws))
    scales = covered[covered.index.str.startswith("scale_")]
    table = covered.groupby(level=0, sort=False).mean()
    table.loc["all scales"] = scales.mean()
    print(f"Percent of {samples} samples covered, with {draws} draws each\n{(100 * table).round(1)}")
    print(f"Standard error: {30 / np.sqrt(int(samples)):.1f} a row, {30 / np.sqrt(len(scales)):.1f} for all")


if __name__ == "__main__":
    main(*sys.argv[1:])
