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
from squall.linalg.blas import gemm
from squall.linalg.elimination import eliminate
from squall.linalg.jit import Floats, Integers, kernel, lean_kernel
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
        self._rows, equation = np.unique(left[:, 1], return_inverse=True)
        _, leaders, line = np.unique(hessian.first, return_index=True, return_inverse=True)
        # A line is one row of one equation's Hessian: (equation, argument). A term is (line, argument).
        self._lines = np.column_stack([equation[leaders], left[leaders, 2]])
        self._terms = np.column_stack([line, right[:, 2]])
        self._scaled_by = left[:, 1].copy(), left[:, 3].copy(), right[:, 3].copy()
        self._ahead = np.flatnonzero((left[:, 2] >= first.leads) & (right[:, 2] >= first.leads))
        self._risky = equation[self._ahead], left[self._ahead, 2] - first.leads, right[self._ahead, 2] - first.leads
        self._identity = np.eye(len(first.arguments))

    def solve(self, here: Measured, rule: Rule, shock_covariance: Floats) -> tuple[Floats, Curvature | None]:
        """`System.constant` and `System.curvature`."""
        first, (effects, units, weights) = self.first, rule
        size, count, forward = len(effects), len(first.states), first.forward
        evaluated = self.hessian.evaluate(here.point)
        if not np.isfinite(evaluated).all():
            raise DeferredError(partial(not_twice_differentiable, first.derivatives, self.hessian, evaluated))
        row, left, right = self._scaled_by
        curves = evaluated[self.hessian.source] * weights[row] * units[left] * units[right]
        linear, news = effects[:, size : first.leads], effects[:, first.leads : first.width]
        of_equations = effects[:, first.width + self._rows]
        motion, ahead = linear[first.states], linear[forward]
        slopes = np.concatenate([linear, self._identity, ahead[:, :count] @ motion])

        lines, sizes = np.zeros((len(self._lines), slopes.shape[1])), np.zeros(len(self._lines))
        _multiply(curves, self._terms, slopes, lines, sizes)
        foreseen = of_equations[forward].any(axis=0)[self._lines[:, 0]]
        basis = _span(lines, sizes, foreseen, motion, _NEGLIGIBLE)
        rank = len(basis)

        forms = np.zeros((len(self._rows), rank, rank))
        _add_products(self._lines, slopes @ basis.T, lines @ basis.T, forms)
        hessians = of_equations @ forms.reshape(len(forms), rank * rank)
        own = hessians[forward]
        if own.size:
            carried = _sylvester(own, news[forward], basis[:, :count] @ motion @ basis.T, _MOST_DOUBLINGS)
            if not np.isfinite(carried).all():
                raise SolutionError("the second-order terms do not converge", "Move a root away from the unit circle.")
            hessians += news @ carried

        shock_units = units[size:]
        covariance = shock_covariance / shock_units / shock_units[:, None]
        of_shocks, surprise = basis[:, count:], ahead[:, count:]
        expected = own @ (of_shocks @ covariance @ of_shocks.T).ravel()
        equation, one, other = self._risky
        spread = curves[self._ahead] * (surprise @ covariance @ surprise.T)[one, other]
        risk = of_equations @ np.bincount(equation, spread, len(self._rows)) + news @ expected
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
def _multiply(curves: Floats, terms: Integers, slopes: Floats, lines: Floats, sizes: Floats) -> None:
    """Add up the rows of each F_i V, and the sizes against which their rounding error is judged."""
    for term in range(len(terms)):
        line, slope, curve = lines[terms[term, 0]], slopes[terms[term, 1]], curves[term]
        length = 1.0
        for column in range(len(line)):
            line[column] += curve * slope[column]
            length += slope[column] * slope[column]
        sizes[terms[term, 0]] += abs(curve) * np.sqrt(length)


