"""Which rows take part: those that have no missing value and a positive weight, and are not a row of totals."""

from collections.abc import Collection, Hashable, Mapping

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, counted, warn
from regsubsets._notes import Note, joined, named
from regsubsets._typing import BoolArray, FloatArray, IntArray

_MOST_COLUMNS_BLAMED = 5
#: Where more of the rows are dropped, the note names the way to keep them.
_SIZEABLE_SHARE = 0.1
#: Among fewer nonzero values, one may well be the sum of the others by chance.
_FEWEST_VALUES_WITH_TOTAL = 5
#: A total may have been rounded when it was saved.
_TOLERANCE_OF_TOTAL = 1e-6


class GapsError(InputError):
    """Values are missing, and no row may be dropped."""

    def __init__(self, n_rows: int, blamed: Note) -> None:
        super().__init__(
            f"Values are missing in {counted(n_rows, 'row')}, most in {blamed}. "
            'Fill them in, or pass missing="drop" or missing="impute".'
        )
        self.blamed = blamed
        self._n_rows = n_rows

    def __reduce__(self) -> tuple[type, tuple[int, Note]]:
        return type(self), (self._n_rows, self.blamed)


def _blank_cells(column: pd.Series) -> BoolArray:
    """Mark the cells that are missing, or hold only spaces."""
    is_blank: BoolArray = column.isna().to_numpy(copy=True)
    may_hold_text = column.dtype.kind in "OU" and not isinstance(column.dtype, pd.CategoricalDtype)
    if may_hold_text:
        is_blank |= np.array([isinstance(cell, str) and not cell.strip() for cell in column.tolist()], dtype=bool)
    return is_blank


def is_empty(column: pd.Series) -> bool:
    """Tell whether every cell of a column is blank. For most columns, the first cell settles it."""
    first = column.values[0]
    # If the cell holds a list, pd.isna gives an array.
    first_is_blank = not first.strip() if isinstance(first, str) else pd.isna(first) is True
    return first_is_blank and bool(_blank_cells(column).all())


def complete_rows(
    frame: pd.DataFrame, missing_rows: Mapping[Hashable, BoolArray], missing: str, of_terms: Collection[Hashable] = ()
) -> tuple[BoolArray, list[Note]]:
    """Mark the rows that have no missing value, and give notes on the others.

    ``missing_rows`` marks the rows that lack each variable. A row that is blank in every column of the frame is no
    observation, so it is skipped even if ``missing`` is "raise", and is not counted among the dropped rows.
    ``of_terms`` are the variables that could be imputed.
    """
    keep = np.ones(len(frame), dtype=bool)
    if not missing_rows:
        return keep, []
    for mask in missing_rows.values():
        keep &= ~mask
    incomplete_rows = np.flatnonzero(~keep)
    empty_rows = _wholly_empty(frame, incomplete_rows)

    notes = []
    if len(empty_rows) > 0:
        notes.append(Note("Skipped {rows}.", rows=counted(len(empty_rows), "wholly empty row")))
    n_dropped = len(incomplete_rows) - len(empty_rows)
    n_observed = len(frame) - len(empty_rows)
    if n_dropped > 0:
        blamed = _variables_most_often_missing(missing_rows, empty_rows)
        _check_dropping(n_dropped, n_observed, blamed, missing)
        template = "Dropped {rows} of {total:,} with missing values, in {variables}."
        on_missing = Note(template, rows=counted(n_dropped, "row"), total=n_observed, variables=blamed)
        if missing == "drop" and _could_impute(missing_rows, keep, of_terms, n_observed):
            on_missing = on_missing.with_advice('missing="impute" keeps the rows that lack only predictors.')
        notes.append(on_missing.about("gaps"))
    return keep, notes


