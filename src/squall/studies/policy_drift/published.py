"""Figures of Fernandez-Villaverde, Guerron-Quintana and Rubio-Ramirez (2012). Their mode is in the model file."""

from typing import Any

# Posterior standard deviations, under the titles of Tables 4.2 to 4.4.
DEVIATIONS = {
    "Nominal rigidities and structural shocks (Table 4.2 of the paper)": {
        "calvo_p": 0.0143,
        "index_p": 0.024,
        "calvo_w": 0.0432,
        "index_w": 0.0074,
        "rho_demand": 0.0049,
        "rho_leisure": 0.0425,
        "growth_investment": 6.6e-5,
        "growth_neutral": 4.1e-5,
    },
    "Volatility (Table 4.3 of the paper)": {
        f"{parameter}_{shock}": deviation
        for shock, deviations in {
            "demand": (0.0726, 0.0298, 0.0083),
            "leisure": (0.0917, 0.0032, 0.0669),
            "investment": (0.1278, 0.035, 0.006),
            "neutral": (0.0745, 0.005, 0.013),
            "policy": (0.1471, 0.0231, 0.0185),
        }.items()
        for parameter, deviation in zip(("log_sd", "rho_vol", "eta_vol"), deviations, strict=True)
    },
    "Policy (Table 4.4 of the paper)": {
        "smoothing": 0.0162,
        "log_gamma_y": 0.0498,
        "target": 0.0043,
        "log_gamma_pi": 0.0005,
        "eta_drift_pi": 0.002,
    },
}

# Sections 6.6 and 6.8.
BOUNDARY = 0.98
FIT: dict[str, Any] = {"log likelihood": (3885.0, 3810.7), "BIC": (-7622.8, -7484.7)}
LOG_BAYES_FACTOR = 124.44

# Means and then standard deviations of inflation, output growth and the federal funds rate, in percent a year.
CHAIRMEN = {  # Table 6.1, by (years, whose response)
    ("Burns-Miller", "Burns-Miller"): (6.23, 2.03, 6.58, 2.73, 4.70, 2.27),
    ("Burns-Miller", "Volcker"): (4.36, 1.50, 7.65, 2.46, 4.62, 2.35),
    ("Burns-Miller", "Greenspan"): (6.83, 1.89, 6.50, 3.37, 4.68, 2.01),
    ("Volcker", "Volcker"): (5.36, 1.38, 10.33, 3.18, 4.48, 3.50),
    ("Volcker", "Burns-Miller"): (6.41, 1.36, 10.41, 2.97, 4.42, 3.06),
    ("Volcker", "Greenspan"): (6.73, 1.34, 10.42, 2.98, 4.37, 2.87),
    ("Greenspan", "Greenspan"): (2.96, 1.52, 4.74, 1.27, 2.46, 2.19),
    ("Greenspan", "Burns-Miller"): (2.34, 1.53, 4.45, 1.56, 2.47, 2.47),
    ("Greenspan", "Volcker"): (-0.49, 1.38, 3.66, 1.77, 2.47, 2.76),
}
CALM = {  # Table 6.2
    ("data", "whole sample"): (3.82, 1.85, 6.00, 2.62, 3.59, 3.30),
    ("data", "before 1984"): (4.62, 1.99, 6.72, 3.23, 4.40, 3.87),
    ("data", "from 1984"): (2.96, 1.69, 5.24, 1.31, 2.46, 2.36),
    ("no volatility shocks", "whole sample"): (2.60, 0.72, 6.94, 3.55, 3.17, 2.41),
    ("no volatility shocks", "before 1984"): (2.05, 0.95, 6.31, 3.74, 3.41, 2.75),
    ("no volatility shocks", "from 1984"): (3.18, 0.46, 7.61, 3.27, 2.90, 1.77),
}
