"""The largest designs that are accepted. Each is checked before the memory is taken."""

import numpy as np

from regsubsets._errors import InputError
from regsubsets._typing import FloatArray

MAX_COLUMNS = 10_000
MAX_CELLS = 1_000_000_000  # rows times columns: 8 GB
MAX_REPEATED_ROWS = 20_000_000  # of the long table that frequency weights stand for
#: Squares and products of numbers in this range stay far from overflow and underflow.
_SMALLEST = 1e-60
_LARGEST = 1e60


def check_shape(rows: int, columns: int, widest_term: str) -> None:
    """Refuse a design matrix that would have too many columns or cells."""
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"The design would have {columns:,} columns and {rows:,} rows; the limits are {MAX_COLUMNS:,} columns and "
            f"{MAX_CELLS:,} cells. Use fewer terms, levels or rows; the widest term is {widest_term!r}."
        )


def check_range(numbers: FloatArray, *names: str) -> None:
    """Refuse a vector, or a column of a matrix, whose largest absolute value is extreme. A column of zeros passes."""
    # np.abs would copy the whole matrix.
    largest_absolute = np.maximum(numbers.max(axis=0), -numbers.min(axis=0))
    for name, size in zip(names, np.atleast_1d(largest_absolute).tolist(), strict=True):
        if size != 0 and not _SMALLEST < size < _LARGEST:
            raise InputError(f"{name!r} reaches {size:.3g} in size, outside {_SMALLEST:g} to {_LARGEST:g}. Rescale it.")
