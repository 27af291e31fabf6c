"""What every sampler returns."""

import html
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from squall.errors import OptionError
from squall.inference.samplers.diagnostics import hpd_interval
from squall.linalg.jit import Floats, Integers


def evenly_spaced(available: int, most: int) -> Integers:
    """At most `most` of that many rows, one from the middle of each equal part."""
    count = min(most, available)
    return (2 * np.arange(count) + 1) * available // max(2 * count, 1)


class LatentPaths(NamedTuple):
    """The shocks' latent scales as the chains drew them, so that no analysis has to find them again."""

    rows: Integers  # (kept,): the draws that they belong to
    paths: tuple[Floats, ...]  # for each latent law of the model, (kept, periods, listed): the log variance factors
    # A conditionally linear model has one array instead, (kept, periods + 1, nonlinear states), and as many in `large`.
    large: Floats  # (periods, shocks that may be large): the probability that each was, from all the draws
    durations: Integers | None = None  # (kept, periods): those expected at a lower bound, and 0 away from it
    duration_chances: Floats | None = None  # (periods, longest): the probability of each, from all the draws
    starts: Floats | None = None  # (kept, states): of whole histories, where the chains drew those
    shocks: Floats | None = None  # (kept, periods, shocks): theirs, in their own units
    observed: Floats | None = None  # (periods, observables): the data that those histories reproduce


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Posterior:
    """Equally weighted draws, with the evidence and the sampler's account of itself.

    The draws of `chains` chains of equal length stand one chain after another. `log_likelihoods` has one value for
    each draw: for a simulated likelihood, the estimate that the draw carried. `log_evidence` is None where a
    parameter has no prior. `tables["parameters"]`, if there is one, has a row for each parameter and joins `summary`.
    `resumed_from` counts the likelihood `evaluations` that a checkpoint supplied.
    """

    sampler: str
    draws: pd.DataFrame
    log_likelihoods: Floats
    log_evidence: float | None
    chains: int = 1
    settings: Mapping[str, Any] = field(default_factory=dict)
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    seed: int = 0
    evaluations: int = 0
    resumed_from: int = 0
    latent: LatentPaths | None = None

    def warned(self, warnings: Iterable[str]) -> Self:
        """The same with these warnings too."""
        return replace(self, warnings=(*self.warnings, *warnings))

    def summary(self, probability: float = 0.9) -> pd.DataFrame:
        """Each parameter's mean, standard deviation, median and highest-density interval, and the sampler's columns."""
        if not 0 < probability < 1:
            raise OptionError(f"the probability of the interval is {probability}", "Give one such as 0.9.")
        low, high = hpd_interval(self.draws.to_numpy(), probability)
        draws = self.draws
        table = pd.DataFrame(
            {"mean": draws.mean(), "sd": draws.std(), "median": draws.median(), "hpd_low": low, "hpd_high": high}
        )
        if "parameters" in self.tables:
            table = table.join(self.tables["parameters"])
        return table.rename_axis("parameter")

    def __repr__(self) -> str:
        evidence = "" if self.log_evidence is None else f", log evidence {self.log_evidence:.2f}"
        return f"<Posterior by {self.sampler}: {len(self.draws)} draws of {self.draws.shape[1]} parameters{evidence}>"

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{html.escape(line)}</p>" for line in (repr(self)[1:-1], *self.warnings))
        return lines + self.summary().to_html(float_format="{:.4g}".format)
