"""Checks that several procedures make before they start: of sizes, criteria and degrees of freedom."""

import functools
from typing import Any

import numpy as np

from regsubsets._errors import InputError, check_integer
from regsubsets.design.design import Design
from regsubsets.engine.criteria import Key, Penalty
from regsubsets.engine.goals.effective_goals import BestByEffectiveDF, EffectivePenalty
from regsubsets.engine.goals.goal import BestOverall, Goal
from regsubsets.losses import check_criterion
from regsubsets.losses.base import Loss

#: The most models that any result lists.
MAX_MODELS = 2**20
#: The most columns for branch and bound, which keeps square matrices of them at every level of its tree.
MAX_EXACT_COLUMNS = 2_000
#: The most models for a search that can prune nothing, and so has to try them all.
MAX_UNPRUNED = 1e12
_SIZES_IN_A_MESSAGE = 20


def smallest_size(design: Design) -> int:
    """Give the size of the smallest model, which has only the forced terms."""
    return design.space.size(design.space.forced)


def check_sizes(design: Design, min_size: Any, max_size: Any) -> list[int]:
    """List the sizes in a range that some model has. By default they start at 1, or at the forced size."""
    low, high = _check_size_range(design, min_size, max_size)
    rank = design.span.rank
    counts = design.space.counts

    # With max_size=0, the default lower end of 1 gives way.
    in_range = range(min(low, high), min(high, rank) + 1)
    sizes = [size for size in in_range if counts[size] > 0]
    if sizes:
        return sizes

    possible = [size for size in range(1, rank + 1) if counts[size] > 0]
    if min_size is None and not possible:
        return [smallest_size(design)]
    shown = ", ".join(map(str, possible[:_SIZES_IN_A_MESSAGE]))
    raise InputError(
        f"No model has a size from {low} to {high}. Size counts independent columns, terms enter whole and obey "
        f"the constraints, so the possible sizes are {shown}."
    )


def _check_size_range(design: Design, min_size: Any, max_size: Any) -> tuple[int, int]:
    """Check the two ends of a range of sizes, and fill in their defaults."""
    forced_size = smallest_size(design)
    rank = design.span.rank
    default_low = min(max(1, forced_size), rank)
    low = default_low if min_size is None else check_integer("min_size", min_size, 0)
    high = rank if max_size is None else check_integer("max_size", max_size, 0)

    if high < forced_size:
        raise InputError(
            f"max_size={high} is below the size of the forced terms, {forced_size}. Raise it, or force fewer terms."
        )
    if min_size is not None and low > min(high, rank):
        limit = f"max_size={high}" if high < rank else f"{rank}, the most columns that a model can have"
        raise InputError(f"min_size={low} is above {limit}. Lower it.")
    return low, high


def penalty_of(loss: Loss, criterion: Any) -> Penalty:
    """Check that a criterion can guide a search, and give its penalty for every size, by the plain count."""
    key = check_criterion("criterion", criterion, loss.design.loss, guiding=True)
    penalty = loss.counting.penalty_at(key, np.arange(loss.span.width + 1))
    if not any(map(penalty.is_defined, range(loss.counting.sample.forced, loss.span.width + 1))):
        raise InputError(loss.criteria[key].undefined)
    return penalty


def effective_penalty_of(loss: Loss, key: Key) -> EffectivePenalty | None:
    """Give the penalty of a checked criterion for any model, if it counts effective degrees of freedom."""
    if loss.counting.effective_df is None:
        return None
    return EffectivePenalty(loss.counting.effective_df, functools.partial(loss.counting.penalty_at, key))


def best_overall(loss: Loss, key: Key, sizes: list[int], nbest: int) -> Goal:
    """State the goal of finding the best models of some sizes by a checked criterion."""
    effective_penalty = effective_penalty_of(loss, key)
    if effective_penalty is None:
        return BestOverall(sizes, nbest, penalty_of(loss, key))
    return BestByEffectiveDF(sizes, nbest, effective_penalty)


def competing_sizes(loss: Loss, min_size: Any, max_size: Any, penalty: Penalty) -> list[int]:
    """List the sizes that a criterion chooses among. The smallest model competes unless ``min_size`` is given."""
    allowed = set(check_sizes(loss.design, min_size, max_size))
    if min_size is None:
        allowed.add(smallest_size(loss.design))

    sizes = [size for size in sorted(allowed) if size <= loss.largest_size() and penalty.is_defined(size)]
    if not sizes:
        raise InputError(
            "Models of these sizes have no residual degrees of freedom, or too few for the criterion. "
            "Ask for smaller ones."
        )
    return sizes


def check_searchable(loss: Loss, sizes: list[int], has_time_limit: bool = False) -> None:
    """Refuse an exact search that could not end."""
    span = loss.span
    n_models = loss.space.counts[sizes].sum()
    if loss.n_searched_columns > MAX_EXACT_COLUMNS and n_models > MAX_MODELS:
        raise InputError(
            f"An exact search takes at most {MAX_EXACT_COLUMNS:,} columns, not {loss.n_searched_columns:,}. "
            'Use method="forward", or stepwise().'
        )

    # With columns to spare, a large model fits as well after some have left. Its lower bound is then of no use.
    prunes_nothing = span.is_wide and span.width > span.rank + 2
    if prunes_nothing and n_models > MAX_UNPRUNED and not has_time_limit:
        raise InputError(
            f"With more columns ({span.width:,}) than rows ({span.nobs:,}), an exact search would have to try about "
            f'{n_models:.0e} models. Pass a smaller max_size= or a time_limit=, or use method="forward".'
        )


def check_backward(loss: Loss) -> None:
    """Refuse to start from a full model that has no likelihood."""
    design = loss.design
    if design.span.rank > loss.largest_size():
        raise InputError(
            "Backward elimination starts from the full model, which has no residual degrees of freedom "
            f"({design.span.width:,} columns, {design.nobs:,} rows). Go forward instead, or use fewer terms."
        )
