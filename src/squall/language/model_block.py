"""The `model` blocks: their lines as written, and what the names in them mean."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import symengine as se

from squall.errors import ModelError, suggest
from squall.language import algebra, limits
from squall.language.algebra import Value
from squall.language.declarations import Declarations, Kind
from squall.language.external import ExternalFunctions, Formula
from squall.language.scanner import Statement
from squall.language.source import Fragment
from squall.language.syntax import Node, ParsedExpression, parse
from squall.language.timing import Timing
from squall.model.equations import timed

_ON_THE_FLY = re.compile(r"""'[^']*'|\b([A-Za-z_]\w*+)\s*+(\|\s*+([exp]))\b""")
_TAG_KINDS = {"endogenous": Kind.VARIABLE, "exogenous": Kind.SHOCK, "parameter": Kind.PARAMETER}
_LETTER_KINDS = {"e": Kind.VARIABLE, "x": Kind.SHOCK, "p": Kind.PARAMETER}
_OPERATORS = ("steady_state", "expectation", "diff")
_KINKS = ("abs", "sign", "cbrt", "min", "max")


class _Extent(NamedTuple):
    terms: int
    depth: int
    kinks: int


_NOTHING = _Extent(0, 0, 0)


@dataclass(frozen=True)
class Written:
    """An equation as the file has it. A tag without a value has the empty text."""

    expression: ParsedExpression
    tags: dict[str, str]

    def left_variables(self, declarations: Declarations) -> list[str]:
        """The variables on its left side, or the one that its tag `endogenous` names."""
        root = self.expression.root
        left = ParsedExpression(root.arguments[0] if root.kind == "sum" else root, self.expression.fragment)
        names = [self.tags["endogenous"]] if "endogenous" in self.tags else sorted(left.names())
        return [name for name in names if declarations.kinds.get(name) is Kind.VARIABLE]


