import pytest
from language_helpers import BASE, HEAD, read, refusal

from squall.language import limits
from squall.language.timing import Timing


def equation(text):
    return f"{HEAD}model; x = {text}; end;"


def chain(count, step):
    lines = "".join(f"#m{n + 1} = {step.replace('@', f'm{n}')};" for n in range(count))
    return f"{HEAD}model; #m0 = e; {lines} x = m{count}; end;"


CASES = {
    "text": (lambda: "%" * 10_000_001, "10 MB"),
    "expanded text": (lambda: f"@#for i in 1:2000\n{'%' * 10_000}\n@#endfor", "10 MB"),
    "equations": (lambda: "var x; model;" + "x = 1;" * 5001 + "end;", "5,000 equations"),
    "variables": (lambda: "@#for i in 1:5001\nvar x@{i};\n@#endfor", "5,000 equations"),
    "a lead": (lambda: equation("x(+99999999999)"), "5,000 equations"),
    "lags together": (lambda: equation("x(-3000) + e(-3000)"), "5,000 equations"),
    "brackets": (lambda: equation("(" * 201 + "e" + ")" * 201), "limit of 200"),
    "signs": (lambda: equation("-" * 2000 + "e"), "limit of 200"),
    "deep locals": (lambda: chain(1000, "sin(@)"), "limit of 200"),
    "doubling locals": (lambda: chain(60, "sin(@) + cos(@)"), "10,000,000 terms"),
    "kinks": (lambda: chain(11, "abs(@)"), "limit of 10"),
    "macro blocks": (lambda: "@#if 1\n" * 201 + "@#endif\n" * 201, "limit of 200"),
    "macro recursion": (lambda: "@#define f(n) = f(n)\n@{f(1)}", "limit of 200"),
    "a range": (lambda: "@#for i in 1:1e12\n@#endfor", "1,000,000 elements"),
    "a growing text": (lambda: '@#define s = "ab"\n@#for i in 1:99\n@#define s = s + s\n@#endfor', "limit of"),
    "a growing array": (lambda: "@#define s = [1]\n@#for i in 1:99\n@#define s = [s, s]\n@#endfor", "limit of"),
    "a Cartesian power": (lambda: "@{(1:100)^100}", "1,000,000 elements"),
    "a macro power": (lambda: "@{9^9^9}", "limit of a real"),
    "MATLAB blocks": (lambda: "if 1\n" * 201, "limit of 200"),
    "steady": (lambda: BASE + "steady;" * 201, "limit of 200"),
}


@pytest.mark.parametrize("case", CASES)
def test_a_refusal_names_its_limit(case):
    text, limit = CASES[case]
    assert limit in refusal(text()).cause


def test_loops_that_write_nothing_still_end(monkeypatch):
    monkeypatch.setattr(limits, "STEPS", 10_000)
    assert "10,000 steps" in refusal("@#for i in 1:999\n" * 3 + "@#endfor\n" * 3).cause


def test_an_include_cycle_is_named(tmp_path):
    (tmp_path / "a.mod").write_text('@#include "b.mod"')
    (tmp_path / "b.mod").write_text('@#include "a.mod"')
    assert "cycle, a.mod -> b.mod -> a.mod" in refusal(tmp_path / "a.mod").cause


def test_what_is_at_the_limits_loads():
    assert read(equation("sin(1 + 2*-" * 199 + "e" + ")" * 199)).variables == ("x",)
    assert read("@#if 1\n" * 200 + BASE + "@#endif\n" * 200).variables == ("x",)
    assert read(equation(" + ".join(["e"] * 5000))).variables == ("x",)


def test_a_moving_average_builds_each_auxiliary_variable_once(monkeypatch):
    asked, holder = [], Timing.holder
    monkeypatch.setattr(Timing, "holder", lambda *arguments: asked.append(1) or holder(*arguments))
    model = read("var x y; varexo e; model; x = e; y = " + "+".join(f"x({n})" for n in range(-50, 51)) + "; end;")
    assert len(asked) == len(model.equations.variables) - 2 == 2 * 49
