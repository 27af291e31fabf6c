from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import special
from volatility_models import CURVED, curved_quadrature, sample

import squall
from squall.inference import sampling
from squall.inference.samplers.inversion import chain, evidence, sampler, stints, strata
from squall.inference.samplers.session import Session
from squall.progress import Progress

pytestmark = pytest.mark.filterwarnings("ignore::squall.SquallWarning")

BEND = 0.1
SHORT = {"draws": 16, "chains": 1, "burn_in": 20, "starts": 1, "workers": 1, "progress": False}


@pytest.fixture(scope="module")
def likelihood():
    model = squall.loads(CURVED.format(bend=BEND))
    return squall.Likelihood(model, sample(model, 12, seed=3)[["y"]], order=2, particles=200)


@pytest.fixture
def little_work(monkeypatch):
    monkeypatch.setattr(evidence, "_PROPOSALS", 8)
    monkeypatch.setattr(evidence, "_TRIAL", 4)
    monkeypatch.setattr(chain, "_MOST_STEPS", 3)
    monkeypatch.setattr("squall.filters.inversion.lattice._STRETCHES", 1)


def test_the_posterior_and_the_evidence_match_quadrature(likelihood, monkeypatch):
    monkeypatch.setattr(evidence, "_PROPOSALS", 100)
    fit = squall.estimate(likelihood, draws=300, chains=1, burn_in=60, starts=1, workers=1, progress=False)
    sigmas, etas = np.linspace(0.2, 2.2, 14), np.linspace(0.1, 2.2, 15)
    logs = curved_quadrature(likelihood.model, likelihood.data["y"], BEND, sigmas, etas)[0]
    weights, summary = special.softmax(logs), fit.summary()
    errors = summary["sd"] / np.sqrt(summary["effective_size"])
    assert fit.posterior.sampler == "inversion" and summary["effective_size"].min() > 30
    assert (abs(summary["mean"] - [weights.sum(axis=1) @ sigmas, weights.sum(axis=0) @ etas]) < 3 * errors).all()
    exact = special.logsumexp(logs) + np.log(np.diff(sigmas)[0] * np.diff(etas)[0])
    assert fit.posterior.diagnostics["evidence_method"] == "importance"
    assert fit.log_evidence == pytest.approx(exact, abs=0.15)


def test_a_run_keeps_its_histories_and_resumes_to_the_same_draws(likelihood, tmp_path, monkeypatch, little_work):
    whole = squall.estimate(likelihood, out=tmp_path / "whole", **SHORT)
    assert whole.posterior.diagnostics["evidence_method"] == "laplace" and "Laplace" in " ".join(whole.warnings)
    run = squall.open_run(tmp_path / "whole")
    history = run.history()
    np.testing.assert_allclose(history.fitted["y"]["5%"], likelihood.data["y"], atol=1e-9)
    assert history.predicted.notna().all(axis=None) and history.states["v"]["sd"].min() > 0.1
    held = run.forecast(horizon=2, scenario=pd.DataFrame({"y": [0.5]}, likelihood.dates[-1:] + 1), paths=16)
    assert held.mean["y"].iloc[0] == pytest.approx(0.5)

    revised = likelihood.replace(data=likelihood.data + 1, particles=20)
    again = squall.smoothed_history(revised, run.posterior, parameter_draws=2, paths=2)
    np.testing.assert_allclose(again.fitted["y"]["mean"], revised.data["y"], atol=1e-9)

    run_stint = stints._run_stint

    def interrupted(target, job):
        if job[1].sweeps.start >= 23:
            raise KeyboardInterrupt
        return run_stint(target, job)

    with monkeypatch.context() as patch:
        patch.setattr(stints, "_run_stint", interrupted)
        patch.setattr(stints, "_STINT_SECONDS", 0.0)
        patch.setattr("squall.inference.storage.checkpoints.Checkpoint.due", True)
        with pytest.raises(KeyboardInterrupt):
            sampling.sample(likelihood, "inversion", checkpoint=tmp_path / "cut", **SHORT)
    resumed = sampling.sample(likelihood, "inversion", checkpoint=tmp_path / "cut", resume=True, **SHORT)
    assert resumed.resumed_from > 0
    pd.testing.assert_frame_equal(resumed.draws, whole.draws, check_exact=True)

    later = squall.update(run, sample(likelihood.model, 13, seed=3)[["y"]], workers=1, progress=False)
    assert later.posterior.sampler == "inversion" and later.posterior.latent.shocks.shape[1:] == (13, 2)


