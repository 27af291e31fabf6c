"""The model, and samples simulated from it."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from squall import Model, load

# The paper omits its sizes. These, in standard deviations, have the signs of its 2020Q2 and 2020Q3.
DISASTER = {"e_z1": -6.0, "e_z2": -6.0, "e_j": -8.0, "e_zeta": -8.0, "e_phi1": 6.0, "e_phi2": 8.0}
REBOUND = {"e_z1": 6.0, "e_z2": 6.0, "e_zeta": 8.0, "e_phi1": -6.0}
# Those that `--published` finds in the US data, rounded. It leaves e_j large but unmeasured, so that size is assumed.
ESTIMATED_DISASTER = {"e_z2": -10.0, "e_j": -10.0, "e_zeta": -18.0, "e_phi1": 12.0, "e_phi2": 12.0}
ESTIMATED_REBOUND = {"e_z1": 6.0, "e_z2": 11.0, "e_zeta": 23.0, "e_phi1": -14.0}
LISTED = list(DISASTER)
PANDEMIC = ("2020Q2", "2020Q3")

# A simulation has exploded when a variable is this far from its steady state, in logs.
_EXPLODED = 10.0

Crises = Mapping[int, Mapping[str, float]]


class Simulated(NamedTuple):
    """A sample and the truth behind it, by date."""

    data: pd.DataFrame
    variables: pd.DataFrame
    shocks: pd.DataFrame  # in standard deviations
    large: pd.DataFrame


def paper_model(**defines: int | str) -> Model:
    """The model at the paper's posterior means. `defines` are its macro variables."""
    return load(Path(__file__).with_name("two_sector.mod"), defines)


def simulate(model: Model, rng: np.random.Generator, crises: Crises, periods: int, order: int = 2) -> Simulated:
    """A sample from the steady state that ends in 2020Q3. `crises` maps a row to its large shocks.

    It is not pruned, as the filters are not, and is drawn again if it explodes.
    """
    solution, dates = model.solve(order=order), pd.period_range(end=PANDEMIC[1], periods=periods, freq="Q", name="date")
    large = pd.DataFrame(False, dates, list(model.shocks))
    while True:
        shocks = pd.DataFrame(rng.standard_normal(large.shape), dates, large.columns)
        for row, sizes in crises.items():
            shocks.loc[dates[row], list(sizes)], large.loc[dates[row], list(sizes)] = list(sizes.values()), True
        variables = solution.simulate(shocks * _deviations(model, model.shocks), pruning=False)
        if ((variables - solution.steady_state).abs() < _EXPLODED).all(axis=None):
            break
    noise = rng.standard_normal((periods, len(model.observables))) * _deviations(model, model.observables)
    return Simulated(variables[list(model.observables)] + noise, variables, shocks, large)


def _deviations(model: Model, names: tuple[str, ...]) -> np.ndarray:
    """The standard deviations of these shocks, or of the measurement errors of these observables."""
    return np.array([model.values[f"stderr_{name}"] for name in names])


def random_crisis(rng: np.random.Generator, periods: int) -> Crises:
    """One date, with a random set of shocks of 6 to 9 standard deviations and random signs."""
    chosen = int(rng.integers(1, 2 ** len(LISTED)))
    sizes = rng.uniform(6, 9, len(LISTED)) * rng.choice([-1, 1], len(LISTED))
    return {int(rng.integers(periods)): {name: sizes[bit] for bit, name in enumerate(LISTED) if chosen >> bit & 1}}
