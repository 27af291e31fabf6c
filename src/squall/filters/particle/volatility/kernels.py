"""One period of the volatility filter for given draws: solve for the volatility shocks, weigh, and move the states.

Particles are columns, and are treated in blocks that stay in the cache. Every inner loop runs along a block.
"""

import numpy as np

from squall.filters.particle.volatility.plan import Plan, Polynomial
from squall.linalg.blas import gemm
from squall.linalg.jit import Floats, Integers, inner_kernel, kernel

BLOCK = 96


@inner_kernel
def load(source: Floats, start: int, size: int, block: Floats) -> None:
    """Copy `size` columns of `source`, from `start` on, to the first rows of `block`."""
    for row in range(len(source)):
        given, target = source[row, start : start + size], block[row]
        for point in range(size):
            target[point] = given[point]


@inner_kernel
def store(block: Floats, start: int, size: int, out: Floats) -> None:
    """The reverse of `load`."""
    for row in range(len(out)):
        given, target = block[row], out[row, start : start + size]
        for point in range(size):
            target[point] = given[point]


@inner_kernel
def multiply(pairs: Integers, first: int, last: int, arguments: Floats, products: Floats) -> None:
    for pair in range(first, last):
        left, right, product = arguments[pairs[pair, 0]], arguments[pairs[pair, 1]], products[pair]
        for point in range(len(product)):
            product[point] = left[point] * right[point]


@inner_kernel
def evaluate(polynomial: Polynomial, arguments: Floats, products: Floats, spare: Floats, out: Floats) -> None:
    curved, used = polynomial.weights.shape
    gemm(1.0, polynomial.linear, arguments[: polynomial.linear.shape[1]], 0.0, out)
    gemm(1.0, polynomial.weights, products[:used], 0.0, spare[:curved])
    for row in range(curved):
        target, term = out[polynomial.curved[row]], spare[row]
        for point in range(len(target)):
            target[point] += term[point]


@kernel
def solve_and_move(
    plan: Plan,
    targets: Floats,
    states: Floats,
    shocks: Floats,
    solutions: Floats,
    moved: Floats,
    exponents: Floats,
    factors: Floats,
) -> None:
    """Fill `solutions` with u = (targets - drawn part) / e, and `moved` with the next states.

    targets: G^-1 y. shocks: (blind + steered + partners, particles). A particle's weight is
    factors * exp(exponents), and is multiplied here by exp(-|whitened u|^2 / 2) / prod |e|.
    """
    count, observed = len(states), len(targets)
    drawn, used = 1 + count + len(shocks), plan.drawn_part.weights.shape[1]
    arguments, products = np.ones((drawn + observed, BLOCK)), np.empty((len(plan.pairs), BLOCK))
    values, spare = np.empty((max(count, observed), BLOCK)), np.empty((max(count, observed), BLOCK))
    for start in range(0, len(exponents), BLOCK):
        size = min(BLOCK, len(exponents) - start)
        exponent, factor = exponents[start : start + size], factors[start : start + size]
        load(states, start, size, arguments[1:])
        load(shocks, start, size, arguments[1 + count :])
        multiply(plan.pairs, 0, used, arguments, products)
        evaluate(plan.drawn_part, arguments, products, spare, values[:observed])
        for row in range(observed):
            partner, solved, value = arguments[drawn - observed + row], arguments[drawn + row], values[row]
            target = targets[row]
            for point in range(size):
                reciprocal = 1.0 / partner[point]
                solved[point] = (target - value[point]) * reciprocal
                factor[point] *= abs(reciprocal)
        gemm(1.0, plan.solved_whitener, arguments[drawn:], 0.0, values[:observed])
        for row in range(observed):
            value = values[row]
            for point in range(size):
                exponent[point] -= 0.5 * value[point] * value[point]
        multiply(plan.pairs, used, len(plan.pairs), arguments, products)
        evaluate(plan.next_states, arguments, products, spare, values[:count])
        store(values, start, size, moved)
        store(arguments[drawn:], start, size, solutions)
