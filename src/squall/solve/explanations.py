"""Why a model has no solution. A sampler meets thousands of such draws, so the words are found only when asked for."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from squall.errors import SolutionError
from squall.linalg.jit import Floats, Integers
from squall.model.equations import Equation, timed
from squall.model.routine import Assignment
from squall.solve.derivatives import LAG, LEAD, SHOCK, Derivatives, Hessian
from squall.solve.newton import SOLVED, Measured
from squall.solve.pencil import STABLE, STATIONARY, Linearised

_LISTED, _MOST_EXAMINED = 5, 40
_INFLATION = re.compile(r"(p+ii?e?|pinf|infl[a-z]*)(_?[a-z]|_\w+|hat)?", re.IGNORECASE)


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

    @property
    def args(self) -> tuple[Any, ...]:  # type: ignore[override]
        return self._explained.args

    def __repr__(self) -> str:
        return repr(self._explained)

    def __reduce__(self) -> Any:
        return self._explained.__reduce__()


def listing(words: Iterable[str], most: int = 8) -> str:
    """The words as in a sentence, cut short after `most` of them."""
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
    inconsistent = len(sources) > size and here.worst(rows, 1e-6) < SOLVED
    rows = np.arange(size) if inconsistent else rows
    residuals = np.nan_to_num(np.abs(here.evaluated[rows]), nan=np.inf, posinf=np.inf)
    failing = rows[np.argsort(-residuals, kind="stable")[: np.count_nonzero(residuals >= 1e-6 * residuals.max())]]
    lines = [f"\n  {equation_name(sources[row])}: {_number(here.evaluated[row])}" for row in failing[:_LISTED]]
    if np.isinf(residuals).any():
        cause = "no steady state: an equation cannot be evaluated"
        remedy = "Look for a division by zero or a root or log of a negative number, and check the values in `initval`."
    elif inconsistent:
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
    if np.isfinite(slopes).all():
        cause = "the model's coefficients are too large to compute with"
        return SolutionError(cause, "Look for a parameter or a steady state with an extreme value.")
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
            f"the system is singular: to first order {listing(equation_name(equations[row]) for row in rows)} {verb}, "
            f"which leaves {free} undetermined",
            "Replace a redundant equation, such as the one that Walras's law implies, with the one that is missing.",
            equations[rows[0]].place,
        )
    roots = roots[np.argsort(np.abs(roots))]
    if model.stable == STATIONARY and np.count_nonzero(np.abs(roots) < STABLE) == len(model.states):
        return unit_root_at_start()
    return _miscounted(roots, model, derivatives, variables, equations)


def unit_root_at_start() -> SolutionError:
    return SolutionError(
        "the model has a unit root, so there is no ergodic distribution to start from",
        "Use the diffuse start: `diffuse_filter` in the `estimation` command, or --lik-init 3.",
    )


class _Root(NamedTuple):
    """A root, with the variables that move most on the path x_t = root^t v and the equations that set it."""

    value: complex
    stable: bool
    variables: list[str]
    equations: list[Equation]

    def __str__(self) -> str:
        root, side = self.value, "inside" if self.stable else "outside"
        value = f"{root.real:.6g}" if abs(root.imag) < 1e-6 else f"{root.real:.4g}{root.imag:+.4g}i"
        return f"\n  {value} (modulus {abs(root):.6g}, {side}): {listing(self.variables, _LISTED)}"


def _miscounted(
    roots: NDArray[np.complex128],
    model: Linearised,
    derivatives: Derivatives,
    variables: Sequence[str],
    equations: Sequence[Equation],
) -> SolutionError:
    count, stable = len(model.states), int(np.count_nonzero(np.abs(roots) < model.stable))
    inside, outside = (
        list(islice(_described(side, model, variables, equations), 3))
        for side in (roots[:stable][::-1], roots[stable:])
    )
    counts = f"{_counted(len(roots) - stable, 'root')} outside the unit circle"
    counts += f" for {_counted(len(model.forward), 'forward-looking variable')}"
    if stable > count:
        cause = f"the model is indeterminate, with many stable solutions: it has {counts}"
        advice = _against_indeterminacy(inside[: stable - count], derivatives)
        if np.count_nonzero(np.abs(roots) < STATIONARY) == count:
            advice.insert(
                0, "A root on the circle counts as stable, except in an estimation or under qz_criterium < 1."
            )
    elif stable < count:
        cause = f"the model is explosive, with no stable solution: it has {counts}"
        advice = _against_explosion(outside, derivatives)
    else:
        cause = f"the model has no unique stable solution: it has {counts}, but the rank condition fails"
        advice = ["One part of the model is explosive and another is indeterminate: check the variables named."]
    if inside or outside:
        cause += ". Stable exogenous processes aside, the roots nearest the circle and the variables on them are"
    lines = dict.fromkeys(map(str, [*inside[::-1], *outside]))
    return SolutionError(cause + "".join(lines), " ".join(advice) or "Check the timing of each variable.")


def _against_indeterminacy(roots: Sequence[_Root], derivatives: Derivatives) -> list[str]:
    """Advice from the equations that set the roots which should be outside."""
    file, names = derivatives.equations, list(dict.fromkeys(name for root in roots for name in root.variables))
    led = []
    for equation in dict.fromkeys(equation for root in roots for equation in root.equations):
        symbols = {symbol.name.partition("(")[0] for symbol in equation.residual.free_symbols}
        moving = {name.partition("[")[0] for name in symbols.intersection(file.variables)} - set(file.shocks)
        ahead = [name for name in names if timed(name, 1) in equation.residual.free_symbols]
        if ahead and len(moving) == 1 and not equation.name.startswith("definition of "):
            name = moving.pop()
            return [
                *_sources(roots, derivatives),
                f"There '{name}' depends on no other variable and is dated ahead, so only its expectation is set. "
                f"If it is an exogenous process, write it one period earlier, with {name} and {name}(-1).",
            ]
        led += [name for name in ahead if file.variables.index(name) not in derivatives.states and "[" not in name]
    advice = _sources(roots, derivatives)
    if inflation := [name for name in file.variables if _INFLATION.fullmatch(name) and name in led]:
        advice.append(f"An interest-rate rule must react more than one for one to '{inflation[0]}' (Taylor principle).")
    elif led:
        advice.append(
            f"If {listing(dict.fromkeys(led), _LISTED).replace(' and ', ' or ')} is known a period ahead, as a stock "
            "is, list it in `predetermined_variables`."
        )
    return advice


def _against_explosion(roots: Sequence[_Root], derivatives: Derivatives) -> list[str]:
    """Advice from the roots outside. Those that equations without a lead set alone are the likeliest to be wrong."""

    def looks_ahead(equation: Equation) -> bool:
        return any(symbol.name.endswith("(+1)") for symbol in equation.residual.free_symbols)

    backward = [root for root in roots if not any(map(looks_ahead, root.equations))]
    advice = _sources((backward or roots)[:1], derivatives)
    if backward:
        advice.append(f"If '{backward[0].variables[0]}' is meant to look ahead, it lacks a lead.")
    return advice


def _sources(roots: Sequence[_Root], derivatives: Derivatives) -> list[str]:
    equations = list(dict.fromkeys(equation for root in roots for equation in root.equations))
    if not equations:
        return []
    known = set(derivatives.equations.parameters)
    used = [name for each in equations for name in sorted(map(str, each.residual.free_symbols)) if name in known]
    values = f", and the values of {listing(dict.fromkeys(used))}" if used else ""
    return [f"Check the timing and the coefficients in {listing(map(equation_name, equations), _LISTED)}{values}."]


def _described(
    roots: NDArray[np.complex128], model: Linearised, variables: Sequence[str], equations: Sequence[Equation]
) -> Iterator[_Root]:
    dynamic = np.union1d(model.states, model.forward)
    looks_ahead = model.matrix[:, model.matrix.shape[1] - len(model.forward) :].any(axis=1)
    for root in roots[(np.abs(roots) > 1e-6) & (np.abs(roots) < 1e6)][:_MOST_EXAMINED]:
        # Just off a root, the inverse is nearly the product of the null vectors of variables and of equations.
        square = model.at(root * (1 + 1e-10 + 1e-10j))
        inverse, stable = np.abs(np.linalg.inv(square)), abs(root) < model.stable
        if stable and inverse[:, looks_ahead].max(initial=0) < 1e7:  # the root of backward-looking equations alone
            continue
        # A coefficient moves the root in proportion to the loadings of its equation and its variable.
        terms = np.abs(model.matrix[:, : len(square)]) + np.abs(square - model.matrix[:, : len(square)])
        yield _Root(
            complex(root),
            stable,
            [variables[dynamic[at]] for at in _loaded(inverse[dynamic].max(axis=1), 0.1)],
            [equations[row] for row in _loaded((inverse.T * terms).sum(axis=1), 0.01)],
        )


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _no_derivative(derivatives: Derivatives, entry: int, what: str) -> SolutionError:
    equation, kind = derivatives.sources[derivatives.rows[entry]], int(derivatives.kinds[entry])
    names = derivatives.equations.shocks if kind == SHOCK else derivatives.equations.variables
    argument = names[derivatives.columns[entry]] + {LAG: "(-1)", LEAD: "(+1)"}.get(kind, "")
    return SolutionError(
        f"{equation_name(equation)} has no finite {what} by {argument} at the steady state",
        "Look for a division by zero, or a root or log of zero. If the steady state is not meant to be zero, give it "
        "a value in `initval`.",
        equation.place,
    )


def _loaded(loadings: Floats, share: float) -> list[int]:
    """The positions with at least this share of the largest loading, the largest first."""
    return [int(index) for index in np.argsort(-loadings, kind="stable") if loadings[index] >= share * loadings.max()]


def equation_name(equation: Equation) -> str:
    line = f" (line {equation.place.line})" if equation.place and equation.place.line else ""
    ours = equation.name.startswith(("equation ", "definition of "))
    return (equation.name if ours else f"equation '{equation.name}'") + line


def _number(value: float) -> str:
    return f"{value:.4g}" if np.isfinite(value) else "not a finite number"
