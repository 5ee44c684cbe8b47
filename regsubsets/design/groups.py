"""Reading the groups of the rows from their columns, and finding the groups of new rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError
from regsubsets._typing import BoolArray, IntArray
from regsubsets.design.data import arrays
from regsubsets.design.formula.levels import LevelFinder
from regsubsets.design.formula.variables import Variable
from regsubsets.design.matrix import new_rows
from regsubsets.sampling.groups import Groups, combined_codes

#: The code of a new row whose group is missing, or is none of those in the search.
UNKNOWN_GROUP = -1


def read_groups(variable: Variable, keep: BoolArray, raw: pd.Series | None) -> Groups:
    """Make a group of each value that a variable has in the rows that are kept.

    ``raw`` is its column as the user gave it, or None if it is computed.
    """
    name = variable.expression.label
    factor, values = variable.learn(keep, notes=[])
    if factor.levels is not None:
        codes = values
        labels = pd.Index(factor.levels, tupleize_cols=False)
    elif factor.width == 1:
        codes, labels = pd.factorize(_exact_labels(values[:, 0], raw, keep), sort=True)
    else:
        raise InputError(f"The groups {name!r} have {factor.width} columns. Give one value for each row.")

    was_given_as_values = bool(variable.expression.outside)
    return Groups(name, np.asarray(codes, dtype=np.intp), pd.Index(labels), () if was_given_as_values else (factor,))


def combine_groups(parts: Sequence[Groups]) -> Groups:
    """Make a group of each combination of some factors' groups that the rows have. There must be two at least."""
    groups = parts[0] if len(parts) == 1 else _combinations(parts)
    if len(groups.labels) < 2:
        raise InputError(
            f"Every row in use has the same value of {groups.name!r}, so there is only one group. Leave the groups out."
        )
    return groups


def _combinations(parts: Sequence[Groups]) -> Groups:
    names = [part.name for part in parts]
    codes = combined_codes([part.codes for part in parts])
    _, first_rows = np.unique(codes, return_index=True)
    labels = pd.MultiIndex([part.labels for part in parts], [part.codes[first_rows] for part in parts], names=names)
    factors = tuple(part.factors[0] for part in parts) if all(part.factors for part in parts) else ()
    return Groups(":".join(names), codes, labels, factors)


def _exact_labels(as_floats: Any, raw: pd.Series | None, keep: BoolArray) -> Any:
    """Give numeric labels as they came, since floats would merge long identifiers, and print 7 as 7.0."""
    if raw is None:
        return as_floats
    kept = raw[keep]
    if kept.dtype.kind in "iu":
        return np.array(kept.tolist())
    if kept.dtype.kind != "f":
        as_text = kept.astype(str).str.strip()
        if as_text.nunique() > len(np.unique(as_floats)):
            return as_text.to_numpy(dtype=object)
    return as_floats


def codes_for_prediction(intercepts: Sequence[Groups], groups: Any, data: Any, index: pd.Index) -> IntArray:
    """Read the argument ``groups`` of a prediction. Give the numbers of the rows' groups, a row for each intercept."""
    if groups is True:
        return np.array([np.broadcast_to(_codes_of_new_rows(own, data), len(index)) for own in intercepts])
    if len(intercepts) > 1:
        raise InputError("With several random intercepts, pass groups=True, which reads each from its own columns.")
    if not pd.api.types.is_list_like(groups):
        if not (isinstance(groups, str) and hasattr(data, "keys") and groups in data):
            raise InputError(
                f"groups={groups!r} names no column of the new rows. Pass the name of one, or the group of each row. "
                "Or pass groups=True, which reads the groups from their own columns."
            )
        groups = data[groups] if np.ndim(data[groups]) > 0 else [data[groups]]
    return places_among(intercepts[0].labels, arrays.aligned(groups, index, "groups"))[None]


def _codes_of_new_rows(groups: Groups, data: Any) -> IntArray:
    """Give the number of each new row's group, or ``UNKNOWN_GROUP``. The rows must have the columns of the groups."""
    if not groups.factors:
        raise InputError(
            f"The groups {groups.name!r} did not come from a column of the data, so those of new rows cannot be "
            "found. Make them a column, and search again."
        )
    values = [new_rows.evaluate_labels(factor, data) for factor in groups.factors]
    labels = groups.labels
    if not isinstance(labels, pd.MultiIndex):
        return places_among(labels, values[0])
    by_factor = [places_among(level, column) for level, column in zip(labels.levels, values, strict=True)]
    known_combinations = pd.MultiIndex.from_arrays(labels.codes)
    return known_combinations.get_indexer(pd.MultiIndex.from_arrays(by_factor))


def places_among(labels: pd.Index, values: pd.Series) -> IntArray:
    """Give the place of each value among some labels, or ``UNKNOWN_GROUP``. The value "4" finds the label 4."""
    codes, distinct = pd.factorize(values)
    finder = LevelFinder(labels.tolist())
    places = [finder.code_of(value) for value in distinct.tolist()]
    places.append(None)  # for a missing value, whose code is -1
    return np.array([UNKNOWN_GROUP if place is None else place for place in places], dtype=np.intp)[codes]
