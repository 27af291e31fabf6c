"""A forecast's revision, and its parts."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from squall.analysis.bands import by_date, long_form
from squall.inference.trust import with_warnings

REVISED_DATA = "revised data"
CHANGED_PARAMETERS = "changed parameters"
EARLIER_SCALES = "scales of earlier shocks"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class News:
    """Frames by date, from the first that the old run forecasts. Where a date is now observed, `after` is the data."""

    before: pd.DataFrame  # by series: the old mean forecast
    after: pd.DataFrame  # the new one
    by_series: pd.DataFrame  # by (series, source): each observable's surprises, and the rest. They sum to `revision`
    by_observation: pd.DataFrame  # by (series, observation): the surprises' part alone, date by date
    by_shock: pd.DataFrame | None  # by (series, part), with the same sums. None if the coefficients drift
    surprises: pd.DataFrame  # (date, observable) by expected, actual and surprise
    revisions: pd.DataFrame  # (date, observable) by old and new value
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()  # of the run

    @property
    def dates(self) -> pd.Index:
        return self.before.index

    @property
    def revision(self) -> pd.DataFrame:
        """The new forecast less the old."""
        return self.after - self.before

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every part that has any numbers, as a frame with one row of headings."""
        forecasts = {"before": self.before, "after": self.after, "revision": self.revision}
        tables = {"revision": pd.concat(forecasts, axis=1).swaplevel(axis=1).rename_axis(columns=["series", None])}
        tables |= {name: getattr(self, name) for name in ("by_series", "by_observation", "by_shock")}
        tables |= {"surprises": self.surprises, "revised_data": self.revisions}
        return {name: long_form(table) for name, table in tables.items() if table is not None and not table.empty}

    def as_json(self) -> dict[str, Any]:
        """`revision[series][date]`, and `by_series[series][source][date]` and `by_shock`, which sum to it."""
        frames = {name: getattr(self, name) for name in ("before", "after", "revision", "by_series", "by_observation")}
        surprises: dict[str, Any] = {}
        for (date, name), row in self.surprises.iterrows():
            surprises.setdefault(name, {})[str(date)] = row.to_dict()
        return {
            "dates": [str(date) for date in self.dates],
            **{name: by_date(frame) for name, frame in frames.items()},
            "by_shock": None if self.by_shock is None else by_date(self.by_shock),
            "surprises": surprises,
            "revised_values": len(self.revisions),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        return with_warnings(
            f"<News from {self.dates[0]} to {self.dates[-1]}: revisions>\n{self.revision}", self.warnings
        )

    def _repr_html_(self) -> str:
        return with_warnings(self.by_series.to_html(float_format="{:.4g}".format), self.warnings, as_html=True)
