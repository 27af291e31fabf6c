"""From the chains' traces to a `Posterior`: diagnostics, the modes' weights, the latent paths and the warnings."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from squall.filters.spells import marked_durations
from squall.inference.samplers.diagnostics import effective_size, mean_effective_size, split_r_hat
from squall.inference.samplers.evidence import bayesian_information
from squall.inference.samplers.hamiltonian import sweeps as columns
from squall.inference.samplers.hamiltonian.evidence import Bridged
from squall.inference.samplers.hamiltonian.gaussians import nearest
from squall.inference.samplers.hamiltonian.strata import Pooled
from squall.inference.samplers.joint_density import JointDensity
from squall.inference.samplers.modes.sampler import several_modes
from squall.inference.samplers.modes.summits import Summits
from squall.inference.samplers.posterior import LatentPaths, Posterior
from squall.inference.samplers.session import Session
from squall.inference.samplers.smc.result import without_stages
from squall.inference.samplers.target import Coordinates, Target, new_seeds
from squall.linalg.jit import Floats
from squall.no_u_turn import MOST_DOUBLINGS

GOOD_SIZE, GOOD_R_HAT = 400, 1.02

_TOLERATED_DIVERGENCES = 0.01
_DOUBTFUL_DURATIONS = 1.1  # an R-hat
_STORED_PATHS = 250
_BEST_DRAWS, _LIKELIHOOD_KEY = 4, 54
# With more shocks that may be large, summing them out at a draw can cost as much as making that draw.
_MOST_SUMMED_SHOCKS = 16


class Health(NamedTuple):
    """What the draws say of their own reliability."""

    r_hats: Floats
    effective_sizes: Floats
    divergent_share: float

    @property
    def has_converged(self) -> bool:
        return bool(self.r_hats.max() <= GOOD_R_HAT and self.effective_sizes.min() >= GOOD_SIZE)

    @property
    def diverges(self) -> bool:
        return self.divergent_share > _TOLERATED_DIVERGENCES


def health(pooled: Pooled, coordinates: Coordinates) -> Health:
    values, trajectories = coordinates.values(pooled.gather("free")), _trajectories(pooled.gather("statistics"))
    return Health(split_r_hat(values), effective_size(values), trajectories[:, columns.DIVERGED].mean())


def _trajectories(statistics: Floats) -> Floats:
    """The rows of the sweeps that had one."""
    return statistics[statistics[..., columns.STEPS] > 0]


def conclude(
    pooled: Pooled, summits: Summits, masses: list[Bridged | None], target: Target, session: Session
) -> Posterior:
    """The posterior of finished chains, with the evidence of each of their phases."""
    coordinates, names = Coordinates(target.prior), list(target.prior.names)
    found, by_chain = health(pooled, coordinates), pooled.gather("statistics")
    statistics, (evidence, weight_errors) = np.concatenate(by_chain), _summed(masses)
    values, density = coordinates.values(np.concatenate(pooled.gather("free"))), JointDensity(target, coordinates)
    log_likelihoods, highest = _log_likelihoods(values, statistics[:, columns.LOG_LIKELIHOOD], density, target, session)
    stratified, trajectories = len(pooled.phases) > 1, _trajectories(statistics)
    modes = _modes(pooled, summits, weight_errors, pd.DataFrame(values, columns=names))
    laplace = float(np.logaddexp.reduce([summit.log_mass for summit in summits.distinct]))
    diagnostics: dict[str, Any] = {
        "log_evidence_error": evidence and evidence.error,
        "evidence_method": "bridge" if evidence else "laplace",
        "log_evidence_bridge": evidence and evidence.log_evidence,
        "log_evidence_laplace": laplace,
        "bic": bayesian_information(highest, len(names), target.observation_count),
        "largest_r_hat": found.r_hats.max(),
        "smallest_effective_size": found.effective_sizes.min(),
        "divergences": int(statistics[:, columns.DIVERGED].sum()),
        "acceptance": np.nanmean(statistics[:, columns.ACCEPTANCE]),
        "leapfrog_steps": trajectories[:, columns.STEPS].mean(),
        "longest_share": (trajectories[:, columns.STEPS] >= 2**MOST_DOUBLINGS - 1).mean(),
        "edge_share": trajectories[:, columns.MET_EDGE].mean(),
        "independent_acceptance": statistics[:, columns.ACCEPTED].mean() if pooled.phases[0].kernel.tries else None,
        "mode_changes": 0 if stratified else int(np.count_nonzero(np.diff(by_chain[..., columns.MODE], axis=1))),
        "weights_method": "bridge" if stratified else "visits",
        "modes": len(modes),
        "starts": summits.starts,
        "distinct_share": len(np.unique(values, axis=0)) / len(values),
        **_mixing_of_durations(pooled, density.given.longest),
    }
    parameters = pd.DataFrame(
        {"r_hat": found.r_hats, "effective_size": found.effective_sizes}, pd.Index(names, name="parameter")
    )
    no_diagnostics, no_tables = without_stages()
    return Posterior(
        sampler="hamiltonian",
        draws=pd.DataFrame(values, columns=names),
        log_likelihoods=log_likelihoods,
        log_evidence=evidence.log_evidence if evidence else laplace,
        chains=len(by_chain),
        diagnostics=no_diagnostics | diagnostics,
        warnings=(*_warnings(parameters, diagnostics, found), *_about_modes(modes, stratified)),
        tables=no_tables | {"parameters": parameters, "modes": modes},
        latent=_latent_paths(pooled, density) if density.given.latent_names else None,
    )


def _log_likelihoods(
    values: Floats, given_scales: Floats, density: JointDensity, target: Target, session: Session
) -> tuple[Floats, float]:
    """Each draw's, and the highest with the scales summed out. A slow filter sums them out at a few draws only."""
    if not density.given.latent_names:
        return given_scales.copy(), given_scales.max()
    slow = target.streams > 0 or density.calm.shape[1] - density.given.longest > _MOST_SUMMED_SHOCKS
    tried = np.vstack([np.median(values, axis=0), values[np.argsort(-given_scales)[:_BEST_DRAWS]]]) if slow else values
    seeds = new_seeds(session.rng(_LIKELIHOOD_KEY), len(tried), target.streams)
    summed = session.log_likelihoods(tried, seeds, phase="Likelihoods of the draws")
    return given_scales.copy() if slow else summed, summed.max()


