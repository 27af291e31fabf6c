"""SMC and Metropolis on the small New Keynesian model, against its reference evidence and posterior means.

Usage: python benchmarks/smc_accuracy.py [--particles 3000] [--seeds 3] [--draws 20000] [--workers 1]
"""

import argparse
import time

import timing  # noqa: F401

# isort: split
import numpy as np
from sampler_models import small_nk

from squall.inference.sampling import sample

# By importance sampling with an effective size of 30,000, in the order of the model's estimated parameters.
EVIDENCE = -334.83
MEANS = np.array([2.38, 0.845, 1.91, 0.60, 0.773, 0.978, 0.924, 0.44, 3.39, 0.60, 0.217, 0.655, 0.200])
SDS = np.array([0.53, 0.12, 0.23, 0.29, 0.037, 0.017, 0.024, 0.28, 0.38, 0.14, 0.026, 0.057, 0.023])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("particles", 3000), ("seeds", 3), ("draws", 20000), ("workers", 1)):
        parser.add_argument(f"--{name}", type=int, default=default)
    sizes, likelihood = parser.parse_args(), small_nk()
    runs = [("smc", {"particles": sizes.particles, "seed": seed + 1}) for seed in range(sizes.seeds)]
    print("sampler      log evidence   error  largest error of a mean (sd)  likelihoods  CPU s of this process")
    for sampler, options in [*runs, ("metropolis", {"draws": sizes.draws})]:
        began = time.process_time()
        posterior = sample(likelihood, sampler, workers=sizes.workers, **options)
        evidence = posterior.diagnostics.get("log_evidence_geweke") or posterior.log_evidence
        worst = np.abs((posterior.draws.mean().to_numpy() - MEANS) / SDS).max()
        cost = f"{posterior.evaluations:12} {time.process_time() - began:6.0f}"
        print(f"{sampler:12} {evidence:12.2f} {evidence - EVIDENCE:7.2f} {worst:29.3f} {cost}", flush=True)
        for warning in posterior.warnings:
            print(f"    {warning}")


if __name__ == "__main__":
    main()
