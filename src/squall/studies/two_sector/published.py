"""The figures of Corrado, Grassi and Paolillo that the study sets beside its own."""

import pandas as pd

# Table 1: root of the summed squared errors over a sample, in the paper's units, and seconds for a run.
STATE_ERRORS = pd.DataFrame.from_dict(
    {
        "Hours, sector 1": (0.33, 0.53, 0.54, 0.25, 0.20, 0.16),
        "Hours, sector 2": (0.05, 0.07, 0.07, 0.04, 0.03, 0.02),
        "Production, sector 1": (1.20, 2.00, 2.00, 1.30, 0.77, 0.59),
        "Production, sector 2": (0.23, 0.34, 0.33, 0.23, 0.15, 0.14),
        "Consumption, sector 1": (0.79, 1.60, 1.60, 0.95, 0.56, 0.47),
        "Consumption, sector 2": (0.23, 0.34, 0.33, 0.23, 0.15, 0.14),
        "Capital, sector 1": (16.0, 16.0, 14.0, 10.0, 6.90, 6.00),
        "Capital, sector 2": (2.20, 2.90, 2.90, 2.10, 1.60, 1.30),
        "Relative price of sector 2": (0.83, 1.10, 1.00, 0.74, 0.55, 0.47),
        "Inflation": (0.05, 0.08, 0.07, 0.01, 0.01, 0.00),
        "Seconds": (0.09, 650, 1200, 870, 4800, 1.2),
    },
    orient="index",
    columns=["kalman", "bootstrap 40,000", "auxiliary 40,000", "optimal 400", "optimal 4,000", "cubature"],
)

# Table 4, by our names. Where it repeats a row of Table 1, its second to fifth columns are that table's third to sixth.
ALL_STATE_ERRORS = pd.DataFrame.from_dict(
    {
        "wage1": (0.31, 0.69, 0.49, 0.36, 0.28, 0.28),
        "net_shadow": (0.03, 0.16, 0.05, 0.04, 0.01, 0.01),
        "phi1": (0.54, 1.30, 0.64, 0.52, 0.37, 0.37),
        "wage2": (1.10, 2.50, 1.80, 1.20, 1.10, 1.10),
        "phi2": (1.80, 2.60, 2.40, 1.80, 0.99, 0.95),
        "az1": (0.19, 0.52, 0.32, 0.22, 0.17, 0.17),
        "az2": (0.60, 1.40, 1.00, 0.64, 0.59, 0.59),
        "azeta": (0.26, 0.89, 0.40, 0.24, 0.23, 0.23),
        "aj": (0.46, 0.94, 0.75, 0.49, 0.38, 0.38),
        "e_e": (0.02, 0.03, 0.03, 0.03, 0.01, 0.01),
        "invest": (0.20, 0.72, 0.33, 0.21, 0.16, 0.16),
        "GDP": (0.77, 2.10, 1.30, 0.81, 0.64, 0.64),
        "n1": (0.18, 0.54, 0.25, 0.20, 0.16, 0.16),
        "markup1": (0.04, 0.20, 0.06, 0.05, 0.03, 0.03),
        "n2": (0.03, 0.07, 0.04, 0.03, 0.02, 0.02),
        "mu2": (0.20, 0.44, 0.30, 0.22, 0.19, 0.19),
        "markup2": (0.04, 0.20, 0.05, 0.04, 0.02, 0.02),
        "infl": (0.01, 0.07, 0.01, 0.01, 0.00, 0.00),
        "retail_profits": (0.21, 0.83, 0.35, 0.25, 0.15, 0.15),
        "capital_cost": (0.01, 0.05, 0.01, 0.01, 0.00, 0.00),
        "wedge1": (0.18, 0.48, 0.26, 0.22, 0.15, 0.15),
        "wedge2": (1.60, 2.20, 1.90, 1.70, 0.94, 0.93),
        "union_profits": (0.64, 1.80, 0.73, 0.67, 0.25, 0.25),
        "r": (0.02, 0.06, 0.02, 0.02, 0.00, 0.00),
        "shadow": (0.03, 0.16, 0.05, 0.05, 0.01, 0.01),
        "Y1": (0.71, 2.00, 1.30, 0.77, 0.59, 0.59),
        "Y2": (0.15, 0.33, 0.23, 0.15, 0.14, 0.14),
        "mu1": (0.06, 0.24, 0.06, 0.04, 0.04, 0.04),
        "rent1": (0.00, 0.01, 0.00, 0.00, 0.00, 0.00),
        "use1": (0.11, 0.35, 0.14, 0.11, 0.09, 0.09),
        "rent2": (0.01, 0.02, 0.01, 0.01, 0.01, 0.01),
        "use2": (0.25, 0.64, 0.40, 0.29, 0.23, 0.23),
        "w1": (0.01, 0.08, 0.02, 0.02, 0.01, 0.01),
        "w2": (0.01, 0.05, 0.01, 0.01, 0.00, 0.00),
        "use_cost1": (0.00, 0.01, 0.00, 0.00, 0.00, 0.00),
        "use_cost2": (0.01, 0.02, 0.01, 0.01, 0.01, 0.01),
        "c1": (0.52, 1.60, 0.95, 0.56, 0.47, 0.47),
        "pi1": (0.01, 0.07, 0.02, 0.01, 0.00, 0.00),
        "c2": (0.15, 0.33, 0.23, 0.15, 0.14, 0.14),
        "pi2": (0.01, 0.06, 0.01, 0.01, 0.00, 0.00),
        "k1": (6.70, 14.00, 10.00, 6.90, 6.00, 6.00),
        "k2": (1.30, 2.90, 2.10, 1.60, 1.30, 1.30),
        "p2": (0.48, 1.00, 0.74, 0.55, 0.47, 0.47),
    },
    orient="index",
    columns=list(STATE_ERRORS.columns),
)

