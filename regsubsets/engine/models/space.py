"""Which models may be chosen: terms, hierarchy, conflicts and forced terms in one description.

One model is a sorted tuple of the numbers of its terms. Many models together are a boolean array ``included``, with a
row for each model and a column for each term.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.engine.models.counting import count_nested, count_with_conflicts

#: Stands for "no term" in a move that only adds or only drops. As an index, it picks the last item of an array.
NONE = -1

# What a search has decided about a term.
FREE = 0
FORCED = 1
DROPPED = -1


def model_of(included: BoolArray) -> Model:
    """Give the model whose terms are true in one row of a mask."""
    return tuple(np.flatnonzero(included).tolist())


def without(model: Iterable[int], term: int) -> Model:
    """Give a model less one term. With ``NONE``, it stays as it is."""
    return tuple(other for other in model if other != term)


def after_move(model: Model, leaving: int, entering: int) -> Model:
    """Give the model once one term has left it and another has entered. Either may be ``NONE``."""
    return tuple(sorted({*model, entering} - {leaving, NONE}))


@dataclass(frozen=True)
class Space:
    """The admissible models.

    A model's *size* is the rank of its columns. A model is *listed* unless one of its terms could leave at no loss of
    rank, since it would then be a longer name for the same fit. In this class the columns are independent, so the
    size is their number and every model is listed. ``OverlappingSpace`` covers the other designs.
    """

    #: The number of columns of each term. They are consecutive, and they enter and leave together.
    widths: tuple[int, ...]
    #: For each term, those that it enters only with. They include the parents of its parents.
    parents: tuple[Model, ...]
    #: The terms that are in every model. They include the parents of each.
    forced: Model = ()
    #: For each term, those that never share a model with it, whether for their own sake or for that of a parent on
    #: either side. The tuple is empty if the space has no conflicts.
    conflicts: tuple[Model, ...] = ()

    # Other spaces

    def excluding(self, pairs: Iterable[tuple[int, int]]) -> "Space":
        """Return the space in which no model includes both terms of a pair."""
        pairs = list(pairs)
        if not pairs:
            return self
        # Two terms conflict if they imply the two halves of a pair. The products are in floats, to run in BLAS.
        implies = self.implies.astype(np.float32)
        is_pair = np.zeros_like(implies)
        firsts, seconds = np.array(pairs).T
        is_pair[firsts, seconds] = 1.0
        n_implied_pairs = implies @ (is_pair + is_pair.T) @ implies.T
        return replace(self, conflicts=tuple(model_of(row > 0) for row in n_implied_pairs))

    def resized(self, widths: Iterable[int]) -> "Space":
        """Return a space with the same constraints on other columns, which are taken to be independent."""
        return Space(tuple(widths), self.parents, self.forced, self.conflicts)

    # Terms and their columns

    @cached_property
    def term_of(self) -> IntArray:
        """The term that each column belongs to."""
        return np.repeat(np.arange(len(self.widths)), self.widths)

    @cached_property
    def width_array(self) -> IntArray:
        """The widths as an array, for arithmetic on many models."""
        return np.array(self.widths, dtype=np.intp)

    @cached_property
    def move_widths(self) -> IntArray:
        """The widths and then a 0, so that the terms of moves can index them even where they are ``NONE``."""
        return np.array([*self.widths, 0], dtype=np.intp)

    @cached_property
    def starts(self) -> list[int]:
        """The first column of each term, and then the number of columns."""
        return [0, *itertools.accumulate(self.widths)]

    @cached_property
    def _columns_of_term(self) -> list[range]:
        return [range(start, end) for start, end in itertools.pairwise(self.starts)]

    @property
    def full(self) -> Model:
        """The model with every term, even if some of them conflict."""
        return tuple(range(len(self.widths)))

    def width(self, model: Iterable[int]) -> int:
        """Count the columns of a model."""
        return sum(map(self.widths.__getitem__, model))

    def columns(self, model: Iterable[int]) -> list[int]:
        """List the columns of a model."""
        columns: list[int] = []
        for term in model:
            columns += self._columns_of_term[term]
        return columns

    def basis(self, model: Sequence[int]) -> list[int]:
        """List the columns of a model that are not combinations of its earlier ones."""
        return self.columns(model)

    def column_table(self, models: Sequence[Model]) -> IntArray:
        """Give the ``basis`` of each of some models that ``models`` gave for one size, a row each."""
        bases = models if self.simple else [self.basis(model) for model in models]
        return np.array(bases, dtype=np.intp).reshape(len(models), -1)

    def masks(self, models: Sequence[Iterable[int]]) -> BoolArray:
        """Turn some models into a mask of their terms, with a row for each model."""
        included = np.zeros((len(models), len(self.widths)), dtype=bool)
        for row, model in zip(included, models, strict=True):
            row[list(model)] = True
        return included

    def bases_of(self, included: BoolArray) -> BoolArray:
        """Give a mask of the columns in the ``basis`` of each of some models."""
        return included[:, self.term_of]

    # Constraints

    @cached_property
    def plain(self) -> bool:
        """Whether every term is a single column, and no hierarchy or conflict links it to another."""
        return len(self.term_of) == len(self.widths) and not any(self.parents) and not self.conflicts

    @property
    def simple(self) -> bool:
        """Whether a model is just a set of columns, which is listed unless they are singular."""
        return self.plain

    @cached_property
    def impossible(self) -> Model:
        """The terms that no model can include.

        Such a term conflicts with a forced term, or with itself, as it does when two of its parents conflict.
        """
        if not self.conflicts:
            return ()
        return tuple(term for term in self.full if self.clashes(term, (term, *self.forced)))

    @cached_property
    def free(self) -> Model:
        """The terms that only some models include. Parents come first, since a child has more parents than they."""
        terms = set(self.full).difference(self.forced, self.impossible)
        return tuple(sorted(terms, key=lambda term: (len(self.parents[term]), term)))

    @cached_property
    def implies(self) -> BoolArray:
        """``implies[s, t]`` is true if a model that includes term s must include term t."""
        implies = np.eye(len(self.widths), dtype=bool)
        for term, parents in enumerate(self.parents):
            implies[term, list(parents)] = True
        return implies

    @cached_property
    def excludes(self) -> BoolArray:
        """``excludes[s, t]`` is true if a model that includes term s must not include term t."""
        excludes = np.zeros_like(self.implies)
        for term, others in enumerate(self.conflicts):
            excludes[term, list(others)] = True
        return excludes

    def clashes(self, term: int, model: Iterable[int]) -> bool:
        """Tell whether a term conflicts with any of some others."""
        if not self.conflicts:
            return False
        return not set(self.conflicts[term]).isdisjoint(model)

    def admits(self, model: Sequence[int]) -> bool:
        """Tell whether some terms are free of conflicts."""
        if not self.conflicts:
            return True
        return not any(self.clashes(term, model) for term in model)

    def _parents_of_any(self, terms: Iterable[int]) -> set[int]:
        return set[int]().union(*(self.parents[term] for term in terms))

    def with_parents(self, terms: Iterable[int]) -> Model:
        """Return the smallest model that includes some terms, the forced ones, and the parents of all of them."""
        wanted = {*terms, *self.forced}
        return tuple(sorted(wanted | self._parents_of_any(wanted)))

    def addable(self, model: Model, *, clashing: bool = False) -> list[int]:
        """List the terms that may enter a model. With ``clashing``, list also those that only a conflict keeps out."""
        present = set(model)
        terms = [
            term for term, parents in enumerate(self.parents) if term not in present and present.issuperset(parents)
        ]
        if clashing or not self.conflicts:
            return terms
        return [term for term in terms if present.isdisjoint(self.conflicts[term])]

    def droppable(self, model: Model) -> list[int]:
        """List the terms that may leave a model: those that are neither forced nor the parent of another in it."""
        needed = self._parents_of_any(model).union(self.forced)
        return [term for term in model if term not in needed]

    # The decisions of a search

    @property
    def root(self) -> IntArray:
        """The state of each term before a search starts: FREE, FORCED or DROPPED."""
        all_free = np.full(len(self.widths), FREE, dtype=np.int8)
        return self.decided(all_free, self.forced, self.impossible)

    def decided(self, state: IntArray, forced: Sequence[int], dropped: Sequence[int]) -> IntArray:
        """Return the states of the terms once some more are forced or dropped.

        Forcing a term forces its parents, and drops the terms in conflict with it. Dropping one drops its children.
        """
        state = state.copy()
        if self.plain:
            state[list(forced)] = FORCED
            state[list(dropped)] = DROPPED
            return state
        state[self.implies[list(forced)].any(axis=0)] = FORCED
        state[self.implies[:, list(dropped)].any(axis=1)] = DROPPED
        if self.conflicts:
            state[self.excludes[list(forced)].any(axis=0)] = DROPPED
        return state

    # Sizes

    def size(self, model: Sequence[int]) -> int:
        """Give the rank of a model's columns."""
        return self.width(model)

    def sizes_of(self, included: BoolArray) -> IntArray:
        """Give the size of each of some models."""
        return np.asarray(included @ self.width_array)

    def most_sizes_of(self, included: BoolArray) -> IntArray:
        """Do as ``sizes_of``. But a model that has at least as many columns as rows may be given the number of rows."""
        return self.sizes_of(included)

    def sizes_along(self, included: BoolArray, order: IntArray, entering: BoolArray, largest: int) -> IntArray:
        """Follow the sizes of some models as terms enter them one at a time.

        Model ``i`` is offered the terms ``order[i]`` in turn, and takes those for which ``entering[i]`` is true.
        Column ``j`` of the result has the sizes after ``j`` offers. One above ``largest`` may be given as any that is.
        """
        gains = np.empty((len(included), order.shape[1] + 1), dtype=np.intp)
        gains[:, 0] = self.sizes_of(included)
        gains[:, 1:] = np.where(entering, self.width_array[order], 0)
        return gains.cumsum(axis=1)

    def sizes_after(self, model: Model, leaving: IntArray, entering: IntArray) -> IntArray:
        """Give a model's size once ``leaving[i]`` has left it and ``entering[i]`` has entered, for each ``i``.

        An entering term of one column is taken to add 1. If it adds nothing, the move's bound or its fit shows that.
        """
        return np.asarray(self.size(model) - self.move_widths[leaving] + self.move_widths[entering])

    def reach(self, forced: Model, free: Model) -> int:
        """Give an integer in which bit ``s`` is set if ``forced`` with some of ``free`` may have size ``s``.

        Constraints are ignored, so only a bit that is not set proves anything.
        """
        size_bits = 1 << self.size(forced)
        for term in free:
            size_bits |= size_bits << self.widths[term]
        return size_bits

    def reachable(self, forced: BoolArray, free: BoolArray) -> BoolArray:
        """Do as ``reach`` for many nodes at once. The result has a row for each node, and a column for each size."""
        sizes = np.arange(len(self.term_of) + 1)
        # The terms of one column fill a range of sizes. Each wider term then adds a shifted copy of what is reached.
        is_single = self.width_array == 1
        smallest = self.sizes_of(forced)[:, None]
        n_free_singles = np.count_nonzero(free & is_single, axis=1)[:, None]
        reachable = (sizes >= smallest) & (sizes <= smallest + n_free_singles)
        for term in np.flatnonzero(~is_single & free.any(axis=0)).tolist():
            width = self.widths[term]
            reachable[:, width:] |= reachable[:, :-width] & free[:, term, None]
        return np.asarray(reachable)

    # Linear dependencies, of which only an OverlappingSpace has any

    def overlaps(self, term: int) -> bool:
        """Tell whether a term has a part in some linear dependency among the columns."""
        return False

    def in_dependency(self, included: BoolArray) -> BoolArray:
        """Give a mask of the terms of each model that may have a part in a linear dependency within that model."""
        return np.zeros_like(included)

    def redundant_term(self, model: Model, kept: Iterable[int] = ()) -> int | None:
        """Find the last redundant term of a model: one that may leave, and whose columns the other terms span.

        The parents of the terms ``kept`` are passed over. The result is None if there is no such term.
        """
        return None

    def shortest(self, model: Model) -> Model:
        """Return a listed model with the same fit, by dropping redundant terms."""
        redundant = self.redundant_term(model)
        while redundant is not None:
            model = without(model, redundant)
            redundant = self.redundant_term(model)
        return model

    # Counting and listing

    @cached_property
    def counts(self) -> FloatArray:
        """The number of models of each size. Under very many constraints, it is an upper bound."""
        if self.conflicts:
            return count_with_conflicts(self.widths, self.parents, self.conflicts, self.forced, self.free)
        return count_nested(self.widths, self.parents, self.forced, self.free)

    def models(self, sizes: Sequence[int]) -> Iterator[tuple[int, Model]]:
        """Yield the size and the terms of each listed model of some sizes.

        A ``simple`` space also yields the singular sets of columns, which their fits then rule out.
        """
        for size in sizes:
            if self.plain:  # over five times as fast as the general way
                yield from zip(itertools.repeat(size), self._combinations(size))
            else:
                yield from self._models_among(self.free, [size])

    def _combinations(self, size: int) -> Iterable[Model]:
        """Give the models of one size, in a space where any single columns may go together."""
        n_chosen = size - self.size(self.forced)
        if n_chosen < 0:
            return ()
        choices = itertools.combinations(self.free, n_chosen)
        if not self.forced:
            return choices
        return (tuple(sorted(self.forced + chosen)) for chosen in choices)

    def _models_among(self, terms: Sequence[int], sizes: Iterable[int]) -> Iterator[tuple[int, Model]]:
        """Yield the listed models of some sizes that the forced terms make with some of ``terms``.

        This is a depth-first search, in which a model takes only terms that come after the last one that it took.
        So each model is met once, and none is missed as long as ``terms`` has parents before their children.
        """
        wanted_bits = sum(1 << int(size) for size in set(sizes))
        largest = wanted_bits.bit_length() - 1
        gain_bits = self._possible_gains(terms)
        stack = [(self.forced, self.size(self.forced), 0)]
        while stack:
            taken, size, next_place = stack.pop()
            model = tuple(sorted(taken))
            # A redundant term stays so in every larger model, unless one of the later terms needs it as a parent.
            if self.redundant_term(model, terms[next_place:]) is not None:
                continue
            is_wanted_size = (wanted_bits >> size) & 1
            if is_wanted_size and self.redundant_term(model) is None:
                yield size, model
            if size >= largest:
                continue
            present = set(model)
            for place in range(next_place, len(terms)):
                if not (gain_bits[place] << size) & wanted_bits:  # the remaining terms lead to no wanted size
                    break
                term = terms[place]
                if not present.issuperset(self.parents[term]) or self.clashes(term, present):
                    continue
                larger_size = self._size_with(term, model, size)
                if (gain_bits[place + 1] << larger_size) & wanted_bits:
                    stack.append(((*model, term), larger_size, place + 1))

    def _possible_gains(self, terms: Sequence[int]) -> list[int]:
        """For each ``i``, give an integer whose bit ``s`` is set if some of ``terms[i:]`` may add ``s`` to a size."""
        gain_bits = [1]
        for term in reversed(terms):
            of_later_terms = gain_bits[-1]
            gain_bits.append(of_later_terms | (of_later_terms << self.widths[term]))
        return gain_bits[::-1]

    def _size_with(self, term: int, model: Model, size: int) -> int:
        """Give the size that a model of a known size has once a term has entered."""
        return size + self.widths[term]
