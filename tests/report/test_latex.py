import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from toy_models import LINEAR

import squall
from squall.report.latex import FALLBACK, escape_latex
from squall.report.latex_tables import latex_pages
from squall.report.parts import Table
from squall.report.symbols import prior_latex, safe_mathematics, typeset


def test_what_the_default_font_lacks_is_set_another_way():
    assert escape_latex('"e\u0301" ≥ x₁') == r"{\ttfamily\char34}é{\ttfamily\char34} $\geq$ x$_{\mbox{\scriptsize 1}}$"
    lines = latex_pages(Table("T", pd.DataFrame({"字": [1]})))[0].splitlines()
    assert lines[1] == FALLBACK
    assert lines[4] == r"\squallchar{字}{5B57} \\"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_a_table_of_all_common_characters_compiles(tmp_path):
    text = "".join(map(chr, [*range(0x500), *range(0x1E00, 0x2300), 0x5B57, 0x1F600]))
    rows = [text[start : start + 40] for start in range(0, len(text), 40)]
    (tmp_path / "t.tex").write_text(
        "".join(latex_pages(Table(text[:200], pd.DataFrame({"a": rows})))), encoding="utf-8"
    )
    page = r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{t}\end{document}"
    (tmp_path / "a.tex").write_text(page)
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-draftmode", "a"], cwd=tmp_path, capture_output=True, input=b""
    )
    assert done.returncode == 0, done.stdout[-800:]


@pytest.mark.parametrize(
    ("tex", "written"),
    [
        (r"{\rho_a}", r"{\rho_{a}}"),
        (r"\bar\pi^*_{t+1}", r"{\bar{\pi}}^{*}_{t+1}"),
        (r"\beta x", r"\beta x"),
        *((bad, None) for bad in (r"\input{x}", "a_b_c", "{a", "a}", "a^", "x$y", "a%", "^^5c", r"\hat", "a&b", "")),
    ],
)
def test_only_harmless_tex_names_are_mathematics(tex, written):
    assert safe_mathematics(tex) == written


def test_symbols_and_priors_are_typeset():
    model = replace(squall.loads(LINEAR), long_names={"mu": "Mean & 5%"}, tex_names={"beta": r"\input{x}"})
    found = typeset(model)
    assert (found["rho_a"], found["stderr_e_b"]) == (r"$\rho_{a}$", r"$\sigma_{\mathrm{e\_b}}$")
    assert found["Mean & 5% (mu)"] == r"Mean \& 5\%, $\mu$" and "beta" not in found
    assert found["beta(mean 0.6, sd 0.15)"] == "Beta$(0.6, 0.15)$"
    assert prior_latex(squall.Prior("gamma", 6, 3, 2)) == r"Gamma$(6, 3)$ on $[2, \infty]$"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_tables_of_any_shape_fit_a_page_and_keep_every_cell(tmp_path):
    rng, files = np.random.default_rng(0), []
    for rows, columns, words in [(3, 3, 1), (37, 5, 6), (90, 4, 2), (5, 20, 3), (12, 2, 12), (2, 0, 1)]:
        names = [
            " ".join(rng.choice(["Mark-up", "wage", "of", "W" * 30, "100%"], words)) for _ in range(rows + columns)
        ]
        frame = pd.DataFrame(-np.arange(1, rows * columns + 1).reshape(rows, columns), names[:rows], names[rows:])
        pages = latex_pages(Table("T", frame))
        assert sorted(map(int, re.findall(r"\$-\$(\d+)", "".join(pages)))) == list(range(1, frame.size + 1))
        files += pages
    body = "".join(rf"\begin{{table}}\caption{{A}}{page}\end{{table}}\clearpage" for page in files)
    for points in (10, 12):
        opening = rf"\documentclass[{points}pt]{{article}}\usepackage{{booktabs}}\begin{{document}}"
        (tmp_path / "a.tex").write_text(rf"{opening}{body}\end{{document}}")
        done = subprocess.run(["pdflatex", "-halt-on-error", "-draftmode", "a"], cwd=tmp_path, capture_output=True)
        assert (done.returncode, re.findall(b"Overfull.*|Float too large.*", done.stdout)) == (0, [])
