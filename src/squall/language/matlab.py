"""The MATLAB between statements, with the scripts and functions that it calls. It is parsed and never run.

Most of what squall cannot evaluate does not matter to the model: plots, tables, later experiments. So such a statement
is skipped, and whatever it may have changed becomes unknown, so that no stale value reaches the model.
"""

from collections.abc import Callable, Mapping, Sequence

from squall.errors import Place
from squall.language import scanner
from squall.language.declarations import Kind
from squall.language.routines import RoutineContext
from squall.language.shocks import ShockMoments
from squall.language.skipping import Skipping
from squall.language.structures import (
    OPTIONS,
    DynareResults,
    ModelStructure,
    OptionsStructure,
    Structure,
    Untraceable,
    declared,
)
from squall.language.workspace import Known, Unknown, Workspace
from squall.matlab.expressions import MatlabNode
from squall.matlab.library.session import SHOWING
from squall.matlab.limits import Budget, Exceeded, Refusal
from squall.matlab.machine import Unresolved
from squall.matlab.paths import ERROR, Escape, Variables
from squall.matlab.project import Project
from squall.matlab.statements import Blocks, MatlabStatement, clauses
from squall.matlab.values import Handle, Live, Partial, Value, checked

_AFTER_LIMIT = 200_000  # steps for the lines after one that has used up all others


