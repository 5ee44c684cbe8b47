"""What a design keeps of its completed tables."""

import zlib
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from regsubsets._typing import BoolArray, IntArray
from regsubsets.design.response import Response
from regsubsets.sampling.chained_equations import ChainedEquations, Completion


class Imputer(NamedTuple):
    """Makes completed tables, of all the rows or of some. A row is known by its position in the data."""

    columns: pd.DataFrame  #: those that the terms read, as they came
    equations: ChainedEquations
    seed: int

    def complete(self, rows: IntArray) -> Completion:
        """Fill the gaps of some rows from those rows alone. The same rows always get the same tables."""
        return self.equations.complete(rows, self._generator(rows, stream=0))

    def complete_as_new(self, rows: IntArray, training: Completion) -> Completion:
        """Fill the gaps of some rows from the training ones, without the response of any."""
        return self.equations.complete_as_new(rows, training, self._generator(training.rows, stream=1))

    def _generator(self, rows: IntArray, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, stream, zlib.crc32(rows.astype("<i8").tobytes())])

    def stack(self, completion: Completion) -> pd.DataFrame:
        """Give the completed tables, one under another."""
        own_rows = np.tile(completion.rows, self.equations.n_tables)
        stacked = {}
        for key, column in self.columns.items():
            sources = completion.sources[key].ravel() if key in completion.sources else own_rows
            stacked[key] = column.iloc[sources].reset_index(drop=True)
        return pd.DataFrame(stacked)


class Imputed(NamedTuple):
    """A variable whose gaps have been filled."""

    is_imputed: BoolArray  #: by row of the data
    values: pd.Series  #: in every row of the stacked tables
    is_categorical: bool


class Imputations(NamedTuple):
    """The design's rows are those of the first table, then the same rows of the second, and so on."""

    response: Response  #: as it was read, before each table got strata and groups of its own
    imputed: Mapping[Hashable, Imputed]
    #: What made the tables, and how it filled the design's own rows. Both are None if the user gave the tables.
    imputer: Imputer | None = None
    completion: Completion | None = None
