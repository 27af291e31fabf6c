"""Is the inversion sampler's posterior right?

`python benchmarks/volatility_posterior.py quadrature [BEND]` compares it with a grid on a model of one shock, whose
volatility crosses its barrier and whose observations have two roots.
`python benchmarks/volatility_posterior.py coverage [SAMPLES]` draws the volatile-growth example's parameters from their
priors, simulates a sample from each, and counts the true values inside the 90% intervals.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import squall

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from volatility_models import CURVED, curved_quadrature, sample  # noqa: E402


def quadrature(bend=0.03, periods=30, draws=1500):
    bend = float(bend)
    model = squall.loads(CURVED.format(bend=bend))
    y = sample(model, periods, seed=3)[["y"]]
    likelihood = squall.Likelihood(model, y, order=2, particles=1000)
    fit = squall.estimate(likelihood, draws=draws, chains=2, burn_in=80, workers=1, progress=False)
    grids = {"sigma": np.linspace(0.2, 2.2, 41), "eta": np.linspace(0.05, 2.4, 48)}
    logs, below = curved_quadrature(model, y["y"], bend, *grids.values())
    weights, table = special.softmax(logs), fit.summary()[["mean", "sd", "effective_size"]]
    for axis, (name, grid) in enumerate(grids.items()):
        masses = weights.sum(axis=1 - axis)
        table.loc[name, ["exact mean", "exact sd"]] = masses @ grid, np.sqrt(masses @ grid**2 - (masses @ grid) ** 2)
    table["z"] = (table["mean"] - table["exact mean"]) / table["sd"] * np.sqrt(table["effective_size"])
    print(table.round(4).to_string())
    crossed = np.mean([draw.paths.variables[0, :, 2] < -1 for draw in fit.history(parameter_draws=400).smoothed])
    print(f"Share of dates beyond the barrier: {crossed:.3f}, exact {np.tensordot(weights, below).mean():.3f}")
    exact = special.logsumexp(logs) + sum(np.log(grid[1] - grid[0]) for grid in grids.values())
    print(f"Log evidence: {fit.log_evidence:.3f}, exact {exact:.3f}")


def coverage(samples=10, periods=200):
    model, rows = squall.load(ROOT / "examples" / "volatile_growth" / "growth.mod"), []
    for seed in range(1, int(samples) + 1):
        began, rng = time.process_time(), np.random.default_rng(seed)
        truth = pd.Series(model.prior.sample(rng, 1)[0], model.prior.names)
        states = sample(model.with_values(truth), periods, seed)
        likelihood = squall.Likelihood(model, states[["y"]], particles=100)
        fit = squall.estimate(
            likelihood, draws=300, chains=1, burn_in=60, starts=2, seed=seed, workers=1, progress=False
        )
        low, high = fit.draws.quantile([0.05, 0.95]).to_numpy()
        band = fit.history(parameter_draws=300).states["volatility"]
        rows.append(
            truth.between(low, high).to_dict()
            | {"path": states["volatility"].between(band["5%"], band["95%"]).mean()}
            | {"effective size": fit.summary()["effective_size"].min(), "seconds": time.process_time() - began}
        )
        print(seed, rows[-1], flush=True)
    table = pd.DataFrame(rows)
    print(table.mean().round(2).to_string())
    print(f"Inside: {table[list(model.prior.names)].sum().sum()} of {len(table) * len(model.prior.names)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", squall.SquallWarning)
    {"quadrature": quadrature, "coverage": coverage}[sys.argv[1]](*sys.argv[2:])
