import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import squall
from squall.errors import DataError, OptionError, RunError
from squall.studies import two_sector
from squall.studies.two_sector import (
    accuracy,
    counterfactuals,
    detection,
    levels,
    pandemic,
    published,
    samples,
    versions,
)
from squall.studies.two_sector.setting import Setting, Sizes

pytestmark = pytest.mark.filterwarnings("ignore::squall.SquallWarning")


@pytest.fixture(scope="module")
def model():
    return samples.paper_model()


@pytest.fixture(scope="module")
def setting(model):
    return Setting(model, Sizes(300, 2, 1, 2, 2, {}), seed=1, workers=1, progress=False)


@pytest.fixture(scope="module")
def likelihood():
    return versions.sound_version(None, 1).likelihood


def test_the_model_hits_the_papers_targets_and_starts_at_its_estimates(model):
    assert np.exp(model.solve().steady_state[["n1", "n2", "p2"]]).tolist() == pytest.approx([1, 0.07, 0.78], abs=5e-4)
    assert model.initial_values == published.POSTERIOR["mean"].to_dict()


def test_the_model_has_the_reference_solution(model, shared):
    reference = squall.load(shared / "reference/two_sector.mod").solve(order=2)
    sizes = 3 * np.random.default_rng(0).normal(size=(8, 8)) * reference.system.shock_deviations
    shocks, names = pd.DataFrame(sizes, columns=list(model.shocks)), list(reference.model.observables)
    ours = model.solve(order=2).simulate(shocks)[list(model.observables)]
    np.testing.assert_allclose(ours, reference.simulate(shocks)[names], atol=1e-9)


def test_order_two_feels_the_lower_bound(setting):
    lowest = accuracy.lower_bound(setting).numbers["lowest_rate"]
    assert lowest["order_1"] < -1.5
    assert lowest["order_2"] > lowest["order_1"] + 1


def test_gaussian_filters_are_exact_at_order_one_and_particles_fall_short(setting):
    errors = accuracy.likelihoods(setting).numbers["errors"]
    assert errors["iterated"]["mean"] == pytest.approx(0, abs=1e-6)
    assert errors["bootstrap 300"]["mean"] < errors["optimal 30"]["mean"] < 0


def test_the_default_filter_beats_the_linear_and_the_bootstrap_ones(setting):
    numbers = accuracy.state_errors(setting).numbers
    errors = pd.DataFrame(numbers["errors"])
    assert numbers["relative"]["bootstrap 300"] > 2 > numbers["relative"]["kalman"] > 1.2
    assert (errors["iterated"] < errors["kalman"]).mean() > 0.8
    # An exact filter knows an observed variable better than its one observation does.
    observed = list(setting.model.observables)
    noise = [100 * setting.model.values[f"stderr_{name}"] for name in observed]
    assert (errors.loc[observed, "iterated"] < noise).all()


def test_detection(setting):
    numbers = detection.detection(replace(setting, sizes=replace(setting.sizes, detection_samples=1))).numbers
    for experiment in "paper_experiment", "estimated_sizes":
        assert numbers[experiment]["iterated"]["ordinary"] > 95
        assert numbers[experiment]["oracle"]["disaster"] == 100
    assert numbers["paper_experiment"]["iterated"]["disaster"] == 100


def test_the_variables_of_table_four_add_up_to_the_resource_constraint(model):
    sample = samples.simulate(model, np.random.default_rng(0), {}, 3, order=1)
    steady = pd.DataFrame([model.solve().steady_state] * 3, sample.shocks.index)
    found = levels.paper_variables(model, steady, sample.shocks).iloc[-1]
    income = found["wage1"] * found["n1"] + found["p2"] * found["wage2"] * found["n2"] + found["retail_profits"]
    income += found["rent1"] * found["k1"] + found["p2"] * found["rent2"] * found["k2"]
    assert income == pytest.approx(found["GDP"])
    assert len(found) == 43


def test_the_oracle_weighs_a_shock_against_the_odds_of_a_crisis():
    # In a crisis a shock is large beyond sqrt(2 log 10 / 0.99) = 2.157; alone it must pass 4.59.
    sizes = [[0, 4.5, 0, 0, 0, 0], [0, 4.7, 0, 0, 0, 0], [8, 2.1, -2.2, 0, 0, 0]]
    found = detection.oracle(pd.DataFrame(sizes, columns=samples.LISTED), 0.02)
    assert [np.flatnonzero(row).tolist() for row in found.to_numpy()] == [[], [1], [0, 2]]


