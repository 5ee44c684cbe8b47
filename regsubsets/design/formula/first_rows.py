"""Recognising the rows of a search, for an expression such as ``x - x.mean()`` that has a meaning only among them."""

import hashlib
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from regsubsets.design.data.column_types import as_floats, kind_of
from regsubsets.design.formula.running import FactorValues, Inputs


class FirstRows(NamedTuple):
    """A fingerprint of an expression's variables and values in all the rows that the search was given."""

    n_rows: int
    digest: bytes

    @classmethod
    def of(cls, inputs: Inputs, result: FactorValues) -> Self:
        """Take the fingerprint. Numbers count by their value, and anything else by its spelling."""
        values = list(result.values.T) if result.numeric else [result.values]
        digest = hashlib.sha256()
        for column in map(pd.Series, [*inputs.columns, *values]):
            is_number = kind_of(column) == "number"
            cells = pd.Series(as_floats(column)) if is_number else column.astype(object).map(str)
            hashes = pd.util.hash_pandas_object(cells, index=False).to_numpy()
            digest.update(np.where(column.isna(), np.uint64(0), hashes).tobytes())
        return cls(len(inputs.index), digest.digest())

    def are_repeated_in(self, inputs: Inputs, result: FactorValues, *, may_go_on: bool) -> bool:
        """Tell whether some rows are these same ones, and so give the expression the meaning that it had.

        An expression that runs down a column, as ``x.cumsum()`` does, may go on to further rows.
        """
        has_further_rows = len(inputs.index) > self.n_rows
        if has_further_rows and not may_go_on:
            return False
        leading = slice(self.n_rows)
        return self == self.of(inputs.take(leading), result.take(leading))
