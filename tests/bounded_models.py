"""A small model with a floor under its policy rate, and a plain twin of the piecewise-linear solution."""

import numpy as np
import pandas as pd

import squall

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
VERSIONS = "[name='policy', relax='floor'] r = n; [name='policy', bind='floor'] r = 0;"
CONSTRAINT = "occbin_constraints; name 'floor'; bind n <= 0; relax n > 0; end;\n"
FLOOR = BODY.replace("z u;", "z u n;") % f"n = {RULE}; {VERSIONS}" + CONSTRAINT + "varobs y p r;\n"
ESTIMATED = "estimated_params; phi, 1.6, normal_pdf, 1.6, 0.2; stderr ez, 0.15, gamma_pdf, 0.15, 0.04; end;\n"

# In a slump the Phillips curve is flatter and has a lag that is no state otherwise. Its condition is not linear.
TWO = FLOOR.replace(
    "p = 0.99*p(+1) + kappa*y + u;",
    """[name='prices', relax='slump'] p = 0.99*p(+1) + kappa*y + u;
    [name='prices', bind='slump'] p = 0.99*p(+1) + kappa*(0.5*y - 0.2) + 0.02*p(-2) + u;""",
).replace("relax n > 0;", "relax n > 0; name 'slump'; bind exp(y) + 0.1*y*p < exp(-0.4 + steady_state(y));")


def waves(periods, size=1.0):
    """Shocks with no random numbers in them, which take the rate to its floor now and then."""
    time = np.arange(periods)[:, None]
    values = np.sin(1 + time * [0.45, 1.7, 2.3] + time**2 * [0.01, 0.3, 0.7]) * [0.24, 0.08, 0.1]
    return pd.DataFrame(size * values, columns=["ez", "eu", "er"])


def observed(model, shocks):
    """The observables that the shocks lead to, by quarter."""
    data = model.solve().simulate(shocks)[list(model.observables)].round(10)
    return data.set_axis(pd.period_range("2001Q1", periods=len(data), freq="Q"))


def likelihood(text, periods=40, **options):
    model = squall.loads(text)
    return squall.Likelihood(model, observed(model, waves(periods)), **options)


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
