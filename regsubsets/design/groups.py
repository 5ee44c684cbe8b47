"""Reading the groups of the rows from a column."""

from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError
from regsubsets._typing import BoolArray
from regsubsets.design.formula.variables import Variable
from regsubsets.sampling.groups import Groups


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

    if len(labels) < 2:
        raise InputError(
            f"Every row in use has the same value of {name!r}, so there is only one group. Leave the groups out."
        )
    was_given_as_values = bool(variable.expression.outside)
    return Groups(name, np.asarray(codes, dtype=np.intp), pd.Index(labels), None if was_given_as_values else factor)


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
