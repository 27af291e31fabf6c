"""Laws of the shocks beyond the Gaussian one. They are part of the model, and agents expect none of them."""

from dataclasses import dataclass

from symengine import Basic

from squall.errors import Place


@dataclass(frozen=True)
class Dates:
    """A range of periods with both ends included: dates such as "2020Q1", or row numbers as Dynare counts them."""

    first: int | str
    last: int | str
    place: Place | None = None

    def __str__(self) -> str:
        return str(self.first) if self.first == self.last else f"{self.first}:{self.last}"


@dataclass(frozen=True)
class LargeShocks:
    """Each of the d listed shocks is ordinary, or large with `scale` times its standard deviation.

    All are ordinary with probability 1 - psi, and each other combination has psi / (2^d - 1). psi is `probability`,
    an expression in the parameters, except on the dates of `overrides`.
    """

    shocks: tuple[str, ...]
    scale: float
    probability: Basic
    overrides: tuple[tuple[Dates, Basic], ...] = ()
    place: Place | None = None


@dataclass(frozen=True)
class DatedScale:
    """On `dates` the shock's standard deviation is multiplied by `size` or, if `absolute`, replaced by it."""

    shock: str
    dates: Dates
    size: Basic
    absolute: bool = False


@dataclass(frozen=True)
class DriftingVolatility:
    """Each listed shock has its variance multiplied by exp(h_t), with h_t = persistence h_{t-1} + step u_t.

    The parameters are named `sv_persistence_NAME` and `sv_step_NAME`.
    """

    shocks: tuple[str, ...]
