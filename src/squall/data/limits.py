"""How large a table may be. Within these limits, reading one needs less than 2 GB."""

from squall.errors import DataError, Place

BYTES = 100_000_000  # unpacked, for a workbook or a MATLAB file
CELLS = 15_000_000  # of the rectangle from the first cell to the last, empty ones included
ROWS = 2_000_000
COLUMNS = 20_000

_REMEDY = "Save only the series and dates that the model needs, and delete stray cells far from the table."


def check_bytes(count: int, file: str) -> None:
    if count > BYTES:
        raise DataError(f"the data pass the limit of {BYTES // 10**6} MB (unpacked)", _REMEDY, Place(file))


def check_shape(rows: int, columns: int, file: str) -> None:
    for count, limit, unit in ((rows, ROWS, "rows"), (columns, COLUMNS, "columns"), (rows * columns, CELLS, "cells")):
        if count > limit:
            cause = f"the table spans {count:,} {unit}, past the limit of {limit:,} {unit}"
            raise DataError(cause, _REMEDY, Place(file))


def too_large(file: str) -> DataError:
    """The refusal of a file whose size came to light only as it was unpacked."""
    cause = f"the file is damaged, or it passes the limit of {BYTES // 10**6} MB (unpacked) or of {CELLS:,} cells"
    return DataError(cause, _REMEDY, Place(file))
