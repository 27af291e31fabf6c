"""What every filter is given, and what it gives back. Arrays only: names and dates belong to `Likelihood`."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from squall.linalg.jit import Booleans, Floats, Integers
from squall.model.system import System

# A simulated filter takes its random numbers from `periods + 1` seeds: the first for the start, then one for each
# period. A sampler correlates two estimates of the likelihood by renewing only some of them.
Seeds = NDArray[np.uint64]


class Start(NamedTuple):
    """The states before the first period, as deviations: mean + N(0, covariance) + diffuse @ (anything)."""

    mean: Floats  # (states,)
    covariance: Floats  # (states, states), often singular
    diffuse: Floats  # (states, unit roots)
    wide: bool = False  # `lik_init=2`: instead, the first period's states and observables are N(0, 10 I)


class Mixture(NamedTuple):
    """The large-shock law. A large shock has `scale` times its standard deviation, and keeps its correlations."""

    shocks: Integers  # (listed,), empty without large shocks
    scale: float
    probability: Floats  # (periods,), that any listed shock is large


class Volatility(NamedTuple):
    """The listed shocks' variances are multiplied by exp(h_t), with h_t = persistence h_{t-1} + step u_t."""

    shocks: Integers  # (listed,)
    persistence: Floats  # (listed,)
    step: Floats  # (listed,)


class Problem(NamedTuple):
    """One filtering problem. With D_t = diag(scales[t]), ordinary shocks have covariance D_t shock_covariance D_t."""

    system: System
    observations: Floats  # (periods, observables): deviations from the steady state and any regressors; NaN if missing
    scales: Floats  # (periods, shocks)
    mixture: Mixture
    start: Start
    volatility: Volatility | None = None


class Estimates(NamedTuple):
    """Moments given the data up to each period (a filter) or given all of them (a smoother)."""

    log_densities: Floats  # (periods,), of each period's observations given the earlier ones
    variables: Floats  # (periods, variables): deviations from the steady state
    variables_sd: Floats
    shocks: Floats  # (periods, shocks), in their own units
    shocks_sd: Floats
    large: Floats  # (periods, shocks): probability that the shock was large
    combination: Booleans  # (periods, shocks): the most probable combination
    predicted: Floats  # (periods, observables): mean given the earlier observations, in the units of `observations`
    start: Floats | None = None  # (states,): a smoother's mean of the states before the first period
    effective_size: Floats | None = None  # (periods,), of a particle filter
    log_variances: Floats | None = None  # (periods, shocks): h_t under `Volatility`, zero for the other shocks
    log_variances_sd: Floats | None = None
    unsettled: Booleans | None = None  # (periods,): where the `iterated` step diverged and fell back to one step


class Paths(NamedTuple):
    """Equally weighted draws of the whole history given all the data."""

    start: Floats  # (draws, states)
    shocks: Floats  # (draws, periods, shocks), in their own units
    variables: Floats  # (draws, periods, variables): deviations from the steady state
    log_variances: Floats | None = None  # (draws, periods, shocks)
    first_order: Floats | None = None  # (draws, periods, states): with pruning, the states' first-order part


class Filter(Protocol):
    """A numerical method. It is immutable and picklable, and its dataclass fields are options of `Likelihood`.

    `problem` is a `Problem`, or for a conditionally linear model what that model's own `problem` method returns.
    Where the data are impossible or every particle is lost, a filter raises `FilterError` with the `period`'s index.
    """

    @property
    def simulated(self) -> bool:
        """Whether the likelihood is an estimate that depends on the seeds."""

    def check(self, problem: Any, shocks: tuple[str, ...], observables: tuple[str, ...]) -> None:
        """Raise `OptionError`, naming the filters that would work, if this one cannot treat such a problem."""

    def log_densities(self, problem: Any, seeds: Seeds) -> Floats:
        """Each period's log predictive density, with as little else computed as possible."""

    def filter(self, problem: Any, seeds: Seeds) -> Estimates: ...

    def smooth(self, problem: Any, seeds: Seeds) -> Estimates: ...

    def draw(self, problem: Any, seeds: Seeds, count: int, rng: np.random.Generator) -> Paths: ...
