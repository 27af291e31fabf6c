"""Coordinates for the start and the held shocks in which their posterior is nearly standard normal at any parameters.

A sampler that holds a path's shocks while the parameters move is slow where the data know the path well, and one that
holds the path itself is slow where they do not. Here the data are imitated by Gaussian pseudo-observations, a `Guide`,
and the coordinates are the standardised innovations of the path given those. So each frequency of the path is held as
far as the data hold it: Papaspiliopoulos, Roberts and Sköld, "A general framework for the parametrization of
hierarchical models". The guide only changes the coordinates, never the posterior.

For m_t = rho m_{t-1} + innovation of variance q_t, let the pseudo-observations from date t on have the information W_t
and the score h_t at zero. With c_t = 1 / (1 + q_t W_t), and i_t and j_t those of date t alone,

    m_t = c_t (rho m_{t-1} + q_t h_t) + sqrt(q_t c_t) coordinate_t,
    W_{t-1} = i_{t-1} + rho^2 c_t W_t,        h_{t-1} = j_{t-1} + rho c_t h_t.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from squall.linalg.jit import Booleans, Floats, kernel

_CERTAIN = 1e4


class Guide(NamedTuple):
    """Pseudo-observations of the paths and of the start.

    The data see a volatility m only through size x (m - barrier), where the size is the partner's first-order effect.
    So its pseudo-observations are of that product, and move with the size.
    """

    means: Floats  # (periods, paths)
    information: Floats  # (periods, paths)
    barriers: Floats  # (paths,)
    rulers: Floats  # (paths, observables, shocks): the size is this times the first-order impacts; zero for a drift
    start_means: Floats  # (states,)
    start_information: Floats  # (states, states)

    @property
    def is_volatility(self) -> Booleans:
        """(paths,): which are volatilities, and not drifts."""
        return np.asarray(self.rulers.any(axis=(1, 2)))

    def signed(self, signs: Floats) -> "Guide":
        """With each volatility's mean on this side of its barrier. signs: (periods, paths)."""
        return self._replace(means=self.barriers + signs * (self.means - self.barriers))

    def centred(self, where: ArrayLike) -> "Guide":
        """With the paths themselves as coordinates at these places, which broadcast to (periods, paths)."""
        return self._replace(information=np.where(where, _CERTAIN * self.information, self.information))

    def resized(self, sizes: Floats) -> tuple[Floats, Floats]:
        """The i_t and the j_t, when the sizes are these multiples of the guide's own."""
        information = self.information * sizes**2
        return information, information * (self.barriers + (self.means - self.barriers) / sizes)

    def size_slopes(self, sizes: Floats, by_information: Floats, by_scores: Floats) -> Floats:
        """`resized` in reverse."""
        by_squares = by_information + by_scores * self.barriers
        return (self.information * (2 * sizes * by_squares + by_scores * (self.means - self.barriers))).sum(axis=0)


class Anticipated(NamedTuple):
    """The W_t and the h_t, (periods + 1, paths). The first row is of the date before the sample."""

    information: Floats
    scores: Floats


def anticipate(persistence: Floats, variances: Floats, information: Floats, scores: Floats) -> Anticipated:
    """Run the recursion back from the last date. variances, information and scores: (periods, paths)."""
    ahead = Anticipated(*(np.vstack([np.zeros(len(persistence)), own]) for own in (information, scores)))
    _anticipate(persistence, variances, ahead)
    return ahead


def anticipation_slopes(
    persistence: Floats, variances: Floats, ahead: Anticipated, slopes: Anticipated
) -> tuple[Floats, Floats]:
    """Slopes by the persistence and the variances. `slopes` becomes those by each date's own information and score."""
    by_persistence, by_variances = np.zeros(len(persistence)), np.empty(variances.shape)
    _anticipation_slopes(persistence, variances, ahead, slopes, by_persistence, by_variances)
    return by_persistence, by_variances


class GuidedStart:
    """For states = root n with n ~ N(0, I), and pseudo-observations of the states: n = centre + L^-T coordinates.

    L L' = I + root' information root is the precision of n given them.
    """

    def __init__(self, root: Floats, information: Floats, scores: Floats) -> None:
        self.root, self._information, self._scores = root, information, scores
        self._factor = np.linalg.cholesky(np.eye(len(root)) + root.T @ information @ root)
        self._inverse = lapack.dtrtri(self._factor, lower=True)[0] if len(root) else self._factor
        self._centre = self._inverse.T @ (self._inverse @ (root.T @ scores))
        self.log_volume = -float(np.log(self._factor.diagonal()).sum())

    def normals(self, coordinates: Floats) -> Floats:
        return self._centre + self._inverse.T @ coordinates

    def coordinates(self, normals: Floats) -> Floats:
        return self._factor.T @ (normals - self._centre)

    def pull_back(self, coordinates: Floats, by_normals: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Slopes by the coordinates, the root, the information and the scores. `log_volume` has the slope one."""
        by_coordinates = self._inverse @ by_normals
        by_pull = self._inverse.T @ by_coordinates
        # dL = L lower(L^-1 dP L^-T), where `lower` halves the diagonal.
        identity = np.eye(len(coordinates))
        lower = (coordinates[:, None] * by_coordinates + identity) * (identity.cumsum(axis=0) - identity / 2)
        by_precision = -self._inverse.T @ lower @ self._inverse - np.outer(by_pull, self._centre)
        by_precision = (by_precision + by_precision.T) / 2
        by_root = 2 * self._information @ self.root @ by_precision + np.outer(self._scores, by_pull)
        return by_coordinates, by_root, self.root @ by_precision @ self.root.T, self.root @ by_pull


@kernel
def _anticipate(persistence: Floats, variances: Floats, ahead: Anticipated) -> None:
    for period in range(len(variances), 0, -1):
        for path, rho in enumerate(persistence):
            kept = rho / (1 + variances[period - 1, path] * ahead.information[period, path])
            ahead.information[period - 1, path] += rho * kept * ahead.information[period, path]
            ahead.scores[period - 1, path] += kept * ahead.scores[period, path]


@kernel
def _anticipation_slopes(
    persistence: Floats,
    variances: Floats,
    ahead: Anticipated,
    slopes: Anticipated,
    by_persistence: Floats,
    by_variances: Floats,
) -> None:
    for period in range(1, len(variances) + 1):
        for path, rho in enumerate(persistence):
            variance, information = variances[period - 1, path], ahead.information[period, path]
            share = 1 / (1 + variance * information)
            by_information, by_score = slopes.information[period - 1, path], slopes.scores[period - 1, path]
            through = by_information * rho * information, by_score * ahead.scores[period, path]
            by_product = -(share**2) * rho * (through[0] + through[1])
            by_persistence[path] += share * (2 * through[0] + through[1])
            by_variances[period - 1, path] = by_product * information
            slopes.information[period, path] += by_information * rho * rho * share + by_product * variance
            slopes.scores[period, path] += by_score * rho * share
