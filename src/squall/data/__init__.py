"""From tables to dated frames."""

from squall.data.bundled import us_data
from squall.data.columns import select_columns
from squall.data.dates import parse_period
from squall.data.downloads import read_data

__all__ = ["parse_period", "read_data", "select_columns", "us_data"]
