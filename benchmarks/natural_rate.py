"""One likelihood of the natural-rate model, solve included, beside statsmodels' exact diffuse filter alone.

Usage: python benchmarks/natural_rate.py

Both filter the bundled US series with the scales of 2020. statsmodels is given the solved system with the fewest
states that it can use, and is timed with and without its univariate method.
"""

from timing import cpu_seconds

# isort: split
import numpy as np
from scipy.linalg import null_space
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import squall
from squall.studies.natural_rate.estimation import model
from squall.studies.natural_rate.sample import read_sample


def peer(problem):
    """The same problem as a statsmodels filter, on the states and observables of squall's solution."""
    system, start = problem.system, problem.start
    count = len(system.states)
    kept = np.array([*system.states, *(row for row in system.observed if row not in system.states)])
    transition = np.zeros((len(kept), len(kept)))
    transition[:, :count], impact = system.linear[kept, :count], system.linear[kept, count:]
    variances = system.shock_covariance[:, :, None] * np.einsum("ti,tj->ijt", problem.scales, problem.scales)
    # statsmodels starts at the first period, and takes whole states as diffuse: turn the states so that some are.
    diffuse = np.linalg.qr(transition[:, :count] @ start.diffuse)[0]
    turn = np.hstack([diffuse, null_space(diffuse.T)])
    finite = transition[:, :count] @ start.covariance @ transition[:, :count].T + impact @ variances[..., 0] @ impact.T
    roots = diffuse.shape[1]

    kalman = KalmanFilter(len(system.observed), len(kept), k_posdef=impact.shape[1])
    kalman.bind(np.ascontiguousarray(problem.observations))
    kalman["design"] = (system.observed[:, None] == kept) @ turn
    kalman["obs_cov"], kalman["transition"] = system.noise_covariance, turn.T @ transition @ turn
    kalman["selection"], kalman["state_cov"] = turn.T @ impact, np.roll(variances, -1, axis=2)
    initial = Initialization(len(kept))
    initial.set((0, roots), "diffuse")
    initial.set((roots, len(kept)), "known", stationary_cov=(turn.T @ finite @ turn)[roots:, roots:])
    kalman.initialize(initial)
    return kalman


def main():
    sample, _ = read_sample(None, None)
    likelihood = squall.Likelihood(model(sample), sample)
    values = likelihood.model.initial_values
    kalman = peer(likelihood.problem(values))
    # Conventions differ on a constant in the diffuse periods, so the check is on the periods after them.
    later = likelihood.log_densities(values).iloc[8:].sum(), kalman.loglikeobs()[8:].sum()
    print(f"Log likelihood after the first 8 quarters: squall {later[0]:.6f}, statsmodels {later[1]:.6f}")
    assert abs(later[0] - later[1]) < 1e-5
    ours = cpu_seconds(lambda: likelihood(values))
    print(f"squall, solve and filter: {1e3 * ours:.2f} ms ({len(sample)} quarters, {kalman.k_states} states)")
    for univariate in (False, True):
        kalman.filter_univariate = univariate
        theirs = cpu_seconds(kalman.loglike)
        print(f"statsmodels{', univariate' * univariate}: {1e3 * theirs:.2f} ms, {theirs / ours:.2f} times squall's")


if __name__ == "__main__":
    main()
