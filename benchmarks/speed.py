"""One whole likelihood (steady state, solution and filter) beside its peers, and what a user waits for at start-up.

Usage: python benchmarks/speed.py --dsge-mod FOLDER [--no-workers] [table] [rates] [others] [search] [periods] [start]

With no part named, it prints `table` and `rates`. They need ../shared, Dynare on Octave, and a checkout of Johannes
Pfeifer's DSGE_mod. Times are CPU seconds on one thread, except those of workers and start-up, which need two idle
cores. The workers' row takes several minutes, and `--no-workers` leaves it out.
"""

import argparse
import itertools
import json
import os
import re
import subprocess
import sys
import time
import tracemalloc
from functools import partial
from pathlib import Path

from timing import cpu_seconds

# isort: split
import numpy as np
import pandas as pd
import workers
from peers import dynare_seconds, statsmodels_filter
from sampler_models import SHARED, smets_wouters_file

import squall
from squall.filters.gaussian_sum.reduction import without_redundant_states


def two_sector(**options):
    model = squall.load(SHARED / "reference/two_sector.mod")
    if options.pop("large", False):
        model = model.with_large_shocks(["e_z1", "e_z2", "e_j", "e_zeta", "e_phi1", "e_phi2"], probability=0.02)
    return squall.Likelihood(model, options.pop("data", SHARED / "reference/two_sector_calm.csv"), **options)


CASES = {
    "kalman": {"order": 1},
    "cubature": {"order": 2, "filter": "cubature"},
    "iterated": {"order": 2},
    "bootstrap": {"order": 2, "filter": "bootstrap", "particles": 1000},
    "mixture": {"order": 2, "large": True},
}


def smets_wouters(dsge_mod, data="sw_us_2025.csv", large=False, **options):
    model = squall.load(smets_wouters_file(dsge_mod))
    model = model.with_values(model.initial_values)
    return squall.Likelihood(model.with_large_shocks("all") if large else model, SHARED / "data" / data, **options)


def big_model(spread=False):
    """With `spread`, its observables are spread over all equations, so that the filter needs every state."""
    path = SHARED / "cases/runs/big-model/big.mod"
    if not spread:
        return squall.Likelihood(squall.load(path), path.with_suffix(".csv"))
    names = [f"x{number}" for number in range(399, 30, -19)]
    model = squall.loads(re.sub("varobs.*;", f"varobs {' '.join(names)};", path.read_text()))
    shocks = pd.DataFrame(np.random.default_rng(0).standard_normal((200, 30)), columns=list(model.shocks))
    return squall.Likelihood(model, model.solve().simulate(shocks)[names])


def seconds(likelihood, rounds=5):
    """Every call has a parameter value that no earlier one had, so nothing can be reused."""
    values, steps = likelihood.model.values, itertools.count(1)
    name = next(name for name in ("h", "crhoa", "r") if name in values)
    assert np.isfinite(likelihood())
    return cpu_seconds(lambda: likelihood({name: values[name] + 1e-9 * next(steps)}), rounds=rounds)


def in_turns(likelihoods, rounds=5):
    """A shared machine's speed drifts, so the likelihoods take turns, and each gets its median."""
    return pd.DataFrame(
        [{name: seconds(each, 1) for name, each in likelihoods.items()} for _ in range(rounds)]
    ).median()


