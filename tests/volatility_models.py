"""Small models with volatility shocks, and their likelihoods by quadrature."""

import numpy as np
import pandas as pd

import squall

# At order 2, y - rho y(-1) = sigma e (1 + v).
ONE_SHOCK = """
var y v; varexo e u; parameters rho sigma theta eta;
rho = 0.7; sigma = 0.02; theta = 0.9; eta = 0.35;
model;
  y = rho*y(-1) + sigma*exp(v)*e;
  v = theta*v(-1) + sqrt(1 - theta^2)*eta*u;
end;
shocks; var e = 1; var u = 1; end;
varobs y;
"""

# Given v1 and v2 the observables are Gaussian, with covariance LOADINGS diag(1 + v) S diag(1 + v) LOADINGS'.
LOADINGS = np.array([[1.0, 0.5], [-0.4, 2.0]])
TWO_SHOCKS = """
var y1 y2 v1 v2; varexo e1 u1 g e2 u2;
model;
  y1 = exp(v1)*e1 + 0.5*exp(v2)*e2 + g;
  y2 = -0.4*exp(v1)*e1 + 2*exp(v2)*e2;
  v1 = 0.8*v1(-1) + u1;
  v2 = 0.6*v2(-1) + u2;
end;
shocks; var e1 = 1; var e2 = 0.25; var u1; stderr 0.15; var u2; stderr 0.2; {shocks} end;
varobs {observed};
"""

# A growth model in levels with large shocks, so that every kind of second-order term matters.
GROWTH = """
var c k y z g vz vg dy; varexo e_z e_g u_z u_g; parameters alpha beta delta;
alpha = 0.33; beta = 0.98; delta = 0.1;
model;
  exp(g)/c = beta*exp(g(+1))/c(+1)*(alpha*y(+1)/k + 1 - delta);
  y = exp(z)*k(-1)^alpha;
  k = y - c + (1 - delta)*k(-1);
  z = 0.85*z(-1) + exp(vz)*e_z;
  g = 0.5*g(-1) + exp(vg)*e_g;
  vz = 0.9*vz(-1) + u_z;
  vg = 0.3*vg(-1) + u_g;
  dy = log(y/y(-1));
end;
steady_state_model;
  z = 0; g = 0; vz = 0; vg = 0; dy = 0;
  k = (alpha/(1/beta - 1 + delta))^(1/(1 - alpha)); y = k^alpha; c = y - delta*k;
end;
shocks; var e_z; stderr 0.04; var e_g; stderr 0.06; var u_z; stderr 0.15; var u_g; stderr 0.7; end;
varobs y c;
"""


def two_shocks(shocks="", observed="y1 y2"):
    return squall.loads(TWO_SHOCKS.format(shocks=shocks, observed=observed))


def sample(model, periods, seed=0):
    """Every variable over `periods` quarters, at order 2 without pruning, after a run-in."""
    solution = model.solve(order=2)
    shocks = np.random.default_rng(seed).multivariate_normal(
        np.zeros(len(model.shocks)), solution.system.shock_covariance, periods + 30
    )
    levels = solution.simulate(pd.DataFrame(shocks, columns=list(model.shocks)), pruning=False).iloc[30:]
    return levels.set_axis(pd.period_range("2000Q1", periods=periods, freq="Q", name="date"))


def gaussian(points, covariance):
    """N(points; 0, covariance), with the variables on the last axis."""
    squares = np.einsum("...i,...ij,...j->...", points, np.linalg.inv(covariance), points)
    return np.exp(-squares / 2) / np.sqrt(np.linalg.det(2 * np.pi * covariance))