def _summed(masses: list[Bridged | None]) -> tuple[Bridged | None, Floats]:
    """The evidence of all strata, and the standard error of each one's weight."""
    if None in masses:
        return None, np.full(len(masses), math.nan)
    logs, errors, piers = np.array(masses).T
    weights = special.softmax(logs)
    variances = np.square(weights[:, None] * (np.eye(len(logs)) - weights) * errors).sum(axis=1)
    return Bridged(special.logsumexp(logs), float(np.linalg.norm(weights * errors)), int(piers.sum())), np.sqrt(
        variances
    )


def _modes(pooled: Pooled, summits: Summits, stratum_errors: Floats, draws: pd.DataFrame) -> pd.DataFrame:
    """For each mode that has draws: their share with its error, the starts that led to it, and its medians."""
    labels, gaussians = pooled.gather("statistics")[..., columns.MODE].astype(int), pooled.phases[0].kernel.gaussians
    homes = nearest(gaussians, np.array([summit.position[: draws.shape[1]] for summit in summits.distinct]))
    # Of the summits nearest to a mode, the lighter ones are other modes that were too light to keep.
    starts = {home: summit.starts for home, summit in reversed(list(zip(homes, summits.distinct, strict=True)))}
    shares = pd.Series(labels.ravel()).value_counts(normalize=True)
    if len(pooled.phases) > 1:
        errors = [stratum_errors[pooled.picks[labels == mode][0]] for mode in shares.index]
    else:
        visits = (labels[..., None] == shares.index.to_numpy()).astype(float)
        errors = list(np.sqrt(shares * (1 - shares) / mean_effective_size(visits)))
    described = pd.DataFrame(
        {"weight": shares, "weight_error": errors, "starts": [starts.get(mode, 0) for mode in shares.index]}
    )
    table = pd.concat([described, draws.groupby(labels.ravel()).median().loc[shares.index]], axis=1)
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="mode"))


