"""The user's data as one frame, with the weights, the offset and the groups that go beside it."""

import itertools
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, counted
from regsubsets._notes import Note, listing
from regsubsets.design.data import arrays, frames, rows

#: A frame of floats with up to this many cells is read as one array, although that may copy it.
_MOST_CELLS_READ_AT_ONCE = 1_000_000


class Vector(NamedTuple):
    """An argument that has a value for each row, such as ``weights``."""

    values: pd.Series | None  #: None if it was not given
    key: Hashable | None  #: the key of its column, if it was given by name


class Source:
    """The frame, its weights, offset and groups, and the notes that are made while it is read.

    ``gave_frame`` is False if we made the frame from the user's arrays. They then get no advice about reading files.
    """

    def __init__(self, frame: pd.DataFrame, weights: Any, offset: Any, groups: Any, *, gave_frame: bool) -> None:
        if len(frame) == 0:
            origin = "the filter or the file" if gave_frame else "the filter"
            raise InputError(f"The data have no rows. Check {origin} that they came from.")
        self.frame = frame
        self.gave_frame = gave_frame
        self.columns = frames.Columns(frame, gave_frame=gave_frame)
        self.notes: list[Note] = []
        self._fetched_columns: dict[Hashable, Any] = {}
        self._arguments = (weights, offset, groups)
        self.weights = self._find_vector(weights, "weights")
        self.offset = self._find_vector(offset, "offset")
        self.groups = self._find_vector(groups, "groups")

    def on(self, frame: pd.DataFrame) -> "Source":
        """Start afresh on a frame with the same rows."""
        return Source(frame, *self._arguments, gave_frame=self.gave_frame)

    def _find_vector(self, given: Any, name: str) -> Vector:
        """Read an argument that is a column's name, or else the values themselves."""
        if given is None:
            return Vector(None, None)
        names_column = isinstance(given, str) or (isinstance(given, int) and given in self.columns)
        if names_column:
            key = self.columns.key(given)
            return Vector(self.frame[key], key)
        return Vector(arrays.aligned(given, self.frame.index, name), None)

    def column(self, key: Hashable) -> Any:
        """Give a column as it came: as a Series, or as an array if it is floats."""
        if key in self._fetched_columns:
            return self._fetched_columns[key]
        return self.frame[key]

    def take_possible_predictors(self) -> list[Hashable]:
        """List the columns other than the weights, the offset, the groups and the empty ones. Note the empty ones."""
        columns, is_empty = self._fetch_every_column()
        keys = self.columns.keys
        self._fetched_columns = dict(zip(keys, columns, strict=True))

        empty = list(itertools.compress(keys, is_empty))
        if empty:
            count = counted(len(empty), "wholly empty column")
            self.notes.append(Note("Skipped {count}: {names}.", count=count, names=listing(empty)))
        filled = [key for key, skipped in zip(keys, is_empty, strict=True) if not skipped]
        return [key for key in filled if key not in (self.weights.key, self.offset.key, self.groups.key)]

    def _fetch_every_column(self) -> tuple[list[Any], list[bool]]:
        """Give the columns, and whether each is empty."""
        is_small = self.frame.size <= _MOST_CELLS_READ_AT_ONCE
        if is_small and set(self.frame.dtypes.values) == {np.dtype(float)}:
            # A Series for each of 30 columns would add 0.6 ms to a search of 3 ms.
            matrix = self.frame.to_numpy()
            return list(matrix.T), np.isnan(matrix).all(axis=0).tolist()
        columns = [column for _, column in self.frame.items()]
        return columns, [rows.is_empty(column) for column in columns]
