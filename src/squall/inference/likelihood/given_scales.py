"""The order-1 likelihood given the shocks' latent scales, as a function of the parameters, with its gradient."""

from typing import NamedTuple

import numpy as np

from squall.filters.kalman.latent import GivenLatent, Latent
from squall.inference.likelihood.engines import SystemEngine
from squall.linalg.jit import Floats
from squall.model.lower_bound import LowerBound
from squall.model.specification import Specification
from squall.shocks.law import LatentLaw


class Gradient(NamedTuple):
    """log p(data | parameters, scales) + log p(scales | parameters), its first term, and its slopes."""

    log_density: float
    log_likelihood: float
    by_parameters: Floats
    by_coordinates: Floats


class GivenScales:
    """Functions of the estimated parameters `theta`, in their order. They raise `SolutionError` or `FilterError`.

    `values` has those of the parameters that are not estimated.
    """

    # The first row of a law's coordinates may be the level of a whole path, which trades off with parameters.
    correlated_rows = 1

    def __init__(self, model: Specification, engine: SystemEngine, presample: int, values: Floats) -> None:
        self._model, self._engine, self._presample, self._fixed = model, engine, presample, values
        self._estimated = np.array([model.positions[entry.name] for entry in model.estimated], dtype=np.int64)
        self.laws = [law for law in model.laws if isinstance(law, LatentLaw)]
        log_prior = engine.bound.log_prior if engine.bound else np.empty((engine.periods, 0))
        self.calm, self.longest = Latent.calm(self.laws, engine.periods, log_prior), log_prior.shape[1]
        self.latent_names = [law.name for law in self.laws] + [LowerBound.name] * bool(self.longest)

    def filtered(self, theta: Floats, latent: Latent, *, history: bool = True) -> GivenLatent:
        """The forward pass alone. With its `history`, the indicators can be drawn from it."""
        problem, added = self._engine.weighed_problem(self._values(theta))
        return GivenLatent(problem, latent, self._presample, history=history, added=added)

    def gradient(self, theta: Floats, latent: Latent) -> Gradient:
        """One pass forward, and one back through the filter, the start, the solution and the laws."""
        values, engine = self._values(theta), self._engine
        (system, through_model), laws = self._model.reversible_system(values), engine.laws.at(values)
        problem = engine.pose(system, laws)[0]
        given = GivenLatent(problem, latent, self._presample, added=engine.added_log_prior(values, system))
        slopes = given.slopes()
        by_system = engine.system_slopes(system, problem, slopes.problem)
        direct = [term.slopes(values, system, by_system, self._estimated) for term in engine.prior_terms]
        by_values = through_model(by_system, self._estimated)
        by_values[self._estimated] += sum(direct)
        by_values += engine.laws.pull_back(values, laws, slopes.problem.scales, slopes.laws)
        return Gradient(given.log_density, given.log_likelihood, by_values[self._estimated], slopes.coordinates)

    def paths(self, theta: Floats, latent: Latent) -> list[Floats]:
        """Each law's log variances, (periods, listed)."""
        return [each.path for each in latent.placed(self._engine.laws.at(self._values(theta)).latent)]

    def scattered(self, rng: np.random.Generator) -> Floats:
        """The coordinates of a random start for a climb. Scales start calm: the parameters have their levels."""
        return self.calm.coordinates.ravel()

    def _values(self, theta: Floats) -> Floats:
        values = self._fixed.copy()
        values[self._estimated] = theta
        return values
