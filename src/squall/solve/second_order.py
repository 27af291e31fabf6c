"""The second-order solution, from a generalised Sylvester equation in the few directions that have curvature.

Let z = (s_{t-1}, e_t), and let V be the first-order effect of z on the arguments of equation i, whose Hessian is
F_i. The Hessians of the rule lie in the smallest space that holds the rows of every F_i V and that the model's
motion maps into itself. In coordinates w of that space, with w_{t+1} = K w_t + shocks,

    H_j = sum_i effects[j, i] V' F_i V + sum_f news[j, f] K' H_f K,

where f runs over the forward variables. Their own rows are a Sylvester equation, which doubling solves, and the
other rows follow. The correction for risk is then one linear system (Schmitt-Grohe and Uribe).
"""

from functools import partial

import numpy as np

from squall.errors import SolutionError
from squall.linalg.blas import as_matrix, gemm
from squall.linalg.elimination import eliminate
from squall.linalg.jit import Booleans, Floats, Integers, inner_kernel, lean_kernel
from squall.model.system import Curvature
from squall.solve.derivatives import Hessian
from squall.solve.explanations import DeferredError, not_twice_differentiable
from squall.solve.first_order import FirstOrder, Rule
from squall.solve.newton import Measured

# A direction shorter than this, in balanced units, is rounding error.
_NEGLIGIBLE = 1e-12
_MOST_DOUBLINGS = 40


class SecondOrder:
    """Where the Hessian's entries go, and the solution from them. It works in the order and units of `FirstOrder`."""

    def __init__(self, first: FirstOrder, hessian: Hessian) -> None:
        self.first, self.hessian = first, hessian
        left, right = (first.entries[np.searchsorted(first.derivatives.dynamic, side)] for side in hessian[:2])
        self.rows, equation = np.unique(left[:, 1], return_inverse=True)
        _, leaders, row_of_term = np.unique(hessian.first, return_index=True, return_inverse=True)
        # A row of one equation's Hessian is (equation, argument). A term is (that row's number, argument).
        self.hessian_rows = np.column_stack([equation[leaders], left[leaders, 2]])
        self.terms = np.column_stack([row_of_term, right[:, 2]])
        self._scaled_by = left[:, 1].copy(), left[:, 3].copy(), right[:, 3].copy()
        self.ahead = np.flatnonzero((left[:, 2] >= first.leads) & (right[:, 2] >= first.leads))
        self.risky = equation[self.ahead], left[self.ahead, 2] - first.leads, right[self.ahead, 2] - first.leads
        self._identity = np.eye(len(first.arguments))

    def balance(self, rule: Rule) -> Floats:
        """The factor that takes each of the Hessian's entries to the balanced units."""
        row, left, right = self._scaled_by
        return rule.weights[row] * rule.units[left] * rule.units[right]

    def solve(self, here: Measured, rule: Rule, shock_covariance: Floats) -> tuple[Floats, Curvature | None]:
        """`System.constant` and `System.curvature`."""
        first, (effects, units, _) = self.first, rule
        size, count, forward = len(effects), len(first.states), first.forward
        evaluated = self.hessian.evaluate(here.point)
        if not np.isfinite(evaluated).all():
            raise DeferredError(partial(not_twice_differentiable, first.derivatives, self.hessian, evaluated))
        curves = evaluated[self.hessian.source] * self.balance(rule)
        linear, news = effects[:, size : first.leads], effects[:, first.leads : first.width]
        of_equations = effects[:, first.width + self.rows]
        motion, ahead = linear[first.states], linear[forward]
        slopes = np.concatenate([linear, self._identity, ahead[:, :count] @ motion])

        vectors, sizes = np.zeros((len(self.hessian_rows), slopes.shape[1])), np.full(len(self.hessian_rows), 1e-300)
        _multiply(curves, self.terms, slopes, vectors, sizes)
        foreseen = of_equations[forward].any(axis=0)[self.hessian_rows[:, 0]]
        basis, closed = _span(vectors / sizes[:, None], foreseen, motion)
        rank = len(basis)

        forms = np.zeros((len(self.rows), rank, rank))
        _add_products(self.hessian_rows, slopes @ basis.T, vectors @ basis.T, forms)
        hessians = of_equations @ forms.reshape(len(forms), rank * rank)
        of_forward = hessians[forward]
        if closed:
            onward = basis[:, :count] @ motion @ basis.T
            onward[closed:] = 0.0  # the forward variables have no curvature there, and those rows need not be stable
            hessians += news @ sylvester(of_forward, news[forward], onward)

        shock_units = units[size:]
        covariance = shock_covariance / shock_units / shock_units[:, None]
        of_shocks, surprise = basis[:, count:], ahead[:, count:]
        expected = of_forward @ (of_shocks @ covariance @ of_shocks.T).ravel()
        equation, one, other = self.risky
        spread = curves[self.ahead] * (surprise @ covariance @ surprise.T)[one, other]
        risk = of_equations @ np.bincount(equation, spread, len(self.rows)) + news @ expected
        system = np.concatenate([np.eye(len(forward)) - news[forward], risk[forward, None]], axis=1)
        eliminate(system)
        risk += news @ system[:, -1]

        constant = (risk * units[:size] / 2)[first.place_of]
        if not hessians.any():
            return constant, None
        ordered = np.empty((size, rank, rank))
        _arrange(hessians, first.place_of, units, ordered)
        return constant, Curvature(basis / units[first.arguments], ordered)


