"""Generic plots. Each returns a matplotlib figure that pyplot knows nothing of.

plot({"Output gap": [*fan(quantiles), Line(published, "Published", colour=1), Level(0)]}, ylabel="percent")
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from squall.report.axes import mark_x, mark_y, positions, spacing, y_labels
from squall.report.canvas import CHARACTER, COLOURS, GREY, INK, Canvas, fit_text, styled
from squall.report.layers import Band, Key, Layer, Level, Line, Points, Shade, Stack, density, fan

__all__ = [
    "COLOURS",
    "GREY",
    "INK",
    "Band",
    "Canvas",
    "Layer",
    "Level",
    "Line",
    "Points",
    "Shade",
    "Stack",
    "bars",
    "densities",
    "density",
    "density_panels",
    "fan",
    "heat_map",
    "intervals",
    "plot",
    "positions",
]

_HEIGHTS = {1: 1.9, 2: 1.6, 3: 1.35, 4: 1.1}  # inches, by the number of columns
_NAME_WIDTH = 20  # characters in a line of a row's name


def plot(
    panels: Mapping[str, Sequence[Layer] | pd.Series | pd.DataFrame],
    *,
    columns: int | None = None,
    xlabel: str = "",
    ylabel: str = "",
    log_x: bool = False,
    log_y: bool = False,
    height: float = 1.0,
) -> Canvas:
    """Small multiples: a titled panel for each entry. A series stands for a line, a frame for a line a column.

    There are one to four `columns` on a laptop or on paper, by default as suits the number of panels. `height`
    scales their usual height.
    """
    columns = columns or {1: 1, 2: 2, 4: 2}.get(len(panels), 3)
    with styled():
        figure, key = Canvas(), Key()
        axes = figure.divide(list(panels), columns, height * _HEIGHTS[columns], 0.6, 0.48 if xlabel else 0.32)
        for panel, content in zip(axes, panels.values(), strict=True):
            layers = _layers(content)
            _fill(panel, layers, key)
            if (index := _index(layers)) is not None or log_x:
                mark_x(panel, index, log=log_x)
            if index is not None or log_y:
                mark_y(panel, log=log_y)
            if xlabel:
                panel.set_xlabel(fit_text(xlabel, 36))
            if ylabel:
                panel.set_ylabel(fit_text(ylabel, int(_HEIGHTS[columns] / CHARACTER) + 4))
        longest = max((len(text) for panel in axes for text in y_labels(panel)), default=0)
        figure.left = (0.3 if ylabel else 0.12) + 0.076 * max(3, longest)
        figure.add_key(key.entries)
    return figure


def densities(
    panels: Mapping[str, Mapping[str, ArrayLike]], *, marks: Mapping[str, float] | None = None, mark_label: str = ""
) -> Canvas:
    """For each panel, the densities of some labelled sets of draws. `marks` puts an upright line in a panel."""
    layers: dict[str, list[Layer]] = {}
    for title, samples in panels.items():
        layers[title] = [Line(density(draws), label) for label, draws in samples.items()]
        if marks and title in marks:
            layers[title].append(Level(marks[title], mark_label, INK, upright=True))
    return density_panels(layers)


def density_panels(panels: Mapping[str, Sequence[Layer]]) -> Canvas:
    """`plot` without a vertical scale, which says nothing about a density."""
    columns = 4 if len(panels) > 3 else 3
    with styled():
        figure, key = Canvas(), Key()
        for panel, layers in zip(figure.divide(list(panels), columns, 1.0, 0.2, 0.32), panels.values(), strict=True):
            panel.set_yticks([])
            _fill(panel, layers, key)
            panel.set_ylim(bottom=0)
            mark_x(panel, None)
        figure.add_key(key.entries)
    return figure


def heat_map(frame: pd.DataFrame, *, label: str = "Probability", limits: tuple[float, float] = (0.0, 1.0)) -> Canvas:
    """A strip for each column of a frame by date, darker where the value is higher. Limits around zero diverge."""
    diverging = limits[0] < 0 < limits[1]
    ramp = [COLOURS[0], "#f5f7fa", COLOURS[1]] if diverging else ["#f5f7fa", "#f0b35a", COLOURS[1], "#5c1a00"]
    colours = LinearSegmentedColormap.from_list("squall", ramp).with_extremes(bad="white")
    x, half = positions(frame.index), spacing(frame.index) / 2
    with styled():
        figure, panel = _rows(frame.columns, 0.2, "")
        extent = (x[0] - half, x[-1] + half, frame.shape[1] - 0.5, -0.5)
        values = frame.to_numpy(dtype=float).T
        low, high = limits
        panel.imshow(values, colours, aspect="auto", interpolation="none", extent=extent, vmin=low, vmax=high)
        panel.hlines(np.arange(frame.shape[1] - 1) + 0.5, extent[0], extent[1], colors="white", linewidths=2)
        mark_x(panel, frame.index)
        shares = np.linspace(0, 1, 5)
        names = [f"{label if share == 0 else ''} {low + share * (high - low):.3g}".strip() for share in shares]
        figure.add_key({name: Patch(facecolor=colours(share)) for name, share in zip(names, shares, strict=True)})
    return figure


def bars(values: pd.Series | pd.DataFrame, *, stacked: bool = False, xlabel: str = "") -> Canvas:
    """A horizontal bar for each row. A frame's columns stand side by side, or end to end if `stacked`."""
    frame = values.to_frame("") if isinstance(values, pd.Series) else values
    count = 1 if stacked else frame.shape[1]
    with styled():
        (figure, panel), key = _rows(frame.index, 0.12 * count + 0.07, xlabel), Key()
        rows, right, left = np.arange(len(frame)), np.zeros(len(frame)), np.zeros(len(frame))
        for place, (label, column) in enumerate(frame.items()):
            lengths, colour = np.nan_to_num(column.to_numpy(dtype=float), posinf=0, neginf=0), key.colour(place, "")
            if stacked:
                panel.barh(rows, lengths, 0.72, np.where(lengths >= 0, right, left), color=colour)
                right, left = right + np.maximum(lengths, 0), left + np.minimum(lengths, 0)
            else:
                panel.barh(rows + (place - (count - 1) / 2) * 0.76 / count, lengths, 0.72 / count, color=colour)
            key.add(str(label), Patch(facecolor=colour))
        panel.grid(axis="x")
        mark_x(panel, None)
        figure.add_key(key.entries)
    return figure


