"""A conditionally linear model as the sparse table that the Kalman kernels read."""

from typing import NamedTuple

from squall.linalg.jit import Floats, Integers
from squall.model.conditional.expressions import Tape


class Form(NamedTuple):
    """Each row is linear in (x_{t-1}, u_t, 1), where the sources u_t are independent N(0, 1).

    The rows are the observables, then the linear states x_t, then whatever is reported. One more column after the
    constant holds the variance of an observable's own noise. Term i adds coefficients[i] times the register
    terms[i, 2] of the tape to row terms[i, 0] and column terms[i, 1]. The terms are sorted by row.
    """

    tape: Tape
    terms: Integers  # (terms, 3)
    coefficients: Floats  # (terms,)
    observables: int
    states: int
    sources: int
    reported: int
