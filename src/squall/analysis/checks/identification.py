"""Which parameters the observables cannot tell apart: the rank condition of Komunjer and Ng.

Two parameter vectors are observationally equivalent when their innovations forms (A, K, C, innovation variance)
differ by a change of state basis T alone, and a point is locally identified when the Jacobian of that form in
(parameters, T) has full rank. The supplement to Mertens and Nason, "Inflation and professional forecast dynamics",
extends this to unit roots. What no T changes is the spectral density

    (I + C (z I - A)^-1 K) innovation variance (I + C (z I - A)^-1 K)*,

which in turn fixes a minimal form up to T. So the two Jacobians have the same null space in the parameters, and
the density's is the one taken here. It needs no minimal form and no stabilising solution of the Riccati equation,
which a model loses once it observes the growth of a stationary variable. The observables' means are added to it.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.linalg

from squall.analysis.checks.riccati import RiccatiConditions, riccati_conditions
from squall.analysis.checks.spectrum import transfer
from squall.analysis.names import listed
from squall.errors import ModelError, OptionError, SolutionError
from squall.linalg.jit import Floats
from squall.model.specification import TIME, Parameters, Specification
from squall.model.system import System
from squall.progress import computation, tracked
from squall.solve.explanations import listing
from squall.solve.moments import split_unit_roots, start_moments

# A singular value is zero below the larger of this and ten times the derivatives' estimated error.
_LEAST_TOLERANCE = 1e-8
# A decision is clear when no singular value is within this factor of the tolerance.
_CLEAR = 10.0
_STEPS = 1e-3 / 16.0 ** np.arange(4)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Identification:
    """What `identify` returns. Printing it gives the verdict in words."""

    parameters: tuple[str, ...]
    flat: tuple[dict[str, float], ...]  # independent directions that change nothing, in the parameters' own units
    singular_values: Floats  # of the Jacobian with columns of unit length, the largest first
    tolerance: float
    weakest: tuple[str, ...]  # the parameters of the weakest direction that is identified
    draws: pd.DataFrame  # for each prior draw that has a solution: rank, smallest_kept, largest_dropped, clear, flat
    notes: tuple[str, ...]
    riccati: RiccatiConditions  # at the same values. The rank decision does not rest on them

    @property
    def ok(self) -> bool:
        """Whether every parameter is locally identified at the model's values."""
        return not self.flat

    @property
    def rank(self) -> int:
        return len(self.parameters) - len(self.flat)

    @property
    def clear(self) -> bool:
        """Whether every singular value is at least ten times above or below the tolerance."""
        return _is_clear(self.singular_values, self.tolerance)

    def as_dict(self) -> dict[str, Any]:
        """Everything, as plain numbers and texts."""
        plain = {name: getattr(self, name) for name in ("ok", "rank", "clear", "tolerance")}
        plain["riccati"] = self.riccati._asdict()
        lists = {name: list(getattr(self, name)) for name in ("parameters", "flat", "weakest", "notes")}
        return (
            plain | lists | {"singular_values": self.singular_values.tolist(), "draws": self.draws.to_dict("records")}
        )

    def __repr__(self) -> str:
        count = len(self.parameters)
        verdict = "Every parameter is locally identified" if self.ok else "Not every parameter is identified"
        lines = [f"{verdict}: the rank is {self.rank} of {count}."]
        idle = [name for direction in self.flat if len(direction) == 1 for name in direction]
        lines += [f"  no effect on the observables: {listing(idle, count)}"] * bool(idle)
        for direction in (direction for direction in self.flat if len(direction) > 1):
            moves = ", ".join(f"{name} {weight:+.3g}" for name, weight in direction.items())
            lines.append(f"  {listing(direction, count)} cannot be told apart: nothing changes along {moves}")
        kept, dropped = _margins(self.singular_values, self.tolerance)
        facts = [f"the smallest singular value kept is {kept:.1e} ({listing(self.weakest)})"] * (self.rank > 0)
        facts += [f"the largest dropped is {dropped:.1e}"] * (not self.ok) + [f"the tolerance is {self.tolerance:.1e}"]
        lines.append(f"The decision is {'clear' if self.clear else 'close, so treat it with care'}: {listing(facts)}.")
        if len(self.draws):
            lines.append(f"Over {len(self.draws)} draws from the prior, of which {self.draws.clear.sum()} are clear:")
            for flat, times in Counter(self.draws.flat).most_common():
                lines.append(f"  in {times}, " + (f"not identified: {flat}" if flat else "all are identified"))
        return "\n".join([*lines, *self.notes])


class _Decision(NamedTuple):
    flat: tuple[dict[str, float], ...]
    singular_values: Floats
    tolerance: float
    weakest: tuple[str, ...]


