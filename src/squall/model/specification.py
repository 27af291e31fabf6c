"""What every kind of model has: names, values, priors and the law of its shocks."""

import html
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from squall.errors import ModelError, OptionError, suggest
from squall.linalg.differences import differences
from squall.linalg.jit import Floats, Integers
from squall.model.covariance import CovarianceLayout
from squall.model.lower_bound import LowerBound
from squall.model.reporting import Reporting
from squall.model.restrictions import Restriction
from squall.model.system import PullBack, System
from squall.priors import Estimated, JointPrior, Prior
from squall.shocks.dated_scales import DatedScales
from squall.shocks.decaying_scale import DecayingScale
from squall.shocks.independent_large import IndependentLargeShocks
from squall.shocks.large import LargeShocks
from squall.shocks.law import Declared, Law
from squall.shocks.student_t import StudentT
from squall.shocks.volatility import DriftingVolatility

Parameters: TypeAlias = Mapping[str, float] | pd.Series

# The regressor of `observation_trends`: the number of the period, as Dynare counts it.
TIME = "(time)"

_LARGE_LAWS = {"joint": LargeShocks, "independent": IndependentLargeShocks}
_Law = TypeVar("_Law", bound=Law)


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """What the file's own commands ask for. None means that it is silent."""

    order: int | None = None  # of `estimation`
    simulation_order: int | None = None  # of `stoch_simul`
    response_periods: int | None = None  # its `irf`
    simulation_variables: tuple[str, ...] = ()  # the names listed after it
    first_obs: int | str | None = None
    nobs: int | None = None
    presample: int | None = None
    prefilter: bool | None = None
    lik_init: int | None = None  # 3 after `diffuse_filter`
    log_data: bool = False  # `loglinear` without `logdata`: the data are levels, and their logs are observed
    datafile: Path | None = None
    xls_sheet: str | int | None = None
    xls_range: str | None = None
    first_date: str | None = None  # `set_time`
    first_period: int | str | None = None  # `data(first_obs=)`: the date that the file's periods count from
    estimation_variables: tuple[str, ...] = ()  # the names listed after `estimation`
    shown_variables: tuple[str, ...] = ()  # those after other commands, such as `shock_decomposition`
    simulation: Reporting = field(default_factory=Reporting)  # for a solution
    estimation: Reporting = field(default_factory=Reporting)  # for a likelihood
    qz_criterium: float | None = None
    conditional_likelihood: bool = False
    nonlinear_start: int = 1  # `nonlinear_filter_initialization`
    endogenous_prior: bool = False
    restrictions: tuple[Restriction, ...] = ()
    mode_file: Path | None = None


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Specification:
    """The part shared by `.mod` files and by models written in Python.

    `values` holds every parameter, with the moments of shocks and measurement errors as `stderr_NAME` and
    `corr_A_B`. A vector of values is always in the order of its keys. The `with_` methods return a changed copy and
    list themselves in `amendments`, from which a run folder rebuilds the model.
    """

    name: str
    variables: tuple[str, ...]
    shocks: tuple[str, ...]
    observables: tuple[str, ...] = ()
    regressors: tuple[str, ...] = ()  # columns of the data, or `TIME`
    values: Mapping[str, float]
    fixed_covariances: Mapping[tuple[str, str], float] = field(default_factory=dict)
    estimated: tuple[Estimated, ...] = ()
    long_names: Mapping[str, str] = field(default_factory=dict)
    tex_names: Mapping[str, str] = field(default_factory=dict)
    shock_groups: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    laws: tuple[Law, ...] = ()  # at most one of each kind
    lower_bound: LowerBound | None = None
    options: FileOptions = field(default_factory=FileOptions)
    amendments: tuple[tuple[str, dict[str, Any]], ...] = ()

    conditionally_linear: ClassVar[bool] = False

    @property
    def law_names(self) -> tuple[str, ...]:
        """The laws by which the shocks depart from a fixed Gaussian, as messages name them."""
        return tuple(law.name for law in self.laws)

    def law(self, kind: type[_Law]) -> _Law | None:
        """The model's law of this kind, if it has one."""
        return next((law for law in self.laws if isinstance(law, kind)), None)

    @property
    def large_shocks(self) -> LargeShocks | None:
        return self.law(LargeShocks)

    @property
    def volatility(self) -> DriftingVolatility | None:
        return self.law(DriftingVolatility)

    @property
    def constraints(self) -> tuple[str, ...]:
        """The names of its occasionally binding constraints."""
        return ()

    def require_system(self) -> None:
        """Raise `OptionError` if the coefficients drift, so that the model has no `system`."""

    def system(self, values: Floats, order: int) -> System:
        """The model as arrays at a vector of values. Raises `SolutionError` where it has no solution."""
        raise ModelError(f"the model '{self.name}' has no linear or quadratic form", "Use `Likelihood` to filter it.")

    def reversible_system(self, values: Floats, order: int = 1) -> tuple[System, PullBack]:
        """The system with its derivatives, which by default are differences of `system` alone."""

        def pull_back(slopes: System, wanted: Integers) -> Floats:
            total = np.zeros(len(values))
            total[wanted] = differences(lambda moved: self.system(moved, order).dot(slopes), values, wanted)
            return total

        return self.system(values, order), pull_back

    @property
    def leading_variables(self) -> list[str]:
        """The observables, and then the variables that the file's commands list."""
        given = self.options
        listed = [*self.observables, *given.estimation_variables, *given.simulation_variables, *given.shown_variables]
        return [name for name in dict.fromkeys(listed) if name in self.variables]

    def label(self, name: str) -> str:
        """The long name of a variable, shock or parameter, or else the name itself."""
        return self.long_names.get(name, name)

    @property
    def initial_values(self) -> dict[str, float]:
        """The starting values of the estimated parameters."""
        return {entry.name: entry.initial for entry in self.estimated}

    @cached_property
    def prior(self) -> JointPrior:
        """The joint prior of the estimated parameters."""
        return JointPrior(self.estimated)

    def log_prior(self, params: Parameters | None = None) -> float:
        """The log prior density. A parameter that is not given has the model's value."""
        values = self.vector(params)
        return float(self.prior.log_density(values[[self.positions[entry.name] for entry in self.estimated]]))

    @cached_property
    def positions(self) -> dict[str, int]:
        """Where each name stands in a vector of values. A correlation is found under either order of its pair."""
        positions = {name: position for position, name in enumerate(self.values)}
        return self._covariances.aliases() | positions

    @cached_property
    def _defaults(self) -> Floats:
        return np.array(list(self.values.values()), dtype=float)

    def vector(self, params: Parameters | None = None) -> Floats:
        """The model's values, with `params` in place of those that it names."""
        values = self._defaults.copy()
        for name, value in () if params is None else params.items():
            if name not in self.positions:
                raise OptionError(f"the model has no parameter '{name}'", suggest(str(name), self.values))
            try:
                values[self.positions[name]] = float(value)
            except (TypeError, ValueError):
                raise OptionError(f"the value of '{name}' is {value!r}", "Give a number.") from None
        return values

    @cached_property
    def _covariances(self) -> CovarianceLayout:
        return CovarianceLayout(self.shocks, self.observables, list(self.values), self.fixed_covariances)

    def covariances(self, values: Floats) -> tuple[Floats, Floats]:
        """The covariance matrices of the shocks and of the measurement errors."""
        return self._covariances.build(values)

    def with_values(self, params: Parameters) -> Self:
        """The model with other parameter values, which are also where an estimation starts."""
        values = dict(zip(self.values, self.vector(params).tolist(), strict=True))
        names = list(values)
        given = {names[self.positions[name]]: float(value) for name, value in params.items()}
        estimated = tuple(replace(entry, initial=given.get(entry.name, entry.initial)) for entry in self.estimated)
        return self._amended("with_values", {"params": given}, values=values, estimated=estimated)

    def with_priors(self, priors: Mapping[str, Prior | None]) -> Self:
        """The model with these parameters estimated under these priors. None fixes a parameter at its value."""
        values = self.vector()
        estimated = {entry.name: entry for entry in self.estimated}
        for name, prior in priors.items():
            if name not in self.values:
                raise OptionError(f"the model has no parameter '{name}'", suggest(name, self.values))
            if prior is None:
                estimated.pop(name, None)
                continue
            entry = Estimated(
                name, prior, estimated[name].initial if name in estimated else values[self.positions[name]]
            )
            saved = estimated[name].saved_mode if name in estimated else None
            if saved is not None and prior.support[0] <= saved <= prior.support[1]:
                entry = replace(entry, saved_mode=saved)
            possible = np.isfinite(JointPrior((entry,)).log_density(np.array([entry.initial])))
            estimated[name] = entry if possible else replace(entry, initial=prior.centre)
        record = {name: prior and asdict(prior) for name, prior in priors.items()}
        return self._amended("with_priors", {"priors": record}, estimated=tuple(estimated.values()))

    def with_fixed(self, params: Parameters) -> Self:
        """The model with these parameters held at these values, and so out of the estimation."""
        valued, names = self.with_values(params), list(self.values)
        fixed = {names[self.positions[name]]: float(value) for name, value in params.items()}
        for name, value in fixed.items():
            if not np.isfinite(value) or (name.startswith("stderr_") and value < 0):
                raise OptionError(f"'{name}' cannot be fixed at {value}", "Give a value that it can have.")
        estimated = tuple(entry for entry in self.estimated if names[self.positions[entry.name]] not in fixed)
        return self._amended("with_fixed", {"params": fixed}, values=valued.values, estimated=estimated)

    def with_large_shocks(
        self,
        shocks: str | Iterable[str] = "all",
        *,
        scale: float | Prior | None = 10.0,
        probability: float | Prior | None = None,
        law: str = "joint",
    ) -> Self:
        """The model in which each of `shocks` may be drawn with `scale` times its standard deviation.

        The parameter `large_probability` is the chance that a period has any large shock or, if `law` is
        "independent", the chance for each shock. It is fixed if `probability` is a number, and otherwise estimated, by
        default under a Beta(1, 49) prior. A `scale` of None or a prior is estimated too, as `large_scale`.
        """
        if not isinstance(law, str) or law not in _LARGE_LAWS:
            raise OptionError(f"there is no law of large shocks '{law}'", suggest(law, _LARGE_LAWS))
        declared = _LARGE_LAWS[law].declare(self._chosen(shocks), scale, probability)
        named = {} if law == "joint" else {"law": law}
        return self._with_law(
            "with_large_shocks", declared._replace(arguments={**declared.arguments, **named}), LargeShocks
        )

    def with_scales(self, shocks: str | Iterable[str], dates: str, *, scale: float | Prior | None = None) -> Self:
        """The model with the standard deviation of `shocks` multiplied on `dates`, such as "2020Q1:2020Q4".

        A number fixes the factor. Otherwise each shock and date has an estimated factor `scale_SHOCK_DATE`, whose
        default prior is 1 plus an inverse gamma of type 2 with mean 5 and no variance.
        """
        return self._with_law("with_scales", DatedScales.declare(self._chosen(shocks), dates, scale))

    def with_decaying_scale(
        self,
        shocks: str | Iterable[str],
        dates: str,
        *,
        scale: float | Prior | None = None,
        rate: float | Prior | None = None,
    ) -> Self:
        """The model in which `shocks` share a scale that is free on `dates`, and then decays towards 1.

        A number fixes a parameter. By default each `decay_scale_DATE` has the prior of `with_scales`, and `decay_rate`
        a beta prior with mode 0.8 and standard deviation 0.2.
        """
        earlier = self.law(DecayingScale)
        declared = DecayingScale.declare(
            self._chosen(shocks), dates, scale, rate, len(earlier.episodes) if earlier else 0
        )
        return self._with_law("with_decaying_scale", declared)

    def with_student_t(self, shocks: str | Iterable[str] = "all", *, degrees: float | Prior | None = None) -> Self:
        """The model in which each of `shocks` is its `stderr` times a standard Student t.

        A number fixes the degrees of freedom. By default each `degrees_NAME` has a gamma prior above 2, with mean 6
        and standard deviation 3.
        """
        return self._with_law("with_student_t", StudentT.declare(self._chosen(shocks), degrees))

    def with_stochastic_volatility(
        self,
        shocks: str | Iterable[str] = "all",
        *,
        step: float | Prior | None = None,
        persistence: float | Prior | None = None,
    ) -> Self:
        """The model in which the log variances of `shocks` drift: h_t = persistence h_{t-1} + step u_t.

        A number fixes a parameter. By default `sv_step_NAME` has a gamma prior with mean 0.4 and standard deviation
        0.25, and `sv_persistence_NAME` a beta prior with mean 0.85 and standard deviation 0.1.
        """
        declared = DriftingVolatility.declare(self._chosen(shocks), step, persistence)
        return self._with_law("with_stochastic_volatility", declared)

    def with_lower_bound(
        self, series: str, level: float, *, rule: str | int | None = None, durations: Any = None
    ) -> Self:
        """The model in which the observable `series` cannot fall below `level`. Only a `.mod` file can have one."""
        raise OptionError(
            f"the model '{self.name}' has no expectations, so it cannot have a lower bound with durations",
            "Write it as a .mod file, or leave the rate out on those dates with `drop`.",
        )

    def _with_law(self, method: str, declared: Declared, kind: type[Law] | None = None) -> Self:
        """The model with this law, joined to or in place of any that it has of the same `kind`."""
        law, settings, arguments = declared
        earlier = self.law(kind or type(law))
        laws = (*(other for other in self.laws if other is not earlier), law.after(earlier) if earlier else law)
        stored = {key: asdict(value) if isinstance(value, Prior) else value for key, value in arguments.items()}
        added = [Estimated(name, prior, prior.centre) for name, prior in settings.items() if isinstance(prior, Prior)]
        values = {name: each.centre if isinstance(each, Prior) else each for name, each in settings.items()}
        kept = [entry for entry in self.estimated if entry.name not in settings]
        changes = {"laws": laws, "values": {**self.values, **values}, "estimated": (*kept, *added)}
        return self._amended(method, {"shocks": list(law.shocks), **stored}, **changes)

    def _amended(self, method: str, arguments: dict[str, Any], **changes: Any) -> Self:
        return replace(self, amendments=(*self.amendments, (method, arguments)), **changes)

    def _chosen(self, shocks: str | Iterable[str]) -> tuple[str, ...]:
        """The shocks that a list, a text with commas, or "all" names. "all" leaves out those that are switched off."""
        names = shocks.replace(",", " ").split() if isinstance(shocks, str) else list(shocks)
        if names == ["all"] and "all" not in self.shocks:
            estimated = self.initial_values
            names = [s for s in self.shocks if self.values.get(f"stderr_{s}") != 0 or f"stderr_{s}" in estimated]
        if not names:
            raise OptionError("no shock is chosen", "Name shocks that have a variance.")
        for name in names:
            if name not in self.shocks:
                raise OptionError(f"the model has no shock '{name}'", suggest(name, self.shocks))
        return tuple(dict.fromkeys(names))

    def summary(self) -> pd.DataFrame:
        """The parameters, with their values and priors."""
        priors = {entry.name: str(entry.prior or "none") for entry in self.estimated}
        rows = {
            name: {"description": self.long_names.get(name, ""), "value": value, "prior": priors.get(name, "")}
            for name, value in self.values.items()
            if value != 0 or name in priors or not name.startswith(("stderr_", "corr_"))
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")

    def __repr__(self) -> str:
        counts = {"variables": self.variables, "shocks": self.shocks, "observables": self.observables}
        sizes = ", ".join(f"{len(names)} {kind}" for kind, names in counts.items())
        return f"<{type(self).__name__} '{self.name}': {sizes}, {len(self.estimated)} estimated parameters>"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(repr(self)[1:-1])}</p>{self.summary().to_html()}"


def amend(model: Specification, amendments: Iterable[Any]) -> Any:
    """Repeat on `model` the `with_` calls that another model lists in its `amendments`."""

    def revive(key: str, value: Any) -> Any:
        if key == "priors":
            return {name: prior and Prior(**prior) for name, prior in value.items()}
        return Prior(**value) if isinstance(value, dict) and key != "params" else value

    for method, arguments in amendments:
        if not (method.startswith("with_") and hasattr(Specification, method)):
            raise ModelError(f"'{method}' is not a change that a model knows", "Upgrade squall.")
        model = getattr(model, method)(**{key: revive(key, value) for key, value in arguments.items()})
    return model
