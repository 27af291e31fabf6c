import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from toy_models import GROWTH, LINEAR, simulated

import squall
from squall import Prior
from squall.cli import main
from squall.errors import OptionError
from squall.filters.kalman.likelihood import run_forward
from squall.inference.samplers.hamiltonian import conclusion, phases, schedule, sweeps
from squall.inference.samplers.modes import summits
from squall.inference.samplers.target import Coordinates
from squall.inference.sampling import choose_sampler, sample
from squall.inference.storage.checkpoints import Checkpoint

pytestmark = pytest.mark.filterwarnings("ignore::squall.SquallWarning")

SHORT = {"draws": 64, "chains": 2, "burn_in": 20, "starts": 2, "workers": 1}
# The data fix the square of m, so there is a mode on each side. The starting value is at the lighter one.
TWO_MODES = """
var y; varexo e; parameters m; model(linear); y = m^2 + e; end; shocks; var e; stderr 1; end; varobs y;
estimated_params; m, -2, normal_pdf, 0.3, 1; stderr e, inv_gamma_pdf, 1, 0.3; end;
"""
SQUARES = pd.DataFrame({"y": 4 + np.random.default_rng(0).normal(size=20)})


def two_modes_by_quadrature():
    """The log evidence, and the weight of the positive mode."""
    prior, m, sigma = squall.loads(TWO_MODES).prior, np.linspace(-3, 3, 601), np.linspace(0.3, 2.5, 111)
    points = np.stack(np.meshgrid(m, sigma, indexing="ij"), axis=-1)
    heights = stats.norm.logpdf(SQUARES["y"], points[..., :1] ** 2, points[..., 1:]).sum(axis=-1) + prior.log_density(
        points
    )
    total = special.logsumexp(heights)
    return total + np.log(0.01 * 0.02), np.exp(special.logsumexp(heights[m > 0]) - total)


@pytest.fixture(scope="module")
def crisis():
    model = squall.loads(LINEAR)
    return model, simulated(model, 16, large={(9, "e_b"): 15})


@pytest.mark.parametrize("passing", [True, False])
def test_modes_are_found_and_weighed(passing, monkeypatch):
    if not passing:
        monkeypatch.setattr(sweeps._Chain, "_jump", lambda self, rng: False)
        monkeypatch.setattr(sweeps._Chain, "_try_independently", lambda self, rng: 0.0)
    evidence, weight = two_modes_by_quadrature()
    posterior = sample(squall.Likelihood(squall.loads(TWO_MODES), SQUARES), "auto", draws=1000, burn_in=120, workers=1)
    modes = posterior.tables["modes"]
    assert posterior.diagnostics["weights_method"] == ("visits" if passing else "bridge")
    assert_allclose(modes["weight"], [weight, 1 - weight], atol=0.03)
    assert (posterior.draws["m"] > 0).mean() == pytest.approx(modes["weight"][1])
    assert_allclose(modes["m"], [1.95, -1.95], atol=0.05)
    assert posterior.log_evidence == pytest.approx(evidence, abs=0.08)
    assert posterior.diagnostics["largest_r_hat"] < 1.02 and "2 modes" in posterior.warnings[-1]


@pytest.mark.parametrize("sampler", ["hamiltonian", "metropolis", "mode"])
def test_every_search_finds_both_modes_and_a_single_start_says_so(sampler):
    likelihood, size = squall.Likelihood(squall.loads(TWO_MODES), SQUARES), {"draws": 200, "workers": 1}
    size |= {} if sampler == "mode" else {"burn_in": 40}
    many, one = sample(likelihood, sampler, **size), sample(likelihood, sampler, starts=1, **size)
    assert len(many.tables["modes"]) == 2 and many.tables["modes"]["m"][1] > 0
    assert not any("single start" in warning for warning in many.warnings)
    assert (one.draws["m"] < 0).all() and any("single start" in warning for warning in one.warnings)


def test_the_search_tries_the_heavy_tail_of_a_prior_that_the_data_leave_alone():
    """A small random walk cannot be seen, so its prior makes a mode. The data have one that is 50 times as large."""
    model = squall.loads(
        "var y level; varexo e u; model(linear); level = level(-1) + u; y = level + e; end; varobs y;"
        "estimated_params; stderr e, inv_gamma_pdf, 1, 0.3; stderr u, inv_gamma_pdf, 0.003, 0.01; end;"
    )
    rng = np.random.default_rng(1)
    likelihood = squall.Likelihood(model, pd.DataFrame({"y": 0.4 * rng.normal(size=60).cumsum() + rng.normal(size=60)}))
    sizes = [sample(likelihood, "mode", starts=starts, draws=2, workers=1).tables["modes"] for starts in (8, None)]
    assert sizes[0]["stderr_u"].max() < 0.01 and sizes[1]["stderr_u"].max() > 0.05


