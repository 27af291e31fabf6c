"""The programs that squall is timed against."""

import json
import shutil
import subprocess
import sys

import numpy as np
from sampler_models import SHARED
from scipy.linalg import null_space
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter


def dynare_seconds(*cases):
    """CPU seconds for one likelihood of the two-sector model in Dynare, by filter."""
    if shutil.which("octave") is None:
        sys.exit("Dynare cannot be timed: there is no octave.")
    command = [sys.executable, SHARED / "tools/time_dynare.py", *cases]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def statsmodels_filter(problem):
    """The same problem as a statsmodels filter, on the states and observables of squall's solution."""
    system, start = problem.system, problem.start
    count = len(system.states)
    kept = np.array([*system.states, *(row for row in system.observed if row not in system.states)])
    transition = np.zeros((len(kept), len(kept)))
    transition[:, :count], impact = system.linear[kept, :count], system.linear[kept, count:]
    variances = system.shock_covariance[:, :, None] * np.einsum("ti,tj->ijt", problem.scales, problem.scales)
    # statsmodels starts at the first period, and takes whole states as diffuse: turn the states so that some are.
    diffuse = np.linalg.qr(transition[:, :count] @ start.diffuse)[0]
    turn = np.hstack([diffuse, null_space(diffuse.T)]) if diffuse.size else np.eye(len(kept))
    finite = transition[:, :count] @ start.covariance @ transition[:, :count].T + impact @ variances[..., 0] @ impact.T
    roots = diffuse.shape[1]

    kalman = KalmanFilter(len(system.observed), len(kept), k_posdef=impact.shape[1])
    kalman.bind(np.ascontiguousarray(problem.observations))
    kalman["design"] = (system.observed[:, None] == kept) @ turn
    kalman["obs_cov"], kalman["transition"] = system.noise_covariance, turn.T @ transition @ turn
    # With constant matrices statsmodels can stop updating the covariance once it has converged.
    constant = (problem.scales == 1).all()
    kalman["selection"] = turn.T @ impact
    kalman["state_cov"] = variances[..., 0] if constant else np.roll(variances, -1, axis=2)
    initial = Initialization(len(kept))
    if roots:
        initial.set((0, roots), "diffuse")
    initial.set((roots, len(kept)), "known", stationary_cov=(turn.T @ finite @ turn)[roots:, roots:])
    kalman.initialize(initial)
    return kalman
