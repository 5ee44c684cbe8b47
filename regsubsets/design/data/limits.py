"""The largest designs that are accepted. Each is checked before the memory is taken."""

import contextlib
from functools import cache
from pathlib import Path

import numpy as np
import psutil

from regsubsets._errors import InputError
from regsubsets._typing import FloatArray

MAX_COLUMNS = 10_000
MAX_CELLS = 1_000_000_000  # rows times columns: 8 GB
MAX_REPEATED_ROWS = 20_000_000  # of the long table that frequency weights stand for
#: The factorisation holds about so many matrices that have a row and a column for each column of the design.
_SQUARE_MATRICES = 6
#: A fit that works on the rows holds about so many copies of its columns, with those of the design.
COPIES_IN_A_FIT = 6
#: Squares and products of numbers in this range stay far from overflow and underflow.
_SMALLEST = 1e-60
_LARGEST = 1e60
#: Where Linux tells a container its memory, under versions 2 and 1 of control groups.
_LIMITS_OF_CONTAINER = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_shape(rows: int, columns: int, widest_term: str) -> None:
    """Refuse a design matrix that would have too many columns or cells."""
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"The design would have {columns:,} columns and {rows:,} rows; the limits are {MAX_COLUMNS:,} columns and "
            f"{MAX_CELLS:,} cells. Use fewer terms, levels or rows; the widest term is {widest_term!r}."
        )
    check_memory(rows, columns, copies=1)


@cache
def _bytes_of_memory() -> int:
    """Give the machine's physical memory, or a container's limit if that is less."""
    limits = [psutil.virtual_memory().total]
    for path in _LIMITS_OF_CONTAINER:
        with contextlib.suppress(OSError, ValueError):  # the file is absent, or says "max"
            limits.append(int(Path(path).read_text(encoding="ascii")))
    return min(limits)


def check_memory(rows: int, columns: int, copies: int) -> None:
    """Refuse work that holds some copies of a design matrix, if the machine lacks the memory for it."""
    numbers = copies * rows * columns + _SQUARE_MATRICES * min(rows, columns) * columns
    needed = numbers * np.dtype(float).itemsize
    if _bytes_of_memory() < needed:
        raise InputError(
            f"A design of {columns:,} columns and {rows:,} rows would need about {needed / 1e9:.3g} GB of memory "
            f"here, and this machine or container has {_bytes_of_memory() / 1e9:.3g} GB. Use fewer terms, levels or "
            "rows."
        )


def check_range(numbers: FloatArray, *names: str) -> None:
    """Refuse a vector, or a column of a matrix, whose largest absolute value is extreme. A column of zeros passes."""
    # np.abs would copy the whole matrix.
    largest_absolute = np.maximum(numbers.max(axis=0), -numbers.min(axis=0))
    for name, size in zip(names, np.atleast_1d(largest_absolute).tolist(), strict=True):
        if size != 0 and not _SMALLEST < size < _LARGEST:
            raise InputError(f"{name!r} reaches {size:.3g} in size, outside {_SMALLEST:g} to {_LARGEST:g}. Rescale it.")
