"""Why a model has no solution. A sampler meets thousands of such draws, so the words are found only when asked for."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from squall.errors import SolutionError
from squall.linalg.jit import Floats, Integers
from squall.model.equations import Assignment, Equation
from squall.solve.derivatives import LAG, LEAD, SHOCK, Derivatives, Hessian
from squall.solve.newton import SOLVED, Measured
from squall.solve.pencil import STABLE, Linearised

_LISTED = 5


class DeferredError(SolutionError):
    """A `SolutionError` whose cause, remedy and place are worked out when one of them is first read."""

    def __init__(self, explain: Callable[[], SolutionError]) -> None:
        self._explain = explain

    @cached_property
    def _explained(self) -> SolutionError:
        with np.errstate(all="ignore"):
            return self._explain()

    def __getattr__(self, name: str) -> Any:
        if name not in ("cause", "remedy", "place"):
            raise AttributeError(name)
        return getattr(self._explained, name)

    def __repr__(self) -> str:
        return repr(self._explained)

    def __reduce__(self) -> Any:
        return self._explained.__reduce__()


def listing(words: Iterable[str], most: int = 8) -> str:
    """ "a, b and c", cut short after `most` words."""
    items = list(words)
    if len(items) > most:
        items = [*items[:most], f"{len(items) - most} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def no_steady_state(
    derivatives: Derivatives, names: Sequence[str], here: Measured, steps: Sequence[Assignment], given: frozenset[str]
) -> SolutionError:
    """The first value that is missing, or else the equations with the largest residuals."""
    size, sources = derivatives.size, derivatives.sources
    undefined = {name for name, value in zip(names, here.point, strict=True) if not np.isfinite(value)}
    expressions = [*(equation.residual for equation in sources), *(step.value for step in steps)]
    used = {symbol.name for expression in expressions for symbol in expression.free_symbols}
    unset = [name for name in names[size:] if name in undefined and name in used and name not in given]
    if unset:
        return SolutionError(f"no finite value is given to {listing(unset)}", "Give each parameter a number.")
    if undefined & given:
        first = next((step for step in steps if step.name in undefined), None)
        return SolutionError(
            f"no steady state: its closed form gives '{first.name if first else min(undefined & given)}' no real value",
            "Look there, and in the values that it uses, for a division by zero or a root or log of a negative number.",
            first.place if first else None,
        )
    rows = derivatives.static_rows
    inconsistent = here.worst(rows, 1e-6) < SOLVED
    rows = np.arange(size) if inconsistent else rows
    residuals = np.nan_to_num(np.abs(here.evaluated[rows]), nan=np.inf)
    failing = rows[np.argsort(-residuals, kind="stable")[: np.count_nonzero(residuals >= 1e-6 * residuals.max())]]
    lines = [f"\n  {_name(sources[row])}: {_number(here.evaluated[row])}" for row in failing[:_LISTED]]
    if inconsistent:
        cause = "the steady state of the [static] equations does not solve the [dynamic] ones"
        remedy = "Choose parameters at which both hold."
    elif given & set(names[:size]):
        cause = "no steady state: the values given in closed form do not solve the model"
        remedy = "Correct the steady state of the variables in these equations, or the equations."
    elif derivatives.affine:
        cause = "no steady state: the linear equations contradict each other"
        remedy = "A unit root with a drift has no steady state: use growth rates, or `observation_trends`."
    else:
        cause = "no steady state was found"
        remedy = "Check these equations, give closer values in `initval`, or write a `steady_state_model` block."
    return SolutionError(f"{cause}. The largest residuals are{''.join(lines)}", remedy, sources[failing[0]].place)


def not_differentiable(derivatives: Derivatives, here: Measured) -> SolutionError:
    undefined = np.flatnonzero(~np.isfinite(here.point[: derivatives.size]))
    if len(undefined):
        names = listing(derivatives.equations.variables[variable] for variable in undefined)
        return SolutionError(f"the steady state of {names} is not a finite number", "Check its closed form.")
    slopes = here.evaluated[len(derivatives.sources) + derivatives.dynamic]
    return _no_derivative(derivatives, derivatives.dynamic[~np.isfinite(slopes)][0], "derivative")


def not_twice_differentiable(derivatives: Derivatives, hessian: Hessian, evaluated: Floats) -> SolutionError:
    return _no_derivative(derivatives, hessian.first[~np.isfinite(evaluated[hessian.source])][0], "second derivative")


def no_stable_solution(
    derivatives: Derivatives, model: Linearised, equation_order: Integers, variable_order: Integers
) -> SolutionError:
    """The collinear equations, or else the roots on the wrong side of the unit circle and who loads on them."""
    variables = [derivatives.equations.variables[variable] for variable in variable_order]
    equations = [derivatives.sources[row] for row in equation_order]
    roots = model.roots()
    # A singular pencil loses rank everywhere, and a regular one at its few roots only.
    left, singular, right = np.linalg.svd(model.at(0.83 + 0.41j))
    if roots is None or singular[-1] < 1e-13:
        null = singular <= max(singular[-1], 1e-10)
        rows = sorted(_loaded(np.abs(left[:, null]).max(axis=1), 1e-6), key=equation_order.__getitem__)
        free = listing(variables[index] for index in _loaded(np.abs(right[null]).max(axis=0), 1e-6))
        verb = "are collinear" if len(rows) > 1 else "says nothing"
        return SolutionError(
            f"the system is singular: to first order {listing(_name(equations[row]) for row in rows)} {verb}, "
            f"which leaves {free} undetermined",
            "Replace a redundant equation, such as the one that Walras's law implies, with the one that is missing.",
            equations[rows[0]].place,
        )
    roots = roots[np.argsort(np.abs(roots))]
    count, stable = len(model.states), int(np.count_nonzero(np.abs(roots) < STABLE))
    counts = f"{len(roots) - stable} of its roots are outside the unit circle, for {len(model.forward)} forward-looking variables"
    if stable > count:
        cause = f"the model is indeterminate, with many stable solutions: {counts}"
        remedy = (
            "Check that policy reacts strongly enough (the Taylor principle), and the timing of the variables named."
        )
    elif stable < count:
        cause = f"the model is explosive, with no stable solution: {counts}"
        remedy = "Check persistence parameters, and the timing of the variables named: a stock chosen today is used as k(-1)."
    else:
        cause = f"the model has no unique stable solution, as the rank condition fails: {counts}, but not for these"
        remedy = "One part of the model is explosive and another indeterminate: check the variables named."
    lines = []
    for root in roots[
        max(0, stable - 2 - max(0, min(stable - count, 3) - 1)) : stable + 2 + max(0, min(count - stable, 3) - 1)
    ]:
        if 1e-8 < abs(root) < 1e8:
            loadings = np.abs(np.linalg.svd(model.at(root))[2][-1])
            dynamic = np.union1d(model.states, model.forward)
            loaded = listing((variables[dynamic[index]] for index in _loaded(loadings[dynamic], 0.1)), _LISTED)
            value = f"{root.real:.6g}" if abs(root.imag) < 1e-9 else f"{root:.4g}".replace("j", "i")
            lines.append(f"\n  {value} (modulus {abs(root):.6g}), on {loaded}")
    return SolutionError(cause + (f". The roots nearest the circle are{''.join(lines)}" if lines else ""), remedy)


def _no_derivative(derivatives: Derivatives, entry: int, what: str) -> SolutionError:
    equation, kind = derivatives.sources[derivatives.rows[entry]], int(derivatives.kinds[entry])
    names = derivatives.equations.shocks if kind == SHOCK else derivatives.equations.variables
    argument = names[derivatives.columns[entry]] + {LAG: "(-1)", LEAD: "(+1)"}.get(kind, "")
    return SolutionError(
        f"{_name(equation)} has no finite {what} by {argument} at the steady state",
        "Look for a parameter with no value, a division by zero, or a power or log of a variable that is zero there.",
        equation.place,
    )


def _loaded(loadings: Floats, share: float) -> list[int]:
    """The positions with at least this share of the largest loading, the largest first."""
    return [int(index) for index in np.argsort(-loadings, kind="stable") if loadings[index] >= share * loadings.max()]


def _name(equation: Equation) -> str:
    line = f" (line {equation.place.line})" if equation.place and equation.place.line else ""
    ours = equation.name.startswith(("equation ", "definition of "))
    return (equation.name if ours else f"equation '{equation.name}'") + line


def _number(value: float) -> str:
    return f"{value:.4g}" if np.isfinite(value) else "not a finite number"
