"""Small conditionally linear models, and a plain Kalman smoother to check them by."""

import numpy as np
import pandas as pd

from squall.model.conditional.laws import RandomWalk
from squall.model.conditional.model import Matrices, conditionally_linear
from squall.priors import Prior


def frame(**columns):
    table = pd.DataFrame(columns, dtype=float)
    return table.set_axis(pd.period_range("2000Q1", periods=len(table), freq="Q", name="date"))


def cycle_matrices(now):
    """Every matrix depends on the nonlinear state `s`. It works on numbers as well as on symbols."""
    s = now["s"]
    return Matrices(
        transition=[[1, 0], [0, 0.3 + 0.5 * s]],
        impact=[[1, 0], [0.2 * s, 1]],
        shock_variances=[0.1, np.exp(2 * s - 1)],
        design=[[1, 1], [s, -1]],
        noise_variances=[0.3 + s, now["noise"]],
        intercept=[0.1 * s, 0.2],
        offset=[0, -s],
        start={"level": (1, 4)},
        derived={"twice": 2 * s},
    )


def cycle(law, noise=0.2, **parameters):
    return conditionally_linear(
        cycle_matrices,
        states=["level", "gap"],
        shocks=["e_level", "e_gap"],
        observables=["x", "y"],
        nonlinear=[law],
        parameters={"noise": noise, **parameters},
    )


def cycle_data(periods):
    x, y = 1.5 * np.random.default_rng(3).standard_normal((2, periods))
    x[1] = x[3] = y[3] = np.nan
    return frame(x=x + 1, y=y)


def cycle_given(path, data, noise=0.2):
    """Log likelihood, and the states' means and variances given all the data, when s_0, s_1, ... is `path`.

    Everything is written as a function of the start and the standardised shocks, and conditioned on at once.
    """
    first, *later = (cycle_matrices({"s": s, "noise": noise}) for s in path)
    root = first.transition[1][1]
    gap_variance = np.square(first.impact[1]) @ first.shock_variances / (1 - root**2)
    size = 2 + 2 * len(later)
    mean, loadings = np.array([1, 0.2 / (1 - root)]), np.sqrt([[4], [gap_variance]]) * np.eye(2, size)
    states, rows, surprises, noises = [], [], [], []
    for period, (now, seen) in enumerate(zip(later, data.to_numpy(), strict=True)):
        mean = now.intercept + np.array(now.transition) @ mean
        loadings = now.transition @ loadings + now.impact * np.sqrt(now.shock_variances) @ np.eye(
            2, size, 2 + 2 * period
        )
        states.append((mean, loadings))
        known = ~np.isnan(seen)
        rows += list((now.design @ loadings)[known])
        surprises += list((seen - now.offset - now.design @ mean)[known])
        noises += list(np.array(now.noise_variances)[known])
    rows, surprises = np.array(rows), np.array(surprises)
    variance = rows @ rows.T + np.diag(noises)
    gain = np.linalg.solve(variance, rows).T
    loglik = -(np.linalg.slogdet(2 * np.pi * variance)[1] + surprises @ np.linalg.solve(variance, surprises)) / 2
    means = [mean + loadings @ gain @ surprises for mean, loadings in states]
    variances = [np.diag(loadings @ (np.eye(size) - gain @ rows) @ loadings.T) for _, loadings in states]
    return loglik, np.array(means), np.array(variances)


def drifting_trend(step=None):
    """A local level whose noise has a drifting log variance."""
    return conditionally_linear(
        lambda now: Matrices(
            transition=[[1]],
            impact=[[1]],
            design=[[1]],
            shock_variances=[now.trend_variance],
            noise_variances=[np.exp(now.h)],
            start={"trend": (0, 10)},
        ),
        states=["trend"],
        shocks=["e"],
        observables=["y"],
        nonlinear=[RandomWalk("h", variance="step", start=(0, 1))],
        parameters={"step": step or Prior.inverse_gamma(3, 0.2), "trend_variance": Prior.inverse_gamma(3, 0.4)},
    )


def trend_data(periods=30):
    rng = np.random.default_rng(1)
    noise = rng.standard_normal(periods) * np.linspace(1.5, 0.4, periods)
    return frame(y=0.4 * rng.standard_normal(periods).cumsum() + noise)


def bounded_loading():
    """An autoregression seen through a loading that wanders in (0, 1), by steps so wide that the bounds matter."""
    return conditionally_linear(
        lambda now: Matrices(transition=[[0.6]], impact=[[1]], design=[[2 * now.s]], noise_variances=[0.1]),
        states=["x"],
        shocks=["e"],
        observables=["y"],
        nonlinear=[RandomWalk("s", variance="step", start=(0.2, 0.3), bounds=(0, 1))],
        parameters={"step": Prior.inverse_gamma(3, 0.3)},
    )
