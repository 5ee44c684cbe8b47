"""The three kinds of weights, and how to tell which a user means."""

from collections.abc import Iterable
from typing import Literal, get_args

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, counted
from regsubsets._typing import FloatArray

WeightType = Literal["precision", "frequency", "sampling"]
WEIGHT_TYPES = get_args(WeightType)

#: A weight that is within this share of a whole number is that number, but for rounding.
_ROUNDING = 1e-9
#: Floating point holds every whole number up to this one exactly.
_LARGEST_EXACT_COUNT = 2**53
#: Rounded sampling weights have a median of at least this. Smaller ones would lose too much by rounding.
_LARGE_WEIGHT = 10
#: A survey has at least so many rows.
_MANY_ROWS = 100
#: A variable with more distinct values than this is a measurement, and no margin of a table of counts.
_MOST_CATEGORIES = 30
#: A table of counts fills at least one in so many of its possible cells.
_SPARSE = 20
#: Cells that are repeated more often than this, and not all equally, are taken for the answers of a survey.
_MOST_REPEATS = 20


def are_whole(weights: FloatArray) -> bool:
    """Tell whether some positive weights are all whole numbers."""
    return bool(np.all(np.abs(weights - np.round(weights)) <= _ROUNDING * weights))


def as_counts(weights: FloatArray) -> FloatArray:
    """Check frequency weights, and round them."""
    if not are_whole(weights):
        raise InputError(
            'weight_type="frequency" counts the observations that each row stands for, but the weights are not all '
            'whole numbers. For the weights of a survey, pass weight_type="sampling".'
        )
    if weights.sum() > _LARGEST_EXACT_COUNT:
        raise InputError(
            f"As frequencies, the weights stand for {weights.sum():.3g} observations, which are too many to count. For "
            'the weights of a survey, pass weight_type="sampling".'
        )
    return np.round(weights)


def refuse_if_in_doubt(counts: FloatArray, columns: Iterable[np.ndarray]) -> None:
    """Ask which is meant, if whole numbers could as well be the rounded weights of a survey.

    They could if they are large, and belong to many rows that are no table of counts. ``columns`` has the values of
    the response and of each variable.
    """
    if len(counts) < _MANY_ROWS or np.median(counts) < _LARGE_WEIGHT or _is_table_of_counts(columns):
        return
    raise InputError(
        f"The weights are whole numbers with a median of {np.median(counts):,.0f}, in {counted(len(counts), 'row')} "
        "that look like those of a survey. Say what they mean. If a row's chance of being drawn was 1 over its weight, "
        'pass weight_type="sampling". If it stands for that many observations that were really made, pass '
        'weight_type="frequency".'
    )


def _is_table_of_counts(columns: Iterable[np.ndarray]) -> bool:
    """Tell whether each variable has few values, and each combination of them about equally many rows."""
    table = pd.DataFrame(np.column_stack(list(columns)))
    if table.nunique().max() > _MOST_CATEGORIES:
        return False
    repeats = table.value_counts()
    n_possible_cells = table.nunique().astype(float).prod()
    if n_possible_cells > _SPARSE * len(repeats):  # as the answers of a survey to many questions are
        return False
    # A table repeats its cells only if the formula leaves out one of its margins. Then it repeats them all equally,
    # but for those that were empty. A survey repeats its common answers far more often than its rare ones.
    is_complete = repeats.min() == repeats.max()
    is_nearly_complete = repeats.max() <= min(2 * repeats.mean(), _MOST_REPEATS)
    return bool(is_complete or is_nearly_complete)
