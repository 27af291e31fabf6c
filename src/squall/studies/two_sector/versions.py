"""The two versions of the model and its filter, the paper's and a sound one, and the data on which they run."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from squall import DataError, Likelihood, Model, ModelError, Prior, read_data

from . import published
from .samples import DISASTER, PANDEMIC, REBOUND, paper_model, simulate

_LAST_CALM = "2019Q4"
_ERROR_SHARE = 0.15
_MOST_DEVIATION = 0.2  # seven times that of US investment growth
_MOST_DRAWS = 1000


class Version(NamedTuple):
    """A likelihood, and the sentences that say how it departs from the model's file and from the data as given."""

    likelihood: Likelihood
    notes: list[str]


def read_sample(source: Path) -> pd.DataFrame:
    """The eleven series of a file, up to 2020Q3."""
    table = read_data(source)
    if "om1" in table and "w1" not in table:  # the paper's own symbol for wage inflation
        table = table.rename(columns={"om1": "w1", "om2": "w2"})
    needed = pd.period_range("2018Q1", PANDEMIC[1], freq="Q")
    if table.index.dtype != needed.dtype or not needed.isin(table.index).all():
        raise DataError(
            f"'{source}' does not hold the quarters from {needed[0]} to {needed[-1]}",
            "The study is about 2020: give quarterly data with dates, ideally from 1985Q1.",
        )
    data = Likelihood(paper_model(), table.loc[: needed[-1]]).data
    if not (varies := _calm_deviations(data) > 0).all():
        raise DataError(
            f"the series '{varies.idxmin()}' does not vary before 2020, so it has no measurement error",
            "Give every series some observations before 2020.",
        )
    if (wild := _calm_deviations(data) > _MOST_DEVIATION).any():
        raise DataError(
            f"the series '{wild.idxmax()}' has a standard deviation above {_MOST_DEVIATION:.0%} a quarter before 2020",
            "Give quarterly decimals, such as 0.01 for one percent.",
        )
    return data


def _calm_deviations(data: pd.DataFrame) -> pd.Series:
    return data.loc[: pd.Period(_LAST_CALM)].std()


def _simulated(model: Model, seed: int) -> pd.DataFrame:
    """1985Q1 to 2020Q3, with the disaster and the rebound in the last two quarters."""
    return simulate(model, np.random.default_rng(seed), {-2: DISASTER, -1: REBOUND}, 143).data


def sound_version(data: pd.DataFrame | None, seed: int) -> Version:
    """Estimated measurement errors, no habit in sector 2, and the default filter. Without `data` they are simulated."""
    model = paper_model().with_values({"habit_ratio": 0.0})
    data = _simulated(model, seed) if data is None else data
    means = (_ERROR_SHARE**0.5 * _calm_deviations(data)).add_prefix("stderr_")
    model = model.with_priors({str(name): Prior("inv_gamma", mean, np.inf) for name, mean in means.items()})
    note = (
        "This is the sound version. Its measurement errors are estimated, and sector 2 has no habit in consumption: "
        "under the paper's habit of 0.81 that sector's consumption cannot fall by more than 19% in a quarter."
    )
    return Version(Likelihood(model, data, split_threshold=published.SPLIT_THRESHOLD), [note])


def paper_version(data: pd.DataFrame | None, seed: int) -> Version:
    """The paper's measurement errors, dates and filter."""
    model = paper_model(levels=1, onset=PANDEMIC[0])
    notes = [
        "This is the paper's version: the expansion is in levels, and the measurement errors are small.",
        f"The high probability of large shocks starts in {PANDEMIC[0]}. The paper gives no date.",
    ]
    if data is None:
        data = _simulated(paper_model(), seed)
    else:
        data = data.copy()
        model = model.with_values((_ERROR_SHARE * _calm_deviations(data)).add_prefix("stderr_"))
        if np.isnan(data["w2"][PANDEMIC[0]]):
            data.loc[data.index == PANDEMIC[0], "w2"] = published.WAGE_INFLATION
            notes.append(
                f"The data lack w2, sector 2's wage inflation, in {PANDEMIC[0]}. It is set to the "
                f"{published.WAGE_INFLATION:.0%} that the paper's text quotes."
            )
    return Version(
        Likelihood(model, data, filter="cubature", state="lagged", split_threshold=published.SPLIT_THRESHOLD), notes
    )


VERSIONS = {"sound": sound_version, "paper": paper_version}


def with_filter(likelihood: Likelihood, name: str | None) -> Likelihood:
    """The likelihood under another filter, at order 1 for `kalman`. A Gaussian sum splits as the paper's does."""
    if name is None or name == likelihood.filter_name:
        return likelihood
    threshold = published.SPLIT_THRESHOLD if name in ("kalman", "cubature", "iterated") else None
    return likelihood.replace(filter=name, order=1 if name == "kalman" else 2, split_threshold=threshold)


def from_prior_draw(likelihood: Likelihood, seed: int) -> Likelihood:
    """The likelihood with a draw from the prior as its starting values, so that no search begins at an answer."""
    model, rng = likelihood.model, np.random.default_rng([seed, 1])
    for _ in range(_MOST_DRAWS):
        start = dict(zip(model.prior.names, model.prior.sample(rng, 1)[0], strict=True))
        if likelihood(start) > -np.inf:
            return likelihood.replace(model.with_values(start))
    raise ModelError(
        f"the data are impossible at each of {_MOST_DRAWS} draws from the prior",
        "Check the series against the study's page in the manual.",
    )
