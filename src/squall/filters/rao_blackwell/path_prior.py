"""The prior of the nonlinear states' paths, in coordinates that are about standard normal given the data.

Each state is s_t = intercept + persistence s_{t-1} + N(0, variance), from a normal s_0. With bounds, every one of those
normals is cut, so its density is divided by its mass within the bounds, which depends on s_{t-1} and the variance.

The coordinates are the cosine transform of an unbounded path u, each frequency over about its posterior standard
deviation: the prior's precision there, plus a `Guide`'s information. They follow the innovations where the data say
little and the path where they say much, so the variance makes no funnel (Kleppe, "Dynamically rescaled Hamiltonian
Monte Carlo for Bayesian hierarchical models"). Bounds bend u within about one step of them, and nowhere else:

    s = u + w softplus((lower - u) / w) - w softplus((u - upper) / w),        w = sqrt(variance) / 2.

The map is one to one and its Jacobian is in the density, so the guide affects the sampler's speed and not its target.
A known s_0 keeps its coordinate, with the density of one step from there, on which nothing else depends.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from squall.errors import SolutionError
from squall.linalg.jit import Booleans, Floats, inner_kernel, lean_kernel
from squall.model.conditional.laws import Autoregression, Coefficient
from squall.model.conditional.model import ConditionalModel

VARIANCE, PERSISTENCE, INTERCEPT, START_MEAN, START_VARIANCE = range(5)

_BEND = 0.5  # w, in standard deviations of a step
_FAR, _FAR_TAIL = 37.0, 8.5  # in w and in standard deviations: beyond these a bound changes no digit
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Guide(NamedTuple):
    """What the data roughly say of each nonlinear state."""

    level: Floats  # at which the coordinates are zero
    information: Floats  # of one date


class PlacedPath(NamedTuple):
    """`pull_back` takes the log likelihood's slopes by the path, and gives those of the log likelihood plus
    `log_prior` by the model's values and by the coordinates."""

    path: Floats  # (states, periods + 1)
    log_prior: float  # of the coordinates
    pull_back: Callable[[Floats], tuple[Floats, Floats]]


def is_fixed_at_zero(coefficient: Coefficient, model: ConditionalModel) -> bool:
    """Whether a law's coefficient is the number 0, or a parameter with that value which is not estimated."""
    if isinstance(coefficient, str):
        return coefficient not in model.prior.names and model.values[coefficient] == 0
    return coefficient == 0


