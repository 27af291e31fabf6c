"""A layout is read whole, or refused at the place of its fault."""

import re
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import squall
from squall.analysis.layout.defaults import completed, starter
from squall.analysis.layout.layout import Layout
from squall.studies import demo

MODEL, DATES = demo.model(), pd.period_range("2015Q1", "2024Q4", freq="Q")


def used(path):
    layout = squall.read_layout(path)
    layout.check(MODEL, DATES)
    return layout, {name: layout.conditions(name, MODEL, DATES) for name in layout.scenarios}


@pytest.mark.parametrize(
    ("text", "place", "words"),
    [
        ("[seris]\na = 'y'", "1:2", "Did you mean 'series'"),
        ("[dates]\nhistory = 4\nhorizn = 3", "3:1", "Did you mean 'horizon'"),
        ("[dates]\nhorizon = true", "2:1", "whole number"),
        ("[dates]\nhistory = 2020Q1", "2:15", "not valid TOML"),
        ("[dates]\ndecomposition = '2021Q1:2031Q1'", "2:18", "from 2015Q1 to 2024Q4"),
        ("[series]\nx = 'y'\ny2 = '4*inflaton'", "3:9", "Did you mean 'inflation'"),
        ("series.x = \"__import__('os')\"", "1:13", "__import__"),
        ("series = { x = 'y', z = 'y +* 2' }", "1:29", ""),
        ("[labels]\n# kapa\nkapa = 'Slope'", "3:1", "Did you mean 'kappa'"),
        ("[units]\ne_demand = 'x'", "2:1", "no series or variable"),
        ("[groups]\nreal = [\n  'e_demand',\n  'e_suply',\n]", "4:4", "Did you mean 'e_supply'"),
        ("[groups]\na = ['e_demand']\nb = ['e_demand']", "3:1", "in both"),
        ("[groups]\n'steady state' = ['e_demand']", "2:2", "another term"),
        ("[years]\ny = 'summ'", "2:1", "Did you mean 'sum'"),
        ("[briefing]\noutlook = ['y', 'Inflation']", "2:18", "Did you mean 'inflation'"),
        ("[scenarios.s]\nshocks = ['e_policy']", "1:12", "no values"),
        ("[scenarios.s]\nvalues.polcy_rate = [1]", "2:8", "Did you mean 'policy_rate'"),
        ("[scenarios.s]\nvalues.inflation = ['1']", "2:8", "Give a number"),
        ("[scenarios.s.values]\ninflation = { 2025Q1 = 1, 2024Q4 = 2 }", "2:27", "not in the future"),
        ("[scenarios.s.values]\ninflation = { 2025Q1 = 1, '2025Q1:2025Q2' = 2 }", "2:28", "two values for 2025Q1"),
        (
            "groups.e_policy = ['e_policy', 'e_demand']\n[scenarios.s]\nvalues.inflation = [1]\nshocks = ['e_policy']",
            "4:12",
            "both a shock and a group",
        ),
        ("[scenarios.s]\nfile = 'none.csv'", "2:1", "none.csv"),
    ],
)
def test_a_fault_has_its_place_cause_and_nearest_name(tmp_path, text, place, words):
    (path := tmp_path / "round.toml").write_text(text)
    with pytest.raises(squall.SquallError) as refusal:
        used(path)
    assert str(refusal.value).startswith(f"{path}:{place}: ") and words in str(refusal.value)


def test_three_ways_to_write_a_scenario_agree(tmp_path):
    (tmp_path / "s.csv").write_text("date,inflation\n2025Q1,\n2025Q2,3\n2025Q3,3\n")
    text = """
    groups.real = "e_demand, e_supply"
    scenarios.listed = { values.inflation = [nan, 3, 3], shocks = ["real"] }
    scenarios.dated.values.inflation = { "2025Q2:2025Q3" = 3 }
    scenarios.filed.file = "s.csv"
    """
    (tmp_path / "round.toml").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    _, found = used(tmp_path / "round.toml")
    for options in found.values():
        assert options["scenario"]["inflation"].dropna().rename(str).to_dict() == {"2025Q2": 3, "2025Q3": 3}
    assert found["listed"]["shocks"] == ["e_demand", "e_supply"]


def test_the_manuals_layout_suits_the_demo(tmp_path):
    page = (Path(__file__).parents[2] / "docs/briefing.md").read_text("utf-8")
    (tmp_path / "round.toml").write_text(re.search("(?s)```toml\n(.*?)```", page)[1])
    layout = completed(used(tmp_path / "round.toml")[0], MODEL, DATES)
    assert (layout.gap, str(layout.span("history", DATES)[0]), len(layout.span("decomposition", DATES))) == (
        "gap",
        "2022Q1",
        12,
    )
    assert layout.words(MODEL, "inflation") == ("Core inflation", "percent a year")


@given(st.text(st.characters(exclude_categories=["Cs"]), min_size=1).filter(str.strip))
def test_the_starting_layout_says_what_no_layout_does(label):
    model = replace(MODEL, long_names={**MODEL.long_names, "inflation": label})
    layout, default = squall.read_layout(tomllib.loads(starter(model, DATES))), completed(Layout(), model, DATES)
    assert (layout.outlook, layout.drivers, layout.gap) == (default.outlook, default.drivers, default.gap)
    assert all(layout.words(model, name) == default.words(model, name) for name in model.observables)


def test_the_starting_layouts_comments_can_be_switched_on():
    text = re.sub(r"(?m)^# (\[|\S+ = )", r"\1", starter(MODEL, DATES))
    layout, found = used(tomllib.loads(text))
    assert list(layout.series) == ["annualised", "year_on_year"] and np.shape(found["example"]["scenario"]) == (2, 1)


def test_defaults_go_by_names():
    model = replace(
        MODEL, variables=("dc", "robs", "pinfobs", "dy", "y", "yf"), observables=("dc", "robs", "pinfobs", "dy")
    )
    layout = completed(squall.read_layout({"series": {"rate": "4*robs"}}), model, DATES)
    assert (layout.outlook, layout.series["gap"]) == (("rate", "dy", "pinfobs", "dc"), "y - yf")
