"""A model, its data and a filter, as a function of the parameters."""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from squall.data.aggregation import Aggregate, read_rules
from squall.data.dates import describe_sample
from squall.errors import FilterError, OptionError, SolutionError, notice
from squall.filters.choice import PIECEWISE, choose_filter, default_filter
from squall.filters.copies import filter_copy
from squall.filters.problem import Estimates, FilterProblem, Paths, Seeds
from squall.inference.likelihood.engines import STEADY_START, make_engine
from squall.inference.likelihood.filter_run import FilterRun
from squall.inference.likelihood.for_samplers import ForSamplers
from squall.inference.likelihood.laid_bound import LaidBound
from squall.inference.likelihood.window import cut_window, extend_window, model_series, model_table, row_number
from squall.linalg.jit import Booleans, Floats
from squall.model.specification import Parameters, Specification
from squall.priors import JointPrior
from squall.progress import computation
from squall.threads import one_thread


class Likelihood(ForSamplers):
    """The log likelihood of `data` under `model`: call it with parameter values.

    data: a frame, a file, a list of them, or None for the `datafile` of the model's `estimation` command. That command
        also supplies whichever of `order`, `first_obs`, `nobs`, `presample`, `prefilter` and `lik_init` are not given.
    filter: by default `kalman` at order 1 and `iterated` at order 2, unless the model has stochastic volatility,
        or constraints, for which it is `piecewise`.
    lik_init: 1 starts from the ergodic distribution, 2 from a variance of 10, and 3 is the exact diffuse start, which
        a model with unit roots gets by default. 0 starts at the steady state, as `conditional_likelihood` does.
    columns: {observable: column or formula}, where the table has other names or other units.
    aggregate: how months make a quarter: "mean", "sum" or "last", or one of them by column.
    drop: dates to treat as missing, such as "2020Q1:2020Q4", or for one series "r@2009Q1:2015Q4".
    seed: of a particle filter.
    filter_options: such as `particles` or `components`; each filter lists its own.
    """

    @one_thread
    def __init__(
        self,
        model: Specification,
        data: Any = None,
        *,
        order: int | None = None,
        filter: str | None = None,
        first_obs: int | str | None = None,
        nobs: int | None = None,
        presample: int | None = None,
        prefilter: bool | None = None,
        lik_init: int | None = None,
        columns: Mapping[str, str] | None = None,
        drop: str | Iterable[str] = (),
        seed: int | None = None,
        aggregate: Aggregate = None,
        **filter_options: Any,
    ) -> None:
        if not isinstance(model, Specification):
            raise OptionError(f"the model is a {type(model).__name__}", "Give a model, such as squall.load(path).")
        self.model, file = model, model.options
        self.order = _first_given(order, file.order, 2 if filter == "volatility" else 1)
        if self.order not in (1, 2):
            raise OptionError(f"squall solves at orders 1 and 2, not {self.order}", "Pass --order 2.")
        self._seed = _count("seed", _first_given(seed, 0))
        self._columns = dict(columns or {})
        self._rules = read_rules(aggregate)
        self.table = model_table(model, data, self._columns, self._rules)
        self.all_rows = model_series(model, self.table, self._columns)  # the model's series, beyond the sample too
        self._sample: dict[str, Any] = {
            "first_obs": _first_given(first_obs, file.first_obs, 1),
            "nobs": _first_given(nobs, file.nobs),
            "prefilter": bool(_first_given(prefilter, file.prefilter, False)),
            "drop": [drop] if isinstance(drop, str) else [str(dates) for dates in drop],
        }
        self._window = cut_window(model, self.all_rows, **self._sample)
        self.presample = _count("presample", _first_given(presample, file.presample, 0))
        if self.presample >= len(self.data):
            raise OptionError(f"presample is {self.presample}", f"The sample has only {len(self.data)} periods.")
        self._estimated = np.array([model.positions[entry.name] for entry in model.estimated], dtype=int)

        if lik_init is None and self.order == 2 and file.nonlinear_start != 1:
            raise OptionError(
                f"squall has no start like that of nonlinear_filter_initialization={file.nonlinear_start}",
                "Remove the option or pass --lik-init 1, to start from the first-order ergodic distribution.",
            )
        lik_init = _first_given(lik_init, STEADY_START if file.conditional_likelihood else None, file.lik_init)
        self._engine = make_engine(model, self._window, self.all_rows.index, self.order, lik_init)
        self.lik_init, needs = self._engine.lik_init, self._engine.needs()
        self._dynamics = needs.dynamics
        self.filter_name = filter or default_filter(needs)
        given = {name: value for name, value in filter_options.items() if value is not None}
        self._filter = choose_filter(self.filter_name, {**self._engine.filter_defaults, **given}, needs)

    @property
    def data(self) -> pd.DataFrame:
        """The observables over the sample, as the likelihood sees them."""
        return self._window.data

    @property
    def dates(self) -> pd.Index:
        return self._window.data.index

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that give this likelihood again from `model` and `table`, with every default resolved."""
        sample = self._sample | {"first_obs": self._window.first_obs, "nobs": self._window.periods}
        chosen = {"order": self.order, "filter": self.filter_name, "presample": self.presample}
        rest = {"lik_init": self.lik_init, "columns": self._columns, "seed": self._seed}
        rest |= {"aggregate": self._rules} if self._rules else {}  # so that older checkpoints still match
        return chosen | sample | rest | asdict(self._filter)  # type: ignore[call-overload]

    def replace(self, model: Specification | None = None, data: Any = None, **options: Any) -> "Likelihood":
        """The same likelihood with another model, other data or other options.

        Another filter starts from its own defaults. Another order gets its default filter, and so does a sample that
        now reaches a lower bound. With other data, a sample that ran to the table's end does so again.
        """
        settings, model = self.options, model or self.model
        table, rows, columns = self.table, self.all_rows.index, options.get("columns", self._columns) or {}
        if data is not None:
            table = model_table(model, data, columns, options.get("aggregate", self._rules))
            rows = model_series(model, table, columns).index
            if isinstance(rows, pd.PeriodIndex) and isinstance(self.dates, pd.PeriodIndex):
                starts_later = self._window.first_obs > 1 or rows[0] < self.dates[0]
                settings["first_obs"] = str(self.dates[0]) if starts_later else 1
            if self.dates[-1] == self.all_rows.index[-1]:
                first = row_number(options.get("first_obs", settings["first_obs"]), rows)
                settings["nobs"] = max(len(rows) - first + 1, 1)
        elif "first_obs" in options:
            last = self._window.first_obs + self._window.periods - 1
            settings["nobs"] = max(last - row_number(options["first_obs"], rows) + 1, 1)
        reaches_bound = False
        if model.lower_bound and not self._window.at_bound:
            sample = {name: options.get(name, settings[name]) for name in ("first_obs", "nobs")}
            window = cut_window(model, model_series(model, table, columns), **sample, prefilter=False, drop=())
            reaches_bound = bool(window.at_bound)
        if "filter" in options or options.get("order", self.order) != self.order or reaches_bound:
            own = asdict(self._filter)  # type: ignore[call-overload]
            settings = {name: value for name, value in settings.items() if name not in own and name != "filter"}
        return Likelihood(model, table, **(settings | options))

    def extended(self, periods: int, known: pd.DataFrame | None = None) -> "Likelihood":
        """This likelihood with `periods` more rows, which are missing but for the values in `known`.

        Regressors come from `known`, or from the table's later rows. The means of `prefilter` stay the sample's.
        """
        longer = copy.copy(self)
        longer._window = extend_window(self._window, self.model, self.all_rows, periods, known)
        longer._engine = self._engine.over(longer._window)
        if self._dynamics == PIECEWISE:  # a scenario's regimes are only a start, from which its paths are refined
            longer._filter = replace(self._filter, periodic=True)  # type: ignore[type-var]
        return longer

    def observing(self, data: pd.DataFrame) -> "Likelihood":
        """This likelihood with other values in its `data`, or only its first rows. Regressors and means stay."""
        other, window = copy.copy(self), self._window
        other._window = window._replace(data=data, regressors=window.regressors[: len(data)], periods=len(data))
        other._engine = self._engine.over(other._window)
        return other

    @one_thread
    def __call__(self, params: Parameters | None = None, *, seed: int | None = None) -> float:
        """The log likelihood, with any `added_log_prior`: minus infinity where there is no unique stable solution."""
        return self._log_likelihood(self.model.vector(params), self._seeds(seed))

    @one_thread
    def added_log_prior(self, params: Parameters | None = None) -> float:
        """The part of the log prior that needs the solution or the data, such as that of `endogenous_prior`.

        It is zero for most models. Raises a `SolutionError` that says why, where the prior density is zero.
        """
        return self._engine.weighed_problem(self.model.vector(params))[1] if self._engine.prior_terms else 0.0

    @property
    def solved_model(self) -> Specification:
        """`model` with the `qz_criterium` under which this likelihood solves it."""
        return self._engine.model

    @property
    def bound(self) -> LaidBound | None:
        """The model's lower bound over the sample."""
        return self._engine.bound

    @one_thread
    def gradient(self, params: Parameters | None = None) -> pd.Series:
        """The log likelihood's derivatives by the estimated parameters, at order 1 and without latent scales."""
        values = self.model.vector(params)
        given = self._given_scales(values)
        if given is None or given.latent_names:
            cause = self.obstacle_to_gradient or f"{given and given.latent_names[0]} are summed out by its filter"
            remedy = "The gradient is that of the Kalman likelihood: at order 1, with Gaussian shocks or known scales."
            raise OptionError(f"this likelihood has no gradient: {cause}", remedy)
        with self._dated_errors():
            slopes = given.gradient(values[self._estimated], given.calm).by_parameters
        return pd.Series(slopes, _parameter_index(self.prior.names).copy(), name="gradient")

    @one_thread
    def log_densities(self, params: Parameters | None = None, seed: int | None = None) -> pd.Series:
        """Each date's log density given the earlier ones, the presample's included."""
        with self._dated_errors():
            densities = self._filter.log_densities(self.problem(params), self._seeds(seed))
        return pd.Series(densities, self.dates, name="log_density")

    @computation("Filtering")
    def filter(self, params: Parameters | None = None, seed: int | None = None) -> FilterRun:
        """States, shocks and large-shock probabilities given the data up to each date."""
        return self._run(self._filter.filter, params, seed)

    @computation("Smoothing")
    def smooth(self, params: Parameters | None = None, seed: int | None = None) -> FilterRun:
        """States, shocks and large-shock probabilities given all the data."""
        return self._run(self._filter.smooth, params, seed)

    @computation("Drawing histories")
    def draw_paths(self, params: Parameters | None = None, count: int = 1, seed: int | None = None) -> Paths:
        """Draws of the whole history given all the data."""
        rng = np.random.default_rng([self._seed if seed is None else seed, 1])
        with self._dated_errors():
            return self._filter.draw(self.problem(params), self._seeds(seed), max(_count("count", count), 1), rng)

    def smooth_and_draw(self, problem: FilterProblem, count: int, seed: int) -> tuple[Estimates, Paths]:
        """The estimates of `smooth` and the result of `draw_paths` for a `problem`, if possible from one pass."""
        with self._dated_errors():
            return self._filter.smooth_and_draw(problem, self._seeds(seed), count, np.random.default_rng([seed, 1]))

    def filter_copy(self, params: Parameters | None, on: Booleans, first: int, seed: int) -> tuple[Floats, Floats]:
        """The arrays of `filtered_counterfactual`: a copy of the model that only the shocks `on` reach, filtered."""
        with self._dated_errors():
            return filter_copy(self._filter, self.problem(params).require_system(), on, first, self._seeds(seed))

    @one_thread
    def problem(self, params: Parameters | None = None) -> FilterProblem:
        """The arrays that the filter is given. Raises `SolutionError` where the model has no solution."""
        return self.posed(params)[0]

    @one_thread
    def offsets(self, params: Parameters | None = None) -> Floats:
        """What is taken from the data before they are filtered: steady state or means, and the regressors' effect."""
        return self.posed(params)[1]

    def posed(self, params: Parameters | None = None) -> tuple[FilterProblem, Floats]:
        """The `problem` and the `offsets`, from one solution."""
        return self._engine.problem(self.model.vector(params))

    @property
    def prior(self) -> JointPrior:
        return self.model.prior

    @property
    def streams(self) -> int:
        """How many seeds `evaluate` takes: none, unless the likelihood is simulated."""
        return len(self.data) + 1 if self._filter.simulated else 0

    @property
    def observation_count(self) -> int:
        """The periods that count in the likelihood and have any observation."""
        return int(self.data.iloc[self.presample :].notna().any(axis=1).sum())

    @one_thread
    def evaluate(self, theta: Floats, seeds: Seeds | None = None) -> float:
        """The log likelihood at values of the estimated parameters, in their order: the call that samplers make."""
        values = self.model.vector()
        values[self._estimated] = theta
        return self._log_likelihood(values, self._seeds(None) if seeds is None else seeds)

    def _log_likelihood(self, values: Floats, seeds: Seeds) -> float:
        try:
            problem, added = self._engine.weighed_problem(values)
            total = added + float(self._filter.log_densities(problem, seeds)[self.presample :].sum())
        except (SolutionError, FilterError):
            return -np.inf
        return total if total < np.inf else -np.inf

    def _seeds(self, seed: int | None) -> Seeds:
        if not self._filter.simulated:
            return np.empty(0, dtype=np.uint64)
        sequence = np.random.SeedSequence(self._seed if seed is None else seed)
        return np.asarray(sequence.generate_state(self.streams, np.uint64), dtype=np.uint64)

    def _run(
        self, method: Callable[[FilterProblem, Seeds], Estimates], params: Parameters | None, seed: int | None
    ) -> FilterRun:
        problem, offsets = self.posed(params)
        with self._dated_errors():
            estimates = method(problem, self._seeds(seed))
        if estimates.unsettled is not None and estimates.unsettled.any():
            notice(_unsettled(self.dates[estimates.unsettled], self._dynamics))
        loglik = float(estimates.log_densities[self.presample :].sum())
        return FilterRun(loglik, estimates, self.model, self.data, offsets, problem)

    @contextmanager
    def _dated_errors(self) -> Iterator[None]:
        try:
            yield
        except FilterError as error:
            if error.period is None:
                raise
            cause = f"in {self.dates[error.period]}, {error.cause}"
            raise type(error)(cause, error.remedy, error.place, error.period) from None

    def __repr__(self) -> str:
        sample = describe_sample(self.dates)
        return f"<Likelihood of '{self.model.name}' on {sample}: order {self.order}, {self.filter_name}>"


def _unsettled(dates: pd.Index, dynamics: str) -> str:
    listed = ", ".join(map(str, dates[:4])) + f" and {len(dates) - 4} more dates" * (len(dates) > 4)
    if dynamics == PIECEWISE:
        return f"in {listed} the smoothed history contradicts its own regimes, and the smoother found none that fit"
    return (
        f"in {listed} the order-2 solution does not reach the data, so the iterated filter took its curvature for "
        "noise there. The shocks found are rough, and the exact likelihood may be far lower. Compare with --order 1."
    )


def _first_given(*choices: Any) -> Any:
    return next((choice for choice in choices if choice is not None), None)


def _count(name: str, value: Any) -> int:
    if not isinstance(value, Integral) or int(value) < 0:
        raise OptionError(f"{name} is {value!r}", "Give a whole number, zero or more.")
    return int(value)


@lru_cache(maxsize=8)
def _parameter_index(names: tuple[str, ...]) -> pd.Index:
    """Making an index of text costs a tenth of a gradient, and copying one nothing."""
    return pd.Index(names, name="parameter")
