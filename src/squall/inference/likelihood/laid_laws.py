"""A model's shock laws laid over the dates of a sample, so that each parameter draw only evaluates their formulas."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from symengine import Basic

from squall.errors import ModelError, SolutionError, notice, suggest
from squall.inference.likelihood.window import Window, row_number, span
from squall.linalg.jit import Floats
from squall.model.specification import Specification
from squall.model.system import System
from squall.shocks.law import Dates, KnownLaw, LatentLaw, LatentScales
from squall.solve.compiled import Compiled
from squall.solve.jacobians import SparseJacobian


class SampleCalendar:
    """The `Calendar` of a window. `rows` are the dates of the whole table, whose row numbers a model may use."""

    def __init__(self, model: Specification, window: Window, rows: pd.Index) -> None:
        self.dates, self.shocks, self.parameters = window.data.index, model.shocks, tuple(model.values)
        self._window, self._rows = window, rows
        self._reserved = {shock: np.zeros(len(self.dates), dtype=bool) for shock in model.shocks}

    def periods(self, dates: Dates) -> range:
        skipped = self._window.rows_before if dates.place else 0  # only the file's own periods count from there
        first, last = (
            row_number(end, self._rows, dates.place) + skipped * isinstance(end, int) - self._window.first_obs
            for end in (dates.first, dates.last)
        )
        if first > last:
            raise ModelError(f"the range {dates} runs backwards", "Put the earlier date first.", dates.place)
        return range(first, last + 1)

    def reserve(self, shock: str, dates: Dates) -> slice:
        periods = self.periods(dates)
        if periods.start < 0 or periods.stop > len(self.dates):
            message = f"the scale of '{shock}' on {dates} reaches outside the sample ({span(self.dates)})"
            numbers = [end for end in (dates.first, dates.last) if isinstance(end, int)]
            # Dynare numbers the rows of the whole table, and passes over those that first_obs and nobs cut off.
            if len(numbers) < 2 or not 1 <= numbers[0] <= numbers[1] <= len(self._rows):
                raise ModelError(message, "Correct the dates, or use data that cover them.", dates.place)
            self.notice(f"{message}, where it has no effect")
        inside = slice(max(periods.start, 0), max(periods.stop, 0))
        for date in self.dates[inside][self._reserved[shock][inside]][:1]:
            raise ModelError(f"the scales of '{shock}' overlap in {date}", "Keep one for each date.", dates.place)
        self._reserved[shock][inside] = True
        return inside

    def notice(self, message: str) -> None:
        if len(self.dates) == self._window.periods:
            notice(message)


class LawValues(NamedTuple):
    """The laws at one vector of values."""

    scales: Floats  # (periods, shocks): the product of the known factors
    latent: tuple[LatentScales, ...]
    factors: list[Floats]  # of each known law


class LaidLaws:
    """The distinct formulas of all laws, compiled, and where each law's arrays find their values among them."""

    def __init__(self, model: Specification, window: Window, rows: pd.Index) -> None:
        self._calendar = SampleCalendar(model, window, rows)
        for shock in (shock for law in model.laws for shock in law.shocks if shock not in model.shocks):
            raise ModelError(f"the model has no shock '{shock}'", suggest(shock, model.shocks))
        self._known = [law for law in model.laws if isinstance(law, KnownLaw)]
        self._latent = [law for law in model.laws if isinstance(law, LatentLaw)]
        self._listed = [np.array([model.shocks.index(shock) for shock in law.shocks]) for law in self._latent]
        self._absolute = np.isin(model.shocks, [shock for law in self._known for shock in law.absolute])
        self._unscaled = np.ones((len(window.data), len(model.shocks)))

        distinct: dict[Basic, int] = {}
        self._indices = [
            [
                np.array([distinct.setdefault(one, len(distinct)) for one in array.flat]).reshape(array.shape)
                for array in law.formulas(self._calendar)
            ]
            for law in (*self._known, *self._latent)
        ]
        self._count = len(distinct)
        symbols = sorted({symbol for formula in distinct for symbol in formula.free_symbols}, key=str)
        for name in (str(symbol) for symbol in symbols if str(symbol) not in model.positions):
            raise ModelError(f"a shock law uses '{name}', which is no parameter", suggest(name, model.values))
        self._arguments = np.array([model.positions[str(symbol)] for symbol in symbols], dtype=int)
        self._function = Compiled(symbols, list(distinct)) if symbols else None
        self._constants = np.array([] if symbols else [float(formula) for formula in distinct])

    def at(self, values: Floats) -> LawValues:
        """Raises `SolutionError` where the values give a law no meaning."""
        numbers = self._constants if self._function is None else self._function(values[self._arguments])
        arrays = [tuple(numbers[index] for index in indices) for indices in self._indices]
        factors, scales = [own[0] for own in arrays[: len(self._known)]], self._unscaled
        for law, own in zip(self._known, factors, strict=True):
            if not (valid := (own >= 0) & (own < np.inf)).all():
                period, column = np.argwhere(~valid)[0]
                shock = self._calendar.shocks[column]
                raise SolutionError(
                    f"the scale of '{shock}' in {self._calendar.dates[period]} is {own[period, column]:g}",
                    "A scale multiplies a standard deviation, so it cannot be negative.",
                    law.place(self._calendar, period, shock),
                )
            scales = scales * own
        latent = zip(self._latent, self._listed, arrays[len(self._known) :], strict=True)
        return LawValues(scales, tuple(law.at(listed, own, self._calendar) for law, listed, own in latent), factors)

    def switched_on(self, system: System) -> System:
        """The system with a unit variance for each shock that has none but the standard deviations a law gives it."""
        if not self._absolute.any():
            return system
        off = self._absolute & (system.shock_deviations == 0)
        return system._replace(shock_covariance=system.shock_covariance + np.diag(off.astype(float)))

    def pull_back(
        self, values: Floats, laws: LawValues, by_scales: Floats, by_latent: Sequence[Sequence[Floats]]
    ) -> Floats:
        """Slopes by the values, from those by the known scales and by each latent law's arrays of numbers."""
        slopes = np.zeros(len(values))
        if self._jacobian is not None:
            others = [[other for other in laws.factors if other is not own] for own in laws.factors]
            by_arrays = [*([math.prod(rest, start=by_scales)] for rest in others), *by_latent]
            by_formulas = np.zeros(self._count)
            for indices, arrays in zip(self._indices, by_arrays, strict=True):
                for index, array in zip(indices, arrays, strict=True):
                    by_formulas += np.bincount(index.ravel(), array.ravel(), len(by_formulas))
            slopes[self._arguments] = self._jacobian.pull_back(values[self._arguments], by_formulas)
        return slopes

    @cached_property
    def _jacobian(self) -> SparseJacobian | None:
        return None if self._function is None else SparseJacobian(self._function)
