import pandas as pd
import pytest

from squall import OptionError
from squall.analysis.names import date_range

DATES = pd.period_range("2020Q3", "2023Q2", freq="Q")


@pytest.mark.parametrize(
    ("chosen", "ends"),
    [("2021:2022", "2021Q1 2022Q4"), (2020, "2020Q3 2020Q4"), ("2022Q2:2023", "2022Q2 2023Q2"), (":", "2020Q3 2023Q2")],
)
def test_a_year_stands_for_its_periods_in_the_sample(chosen, ends):
    assert " ".join(DATES[date_range(chosen, DATES)][[0, -1]].astype(str)) == ends


def test_a_year_outside_the_sample_is_refused():
    with pytest.raises(OptionError, match="'2019' is not a date of the sample"):
        date_range("2019:2021", DATES)
