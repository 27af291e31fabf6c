"""The inversion sampler: the exact posterior of an order-2 model with volatility shocks, with no particle filter.

Its target is the joint posterior of the parameters, the start and the shocks. The histories that reproduce the data
form a surface, on which that density is deterministic and smooth.
"""

import math
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

import numpy as np

from squall.errors import OptionError
from squall.inference.samplers.inversion.conclusion import GOOD_R_HAT, GOOD_SIZE, conclude
from squall.inference.samplers.inversion.evidence import estimate_evidence
from squall.inference.samplers.inversion.stints import Chains, Round, advance, begin
from squall.inference.samplers.inversion.strata import Strata, has_moved, health, separate
from squall.inference.samplers.inversion.warm_up import Origin
from squall.inference.samplers.modes.peaks import PeakSearch
from squall.inference.samplers.modes.summits import Summits
from squall.inference.samplers.posterior import Posterior
from squall.inference.samplers.session import Session, check_chains
from squall.inference.samplers.target import Coordinates, Target
from squall.linalg.jit import Floats, Integers

_FIRST_DRAWS, _GROWTH = 400, 1.4
_DOUBT = 15.0  # by how much the second-order terms may change a mode's log mass
_SPARE_ORIGINS = 4
_ORIGIN_KEY = 73


def _obstacle(target: Target) -> str | None:
    if target.prior.missing:
        return f"{', '.join(target.prior.missing)} has no prior"
    return getattr(target, "obstacle_to_inversion", "the likelihood has no volatility shocks")


@dataclass(frozen=True, kw_only=True)
class InversionSampler:
    """The options of `sampler="inversion"`.

    `draws` fixes how many are made, over all `chains`. Of a mode with too many for its weight, fewer are kept.
    Without it the chains make 400, and go on until every parameter has an effective size of 100 and an R-hat of at
    most 1.05, or until there are `most_draws`. Each chain first makes `burn_in` sweeps that tune it. The search is for
    the modes of the first-order model.
    """

    search: PeakSearch = field(default_factory=PeakSearch)
    draws: int | None = None
    most_draws: int = 8000
    chains: int = 4
    burn_in: int = 80

    def __post_init__(self) -> None:
        check_chains(self.chains, self.burn_in, self.most_draws, draws=self.draws)
        if self.search.search_particles is not None:
            raise OptionError("the inversion sampler needs no particles", "Leave out `search_particles`.")

    def run(self, target: Any, session: Session) -> Posterior:
        """Sample the posterior."""
        if cause := _obstacle(target):
            raise OptionError(f"the inversion sampler cannot be used: {cause}", "Leave the choice to --sampler auto.")
        space, linear = Coordinates(target.prior), target.first_order
        with session.about(attrgetter("first_order")):
            summits = self.search.find_summits(linear, session)
        chains = begin(session, space, _origins(summits, self.chains, session.rng(_ORIGIN_KEY)))
        chains, strata = self._sample(chains, target, session, space)
        return conclude(chains, strata, summits.starts, target).warned(self.search.warnings(linear, 1))

    def _sample(self, chains: Chains, target: Target, session: Session, space: Coordinates) -> tuple[Chains, Strata]:
        """Lengthen the chains until they have converged or reach their limit."""
        chains = chains if chains.plan.sweeps else self._planned(chains, 0)
        while True:
            chains = advance(chains, session, space, self.burn_in)
            session.save("chains", {"chains": chains}, force=True)
            saved = chains.plan.strata
            if has_moved(chains.positions[..., : len(space.spread)]):
                chains, saved = chains.latter_half(), None
            free, is_last = chains.positions[..., : len(space.spread)], chains.sweeps >= self._last_sweep(chains)
            members, values = separate(free), space.values(free)
            # One mode needs its evidence only at the end. Several need a rough one, to tell which must converge.
            rough = Strata.restored(saved, members)
            if rough is None and len(members) > 1:
                rough = _weighed(chains, members, target, session, False)
            if rough and rough.is_hopeless.any() and not is_last and len(chains.left) < self.chains:
                chains = self._planned(chains.joined(rough.successors(), rough.hopeless_modes(values)), 0)
                continue
            if is_last or not self._shortfall(values, rough):
                rough = _weighed(chains, members, target, session, len(members) > 1)
                if is_last or not self._shortfall(values, rough):
                    return chains, rough
            chains = self._planned(chains, free.shape[1], self._shortfall(values, rough), rough)

    def _planned(self, chains: Chains, length: int, detail: str = "sampling", strata: Strata | None = None) -> Chains:
        """Chains that have this many draws each, with their next round."""
        longer = math.ceil(max(_GROWTH * length, _FIRST_DRAWS / self.chains))
        sweeps = min(max(self.burn_in, chains.rejoined) + longer, self._last_sweep(chains))
        return chains._replace(plan=Round(sweeps, detail, strata))

    def _last_sweep(self, chains: Chains) -> int:
        """Draws that became warm-up count towards `most_draws`, so that it limits the time, but not towards `draws`."""
        first_draw = max(self.burn_in, chains.rejoined)
        if self.draws:
            return first_draw + math.ceil(self.draws / self.chains)
        most = math.ceil(self.most_draws / self.chains)
        return max(self.burn_in + most, first_draw + min(math.ceil(_FIRST_DRAWS / self.chains), most))

    def _shortfall(self, values: Floats, strata: Strata | None) -> str:
        """How far the chains have come, or nothing if they may stop."""
        members, weights = (strata.chains, strata.weights) if strata else ([np.arange(self.chains)], np.ones(1))
        r_hats, sizes = health(values, members, weights)
        if not self.draws and r_hats.max() <= GOOD_R_HAT and sizes.min() >= GOOD_SIZE:
            return ""
        return f"R-hat {r_hats.max():.2f}, effective size {sizes.min():.0f}"


def _weighed(chains: Chains, members: list[Integers], target: Target, session: Session, thorough: bool) -> Strata:
    draws, evidence = [np.concatenate(chains.positions[own]) for own in members], []
    for mode, own in enumerate(members):
        others, key = draws[:mode] + draws[mode + 1 :], (chains.sweeps, len(members), int(thorough), mode)
        evidence.append(estimate_evidence(draws[mode], chains.drawn(own), others, target, session, key, thorough))
    return Strata(members, evidence)


def _origins(summits: Summits, chains: int, rng: np.random.Generator) -> list[list[Origin]]:
    """For each chain, draws from the Gaussian of one mode, and then the modes themselves in case those fail."""
    kept = [each for each in summits.distinct if each.log_mass > summits.distinct[0].log_mass - _DOUBT]
    origins = []
    for chain in range(chains):
        own = kept[chain % len(kept)]
        scattered = own.position + rng.standard_normal((_SPARE_ORIGINS, len(own.position))) @ own.root.T
        modes = [Origin(each.position, each.root) for each in sorted(kept, key=lambda each: each is not own)]
        origins.append([*(Origin(each, own.root) for each in scattered), *modes])
    return origins
