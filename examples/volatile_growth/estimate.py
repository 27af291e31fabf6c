"""Simulate the growth model, and recover its parameters and its volatility: `python estimate.py`.

To use your own data, replace `simulate` by `squall.read_data("my_data.csv")`.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import squall


def simulate(model, periods, seed):
    """Every variable by quarter, at the values in the model file."""
    shocks = pd.DataFrame(np.random.default_rng(seed).standard_normal((100 + periods, 2)), columns=["e", "u"])
    levels = model.solve(order=2).simulate(shocks, pruning=False).iloc[100:]
    return levels.set_axis(pd.period_range("1925Q1", periods=periods, freq="Q", name="date"))


def main(periods=400, draws=None, seed=1, workers=None):
    """Returns the posterior beside the true values, and the smoothed log volatility beside the true one."""
    model = squall.load(Path(__file__).with_name("growth.mod"))
    truth = simulate(model, periods, seed)
    likelihood = squall.Likelihood(model, truth[["y"]], particles=500)
    fit = squall.estimate(likelihood, draws=draws, seed=seed, workers=workers)

    parameters = fit.summary().assign(true=pd.Series(model.values))
    volatility = fit.history().states["volatility"].assign(true=truth["volatility"])
    return parameters, volatility


if __name__ == "__main__":
    parameters, volatility = main()
    print(parameters[["true", "mean", "hpd_low", "hpd_high", "r_hat", "effective_size"]].round(3))
    inside = volatility["true"].between(volatility["5%"], volatility["95%"]).mean()
    print(f"Correlation of the smoothed and the true log volatility: {volatility['mean'].corr(volatility['true']):.2f}")
    print(f"Share of dates with the true one inside the 90% band: {inside:.2f}")
