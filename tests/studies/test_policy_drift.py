import importlib.util
import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from volatility_models import one_shock_grid

import squall
from squall.errors import DataError
from squall.inference.samplers.posterior import Posterior
from squall.studies import policy_drift
from squall.studies.policy_drift import published
from squall.studies.policy_drift.setting import SAMPLE, TENURES, observed_sample, paper_model, simulated_sample

REFERENCE_SHOCKS = {
    "d": "demand",
    "phi": "leisure",
    "mu": "investment",
    "A": "neutral",
    "xi": "policy",
    "gam": "drift_pi",
}


def test_model_file_agrees_with_the_reference(shared):
    reference, model = squall.load(shared / "reference" / "sv_drift.mod"), paper_model()
    shocks = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 11)) / 2, columns=list(reference.shocks))
    ours = shocks.rename(columns=lambda name: name[:2] + REFERENCE_SHOCKS[name[2:]]).assign(e_drift_y=1.0)
    observed = list(reference.observables)
    expected = reference.solve(order=2).simulate(shocks)[observed]
    np.testing.assert_allclose(model.solve(order=2).simulate(ours)[observed], expected, atol=1e-12)


def test_the_fixed_rule_has_one_parameter_fewer():
    drifting, fixed = paper_model(fixed_discount=True), paper_model(drift=False, fixed_discount=True)
    assert set(paper_model().initial_values) - set(drifting.initial_values) == {"beta"}
    assert set(drifting.initial_values) == {name for table in published.DEVIATIONS.values() for name in table}
    assert set(drifting.initial_values) - set(fixed.initial_values) == {"eta_drift_pi"}
    assert fixed.values["eta_drift_pi"] == 0


def test_data_must_cover_the_tenures(tmp_path):
    table = pd.DataFrame({"log_pi": 0.01}, pd.period_range("1950Q1", "2020Q4", freq="Q", name="date"))
    table.to_csv(tmp_path / "long.csv")
    assert observed_sample(tmp_path / "long.csv").index.equals(SAMPLE)
    table.loc["1985Q1":].to_csv(tmp_path / "short.csv")
    with pytest.raises(DataError, match="1970Q1 to 2005Q4"):
        policy_drift.run(out=tmp_path / "out", data=tmp_path / "short.csv")
    assert not (tmp_path / "out").exists()


@pytest.mark.filterwarnings("ignore::squall.SquallWarning")
def test_the_series_are_built_from_the_downloads(shared):
    built = observed_sample([shared / "data" / "raw" / name for name in ("2026-02-QD.csv", "CNP16OV.csv")])
    expected = squall.read_data(shared / "data" / "sv_us.csv")
    np.testing.assert_allclose(built[expected.columns], expected, atol=1e-12)


def test_steady_prices_and_quantities_give_their_own_growth_rates(tmp_path):
    quarters = pd.period_range("1969Q1", "2006Q4", freq="Q", name="date")
    rates = dict.fromkeys(["PCNDx", "PCESVx", "PCDGx", "FPIx"], 0.008) | {"ULCNFB": 0.01, "OPHNFB": 0.005}
    rates |= dict.fromkeys(["DNDGRG3Q086SBEA", "DSERRG3Q086SBEA", "DDURRG3Q086SBEA", "GPDICTPI", "CPIAUCSL"], 0.012)
    table = pd.DataFrame({name: np.exp(rate * np.arange(len(quarters))) for name, rate in rates.items()}, quarters)
    table.assign(FEDFUNDS=4.0).to_csv(tmp_path / "quarterly.csv")
    months = pd.period_range("1969-01", "2006-12", freq="M", name="date")
    pd.DataFrame({"CNP16OV": np.exp(0.001 * np.arange(len(months)))}, months).to_csv(tmp_path / "monthly.csv")
    expected = {"dlog_relprice_inv": 0, "log_r": math.log(1.01), "log_pi": 0.012, "dlog_y": 0.005, "dlog_w": 0.003}
    built = observed_sample([tmp_path / "quarterly.csv", tmp_path / "monthly.csv"])
    assert built.iloc[-1].to_dict() == pytest.approx(expected, abs=1e-12)


def made_up_posterior(likelihood, drifts):
    """In place of sampling: draws at values that differ from the paper's."""
    centre = pd.Series(likelihood.model.initial_values | {"log_gamma_pi": 0.3})
    draws = pd.DataFrame([centre] * len(drifts))
    return Posterior(
        sampler="inversion",
        draws=draws.assign(eta_drift_pi=drifts) if "eta_drift_pi" in centre else draws,
        log_likelihoods=np.zeros(len(drifts)),
        log_evidence=0.0,
        warnings=("The chains disagree.",),
        tables={"parameters": pd.DataFrame({"r_hat": 1.2, "effective_size": len(drifts)}, centre.index)},
    )


