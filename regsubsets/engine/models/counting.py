"""Counting the admissible models of each size, where terms may need or exclude each other.

An array of counts is indexed by the number of columns. If two sets of terms can be chosen independently, the counts
for their union are the convolution of their two arrays. A set of terms is often kept as a *mask*: an integer whose
bit ``t`` is set if it holds term ``t``.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from regsubsets._typing import FloatArray, Model

#: Counts are capped here, so that a product of two cannot overflow.
MANY = 1e100
#: A hierarchy is counted exactly while at most this many terms are parents, since every set of them is visited.
_MOST_PARENTS = 12
#: With conflicts, the exact count is given up after this many sets of linked terms.
_MOST_CASES = 5000
#: It is also given up after this many nested decisions, to stay within Python's limit on recursion.
_DEEPEST = 200

#: Terms that no constraint links, as pairs of a width and the number of terms that have it.
_Unrelated = tuple[tuple[int, int], ...]


def combine_counts(first: FloatArray, second: FloatArray) -> FloatArray:
    """Count by size the ways to make two independent choices."""
    return np.minimum(np.convolve(first, second), MANY)


def count_unrelated(terms: _Unrelated) -> FloatArray:
    """Count by size the subsets of some terms that no constraint links."""
    counts = np.ones(1)
    for width, n_terms in terms:
        of_this_width = np.zeros(width * n_terms + 1)
        binomial = 1
        for n_taken in range(n_terms + 1):
            of_this_width[width * n_taken] = min(binomial, MANY)
            binomial = binomial * (n_terms - n_taken) // (n_taken + 1)
        counts = combine_counts(counts, of_this_width)
    return counts


def count_nested(widths: Sequence[int], parents: Sequence[Model], forced: Model, free: Model) -> FloatArray:
    """Count by their columns the models that obey a hierarchy.

    Once it is decided which parents are in, the other terms whose parents are all in can be chosen freely. With too
    many parents the hierarchy is ignored, which gives an upper bound.
    """
    free_parents = sorted({parent for term in free for parent in parents[term]} - set(forced))
    if len(free_parents) > _MOST_PARENTS:
        free_parents = []
    bit_of = {term: 1 << place for place, term in enumerate(free_parents)}
    needs = {term: sum(bit_of.get(parent, 0) for parent in parents[term]) for term in free}
    childless = Counter((needs[term], widths[term]) for term in free if term not in bit_of)

    # Many sets of parents have as many columns, and open the same choices. Each such case is worked out once.
    cases: Counter[tuple[int, _Unrelated]] = Counter()
    for included in range(1 << len(free_parents)):
        chosen = [term for term in free_parents if included & bit_of[term]]
        if any(needs[term] & ~included for term in chosen):
            continue
        available: Counter[int] = Counter()
        for (needed, width), n_terms in childless.items():
            if needed & ~included == 0:
                available[width] += n_terms
        n_columns = sum(widths[term] for term in (*forced, *chosen))
        cases[n_columns, tuple(sorted(available.items()))] += 1

    counts = np.zeros(sum(widths) + 1)
    for (n_columns, unrelated), n_alike in cases.items():
        ways = count_unrelated(unrelated)
        counts[n_columns : n_columns + len(ways)] += n_alike * ways
    return counts


def count_with_conflicts(
    widths: Sequence[int], parents: Sequence[Model], conflicts: Sequence[Model], forced: Model, free: Model
) -> FloatArray:
    """Count by their columns the models that obey a hierarchy and avoid conflicts.

    If that takes too long the conflicts are ignored, which gives an upper bound.
    """
    try:
        ways = _ConstrainedCounter(widths, parents, conflicts).count(_mask(free))
    except _TooManyCasesError:
        return count_nested(widths, parents, forced, free)
    n_forced_columns = sum(widths[term] for term in forced)
    counts = np.zeros(sum(widths) + 1)
    counts[n_forced_columns : n_forced_columns + len(ways)] = ways
    return counts


class _TooManyCasesError(Exception):
    """The exact count would take too long."""


def _mask(terms: Iterable[int]) -> int:
    return sum(1 << term for term in terms)


def _lowest_bit(mask: int) -> int:
    return mask & -mask


def _members(mask: int) -> Iterator[int]:
    while mask:
        lowest = _lowest_bit(mask)
        yield lowest.bit_length() - 1
        mask &= ~lowest


class _ConstrainedCounter:
    """Counts models by deciding one term at a time. Every set of terms in this class is a mask."""

    def __init__(self, widths: Sequence[int], parents: Sequence[Model], conflicts: Sequence[Model]) -> None:
        terms = range(len(widths))
        self._widths = widths
        self._conflicts = [_mask(conflicts[term]) for term in terms]
        self._with_parents = [_mask((term, *parents[term])) for term in terms]
        self._with_children = [1 << term for term in terms]
        for term in terms:
            for parent in parents[term]:
                self._with_children[parent] |= 1 << term
        self._links = [self._with_parents[term] | self._with_children[term] | self._conflicts[term] for term in terms]
        self._counts_of_component: dict[int, FloatArray] = {}

    def count(self, undecided: int, depth: int = 0) -> FloatArray:
        """Count by size the admissible subsets of some terms. Those that no constraint links are counted apart."""
        counts = np.ones(1)
        while undecided:
            component = self._first_component(undecided)
            if component not in self._counts_of_component:
                self._counts_of_component[component] = self._count_component(component, depth)
            counts = combine_counts(counts, self._counts_of_component[component])
            undecided &= ~component
        return counts

    def _first_component(self, undecided: int) -> int:
        """Find the terms that a chain of constraints links to the first of some terms, by a breadth-first search."""
        component = frontier = _lowest_bit(undecided)
        while frontier:
            reached = 0
            for term in _members(frontier):
                reached |= self._links[term]
            frontier = reached & undecided & ~component
            component |= frontier
        return component

    def _count_component(self, component: int, depth: int) -> FloatArray:
        """Add the subsets without one term to those with it. The term with most links breaks the rest up soonest."""
        if len(self._counts_of_component) > _MOST_CASES or depth > _DEEPEST:
            raise _TooManyCasesError
        term = max(_members(component), key=lambda term: (self._links[term] & component).bit_count())

        # A term leaves with its children. It enters with its parents, and shuts out the terms in conflict with it.
        without_term = self.count(component & ~self._with_children[term], depth + 1)
        entering = self._with_parents[term] & component
        n_entering_columns = sum(self._widths[member] for member in _members(entering))
        with_term = self.count(component & ~entering & ~self._conflicts[term], depth + 1)

        end = n_entering_columns + len(with_term)
        counts = np.zeros(max(len(without_term), end))
        counts[: len(without_term)] = without_term
        counts[n_entering_columns:end] += with_term
        return counts
