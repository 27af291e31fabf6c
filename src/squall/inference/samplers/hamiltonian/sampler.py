"""The Hamiltonian sampler: search for the modes, warm up in each, and sample until the diagnostics are good.

The target is the joint posterior of the parameters and the shocks' latent scales, with the states integrated out. See
Justiniano and Primiceri, "The time-varying volatility of macroeconomic fluctuations", who move in it by random walks.
"""

from dataclasses import dataclass, field

from squall.errors import OptionError
from squall.inference.samplers.hamiltonian.conclusion import conclude
from squall.inference.samplers.hamiltonian.schedule import Lengths, Schedule
from squall.inference.samplers.joint_density import gives_gradients
from squall.inference.samplers.modes.peaks import PeakSearch
from squall.inference.samplers.posterior import Posterior
from squall.inference.samplers.session import Session, check_chains
from squall.inference.samplers.target import Target


def obstacle(target: Target) -> str | None:
    """Why the sampler cannot take this target, or None if it can."""
    if target.prior.missing:
        return f"{', '.join(target.prior.missing)} has no prior"
    if not gives_gradients(target):
        return getattr(target, "obstacle_to_gradient", None) or "the likelihood has no gradient"
    return None


def refuse(target: Target) -> None:
    """Raise `OptionError`, naming the sampler that can take it, if there is an `obstacle`."""
    if cause := obstacle(target):
        other = "mode, which finds the maximum likelihood" if target.prior.missing else "smc"
        raise OptionError(
            f"the Hamiltonian sampler cannot be used: {cause}", f"Use --sampler {other}.{order_hint(target)}"
        )


def order_hint(target: Target) -> str:
    """A further remedy, since the order often comes from the model's file and not from the user."""
    return " The order is 2: with --order 1 the Hamiltonian sampler applies." * (getattr(target, "order", 1) == 2)


@dataclass(frozen=True, kw_only=True)
class Hamiltonian:
    """The options of `sampler="hamiltonian"`.

    `draws` fixes how many are kept, over all `chains`. Without it the chains make `least_draws` (2,000), and go on
    until every parameter has an effective size of 400 and an R-hat of at most 1.02, or until there are `most_draws`.
    Each chain first makes `burn_in` sweeps that tune it.
    """

    search: PeakSearch = field(default_factory=PeakSearch)
    draws: int | None = None
    least_draws: int | None = None
    most_draws: int = 24000
    chains: int = 4
    burn_in: int = 150

    def __post_init__(self) -> None:
        check_chains(self.chains, self.burn_in, self.most_draws, draws=self.draws, least_draws=self.least_draws)
        if self.least_draws is not None and (self.draws is not None or self.least_draws > self.most_draws):
            raise OptionError("`least_draws` is above `most_draws`, or is given with `draws`", "Leave it out.")
        if self.search.search_particles is not None:
            raise OptionError("the Hamiltonian sampler needs no particles", "Leave out `search_particles`.")

    def run(self, target: Target, session: Session) -> Posterior:
        """Sample the posterior."""
        summits = self.search.find_summits(target, session)
        lengths = Lengths(self.chains, self.burn_in, self.draws, self.most_draws, self.least_draws)
        pooled, masses = Schedule(lengths, target, session).run(summits.distinct)
        return conclude(pooled, summits, masses, target, session).warned(self.search.warnings(target, usual_starts=1))
