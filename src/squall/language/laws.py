"""The blocks whose formulas stay symbolic, so that they follow estimated parameters, and `shock_groups`."""

import math
import re
from dataclasses import dataclass, field

import numpy as np
import symengine as se

from squall.errors import ModelError, Place
from squall.language import algebra
from squall.language.algebra import Value
from squall.language.declarations import Kind
from squall.language.scanner import Statement
from squall.language.shocks import keyed
from squall.language.source import Fragment
from squall.language.syntax import Node, ParsedExpression, parse_expression
from squall.language.workspace import Known, Unknown, Workspace
from squall.matlab.limits import Refusal
from squall.matlab.values import matrix, real
from squall.model.equations import timed
from squall.shocks.dated_scales import DatedScale
from squall.shocks.large import LargeShocks
from squall.shocks.law import Dates

_PERIOD = re.compile(r"(\d{1,6})(?:(Q[1-4])|M(0?[1-9]|1[0-2])|([YA]))?", re.IGNORECASE | re.ASCII)
_RANGE = re.compile(r"([^\s,:]++)(?:\s*+:\s*+([^\s,:]*+))?|:")
_BY_HAND = "Put any file that this code loads beside the model, or write a 'heteroskedastic_shocks' block instead."
_SCALE_FORM = "Write 'var e; periods 2020Q1 2020Q2:2020Q4; scales 10 (1 + k);', or 'values' for 'scales'."
_LARGE_FORM = "Write 'var e u; probability 0.02;', and then any 'periods 2020Q1:2020Q3; probability 0.5;'."


def period(text: str, fragment: Fragment, offset: int = 0) -> int | str:
    """A row number, or a date in Dynare's spelling as pandas spells it."""
    match = _PERIOD.fullmatch(text)
    if match is None:
        raise fragment.error(f"'{text}' is not a period", "Write a row number, or 2020Q2, 2020M4 or 2020Y.", offset)
    year, quarter, month, annual = match.groups()
    if month:
        return f"{year}-{int(month):02d}"
    return f"{year}{(quarter or '').upper()}" if quarter or annual else int(year)


def _ranges(fragment: Fragment) -> list[Dates]:
    ranges = []
    for match in _RANGE.finditer(fragment.text):
        ends = (match[1] or ":", match[1] if match[2] is None else match[2])
        first, last = (period(end, fragment, match.start()) for end in ends)
        if position(first)[0] != position(last)[0] or position(first) > position(last):
            remedy = "Put the earlier period first, and write both ends in the same way."
            raise fragment.error(f"'{match[0]}' is not a range of periods", remedy, match.start())
        ranges.append(Dates(first, last, fragment.place(match.start())))
    if not ranges:
        raise fragment.error("no period is listed", "List periods such as 2020Q1:2020Q3.")
    return ranges


def position(when: int | str) -> tuple[int, int]:
    """How many such periods a year has (none for a row number), and the number of this one among all of them."""
    if isinstance(when, int):
        return 0, when
    year, *part = map(int, re.findall(r"\d+", when))
    frequency = 4 if "Q" in when else 12 if part else 1
    return frequency, frequency * year + sum(part)


