"""Runs through the statements of a file in order, as Dynare would, and keeps what they say."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from squall.errors import ModelError, Place, SolutionError
from squall.language import limits
from squall.language.constraints import ConstraintBlock
from squall.language.declarations import Declarations, Kind
from squall.language.estimated import EstimatedBlock
from squall.language.external import ExternalFunctions
from squall.language.keywords import COMMANDS, DECLARATIONS, UNSUPPORTED
from squall.language.laws import Laws
from squall.language.matlab import Matlab
from squall.language.model_block import ModelBlock
from squall.language.occbin import Occbin
from squall.language.options import FORMAT_1_NOTE, Options, unsupported
from squall.language.restrictions import read_restrictions
from squall.language.routines import RoutineContext, SteadyStateFile, SteadyStateLines
from squall.language.scanner import ASSIGNMENT, Scanner, Statement
from squall.language.shocks import ShockMoments
from squall.language.source import Fragment, Source, header_options
from squall.language.steady_state import SteadyStateBlock, read_initval, read_saved_values, split_assignment
from squall.language.syntax import parse_expression
from squall.language.workspace import Known, Unknown, Workspace
from squall.matlab.limits import Budget
from squall.matlab.project import Project
from squall.matlab.translation import Body, evaluate_once
from squall.matlab.values import Value

Handler = Callable[[Statement], object]

# These would change an `estimation` wherever they stand before it.
_OF_THE_LIKELIHOOD = ("filter_initial_state", "deterministic_trends")
_OCCBIN = ("occbin_setup", "occbin_solver")


@dataclass(frozen=True)
class Calibration:
    """The values in force at the first `stoch_simul` or `estimation`, or else at the end of the file."""

    parameters: dict[str, Known]
    guess: dict[str, Known]
    moments: ShockMoments
    opaque: Unknown | None
    setting: RoutineContext


class Interpreter:
    def __init__(self, source: Source, folder: Path | None, name: str, project: Project) -> None:
        self.declarations = declarations = Declarations(strict="nostrict" not in header_options(source.text))
        self.workspace = Workspace(declarations)
        self.model = ModelBlock(declarations, ExternalFunctions(project))
        self.steady_state = SteadyStateBlock(declarations)
        self.options = Options(folder, format_1=f"\n{FORMAT_1_NOTE}\n" in source.text)
        self.estimated = EstimatedBlock(self.workspace, self.options)
        self.laws = Laws(self.workspace)
        self.constraints, self.occbin = ConstraintBlock(declarations, self.model), Occbin(self.workspace)
        self.skipped: list[Place] = []
        self.too_late: list[Place] = []  # lines between `stoch_simul` and `estimation` that change values
        self.refused_later: ModelError | None = None
        self._moments = ShockMoments()
        self._matlab = Matlab(name, project, self.workspace, self._moments, self._set_option, self._dispatch)
        self._matlab.skipped = self.skipped
        self.name, self.project, self._steady_state_file, self._steady_budget = (
            name,
            project,
            f"{name}_steadystate",
            Budget(),
        )
        self._fixed: Calibration | None = None
        self._has_estimation = False
        self._steady_runs = 0
        self._ignored: list[Place] = []
        self._folder = folder or Path()
        self._homotopy_ends: dict[str, Known] = {}
        self.inlined: list[tuple[Fragment, str]] = []  # each command that reads a file, and statements that do the same

        # These describe the model, and count wherever they stand.
        self._structure: dict[str, Handler] = dict.fromkeys(DECLARATIONS, declarations.declare) | {
            "change_type": declarations.change_type,
            "var_remove": declarations.remove,
            "predetermined_variables": declarations.set_predetermined,
            "varobs": declarations.set_observables,
            "external_function": self.model.externals.declare,
            "model": self.model.add,
            "model_options": self.model.set_options,
            "model_remove": self.model.remove_with_variables,
            "model_replace": self.model.replace,
            "steady_state_model": self.steady_state.add,
            "large_shocks": self.laws.read_large_shocks,
            "shock_groups": self.laws.read_shock_groups,
            "occbin_constraints": self._skip if self.options.format_1 else self.constraints.read,
        }
        # These count up to the first `estimation`.
        self._setup: dict[str, Handler] = {
            "estimated_params": self.estimated.read,
            "estimated_params_init": self._amend_estimated,
            "estimated_params_bounds": self._amend_estimated,
            "estimated_params_remove": self._amend_estimated,
            "observation_trends": self.laws.read_observation_trends,
            "heteroskedastic_shocks": self.laws.read_scales,
            "unit_root_vars": self.options.read_unit_roots,
            "set_time": self.options.read_time,
            "moment_calibration": self._restrict,
            "irf_calibration": self._restrict,
            "data": self.options.read_data,
            "estimation": self._estimation,
        }
        # These count up to the first `stoch_simul` or `estimation`.
        self._values: dict[str, Handler] = {
            ASSIGNMENT: self._assign,
            "shocks": self._shocks,
            "sigma_e": lambda statement: self._moments.read_matrix(statement, self.workspace, self._matlab.doubt),
            "initval": self._initval,
            "endval": self._initval,
            "steady": self._steady,
            "check": self._steady,
            "resid": lambda statement: None,
            "homotopy_setup": self._homotopy,
            "load_params_and_steady_state": self._load_values,
            "stoch_simul": self._simulation,
        }
        readers = re.finditer("|".join([*self._setup, *_OCCBIN, "large_shocks"]), source.text, re.IGNORECASE)
        self._last_reader = max((word.start() for word in readers), default=0)  # of values, after they are fixed
        for statement in Scanner(source, declarations.is_parameter):
            self._take(statement)
        self._matlab.finish()
        if not self._has_estimation:
            self._take_scales()
        self.model.drop_unused_variables()
        self.calibration = self._fix_values()

    def _take(self, statement: Statement) -> None:
        """MATLAB's blocks decide which statements run, for as long as any value may still be needed."""
        over = self._has_estimation or (self._fixed and statement.whole.start > self._last_reader)
        if statement.keyword in self._structure or (over and not self._matlab.in_block):
            self._dispatch(statement)
        else:
            self._matlab.add(statement)

    def _dispatch(self, statement: Statement) -> None:
        keyword = statement.keyword
        if keyword in COMMANDS and keyword not in DECLARATIONS and not self._fixed:
            _check_semicolon(statement)
        if keyword in self._structure:
            self._structure[keyword](statement)
        elif keyword in self._setup and not self._has_estimation:
            if keyword != "estimation" and (doubt := self._matlab.doubt):
                cause = f"{doubt.cause}, and it decides whether '{keyword}' applies"
                raise ModelError(cause, "Choose with the macro processor's @#if instead.", doubt.place)
            self._setup[keyword](statement)
        elif self._is_occbin(statement):
            self._occbin(statement)
        elif keyword in self._values and not self._fixed:
            self._values[keyword](statement)
        elif keyword in ("stoch_simul", "estimation"):
            self.options.read_later(statement)
            self._skip(statement)
        elif keyword in UNSUPPORTED and not self.options.format_1:
            refusal = unsupported(keyword, UNSUPPORTED[keyword], statement.whole)
            if not self._fixed or (keyword in _OF_THE_LIKELIHOOD and not self._has_estimation):
                raise refusal
            self.refused_later = self.refused_later or refusal
            self._skip(statement)
        elif keyword == ASSIGNMENT and not self._has_estimation:
            self._follow_for_priors(statement)
        elif keyword not in ("steady", "check", "resid"):
            self._skip(statement)
            if keyword in ("shocks", "sigma_e") and self._fixed and not self._has_estimation:
                self.too_late.append(statement.whole.place())

    def _is_occbin(self, statement: Statement) -> bool:
        surprises = statement.keyword == "shocks" and "surprise" in statement.rest.options()[0]
        return (surprises or statement.keyword in _OCCBIN) and not self.options.format_1

    def _occbin(self, statement: Statement) -> None:
        """These count up to the first `estimation`, after which Dynare has other values."""
        doubt = self._matlab.doubt
        if self._has_estimation or (doubt and statement.keyword == "occbin_solver"):
            self._skip(statement)
        elif statement.keyword == "shocks":
            self.occbin.read_surprises(statement, doubt)
            self.skipped += [] if self.constraints.written else [statement.whole.place()]
        elif doubt and statement.rest.text:
            cause = f"{doubt.cause}, and it decides whether the options of 'occbin_setup' apply"
            raise ModelError(cause, "Choose with the macro processor's @#if instead.", doubt.place)
        else:
            (self.occbin.read_setup if statement.keyword == "occbin_setup" else self.occbin.read_solver)(statement)

    def _set_option(self, field: str, value: Value, place: Place) -> bool:
        if field.startswith("occbin.") and not (self._has_estimation or self.options.format_1):
            return self.occbin.set_from_matlab(field.removeprefix("occbin."), value, place)
        return self.options.set_from_matlab(field, value)

    def _take_scales(self) -> None:
        if not self.options.format_1 and (given := self._matlab.model.own.get("heteroskedastic_shocks")) is not None:
            self.laws.take_scales(given, self._matlab.model.places["heteroskedastic_shocks"])

    def _skip(self, statement: Statement) -> None:
        self.skipped.append(statement.whole.place())
        self.options.note_variables(statement)

    def _follow_for_priors(self, statement: Statement) -> None:
        """The model's values are fixed by now, but a prior further down may still use what this line sets."""
        self._skip(statement)
        self.too_late.append(statement.whole.place())
        try:
            self._assign(statement)
        except ModelError as error:
            self.workspace.opaque = Unknown(error.cause, error.remedy, error.place)

    def _assign(self, statement: Statement) -> None:
        target, formula = split_assignment(statement.whole)
        value = self.workspace.scalar(parse_expression(formula))
        for store in (self.workspace.parameters, self.workspace.matlab):
            self._matlab.store(store, target.text, value)
        if isinstance(value, Unknown):
            self._skip(statement)

    def _shocks(self, statement: Statement) -> None:
        deterministic = self._moments.read(statement, self.workspace, self._matlab.doubt)
        self.skipped += [entry.place() for entry in deterministic]

    def _initval(self, statement: Statement) -> None:
        for name, value in read_initval(statement, self.workspace).items():
            self._matlab.store(self.workspace.guess, name, value)

    def _set(self, name: str, value: Known) -> None:
        store = self.workspace.parameters if self.declarations.is_parameter(name) else self.workspace.guess
        self._matlab.store(store, name, value)

    def _homotopy(self, statement: Statement) -> None:
        """Each `steady` from here on ends at these values. The solver needs no path to them."""
        self._homotopy_ends = {}
        for entry in statement.entries:
            fields = entry.split(",")
            name = self.declarations.require(fields[0], Kind.PARAMETER, Kind.SHOCK, Kind.DETERMINISTIC)
            self._homotopy_ends[name] = self.workspace.scalar(parse_expression(fields[-1]))

    def _load_values(self, statement: Statement) -> None:
        values = read_saved_values(statement, self._folder, self.declarations)
        parameters, guesses = "", ""
        for name, value in values.items():
            self._set(name, value)
            if self.declarations.is_parameter(name):
                parameters += f"{name} = {value!r}; "
            else:
                guesses += f"{name} = {value!r}; "
        self.inlined.append((statement.whole, f"{parameters}initval; {guesses}end"))

    def _steady(self, statement: Statement) -> None:
        self.options.read_steady(statement)
        workspace, place = self.workspace, statement.whole.place()
        for name, value in self._homotopy_ends.items() if statement.keyword == "steady" else ():
            self._set(name, value)
        self._steady_runs += 1
        if self._steady_runs > limits.STEADY_COMMANDS:
            cause = f"there are more 'steady' and 'check' commands than the limit of {limits.STEADY_COMMANDS}"
            raise ModelError(cause, "Keep one.", place)
        unknown = Unknown("squall does not keep the result of this command", "Compute the value in a formula.", place)
        workspace.steady_state = dict.fromkeys(self.declarations.of(Kind.VARIABLE), unknown)
        workspace.steady_state |= self.steady_state.values(workspace.parameters, workspace.guess, rough=False)
        if (body := self.steady_state_code(self._matlab.setting(workspace.guess))) is not None:
            self._run_steady_state(body)
            self._matlab.forget_effects_of(self._steady_state_file)

    def steady_state_code(self, setting: RoutineContext) -> Body | None:
        """The MATLAB that gives the steady state. As in Dynare, a block comes before a file."""
        if self.steady_state.external_call():
            return SteadyStateLines(self.steady_state.as_matlab(), setting, self.declarations.of(Kind.SHOCK))
        if self.steady_state.steps or not self.project.code(self._steady_state_file):
            return None
        return SteadyStateFile(self._steady_state_file, setting)

    def _run_steady_state(self, body: Body) -> None:
        """The parameters that it sets keep their values from here on. If it fails, the solver will say why."""
        workspace = self.workspace
        given = workspace.guess | workspace.parameters
        inputs = {name: given.get(name, math.nan) for name in self.declarations.of(Kind.PARAMETER)}
        inputs |= {name: given.get(name, 0.0) for name in self.declarations.of(Kind.DETERMINISTIC)}
        inputs = {name: value if isinstance(value, float) else math.nan for name, value in inputs.items()}
        try:
            results = evaluate_once(self.project, body, inputs, self._steady_budget)
        except (ModelError, SolutionError):
            return
        for name, value in results.items():
            if not self.declarations.is_parameter(name) or self.steady_state.steps:
                workspace.steady_state[name] = value
            elif value != inputs[name] and not math.isnan(value):
                self._set(name, value)

    def _amend_estimated(self, statement: Statement) -> None:
        self.skipped += [line.place() for line in self.estimated.amend(statement)]

    def _restrict(self, statement: Statement) -> None:
        if not self.options.format_1:
            self.options.restrict(statement, read_restrictions(statement, self.workspace))

    def _simulation(self, statement: Statement) -> None:
        self.options.read_simulation(statement)
        self._fix_values()

    def _estimation(self, statement: Statement) -> None:
        self.options.read_estimation(statement)
        for name in self.options.listed:
            if not name.text.startswith("AUX_"):
                self.declarations.require(name, Kind.VARIABLE)
        self._fix_values()
        self._take_scales()
        if self.constraints.written and not self.occbin.is_set_up:
            self.occbin.notices.append(
                "Without 'occbin_setup', Dynare's 'estimation' would ignore the constraints. squall respects them."
            )
        self._has_estimation = True
        self._ignored = [*self.too_late, *self._matlab.model.changes]

    @property
    def ignored_changes(self) -> list[Place]:
        """The lines that Dynare would apply to its `estimation`, and squall does not."""
        return self._ignored

    def _fix_values(self) -> Calibration:
        if self._fixed is None:
            if why := self._matlab.untraceable:
                cause = f"MATLAB code changes parameters or variances in a way that squall cannot follow: {why.cause}"
                raise ModelError(cause, "Write the values as plain assignments and a 'shocks' block.", why.place)
            self._matlab.model.changes.clear()
            workspace = self.workspace
            # A parameter that only MATLAB's workspace has, from a line before its declaration, takes that value.
            names = self.declarations.of(Kind.PARAMETER)
            parameters = {name: workspace.matlab[name] for name in names if name in workspace.matlab}
            parameters = {name: value for name, value in parameters.items() if isinstance(value, float | Unknown)}
            parameters |= workspace.parameters
            self._fixed = Calibration(
                parameters,
                dict(workspace.guess),
                self._moments.copy(),
                workspace.opaque,
                self._matlab.setting(workspace.guess),
            )
        return self._fixed


def _check_semicolon(statement: Statement) -> None:
    """A command without its semicolon would swallow the next statement, and whatever value that sets."""
    rest = statement.rest.options()[1]
    if (rest.text and statement.keyword in ("steady", "check", "resid")) or len(rest.split("=")) == 2:
        raise rest.error(f"a semicolon is missing after '{statement.keyword}'", "Add it before this.")
