"""Time and memory of `read_data`: their growth from 200 to 2,000 rows, and the refusals at the limits.

    python benchmarks/read_tables.py [--limits]

Time is CPU time, that of the unpacking process included. Memory is the peak of Python's own allocations.
With `--limits` each file is read by a fresh process under a cap of 2 GB, which needs Linux.
"""

import io
import os
import subprocess
import sys
import tempfile
import tracemalloc
import zipfile
from pathlib import Path

import timing  # noqa: F401

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np
import pandas as pd
from table_forms import FORMS, matlab, sample_frame

from squall.data import read_data

NAMES = ("plain.csv", "semicolons.csv", "dates.xlsx", "dates.ods", "dates.xls", "vectors.mat", "vectors.m")
CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
from squall.data import read_data
from squall.errors import DataError
try:
    print("read", read_data(sys.argv[1]).shape)
except DataError as error:
    print(error.cause)
"""


def seconds(work, rounds):
    start = sum(os.times()[:4])
    for _ in range(rounds):
        work()
    return (sum(os.times()[:4]) - start) / rounds


def growth(folder):
    costs = {}
    for name in NAMES:
        for rows in (200, 2000):
            frame = pd.concat([sample_frame(rows).add_suffix(f"_{copy}") for copy in range(4)], axis=1)
            path = folder / name
            path.write_bytes(FORMS[name](frame.set_axis(pd.period_range("1901Q1", periods=rows, freq="Q"))))
            tracemalloc.start()
            assert read_data(path).shape == frame.shape
            costs[name, f"MB at {rows}"] = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            costs[name, f"ms at {rows}"] = 1e3 * seconds(lambda path=path: read_data(path), 5)
    table = pd.Series(costs).unstack().loc[list(NAMES)]
    for unit in ("ms", "MB"):
        table[f"{unit} ratio"] = table[f"{unit} at 2000"] / table[f"{unit} at 200"]
    print("12 series", table.round(2).to_string(), sep="\n")


def changed(name, member, old, new):
    content = FORMS[name](sample_frame())
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(buffer := io.BytesIO(), "w", 8) as target:
        for part in source.namelist():
            target.writestr(part, source.read(part).replace(old, new + old) if part == member else source.read(part))
    return buffer.getvalue()


def at_the_limits(folder):
    sheet, end = "xl/worksheets/sheet1.xml", b"</sheetData>"
    repeats = b'<table:table-row table:number-rows-repeated="1000000"><table:table-cell office:value-type="float" '
    repeats += b'office:value="1" table:number-columns-repeated="1000"/></table:table-row>'
    header = ",".join(f"x{column}" for column in range(50)).encode() + b"\n"
    files = {
        "101 MB.csv": lambda: b"1.5\n" * 25_250_000,
        "many cells.csv": lambda: (b"1," * 99 + b"1\n") * 400_000,
        "one long line.csv": lambda: b"1 " * 45_000_000,
        "zip bomb.xlsx": lambda: changed("dates.xlsx", sheet, end, b" " * 300_000_000),
        "far corner.xlsx": lambda: changed("dates.xlsx", sheet, end, b'<row><c r="XFD1048576"><v>1</v></c></row>'),
        "sparse.xlsx": lambda: changed("dates.xlsx", sheet, end, b'<row><c r="CA1000000"><v>1</v></c></row>'),
        "repeats.ods": lambda: changed("dates.ods", "content.xml", b"</table:table>", repeats),
        "bomb.mat": lambda: matlab({"y": np.zeros(40_000_000)}, do_compression=True),
        "99 MB.csv": lambda: header + (b",".join([b"1.2345678"] * 50) + b"\n") * 198_000,
    }
    for name, content in files.items():
        (path := folder / name).write_bytes(content())
        start = sum(os.times()[2:4])
        done = subprocess.run([sys.executable, "-c", CAPPED, path], capture_output=True, text=True, check=True)
        print(f"{name:18} {sum(os.times()[2:4]) - start:5.1f} s  {done.stdout.strip()}")
        path.unlink()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        (at_the_limits if "--limits" in sys.argv else growth)(Path(scratch))
