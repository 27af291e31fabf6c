"""A model's names and priors as LaTeX mathematics.

A file's TeX names are its author's text. They are set as mathematics only if they consist of letters, digits, indices,
accents and symbols from a short list, so no other command ever reaches a document.
"""

import math
import re

from squall.model.specification import Specification
from squall.priors import Prior
from squall.report.labels import described, label
from squall.report.latex import GREEK, escape_latex

_LETTERS = {*GREEK, "varepsilon", "varphi", "vartheta", "varrho", "varpi", "varsigma", "ell", "ast", "star", "prime"}
_ACCENTS = "bar hat tilde dot check widehat widetilde overline underline mathrm mathit mathbf mathcal"
_OF_ONE = {f"\\{name}": f"\\{name}" for name in _ACCENTS.split()} | {r"\text": r"\mathrm", r"\textrm": r"\mathrm"}
_TOKEN = re.compile(r"\\[A-Za-z]+|\S")
_PLAIN = re.compile(r"[A-Za-z0-9,.()*+/-]")
_LONGEST = 60  # tokens
_SHAPES = {"inv_gamma": r"Inv.\ gamma", "inv_gamma2": r"Inv.\ gamma 2"}
_OF_A_SHOCK = {"stderr_": r"\sigma", "degrees_": r"\nu"}


def typeset(model: Specification) -> dict[str, str]:
    """The LaTeX for each text that stands for one of the model's names or priors in a table."""
    found = {"prior": "prior (mean, s.d.)", described(model, "large_probability"): "Pr(large shocks)"}
    for name in (*model.values, *model.variables, *model.shocks):
        if (mathematics := symbol(model, name)) is None:
            continue
        words = label(model, name)
        has_words = any(model.long_names.get(one, one) != one for one in (name, name.removeprefix("stderr_")))
        found[described(model, name)] = f"{escape_latex(words)}, " * has_words + f"${mathematics}$"
        if not has_words:
            found[words] = f"${mathematics}$"
    return found | {str(entry.prior): prior_latex(entry.prior) for entry in model.estimated if entry.prior}


def symbol(model: Specification, name: str) -> str | None:
    """The name's TeX name; or else the Greek letter that it spells, with the rest as an index; or else None."""
    if (given := model.tex_names.get(name, name)) not in (name, name.replace("_", r"\_")):
        return safe_mathematics(given)
    for prefix, letter in _OF_A_SHOCK.items():
        if name.startswith(prefix) and (owner := name.removeprefix(prefix)) in (*model.shocks, *model.observables):
            return f"{letter}_{{{symbol(model, owner) or _upright(owner)}}}"
    head, _, index = name.partition("_")
    if head not in GREEK:
        return None
    return f"\\{head}" + (f"_{{{f'{chr(92)}{index}' if index in GREEK else _upright(index)}}}" if index else "")


def _upright(name: str) -> str:
    return name if _PLAIN.fullmatch(name) else rf"\mathrm{{{re.sub('[^A-Za-z0-9]', lambda _: chr(92) + '_', name)}}}"


def safe_mathematics(tex: str) -> str | None:
    """The formula written out again with all its braces, or None if it holds anything else or would not compile."""
    tokens = _TOKEN.findall(tex.strip("$"))[::-1]

    def atom() -> str:
        token = tokens.pop()
        if token == "{":
            inner = sequence()
            tokens.pop()
            return f"{{{inner}}}"
        if token in _OF_ONE:
            return f"{{{_OF_ONE[token]}{argument()}}}"
        if token[0] == "\\" and token[1:] in _LETTERS:
            return f"{token} "
        if _PLAIN.fullmatch(token):
            return token
        raise ValueError(token)

    def argument() -> str:
        return inner if (inner := atom()).startswith("{") else f"{{{inner}}}"

    def sequence() -> str:
        written, marks = "", set[str]()
        while tokens and tokens[-1] != "}":
            if tokens[-1] not in ("_", "^"):
                written, marks = written + atom(), set()
            elif (mark := tokens.pop()) in marks:
                raise ValueError(mark)
            else:
                written, marks = f"{written}{mark}{argument()}", {*marks, mark}
        return written

    try:
        written = sequence() if len(tokens) <= _LONGEST else ""
    except (IndexError, ValueError):
        return None
    return None if tokens or not written else re.sub(r" (?![A-Za-z])", "", written)


def prior_latex(prior: Prior) -> str:
    """The shape with its mean and standard deviation, and its range if that is not the shape's usual one."""
    shape, (lower, upper) = _SHAPES.get(prior.shape, prior.shape.capitalize()), prior.support
    span = f" on $[{_number(lower)}, {_number(upper)}]$"
    if prior.shape == "uniform":
        return shape + span
    if prior.mean is None or prior.sd is None:
        return f"{shape}, shape ${_number(prior.order or 0)}$, scale ${_number(prior.scale or 0)}$"
    shifted = (prior.p3, prior.p4) != (None, None) and (lower, upper) != (0, 1 if prior.shape == "beta" else math.inf)
    return f"{shape}$({_number(prior.mean)}, {_number(prior.sd)})$" + span * shifted


def _number(value: float) -> str:
    mantissa, _, exponent = f"{value:.4g}".replace("inf", r"\infty").partition("e")
    return rf"{mantissa}\times10^{{{int(exponent)}}}" if exponent else mantissa
