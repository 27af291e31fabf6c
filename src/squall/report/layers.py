"""What a panel can show. The horizontal axis is the index of the series: dates or numbers.

A `colour` is a place in the palette, or a matplotlib colour. Layers without one take the next of the palette, and the
same label has the same colour in every panel. Labels make up the legend.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch
from matplotlib.path import Path
from numpy.typing import ArrayLike

from squall.linalg.jit import Floats
from squall.report.axes import positions, spacing
from squall.report.canvas import COLOURS, GREY, INK

Colour = int | str | None

_POINTS = 100  # at which a density is drawn


@dataclass
class Key:
    """The colours and the legend that a figure's panels share."""

    entries: dict[str, Artist] = field(default_factory=dict)
    places: dict[str, int] = field(default_factory=dict)

    def colour(self, colour: Colour, label: str) -> str:
        if isinstance(colour, str):
            return colour
        place = self.places.setdefault(label, len(self.places)) if colour is None else colour
        turn, base = divmod(place, len(COLOURS))
        # Past the end of the palette the colours come again, paler and then darker.
        mixed = np.add(to_rgb(COLOURS[base]), (turn % 3 == 1) * 1.0) / (2 if turn % 3 else 1)
        return "#" + "".join(f"{round(255 * part):02x}" for part in mixed)

    def add(self, label: str, artist: Artist) -> None:
        if label:
            self.entries.setdefault(label, artist)


