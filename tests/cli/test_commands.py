import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from toy_models import GROWTH, LINEAR, simulated

import squall
from squall.cli import main
from squall.inference.storage.checkpoints import Checkpoint

QUICK = "--particles 60 --workers 1"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    (folder / "toy.mod").write_text(LINEAR)
    (folder / "growth.mod").write_text(
        f"@#ifndef order\n@#define order = 1\n@#endif\n{GROWTH}stoch_simul(order=@{{order}});"
    )
    data = simulated(squall.loads(LINEAR), large={(33, "e_a"): -12}).rename(columns={"p": "price"})
    data.to_csv(folder / "new.csv")
    data[:-1].to_csv(folder / "old.csv")
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit, match="0"):
        patch.chdir(folder)
        main(f"estimate toy.mod old.csv --column p=price --large-shocks all {QUICK}".split())
    return folder


@pytest.fixture
def run(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)

    def command(line, status=0):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed.err if status else json.loads(printed.out) if "--json" in line else printed.out

    return command


def test_a_counterfactual_is_smoothed_or_filtered(run, tmp_path):
    fit = squall.open_run("toy-run")
    for flag, method in ("", fit.counterfactual), ("--filtered", fit.filtered_counterfactual):
        found = run(f"counterfactual toy-run --off e_a --since 2020Q1 {flag} --workers 1 --json --out {tmp_path}")
        expected = method(off="e_a", since="2020Q1", workers=1).observables["p", "mean"]
        assert found["observables"]["2020Q2"]["p"] == pytest.approx(expected["2020Q2"])
    assert "no shock is switched off" in run("counterfactual toy-run", 2)


def test_help_imports_no_numerical_library():
    code = "import sys, squall.cli; sys.exit(bool({'numpy', 'pandas', 'numba', 'rich'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("name", ["estimate", "update", "filter", "study natural-rate", "study two-sector"])
def test_help_describes_the_options(run, name):
    assert "--json" in run(f"{name} --help")


def test_solve_reads_macro_variables_and_parameters(run, folder):
    result = run("solve growth.mod -D order=2 -p rho=0.5 --json --out solved")
    assert result["order"] == 2
    assert result["decision_rules"]["z(-1)"]["z"] == pytest.approx(0.5)
    assert result["responses"]["e_z"]["z"][:2] == pytest.approx([0.02, 0.01])
    assert (folder / "solved/report.html").exists()
    assert "Variance decomposition" in run("solve growth.mod")


def test_filter_prints_the_librarys_likelihood_and_the_large_shocks(run, folder):
    line = "filter toy.mod new.csv --column p=price --large-shocks e_a,e_b --large-prior 1,9"
    result = run(f"{line} --json --smooth --out filtered")
    model = squall.loads(LINEAR).with_large_shocks(probability=0.1)
    assert result["loglik"] == pytest.approx(squall.Likelihood(model, folder / "new.csv", columns={"p": "price"})())
    assert {date: list(shocks) for date, shocks in result["large"].items()} == {"2020Q2": ["e_a"]}
    assert pd.read_csv(folder / "filtered/shocks.csv", index_col=0).loc["2020Q2", "e_a"] < -10
    assert "2020Q2  e_a (1.00; -1" in run(line)


def test_filter_verifies_against_particles(run):
    result = run(
        "filter toy.mod new.csv --column p=price --nobs 20 --verify --particles 300 --runs 4 --workers 1 --json"
    )
    assert result["verify"]["particle_loglik"] == pytest.approx(result["loglik"], abs=0.5)


def test_check_passes_a_sound_model_and_identifies_it(run):
    assert run("check toy.mod new.csv --column p=price --identification --json")["identification"]["ok"]


def test_a_run_reopens_resumes_and_is_not_overwritten(run, folder):
    fit = squall.open_run(folder / "toy-run")
    assert fit.large.loc["2020Q2", "e_a"] > 0.99
    assert "--large-shocks all" in (folder / "toy-run/report.html").read_text(encoding="utf-8")
    line = f"estimate toy.mod old.csv --column p=price --large-shocks all {QUICK}"
    assert "already holds" in run(line, 2)
    again = run(f"{line} --resume --json")
    assert again["log_evidence"] == fit.log_evidence
    assert again["resumed_from"] == again["evaluations"] > 0
    assert list(again["large"]) == ["2020Q2"]
    assert "seed" in run(f"{line} --resume --seed 2", 2)


@pytest.mark.parametrize("saved", [False, True])
def test_ctrl_c_tells_how_to_resume_what_was_saved(run, folder, saved, tmp_path, monkeypatch):
    write = Checkpoint.write

    def interrupted(*arguments):
        if saved:
            write(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "write", interrupted)
    monkeypatch.chdir(tmp_path)
    for name in ("toy.mod", "old.csv"):
        Path(name).write_bytes((folder / name).read_bytes())
    line = f"estimate toy.mod old.csv --column p=price {QUICK}"
    assert (f"\n  squall {line} --out toy-run --resume\n" in run(f"{line} --overwrite", 130)) == saved


