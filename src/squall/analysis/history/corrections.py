"""Which of the corrections on scaled dates are worth a reader's time."""

import pandas as pd

_FEW = 30
_TRIVIAL = 1.0  # ordinary standard deviations


def notable_corrections(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The rows of a history's `correction_table` to show, and a sentence on the rest.

    A decaying scale never quite returns to 1, so it has a correction on every later date.
    """
    if len(table) <= _FEW:
        return table, ""
    sizes = table["mean"].abs()
    ranks = sizes.rank(ascending=False, method="first")
    kept = (ranks == 1) | ((ranks <= _FEW) & (sizes >= _TRIVIAL))
    largest = sizes[~kept].max()
    return table[
        kept
    ], f"The other {(~kept).sum()} corrections, of at most {largest:.2g}, are in tables/corrections.csv."
