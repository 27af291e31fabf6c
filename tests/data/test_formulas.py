import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import squall
from squall.data.formula_values import evaluate
from squall.data.formulas import parse_formula

QUARTERS = pd.period_range("2000Q1", periods=24, freq="Q", name="date")
TABLE = pd.DataFrame(np.exp(np.random.default_rng(0).normal(size=(24, 2))), QUARTERS, ["a", "b"])
A, B = TABLE["a"], TABLE["b"]


def series(formula, table=TABLE):
    return squall.read_data(table, formulas={"x": formula})["x"]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("100*diff(log(a/b))", 100 * np.log(A / B).diff()),
        ("a - b - 1", A - B - 1),
        ("a/b/2*3", A / B / 2 * 3),
        ("-a^2 + 2^-b", -(A**2) + 2**-B),
        ("2^.5**b", 2 ** (0.5**B)),
        ("a(-2) + lag(a*b) + lag(b, 3) + a(0)", A.shift(2) + (A * B).shift() + B.shift(3) + A),
        ("diff(a, 4)", A.diff(4)),
        ("sum(a, 4) - mean(b(-1), 2)", A.rolling(4).sum() - B.shift().rolling(2).mean()),
        ("demean(diff(a))", A.diff() - A.diff().mean()),
        ("demean(a, 2001Q1:2002q4)", A - A["2001Q1":"2002Q4"].mean()),
        ("max(A, 1) + min(sqrt(b), abs(-1e0)) + exp(-.5)", A.clip(1) + np.sqrt(B).clip(upper=1) + np.exp(-0.5)),
        ("a(-1)^0 * b", B[1:]),
    ],
)
def test_formulas_agree_with_pandas(formula, expected):
    pd.testing.assert_series_equal(series(formula), expected.dropna(), check_names=False)


def test_the_trend_is_that_of_statsmodels_and_passes_through_a_gap():
    hpfilter = pytest.importorskip("statsmodels.tsa.filters.hp_filter").hpfilter
    np.testing.assert_allclose(series("hptrend(a)"), hpfilter(A, 1600)[1], atol=1e-10)
    np.testing.assert_allclose(series("hptrend(diff(a), 10)"), hpfilter(A.diff()[1:], 10)[1], atol=1e-10)
    gapped = TABLE.assign(a=A.mask(A.index.isin(QUARTERS[[9, 23]])))
    trend = series("hptrend(a)", gapped)
    # A value that lies on the trend adds nothing to it.
    np.testing.assert_allclose(trend, hpfilter(gapped["a"][:-1].fillna(trend), 1600)[1], atol=1e-10)


def test_a_column_of_that_name_comes_before_a_formula():
    table = TABLE.assign(**{"a-b": 7.0, "S&P 500": 2.0})
    assert (series("a-b", table) == 7).all()
    np.testing.assert_allclose(series("'a-b' * \"S&P 500\" + (a - b)", table), 14 + A - B)


def test_only_rows_lost_to_lags_leave_the_sample():
    table = TABLE.assign(late=B["2003Q1":])
    read = squall.read_data(table, columns=["a"], formulas={"d": "diff(b, 2)", "later": "diff(late)"})
    assert read.index[0] == QUARTERS[2] and read["later"].first_valid_index() == pd.Period("2003Q2")
    assert list(series("diff(a)", TABLE.reset_index(drop=True)).index) == list(range(1, 24))


@pytest.mark.parametrize(
    ("formula", "column", "told"),
    [
        ("100*dif(a)", 5, "no function 'dif'.*\n.*\n.*\nDid you mean 'diff'"),
        ("log(a/bb)", 7, "no column 'bb'.*\n.*\n.*\nDid you mean 'b'"),
        ("log(a", 6, "ends where '\\)' should be"),
        ("a b", 3, "has 'b' where an operator"),
        ("2*a(1)", 3, "cannot look ahead"),
        ("diff(a, 1.5)", 9, "number of periods is 1.5"),
        ("sum(a)", 6, "number of periods"),
        ("1 + log(a - a)", 5, "log of 0 in 2000Q1"),
        ("a/(b - b)", 4, "divides by 0"),
        ("demean(a, 1990Q1:2001Q1)", 1, "not a range within"),
        ("a(-30)", 1, "no value on any date"),
        ("steady_state(a)", 1, "no steady state"),
        ("__import__('os').system('x')", 1, "no function"),
        ("(" * 100 + "a" + ")" * 100, 41, "nested more than 40"),
        ("a+" * 2000 + "a", 1, "at most 2000"),
        ("lag(a(-300), 300)", 1, "600 periods back"),
    ],
)
def test_a_wrong_formula_is_told_with_its_place(formula, column, told):
    with pytest.raises(squall.SquallError, match=told) as caught:
        series(formula)
    assert (caught.value.place.file, caught.value.place.column) == ("--column x", column)


