"""Posterior modes with their weights, or the maximum likelihood, with standard errors.

The search first finds the peaks of the density of the unconstrained coordinates. These are interior and nearly
Gaussian, so they give the weights and the draws. From each it then climbs to the mode of the parameters' own density,
which is what Dynare reports, and which may lie at a bound.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from squall.errors import ModelError
from squall.inference.samplers.evidence import bayesian_information
from squall.inference.samplers.modes.ascent import Climb, begin_climb
from squall.inference.samplers.modes.curvature import ModeCurvature
from squall.inference.samplers.modes.peaks import NEGLIGIBLE, Peak, PeakSearch, Surface, log_laplace, peak_weights
from squall.inference.samplers.posterior import Posterior
from squall.inference.samplers.session import Session, check_count
from squall.inference.samplers.target import Target
from squall.linalg.jit import Booleans, Floats

_DRAW_KEY = 20
_NOTEWORTHY_WEIGHT = 0.01
_AT_POLE = 1e-4
_JUMPS = (
    "The likelihood has small jumps where the filter drops a component or changes regime, so the mode, its standard "
    "errors and the Laplace evidence are approximate. SMC and Metropolis are not affected."
)


class Mode(NamedTuple):
    """A mode of the parameters' own density."""

    climb: Climb
    curvature: ModeCurvature  # of the parameters that are not at a bound
    at_bound: Booleans
    log_laplace: float


class Modes(NamedTuple):
    """The distinct modes, the heaviest first, and what a posterior says about them."""

    peaks: list[Peak]
    modes: list[Mode]
    surface: Surface
    parameters: pd.DataFrame
    table: pd.DataFrame
    diagnostics: dict[str, Any]
    warnings: list[str]


def find_modes(search: PeakSearch, target: Target, session: Session, usual_starts: int) -> Modes:
    """Search for the modes and describe them."""
    bayesian = not target.prior.missing
    plain = Surface(target, session, jacobian=False)
    peaks = search.find_peaks(target, session, usual_starts)
    highest = max(peak.climb.height for peak in peaks)
    modes = [
        _mode_near(
            peak, f"mode {index}", plain, search.most_iterations(target), peak.climb.height > highest - NEGLIGIBLE
        )
        for index, peak in enumerate(peaks)
    ]
    if not bayesian:
        ranked = sorted(range(len(modes)), key=lambda index: -modes[index].climb.height)
        top = modes[ranked[0]]
        # Points as high as the best are the same ridge, if it has one.
        others = [
            i for i in ranked[1:] if not top.curvature.flat.any() or modes[i].climb.height < top.climb.height - 0.01
        ]
        peaks, modes = [peaks[i] for i in (ranked[0], *others)], [modes[i] for i in (ranked[0], *others)]
    coordinates, best = plain.coordinates, modes[0]
    values = coordinates.values(np.array([mode.climb.point for mode in modes]))
    heights = np.array([mode.climb.height for mode in modes])
    log_likelihoods = heights - target.prior.log_density(values)
    described = {"log_likelihood": log_likelihoods}
    if bayesian:
        laplace = np.array([mode.log_laplace for mode in modes])
        described = {"weight": peak_weights(peaks), "log_posterior": heights, **described, "log_laplace": laplace}
    index = pd.RangeIndex(1, len(modes) + 1, name="mode")
    table = pd.concat(
        [pd.DataFrame(described, index=index), pd.DataFrame(values, index=index, columns=list(target.prior.names))],
        axis=1,
    )
    errors = np.abs(coordinates.slopes(best.climb.point)) * np.linalg.norm(best.curvature.root, axis=1)
    errors[best.at_bound | best.curvature.flat] = math.nan
    diagnostics = {
        "modes": len(modes),
        "log_likelihood": log_likelihoods[0],
        "log_posterior": heights[0] if bayesian else None,
        "log_evidence_laplace": np.logaddexp.reduce(laplace) if bayesian else None,
        "bic": bayesian_information(log_likelihoods.max(), len(errors), target.observation_count),
    }
    parameters = pd.DataFrame(
        {"mode": values[0], "standard_error": errors}, index=pd.Index(target.prior.names, name="parameter")
    )
    reached = parameters["mode"][best.at_bound]
    poles = {name: end for name, end in target.prior.poles if abs(reached.get(name, math.inf) - end) < _AT_POLE}
    parameters.loc[list(poles), "mode"] = list(poles.values())
    warnings = [*_explain(peaks, best, target, poles), *search.warnings(target, usual_starts)]
    return Modes(peaks, modes, plain, parameters, table, diagnostics, warnings)