@computation("Identification")
def identify(
    model: Specification,
    params: Parameters | None = None,
    *,
    parameters: str | Iterable[str] | None = None,
    means: bool | None = None,
    draws: int = 20,
    seed: int = 0,
) -> Identification:
    """Local identification at first order: at the model's values, with `params`, and at `draws` from the prior.

    parameters: those to tell apart, by default the estimated ones, or all if none is.
    means: whether the observables' means count. By default they do, unless the file has `prefilter`.
    """
    if not model.observables:
        raise ModelError(f"the model '{model.name}' has no observables", "List them with `varobs`.")
    if draws < 0 or seed < 0:
        raise OptionError("the number of draws or the seed is negative", "Give zero or more.")
    values, means = model.vector(params), not model.options.prefilter if means is None else means
    names, notes = _chosen(model, parameters)
    decision, riccati = _decide(model, values, names, means), riccati_conditions(model.system(values, 1))
    rows, prior = [], model.prior
    sample: Floats = (
        prior.sample(np.random.default_rng(seed), draws) if prior.names and not prior.missing else np.zeros(0)
    )
    for draw in tracked("Identification at draws from the prior", list(sample)):
        values[[model.positions[name] for name in prior.names]] = draw
        with suppress(SolutionError):
            flat, singular, tolerance, _ = _decide(model, values, names, means)
            groups = "; ".join(", ".join(direction) for direction in flat)
            rows.append(
                (len(names) - len(flat), *_margins(singular, tolerance), _is_clear(singular, tolerance), groups)
            )
    if len(rows) < len(sample):
        notes.append(f"{len(sample) - len(rows)} of the {len(sample)} draws from the prior have no solution.")
    if decision.flat and (model.options.order or 1) > 1:
        notes.append("This is at first order: second-order terms may identify more.")
    table = pd.DataFrame(rows, columns=["rank", "smallest_kept", "largest_dropped", "clear", "flat"])
    return Identification(
        parameters=tuple(names), **decision._asdict(), draws=table, notes=tuple(notes), riccati=riccati
    )


def _chosen(model: Specification, parameters: str | Iterable[str] | None) -> tuple[list[str], list[str]]:
    """The parameters to examine, and a note on those left out."""
    if parameters is not None:
        names, left_out = listed(parameters), []
        model.vector(dict.fromkeys(names, 0.0))
    else:
        given = [n for n, v in model.values.items() if np.isfinite(v) and (v or not n.startswith(("stderr_", "corr_")))]
        candidates, in_laws = list(model.initial_values) or given, _law_parameters(model)
        names, left_out = [n for n in candidates if n not in in_laws], [n for n in candidates if n in in_laws]
    if not names:
        raise OptionError("there is no parameter to identify", "Name some, or give the model parameters to estimate.")
    return names, [f"Left out, as they are in the shocks' law alone: {listing(left_out)}."] * bool(left_out)


def _law_parameters(model: Specification) -> set[str]:
    """Those of the shock laws, which no spectral density shows."""
    names = {name for law in model.laws for name in law.parameters}
    for equation in getattr(getattr(model, "equations", None), "equations", ()):
        names -= {symbol.name for symbol in equation.residual.free_symbols}
    return names


def _decide(model: Specification, values: Floats, names: Sequence[str], means: bool) -> _Decision:
    features = _features(model, values, len(names), means)
    derivatives = [_derivative(features, values, model.positions[name], name) for name in names]
    jacobian, errors = np.array([slope for slope, _ in derivatives]).T, np.array([error for _, error in derivatives])
    lengths, units = np.linalg.norm(jacobian, axis=0), np.array([_unit(values[model.positions[n]]) for n in names])
    # A column of rounding error alone must not be scaled up to look like an effect.
    lengths[lengths * units < np.clip(10 * errors * units, _LEAST_TOLERANCE, 1e-5)] = np.inf
    tolerance = float(np.clip(10 * np.linalg.norm(errors / lengths), _LEAST_TOLERANCE, 1e-2))
    padded = np.vstack([jacobian / lengths, np.zeros((max(0, len(names) - len(jacobian)), len(names)))])
    _, singular, right = np.linalg.svd(padded, full_matrices=False)
    rank = int(np.count_nonzero(singular > tolerance))
    # A null vector is known to within the error that is left over the gap to the next singular value.
    negligible = np.clip(10 * singular[rank:].max(initial=0) / singular[rank - 1], 1e-6, 1e-2) if rank else 1e-6
    flat = []
    for vector in _sparse_basis(right[rank:]):
        moves = np.where(np.abs(vector) > negligible, vector / np.where(np.isinf(lengths), 1, lengths), 0)
        flat.append(
            {names[at]: float(moves[at] / moves[np.abs(moves).argmax()]) for at in np.flatnonzero(moves).tolist()}
        )
    loadings = np.abs(right[rank - 1])
    weakest = [names[at] for at in np.argsort(-loadings) if rank and loadings[at] > 0.2 * loadings.max()]
    return _Decision(tuple(flat), singular, tolerance, tuple(weakest))


