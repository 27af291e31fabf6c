import csv
import io

import pandas as pd
import pytest
from table_forms import sample_frame

from squall.data import read_data
from squall.data.export import csv_text, write_csv


@pytest.mark.parametrize("text", ["=1+1", "+cmd", "-2+3", "@SUM(A1)", " =1", "\t=1", "a;=1"])
def test_text_never_becomes_a_formula(text):
    frame = pd.DataFrame({text: [text], "n": [-1.5]}, pd.MultiIndex.from_tuples([(text, 1)], names=[text, "k"]))
    for separator in ",;":
        cells = [cell for row in csv.reader(io.StringIO(csv_text(frame)), delimiter=separator) for cell in row]
        assert [cell for cell in cells if cell.strip().startswith(tuple("=+-@"))] in ([], ["-1.5"])
    assert csv_text(frame).endswith(",1," + csv_text(pd.Series([text]), index=False).split("\n")[1] + ",-1.5\n")


@pytest.mark.parametrize("dated", [True, False])
def test_what_is_written_reads_back_exactly(tmp_path, dated):
    frame = (sample_frame(4500) / 3).rename(columns={"int": "=int"})
    frame.iloc[[0, 4, -1]] = float("nan")
    frame = read_data(frame if dated else frame.reset_index(drop=True))
    write_csv(frame, tmp_path / "t.csv")
    pd.testing.assert_frame_equal(read_data(tmp_path / "t.csv"), frame, check_exact=True)
    assert [path.name for path in tmp_path.iterdir()] == ["t.csv"]