def _mode_near(peak: Peak, section: str, surface: Surface, iterations: int, matters: bool) -> Mode:
    session, point = surface.session, peak.climb.point
    if session.restore(f"{section} start") is None:
        session.save(f"{section} start", {"height": surface(point[None])[0]})
    climb = begin_climb(point, session.restore(f"{section} start")["height"], peak.curvature.root)
    at_bound = np.zeros(len(point), dtype=bool)
    if surface.simulated:  # The noise hides the difference between the two densities' peaks.
        return Mode(peak.climb._replace(height=climb.height), peak.curvature, at_bound, peak.log_mass)
    (climb,) = surface.climb(section, [climb], iterations)
    if not matters:
        return Mode(climb, peak.curvature, at_bound, peak.log_mass)
    if session.restore(f"{section} bounds") is None:
        session.save(f"{section} bounds", {"at_bound": _at_bound(climb, point, surface)})
    at_bound = session.restore(f"{section} bounds")["at_bound"]
    if not at_bound.all():
        # The axes of the other parameters given those at a bound, brought to scale by two more iterations.
        inner = np.linalg.qr(np.linalg.inv(peak.curvature.root)[:, ~at_bound], mode="r")
        axes = np.eye(len(point))[:, ~at_bound] @ np.linalg.inv(inner)
        (scaled,) = surface.climb(f"{section} axes", [begin_climb(climb.point, climb.height, axes)], min(iterations, 2))
        climb = scaled._replace(stalls=climb.stalls)
    curvature = surface.curvature(f"{section} curvature", climb._replace(axes=climb.axes[:, : (~at_bound).sum()]))
    if at_bound.any() or curvature.flat.any():
        return Mode(climb, curvature, at_bound, peak.log_mass)
    height = climb.height + float(surface.coordinates.log_jacobian(climb.point))
    return Mode(climb, curvature, at_bound, log_laplace(height, curvature.root))


def _at_bound(climb: Climb, interior: Floats, surface: Surface) -> Booleans:
    """The parameters that lose nothing by going on to their nearer end, but do by going back to `interior`."""
    coordinates = surface.coordinates
    columns = np.flatnonzero(coordinates.has_lower | coordinates.has_upper)
    diagonal = np.arange(len(columns)), columns
    between = (coordinates.has_lower & coordinates.has_upper)[columns]
    trials = np.tile(climb.point, (2, len(columns), 1))
    trials[0][diagonal] += np.where(between, np.copysign(1.0, climb.point[columns]), -2.0)
    trials[1][diagonal] = interior[columns]
    onward, back = surface(trials.reshape(-1, len(interior))).reshape(2, -1)
    values, prior = coordinates.values(trials[0])[diagonal], coordinates.prior
    touching = (values == prior.lower[columns]) | (values == prior.upper[columns])
    at_bound = np.zeros(len(interior), dtype=bool)
    at_bound[columns] = (touching | (onward > climb.height - 2e-3)) & (back < climb.height - 2e-3)
    return at_bound


