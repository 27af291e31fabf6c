"""Whether two runs of the natural-rate study agree within their Monte Carlo errors.

Usage: python benchmarks/natural_rate_seeds.py ONE.json OTHER.json

The files are what `squall study natural-rate --json` prints for two seeds. Each difference of a posterior mean or a log
evidence is divided by its standard error, so that the scores are standard normal if the runs agree.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd


def estimates(path):
    """Each estimation's means and its evidence, with their standard errors."""
    rows = {}
    for treatment, modes in json.loads(Path(path).read_text(encoding="utf-8"))["treatments"].items():
        for mode, run in modes.items():
            rows |= {(treatment, mode, name): (mean, run["mean_errors"][name]) for name, mean in run["means"].items()}
            rows[treatment, mode, "log evidence"] = run["log_evidence"], run["log_evidence_error"]
    return pd.DataFrame(rows, index=["value", "error"]).T


if __name__ == "__main__":
    one, other = map(estimates, sys.argv[1:3])
    gaps = one["value"] - other["value"]
    scores = gaps / np.hypot(one["error"], other["error"])
    print(f"{len(scores)} scores, root mean square {np.sqrt((scores**2).mean()):.2f}. The largest:")
    print(scores[scores.abs().nlargest(4).index].round(1).to_string())
    print(f"The log evidences differ by at most {gaps.xs('log evidence', level=2).abs().max():.2f}.")