def intervals(groups: Mapping[str, pd.DataFrame], *, xlabel: str = "") -> Canvas:
    """A dot and a whisker for each row of each labelled frame, whose three columns are lower, centre and upper."""
    names = pd.Index(dict.fromkeys(name for frame in groups.values() for name in frame.index))
    with styled():
        (figure, panel), key = _rows(names, 0.12 * len(groups) + 0.07, xlabel), Key()
        for place, (label, frame) in enumerate(groups.items()):
            rows = names.get_indexer(frame.index) + (place - (len(groups) - 1) / 2) * 0.7 / len(groups)
            (lower, centre, upper), colour = frame.to_numpy(dtype=float).T, key.colour(place, "")
            panel.hlines(rows, lower, upper, colors=colour)
            key.add(label, panel.plot(centre, rows, "o", color=colour, markersize=4)[0])
        panel.grid(axis="x")
        panel.margins(x=0.04)
        mark_x(panel, None)
        figure.add_key(key.entries)
    return figure


def _fill(panel: Axes, layers: Sequence[Layer], key: Key) -> None:
    for layer in layers:
        if callable(layer):
            layer(panel)
            for artist, label in zip(*panel.get_legend_handles_labels(), strict=True):
                key.add(label, artist)
        else:
            layer.draw(panel, key)


def _rows(names: pd.Index, height: float, xlabel: str) -> tuple[Canvas, Axes]:
    """One wide panel with a named row of at least `height` inches for each of `names`."""
    labels = [fit_text(name, _NAME_WIDTH, 2) for name in names]
    longest = max((len(line) for label in labels for line in label.splitlines()), default=0)
    height = max(height, 0.32 if len(labels) <= 12 or any("\n" in label for label in labels) else 0.19)
    figure = Canvas()
    left, bottom = 0.15 + CHARACTER * longest, 0.48 if xlabel else 0.32
    (panel,) = figure.divide([""], 1, height * max(1, len(labels)), left, bottom)
    panel.set_yticks(range(len(labels)), labels)
    panel.set_ylim(max(1, len(labels)) - 0.5, -0.5)
    panel.set_xlabel(fit_text(xlabel, 36))
    panel.grid(False)
    return figure, panel


def _layers(content: Sequence[Layer] | pd.Series | pd.DataFrame) -> Sequence[Layer]:
    if isinstance(content, pd.Series):
        return [Line(content)]
    if isinstance(content, pd.DataFrame):
        return [Line(column, str(name)) for name, column in content.items()]
    return content


def _index(layers: Sequence[Layer]) -> pd.Index | None:
    """The index of the first layer that has one."""
    for layer in layers:
        if isinstance(layer, Line | Points):
            return layer.values.index
        if isinstance(layer, Band | Stack):
            return (layer.lower if isinstance(layer, Band) else layer.parts).index
    return None
