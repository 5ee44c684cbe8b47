"""Sparing the time that the system takes to hand out memory."""

import functools

import numpy as np

#: The GNU C library takes no notice of a block above 32 MiB.
_BYTES = 32_000_000


@functools.cache
def reuse_freed_memory() -> None:
    """Have the arrays of one step over many rows use the memory of the last step's, which can halve its time.

    The GNU C library returns free memory to the system once there is twice as much as the largest block that was ever
    freed. So one large block is freed here. It is never written to, and so costs nothing on any system.
    """
    np.empty(_BYTES, dtype=np.uint8)
