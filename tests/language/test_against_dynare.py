"""`samples/dynare.json` has what Dynare 5.3 computes for the sample models: the steady state, and the deviations
from it in the sixth period of a pruned simulation in which shock j in period t is 0.01 sin(1 + j + 3t)."""

import json

import numpy as np
import pandas as pd
import pytest
from language_helpers import SAMPLES, read

import squall

RECORDS = json.loads((SAMPLES / "dynare.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore::squall.errors.SquallWarning")


@pytest.mark.parametrize("name", RECORDS)
def test_a_sample_solves_as_in_dynare(name):
    model, record = squall.load(SAMPLES / f"{name}.mod"), RECORDS[name]
    names = list(model.variables)
    shocks = 0.01 * np.sin(1 + np.arange(len(model.shocks)) + 3 * np.arange(6)[:, None])
    for order in (1, 2) if "order2" in record else (1,):
        solution = model.solve(order=order)
        last = solution.simulate(pd.DataFrame(shocks, columns=model.shocks), pruning=True)[names].iloc[-1]
        steady = solution.steady_state[names]
        np.testing.assert_allclose(steady, record["steady_state"], rtol=1e-6, atol=1e-8)
        np.testing.assert_allclose(last - steady, record[f"order{order}"], rtol=1e-5, atol=1e-9)


def test_a_far_lead_inside_a_function_keeps_its_variance():
    model = squall.loads("var x y; varexo e; model; x = 0.5*x(-1) + e; y = exp(x(+3)); end; shocks; var e = 0.01; end;")
    at_rest = model.solve(order=2).simulate(pd.DataFrame({"e": [0.0]}), pruning=True)
    assert at_rest["y"].iloc[0] == pytest.approx(1 + 0.01 * (1 + 0.5**2 + 0.5**4) / 2, abs=1e-12)


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.mod")), ids=lambda path: path.stem)
def test_the_stored_text_loads_alone_to_the_same_model(path):
    model = read(path)
    again = read(model.source)
    assert "@" not in model.source
    assert [e.residual for e in again.equations.equations] == [e.residual for e in model.equations.equations]
    assert (repr(again.values), again.estimated) == (repr(model.values), model.estimated)


def test_the_reference_models_load(shared):
    model = read(shared / "reference" / "small_nk.mod")
    assert model.log_prior() == pytest.approx(-11.831372, abs=1e-6)
    assert len(read(shared / "reference" / "two_sector.mod").observables) == 11
