"""How often a filter names the large shocks exactly (Table 2, Figures 5 and 6)."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from squall import FilterError, Likelihood, Model, SquallWarning
from squall.report.figures import Line, Points, plot
from squall.report.parts import Figure, Part, Section, Table

from . import published
from .accuracy import PERIODS, UNTOLD
from .samples import (
    DISASTER,
    ESTIMATED_DISASTER,
    ESTIMATED_REBOUND,
    LISTED,
    REBOUND,
    Crises,
    Simulated,
    random_crisis,
    simulate,
)
from .setting import SectorFinding, Setting

_ROW = 130  # the paper's period 131
_SMALLER = {_ROW: DISASTER, _ROW + 1: REBOUND}
_ESTIMATED = {_ROW: ESTIMATED_DISASTER, _ROW + 1: ESTIMATED_REBOUND}
_PAPERS = "cubature, lagged state"
_FILTERS: dict[str, dict[str, Any]] = {
    "iterated": {"filter": "iterated"},
    "cubature": {"filter": "cubature"},
    _PAPERS: {"filter": "cubature", "state": "lagged"},
}
_SHORT = 40  # periods in a sample with a random crisis
_SCALE = 10.0
_COMBINATIONS = (np.arange(2 ** len(LISTED))[:, None] >> np.arange(len(LISTED)) & 1).astype(bool)


def detection(setting: Setting) -> SectorFinding:
    """The paper's experiment at two sizes of crisis, and the same with random dates, signs and sets of shocks."""
    model, count = setting.model.with_values(UNTOLD), setting.sizes.detection_samples
    estimated, smaller, random = (
        100 * pd.concat(setting.repeat(title, trial, model, count)).groupby(level=0, sort=False).mean()
        for title, trial in (
            ("Detection at the estimated sizes", partial(_paper_trial, _ESTIMATED)),
            ("Detection", partial(_paper_trial, _SMALLER)),
            ("Random crises", _random_trial),
        )
    )
    note = f"Percent of cases in which the most probable combination is exactly the true one, in {count} samples."
    parts: list[Part] = [
        Table(
            "A disaster in period 131 and a rebound in 132, at the estimated sizes (the paper's Table 2)",
            pd.concat([estimated, pd.DataFrame(published.DETECTION, ["published"])]),
            f"{note} The shocks are of 6 to 23 standard deviations, as at the paper's estimates. The oracle sees the "
            "true shocks and applies the same law. It errs when an ordinary shock happens to be big.",
            decimals=1,
        ),
        Table("The same with shocks of 6 to 8 standard deviations", smaller, note, decimals=1),
        Table(
            "Crises with random dates, signs and shocks of 6 to 9 standard deviations",
            random,
            f"{note} Each has {_SHORT} periods.",
            decimals=1,
        ),
        *_combination_figures(model, setting.seed),
    ]
    ours, theirs = estimated.loc["iterated"], estimated.loc[_PAPERS]
    sentence = (
        f"At the estimated sizes, the paper's filter names the exact large shocks in {theirs['disaster']:.0f}% of "
        f"disasters and {theirs['rebound']:.0f}% of rebounds (published: 90% and 86%), and the default filter in "
        f"{ours['disaster']:.0f}% and {ours['rebound']:.0f}%."
    )
    frames = {"estimated_sizes": estimated, "paper_experiment": smaller, "random_crises": random}
    numbers = {"samples": count, **{name: frame.to_dict("index") for name, frame in frames.items()}}
    return SectorFinding(sentence, Section("Detection", parts), numbers)


def oracle(shocks: pd.DataFrame, chance: float) -> pd.DataFrame:
    """The most probable combination in each period, given the true shocks in standard deviations."""
    scales = np.where(_COMBINATIONS, _SCALE, 1.0)
    prior = np.where(_COMBINATIONS.any(axis=1), chance / (len(scales) - 1), 1 - chance)
    heights = np.log(prior / scales.prod(axis=1)) - 0.5 * shocks[LISTED].to_numpy() ** 2 @ (scales**-2).T
    return pd.DataFrame(_COMBINATIONS[heights.argmax(axis=1)], shocks.index, LISTED)


def _hits(model: Model, sample: Simulated) -> pd.DataFrame:
    """Whether each filter has the true combination, by date. One that fails has none."""
    truth, hits = sample.large[LISTED], {}
    for name, options in _FILTERS.items():
        try:
            with warnings.catch_warnings(action="ignore", category=SquallWarning):
                found = Likelihood(model, sample.data, **options).filter().combination
            hits[name] = (found[LISTED] == truth).all(axis=1)
        except FilterError:
            hits[name] = pd.Series(False, truth.index)
    return pd.DataFrame(hits | {"oracle": (oracle(sample.shocks, UNTOLD["psi_pre"]) == truth).all(axis=1)})


def _paper_trial(crises: Crises, model: Model, rng: np.random.Generator) -> pd.DataFrame:
    hits = _hits(model, simulate(model, rng, crises, PERIODS))
    disaster, rebound, ordinary = hits.iloc[_ROW], hits.iloc[_ROW + 1], hits.drop(hits.index[list(crises)]).mean()
    return pd.DataFrame({"ordinary": ordinary, "disaster": disaster, "rebound": rebound, "both": disaster & rebound})


def _random_trial(model: Model, rng: np.random.Generator) -> pd.DataFrame:
    sample = simulate(model, rng, random_crisis(rng, _SHORT), _SHORT)
    hits, crisis = _hits(model, sample), sample.large.any(axis=1)
    return pd.DataFrame({"ordinary": hits[~crisis].mean(), "crisis": hits[crisis].mean()})


def _combination_figures(model: Model, seed: int) -> list[Figure]:
    """Each combination's log density in one sample, from the weights that the paper's filter gave it."""
    sample = simulate(model, np.random.default_rng(seed), _ESTIMATED, PERIODS)
    run, chance = Likelihood(model, sample.data, **_FILTERS[_PAPERS]).filter(), UNTOLD["psi_pre"]
    assert run.log_combinations is not None
    log_priors = np.log(np.where(run.log_combinations.columns == "none", 1 - chance, chance / (len(_COMBINATIONS) - 1)))
    heights = (run.log_combinations - log_priors).add(run.log_densities, axis=0).set_axis(range(1, PERIODS + 1))

    true = ["+".join(name for name in LISTED if name in crisis) for crisis in _ESTIMATED.values()]
    named = {"No large shock": "none", "Labour supply in sector 1": "e_phi1", "Disaster": true[0], "Rebound": true[1]}
    lines = [Line(heights[name].iloc[_ROW - 3 : _ROW + 5], label) for label, name in named.items()]
    panels = {}
    for row, title, name in zip(_ESTIMATED, ("Disaster", "Rebound"), true, strict=True):
        found, right = heights.iloc[row].set_axis(range(1, heights.shape[1] + 1)), heights.columns == name
        for measure, values in ("log density", found), ("ratio to the best", np.exp(found - found.max())):
            panels[f"{title}: {measure}"] = [Points(values[~right], "Others"), Points(values[right], "True", colour=1)]
    note = "Log density of a period's data under a combination, over the components that the paper's filter has kept."
    return [
        Figure(
            "Four combinations around the crisis (the paper's Figure 5)",
            plot({"Log density": lines}, xlabel="period"),
            note,
        ),
        Figure("All 64 combinations (the paper's Figure 6)", plot(panels, xlabel="combination"), note),
    ]
