"""A matplotlib figure of equal panels, which knows where each one is so that a page can rearrange them.

Margins are fixed in inches. A layout engine would measure every label twice, and more than double the time to draw.
"""

import io
import math
import textwrap
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import matplotlib.figure
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.rcsetup import cycler

# Okabe and Ito's colours, then four of Paul Tol's: all can be told apart with the common kinds of colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#999933", "#882255", "#f0e442")
INK, GREY = "#1f2933", "#7b8794"

WIDTH, NARROW_WIDTH = 8.6, 3.5  # inches: a laptop or a printed page, and a phone
CHARACTER = 0.07  # inches, a generous mean width of a character in a label
_LINE = 0.155  # inches between lines of text

_STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "text.color": INK,
    "font.family": "DejaVu Sans",
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.titlepad": 6,
    "axes.labelsize": 8.5,
    "axes.labelcolor": "#52606d",
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.xmargin": 0.01,
    "axes.formatter.use_mathtext": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "grid.color": "#e4e7eb",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.3,
    "xtick.color": "#52606d",
    "ytick.color": "#52606d",
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
    "xtick.major.size": 2.5,
    "xtick.major.width": 0.6,
    "ytick.left": False,
    "ytick.major.pad": 0,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "savefig.bbox": None,
    "svg.fonttype": "none",
    "svg.hashsalt": "squall",
    "svg.image_inline": True,
    "pdf.fonttype": 42,
}


@contextmanager
def styled() -> Iterator[None]:
    """squall's style, whatever the user's own settings. Under it no label is read as mathematics or TeX."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # Labels stay text in SVG, so the browser supplies the letters that matplotlib's font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


def fit_text(text: object, width: int, lines: int = 1) -> str:
    """Text without control characters, wrapped and if need be cut to `lines` lines of `width` characters."""
    shown = "".join(" " if unicodedata.category(c) in ("Cc", "Cs", "Cn") else c for c in str(text)[: 4 * width * lines])
    shown = " ".join(shown.split())
    wrapped = textwrap.wrap(shown, width)
    if len(wrapped) > lines:
        wrapped[lines - 1 :] = [" ".join(wrapped[lines - 1 :])[: width - 1].rstrip() + "…"]
    return "\n".join(wrapped)


class Canvas(matplotlib.figure.Figure):
    """Titled panels in rows of `columns`, under one legend. `height` is that of a panel's plot, in inches."""

    def divide(self, titles: Sequence[str], columns: int, height: float, left: float, bottom: float) -> list[Axes]:
        """Add the panels. `left` and `bottom` are the room for each one's labels, in inches."""
        self.titles, self.columns, self.key = list(titles), columns, dict[str, Artist]()
        self._plot_height, self.left, self._bottom = height, left, bottom
        self.panels = [self.add_axes((0, 0, 1, 1), gid=f"panel{position}") for position in range(len(titles))]
        for panel in self.panels:
            # Fixed places spare matplotlib from measuring every tick label to find room for the axis labels.
            panel.xaxis.set_label_coords(0.5, -0.25 / height)
        self.arrange(WIDTH)
        return self.panels

    def add_key(self, key: dict[str, Artist]) -> None:
        """Put one legend above the panels."""
        self.key = key
        if key:
            labels = [fit_text(label, 56) for label in key]
            across = max(1, int(self.get_figwidth() / (CHARACTER * max(map(len, labels)) + 0.6)))
            legend = self.legend(list(key.values()), ["x"] * len(key), loc="upper left", ncols=min(across, len(key)))
            for text, label in zip(legend.get_texts(), labels, strict=True):
                text.set_text(label)  # given directly, a label that starts with an underscore would be dropped
            self._key_height = 0.14 + 0.19 * math.ceil(len(key) / across)
        self.arrange(WIDTH)

    @styled()
    def arrange(self, width: float) -> list[tuple[float, float, float, float]]:
        """Lay the panels out across `width` inches. Returns each one's left, top, width and height in inches."""
        across = width / self.columns
        width = across * min(self.columns, max(1, len(self.panels)))
        titles = [fit_text(title, int((across - 0.15) / CHARACTER), 3) for title in self.titles]
        top = 0.12 + _LINE * max((len(title.splitlines()) for title in titles), default=0)
        down, key = top + self._plot_height + self._bottom, self._key_height if self.key else 0.0
        total = key + down * max(1, math.ceil(len(titles) / self.columns))
        self.set_size_inches(width, total, forward=False)
        left, plot_width = self.left, across - self.left - 0.2
        cells = []
        for position, (panel, title) in enumerate(zip(self.panels, titles, strict=True)):
            row, column = divmod(position, self.columns)
            floor = total - key - (row + 1) * down + self._bottom
            box = ((column * across + left) / width, floor / total, plot_width / width, self._plot_height / total)
            panel.set_position(box)
            panel.set_title(title, x=(0.05 - left) / plot_width)
            panel.yaxis.set_label_coords((0.16 - left) / plot_width, 0.5)
            cells.append((column * across, key + row * down, across, down))
        return cells

    def draw(self, renderer: Any) -> None:
        with styled():  # ticks and their labels are made only now
            super().draw(renderer)

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with styled():
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        """A notebook shows the figure even if pyplot was never imported."""
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()
