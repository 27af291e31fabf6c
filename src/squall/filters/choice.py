"""What each filter treats, in one table. The default filter, every refusal and the manual's table follow from it."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import fields
from importlib import import_module
from typing import Any, NamedTuple

from squall.errors import FilterError, OptionError, notice, suggest
from squall.filters.problem import Filter, FilterProblem
from squall.model.lower_bound import LowerBound
from squall.shocks.large import LargeShocks
from squall.shocks.law import KnownLaw, LatentLaw, Law

LINEAR, PIECEWISE, QUADRATIC, CONDITIONAL = "linear", "piecewise-linear", "quadratic", "conditionally linear"
ERGODIC, WIDE, DIFFUSE = "ergodic", "wide", "diffuse"
# The kinds of law. One that a filter does not list is refused.
SCALES, LARGE, CONTINUOUS = KnownLaw.kind, LargeShocks.kind, LatentLaw.kind
DURATIONS = LowerBound.kind  # which are latent as a law's scales are


class Capabilities(NamedTuple):
    """What a filter treats. Its own `check` adds what depends on the model's numbers, such as measurement error."""

    implementation: str  # "module:Class" under `squall.filters`, imported on demand so that unused kernels cost nothing
    dynamics: tuple[str, ...]
    laws: tuple[str, ...]  # beyond Gaussian shocks: each alone, or any of them together
    starts: tuple[str, ...]
    default_orders: tuple[int, ...] = ()  # at these, the first filter that treats a model is its default
    verified_by: str | None = None  # the particle filter that `verify` compares it with, if not itself
    same_if_linear: str | None = None  # the filter that runs in its place on a linear model


_BOTH, _ANY_START = (LINEAR, QUADRATIC), (ERGODIC, WIDE, DIFFUSE)
_ANY_LAW = (SCALES, LARGE, CONTINUOUS, DURATIONS)
FILTERS = {
    "kalman": Capabilities("gaussian_sum.filters:Kalman", (LINEAR,), (SCALES, LARGE), _ANY_START, (1,), "optimal"),
    "iterated": Capabilities("gaussian_sum.filters:Iterated", _BOTH, (SCALES, LARGE), _ANY_START, (2,), "optimal"),
    "cubature": Capabilities("gaussian_sum.cubature:Cubature", _BOTH, (SCALES, LARGE), _ANY_START, (), "optimal"),
    "piecewise": Capabilities("piecewise.filter:Piecewise", (PIECEWISE,), (SCALES,), _ANY_START, (1,)),
    "optimal": Capabilities("particle.proposals:Optimal", _BOTH, (SCALES, LARGE), (ERGODIC,), (), "optimal"),
    "bootstrap": Capabilities("particle.proposals:Bootstrap", _BOTH, (SCALES, LARGE), (ERGODIC,), (), "optimal"),
    "auxiliary": Capabilities("particle.proposals:Auxiliary", _BOTH, (SCALES, LARGE), (ERGODIC,), (), "optimal"),
    "volatility": Capabilities("volatility:VolatilityFilter", (QUADRATIC,), (SCALES,), (ERGODIC,)),
    "rao-blackwell": Capabilities(
        "rao_blackwell.filters:RaoBlackwell", (LINEAR, CONDITIONAL), _ANY_LAW, _ANY_START, (1, 2)
    ),
    "rao-blackwell-auxiliary": Capabilities(
        "rao_blackwell.filters:AuxiliaryRaoBlackwell",
        (LINEAR, CONDITIONAL),
        _ANY_LAW,
        _ANY_START,
        same_if_linear="rao-blackwell",
    ),
}


class Needs(NamedTuple):
    """What a likelihood asks of its filter."""

    dynamics: str
    laws: tuple[Law | LowerBound, ...]
    start: str
    order: int
    shocks: tuple[str, ...]  # names, for messages
    observables: tuple[str, ...]
    problem: FilterProblem | None  # at some parameter value, unless none was found at which the model has a solution
    volatility_shocks: bool = False  # whether the model's own equations have any


def default_filter(needs: Needs) -> str:
    """The name of the filter that suits a model. Raises `OptionError` if no filter treats it."""
    if needs.volatility_shocks and all(law.kind != CONTINUOUS for law in needs.laws):
        # Gaussian steps cannot see volatility shocks, so they are never chosen unasked, even where this one refuses.
        return "volatility"
    for name in _treating(needs):
        if needs.order in FILTERS[name].default_orders:
            return name
    remedy = _remedy("To go on", FILTERS, needs)
    if needs.dynamics == PIECEWISE:
        remedy += " Or keep only the `relax` equations, and pass --lower-bound, which goes with any law of the shocks."
    raise OptionError(f"no filter treats {_described(needs)}", remedy)


