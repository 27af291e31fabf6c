"""The CPU time to 400 effective draws of the worst parameter of Smets-Wouters, beside other programs' own chains.

    python benchmarks/effective_draws.py --dsge-mod FOLDER [--dsgelab VENV] [--puremacro VENV] [--gEconpy VENV]

The sample is the paper's, 1966 to 2004, from the ergodic start and with no presample, which every program offers.
squall runs with its defaults until it stops, and is charged for the search, the burn-in and the evidence too. A peer is
given a start in the posterior and the posterior's covariance for nothing, and only its sampling is timed, for
`--seconds`. Its time to 400 is extrapolated from the effective size of those draws.

So short a random walk gives only a rough effective size. As a check, the same walk runs on squall's likelihood for
`--long-steps`, and the last column is each walk's time at that many steps an effective draw.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import timing  # noqa: F401

# isort: split
import numpy as np
import pandas as pd
from peers import dynare_chain, python_chain
from sampler_models import smets_wouters_file
from scipy.io import loadmat

import squall
from squall.inference.samplers.diagnostics import effective_size
from squall.inference.sampling import sample

GOAL, QUARTERS = 400, 156
SCALE = 0.3  # of a random walk's steps, in posterior standard deviations
PEERS = ("dsgelab", "puremacro", "gEconpy")


def describe(path, likelihood, draws, seconds):
    """All that a peer is given."""
    model, prior, start = likelihood.model, likelihood.prior, draws.iloc[-1].to_numpy()
    return {
        "path": str(path.absolute()),
        "data": likelihood.data.to_dict("list"),
        **{key: list(getattr(model, key)) for key in ("variables", "shocks")},
        "values": dict(model.values) | model.initial_values,
        "names": list(prior.names),
        "priors": [list(entry.prior._form) for entry in prior.estimated],
        **{key: getattr(prior, key).tolist() for key in ("lower", "upper")},
        "start": start.tolist(),
        "log_prior": float(prior.log_density(start)),
        "draws": draws.to_numpy().tolist(),
        "covariance": draws.cov().to_numpy().tolist(),
        "scale": SCALE,
        "seconds": seconds,
    }


def plain_walk(likelihood, job, steps):
    """The peers' algorithm: a Gaussian random walk in the parameters themselves."""
    point, root, rng = np.array(job["start"]), SCALE * np.linalg.cholesky(job["covariance"]), np.random.default_rng(0)
    chain, height = np.empty((steps, len(point))), -np.inf
    for step in range(steps):
        proposal = point + root @ rng.normal(size=len(point))
        proposed = likelihood.prior.log_density(proposal)
        if proposed > -np.inf and (proposed := proposed + likelihood.evaluate(proposal)) > height - rng.exponential():
            point, height = proposal, proposed
        chain[step] = point
    return chain


def row(draws, seconds, size):
    found = {"draws": len(draws), "moved": np.diff(draws[:, 0]).astype(bool).mean(), "CPU s": seconds, "worst": size}
    return found | {"minutes to 400": GOAL / size * seconds / 60}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--dsge-mod", type=Path, required=True, help="a checkout of Johannes Pfeifer's DSGE_mod")
    for peer in PEERS:
        parser.add_argument(f"--{peer}", type=Path, metavar="VENV")
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--long-steps", type=int, default=100_000)
    given = parser.parse_args()
    path = smets_wouters_file(given.dsge_mod)
    model, series = squall.load(path), loadmat(path.with_name("usmodel_data.mat"), squeeze_me=True)
    data = pd.DataFrame({name: series[name][-QUARTERS:] for name in model.observables})
    likelihood = squall.Likelihood(model, data, presample=0, lik_init=1)
    likelihood.gradient(model.initial_values)  # compiles

    began = time.process_time()
    posterior = sample(likelihood, "auto", seed=1, workers=1)
    seconds, size = time.process_time() - began, posterior.diagnostics["smallest_effective_size"]
    rows = {"squall": row(posterior.draws.to_numpy(), seconds, size) | {"minutes to 400": seconds / 60}}
    job = describe(path, likelihood, posterior.draws, given.seconds)
    print(rows, f"R-hat {posterior.diagnostics['largest_r_hat']:.3f}", flush=True)

    height = likelihood.evaluate(np.array(job["start"]))
    steps = given.long_steps / effective_size(plain_walk(likelihood, job, given.long_steps)[None]).min()
    print(f"The long walk takes {steps:.0f} steps an effective draw.", flush=True)
    chains = {"Dynare": dynare_chain}
    chains |= {peer: partial(python_chain, peer, getattr(given, peer)) for peer in PEERS if getattr(given, peer)}
    for peer, chain in chains.items():
        draws, seconds, own_height = chain(job)
        rows[peer] = row(draws, seconds, effective_size(draws[None]).min()) | {"likelihood gap": own_height - height}
        if peer != "gEconpy":
            rows[peer]["by the long walk"] = GOAL * steps * seconds / len(draws) / 60
        print(peer, rows[peer], flush=True)
    print(pd.DataFrame.from_dict(rows, orient="index").round(3).to_string())


if __name__ == "__main__":
    main()
