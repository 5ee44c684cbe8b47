"""The effects of the groups in a mixed model's prediction."""

from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError
from regsubsets._typing import FloatArray
from regsubsets.design.data import arrays
from regsubsets.design.groups import UNKNOWN_GROUP, places_among


def effects_of_rows(effects: pd.Series, groups: Any, exog: Any, index: pd.Index) -> FloatArray:
    """Give each row the effect of its group, or 0 if its group is missing or is not among the ``effects``."""
    labels = arrays.aligned(_values_of(groups, exog), index, "groups")
    places = places_among(effects.index, labels)
    return np.where(places == UNKNOWN_GROUP, 0.0, effects.to_numpy()[places])


def _values_of(groups: Any, exog: Any) -> Any:
    """Give the groups as values, if they were given as the name of a column of the new rows."""
    if pd.api.types.is_list_like(groups) or np.ndim(groups) > 0:
        return groups
    try:
        column = exog[groups] if isinstance(groups, str) else None
    except (KeyError, IndexError, TypeError, ValueError):
        column = None
    if column is None:
        raise InputError(
            f"groups={groups!r} names no column of the new rows. Pass the name of one, or the group of each row. For "
            "the fitted rows with their groups' effects, see fittedvalues."
        )
    return column if np.ndim(column) > 0 else [column]