def _could_impute(
    missing_rows: Mapping[Hashable, BoolArray], keep: BoolArray, of_terms: Collection[Hashable], n_observed: int
) -> bool:
    """Tell whether imputing would keep a sizeable share of the rows from being dropped."""
    would_be_kept = ~keep
    for key, mask in missing_rows.items():
        if key not in of_terms:
            would_be_kept &= ~mask
    return bool(would_be_kept.any() and np.sum(~keep) > _SIZEABLE_SHARE * n_observed)


def _wholly_empty(frame: pd.DataFrame, rows: IntArray) -> IntArray:
    """Keep, of the rows at some positions, those that are blank in every column."""
    for column in range(frame.shape[1]):
        if len(rows) == 0:
            break
        rows = rows[_blank_cells(frame.iloc[rows, column])]
    return rows


def _variables_most_often_missing(missing_rows: Mapping[Hashable, BoolArray], empty_rows: IntArray) -> Note:
    """List the variables that are missing most often outside the empty rows, as in ``x1 (7), x2 (6)``."""
    n_missing = {key: int(mask.sum() - mask[empty_rows].sum()) for key, mask in missing_rows.items()}
    most_first = sorted(n_missing, key=lambda key: -n_missing[key])
    blamed = [key for key in most_first[:_MOST_COLUMNS_BLAMED] if n_missing[key] > 0]
    return joined(", ", (Note("{name} ({count:,})", name=named(str(key)), count=n_missing[key]) for key in blamed))


def _check_dropping(n_dropped: int, n_observed: int, blamed: Note, missing: str) -> None:
    """Refuse to drop rows if the user forbade it, or if none would be left. Warn if more than half are dropped."""
    if missing == "raise":
        raise GapsError(n_dropped, blamed)
    cure = f"The most missing values are in {blamed}: leave those columns out of the formula, or fill them in."
    if n_dropped == n_observed:
        raise InputError(f"No rows are left once those with missing values are dropped. {cure}")
    if n_dropped > n_observed / 2:
        warn(f"{n_dropped:,} of {n_observed:,} rows have missing values and were dropped. {cure}")


def check_weights(weights: FloatArray, keep: BoolArray, name: str = "weights") -> None:
    """Refuse a weight that is missing, negative or infinite in a row that is kept."""
    faults = {"missing": np.isnan(weights), "negative": weights < 0, "infinite": np.isinf(weights)}
    for fault, has_fault in faults.items():
        n_faulty = np.count_nonzero(has_fault & keep)
        if n_faulty > 0:
            raise InputError(
                f"The {name} are {fault} in {counted(int(n_faulty), 'row')}. Correct them, or give those "
                "rows the weight 0 to leave them out."
            )


def check_totals(y: FloatArray, X: FloatArray, *, gave_frame: bool) -> None:
    """Refuse a last row that is the sum of the others, both in the response and in some predictor."""
    if not _ends_in_totals(y, X):
        return
    cure = "Read the file with skipfooter=1, or pass data.iloc[:-1]." if gave_frame else "Leave it out of every array."
    raise InputError(f"The last row is the sum of the others, like a spreadsheet's row of totals. {cure}")


def _ends_in_totals(y: FloatArray, X: FloatArray) -> bool:
    if len(y) < _FEWEST_VALUES_WITH_TOTAL or X.shape[1] == 0:
        return False
    last_is_largest = abs(y[-1]) > np.abs(y[:-1]).max()
    if not last_is_largest or np.count_nonzero(y) < _FEWEST_VALUES_WITH_TOTAL:
        return False
    if not _last_is_sum_of_rest(y):
        return False
    # A dummy variable often has a last value of 0 or 1 that is the sum of the rest, so that is no evidence.
    is_evidence = np.abs(X[-1]) > 1
    return bool(np.any(_last_is_sum_of_rest(X) & is_evidence))


def _last_is_sum_of_rest(values: FloatArray) -> BoolArray:
    """Tell, for a vector or for each column of a matrix, whether the last value is the sum of the others."""
    return np.isclose(values[-1], values[:-1].sum(axis=0), rtol=_TOLERANCE_OF_TOTAL, atol=0)
