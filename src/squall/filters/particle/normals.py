"""Standard normal draws in vector code, for when they are most of a filter's work.

Draw k is a pure function of a key and of k: the SplitMix64 hash of a counter (Steele, Lea and Flood, "Fast splittable
pseudorandom number generators") passes through the Box-Muller transform. With no state carried from one draw to the
next and no branch, the loop vectorises. The logarithm and the sine are series, exact to rounding, because calls to the
C library would stop that.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from squall.linalg.jit import Floats, inner_kernel, lean_kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ONE_BITS = np.uint64(0x3FF0000000000000)
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_ATANH = tuple(1 / k for k in range(19, 0, -2))
_SINE = tuple((-1) ** (k // 2) / math.factorial(k) for k in range(15, 0, -2))
_COSINE = tuple((-1) ** (k // 2) / math.factorial(k) for k in range(16, -1, -2))


def standard_normals(rng: np.random.Generator, *shape: int) -> Floats:
    """An array of independent N(0, 1) draws. It takes one number from `rng`, whatever the shape."""
    size = math.prod(shape)
    pairs = np.empty((2, (size + 1) // 2))
    _fill(np.uint64(rng.bit_generator.random_raw()), pairs[0], pairs[1])
    return pairs.reshape(-1)[:size].reshape(shape)


@intrinsic
def _as_float(typing_context: Any, bits: Any) -> Any:
    return types.float64(bits), lambda context, builder, _, values: builder.bitcast(values[0], ir.DoubleType())


@intrinsic
def _as_bits(typing_context: Any, number: Any) -> Any:
    return types.int64(number), lambda context, builder, _, values: builder.bitcast(values[0], ir.IntType(64))


as_float: Any = _as_float
as_bits: Any = _as_bits


@inner_kernel
def _hash(counter: Any) -> Any:
    counter = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    counter = (counter ^ (counter >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return counter ^ (counter >> np.uint64(31))


@inner_kernel
def _series(terms: tuple[float, ...], point: float) -> float:
    total = 0.0
    for term in terms:
        total = total * point + term
    return total


@lean_kernel
def _fill(key: Any, first: Floats, second: Floats) -> None:
    for pair in range(len(first)):
        counter = key + np.uint64(2 * pair) * _GOLDEN
        radial, angular = _hash(counter), _hash(counter + _GOLDEN)
        bits = as_bits(2.0 - as_float((radial >> np.uint64(12)) | _ONE_BITS))
        # The uniform is mantissa * 2^exponent with the mantissa within sqrt(2) of 1, where the series is short.
        exponent = (bits - _ROOT_HALF_BITS) >> 52
        mantissa = as_float(bits - (exponent << 52))
        ratio = (mantissa - 1.0) / (mantissa + 1.0)
        logarithm = np.int32(exponent) * math.log(2.0) + 2.0 * ratio * _series(_ATANH, ratio * ratio)
        radius = math.sqrt(abs(2.0 * logarithm))
        # Twice an angle within pi / 4 covers half the circle, and a spare bit chooses the half.
        half = (as_float((angular >> np.uint64(12)) | _ONE_BITS) - 1.5) * (math.pi / 2)
        sine, cosine = half * _series(_SINE, half * half), _series(_COSINE, half * half)
        side = as_float((angular << np.uint64(63)) | _ONE_BITS)
        first[pair] = radius * side * (cosine * cosine - sine * sine)
        second[pair] = radius * 2.0 * sine * cosine
