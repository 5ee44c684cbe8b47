"""Calling a stateful transform, such as ``center`` or ``bs``, on a column that may have missing values.

A stateful transform learns something from the data, such as a mean or knots, and applies the same to new rows.
"""

from typing import Any

import numpy as np
import pandas as pd
import patsy

from regsubsets._typing import BoolArray


def transform_class_of(function: Any) -> type | None:
    """Give the class that does the work of a stateful transform, or None for any other function."""
    return getattr(function, "__patsy_stateful_transform__", None)


class StatefulCall:
    """One call of a stateful transform in a formula. It learns when it is first run, and only applies that later."""

    def __init__(self, transform_class: type) -> None:
        self._transform_class = transform_class
        self._learned: Any = None

    def forget(self) -> None:
        """Learn afresh on the next call."""
        self._learned = None

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Transform the rows whose data are finite, and give NaN in the others.

        One missing value would otherwise spoil the mean or the knots, and with them every row.
        """
        data = self._data_among(args)
        if not data:
            return self._transform(*args, **kwargs)
        numbers = np.column_stack([np.asarray(column, dtype=float) for column in data])
        finite = np.isfinite(numbers).all(axis=1)
        if finite.all():
            return self._transform(*args, **kwargs)
        if not finite.any():
            return np.full(len(finite), np.nan)

        finite_data = [np.asarray(column)[finite] for column in data]
        options = args[len(data) :]
        transformed = np.asarray(self._transform(*finite_data, *options, **kwargs))
        return _in_all_rows(transformed, finite, like=data[0])

    def _data_among(self, args: tuple[Any, ...]) -> tuple[Any, ...]:
        """Give the leading arguments that have a value for each row, or none if we cannot know which they are.

        We know that only for patsy's transforms and our own. ``te()`` takes several bases, and the others one column.
        """
        is_known = self._transform_class.__module__.startswith(("patsy.", "regsubsets."))
        if not is_known or not args or np.ndim(args[0]) == 0:
            return ()
        if self._transform_class is transform_class_of(patsy.te):
            return args
        return args[:1]

    def _transform(self, *args: Any, **kwargs: Any) -> Any:
        if self._learned is None:
            transform = self._transform_class()
            transform.memorize_chunk(*args, **kwargs)
            transform.memorize_finish()
            self._learned = transform
        return self._learned.transform(*args, **kwargs)


def _in_all_rows(transformed: Any, finite: BoolArray, like: Any) -> Any:
    """Spread values over the rows that were finite. Data from pandas keep their index, so that a lag can follow."""
    all_rows = np.full((len(finite), *transformed.shape[1:]), np.nan)
    all_rows[finite] = transformed
    if not isinstance(like, pd.Series | pd.DataFrame):
        return all_rows
    if all_rows.ndim == 1:
        return pd.Series(all_rows, index=like.index)
    return pd.DataFrame(all_rows, index=like.index)
