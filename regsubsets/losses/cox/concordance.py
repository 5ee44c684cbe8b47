"""Harrell's concordance, as R's ``concordance`` gives it, in a time of n log n.

An event is compared with each row that is still at risk just after it, in its stratum. So it is compared with a row
that is censored at the same time, but not with a tied event. A pair weighs the product of its rows' weights.
"""

import math

import numpy as np

from regsubsets._typing import FloatArray, IntArray
from regsubsets.losses.calibration import dense_ranks
from regsubsets.losses.cox.risk_sets import RiskSets


def concordance(risk_sets: RiskSets, weights: FloatArray, linear: FloatArray) -> float:
    """Give the share of pairs in which the event has the higher linear predictor. Equal predictors count a half."""
    ranks = dense_ranks(linear)

    # Going back in time, a row adds its weight at the last moment that it outlives, and takes it away before its first.
    events = risk_sets.event_rows
    exits = risk_sets.end.copy()
    exits[events] -= 1
    late = np.flatnonzero(risk_sets.first > 0)
    moments = np.concatenate([exits, risk_sets.first[late]])
    order = np.argsort(-moments, kind="stable")
    rows = np.concatenate([np.arange(len(weights)), late])[order]
    signs = np.where(order < len(weights), 1.0, -1.0)
    changes = signs * weights[rows]
    n_changes = np.searchsorted(-moments[order], -risk_sets.moment_of_event)

    is_compared = _running_totals(signs)[n_changes] > 0
    if not is_compared.any():
        return math.nan
    lower, equal = _sums_below_and_at(ranks[rows], changes, n_changes, ranks[events])
    compared = _running_totals(changes)[n_changes]
    return float(weights[events] @ (lower + equal / 2) / (weights[events] @ compared))


def _sums_below_and_at(
    ranks: IntArray, values: FloatArray, lengths: IntArray, limits: IntArray
) -> tuple[FloatArray, FloatArray]:
    """For each length and limit, sum those of the first so many values whose rank is below the limit, and at it.

    The ranks are read a bit at a time, from the highest. Each pass moves the values whose bit is 0 to the front, in
    order. The values that agree with a limit so far then still stand together, from its ``start`` to its ``stop``.
    """
    below = np.zeros(len(limits))
    starts = np.zeros_like(lengths)
    stops = lengths
    for bit in reversed(range(int(ranks.max()).bit_length())):
        has_zero = (ranks >> bit) & 1 == 0
        limit_has_one = (limits >> bit) & 1 == 1
        totals = _running_totals(np.where(has_zero, values, 0.0))
        below += np.where(limit_has_one, totals[stops] - totals[starts], 0.0)

        n_zeros = np.append(0, np.cumsum(has_zero))
        starts = np.where(limit_has_one, n_zeros[-1] + starts - n_zeros[starts], n_zeros[starts])
        stops = np.where(limit_has_one, n_zeros[-1] + stops - n_zeros[stops], n_zeros[stops])
        order = np.concatenate([np.flatnonzero(has_zero), np.flatnonzero(~has_zero)])
        ranks = ranks[order]
        values = values[order]
    totals = _running_totals(values)
    return below, totals[stops] - totals[starts]


def _running_totals(values: FloatArray) -> FloatArray:
    """Sum the first 0, 1, 2, ... values."""
    return np.append(0.0, np.cumsum(values))
