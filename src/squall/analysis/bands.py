"""Tables of draws: the one layout in which every analysis shows uncertainty.

A band table has a row for each date or horizon. Its last column level, `statistic`, holds `STATISTICS`, and the
levels before it hold names. So `table["y"]` has the columns mean, sd, 5%, ..., and `statistic(table, "mean")` a
column for each name.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from squall.linalg.jit import Floats

QUANTILES = (0.05, 0.16, 0.5, 0.84, 0.95)
STATISTICS = ("mean", "sd", *(f"{level:.0%}" for level in QUANTILES))

Levels = Mapping[str, Sequence[Any] | pd.Index]


def product_index(levels: Levels) -> pd.Index:
    """Every combination of the levels' labels, in their own order."""
    labels = [pd.Index(level, name=name) for name, level in levels.items()]
    if len(labels) == 1:
        return labels[0]
    codes = np.indices([len(level) for level in labels]).reshape(len(labels), -1)
    return pd.MultiIndex(levels=labels, codes=list(codes), names=list(levels))


def table(values: Floats, index: pd.Index, levels: Levels) -> pd.DataFrame:
    """A frame of `values`, (rows, *levels)."""
    columns = product_index(levels)
    return pd.DataFrame(values.reshape(len(index), len(columns)), index=index, columns=columns)


def bands(
    draws: Floats, index: pd.Index, levels: Levels, *, mean: Floats | None = None, sd: Floats | None = None
) -> pd.DataFrame:
    """The band table of equally weighted `draws`, (draws, rows, *levels). Exact moments can replace theirs.

    Where `sd` is infinite, as for the level of a unit root that the data never show, there are no quantiles.
    """
    moments = [draws.mean(axis=0) if mean is None else mean, draws.std(axis=0) if sd is None else sd]
    quantiles = np.where(np.isinf(moments[1]), np.nan, _quantiles(draws))
    values = np.stack([*moments, *quantiles], axis=-1)
    return table(values, index, {**levels, "statistic": STATISTICS})


def _quantiles(draws: Floats) -> Floats:
    """`np.quantile(draws, QUANTILES, axis=0)`, which is several times slower than one sort of contiguous rows."""
    ordered = np.moveaxis(draws, 0, -1).copy()
    ordered.sort()
    places = np.array(QUANTILES) * (len(draws) - 1)
    below, above = (ordered[..., end(places).astype(int)] for end in (np.floor, np.ceil))
    return np.moveaxis(np.where(np.isnan(ordered[..., -1:]), np.nan, below + places % 1 * (above - below)), -1, 0)


def draw_table(draws: Floats, index: pd.Index, levels: Levels) -> pd.DataFrame:
    """The draws themselves, (draws, rows, *levels), with a row for each draw and label of `index`."""
    return table(draws, product_index({"draw": range(len(draws)), str(index.name or "date"): index}), levels)


def statistic(band_table: pd.DataFrame, name: str = "mean") -> pd.DataFrame:
    """One statistic of a band table, with a column for each name."""
    return band_table.loc[:, band_table.columns.get_level_values(-1) == name].droplevel(-1, axis=1)


def by_date(frame: pd.DataFrame) -> dict[str, Any]:
    """A frame for JSON: nested by its column levels, and then by date. Cells without a value are left out."""
    nested: dict[str, Any] = {}
    dates = [str(date) for date in frame.index]
    for key, cells in zip(frame.columns, frame.to_numpy().T.tolist(), strict=True):
        branch = nested
        for name in key if isinstance(key, tuple) else (key,):
            branch = branch.setdefault(name, {})
        branch |= {date: cell for date, cell in zip(dates, cells, strict=True) if cell == cell}
    return nested


def as_lists(band_table: pd.DataFrame) -> dict[str, Any]:
    """A band table for JSON: by name the `mean`, and the `quantiles` under keys such as "0.05"."""
    labels = dict(zip(QUANTILES, STATISTICS[2:], strict=True))
    return {
        "mean": statistic(band_table).to_dict("list"),
        "quantiles": {
            name: {str(level): band_table[name][label].tolist() for level, label in labels.items()}
            for name in band_table.columns.unique(0)
        },
    }


def long_form(wide: pd.DataFrame) -> pd.DataFrame:
    """A table with one row of headings, as a spreadsheet wants it: all column levels but the last become rows."""
    if wide.columns.nlevels == 1:
        return wide
    return wide.stack(list(range(wide.columns.nlevels - 1)), future_stack=True)
