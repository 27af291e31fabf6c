"""Formulas of time series, such as `100*diff(log(GDPC1/CNP16OV))`: their parser.

    sum     = product {("+" | "-") product}          power = atom ["^" signed]
    product = signed {("*" | "/") signed}            atom  = number | "(" sum ")" | name ["(" -lag ")"] | call
    signed  = {"+" | "-"} power

A name in quotes may hold any character. The text becomes a tree, which `formula_values` walks: it is never run.
"""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from squall.errors import OptionError, Place, suggest

LONGEST, DEEPEST, FURTHEST = 2000, 40, 400  # characters, levels of nesting, and periods of lag

ELEMENTWISE = {"log": 1, "exp": 1, "sqrt": 1, "abs": 1, "max": 2, "min": 2}  # with their numbers of arguments
LAGGING = ("lag", "diff", "sum", "mean")
WHOLE_SAMPLE = ("demean", "hptrend")
STEADY_STATE = "steady_state"
FUNCTIONS = (*ELEMENTWISE, *LAGGING, *WHOLE_SAMPLE, STEADY_STATE)

_NAME = r"[^\W\d][\w.@]*"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<dates>\d{{4}}(?:[QqMm]\d\d?)?\s*:\s*\d{{4}}(?:[QqMm]\d\d?)?)|
    (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(?P<name>{_NAME})|
    (?P<quoted>"[^"]+"|'[^']+'|`[^`]+`)|(?P<mark>\*\*|\S))""",
    re.VERBOSE,
)


class Node(NamedTuple):
    """A `number` or a `name` with its `value`, a `chain` whose `value` lists the operators between its parts, a
    `power`, or a function whose `value` is its setting: a count of periods, a smoothing parameter or two dates."""

    kind: str
    offset: int  # in the text
    value: Any = None
    parts: tuple["Node", ...] = ()

    def walk(self) -> Iterator["Node"]:
        yield self
        for part in self.parts:
            yield from part.walk()

    def reach(self, of_name: Callable[[str], int] = lambda _: 0) -> int:
        """How many periods back the value looks, where a name itself looks back `of_name`."""
        if self.kind == "name":
            return of_name(self.value)
        own = self.value - (self.kind in ("sum", "mean")) if self.kind in LAGGING else 0
        return int(own + max((part.reach(of_name) for part in self.parts), default=0))


@dataclass(frozen=True)
class Formula:
    """A parsed formula. `origin` is the place of its first character."""

    text: str
    tree: Node
    origin: Place

    @property
    def names(self) -> dict[str, Node]:
        """Each name that it uses, with one of its occurrences."""
        return {node.value: node for node in self.tree.walk() if node.kind == "name"}

    def first(self, *kinds: str) -> Node | None:
        """Its first use of any of these functions."""
        return next((node for node in self.tree.walk() if node.kind in kinds), None)

    def place(self, node: Node) -> Place:
        return _moved(self.origin, node.offset)


def is_name(text: str) -> bool:
    """Whether a formula would read the text as one name."""
    return bool(re.fullmatch(_NAME, text.strip()))


def parse_formula(text: str, origin: Place | str) -> Formula:
    """The formula in `text`. `origin` is where it starts in a file, or else what to call it in a message."""
    if not isinstance(text, str):
        raise OptionError(f"the formula is {text!r}", "Give a text, such as '4*r'.", Place(str(origin)))
    place = origin if isinstance(origin, Place) else Place(origin, None, 1, text)
    if len(text) > LONGEST:
        raise OptionError(f"the formula has {len(text)} characters", f"Write it in at most {LONGEST}.", place)
    tree = _Parser(text, place).whole()
    if tree.reach() > FURTHEST:
        raise OptionError(f"the formula looks {tree.reach()} periods back", f"Use at most {FURTHEST}.", place)
    return Formula(text, tree, place)


def _moved(origin: Place, offset: int) -> Place:
    return origin if origin.column is None else replace(origin, column=origin.column + offset)


class _Token(NamedTuple):
    kind: str  # a mark is its own kind
    text: str
    offset: int


