"""The ``models`` frame that results share: how it is made, and what is read off it."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError
from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.engine.criteria import Key, Sample, column_of
from regsubsets.engine.goals.goal import TIE_TOLERANCE, Entry
from regsubsets.losses.base import Loss

#: Merits whose relative difference is this small differ only by rounding.
_TIE_TOLERANCE = 1e-12
#: The terms that are looked up at a time. Their table has a row for each of their 1,024 subsets.
_TERMS_PER_LOOKUP = 10


def column_of_tuples(tuples: Iterable[tuple[str, ...]]) -> np.ndarray:
    """Make an array with one tuple in each cell. ``np.array`` would turn tuples of equal length into a matrix."""
    return np.fromiter(tuples, dtype=object)


def tabulate(loss: Loss, entries: Sequence[Entry], *, overall: bool = False) -> pd.DataFrame:
    """Make the ``models`` frame from a search's entries.

    They must come by size and then best first, and their ranks count within each size. If ``overall``, they come
    best first whatever their size, and their ranks count through the whole list.
    """
    models = [entry.model for entry in entries]
    sizes = np.array([entry.size for entry in entries], dtype=np.int64)
    losses = _level_ties(sizes, np.array([entry.loss for entry in entries]))

    ranks = np.arange(1, len(entries) + 1)
    if not overall:
        n_smaller_models = np.searchsorted(sizes, sizes)
        ranks -= n_smaller_models

    columns = {"size": sizes, "rank": ranks, "terms": column_of_tuples(map(loss.design.names, models))}
    return pd.DataFrame(columns | loss.describe(models, losses, sizes), copy=False)


def _level_ties(sizes: IntArray, losses: FloatArray) -> FloatArray:
    """Remove the rounding error by which a model's loss can be below that of the model ranked before it.

    A search takes losses that agree to 12 digits as tied, and orders such models by their terms. A later one that
    happens to be lower gets the loss of the earlier, so that the column never falls within a size.
    """
    levelled = losses.copy()
    is_before_a_fall = (np.diff(sizes) == 0) & (np.diff(losses) < 0)
    for first in np.flatnonzero(is_before_a_fall):
        later = first + 1
        least_tied = levelled[first] * (1 - TIE_TOLERANCE)  # under effective df, a later model may truly fit better
        while later < len(sizes) and sizes[later] == sizes[first] and least_tied <= levelled[later] < levelled[first]:
            levelled[later] = levelled[first]
            later += 1
    return levelled


def measures_of_fit(loss: Loss, models: Sequence[Model]) -> pd.DataFrame:
    """Fit some models, and tabulate the size of each and the loss's measures of fit."""
    sizes = np.array([loss.space.size(model) for model in models], dtype=np.int64)
    losses = np.array([loss.value(model) for model in models])
    return pd.DataFrame({"size": sizes} | loss.describe(models, losses, sizes))


def losses_in(loss: Loss, table: pd.DataFrame) -> FloatArray:
    """Read the losses off a table of models, which may show them as log-likelihoods."""
    shown = table[loss.column].to_numpy()
    return (
        loss.counting.likelihood.loss_at(-2 * shown) if loss.column == "llf" else shown * loss.design.sampling.n_tables
    )


def with_criterion(
    table: pd.DataFrame, loss_class: type[Loss], key: Key | None, sample: tuple[int, ...]
) -> pd.DataFrame:
    """Add the column of an information criterion that tables have only on request, such as AICc.

    Each such criterion is -2 log L plus a price, and AIC is -2 log L + 2 df. So the column follows from that of AIC,
    without the data. ``sample`` holds the fields of a ``Sample``. For any other key, the table is returned as it is.
    """
    if key is None:
        return table
    criterion = loss_class.criteria[key]
    is_in_every_table = criterion.value is not None
    if criterion.price is None or is_in_every_table:
        return table
    if not sample:
        raise InputError(
            f"{criterion.label} needs more than this file holds, which an earlier release saved. Search again."
        )

    counts = Sample(*sample)
    n_parameters = counts.parameters(table["size"])
    df = table["effective_df"].to_numpy() if "effective_df" in table else n_parameters
    minus_twice_llf = table["aic"] - 2 * df
    prices = criterion.price(counts, n_parameters, df)
    prices = np.where(prices < np.inf, prices, np.nan)  # an infinite price stands for an undefined criterion
    return table.assign(**{column_of(key): minus_twice_llf + prices})


def best_row(merits: pd.Series, sizes: pd.Series) -> int | None:
    """Find the position of the smallest merit, or None if all are NaN. A tie goes to the smaller model."""
    values = merits.to_numpy()
    if np.isnan(values).all():
        return None
    least = np.nanmin(values)
    tolerance = _TIE_TOLERANCE * abs(least) if math.isfinite(least) else 0.0
    tied_rows = np.flatnonzero(values <= least + tolerance)
    tied_sizes = sizes.to_numpy()[tied_rows]
    return int(tied_rows[np.argmin(tied_sizes)])


def membership(models: Sequence[tuple[str, ...]], candidates: Sequence[str]) -> pd.DataFrame:
    """Mark which terms each model holds, in a frame with a row for each model and a column for each candidate."""
    column_of_term = {name: column for column, name in enumerate(candidates)}
    # There is one pair of a row and a column for each term of each model.
    rows = np.repeat(np.arange(len(models)), [len(model) for model in models])
    columns = [column_of_term[name] for model in models for name in model]

    included = np.zeros((len(models), len(candidates)), dtype=bool)
    included[rows, columns] = True
    return pd.DataFrame(included, columns=list(candidates))


def terms_of_rows(included: BoolArray, names: Sequence[str]) -> np.ndarray:
    """Undo ``membership``: give each row of a boolean matrix as the tuple of the names of its true columns.

    A loop over a million rows would take seconds. So a few columns at a time are read as a binary number, which is
    looked up in a table of all the subsets of their names. Adding arrays of tuples then joins the tuples.
    """
    terms = np.empty(len(included), dtype=object)
    terms.fill(())
    for start in range(0, len(names), _TERMS_PER_LOOKUP):
        block = slice(start, start + _TERMS_PER_LOOKUP)
        powers_of_two = 1 << np.arange(len(names[block]))
        codes = included[:, block] @ powers_of_two
        terms += _subsets_by_binary_code(names[block])[codes]
    return terms


def _subsets_by_binary_code(names: Sequence[str]) -> np.ndarray:
    """List all subsets of some names, so that the subset at place i holds name j if bit j of i is set."""
    subsets: list[tuple[str, ...]] = [()]
    for name in names:
        subsets += [(*without_name, name) for without_name in subsets]
    return column_of_tuples(subsets)


def inclusion_of(models: Sequence[tuple[str, ...]], candidates: Sequence[str], weights: Any = None) -> pd.Series:
    """Give the share of the models that hold each term, perhaps with a weight on each model."""
    shares = np.empty(0)
    if candidates:
        included = membership(models, candidates).to_numpy()
        shares = np.average(included, axis=0, weights=weights)
    return pd.Series(shares, pd.Index(candidates, name="term"), dtype=float, name="inclusion")


def most_included(inclusion: pd.Series) -> pd.DataFrame:
    """List the terms that are ever included, the most frequent first."""
    ever_included = inclusion[inclusion > 0]
    return ever_included.sort_values(ascending=False, kind="stable").reset_index()