@lean_kernel
def _multiply(curves: Floats, terms: Integers, slopes: Floats, vectors: Floats, sizes: Floats) -> None:
    """Add up the rows of each F_i V, and the sizes against which their rounding error is judged."""
    for term in range(len(terms)):
        vector, slope, curve = vectors[terms[term, 0]], slopes[terms[term, 1]], curves[term]
        length = 1.0
        for column in range(len(vector)):
            vector[column] += curve * slope[column]
            length += slope[column] * slope[column]
        sizes[terms[term, 0]] += abs(curve) * np.sqrt(length)


def _span(vectors: Floats, foreseen: Booleans, motion: Floats) -> tuple[Floats, int]:
    """An orthonormal basis of the vectors. Its first rows, which it counts, are the smallest space that holds the
    vectors that agents foresee and that `motion` maps into itself.
    """
    width = vectors.shape[1]
    basis, scratch = np.empty((width, width)), np.empty(len(vectors) + width)
    rank = closed = _extend(basis, 0, vectors[foreseen], motion, scratch)
    rest = vectors[~foreseen]
    if len(rest):
        rank = _extend(basis, closed, rest - rest @ basis[:closed].T @ basis[:closed], motion[:0], scratch)
    return basis[:rank], closed


@lean_kernel
def _extend(basis: Floats, rank: int, vectors: Floats, motion: Floats, scratch: Floats) -> int:
    """Add to basis[:rank] from `vectors`, which are orthogonal to it, by Gram-Schmidt with pivoting. Returns the rank.

    Each vector taken is replaced by the new direction's image under `motion`, as in Arnoldi's method.
    """
    total, width = vectors.shape
    while rank < width:
        best, longest = -1, _NEGLIGIBLE**2
        for vector in range(total):
            length = 0.0
            for column in range(width):
                length += vectors[vector, column] * vectors[vector, column]
            if longest < length < np.inf:
                best, longest = vector, length
        if best < 0:
            break
        taken, direction = vectors[best : best + 1], basis[rank : rank + 1]
        _project_out(taken, basis[:rank], scratch)
        length = 0.0
        for column in range(width):
            length += taken[0, column] * taken[0, column]
        if not length > longest / 4:  # it was mostly rounding error within the space: look at it again
            continue
        for column in range(width):
            direction[0, column] = taken[0, column] / np.sqrt(length)
        rank += 1
        _project_out(vectors, direction, scratch)
        gemm(1.0, direction[:, : len(motion)], motion, 0.0, taken)
        _project_out(taken, basis[:rank], scratch)
    return rank


@inner_kernel
def _project_out(vectors: Floats, basis: Floats, scratch: Floats) -> None:
    shares = as_matrix(scratch, len(vectors), len(basis))
    gemm(1.0, vectors, basis.T, 0.0, shares)
    gemm(-1.0, shares, basis, 1.0, vectors)


@lean_kernel
def _add_products(rows: Integers, slopes: Floats, products: Floats, forms: Floats) -> None:
    """forms[i] = V' (F_i V), from the Hessian's rows of each equation, which follow one another."""
    for row in range(len(rows)):
        argument = rows[row, 1]
        gemm(1.0, slopes[argument : argument + 1].T, products[row : row + 1], 1.0, forms[rows[row, 0]])


def sylvester(forms: Floats, news: Floats, motion: Floats) -> Floats:
    """Overwrite `forms` with the H of H_j = forms_j + sum_f news[j, f] K' H_f K, and return the K' H_f K.

    forms: (forward, directions ** 2). K is `motion`.
    """
    carried, half = np.empty((2, len(news) * len(motion), len(motion)))
    powers, news_powers = np.array([motion] * 3), np.array([news] * 2)
    if not _double(forms, powers, news_powers, half, carried):
        raise SolutionError("the second-order terms do not converge", "Move a root away from the unit circle.")
    return carried.reshape(forms.shape)


@lean_kernel
def _double(forms: Floats, powers: Floats, news_powers: Floats, half: Floats, carried: Floats) -> bool:
    """Each step doubles the terms of the sum. The last of `powers` stays K, for the final K' H_f K."""
    ahead, rank = news_powers.shape[1], powers.shape[1]
    for step in range(_MOST_DOUBLINGS):
        power, news_power = powers[step % 2], news_powers[step % 2]
        motion_norm = news_norm = 0.0
        for entry in power.flat:
            motion_norm += entry * entry
        for entry in news_power.flat:
            news_norm += entry * entry
        finished = motion_norm * np.sqrt(news_norm) < 1e-15
        power = powers[2] if finished else power
        gemm(1.0, as_matrix(forms[0], ahead * rank, rank), power, 0.0, half)
        for row in range(0, ahead * rank, rank):
            gemm(1.0, power.T, half[row : row + rank], 0.0, carried[row : row + rank])
        if finished:
            return True
        gemm(1.0, news_power, as_matrix(carried[0], ahead, rank * rank), 1.0, forms)
        gemm(1.0, power, power, 0.0, powers[1 - step % 2])
        gemm(1.0, news_power, news_power, 0.0, news_powers[1 - step % 2])
    return False


@lean_kernel
def _arrange(hessians: Floats, place_of: Integers, units: Floats, out: Floats) -> None:
    """The Hessians in the model's own order and units, and exactly symmetric."""
    rank = out.shape[1]
    for variable in range(len(out)):
        source, half = hessians[place_of[variable]], units[place_of[variable]] / 2
        for row in range(rank):
            for column in range(row + 1):
                value = (source[row * rank + column] + source[column * rank + row]) * half
                out[variable, row, column] = out[variable, column, row] = value
