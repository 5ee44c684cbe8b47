"""Counting the admissible models of each size, where terms may need or exclude each other."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from regsubsets._typing import FloatArray, Model

#: Counts of models stop here.
MANY = 1e100
#: Under a hierarchy alone, models are counted exactly while at most this many terms are parents of others.
_MOST_PARENTS = 12
#: With conflicts, they are while it takes no more cases than this.
_MOST_CASES = 5000


def count_nested(widths: Sequence[int], parents: Sequence[Model], forced: Model, free: Model) -> FloatArray:
    """Count by their columns the models that obey a hierarchy; an upper bound in a very large one."""
    inner = sorted({parent for term in free for parent in parents[term]} - set(forced))
    if len(inner) > _MOST_PARENTS:
        inner = []
    bit = {term: 1 << i for i, term in enumerate(inner)}
    needs = {term: sum(bit.get(parent, 0) for parent in parents[term]) for term in free}
    leaves = Counter((needs[term], widths[term]) for term in free if term not in bit)
    cases: Counter[tuple[int, tuple[tuple[int, int], ...]]] = Counter()
    for held in range(1 << len(inner)):
        chosen = [term for term in inner if held & bit[term]]
        if all(needs[term] & ~held == 0 for term in chosen):
            open_widths: Counter[int] = Counter()
            for (need, width), number in leaves.items():
                if need & ~held == 0:
                    open_widths[width] += number
            cases[sum(widths[term] for term in (*forced, *chosen)), tuple(sorted(open_widths.items()))] += 1
    counts = np.zeros(sum(widths) + 1)
    for (base, choices), times in cases.items():
        ways = _ways(choices)
        counts[base : base + len(ways)] += times * ways
    return counts


def _ways(widths: Iterable[tuple[int, int]]) -> FloatArray:
    """Count by size the choices among unrelated terms, given as (width, how many)."""
    ways = np.ones(1)
    for width, number in widths:
        choices, count = np.zeros(width * number + 1), 1
        for taken in range(number + 1):
            choices[width * taken] = min(count, MANY)
            count = count * (number - taken) // (taken + 1)
        ways = np.minimum(np.convolve(ways, choices), MANY)
    return ways


class _TooTangledError(Exception):
    pass


def _mask(terms: Iterable[int]) -> int:
    return sum(1 << term for term in terms)


def _members(mask: int) -> Iterator[int]:
    while mask:
        yield (mask & -mask).bit_length() - 1
        mask &= mask - 1


class _Cases:
    """Counts by deciding one term at a time. Sets of terms that no constraint links are counted apart."""

    def __init__(self, widths: Sequence[int], parents: Sequence[Model], conflicts: Sequence[Model]) -> None:
        self._widths, self._barred = widths, list(map(_mask, conflicts))
        self._above = [_mask((term, *own)) for term, own in enumerate(parents)]
        self._below = [1 << term for term in range(len(widths))]
        for term, own in enumerate(parents):
            for parent in own:
                self._below[parent] |= 1 << term
        self._links = [a | b | c for a, b, c in zip(self._above, self._below, self._barred, strict=True)]
        self._known: dict[int, FloatArray] = {}

    def count(self, terms: int, depth: int = 0) -> FloatArray:
        counts = np.ones(1)
        while terms:
            part = new = terms & -terms
            while new:
                reached = 0
                for term in _members(new):
                    reached |= self._links[term]
                new = reached & terms & ~part
                part |= new
            if part not in self._known:
                self._known[part] = self._split(part, depth)
            counts, terms = np.minimum(np.convolve(counts, self._known[part]), MANY), terms & ~part
        return counts

    def _split(self, terms: int, depth: int) -> FloatArray:
        if len(self._known) > _MOST_CASES or depth > 200:
            raise _TooTangledError
        term = max(_members(terms), key=lambda term: (self._links[term] & terms).bit_count())
        without = self.count(terms & ~self._below[term], depth + 1)
        taken = [0.0] * sum(self._widths[own] for own in _members(self._above[term] & terms))
        taken += self.count(terms & ~self._above[term] & ~self._barred[term], depth + 1).tolist()
        return np.array([a + b for a, b in itertools.zip_longest(without.tolist(), taken, fillvalue=0.0)])


def count_with_conflicts(
    widths: Sequence[int], parents: Sequence[Model], conflicts: Sequence[Model], forced: Model, free: Model
) -> FloatArray:
    """Count by their columns the models that also avoid conflicts; an upper bound where those are very tangled."""
    try:
        ways = _Cases(widths, parents, conflicts).count(_mask(free))
    except _TooTangledError:
        return count_nested(widths, parents, forced, free)
    counts, base = np.zeros(sum(widths) + 1), sum(widths[term] for term in forced)
    counts[base : base + len(ways)] = ways
    return counts
