"""The project's own model files, against what Dynare 5.3 computes for them.

`dynare_values.json` has, at the starting values, the log prior and the Kalman log likelihood without large shocks or
scales, on the data of `CASES`. It also has the steady state, and the deviations from it in the sixth period of a
pruned simulation in which shock j in period t is 0.01 sin(1 + j + 3t). For the recording, names that Dynare reserves
were changed, and `riccati_tol` was 0. The two tables in `samples` are simulations of their models at order 2.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import squall
from squall.studies import demo, natural_rate
from squall.studies.natural_rate.sample import read_sample
from squall.studies.policy_drift import setting as policy_drift
from squall.studies.two_sector import samples as two_sector

HERE = Path(__file__).parent
RECORDS = json.loads((HERE / "dynare_values.json").read_text())
CASES = {
    "demo": (demo.model, lambda: demo.data()[:"2026Q1"]),
    "two_sector": (two_sector.paper_model, lambda: HERE / "samples" / "two_sector.csv"),
    "policy_drift": (
        lambda: policy_drift.paper_model(fixed_discount=True),
        lambda: HERE / "samples" / "policy_drift.csv",
    ),
    "natural_rate": (
        lambda: squall.load(Path(natural_rate.__file__).with_name("natural_rate.mod"), defines={"corrected": 0}),
        lambda: read_sample(None, None)[0][:"2026Q1"],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_likelihood_and_the_prior_are_dynares(name):
    model, data = (make() for make in CASES[name])
    assert model.log_prior(model.initial_values) == pytest.approx(RECORDS[name]["log_prior"], abs=1e-8)
    calm = model.initial_values | ({"psi_pre": 0, "psi_post": 0} if name == "two_sector" else {})
    for method in ("kalman", "cubature", "iterated"):
        likelihood = squall.Likelihood(model, data, order=1, filter=method)
        assert likelihood(calm) == pytest.approx(RECORDS[name]["log_likelihood"], abs=1e-6)


@pytest.mark.filterwarnings("error::squall.SquallWarning")
@pytest.mark.parametrize("path", sorted(Path(demo.__file__).parents[1].glob("*/*.mod")), ids=lambda path: path.stem)
def test_a_model_file_loads_without_a_notice(path):
    assert squall.load(path).initial_values


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", ["demo", "two_sector", "policy_drift"])
def test_the_solution_is_dynares(name, order):
    model, record = CASES[name][0](), RECORDS[name]
    solution = model.solve(order)
    shocks = 0.01 * np.sin(1 + np.arange(len(model.shocks)) + 3 * np.arange(6)[:, None])
    last = solution.simulate(pd.DataFrame(shocks, columns=model.shocks)).iloc[-1]
    np.testing.assert_allclose(solution.steady_state, record["steady_state"], atol=1e-10, rtol=0)
    np.testing.assert_allclose(last - solution.steady_state, record[f"order{order}"], atol=1e-10, rtol=0)


def test_the_two_sector_model_is_curved_in_few_directions():
    directions, inputs = two_sector.paper_model().solve(2).system.curvature.basis.shape
    assert directions == 15 < inputs
