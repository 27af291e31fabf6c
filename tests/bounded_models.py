"""A small model with a floor under its policy rate, and a plain twin of the piecewise-linear solution."""

import numpy as np

BODY = """
var y p r z u; varexo ez eu er; parameters kappa phi rho rbar;
kappa = 0.05; phi = 1.6; rho = 0.75; rbar = 0.6;
model;
  y = 0.3*y(-1) + 0.7*y(+1) - 0.4*(r - rbar - p(+1)) + z;
  p = 0.99*p(+1) + kappa*y + u;
  %s
  z = rho*z(-1) + ez;
  u = 0.3*u(-1) + eu;
end;
shocks; var ez; stderr 0.15; var eu; stderr 0.08; var er; stderr 0.1; end;
"""
RULE = "rbar + phi*p + 0.3*y + er"
LINEAR = BODY % f"r = {RULE};"


def stacked_path(system, path, start, shocks, periods=120):
    """The deviations under perfect foresight of the regimes `path` and of `shocks`, from one large linear system."""
    equations, forward = system.regimes.equations, system.regimes.forward
    size, count = len(system.steady), len(system.states)
    constant = size + system.linear.shape[1]
    matrix, right = np.zeros((periods, size, periods, size)), np.zeros((periods, size))
    for period in range(periods):
        now = equations[path[period] if period < len(path) else 0]
        matrix[period, :, period] = now[:, :size]
        right[period] = -now[:, constant]
        if period < len(shocks):
            right[period] -= now[:, size + count : constant] @ shocks[period]
        if period:
            matrix[period, :, period - 1][:, system.states] = now[:, size : size + count]
        else:
            right[0] -= now[:, size : size + count] @ start
        if period + 1 < periods:
            matrix[period, :, period + 1][:, forward] = now[:, constant + 1 :]
    return np.linalg.solve(matrix.reshape(periods * size, -1), right.ravel()).reshape(periods, size)
