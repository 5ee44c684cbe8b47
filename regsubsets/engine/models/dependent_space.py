"""The models of a design whose columns depend on each other. A model's size is then its rank.

The linear dependencies are few, so they are found once. They fall into *components*: disjoint sets of columns such
that every dependency lies within one of them. A model's rank is the sum of its ranks in the components, plus the
number of its columns outside them. Each rank in a component is worked out once, and remembered.

A column of a model is *aliased* if it is a combination of the model's earlier columns.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.engine.algebra.span import Span
from regsubsets.engine.models.alias_table import AliasTable
from regsubsets.engine.models.counting import combine_counts, count_unrelated
from regsubsets.engine.models.space import NONE, Space, after_move, model_of, without

#: The models of a set of linked terms are counted one by one while it has at most this many terms.
_MOST_COUNTED = 8
#: Up to this many columns, a rank is found one column at a time, by steps that are remembered.
_FEW_COLUMNS = 20
#: The remembered ranks are forgotten when there are this many, to bound the memory of a long search.
_MOST_REMEMBERED = 100_000

#: The columns of one component, by the term that they belong to.
_Component = dict[int, list[int]]


def space_on(space: Space, span: Span) -> Space:
    """Return the space of the same terms and constraints, with the sizes that the data give its models."""
    if not span.full_rank:
        return OverlappingSpace(space.widths, space.parents, space.forced, space.conflicts, span=span)
    if isinstance(space, OverlappingSpace):
        return space.resized(space.widths)
    return space


def _label_linked(n_items: int, sets: Iterable[Sequence[int]]) -> IntArray:
    """Label the items 0 to ``n_items - 1``, so that two share a label if a chain of overlapping sets links them."""
    edges = []
    for members in sets:
        edges += [(members[0], other) for other in members]
    sources, targets = np.array(edges, dtype=np.intp).reshape(-1, 2).T
    graph = coo_array((np.ones(len(edges)), (sources, targets)), shape=(n_items, n_items))
    _, labels = connected_components(graph, directed=False)
    return np.asarray(labels)


@dataclass(frozen=True, eq=False)
class OverlappingSpace(Space):
    """A space in which a term can add fewer dimensions to a model than it has columns."""

    span: Span = field(kw_only=True)
    #: The aliased columns that were found so far, by the number of a component and by a model's terms in it.
    _known_aliased: dict[tuple[int, Model], tuple[int, ...]] = field(default_factory=dict, init=False, repr=False)
    #: Whether each set of columns that was tried so far has full rank.
    _known_full_rank: dict[tuple[int, ...], bool] = field(default_factory=dict, init=False, repr=False)

    # Components and aliased columns

    @cached_property
    def _components(self) -> list[_Component]:
        circuits = self.span.circuits
        labels = _label_linked(len(self.term_of), circuits)
        by_label: dict[int, _Component] = {}
        for column in sorted(set(itertools.chain(*circuits))):
            component = by_label.setdefault(int(labels[column]), {})
            component.setdefault(int(self.term_of[column]), []).append(column)
        return list(by_label.values())

    @cached_property
    def _components_of_term(self) -> list[list[int]]:
        """For each term, the numbers of the components that it has columns in."""
        numbers: list[list[int]] = [[] for _ in self.widths]
        for number, component in enumerate(self._components):
            for term in component:
                numbers[term].append(number)
        return numbers

    def _aliased(self, model: Iterable[int]) -> list[int]:
        """List the aliased columns of a model."""
        terms_by_component: dict[int, list[int]] = {}
        for term in model:
            for number in self._components_of_term[term]:
                terms_by_component.setdefault(number, []).append(term)
        aliased: list[int] = []
        for number, terms in terms_by_component.items():
            aliased += self._aliased_in_component(number, tuple(sorted(terms)))
        return aliased

    def _aliased_in_component(self, number: int, terms: Model) -> tuple[int, ...]:
        """Give the aliased columns among those that some terms have in one component."""
        aliased = self._known_aliased.get((number, terms))
        if aliased is not None:
            return aliased
        component = self._components[number]
        columns = [column for term in terms for column in component[term]]
        aliased = tuple(set(columns).difference(self._independent(columns)))
        if len(self._known_aliased) >= _MOST_REMEMBERED:
            self._known_aliased.clear()
        self._known_aliased[number, terms] = aliased
        return aliased

    def _independent(self, columns: list[int]) -> list[int]:
        """Do as ``Span.independent`` does. Among a few columns, most steps were taken before for another model."""
        if len(columns) > _FEW_COLUMNS or self.span.is_wide:
            return self.span.independent(columns)
        if len(self._known_full_rank) >= _MOST_REMEMBERED:
            self._known_full_rank.clear()
        kept: tuple[int, ...] = ()
        for column in columns:
            with_column = (*kept, column)
            has_full_rank = self._known_full_rank.get(with_column)
            if has_full_rank is None:
                has_full_rank = self.span.has_full_rank(with_column)
                self._known_full_rank[with_column] = has_full_rank
            if has_full_rank:
                kept = with_column
        return list(kept)

    def _aliased_in_each(self, included: BoolArray) -> BoolArray:
        """Give a mask of the aliased columns of many models."""
        aliased = np.zeros((len(included), len(self.term_of)), dtype=bool)
        if self.span.is_wide:  # so that all the columns have one table
            in_doubt = self._may_have_aliased(included)
            aliased[in_doubt] = self._tables[0].look_up(included[in_doubt])
            return aliased
        for table in self._tables:
            aliased[:, table.columns] = table.look_up(included)
        return aliased

    def _may_have_aliased(self, included: BoolArray) -> BoolArray:
        """Clear small models all at once. Among so many columns few come up twice, so a table would be of no help."""
        has_column = included[:, self.term_of]
        widths = np.count_nonzero(has_column, axis=1)
        in_doubt = widths > 0
        is_small = in_doubt & (widths <= min(_FEW_COLUMNS, self.span.rank))
        for width in np.unique(widths[is_small]).tolist():
            has_width = widths == width
            _, columns = np.nonzero(has_column[has_width])
            in_doubt[has_width] = ~self.span.have_full_rank(columns.reshape(-1, width))
        return in_doubt

    @cached_property
    def _tables(self) -> list[AliasTable]:
        return [
            AliasTable(component, functools.partial(self._aliased_in_component, number))
            for number, component in enumerate(self._components)
        ]

    def __getstate__(self) -> dict[str, Any]:
        """Leave the tables out of a pickle, since they are large and only a cache."""
        state = dict(vars(self))
        state.pop("_tables", None)
        return state

    @cached_property
    def simple(self) -> bool:
        return self.plain and not self._aliased(self.forced)

    def overlaps(self, term: int) -> bool:
        return bool(self._components_of_term[term])

    def basis(self, model: Sequence[int]) -> list[int]:
        aliased = set(self._aliased(model))
        return [column for column in self.columns(model) if column not in aliased]

    def bases_of(self, included: BoolArray) -> BoolArray:
        return super().bases_of(included) & ~self._aliased_in_each(included)

    def redundant_term(self, model: Model, kept: Iterable[int] = ()) -> int | None:
        size = self.size(model)
        if size == self.width(model):
            return None
        needed = self._parents_of_any(kept)
        for term in reversed(self.droppable(model)):
            if term not in needed and self.overlaps(term) and self.size(without(model, term)) == size:
                return term
        return None

    def in_dependency(self, included: BoolArray) -> BoolArray:
        """Mark each model's terms in every component in which it has an aliased column."""
        aliased = self._aliased_in_each(included)
        in_deficient_component = np.zeros_like(included)
        for component in self._components:
            columns = list(itertools.chain(*component.values()))
            in_deficient_component[:, list(component)] |= aliased[:, columns].any(axis=1, keepdims=True)
        return in_deficient_component & included

    # Sizes

    def size(self, model: Sequence[int]) -> int:
        return self.width(model) - len(self._aliased(model))

    def sizes_of(self, included: BoolArray) -> IntArray:
        sizes = super().sizes_of(included)
        spans_all = np.zeros(len(included), dtype=bool)
        too_wide = np.flatnonzero(sizes > self.span.rank)
        if self.span.is_wide and len(too_wide) > 1:  # the children of a node are nested, so one rank may tell of many
            narrowest = included[too_wide[np.argmin(sizes[too_wide])]]
            if self.size(model_of(narrowest)) == self.span.rank:
                spans_all |= included[:, narrowest].all(axis=1)
        sizes[spans_all] = self.span.rank
        sizes[~spans_all] -= np.count_nonzero(self._aliased_in_each(included[~spans_all]), axis=1)
        return sizes

    def most_sizes_of(self, included: BoolArray) -> IntArray:
        """Spare the rank of a model with more columns than rows, which is slow to find and is about the design's."""
        is_narrow = super().sizes_of(included) < self.span.nobs
        if is_narrow.all() or not self.span.is_wide:
            return self.sizes_of(included)
        sizes = np.full(len(included), self.span.nobs)
        sizes[is_narrow] = self.sizes_of(included[is_narrow])
        return sizes

    def sizes_along(self, included: BoolArray, order: IntArray, entering: BoolArray, largest: int) -> IntArray:
        """Stop once every model is too large or spans all the columns, since a large one's rank is slow to find."""
        n_turns = largest + 1
        while True:
            sizes = self._ranks_along(included, order[:, :n_turns], entering[:, :n_turns])
            goes_on = (sizes[:, -1] <= min(largest, self.span.rank - 1)) & entering[:, n_turns:].any(axis=1)
            if not goes_on.any():
                return np.pad(sizes, ((0, 0), (0, order.shape[1] + 1 - sizes.shape[1])), mode="edge")
            n_turns *= 2

    def _ranks_along(self, included: BoolArray, order: IntArray, entering: BoolArray) -> IntArray:
        """Start from the sizes that whole widths would give, and subtract what the dependencies take from them."""
        nominal_sizes = super().sizes_along(included, order, entering, len(self.term_of))
        never = order.shape[1]
        turn_of_term = np.full(included.shape, never)
        np.put_along_axis(turn_of_term, order, np.where(entering, np.arange(never), never), axis=1)

        # A term can add less than its width only if it has a part in a dependency within the final model.
        may_fall_short = self.in_dependency(included | (turn_of_term < never))
        is_in_doubt = np.take_along_axis(may_fall_short, order, axis=1) & entering
        if self.span.is_wide:  # then every term has one, but a model mostly has full rank until it spans them all
            n_fitting = np.count_nonzero(nominal_sizes[:, 1:] <= self.span.rank, axis=1)
            largest_fitting = included | (turn_of_term < n_fitting[:, None])
            has_full_rank = ~self._aliased_in_each(largest_fitting).any(axis=1)
            is_in_doubt[has_full_rank] &= np.arange(never) >= n_fitting[has_full_rank, None]
        models, turns = np.nonzero(is_in_doubt)
        included_by_then = included[models] | (turn_of_term[models] <= turns[:, None])
        shortfalls = np.zeros_like(nominal_sizes)
        shortfalls[models, turns + 1] = nominal_sizes[models, turns + 1] - self.sizes_of(included_by_then)
        # A shortfall never shrinks as terms enter, so the running maximum carries it over the other turns.
        return nominal_sizes - np.maximum.accumulate(shortfalls, axis=1)

    def sizes_after(self, model: Model, leaving: IntArray, entering: IntArray) -> IntArray:
        """Work out a rank for the overlapping terms of the moves. Every other term counts with its whole width."""
        widths = self.move_widths
        overlaps = np.array([*map(bool, self._components_of_term), False])
        overlapping_leaving = np.where(overlaps[leaving], leaving, NONE)
        overlapping_entering = np.where(overlaps[entering] & (widths[entering] > 1), entering, NONE)

        pairs = list(zip(overlapping_leaving.tolist(), overlapping_entering.tolist(), strict=True))
        rank_after = {pair: self.size(after_move(model, *pair)) for pair in set(pairs)}
        ranks = np.array([rank_after[pair] for pair in pairs], dtype=np.intp)
        other_gains = widths[entering] - widths[overlapping_entering]
        other_losses = widths[leaving] - widths[overlapping_leaving]
        return ranks + other_gains - other_losses

    def reach(self, forced: Model, free: Model) -> int:
        """Allow every size from that of the forced terms to that of all the terms."""
        return _bits_up_to(self.size([*forced, *free])) - _bits_up_to(self.size(forced) - 1)

    def reachable(self, forced: BoolArray, free: BoolArray) -> BoolArray:
        sizes = np.arange(len(self.term_of) + 1)
        smallest = self.sizes_of(forced)[:, None]
        largest = self.most_sizes_of(forced | free)[:, None]
        return (sizes >= smallest) & (sizes <= largest)

    # Listing

    def models(self, sizes: Sequence[int]) -> Iterator[tuple[int, Model]]:
        if self.simple:
            return super().models(sizes)
        return self._models_among(self.free, sizes)

    def _possible_gains(self, terms: Sequence[int]) -> list[int]:
        """Allow that terms add anything from nothing to the number of their columns."""
        widths_from_the_end = [self.widths[term] for term in reversed(terms)]
        totals = itertools.accumulate(widths_from_the_end, initial=0)
        return [_bits_up_to(total) for total in totals][::-1]

    def _size_with(self, term: int, model: Model, size: int) -> int:
        return self.size((*model, term))

    # Counting

    @cached_property
    def counts(self) -> FloatArray:
        """The number of listed models of each size. Where many terms overlap, it is an upper bound.

        Sets of free terms that nothing links are chosen independently, so they are counted apart.
        """
        labels = self._label_linked_terms()
        overlapping_labels = {int(labels[term]) for term in self.free if self.overlaps(term)}
        by_gain = np.ones(1)
        for label in overlapping_labels:
            linked = [term for term in self.free if labels[term] == label]
            by_gain = combine_counts(by_gain, self._count_linked(linked))
        others = [term for term in self.free if labels[term] not in overlapping_labels]
        by_gain = combine_counts(by_gain, self._independent_space(others).counts)

        forced_size = self.size(self.forced)
        counts = np.zeros(len(self.term_of) + 1)
        counts[forced_size : forced_size + len(by_gain)] = by_gain
        counts[self.span.rank + 1 :] = 0.0
        return counts

    def _label_linked_terms(self) -> IntArray:
        """Give one label to the free terms that dependencies, the hierarchy or conflicts link."""
        free = set(self.free)
        linked = [[term for term in component if term in free] for component in self._components]
        for term in free:
            linked.append([term, *free.intersection(self.parents[term])])
            if self.conflicts:
                linked.append([term, *free.intersection(self.conflicts[term])])
        return _label_linked(len(self.widths), linked)

    def _independent_space(self, terms: list[int]) -> Space:
        """Make the space of just some free terms, with the constraints among them but as if nothing overlapped."""
        place_of = {term: place for place, term in enumerate(terms)}

        def renumbered(others: Model) -> Model:
            return tuple(place_of[other] for other in others if other in place_of)

        widths = tuple(self.widths[term] for term in terms)
        parents = tuple(renumbered(self.parents[term]) for term in terms)
        conflicts = tuple(renumbered(self.conflicts[term]) for term in terms) if self.conflicts else ()
        return Space(widths, parents, conflicts=conflicts if any(conflicts) else ())

    def _count_linked(self, terms: list[int]) -> FloatArray:
        """Count the listed models in which some linked terms add 0, 1, ... dimensions to the forced ones."""
        if len(terms) > _MOST_COUNTED:
            return self._bound_on_counts(terms)
        forced_size = self.size(self.forced)
        sizes = range(forced_size, forced_size + self.width(terms) + 1)
        gains = [size - forced_size for size, _ in self._models_among(terms, sizes)]
        return np.bincount(gains).astype(float)

    def _bound_on_counts(self, terms: list[int]) -> FloatArray:
        """Bound from above what ``_count_linked`` would find by listing the models."""
        width = self.width(terms)
        independent = self._independent_space(terms)
        if width == len(terms) and not any(independent.parents):
            return independent.counts  # a listed model then has no aliased column, so its size is its width

        # A model has no more aliased columns than the largest model has. So one that adds s dimensions has from s
        # to s + most_aliased columns.
        most_aliased = width - (self.size([*self.forced, *terms]) - self.size(self.forced))
        by_width = np.convolve(independent.counts, np.ones(most_aliased + 1))[most_aliased:]

        # A model is also determined by its childless terms. If it is listed, each of them adds a dimension, so it has
        # at most s of them.
        subsets_of_at_most = np.cumsum(count_unrelated(((1, len(terms)),)))
        most_childless = np.minimum(np.arange(width + 1), len(terms))
        return np.minimum(by_width, subsets_of_at_most[most_childless])


def _bits_up_to(highest: int) -> int:
    """Give the integer in which the bits 0 to ``highest`` are set."""
    return (1 << (highest + 1)) - 1