def test_a_posterior_that_is_cut_off_at_the_edge_of_determinacy():
    """The data say nothing of beta, so its posterior is the part of its prior below 1."""
    text = LINEAR.replace("varobs p y", "varobs y").replace("var p; stderr 0.3;", "")
    model = squall.loads(text).with_priors({"beta": Prior("normal", 1.05, 0.1), "rho_a": None, "stderr_e_b": None})
    data = simulated(model, 10)
    posterior = sample(squall.Likelihood(model, data), "auto", workers=1)
    exact = stats.truncnorm(-np.inf, -0.5, 1.05, 0.1)
    assert posterior.diagnostics["edge_share"] > 0.1 and not posterior.warnings and len(posterior.draws) >= 2000
    assert_allclose(posterior.draws["beta"].agg(["mean", "std"]), [exact.mean(), exact.std()], atol=0.006)
    free = sample(squall.Likelihood(model.with_priors({"beta": None}), data), "hamiltonian", **SHORT | {"draws": 400})
    assert posterior.log_evidence - free.log_evidence == pytest.approx(stats.norm.logcdf(-0.5), abs=0.12)


def test_more_shocks_than_series_in_a_state_space():
    """Either of two shocks can explain the outlier, and the chain must share it between them as enumeration does."""
    matrices = {"transition": np.diag([0.5, 0.55]), "impact": np.eye(2), "design": [[1, 1]]}
    space = squall.state_space(lambda _: matrices, states=["a", "b"], shocks=["e", "u"], observables=["y"])
    model = space.with_large_shocks(probability=Prior.beta(200, 9800), law="independent")
    likelihood = squall.Likelihood(model, pd.DataFrame({"y": [0.3, -1, 19, 9, 5.5, 2]}), components=500)
    fit = squall.estimate(likelihood, **SHORT | {"draws": 300}, progress=False)
    assert_allclose(fit.large, likelihood.smooth().large, atol=0.03)
    assert 0.3 < fit.large.iloc[2, 0] < 0.7


def test_many_large_shocks_are_summed_out_at_a_few_draws_only(crisis, monkeypatch):
    likelihood = squall.Likelihood(crisis[0].with_large_shocks(), crisis[1])
    options = SHORT | {"draws": 16, "chains": 1, "starts": 1}
    few = sample(likelihood, "hamiltonian", **options)
    monkeypatch.setattr(conclusion, "_MOST_SUMMED_SHOCKS", 1)
    many = sample(likelihood, "hamiltonian", **options)
    assert many.draws.equals(few.draws) and many.log_evidence == few.log_evidence
    assert few.evaluations - many.evaluations == 16 - 5
    assert few.log_likelihoods[-1] == pytest.approx(likelihood(few.draws.iloc[-1]))
    problem = likelihood.problem(many.draws.iloc[many.latent.rows[-1]]).given([many.latent.paths[0][-1]])
    assert many.log_likelihoods[many.latent.rows[-1]] == pytest.approx(run_forward(problem).log_densities.sum())


def test_the_chains_may_stop_after_the_least_draws(monkeypatch):
    likelihood, options = squall.Likelihood(squall.loads(TWO_MODES), SQUARES), SHORT | {"draws": None, "starts": 1}
    monkeypatch.setattr(schedule.Health, "has_converged", property(lambda found: True))
    assert len(sample(likelihood, "hamiltonian", least_draws=40, **options).draws) == 40
    for clash in ({"draws": 64}, {"most_draws": 32}):
        with pytest.raises(OptionError, match="least_draws"):
            sample(likelihood, "hamiltonian", least_draws=40, **options | clash)


def test_the_default(crisis):
    model, data = crisis
    large = model.with_large_shocks()
    curved = squall.Likelihood(squall.loads(GROWTH), simulated(squall.loads(GROWTH), 6), order=2)
    for likelihood, options, name in [
        (squall.Likelihood(large.with_stochastic_volatility(), data), {"draws": 500}, "hamiltonian"),
        (squall.Likelihood(model, data, order=2), {}, "hamiltonian"),
        (squall.Likelihood(large, data), {"particles": 100}, "smc"),
        (squall.Likelihood(large, data, split_threshold=0.001), {}, "smc"),
        (curved, {}, "smc"),
    ]:
        assert choose_sampler(likelihood, None, options) == choose_sampler(likelihood, "auto", options) == name
    for likelihood, cause in [(curved, "quadratic"), (squall.Likelihood(large, data, density="matched"), "matched")]:
        with pytest.raises(OptionError, match=f"{cause}(.|\n)*--sampler smc"):
            squall.estimate(likelihood, "hamiltonian")
    with pytest.raises(OptionError, match=r"(?s)'draws'.*because the model is quadratic.*--order 1"):
        squall.estimate(curved, draws=100)
    with pytest.raises(OptionError, match=r"(?s)'particles'.*--draws"):
        squall.estimate(squall.Likelihood(large, data), "hamiltonian", particles=100)


def test_the_report_does_not_call_a_student_t_shock_gaussian(crisis, tmp_path):
    model, data = crisis
    with pytest.warns(squall.SquallWarning, match="no variance"):
        model = model.with_student_t(degrees=2)
    squall.estimate(squall.Likelihood(model, data), **SHORT, out=tmp_path, progress=False)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "It has Student-t tails" in page and "all but rule that out" not in page


