"""The four models of Mertens and Nason, "Inflation and professional forecast dynamics".

Inflation is a random-walk trend plus an autoregressive gap, both with drifting volatility. In each quarter a share
`stickiness` of forecasters keep their old view of the two, and the survey reports the average forecast.
"""

import math
from typing import Any

import numpy as np

from squall import ConditionalModel, Matrices, Prior, RandomWalk, conditionally_linear

HORIZONS = range(1, 6)
OBSERVABLES = ("inflation", *(f"spf_h{horizon}" for horizon in HORIZONS))

# Which of the two coefficients drift in each variant.
VARIANTS = {"M0": ("stickiness",), "M1": (), "M2": ("persistence", "stickiness"), "M3": ("persistence",)}

_DRIFTING = {
    "persistence": RandomWalk("persistence", variance="persistence_step", start=(0, 1), bounds=(-1, 1)),
    "stickiness": RandomWalk("stickiness", variance="stickiness_step", start=(0.5, 1), bounds=(0, 1)),
}
CONSTANT = {"persistence": Prior("normal", 0, 1, -1, 1), "stickiness": Prior.beta(1, 1)}

SERIES = {
    "trend": "Trend inflation",
    "gap": "Inflation gap",
    "trend_volatility": "Standard deviation of trend shocks",
    "gap_volatility": "Standard deviation of gap shocks",
    "persistence": "Persistence of the gap",
    "stickiness": "Stickiness of forecasts",
}


def described(variant: str) -> str:
    """What drifts in it, as a clause."""
    drifting = VARIANTS[variant]
    return f"{' and '.join(drifting)} drift{'s' * (len(drifting) == 1)}" if drifting else "neither coefficient drifts"


def matrices(now: Any) -> Matrices:
    theta, old, new = now.persistence, now.stickiness, 1 - now.stickiness
    trend_sd, gap_sd = np.exp(now.trend_log_variance / 2), np.exp(now.gap_log_variance / 2)
    return Matrices(
        transition=[[1, 0, 0, 0], [0, theta, 0, 0], [new, 0, old, 0], [0, new * theta, 0, old * theta]],
        impact=[[trend_sd, 0], [0, gap_sd], [new * trend_sd, 0], [0, new * gap_sd]],
        design=[[1, 1, 0, 0], *([0, 0, 1, theta**horizon] for horizon in HORIZONS)],
        noise_variances=[now[f"{name}_noise"] for name in OBSERVABLES],
        start={"trend": (2, 100**2), "survey_trend": (2, 100**2)},
        derived={"trend_volatility": trend_sd, "gap_volatility": gap_sd},
    )


def sticky_information(variant: str) -> ConditionalModel:
    """One of M0 to M3, with the paper's priors."""
    drifting = VARIANTS[variant]
    constant = {name: prior for name, prior in CONSTANT.items() if name not in drifting}
    steps = {f"{name}_step": Prior.inverse_gamma(1.5, 0.02) for name in ("trend_volatility", "gap_volatility")}
    steps |= {f"{name}_step": Prior.inverse_gamma(1.5, 0.005) for name in drifting}
    return conditionally_linear(
        matrices,
        name=f"sticky information {variant}",
        states=["trend", "gap", "survey_trend", "survey_gap"],
        shocks=["trend_shock", "gap_shock"],
        observables=OBSERVABLES,
        nonlinear=[
            RandomWalk("trend_log_variance", variance="trend_volatility_step", start=(math.log(0.2) - 5, 10)),
            RandomWalk("gap_log_variance", variance="gap_volatility_step", start=(math.log(0.4) - 5, 10)),
            *(_DRIFTING[name] for name in drifting),
        ],
        parameters=constant | steps | {f"{name}_noise": Prior.inverse_gamma(10, 0.9) for name in OBSERVABLES},
        approximate=list(constant),
    )
