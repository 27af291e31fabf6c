import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from table_forms import DATES, first_day, last_day

from squall.data import parse_period
from squall.data.dates import read_dates
from squall.errors import DataError

MONTHS = {
    "dynare": lambda p: f"{p.year}M{p.month}",
    "iso": str,
    "colon": lambda p: f"{p.year}:{p.month}",
    "joined": lambda p: f"{p.year}{p.month:02}",
    "hundredths": lambda p: float(f"{p.year}.{p.month:02}"),
    "fraction": lambda p: f"{p.year + (p.month - 1) / 12:.2f}",
    "name": lambda p: f"{first_day(p):%B %Y}",
    "american": lambda p: f"{p.month}/1/{p.year}",
    "british": lambda p: f"{first_day(p):%d/%m/%Y}",
    "german": lambda p: f"{last_day(p):%d.%m.%Y}",
    "excel": DATES["excel"],
}
YEARS = {
    "plain": str,
    "number": lambda p: float(p.year),
    "dynare": lambda p: f"{p.year}Y",
    "first": lambda p: f"1/1/{p.year}",
    "last": lambda p: str(last_day(p)),
}
WRITERS = [(freq, write) for freq, ways in {"Q": DATES, "M": MONTHS, "Y": YEARS}.items() for write in ways.values()]


@pytest.mark.parametrize(("freq", "write"), WRITERS)
@settings(max_examples=15)
@given(data=st.data())
def test_dates_come_back_as_written_or_are_refused(freq, write, data):
    """A run of over a year is always read. With less, or with gaps, a refusal is allowed but a wrong period is not."""
    first = pd.Period(str(data.draw(st.integers(1910, 2040))), freq) + data.draw(st.integers(0, 11))
    count = data.draw(st.integers(1, 16))
    gaps = data.draw(st.sets(st.integers(2, 16), max_size=2))
    periods = [first + step for step in range(count) if step not in gaps][:: data.draw(st.sampled_from([1, -1]))]
    try:
        read = read_dates([write(period) for period in periods], freq if len(periods) < 6 else None)
    except DataError:
        assert len(periods) < 13
    else:
        assert list(read) == periods


@given(st.lists(st.text("0123456789QMqm/-.: \u00b2\u0663", max_size=11) | st.floats(), min_size=1, max_size=4))
def test_any_cells_give_distinct_periods_or_a_message(cells):
    try:
        periods = read_dates(cells)
    except DataError as error:
        assert error.remedy
    else:
        assert len(set(periods)) == len(cells)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["1985Q1", "1985Q2", "1985Q2"], "'1985Q2' is repeated"),
        (["1985-01-01", "1985-01-08", "1985-01-15"], "1985-01 is repeated"),
        (["01/02/1985", "02/03/1985", "03/04/1985"], "day and month cannot be told apart"),
        (["31/03/1985", "06/30/1985"], "not written like the dates before"),
        (["1985:01", "1985:02x"], "'1985:02x' is not a date"),
        (["1985-02-30", "1985-03-30"], "not a date"),
        (["1984", "1985Q1", "1985Q2"], "mix frequencies"),
        (["1984-12-31T23:00:00Z", "1985-03-31T22:00:00Z"], "not a date"),
        (["1985-01", "1985-04", "1985-07", "1985-10", "1985-11", "1986-01", "1986-04"], "'1985-11' is out of step"),
        (["1985-01-01"], "does not show a frequency"),
    ],
)
def test_refusals_name_the_cause(cells, cause):
    with pytest.raises(DataError, match=cause):
        read_dates(cells)


def test_the_first_period_settles_day_and_month():
    cells = ["01/02/1985", "02/03/1985", "03/04/1985"]
    for first in (pd.Period("1985-01"), pd.Period("1985-02")):
        assert read_dates(cells, "M", first)[0] == first


@pytest.mark.parametrize(
    ("text", "freq", "period"),
    [
        ("1985Q1", None, "1985Q1"),
        ("1985:2", None, "1985Q2"),
        ("1985:2", "M", "1985-02"),
        ("1985M02", None, "1985-02"),
        ("1985-02", None, "1985-02"),
        (1985, None, "1985"),
        ("1985-05-01", "Q", "1985Q2"),
        ("1985.5", "Q", "1985Q3"),
        ("Mar-85", "Q", "1985Q1"),
        ("1er trimestre 2004", None, "2004Q1"),
    ],
)
def test_one_date(text, freq, period):
    assert parse_period(text, freq) == pd.Period(period)


def test_a_year_is_not_a_quarter():
    with pytest.raises(DataError, match="quarterly dates are expected"):
        parse_period("1985", "Q")