@dataclass
class Laws:
    workspace: Workspace
    scales: list[DatedScale] = field(default_factory=list)
    large_shocks: LargeShocks | None = None
    observation_trends: dict[str, se.Basic] = field(default_factory=dict)
    shock_groups: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def resolve(self, node: Node, arguments: list[Value], expression: ParsedExpression) -> Value:
        if not arguments and self.workspace.declarations.is_parameter(node.value):
            return timed(node.value)
        if node.value.lower() in algebra.FUNCTIONS and arguments:
            return algebra.call(node.value, arguments)
        if self.workspace.declarations.kinds.get(node.value, Kind.PARAMETER) is not Kind.PARAMETER:
            raise expression.fragment.error(f"'{node.value}' is not a parameter", "Use parameters only.", node.at)
        try:
            return self.workspace.resolve(node, arguments, expression)
        except Unknown as unknown:
            raise self.workspace.needed(f"the formula on line {expression.fragment.place().line}", unknown) from None

    def _formula(self, fragment: Fragment) -> se.Basic:
        return algebra.to_symbolic(parse_expression(fragment), self)

    def read_scales(self, statement: Statement) -> None:
        """`heteroskedastic_shocks`."""
        if "overwrite" in statement.rest.options()[0]:
            self.scales = []
        shocks: list[str] = []
        ranges: list[Dates] = []
        for word, rest, entry in keyed(statement):
            if word == "var" and not ranges:
                shocks = [self.workspace.declarations.require(name, Kind.SHOCK) for name in rest.items()]
            elif word == "periods" and shocks and not ranges:
                ranges = _ranges(rest)
            elif word in ("scales", "values") and ranges:
                sizes = [self._size(item, word) for item in rest.items()]
                if len(sizes) not in (1, len(ranges)):
                    cause = f"there are {len(ranges)} entries of 'periods' and {len(sizes)} of '{word}'"
                    raise entry.error(cause, "Give one for each, with brackets around a formula.")
                pairs = list(zip(ranges, sizes * (len(ranges) // len(sizes)), strict=True))
                self.scales += [DatedScale(shock, *pair, word == "values") for shock in shocks for pair in pairs]
                ranges = []
            else:
                raise entry.error("this entry is out of place", _SCALE_FORM)
        if ranges or (statement.entries and word == "var"):
            raise statement.entries[-1].error("no 'scales' or 'values' follow", _SCALE_FORM)

    def take_scales(self, fields: Known, place: Place) -> None:
        """`M_.heteroskedastic_shocks` as MATLAB code has set it, which files do to switch a shock off at a bound."""
        shocks, remedy = self.workspace.declarations.of(Kind.SHOCK), _BY_HAND
        refusal = ModelError("squall cannot follow this change of 'M_.heteroskedastic_shocks'", remedy, place)
        if self.scales or not isinstance(fields, dict) or fields.keys() - {"Qscale_orig", "Qvalue_orig"}:
            raise refusal
        for name, entry in fields.items():
            try:
                parts = (entry[part] for part in ("periods", "exo_id", name[1:6]))
                periods, (shock,), (size,) = (np.asarray(real(matrix(part)), float).ravel().tolist() for part in parts)
            except (Refusal, KeyError, TypeError, ValueError):
                raise refusal from None
            whole = all(number >= 1 and number.is_integer() for number in (*periods, shock))
            if not (whole and shock <= len(shocks) and 0 <= size < np.inf):
                raise refusal
            dates = [Dates(int(row), int(row), place) for row in periods]
            sized = algebra.symbolic(size), name == "Qvalue_orig"
            self.scales += [DatedScale(shocks[int(shock) - 1], each, *sized) for each in dates]

    def _size(self, item: Fragment, word: str) -> se.Basic:
        size = self._formula(item)
        if size.is_Number and float(size) < 0:
            raise item.error(f"the {word[:-1]} {item.text} is negative", "A standard deviation is zero or above.")
        return size

    def read_large_shocks(self, statement: Statement) -> None:
        whole, options = statement.whole, statement.rest.options()[0]
        if self.large_shocks:
            raise whole.error("this is a second 'large_shocks' block", "List all shocks in one.")
        for option in options.keys() - {"scale", ""}:
            raise whole.error(f"'large_shocks' has no option '{option}'", "Its only option is scale=10.")
        scale = self.workspace.number(options["scale"]) if "scale" in options else 10.0
        if not 1 < scale < math.inf:
            raise options["scale"].error(
                f"the scale of large shocks is {scale:g}", "Give a number above 1, such as 10."
            )
        shocks: list[str] = []
        ranges: list[Dates] = []
        overrides: list[tuple[Dates, se.Basic]] = []
        usual = None
        for word, rest, entry in keyed(statement):
            if word == "var":
                shocks += [self.workspace.declarations.require(name, Kind.SHOCK) for name in rest.items()]
            elif word == "periods" and not ranges:
                ranges = _ranges(rest)
            elif word == "probability" and ranges:
                overrides += [(dates, self._probability(rest)) for dates in ranges]
                ranges = []
            elif word == "probability" and usual is None:
                usual = self._probability(rest)
            else:
                raise entry.error("this entry is out of place", _LARGE_FORM)
        if not shocks or usual is None or ranges:
            raise whole.error(f"this block lacks a '{'probability' if shocks else 'var'}' entry", _LARGE_FORM)
        self.large_shocks = LargeShocks(
            tuple(dict.fromkeys(shocks)), se.RealDouble(scale), usual, tuple(overrides), whole.place()
        )

    def _probability(self, fragment: Fragment) -> se.Basic:
        probability = self._formula(fragment)
        if probability.is_Number and not 0 <= float(probability) <= 1:
            raise fragment.error(f"the probability is {float(probability):g}", "Give a number between 0 and 1.")
        return probability

    def read_observation_trends(self, statement: Statement) -> None:
        for word, rest, entry in keyed(statement):
            name = self.workspace.declarations.require(entry.cut(0, len(word)), Kind.VARIABLE)
            self.observation_trends[name] = self._formula(rest)

    def read_shock_groups(self, statement: Statement) -> None:
        groups = {}
        for entry in statement.entries:
            sides = entry.split("=")
            if len(sides) != 2:
                raise entry.error("this is not a group of shocks", "Write it as supply = e_a, e_b;")
            members = (self.workspace.declarations.require(name, Kind.SHOCK) for name in sides[1].items())
            groups[sides[0].unquoted] = tuple(dict.fromkeys(members))
        self.shock_groups = self.shock_groups or groups
