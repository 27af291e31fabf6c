"""What comes next: predictive draws with the uncertainty of parameters, states and shocks."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Forecast:
    """Frames by future date. A band table (see `bands`) has the columns (name, statistic)."""

    observables: pd.DataFrame  # band table, with measurement errors, in the units of `data`
    variables: pd.DataFrame  # band table of the model's variables, in levels
    shocks: pd.DataFrame  # band table, in ordinary standard deviations
    draws: pd.DataFrame  # the observables of each path, with rows (draw, date)
    data: pd.DataFrame  # the sample that the forecast continues
    conditions: pd.DataFrame | None = None  # the scenario's observables, NaN where they are free
    notes: tuple[str, ...] = ()  # plain sentences that a reader of the forecast should see