def table(given):
    likelihoods = {name: two_sector(**CASES[name]) for name in ("kalman", "cubature", "iterated", "bootstrap")}
    likelihoods |= {"gaussian": smets_wouters(given.dsge_mod), "large": smets_wouters(given.dsge_mod, large=True)}
    likelihoods["big"] = big_model()
    rounds = [(in_turns(likelihoods, 3), dynare_seconds("kalman", "cubature", "bootstrap")) for _ in range(3)]
    ours, dynare = (pd.DataFrame(side).median() for side in zip(*rounds, strict=True))
    print("| work | ms | against | ms | measured | goal |\n| --- | --- | --- | --- | --- | --- |")

    def row(work, mine, peer, theirs, at_least=None, at_most=None):
        measured = f"{theirs / mine:.3g} times as fast" if at_least else f"{mine / theirs:.2g} times the cost"
        goal = f"{at_least} or more" if at_least else f"{at_most} or less"
        print(f"| {work} | {1e3 * mine:,.2f} | {peer} | {1e3 * theirs:,.2f} | {measured} | {goal} |", flush=True)

    row("two-sector, `kalman`", ours["kalman"], "Dynare's Kalman", dynare["kalman"], 40)
    row("two-sector, `cubature`", ours["cubature"], "Dynare's cubature", dynare["cubature"], 150)
    row("two-sector, `iterated`", ours["iterated"], "Dynare's cubature", dynare["cubature"], 75)
    row("two-sector, `bootstrap`, 1,000 particles", ours["bootstrap"], "Dynare's", dynare["bootstrap"], 150)
    work = "Smets-Wouters through 2025, large shocks"
    row(work, ours["large"], "its Gaussian likelihood", ours["gaussian"], at_most=4)
    row("400 equations, 215 states", ours["big"], "Dynare's Kalman on two-sector", dynare["kalman"], at_most=4)
    if not given.no_workers:
        one, two = workers.one_and_two(workers.job(given.dsge_mod))
        row("the default estimation, two workers", two.seconds, "one worker", one.seconds, 1.8)


def others(given):
    """Likelihoods that have no goal."""
    own = smets_wouters(given.dsge_mod, "sw2007_us.csv", presample=0, lik_init=1)
    peer = statsmodels_filter(own.problem())
    assert abs(peer.loglike() - own()) < 1e-3
    likelihoods = {
        "two-sector, `iterated`": two_sector(**CASES["iterated"]),
        "the same with 64 combinations a period": two_sector(**CASES["mixture"]),
        "the big model, with all its states observed": big_model(spread=True),
        "Smets-Wouters on its own data": own,
    }
    for name, spent in in_turns(likelihoods).items():
        print(f"{name}: {1e3 * spent:.2f} ms")
    print(f"statsmodels' filter of the last, without the solution: {1e3 * cpu_seconds(peer.loglike):.2f} ms")


