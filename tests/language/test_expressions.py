import math
import re

import pytest
import symengine as se
from hypothesis import given
from hypothesis import strategies as st
from language_helpers import HEAD, MODEL, read, refusal

from squall.errors import SquallError


def constant(text):
    return read(f"{HEAD}a = {text};\n{MODEL}").values["a"]


def symbolic(text):
    """The right side of an equation in the parameters a and b."""
    model = read(f"{HEAD}a = 1; b = 1;\nmodel; x = {text}; end;")
    return -model.equations.equations[0].residual.xreplace({se.Symbol("x"): 0})


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^-1*4", 2),
        ("2^-1^2", 0.5),
        ("8/2/2", 2),
        ("8/2*2", 8),
        ("1 - 2 - 3", -4),
        ("1 - -+2", 3),
        ("1 < 2 == 1", 1),
        ("3 > 2 > 1", 0),
        ("1 + 1 >= 2", 1),
        ("1.5D2 + .5e-1 + 2.", 152.05),
        ("1/2", 0.5),
        ("EXP(0) + Max(1, 2)", 3),
        ("normcdf(1.959963984540054)", 0.975),
        ("normpdf(3, 3, 2)", 1 / math.sqrt(8 * math.pi)),
        ("cbrt(-27) + erfc(0) + sinh(0)", -2),
        ("1/inf + pi", math.pi),
        ("1 /* one */ + // two\n 2 % three\n", 3),
    ],
)
def test_constants_have_dynares_values(text, value):
    assert constant(text) == pytest.approx(value)


# A tree as (text with the fewest brackets, precedence, value at a = 0.7 and b = 1.3).
LEAVES = st.sampled_from([("a", 9, 0.7), ("b", 9, 1.3), ("2", 9, 2.0), ("0.25", 9, 0.25), ("3e0", 9, 3.0)])
RULES = {
    "+": (1, lambda p, q: p + q),
    "-": (1, lambda p, q: p - q),
    "*": (2, lambda p, q: p * q),
    "/": (2, lambda p, q: p / q if abs(q) > 1e-3 else math.nan),
    "^": (4, lambda p, q: p**q if 0.01 < p < 50 and abs(q) < 5 else math.nan),
}
UNARY = {"-": lambda p: -p, "abs": abs, "sin": math.sin, "atan": math.atan, "erf": math.erf}


def bracketed(tree, least):
    return tree[0] if tree[1] >= least else f"({tree[0]})"


def binary(symbol, left, right):
    level, rule = RULES[symbol]
    text = f"{bracketed(left, level + (symbol == '^'))} {symbol} {bracketed(right, level + 1)}"
    return text, level, math.nan if math.isnan(left[2] + right[2]) else rule(left[2], right[2])


def unary(name, tree):
    text, level = (f"-{bracketed(tree, 3)}", 3) if name == "-" else (f"{name}({tree[0]})", 9)
    return text, level, UNARY[name](tree[2])


TREES = st.recursive(
    LEAVES,
    lambda trees: (
        st.builds(binary, st.sampled_from(list(RULES)), trees, trees)
        | st.builds(unary, st.sampled_from(list(UNARY)), trees)
    ),
    max_leaves=10,
).filter(lambda tree: math.isfinite(tree[2]))


@given(TREES)
def test_a_printed_tree_reads_back_to_its_value_as_a_number_and_in_symbols(tree):
    text, _, value = tree
    numbers = re.sub(r"\b[ab]\b", lambda name: {"a": "0.7", "b": "1.3"}[name[0]], text)
    assert constant(numbers) == pytest.approx(value, abs=1e-9)
    point = {se.Symbol("a"): 0.7, se.Symbol("b"): 1.3}
    assert float(symbolic(text).subs(point)) == pytest.approx(value, abs=1e-9)


@given(st.lists(st.sampled_from([*"+-*/^()<,;=#[]'", "x", "a", "e", "1", "0", "(-1)", "log", "max", " "]), max_size=12))
def test_any_string_of_tokens_gives_a_model_or_an_error_with_a_place(tokens):
    try:
        model = read(f"{HEAD}a = 1;\nmodel; x = e + {''.join(tokens)}; end;")
    except SquallError as error:
        assert error.place.line and error.remedy
    else:
        assert model.variables == ("x",)


@pytest.mark.parametrize(
    ("text", "slopes"),
    [
        ("abs(a)", {-2: -1, 0: 0, 2: 1}),
        ("sign(a)", {-2: 0, 0: 0}),
        ("max(2*a, 3*a)", {-1: 2, 0: 3, 1: 3}),
        ("min(2*a, 3*a)", {-1: 3, 0: 3, 1: 2}),
        ("a*(a >= 1)", {0: 0, 1: 1}),
        ("cbrt(a)", {-8: 1 / 12, 8: 1 / 12}),
    ],
)
def test_kinks_have_dynares_derivatives(text, slopes):
    slope = se.Lambdify([se.Symbol("a")], [symbolic(text).diff(se.Symbol("a"))], backend="llvm")
    assert {point: slope(point)[0] for point in slopes} == pytest.approx(slopes)


@pytest.mark.parametrize("text", ["a/0", "a/(b - b)", "log(-1)", "sqrt(a - a - 1)", "a*(-8)^(1/3)", "log(0)*a"])
def test_a_constant_without_a_real_value_is_refused(text):
    assert "no finite real value" in refusal(f"{HEAD}a = 1; b = 1;\nmodel; x = {text}; end;").cause


def test_powers_never_build_huge_integers():
    assert "limit" in refusal(f"{HEAD}a = 9^(9^9);\n{MODEL}").cause
    assert len(str(symbolic("((((a + a)^60)^60)^60)^60/2 + (2*b)^(9^9)"))) < 100


@pytest.mark.parametrize(
    ("text", "column", "advice"),
    [
        ("a^b^2", 8, "(a^b)^c"),
        ("a**2", 7, "'^'"),
        ("(a + b", 11, "')' is missing"),
        ("a + b)", 10, "No '('"),
        ("a(1 - b)", 5, "write '*'"),
        ("2 a", 7, "no operator"),
        ("a*\N{GREEK SMALL LETTER BETA}", 7, "ASCII"),
        ("exp(a, b)", 5, "It takes 1"),
        ("expp(a)", 5, "Did you mean 'exp'"),
    ],
)
def test_a_mistake_gets_a_caret_and_a_remedy(text, column, advice):
    error = refusal(f"{HEAD}model;\nx = {text};\nend;")
    assert (error.place.line, error.place.column) == (5, column)
    assert advice in error.remedy
