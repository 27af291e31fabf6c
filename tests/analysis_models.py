"""Models and samples that the tests of `squall.analysis` share."""

from functools import cache

import numpy as np
import pandas as pd
from toy_models import GROWTH, LINEAR, simulated

import squall
from squall.solve.model import loads

# Correlated shocks, a second lag, a unit root that `dy` does not inherit, and one measurement error.
TRENDING = """
var gap infl rate trend level dy;
varexo e_d e_s e_m e_t;
parameters rho;
rho = 0.6;
model(linear);
  gap = 0.4*gap(+1) + 0.5*gap(-1) - 0.1*gap(-2) - 0.2*(rate - 3 - infl(+1)) + e_d;
  infl = 0.6*infl(+1) + 0.3*infl(-1) + 0.1*gap + e_s;
  rate = rho*rate(-1) + (1 - rho)*(3 + 1.8*infl + 0.4*gap) + e_m;
  trend = trend(-1) + e_t;
  level = trend + gap;
  dy = 0.5 + level - level(-1);
end;
steady_state_model; gap = 0; infl = 0; rate = 3; trend = 0; level = 0; dy = 0.5; end;
shocks;
  var e_d; stderr 0.5; var e_s; stderr 0.3; var e_m; stderr 0.2; var e_t; stderr 0.4;
  corr e_d, e_s = 0.4; corr e_s, e_t = -0.3; var infl; stderr 0.1;
end;
varobs level infl rate;
"""

# One shock whose volatility drifts, and a persistence that drifts with `w`.
VOLATILE = """
var y x v w;
varexo e u e_w;
model;
  y = 0.5*exp(w)*y(-1) + x;
  x = exp(v)*e;
  v = 0.8*v(-1) + 0.2*u;
  w = 0.9*w(-1) + 0.05*e_w;
end;
steady_state_model; y = 0; x = 0; v = 0; w = 0; end;
shocks; var e = 1; var u = 1; var e_w = 1; end;
varobs y;
"""

TEXTS = {"linear": LINEAR, "growth": GROWTH, "trending": TRENDING, "volatile": VOLATILE}


@cache
def model(name):
    return loads(TEXTS[name], name)


def trending_data():
    """Twelve quarters that follow no model, with one missing cell."""
    time = np.arange(12.0)
    columns = {"level": 5 + np.sin(time) + 0.1 * time, "infl": 0.5 * np.cos(2 * time), "rate": 3 + np.sin(0.7 * time)}
    data = pd.DataFrame(columns, pd.period_range("2001Q1", periods=12, freq="Q", name="date"))
    data.iloc[5, 1] = np.nan
    return data


@cache
def trending():
    return squall.Likelihood(model("trending"), trending_data(), lik_init=3)


@cache
def linear():
    return squall.Likelihood(model("linear"), simulated(model("linear"), 24))


@cache
def crisis():
    """The growth model at order 2 with large shocks, and one of them in 2015Q4."""
    growth = model("growth").with_large_shocks(probability=0.05)
    return squall.Likelihood(growth, simulated(growth, 24, order=2, large={(15, "e_z"): -9}), order=2)
