"""The generic plots show the numbers that they are given."""

import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from squall.report.figures import Line, Stack, bars, density, fan, heat_map, intervals, plot
from squall.report.svg import drawing

DATES = pd.period_range("2019Q1", periods=8, freq="Q")


def ticks(axis):
    low, high = sorted(axis.get_view_interval())
    return [
        text.get_text()
        for at, text in zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True)
        if low <= at <= high
    ]


def test_dates_stand_at_their_year_and_are_labelled_as_room_allows():
    short, long = pd.Series(range(8), DATES), pd.Series(0.0, pd.period_range("1960Q1", "2020Q4", freq="Q"))
    wide = plot({"a": short}).axes[0]
    assert wide.lines[0].get_xdata()[5] == 2020.25
    assert ticks(wide.xaxis) == [str(date) for date in DATES]
    assert ticks(plot({"a": long}, columns=3).axes[0].xaxis) == ["1960", "1980", "2000", "2020"]


@pytest.mark.parametrize("values", [[1.0049, 1.0051], [-3e-7, 2e-7], [0, 4e9], [5, 5 + 1e-15]])
def test_a_tick_is_labelled_with_its_whole_value(values):
    axis = plot({"a": pd.Series(values)}).axes[0].yaxis
    labels = [float(text.get_text().replace("\N{MINUS SIGN}", "-")) for text in axis.get_ticklabels()]
    assert labels == pytest.approx(list(axis.get_ticklocs()), rel=1e-9, abs=1e-15)


def test_bars_pile_up_on_each_side_of_zero():
    panel = plot({"a": [Stack(pd.DataFrame({"u": [1.0], "v": [-2.0], "w": [3.0]}))]}).axes[0]
    heights = [sorted(set(part.get_paths()[0].vertices[:, 1])) for part in panel.collections]
    assert heights == [[0, 1], [-2, 0], [1, 4]]
    stacked = bars(pd.DataFrame({"u": [1.0], "v": [-2.0], "w": [3.0]}), stacked=True).axes[0]
    assert [(bar.get_x(), bar.get_width()) for bar in stacked.patches] == [(0, 1), (0, -2), (1, 3)]


def test_a_value_without_neighbours_is_seen():
    panel = plot({"a": [Line(pd.Series([np.nan, 1, np.nan, 2, 3]))]}).axes[0]
    assert list(panel.lines[1].get_ydata()) == [1]


def test_a_heat_map_has_each_date_over_its_place():
    image = heat_map(pd.DataFrame({"e": np.arange(8) == 5}, DATES)).axes[0].images[0]
    left, right, *_ = image.get_extent()
    assert left + (image.get_array()[0].argmax() + 0.5) * (right - left) / 8 == 2020.25


def test_intervals_and_fans():
    figure = intervals({"a": pd.DataFrame([[0, 1, 3]], ["x"])})
    assert list(figure.axes[0].lines[0].get_xdata()) == [1]
    quantiles = pd.DataFrame([[-2, -1, 0, 1, 2]], columns=[0.05, 0.16, 0.5, 0.84, 0.95])
    assert list(plot({"a": fan(quantiles)}).key) == ["90% band", "68% band", "Median"]


@pytest.mark.parametrize("law", [stats.norm(2, 3), stats.uniform(), stats.beta(1, 3)])
def test_a_density_is_right_up_to_its_bounds(law):
    curve = density(law.rvs(40_000, random_state=np.random.default_rng(0)))
    assert np.abs(curve - law.pdf(curve.index)).max() < 0.07 * curve.max()


def test_labels_are_never_mathematics_and_settings_are_left_alone():
    name = r"$\nonsense{$ _a"
    with matplotlib.rc_context({"text.usetex": True}):
        figure = plot({name: [Line(pd.Series([1.0, 2.0]), "_" + name)]}, xlabel=name)
        assert drawing(figure, "f").panels[0].count(name) == 3
        assert figure._repr_png_().startswith(b"\x89PNG")
        assert matplotlib.rcParams["text.usetex"]
    assert figure.legends[0].get_texts()[0].get_text() == "_" + name
    assert "matplotlib.pyplot" not in sys.modules or figure.canvas.manager is None
