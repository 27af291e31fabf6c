"""One likelihood of the natural-rate model, solve included, beside statsmodels' exact diffuse filter alone.

Usage: python benchmarks/natural_rate.py

Both filter the bundled US series with the scales of 2020. statsmodels is given the solved system with the fewest
states that it can use, and is timed with and without its univariate method.
"""

from timing import cpu_seconds

# isort: split
from peers import statsmodels_filter

import squall
from squall.studies.natural_rate.estimation import model
from squall.studies.natural_rate.sample import read_sample


def main():
    sample, _ = read_sample(None, None)
    likelihood = squall.Likelihood(model(sample), sample)
    values = likelihood.model.initial_values
    kalman = statsmodels_filter(likelihood.problem(values))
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
