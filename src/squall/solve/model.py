"""A `.mod` file that can be solved."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from os import PathLike
from typing import Any, Self

import numpy as np

from squall.errors import OptionError, notice, suggest
from squall.language.reader import read_model, read_text
from squall.linalg.jit import Floats, Integers
from squall.model.equations import ModelFile
from squall.model.lower_bound import LowerBound
from squall.model.specification import Parameters
from squall.model.system import PullBack, System
from squall.progress import computation
from squall.solve.announced import Announcement
from squall.solve.duration_prior import read_prior
from squall.solve.explanations import listing
from squall.solve.policy_rule import named_rule, usual_rule
from squall.solve.solution import Solution
from squall.solve.solver import Solver, slopes_in_levels
from squall.solve.steady_state import SteadyStateFunction


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Model(ModelFile):
    """A model from a `.mod` file, as `load` and `loads` give it. It is immutable, and pickles to workers."""

    solver: Solver

    def system(self, values: Floats, order: int) -> System:
        """The model as arrays at a vector of values, in logs under `loglinear`. Raises `SolutionError`."""
        if order != 1:
            self._check_order(order)
            if self.equations.loglinear:
                raise OptionError("`loglinear` works at order 1 only", "Pass --order 1, or write the model in logs.")
        return self._system(values, order, self._announcement)

    def announced_effects(self, values: Floats, wanted: Announcement) -> Floats:
        """What a shock, or a term in a rule, does today if it is known to come 0, 1, ... periods ahead."""
        if self.constraints:
            raise OptionError(
                "a scenario cannot be announced in a model with `occbin_constraints`",
                "Leave out --announced, so that surprises deliver it.",
            )
        return np.asarray(self._system(values, 1, wanted).announced)

    def _system(self, values: Floats, order: int, announced: Announcement | None) -> System:
        system, _ = self.solver.solve(values, order, self.covariances(values), self.options.qz_criterium, announced)
        return self.solver.in_logs(system) if self.equations.loglinear else system

    @property
    def _announcement(self) -> Announcement | None:
        """What the durations at a lower bound need, once they have a prior."""
        bound = self.lower_bound
        return Announcement(bound.rule, bound.longest) if bound and bound.usual else None

    def reversible_system(self, values: Floats, order: int = 1) -> tuple[System, PullBack]:
        levels, through_solver = self.solver.solve_reversibly(
            values, order, self.covariances(values), self.options.qz_criterium, self._announcement
        )
        system = self.solver.in_logs(levels) if self.equations.loglinear else levels

        def pull_back(slopes: System, wanted: Integers) -> Floats:
            of_file = through_solver(slopes if system is levels else slopes_in_levels(levels, system, slopes), wanted)
            total = self._covariances.pull_back(values, slopes.shock_covariance, slopes.noise_covariance)
            total[: len(of_file)] += of_file
            return total

        return system, pull_back

    @computation("Solving")
    def solve(self, order: int | None = None, params: Parameters | None = None) -> Solution:
        """The perturbation solution at the model's values, with `params` in place of those that it names.

        The default order is that of the file's `stoch_simul`, else that of its `estimation`, else 1.
        """
        order = (self.options.simulation_order or self.options.order or 1) if order is None else order
        self._check_order(order)
        given = self.vector(params)
        announced = Announcement(self.lower_bound.rule, 1) if self.lower_bound else None
        levels, settled = self.solver.solve(given, order, self.covariances(given), self.options.qz_criterium, announced)
        values = dict(zip(self.values, [*settled.tolist(), *given[len(settled) :].tolist()], strict=True))
        asked = () if params is None else params.keys()
        changed = [name for name in asked if name in values and values[name] != given[self.positions[name]]]
        if changed:
            notice(f"the steady state sets {listing(changed)}, so the value given is not used")
        return Solution(self, self.solver, int(order), levels, values)

    def with_lower_bound(
        self, series: str, level: float, *, rule: str | int | None = None, durations: Any = None
    ) -> Self:
        """The model in which the observable `series` cannot fall below `level`, which is in the units of the data.

        On the dates at or below it, series = level replaces the equation that `rule` names by its tag, its number or
        the variable on its left, and agents expect that to last for a number of periods that is estimated. Its prior,
        `durations`, is a mean, the probabilities of 1, 2, ... periods, or a table or dict with either for some dates.
        """
        if self.constraints:
            raise OptionError(
                f"the model has its own constraint '{self.constraints[0]}', so it cannot be given a lower bound",
                "Leave the bound out. For estimated durations, keep only the `relax` equations in the file.",
            )
        if series not in self.observables:
            raise OptionError(
                f"the lower bound is on '{series}', which is not observed", suggest(series, self.observables)
            )
        if series in self.equations.observation_trends:
            raise OptionError(f"'{series}' has a trend, so it cannot have a fixed lower bound", "Remove its trend.")
        try:
            level = float(level)
            in_model = math.log(level) if self.options.log_data else level
        except (TypeError, ValueError):
            in_model = math.nan
        if not math.isfinite(in_model):
            remedy = (
                "Give a number in the units of the data" + ", above zero since it takes logs" * self.options.log_data
            )
            raise OptionError(f"the lower bound of '{series}' is {level!r}", f"{remedy}.")
        if rule is None:
            usual = usual_rule(self.equations, series)
            hint = f", as in --rule {self.equations.variables[usual.variable]}" if usual else " with --rule"
            raise OptionError(
                "a lower bound needs the policy rule that gives way to it",
                f"Name that equation by its tag, its number or the variable on its left{hint}.",
            )
        chances, by_date = read_prior(durations)
        bound = LowerBound(series, in_model, named_rule(self.equations, series, rule), chances, tuple(by_date.items()))
        stored = list(chances) if chances else [[date, list(row)] for date, row in by_date.items()] or None
        arguments = {"series": series, "level": level, "rule": str(rule), "durations": stored}
        return self._amended("with_lower_bound", arguments, lower_bound=bound)

    def _check_order(self, order: int) -> None:
        if order not in (1, 2):
            raise OptionError(
                f"order {order!r} is not available: squall solves at orders 1 and 2",
                "Pass --order 2, or order=2 in Python.",
            )
        if order == 2 and self.lower_bound:
            raise OptionError(
                "a model with a lower bound is linear for each duration, and has no solution at order 2",
                "Pass --order 1, or order=1 in Python.",
            )

    def with_steady_state(self, function: SteadyStateFunction) -> Self:
        """The model whose steady state comes from `function`, in place of any `steady_state_model` block.

        It takes the parameters as a dict and returns a dict of variables, and of any parameters that it sets.
        Variables that it leaves out are solved for. A run folder cannot store the function.
        """
        if not callable(function):
            raise OptionError("the steady state is not a function", "Pass one from a dict of parameters to a dict.")
        return replace(self, solver=self.solver.with_steady_state(function))


@computation("Reading the model")
def load(path: str | PathLike[str], defines: Mapping[str, Any] | None = None) -> Model:
    """Read a `.mod` file. `defines` gives values to macro variables."""
    return _solvable(read_model(path, defines))


@computation("Reading the model")
def loads(text: str, name: str = "model", *, defines: Mapping[str, Any] | None = None) -> Model:
    """Read the text of a `.mod` file."""
    return _solvable(read_text(text, name, defines))


def _solvable(file: ModelFile) -> Model:
    return Model(**{field.name: getattr(file, field.name) for field in fields(file)}, solver=Solver(file))
