"""Proposals that do not depend on where a chain is: draws from a density fitted to the warm-up.

Each costs one likelihood, where a trajectory costs ten to thirty gradients, and an accepted one forgets the past. They
fail where the posterior has a longer tail than the fit, so trajectories go on beside them. See Strid, Giordani and
Kohn, "Adaptive hybrid Metropolis-Hastings samplers for DSGE models".

A mode's density is a Student t of y, where each coordinate x is made symmetric by Yeo and Johnson's transformation

    y = m + s sign(u) ((1 + |u|)^p - 1) / p,        u = (x - m) / s,        p = 1 - sign(u) skew.
"""

import math
from typing import NamedTuple

import numpy as np

from squall.inference.samplers.hamiltonian.gaussians import LocalGaussian
from squall.linalg.jit import Floats

_DEGREES = 15
_MOST_SKEW = 0.8  # at 1 the transformation no longer reaches every y
_USUAL_SKEW = 0.3  # the standard deviation of its prior
_ROUNDS = 4
_WIDER = 1.05  # than the fit, whose errors cost more where it is too narrow
_EVEN_SHARE = 0.15  # of the proposals, which go to every mode alike


class Skewed(NamedTuple):
    """One mode's density."""

    middle: Floats
    spread: Floats
    skews: Floats
    symmetric: LocalGaussian

    @classmethod
    def plain(cls, gaussian: LocalGaussian) -> "Skewed":
        return cls(gaussian.centre, np.ones(len(gaussian.centre)), np.zeros(len(gaussian.centre)), gaussian)

    @classmethod
    def fitted(cls, gaussian: LocalGaussian, positions: Floats, gradients: Floats) -> "Skewed":
        """The density whose gradients at the draws are nearest to the posterior's. `gaussian` counts as a few draws.

        Gradients say far more of a skew than the draws do. Rounds take turns between the skews and the covariance.
        """
        spread = np.linalg.norm(gaussian.root, axis=1)
        fit = cls(np.median(positions, axis=0), spread, np.zeros(len(spread)), gaussian)
        for _ in range(_ROUNDS):
            fit = fit._replace(skews=fit._better_skews(positions, gradients))
            draws, forces = fit._pushed(positions, gradients)
            fit = fit._replace(symmetric=gaussian._replace(centre=draws.mean(axis=0)).refitted(draws, forces))
        root = fit.symmetric.root
        centre = draws.mean(axis=0) + root @ (root.T @ forces.mean(axis=0))
        return fit._replace(symmetric=fit.symmetric._replace(centre=centre, root=_WIDER * root))

    def draw(self, rng: np.random.Generator) -> Floats:
        standard = rng.standard_normal(len(self.middle)) * math.sqrt(_DEGREES / rng.chisquare(_DEGREES))
        gaps = (self.symmetric.centre + self.symmetric.stretch(standard) - self.middle) / self.spread
        powers = 1 - np.sign(gaps) * self.skews
        return self.middle + self.spread * np.sign(gaps) * np.expm1(np.log1p(powers * np.abs(gaps)) / powers)

    def log_density(self, positions: Floats) -> Floats:
        """Of each row, but for a constant that all modes share."""
        symmetric, log_slopes, _ = self._transformed(positions)
        squares = np.square(self.symmetric.standard(symmetric)).sum(axis=-1)
        heights = -(_DEGREES + len(self.middle)) / 2 * np.log1p(squares / _DEGREES)
        return heights - self.symmetric.log_volume + log_slopes.sum(axis=-1)

    def _better_skews(self, positions: Floats, gradients: Floats) -> Floats:
        """A Gauss-Newton step on the sum over draws of e' C e, where e = gradient by y + C^-1 y, less its mean."""
        covariance, width = self.symmetric.root @ self.symmetric.root.T, 1e-5
        here, there = (
            np.array(each._pushed(positions, gradients)) for each in (self, self._replace(skews=self.skews + width))
        )
        here, there = (each - each.mean(axis=1, keepdims=True) for each in (here, there))
        (draws, forces), (of_draws, of_forces), precision = here, (there - here) / width, np.linalg.inv(covariance)
        errors = forces + draws @ precision
        slope = (of_forces * (errors @ covariance) + of_draws * errors).sum(axis=0) + self.skews / _USUAL_SKEW**2
        curvature = of_forces.T @ of_forces * covariance + of_draws.T @ of_draws * precision
        curvature += np.diag(2 * (of_forces * of_draws).sum(axis=0) + _USUAL_SKEW**-2)
        return np.clip(self.skews - np.linalg.solve(curvature, slope), -_MOST_SKEW, _MOST_SKEW)

    def _pushed(self, positions: Floats, gradients: Floats) -> tuple[Floats, Floats]:
        """The draws of y, and the gradients of their log density."""
        draws, log_slopes, bends = self._transformed(positions)
        return draws, (gradients - bends) * np.exp(-log_slopes)

    def _transformed(self, positions: Floats) -> tuple[Floats, Floats, Floats]:
        """y, the log of dy/dx, and the derivative of that log by x."""
        gaps = (positions - self.middle) / self.spread
        powers, logs = 1 - np.sign(gaps) * self.skews, np.log1p(np.abs(gaps))
        symmetric = self.middle + self.spread * np.sign(gaps) * np.expm1(powers * logs) / powers
        return symmetric, (powers - 1) * logs, -self.skews * np.exp(-logs) / self.spread


def propose(
    densities: list[Skewed], weights: Floats, position: Floats, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """`position` and then `count` draws from the modes' mixture, with its log density at each."""
    chances = (1 - _EVEN_SHARE) * weights + _EVEN_SHARE / len(weights)
    positions = np.array(
        [position, *(densities[mode].draw(rng) for mode in rng.choice(len(chances), count, p=chances))]
    )
    heights = np.array([density.log_density(positions) for density in densities])
    return positions, np.logaddexp.reduce(heights + np.log(chances)[:, None], axis=0)
