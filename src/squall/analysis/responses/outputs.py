"""Responses in a user's own terms: of series beside variables, and to shocks whose size is set by their impact."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from squall.analysis.names import locate
from squall.analysis.series import SeriesAt
from squall.errors import OptionError, notice
from squall.linalg.jit import Floats
from squall.model.system import System
from squall.solve.simulation import simulate

_SECANT_STEPS = 50
_UNMOVED = 1e-9  # of the largest impact of any shock


class Target(NamedTuple):
    """The impact by which shocks are sized."""

    name: str
    value: float


def read_target(normalise: Mapping[str, float] | None, known: Sequence[str], size: float | None) -> Target | None:
    if not normalise:
        return None
    if size is not None:
        raise OptionError("both `size` and `normalise` are given", "Each sets the size of the shock: keep one.")
    if not isinstance(normalise, Mapping) or len(normalise) > 1:
        raise OptionError(f"`normalise` is {normalise!r}", "Give one variable and its impact, as in robs=0.0625.")
    [(name, given)] = normalise.items()
    locate([name], known, "variable or series")
    try:
        value = float(given)
    except (TypeError, ValueError):
        value = math.nan
    if not math.isfinite(value) or value == 0:
        raise OptionError(f"the impact on '{name}' is {given!r}", "Give a number other than zero.")
    return Target(name, value)


@dataclass(frozen=True)
class Responder:
    """The responses at one parameter draw. `means` stand for the observables' steady state under `prefilter`."""

    system: System
    series: SeriesAt
    means: pd.Series | None

    def __call__(self, impulses: Floats, periods: int, names: Sequence[str]) -> Floats:
        """The responses, (impulses, periods, names), to shocks in the first period, (impulses, shocks)."""
        system, defined = self.system, self.series.series
        shocks = np.zeros((1 + len(impulses), periods, impulses.shape[1]))
        shocks[1:, 0] = impulses
        paths, known = simulate(system, shocks)[..., : len(defined.model.variables)], list(defined.model.variables)
        if any(name in defined.formulas for name in names):
            padded = np.pad(paths, ((0, 0), (defined.reach, 0), (0, 0)))
            centre = system.steady[system.observed] if self.means is None else self.means.to_numpy()
            inputs = self.series.inputs(padded + system.steady[: len(known)], padded[..., system.observed] + centre)
            paths = np.concatenate([paths, self.series.of_inputs(inputs)[:, defined.reach :]], axis=-1)
            known += defined.names
        paths = paths[..., locate(names, known, "variable")]
        return paths[1:] - paths[0]

    def sizes(self, impulses: Floats, target: Target, shocks: Sequence[str]) -> Floats:
        """The multiple of each impulse that has the target's impact, by the secant method."""

        def impact(sizes: Floats) -> Floats:
            return self(impulses * sizes[:, None], 1, [target.name])[:, 0, 0]

        sizes = np.ones(len(impulses))
        usual = self(np.diag(self.system.shock_deviations), 1, [target.name])
        slopes = (impact(sizes) - impact(-sizes)) / 2
        for stuck in np.flatnonzero(np.abs(slopes) <= _UNMOVED * np.abs(usual).max() + 1e-14).tolist():
            raise OptionError(
                f"{shocks[stuck]} does not move {target.name} on impact, so no size gives {target.value:g}",
                "Choose the shocks with --shocks, or normalise by a variable that they move at once.",
            )
        sizes, reached = np.zeros_like(sizes), np.zeros_like(sizes)
        for _ in range(_SECANT_STEPS):
            missed = ~(np.abs(reached - target.value) <= 1e-11 * abs(target.value) + 1e-14)
            if not missed.any():
                return sizes
            with np.errstate(all="ignore"):
                steps = np.where(missed, (target.value - reached) / slopes, 0.0)
                if not np.isfinite(steps).all():
                    break
                sizes, before = sizes + steps, reached
                reached = impact(sizes)
                slopes = np.where(missed, (reached - before) / steps, slopes)
        raise OptionError(
            f"no size of {shocks[int(missed.argmax())]} moves {target.name} by {target.value:g} on impact",
            "The response is not linear in the shock. Ask for a smaller impact.",
        )


def tell_of_unsure_signs(sizes: Floats, target: Target, shocks: Sequence[str]) -> None:
    """sizes: (draws, shocks). Dividing by an impact that may be near zero gives responses without a useful mean."""
    if unsure := [name for name, each in zip(shocks, sizes.T, strict=True) if each.min() < 0 < each.max()]:
        notice(
            f"the impact of {', '.join(unsure)} on {target.name} has either sign among the draws, so the normalised "
            "responses have no reliable mean. Normalise by a variable that the shock clearly moves."
        )
