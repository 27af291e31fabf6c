"""Updating the demo's posterior against estimating it again, for a calm quarter and for the first half of 2020.

Usage: python benchmarks/update.py [--particles 600]
"""

import argparse
import time

import timing  # noqa: F401

import squall
from squall.inference.sampling import sample
from squall.inference.update import update_posterior
from squall.studies import demo


def timed(function, *arguments, **options):
    began = time.process_time()
    return function(*arguments, workers=1, **options), time.process_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--particles", type=int, default=demo.PARTICLES)
    particles, model = parser.parse_args().particles, demo.model().with_large_shocks("all")
    old = squall.Likelihood(model, demo.data().loc[:"2019Q3"], order=2)
    earlier, _ = timed(sample, old, particles=particles)
    for seed, end in enumerate(("2019Q4", "2020Q2"), 2):
        new = old.replace(data=demo.data().loc[:end])
        updated, short = timed(update_posterior, old, earlier, new, seed=seed)
        fresh, long = timed(sample, new, particles=particles, seed=seed)
        gaps = (updated.draws.mean() - fresh.draws.mean()) / fresh.draws.std()
        print(f"to {end}: {long / short:.1f} times as fast ({short:.0f} against {long:.0f} CPU s)")
        for title, posterior in (("updated", updated), ("afresh", fresh)):
            stages, tempering = posterior.tables["stages"], posterior.diagnostics["log_evidence_tempering"]
            print(
                f"  {title}: log evidence {posterior.log_evidence:.2f} (by tempering {tempering:.2f}), "
                f"{posterior.evaluations} likelihoods, sweeps {stages['sweeps'].tolist()}",
                *posterior.warnings,
            )
        noise = (2 / particles) ** 0.5
        print(f"  means differ by {(gaps**2).mean() ** 0.5:.3f} sd (independent draws: {noise:.3f})", flush=True)
        old, earlier = new, fresh


if __name__ == "__main__":
    main()