class PathPrior:
    """The laws of a model whose nonlinear states are all autoregressions."""

    def __init__(self, model: ConditionalModel) -> None:
        laws = [law for law in model.nonlinear if isinstance(law, Autoregression)]
        self.bounds = np.array([law.bounds for law in laws], dtype=float).reshape(-1, 2)
        self._stationary = [row for row, law in enumerate(laws) if law.start is None]
        self._known = np.array([law.start is not None and is_fixed_at_zero(law.start[1], model) for law in laws], bool)
        parts = [part for law in laws for part in (*law.coefficients, 0.0, 0.0)[:5]]
        self._numbers = np.array([0.0 if isinstance(part, str) else part for part in parts], dtype=float)
        # Each coefficient's place among the model's values, followed by those numbers.
        places = [model.positions[x] if isinstance(x, str) else len(model.values) + at for at, x in enumerate(parts)]
        self._places = np.array(places, dtype=np.int64)
        self._places[START_VARIANCE::5][self._known] = self._places[VARIANCE::5][self._known]

    def coefficients(self, values: Floats) -> Floats:
        """(states, 5), in the order of this module's constants. Raises `SolutionError` at impossible values."""
        laws = np.concatenate([values, self._numbers])[self._places].reshape(-1, 5)
        for row in self._stationary:
            variance, rho, intercept = laws[row, :START_MEAN]
            laws[row, START_MEAN:] = (intercept / (1 - rho), variance / (1 - rho**2)) if abs(rho) < 1 else math.nan
        if not all(law[VARIANCE] > 0 and law[START_VARIANCE] > 0 for law in laws.tolist()):
            raise SolutionError(
                "a nonlinear state has a variance that is not positive, or no stationary law to start from",
                "Keep its variances above 0, and its persistence within (-1, 1) unless it has a `start`.",
            )
        return laws

    def flat(self, values: Floats, levels: Floats, guide: Guide, dates: int) -> Floats:
        """The coordinates of paths that stay at `levels`, or as near as the bounds allow."""
        laws, (coordinates, spreads) = self.coefficients(values), np.zeros((2, len(levels), dates))
        _spread(laws, guide.information, spreads, np.zeros((*laws.shape, dates)))
        coordinates[:, 0] = (levels - guide.level) * math.sqrt(dates) / spreads[:, 0]
        return coordinates

    def place(self, values: Floats, coordinates: Floats, guide: Guide) -> PlacedPath:
        """The path at `coordinates`, (states, periods + 1), with the lowest frequency first."""
        laws, parts = self.coefficients(values), np.zeros((6, *coordinates.shape))
        (path, stretch, widening, by_path, by_unbounded, spreads), by_laws = parts, np.zeros(laws.shape)
        sensitivities = np.zeros((*laws.shape, coordinates.shape[1]))
        log_prior = _spread(laws, guide.information, spreads, sensitivities)
        unbounded = np.ascontiguousarray(fft.idct(spreads * coordinates, norm="ortho") + guide.level[:, None])
        log_prior += _walk(unbounded, laws, self.bounds, self._known, parts, by_laws)

        def pull_back(slopes: Floats) -> tuple[Floats, Floats]:
            slopes = slopes + by_path
            by_coordinates = spreads * fft.dct(by_unbounded + stretch * slopes, norm="ortho")
            total = by_laws + (sensitivities @ (by_coordinates * coordinates + 1)[:, :, None])[:, :, 0]
            total[:, VARIANCE] += (slopes * widening).sum(axis=1)
            total[:, START_MEAN] += self._known * slopes[:, 0]
            for row in self._stationary:
                (_, rho, _, mean, first), (by_mean, by_first) = laws[row], total[row, START_MEAN:]
                by_mean, by_first = by_mean / (1 - rho), by_first / (1 - rho**2)
                total[row, :START_MEAN] += by_first, by_mean * mean + 2 * rho * by_first * first, by_mean
            by_values = np.bincount(self._places, total.ravel(), len(values))[: len(values)].astype(float)
            return by_values, by_coordinates

        return PlacedPath(path, log_prior, pull_back)


@lean_kernel
def _spread(laws: Floats, information: Floats, spreads: Floats, sensitivities: Floats) -> float:
    """Fill in each frequency's standard deviation, and the slopes of its log by the laws. Returns the logs' sum."""
    total, dates = 0.0, spreads.shape[1]
    for frequency in range(dates):
        # Of this cosine: the sum of its squared differences, and the square of its first and of its last entry.
        roughness = 4 * math.sin(0.5 * math.pi * frequency / dates) ** 2
        edge = (2 - roughness / 2 if frequency else 1.0) / dates
        for state in range(len(laws)):
            variance, rho, first = laws[state, VARIANCE], laws[state, PERSISTENCE], laws[state, START_VARIANCE]
            of_steps = ((1 - rho) ** 2 * (1 - edge) + rho * roughness) / variance
            square = 1 / (of_steps + edge / first + information[state])
            spreads[state, frequency], slopes = math.sqrt(square), sensitivities[state, :, frequency]
            slopes[VARIANCE] = 0.5 * square * of_steps / variance
            slopes[PERSISTENCE] = square * ((1 - rho) * (1 - edge) - roughness / 2) / variance
            slopes[START_VARIANCE] = 0.5 * square * edge / first**2
            total += 0.5 * math.log(square)
    return total


@inner_kernel
def _softplus(x: float) -> tuple[float, float]:
    """log(1 + exp(-|x|)), which is softplus(x) less its asymptote, and the slope of softplus."""
    if x < -_FAR:
        return 0.0, 0.0
    small = math.exp(-abs(x))
    return math.log1p(small), (1.0 if x > 0 else small) / (1 + small)