def _explain(peaks: list[Peak], best: Mode, target: Target, poles: dict[str, float]) -> list[str]:
    def listed(chosen: Booleans) -> str:
        return ", ".join(name for name, yes in zip(target.prior.names, chosen, strict=True) if yes)

    found = []
    if not (best.climb.converged and peaks[0].climb.converged):
        found.append("The search for the mode ran out of iterations. Allow more, or start from where it ended.")
    if best.at_bound.any():
        found.append(
            f"The mode of {listed(best.at_bound)} is at a bound, where there is no standard error. The other "
            "parameters' standard errors take it as fixed."
        )
    for name, end in poles.items():
        found.append(
            f"The prior of {name} has an infinite density at {end:g}, where the search ended, so the posterior has no "
            "finite mode. Give the prior a smaller standard deviation, or report the posterior mean."
        )
    if best.curvature.flat.any():
        found.append(
            f"The Hessian was not positive definite and was repaired: there is a flat direction in "
            f"{listed(best.curvature.flat)}, which the data do not pin down. Fix a parameter or tighten its prior."
        )
    if best.curvature.cliff.any():
        found.append(
            f"The likelihood is zero just beside the mode, in {listed(best.curvature.cliff)}: the model may lose its "
            "unique stable solution there. Standard errors and the Laplace evidence are rough guides only."
        )
    if target.streams and best.climb.roughness > 0.1:
        found.append(
            f"The simulated likelihood shakes by about {best.climb.roughness:.1f} between neighbouring points, so the "
            "mode, its standard errors and the Laplace evidence are approximate. More filter particles sharpen them."
        )
    if target.prior.missing and len(target.prior.missing) < len(target.prior.names):
        found.append(f"There is no evidence, because {', '.join(target.prior.missing)} has no prior.")
    return found


def several_modes(weights: Floats) -> list[str]:
    """A warning if more than one mode has weight."""
    shown = [f"{weight:.0%}" for weight in weights if weight >= _NOTEWORTHY_WEIGHT]
    if len(shown) < 2:
        return []
    return [f"The posterior has {len(shown)} modes, with weights {', '.join(shown)}. Means may fall between them."]


@dataclass(frozen=True, kw_only=True)
class ModeSearch:
    """The options of `sampler="mode"`. Its `draws` come from the Gaussian approximations at the modes."""

    search: PeakSearch = field(default_factory=PeakSearch)
    draws: int | None = None

    def __post_init__(self) -> None:
        if self.draws is not None:
            check_count("draws", self.draws, 2)

    def run(self, target: Target, session: Session) -> Posterior:
        """Find the modes, and draw around them."""
        found = find_modes(self.search, target, session, usual_starts=8)
        session.save("found", {}, force=True)
        if target.prior.missing:
            gaussians, weights = [(found.modes[0].climb.point, found.modes[0].curvature.root)], np.ones(1)
        else:
            gaussians = [(peak.climb.point, peak.curvature.root) for peak in found.peaks]
            weights = peak_weights(found.peaks)
        count = self.draws or (100 if target.streams else 1000)
        values, log_likelihoods = _possible_draws(gaussians, weights, count, found.surface)
        return Posterior(
            sampler="mode",
            draws=pd.DataFrame(values, columns=list(target.prior.names)),
            log_likelihoods=log_likelihoods,
            log_evidence=None if target.prior.missing else float(found.diagnostics["log_evidence_laplace"]),
            diagnostics=found.diagnostics | {"evidence_method": None if target.prior.missing else "laplace"},
            warnings=(*found.warnings, *several_modes(weights), *[_JUMPS] * (found.surface.jumps > 0)),
            tables={"parameters": found.parameters, "modes": found.table},
        )


def _possible_draws(
    gaussians: list[tuple[Floats, Floats]], weights: Floats, count: int, surface: Surface
) -> tuple[Floats, Floats]:
    """Draws from the mixture at which the likelihood is positive, with their log likelihoods."""
    rng, coordinates = surface.session.rng(_DRAW_KEY), surface.coordinates
    points, heights = np.empty((count, len(coordinates.spread))), np.full(count, -math.inf)
    for attempt in range(200):
        rows = np.flatnonzero(~np.isfinite(heights))
        if len(rows) == 0:
            values = coordinates.values(points)
            return values, heights - coordinates.prior.log_density(values)
        for row, chosen in zip(rows, rng.choice(len(weights), len(rows), p=weights), strict=True):
            centre, root = gaussians[chosen]
            points[row] = centre + root @ rng.normal(size=root.shape[1])
        heights[rows] = surface(points[rows], phase="Final draws" + f", round {attempt + 1}" * (attempt > 0))
    raise ModelError(
        "the likelihood is zero almost everywhere around the mode", "Use the SMC sampler, or other starting values."
    )