@dataclass(frozen=True, eq=False)
class Line:
    """A line. A value with no neighbour, as in a series that is annual for a time, shows as a dot."""

    values: pd.Series
    label: str = ""
    colour: Colour = None
    dashed: bool = False
    width: float = 1.2

    def draw(self, panel: Axes, key: Key) -> None:
        x, y, colour = positions(self.values.index), _finite(self.values), key.colour(self.colour, self.label)
        style = "--" if self.dashed else "-"
        key.add(self.label, panel.plot(x, y, color=colour, linestyle=style, linewidth=self.width)[0])
        known = np.pad(np.isfinite(y), 1)
        if (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():
            panel.plot(x[alone], y[alone], "o", color=colour, markersize=2.5)


@dataclass(frozen=True, eq=False)
class Points:
    """Dots, dark unless a colour is given."""

    values: pd.Series
    label: str = ""
    colour: Colour = INK

    def draw(self, panel: Axes, key: Key) -> None:
        size, colour = 2.4 if len(self.values) > 40 else 4, key.colour(self.colour, self.label)
        x, y = positions(self.values.index), _finite(self.values)
        key.add(self.label, panel.plot(x, y, "o", color=colour, markersize=size, markeredgewidth=0)[0])


@dataclass(frozen=True, eq=False)
class Band:
    """The area between two series."""

    lower: pd.Series
    upper: pd.Series
    label: str = ""
    colour: Colour = 0
    opacity: float = 0.22
    beneath: float = 0.0  # the opacity of the bands that it lies on, which its legend must show too

    def draw(self, panel: Axes, key: Key) -> None:
        colour, x = key.colour(self.colour, self.label), positions(self.lower.index)
        lower, upper = _finite(self.lower), _finite(self.upper)
        if len(x) == 1:
            x, lower, upper = x + spacing(self.lower.index) * np.array([-0.3, 0.3]), lower.repeat(2), upper.repeat(2)
        panel.fill_between(x, lower, upper, facecolor=colour, alpha=self.opacity, linewidth=0)
        key.add(self.label, Patch(facecolor=colour, alpha=1 - (1 - self.opacity) * (1 - self.beneath)))


@dataclass(frozen=True, eq=False)
class Stack:
    """A bar for each row of the frame, with its columns piled up above and below zero."""

    parts: pd.DataFrame
    colours: Mapping[str, Colour] = field(default_factory=dict)  # by column

    def draw(self, panel: Axes, key: Key) -> None:
        x, half = positions(self.parts.index), spacing(self.parts.index) * (0.5 if len(self.parts) > 60 else 0.42)
        across = np.stack([x - half, x - half, x + half, x + half], axis=1)
        above, below = np.zeros(len(x)), np.zeros(len(x))
        for label, column in self.parts.items():
            values, colour = np.nan_to_num(_finite(column)), key.colour(self.colours.get(str(label)), str(label))
            base = np.where(values >= 0, above, below)
            corners = np.stack([across, np.stack([base, base + values, base + values, base], axis=1)], axis=2)
            # One path for all the bars of a column keeps the page small and quick to draw.
            codes: Any = np.tile([Path.MOVETO, Path.LINETO, Path.LINETO, Path.LINETO], len(x))
            bars = PolyCollection([], facecolors=colour, linewidths=0)
            bars.set_verts_and_codes([corners.reshape(-1, 2)], [codes])
            panel.add_collection(bars, autolim=False)
            panel.update_datalim(corners.reshape(-1, 2))
            above, below = above + np.maximum(values, 0), below + np.minimum(values, 0)
            key.add(str(label), Patch(facecolor=colour))
        panel.autoscale_view()


@dataclass(frozen=True, eq=False)
class Level:
    """A thin line across the panel: horizontal at `value`, or `upright`."""

    value: float = 0.0
    label: str = ""
    colour: Colour = GREY
    upright: bool = False

    def draw(self, panel: Axes, key: Key) -> None:
        rule = panel.axvline if self.upright else panel.axhline
        colour, style = key.colour(self.colour, self.label), ":" if self.label else "-"
        key.add(self.label, rule(self.value, color=colour, linewidth=1.2 if self.label else 0.6, linestyle=style))


@dataclass(frozen=True, eq=False)
class Shade:
    """A grey ground behind some periods."""

    periods: pd.Index
    label: str = ""

    def draw(self, panel: Axes, key: Key) -> None:
        x, step = np.sort(positions(self.periods)), spacing(self.periods)
        for run in np.split(x, np.flatnonzero(np.diff(x) > 1.5 * step) + 1) if len(x) else ():
            panel.axvspan(run[0] - step / 2, run[-1] + step / 2, facecolor=GREY, alpha=0.2, linewidth=0, zorder=0)
            key.add(self.label, Patch(facecolor=GREY, alpha=0.2))


# A function draws on the axes whatever it likes, with dates at `axes.positions`. What it labels joins the legend.
Layer = Line | Points | Band | Stack | Level | Shade | Callable[[Axes], object]


def fan(quantiles: pd.DataFrame, label: str = "Median", colour: Colour = 0) -> list[Layer]:
    """Nested bands and a line, from a frame whose columns are probabilities such as 0.05, 0.16, 0.5, 0.84, 0.95."""
    levels = sorted(quantiles.columns, key=float)
    layers: list[Layer] = []
    beneath = 0.0
    for depth in range(len(levels) // 2):
        low, high = levels[depth], levels[-1 - depth]
        name = f"{100 * (float(high) - float(low)):.3g}% band"
        layers.append(Band(quantiles[low], quantiles[high], name, colour, 0.18 + 0.1 * depth, beneath))
        beneath = 1 - (1 - beneath) * (0.82 - 0.1 * depth)
    return layers + ([Line(quantiles[levels[len(levels) // 2]], label, colour)] if len(levels) % 2 else [])


def density(draws: ArrayLike) -> pd.Series:
    """A Gaussian kernel estimate with Silverman's bandwidth, indexed by value.

    It is drawn only across the draws' own range, and reflected at its ends, so it claims no mass beyond a bound.
    """
    values = np.asarray(draws, dtype=float).ravel()
    values = values[np.isfinite(values)]
    if values.size == 0 or values.min() == values.max():
        return pd.Series(dtype=float, index=pd.Index([], dtype=float))
    tail, lower, upper, head = np.quantile(values, [0.001, 0.25, 0.75, 0.999])
    width = 1.06 * (min(values.std(), (upper - lower) / 1.34) or values.std()) * values.size**-0.2
    low, high = max(values.min(), tail - 3 * width), min(values.max(), head + 3 * width)
    counts, edges = np.histogram(values, 4 * _POINTS, (low, high))
    centres, grid = (edges[1:] + edges[:-1]) / 2, np.linspace(low, high, _POINTS)
    width = max(width, (high - low) / _POINTS)
    images = [centres] + [2 * end - centres for end in (low, high) if end in (values.min(), values.max())]
    kernel = sum(np.exp(-0.5 * ((grid[:, None] - image) / width) ** 2) for image in images)
    return pd.Series(kernel @ counts / (values.size * width * np.sqrt(2 * np.pi)), index=grid)


def _finite(values: pd.Series) -> Floats:
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.abs(numbers) < 1e300, numbers, np.nan)