def test_the_search_lets_volatility_explain_a_turbulent_spell():
    """Under flat volatility the spell looks like large shocks, and a climb does not take an indicator back."""
    model = squall.loads(
        "var y; varexo e; model(linear); y = e; end; shocks; var e; stderr 1; end; varobs y;"
        "estimated_params; stderr e, inv_gamma_pdf, 1, 0.3; end;"
    )
    shocks = np.random.default_rng(0).standard_normal(120) * np.where(np.abs(np.arange(120) - 60) < 5, 10, 1)
    likelihood = squall.Likelihood(model.with_large_shocks().with_stochastic_volatility(), pd.DataFrame({"y": shocks}))
    job = summits._Ascent(Coordinates(likelihood.prior), 400, 1)
    top, _ = summits._ascend(likelihood, job._replace(origin=job.coordinates.start({})))
    assert not top.indicators.any()


@pytest.mark.parametrize("trapped", [False, True])
def test_draws_depend_on_the_seed_alone(trapped, tmp_path, monkeypatch):
    if trapped:
        monkeypatch.setattr(schedule, "passes_freely", lambda phase: phase.kernel.confined)
    likelihood = squall.Likelihood(squall.loads(TWO_MODES).with_large_shocks().with_student_t(), SQUARES[:6])
    options = SHORT | {"start_values": [{"m": 2}], "starts": 1, "iterations": 10}
    whole = sample(likelihood, "hamiltonian", **options)
    monkeypatch.setattr(Checkpoint, "due", True)
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    monkeypatch.setattr(phases, "_STINT_SECONDS", 0.15)
    write, writes = Checkpoint.write, []

    def interrupted(self, *state):
        write(self, *state)
        writes.append(None)
        if len(writes) % 5 == 0:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "write", interrupted)
    resumed = None
    while resumed is None:
        try:
            resumed = sample(likelihood, "hamiltonian", checkpoint=tmp_path, resume=True, **options)
        except KeyboardInterrupt:
            assert len(writes) < 2000
    for other in [resumed] if trapped else [resumed, sample(likelihood, "hamiltonian", **options | {"workers": 2})]:
        assert other.draws.equals(whole.draws) and other.diagnostics == whole.diagnostics
        assert np.array_equal(other.latent.large, whole.latent.large) and other.evaluations == whole.evaluations
    assert len(writes) > 10 and resumed.resumed_from > 0


def test_analyses_take_the_chains_own_scales(crisis, monkeypatch):
    model, data = crisis
    likelihood = squall.Likelihood(model.with_large_shocks().with_stochastic_volatility("e_a"), data)
    fit = squall.estimate(likelihood, **SHORT, progress=False)
    for method in ("smooth", "filter", "draw_paths"):
        monkeypatch.setattr(squall.Likelihood, method, None)
    history = fit.history()
    assert history.large.iloc[9]["e_b"] > 0.99
    assert_allclose(
        squall.statistic(history.volatilities)["e_a"], np.exp(fit.posterior.latent.paths[1] / 2).mean(axis=0)[:, 0]
    )
    assert_allclose(fit.historical_decomposition()["y"].sum(axis=1), data["y"])
    # A scenario far from what ordinary shocks can reach is met by a large one, and leaves the past alone.
    scenario = fit.forecast(scenario=pd.DataFrame({"y": [2.0, 25.0]}), horizon=3, paths=64)
    assert scenario.mean["y"].iloc[1] == pytest.approx(25) and squall.statistic(scenario.shocks)["e_b"].iloc[1] > 10


def test_from_the_command_line_to_an_update_and_a_comparison(crisis, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.mod").write_text(LINEAR)
    crisis[1].iloc[:14].to_csv("old.csv")
    crisis[1].to_csv("new.csv")

    def run(words):
        with pytest.raises(SystemExit) as ended:
            main([*words.split(), "--json", "--workers", "1"])
        assert not ended.value.code
        return json.loads(capsys.readouterr().out)

    laws = "--large-shocks e_b --large-law independent --large-scale estimated"
    laws += " --decay e_a@2013Q1 --student-t e_a --degrees 8"
    first = run(f"estimate m.mod old.csv {laws} --draws 64 --chains 2 --burn-in 20 --starts 2 --out first")
    assert {"large_scale", "decay_scale_2013Q1", "decay_rate"} < set(first["parameters"])
    assert first["large"]["2014Q2"]["e_b"] > 0.9 and first["diagnostics"]["stages"] is None
    assert "a decaying scale and Student-t shocks" in (tmp_path / "first/report.html").read_text(encoding="utf-8")
    later = squall.update("first", "new.csv", workers=1, progress=False)
    assert (len(later.draws), later.posterior.chains, later.posterior.settings["burn_in"]) == (64, 2, 20)
    assert (later.posterior.sampler, later.posterior.diagnostics["updated_from"]) == ("hamiltonian", "modes")
    assert len(later.large) == 16 and -15 < later.log_evidence - first["log_evidence"] < 0
    plain = squall.estimate(squall.Likelihood(*crisis), **SHORT, progress=False)
    evidence = squall.compare({"treated": later, "plain": plain}, horizon=1, workers=1).evidence
    assert evidence["probability"]["treated"] > 0.99
