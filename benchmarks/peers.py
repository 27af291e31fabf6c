"""The programs that squall is timed against."""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from sampler_models import SHARED
from scipy.io import loadmat, savemat
from scipy.linalg import null_space
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

# The command only sets Dynare up. The chain is its own Metropolis step, without its files and its progress bar.
ESTIMATION = "estimation(datafile=sample, mode_compute=0, mh_replic=0, plot_priors=0, nograph, nodiagnostic);\n"
CHAIN = """global M_ oo_ options_ estim_params_ bayestopt_ dataset_ dataset_info
try, dynare timed noclearall nolog
catch, end
load walk.mat; options_.qz_criterium = 1 - 1e-6; bounds = prior_bounds(bayestopt_, 0);
settings = struct('posterior_sampling_method', 'random_walk_metropolis_hastings', 'n', numel(point), ...
  'bounds', bounds, ...
  'proposal_distribution', 'rand_multivariate_normal', 'proposal_covariance_Cholesky_decomposition', root);
given = {dataset_, dataset_info, options_, M_, estim_params_, bayestopt_, bounds, oo_};
height = -dsge_likelihood(point(:), given{:}); log_posterior = height; draws = {}; start = cputime;
while cputime - start < seconds
  [point, height] = posterior_sampler_iteration('dsge_likelihood', point(:)', height, settings, given{:});
  draws{end + 1} = point(:)';
end
seconds = cputime - start; draws = vertcat(draws{:}); save('-v6', 'chain.mat', 'draws', 'seconds', 'log_posterior');
"""


def dynare_seconds(*cases):
    """CPU seconds for one likelihood of the two-sector model in Dynare, by filter."""
    if shutil.which("octave") is None:
        sys.exit("Dynare cannot be timed: there is no octave.")
    command = [sys.executable, SHARED / "tools/time_dynare.py", *cases]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def dynare_chain(job):
    """Dynare's draws, their CPU seconds, and the log likelihood at their start. `peer_chains.py` describes the job."""
    text, root = Path(job["path"]).read_text(errors="replace"), job["scale"] * np.linalg.cholesky(job["covariance"])
    with tempfile.TemporaryDirectory() as folder:
        savemat(Path(folder, "sample.mat"), job["data"], oned_as="column")
        savemat(Path(folder, "walk.mat"), {"point": job["start"], "root": root.T, "seconds": float(job["seconds"])})
        Path(folder, "timed.mod").write_text(text[: re.search(r"^estimation\(", text, re.M).start()] + ESTIMATION)
        Path(folder, "main.m").write_text(CHAIN)
        done = subprocess.run(["octave", "-q", "--no-gui", "main.m"], cwd=folder, capture_output=True, text=True)
        if not Path(folder, "chain.mat").exists():
            sys.exit(f"Dynare's chain failed:\n{done.stdout[-800:]}{done.stderr[-800:]}")
        chain = loadmat(Path(folder, "chain.mat"), squeeze_me=True)
    return chain["draws"], chain["seconds"], chain["log_posterior"] - job["log_prior"]


def python_chain(peer, environment, job):
    """The same of a Python peer, which is installed in the virtual environment at that path."""
    python = environment.absolute() / ("Scripts/python" if sys.platform == "win32" else "bin/python")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.json").write_text(json.dumps(job))
        subprocess.run([python, Path(__file__).with_name("peer_chains.py"), peer, folder], cwd=folder, check=True)
        chain = json.loads(Path(folder, "chain.json").read_text())
    return np.array(chain["draws"]), chain["seconds"], chain["log_likelihood"]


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