@given(st.lists(st.sampled_from([*"ab()()+-*/^,1'", "log(", "diff(", "sum(", "hptrend(", "demean(", "(-1)", "1e999"])))
def test_any_text_has_a_value_or_a_clear_error(pieces):
    try:
        formula = parse_formula("".join(pieces), "x")
        values = evaluate(formula, dict.fromkeys(formula.names, A.to_numpy()), QUARTERS)
    except squall.SquallError as error:
        assert error.place and error.remedy
    else:
        assert not np.isinf(values).any()


@pytest.fixture
def files(tmp_path):
    months = pd.DataFrame({"m": np.arange(1.0, 18), "other": "text"}, pd.date_range("1999-10", periods=17, freq="MS"))
    months.to_csv(tmp_path / "months.csv", index_label="observation_date")
    TABLE[:5].to_csv(tmp_path / "quarters.csv")
    return [tmp_path / "quarters.csv", tmp_path / "months.csv"]


@pytest.mark.parametrize(
    ("rule", "expected"), [("mean", [5, 8, 11, 14]), ("sum", [15, 24, 33, 42]), ("last", [6, 9, 12, 15])]
)
def test_months_become_quarters_and_an_unfinished_one_is_missing(files, rule, expected):
    with pytest.warns(squall.SquallWarning, match="'m' lacks a month in 2001Q1"):
        read = squall.read_data(files, columns=["a"], formulas={"x": "m + 0*b"}, aggregate={"M": rule})
    assert read.index.equals(QUARTERS[:5])
    np.testing.assert_allclose(read["x"], [*expected, np.nan])


def test_what_is_unclear_among_tables_is_refused(files):
    with pytest.raises(squall.DataError, match=r"(?s)'m' is monthly.*--aggregate m=mean"):
        squall.read_data(files, columns=["a", "m"])
    with pytest.raises(squall.OptionError, match=r"(?s)'mm'.*Did you mean 'm'"):
        squall.read_data(files, columns=["a", "m"], aggregate={"mm": "sum"})
    with pytest.raises(squall.OptionError, match="Did you mean 'mean'"):
        squall.read_data(files, columns=["a", "m"], aggregate="maen")
    with pytest.raises(squall.DataError, match="no column 'c'"):
        squall.read_data(files, columns=["a", "c"])
    with pytest.raises(squall.DataError, match="'a' differs between"):
        squall.read_data([files[0], 2 * TABLE], columns=["a"])
    with pytest.raises(squall.DataError, match="no monthly, quarterly or annual dates"):
        squall.read_data([files[0], TABLE.reset_index(drop=True).add_prefix("z")], columns=["a", "za"])


def test_a_series_at_two_frequencies_is_aggregated_only_if_a_rule_names_it():
    monthly = pd.DataFrame({"a": np.arange(6.0)}, pd.period_range("2000-01", periods=6, freq="M"))
    with pytest.warns(squall.SquallWarning, match="several tables have 'a'"):
        assert squall.read_data([monthly, TABLE], aggregate="mean")["a"].equals(A)
        assert squall.read_data([monthly, TABLE], aggregate={"a": "mean"})["a"].dropna().tolist() == [1, 4]


def test_fred_downloads_give_the_observables_of_smets_and_wouters(shared):
    people = "exp(hptrend(log(CNP16OV)))"
    formulas = {
        "dy": f"100*diff(log(GDPC1/{people}))",
        "dc": f"100*diff(log(PCECC96*PCECTPI/GDPCTPI/{people}))",
        "dinve": f"100*diff(log(FPIx*GPDICTPI/GDPCTPI/{people}))",
        "dw": "100*diff(log(ULCNFB*OPHNFB/GDPCTPI))",
        "pinfobs": "100*diff(log(GDPCTPI))",
        "labobs": f"demean(100*log(HOANBS/{people}), 1965Q1:2019Q4)",
        "robs": "FEDFUNDS/4",
    }
    downloads = [shared / "data/raw" / name for name in ("2026-02-QD.csv", "CNP16OV.csv")]
    with warnings.catch_warnings(action="ignore"):
        built = squall.read_data(downloads, formulas=formulas, aggregate="mean")
    expected = squall.read_data(shared / "data/sw_us_2025.csv")
    gaps = (built.loc[expected.index] - expected).abs()
    assert gaps.loc[:"2010Q4"].max(axis=None) < 0.003  # the trend's end differs
    assert gaps.drop(columns="labobs").max(axis=None) < 0.02 and gaps.notna().all(axis=None)
