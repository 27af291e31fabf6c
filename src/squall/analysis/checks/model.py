"""What is wrong with a model or its data, found before a long run starts."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from squall.analysis.checks.data import data_findings
from squall.analysis.checks.findings import Finding, Findings, Severity
from squall.analysis.checks.spectrum import transfer
from squall.data.dates import describe_sample
from squall.errors import FilterError, ModelError, OptionError, SolutionError
from squall.inference.likelihood.likelihood import Likelihood
from squall.model.specification import Specification
from squall.model.system import System
from squall.progress import computation
from squall.shocks.dated_scales import DatedScales
from squall.solve.autocovariances import stationary_part
from squall.solve.explanations import listing

_PRIOR_TRIALS = 20
_EXACT = 1e-9
_FILE = "the file's values"

# A relation between series that holds at a few frequencies with no pattern holds at all.
_FREQUENCIES = np.array([0.37, 1.13, 2.41])


class _Point(NamedTuple):
    """Parameter values, and what a message calls them."""

    name: str
    params: Mapping[str, float]


@computation("Checking the model")
def check(model: Specification, likelihood: Likelihood | None = None) -> Findings:
    """Check the steady state, the solution and the observables and, with a `likelihood`, the data against the model.

    The model is solved at its own values and where an estimation starts. With a likelihood, one of them is enough.
    """
    if not isinstance(model, Specification):
        raise OptionError(f"the model is a {type(model).__name__}", "Give a model, such as squall.load(path).")
    findings = list(_prior_findings(model))
    sample = [Finding("note", "sample", f"the sample has {describe_sample(likelihood.dates)}")] if likelihood else []
    if model.conditionally_linear:
        return Findings(
            (*findings, Finding("note", "solution", "a conditionally linear model needs no solution"), *sample)
        )
    order = _order(model) if likelihood is None else likelihood.order
    solved = _solve(model if likelihood is None else likelihood.solved_model, order, likelihood is not None, findings)
    findings += sample
    if solved:
        system = solved[-1][1]
        findings += _solution_notes(model, system)
        if likelihood is None:
            findings += [*_singularity(model, system, None), *_binding_at_rest(model, system)]
        else:
            findings += _likelihood_findings(likelihood, [point for point, _ in solved])
    return Findings(tuple(findings))


def _order(model: Specification) -> int:
    equations = getattr(model, "equations", None)
    asked = model.options.order or model.options.simulation_order or 1
    return 1 if equations is None or equations.loglinear else min(asked, 2)


def _prior_findings(model: Specification) -> Iterator[Finding]:
    for entry, lower, upper in zip(model.estimated, model.prior.lower, model.prior.upper, strict=True):
        if not lower <= entry.initial <= upper:
            cause = f"'{entry.name}' starts at {entry.initial:g}, outside its range from {lower:g} to {upper:g}"
            yield Finding("warning", "prior", cause, "Change its initial value, its bounds or its prior.")
    for name, end in model.prior.poles:
        cause = f"the prior of '{name}' has an infinite density at {end:g}, so the posterior has no finite mode"
        yield Finding("note", "prior", cause)


def _points(model: Specification) -> list[_Point]:
    """The file's values and the starting values, or one point if they are the same."""
    if np.array_equal(model.vector(), model.vector(model.initial_values), equal_nan=True):
        return [_Point("the starting values, which are the file's" if model.estimated else _FILE, {})]
    return [_Point(_FILE, {}), _Point("the starting values", model.initial_values)]


def _solve(model: Specification, order: int, estimating: bool, findings: list[Finding]) -> list[tuple[_Point, System]]:
    """The points that have a solution, with their systems. Each failure is added to `findings`."""
    points, solved, failures = _points(model), [], []
    for point in points:
        try:
            solved.append((point, model.system(model.vector(point.params), order)))
        except (SolutionError, ModelError) as error:
            failures.append((point, error))
    for point, failure in failures[:1]:
        harmless = bool(solved) and (estimating or bool(point.params))
        where = f"at {'the initial values of the estimation' if point.params else _FILE}, " * (len(points) > 1)
        findings.append(Finding.of(failure, "warning" if harmless else "error", "solution", where))
    if solved and hasattr(model, "equations"):
        where = f"at {solved[0][0].name}, " * bool(failures)
        findings.append(
            Finding("note", "solution", f"{where}the model has a steady state and a unique stable solution")
        )
    if solved and estimating:
        findings += [Finding("note", "likelihood", f"there is no likelihood at {point.name}") for point, _ in failures]
    return solved


def _solution_notes(model: Specification, system: System) -> Iterator[Finding]:
    _, stationary = stationary_part(system._replace(curvature=None))
    trending = [name for name, fine in zip(model.variables, stationary, strict=False) if not fine]
    if trending:
        yield Finding("note", "unit roots", f"a unit root drives {listing(trending)}")
    if model.shocks and not system.shock_covariance.any() and not model.law(DatedScales):
        yield Finding("warning", "shocks", "no shock has a variance", "Give them one in a `shocks` block.")


