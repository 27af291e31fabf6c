"""A conditionally linear model's likelihood given its nonlinear states, with its gradient.

The samplers treat the paths of those states as they do the latent scales of a linear model's shocks.
"""

import math
from contextlib import suppress
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from squall.errors import FilterError, SolutionError
from squall.filters.kalman.latent import Latent
from squall.filters.rao_blackwell.given_path import PathKalman
from squall.filters.rao_blackwell.path_prior import START_MEAN, VARIANCE, Guide, PathPrior, is_fixed_at_zero
from squall.inference.likelihood.engines import ConditionalEngine
from squall.inference.likelihood.given_scales import Gradient
from squall.inference.samplers.joint_density import JointDensity
from squall.inference.samplers.modes.quasi_newton import climb, new_memory
from squall.inference.samplers.session import keyed_rng
from squall.inference.samplers.target import Coordinates
from squall.linalg.jit import Floats
from squall.model.conditional.laws import Autoregression
from squall.model.conditional.model import ConditionalModel

# The frequencies that get a dense metric. The data of some dates say far more than those of others, and that makes
# neighbouring frequencies correlated wherever the data outweigh the prior.
_DENSE_COORDINATES, _DENSE_SHARE = 128, 1 / 6
_FIRST_INFORMATION = 0.05  # of a date's data, in that of a step
_PILOT_STARTS, _PILOT_ITERATIONS = 8, 100
_STRIDE = 3.0  # the longest move of a coordinate in one of their iterations


class Height(NamedTuple):
    """log p(data | parameters, paths) + log p(coordinates | parameters)."""

    log_density: float


def obstacle(model: ConditionalModel) -> str | None:
    """Why the paths have no density, or None if they have one."""
    for law in model.nonlinear:
        if not isinstance(law, Autoregression):
            return f"the nonlinear state '{law.name}' switches between two values"
        if is_fixed_at_zero(law.variance, model):
            return f"the variance of the nonlinear state '{law.name}' is fixed at zero"
    return None


def given_states(engine: ConditionalEngine, presample: int, values: Floats) -> "GivenStates":
    """The engine keeps it, so that its guide is found once and travels to the workers."""
    key = (engine.periods, presample, values.tobytes())
    if engine.kept is None or engine.kept[0] != key:
        engine.kept = key, GivenStates(engine, presample, values)
    found: GivenStates = engine.kept[1]
    return found


class GivenStates:
    """Functions of the estimated parameters `theta`, like those of `GivenScales`. The coordinates of a `Latent` have a
    row for each frequency and a column for each nonlinear state."""

    longest = 0  # duration at a lower bound

    def __init__(self, engine: ConditionalEngine, presample: int, values: Floats) -> None:
        model, dates = engine.model, engine.periods + 1
        self._engine, self._presample, self._fixed = engine, presample, values
        self._estimated = np.array([model.positions[entry.name] for entry in model.estimated], dtype=np.int64)
        self._kalman, self._prior, self.laws = PathKalman(model), PathPrior(model), list(model.nonlinear)
        self.latent_names = ["the nonlinear states"] * bool(self.laws)
        self.calm = Latent(np.zeros((dates, len(self.laws))), np.zeros((dates, 0), dtype=bool))
        self.correlated_rows = math.ceil(min(_DENSE_COORDINATES / max(len(self.laws), 1), _DENSE_SHARE * dates))
        self.guide = Guide(np.zeros(len(self.laws)), np.zeros(len(self.laws)))
        if self.laws:
            with np.errstate(all="ignore"), suppress(SolutionError, FilterError):
                self._find_guide()

    def filtered(self, theta: Floats, latent: Latent, *, history: bool = False) -> Height:
        """The forward pass alone."""
        values = self._values(theta)
        placed = self._prior.place(values, latent.coordinates.T, self.guide)
        along = self._kalman(values, placed.path, self._observations(values), self._presample)
        return Height(along.log_likelihood + placed.log_prior)

    def gradient(self, theta: Floats, latent: Latent) -> Gradient:
        """One pass forward, and one back through the filter, the matrices and the states' laws."""
        values = self._values(theta)
        placed = self._prior.place(values, latent.coordinates.T, self.guide)
        log_likelihood, slopes = self._kalman(values, placed.path, self._observations(values), self._presample)
        by_values, by_path = slopes()
        through_laws, by_coordinates = placed.pull_back(by_path)
        by_parameters = (by_values + through_laws)[self._estimated]
        return Gradient(log_likelihood + placed.log_prior, log_likelihood, by_parameters, by_coordinates.T)

    def paths(self, theta: Floats, latent: Latent) -> list[Floats]:
        """One array of the nonlinear states, (periods + 1, states), whose first row precedes the sample."""
        return [self._prior.place(self._values(theta), latent.coordinates.T, self.guide).path.T]

    def scattered(self, rng: np.random.Generator) -> Floats:
        """The coordinates of a random start for a climb: flat paths, at draws from the states' initial laws."""
        values = self._values(self._engine.model.prior.initial)
        named = dict(zip(self._engine.model.values, values.tolist(), strict=True))
        try:
            levels = np.array([law.first(named, rng.standard_normal(1), rng)[0] for law in self.laws])
            return self._prior.flat(values, levels, self.guide, len(self.calm.coordinates)).T.ravel()
        except SolutionError:
            return self.calm.coordinates.ravel()

    def _values(self, theta: Floats) -> Floats:
        values = self._fixed.copy()
        values[self._estimated] = theta
        return values

    def _observations(self, values: Floats) -> Floats:
        return self._engine.problem(values)[0].observations

    def _find_guide(self) -> None:
        """The levels of the likeliest paths that a few short climbs find, and the mean squared score along them.

        The laws' own parameters are held, since a climb would let the paths follow the noise. The guide is rounded
        coarsely, so that a run which is resumed on another processor has the same coordinates.
        """
        prior, of_laws = self._engine.model.prior, {part for law in self.laws for part in law.coefficients}
        coordinates, held = (
            Coordinates(prior),
            np.isin(prior.names, [part for part in of_laws if isinstance(part, str)]),
        )
        origin = coordinates.start({e.name: e.prior.centre for e in prior.estimated if e.prior and e.name in of_laws})
        laws = self._prior.coefficients(self._values(coordinates.values(origin)))
        steps, density = np.sqrt(laws[:, VARIANCE]), JointDensity(SimpleNamespace(given_scales=self), coordinates)
        self.guide = Guide(np.clip(laws[:, START_MEAN], *self._prior.bounds.T), _FIRST_INFORMATION / steps**2)

        given, flat, rng = partial(density, indicators=density.calm), self.calm.coordinates.ravel(), keyed_rng(0)
        scales = np.concatenate([np.where(held, 0.0, coordinates.spread), flat + _STRIDE])
        others = np.where(held, origin, coordinates.scattered(rng, _PILOT_STARTS - 1))
        starts = [(origin, flat), *((free, self.scattered(rng)) for free in others)]
        points = (given(np.concatenate(start)) for start in starts)
        tops = (climb(given, point, scales, new_memory(), _PILOT_ITERATIONS, 0.01) for point in points)
        top = max(tops, key=lambda each: each.log_density).position

        theta = coordinates.values(top[: density.parameters])
        values, path = self._values(theta), self.paths(theta, density.latent(top, density.calm))[0].T
        scores = self._kalman(values, path, self._observations(values), self._presample).slopes()[1]
        if np.isfinite(scores).all():
            information = np.exp2(np.round(np.log2(np.square(scores).mean(axis=1))))
            self.guide = Guide(steps * np.round(path.mean(axis=1) / steps), information)