@pytest.mark.parametrize(
    ("options", "cause"), [({"pruning": True}, "pruning"), ({"presample": 2}, "presample"), ({"order": 1}, "order 2")]
)
def test_what_it_cannot_take_is_refused_by_name_and_is_not_its_default(likelihood, options, cause):
    other = likelihood.replace(**options)
    assert sampling.choose_sampler(other, "auto", {}) != "inversion"
    with pytest.raises(squall.OptionError, match=cause):
        squall.estimate(other, "inversion", **SHORT)


@pytest.mark.parametrize(("log", "said"), [(-29.0, "29 log points lighter"), (-np.inf, "its weight is not known")])
def test_chains_leave_a_hopeless_mode_and_the_run_names_it(likelihood, monkeypatch, little_work, log, said):
    def weighed(chains, members, *_):
        return strata.Strata(members, [evidence.Evidence(each, 0.1, "laplace", 0) for each in (0, log)[: len(members)]])

    groups = iter([[np.array([1]), np.array([0])]])
    monkeypatch.setattr(sampler, "separate", lambda free: next(groups, [np.arange(2)]))
    monkeypatch.setattr(sampler, "_weighed", weighed)
    monkeypatch.setattr(sampler, "_FIRST_DRAWS", 16)
    posterior = sampling.sample(likelihood, "inversion", **SHORT | {"chains": 2, "draws": 20})
    modes = posterior.tables["modes"]
    assert modes[["weight", "chains"]].to_numpy().tolist() == [[1, 2], [0, 1]]
    assert modes["log_evidence"].tolist() == pytest.approx([0, log], abs=1e-3)
    assert len(posterior.draws) == 20 and said in " ".join(posterior.warnings)
    assert (posterior.draws.iloc[9] != posterior.draws.iloc[19]).all()


def test_modes_are_weighed_roughly_once_and_thoroughly_at_the_end(likelihood, monkeypatch, little_work):
    calls = []

    def weighed(chains, members, target, session, thorough):
        calls.append((chains.sweeps, thorough))
        return strata.Strata(members, [evidence.Evidence(log, 0.1, "laplace", 0) for log in (0, -1 - thorough)])

    monkeypatch.setattr(sampler, "separate", lambda free: [np.array([0]), np.array([1])])
    monkeypatch.setattr(sampler, "_weighed", weighed)
    monkeypatch.setattr(sampler, "_FIRST_DRAWS", 16)
    posterior = sampling.sample(likelihood, "inversion", **SHORT | {"chains": 2, "draws": 28})
    assert calls == [(28, False), (34, True)]
    assert posterior.tables["modes"]["weight"].tolist() == pytest.approx(special.softmax([0, -2]))
    assert "Only one chain came to a mode" in " ".join(posterior.warnings)


def test_draws_from_before_a_change_of_mode_become_warm_up(likelihood, monkeypatch, little_work):
    free = np.random.default_rng(0).normal(size=(2, 200, 3))
    assert not strata.has_moved(free)
    free[1, 80:, 2] += 9
    assert strata.has_moved(free) and not strata.has_moved(free[:, 80:])

    whole, moves = sampling.sample(likelihood, "inversion", **SHORT | {"draws": 24}), iter([True])
    monkeypatch.setattr(sampler, "has_moved", lambda free: next(moves, False))
    later = sampling.sample(likelihood, "inversion", **SHORT)
    np.testing.assert_array_equal(later.draws, whole.draws[8:])
    np.testing.assert_array_equal(later.latent.shocks, whole.latent.shocks[8:])