@pytest.mark.parametrize(("centre", "bounded"), [(0.0, False), (0.15, False), (0.6, True)])
def test_the_bayes_factor_is_the_ratio_of_the_densities_at_no_drift(centre, bounded):
    likelihood = squall.Likelihood(paper_model(), pd.DataFrame(0.0, SAMPLE[:4], paper_model().observables))
    drifts = np.abs(np.random.default_rng(0).normal(centre, 0.1, 4000))
    factor, error = policy_drift.fit.log_bayes_factor(made_up_posterior(likelihood, drifts))
    exact = -math.log(2 * math.exp(-0.5 * (centre / 0.1) ** 2) / math.sqrt(2 * math.pi) / 0.1)
    assert (error is None and 4 < factor < exact) if bounded else (abs(factor - exact) < 3 * error < 0.3)


def test_report_after_estimation(tmp_path, monkeypatch):
    def estimate(likelihood, sampler, **options):
        assert (sampler, options["resume"], likelihood.options["particles"]) == ("inversion", True, 10_000)
        assert (options["chains"], options["draws"]) == (6, 48)
        posterior = made_up_posterior(likelihood, [0.14, 0.15])
        draws = posterior.draws.assign(log_gamma_pi=[0.2, 0.3])
        modes = draws.iloc[[1, 0, 0]].set_axis([1, 2, 3]).assign(weight=[0.5, 0.5, 0], log_evidence=[0, 0, -np.inf])
        return squall.Fit(replace(posterior, draws=draws, tables=posterior.tables | {"modes": modes}), likelihood)

    monkeypatch.setattr(policy_drift, "estimate_posterior", estimate)
    monkeypatch.setattr(policy_drift, "_PATHS", 4)
    monkeypatch.setattr(policy_drift.modes, "_FEWEST_HISTORIES", 1)
    monkeypatch.setattr(policy_drift.fit, "_REPEATS", 2)
    result = json.loads(
        json.dumps(policy_drift.run(out=tmp_path, estimate=True, filter_particles=300, chains=6, draws=8))
    )
    assert result["simulated"] and math.isfinite(result["loglik"])
    assert result["evidence_method"] == "savage-dickey" and result["warnings"][0] == "drift: The chains disagree."
    assert result["estimates"]["drift"]["growth"] == pytest.approx(100 * (0.0028 + 0.21 * 0.0034) / 0.79)
    assert result["determinacy_boundary"] == pytest.approx(1, abs=1e-3)
    inflation = 400 * simulated_sample(paper_model(), 1)["log_pi"][TENURES["Volcker"]].mean()
    assert result["mean_inflation"]["Volcker in the Volcker years"] == pytest.approx(inflation)
    *weighty, unknown = result["modes"]["drift"]
    each = [mode["findings"]["response under Volcker"] for mode in weighty]
    assert each[0] != each[1] and np.mean(each) == pytest.approx(result["response_to_inflation"]["Volcker"])
    assert unknown["log_evidence"] is None and unknown["findings"] is None
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("The sample is simulated") < page.index("The chains disagree")
    assert "Smoothed capital" in page and "that mean is 1.350" in page
    for number in ("4.1", "4.2", "4.3", "6.1", "6.2", "6.3", "6.4", "6.5", "6.6", "6.7"):
        assert f"Figure {number} of the paper" in page


@pytest.mark.filterwarnings("ignore::squall.SquallWarning")
def test_the_small_example_recovers_parameters_and_volatility():
    """Its estimation takes minutes. Here it must learn from output what quadrature learns from technology itself."""
    path = Path(__file__).parents[2] / "examples" / "volatile_growth" / "estimate.py"
    specification = importlib.util.spec_from_file_location("volatile_growth", path)
    example = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(example)
    model = squall.load(path.with_name("growth.mod"))
    truth = example.simulate(model, 400, 1)
    likelihood = squall.Likelihood(model, truth[["y"]], particles=500)
    paths = likelihood.draw_paths(count=50).variables[:, :, model.variables.index("volatility")]
    true_value, technology = likelihood(), truth["z"].to_numpy()
    oracle, _, smoothed, _ = one_shock_grid(technology, 0.9, 0.01, 0.95, 0.35)
    assert np.corrcoef(paths.mean(axis=0), smoothed[:, 0])[0, 1] > 0.9
    for wrong in ([0.75, 0.01, 0.95, 0.35], [0.9, 0.02, 0.95, 0.35], [0.9, 0.01, 0.3, 0.35], [0.9, 0.01, 0.95, 0.1]):
        loss = true_value - likelihood(dict(zip(("rho", "sigma", "rho_volatility", "eta"), wrong, strict=True)))
        assert loss == pytest.approx(oracle.sum() - one_shock_grid(technology, *wrong)[0].sum(), abs=1.5, rel=0.2)
        assert loss > 0
