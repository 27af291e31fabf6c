"""Everything that a run's report and tables show, computed once."""

from dataclasses import dataclass, field

import pandas as pd

from squall.analysis.forecast import Forecast
from squall.analysis.history import History
from squall.analysis.moments import Moments


@dataclass(frozen=True, eq=False, kw_only=True)
class Results:
    """A part that does not apply or that failed is None, and `absent` has the reason under the part's name."""

    history: History | None = None
    forecast: Forecast | None = None
    responses: pd.DataFrame | None = None  # band table: period by (shock, variable), to one standard deviation
    large_responses: pd.DataFrame | None = None  # band table: period by (size, shock, variable), at order 2
    moments: Moments | None = None
    data_moments: pd.DataFrame | None = None  # (observable, moment) by data, then the statistics of a band table
    variance_decomposition: pd.DataFrame | None = None  # (horizon, variable) by shock or group, in percent
    historical_decomposition: pd.DataFrame | None = None  # date by (observable, term); the terms sum to the data
    absent: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # plain sentences: how many draws were used, and what was left out
