"""Moving a finished posterior to new or revised data.

The old draws are tempered through prior x old^(1 - power) x new^power, and the stages' mean weights multiply the old
evidence. Parameters that only the new model has, such as dated scales, start from their priors.

That path needs draws from the old posterior itself, under the same priors, with exact likelihoods. Otherwise the
particles start from a density fitted to the old draws, which gives the evidence without help from the old one.

Tempering would need the latent scales summed out at every step, so a run that drew them, or its shocks, is
sampled again instead, with its modes among the starts.
"""

import dataclasses
import math
from operator import itemgetter
from os import PathLike
from typing import Any

import numpy as np

from squall.errors import ModelError, OptionError, RunError
from squall.filters.problem import Seeds
from squall.inference.samplers.posterior import Posterior
from squall.inference.samplers.protocol import settings_of
from squall.inference.samplers.session import Session
from squall.inference.samplers.smc.moves import TemperedCloud
from squall.inference.samplers.smc.paths import FromPrior, from_draws
from squall.inference.samplers.smc.sampler import SequentialMonteCarlo
from squall.inference.samplers.target import Target, log_likelihood
from squall.inference.sampling import choose_sampler, conduct, make_sampler, sample
from squall.inference.storage.checkpoints import digest
from squall.inference.trust import inheritance
from squall.linalg.jit import Floats

_OLD, _NEW = itemgetter(0), itemgetter(1)
_ADDED_KEY = 40
_USUAL_ERROR = 0.1


def update_posterior(
    old: Target,
    posterior: Posterior,
    new: Target,
    *,
    seed: int = 1,
    workers: int | None = None,
    scheduler: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    resume: bool = False,
    progress: bool = False,
    **options: Any,
) -> Posterior:
    """The posterior of `new`, from the `posterior` of `old`. `options` are those of the sampler."""
    if posterior.log_evidence is None or new.prior.missing:
        raise OptionError("a maximum-likelihood estimate has no posterior to update", "Estimate the model again.")
    if tuple(posterior.draws.columns) != old.prior.names:
        raise RunError("the draws are not of the old model's parameters", "Give the model that they came from.")
    if not set(old.prior.names) & set(new.prior.names):
        raise ModelError("the two models have no estimated parameter in common", "Estimate the new one afresh.")
    bound = getattr(new, "bound", None)
    reaches_bound = posterior.sampler == "hamiltonian" and bound is not None and bound.periods
    if (posterior.latent is not None or reaches_bound) and choose_sampler(new, "auto", options) == posterior.sampler:
        running = {"seed": seed, "workers": workers, "scheduler": scheduler, "resume": resume, "progress": progress}
        settings = {name: value for name, value in posterior.settings.items() if value is not None}
        options = {**settings, "start_values": _old_modes(posterior, new), **options}
        again = sample(new, posterior.sampler, checkpoint=checkpoint, **running, **options)
        return _noted(again, "modes", posterior, old)
    usual = len(posterior.draws) if posterior.sampler == "smc" else 2000
    method = make_sampler("smc", **({"particles": usual} | options))
    assert isinstance(method, SequentialMonteCarlo)

    def work(session: Session) -> Posterior:
        bridged = _can_bridge(old, posterior, new)
        effective_size = (
            posterior.diagnostics.get("smallest_effective_size") or len(posterior.draws.drop_duplicates()) / 2
        )
        path = (
            _FromPosterior(old, posterior, new, session)
            if bridged
            else from_draws(posterior.draws, effective_size, new, session, _NEW)
        )
        return _noted(method.travel(path), "posterior" if bridged else "fit", posterior, old)

    return conduct(
        work,
        new,
        {"the sampler": "update", "the posterior to update": digest(posterior.draws.to_numpy())},
        settings_of(method),
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        checkpoint=checkpoint,
        resume=resume,
        progress=progress,
        payload=(old, new),
    )


def _noted(result: Posterior, origin: str, earlier: Posterior, old: Target) -> Posterior:
    warnings, inherited = inheritance(earlier, old, origin, result.diagnostics.get("evidence_method"))
    noted = {"updated_from": origin, "earlier_log_evidence": earlier.log_evidence, **inherited}
    return dataclasses.replace(result, diagnostics={**result.diagnostics, **noted}).warned(warnings)


def _old_modes(posterior: Posterior, new: Target) -> list[dict[str, float]]:
    """Each mode's medians, as far as the new model estimates those parameters and allows those values."""
    ranges = dict(zip(new.prior.names, zip(new.prior.lower, new.prior.upper, strict=True), strict=True))
    rows = posterior.tables["modes"].iloc[:, -posterior.draws.shape[1] :].to_dict("records")
    return [
        {name: value for name, value in row.items() if name in ranges and ranges[name][0] < value < ranges[name][1]}
        for row in rows
    ]


def _can_bridge(old: Target, posterior: Posterior, new: Target) -> bool:
    """Whether the draws are from the old posterior, with the likelihoods that it gives today."""
    laws = {entry.name: (entry.prior, entry.lower, entry.upper) for entry in new.prior.estimated}
    same_priors = all(laws.get(entry.name) == (entry.prior, entry.lower, entry.upper) for entry in old.prior.estimated)
    # With a presample, drawing the scales and summing them out give slightly different posteriors.
    exact = posterior.latent is None or not getattr(old, "presample", 0)
    if posterior.sampler not in ("smc", "metropolis", "hamiltonian") or old.streams or not (same_priors and exact):
        return False
    again = log_likelihood(old, posterior.draws.to_numpy()[-1], np.empty(0, dtype=np.uint64))
    return math.isclose(again, posterior.log_likelihoods[-1], abs_tol=0.01)


class _FromPosterior(FromPrior):
    """The path from the old posterior, times the priors of any added parameters."""

    from_posterior = True

    def __init__(self, old: Target, posterior: Posterior, new: Target, session: Session) -> None:
        super().__init__(new, session, _NEW)
        self._posterior = posterior
        self._shared = [new.prior.names.index(name) for name in old.prior.names]
        self.log_start_mass = (posterior.log_evidence or 0.0) + new.prior.log_mass - old.prior.log_mass
        self.start_error = posterior.diagnostics.get("log_evidence_error") or _USUAL_ERROR

    def begin(self, count: int) -> tuple[TemperedCloud, float]:
        rng, available = self.session.rng(_ADDED_KEY), len(self._posterior.draws)
        rows = np.arange(count) * available // count
        values = self.target.prior.sample(rng, count)
        values[:, self._shared] = self._posterior.draws.to_numpy()[rows]
        self.session.expect("First draws", count)
        cloud = super().evaluate(self.coordinates.free(values), self.fresh_seeds(rng, count), 0.0)
        cloud = cloud._replace(start=cloud.start + self._posterior.log_likelihoods[rows])
        possible = np.flatnonzero(np.isfinite(cloud.goal))
        if len(possible) < max(20, count // 20):
            raise ModelError(
                f"the new data are possible at only {len(possible)} of {count} old draws", "Estimate the model afresh."
            )
        return cloud.take(possible), len(possible) / count

    def evaluate(self, points: Floats, seeds: Seeds, power: float) -> TemperedCloud:
        cloud = super().evaluate(points, seeds, power)
        if power == 1:
            return cloud
        values = self.coordinates.values(points)[:, self._shared]
        old = self.session.log_likelihoods(values, seeds, np.isfinite(cloud.goal), _OLD)
        return cloud._replace(start=cloud.start + old)
