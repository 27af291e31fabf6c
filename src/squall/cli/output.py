"""What commands put out: tables for people, one JSON object for programs, and folders of results."""

import json
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

    from squall.report.parts import Report


def print_json(result: Mapping[str, Any]) -> None:
    """Print strict JSON, with null for what is not a finite number and frames as {row: {column: value}}."""
    print(json.dumps(_plain(result), allow_nan=False))


def print_table(title: str, table: "pd.DataFrame | pd.Series", digits: int = 4) -> None:
    """Print a frame under a title, in blocks of columns as wide as the terminal."""
    frame = table.to_frame() if table.ndim == 1 else table
    text = frame.to_string(
        float_format=lambda value: f"{value:.{digits}g}", na_rep="", line_width=110, index_names=False
    )
    print(f"\n{title}\n{text}")


def print_files(paths: Iterable[Path]) -> None:
    for path in paths:
        print(path)


def print_study(result: Mapping[str, Any], out: Path, as_json: bool) -> None:
    """Print what a study returns."""
    if as_json:
        print_json({**result, "report": out / "report.html"})
        return
    for name, value in result.items():
        if isinstance(value, float | int | str) and name != "report":
            print(f"{name.replace('_', ' ')}: {f'{value:.6g}' if isinstance(value, float) else value}")
    print(f"Report: {out / 'report.html'}")


def unused_folder(name: str) -> Path:
    """A folder in the current one that does not exist yet: `name`, or `name` with a number."""
    folder, number = Path(name), 1
    while folder.exists():
        number += 1
        folder = Path(f"{name}-{number}")
    return folder


def write_results(folder: Path, report: "Report | None", tables: Mapping[str, Any]) -> None:
    """Write a report and tables into a folder, replacing only what squall wrote there."""
    from squall.report import page  # which is slow to import

    page.write_results(folder, report, tables)


def likely_large(probabilities: "pd.DataFrame") -> dict[str, dict[str, float]]:
    """By date, the shocks that were more probably large than not."""
    from squall.shocks.large import LIKELY

    rows = probabilities[(probabilities > LIKELY).any(axis=1)]
    return {str(date): row[row > LIKELY].to_dict() for date, row in rows.iterrows()}


def print_large(probabilities: "pd.DataFrame", sizes: "pd.DataFrame") -> None:
    """List the large shocks with their probabilities and their sizes in ordinary standard deviations."""
    found = likely_large(probabilities)
    print("\nLarge shocks (probability; size in ordinary standard deviations)" if found else "\nNo shock was large.")
    sizes = sizes.rename(index=str)
    for date, shocks in found.items():
        listed = (f"{shock} ({chance:.2f}; {sizes.loc[date, shock]:+.1f})" for shock, chance in shocks.items())
        print(f"{date}  {', '.join(listed)}")


def _plain(value: Any) -> Any:
    if hasattr(value, "columns"):
        value = {label: dict(zip(value.columns, row, strict=True)) for label, *row in value.itertuples()}
    if hasattr(value, "items"):
        return {
            " ".join(map(str, key)) if isinstance(key, tuple) else str(key): _plain(one) for key, one in value.items()
        }
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(one) for one in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
