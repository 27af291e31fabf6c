"""The CPU seconds of each command of a policy round, with its start-up, its workers and its page.

Usage: python benchmarks/policy_round.py OLD NEW TABLE... [--only NAME...] [--rounds 3]

OLD is a run of Smets and Wouters' model with large shocks, TABLE... are the next quarter's downloads, and NEW is
the run updated with them: docs/round.md makes both. Each command is a process of its own, with the default options.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

SERIES = ["--series", "gap=y-yf", "--series", "rate=4*robs", "--series", "yoy=sum(dy,4)"]
GROUPS = ["--group", "demand=eb,eg,eqs", "--group", "markups=epinf,ew"]


def commands(old, new, tables, scenario, layout):
    return {
        "forecast": ["forecast", new, *SERIES],
        "scenario": ["forecast", new, *SERIES, "--scenario", scenario],
        "policy-scenario": ["forecast", new, *SERIES, "--scenario", scenario, "--shocks", "em"],
        "decompose": ["decompose", new, *SERIES, *GROUPS, "--dates", "2021Q1:2023Q4"],
        "responses": ["responses", new, *SERIES, "--shocks", "em", "--normalise", "robs=0.0625"],
        "news-of-tables": ["news", old, *tables, *SERIES, *GROUPS],
        "news-of-run": ["news", old, new, *SERIES, *GROUPS],
        "brief": ["brief", old],
        "brief-with-scenarios": ["brief", old, "--layout", layout],
        "brief-with-news": ["brief", new, "--previous", old],
        "brief-with-both": ["brief", new, "--previous", old, "--layout", layout],
    }


def cpu_seconds(words):
    with tempfile.TemporaryDirectory() as folder:
        before = os.times()
        done = subprocess.run([sys.executable, "-m", "squall", *words, "--out", folder], capture_output=True, text=True)
        after = os.times()
    if done.returncode:
        sys.exit(done.stderr)
    return after.children_user + after.children_system - before.children_user - before.children_system


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("old")
    parser.add_argument("new")
    parser.add_argument("tables", nargs="+")
    parser.add_argument("--only", nargs="+")
    parser.add_argument("--rounds", type=int, default=3, help="the least counts, so that compiling does not")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(folder, "scenario.csv")
        scenario.write_text("rate\n4.5\n4.5\n4.5\n4.5\n")
        layout, manual = Path(folder, "round.toml"), Path(__file__).parents[1] / "docs" / "round.md"
        layout.write_text(manual.read_text("utf-8").partition("```toml\n")[2].partition("```")[0], "utf-8")
        for name, words in commands(options.old, options.new, options.tables, scenario, layout).items():
            if name in (options.only or [name]):
                print(f"{name}: {min(cpu_seconds(words) for _ in range(options.rounds)):.1f}", flush=True)


if __name__ == "__main__":
    main()
