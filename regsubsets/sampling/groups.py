"""Rows that come in groups, such as the pupils of one school, and so are not independent."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._typing import IntArray
from regsubsets.sampling.observations import RowSelection


class Groups(NamedTuple):
    """The group of each row that takes part."""

    name: str
    codes: IntArray  #: by row: its group's number. Every number from 0 to the last has a row.
    labels: pd.Index  #: by group: what the data call it. No two are equal.
    factor: Any  #: the formula's factor that computes the groups of new rows; None if they were given as values

    def take(self, part: RowSelection) -> "Groups":
        """Keep some rows, and number the groups that are left.

        A group that a resample has drawn twice is two groups there. So those of a resample go by their numbers, and no
        new row belongs to one.
        """
        if part.draws is not None:
            return Groups(self.name, part.draws, pd.RangeIndex(part.draws.max() + 1), factor=None)
        present, codes = np.unique(self.codes[part.rows], return_inverse=True)
        return self._replace(codes=codes, labels=self.labels[present])
