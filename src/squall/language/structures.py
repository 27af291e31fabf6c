"""Dynare's structures `M_`, `oo_` and `options_`, as the MATLAB code of a .mod file sees them."""

import math
from collections.abc import Callable

from squall.errors import Place
from squall.language.declarations import Declarations, Kind
from squall.language.shocks import ShockMoments
from squall.language.workspace import Known, Unknown, Workspace
from squall.matlab.limits import Budget, Refusal
from squall.matlab.values import Cell, Live, Partial, Value, cell_of, describe, matrix, objects, real, settled

_SOLVER_TOLERANCE = 2.0 ** (-52 / 3)
OPTIONS = Partial(
    dict.fromkeys(("bytecode", "block", "debug", "ramsey_policy", "discretionary_policy", "noprint"), False),
    steadystate_flag=1.0,
    instruments=Cell(objects([], 0, 0)),
    solve_tolf=_SOLVER_TOLERANCE,
    solve_tolx=_SOLVER_TOLERANCE**2,
    dynatol=Partial(f=1e-5, x=1e-5),
    steady=Partial(maxit=50.0),
)


class Untraceable(Refusal):
    """Code changes parameters or variances in a way that squall cannot follow."""


def declared(declarations: Declarations, name: str) -> Partial:
    """The fields of `M_` that hold names and counts. Auxiliary variables are squall's own, and are not among them."""
    fields = Partial(fname=name, dname=name, aux_vars=Cell(objects([], 0, 0)))
    for prefix, kind in {
        "endo": Kind.VARIABLE,
        "exo": Kind.SHOCK,
        "exo_det": Kind.DETERMINISTIC,
        "param": Kind.PARAMETER,
    }.items():
        names = declarations.of(kind)
        fields |= {f"{prefix}_names": cell_of(names), f"{prefix}_nbr": float(len(names))}
    fields["orig_endo_nbr"] = fields["endo_nbr"]
    return fields


class Structure(Live):
    """It keeps the fields that the code sets, over those that `known` gives."""

    def __init__(self, name: str, known: Callable[[], Partial], budget: Budget) -> None:
        self._name, self._known, self._budget = name, known, budget
        self.own = Partial()

    def get(self, field: str) -> Value:
        fields = self.own if field in self.own else self._known()
        if field not in fields:
            raise Refusal(f"squall does not have '{self._name}.{field[:40]}'")
        return fields[field]

    def set(self, field: str, value: Value) -> None:
        inner = self.own
        *path, last = field.split(".")
        for name in path:
            old = inner.get(name)
            inner[name] = Partial(old) if isinstance(old, dict) else Partial()
            inner = inner[name]
        inner[last] = value


class OptionsStructure(Structure):
    """`follow` applies the value of a field, if squall has any use for it."""

    def __init__(self, follow: Callable[[str, Value], None], budget: Budget) -> None:
        super().__init__("options_", lambda: OPTIONS, budget)
        self._follow = follow

    def set(self, field: str, value: Value) -> None:
        super().set(field, value)
        self._follow(field, float(value) if isinstance(value, bool) else value)


class DynareResults(Structure):
    """`oo_`, of which squall knows the steady state."""

    def __init__(self, workspace: Workspace, budget: Budget) -> None:
        super().__init__("oo_", self._steady_state, budget)
        self._workspace = workspace

    def _steady_state(self) -> Partial:
        workspace = self._workspace
        self._budget.spend(len(workspace.declarations.kinds))
        known = workspace.guess | workspace.steady_state
        levels = [
            [known.get(name, 0.0) for name in workspace.declarations.of(kind)] for kind in (Kind.VARIABLE, Kind.SHOCK)
        ]
        return Partial(
            steady_state=objects(levels[0], len(levels[0]), 1), exo_steady_state=objects(levels[1], len(levels[1]), 1)
        )


class ModelStructure(Structure):
    """`M_`. Its `params` and `Sigma_e` are the workspace's parameters and the shocks' moments."""

    def __init__(
        self, name: str, workspace: Workspace, moments: ShockMoments, budget: Budget, place: Callable[[], Place]
    ) -> None:
        super().__init__("M_", self._declared, budget)
        self.model_name, self._workspace, self._moments, self._place = name, workspace, moments, place
        self._kinds: dict[str, Kind] = {}
        self._fields = Partial()
        self.changes: list[Place] = []  # the lines that have set parameters or variances
        self.places: dict[str, Place] = {}  # the line that last set each other field

    def _declared(self) -> Partial:
        declarations = self._workspace.declarations
        self._budget.spend(len(declarations.kinds) // 50)
        if self._kinds != declarations.kinds or not self._fields:
            self._kinds, self._fields = dict(declarations.kinds), declared(declarations, self.model_name)
        return self._fields

    def get(self, field: str) -> Value:
        workspace = self._workspace
        if field == "params":
            self._budget.spend(len(workspace.declarations.kinds) // 5)
            known = workspace.parameters | workspace.steady_state
            return _plain([known.get(name, math.nan) for name in workspace.declarations.of(Kind.PARAMETER)], 1)
        if field == "Sigma_e":
            shocks = workspace.declarations.of(Kind.SHOCK)
            self._budget.spend(len(shocks) ** 2)
            return _plain([self._covariance(row, column) for column in shocks for row in shocks], len(shocks))
        return super().get(field)

    def _covariance(self, row: str, column: str) -> Known:
        moments = self._moments
        factors = [moments.deviations.get(row, 0.0), moments.deviations.get(column, 0.0)]
        for pair in ((row, column), (column, row)) if row != column else ():
            if pair in moments.covariances:
                return moments.covariances[pair]
            factors += [moments.correlation(pair)] if pair in moments.correlations else []
        if row != column and len(factors) == 2:
            return 0.0
        return next((factor for factor in factors if isinstance(factor, Unknown)), None) or math.prod(factors)

    def set(self, field: str, value: Value) -> None:
        if field.partition(".")[0] in ("H", "Correlation_matrix", "Correlation_matrix_ME") or field.startswith(
            ("params.", "Sigma_e.")
        ):
            raise Untraceable(f"squall does not follow changes to 'M_.{field}'")
        if field not in ("params", "Sigma_e"):
            self.places[field.partition(".")[0]] = self._place()
            return super().set(field, value)
        old, new = matrix(self.get(field)), real(matrix(value))
        if new.shape not in (old.shape, old.shape[::-1]):
            raise Untraceable(f"'M_.{field}' is given {describe(value)}")
        self.changes.append(self._place())
        declarations = self._workspace.declarations
        names = declarations.of(Kind.PARAMETER if field == "params" else Kind.SHOCK)
        for position, (before, after) in enumerate(
            zip(old.ravel(order="F").tolist(), new.ravel(order="F").tolist(), strict=True)
        ):
            if before == after or (before != before and after != after):
                continue
            after = after if isinstance(after, Unknown) else float(after)
            if field == "params":
                self._workspace.set_parameter(names[position], after)
            else:
                self._moments.set_cell(
                    names[position % len(names)], names[position // len(names)], after, self._place()
                )
        return None


def _plain(items: list[Known], columns: int) -> Value:
    """An element without a value raises only when it is read."""
    array = objects(items, len(items) // max(columns, 1), columns)
    return array if array.size == 1 else settled(array)
