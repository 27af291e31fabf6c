"""What ignoring the lower bound does to the estimates of a small New Keynesian model, on simulated data.

    python benchmarks/lower_bound.py [SAMPLES]

Each sample has 160 quarters, with a spell of at least four years at the bound. In the simulation the bound binds
whenever the rule would go below it, and agents foresee that, so the durations are not drawn from their prior. The same
shocks in an economy without a bound show what the estimates would have been had the rate been free.
"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import squall
from squall.errors import SolutionError, SquallWarning

MODEL = squall.loads("""
var y pi r g robs; varexo eg eu er;
parameters sigma kappa phi rho rhog rbar;
sigma = 2; kappa = 0.02; phi = 1.8; rho = 0.6; rhog = 0.9; rbar = 0.75;
model(linear);
  y = y(+1) - (r - pi(+1)) / sigma + g;
  pi = 0.99 * pi(+1) + kappa * y + eu;
  r = rho * r(-1) + (1 - rho) * (phi * pi + 0.25 * y) + er;
  g = rhog * g(-1) + eg;
  robs = 4 * (r + rbar);
end;
shocks; var eg; stderr 0.12; var eu; stderr 0.2; var er; stderr 0.12; end;
varobs y pi robs;
estimated_params;
  sigma, gamma_pdf, 1.5, 0.5; kappa, gamma_pdf, 0.04, 0.02; phi, normal_pdf, 1.6, 0.3; rho, beta_pdf, 0.5, 0.2;
  rhog, beta_pdf, 0.8, 0.1; rbar, normal_pdf, 0.8, 0.3;
  stderr eg, inv_gamma_pdf, 0.2, 0.2; stderr eu, inv_gamma_pdf, 0.2, 0.2; stderr er, inv_gamma_pdf, 0.2, 0.2;
end;
""")
LEVEL, PERIODS, BURN_IN, SPELL = 0.0, 160, 40, 16
BOUNDED = MODEL.with_lower_bound("robs", LEVEL, rule="r")
SAMPLER = {"chains": 2, "draws": 400, "burn_in": 80, "starts": 2, "workers": 1, "progress": False}


def samples(rng: np.random.Generator) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Data with a long spell at the bound, and what the same shocks give without one."""
    bounded, free = BOUNDED.solve(), MODEL.solve()
    while True:
        shocks = rng.standard_normal((BURN_IN + PERIODS, 3)) * free.system.shock_deviations
        try:
            pair = [each.simulate(shocks)[list(MODEL.observables)].iloc[BURN_IN:].round(8) for each in (bounded, free)]
        except SolutionError:
            continue
        if (pair[0]["robs"] <= LEVEL).rolling(SPELL).sum().max() == SPELL:
            yield pair[0].reset_index(drop=True), pair[1].reset_index(drop=True)


def main(count: int) -> None:
    warnings.simplefilter("ignore", SquallWarning)
    truth, rows, dates = pd.Series(MODEL.values)[list(MODEL.prior.names)], [], []
    for _, (data, free) in zip(range(count), samples(np.random.default_rng(1)), strict=False):
        dates.append(int((data["robs"] <= LEVEL).sum()))
        treatments = {
            "no bound in the economy": (MODEL, free),
            "--lower-bound": (BOUNDED, data),
            "rate dropped": (MODEL, data.assign(robs=data["robs"].where(data["robs"] > LEVEL))),
            "bound ignored": (MODEL, data),
        }
        for name, (model, table) in treatments.items():
            found = squall.estimate(squall.Likelihood(model, table), **SAMPLER).summary()
            covered = truth.between(found["hpd_low"], found["hpd_high"]).astype(float)
            rows.append(found[["mean", "sd"]].assign(covered=covered, treatment=name))
    means = pd.concat(rows).groupby(["parameter", "treatment"], sort=False).mean().unstack(sort=False)
    print(f"{count} samples, with {min(dates)} to {max(dates)} quarters at the bound\n")
    print("Posterior means, averaged", means["mean"].assign(truth=truth).round(3).to_string(), sep="\n")
    print("\nPosterior standard deviations", means["sd"].round(3).to_string(), sep="\n")
    print("\nShare of the 90% intervals that hold the truth", means["covered"].mean().round(2).to_string(), sep="\n")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 6)
