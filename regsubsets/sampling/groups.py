"""Rows that come in groups, such as the pupils of one school, and so are not independent."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._typing import IntArray
from regsubsets.sampling.observations import RowSelection

#: Fewer groups than this make poor folds and poor resamples.
_ENOUGH_TO_DEAL_OUT = 10


class Groups(NamedTuple):
    """The group of each row that takes part."""

    name: str
    codes: IntArray  #: by row: its group's number. Every number from 0 to the last has a row.
    #: By group: what the data call it. No two are equal. The combinations of several factors have a ``MultiIndex``.
    labels: pd.Index
    #: The formula's factors that compute the groups of new rows. There are none if the groups were given as values.
    factors: tuple[Any, ...] = ()

    def lie_within(self, outer: "Groups") -> bool:
        """Tell whether each of these groups is wholly inside one of some others, as a class is inside a school."""
        return is_nested(self.codes, outer.codes)

    def take(self, part: RowSelection, drawn: "Groups") -> "Groups":
        """Keep some rows, and number the groups that are left. ``drawn`` are the groups that a resample draws.

        A group that was drawn twice is two groups there, and so is each group inside it. So those go by their numbers,
        and no new row belongs to one. Groups that cut across the drawn ones stay what they were.
        """
        if part.draws is not None and self.lie_within(drawn):
            codes = combined_codes([part.draws, self.codes[part.rows]])
            return Groups(self.name, codes, pd.RangeIndex(codes.max() + 1))
        present, codes = np.unique(self.codes[part.rows], return_inverse=True)
        return self._replace(codes=codes, labels=self.labels[present])


def is_nested(inner: IntArray, outer: IntArray) -> bool:
    """Tell whether all the rows that share an inner code share their outer code too."""
    outer_of_inner = np.empty(inner.max() + 1, dtype=outer.dtype)
    outer_of_inner[inner] = outer
    return bool(np.array_equal(outer_of_inner[inner], outer))


def combined_codes(codes: Sequence[IntArray]) -> IntArray:
    """Number the combinations of some codes that the rows have, in the order of the first, then of the second, ..."""
    combined = codes[0]
    for further in codes[1:]:
        _, combined = np.unique(combined * (further.max() + 1) + further, return_inverse=True)
    return combined


def groups_to_deal_out(intercepts: Sequence[Groups]) -> Groups:
    """Choose the random intercept whose groups the checks keep whole. Those with fewer groups come first.

    It is one that lies within no other. Of several that cross, the one with the fewest groups usually adds the most to
    the variance of an estimate, so that is taken, if it has enough. If none has, the one with the most is taken.
    """
    outermost = []
    for place, groups in enumerate(intercepts):
        if not any(map(groups.lie_within, intercepts[:place])):
            outermost.append(groups)
    chosen = next((groups for groups in outermost if len(groups.labels) >= _ENOUGH_TO_DEAL_OUT), outermost[-1])
    return chosen._replace(labels=chosen.labels.to_flat_index())  # a table by group has one column of labels
