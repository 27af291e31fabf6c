"""Text that any LaTeX prints as it stands, in a document that loads no package for it."""

import unicodedata

_GREEK_LETTERS = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon"
_GREEK_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
GREEK = {
    name: unicodedata.lookup(f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER {name.replace('mbda', 'mda')}")
    for name in f"{_GREEK_LETTERS} phi chi psi omega {_GREEK_CAPITALS}".split()
}
_SYMBOLS = (
    "≥geq ≤leq ≠neq ≈approx ≡equiv \u223csim ≃simeq ≪ll ≫gg ∝propto ∞infty ∂partial ∇nabla ∑sum ∏prod ∫int √surd ∈in "
    "→rightarrow ←leftarrow ↔leftrightarrow ⇒Rightarrow ↑uparrow ↓downarrow ∓mp ⋅cdot \u2217ast ⋆star ∆Delta "
    "\u2113ell ϕphi ϵepsilon ϑvartheta \u03f1varrho ϖvarpi ςvarsigma"
)
_COMMANDS = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    # In the default encoding only the typewriter font has a straight quotation mark.
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"{\ttfamily\char34}"},
    # After the `\\` that ends a row, a bracket or a star would be read as its argument.
    **{"[": "{[}", "]": "{]}", "*": "{*}", "\N{MINUS SIGN}": "$-$", "\N{EN DASH}": "--", "\N{PRIME}": "$'$"},
    "\N{EM SPACE}": r"\quad{}",
    **{letter: f"$\\{name}$" for name, letter in GREEK.items()},
    **{entry[0]: f"$\\{entry[1:]}$" for entry in _SYMBOLS.split()},
    # LaTeX knows these, but stops at them unless the font's encoding is T1.
    **{
        c: rf"{{\ifdefined\Umathchar\else\fontencoding{{T1}}\selectfont\fi {c}}}"
        for c in "«»\u2039\u203a\u201a„ðÐþÞđĐŋŊ\u02dbąĄęĘįĮǫǪųŲ"
    },
}
_SCRIPTS = {"<sub>": "_", "<super>": "^"}
_LATIN_1 = 0xFF

# A character that the document's engine and packages do not know is printed as its code, such as [U+5B57].
FALLBACK = (
    r"\providecommand{\squallchar}[2]{\ifdefined\Umathchar#1\else"
    r"\ifcsname u8:\detokenize{#1}\endcsname#1\else{[}U+#2{]}\fi\fi}%"
)


def escape_latex(text: str) -> str:
    """The text as LaTeX source. If it uses `\\squallchar`, put `FALLBACK` before it."""
    return "".join(map(_character, unicodedata.normalize("NFC", text)))


def _character(character: str) -> str:
    if character in _COMMANDS:
        return _COMMANDS[character]
    if not character.isprintable():
        return " "
    if ord(character) <= _LATIN_1:
        return character
    if script := _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0]):
        return rf"${script}{{\mbox{{\scriptsize {escape_latex(unicodedata.normalize('NFKC', character))}}}}}$"
    return rf"\squallchar{{{character}}}{{{ord(character):04X}}}"
