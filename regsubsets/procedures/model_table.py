"""The ``models`` frame that results share: how it is made, and what is read off it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError
from regsubsets.engine.criteria import Key, Sample, column_of
from regsubsets.engine.goal import Entry
from regsubsets.losses.base import Loss


def tabulate(loss: Loss, entries: Sequence[Entry], *, overall: bool = False) -> pd.DataFrame:
    """Make the ``models`` frame. Ranks count within each size, or ``overall``."""
    sizes, losses = (
        np.array([entry.size for entry in entries], dtype=np.int64),
        np.array([entry.loss for entry in entries]),
    )
    places = np.arange(len(entries))
    ranks = places if overall else places - np.searchsorted(sizes, sizes)
    for i in np.flatnonzero((np.diff(sizes) == 0) & (np.diff(losses) < 0)):  # rounding, within a tie
        j = i + 1
        while j < len(losses) and sizes[j] == sizes[i] and losses[j] < losses[i]:
            losses[j], j = losses[i], j + 1
    terms = np.fromiter((loss.design.names(entry.model) for entry in entries), dtype=object, count=len(entries))
    columns = loss.describe([entry.model for entry in entries], losses, sizes)
    return pd.DataFrame({"size": sizes, "rank": ranks + 1, "terms": terms} | columns, copy=False)


def scored(table: pd.DataFrame, kind: type[Loss], key: Key | None, sample: tuple[int, ...]) -> pd.DataFrame:
    """Add the column of a criterion that tables have only on request. It follows from AIC."""
    if key is None or (entry := kind.criterion(key)).price is None or entry.value is not None:
        return table
    if not sample:
        raise InputError(
            f"{entry.label} needs more than this file holds, which an earlier release saved. Search again."
        )
    k = Sample(*sample).parameters(table["size"])
    prices = entry.price(Sample(*sample), k)
    return table.assign(**{column_of(key): table["aic"] - 2 * k + np.where(prices < np.inf, prices, np.nan)})


def best_row(values: pd.Series, sizes: pd.Series) -> int | None:
    """Find the place of the smallest value; a tie goes to the smaller model."""
    scores = values.to_numpy()
    if np.isnan(scores).all():
        return None
    least = np.nanmin(scores)
    tied = np.flatnonzero(scores <= least + (1e-12 * abs(least) if math.isfinite(least) else 0))
    return int(tied[np.argmin(sizes.to_numpy()[tied])])


def membership(models: Sequence[tuple[str, ...]], candidates: Sequence[str]) -> pd.DataFrame:
    """Mark which terms each model holds."""
    place = {name: i for i, name in enumerate(candidates)}
    marks = np.zeros((len(models), len(candidates)), dtype=bool)
    rows = np.repeat(np.arange(len(models)), [len(model) for model in models])
    marks[rows, [place[name] for model in models for name in model]] = True
    return pd.DataFrame(marks, columns=list(candidates))


def inclusion_of(models: Sequence[tuple[str, ...]], candidates: Sequence[str], weights: Any = None) -> pd.Series:
    """Give the share of the models that hold each term."""
    shares = np.average(membership(models, candidates).to_numpy(), axis=0, weights=weights) if candidates else None
    return pd.Series(shares, pd.Index(candidates, name="term"), dtype=float, name="inclusion")


def most_included(inclusion: pd.Series) -> pd.DataFrame:
    """List the terms that are ever included, the most frequent first."""
    return inclusion[inclusion > 0].sort_values(ascending=False, kind="stable").reset_index()
