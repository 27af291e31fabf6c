"""Gamma draws in vector code: particle learning needs one for each variance, particle and period."""

import math

import numpy as np

from squall.filters.particle.normals import standard_normals
from squall.linalg.jit import Floats, lean_kernel
from squall.linalg.lanes import WIDTH, load, log, store, where_above


def standard_gammas(rng: np.random.Generator, shape: float, count: int) -> Floats:
    """Draws of Gamma(shape, 1): one try of Marsaglia and Tsang's method for all, and NumPy for the few it rejects."""
    if shape < 1:
        return rng.standard_gamma(shape, count)
    padded = WIDTH * math.ceil(count / WIDTH)
    draws = standard_normals(rng, padded)
    _try_once(shape - 1 / 3, rng.random(padded), draws)
    rejected = np.flatnonzero(draws == 0)
    draws[rejected] = rng.standard_gamma(shape, len(rejected))
    return draws[:count]


@lean_kernel
def _try_once(reduced: float, uniforms: Floats, draws: Floats) -> None:
    """Turn the normals in `draws` into gammas, or into 0 where they are rejected."""
    slope = 1.0 / math.sqrt(9.0 * reduced)
    for first in range(0, len(draws), WIDTH):
        normal = load(draws, (first,))
        root = 1.0 + slope * normal
        cube = root * root * root
        chance = 0.5 * normal * normal + reduced * (1.0 - cube + log(cube))
        store(draws, (first,), where_above(chance, log(load(uniforms, (first,))), reduced * cube, 0.0))
