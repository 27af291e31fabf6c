"""Which equation of a `.mod` file sets an observed series.

A series is often tied to the variable that agents react to by *links*: equations in two variables of the same date,
such as robs = r + constant. A rule for the series is an equation that sets one of the variables so tied.
"""

from squall.errors import OptionError, suggest
from squall.model.equations import Equation, Equations, timed
from squall.model.lower_bound import PolicyRule
from squall.solve.explanations import equation_name, listing

_SHAPE = (
    "It needs the rate on its left or in a tag such as [endogenous='r'], and the series must be a function of that "
    "rate alone, with any measurement error declared in the `shocks` block"
)


def named_rule(equations: Equations, series: str, rule: str | int) -> PolicyRule:
    """The rule with this tag, number, or variable on its left. Refuses one that does not determine the series."""
    row, tied, usual = _named(equations, str(rule).strip()), _tied(equations, series), usual_rule(equations, series)
    equation = equations.equations[row]
    present = [name for name in tied if timed(name) in equation.residual.free_symbols]
    cause = None
    if not present:
        cause = f"it does not contain {listing(tied).replace(' and ', ' or ')} at the present date"
    elif len(equation.left) == 1 and equation.left[0] not in tied:
        cause = f"it sets '{equation.left[0]}'"
    elif len(equation.left) != 1 and usual is not None:
        cause = f"'{equations.variables[usual.variable]}' has an equation of its own"
    variable = next((name for name in equation.left if name in present), present[0] if present else series)
    if cause is None and _only_measured(equations, variable, row):
        cause = f"it only measures '{variable}', which nothing else in the model depends on"
    if cause:
        hint = f", as in --rule {usual.equation + 1}" if usual and usual.equation != row else f". {_SHAPE}"
        raise OptionError(
            f"{equation_name(equation)} is not a rule that determines '{series}': {cause}",
            f"Name the policy rule by its tag, its number or the variable on its left{hint}.",
            equation.place,
        )
    return PolicyRule(row, *map(equations.variables.index, (variable, series)))


def usual_rule(equations: Equations, series: str) -> PolicyRule | None:
    """The one equation that is no link and has on its left the series or a variable tied to it, if there is one."""
    tied = _tied(equations, series)
    rows = [
        row
        for row, equation in enumerate(equations.equations)
        if len(equation.left) == 1
        and equation.left[0] in tied
        and timed(equation.left[0]) in equation.residual.free_symbols
        and not _is_link(equations, equation)
        and not _only_measured(equations, equation.left[0], row)
    ]
    if len(rows) != 1:
        return None
    return PolicyRule(rows[0], *map(equations.variables.index, (equations.equations[rows[0]].left[0], series)))


def _named(equations: Equations, rule: str) -> int:
    written = [each for each in equations.equations if not each.name.startswith("definition of ")]
    if rule.isdecimal():
        if not (len(rule) < 10 and 1 <= int(rule) <= len(written)):
            raise OptionError(
                f"the rule is equation {rule}", f"The model's equations are numbered 1 to {len(written)}."
            )
        return int(rule) - 1
    tag = rule.partition("=")[2].strip(" '\"]") or rule
    rows = [row for row, each in enumerate(written) if tag in each.tags]
    rows = rows or [row for row, each in enumerate(written) if each.left == (rule,)]
    if len(rows) > 1:
        raise OptionError(
            f"the rule '{rule}' could be {' or '.join(equation_name(written[row]) for row in rows)}",
            f"Name it by its number: {' or '.join(str(row + 1) for row in rows)}.",
        )
    if not rows:
        known = [name for each in written for name in (*each.tags, *(each.left if len(each.left) == 1 else ()))]
        raise OptionError(f"no equation has the tag '{rule}', or that variable alone on its left", suggest(rule, known))
    return rows[0]


def _dated(equations: Equations, equation: Equation, shifts: tuple[int, ...]) -> list[str]:
    symbols = equation.residual.free_symbols
    return [name for name in equations.variables if any(timed(name, shift) in symbols for shift in shifts)]


def _is_link(equations: Equations, equation: Equation) -> bool:
    shocked = any(timed(name) in equation.residual.free_symbols for name in equations.shocks)
    return not shocked and not _dated(equations, equation, (-1, 1)) and len(_dated(equations, equation, (0,))) == 2


def _tied(equations: Equations, series: str, without: int | None = None) -> list[str]:
    """The series, and then the variables that links tie it to, `without` that of one equation."""
    others = (each for row, each in enumerate(equations.equations) if row != without)
    links = [_dated(equations, each, (0,)) for each in others if _is_link(equations, each)]
    tied = [series]
    for name in tied:
        tied += {other: None for link in links if name in link for other in link if other not in tied}
    return tied


def _only_measured(equations: Equations, variable: str, row: int) -> bool:
    """Whether the economy would not notice if the equation failed, as with that of an observed growth rate.

    A link is a rule only where it sets a rate that agents look ahead with, as r = notional does.
    """
    moved, own = set(_tied(equations, variable, row)), equations.equations[row]
    others = [each for each in equations.equations if each is not own and not _is_link(equations, each)]
    if _is_link(equations, own):
        others = [each for each in others if _dated(equations, each, (1,))]
    used = [*_dated(equations, own, (-1,)), *(name for each in others for name in _dated(equations, each, (-1, 0, 1)))]
    return moved.isdisjoint(used)