class _Parser:
    def __init__(self, text: str, origin: Place) -> None:
        self._origin, self._position, self._depth = origin, 0, 0
        self._tokens = []
        for match in _TOKEN.finditer(text.rstrip()):
            kind = str(match.lastgroup)
            mark = {"**": "^", "\N{MINUS SIGN}": "-"}.get(match[kind], match[kind])
            self._tokens.append(_Token(mark if kind == "mark" else kind, match[kind], match.start(kind)))
        self._tokens.append(_Token("end", "", len(text.rstrip())))

    def whole(self) -> Node:
        tree = self._sum()
        self._expect("end", "an operator")
        return tree

    @property
    def _token(self) -> _Token:
        return self._tokens[self._position]

    def _take(self, *kinds: str) -> _Token | None:
        token = self._token
        if token.kind not in kinds:
            return None
        self._position += token.kind != "end"
        return token

    def _expect(self, kind: str, expected: str, remedy: str | None = None) -> _Token:
        if (token := self._take(kind)) is None:
            raise self._unexpected(expected, remedy)
        return token

    def _unexpected(self, expected: str, remedy: str | None = None) -> OptionError:
        found = "ends" if self._token.kind == "end" else f"has {self._token.text[:40]!r}"
        usual = "Use + - * / ^ and brackets, and put a name with spaces or signs in quotes."
        return self._error(f"the formula {found} where {expected} should be", remedy or usual, self._token)

    def _error(self, cause: str, remedy: str, token: _Token) -> OptionError:
        return OptionError(cause, remedy, _moved(self._origin, token.offset))

    def _sum(self) -> Node:
        return self._chain(("+", "-"), lambda: self._chain(("*", "/"), self._signed))

    def _chain(self, marks: tuple[str, str], operand: Callable[[], Node]) -> Node:
        parts, operators = [operand()], []
        while token := self._take(*marks):
            operators.append(token.kind)
            parts.append(operand())
        return Node("chain", parts[0].offset, tuple(operators), tuple(parts)) if operators else parts[0]

    def _signed(self) -> Node:
        self._depth += 1
        if self._depth > DEEPEST:
            raise self._error(f"the formula is nested more than {DEEPEST} deep", "Simplify it.", self._token)
        if sign := self._take("+", "-"):
            node = Node("chain", sign.offset, (sign.kind,), (Node("number", sign.offset, 0.0), self._signed()))
        else:
            node = self._atom()
            if self._take("^"):
                node = Node("power", node.offset, None, (node, self._signed()))
        self._depth -= 1
        return node

    def _atom(self) -> Node:
        if self._token.kind == "number":
            return Node("number", self._token.offset, self._number("a number"))
        if self._take("("):
            inner = self._sum()
            self._expect(")", "')'", "Close each bracket.")
            return inner
        if (token := self._take("name", "quoted")) is None:
            raise self._unexpected("a name or a number")
        name = Node("name", token.offset, token.text if token.kind == "name" else token.text[1:-1])
        if not self._take("("):
            return name
        node = self._call(token) if token.text in FUNCTIONS else self._lagged(name, token)
        self._expect(")", "')'", "Close each bracket, and check the number of arguments.")
        return node

    def _lagged(self, name: Node, token: _Token) -> Node:
        sign = self._take("+", "-")
        if self._token.kind != "number" or self._tokens[self._position + 1].kind not in (")", "end"):
            raise self._error(f"there is no function '{name.value}'", suggest(name.value, FUNCTIONS), token)
        count = self._count(0)
        if count and (sign is None or sign.kind == "+"):
            raise self._error("a formula cannot look ahead", f"For a lag, write {token.text}(-{count}).", token)
        return Node("lag", name.offset, count, (name,))

    def _call(self, token: _Token) -> Node:
        function, parts = token.text, [self._sum()]
        setting: Any = None
        if ELEMENTWISE.get(function) == 2:
            self._expect(",", "a second argument", f"Write {function}(x, y).")
            parts.append(self._sum())
        elif function in ("sum", "mean"):
            self._expect(",", "the number of periods", f"Write {function}(x, 4) for the last four.")
            setting = self._count(1)
        elif function in LAGGING:
            setting = self._count(1) if self._take(",") else 1
        elif function == "hptrend" and self._take(","):
            setting = self._number("the smoothing parameter")
        elif function == "demean" and self._take(","):
            dates = self._expect("dates", "a range of dates", "Write demean(x, 1965Q1:2019Q4).")
            setting = tuple(date.strip() for date in dates.text.split(":"))
        return Node(function, token.offset, setting, tuple(parts))

    def _number(self, what: str) -> float:
        token = self._expect("number", what, "Give a plain number, without a sign.")
        if not math.isfinite(number := float(token.text)):
            raise self._error("this number is too large", "Correct it.", token)
        return number

    def _count(self, least: int) -> int:
        token, count = self._token, self._number("the number of periods")
        if not (count.is_integer() and least <= count <= FURTHEST):
            remedy = f"Give a whole number from {least} to {FURTHEST}."
            raise self._error(f"the number of periods is {token.text}", remedy, token)
        return int(count)