@kernel
def _span(lines: Floats, sizes: Floats, foreseen: np.ndarray, motion: Floats, negligible: float) -> Floats:
    """An orthonormal basis of the lines and, for those that agents foresee, of their images under `motion`.

    This is Gram-Schmidt with pivoting. The foreseen lines go first, and each one taken is replaced by its image.
    """
    total, width = lines.shape
    original, left = np.empty((total, width)), np.empty((total, width))
    basis, lengths = np.empty((width, width)), np.empty(total)
    for line in range(total):
        factor = 1.0 / sizes[line] if sizes[line] > 1e-300 else 0.0
        for column in range(width):
            original[line, column] = left[line, column] = lines[line, column] * factor
        lengths[line] = 1.0
    rank = 0
    while rank < width:
        best, best_foreseen = -1, False
        for line in range(total):
            if lengths[line] > negligible * negligible:
                share, length = 0.0, 0.0
                if rank:
                    for column in range(width):
                        share += left[line, column] * basis[rank - 1, column]
                for column in range(width):
                    if rank:
                        left[line, column] -= share * basis[rank - 1, column]
                    length += left[line, column] * left[line, column]
                lengths[line] = length
                if length > negligible * negligible and (
                    best < 0
                    or foreseen[line] > best_foreseen
                    or (foreseen[line] == best_foreseen and length > lengths[best])
                ):
                    best, best_foreseen = line, foreseen[line]
        if best < 0:
            break
        direction = basis[rank]
        for column in range(width):
            direction[column] = left[best, column]
        length = np.sqrt(_orthogonalise(direction, basis, rank))
        for column in range(width):
            direction[column] /= length
        rank += 1
        lengths[best] = 0.0
        if best_foreseen:
            gemm(1.0, original[best : best + 1, : len(motion)], motion, 0.0, left[best : best + 1])
            length = max(1.0, np.sqrt(_orthogonalise(left[best], basis, 0)))
            for column in range(width):
                original[best, column] = left[best, column] = left[best, column] / length
            lengths[best] = _orthogonalise(left[best], basis, rank)
    return basis[:rank]


@lean_kernel
def _orthogonalise(vector: Floats, basis: Floats, rank: int) -> float:
    """Take the first rows of `basis` out of `vector`, and return its squared length."""
    for row in range(rank):
        share = 0.0
        for column in range(len(vector)):
            share += vector[column] * basis[row, column]
        for column in range(len(vector)):
            vector[column] -= share * basis[row, column]
    length = 0.0
    for column in range(len(vector)):
        length += vector[column] * vector[column]
    return length


@lean_kernel
def _add_products(lines: Integers, slopes: Floats, products: Floats, forms: Floats) -> None:
    """forms[i] = V' (F_i V), from the lines of each equation, which follow one another."""
    for line in range(len(lines)):
        argument = lines[line, 1]
        gemm(1.0, slopes[argument : argument + 1].T, products[line : line + 1], 1.0, forms[lines[line, 0]])


@kernel
def _sylvester(forms: Floats, news: Floats, motion: Floats, doublings: int) -> Floats:
    """Overwrite `forms` with the H of H_j = forms_j + sum_f news[j, f] K' H_f K, and return the K' H_f K.

    forms: (forward, directions ** 2). K is `motion`. The result is NaN if the sum does not converge.
    """
    ahead, rank = len(news), len(motion)
    carried, half = np.empty((ahead, rank * rank)), np.empty((ahead * rank, rank))
    stacked, carried_stacked = forms.reshape(ahead * rank, rank), carried.reshape(ahead * rank, rank)
    powers, news_powers = np.empty((2, rank, rank)), np.empty((2, ahead, ahead))
    power, news_power = motion, news
    for step in range(doublings):
        motion_norm = news_norm = 0.0
        for row in range(rank):
            for column in range(rank):
                motion_norm += power[row, column] * power[row, column]
        for row in range(ahead):
            for column in range(ahead):
                news_norm += news_power[row, column] * news_power[row, column]
        finished = motion_norm * np.sqrt(news_norm) < 1e-15
        if finished:
            power = motion
        gemm(1.0, stacked, power, 0.0, half)
        for row in range(0, ahead * rank, rank):
            gemm(1.0, power.T, half[row : row + rank], 0.0, carried_stacked[row : row + rank])
        if finished:
            return carried
        gemm(1.0, news_power, carried, 1.0, forms)
        gemm(1.0, power, power, 0.0, powers[step % 2])
        gemm(1.0, news_power, news_power, 0.0, news_powers[step % 2])
        power, news_power = powers[step % 2], news_powers[step % 2]
    carried[0, 0] = np.nan
    return carried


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
