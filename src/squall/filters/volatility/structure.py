"""Which shocks of a second-order solution are volatility shocks, and which of them the data can be solved for.

A volatility innovation u_j has no first-order effect on the observables, and enters their second-order term only
multiplied by other shocks (Fernandez-Villaverde, Guerron-Quintana and Rubio-Ramirez, "Estimating dynamic equilibrium
models with stochastic volatility", theorems 2 and 3). If those shocks form one combination e_j, its partner, then

    y = a(state, other shocks) + sum over j of G_j e_j u_j.

Every test here compares a term with the typical size of its observable, so units and rounding do not matter.
"""

from typing import NamedTuple

import numpy as np

from squall.linalg.jit import Floats, Integers
from squall.model.system import System

# A term this much smaller than its observable is rounding error.
NEGLIGIBLE = 1e-9
# A column of G this close to the span of the others, relative to its length, is taken to lie in it.
_DEPENDENT = 1e-6


class Pairing(NamedTuple):
    """One volatility shock for each observed series, and the shock that it multiplies."""

    solved: Integers  # (observed,)
    partners: Floats  # (observed, shocks): e_j = partners[j] @ shocks, with variance 1


def has_volatility_structure(system: System) -> bool:
    """Whether any shock of the system is a volatility shock of its observables."""
    return len(volatility_shocks(system)) > 0


def volatility_shocks(system: System) -> Integers:
    """The shocks that move the observables only by scaling other shocks: on impact, or else at every later date."""
    none, count = np.zeros(0, np.int64), len(system.states)
    if system.curvature is None or len(system.observed) == 0:
        return none
    scales = typical_sizes(system)
    basis, hessians = system.curvature.basis, system.curvature.hessians
    linear = system.linear[system.observed] * scales
    hessians = (basis * scales).T @ hessians[system.observed] @ (basis * scales)
    sizes = row_sizes(linear, hessians)
    linear, hessians = linear / sizes[:, None], hessians / sizes[:, None, None]

    def only_scales(direction: Floats, shock: int) -> bool:
        products = np.abs(hessians @ direction)
        others = np.abs(linear @ direction), products[:, :count], products[:, count + shock]
        return all(term.max(initial=0) < NEGLIGIBLE for term in others)

    def scales_any(direction: Floats) -> bool:
        return bool(np.abs(hessians @ direction).max() > NEGLIGIBLE)

    def is_volatility(shock: int) -> bool:
        direction = np.eye(1, len(scales), count + shock)[0]
        if not only_scales(direction, shock):
            return False
        if scales_any(direction):
            return True
        found, response = False, system.impact[:, shock] * scales[count + shock]
        for _ in range(count):
            direction = np.zeros(len(scales))
            np.divide(response, scales[:count], out=direction[:count], where=scales[:count] > 0)
            if not only_scales(direction, shock):
                return False
            found, response = found or scales_any(direction), system.transition @ response
        return found

    return np.array(
        [shock for shock in np.flatnonzero(scales[count:]).tolist() if is_volatility(shock)], dtype=np.int64
    )


def typical_sizes(system: System) -> Floats:
    """How far each lagged state and each shock moves, (states + shocks,). Unit roots are allowed."""
    power, impact = system.transition, system.impact
    covariance = impact @ system.shock_covariance @ impact.T
    for _ in range(max(5, len(power).bit_length())):
        covariance, power = covariance + power @ covariance @ power.T, power @ power
    if system.known_start is not None:
        covariance = covariance + system.known_start[1] + np.diag(np.square(system.known_start[0]))
    scales = np.sqrt(np.abs(np.concatenate([np.diag(covariance), np.diag(system.shock_covariance)])))
    if system.curvature is not None:
        # Some states, such as price dispersion, move at second order only.
        basis, hessians = system.curvature.basis, system.curvature.hessians
        spread = (basis * scales) @ (basis * scales).T
        products = hessians[system.states] @ spread
        second_order = np.sqrt(np.abs(np.einsum("iab,iba->i", products, products)))
        scales[: len(power)] = np.maximum(scales[: len(power)], second_order)
    return scales


def row_sizes(linear: Floats, hessians: Floats) -> Floats:
    """The largest term of each row of a rule whose arguments are all of size 1; 1 for a row of zeros."""
    sizes = np.maximum(np.abs(linear).max(axis=1, initial=0), np.abs(hessians).max(axis=(1, 2), initial=0))
    return np.where(sizes > 0, sizes, 1.0)


def pair_shocks(impact: Floats, hessians: Floats, covariance: Floats, candidates: Integers) -> Pairing | None:
    """Choose among the volatility shocks `candidates` one for each row, or None if no choice makes G invertible.

    impact: (rows, shocks) and hessians: (rows, shocks, shocks), the derivatives of series of size 1.
    The choice is greedy. It prefers the shocks that move the data most, since the others are drawn with less guidance.
    """
    deviations = np.sqrt(np.diag(covariance))
    products = hessians * np.outer(deviations, deviations)
    options = {}
    for shock in candidates if len(impact) else ():
        factors = _rank_one(products[:, shock])
        if factors is not None:
            loading, partner = factors
            partner = np.divide(partner, deviations, out=np.zeros_like(partner), where=deviations > 0)
            variance = partner @ covariance @ partner
            if variance > NEGLIGIBLE:
                partner, loading = partner / np.sqrt(variance), loading * np.sqrt(variance)
                length = np.linalg.norm(loading)
                options[shock] = (
                    loading / length,
                    partner,
                    np.hypot(length, np.linalg.norm(impact @ covariance @ partner)),
                )
    solved, partners = np.zeros(len(impact), np.int64), np.zeros((len(impact), len(covariance)))
    for row in range(len(impact)):
        usable = [
            (np.linalg.norm(rest) * size, shock)
            for shock, (rest, partner, size) in options.items()
            if np.linalg.norm(rest) > _DEPENDENT and not partner[solved[:row]].any() and not partners[:, shock].any()
        ]
        if not usable:
            return None
        solved[row] = max(usable)[1]
        taken, partners[row], _ = options.pop(solved[row])
        taken = taken / np.linalg.norm(taken)
        options = {
            shock: (rest - taken * (taken @ rest), partner, size) for shock, (rest, partner, size) in options.items()
        }
    chosen = np.vstack([partners, np.eye(len(covariance))[solved] / deviations[solved, None]])
    if np.linalg.eigvalsh(chosen @ covariance @ chosen.T).min(initial=1) < NEGLIGIBLE:
        return None
    return Pairing(solved, partners)


def _rank_one(matrix: Floats) -> tuple[Floats, Floats] | None:
    """The column and the row, whose largest entry is 1, of which the matrix is the product; None if there are none."""
    row, column = np.unravel_index(np.abs(matrix).argmax(), matrix.shape)
    if abs(matrix[row, column]) < NEGLIGIBLE:
        return None
    right = np.where(np.abs(matrix).max(axis=0) < NEGLIGIBLE, 0.0, matrix[row] / matrix[row, column])
    left = matrix[:, column]
    return (left, right) if np.abs(matrix - np.outer(left, right)).max() < NEGLIGIBLE else None
