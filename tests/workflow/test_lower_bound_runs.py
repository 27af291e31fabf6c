"""A run with a lower bound from the command line on, against enumeration of the durations."""

import json
from dataclasses import replace

import numpy as np
import pytest
from duration_models import DATA, LEVEL, PRIOR, TEXT, enumerated
from scipy import special, stats

import squall
from squall.analysis.comparison import compare
from squall.cli import main

ONE = TEXT[: TEXT.index("estimated_params")] + "estimated_params; rbar, normal_pdf, 1, 0.1; end;"
SHORT = "--chains 2 --draws 120 --burn-in 20 --starts 2 --workers 1"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bound")
    (folder / "m.mod").write_text(ONE)
    DATA.rename_axis("date").to_csv(folder / "d.csv")
    rows = [f"{date},{','.join(map(str, PRIOR))}" for date in DATA.index[3:6]]
    (folder / "survey.csv").write_text("\n".join(["date,1,2,3", *rows]))
    return folder


@pytest.fixture
def run(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)

    def command(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed.err if status else json.loads(printed.out)

    return command


def test_a_run_has_the_enumerated_posterior_and_evidence_and_opens_again(run, folder):
    flags = f"--lower-bound robs={LEVEL} --rule r --duration-prior survey.csv"
    result = run(f"estimate m.mod d.csv {flags} {SHORT} --out run --json")

    nodes, weights = special.roots_hermitenorm(7)
    totals, tables = zip(*(enumerated({"rbar": 1 + 0.1 * node}) for node in nodes), strict=True)
    masses = np.array(totals) + np.log(weights) + stats.norm.logpdf(0)
    joint = np.tensordot(special.softmax(masses), tables, 1)
    marginals = np.array([joint.sum(axis=others) for others in ((1, 2), (0, 2), (0, 1))])
    found = np.array([list(row.values())[:3] for row in result["duration_probabilities"].values()])
    np.testing.assert_allclose(found, marginals, atol=0.02)
    assert result["durations"] == pytest.approx(
        dict(zip(map(str, DATA.index[3:6]), marginals @ [1, 2, 3], strict=True)), abs=0.04
    )
    assert result["log_evidence"] == pytest.approx(special.logsumexp(masses), abs=0.1)

    page = (folder / "run" / "report.html").read_text(encoding="utf-8")
    titles = ("Expected durations at the bound", "The rate that the rule would have set", "part in each series")
    assert all(title in page for title in titles) and "Not computed" not in page

    (folder / "survey.csv").unlink()
    fit = squall.open_run(folder / "run")
    assert fit.posterior.latent.durations[:, 3:6].min() == 1 and not fit.posterior.latent.durations[:, :3].any()
    np.testing.assert_allclose(np.exp(fit.likelihood.bound.log_prior[3:6, :3]), [PRIOR] * 3)
    (folder / "rates.csv").write_text("date,robs\n2010Q1,0.2\n2010Q2,1.5\n")
    announced = fit.forecast(scenario=folder / "rates.csv", announced=True, parameter_draws=5, paths=20)
    assert announced.mean["robs"].iloc[:2].tolist() == pytest.approx([0.2, 1.5])


def test_the_evidence_is_not_compared_with_that_of_dropping_the_rate():
    model, quick = squall.loads(ONE), {"sampler": "mode", "starts": 2, "workers": 1, "progress": False}
    dropped = squall.estimate(squall.Likelihood(model, DATA, drop="robs@2008Q4:2009Q2"), **quick)
    bounded = squall.Likelihood(model.with_lower_bound("robs", LEVEL, rule="r", durations=[1]), DATA, particles=2)
    assert bounded.data.equals(dropped.likelihood.data)
    few = replace(dropped.posterior, draws=dropped.draws.iloc[:2])
    result = compare({"bound": (bounded, few), "dropped": (dropped.likelihood, few)}, horizon=1, workers=1)
    assert result.evidence is None and "same dates at the same lower bound" in " ".join(result.notes)


@pytest.mark.filterwarnings("ignore::squall.errors.SquallWarning")
def test_an_update_that_reaches_the_bound_draws_durations():
    model = squall.loads(ONE).with_lower_bound("robs", LEVEL, rule="r", durations=PRIOR)
    short = {"chains": 1, "draws": 8, "burn_in": 20, "starts": 1, "workers": 1, "progress": False}
    earlier = squall.estimate(squall.Likelihood(model, DATA.iloc[:3]), **short)
    later = squall.update(earlier, DATA.iloc[3:5], workers=1, progress=False).posterior
    assert earlier.posterior.latent is None and later.sampler == "hamiltonian"
    np.testing.assert_allclose(later.latent.duration_chances.sum(axis=1), [0, 0, 0, 1, 1])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--rule r", "--rule is given without a lower bound"),
        ("--lower-bound robs --rule r", "Write it as --lower-bound NAME=VALUE"),
        ("--lower-bound robs=0,y=0 --rule r", "several series"),
        ("--lower-bound robs=0.2 --rule r --order 2", "no solution at order 2"),
        ("--lower-bound robs=0.2 --rule r --duration-prior nowhere.csv", "nowhere.csv"),
    ],
)
def test_flags_that_are_refused(run, flags, cause):
    assert cause in run(f"estimate m.mod d.csv {flags}", 2)
