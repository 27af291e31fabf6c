"""What every filter is given, and what it gives back. Arrays only: names and dates belong to `Likelihood`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, NoReturn, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from squall.linalg.jit import Booleans, Floats, Integers
from squall.model.system import System
from squall.shocks.large import Mixture
from squall.shocks.law import LatentScales
from squall.shocks.volatility import Volatility

if TYPE_CHECKING:
    from squall.filters.spells import Spells
    from squall.model.conditional.model import ConditionalModel

# A simulated filter takes its random numbers from `periods + 1` seeds: the first for the start, then one for each
# period. A sampler correlates two estimates of the likelihood by renewing only some of them.
Seeds = NDArray[np.uint64]


class Start(NamedTuple):
    """The states before the first period, as deviations: mean + N(0, covariance) + diffuse @ (anything)."""

    mean: Floats  # (states,)
    covariance: Floats  # (states, states), often singular
    diffuse: Floats  # (states, unit roots)
    wide: bool = False  # `lik_init=2`: instead, the first period's states and observables are N(0, 10 I)


class FilterProblem(Protocol):
    """A model at one parameter value with its data: a `Problem` or a `ConditionalProblem`.

    This is all that is needed to read any filter's results.
    """

    @property
    def observations(self) -> Floats:
        """(periods, observables), NaN if missing."""

    @property
    def scales(self) -> Floats:
        """The known factors on the shocks' standard deviations, (periods, shocks)."""

    @property
    def steady(self) -> Floats:
        """What turns a filter's variables into levels, (variables,)."""

    @property
    def observed(self) -> Integers:
        """The observables' rows among the variables."""

    @property
    def shock_units(self) -> Floats:
        """What turns a filter's shocks into ordinary standard deviations, (shocks,). 1 for a shock that has none."""

    @property
    def unit_roots(self) -> int:
        """How many directions of the start are diffuse."""

    def require_system(self) -> "Problem":
        """The problem itself, for work that needs fixed coefficients. Raises `OptionError` if they drift."""


class DatedRules(NamedTuple):
    """Decision rules that take the place of the system's own on some dates."""

    rules: Floats  # (distinct, variables, states + shocks + 1): the slopes, and then the constant
    rule_of: Integers  # (periods,): counted from 1, with 0 for the system's own


class Problem(NamedTuple):
    """A linear or quadratic model. With D_t = diag(scales[t]), ordinary shocks are N(0, D_t shock_covariance D_t)."""

    system: System
    observations: Floats  # (periods, observables): deviations from the steady state and any regressors; NaN if missing
    scales: Floats  # (periods, shocks)
    start: Start
    laws: tuple[LatentScales, ...] = ()  # whose random factors multiply `scales`
    spells: "Spells | None" = None  # at a lower bound, whose dates have decision rules of their own
    rules: DatedRules | None = None  # those of the regimes that the piecewise filter has found

    @property
    def dated_rules(self) -> DatedRules | None:
        """The rules of known regimes, or of known durations at a lower bound."""
        if self.spells is None or self.spells.durations is None:
            return self.rules
        return DatedRules(self.spells.pegs.rules, self.spells.durations)

    @property
    def latent_durations(self) -> bool:
        """Whether some date is at a lower bound, for a duration that is not given."""
        return self.spells is not None and self.spells.durations is None

    def lasting(self, durations: Integers | None) -> "Problem":
        """The problem that is left when the durations at the bound, (periods,), are known."""
        return (
            self if self.spells is None or durations is None else self._replace(spells=self.spells.lasting(durations))
        )

    @property
    def mixture(self) -> Mixture:
        """The law of large shocks, which lists no shock if the model has none."""
        found = next((law for law in self.laws if isinstance(law, Mixture)), None)
        return found or Mixture(np.empty(0, dtype=np.int64), 1.0, np.zeros(len(self.scales)))

    @property
    def volatility(self) -> Volatility | None:
        return next((law for law in self.laws if isinstance(law, Volatility)), None)

    def given(self, paths: Sequence[Floats]) -> "Problem":
        """The Gaussian problem that is left when each law's log variances, (periods, listed), are known."""
        scales = self.scales.copy()
        for law, path in zip(self.laws, paths, strict=True):
            scales[:, law.shocks] *= np.exp(0.5 * path)
        return self._replace(scales=scales, laws=())

    @property
    def steady(self) -> Floats:
        return self.system.steady

    @property
    def observed(self) -> Integers:
        return self.system.observed

    @property
    def shock_units(self) -> Floats:
        deviations = self.system.shock_deviations
        return np.where(deviations > 0, deviations, 1.0)

    @property
    def unit_roots(self) -> int:
        return int(self.start.diffuse.shape[1])

    def require_system(self) -> "Problem":
        return self


