"""Which models may be chosen: groups, hierarchy and forced terms in one description."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray, Model

#: Models are counted exactly while at most this many terms are parents of others.
_MOST_PARENTS = 12
#: Counts of models stop here.
MANY = 1e100
#: Stands for "no term" in a move.
NONE = -1
#: What a search has decided about a term.
FREE, FORCED, DROPPED = 0, 1, -1


@dataclass(frozen=True)
class Space:
    """The admissible models.

    Term ``t`` owns ``widths[t]`` consecutive columns, which enter and leave together. It
    enters only with all of ``parents[t]`` (transitively closed). Every model holds
    ``forced``, which includes the parents of its members.

    A model's *size* is the rank of its columns. It is *listed* unless it is a longer name for a
    smaller set of terms. Here the columns are independent, so the size is their number and every
    model is listed; ``OverlappingSpace`` covers the other designs.
    """

    widths: tuple[int, ...]
    parents: tuple[Model, ...]
    forced: Model = ()

    @cached_property
    def term_of(self) -> IntArray:
        """The term that owns each column."""
        return np.repeat(np.arange(len(self.widths)), self.widths)

    @cached_property
    def starts(self) -> list[int]:
        """The first column of each term, then the number of columns."""
        return [0, *itertools.accumulate(self.widths)]

    @cached_property
    def plain(self) -> bool:
        """Whether each column stands alone, in no group and no hierarchy."""
        return len(self.term_of) == len(self.widths) and not any(self.parents)

    @cached_property
    def free(self) -> Model:
        """The terms that are not forced, parents before their children."""
        terms = set(range(len(self.widths))) - set(self.forced)
        return tuple(sorted(terms, key=lambda term: (len(self.parents[term]), term)))

    @cached_property
    def implies(self) -> BoolArray:
        """``implies[s, t]``: a model that holds term s must hold term t."""
        implies = np.eye(len(self.widths), dtype=bool)
        for term, parents in enumerate(self.parents):
            implies[term, list(parents)] = True
        return implies

    @property
    def simple(self) -> bool:
        """Whether a model is a plain set of columns, which is listed unless they are singular."""
        return self.plain

    def overlaps(self, term: int) -> bool:
        """Tell whether a term has a part in some dependency."""
        return False

    def width(self, model: Iterable[int]) -> int:
        """Count the columns of a model."""
        return sum(map(self.widths.__getitem__, model))

    def size(self, model: Sequence[int]) -> int:
        """Give the rank of a model's columns."""
        return self.width(model)

    def sizes_after(self, model: Model, out: IntArray, into: IntArray) -> IntArray:
        """Give the size once ``out[i]`` has left and ``into[i]`` has entered. A lone column is taken to add 1."""
        widths = np.array([*self.widths, 0])
        return np.asarray(self.size(model) - widths[out] + widths[into])

    def reach(self, forced: Model, free: Model) -> int:
        """Mark, as the bits of a number, the sizes that ``forced`` may reach with some of ``free``."""
        reach = 1 << self.size(forced)
        for term in free:
            reach |= reach << self.widths[term]
        return reach

    def idle(self, model: Model, kept: Iterable[int] = ()) -> int | None:
        """Find the last term that could leave at no loss of rank, sparing the parents of ``kept``."""
        return None

    def shortest(self, model: Model) -> Model:
        """Return a listed model with the same fit."""
        while (idle := self.idle(model)) is not None:
            model = tuple(term for term in model if term != idle)
        return model

    @property
    def full(self) -> Model:
        """The model with every term."""
        return tuple(range(len(self.widths)))

    def columns(self, model: Iterable[int]) -> list[int]:
        """List the columns of a model."""
        return [column for term in model for column in range(self.starts[term], self.starts[term + 1])]

    def basis(self, model: Sequence[int]) -> list[int]:
        """List the columns of a model that are not combinations of its earlier ones."""
        return self.columns(model)

    def column_table(self, models: Sequence[Model]) -> IntArray:
        """Give the bases of listed models of one size, a row each."""
        rows = models if self.simple else [self.basis(model) for model in models]
        return np.array(rows, dtype=np.intp).reshape(len(models), -1)

    def with_parents(self, terms: Iterable[int]) -> Model:
        """Return the smallest admissible model that holds the terms."""
        wanted = {*terms, *self.forced}
        return tuple(sorted(wanted.union(*(self.parents[term] for term in wanted))))

    def decided(self, state: IntArray, forced: Sequence[int], dropped: Sequence[int]) -> IntArray:
        """Return a search's verdicts on the terms, with some more and all that follows from them."""
        state = state.copy()
        state[list(forced) if self.plain else self.implies[list(forced)].any(axis=0)] = FORCED
        state[list(dropped) if self.plain else self.implies[:, list(dropped)].any(axis=1)] = DROPPED
        return state

    def addable(self, model: Model) -> list[int]:
        """List the terms that may enter."""
        held = set(model)
        return [t for t, parents in enumerate(self.parents) if t not in held and held.issuperset(parents)]

    def droppable(self, model: Model) -> list[int]:
        """List the terms that may leave."""
        needed = set(self.forced).union(*(self.parents[term] for term in model))
        return [term for term in model if term not in needed]

    @cached_property
    def counts(self) -> FloatArray:
        """The number of models of each size; an upper bound in a very large hierarchy."""
        inner = sorted({parent for parents in self.parents for parent in parents} - set(self.forced))
        if len(inner) > _MOST_PARENTS:
            inner = []
        bit = {term: 1 << i for i, term in enumerate(inner)}
        needs = {term: sum(bit.get(parent, 0) for parent in self.parents[term]) for term in self.free}
        leaves = Counter((needs[term], self.widths[term]) for term in self.free if term not in bit)
        cases: Counter[tuple[int, tuple[tuple[int, int], ...]]] = Counter()
        for held in range(1 << len(inner)):
            chosen = [term for term in inner if held & bit[term]]
            if all(needs[term] & ~held == 0 for term in chosen):
                open_widths: Counter[int] = Counter()
                for (need, width), number in leaves.items():
                    if need & ~held == 0:
                        open_widths[width] += number
                cases[self.width([*self.forced, *chosen]), tuple(sorted(open_widths.items()))] += 1
        counts = np.zeros(len(self.term_of) + 1)
        for (base, widths), times in cases.items():
            ways = _ways(widths)
            counts[base : base + len(ways)] += times * ways
        return counts

    def models(self, sizes: Sequence[int]) -> Iterator[tuple[int, Model]]:
        """Yield each listed model of some sizes, after its size. In a simple space, singular ones come too."""
        return ((size, model) for size in sizes for model in self._models(size))

    def _models(self, size: int) -> Iterator[Model]:
        left = size - self.size(self.forced)
        if left < 0:
            return
        if self.plain:  # over five times as fast as the loop below
            picks = itertools.combinations(self.free, left)
            yield from (tuple(sorted(self.forced + pick)) for pick in picks) if self.forced else picks
            return
        reach = [1]  # bit s of reach[i]: the terms from the i-th on can fill s columns
        for term in reversed(self.free):
            reach.append(reach[-1] | reach[-1] << self.widths[term])
        reach.reverse()
        stack = [(0, frozenset(self.forced), left)]
        while stack:
            start, held, left = stack.pop()
            if left == 0:
                yield tuple(sorted(held))
                continue
            for i in range(start, len(self.free)):
                term = self.free[i]
                rest = left - self.widths[term]
                if rest >= 0 and reach[i + 1] >> rest & 1 and held.issuperset(self.parents[term]):
                    stack.append((i + 1, held | {term}, rest))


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
