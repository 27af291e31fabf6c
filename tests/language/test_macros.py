from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from language_helpers import BASE, SAMPLES, read, read_noting, refusal

from squall.errors import OptionError, SquallWarning
from squall.language.macro.directives import expand, read_define
from squall.language.source import File


def expanded(text, **defines):
    return " ".join(expand(File("model", text), defines, Path()).text.split())


# The results are those of Dynare 5.3's macro processor.
@pytest.mark.parametrize(
    ("expression", "text"),
    [
        ("1/3", "0.333333333333333"),
        ("-2^2 + 1e15", "999999999999996"),
        ("1:2+1", "[1, 2, 3]"),
        ("6:-2.1:-1", "[6, 3.9, 1.8, -0.3]"),
        ("[1:2]", "[[1, 2]]"),
        ('"abcde"[2:4] + "abcde"[5]', "bcde"),
        ("[5, 6, 7][1, 3]", "[5, 7]"),
        ("[1, 2] | [2, 3] & [3]", "[1, 2, 3]"),
        ("[1, 2, 1, 3] - [1]", "[2, 3]"),
        ("[1]*[2]*[3, 4]", "[(1, 2, 3), (1, 2, 4)]"),
        ("[(j, i + 1) for (i, j) in (1:2)^2 when i < j]", "[(2, 2)]"),
        ("[i in 1:5 when mod(i, 2) == 0]", "[2, 4]"),
        ('"b" in ["a", "b"] && !(1 > 2)', "true"),
        ('true || "never looked at"', "true"),
        ('(real) "1" + 2', "3"),
        ("(string) (3 + 4) + (string) true", "7true"),
        ("(array) 5 + (array) (6, 7)", "[5, 6, 7]"),
        ('(bool) "FaLse"', "false"),
        ("length([]) + sum(1:4) + round(2.5) + mod(-3, 2) + trunc(-1.5)", "11"),
        ("isreal(1) && isarray([]) && istuple((1, 2)) && isempty([])", "true"),
        ("log(0) == -inf && 1/0 == inf", "true"),
        ("defined(nothing)", "false"),
    ],
)
def test_expressions(expression, text):
    assert expanded(f"@{{{expression}}}") == text


def test_a_boolean_never_equals_a_number():
    with pytest.warns(SquallWarning, match="never equal"):
        assert expanded("@{true == 1}") == "false"


@given(st.lists(st.integers(-5, 5), max_size=6), st.lists(st.integers(-5, 5), max_size=6))
def test_operations_on_arrays_agree_with_pythons(first, second):
    def result(expression):
        return expanded(f"@{{{expression}}}", p=first, q=second)

    assert result("p + q") == str(first + second)
    assert result("p - q") == str([n for n in first if n not in second])
    assert result("p*q") == str([(m, n) for m in first for n in second])
    assert result("[n^2 for n in p when n in q]") == str([n * n for n in first if n in second])


def test_a_function_sees_its_arguments_and_the_variables_at_its_call():
    text = "@#define a = 1\n@#define f(x) = x + a\n@#define g(a) = f(1) + a\n@#define a = 3\n@{g(2)}"
    assert expanded(text) == "6"


def test_recursion_may_go_to_the_limit():
    assert expanded("@#define down(n) = n == 0 || down(n - 1)\n@{down(199)}") == "true"


@pytest.mark.parametrize(("choice", "text"), [(1, "one"), (2, "two deep"), (3, "other")])
def test_branches(choice, text):
    source = "@#if n == 1 // first\none\n  @# elseif n == 2\ntwo\n@#ifndef m\ndeep\n@#endif\n@#else\nother\n@#endif"
    assert expanded(source, n=choice) == text


def test_loops_take_tuples_conditions_and_continued_lines():
    text = '@#for (i, s) in [1, 2]*["a", \\\\\n "b"] when i + length(s) > 2\n@{s}@{i}\n@#endfor\n'
    assert expanded(text) == "a2 b2"


def test_a_loop_over_a_bracketed_range_keeps_its_meaning_from_dynare_4():
    assert expanded("@#define lags = [1:3]\n@#for lag in lags\nx(-@{lag})\n@#endfor") == "x(-1) x(-2) x(-3)"


def test_comments_and_branches_not_taken_may_hold_anything():
    assert (
        expanded("// @{nothing} @{\n// @#error 1\n@#if 0\n@#define = =\n@#endif\n") == "// @{nothing} @{ // @#error 1"
    )


def test_defines_come_from_the_caller_and_the_first_line():
    assert read(SAMPLES / "regions.mod", defines={"regions": ["a", "b"]}).variables == ("y_a", "y_b", "average")
    assert expanded('// --+ options: -Dn=2 -Ds="a b" +--\n@{n}@{s}', n=5).endswith("5a b")
    with pytest.raises(OptionError, match="cannot be None"):
        expanded("", n=None)


@pytest.mark.parametrize(
    ("text", "value"),
    [("n=2", 2), ("n", 1), ("n=US", "US"), ('n="7"', "7"), ('n=[1,("a",true)]', [1, ("a", True)]), ("n=a b", "a b")],
)
def test_a_define_from_the_command_line(text, value):
    assert read_define(text) == ("n", value)


def test_includes_are_found_beside_the_file_and_on_the_path(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "base.inc").write_text(BASE + "// no line end")
    (tmp_path / "value.inc").write_text("a = @{level};")
    path = tmp_path / "main.mod"
    path.write_text('@#includepath "parts"\n@#include "base" + ".inc"\n@#define level = 0.25\n@#include "value.inc"')
    assert read(path).values["a"] == read(read(path).source).values["a"] == 0.25


def test_an_unknown_name_is_shown_where_it_was_written(tmp_path):
    lines = ["model;", "@#for c in 1:2", "  y@{c} = 1000*@{c} + alpah;", "@#endfor", "end;"]
    (tmp_path / "equations.inc").write_text("\n".join(lines))
    (tmp_path / "main.mod").write_text('var y1 y2; parameters alpha;\n@#include "equations.inc"\n')
    error = refusal(tmp_path / "main.mod")
    assert (Path(error.place.file).name, error.place.line, error.place.text) == ("equations.inc", 3, lines[2])
    assert error.place.column == lines[2].index("alpah") + 1
    assert (error.cause, error.remedy) == ("unknown name 'alpah'", "Did you mean 'alpha'?")


def test_echo_is_a_notice():
    _, notices = read_noting(f'@#define n = 2\n@#echo "hello"\n@#echomacrovars\n{BASE}')
    assert "hello" in notices[0] and "n = 2" in notices[0]


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ('\n@#error "no " + "good"', 2, "no good"),
        ("@#if 1\n", 1, "never closed"),
        ("@#for i in 1:2\n@#endif", 2, "closes nothing"),
        ("@#if 1\n@#else\n@#else\n@#endif", 3, "follows an @#else"),
        ("@#defin a = 1", 1, "unknown macro directive"),
        ("@#define size = 1\n@{sise}", 2, "unknown macro variable 'sise'"),
        ('@{1 + "a"}', 1, "does not apply to a real and a string"),
        ("@{[1][2]}", 1, "no element 2"),
        ("@#for i in 3\n@#endfor", 1, "cannot run over a real"),
        ('@#include "absent.mod"', 1, "'absent.mod' is not in"),
        ("x = @{1;", 1, "never closed"),
    ],
)
def test_mistakes(text, line, cause):
    error = refusal(text)
    assert cause in error.cause and error.place.line == line
