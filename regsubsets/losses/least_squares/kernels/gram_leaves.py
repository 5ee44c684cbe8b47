"""The foot of the Gram kernel's tree, where listing the models of a size is quicker than branching.

A size qualifies if its models are at most two eliminations from a side: the smallest model with up to two more
columns, or the largest with up to two fewer.
"""

from regsubsets.engine.compiling.decorators import inline
from regsubsets.engine.models.space import DROPPED, FORCED, FREE
from regsubsets.losses.least_squares.kernels.log import (
    CURSOR,
    HIGH,
    HITS,
    LOG_SIZE,
    LOW,
    NO_COLUMN,
    WORK,
    Log,
    Picks,
    is_picked,
    record,
    save_cursor,
    saved_cursor,
)
from regsubsets.losses.least_squares.kernels.simd import WIDTH, lane_numbers, load, splat, total
from regsubsets.losses.least_squares.kernels.tableau import DIAGONAL, SMALL, VECTOR, Stack, rss_direction
from regsubsets.losses.least_squares.kernels.wanted import Wanted, update_incumbents

#: What a listing costs beside its arithmetic, counted as multiplications.
_OVERHEAD = 200


@inline
def _takes_another_along(log: Log, level: int, side: int, picks: Picks, column: int) -> bool:
    """Tell whether eliminating a column from a side would, by the constraints, take a free one that is not picked."""
    if column == NO_COLUMN:
        return False
    for other in range(len(log.implies)):
        # A column that enters brings those that it needs. One that leaves takes those that need it.
        link = log.implies[column, other] if side == SMALL else log.implies[other, column]
        if link == FORCED and log.state[level, other] == FREE and not is_picked(picks, other):
            return True
    return False


@inline
def _leaves_conflict(stack: Stack, level: int, side: int, picks: Picks) -> bool:
    """Tell whether eliminating the picks from a side gives a model in which two of the free columns conflict."""
    implies = stack.log.implies
    if side == SMALL:
        return picks.second != NO_COLUMN and implies[picks.first, picks.second] == DROPPED
    columns = stack.column[level]
    for i in range(stack.n_free[level]):
        if is_picked(picks, columns[i]):
            continue
        for j in range(i):
            if implies[columns[i], columns[j]] == DROPPED and not is_picked(picks, columns[j]):
                return True
    return False


@inline
def _breaks_constraints(stack: Stack, level: int, side: int, picks: Picks) -> bool:
    """Tell whether the constraints forbid the model that comes of eliminating just the picks from a side."""
    log = stack.log
    if len(log.implies) == 0:
        return False
    return (
        _takes_another_along(log, level, side, picks, picks.first)
        or _takes_another_along(log, level, side, picks, picks.second)
        or _leaves_conflict(stack, level, side, picks)
    )


@inline
def _offer(stack: Stack, wanted: Wanted, level: int, side: int, size: int, picks: Picks, rss: float) -> None:
    """Log the model that comes of eliminating the picks from a side, if it is within the limit and is allowed."""
    log = stack.log
    if rss <= log.limit[size] and not _breaks_constraints(stack, level, side, picks):
        decision = FORCED if side == SMALL else DROPPED
        record(log, level, picks, decision, size, rss)
        update_incumbents(log, wanted, size, rss)


@inline
def _change_from_second(stack: Stack, level: int, side: int, first: int, second: int) -> float:
    """Give the change in a side's RSS from eliminating the place ``second``, once ``first`` has been eliminated."""
    vector = stack.rows[level, VECTOR + side]
    diagonal = stack.rows[level, DIAGONAL + side]
    multiplier = stack.matrix[level, side, first, second] / diagonal[first]
    entry = vector[second] - multiplier * vector[first]
    pivot = diagonal[second] - multiplier**2 * diagonal[first]
    return rss_direction(side) * entry**2 / pivot


@inline
def _has_partner(stack: Stack, level: int, side: int, place: int, slack: float) -> bool:
    """Tell whether `_change_from_second` is at most ``slack`` for some earlier place, after this one.

    It tests a whole vector of places at a time, and multiplies by the pivots so as to avoid a division.
    """
    vector = stack.rows[level, VECTOR + side]
    diagonal = stack.rows[level, DIAGONAL + side]
    reciprocal = 1 / diagonal[place]
    direction = rss_direction(side)
    n_partners = splat(0.0)
    for i in range(0, place, WIDTH):
        links = load(stack.matrix[level, side, place], i)
        entries = load(vector, i) - links * (vector[place] * reciprocal)
        pivots = load(diagonal, i) - links * reciprocal * links
        exceeds_slack = direction * entries * entries > slack * pivots
        is_earlier = float(place - i) > lane_numbers()
        n_partners = n_partners + (1.0 - exceeds_slack) * is_earlier
    return total(n_partners) > 0


@inline
def _offer_from_place(stack: Stack, wanted: Wanted, level: int, side: int, size: int, n_picks: int, place: int) -> None:
    """Offer each model that comes of eliminating a place: alone for one pick, and with an earlier place for two."""
    columns = stack.column[level]
    entry = stack.rows[level, VECTOR + side, place]
    pivot = stack.rows[level, DIAGONAL + side, place]
    rss = stack.rss[level, side] + rss_direction(side) * entry**2 / pivot
    if n_picks == 1:
        _offer(stack, wanted, level, side, size, Picks(columns[place], NO_COLUMN), rss)
    elif _has_partner(stack, level, side, place, stack.log.limit[size] - rss):
        for partner in range(place):
            pair_rss = rss + _change_from_second(stack, level, side, place, partner)
            _offer(stack, wanted, level, side, size, Picks(columns[place], columns[partner]), pair_rss)


@inline
def list_leaves(stack: Stack, wanted: Wanted, level: int, side: int, n_picks: int) -> None:
    """Close the open size that is nearest to a side, by trying every way to eliminate 0, 1 or 2 columns from it.

    If the log fills first, the size stays open, and the next call goes on from where this one stopped.
    """
    log = stack.log
    n_free = stack.n_free[level]
    size = log.sizes[level, LOW] if side == SMALL else log.sizes[level, HIGH]
    log.counts[WORK] -= n_picks * n_free * n_free // 2 + _OVERHEAD
    if n_picks == 0:
        _offer(stack, wanted, level, side, size, Picks(NO_COLUMN, NO_COLUMN), stack.rss[level, side])
    else:
        listing = 2 * size + side
        for place in range(saved_cursor(log, listing, 0), n_free):
            if log.counts[HITS] >= LOG_SIZE:
                save_cursor(log, listing, place)
                return
            _offer_from_place(stack, wanted, level, side, size, n_picks, place)
    log.counts[CURSOR] = 0
    if side == SMALL:
        log.sizes[level, LOW] += 1
    else:
        log.sizes[level, HIGH] -= 1
