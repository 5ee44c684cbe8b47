"""A store for what is too large to keep for every model, such as its whole fit."""

from collections.abc import Hashable
from typing import TypeVar

T = TypeVar("T")

#: So many fits are remembered, or as many more as have this many numbers in all.
_FEWEST_FITS = 256
_NUMBERS_OF_FITS = 4_000_000


def room_for_fits(n_parameters: int) -> int:
    """Give the number of fits, each with its covariance, that are worth keeping."""
    return max(_FEWEST_FITS, _NUMBERS_OF_FITS // (n_parameters + 10) ** 2)


class Recent(dict[Hashable, T]):
    """Holds a value for each of the latest keys. Unlike ``functools.lru_cache``, it can be sent to a worker."""

    def __init__(self, capacity: int) -> None:
        super().__init__()
        self._capacity = capacity

    def remember(self, key: Hashable, value: T) -> None:
        """Keep a key's value, in the place of the oldest if the store is full."""
        if len(self) >= self._capacity and key not in self:
            oldest = next(iter(self))
            del self[oldest]
        self[key] = value
