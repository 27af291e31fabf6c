"""From the chains to a `Posterior`: diagnostics, the modes' weights, the histories and the warnings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from squall.inference.samplers.evidence import bayesian_information
from squall.inference.samplers.inversion.chain import Outcome
from squall.inference.samplers.inversion.stints import Chains
from squall.inference.samplers.inversion.strata import Strata, health
from squall.inference.samplers.modes.sampler import several_modes
from squall.inference.samplers.posterior import LatentPaths, Posterior
from squall.inference.samplers.smc.result import without_stages
from squall.inference.samplers.target import Coordinates
from squall.linalg.jit import Floats, Integers

GOOD_SIZE, GOOD_R_HAT = 100, 1.05

_UNTRUSTED_R_HAT = 1.1


def conclude(chains: Chains, strata: Strata, starts: int, target: Any) -> Posterior:
    """The posterior of finished chains, after a search from this many starts."""
    names, weights = list(target.prior.names), strata.weights
    values = Coordinates(target.prior).values(chains.positions[..., : len(names)])
    rows, with_history = strata.pool(values.shape[1], chains.stride)
    draws, outcomes = pd.DataFrame(np.concatenate(values)[rows], columns=names), Outcome(*chains.outcomes.T)
    r_hats, sizes = health(values, strata.chains, weights)
    parameters = pd.DataFrame({"r_hat": r_hats, "effective_size": sizes}, pd.Index(names, name="parameter"))
    logs, errors, methods, medians = map(np.array, zip(*strata.evidence, strict=True))
    exact = (methods == "importance")[weights > 0].all()
    (diagnostics, tables), modes = without_stages(), _modes(values, strata, chains.left, names)
    diagnostics |= {
        "log_evidence_error": float(np.linalg.norm((weights * errors)[weights > 0])) if exact else None,
        "evidence_method": "importance" if exact else "laplace",
        "bic": bayesian_information(medians.max(), len(names), target.observation_count),
        "largest_r_hat": r_hats.max(),
        "smallest_effective_size": sizes.min(),
        "acceptance": np.mean(outcomes.acceptance),
        "leapfrog_steps": np.mean(outcomes.steps),
        "edge_share": np.mean(outcomes.met_edge),
        "modes": len(modes),
        "starts": starts,
        "distinct_share": len(draws.drop_duplicates()) / len(draws),
    }
    return Posterior(
        sampler="inversion",
        draws=draws,
        log_likelihoods=np.transpose(outcomes.log_likelihood).ravel()[rows],
        log_evidence=float(special.logsumexp(logs)),
        chains=strata.kept_chains,
        diagnostics=diagnostics,
        warnings=(*_about_mixing(parameters, diagnostics), *_about_evidence(modes, exact)),
        tables=tables | {"parameters": parameters, "modes": modes},
        latent=_histories(chains, rows, with_history, target.data.to_numpy(), len(target.model.shocks)),
    )


def _modes(values: Floats, strata: Strata, left: Sequence[Floats], names: list[str]) -> pd.DataFrame:
    """For each mode: its weight, its evidence, the chains that were last in it, their health, and its medians."""
    rows, total = [], special.logsumexp([each.log_evidence for each in strata.evidence])
    for weight, evidence, own in zip(strata.weights, strata.evidence, strata.chains, strict=True):
        r_hats, sizes = health(values, [own], np.ones(1))
        rows.append([weight, *evidence[:2], len(own), r_hats.max(), sizes.min(), *np.median(values[own], axis=(0, 1))])
    rows += [[0.0, share + total, np.nan, int(chains), np.nan, np.nan, *medians] for share, chains, *medians in left]
    rows.sort(key=lambda row: -row[1])
    columns = ["weight", "log_evidence", "simulation_error", "chains", "largest_r_hat", "smallest_effective_size"]
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="mode"), [*columns, *names])


def _histories(chains: Chains, rows: Integers, with_history: Integers, observed: Floats, shocks: int) -> LatentPaths:
    periods = len(observed)
    active, (chain, sweep) = (
        chains.tuned[0].layout.active,
        np.divmod(rows[with_history], chains.positions.shape[1]),
    )
    starts, drawn = np.split(chains.histories[chain, sweep // chains.stride], [-periods * len(active)], axis=1)
    structural = drawn.reshape(len(starts), periods, -1) @ (active[:, None] == np.arange(shocks))
    return LatentPaths(with_history, (), np.zeros((periods, 0)), starts=starts, shocks=structural, observed=observed)


def _about_mixing(parameters: pd.DataFrame, diagnostics: dict[str, Any]) -> list[str]:
    warnings, r_hat, size = [], diagnostics["largest_r_hat"], diagnostics["smallest_effective_size"]
    if r_hat > _UNTRUSTED_R_HAT:
        worst = parameters["r_hat"][parameters["r_hat"] > _UNTRUSTED_R_HAT].sort_values(ascending=False)
        warnings.append(
            f"The chains disagree about {', '.join(worst.index[:5])} (R-hat up to {r_hat:.2f}), so the result should "
            "not be trusted. Allow more draws."
        )
    elif r_hat > GOOD_R_HAT or size < GOOD_SIZE:
        warnings.append(
            f"The draws of {parameters['effective_size'].idxmin()} are worth {size:.0f} independent ones and the "
            f"largest R-hat is {r_hat:.3f}, short of {GOOD_SIZE} and {GOOD_R_HAT}. Allow more draws."
        )
    return warnings


def _about_evidence(modes: pd.DataFrame, exact: bool) -> list[str]:
    warnings, (weights, logs) = [], modes.iloc[:, :2].to_numpy().T
    if weighed := several_modes(weights[weights > 0]):
        warnings.append(
            f"{weighed[0]} No chain passed between the modes, so each was weighed by its own evidence. R-hat is within "
            "the modes, and the effective sizes do not count any error in the weights."
        )
    if len(modes) > 1 and (modes["chains"][weights > 0] == 1).any():
        warnings.append(
            "Only one chain came to a mode that has weight, so R-hat there compares just its two halves. Other modes "
            "may have been missed: use more --chains."
        )
    lighter = logs[(weights == 0) & np.isfinite(logs)]
    if lighter.size:
        warnings.append(
            f"Some chains came to a mode that is {logs[0] - lighter.max():.0f} log points lighter. Its draws are left "
            "out, and its medians are in the table of modes."
        )
    if len(modes) > 1 and not np.isfinite(logs).all():
        warnings.append(
            "Some chains came to a mode at which the particle filter fails, so its weight is not known. Its draws "
            "are left out unless the filter fails at every mode. More --filter-particles may weigh it."
        )
    if not exact:
        warnings.append(
            "The posterior is too irregular, or the particle filter too noisy, for importance sampling. The evidence "
            "is Laplace's approximation from the draws. It may be out by several log points, or by ten from short "
            + ("chains, as may the modes' weights." if len(modes) > 1 else "chains.")
        )
    return warnings
