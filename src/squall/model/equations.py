"""The equations of a `.mod` file in the form that the solver takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from symengine import Basic, Symbol, nan

from squall.errors import Place
from squall.model.regimes import RegimeOptions, Surprises
from squall.model.routine import Assignment, Routine
from squall.model.specification import Specification


def timed(name: str, shift: int = 0) -> Symbol:
    """The symbol of a variable `shift` periods ahead. Parameters and shocks have the symbol of shift 0."""
    return Symbol(f"{name}({shift:+d})" if shift else name)


def at_steady_state(name: str) -> Symbol:
    """The symbol of a variable's steady state: a constant when the dynamic equations are differentiated."""
    return Symbol(f"{name}(ss)")


def covariance_name(first: str, second: str) -> str:
    """The name under which a `prior_routine` takes the covariance of two shocks, or of two measurement errors."""
    return f"({first}, {second})"


def prior_inputs(parameters: Sequence[str], variables: Sequence[str], *groups: Sequence[str]) -> list[str]:
    """The inputs of a `prior_routine`: parameters, steady state, and each group's covariance matrix row by row."""
    covariances = (covariance_name(row, column) for names in groups for row in names for column in names)
    return [*parameters, *(at_steady_state(name).name for name in variables), *covariances]


def substitute(expression: Basic, values: Mapping[Symbol, Basic]) -> Basic:
    """The expression with `values` in place of their symbols, at a cost that does not grow with their number."""
    used = {symbol: values[symbol] for symbol in expression.free_symbols if symbol in values}
    try:
        return expression.xreplace(used) if used else expression
    except RuntimeError:  # a comparison with a number that is not real
        return nan


@dataclass(frozen=True)
class Equation:
    """E_t residual = 0. `static`, in symbols of shift 0, replaces it in the steady state if the file gives one."""

    residual: Basic
    name: str
    place: Place | None = None
    static: Basic | None = None
    left: tuple[str, ...] = ()  # the variables on its left side
    tags: tuple[str, ...] = ()  # the values of its tags, and the names of those without one
    versions: tuple[Basic, ...] = ()  # its residual in regimes 1, 2, ..., if it changes with the constraints


@dataclass(frozen=True)
class Inequality:
    """lower < upper, or <= unless `strict`, in the levels of the current variables."""

    lower: Basic
    upper: Basic
    strict: bool
    place: Place | None = None

    @property
    def negation(self) -> "Inequality":
        return Inequality(self.upper, self.lower, not self.strict, self.place)


@dataclass(frozen=True)
class Constraint:
    """A slack constraint starts to bind where `bind` holds, and a binding one relaxes where `relax` does."""

    name: str
    bind: Inequality
    relax: Inequality


@dataclass(frozen=True, eq=False, kw_only=True)
class Equations:
    """A square system whose variables have shifts -1, 0 and +1 only, and whose shocks have shift 0.

    Model locals are substituted and trends removed. Kinks (`abs`, `sign`, `min`, `max`, comparisons) are written
    with `Piecewise`, so every expression can be differentiated and compiled.
    """

    variables: tuple[str, ...]  # the declared ones, then the auxiliary ones
    shocks: tuple[str, ...]
    parameters: tuple[str, ...]
    equations: tuple[Equation, ...]
    linear: bool = False
    steady_state_model: tuple[Assignment, ...] | None = None
    auxiliary_steady_state: tuple[Assignment, ...] = ()  # each auxiliary variable, given those before it
    initial_guess: Mapping[str, float] = field(default_factory=dict)  # `initval`, of variables and shocks; else zero
    check_steady_state: bool = True  # false after `steady(nocheck)`
    loglinear: bool = False
    observation_trends: Mapping[str, Basic] = field(default_factory=dict)
    steady_state_routine: Routine | None = None  # from MATLAB; `steady_state_model` has it too if it is all formulas
    steady_state_file: Place | None = None  # a `_steadystate.m` that an earlier squall did not store with the text
    constraints: tuple[Constraint, ...] = ()  # occasionally binding
    regime_options: RegimeOptions = field(default_factory=RegimeOptions)
    simulations: tuple[Surprises, ...] = ()  # one for each `occbin_solver`


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ModelFile(Specification):
    """What a `.mod` file says. `source` is its text after macro expansion, which loads to the same model alone."""

    equations: Equations
    source: str
    prior_routine: Routine | None = None  # `NAME_prior_restrictions.m`: a term of the log prior

    @property
    def constraints(self) -> tuple[str, ...]:
        return tuple(constraint.name for constraint in self.equations.constraints)