@inner_kernel
def _mass(low: float, high: float) -> tuple[float, float, float]:
    """The log of a standard normal's mass between two points, and its slopes by the mean and by the log variance."""
    if low < -_FAR_TAIL and high > _FAR_TAIL:
        return 0.0, 0.0, 0.0
    low, high = max(low, -1e3), min(high, 1e3)
    # Probabilities keep their digits in the tail that `erfc` measures.
    near, far = (low, high) if low > -high else (-high, -low)
    mass = 0.5 * (math.erfc(near * math.sqrt(0.5)) - math.erfc(far * math.sqrt(0.5)))
    at_low, at_high = math.exp(-0.5 * low**2 - _LOG_ROOT_TWO_PI), math.exp(-0.5 * high**2 - _LOG_ROOT_TWO_PI)
    return math.log(mass), (at_low - at_high) / mass, 0.5 * (low * at_low - high * at_high) / mass


@lean_kernel
def _walk(unbounded: Floats, laws: Floats, bounds: Floats, known: Booleans, parts: Floats, by_laws: Floats) -> float:
    """The log density of `unbounded`. `parts` takes the path, its slopes by `unbounded` and by the variance, and the
    density's partial slopes by the path and by `unbounded`. `by_laws` takes those by the laws. Both start at zero."""
    path, stretch, widening, by_path, by_unbounded = parts[0], parts[1], parts[2], parts[3], parts[4]
    total, dates = 0.0, unbounded.shape[1]
    for state in range(len(unbounded)):
        law, by_law, lower, upper = laws[state], by_laws[state], bounds[state, 0], bounds[state, 1]
        width = _BEND * math.sqrt(law[VARIANCE])
        span = min((upper - lower) / width, 700.0)
        squeeze = -math.expm1(-span)
        total += dates * math.log(squeeze)
        by_law[VARIANCE] -= dates * 0.5 * span / math.expm1(span) / law[VARIANCE]
        for date in range(dates):
            free = unbounded[state, date]
            below, above = max((lower - free) / width, -700.0), max((free - upper) / width, -700.0)
            (lift, lifting), (drop, dropping) = _softplus(below), _softplus(above)
            value = min(max(free, lower), upper) + width * (lift - drop)
            total -= max(below, 0.0) + lift + max(above, 0.0) + drop
            path[state, date], stretch[state, date] = value, 1 - lifting - dropping
            by_unbounded[state, date] = (lifting - dropping) / width
            moved = value - free - width * (below * lifting - above * dropping)
            widening[state, date] = 0.5 * moved / law[VARIANCE]
            by_law[VARIANCE] += 0.5 * (below * lifting + above * dropping) / law[VARIANCE]

            spread = VARIANCE if date else START_VARIANCE
            mean = law[INTERCEPT] + law[PERSISTENCE] * path[state, date - 1] if date else law[START_MEAN]
            inverse = 1 / math.sqrt(law[spread])
            surprise = (value - mean) * inverse
            log_mass, by_mean, by_log_variance = _mass((lower - mean) * inverse, (upper - mean) * inverse)
            total -= 0.5 * surprise**2 + log_mass
            by_path[state, date] -= surprise * inverse
            by_law[spread] += (0.5 * (surprise**2 - 1) - by_log_variance) * inverse**2
            by_mean = (surprise - by_mean) * inverse
            by_law[INTERCEPT if date else START_MEAN] += by_mean
            if date:
                by_law[PERSISTENCE] += by_mean * path[state, date - 1]
                by_path[state, date - 1] += by_mean * law[PERSISTENCE]
            elif known[state]:
                by_unbounded[state, 0] += stretch[state, 0] * by_path[state, 0]
                by_law[VARIANCE] += widening[state, 0] * by_path[state, 0]
                stretch[state, 0] = widening[state, 0] = by_path[state, 0] = 0.0
                path[state, 0] = min(max(mean, lower), upper)
        total -= (
            0.5 * ((dates - 1) * math.log(law[VARIANCE]) + math.log(law[START_VARIANCE])) + dates * _LOG_ROOT_TWO_PI
        )
    return total
