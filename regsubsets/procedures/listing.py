"""Lists of models: which sizes they may have, how they are tabulated, and how a criterion chooses."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_choice, check_integer
from regsubsets._typing import FloatArray
from regsubsets.design.design import Design
from regsubsets.engine.criteria import CRITERIA
from regsubsets.engine.goal import Entry
from regsubsets.engine.loss import Loss
from regsubsets.report.table import Table
from regsubsets.results.base import Results, stored


def check_sizes(design: Design, min_size: Any, max_size: Any) -> list[int]:
    """List the sizes in a range that some model has. By default they start at 1, or at the forced size."""
    forced, rank = design.space.size(design.space.forced), design.reduction.rank
    low = min(max(1, forced), rank) if min_size is None else check_integer("min_size", min_size, 0)
    high = rank if max_size is None else check_integer("max_size", max_size, 0)
    if high < forced:
        raise InputError(
            f"max_size={high} is below the size of the forced terms, {forced}. Raise it, or force fewer terms."
        )
    if min_size is not None and low > min(high, rank):
        limit = f"max_size={high}" if high < rank else f"{rank}, the most columns that a model can have"
        raise InputError(f"min_size={low} is above {limit}. Lower it.")
    counts = design.space.counts
    sizes = [size for size in range(min(low, high), min(high, rank) + 1) if counts[size] > 0]
    if not sizes:
        possible = [size for size in range(1, rank + 1) if counts[size] > 0]
        if min_size is None and not possible:
            return [forced]
        raise InputError(
            f"No model has a size from {low} to {high}. Size counts independent columns, and terms enter whole, so the "
            f"possible sizes are {', '.join(map(str, possible[:20]))}."
        )
    return sizes


def check_criterion(loss: Loss, criterion: Any) -> str:
    """Require a criterion that can guide a search."""
    if criterion in ("rsquared", "cp_le_k", "press"):
        raise InputError(
            f"{criterion!r} chooses among listed models, and cannot guide a search. Use fit().best({criterion!r})."
        )
    check_choice("criterion", criterion, [name for name, entry in CRITERIA.items() if entry.penalty])
    if criterion not in loss.criteria:
        raise InputError(f'{criterion!r} has no meaning with loss="lad". Use "aic" or "bic".')
    if criterion == "cp" and math.isnan(loss.context.sigma2):
        raise InputError(NO_CP)
    return str(criterion)


NO_CP = (
    "Cp needs an error variance, and the full model gives none: it has no residual degrees of freedom, or fits "
    "perfectly. Pass sigma2=, or use another criterion."
)


def penalty_of(loss: Loss, criterion: str) -> tuple[FloatArray, FloatArray]:
    """Give a criterion's slope and offset for every size."""
    penalty = CRITERIA[criterion].penalty
    assert penalty is not None
    k = np.minimum(np.arange(loss.reduction.width + 1.0) + loss.reduction.intercept, loss.reduction.nobs)
    return penalty(loss.context, k)


def tabulate(design: Design, loss: Loss, entries: Sequence[Entry], *, overall: bool = False) -> pd.DataFrame:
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
    terms = np.fromiter((design.names(entry.model) for entry in entries), dtype=object, count=len(entries))
    columns = loss.describe([entry.model for entry in entries], losses, sizes)
    return pd.DataFrame({"size": sizes, "rank": ranks + 1, "terms": terms} | columns, copy=False)


def best_row(values: pd.Series, sizes: pd.Series, sign: int = 1) -> int | None:
    """Find the place of the smallest value (the largest if ``sign`` is -1); a tie goes to the smaller model."""
    scores = sign * values.to_numpy()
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


def inclusion_table(inclusion: pd.Series) -> Table:
    """Tabulate the terms that are ever included, the most frequent first."""
    return Table.of(inclusion[inclusion > 0].sort_values(ascending=False, kind="stable").reset_index())


@stored
class ListedResults(Results):
    """Results that list models.

    Attributes
    ----------
    models : DataFrame
        A row for each model, with its ``size``, its ``rank`` and the names of its ``terms``.
    candidates : tuple of str
        All the terms, in the order of the formula.
    """

    models: pd.DataFrame
    candidates: tuple[str, ...]

    @property
    def which(self) -> pd.DataFrame:
        """Which terms each model holds: a boolean frame with the rows of ``models``."""
        return membership(self.models["terms"].tolist(), self.candidates)
