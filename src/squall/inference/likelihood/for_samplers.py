"""What a likelihood offers to some samplers, beyond the priors and the function that all of them see."""

from abc import ABC, abstractmethod
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

from squall.filters.choice import LINEAR, PIECEWISE
from squall.filters.problem import Filter
from squall.inference.likelihood.engines import ConditionalEngine, Engine, SystemEngine
from squall.inference.likelihood.given_scales import GivenScales
from squall.inference.likelihood.given_states import GivenStates, given_states, obstacle
from squall.linalg.jit import Floats
from squall.model.specification import Specification

if TYPE_CHECKING:
    from squall.inference.likelihood.given_history import GivenHistory
    from squall.inference.likelihood.likelihood import Likelihood

_JUMPS = 0.2


class ForSamplers(ABC):
    """The base of `Likelihood`, which sets these attributes."""

    model: Specification
    order: int
    presample: int
    filter_name: str
    _dynamics: str
    _engine: Engine
    _filter: Filter[Any]

    @property
    @abstractmethod
    def options(self) -> dict[str, Any]: ...

    @abstractmethod
    def replace(self, model: Specification | None = None, data: Any = None, **options: Any) -> "Likelihood": ...

    @property
    def jumps(self) -> float:
        """The usual size of the steps that the log likelihood makes where a component drops out or a regime changes."""
        mixture = self.model.large_shocks and not self._filter.simulated
        return _JUMPS if mixture or self._dynamics == PIECEWISE else 0.0

    @property
    def obstacle_to_gradient(self) -> str | None:
        """Why this is not a Kalman likelihood given the shocks' scales, or an estimate of their integral."""
        options = asdict(self._filter)  # type: ignore[call-overload]
        if isinstance(self._engine, ConditionalEngine):
            return obstacle(self._engine.model)
        if self._dynamics != LINEAR:
            return f"the model is {self._dynamics}"
        if options.get("split_threshold") and self.model.large_shocks:
            return "`split_threshold` switches the large shocks off below some probability"
        if options.get("density") == "matched" and self.model.large_shocks:
            return "the matched density is not that of the model"
        return None

    @property
    def given_scales(self) -> GivenScales | GivenStates | None:
        """The likelihood given the latent scales, for samplers that use gradients. None if there is an obstacle."""
        return self._given_scales(self.model.vector())

    @property
    def obstacle_to_inversion(self) -> str | None:
        """Why the shocks cannot be solved from the data, as the `inversion` sampler does."""
        if self.filter_name != "volatility" or not isinstance(self._engine, SystemEngine):
            return "it is for volatility shocks at order 2, under the filter 'volatility'"
        # Imported here, so that no other model waits for its kernels.
        from squall.inference.likelihood.given_history import obstacle

        return obstacle(self._engine, self.options)

    @property
    def given_history(self) -> "GivenHistory":
        """The density given the start and the shocks that are not solved for, if there is no obstacle."""
        from squall.inference.likelihood.given_history import GivenHistory

        assert isinstance(self._engine, SystemEngine)
        return GivenHistory(self._engine.model, self._engine, self.model.vector(), self._filter)

    @cached_property
    def first_order(self) -> "Likelihood | None":
        """The same model and sample at order 1 under its default filter, or None if this is not at order 2."""
        return self.replace(order=1) if self.order == 2 else None

    def _given_scales(self, values: Floats) -> GivenScales | GivenStates | None:
        if isinstance(self._engine, ConditionalEngine) and not self.obstacle_to_gradient:
            return given_states(self._engine, self.presample, values)
        if self.obstacle_to_gradient or not isinstance(self._engine, SystemEngine):
            return None
        return GivenScales(self._engine.model, self._engine, self.presample, values)
