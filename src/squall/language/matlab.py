"""The MATLAB between statements. It is parsed and never run.

Plain scalar assignments, `set_param_value` and conditions on known numbers are followed. For everything else the
rule is that whatever a line may have changed becomes unknown, so that no stale value reaches the model.
"""

import math
import re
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
_TARGET = re.compile(r"(\[.*\]|[A-Za-z_][\w.]*+)\s*+([({].*[)}][\w.]*+)?\s*+([-+*/^]?)")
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
    assigned: list[tuple[dict[str, Known], str]] = field(default_factory=list)
    sets_variances: bool = False
    subject: Known = None  # of a `switch`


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
        if loops := [frame for frame in self._frames if frame.is_loop]:
            loops[-1].assigned.append((store, name))

    def distrust_after_loop(self) -> None:
        """Note that the current line sets variances, of which the first round of a loop does not give the last word."""
        for frame in self._frames:
            frame.sets_variances = frame.is_loop

    def run(self, line: Fragment) -> bool:
        """Follow one line. Returns whether all of it was understood."""
        understood = [self._statement(part) for part in line.split(";,") if part.text]
        return all(understood)

    def _statement(self, part: Fragment) -> bool:
        match = _WORD.match(part.text)
        word = match[0] if match else ""
        rest = part.cut(len(word))
        if word in _OPENERS:
            return self._open(word, rest, part)
        if word in _CLOSERS and self._frames:
            return self._close()
        if word in ("else", "elseif", "case", "otherwise") and self._frames:
            return self._branch(word, rest)
        if not self.active:
            return True
        if word == "set_param_value":
            return self._set_parameter(rest, part)
        left, *right = part.split("=")
        if right and right[0].text and (target := _TARGET.fullmatch(left.text)):
            return self._assign(target, part.cut(right[0].start - part.start), part)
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

    def _assign(self, match: re.Match[str], formula: Fragment, part: Fragment) -> bool:
        target, index, update = match.groups()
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
            self.distrust_after_loop()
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

    def _open(self, word: str, rest: Fragment, part: Fragment) -> bool:
        if len(self._frames) >= limits.NESTING:
            raise limits.too_deep("MATLAB blocks", part.place())
        frame = _Frame(part, None, None)
        self._frames.append(frame)
        if word == "if":
            frame.runs = frame.taken = self._condition(rest)
        elif word == "switch":
            frame.subject, frame.runs, frame.taken = self._parsed(rest), False, False
        elif word in ("for", "parfor") and (loop := _LOOP.match(rest.text)) and self.active:
            values = self._value(rest.cut(loop.end(), -1 if rest.text.startswith("(") else None))
            frame.runs, frame.is_loop = values != (), True
            self.store(self._workspace.matlab, loop[1], values[0] if isinstance(values, tuple) and values else values)
        return frame.runs is not None and not frame.is_loop

    def _close(self) -> bool:
        frame = self._frames.pop()
        unknown = skipped(frame.opening.place())
        for store, name in frame.assigned:
            self.store(store, name, unknown)
        if frame.sets_variances:
            self.untraceable = self.untraceable or frame.opening
        return frame.runs is not None and not frame.is_loop

    def _branch(self, word: str, rest: Fragment) -> bool:
        frame, holds = self._frames[-1], self._condition(rest) if word == "elseif" else True
        if word == "case":
            label = self._parsed(rest)
            holds = None if Unknown in (type(label), type(frame.subject)) else label == frame.subject
        if frame.taken is False:
            frame.runs = frame.taken = holds
        else:
            frame.runs = False if frame.taken or holds is False else None
        inline = word in ("else", "otherwise") and rest.text and not rest.text.startswith(("else", "otherwise"))
        return (not inline or self._statement(rest)) and frame.runs is not None

    def _condition(self, fragment: Fragment) -> bool | None:
        value = self._scalar(fragment)
        return None if isinstance(value, Unknown) or math.isnan(value) else bool(value)
