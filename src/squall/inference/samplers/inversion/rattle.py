"""One step of Hamiltonian dynamics for the parameters and a history that goes on reproducing the data.

The history moves along the data's surface by RATTLE, as in Lelievre, Rousset and Stoltz, "Hybrid Monte Carlo methods
for sampling probability measures on submanifolds". The parameters move by leapfrog, and the surface with them. The
history follows by the shortest way, so it is held as far as the data hold it, and no further.

With a velocity v of the parameters and a momentum p along the surface, the energy is (|v|^2 + |p|^2) / 2 less the log
density. A step is

    1. a kick of v by the energy's slope as the history follows, which depends on p but not on v;
    2. a kick of p;
    3. a move of the parameters, and RATTLE's from the old surface to the new, which is symplectic in the history and p;
    4. and 5. the kicks 2 and 1 at the new place.

Each part keeps volume. A step counts only if its projection also leads back, so the whole is reversible.
"""

import math
from typing import NamedTuple

import numpy as np

from squall.errors import FilterError
from squall.filters.inversion.equations import SAME
from squall.filters.inversion.layout import Layout
from squall.filters.inversion.surface import Foothold, project
from squall.inference.likelihood.given_history import GivenHistory, Posed
from squall.inference.samplers.joint_density import FAILURES
from squall.inference.samplers.target import Coordinates
from squall.linalg.jit import Floats


class Site(NamedTuple):
    """The parameters' coordinates, and a history that reproduces the data there."""

    free: Floats
    log_prior: float
    posed: Posed
    foothold: Foothold


class Phase(NamedTuple):
    """A point of a trajectory."""

    site: Site
    velocity: Floats  # standard normal
    momentum: Floats  # a change of the history
    slopes: Floats  # of minus the energy, by the parameters' coordinates

    @property
    def log_weight(self) -> float:
        """Minus the energy."""
        foothold = self.site.foothold
        kinetic = self.velocity @ self.velocity + np.square(foothold.equations.normals(self.momentum)).sum()
        return self.site.log_prior + foothold.log_density - 0.5 * float(kinetic)


class Dynamics:
    """A velocity moves the parameters' coordinates by `root` times itself. `evaluations` counts the steps."""

    def __init__(self, given: GivenHistory, space: Coordinates, layout: Layout, strength: float, root: Floats) -> None:
        self._given, self._space, self._layout, self._strength = given, space, layout, strength
        self.root, self.evaluations = root, 0

    def pose(self, free: Floats) -> tuple[float, Posed]:
        """The log prior and the equations at these coordinates. Raises one of `FAILURES` if there are none."""
        values = self._space.values(free)
        log_prior = self._space.prior.log_density(values) + self._space.log_volume(free)
        if not log_prior > -math.inf:
            raise FilterError("the prior is zero", "Try other parameter values.")
        return log_prior, self._given.pose(values, self._layout, self._strength)

    def launch(self, site: Site, rng: np.random.Generator) -> Phase:
        """The site with fresh momenta."""
        foothold = site.foothold
        noise = foothold.equations.normals(rng.standard_normal(foothold.history.shape))
        noise[0, foothold.equations.states :] = 0.0
        momentum = foothold.tangent.settle(noise).change
        return Phase(site, rng.standard_normal(len(site.free)), momentum, self._slopes(site, momentum))

    def step(self, start: Phase, size: float) -> Phase | None:
        """The next phase, or None if the step does not count."""
        self.evaluations += 1
        try:
            end = self._step(start, size)
        except FAILURES:
            return None
        return end if end and math.isfinite(end.log_weight) else None

    def _step(self, start: Phase, size: float) -> Phase | None:
        velocity = start.velocity + size / 2 * (start.slopes @ self.root)
        free, old = start.site.free + size * (self.root @ velocity), start.site.foothold
        log_prior, posed = self.pose(free)
        follow, force = old.follow(posed.equations, size)
        momentum = start.momentum + size / 2 * force
        new = Foothold(posed.equations, project(posed.equations, old.tangent, old.history + size * momentum + follow))

        momentum = new.tangent.settle(old.equations.normals(new.history - old.history) / size).change
        follow, force = new.follow(old.equations, size)
        back = project(old.equations, new.tangent, new.history - size * momentum + follow)
        if not np.abs(old.equations.normals(back - old.history)).max() < SAME:
            return None
        site, momentum = Site(free, log_prior, posed, new), momentum + size / 2 * force
        slopes = self._slopes(site, momentum)
        return Phase(site, velocity + size / 2 * (slopes @ self.root), momentum, slopes)

    def _slopes(self, site: Site, momentum: Floats) -> Floats:
        by_values = site.posed.pull_back(site.foothold.problem_slopes(momentum))
        return self._space.posterior_slopes(site.free, self._space.values(site.free), by_values)