def _about_modes(modes: pd.DataFrame, stratified: bool) -> list[str]:
    weights, errors = modes.iloc[:, :2].to_numpy().T
    if not stratified:
        return several_modes(weights)
    if np.isnan(errors).any():
        return [
            f"The chains could not pass between {len(modes)} modes, and bridge sampling could not weigh them. They "
            "have equal shares of the draws, so the result should not be trusted. Allow more draws, or use SMC."
        ]
    return [
        f"{warning} The chains could not pass between them, so each was sampled alone and weighed by its own evidence. "
        f"The weights are uncertain by up to {100 * errors.max():.0f} points, which the effective sizes do not count."
        for warning in several_modes(weights)
    ]


def _latent_paths(pooled: Pooled, density: JointDensity) -> LatentPaths:
    kept, paths = pooled.whole_positions(_STORED_PATHS), []
    for _, phase, chain, place in kept:
        position, indicators = phase.trace.positions[chain, place], phase.trace.indicators[chain, place]
        values = density.coordinates.values(position[: density.parameters])
        paths.append(density.given.paths(values, density.latent(position, indicators)))
    rows = np.array([row for row, *_ in kept], dtype=np.int64)
    scales, listed = tuple(map(np.array, zip(*paths, strict=True))), density.calm.shape[1] - density.given.longest
    if not density.given.longest:
        return LatentPaths(rows, scales, pooled.large)
    marks = np.array([phase.trace.indicators[chain, place, :, listed:] for _, phase, chain, place in kept])
    return LatentPaths(rows, scales, pooled.large[:, :listed], marked_durations(marks), pooled.large[:, listed:])


def _mixing_of_durations(pooled: Pooled, longest: int) -> dict[str, float]:
    """The worst date's diagnostics, from the sweeps that kept their indicators in the commonest phase."""
    if not longest:
        return {}
    trace = pooled.phases[np.bincount(pooled.picks[0]).argmax()].trace
    durations = marked_durations(trace.indicators[..., -longest:]).astype(float)
    moving = durations[..., durations.std(axis=(0, 1)) > 0]
    if not moving.size:
        return {}
    return {"durations_r_hat": split_r_hat(moving).max(), "durations_effective_size": effective_size(moving).min()}


def _warnings(parameters: pd.DataFrame, diagnostics: dict[str, Any], found: Health) -> list[str]:
    warnings = []
    more = "Allow more draws, or tighten the priors of parameters that the data say little about."
    if len(unsettled := parameters["r_hat"][parameters["r_hat"] > 1.05].sort_values(ascending=False)):
        trapped = (
            diagnostics["modes"] > 1 and diagnostics["weights_method"] == "visits" and diagnostics["mode_changes"] < 40
        )
        cause = " They seldom pass between the modes, whose weights are therefore unknown." * trapped
        warnings.append(
            f"The chains disagree about {', '.join(unsettled.index[:5])} (R-hat up to {unsettled.iloc[0]:.2f}), so "
            f"the result should not be trusted.{cause} {more}"
        )
    elif not found.has_converged:
        warnings.append(
            f"The draws of {parameters['effective_size'].idxmin()} are worth {found.effective_sizes.min():.0f} "
            f"independent ones and the largest R-hat is {found.r_hats.max():.3f}, "
            f"short of {GOOD_SIZE} and {GOOD_R_HAT}. {more}"
        )
    if (r_hat := diagnostics.get("durations_r_hat", 1.0)) > _DOUBTFUL_DURATIONS:
        warnings.append(
            f"The chains disagree about the durations at the lower bound (R-hat up to {r_hat:.2f}). "
            "Allow more draws, or narrow their prior."
        )
    if found.diverges:
        warnings.append(
            f"{found.divergent_share:.1%} of the trajectories diverged: some part of the posterior is too narrow for "
            "the step, and may be missing from the draws. Compare with the SMC sampler."
        )
    if diagnostics["evidence_method"] == "laplace":
        warnings.append(
            "The draws were too few or too irregular for bridge sampling, so the evidence is Laplace's, and rough."
        )
    elif (error := diagnostics["log_evidence_error"] or math.inf) > 1:
        warnings.append(f"The log evidence is uncertain by {error:.1f}. Allow for that when you compare models.")
    return warnings
