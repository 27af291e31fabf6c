"""Geweke's joint-distribution test of the Hamiltonian sampler under each shock law, at length.

    python benchmarks/joint_distribution.py [SWEEPS] [LAW]

If the sampler is right, the z-scores are standard normal. `tests/geweke.py` has the model and the statistics, and
`tests/geweke_paths.py` those of the "paths" of a conditionally linear model.
"""

import sys
import warnings
from pathlib import Path

import timing  # noqa: F401

# isort: split
import numpy as np

import squall

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import geweke_paths
from geweke import LAWS, z_scores

if __name__ == "__main__":
    warnings.simplefilter("ignore", squall.SquallWarning)
    sweeps = int(sys.argv[1]) if sys.argv[1:] else 5000
    for law in sys.argv[2:] or [*LAWS, "paths"]:
        scores = geweke_paths.z_scores(sweeps, seed=1) if law == "paths" else z_scores(law, sweeps, seed=1)
        largest, typical = np.abs(scores).max(), np.sqrt(np.mean(scores**2))
        print(f"{law}: {len(scores)} z-scores, largest {largest:.1f}, root mean square {typical:.2f}", flush=True)
