"""From each form of ``cv`` to the rows that train and the rows that are held out.

The *data* are all the rows that the user gave. The rows *in use* are those that are left when the incomplete ones have
been dropped. The user may refer to either.
"""

import itertools
import numbers
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_integer, check_seed
from regsubsets._notes import Note, named
from regsubsets._typing import IntArray, Seed
from regsubsets.design.data.arrays import aligned
from regsubsets.design.data.column_types import read_column
from regsubsets.design.data.suspect_factors import check_labels
from regsubsets.design.design import Design
from regsubsets.sampling.observations import Copies, Fold, RowSelection, folds_by_label

_FORMS = "a number of folds, a fold's label for each row, a list of (train, test) pairs, or a scikit-learn splitter"


def folds_of(design: Design, cv: Any, groups: Any, seed: Seed) -> list[Fold]:
    """Give each fold as positions among the rows in use."""
    if design.imputations is not None:
        copies = design.response.observations
        assert isinstance(copies, Copies)
        return [copies.fold_in_every_table(fold) for fold in folds_of(design.table(0), cv, groups, seed)]
    folds = _read_folds(design, cv, groups, check_seed(seed))
    parts = itertools.chain.from_iterable(folds)
    has_bad_part = any(len(part.rows) == 0 or part.rows.max() >= design.nobs for part in parts)
    if not folds or has_bad_part:
        raise InputError(
            f"cv must give folds of positions among the {design.nobs:,} rows in use, with neither part empty."
        )
    return folds


def notes_on_groups(design: Design, folds: list[Fold]) -> list[Note]:
    """Say whether the folds keep the search's groups whole, as the user's own folds may not."""
    groups = design.response.groups
    if groups is None:
        return []
    is_cut = np.zeros(len(groups.labels), dtype=bool)
    for training, held_out in folds:
        is_cut[np.intersect1d(groups.codes[training.rows], groups.codes[held_out.rows])] = True
    if not is_cut.any():
        whole = Note("The folds keep each group whole, so the error is that of predicting new groups.")
        return [whole, *design.sampling.notes_on_shared_groups]
    note = Note(
        "The folds cut {cut:,} of the {count:,} groups ({name}), so the error may be too low for new groups.",
        cut=int(is_cut.sum()),
        count=len(is_cut),
        name=named(groups.name),
    )
    return [note.with_advice("With a number as cv, they stay whole.")]


def _read_folds(design: Design, cv: Any, groups: Any, rng: np.random.Generator) -> list[Fold]:
    """Tell which form ``cv`` has, and read it."""
    # A splitter is known by its split method. But text has one too, and a Series shows its labels as attributes.
    is_splitter = hasattr(cv, "split") and not isinstance(cv, str | pd.Series)
    if is_splitter:
        return _by_splitter(design, cv, groups)
    if groups is not None:
        raise InputError(
            "groups needs a splitter that uses them, such as cv=sklearn.model_selection.GroupKFold(). "
            "To hold out each group in turn, pass its labels as cv. To keep groups whole in every check, give groups= "
            "to the search."
        )
    if isinstance(cv, numbers.Number):
        observations = design.response.observations
        if design.response.groups is not None and check_integer("cv", cv, 2) > observations.count:
            raise InputError(
                f"{observations.count} groups cannot fill {cv} folds. Pass cv={observations.count}, which holds out "
                "each group in turn, or fewer."
            )
        n_folds = check_integer("cv", cv, 2, observations.count)
        return observations.folds(n_folds, rng)
    if isinstance(cv, str) or not isinstance(cv, Iterable):
        raise InputError(f"cv must be {_FORMS}, not {cv!r}.")

    items = list(cv)
    could_be_pairs = all(isinstance(item, tuple | list | np.ndarray) for item in items)
    if items and could_be_pairs:
        return _by_pairs(design, items)
    labels = cv if isinstance(cv, pd.Series) else items  # a Series is matched to the rows by its index
    return _by_labels(design, labels)


