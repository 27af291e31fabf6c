"""`occbin_constraints`, and the `bind` and `relax` tags that give an equation a version for each regime."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from squall.errors import ModelError, suggest
from squall.language.declarations import Declarations, Kind
from squall.language.model_block import ModelBlock, ModelScope, Written
from squall.language.scanner import Statement
from squall.language.shocks import keyed
from squall.language.source import Fragment
from squall.language.syntax import ParsedExpression, parse_expression
from squall.language.timing import Timing
from squall.model.equations import Constraint, Inequality

_MOST_CONSTRAINTS = 2
_CLAUSES = ("bind", "relax", "error_bind", "error_relax")  # the last two only rank Dynare's failed guesses
_FORM = "Write name 'floor'; bind notional <= 0; relax notional > 0;"


@dataclass
class WrittenConstraint:
    opening: Fragment
    clauses: dict[str, ParsedExpression] = field(default_factory=dict)


class ConstraintBlock:
    """The constraints as written, by name. Like the equations, they get their meaning at the end."""

    def __init__(self, declarations: Declarations, block: ModelBlock) -> None:
        self._declarations, self._block = declarations, block
        self.written: dict[str, WrittenConstraint] = {}

    def read(self, statement: Statement) -> None:
        if self.written:
            raise statement.whole.error("this is a second 'occbin_constraints' block", "Put all constraints in one.")
        current = None
        for word, rest, entry in keyed(statement):
            if word == "name" and rest.unquoted:
                if rest.unquoted in self.written:
                    raise entry.error(f"there are two constraints '{rest.unquoted}'", "Give each its own name.")
                if len(self.written) == _MOST_CONSTRAINTS:
                    cause = f"'{rest.unquoted}' is a third constraint, and squall treats at most two, as Dynare does"
                    raise entry.error(cause, "Keep the two that bind most often.")
                current = self.written[rest.unquoted] = WrittenConstraint(entry)
            elif word in _CLAUSES and current is not None and word not in current.clauses:
                current.clauses[word] = parse_expression(rest)
            else:
                raise entry.error("this entry is out of place in 'occbin_constraints'", _FORM)
        for name, constraint in self.written.items():
            if "bind" not in constraint.clauses:
                raise constraint.opening.error(f"the constraint '{name}' has no 'bind' condition", _FORM)
        if not self.written:
            raise statement.whole.error("'occbin_constraints' has no constraint", _FORM)

    def versions(self, lines: Sequence[Written]) -> list[list[Written | None]]:
        """Each equation's line in every regime, or only its one line if it has no tag of a regime.

        With two constraints, a regime that can never occur may go without a line.
        """
        groups: dict[str | int, list[Written | None]] = {}
        for number, line in enumerate(lines):
            if not line.tags.keys() & {"bind", "relax"}:
                groups[number] = [line]
                continue
            regimes, fragment = self._regimes(line), line.expression.fragment
            if not (name := line.tags.get("name")):
                remedy = "Give all versions of the equation the same one, as in [name='policy', bind='floor']."
                raise fragment.error("an equation with a 'bind' or 'relax' tag has no 'name' tag", remedy)
            group = groups.setdefault(name, [None] * 2 ** len(self.written))
            for regime in regimes:
                if group[regime] is not None:
                    cause = f"'{name}' has two versions where {self._described(regime)}"
                    raise fragment.error(cause, "Tag them so that one holds in each regime.")
                group[regime] = line
        for key, group in groups.items():
            if isinstance(key, str):
                self._check_complete(key, group)
        return list(groups.values())

    def _regimes(self, line: Written) -> list[int]:
        """The regimes in which a line holds."""
        masks, names = {"bind": 0, "relax": 0}, list(self.written)
        for tag in masks.keys() & line.tags.keys():
            for name in map(str.strip, line.tags[tag].split(",")):
                if name not in names:
                    remedy = suggest(name, names) if names else "Add an 'occbin_constraints' block that names it."
                    raise line.expression.fragment.error(f"the tag '{tag}' names no constraint: '{name}'", remedy)
                masks[tag] |= 1 << names.index(name)
        if masks["bind"] & masks["relax"]:
            cause = "this equation has one constraint in both its 'bind' and its 'relax' tag"
            raise line.expression.fragment.error(cause, "Write one version of it for each.")
        return [regime for regime in range(2 ** len(names)) if regime & sum(masks.values()) == masks["bind"]]

    def _check_complete(self, name: str, group: list[Written | None]) -> None:
        written = next(line for line in group if line is not None)
        defined = [regime for regime, line in enumerate(group) if line is not None]
        for needed in (0, *(1 << bit for bit in range(len(self.written)))):
            if not any(regime & needed if needed else regime == 0 for regime in defined):
                cause = f"'{name}' has no version where {self._described(needed)}"
                raise written.expression.fragment.error(cause, "Add one with the same 'name' tag.")

    def _described(self, regime: int) -> str:
        binding = [f"'{name}'" for bit, name in enumerate(self.written) if regime >> bit & 1]
        return f"{' and '.join(binding) or 'no constraint'} bind{'s' * (len(binding) < 2)}"

    def convert(self, scope: ModelScope, timing: Timing) -> tuple[Constraint, ...]:
        """The constraints in symbols."""
        tags = [line.tags.get(tag, "") for line in self._block.equations for tag in ("bind", "relax")]
        used, constraints = {name.strip() for tag in tags for name in tag.split(",")}, []
        for name, written in self.written.items():
            if name not in used:
                remedy = f"Tag the two versions of an equation with bind='{name}' and relax='{name}'."
                raise written.opening.error(f"no equation changes with the constraint '{name}'", remedy)
            bind, relax = (written.clauses.get(word) for word in ("bind", "relax"))
            conditions = [self._inequality(each, scope, timing) for each in (bind, relax) if each is not None]
            constraints.append(Constraint(name, conditions[0], conditions[1] if relax else conditions[0].negation))
        return tuple(constraints)

    def _inequality(self, expression: ParsedExpression, scope: ModelScope, timing: Timing) -> Inequality:
        root, fragment, kinds = expression.root, expression.fragment, self._declarations.kinds
        if root.kind != "operator" or root.value not in ("<", "<=", ">", ">="):
            raise fragment.error("this condition is not an inequality", "Compare two sides with <, <=, > or >=.")
        for name in sorted(expression.names() & self._block.locals.keys()):
            raise fragment.error(f"the model-local '{name}' stands in a condition", "Write its formula out.")
        sides = [scope.convert(ParsedExpression(side, fragment)) for side in root.arguments]
        dated = [key for side in sides for key in timing.dated(side)]
        for name, shift in dated:
            if kinds.get(name) is not Kind.VARIABLE or shift != -(name in self._declarations.predetermined):
                cause = f"a condition can hold only variables of the current period, and this '{name}' is not one"
                raise fragment.error(cause, "Define a variable that equals it, and use that.")
        if not dated:
            raise ModelError("this condition has no variable", _FORM, fragment.place())
        lower, upper = map(timing.static, sides if "<" in root.value else sides[::-1])
        return Inequality(lower, upper, strict="=" not in root.value, place=fragment.place())
