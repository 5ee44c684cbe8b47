"""A table of the aliased columns for the subsets of some dependent terms, which is filled as it is asked.

A search asks about the same subsets again and again, hundreds at a time. So a subset is coded as the bits of one
integer, and the table is a sorted array of those.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, IntArray, Model

#: A code has no more bits than this. Among more terms, a subset seldom comes up twice.
_MOST_TERMS = 63
#: The table is started afresh when it has this many subsets, to bound the memory of a long search.
_MOST_REMEMBERED = 100_000


class _Entries(NamedTuple):
    codes: IntArray  #: in ascending order
    aliased: BoolArray  #: a row for each code


class AliasTable:
    """Threads may share it, since its entries are only ever replaced as a whole."""

    def __init__(self, columns_of_term: Mapping[int, list[int]], aliased_in: Callable[[Model], Sequence[int]]) -> None:
        """``aliased_in`` works out the aliased columns of a subset of the terms."""
        self._terms = sorted(columns_of_term)
        self.columns = sorted(itertools.chain(*columns_of_term.values()))
        self._aliased_in = aliased_in
        self._only_empty_set = _Entries(np.zeros(1, dtype=np.int64), np.zeros((1, len(self.columns)), dtype=bool))
        self._entries = self._only_empty_set

    def look_up(self, included: BoolArray) -> BoolArray:
        """Tell which of ``columns`` are aliased in each of some models, which are given as a mask of all the terms."""
        subsets = included[:, self._terms]
        if len(self._terms) > _MOST_TERMS:
            return self._work_out(subsets)
        entries = self._entries if len(self._entries.codes) < _MOST_REMEMBERED else self._only_empty_set
        codes = subsets @ (1 << np.arange(len(self._terms), dtype=np.int64))
        places = np.searchsorted(entries.codes, codes)
        is_new = entries.codes.take(places, mode="clip") != codes
        if is_new.any():
            entries = self._with_subsets(entries, codes[is_new], subsets[is_new])
            places = np.searchsorted(entries.codes, codes)
            self._entries = entries
        return entries.aliased[places]

    def _with_subsets(self, entries: _Entries, codes: IntArray, subsets: BoolArray) -> _Entries:
        codes, examples = np.unique(codes, return_index=True)
        aliased = self._work_out(subsets[examples])
        places = np.searchsorted(entries.codes, codes)
        return _Entries(np.insert(entries.codes, places, codes), np.insert(entries.aliased, places, aliased, axis=0))

    def _work_out(self, subsets: BoolArray) -> BoolArray:
        aliased = np.zeros((len(subsets), self.columns[-1] + 1), dtype=bool)
        for row, subset in zip(aliased, subsets.tolist(), strict=True):
            row[list(self._aliased_in(tuple(itertools.compress(self._terms, subset))))] = True
        return aliased[:, self.columns]