class ModelBlock:
    """Collects the lines of all `model` blocks. They get their meaning at the end, when all declarations are in."""

    def __init__(self, declarations: Declarations, externals: ExternalFunctions) -> None:
        self._declarations, self.externals = declarations, externals
        self.equations: list[Written] = []
        self.locals: dict[str, ParsedExpression] = {}
        self.opening: Fragment | None = None
        self.linear = False

    def set_options(self, statement: Statement) -> None:
        options, rest = statement.rest.options()
        if rest.text:
            raise rest.error(f"a semicolon is missing after '{statement.keyword}'", "Add it.")
        self.linear |= "linear" in options

    def add(self, statement: Statement) -> None:
        self.opening = self.opening or statement.whole
        if statement.keyword == "model":
            self.set_options(statement)
        tags: dict[str, str] = {}
        for entry in statement.entries:
            # Like the tag `mcp`, a complementarity condition bears on perfect foresight alone.
            entry = self._declare_on_the_fly(replace(entry, text=re.split("⟂|_\\|_", entry.text)[0]))
            line = parse(entry, "equation")
            tags |= {key: str(node.value) if node else "" for key, node in line.tags.items()}
            if line.local:
                self._add_local(line.local.value, ParsedExpression(line.root, entry), line.local.start_pos)
            elif line.root:
                for key in tags.keys() & _TAG_KINDS.keys():
                    if tags[key] not in self._declarations.kinds:
                        self._declarations.add(tags[key], _TAG_KINDS[key], entry.place())
                self.equations.append(Written(ParsedExpression(line.root, entry), tags))
                tags = {}
                if len(self.equations) > 2 * limits.EQUATIONS:
                    raise limits.too_many_equations(entry.place())
        if not self._declarations.strict:
            for name in self._names():
                built_in = name.lower() in (*algebra.FUNCTIONS, *_OPERATORS, "inf", "nan")
                if not (
                    built_in or name in self.externals.names or name in self.locals or name in self._declarations.kinds
                ):
                    self._declarations.add(name, Kind.SHOCK, statement.whole.place())

    def _names(self) -> dict[str, None]:
        """The names that the lines so far use, in order."""
        expressions = [*self.locals.values(), *(each.expression for each in self.equations)]
        return {node.value: None for each in expressions for node in each.nodes() if node.kind in ("name", "call")}

    def drop_unused_variables(self) -> None:
        if not self._declarations.strict:
            for name in set(self._declarations.of(Kind.VARIABLE)) - self._names().keys():
                del self._declarations.kinds[name]

    def _declare_on_the_fly(self, entry: Fragment) -> Fragment:
        def declare(match: re.Match[str]) -> str:
            if not match[1]:
                return match[0]
            self._declarations.add(match[1], _LETTER_KINDS[match[3]], entry.place(match.start()))
            return match[1].ljust(len(match[0]))

        return replace(entry, text=_ON_THE_FLY.sub(declare, entry.text)) if "|" in entry.text else entry

    def _add_local(self, name: str, expression: ParsedExpression, offset: int) -> None:
        kind = self._declarations.kinds.get(name, Kind.LOCAL)
        if kind is not Kind.LOCAL or name in self.locals:
            remedy = "Give this one another name, or remove the other."
            raise expression.fragment.error(f"'{name}' is already a {kind.value}", remedy, offset)
        self.locals[name] = expression

    def replace(self, statement: Statement) -> None:
        self._remove(statement)
        self.add(statement)

    def _remove(self, statement: Statement) -> list[Written]:
        """Take out the equations that `model_remove` or `model_replace` names by their tags."""
        removed = []
        if not statement.rest.text.startswith("("):
            raise statement.whole.error("no equation is named", f"Write {statement.keyword}('name').")
        for selector in statement.rest.cut(1, -1).split(","):
            pairs = (selector.cut(1, -1) if selector.text.startswith("[") else selector).split(",")
            sides = [pair.split("=") for pair in pairs]
            wanted = {side[0].text.lower() if side[1:] else "name": side[-1].unquoted for side in sides}
            found = [each for each in self.equations if wanted.items() <= each.tags.items()]
            if not found:
                names = [each.tags["name"] for each in self.equations if "name" in each.tags]
                raise selector.error(f"no equation has the tag {selector.text}", suggest(selector.unquoted, names))
            self.equations = [each for each in self.equations if not wanted.items() <= each.tags.items()]
            removed += found
        return removed

    def remove_with_variables(self, statement: Statement) -> None:
        """`model_remove`: the variable that an equation determines becomes a shock, or goes if nothing else has it."""
        removed = self._remove(statement)
        used = self._names()
        kinds = self._declarations.kinds
        for each in removed:
            variables = each.left_variables(self._declarations)
            if len(variables) != 1:
                remedy = "Give it a tag such as [endogenous='y']."
                raise each.expression.fragment.error("this removed equation does not name its variable", remedy)
            if variables[0] in used:
                kinds[variables[0]] = Kind.SHOCK
            else:
                del kinds[variables[0]]


