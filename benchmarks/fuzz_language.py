"""Fuzz the model reader: every input must give a model or a SquallError, soon.

Usage: python benchmarks/fuzz_language.py macro|grammar [MINUTES] [SEED]

Inputs are the sample models of the tests with random edits, and random expressions. A model that loads must load
again from its stored text, and some are solved, since the solver is where a malformed expression would show.
"""

import faulthandler
import random
import re
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

import timing  # noqa: F401

from squall.errors import SquallError
from squall.language.algebra import FUNCTIONS
from squall.language.keywords import BLOCKS, COMMANDS
from squall.language.macro.values import BUILT_IN
from squall.language.reader import read_text
from squall.solve.model import loads

SAMPLES = Path(__file__).resolve().parents[1] / "tests" / "language" / "samples"
SLOW_SECONDS = 10
NUMBERS = ["0", "1", "-1", "2", "0.5", "3", "64", "1e308", "1e-320", "1e999", "9" * 30, "4999", "inf", "nan"]
MARKS = [*"()[]{},;:=+-*/^<>!&|#$'\"%.~\\\n\0 é@", "==", "/*", "*/", "//", "...", "end;", "end", "(-1)", "(+2)"]
MATLAB = ["if ", "else\n", "elseif ", "for i=1:3\n", "\nend\n", "verbatim;", "load x\n", "M_.params(1)=", "Sigma_e=["]
MATLAB += ["M_.Sigma_e(1,1)=", "set_param_value(", "options_.nobs=", "[static]", "[dynamic]", "|e", "|p", "(log)"]
DIRECTIVES = ["if ", "ifdef ", "ifndef ", "elseif ", "else\n", "endif\n", "for i in ", "endfor\n", "define a = "]
DIRECTIVES += ["define f(a) = ", "include ", "includepath ", "echo ", "error ", "echomacrovars "]


def model_expression(rng, depth):
    if depth == 0 or rng.random() < 0.15:
        return rng.choice([*NUMBERS, *["x", "x(-1)", "x(+2)", "y(+1)", "e", "e(+1)", "e(-2)", "p", "m"] * 3])
    left, right = (model_expression(rng, depth - 1) for _ in range(2))
    function = rng.choice([*FUNCTIONS, "STEADY_STATE", "EXPECTATION(-1)", "diff", "-"])
    symbol = rng.choice([*"++--**//^^<>", "==", "!=", ">="])
    unary = f"{function}({left}, {right})" if function in ("max", "min") else f"{function}({left})"
    return rng.choice([unary, f"({left}){symbol}({right})", f"({left}){symbol}({left})"])


def macro_expression(rng, depth):
    if depth == 0 or rng.random() < 0.15:
        return rng.choice([*NUMBERS, "a", "a", "i", "true", '"ab"', '""', "[]", "[1, 2]", '(1, "a")', "(1:3)"])
    one, two, three = (macro_expression(rng, depth - 1) for _ in range(3))
    symbol = rng.choice([*"+-*/^<>:|&", "==", "!=", "&&", "||", " in "])
    prefix = rng.choice(["-", "!", "(bool)", "(real)", "(string)", "(tuple)", "(array)", "f", rng.choice(BUILT_IN)])
    forms = [f"({one}{symbol}{two})"] * 3 + [f"{prefix}({one})"] * 3 + [f"[{one}, {two}]", f"({one}, {two})"]
    forms += [f"{one}[{two}]", f"({one}:{two}:{three})", f"[{one} for i in {two}]", f"[i in {one} when {two}]"]
    return rng.choice([*forms, f"[{one} for (i, a) in {two} when {three}]", f"{rng.choice(BUILT_IN)}({one}, {two})"])


