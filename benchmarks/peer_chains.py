"""One Python peer's own chain on Smets-Wouters. `peers.python_chain` runs this in that peer's environment.

Usage: python benchmarks/peer_chains.py PEER JOB_FOLDER

The folder's job.json has the model's file, the data, the priors, a start in the posterior, the posterior's covariance
and a limit in CPU seconds. The draws go to chain.json, with their time and the log likelihood at the start.
"""

import json
import re
import sys
import time
from pathlib import Path

import numpy as np

TUNING_DRAWS = 40


def timed(advance, point, seconds):
    """The draws of `advance(point, seed)`, called from its last draw until the time is up, and the time it took."""
    chain, began = [point], time.process_time()
    while (spent := time.process_time() - began) < seconds:
        chain.extend(advance(chain[-1], len(chain)))
    return np.array(chain[1:]), spent


def dsgelab_chain(job):
    """Its Metropolis, on the file as it reads it. It has no bounds on priors, which hardly bind here."""
    from dsgelab import analytic_steady_state, from_mod, metropolis_hastings
    from dsgelab.estimation import ModeResult

    # It passes over a prior whose shape is in capitals.
    text = Path(job["path"]).read_text(errors="replace")
    model = from_mod(re.sub(r"\w+_PDF", lambda found: found[0].lower(), text))

    def steady_state(params):
        """In closed form, which saves it a symbolic evaluation and a search at every draw."""
        trend, inflation, discount = (1 + params[name] / 100 for name in ("ctrend", "constepinf", "constebeta"))
        levels = dict.fromkeys(job["variables"], 0.0) | dict.fromkeys(("dy", "dc", "dinve", "dw"), params["ctrend"])
        levels |= {"pinfobs": params["constepinf"], "labobs": params["constelab"]}
        levels["robs"] = 100 * (inflation * discount * trend ** params["csigma"] - 1)
        return analytic_steady_state(model.model, params, model.full_guess(levels))

    data = {name: np.array(series) for name, series in job["data"].items()}
    problem = model.estimation_problem(data, presample=0, steady_fn=steady_state)
    assert [name.replace(" ", "_") for name in problem.priors] == job["names"]

    def advance(point, seed):
        mode = ModeResult(problem.names, point, {}, 0.0, 0.0, None, job["covariance"], {}, None, True, "", 0)
        options = {"scale": job["scale"], "init_scale": 1e-12, "burn": 0.0, "seed": seed}
        return metropolis_hastings(problem, mode, draws=200, chains=1, **options).chains[0]

    return problem.log_likelihood(job["start"]), *timed(advance, job["start"], job["seconds"])


def puremacro_chain(job):
    """The Metropolis and the posterior of `estimate_sw07`, its own version of the model, which parses no file."""
    import pandas as pd
    from puremacro.dsge import estimate, priors, sw07_estimate
    from puremacro.mcmc import random_walk_metropolis

    names = priors.param_names(sw07_estimate.PRIORS)
    order = np.array([job["names"].index(name if name in job["names"] else f"stderr_{name}") for name in names])
    data = pd.DataFrame(job["data"])[["dy", "dc", "dinve", "dw", "labobs", "pinfobs", "robs"]].to_numpy()
    negative = estimate._make_neg_log_posterior(
        data, sw07_estimate.make_state_space, sw07_estimate.PRIORS, names, sw07_estimate._FIXED_PARAMS
    )
    start, proposal = job["start"][order], job["scale"] ** 2 * job["covariance"][np.ix_(order, order)]

    def advance(point, seed):
        return random_walk_metropolis(lambda point: -negative(point), point, proposal, 200, seed=seed)["chain"]

    height = -negative(start) - priors.log_prior(dict(zip(names, start, strict=True)), sw07_estimate.PRIORS)
    chain, seconds = timed(advance, start, job["seconds"])
    return height, chain[:, np.argsort(order)], seconds


