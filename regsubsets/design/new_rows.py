"""Evaluating the factors of a fitted model on new rows."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, listing, suggest
from regsubsets._typing import BoolArray
from regsubsets.design.cells import gaps_in, take
from regsubsets.design.factors import Factor
from regsubsets.design.frames import Columns, as_frame


class NewRows(NamedTuple):
    """The values of some factors in the rows that have them all."""

    labels: pd.Index  #: of every row
    complete: BoolArray
    values: dict[Factor, Any]  #: a matrix of numbers, or level codes; empty if no row is complete


def evaluate_rows(factors: Sequence[Factor], data: Any, positions: tuple[Hashable, ...] | None) -> NewRows:
    """Read new rows in any form. ``positions`` names the columns of an array, if the search was given arrays."""
    if isinstance(data, pd.Series) and not (positions and data.index.dtype.kind == "i"):
        lone = any(f.expression.variables == (data.name,) for f in factors)
        data = data.to_frame() if lone else data.to_frame().T
    elif isinstance(data, list) and data and isinstance(data[0], Mapping):
        data = pd.DataFrame(data)
    elif positions is not None and isinstance(data, np.ndarray | list | pd.Series):
        data = _name_array(np.asarray(data), factors, positions)
    frame = as_frame(data, "The new rows")
    table, needed = Columns(frame), dict.fromkeys(key for f in factors for key in f.expression.variables)
    if absent := [key for key in needed if key not in table]:
        near = suggest(absent[0], (str(key) for key in table.keys if key not in needed))
        raise InputError(
            f"{absent[0]!r} is not a column of the new rows. The model needs {listing(needed, 20)}."
            + f" {near}" * near.startswith("Did")
        )
    inputs = {f: [f.read(frame[table.key(key)], key) for key in f.expression.variables] for f in factors}
    complete = np.ones(len(frame), dtype=bool)
    for factor, variables in inputs.items():
        for variable in () if factor.expression.handles_gaps else variables:
            complete &= ~gaps_in(variable)
    values = {f: f.apply([take(v, complete) for v in vs]) for f, vs in inputs.items()} if complete.any() else {}
    return NewRows(frame.index, complete, values)


def _name_array(array: Any, factors: Sequence[Factor], positions: tuple[Hashable, ...]) -> pd.DataFrame:
    used = {key for factor in factors for key in factor.expression.variables}
    chosen = [key for key in positions if key in used]
    if array.ndim == 1:
        array = array[None, :] if len(array) == len(positions) > 1 or len(chosen) > 1 else array[:, None]
    width = array.shape[1] if array.ndim == 2 else -1
    if width not in (len(positions), len(chosen)):
        raise InputError(
            f"The new rows have the shape {array.shape}. Give all {len(positions)} columns of exog, or the "
            f"{len(chosen)} chosen ones. For rows of the model's own design matrix, pass transform=False."
        )
    return pd.DataFrame(array, columns=positions if width == len(positions) else chosen)
