"""What becomes unknown when MATLAB code is skipped, so that no stale value reaches the model."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import takewhile

from squall.errors import ModelError, Place
from squall.language import scanner
from squall.language.structures import (
    Structure,
    Untraceable,
)
from squall.language.workspace import Unknown, Workspace, unknown_from
from squall.matlab.expressions import MatlabNode
from squall.matlab.library.session import ANY_WRITTEN, MissingFile, written_key
from squall.matlab.limits import PLAIN, Budget, Refusal
from squall.matlab.machine import Machine, Unresolved
from squall.matlab.paths import Escape
from squall.matlab.project import Unit
from squall.matlab.statements import MatlabCode, MatlabStatement
from squall.matlab.values import Value, objects, text

_WRITES_MODEL = re.compile(r"M_\.(?:params|Sigma_e|H)\b[^=]{0,200}=(?!=)|set_param_value")


class Skipping(Machine):
    """The part of `Matlab` that works out what a statement might have done."""

    _workspace: Workspace
    _dispatch: Callable[[scanner.Statement], None]
    _hidden: dict[Unknown, Value]
    structures: dict[str, Structure]
    skipped: list[Place]
    doubt: Unknown | None
    untraceable: Refusal | None

    def _skip(self, statement: MatlabStatement, refusal: Refusal) -> None:
        """Forget all that a statement may have set. Its statements of Dynare's then give unknown values."""
        unknown = unknown_from(refusal.at(statement.place))
        self.skipped.append(statement.place)
        if isinstance(refusal, Untraceable):
            self.untraceable = self.untraceable or refusal
        if isinstance(refusal, MissingFile) or (
            isinstance(refusal, Unresolved) and statement.kind == "evaluate" and not statement.expression.parts
        ):
            self._workspace.opaque = unknown
        reached = list(self._reached(statement))
        self.budget.left -= 20 * len(reached)
        self._forget_persistent(inner for inner, _ in reached)
        if _composes_model_change([inner for inner, _ in reached]):
            self.untraceable = self.untraceable or unknown
        for inner, in_base in reached:
            names = [target.value for target in inner.targets if in_base and not self._is_field(target)]
            names += (
                [name for name in inner.value if name in self.base.shared]
                if inner.kind == "global" and not in_base
                else []
            )
            self.base.variables |= dict.fromkeys(set(names) - self.structures.keys(), unknown)
            self.globals |= dict.fromkeys(inner.value if inner.kind == "global" else (), unknown)
        for inner, in_base in reached:
            self.tape.statement = inner
            if inner.kind == "foreign":
                self.doubt = unknown
                self._dispatch(inner.value)
                self.doubt = None
            elif not self._forget(inner, unknown, in_base=in_base):
                self.untraceable = self.untraceable or unknown

    def _forget_persistent(self, unseen: Iterable[MatlabStatement]) -> None:
        """After calls that were not followed, it is not known what `persistent` variables hold."""
        if any(statement.kind == "persistent" for statement in unseen):
            self.persistent = None

    def _is_field(self, target: MatlabNode) -> bool:
        """Whether only a field of a structure is set, so that its other fields stay known."""
        is_structure = isinstance(self.base.variables.get(target.value, {}), dict)
        named = all(part.kind == "." and part.parts[0].kind == "constant" for part in target.parts)
        return is_structure and named and len(target.parts) == 1

    def _reached(self, statement: MatlabStatement) -> Iterator[tuple[MatlabStatement, bool]]:
        """What a statement holds or may call, and whether that runs in the workspace."""
        pending, seen = [(statement, True)], set()
        while pending:
            outer, in_base = pending.pop()
            for inner in outer.walk():
                yield inner, in_base
                for node in inner.expression.walk():
                    name = (
                        _first_text(node)
                        if node.kind == "name" and node.value == "run"
                        else node.value
                        if node.kind in ("name", "handle")
                        else None
                    )
                    if name and name not in seen and not (in_base and name in self.base.variables):
                        seen.add(name)
                        if unit := self._unit(name.removesuffix(".m")):
                            pending += [(each, in_base and not unit.main) for each in unit.statements]

    def _unit(self, name: str) -> Unit | None:
        try:
            return self.unit(name, Budget())
        except Refusal as refusal:
            self.untraceable = self.untraceable or refusal
            return None

    def _forget(self, statement: MatlabStatement, unknown: Unknown, *, in_base: bool) -> bool:
        """Make unknown what else a statement may set. Returns whether that can be told."""
        try:
            for target in statement.targets:
                if target.value == "M_" and not (in_base and target.parts):
                    raise Untraceable("")
                if in_base and (target.value in self.structures or self._is_field(target)):
                    self._forget_part(target, unknown)
            for node in statement.expression.walk():
                name = node.value if node.kind == "name" else None
                if name == "set_param_value":
                    parameter = text(self.value(node.parts[0].parts[0])) if in_base else _first_text(node)
                    self.call(name, [parameter, objects([unknown], 1, 1)], 0)
                elif name == "save":
                    self.globals[self._file_saved_by(node)] = unknown
                elif name in ("evalin", "assignin") or (in_base and name in ("eval", "load", "source")):
                    self._forget_variables(_first_text(node) if name == "load" else None, unknown)
                if (node.kind == "broken" or name in ("eval", "evalin")) and _WRITES_MODEL.search(
                    statement.place.text or ""
                ):
                    return False
        except (Refusal, Escape, IndexError):
            return False
        return True

    def _file_saved_by(self, call: MatlabNode) -> str:
        name = _first_text(call)
        return written_key(self.locate(name)) if name and name[0] != "-" else ANY_WRITTEN

    def forget_effects_of(self, function: str) -> None:
        """The files and global variables that a function may have written when Dynare called it."""
        call = MatlabStatement("evaluate", MatlabCode(function, ""), expression=MatlabNode("name", function))
        untraceable, reached = self.untraceable, [statement for statement, _ in self._reached(call)]
        self.untraceable = untraceable  # a fault in that file is told when the steady state is needed
        self._forget_persistent(reached)
        shared = {name for each in reached if each.kind == "global" for name in each.value} - self.structures.keys()
        for each in reached:
            names = [target.value for target in each.targets if target.value in shared]
            if each.expression.kind == "name" and each.expression.value == "save":
                names.append(self._file_saved_by(each.expression))
            for name in names:
                store = self.base.variables if name in self.base.shared else self.globals
                unknown = Unknown("squall does not keep what this line sets when `steady` runs it", PLAIN, each.place)
                self._hidden[unknown], store[name] = self._earlier(store.get(name)), unknown

    def _earlier(self, value: Value) -> Value:
        """The function itself reads what it has written only as its next start, so the earlier value serves it."""
        return self._hidden.get(value, value) if isinstance(value, Unknown) else value

    def _forget_part(self, target: MatlabNode, unknown: Unknown) -> None:
        if target.value == "M_" and text(self.value(target.parts[0].parts[0])) in ("params", "Sigma_e"):
            self.assign(target, objects([unknown], 1, 1))
        elif not target.parts:
            self.base.variables[target.value] = unknown
        else:
            fields = tuple(takewhile(lambda part: part.kind == ".", target.parts))
            with suppress(*(() if target.value == "M_" else (Refusal,))):
                self.assign(target._replace(parts=fields), unknown)

    def _forget_variables(self, file: str | None, unknown: Unknown) -> None:
        """Those in a file that would be loaded, or else all."""
        self._workspace.opaque = unknown
        names = set(self.base.variables) - self.structures.keys()
        is_written = ANY_WRITTEN in self.globals or written_key(self.locate(file or "")) in self.globals
        with suppress(ModelError):
            saved = self.project.saved(self.locate(file)) if file and not is_written else names
            names = set(saved) if isinstance(saved, dict) else set() if saved is None else names
        if "M_" in names:
            raise Untraceable("")
        self.budget.left -= len(names)
        self.base.variables |= dict.fromkeys(names, unknown)


def _composes_model_change(statements: list[MatlabStatement]) -> bool:
    """Whether one of these puts together a text that sets parameters or variances, and one has an `eval`."""
    nodes = [(statement, node) for statement in statements for node in statement.expression.walk()]
    return any(node.kind == "name" and node.value in ("eval", "evalin") for _, node in nodes) and any(
        _WRITES_MODEL.search(statement.place.text or "")
        for statement, node in nodes
        if node.kind == "constant" and isinstance(node.value, str) and "M_." in node.value
    )


def _first_text(call: MatlabNode) -> str | None:
    """The first argument of a call, if it is a text as it stands."""
    first = call.parts[0].parts[:1] if call.parts else ()
    return first[0].value if first and first[0].kind == "constant" and isinstance(first[0].value, str) else None
