"""The MATLAB between statements. It is parsed and never run.

Plain scalar assignments, `set_param_value` and conditions on known numbers are followed. For everything else the
rule is that whatever a line may have changed becomes unknown, so that no stale value reaches the model.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field

from squall.errors import ModelError
from squall.language import limits
from squall.language.declarations import Kind
from squall.language.options import Options
from squall.language.shocks import Moments
from squall.language.source import Fragment
from squall.language.syntax import parse_expression
from squall.language.workspace import Known, Unknown, Workspace, skipped

_WORD = re.compile(r"[A-Za-z_]\w*+(?!\s*=(?!=))")
_ASSIGNMENT = re.compile(r"(\[[^\]=]*+\]|[A-Za-z_][\w.]*+)\s*+([({][^=]*?[)}][\w.]*+)?\s*+([-+*/^]?)=(?!=)")
_LOOP = re.compile(r"\(?\s*([A-Za-z_]\w*)\s*=")
_OPENERS = ("if", "for", "parfor", "while", "switch", "try", "function")
_CLOSERS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction")
_DEFINERS = ("load", "run", "eval", "evalin", "assignin", "source")
_HARMLESS = ("close", "clc", "clear", "clf", "tic", "toc", "figure", "hold", "grid", "format", "warning", "pause")
_WRITES_MODEL = re.compile(r"M_\.(?:params|Sigma_e|H)\b[^=]{0,200}=(?!=)|set_param_value")


@dataclass
class _Frame:
    """An open `if` or loop. `runs` and `taken` (an earlier branch ran) are None where that is not known."""

    opening: Fragment
    runs: bool | None
    taken: bool | None
    is_loop: bool = False
    undo: list[Callable[[Unknown], None]] = field(default_factory=list)


class Matlab:
    def __init__(self, workspace: Workspace, moments: Moments, options: Options) -> None:
        self._workspace, self._moments, self._options = workspace, moments, options
        self._frames: list[_Frame] = []
        self.untraceable: Fragment | None = None  # a skipped line that writes to parameters or variances

    @property
    def active(self) -> bool:
        """False in a branch that MATLAB would not take."""
        return all(frame.runs is not False for frame in self._frames)

    @property
    def doubt(self) -> Unknown | None:
        """Why it is not known whether MATLAB would run the current line."""
        return next((skipped(frame.opening.place()) for frame in self._frames if frame.runs is None), None)

    def store(self, store: dict[str, Known], name: str, value: Known) -> None:
        """Assign under the open conditions and loops.

        A loop is followed through its first round, which is right for a `stoch_simul` inside it. After the loop, what
        it assigned is unknown.
        """
        store[name] = self.doubt or value
        if store is not self._workspace.matlab:
            self._workspace.steady_state.pop(name, None)
        for frame in self._frames:
            if frame.is_loop:
                frame.undo.append(lambda unknown: store.__setitem__(name, unknown))
                break

    def run(self, line: Fragment) -> bool:
        """Follow one line. Returns whether all of it was understood."""
        return all([self._statement(part) for part in line.split(";,") if part.text])  # noqa: C419

    def _statement(self, part: Fragment) -> bool:
        match = _WORD.match(part.text)
        word = match[0] if match else ""
        rest = part.cut(len(word))
        if word in _OPENERS or word in _CLOSERS or word in ("else", "elseif"):
            return self._control(word, rest, part)
        if not self.active:
            return True
        if word == "set_param_value":
            return self._set_parameter(rest, part)
        if assignment := _ASSIGNMENT.match(part.text):
            return self._assign(assignment, part)
        if word in _DEFINERS or (
            word and not rest.text and word not in _HARMLESS and word not in self._workspace.matlab
        ):
            self._workspace.opaque = part.place()
        if _WRITES_MODEL.search(part.text):
            self.untraceable = self.untraceable or part
        return False

    def _value(self, fragment: Fragment) -> Known:
        """A scalar, a text, or a row of scalars written as [a b c] or a:step:b."""
        text = fragment.text
        if text.startswith("[") and text.endswith("]"):
            cells = [self._scalar(cell) for cell in fragment.cut(1, -1).items()]
            if all(isinstance(cell, float) for cell in cells):
                return cells[0] if len(cells) == 1 else tuple(cells)
            fragment = fragment.cut(1, -1)
        if len(ends := [self._scalar(end) for end in fragment.split(":")]) == 1:
            return self._parsed(fragment)
        if len(ends) <= 3 and all(isinstance(end, float) and math.isfinite(end) for end in ends):
            step = ends[1] if len(ends) == 3 else 1.0
            if step and -1 < (steps := (ends[-1] - ends[0]) / step + 1e-10) < 1000:
                return tuple(ends[0] + step * n for n in range(math.floor(steps) + 1))
        return skipped(fragment.place())

    def _parsed(self, fragment: Fragment) -> Known:
        try:
            # MATLAB and Dynare read a^-b^c differently.
            if not re.search(r"\^\s*[-+][\w.\s]*+\^", fragment.text):
                return self._workspace.value(parse_expression(fragment), in_matlab=True)
        except ModelError:
            pass
        return skipped(fragment.place())

    def _scalar(self, fragment: Fragment) -> Known:
        value = self._parsed(fragment)
        return skipped(fragment.place()) if isinstance(value, str | tuple) else value

    def _assign(self, match: re.Match[str], part: Fragment) -> bool:
        target, index, update = match.groups()
        formula = part.cut(match.end())
        indices = (
            [self._parsed(each) for each in part.cut(match.start(2) + 1, match.end(2) - 1).split(",")] if index else []
        )
        if target in ("M_", "M_.params", "M_.Sigma_e", "M_.H"):
            return self._assign_to_model(target, [] if update else indices, formula, part)
        value = skipped(part.place()) if index or update or target.startswith("[") else self._value(formula)
        if target.startswith("options_."):
            return self._options.set_from_matlab(target.removeprefix("options_."), self.doubt or value)
        for name in re.findall(r"[A-Za-z_][\w.]*", target):
            self.store(self._workspace.matlab, name, value)
        # Dynare hands a whole line to MATLAB, so an assignment in the middle of one does not reach the parameter.
        return not isinstance(value, Unknown) and target not in self._workspace.parameters

    def _assign_to_model(self, target: str, indices: list[Known], formula: Fragment, part: Fragment) -> bool:
        value, shocks = self._scalar(formula), self._workspace.declarations.of(Kind.SHOCK)
        if target == "M_.params" and len(indices) == 1 and (name := self._workspace.parameter_at(indices[0])):
            self.store(self._workspace.parameters, name, value)
        elif target == "M_.Sigma_e" and len(indices) == 2 and all(n in range(1, len(shocks) + 1) for n in indices):
            row, column = (shocks[int(n) - 1] for n in indices)
            self._moments.set_cell(row, column, self.doubt or value, part.place())
        else:
            self.untraceable = self.untraceable or part
            return False
        return not isinstance(value, Unknown)

    def _set_parameter(self, rest: Fragment, part: Fragment) -> bool:
        arguments = rest.cut(1, -1).split(",")
        name = self._parsed(arguments[0])
        if len(arguments) != 2 or not isinstance(name, str):
            self.untraceable = self.untraceable or part
            return False
        quoted = Fragment(part.source, arguments[0].start + 1, name)
        value = self._scalar(arguments[1])
        self.store(self._workspace.parameters, self._workspace.declarations.require(quoted, Kind.PARAMETER), value)
        return not isinstance(value, Unknown)

    def _control(self, word: str, rest: Fragment, part: Fragment) -> bool:
        if word in _OPENERS:
            if len(self._frames) >= limits.NESTING:
                raise limits.too_deep("MATLAB blocks", part.place())
            frame = _Frame(part, None, None)
            if word == "if":
                frame.runs = frame.taken = self._condition(rest)
            self._frames.append(frame)
            if word in ("for", "parfor") and (loop := _LOOP.match(rest.text)) and self.active:
                values = self._value(rest.cut(loop.end(), -1 if rest.text.startswith("(") else None))
                frame.runs, frame.is_loop = values != (), True
                first = values[0] if isinstance(values, tuple) and values else values
                self.store(self._workspace.matlab, loop[1], first)
            return word == "if" and frame.runs is not None
        if not self._frames:
            return False
        frame = self._frames[-1]
        if word in _CLOSERS:
            self._frames.pop()
            for forget in frame.undo:
                forget(skipped(frame.opening.place()))
            return frame.runs is not None and not frame.is_loop
        holds = True if word == "else" else self._condition(rest)
        if frame.taken is False:
            frame.runs = frame.taken = holds
        else:
            frame.runs = False if frame.taken or holds is False else None
        return (
            self._statement(rest) if word == "else" and rest.text and _WORD.match(rest.text) else True
        ) and frame.runs is not None

    def _condition(self, fragment: Fragment) -> bool | None:
        value = self._scalar(fragment)
        return None if isinstance(value, Unknown) or math.isnan(value) else bool(value)
