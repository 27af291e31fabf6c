"""The one table that comes with squall."""

from importlib import resources

import pandas as pd

from squall.data.downloads import read_data


def us_data() -> pd.DataFrame:
    """Three quarterly series for the United States from 1959, in levels. All are in the public domain.

    - `GDPC1`: real GDP, billions of chained 2017 dollars (Bureau of Economic Analysis).
    - `CPILFESL`: consumer prices less food and energy, 1982-84 = 100 (Bureau of Labor Statistics).
    - `FEDFUNDS`: the effective federal funds rate, percent a year (Federal Reserve Board).

    The last two are means of a quarter's months. The price index for October 2025 does not exist, so 2025Q4 is the
    mean of November and December.
    """
    with resources.as_file(resources.files("squall.data") / "us.csv") as path:
        return read_data(path)