class Matlab(Skipping):
    """`dispatch` carries out a statement of Dynare's, which may stand inside one of MATLAB's blocks.

    `set_option` applies a field of `options_`, and says whether it is one that squall follows.
    """

    def __init__(
        self,
        name: str,
        project: Project,
        workspace: Workspace,
        moments: ShockMoments,
        set_option: Callable[[str, Value, Place], bool],
        dispatch: Callable[[scanner.Statement], None],
    ) -> None:
        super().__init__(project, workspace.matlab, Budget(), real_only=True)
        self._workspace, self._dispatch, self._set_option = workspace, dispatch, set_option
        self._blocks, self._level, self._reserve = Blocks(), 0, _AFTER_LIMIT
        self.skipped: list[Place] = []
        self.persistent = {}  # the file's own calls come in MATLAB's order
        self._hidden: dict[Unknown, Value] = {}  # what `forget_effects_of` has replaced
        self.doubt: Unknown | None = None  # why it is not known whether MATLAB would run the current statement
        self.untraceable: Refusal | None = None  # why parameters or variances may have changed unseen
        self.model = ModelStructure(name, workspace, moments, self.budget, self._place)
        self.structures: dict[str, Structure] = {
            "M_": self.model,
            "oo_": DynareResults(workspace, self.budget),
            "options_": OptionsStructure(self._follow_option, self.budget),
        }
        workspace.matlab |= self.structures
        workspace.machine = self
        self.base.shared |= self.structures.keys()

    def _place(self) -> Place:
        return self.tape.statement.place if self.tape.statement else Place("MATLAB")

    def _follow_option(self, field: str, value: Value) -> None:
        if not self._set_option(field, value, self._place()):
            self.skipped.append(self._place())

    def store_of(self, name: str) -> Variables:
        """The workspace has its global variables with its others."""
        in_base = self.frame is self.base or (name in self.frame.shared and name in self.base.shared)
        return self.base.variables if in_base else super().store_of(name)

    def _do_global(self, statement: MatlabStatement) -> None:
        for name in statement.value if self.frame is self.base else ():
            if name in self.globals and name not in self.base.shared:
                self.base.variables[name] = self.globals[name]
        super()._do_global(statement)
        for name in statement.value if self.frame is self.base else ():
            self.base.variables.setdefault(name, self.globals[name])

    def global_variables(self) -> Variables:
        shared = {name: self.base.variables[name] for name in self.base.shared if name in self.base.variables}
        found = {name: self._earlier(value) for name, value in (self.globals | shared).items()}
        return {name: value for name, value in found.items() if value is not None and name not in self.structures}

    def setting(self, guess: Mapping[str, Known]) -> RoutineContext:
        """What a function that Dynare calls would see now."""
        of, parameters = self._workspace.declarations.of, self._workspace.parameters
        return RoutineContext(
            Partial(declared(self._workspace.declarations, self.model.model_name) | self.model.own),
            Partial(OPTIONS | self.structures["options_"].own),
            self.global_variables(),
            of(Kind.VARIABLE),
            of(Kind.PARAMETER),
            of(Kind.DETERMINISTIC),
            tuple(guess.get(name, 0.0) for name in of(Kind.VARIABLE)),
            tuple(guess.get(name, 0.0) for name in of(Kind.SHOCK)),
            {name: value for name, value in parameters.items() if isinstance(value, Unknown)},
        )

    def assign(self, target: MatlabNode, value: object, *, deletes: bool = False) -> None:
        if target.value == "M_" and not target.parts and self.store_of("M_") is self.base.variables:
            if value is not self.structures["M_"]:
                raise Untraceable("all of 'M_' is replaced")
        elif isinstance(value, Live) and not target.parts and target.value not in self.structures:
            value = Unknown(
                f"squall keeps no copy of Dynare's structures, such as '{target.value}'", None, self._place()
            )
        super().assign(target, value, deletes=deletes)

    def call(self, function: str | Handle, arguments: Sequence[Value], count: int) -> list[Value]:
        try:
            return super().call(function, arguments, count)
        except Unresolved as refusal:
            if refusal.place or self.frame is not self.base or not count:
                raise
            if refusal.name in self._workspace.parameters and not arguments:
                return [checked(self._workspace.parameters[refusal.name])]
            raise self._workspace.opaque or refusal from None

    def store(self, store: dict[str, Known], name: str, value: Known) -> None:
        """Assign for a statement of Dynare's, which may stand under a condition that is not known."""
        store[name] = self.doubt or value
        if store is not self._workspace.matlab:
            self._workspace.steady_state.pop(name, None)

    @property
    def in_block(self) -> bool:
        return bool(self._blocks.open)

    def add(self, statement: scanner.Statement) -> None:
        """Take the file's next statement. A block is evaluated when its `end` has come."""
        if statement.keyword != scanner.MATLAB:
            found = [MatlabStatement("foreign", statement.whole, value=statement)]
        else:
            # Reading a line costs no more than its length, which has a limit of its own.
            found = list(clauses(statement.whole, Budget()))
        for clause in found:
            for complete in self._blocks.add(clause):
                with self.guarded():
                    self.execute(complete)

    def finish(self) -> None:
        """Evaluate a block that the file leaves open."""
        with self.guarded():
            self.run(self._blocks.open[:1])

    def _do_foreign(self, statement: MatlabStatement) -> None:
        self.budget.spend(len(statement.value.whole.text) + sum(len(entry.text) for entry in statement.value.entries))
        self._dispatch(statement.value)

    def _do_function(self, statement: MatlabStatement) -> None:
        self.frame.siblings[statement.value[0]] = statement

    def execute(self, statement: MatlabStatement) -> None:
        if self.frame is not self.base:
            return super().execute(statement)
        if statement.kind == "foreign" and not self._level:
            return self._dispatch(statement.value)
        mark, outermost = len(self.exits), not self._level
        self._level += 1
        try:
            super().execute(statement)
            if outermost and self._is_idle(statement):
                self.skipped.append(statement.place)
        except Escape as escape:
            fails = escape.kind == ERROR or any(each.kind == ERROR for each in self.exits[mark:])
            if not outermost and (self.tries or not fails):
                raise
            del self.exits[mark:]
            self._skip(statement, Refusal("MATLAB would stop here", "Check what leads to this line.", statement.place))
        except Refusal as refusal:
            # The block around it would go on in an unknown way, so all of that block is skipped.
            if not outermost and (self.tries or isinstance(refusal, Exceeded) or self._jumps(statement)):
                raise
            if isinstance(refusal, Exceeded) and self.budget.left < 0:
                self.budget.left, self._reserve = self._reserve, self._reserve // 2
            self._skip(statement, refusal)
        finally:
            self._level -= 1
        return None

    def _is_idle(self, statement: MatlabStatement) -> bool:
        """Whether a line does nothing to the model, though it may be meant to."""
        if statement.kind == "assign":
            # Dynare hands a whole line to MATLAB, so an assignment in the middle of one does not reach the parameter.
            return any(target.value in self._workspace.parameters for target in statement.targets)
        return (
            statement.kind == "evaluate"
            and statement.expression.kind == "name"
            and statement.expression.value in SHOWING
        )

    def _jumps(self, statement: MatlabStatement) -> bool:
        jumps = ("return",) if statement.kind in ("for", "while") else ("return", "break", "continue")
        return any(inner.kind in jumps for inner in statement.walk())