def _values_in_use(design: Design, values: Any, name: str) -> pd.Series:
    """Read a value for each row of the data, or for each row in use. Give those of the rows in use."""
    # Frequency weights may have been written out, so that a row of the data is there several times.
    used, place_among_used = np.unique(design.rows, return_inverse=True)
    if len(values) == len(used) < len(design.source_index):
        in_use = aligned(values, design.source_index[used], name).iloc[place_among_used]
    else:
        in_use = aligned(values, design.source_index, name).iloc[design.rows]
    as_given = in_use
    key = name if in_use.name is None else in_use.name
    if in_use.dtype.kind == "O":
        in_use = read_column(in_use, key, "tidy")
    if in_use.hasnans:
        raise InputError(f"{name} has missing values. Fill them in, or leave those rows out of the data.")
    how_to_confirm = f"number the labels with pandas.factorize(), and pass those numbers as {name}="
    check_labels(key, as_given, in_use, how_to_confirm, gave_frame=True)
    return in_use


def _by_labels(design: Design, labels: Any) -> list[Fold]:
    """Hold out the rows of each label in turn, in the sorted order of the labels."""
    in_use = _values_in_use(design, labels, "cv")
    codes, _ = pd.factorize(in_use.infer_objects(), sort=True)
    return folds_by_label(codes)


def _by_splitter(design: Design, splitter: Any, groups: Any) -> list[Fold]:
    """Let a scikit-learn splitter split the rows in use."""
    if isinstance(groups, str):
        raise InputError(f"groups takes the values, not a name: pass groups=data[{groups!r}].")
    if groups is not None:
        groups = _values_in_use(design, groups, "groups").to_numpy()
    try:
        with warnings.catch_warnings():
            if groups is None and design.response.groups is not None:
                groups = design.response.groups.codes
                # The user did not pass them to this splitter. If it cuts them, our own note says so.
                warnings.filterwarnings("ignore", "The groups parameter is ignored")
            pairs = splitter.split(design.X, design.response.y, groups)
            return [(RowSelection(np.asarray(train)), RowSelection(np.asarray(test))) for train, test in pairs]
    except (ValueError, TypeError) as error:
        raise InputError(f"The splitter could not split the {design.nobs:,} rows in use: {error}") from error


def _by_pairs(design: Design, pairs: list[Any]) -> list[Fold]:
    """Read (train, test) pairs. Their positions are in the data, unless together they are just the rows in use."""
    if not all(map(_is_pair_of_vectors, pairs)):
        raise InputError(f"cv must be {_FORMS}. For a single split, write cv=[(train, test)].")
    trains = [_positions(design, train) for train, _ in pairs]
    tests = [_positions(design, test) for _, test in pairs]

    used = np.unique(design.rows)
    mentioned = np.unique(np.concatenate([*trains, *tests]))
    if np.array_equal(mentioned, np.arange(len(used))):
        trains = [used[train.astype(np.intp)] for train in trains]
        tests = [used[test.astype(np.intp)] for test in tests]
    trains = [_among_rows_in_use(design, train) for train in trains]
    tests = [_among_rows_in_use(design, test) for test in tests]

    folds = []
    for train, test in zip(trains, tests, strict=True):
        if np.isin(test, train).any():
            raise InputError("A pair in cv has rows in both its parts, so they are not held out. Keep the parts apart.")
        folds.append((RowSelection(train), RowSelection(test)))
    return folds


def _is_pair_of_vectors(pair: Any) -> bool:
    return len(pair) == 2 and all(np.ndim(part) == 1 for part in pair)


def _positions(design: Design, part: Any) -> IntArray:
    """Read one part of a pair, which has the positions of its rows, or a True or False for each row."""
    n_data_rows = len(design.source_index)
    values = np.asarray(part)
    if values.dtype == bool and len(values) in (n_data_rows, len(np.unique(design.rows))):
        return np.flatnonzero(values)
    if len(values) == 0:
        return values

    are_integers = values.dtype.kind in "iu"
    if not are_integers or values.min() < 0 or values.max() >= n_data_rows:
        raise InputError(
            f"The pairs in cv must hold positions of rows, from 0 to {n_data_rows - 1:,}, "
            "or a True or False for each row."
        )
    return values


def _among_rows_in_use(design: Design, part: IntArray) -> IntArray:
    """Turn positions in the data into those in the design, which lacks a dropped row, and may repeat a counted one."""
    places = pd.Index(design.rows).get_indexer_for(part.astype(np.intp))
    return np.asarray(places[places >= 0])
