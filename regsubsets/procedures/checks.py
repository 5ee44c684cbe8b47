"""Checks that several procedures make before they start: of sizes, criteria and degrees of freedom."""

from typing import Any

import numpy as np

from regsubsets._errors import InputError, check_integer
from regsubsets.design.design import Design
from regsubsets.engine.criteria import Penalty
from regsubsets.losses import check_criterion
from regsubsets.losses.base import Loss

#: The most models that any result lists.
MAX_MODELS = 2**20
MAX_EXACT_COLUMNS = 2_000
#: With more columns than rows nothing can be pruned, so a search tries every model.
MAX_UNPRUNED = 1e12


def check_sizes(design: Design, min_size: Any, max_size: Any) -> list[int]:
    """List the sizes in a range that some model has. By default they start at 1, or at the forced size."""
    forced, rank = design.space.size(design.space.forced), design.span.rank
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
            f"No model has a size from {low} to {high}. Size counts independent columns, terms enter whole and obey "
            f"the constraints, so the possible sizes are {', '.join(map(str, possible[:20]))}."
        )
    return sizes


def penalty_of(loss: Loss, criterion: Any) -> Penalty:
    """Check that a criterion can guide a search, and give its slope and offset for every size."""
    entry, span = loss.criterion(check_criterion("criterion", criterion, loss.design.loss, guiding=True)), loss.span
    assert entry.penalty is not None
    sizes = np.minimum(np.arange(span.width + 1), span.nobs - span.intercept)
    slopes, offsets = entry.penalty(loss, loss.sample.parameters(sizes))
    if not np.isfinite(offsets[loss.sample.forced :]).any():
        raise InputError(entry.undefined)
    return slopes, offsets


def competing_sizes(loss: Loss, min_size: Any, max_size: Any, penalty: Penalty) -> list[int]:
    """List the sizes that a criterion chooses among. The smallest model competes unless ``min_size`` is given."""
    design = loss.design
    smallest = [design.space.size(design.space.forced)] if min_size is None else []
    sizes = sorted({*smallest, *check_sizes(design, min_size, max_size)})
    if not (sizes := [s for s in sizes if s <= loss.largest_size() and penalty[1][s] < np.inf]):
        raise InputError(
            "Models of these sizes have no residual degrees of freedom, or too few for the criterion. "
            "Ask for smaller ones."
        )
    return sizes


def check_searchable(design: Design, sizes: list[int], timed: bool = False) -> None:
    """Refuse an exact search that could not end."""
    data, count = design.span, design.space.counts[sizes].sum()
    if data.width > MAX_EXACT_COLUMNS and count > MAX_MODELS:
        raise InputError(
            f"An exact search takes at most {MAX_EXACT_COLUMNS:,} columns, not {data.width:,}. "
            'Use method="forward", or stepwise().'
        )
    if data.df_resid == 0 and data.width > data.rank + 2 and count > MAX_UNPRUNED and not timed:
        raise InputError(
            f"With more columns ({data.width:,}) than rows ({data.nobs:,}), an exact search would have to try about "
            f'{count:.0e} models. Pass a smaller max_size= or a time_limit=, or use method="forward".'
        )


def check_backward(loss: Loss) -> None:
    """Refuse to start from a full model that has no likelihood."""
    design = loss.design
    if design.span.rank > loss.largest_size():
        raise InputError(
            f"Backward elimination starts from the full model, which has no residual degrees of freedom "
            f"({design.span.width:,} columns, {design.nobs:,} rows). Go forward instead, or use fewer terms."
        )
