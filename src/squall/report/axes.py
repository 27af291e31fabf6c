"""Axes of dates and numbers that stay legible at any width."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import Formatter, FuncFormatter, Locator, LogLocator, MaxNLocator, NullLocator

from squall.linalg.jit import Floats

_YEARS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 10000)


def positions(index: pd.Index) -> Floats:
    """Where the entries of an index stand on an axis. A date stands at its year and fraction: 2020Q2 at 2020.25."""
    if isinstance(index, pd.PeriodIndex):
        return 1970 + index.asi8 / _per_year(index)
    return np.asarray(index, dtype=float)


def spacing(index: pd.Index) -> float:
    """The distance on an axis from one period to the next."""
    return 1 / _per_year(index) if isinstance(index, pd.PeriodIndex) else 1.0


def mark_x(panel: Axes, index: pd.Index | None, *, log: bool = False) -> None:
    """Put ticks on the horizontal axis: dates, whole numbers or any numbers, as `index` holds."""
    if log:
        panel.set_xscale("log")
        _mark_log(panel, "x")
    elif isinstance(index, pd.PeriodIndex):
        locator = _DateLocator(int(min(12, _per_year(index))))
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(FuncFormatter(locator.label))
    else:
        whole = index is not None and pd.api.types.is_integer_dtype(index)
        panel.xaxis.set_major_locator(_NumberLocator(integer=whole, steps=[1, 2, 5, 10]))
        panel.xaxis.set_major_formatter(_Numbers())


def mark_y(panel: Axes, *, log: bool = False) -> None:
    """Put a few round numbers on the vertical axis, each written in full."""
    if log:
        panel.set_yscale("log")
        _mark_log(panel, "y")
    else:
        low, high = panel.get_ylim()
        if high - low < 1e-9 * abs(high):  # a constant, with rounding error that must not look like movement
            panel.set_ylim(high - 0.05 * abs(high), high + 0.05 * abs(high))
        panel.yaxis.set_major_locator(_InView(4, steps=[1, 2, 5, 10], min_n_ticks=3))
        panel.yaxis.set_major_formatter(_Numbers())


def y_labels(panel: Axes) -> list[str]:
    """The labels that the vertical axis will have, without the cost of making them."""
    (low, high), ticks = sorted(panel.get_ylim()), list(panel.yaxis.get_majorticklocs())
    texts = panel.yaxis.get_major_formatter().format_ticks(ticks)
    return [text for tick, text in zip(ticks, texts, strict=True) if low <= tick <= high]


def _mark_log(panel: Axes, which: str) -> None:
    axis = panel.xaxis if which == "x" else panel.yaxis
    low, high = axis.get_data_interval()
    decades = math.log10(high / low) if 0 < low < high < math.inf else math.inf
    if decades < 0.7:
        axis.set_major_locator(MaxNLocator(4))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 1.7 else (1,), numticks=6))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: _short(f"{value:g}")))


def _per_year(index: pd.PeriodIndex) -> float:
    return {"Q": 4, "M": 12, "W": 365.2425 / 7, "B": 365.2425 * 5 / 7, "D": 365.2425}.get(index.freqstr[0], 1)


def _inches(locator: Locator) -> float:
    panel = locator.axis.axes  # type: ignore[union-attr]
    return panel.get_position().width * panel.figure.get_figwidth()  # type: ignore[union-attr]


class _DateLocator(Locator):
    """As many round dates as there is room for: years if the span allows, else quarters or months."""

    def __init__(self, per_year: int) -> None:
        self.per_year, self.step = per_year, per_year

    def __call__(self) -> Sequence[float]:
        low, high = (end * self.per_year for end in self.axis.get_view_interval())  # type: ignore[union-attr]
        within = {4: (1, 2), 12: (1, 3, 6)}.get(self.per_year, ())
        for self.step in (*within, *(years * self.per_year for years in _YEARS)):
            if (high - low) / self.step <= _inches(self) / (0.48 if self.step >= self.per_year else 0.7):
                break
        return [
            k * self.step / self.per_year for k in range(math.ceil(low / self.step), math.floor(high / self.step) + 1)
        ]

    def label(self, position: float, _: int | None = None) -> str:
        year, part = divmod(round(position * self.per_year), self.per_year)
        if self.step >= self.per_year:
            return str(year)
        return f"{year}Q{part + 1}" if self.per_year == 4 else f"{year}-{part + 1:02}"


class _InView(MaxNLocator):
    """Without the ticks beyond the axis's ends, which take as long to make as those that are seen."""

    def __call__(self) -> Sequence[float]:
        ticks, (low, high) = super().__call__(), sorted(self.axis.get_view_interval())  # type: ignore[union-attr]
        seen = [tick for tick in ticks if low - 1e-6 * (high - low) <= tick <= high + 1e-6 * (high - low)]
        return seen if len(seen) > 1 else ticks


class _NumberLocator(_InView):
    """Fewer ticks on a narrow panel, and fewer still if their labels are long."""

    def __call__(self) -> Sequence[float]:
        self.set_params(nbins=min(9, max(3, int(_inches(self) / 0.36))))
        ticks = MaxNLocator.__call__(self)
        longest = max(map(len, _Numbers().format_ticks(list(ticks))), default=1)
        self.set_params(nbins=min(9, max(2, int(_inches(self) / max(0.36, 0.075 * longest + 0.12)))))
        return super().__call__()


class _Numbers(Formatter):
    """Each tick in full, with no offset or factor in the corner for a reader to overlook."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return _short(f"{x:g}")

    def format_ticks(self, values: list[float]) -> list[str]:
        step = abs(values[1] - values[0]) if len(values) > 1 else 0.0
        if not 0 < step < math.inf:
            return [self(value) for value in values]
        decimals, largest = -math.floor(math.log10(step) + 1e-6), max(map(abs, values))
        if largest < 1e6 and (decimals <= 4 or largest >= 1e-3):
            return [_short(f"{round(value, decimals) + 0.0:.{max(decimals, 0)}f}") for value in values]
        digits = max(0, math.floor(math.log10(largest) + 1e-6) + decimals)
        return ["0" if abs(value) < step / 1000 else _short(f"{value:.{digits}e}") for value in values]


def _short(number: str) -> str:
    mantissa, _, exponent = number.partition("e")
    if exponent:
        number = f"{mantissa.rstrip('0').rstrip('.') if '.' in mantissa else mantissa}e{int(exponent)}"
    return number.replace("-", "\N{MINUS SIGN}")
