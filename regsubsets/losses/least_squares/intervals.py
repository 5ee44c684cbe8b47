"""Sets on the real line, as lists of intervals."""

import itertools
import math

#: The lower and the upper end. Either may be infinite.
Interval = tuple[float, float]


def union(intervals: list[Interval]) -> list[Interval]:
    """Merge the intervals that overlap, and list the result from left to right."""
    merged: list[Interval] = []
    for low, high in sorted(intervals):
        if merged and low < merged[-1][1]:
            previous_low, previous_high = merged[-1]
            merged[-1] = (previous_low, max(previous_high, high))
        else:
            merged.append((low, high))
    return merged


def complement(intervals: list[Interval]) -> list[Interval]:
    """Give the parts of the line that none of some intervals covers."""
    ends = [-math.inf, *itertools.chain(*union(intervals)), math.inf]
    between = zip(ends[::2], ends[1::2], strict=True)
    return [(low, high) for low, high in between if low < high]


def difference(intervals: list[Interval], removed: list[Interval]) -> list[Interval]:
    """Give the parts of some intervals that lie outside some others."""
    return complement([*complement(intervals), *removed])


def where_negative(a: float, b: float, c: float) -> Interval:
    """Give the interval on which ``a x**2 + 2 b x + c`` is negative, provided that ``a > 0`` and ``b**2 > a c``."""
    # The root that is further from 0 involves no cancellation. The other follows from their product, c / a.
    a_times_far_root = -(b + math.copysign(math.sqrt(b * b - a * c), b))
    far_root = float(a_times_far_root / a)
    near_root = float(c / a_times_far_root)
    return min(far_root, near_root), max(far_root, near_root)