def _binding_at_rest(model: Specification, system: System) -> Iterator[Finding]:
    """Under `prefilter` the data's mean stands in for the steady state, so only a likelihood can tell."""
    try:
        if model.lower_bound and not model.options.prefilter:
            model.lower_bound.gap(system.steady[model.lower_bound.rule.series])
    except SolutionError as error:
        yield Finding.of(error, "error", "lower bound")


def _likelihood_findings(likelihood: Likelihood, points: list[_Point]) -> Iterator[Finding]:
    """The data are compared with the model at the last of `points`, and the likelihood is given at each."""
    *others, point = points
    try:
        problem = likelihood.problem(point.params).require_system()
    except SolutionError as error:
        yield _no_likelihood(likelihood, error, point)
        return
    singular = list(_singularity(likelihood.model, problem.system, likelihood))
    yield from singular
    # A simulated likelihood may take minutes, and one failure of it proves nothing.
    if likelihood.streams == 0 and all(finding.severity != "error" for finding in singular):
        try:
            yield _height(likelihood, point)
        except (SolutionError, FilterError) as error:
            yield _no_likelihood(likelihood, error, point)
        if saved := likelihood.prior.saved_mode:
            others.append(_Point("the values of the mode file", likelihood.model.initial_values | saved))
        for other in others:
            try:
                yield _height(likelihood, other)
            except (SolutionError, FilterError) as error:
                yield Finding("note", "likelihood", f"at {other.name}, {error.cause}")
    yield from data_findings(likelihood, problem, likelihood.offsets(point.params), point.params)


def _height(likelihood: Likelihood, point: _Point) -> Finding:
    total = likelihood.log_densities(point.params).iloc[likelihood.presample :].sum(skipna=False)
    if not np.isfinite(total):
        raise FilterError("the likelihood is zero", "Check the units of the data and the sizes of the shocks.")
    cause = f"the log likelihood is {total:.3f} at {point.name}"
    added = likelihood.added_log_prior(point.params)
    if likelihood.prior.names and not likelihood.prior.missing:
        cause += f", and the log posterior {total + added + likelihood.model.log_prior(point.params):.3f}"
    return Finding("note", "likelihood", cause)


def _no_likelihood(likelihood: Likelihood, error: SolutionError | FilterError, point: _Point) -> Finding:
    """A failure where an estimation starts is an error unless a draw from the prior does better."""
    prior = likelihood.prior
    draws = prior.sample(np.random.default_rng(0), _PRIOR_TRIALS) if prior.names and not prior.missing else ()
    elsewhere = any(np.isfinite(likelihood.evaluate(draw)) for draw in draws)
    return Finding.of(error, "warning" if elsewhere else "error", "likelihood", f"at {point.name}, ")


def _singularity(model: Specification, system: System, likelihood: Likelihood | None) -> Iterator[Finding]:
    """Each observable that those before it determine exactly, at first order."""
    if not model.observables:
        return
    responses = transfer(system, _FREQUENCIES)
    sizes = np.linalg.norm(responses, axis=(0, 2))
    silent = sizes <= 1e-14 * sizes.max()
    responses /= np.where(silent, np.inf, sizes)[:, None]
    names = model.observables
    free: list[int] = []
    for row, name in enumerate(names):
        fits = [_fit(response[free], response[row]) for response in responses]
        if any(weights is None for weights in fits):
            free.append(row)
            continue
        used = [free[at] for at in np.flatnonzero(np.abs(np.array(fits)).max(axis=0) > 1e-7)]
        fixed = _fit(*(np.concatenate([*responses[:, at], *responses[:, at].conj()], axis=-1) for at in (used, row)))
        if not used:
            cause = f"no shock moves the observable '{name}'"
        elif fixed is None:
            cause = f"'{name}' is an exact combination of {listing(names[at] for at in used)} over several periods"
        else:
            terms = zip(fixed.real * sizes[row] / sizes[used], used, strict=True)
            formula = " ".join(f"{'-' if weight < 0 else '+'} {abs(weight):.4g}*{names[at]}" for weight, at in terms)
            cause = f"'{name}' is an exact combination of other observables: {name} = {formula.removeprefix('+ ')}"
        # Second-order terms can break the relation, and it does no harm among series that are never seen together.
        seen = likelihood is None or likelihood.data.iloc[:, [*used, row]].notna().all(axis=1).any()
        severity: Severity = "error" if seen and system.curvature is None else "warning"
        remedy = (
            f"Leave '{name}' out of the observables, or add a shock or a measurement error (var {name}; stderr ...)."
        )
        first = "" if system.curvature is None else " at first order"
        yield Finding(severity, "singularity", f"stochastic singularity{first}: {cause}", remedy)


def _fit(rows: np.ndarray, target: np.ndarray) -> np.ndarray | None:
    """The weights that make `target` of `rows`, or None if none do."""
    weights = np.linalg.lstsq(rows.T, target)[0]
    return weights if np.linalg.norm(weights @ rows - target) < _EXACT else None
