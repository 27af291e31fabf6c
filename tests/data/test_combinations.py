"""The ways of saving a text table, combined at random."""

import csv
import io
import random
import warnings

import numpy as np
import pandas as pd
import pytest
from table_forms import DATES

from squall.data import read_data


def random_table(rng):
    """A frame, its text, and the arguments that reading it needs."""
    names = rng.sample(["ygr", "infl", "int", "q", "m", "Real GDP"], rng.randint(1, 4))
    index = pd.period_range(
        f"{rng.randint(1950, 2020)}Q{rng.randint(1, 4)}", periods=rng.choice([14, 30, 170]), freq="Q"
    )
    columns = {}
    for name in names:
        mean, spread = rng.choice([(0, 1), (0, 0.01), (5, 3), (2000, 300), (30000, 500)])
        columns[name] = [round(rng.gauss(mean, spread), 4) for _ in index]
    frame = pd.DataFrame(columns, index.rename("date"))
    frame.iloc[rng.sample(range(len(index)), rng.choice([0, 3])), 0] = np.nan

    separator, decimal, grouped = rng.choice(",;\t| "), rng.choice("..,"), rng.random() < 0.3
    style = rng.choice([*DATES, None, None, None])
    missing = rng.choice(["NA", ".", "#N/A", "NaN", *[""] * (separator != " " and bool(style or len(names) > 1))])
    marks = str.maketrans(".,", ",.") if decimal == "," else {}
    number = "{:,.4f}" if grouped else "{:.4f}"
    rows = [[missing if v != v else number.format(v).translate(marks) for v in row] for row in frame.to_numpy()]
    header = [rng.choice([str, str.upper])(name) for name in names]
    if style:
        dates = [DATES[style](period) for period in index]
        rows = [
            [date.translate(marks) if "fraction" in style else date, *row]
            for date, row in zip(dates, rows, strict=True)
        ]
        rows, header = rows[:: rng.choice([1, -1])], [rng.choice(["date", "Quarter", "TIME", ""]), *header]
    if rng.random() < 0.3:
        rows.insert(rng.randrange(len(rows)), [])
    above = rng.choice([[], [], [["US data, 1983 to 2002"]], [["Table 1"], ["Downloaded", "2024-01-15"], []]])
    below = rng.choice([[], [], [[], ["Source: BEA; Table 1.1.6, 2024"]], [["Note: preliminary"]]])
    table = [*above, header, *rows, *below]
    if separator != " " and rng.random() < 0.4:
        table = [row + [""] * (len(header) - len(row)) for row in table]
    if separator == " ":
        table = [[cell or "date" for cell in row] for row in table]
    csv.writer(text := io.StringIO(), delimiter=separator).writerows(table)
    return frame, text.getvalue(), {"columns": names, "start": None if style else index[0]}


@pytest.mark.parametrize("seed", range(40))
def test_any_combination_gives_the_same_frame(seed, tmp_path):
    frame, text, options = random_table(random.Random(seed))
    (tmp_path / "t.csv").write_bytes(text.encode())
    with warnings.catch_warnings(action="ignore"):
        read = read_data(tmp_path / "t.csv", **options)
    pd.testing.assert_frame_equal(read.set_axis(frame.columns, axis=1), frame, check_exact=True)