def as_gcn(job):
    """The file's linear model in gEconpy's language, and its observation equations."""
    text = re.sub(r"/\*.*?\*/|//[^\n]*|\[name=[^\]]*\]", "", Path(job["path"]).read_text(errors="replace"), flags=re.S)
    statements = [
        " ".join(each.split()) for each in re.search(r"model\(linear\);(.*?);\s*end;", text, re.S)[1].split(";")
    ]
    timed_name = re.compile(rf"\b({'|'.join(job['variables'] + job['shocks'])})\b(?:\(([-+]?1)\))?")
    forms = {0: "{}[]", -1: "{}[-1]", 1: "E[][{}[1]]"}
    equations = [
        timed_name.sub(lambda found: forms[int(found[2] or 0)].format(found[1]), each).split("=")
        for each in statements
        if each[0] != "#"
    ]
    observed = {left.strip("[] "): right for left, right in equations if left.strip("[] ") in job["data"]}
    formulas = [each[1:] for each in statements if each[0] == "#"]
    for name, formula in (each.split("=") for each in reversed(formulas)):  # which observation equations cannot use
        observed = {key: re.sub(rf"\b{name.strip()}\b", f"({formula})", right) for key, right in observed.items()}
    used = set(re.findall(r"\w+", " ".join(statements))) - {each.split("=")[0].strip() for each in formulas}
    values = [f"{name} = {value:.15f}" for name, value in job["values"].items() if name in used]
    parts = {
        "identities": ["=".join(sides) for sides in equations if sides[0].strip("[] ") not in observed],
        "shocks": [", ".join(f"{shock}[]" for shock in job["shocks"])],
        "calibration": values + formulas,
    }
    steady = "".join(f"{name}[ss] = 0;\n" for name in job["variables"] if name not in observed)
    block = "".join(f"{name} {{\n" + "".join(f"{line};\n" for line in lines) + "};\n" for name, lines in parts.items())
    blocks = f"block STEADY_STATE {{ identities {{\n{steady}}}; }};\nblock MODEL {{\n{block}}};"
    return f"options {{ linear = True; }};\n{blocks}", observed


def geconpy_chain(job):
    """PyMC's no-U-turn sampler on its gradient, with the posterior's covariance. Tuning is not timed."""
    import gEconpy
    import pandas as pd
    import pymc
    from pymc.step_methods.hmc.quadpotential import QuadPotentialFull
    from scipy.special import expit, logit

    text, observed = as_gcn(job)
    Path("model.gcn").write_text(text)
    space = gEconpy.statespace_from_gcn("model.gcn", verbose=False, on_unused_parameters="ignore")
    names = [name.replace("stderr_", "sigma_") for name in job["names"]]
    fixed = [name for name in job["values"] if name in text and name in space.param_dict and name not in names]
    options = {"solver": "cycle_reduction", "constant_params": fixed, "verbose": False}
    space.configure(list(observed), observation_equations=observed, **options)
    lower, upper = np.array(job["lower"]), np.array(job["upper"])
    with pymc.Model(coords=space.coords) as model:
        values = pymc.math.stack([pymc.Uniform(*each) for each in zip(names, lower, upper, strict=True)])
        _, origin, rise, end, fall, scale, power = np.array(job["priors"]).T
        gaps, ends = values - origin, np.where(fall == 0, upper + 1, end)
        terms = rise * pymc.math.log(abs(gaps)) + fall * pymc.math.log(ends - values) - (abs(gaps) / scale) ** power
        pymc.Potential("prior", terms.sum())
        space.build_statespace_graph(pd.DataFrame(job["data"])[list(observed)], add_norm_check=False)
        free = logit((np.array(job["draws"]) - lower) / (upper - lower))
        potential = QuadPotentialFull(np.cov(free.T))
        step = pymc.NUTS(potential=potential, step_scale=1.0, rng=1)
    keys, steps = [model.rvs_to_values[model[name]].name for name in names], []
    assert keys == [each.name for each in step.vars]

    def advance(point, _):
        moved, statistics = step.step(
            dict(zip(keys, map(np.array, logit((point - lower) / (upper - lower))), strict=True))
        )
        steps.append((statistics[0]["tree_size"], statistics[0]["mean_tree_accept"]))
        return [lower + (upper - lower) * expit([moved[key] for key in keys])]

    shares = (job["start"] - lower) / (upper - lower)
    step._logp_dlogp_func.set_extra_values({})
    height = float(step._logp_dlogp_func(logit(shares))[0]) - np.log(shares * (1 - shares)).sum()
    height -= job["log_prior"] - np.array(job["priors"])[:, 0].sum()
    point = job["start"]
    for _ in range(TUNING_DRAWS):
        (point,) = advance(point, 0)
    step.stop_tuning()
    steps.clear()
    chain, seconds = timed(advance, point, job["seconds"])
    print("gEconpy: {:.1f} steps a trajectory, acceptance {:.2f}".format(*np.mean(steps, axis=0)), file=sys.stderr)
    return height, chain, seconds


if __name__ == "__main__":
    folder = Path(sys.argv[2])
    given = json.loads((folder / "job.json").read_text())
    given |= {name: np.array(given[name]) for name in ("start", "covariance")}
    run = {"dsgelab": dsgelab_chain, "puremacro": puremacro_chain, "gEconpy": geconpy_chain}[sys.argv[1]]
    log_likelihood, draws, cpu = run(given)
    result = {"log_likelihood": float(log_likelihood), "draws": draws.tolist(), "seconds": cpu}
    (folder / "chain.json").write_text(json.dumps(result))
