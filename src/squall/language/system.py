"""From the lines of the model block to the square system that the solver takes."""

from dataclasses import replace

import symengine as se

from squall.errors import ModelError, Place
from squall.language import limits
from squall.language.constraints import ConstraintBlock
from squall.language.declarations import Declarations, Kind
from squall.language.model_block import ModelBlock, ModelScope, Written
from squall.language.timing import Timing
from squall.language.trends import Detrender
from squall.model.equations import Constraint, Equation, at_steady_state, substitute, timed
from squall.model.routine import Assignment


def build_system(
    declarations: Declarations, block: ModelBlock, constraints: ConstraintBlock, shock_levels: dict[str, float]
) -> tuple[list[Equation], list[Assignment], tuple[Constraint, ...]]:
    """The equations, with the auxiliary ones last, the steady state of each auxiliary variable, and the constraints."""
    timing = Timing(declarations)
    scope = ModelScope(declarations, block, timing)
    detrender = Detrender(declarations, scope, timing)

    def convert(lines: list[Written]) -> list[Equation]:
        return [
            Equation(
                scope.convert(line.expression),
                _title(line, number),
                _place(line),
                left=tuple(line.left_variables(declarations)),
                tags=tuple(value or key for key, value in line.tags.items()),
            )
            for number, line in enumerate(lines, 1)
        ]

    groups = constraints.versions([line for line in block.equations if "static" not in line.tags])
    dynamic = [line for line, *_ in groups if line is not None]
    others = [(row, line) for row, group in enumerate(groups) for line in group[1:]]
    if len(dynamic) > limits.EQUATIONS:
        raise limits.too_many_equations(_place(dynamic[limits.EQUATIONS]))
    # Until their timing is settled, the versions of the other regimes follow the equations.
    equations = convert(dynamic + [line for _, line in others if line is not None])
    statics = convert([line for line in block.equations if "static" in line.tags and "bind" not in line.tags])
    paired = [number for number, line in enumerate(dynamic) if "dynamic" in line.tags]
    if len(paired) != len(statics):
        cause = f"{len(statics)} equations are tagged [static] and {len(paired)} [dynamic]"
        place = (statics[0] if statics else equations[paired[0]]).place
        raise ModelError(cause, "Give each [static] equation one [dynamic] partner.", place)

    constants = {at_steady_state(name): se.RealDouble(level) for name, level in shock_levels.items()}
    logs = {
        name: timing.holder(se.log(timing.symbol(name)), declarations.places[name], f"LOG_{name}")
        for name in declarations.logged
        if declarations.kinds.get(name) is Kind.VARIABLE
    }

    def finish(equation: Equation) -> Equation:
        residual = detrender.stationary(equation).residual
        if logs:
            residual = timing.substitute(
                residual, lambda name, shift: se.exp(timing.symbol(logs[name], shift)) if name in logs else None
            )
        return replace(equation, residual=substitute(residual, constants))

    for number, step in enumerate(timing.steady_state):
        if step.name not in logs.values():
            timing.definitions[step.name] = definition = finish(timing.definitions[step.name])
            timing.steady_state[number] = replace(step, value=timing.static(timed(step.name) - definition.residual))
    equations = [finish(equation) for equation in equations]
    for number, static in zip(paired, statics, strict=True):
        equations[number] = replace(equations[number], static=timing.static(finish(static).residual))
    equations = timing.within_one_period(equations)
    for row, line in others:
        version = se.Integer(0) if line is None else equations.pop(len(dynamic)).residual
        equations[row] = replace(equations[row], versions=(*equations[row].versions, version))

    levels = {at_steady_state(name): timed(name) for name in (*declarations.of(Kind.VARIABLE), *timing.definitions)}
    steady_state = [replace(step, value=substitute(step.value, levels)) for step in timing.steady_state]
    return equations, steady_state, constraints.convert(scope, timing)


def _title(line: Written, number: int) -> str:
    return line.tags.get("name") or f"equation {number}"


def _place(line: Written) -> Place:
    """Where the equation itself starts, below any tags."""
    fragment = line.expression.fragment
    first = min(node.at for node in line.expression.nodes())
    return fragment.place(len(fragment.text[:first].rstrip("( \t")) if line.tags else 0)


def check_square(declarations: Declarations, block: ModelBlock, equations: list[Equation], auxiliary: int) -> None:
    """Refuse a model whose counts of equations and variables differ, or that has a variable in no equation."""
    variables, count = declarations.of(Kind.VARIABLE), len(equations) - auxiliary
    present = set().union(
        *(each.free_symbols for equation in equations for each in (equation.residual, *equation.versions))
    )
    absent = [name for name in variables if not any(timed(name, shift) in present for shift in (-1, 0, 1))]
    hint = f"No equation has {', '.join(absent[:10])}. " if absent else ""
    if count != len(variables) or not count:
        raise ModelError(
            f"the model has {count} equation{'s' * (count != 1)} for {len(variables)} variables",
            f"{hint}Give it one equation for each name in 'var'.",
            block.opening.place() if block.opening else None,
        )
    if absent:
        remedy = "Use it in an equation, or remove it together with one equation."
        raise ModelError(f"the variable '{absent[0]}' is in no equation", remedy, declarations.places[absent[0]])