# Table 2: percent of cases in which the filter finds the exact combination.
DETECTION = {"ordinary": 97.0, "disaster": 90.0, "rebound": 86.0, "both": 81.0}

# Table 3: posterior means and standard deviations, in the model file's units.
POSTERIOR = pd.DataFrame.from_dict(
    {
        "h": (0.81, 0.02),
        "th1": (0.71, 0.02),
        "th2": (0.69, 0.02),
        "thw1": (0.79, 0.01),
        "thw2": (0.54, 0.03),
        "rR": (0.57, 0.03),
        "rY": (0.04, 0.02),
        "rpi": (1.79, 0.02),
        "etau": (0.93, 0.03),
        "etak": (7.94, 0.60),
        "rho_z1": (0.98, 0.01),
        "rho_z2": (0.98, 0.01),
        "rho_j": (0.99, 0.00),
        "rho_phi1": (0.29, 0.06),
        "rho_zeta": (0.40, 0.08),
        "stderr_e_z1": (0.0069, 0.0005),
        "stderr_e_z2": (0.0347, 0.0018),
        "stderr_e_j": (0.1025, 0.0083),
        "stderr_e_zeta": (0.0312, 0.0033),
        "stderr_e_phi1": (0.0818, 0.0087),
        "stderr_e_phi2": (0.0277, 0.0042),
        "stderr_e_s": (0.0325, 0.0030),
        "stderr_e_e": (0.0025, 0.0002),
        "psi_pre": (0.00014, 0.00006),
        "psi_post": (0.9803, 0.0082),
    },
    orient="index",
    columns=["mean", "sd"],
)

# Section 6.4: the shocks that it finds large.
LARGE = {
    "2020Q2": {"e_z1": "borderline", "e_z2": "yes", "e_j": "yes", "e_zeta": "yes", "e_phi1": "yes", "e_phi2": "yes"},
    "2020Q3": {"e_z1": "yes", "e_z2": "yes", "e_zeta": "yes", "e_phi1": "yes"},
}

# The paper's filter does not split on a date whose probability of a large shock is below this.
SPLIT_THRESHOLD = 1e-3

# Section 6.4: sector 2's wage inflation in 2020Q2.
WAGE_INFLATION = -0.02
