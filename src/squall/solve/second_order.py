"""The second-order solution, from a generalised Sylvester equation in the few directions that have curvature.

Let z = (s_{t-1}, e_t), and let V be the first-order effect of z on the arguments of equation i, whose Hessian is
F_i. The Hessians of the rule lie in the smallest space that holds the rows of every F_i V and that the model's
motion maps into itself. In coordinates w of that space, with w_{t+1} = K w_t + shocks,

    H_j = sum_i effects[j, i] V' F_i V + sum_f news[j, f] K' H_f K,

where f runs over the forward variables. Their own rows are a Sylvester equation, and the other rows follow. The
correction for risk is then one linear system (Schmitt-Grohe and Uribe).

Agents *foresee* the equations that affect a forward variable. Only their directions need be closed under the motion,
so those come first, and the Sylvester equation is in them alone. Its unknowns are the Hessians of the equations'
expected terms, if those are fewer than the forward variables.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from squall.linalg.blas import as_matrix, copy, gemm
from squall.linalg.elimination import eliminate
from squall.linalg.jit import Booleans, Floats, Integers, inner_kernel, lean_kernel
from squall.model.system import Curvature, pairs_of
from squall.solve.derivatives import Hessian
from squall.solve.explanations import DeferredError, not_twice_differentiable
from squall.solve.first_order import FirstOrder, Rule
from squall.solve.newton import Measured
from squall.solve.sylvester import sylvester, triangular_form

# A direction shorter than this, in balanced units, is rounding error.
_NEGLIGIBLE = 1e-12
# Variables whose Hessians are formed at once: enough for quick products, with little memory beside the result.
_BATCH = 96


class _Forms(NamedTuple):
    """The V' F_i V in factors: for each row of an F_i, that row of V and of F_i V, in the curved directions."""

    extents: Integers  # (equations, 2): where each one's rows begin and end
    slopes: Floats
    products: Floats

    def packed(self, equations: Booleans, size: int) -> Floats:
        """The leading blocks of this size, for these equations."""
        extents = self.extents[equations]
        out = np.empty((len(extents), size * (size + 1) // 2))
        _pack_products(extents, self.slopes, self.products, np.empty((size, size)), out)
        return out


class _SolvedCurvature(Curvature):
    """The H_j as sums of the V' F_i V and the K' H_f K, which take far less memory than all the H_j do.

    weights: of each variable, on the equations that are not foreseen, then the foreseen, then the expectations.
    carried: (expectations, pairs of the `closed` directions).
    """

    def __init__(
        self, basis: Floats, weights: Floats, forms: _Forms, foreseen: Booleans, closed: int, carried: Floats
    ) -> None:
        self.basis, self._weights, self._forms, self._closed, self._carried = basis, weights, forms, closed, carried
        self._foreseen = foreseen

    @cached_property
    def terms(self) -> tuple[Floats, Floats]:
        """The packed terms that lie in the closed directions, and the others."""
        inner = np.concatenate([self._forms.packed(self._foreseen, self._closed), self._carried])
        return inner, self._forms.packed(~self._foreseen, len(self.basis))

    def packed(self, rows: Integers | slice) -> Floats:
        (inner, outer), weights = self.terms, self._weights[rows]
        packed = weights[:, : len(outer)] @ outer
        packed[:, : inner.shape[1]] += weights[:, len(outer) :] @ inner
        return packed

    @cached_property
    def hessians(self) -> Floats:
        count, size = len(self._weights), len(self.basis)
        hessians = np.empty((count, size * size))
        for first in range(0, count, _BATCH):
            batch = slice(first, first + _BATCH)
            self.packed(batch).take(pairs_of(size).of_entry, axis=1, out=hessians[batch], mode="clip")
        return hessians.reshape(count, size, size)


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
        # Where each equation's rows, which follow one another, begin and end.
        _, begins, counts = np.unique(self.hessian_rows[:, 0], return_index=True, return_counts=True)
        self._extents = np.column_stack([begins, begins + counts])
        self._scaled_by = left[:, 1].copy(), left[:, 3].copy(), right[:, 3].copy()
        self.ahead = np.flatnonzero((left[:, 2] >= first.leads) & (right[:, 2] >= first.leads))
        self.risky = equation[self.ahead], left[self.ahead, 2] - first.leads, right[self.ahead, 2] - first.leads
        # The Jacobian's entries for leads, the equations that have any, and each entry's place among those.
        self._leads = first.entries[first.entries[:, 2] >= first.leads].T.copy()
        self._expecting, self._place_of_lead = np.unique(self._leads[1], return_inverse=True)
        self._identity = np.eye(len(first.arguments))

    def balance(self, rule: Rule) -> Floats:
        """The factor that takes each of the Hessian's entries to the balanced units."""
        row, left, right = self._scaled_by
        return rule.weights[row] * rule.units[left] * rule.units[right]

    def _expectations(self, here: Measured, rule: Rule) -> tuple[Floats, Floats]:
        """The fewest expectations that matter: their effects on the variables, and their weights on the forward ones.

        The product of the two is `news`. An equation has one expectation, however many of its variables have leads.
        """
        first, (position, row, column, owner) = self.first, self._leads
        if len(self._expecting) >= len(first.forward):
            return rule.effects[:, first.leads : first.width], np.eye(len(first.forward))
        weights = np.zeros((len(self._expecting), len(first.forward)))
        weights[self._place_of_lead, column - first.leads] = (
            here.evaluated[position] * rule.weights[row] * rule.units[owner]
        )
        return rule.effects[:, first.width + self._expecting], weights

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
        foreseen = of_equations[forward].any(axis=0)
        basis, closed = _span(vectors / sizes[:, None], foreseen[self.hessian_rows[:, 0]], motion)
        basis[:closed], onward = triangular_form(basis[:closed], basis[:closed, :count] @ motion)

        forms = _Forms(self._extents, (slopes @ basis.T)[self.hessian_rows[:, 1]], vectors @ basis.T)
        (of_expected, on_forward), pairs = self._expectations(here, rule), pairs_of(closed)
        of_foreseen = on_forward @ of_equations[forward][:, foreseen]
        expected = (forms.packed(foreseen, closed).T @ of_foreseen.T).take(pairs.of_entry, axis=0)
        carried = sylvester(expected, on_forward @ of_expected[forward], onward).take(pairs.entries, axis=0).T

        shock_units = units[size:]
        covariance = shock_covariance / shock_units / shock_units[:, None]
        of_shocks, surprise = basis[:closed, count:], ahead[:, count:]
        spreads = (of_shocks @ covariance @ of_shocks.T).ravel() @ expected
        equation, one, other = self.risky
        spread = curves[self.ahead] * (surprise @ covariance @ surprise.T)[one, other]
        risk = of_equations @ np.bincount(equation, spread, len(self.rows)) + of_expected @ spreads
        system = np.concatenate([np.eye(len(forward)) - news[forward], risk[forward, None]], axis=1)
        eliminate(system)
        risk += news @ system[:, -1]

        constant = (risk * units[:size] / 2)[first.place_of]
        weights = np.concatenate([of_equations[:, ~foreseen], of_equations[:, foreseen], of_expected], axis=1)
        weights = (weights * units[:size, None])[first.place_of]
        curvature = _SolvedCurvature(basis / units[first.arguments], weights, forms, foreseen, closed, carried)
        # Terms can cancel in every equation, so that there are directions and yet no curvature.
        return constant, curvature if expected.any() or any(terms.any() for terms in curvature.terms) else None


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
    basis, lengths = np.empty((width, width)), np.empty(len(vectors))
    rank = closed = _extend(basis, 0, vectors[foreseen], motion, lengths)
    rest = vectors[~foreseen]
    if len(rest):
        rank = _extend(basis, closed, rest - rest @ basis[:closed].T @ basis[:closed], motion[:0], lengths)
    return basis[:rank], closed


@lean_kernel
def _extend(basis: Floats, rank: int, vectors: Floats, motion: Floats, lengths: Floats) -> int:
    """Add to basis[:rank] from `vectors`, which are orthogonal to it, by Gram-Schmidt with pivoting. Returns the rank.

    Each vector taken is replaced by the new direction's image under `motion`, as in Arnoldi's method.
    """
    total, width = vectors.shape
    for vector in range(total):
        lengths[vector] = _project_out(vectors[vector], basis[:0])
    while rank < width:
        best, longest = -1, _NEGLIGIBLE**2
        for vector in range(total):
            if longest < lengths[vector] < np.inf:
                best, longest = vector, lengths[vector]
        if best < 0:
            break
        length = lengths[best] = _project_out(vectors[best], basis[:rank])
        if not length > longest / 4:  # it was mostly rounding error within the space: look at it again
            continue
        for column in range(width):
            basis[rank, column] = vectors[best, column] / np.sqrt(length)
        direction, rank = basis[rank : rank + 1], rank + 1
        for vector in range(total):
            if lengths[vector] > _NEGLIGIBLE**2:
                lengths[vector] = _project_out(vectors[vector], direction)
        gemm(1.0, direction[:, : len(motion)], motion, 0.0, vectors[best : best + 1])
        lengths[best] = _project_out(vectors[best], basis[:rank])
    return rank


@inner_kernel
def _project_out(vector: Floats, basis: Floats) -> float:
    """Remove the part of `vector` along the orthonormal `basis`, and return the squared length of the rest."""
    for row in range(len(basis)):
        share = 0.0
        for column in range(len(vector)):
            share += basis[row, column] * vector[column]
        for column in range(len(vector)):
            vector[column] -= share * basis[row, column]
    length = 0.0
    for column in range(len(vector)):
        length += vector[column] * vector[column]
    return length


@lean_kernel
def _pack_products(extents: Integers, slopes: Floats, products: Floats, form: Floats, out: Floats) -> None:
    """Pack the leading block of V' (F_i V) for each of these equations. `form` is scratch of that block's size."""
    size = len(form)
    for equation in range(len(extents)):
        first, stop = extents[equation, 0], extents[equation, 1]
        gemm(1.0, slopes[first:stop, :size].T, products[first:stop, :size], 0.0, form)
        for row in range(size):
            copy(form[row : row + 1, : row + 1], as_matrix(out[equation, row * (row + 1) // 2 :], 1, row + 1))
