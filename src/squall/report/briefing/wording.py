"""How a briefing names its series and writes their numbers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from squall.analysis.briefing import Briefing
from squall.report.labels import label
from squall.report.tables import decimals_for, number


@dataclass(frozen=True)
class Wording:
    """One series' words, and the decimal places that its uncertainty leaves any meaning."""

    label: str
    unit: str
    places: int

    @property
    def title(self) -> str:
        return ", ".join(filter(None, (self.label, self.unit)))

    def level(self, value: float, *, unit: bool = False) -> str:
        return number(value, decimals=self.places) + after_number(self.unit) * unit

    def span(self, row: pd.Series) -> str:
        """The 68% band of a row of statistics, or nothing if it has no width to show."""
        low, high = self.level(row["16%"]), self.level(row["84%"])
        return f"{low} to {high}" * (low != high)

    def change(self, value: float, *, fine: bool = True) -> str:
        """With its sign. A `fine` change has one more place, since an effect is often far smaller than a band."""
        text = number(value, decimals=self.places + fine)
        return "+" * bool(value > 0 and text.strip("0.")) + text

    def is_nil(self, value: float, *, fine: bool = True) -> bool:
        return not abs(round(value, self.places + fine)) > 0

    @property
    def points(self) -> str:
        """The unit of a change, with a space before it, where it is plain."""
        return " percentage points" * any(word in self.unit.lower() for word in ("%", "percent", "per cent"))


def after_number(unit: str) -> str:
    """A unit as it follows a number: after a space, unless it is the percent sign."""
    return f" {unit}".replace(" %", "%").rstrip()


def wordings(briefing: Briefing) -> dict[str, Wording]:
    model, layout, found = briefing.model, briefing.layout, {}
    for name in briefing.names:
        future = briefing.path(name).loc[briefing.forecast.dates]
        width = np.nan_to_num((future["84%"] - future["16%"]).max()) or np.nan_to_num(future["mean"].abs().max())
        places = layout.decimals.get(name, max(decimals_for(0.45 * width) or 0, int(width < 50)))
        words, unit = layout.words(model, name)
        found[name] = Wording(label(model, name) if words == name else words, unit, places)
    return found