def generated(rng, target):
    if target == "macro":
        parts = [macro_expression(rng, rng.randint(0, 3)) for _ in range(4)]
        return (
            "@#define a = [1, 2]\n@#define i = 2\n@#define f(a) = {}\n@#define a = {}\n"
            "@#for i in [a, {}]\n% @{{i}}\n@#endfor\n@#echo {}\nvar x; model; x = 1; end;"
        ).format(*parts)
    parts = [model_expression(rng, rng.randint(0, 3)) for _ in range(3)]
    return (
        "var x y; varexo e; parameters p q; p = 0.5; m = 2;\nq = {}; model; #m = {}; x = x(-1)/2 + 1 + e; y = {}; end;"
        "shocks; var e = 1; end;"
    ).format(re.sub(r"STEADY_STATE|EXPECTATION|diff", "", parts[0]), re.sub(r"\bm\b", "p", parts[1]), parts[2])


def mutated(rng, target, samples):
    tokens = list(rng.choice(samples))
    words = [*MATLAB, *(f"\n{keyword} " for keyword in sorted(BLOCKS | COMMANDS))]
    if target == "macro":
        words = ["@{", "\\\\\n", *(f"\n@#{directive}" for directive in DIRECTIVES)]
    for _ in range(rng.choice([1, 1, 1, 2, 3, 6])):
        start = rng.randrange(len(tokens) + 1)
        other = rng.choice(samples)
        cut = rng.randrange(len(other))
        expression = (macro_expression if target == "macro" else model_expression)(rng, 2)
        pools = [MARKS, NUMBERS, words, other, tokens or other, [""], [expression]]
        piece = rng.choice([*(rng.choice(pool) for pool in pools), "".join(other[cut : cut + rng.randint(1, 60)])])
        tokens[start : start + rng.choice([0, 1, 1, 1, 2, 20])] = [piece * rng.choice([1] * 30 + [2, 199, 3000])]
    return "".join(tokens)


def attempt(text, folder, solve):
    try:
        model = read_text(text, folder=folder)
    except SquallError as error:
        str(error)
        return "refused"
    again = read_text(model.source)
    for first, second in zip(again.equations.equations, model.equations.equations, strict=True):
        assert first.residual == second.residual or str(first.residual) == str(second.residual)  # NaN equals nothing
    assert repr(again.values) == repr(model.values)
    if not solve or len(model.equations.variables) > 60:
        return "loaded"
    try:
        loads(text).solve(order=2)
    except SquallError as error:
        str(error)
        return "loaded, no solution"
    return "solved"


def main(target, minutes=20.0, seed=1):
    warnings.simplefilter("ignore")
    rng, counts, slowest, seen = random.Random(int(seed)), Counter(), 0.0, set()
    texts = [path.read_text() for path in sorted(SAMPLES.glob("*.mod"))]
    samples = [re.findall(r"\w+|\s+|.", text) for text in texts if ("@#" in text) == (target == "macro")]
    folder = Path(tempfile.mkdtemp(prefix="squall-fuzz-"))
    print(f"The input in hand and those that fail are kept in {folder}", flush=True)
    faulthandler.enable()
    end = time.monotonic() + 60 * float(minutes)
    while time.monotonic() < end:
        fresh = rng.random() < 0.4
        text = generated(rng, target) if fresh else mutated(rng, target, samples)
        (folder / "current.mod").write_text(text, encoding="utf-8")
        start, fault = time.process_time(), None
        try:
            counts[attempt(text, folder, target == "grammar" and rng.random() < (0.3 if fresh else 0.03))] += 1
        except Exception:
            fault = traceback.format_exc(limit=-2)
        seconds = time.process_time() - start
        slowest = max(slowest, seconds)
        if fault or seconds > SLOW_SECONDS:
            counts["failed"] += 1
            if (where := fault.rsplit("\n", 2)[0] if fault else text) not in seen:
                seen.add(where)
                (folder / f"failure{len(seen)}.mod").write_text(text, encoding="utf-8")
                print(f"failure{len(seen)}.mod: {fault or f'{seconds:.0f} s'}", flush=True)
    print(
        f"{counts.total()} inputs in {time.process_time():.0f} CPU s: {dict(counts)}; the slowest took {slowest:.1f} s"
    )
    return int(counts["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