def test_the_posterior_is_set_beside_the_published_one(likelihood):
    paper = published.POSTERIOR
    draws = pd.DataFrame([paper["mean"] - paper["sd"] - 1e-6, paper["mean"] + paper["sd"] + 1e-6]).assign(h=[0.1, 0.2])
    draws = draws.assign(
        **{name: value for name, value in likelihood.model.initial_values.items() if name not in draws}
    )
    fit = SimpleNamespace(likelihood=likelihood, draws=draws, log_evidence=1.0, posterior=SimpleNamespace(warnings=()))
    assert "24 of the 25" in pandemic.estimation(fit).sentence


def test_counterfactual_terms_sum_to_the_data(likelihood):
    numbers = counterfactuals.counterfactuals(likelihood.replace(first_obs="2018Q1"), None).numbers
    for kind in "shocks", "groups":
        np.testing.assert_allclose(pd.DataFrame(numbers[kind]).sum(), 100 * likelihood.data.loc["2020Q2"], atol=1e-8)
    assert abs(numbers["curvature_noise"]["dy2"]["all"]) < 0.5


def test_a_simulated_study_says_so_and_finds_its_own_shocks(tmp_path):
    result = two_sector.run(out=tmp_path, part="shocks", workers=1)
    assert set(json.loads(json.dumps(result))["large"]["2020Q2"]) == set(samples.DISASTER)
    assert result["shocks"]["before_2020"] == {}
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("are simulated") < page.index("Filtered shocks in 2020Q2")


def test_a_file_sets_the_measurement_errors_and_ends_in_2020(likelihood, tmp_path):
    data = likelihood.data.rename(columns={"w1": "om1", "w2": "om2"})
    data.loc[pd.Period("2020Q4")] = 0.0
    data.to_csv(tmp_path / "data.csv")
    found = versions.paper_version(versions.read_sample(tmp_path / "data.csv"), 1).likelihood
    assert str(found.dates[-1]) == "2020Q3"
    assert found.model.values["stderr_w2"] == pytest.approx(0.15 * data["om2"][:-4].std())


def test_the_model_in_levels_is_the_same_at_order_one(likelihood):
    papers = versions.paper_version(likelihood.data, 1).likelihood
    in_logs = samples.paper_model(onset="2020Q2").with_values(
        {name: papers.model.values[name] for name in papers.model.values}
    )
    assert papers.replace(order=1)() == pytest.approx(papers.replace(in_logs, order=1)())


def test_only_a_missing_wage_is_taken_from_the_papers_text(likelihood):
    data = likelihood.data.copy()
    assert versions.paper_version(data, 1).likelihood.data.equals(data)
    data.loc["2020Q2":, "w2"] = np.nan
    filled, notes = versions.paper_version(data, 1)
    np.testing.assert_array_equal(filled.data["w2"].tail(2), [-0.02, np.nan])
    assert "-2%" in notes[-1]
    assert versions.sound_version(data, 1).likelihood.data.equals(data)


def test_two_seeds_share_no_starting_value(likelihood):
    starts = [versions.from_prior_draw(likelihood, seed).model.initial_values for seed in (1, 2)]
    assert (pd.DataFrame([*starts, likelihood.model.initial_values]).nunique() == 3).all()


def test_the_published_estimates_give_the_papers_two_combinations(shared, tmp_path):
    source = shared / "data/two_sector_us.csv"
    result = two_sector.run(out=tmp_path, data=source, published=True, part="shocks", workers=1)
    for date, shocks in published.LARGE.items():
        assert set(result["large"][date]) == {name for name, verdict in shocks.items() if verdict == "yes"}
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "starts in 2020Q2" in page
    assert "-2%" in page
    # The value of a separate NumPy implementation.
    likelihood = versions.paper_version(versions.read_sample(source), 1).likelihood
    assert likelihood.log_densities()[:"2019Q4"].sum() == pytest.approx(3913, abs=0.5)


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda data: data[:-1], "2020Q3"),
        (lambda data: data.drop(columns="dn2"), "dn2"),
        (lambda data: data.assign(r=0.0), "'r' does not vary"),
        (lambda data: 100 * data, "quarterly decimals"),
    ],
)
def test_unusable_data_are_refused(likelihood, tmp_path, change, message):
    change(likelihood.data).to_csv(tmp_path / "data.csv")
    with pytest.raises(DataError, match=message):
        versions.read_sample(tmp_path / "data.csv")


def test_bad_options_are_refused_before_any_work(tmp_path):
    with pytest.raises(OptionError, match=r"no part 'detect'(?s:.*)detection"):
        two_sector.run(out=tmp_path, part="detect")
    for options in (
        {"version": "best"},
        {"published": True, "part": "estimation"},
        {"published": True, "version": "sound"},
    ):
        with pytest.raises(OptionError, match="version"):
            two_sector.run(out=tmp_path, **options)
    (tmp_path / "file").touch()
    with pytest.raises(RunError):
        two_sector.run(out=tmp_path / "file")