def grid_filter(persistence, innovations, density, periods, size):
    """Forward and backward recursions for v = persistence * v(-1) + N(0, innovations), on a grid.

    density(period, v) is that of the period's data. Returns the log densities, and the filtered mean, smoothed mean
    and smoothed standard deviation of v.
    """
    persistence, innovations = np.atleast_1d(persistence), np.atleast_2d(innovations)
    ergodic = innovations / (1 - np.outer(persistence, persistence))
    axes = [np.linspace(-5, 5, size) * deviation + 1e-4 for deviation in np.sqrt(np.diag(ergodic))]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
    moves = gaussian(grid[None] - persistence * grid[:, None], innovations)
    moves /= moves.sum(axis=1, keepdims=True)
    belief, logs, filtered = gaussian(grid, ergodic) / gaussian(grid, ergodic).sum(), [], []
    for period in range(periods):
        belief = (belief @ moves) * density(period, grid)
        logs.append(np.log(belief.sum()))
        belief = belief / belief.sum()
        filtered.append(belief)
    smoothed = [belief]
    for belief in filtered[-2::-1]:
        smoothed.insert(0, belief * (moves @ (smoothed[0] / np.maximum(belief @ moves, 1e-300))))
    mean = np.array(smoothed) @ grid
    return np.array(logs), np.array(filtered) @ grid, mean, np.sqrt(np.array(smoothed) @ grid**2 - mean**2)


def one_shock_grid(y, rho=0.7, sigma=0.02, theta=0.9, eta=0.35, start_variance=None):
    """`grid_filter` for ONE_SHOCK."""
    start_variance = sigma**2 / (1 - rho**2) if start_variance is None else start_variance

    def density(period, v):
        variance = (sigma * (1 + v[:, :, None])) ** 2 + (rho**2 * start_variance if period == 0 else 0)
        return gaussian(np.array([y[period] - (rho * y[period - 1] if period else 0)]), variance)

    return grid_filter(theta, (1 - theta**2) * eta**2, density, len(y), 401)


# At order 2, y = sigma e (1 + v) + bend (sigma e)^2. A value of y has two shocks, or none, for each v.
CURVED = """
var y z v; varexo e u; parameters sigma eta;
sigma = 1; eta = 0.8;
model;
  y = z + {bend}*z^2;
  z = sigma*exp(v)*e;
  v = 0.8*v(-1) + 0.6*eta*u;
end;
shocks; var e = 1; var u = 1; end;
varobs y;
estimated_params; sigma, gamma_pdf, 1, 0.3; eta, gamma_pdf, 0.8, 0.3; end;
"""


def curved_quadrature(model, y, bend, sigmas, etas, cells=300):
    """For CURVED: the log of prior x likelihood on a grid, and there the smoothed chance that 1 + v < 0 by date.

    The density of y is averaged over each cell of v by integrating over e, where the two roots need no care.
    """
    edges, shocks = np.linspace(-10, 8, cells * 2 + 1)[::2] + 0.02, np.geomspace(1e-5, 7, 60_000)
    shocks, masses = (
        np.concatenate([shocks, -shocks]),
        np.tile(np.exp(-(shocks**2) / 2) * np.log(shocks[1] / shocks[0]), 2),
    )
    grid, logs, below = (edges[1:] + edges[:-1]) / 2, np.empty((len(sigmas), len(etas))), []
    for row, sigma in enumerate(sigmas):
        solved = [(each - bend * (sigma * shocks) ** 2) / (sigma * shocks) - 1 for each in y]
        densities = np.array([np.histogram(v, cells, edges[[0, -1]], weights=masses)[0] for v in solved])
        densities /= sigma * np.sqrt(2 * np.pi) * (edges[1] - edges[0])
        for column, eta in enumerate(etas):
            moves = np.exp(-0.5 * ((grid - 0.8 * grid[:, None]) / (0.6 * eta)) ** 2)
            moves /= moves.sum(axis=1, keepdims=True)
            beliefs, total = [np.exp(-0.5 * (grid / eta) ** 2) / np.exp(-0.5 * (grid / eta) ** 2).sum()], 0.0
            for density in densities:
                joint = (beliefs[-1] @ moves) * density + 1e-290  # some values leave an observation no root
                beliefs.append(joint / joint.sum())
                total += np.log(joint.sum())
            for date in range(len(y) - 1, 0, -1):
                beliefs[date] = beliefs[date] * (
                    moves @ (beliefs[date + 1] / np.maximum(beliefs[date] @ moves, 1e-300))
                )
            logs[row, column] = total + model.log_prior({"sigma": sigma, "eta": eta})
            below.append(np.array(beliefs[1:]) @ (grid < -1))
    return logs, np.reshape(below, (*logs.shape, -1))
