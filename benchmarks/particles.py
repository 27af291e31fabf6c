"""The particle filters: their speed beside Dynare's, their noise, and `iterated` beside a million particles.

Usage: python benchmarks/particles.py [speed] [noise] [million]      `speed` and `noise` need ../shared.
"""

import timing  # noqa: I001  (it must precede NumPy)

import sys
import time
import tracemalloc

import numpy as np
import pandas as pd
from peers import dynare_seconds
from sampler_models import SHARED
from scipy.special import logsumexp

import squall

# A growth model in levels, with a technology shock and a preference shock that may both be large.
GROWTH = """
var c k y z g; varexo e_z e_g;
model;
  exp(g)/c = 0.98*exp(g(+1))/c(+1)*(0.33*y(+1)/k + 0.9);
  y = exp(z)*k(-1)^0.33;
  k = y - c + 0.9*k(-1);
  z = 0.85*z(-1) + e_z;
  g = 0.5*g(-1) + e_g;
end;
steady_state_model; k = (0.33/(1/0.98 - 0.9))^(1/0.67); y = k^0.33; c = y - 0.1*k; end;
shocks; var e_z; stderr 0.02; var e_g; stderr 0.03; var y; stderr 0.004; var c; stderr 0.004; end;
varobs y c;
large_shocks(scale=10); var e_z e_g; probability 0.02; end;
"""


def speed():
    """One likelihood of the two-sector model at order 2 with the bootstrap filter."""
    model, data = squall.load(SHARED / "reference/two_sector.mod"), SHARED / "reference/two_sector_calm.csv"
    rows = {}
    for particles in (1000, 4000, 40_000):
        likelihood = squall.Likelihood(model, data, order=2, filter="bootstrap", particles=particles)
        seconds = timing.cpu_seconds(likelihood, rounds=3)
        tracemalloc.start()
        likelihood()
        rows[particles] = seconds, 1e9 * seconds / particles / len(likelihood.data), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    table = pd.DataFrame(rows, ["seconds", "ns a particle and period", "peak MB"]).T / [1, 1, 1e6]
    print(table.rename_axis("particles").round(3))
    dynare = dynare_seconds("bootstrap")["bootstrap"]
    print(f"Dynare with 1,000 particles: {dynare:.2f} s, {dynare / table['seconds'][1000]:.0f} times ours")


def noise(runs=100):
    """Errors of the log likelihood against the Kalman filter, on the small New Keynesian model."""
    kalman = squall.Likelihood(squall.load(SHARED / "reference/small_nk.mod"), SHARED / "data/small_nk_us.csv")
    rows = {}
    for name, particles in (("bootstrap", 40_000), ("auxiliary", 40_000), ("optimal", 400)):
        likelihood, start = kalman.replace(filter=name, particles=particles), time.process_time()
        errors = np.array([likelihood(seed=seed) for seed in range(runs)]) - kalman()
        mean, seconds = logsumexp(errors) - np.log(runs), (time.process_time() - start) / runs
        error = np.exp(errors - mean).std(ddof=1) / np.sqrt(runs)
        rows[f"{name} {particles:,}"] = errors.mean(), errors.std(ddof=1), mean, error, seconds
    print(pd.DataFrame(rows, ["bias", "sd", "log of mean", "its error", "seconds"]).T.round(3))


def million(periods=40):
    """The Gaussian filters less the optimal filter with a million particles, through a disaster and a rebound."""
    model, rng = squall.loads(GROWTH), np.random.default_rng(1)
    solution, dates = model.solve(order=2), pd.period_range("2013Q1", periods=periods, freq="Q")
    shocks = pd.DataFrame(rng.standard_normal((periods, 2)), dates, list(model.shocks))
    shocks.loc["2020Q2"], shocks.loc["2020Q3", "e_z"] = (-9.0, -8.0), 7.0
    levels = solution.simulate(shocks * solution.system.shock_deviations, pruning=False)[list(model.observables)]
    likelihood = squall.Likelihood(model, levels + 0.004 * rng.standard_normal(levels.shape), order=2)
    particles = likelihood.replace(filter="optimal", particles=1_000_000)
    exact = particles.filter(seed=1)
    print(f"A million particles: {exact.loglik:.3f}, and with another seed {particles(seed=2):.3f}")
    rows = {}
    for name, options in ("iterated", {}), ("cubature", {"filter": "cubature"}), ("kalman", {"order": 1}):
        run = likelihood.replace(**options).filter()
        gaps = ((run.states - exact.states) / exact.states_sd).abs()
        periodic = (run.log_densities - exact.log_densities).abs().max()
        rows[name] = (
            run.loglik - exact.loglik,
            periodic,
            gaps.max(axis=None),
            (run.large - exact.large).abs().max(axis=None),
        )
    columns = ["log likelihood", "worst period", "worst state, in sd", "worst chance of large"]
    print(pd.DataFrame(rows, columns).T.round(3).to_string())


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, noise, million)}
    for name in sys.argv[1:] or parts:
        parts[name]()
