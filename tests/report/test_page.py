"""The page in a browser, and its figures and tables as files."""

import shutil
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
import toy_models

import squall
from squall.analysis.results import compute_results
from squall.errors import OptionError, RunError
from squall.inference.sampling import sample
from squall.report.figures import bars, heat_map
from squall.report.page import export_report, render, write_report
from squall.report.parts import Figure, Report, Section, Table
from squall.report.run_report import run_report
from squall.report.tables import cells, number

SCRIPT = '</title></svg><script>window.hit=1</script><img src="x.png" onerror="window.hit=1"> $\\frac{$ ' + "W" * 80


@pytest.fixture
def browser():
    api = pytest.importorskip("playwright.sync_api")
    with api.sync_playwright() as playwright:
        try:
            chromium = playwright.chromium.launch(
                executable_path=shutil.which("chromium") or shutil.which("chromium-browser")
            )
        except api.Error:
            pytest.skip("needs Chromium")
        yield chromium
        chromium.close()


def test_a_run_report_in_chromium(browser, tmp_path):
    model = squall.loads(toy_models.LINEAR).with_large_shocks(probability=0.05)
    model = replace(model, name=SCRIPT, long_names=dict.fromkeys(["y", "e_a", "mu"], SCRIPT))
    likelihood = squall.Likelihood(model, toy_models.simulated(model, 20, large={(12, "e_a"): 12}))
    posterior = sample(likelihood, particles=60, workers=1)
    results = compute_results(likelihood, posterior.draws[:4], workers=1)
    report = run_report(likelihood, posterior, results, {"command": SCRIPT})
    wide = pd.DataFrame(np.eye(40) / 7).add_prefix("variable_").add_prefix("variable_", axis=0)
    foreign = matplotlib.figure.Figure()
    foreign.subplots().set_title("<script>window.hit=1</script>")
    extra = Section(SCRIPT, [Table(SCRIPT, wide, SCRIPT), Figure("Foreign", foreign)])
    path = write_report(replace(report, sections=[*report.sections, extra]), tmp_path / "report.html")

    page, problems, requests = browser.new_page(viewport={"width": 400, "height": 800}), [], []
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", problems.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    assert problems == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert page.evaluate("[window.hit, document.scripts.length, document.images.length]") == [None, 0, 0]
    assert page.inner_text("h1") == f"Estimation of {SCRIPT}"
    assert "probably large on 1 date: 2015Q1" in page.inner_text(".summary")
    assert page.evaluate("[...document.links].every(link => document.querySelector(link.hash))")
    for width in (400, 1280):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        heights = page.evaluate("[...document.querySelectorAll('text')].map(t => t.getBoundingClientRect().height)")
        assert min(height for height in heights if height) >= 10
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 680, "height": 900})
    assert page.evaluate("document.documentElement.scrollWidth") <= 680


def test_exports(tmp_path):
    frame = pd.DataFrame({"=SUM(A1)": [-0.123456789, np.nan]}, pd.Index([r"\input{x} 5% & β_1", "[a]"], name="name"))
    parts = [
        Figure("../A figure", bars(frame)),
        Figure("", heat_map(frame.T.reset_index(drop=True))),
        Table("T\n\\x", frame),
    ]
    report = Report("Title", "A sentence.", [Section("One", parts)])
    first, _, table = export_report(report, tmp_path, figures="svg", tables="csv")
    assert [first.name, table.name] == ["figure-01-a-figure.svg", "table-01-t-x.csv"]
    assert "=SUM(A1)" in [element.text for element in ElementTree.parse(first).iter()]
    assert table.read_text("utf-8") == "name,'=SUM(A1)\n\\input{x} 5% & β_1,-0.123456789\n[a],\n"
    first, _, table = export_report(report, tmp_path, figures="pdf", tables="latex")
    assert first.read_bytes().startswith(b"%PDF")
    lines = table.read_text().splitlines()
    assert lines[0] == r"% T \textbackslash{}x"
    assert lines[5:7] == [r"\textbackslash{}input\{x\} 5\% \& $\beta$\_1 & $-$0.123 \\", r"{[}a{]} & -- \\"]
    assert render(report) == render(report)


def test_refusals(tmp_path):
    report = Report("Title", [], [])
    with pytest.raises(OptionError, match="pdf or svg"):
        export_report(report, tmp_path, figures="png")
    with pytest.raises(RunError, match="cannot write"):
        write_report(report, tmp_path)
    assert list(tmp_path.parent.glob(".*partial")) == []


@pytest.mark.parametrize(
    ("value", "options", "text"),
    [
        (0.99996, {}, "1.00"),
        (12345.678, {}, "12346"),
        (0.00012345, {}, "0.000123"),
        (1.5e-7, {}, "1.50e\N{MINUS SIGN}7"),
        (-0.001, {"decimals": 2}, "0.00"),
        (np.nan, {}, "\N{EN DASH}"),
    ],
)
def test_numbers(value, options, text):
    assert number(value, **options) == text


@pytest.mark.parametrize("shape", [(3, 25), (40, 1), (0, 2), (2, 0)])
def test_a_table_in_blocks_keeps_every_cell(shape):
    frame = pd.DataFrame(np.arange(np.prod(shape)).reshape(shape)).rename_axis("row")
    shown = [int(text) for block in cells(Table("", frame)).blocks() for row in block.rows for text in row[1:]]
    assert sorted(shown) == list(range(frame.size))


def test_a_page_does_not_keep_the_figures_that_it_makes():
    figure = Figure("Empty", lambda: matplotlib.figure.Figure(figsize=(1, 1)))
    assert "<svg" in render(Report("Title", [], [Section("Section", [figure])]))
    assert not figure.is_made
