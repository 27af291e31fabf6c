"""The piecewise Kalman likelihood beside Dynare's, and its time by the number of periods.

Usage: python benchmarks/piecewise.py

It needs ../shared and Dynare on Octave. Times are CPU seconds on one thread, for solving and filtering.
"""

import itertools
import statistics

from timing import cpu_seconds

# isort: split
import numpy as np
import pandas as pd
from peers import dynare_seconds
from sampler_models import SHARED

import squall

GOAL = 500


def seconds(likelihood):
    """Every call has a parameter value that no earlier one had, so nothing can be reused."""
    steps = itertools.count(1)
    assert np.isfinite(likelihood())
    return cpu_seconds(lambda: likelihood({"kappa": 0.04 + 1e-9 * next(steps)}))


def main():
    model, data = squall.load(SHARED / "reference/bound.mod"), squall.read_data(SHARED / "reference/bound_data.csv")
    likelihood = squall.Likelihood(model, data)
    # A shared machine's speed drifts, so the two programs take turns, and each gets its median.
    rounds = [(seconds(likelihood), dynare_seconds("piecewise")["piecewise"]) for _ in range(3)]
    ours, dynare = map(statistics.median, zip(*rounds, strict=True))
    print(f"squall {1000 * ours:.2f} ms, Dynare {1000 * dynare:.0f} ms: {dynare / ours:.0f} times (goal {GOAL})")

    # The same shocks again and again keep the share of periods at the bound as it is.
    shocks = pd.read_csv(SHARED / "reference/bound_shocks.csv").iloc[: len(data)]
    print("periods      ms  microseconds for each further period")
    before = None
    for repeats in (1, 4, 16, 64):
        sample = model.solve().simulate(pd.concat([shocks] * repeats, ignore_index=True))[list(model.observables)]
        now = len(sample), seconds(squall.Likelihood(model, sample))
        slope = f"{1e6 * (now[1] - before[1]) / (now[0] - before[0]):.1f}" if before else ""
        print(f"{now[0]:7} {1000 * now[1]:7.2f}  {slope}")
        before = now


if __name__ == "__main__":
    main()
