"""Dates as people write them."""

import pandas as pd

from squall.errors import DataError


def parse_period(text: object, freq: str | None = None) -> pd.Period:
    """One date, such as `1985Q1`, as a period."""
    try:
        return pd.Period(str(text), freq=freq)
    except ValueError:
        raise DataError(f"'{text}' is not a date.", "Write it like 1985Q1, 1985M01 or 1985.") from None