class ConditionalProblem(NamedTuple):
    """A conditionally linear model. Its filter reports levels, and shocks in each date's own standard deviations."""

    model: "ConditionalModel"
    values: Floats  # (parameters,)
    observations: Floats  # (periods, observables), NaN if missing

    @property
    def scales(self) -> Floats:
        return np.ones((len(self.observations), len(self.model.shocks)))

    @property
    def steady(self) -> Floats:
        return np.zeros(len(self.model.variables))

    @property
    def observed(self) -> Integers:
        return np.array([self.model.variables.index(name) for name in self.model.observables], dtype=np.int64)

    @property
    def shock_units(self) -> Floats:
        return np.ones(len(self.model.shocks))

    @property
    def unit_roots(self) -> int:
        return 0

    def require_system(self) -> NoReturn:
        self.model.require_system()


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
    unsettled: Booleans | None = None  # (periods,): where the `iterated` step diverged, or smoothed regimes cycle
    binding: Integers | None = None  # (periods, constraints): for how many periods each is expected to bind
    # Of a Gaussian-sum filter, each (periods, candidates): the bit masks of the combinations, and their log weights
    candidates: tuple[Integers, Floats] | None = None


class Paths(NamedTuple):
    """Equally weighted draws of the whole history given all the data."""

    start: Floats  # (draws, states)
    shocks: Floats  # (draws, periods, shocks), in their own units
    variables: Floats  # (draws, periods, variables): deviations from the steady state
    log_variances: Floats | None = None  # (draws, periods, shocks)
    first_order: Floats | None = None  # (draws, periods, states): with pruning, the states' first-order part


Treated = TypeVar("Treated", bound=FilterProblem, contravariant=True)


class Filter(Protocol[Treated]):
    """A numerical method. It is immutable and picklable, and its dataclass fields are options of `Likelihood`.

    It is given only the kinds of problem that its row of `choice.FILTERS` lists.
    Where the data are impossible or every particle is lost, a filter raises `FilterError` with the `period`'s index.
    """

    @property
    def simulated(self) -> bool:
        """Whether the likelihood is an estimate that depends on the seeds."""

    def check(self, problem: Treated, shocks: tuple[str, ...], observables: tuple[str, ...]) -> None:
        """Raise `OptionError` if the numbers of this problem rule the filter out. The caller names the others."""

    def log_densities(self, problem: Treated, seeds: Seeds) -> Floats:
        """Each period's log predictive density, with as little else computed as possible."""

    def filter(self, problem: Treated, seeds: Seeds) -> Estimates: ...

    def smooth(self, problem: Treated, seeds: Seeds) -> Estimates: ...

    def draw(self, problem: Treated, seeds: Seeds, count: int, rng: np.random.Generator) -> Paths: ...

    def smooth_and_draw(
        self, problem: Treated, seeds: Seeds, count: int, rng: np.random.Generator
    ) -> tuple[Estimates, Paths]:
        """The results of `smooth` and `draw`. A filter that has both from one pass overrides this."""
        return self.smooth(problem, seeds), self.draw(problem, seeds, count, rng)