class ModelScope:
    """Gives the lines of the model block their symbolic form, with model locals written out."""

    def __init__(self, declarations: Declarations, block: ModelBlock, timing: Timing) -> None:
        self._declarations, self._timing = declarations, timing
        self._pending, self._externals = block.locals, block.externals
        self._locals: dict[str, Value] = {}
        self._extents: dict[str, _Extent] = {}
        self._terms = 0
        needed = set().union(*(each.expression.names() for each in block.equations))
        for name, expression in reversed(block.locals.items()):
            if name in needed:
                needed |= expression.names()
        for name, expression in block.locals.items():
            if name in needed:
                self._extents[name] = self._measure(expression)
                self._locals[name] = algebra.evaluate(expression, self)

    def convert(self, expression: ParsedExpression) -> se.Basic:
        self._terms += self._measure(expression).terms
        return algebra.to_symbolic(expression, self)

    def _measure(self, expression: ParsedExpression) -> _Extent:
        """The extent with locals written out. Locals that each use the last one twice double it at every step."""
        stack: list[_Extent] = []
        for node in expression.nodes():
            split = len(stack) - len(node.arguments)
            parts = [*stack[split:], self._extents.get(node.value, _NOTHING)]
            terms, depths, kinks = zip(*parts, strict=True)
            is_kink = node.kind == "call" and node.value.lower() in _KINKS
            copies = formula.terms if (formula := self._external(node, expression)) else 1
            stack[split:] = [_Extent(1 + copies * sum(terms), 1 + max(depths), is_kink + max(kinks))]
        extent, fragment = stack[0], expression.fragment
        remedy = "Give some of its parts their own variables and equations."
        if extent.depth > limits.TREE_DEPTH:
            raise limits.too_deep("this expression with its model-local variables", fragment.place(), remedy)
        if extent.kinks > limits.KINKS:
            raise fragment.error(f"{', '.join(_KINKS)} are nested beyond the limit of {limits.KINKS}", remedy)
        if self._terms + extent.terms > limits.TERMS:
            cause = f"with its local variables written out, the model has more than the limit of {limits.TERMS:,} terms"
            raise fragment.error(cause, remedy)
        return extent

    def _external(self, node: Node, expression: ParsedExpression) -> Formula | None:
        if node.kind != "call" or node.value not in self._externals.names or node.value in self._declarations.kinds:
            return None
        return self._externals.formula(node.value, len(node.arguments), expression.fragment.place(node.at))

    def resolve(self, node: Node, arguments: list[Value], expression: ParsedExpression) -> Value:
        name, kind = node.value, self._declarations.kinds.get(node.value)
        if name in self._locals:
            value, shift = self._locals[name], _shift(node, expression)
            return self._timing.shifted(value, shift) if shift and isinstance(value, se.Basic) else value
        if kind in (Kind.PARAMETER, Kind.DETERMINISTIC):
            _shift(node, expression)
            return timed(name)
        if kind and kind is not Kind.LOCAL:
            return self._timing.symbol(name, _shift(node, expression) - (name in self._declarations.predetermined))
        if formula := self._external(node, expression):
            return formula.at(arguments)
        if arguments and name.lower() in algebra.FUNCTIONS:
            return algebra.call(name, arguments)
        if arguments and name.lower() in _OPERATORS:
            return self._operator(node, arguments, expression)
        if name.lower() in ("inf", "nan"):
            return float(name)
        raise self._unknown(node, expression.fragment)

    def _operator(self, node: Node, arguments: list[Value], expression: ParsedExpression) -> Value:
        operator, operand = node.value.lower(), algebra.symbolic(arguments[-1])
        if len(arguments) != 1 + (operator == "expectation"):
            remedy = "Write STEADY_STATE(x), diff(x) or EXPECTATION(-1)(x)."
            raise expression.fragment.error(f"'{node.value}' has the wrong arguments", remedy, node.at)
        if isinstance(arguments[-1], float):
            return 0.0 if operator == "diff" else arguments[-1]
        if operator == "steady_state":
            return self._timing.at_steady_state(operand)
        if operator == "diff":
            return algebra.folded(operand - self._timing.shifted(operand, -1))
        shift = _shift(node._replace(arguments=node.arguments[:1]), expression)
        holder = self._timing.holder(self._timing.shifted(operand, -shift), expression.fragment.place(node.at))
        return self._timing.symbol(holder, shift)

    def _unknown(self, node: Node, fragment: Fragment) -> ModelError:
        name = node.value
        if name in self._pending:
            return fragment.error(f"'{name}' is used before its definition", "Move its '#' line up.", node.at)
        if name.lower() in ("var_expectation", "pac_expectation", "pac_target_nonstationary", "adl"):
            return fragment.error(f"squall does not have the operator '{name}'", "Write its terms out.", node.at)
        known = [*self._declarations.kinds, *self._locals]
        if node.arguments and _literal_shift(node) is None:
            remedy = (
                f"{suggest(name, [*algebra.FUNCTIONS, *known])} Declare a MATLAB function with `external_function`."
            )
            return fragment.error(f"unknown function '{name}'", remedy, node.at)
        return fragment.error(f"unknown name '{name}'", suggest(name, known), node.at)


def _literal_shift(node: Node) -> float | None:
    """The whole number in `x(-1)`, if that is the form of the call."""
    argument, sign = node.arguments[0], 1
    while argument.kind == "sum" and len(argument.arguments) == 1:
        argument, sign = argument.arguments[0], -sign if argument.value == "-" else sign
    whole = len(node.arguments) == 1 and argument.kind == "number" and argument.value.is_integer()
    return sign * argument.value if whole else None


def _shift(node: Node, expression: ParsedExpression) -> int:
    shift = _literal_shift(node) if node.arguments else 0
    if shift is None:
        remedy = f"A lead or lag is a whole number, as in {node.value}(-1). For a product, write '*'."
        raise expression.fragment.error(f"'{node.value}' is not a function", remedy, node.at)
    if abs(shift) > limits.EQUATIONS:
        raise limits.too_many_equations(expression.fragment.place(node.at))
    return int(shift)
