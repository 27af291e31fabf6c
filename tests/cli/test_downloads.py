"""From downloads to a run, and on to the next quarter's."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from toy_models import LINEAR, simulated

import squall
from squall.cli import main
from squall.inference.likelihood.merging import with_new_data

pytestmark = pytest.mark.filterwarnings("ignore::squall.SquallWarning")

MODEL = squall.loads(LINEAR)
DATA = simulated(MODEL, 20)
COLUMNS = {"y": "100*diff(log(GDP))", "p": "demean(CPI)"}
LEVELS = pd.DataFrame({"GDP": np.exp(DATA["y"].cumsum() / 100)})
MONTHS = pd.DataFrame({"CPI": DATA["p"].to_numpy().repeat(3) + np.tile([-1, 0, 1], 20)}).set_axis(
    pd.period_range(DATA.index[0].asfreq("M", "start"), periods=60)
)


def likelihood(quarters, **options):
    return squall.Likelihood(
        MODEL, [LEVELS[:quarters], MONTHS[: 3 * quarters]], columns=COLUMNS, aggregate="mean", **options
    )


def test_rows_count_from_the_first_that_the_lags_leave():
    prepared = DATA.assign(p=DATA["p"] - DATA["p"].mean())[1:]
    options = {"first_obs": 2, "drop": "3:4"}
    assert likelihood(20, **options)() == pytest.approx(squall.Likelihood(MODEL, prepared, **options)())


def test_one_series_is_dropped():
    first, last = DATA.index[[3, 6]]
    dropped = squall.Likelihood(MODEL, DATA, drop=[f"p@{first}:{last}", f"y,p@{DATA.index[9]}"])
    expected = DATA.copy()
    expected.loc[first:last, "p"] = expected.iloc[9] = np.nan
    pd.testing.assert_frame_equal(dropped.data, expected, check_names=False)
    with pytest.raises(squall.OptionError, match=r"(?s)--drop: 'pp' is not an observable.*Did you mean 'p'"):
        squall.Likelihood(MODEL, DATA, drop=f"pp@{first}")


@pytest.mark.parametrize("first", [0, 18])
def test_new_downloads_give_the_observables_of_a_fresh_start(first):
    with pytest.warns(squall.SquallWarning, match="use the whole series, so earlier values of p move"):
        new, changes = with_new_data(likelihood(18), [LEVELS[first:], MONTHS[3 * first :]])
    pd.testing.assert_frame_equal(new.data, likelihood(20).data)
    assert changes.added == list(map(str, DATA.index[18:])) and not changes.revised


def test_one_row_of_each_download_is_enough_if_the_rule_names_the_monthly_one(tmp_path):
    LEVELS[19:].to_timestamp().to_csv(tmp_path / "gdp.csv", index_label="observation_date")
    MONTHS[57:58].to_timestamp().to_csv(tmp_path / "cpi.csv", index_label="observation_date")
    with pytest.raises(squall.DataError, match="Give at least two rows"):
        with_new_data(likelihood(19), sorted(tmp_path.iterdir()))
    last = with_new_data(likelihood(19).replace(aggregate={"CPI": "mean"}), sorted(tmp_path.iterdir()))[0].data.iloc[-1]
    assert last["y"] == pytest.approx(DATA["y"].iloc[-1]) and np.isnan(last["p"])


def test_a_formula_is_changed_only_with_its_whole_series():
    renamed, columns = [LEVELS.rename(columns={"GDP": "Y"}), MONTHS], {"y": "100*diff(log(Y))"}
    new, _ = with_new_data(likelihood(18), renamed, columns=columns)
    pd.testing.assert_frame_equal(new.data, likelihood(20).data)
    with pytest.raises(squall.DataError, match="formulas have changed"):
        with_new_data(likelihood(18), [renamed[0][17:], MONTHS[51:]], columns=columns)


def test_a_fixed_parameter_leaves_the_estimation():
    name, *rest = MODEL.initial_values
    fixed = MODEL.with_fixed({name: 0.0})
    assert list(fixed.prior.names) == rest
    assert squall.Likelihood(fixed, DATA)() == squall.Likelihood(MODEL, DATA)({name: 0.0})
    with pytest.raises(squall.OptionError, match=f"Did you mean '{name}'"):
        MODEL.with_fixed({f"{name}x": 0})


def test_a_run_keeps_its_formulas_rules_drops_and_fixes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("squall.report.page.rendering", lambda report: nullcontext(str))
    monkeypatch.setattr("squall.Fit._report", lambda fit, layout: None)
    (tmp_path / "toy.mod").write_text(LINEAR)
    name, drop = next(iter(MODEL.initial_values)), f"p@{DATA.index[3]}"
    formulas = f"--column y={COLUMNS['y']},p={COLUMNS['p']} --aggregate CPI=mean --drop {drop} --fix {name}=0.5"
    for quarters, line in (
        (18, f"estimate toy.mod gdp.csv cpi.csv {formulas} --out old"),
        (20, "update old cpi.csv gdp.csv --out new"),
    ):
        LEVELS[:quarters].to_csv("gdp.csv")
        MONTHS[: 3 * quarters].to_csv("cpi.csv")
        with pytest.raises(SystemExit, match="0"):
            main([*line.split(), "--particles", "40", "--workers", "1"])
    new = squall.open_run("new")
    pd.testing.assert_frame_equal(new.likelihood.data, likelihood(20, drop=drop).data)
    assert name not in new.draws and new.likelihood.model.values[name] == 0.5