def _features(model: Specification, values: Floats, count: int, means: bool) -> Callable[[Floats], Floats]:
    """The function from values to all that the data can show, in units in which it is near one at `values`."""
    system = model.system(values, 1)
    number = max(32, min(2 * len(system.states), count) + 2)
    # Closer together near zero, where persistent dynamics differ, and never at a seasonal frequency.
    frequencies = np.pi * ((np.arange(number) + 0.5**0.5) / number) ** 1.5
    sizes = np.linalg.norm(transfer(system, frequencies), axis=2)
    sizes = np.where(sizes > 1e-14 * sizes.max(), sizes, 1.0)
    typical, periods = np.median(sizes, axis=0), len(system.states) + 3
    levels = np.maximum(typical, np.abs(_mean_path(model, system, periods)).max(axis=0))
    others = [column for column, name in enumerate(model.regressors) if name != TIME]
    of_regressors = np.maximum(typical[:, None], np.abs(_loadings(system)[:, others]))
    roots = split_unit_roots(system.transition)[0].shape[1]

    def features(point: Floats) -> Floats:
        system = model.system(point, 1)
        diffuse = split_unit_roots(system.transition)[0]
        if diffuse.shape[1] != roots:
            raise SolutionError("the step has moved a root on or off the unit circle")
        responses = transfer(system, frequencies) / sizes[:, :, None]
        density = responses @ responses.conj().transpose(0, 2, 1) / np.sqrt(number)
        path = _mean_path(model, system, periods) / levels
        visible = _beyond_unit_roots(system, diffuse, path if means else path - path.mean(axis=0), levels)
        parts = [density.real + density.imag, visible / np.sqrt(periods), _loadings(system)[:, others] / of_regressors]
        return np.concatenate([part.ravel() for part in parts])

    return features


def _loadings(system: System) -> Floats:
    return np.zeros((len(system.observed), 0)) if system.regressor_loadings is None else system.regressor_loadings


def _mean_path(model: Specification, system: System, periods: int) -> Floats:
    """The observables without shocks, (periods, observables): the steady state, any drift and any trend."""
    path = np.tile(system.steady[system.observed], (periods, 1))
    if TIME in model.regressors:
        path += np.arange(periods)[:, None] * _loadings(system)[:, model.regressors.index(TIME)]
    if system.constant.any():
        states = start_moments(system._replace(known_start=None))[0]
        for row in path:
            variables = system.constant + system.linear[:, : len(states)] @ states
            row += variables[system.observed]
            states = variables[system.states]
    return path


def _beyond_unit_roots(system: System, directions: Floats, path: Floats, levels: Floats) -> Floats:
    """The part of a path that no start of the unit roots could give, and the same of a fixed path with no pattern.

    The second shows how the roots load on the observables, even where no shock moves them.
    """
    paths = np.column_stack([path.ravel(), np.sin(np.arange(path.size) ** 2.0)])
    if directions.shape[1] == 0:
        return paths
    design, effects = system.linear[system.observed, : len(directions)] / levels[:, None], []
    for _ in path:
        effects.append(design @ directions)
        directions = system.transition @ directions
    left, singular, _ = np.linalg.svd(np.concatenate(effects), full_matrices=False)
    span = left[:, singular > 1e-9 * np.abs(design).max()]
    return paths - span @ (span.T @ paths)


def _derivative(features: Callable[[Floats], Floats], values: Floats, position: int, name: str) -> tuple[Floats, float]:
    """Richardson's extrapolation of differences, and its error. They are one-sided at the edge of the solutions."""

    def slope(step: float, low: float) -> Floats:
        ends = values.copy(), values.copy()
        ends[0][position] += low * step
        ends[1][position] += step
        return (features(ends[1]) - features(ends[0])) / (ends[1][position] - ends[0][position])

    found: list[tuple[Floats, float]] = []
    for sign, low, gain in ((1, -1, 4), (1, 0, 2), (-1, 0, 2)):
        for step in sign * _unit(values[position]) * _STEPS:
            with suppress(SolutionError):
                coarse, middle, fine = (slope(step / part, low) for part in (1, 2, 4))
                rough, best = (gain * middle - coarse) / (gain - 1), (gain * fine - middle) / (gain - 1)
                found.append((best, float(np.linalg.norm(best - rough))))
                if found[-1][1] < 1e-10 * max(float(np.linalg.norm(best)), 1.0) or _worsens(found):
                    break
        if found:
            return min(found, key=lambda pair: pair[1])
    raise SolutionError(f"the model has no solution once '{name}' moves at all", "Leave it out of those examined.")


def _worsens(found: Sequence[tuple[Floats, float]]) -> bool:
    return len(found) > 1 and found[-1][1] > found[-2][1]


def _unit(value: float) -> float:
    return max(abs(value), 0.01) if value else 1.0


def _sparse_basis(null: Floats) -> Floats:
    """A basis of the same rows in which each has a parameter of its own, so that separate failures stay apart."""
    if len(null) == 0:
        return null
    own = np.sort(scipy.linalg.qr(null, mode="r", pivoting=True)[1][: len(null)])
    return np.asarray(np.linalg.solve(null[:, own], null))


def _margins(singular: Floats, tolerance: float) -> tuple[float, float]:
    """The smallest singular value that counts and the largest that does not, each zero if there is none."""
    return float(min(singular[singular > tolerance], default=0)), float(max(singular[singular <= tolerance], default=0))


def _is_clear(singular: Floats, tolerance: float) -> bool:
    return not ((singular > tolerance / _CLEAR) & (singular < tolerance * _CLEAR)).any()