def test_update_forecast_compare_and_report(run, folder):
    (folder / "recent.csv").write_text("".join((folder / "new.csv").read_text().splitlines(keepends=True)[::40]))
    assert "Sample: 40 periods from 2012Q1 to 2021Q4 (quarterly)" in run(
        "update toy-run recent.csv --workers 1 --out later"
    )
    assert str(squall.open_run(folder / "later").likelihood.dates[-1]) == "2021Q4"
    (folder / "scenario.csv").write_text("date,y\n2022Q1,5\n")
    result = run("forecast later --horizon 3 --scenario scenario.csv --workers 1 --json")
    assert result["dates"] == ["2022Q1", "2022Q2", "2022Q3"]
    assert result["mean"]["y"][0] == pytest.approx(5)
    compared = run("compare toy-run later --workers 1 --json")
    assert compared["log_evidence"] is None
    assert compared["samples"]["toy-run"] == "39 periods from 2012Q1 to 2021Q3 (quarterly)"
    assert result["sample"] == {"first": "2012Q1", "last": "2021Q4", "periods": 40, "frequency": "quarterly"}
    assert set(compared["scores"]) == {"toy-run", "later"}
    files = run("report later --tables latex --workers 1 --json")["files"]
    assert files
    assert all(name.endswith(".tex") and (folder / name).exists() for name in files)


@pytest.mark.parametrize("command", ["check", "filter"])
def test_a_summary_states_the_sample(run, folder, command):
    assert "8 periods from 2012Q1 to 2013Q4 (quarterly)" in run(f"{command} toy.mod new.csv --column p=price --nobs 8")
    (folder / "undated.csv").write_text("y,p\n1,2\n2,1\n3,2\n")
    assert "2 periods from 2 to 3 (undated rows)" in run(f"{command} toy.mod undated.csv --first-obs 2")


def test_the_mode_with_dated_scales(run):
    result = run(
        "estimate toy.mod new.csv --column p=price --scale e_a@2020Q2 --sampler mode --starts 2 "
        "--workers 1 --out mode --json"
    )
    assert result["parameters"]["scale_e_a_2020Q2"]["median"] > 4
    assert result["loglik"] > result["log_evidence"]


def test_the_demos_files_are_a_working_template(run):
    run("demo --files template")
    assert "2020Q2" in run("filter template/demo.mod --large-shocks all --json")["large"]
    assert "exists already" in run("demo --files template", 2)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve missing.mod", "missing.mod"),
        ("solve toy.mod --order 3", "--order 2"),
        ("solve toy.mod -p rho_a=1.5", "explos"),
        ("check toy.mod -p beta=1.5", "ndetermina"),
        ("solve toy.mod -p rho", "NAME=VALUE"),
        ("filter toy.mod", "no data"),
        ("filter toy.mod new.csv", "--column"),
        ("filter toy.mod new.csv --large-shocks e_c", "e_c"),
        ("filter toy.mod new.csv --scale e_a", "SHOCKS@"),
        ("estimate toy.mod new.csv --column p=price -p rho_a=0.9,beta=1.5 --out never", "ndetermina"),
        ("estimate toy.mod new.csv --column p=price --particles 50 --draws 5 --out never", "no option 'draws'"),
        ("forecast toy.mod", "not a run"),
        ("solve toy.mod --out toy-run", "holds a run"),
        ("update toy-run new.csv --out toy-run", "another folder"),
    ],
)
def test_bad_input_ends_with_status_2_and_a_message(run, folder, line, words):
    assert words in run(line, 2)
    assert not (folder / "never").exists()


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("filter toy.mod new.csv --column p=price", "shocks.csv"),
        ("solve toy.mod", "moments.csv"),
        ("forecast toy-run --horizon 1 --workers 1", "forecast.csv"),
        ("report toy-run", "report.html"),
        ("study natural-rate", "fit.csv"),
        ("study two-sector", "report.html"),
        ("study policy-drift", "report.html"),
        ("study sticky-information", "report.html"),
    ],
)
def test_no_command_replaces_a_users_file(run, tmp_path, line, name):
    (tmp_path / name).write_text("mine")
    assert f"holds {name}, which squall did not write" in run(f"{line} --out {tmp_path}", 2)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_full_standard_output_is_told(folder):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([sys.executable, "-m", "squall", "--version"], stdout=full, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr.splitlines()[0]) == (
        2,
        b"error: cannot write the output: No space left on device",
    )


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_names_that_are_not_utf8_give_a_stored_run(run, folder):
    (folder / "mod\udce8le.mod").write_text(LINEAR)
    run(f"estimate mod\udce8le.mod old.csv --column p=price --nobs 8 {QUICK}")
    assert squall.open_run(folder / "mod\udce8le-run").likelihood.model.name == "mod\ufffdle"
    assert "mod\ufffdle" in (folder / "mod\udce8le-run/report.html").read_text(encoding="utf-8")
