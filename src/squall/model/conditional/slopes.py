"""Derivatives of recorded formulas, by reverse-mode differentiation into further formulas.

The derivatives are ordinary expressions, so a `Tape` runs them and nothing is compiled for a new model.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from squall.linalg.jit import Floats
from squall.model.conditional.expressions import Entry, Expression, Tape, apply, flatten, unflatten


class Differentiable:
    """Entries as a function of the `shared` names and of the `dated` ones, which have a column for each date."""

    def __init__(self, entries: Sequence[Entry], shared: Sequence[str], dated: Sequence[str]) -> None:
        weights = [f"slope by entry {number}" for number in range(len(entries))]
        slopes = pulled_back(entries, [Expression(name) for name in weights], [*shared, *dated])
        self._forward, self._backward = Tape(entries, shared, dated), Tape(slopes, shared, [*dated, *weights])

    def __call__(self, shared: Floats, dated: Floats) -> Floats:
        """The entries, (entries, dates)."""
        return self._forward(shared, dated)

    def pull_back(self, shared: Floats, dated: Floats, by_entries: Floats) -> tuple[Floats, Floats]:
        """The slopes by `shared` and by `dated`, from those by the entries."""
        slopes = self._backward(shared, np.concatenate([dated, by_entries]))
        return slopes[: len(shared)].sum(axis=1), slopes[len(shared) :]


def pulled_back(entries: Sequence[Entry], weights: Sequence[Entry], names: Sequence[str]) -> list[Entry]:
    """The derivative by each name of the sum of the entries times their `weights`, which count as constants."""
    table, positions = flatten(entries)
    parts, terms = unflatten(table), [list[Entry]() for _ in table]
    for position, weight in zip(positions, weights, strict=True):
        terms[position].append(weight)
    for row in reversed(range(len(table))):
        if isinstance(table[row], tuple) and terms[row]:
            operation, *operands = table[row]
            weight, values = _total(terms[row]), [parts[operand] for operand in operands]
            for place, partial in _partials(operation, parts[row], values):
                if isinstance(values[place], Expression):
                    # What has no weight may be undefined, like the branch of a choice that is not taken.
                    term = weight * partial
                    terms[operands[place]].append(
                        apply("choose", weight * weight, term, 0.0) if isinstance(partial, Expression) else term
                    )
    return [_total(terms[table.index(name)]) if name in table else 0.0 for name in names]


def _partials(operation: str, result: Entry, operands: list[Entry]) -> Iterator[tuple[int, Entry]]:
    """The derivatives of one operation, each with the place of its operand."""
    first, last = operands[0], operands[-1]
    if operation in ("add", "subtract"):
        yield from ((0, 1.0), (1, 1.0 if operation == "add" else -1.0))
    elif operation == "multiply":
        yield from ((0, last), (1, first))
    elif operation == "divide":
        yield from ((0, apply("divide", 1.0, last)), (1, -result / last))
    elif operation == "sqrt":
        yield 0, apply("choose", result, 0.5 / result, 0.0)
    elif operation == "choose":
        yield from ((1, apply("choose", first, 1.0, 0.0)), (2, apply("choose", first, 0.0, 1.0)))
    elif operation == "exp":
        yield 0, result
    elif operation == "log":
        yield 0, 1.0 / first
    else:
        yield 0, last * apply("power", first, last - 1.0)
        yield 1, apply("choose", first, result * apply("log", first), 0.0)


def _total(terms: list[Entry]) -> Entry:
    """The sum, by halves, so that a long one is not a deep formula."""
    if len(terms) < 2:
        return terms[0] if terms else 0.0
    return _total(terms[: len(terms) // 2]) + _total(terms[len(terms) // 2 :])
