"""What drove the data and a user's series: the historical decomposition in the form that is published."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from squall.analysis.bands import by_date
from squall.analysis.draws import PARAMETER_DRAWS, Draws
from squall.analysis.history.decomposition import BASELINE, INITIAL_STATE, TERMS, historical_decomposition, own_groups
from squall.analysis.history.smoothed import Sample, likelihood_of
from squall.analysis.names import Groups, Names, date_range, partition, row_of
from squall.analysis.series import Series
from squall.errors import OptionError
from squall.inference.trust import with_warnings
from squall.progress import computation

STEADY_STATE = "steady state"
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Decomposition:
    """Parts that sum to each series, in its own units. A date whose lags lie before the sample is NaN."""

    contributions: pd.DataFrame  # date by (series, part)
    baseline: str  # the part that holds the steady state
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()  # of the run

    @property
    def totals(self) -> pd.DataFrame:
        """The series themselves: the data, or else the smoothed means."""
        names = self.contributions.columns.unique(0)
        return pd.DataFrame({name: self.contributions[name].sum(axis=1, skipna=False) for name in names})

    def as_json(self) -> dict[str, Any]:
        """`contributions[series][part][date]` and `series[series][date]`, without the dates that have no value."""
        return {
            "dates": [str(date) for date in self.contributions.index],
            "series": by_date(self.totals),
            "contributions": by_date(self.contributions),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        dates = self.contributions.index
        return with_warnings(f"<Decomposition from {dates[0]} to {dates[-1]}>\n{self.contributions}", self.warnings)

    def _repr_html_(self) -> str:
        return with_warnings(
            self.contributions.to_html(max_rows=20, float_format="{:.4g}".format), self.warnings, as_html=True
        )


@computation("Decomposition")
def decompose(
    source: Sample,
    draws: Draws = None,
    *,
    series: Series = None,
    variables: Names | None = None,
    groups: Groups | None = None,
    dates: Any = None,
    since: Any = None,
    parameter_draws: int = PARAMETER_DRAWS,
    seed: int = 1,
    workers: int | None = None,
) -> Decomposition:
    """The terms of `historical_decomposition` over `dates`, such as "2021Q1:2023Q4", less those that are always zero.

    `dates` only choose what is shown: a shock of earlier dates keeps its part, unless `since` moves it into the
    initial state. `groups` are by default the model's own.
    """
    likelihood = likelihood_of(source)
    model = likelihood.model
    model.require_system()
    shown = likelihood.dates[date_range(dates, likelihood.dates)]
    if since is not None and dates is not None and likelihood.dates[row_of(since, likelihood.dates)] > shown[0]:
        raise OptionError(f"the shocks count from {since}, after {shown[0]}", "Give an earlier `since`.")
    chosen, notes = (groups, ()) if groups else own_groups(model)
    partition(model, chosen, (*TERMS, STEADY_STATE))
    random = {"parameter_draws": parameter_draws, "seed": seed, "workers": workers}
    terms = historical_decomposition(
        source,
        draws,
        groups=chosen,
        variables=variables,
        series=series,
        since=since,
        **random,  # type: ignore[arg-type]
    )
    sizes = terms.abs().max()
    felt = (sizes > _ROUNDING * sizes.groupby(level=0).transform("max")).groupby(level=1).any()
    idle = [term for term in TERMS if term not in (INITIAL_STATE, BASELINE) and not felt.get(term, True)]
    baseline = BASELINE if model.regressors else STEADY_STATE
    terms = terms.loc[shown[0] : shown[-1]].drop(columns=idle, level=1).rename(columns={BASELINE: baseline}, level=1)
    return Decomposition(contributions=terms.rename_axis(columns=["series", "part"]), baseline=baseline, notes=notes)