def operations(problem, name, particles=1000):
    """The floating-point operations of one period's matrix products. Of a symmetric one, only half count."""
    system = without_redundant_states(problem).system
    states, shocks, seen = len(system.states), len(system.shock_covariance), len(system.observed)
    inputs, outputs = states + shocks, states + seen

    def weigh(width, shocks=shocks):
        predict = 2 * width * (states + states**2 + shocks**2) + (states + shocks) * width**2
        return predict + seen**2 * (width - seen) + 2 * seen**3 / 3

    if name == "kalman":  # periods with the same scales share the shocks' products
        return weigh(outputs, shocks=0) + seen * states**2
    update = weigh(outputs) + seen * states**2
    directions = len(system.curvature.basis)
    curved = seen + int(system.curvature.hessians[system.states].any(axis=(1, 2)).sum())
    pairs = directions * (directions + 1) // 2
    if name == "bootstrap":
        # Few parents survive on these data, so a particle needs only the terms that have its shocks.
        return particles * (4 * shocks * (shocks + seen) + shocks * (shocks + 1) // 2 * (1 + 2 * seen))
    if name == "cubature":
        bent = int(system.curvature.basis[:, :states].any(axis=0).sum())
        tangent = 2 * directions * curved * (directions + inputs)
        return update + tangent + bent * (2 * bent * directions + pairs * (1 + 2 * curved)) + 2 * inputs * curved**2

    def linearisation(width):
        return 2 * directions * width * (directions * (directions + 1) + inputs) + 2 * pairs * width**2

    project = 2 * directions * (states**2 + shocks**2 + inputs * (directions + seen) + seen * directions)
    # An ordinary period linearises the observables about the prior, and then all outputs about the posterior.
    return update + linearisation(seen) + linearisation(curved) + project + 2 * (weigh(seen) + 2 * inputs * seen**2)


def rates():
    """Each filter without its solution, as a share of the rate of large and of small matrix products."""
    peaks = {}
    for size in (1000, 32):
        left, right, out = np.random.default_rng(0).random((3, size, size))
        peaks[size] = 2 * size**3 / cpu_seconds(lambda a=left, b=right, c=out: np.matmul(a, b, c)) / 1e9
    print(f"dgemm: {peaks[1000]:.1f} Gflop/s at size 1,000 and {peaks[32]:.1f} at size 32")
    print("| filter | Mflop | ms | Gflop/s | share of dgemm |\n| --- | --- | --- | --- | --- |")
    for name in ("kalman", "cubature", "iterated", "bootstrap"):
        likelihood = two_sector(**CASES[name])
        work = operations(likelihood.problem(), name) * len(likelihood.dates) / 1e6
        spent = 1e3 * (seconds(likelihood) - cpu_seconds(likelihood.problem))
        print(f"| `{name}` | {work:,.0f} | {spent:.2f} | {work / spent:.1f} | {work / spent / peaks[1000]:.0%} |")


def crisis_sample(count, rng):
    """A ring of `count` noisy autoregressions over 100 periods, in two of which a third of the shocks are large."""
    names = range(count)
    model = squall.loads(
        f"var {' '.join(f'x{i}' for i in names)}; varexo {' '.join(f'e{i}' for i in names)}; model(linear);"
        + "".join(f"x{i} = 0.7*x{i}(-1) + e{i} + 0.6*e{(i + 1) % count};" for i in names)
        + f"end; shocks; {''.join(f'var e{i} = 1; var x{i} = 0.25;' for i in names)} end;"
        + f"varobs {' '.join(f'x{i}' for i in names)};"
    )
    shocks = rng.standard_normal((100, count))
    shocks[80:82] *= np.where(rng.random((2, count)) < 1 / 3, 10, 1)
    levels = model.solve().simulate(pd.DataFrame(shocks, columns=list(model.shocks)))
    return model.with_large_shocks("all", probability=0.02), levels + 0.5 * rng.standard_normal(levels.shape)


def search():
    """The search over combinations: its error on 8 shocks, and its cost by the number of shocks."""
    rng, errors = np.random.default_rng(0), []
    for _ in range(50):
        enumerated = squall.Likelihood(*crisis_sample(8, rng))
        errors.append(enumerated.replace(search_width=12 * 8)() - enumerated())
    print(f"8 shocks, 50 samples: the search is within {np.abs(errors).max():.4f} of enumeration")
    costs = {count: cpu_seconds(squall.Likelihood(*crisis_sample(count, rng))) for count in (10, 20, 40)}
    print(*(f"{count} shocks: {1e3 * cost:.1f} ms" for count, cost in costs.items()), sep=", ")
    print(f"The cost grows with the power {np.log(costs[40] / costs[10]) / np.log(4):.1f} of the shocks")


def periods():
    """Time and peak memory of a likelihood at the usual length and at ten times it."""
    calm = squall.read_data(SHARED / "reference/two_sector_calm.csv")
    for name, repeats in itertools.product(("kalman", "mixture", "bootstrap"), (1, 10)):
        # Forwards and backwards in turn, so that no series jumps where the copies meet.
        data = pd.concat([calm[:: (-1) ** copy] for copy in range(repeats)], ignore_index=True)
        likelihood = two_sector(data=data, **CASES[name])
        spent = seconds(likelihood)
        tracemalloc.start()
        likelihood()
        print(f"{name}, {len(data)} periods: {1e3 * spent:.1f} ms, {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB")
        tracemalloc.stop()


def start():
    """Wall time of whole commands, once their bytecode and kernels are cached."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    small = [SHARED / "reference/small_nk.mod", SHARED / "data/small_nk_us.csv", "--json"]
    for arguments in (["--help"], ["filter", *small]):
        times = []
        for _ in range(6):
            began = time.perf_counter()
            command = [sys.executable, "-m", "squall", *arguments]
            done = subprocess.run(command, env=environment, capture_output=True, check=True)
            times.append(time.perf_counter() - began)
        assert arguments == ["--help"] or "loglik" in json.loads(done.stdout)
        print(f"squall {arguments[0]}: {np.median(times[1:]):.2f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--dsge-mod", type=Path)
    parser.add_argument("--no-workers", action="store_true")
    parser.add_argument("parts", nargs="*", default=["table", "rates"])
    given = parser.parse_args()
    if given.dsge_mod is None and {"table", "others"} & set(given.parts):
        parser.error("Smets-Wouters needs --dsge-mod")
    parts = {one.__name__: partial(one, given) for one in (table, others)}
    parts |= {one.__name__: one for one in (rates, search, periods, start)}
    for part in given.parts:
        parts[part]()