def choose_filter(name: str, options: Mapping[str, Any], needs: Needs) -> Filter[Any]:
    """The filter of that name, once it is clear that it treats the model. An option that is None keeps its default."""
    if name not in FILTERS:
        raise OptionError(f"there is no filter '{name}'", suggest(name, FILTERS))
    if lacking := _lacking(FILTERS[name], needs):
        cause = f"the '{name}' filter does not treat {_listed(lacking, 'or')}"
        if _treating(needs):
            raise OptionError(cause, _remedy("To keep this one", [name], needs))
        raise OptionError(f"{cause}, and no filter treats {_described(needs)}", _remedy("To go on", FILTERS, needs))
    chosen = _make(name, options)
    try:
        _check(chosen, needs)
    except OptionError as error:
        raise OptionError(error.cause, f"{error.remedy} {_alternatives(needs)}".strip()) from None
    if (same := FILTERS[name].same_if_linear) and needs.dynamics == LINEAR:
        notice(f"on a linear model '{name}' is the same filter as '{same}', which already looks ahead to later data")
    return chosen


def _make(name: str, options: Mapping[str, Any]) -> Filter[Any]:
    module, attribute = FILTERS[name].implementation.split(":")
    kind = getattr(import_module(f"squall.filters.{module}"), attribute)
    given = {option: value for option, value in options.items() if value is not None}
    known = [field.name for field in fields(kind)]
    for option in given:
        if option not in known:
            remedy = f"Its options are: {', '.join(known)}." if known else "It has none."
            raise OptionError(f"the {name} filter has no option '{option}'", remedy)
    return kind(**given)


def _check(chosen: Filter[Any], needs: Needs) -> None:
    if needs.problem is not None:
        chosen.check(needs.problem, needs.shocks, needs.observables)


def _lacking(row: Capabilities, needs: Needs) -> list[str]:
    """What the model has and the filter does not treat, in words."""
    lacking = [law.name for law in needs.laws if law.kind not in row.laws]
    if needs.dynamics not in row.dynamics:
        lacking.insert(0, f"a {needs.dynamics} model")
    if needs.start not in row.starts:
        lacking.append(f"a {needs.start} start")
    elif needs.start == DIFFUSE and needs.dynamics == QUADRATIC:
        lacking.append("unit roots at order 2")
    return lacking


def _treating(needs: Needs) -> list[str]:
    return [name for name, row in FILTERS.items() if not _lacking(row, needs)]


def _working(needs: Needs) -> Iterator[str]:
    """The distinct filters that would accept the model as it is."""
    for name in _treating(needs):
        try:
            _check(_make(name, {}), needs)
        except (OptionError, FilterError):
            continue
        if not (FILTERS[name].same_if_linear and needs.dynamics == LINEAR):
            yield name


def _alternatives(needs: Needs) -> str:
    names = [f"'{name}'" for name in _working(needs)]
    return f"Filters that would work (--filter): {_listed(names, 'or')}." if names else ""


def _remedy(purpose: str, names: Collection[str], needs: Needs) -> str:
    """The filters that would work as the model is, and each single change after which one of `names` treats it."""
    changes = {}
    if needs.dynamics == QUADRATIC:
        changes["pass --order 1"] = needs._replace(dynamics=LINEAR)
    elif needs.dynamics == LINEAR and needs.order == 1:
        changes["pass --order 2"] = needs._replace(dynamics=QUADRATIC)
    for law in needs.laws:
        changes[f"leave out {law.name}"] = needs._replace(laws=tuple(other for other in needs.laws if other != law))
    if needs.start != ERGODIC:
        change = "use --lik-init 1" if needs.start == WIDE else "write the model in stationary variables"
        changes[change] = needs._replace(start=ERGODIC)
    helpful = [change for change, changed in changes.items() if set(_treating(changed)) & set(names)]
    advice = f"{_alternatives(needs)} {purpose}, {_listed(helpful, 'or')}." if helpful else _alternatives(needs)
    return advice.strip() or "Use order 1."


def _described(needs: Needs) -> str:
    parts = [*(law.name for law in needs.laws), *([f"a {needs.start} start"] if needs.start != ERGODIC else [])]
    return f"a {needs.dynamics} model" + (f" with {_listed(parts, 'and')}" if parts else "")


def _listed(items: list[str], conjunction: str) -> str:
    return f"{', '.join(items[:-1])} {conjunction} {items[-1]}" if len(items) > 1 else "".join(items)
