"""What a filter or a smoother found, with names and dates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from squall.filters.problem import Estimates, FilterProblem
from squall.linalg.jit import Floats
from squall.model.specification import Specification


@dataclass(frozen=True, eq=False, repr=False)
class FilterRun:
    """Estimates at one parameter value: given the data up to each date from `filter`, and given all from `smooth`.

    Every frame has a row for each date. A standard deviation is infinite while a unit root's level is unknown.
    """

    loglik: float
    estimates: Estimates
    _model: Specification
    _data: pd.DataFrame
    _offsets: Floats
    _problem: FilterProblem

    @cached_property
    def log_densities(self) -> pd.Series:
        """Each date's term of the log likelihood, the presample's included."""
        return pd.Series(self.estimates.log_densities, self._data.index, name="log_density")

    @cached_property
    def states(self) -> pd.DataFrame:
        """The mean of every variable, in levels."""
        return self._frame(self.estimates.variables + self._problem.steady, self._model.variables)

    @cached_property
    def states_sd(self) -> pd.DataFrame:
        return self._frame(self.estimates.variables_sd, self._model.variables)

    @cached_property
    def shocks(self) -> pd.DataFrame:
        """The mean of every shock, in ordinary standard deviations."""
        return self._frame(self.estimates.shocks / self._problem.shock_units, self._model.shocks)

    @cached_property
    def shocks_sd(self) -> pd.DataFrame:
        return self._frame(self.estimates.shocks_sd / self._problem.shock_units, self._model.shocks)

    @cached_property
    def large(self) -> pd.DataFrame:
        """The probability that each shock was large."""
        return self._frame(self.estimates.large, self._model.shocks)

    @cached_property
    def combination(self) -> pd.DataFrame:
        """The most probable combination of large shocks."""
        return self._frame(self.estimates.combination, self._model.shocks)

    @cached_property
    def log_combinations(self) -> pd.DataFrame | None:
        """The log probability that a Gaussian-sum `filter` gave each combination of large shocks, such as "e_a+e_b".

        The ordinary one is "none". One that the filter did not weigh on a date has minus infinity there.
        """
        if self.estimates.candidates is None:
            return None
        masks, log_weights = self.estimates.candidates
        found, columns = np.unique(masks, return_inverse=True)
        table = np.full((len(masks), len(found)), -np.inf)
        np.logaddexp.at(table, (np.arange(len(masks))[:, None], columns.reshape(masks.shape)), log_weights)
        listed = [self._model.shocks[shock] for shock in self._problem.require_system().mixture.shocks]
        names = ["+".join(name for bit, name in enumerate(listed) if mask >> bit & 1) or "none" for mask in found]
        return pd.DataFrame(table, self._data.index, names)

    @cached_property
    def corrections(self) -> pd.DataFrame:
        """The part of `shocks` that is due to a dated scale: (scale - 1) times the standardised shock."""
        scales = self._problem.scales
        return self.shocks * (1 - 1 / np.where(scales > 0, scales, 1.0))

    @cached_property
    def predicted(self) -> pd.DataFrame:
        """The mean of each observable given the earlier observations."""
        return self._frame(self.estimates.predicted + self._offsets, self._model.observables)

    @cached_property
    def fitted(self) -> pd.DataFrame:
        """The observables without their measurement errors."""
        return self._frame(self.estimates.variables[:, self._problem.observed] + self._offsets, self._model.observables)

    @cached_property
    def measurement_errors(self) -> pd.DataFrame:
        """The data less `fitted`, missing where the data are."""
        return self._data - self.fitted

    @cached_property
    def measurement_errors_sd(self) -> pd.DataFrame:
        deviations = self._frame(self.estimates.variables_sd[:, self._problem.observed], self._model.observables)
        return deviations.where(self._data.notna())

    @cached_property
    def log_variances(self) -> pd.DataFrame | None:
        """The drifting log variances of a model `with_stochastic_volatility`."""
        values = self.estimates.log_variances
        return None if values is None else self._frame(values, self._model.shocks)

    @cached_property
    def effective_size(self) -> pd.Series | None:
        """The effective number of particles, for a particle filter."""
        sizes = self.estimates.effective_size
        return None if sizes is None else pd.Series(sizes, self._data.index, name="effective_size")

    @cached_property
    def binding(self) -> pd.DataFrame | None:
        """For how many periods each constraint is expected to bind, that date included: 0 where it is slack."""
        periods = self.estimates.binding
        return None if periods is None else self._frame(periods, self._model.constraints)

    @cached_property
    def unsettled(self) -> pd.Series:
        """Whether the iterated filter fell back to a single step at each date, or the smoothed regimes cycle there."""
        flags = self.estimates.unsettled
        return pd.Series(False if flags is None else flags, self._data.index, dtype=bool, name="unsettled")

    def _frame(self, values: np.ndarray, names: tuple[str, ...]) -> pd.DataFrame:
        return pd.DataFrame(values[:, : len(names)], self._data.index, list(names))

    def __repr__(self) -> str:
        return f"<FilterRun: {len(self._data)} periods, log likelihood {self.loglik:.3f}>"