@pytest.mark.parametrize("draws", [60, 100])
def test_laplaces_evidence_is_not_biased_by_a_noisy_filter_or_a_small_sample(monkeypatch, draws):
    """A standard normal likelihood in 20 parameters whose log has a noise of 2. Together the biases would be -3."""
    priors = " ".join(f"p{k}, normal_pdf, 0, 1000;" for k in range(20))
    names, values = " ".join(f"p{k}" for k in range(20)), " ".join(f"p{k} = 0;" for k in range(20))
    text = f"var y; varexo e; parameters {names}; {values} model; y = e; end; estimated_params; {priors} end;"
    rng, prior = np.random.default_rng(0), squall.loads(text).prior
    target = SimpleNamespace(prior=prior, streams=1, evaluate=lambda *_: 0.0)
    monkeypatch.setattr(evidence, "_HOPELESS", 0.0)
    monkeypatch.setattr(evidence, "_log_likelihood", lambda _, job: rng.normal(-2, 2) - job[0] @ job[0] / 2)
    session = Session(
        0, lambda: SimpleNamespace(map=lambda task, jobs: [task(None, job) for job in jobs]), None, Progress(False)
    )
    found = [
        evidence.estimate_evidence(
            rng.normal(size=(draws, 21)), dict.fromkeys(range(draws)), [], target, session, (run,)
        ).log_evidence
        for run in range(12)
    ]
    assert np.mean(found) == pytest.approx(-20 * np.log(1000), abs=0.7)


def test_an_option_of_smc_still_chooses_smc(likelihood):
    assert sampling.choose_sampler(likelihood, None, {"particles": 100}) == "smc"


def test_chains_in_different_modes_are_pooled_by_their_evidence():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(4, 200, 2)) + np.array([0, 9, 0.5, -12])[:, None, None] * [1, 0]
    members = strata.separate(values)
    assert [own.tolist() for own in members] == [[0, 2], [1], [3]]
    weighed = strata.Strata(members, [evidence.Evidence(np.log(mass), 0, "", 0) for mass in (1, 3, 1e-3)])
    rows, with_history = weighed.pool(200, 4)
    assert len(set(rows)) == len(rows) == 266 and not (rows[with_history] % 4).any()
    for part in (rows, rows[with_history], rows[:133]):
        assert np.bincount(part // 200, minlength=4)[[1, 3]] / len(part) == pytest.approx([0.75, 0], abs=0.01)
    r_hats, sizes = strata.health(values, members, weighed.weights)
    assert r_hats.max() < 1.1 and sizes[1] == pytest.approx(1 / (0.75**2 / 200 + 0.25**2 / 400), rel=0.25)
    slow = np.cumsum(rng.normal(size=(4, 200, 29)), axis=1) + 30 * rng.normal(size=(4, 1, 29))
    apart = strata.separate(slow)
    assert strata.health(slow, apart, np.eye(len(apart))[0])[0].max() > 1.5  # slow chains are no converged modes
    assert weighed.successors().tolist() == [0, 1, 2, 3] and not weighed.hopeless_modes(values)
    far = weighed._replace(evidence=[evidence.Evidence(log, 0, "", 0) for log in (-10, 0, -30)])
    assert far.successors().tolist() == [0, 1, 2, 1]
    assert (weighed.kept_chains, far.kept_chains) == (2, 1)
    (left,) = far.hopeless_modes(values)
    assert left == pytest.approx([-30, 1, *np.median(values[3], axis=0)], abs=1e-3)
    assert weighed._replace(evidence=[evidence.Evidence(log, 0, "", 0) for log in (0, -200, -np.inf)]).weights[0] == 1
