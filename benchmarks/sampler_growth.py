"""The samplers' time and peak memory at one size and at ten times it.

Usage: python benchmarks/sampler_growth.py [smc] [metropolis] [Gaussian] [large] [volatility]

SMC and Metropolis run on a 13-parameter Gaussian that costs next to nothing. A real likelihood adds a constant for each
evaluation. The Hamiltonian sampler needs a model, and runs under each of three laws of the shocks on a ring of
autoregressions, each with its own shock, series and two parameters. Its draws, periods and shocks grow in turn.
"""

import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import timing  # noqa: F401

# isort: split
import numpy as np
import pandas as pd

import squall
from squall.inference.sampling import sample
from squall.priors import Estimated, JointPrior, Prior

LAWS = {
    "Gaussian": lambda model: model,
    "large": lambda model: model.with_large_shocks(),
    "volatility": lambda model: model.with_stochastic_volatility(),
}
USUAL = {"smc": {"particles": 2000}, "metropolis": {"draws": 20000}}
USUAL |= {law: {"draws": 100, "periods": 60, "shocks": 2} for law in LAWS}
SHORT = {"chains": 1, "burn_in": 60, "starts": 2}


class Gaussian:
    prior = JointPrior(Estimated(f"p{index}", Prior("normal", 0, 1), 0.0) for index in range(13))
    streams, observation_count = 0, 100

    def evaluate(self, theta, seeds=None):
        return -5 * (theta @ theta)


def ring(law, periods, shocks):
    def each(text):
        return " ".join(text.format(n=n, before=(n - 1) % shocks) for n in range(shocks))

    model = squall.loads(
        f"var {each('y{n}')}; varexo {each('e{n}')}; parameters {each('rho{n}')}; {each('rho{n} = 0.5;')}"
        f"model(linear); {each('y{n} = rho{n}*y{n}(-1) + 0.1*y{before}(-1) + e{n};')} end; varobs {each('y{n}')};"
        f"shocks; {each('var e{n}; stderr 1;')} end;"
        f"estimated_params; {each('rho{n}, beta_pdf, 0.5, 0.2; stderr e{n}, inv_gamma_pdf, 1, 0.5;')} end;"
    )
    drawn = pd.DataFrame(np.random.default_rng(0).standard_normal((periods, shocks)), columns=model.shocks)
    return squall.Likelihood(LAWS[law](model), model.solve().simulate(drawn))


def measure(name, sizes):
    """CPU seconds, evaluations, and the peak memory above that at the start, in the system's units (kB on Linux)."""
    warnings.simplefilter("ignore", squall.SquallWarning)
    target, sampler, options = Gaussian(), name, sizes
    if name in LAWS:
        sample(ring(name, 8, 2), "hamiltonian", draws=8, chains=1, burn_in=20, starts=1, workers=1)  # loads the kernels
        target, sampler = ring(name, sizes["periods"], sizes["shocks"]), "hamiltonian"
        options = SHORT | {"draws": sizes["draws"]}
    began, before = time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    posterior = sample(target, sampler, workers=1, **options)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return time.process_time() - began, posterior.evaluations, memory


def main():
    for name in sys.argv[1:] or USUAL:
        usual = USUAL[name]
        for sizes in (usual, *(usual | {key: 10 * size} for key, size in usual.items())):
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                seconds, evaluations, memory = fresh.submit(measure, name, sizes).result()
            print(
                f"{name}, {sizes}: {seconds:.1f} CPU s, {evaluations} evaluations, {memory / 1024:.0f} MB", flush=True
            )


if __name__ == "__main__":
    main()
