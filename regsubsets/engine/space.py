"""Which models may be chosen: groups, hierarchy, conflicts and forced terms in one description."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.engine.counting import count_nested, count_with_conflicts

#: Stands for "no term" in a move.
NONE = -1
#: What a search has decided about a term.
FREE, FORCED, DROPPED = 0, 1, -1


def model_of(held: BoolArray) -> Model:
    """Give the model whose terms are marked."""
    return tuple(np.flatnonzero(held).tolist())


@dataclass(frozen=True)
class Space:
    """The admissible models.

    Term ``t`` owns ``widths[t]`` consecutive columns, which enter and leave together. It
    enters only with all of ``parents[t]`` (transitively closed). Every model holds
    ``forced``, which includes the parents of its members. None holds ``t`` with any of ``conflicts[t]``, which
    covers the conflicts of both terms' parents.

    A model's *size* is the rank of its columns. It is *listed* unless it is a longer name for a
    smaller set of terms. Here the columns are independent, so the size is their number and every
    model is listed; ``OverlappingSpace`` covers the other designs.
    """

    widths: tuple[int, ...]
    parents: tuple[Model, ...]
    forced: Model = ()
    conflicts: tuple[Model, ...] = ()  #: empty if there are none

    def excluding(self, pairs: Iterable[tuple[int, int]]) -> "Space":
        """Return the space in which no model holds both terms of a pair."""
        if not (pairs := list(pairs)):
            return self
        direct, implies = np.zeros(self.implies.shape, dtype=np.float32), self.implies.astype(np.float32)
        direct[tuple(np.array(pairs).T)] = 1.0
        closed = implies @ (direct + direct.T) @ implies.T
        return replace(self, conflicts=tuple(tuple(np.flatnonzero(row).tolist()) for row in closed))

    def resized(self, widths: Iterable[int]) -> "Space":
        """Return a space with the same constraints on other columns, which are taken to be independent."""
        return Space(tuple(widths), self.parents, self.forced, self.conflicts)

    @cached_property
    def term_of(self) -> IntArray:
        """The term that owns each column."""
        return np.repeat(np.arange(len(self.widths)), self.widths)

    @cached_property
    def width_array(self) -> IntArray:
        """The widths, for arithmetic on many models."""
        return np.array(self.widths, dtype=np.intp)

    def marks(self, models: Sequence[Iterable[int]]) -> BoolArray:
        """Mark the terms of some models, a row each."""
        held = np.zeros((len(models), len(self.widths)), dtype=bool)
        for row, model in zip(held, models, strict=True):
            row[list(model)] = True
        return held

    @cached_property
    def starts(self) -> list[int]:
        """The first column of each term, then the number of columns."""
        return [0, *itertools.accumulate(self.widths)]

    @cached_property
    def _ranges(self) -> list[range]:
        return list(map(range, self.starts, self.starts[1:]))

    @cached_property
    def plain(self) -> bool:
        """Whether each column stands alone, in no group, hierarchy or conflict."""
        return len(self.term_of) == len(self.widths) and not any(self.parents) and not self.conflicts

    @cached_property
    def impossible(self) -> Model:
        """The terms that conflict with their own parents, or with a forced term."""
        return tuple(term for term, own in enumerate(self.conflicts) if not {term, *self.forced}.isdisjoint(own))

    @cached_property
    def free(self) -> Model:
        """The terms that only some models hold, parents before their children."""
        terms = set(range(len(self.widths))).difference(self.forced, self.impossible)
        return tuple(sorted(terms, key=lambda term: (len(self.parents[term]), term)))

    @cached_property
    def implies(self) -> BoolArray:
        """``implies[s, t]``: a model that holds term s must hold term t."""
        implies = np.eye(len(self.widths), dtype=bool)
        for term, parents in enumerate(self.parents):
            implies[term, list(parents)] = True
        return implies

    @cached_property
    def excludes(self) -> BoolArray:
        """``excludes[s, t]``: a model that holds term s must not hold term t."""
        excludes = np.zeros_like(self.implies)
        for term, others in enumerate(self.conflicts):
            excludes[term, list(others)] = True
        return excludes

    def clashes(self, term: int, model: Iterable[int]) -> bool:
        """Tell whether a term conflicts with any of some others."""
        return bool(self.conflicts) and not set(self.conflicts[term]).isdisjoint(model)

    def admits(self, model: Sequence[int]) -> bool:
        """Tell whether some terms are free of conflicts."""
        return not (self.conflicts and any(self.clashes(term, model) for term in model))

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

    def sizes_of(self, held: BoolArray) -> IntArray:
        """Give the size of each of some models. A row of ``held`` marks the terms of one."""
        return np.asarray(held @ self.width_array)

    def bases_of(self, held: BoolArray) -> BoolArray:
        """Mark the ``basis`` of each of some models, among all the columns."""
        return held[:, self.term_of]

    def entangled(self, held: BoolArray) -> BoolArray:
        """Mark the terms of each of some models that may have a part in a dependency within it."""
        return np.zeros_like(held)

    def sizes_along(self, held: BoolArray, order: IntArray, entering: BoolArray) -> IntArray:
        """Give each model's size before any term of its row of ``order`` enters, and after each that does."""
        sizes = np.empty((len(held), order.shape[1] + 1), dtype=np.intp)
        sizes[:, 0] = self.sizes_of(held)
        sizes[:, 1:] = self.width_array[order] * entering
        return sizes.cumsum(axis=1)

    def reachable(self, forced: BoolArray, free: BoolArray) -> BoolArray:
        """Do as ``reach`` for many branches at once. Give a row for each, and a column for each size."""
        sizes = np.arange(len(self.term_of) + 1)
        least = self.sizes_of(forced)[:, None]
        narrow = self.width_array == 1
        reachable = (sizes >= least) & (sizes <= least + np.count_nonzero(free & narrow, axis=1)[:, None])
        for term in np.flatnonzero(~narrow & free.any(axis=0)).tolist():
            width = self.widths[term]
            reachable[:, width:] |= reachable[:, :-width] & free[:, term, None]
        return np.asarray(reachable)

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
        """The model with every term, even if they conflict."""
        return tuple(range(len(self.widths)))

    def columns(self, model: Iterable[int]) -> list[int]:
        """List the columns of a model."""
        return list(itertools.chain.from_iterable(map(self._ranges.__getitem__, model)))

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

    @property
    def root(self) -> IntArray:
        """The verdicts on the terms before a search starts."""
        return self.decided(np.full(len(self.widths), FREE, dtype=np.int8), self.forced, self.impossible)

    def decided(self, state: IntArray, forced: Sequence[int], dropped: Sequence[int]) -> IntArray:
        """Return a search's verdicts on the terms, with some more and all that follows from them."""
        state = state.copy()
        state[list(forced) if self.plain else self.implies[list(forced)].any(axis=0)] = FORCED
        state[list(dropped) if self.plain else self.implies[:, list(dropped)].any(axis=1)] = DROPPED
        if self.conflicts:
            state[self.excludes[list(forced)].any(axis=0)] = DROPPED
        return state

    def addable(self, model: Model, *, clashing: bool = False) -> list[int]:
        """List the terms that may enter; if ``clashing``, also those that conflict with the model."""
        held = set(model)
        terms = [t for t, parents in enumerate(self.parents) if t not in held and held.issuperset(parents)]
        return terms if clashing or not self.conflicts else [t for t in terms if held.isdisjoint(self.conflicts[t])]

    def droppable(self, model: Model) -> list[int]:
        """List the terms that may leave."""
        needed = set(self.forced).union(*(self.parents[term] for term in model))
        return [term for term in model if term not in needed]

    @cached_property
    def counts(self) -> FloatArray:
        """The number of models of each size; an upper bound under very many constraints."""
        if self.conflicts:
            return count_with_conflicts(self.widths, self.parents, self.conflicts, self.forced, self.free)
        return count_nested(self.widths, self.parents, self.forced, self.free)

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
                    stack += [] if self.clashes(term, held) else [(i + 1, held | {term}, rest)]
