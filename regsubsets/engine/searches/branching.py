"""Splitting nodes into their children, in the tree of Furnival and Wilson (1974).

Put a node's free terms in order. Its i-th child drops the i-th term and forces those before it, and one last child
forces them all. The first children have the largest subtrees. So the terms that cost the most to drop go first, which
gives the largest subtrees the highest lower bounds. The order is chosen afresh at every node.

Terms have parents and children too: an interaction is a child of its main effects, and enters only with them. Those are
``Space.parents``. The ``parents`` of `_Children` are nodes.
"""

import math
from typing import NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.bounds.relaxation import Bounds
from regsubsets.engine.goals.goal import CLOSED
from regsubsets.engine.models.space import Space
from regsubsets.engine.searches.open_nodes import OpenNodes, joined


class _Order(NamedTuple):
    """The order of the free terms of some nodes, with a row for each node. Other terms pad the shorter rows."""

    terms: IntArray  #: by place in the order
    is_free: BoolArray  #: by place: whether the term there is free, and not padding
    places: IntArray  #: by term: its place in the order


class _Children(NamedTuple):
    nodes: OpenNodes
    parents: IntArray  #: the row of each one's parent, in ascending order


class Branching:
    """One split of some nodes, whose largest models have been bounded.

    ``cutoffs[i, s]`` is the highest cutoff among the open sizes of node i from size s up. A child whose forced terms
    have size s is pruned if its lower bound exceeds that.
    """

    def __init__(self, space: Space, nodes: OpenNodes, bounds: Bounds, cutoffs: FloatArray) -> None:
        self._space = space
        self._nodes = nodes
        self._bounds = bounds
        self._cutoffs = cutoffs
        self._lower_bounds = np.maximum(nodes.lower_bounds, bounds.lower_bounds)
        self._order = self._order_free_terms()
        self._n_droppers = self._count_dropping_children()
        # By place: the size of the forced terms of the child there, and so its cutoff.
        largest_open = int(np.count_nonzero(cutoffs > CLOSED, axis=1).max()) - 1
        self._child_sizes = space.sizes_along(nodes.forced, self._order.terms, self._order.is_free, largest_open)
        self._child_cutoffs = np.take_along_axis(cutoffs, self._child_sizes, axis=1)

    def children(self) -> OpenNodes:
        """Give the children that may hold a wanted model. Those of one node stay together and in order."""
        dropping = self._dropping_children()
        forcing = self._forcing_children(dropping.parents)
        if forcing is None:
            return dropping.nodes
        parents = np.concatenate([dropping.parents, forcing.parents])
        return joined([dropping.nodes, forcing.nodes]).take(np.argsort(parents, kind="stable"))

    def _order_free_terms(self) -> _Order:
        """Put first the terms that no wanted model can lack, and then the others by falling priority."""
        free = self._nodes.free
        rows = np.arange(len(free))[:, None]
        node_cutoffs = self._cutoffs[rows, self._space.sizes_of(self._nodes.forced)[:, None]]
        is_indispensable = self._bounds.drop_bounds > node_cutoffs
        priorities = np.where(is_indispensable, math.inf, self._bounds.priorities)
        priorities = np.where(free, priorities, -math.inf)
        if any(self._space.parents):
            # A term may be forced only after its parents. They get at least its priority, and a tie goes to the term
            # that implies fewer terms, which is the parent.
            self._raise_parents_to_children(priorities)
            n_implied = np.broadcast_to(self._space.implies.sum(axis=1), free.shape)
            # Parents that are already forced were raised too, and must go back behind the free terms.
            first_key = np.where(free, -priorities, math.inf)
            terms = np.lexsort((n_implied, first_key), axis=1)  # the last key is the first to sort by
        else:
            terms = np.argsort(-priorities, axis=1, kind="stable")
        places = np.empty_like(terms)
        places[rows, terms] = np.arange(free.shape[1])
        most_free = np.count_nonzero(free, axis=1).max()
        terms = terms[:, :most_free]
        return _Order(terms, free[rows, terms], places)

    def _raise_parents_to_children(self, by_term: FloatArray) -> None:
        """Raise the value of each parent term, in place, to the highest of those of its free children."""
        free = self._nodes.free
        for term in np.flatnonzero(free.any(axis=0)).tolist():
            parents = list(self._space.parents[term])
            if parents:
                of_child = np.where(free[:, term], by_term[:, term], -math.inf)
                by_term[:, parents] = np.maximum(by_term[:, parents], of_child[:, None])

    def _count_dropping_children(self) -> IntArray:
        """Count one for each free term, up to the first that is in conflict with another free term.

        Forcing that term drops others, so the later places no longer apply. The last child takes over from there.
        """
        order = self._order
        n_free = np.count_nonzero(order.is_free, axis=1)
        if not self._space.conflicts:
            return n_free
        has_free_rival = self._nodes.free @ self._space.excludes
        is_in_conflict = np.take_along_axis(has_free_rival, order.terms, axis=1) & order.is_free
        return np.where(is_in_conflict.any(axis=1), np.argmax(is_in_conflict, axis=1) + 1, n_free)

    def _forced_before(self, parents: IntArray, places: IntArray) -> BoolArray:
        """Give the forced terms of some nodes, with their free terms that come before some places."""
        comes_before = self._order.places[parents] < places[:, None]
        return self._nodes.forced[parents] | (self._nodes.free[parents] & comes_before)

    def _dropping_children(self) -> _Children:
        nodes = self._nodes
        n_places = self._order.terms.shape[1]
        has_child = np.arange(n_places) < self._n_droppers[:, None]
        parents, places = np.nonzero(has_child & (self._lower_bounds[:, None] <= self._child_cutoffs[:, :-1]))
        terms = self._order.terms[parents, places]
        cutoffs = self._child_cutoffs[parents, places]

        self._bounds.tighten(parents, terms, cutoffs)
        drop_bounds = self._bounds.drop_bounds
        if any(self._space.parents):
            self._raise_parents_to_children(drop_bounds)  # since a term's children leave with it
        survives = drop_bounds[parents, terms] <= cutoffs
        parents = parents[survives]
        places = places[survives]
        terms = terms[survives]

        free = nodes.free[parents] & (self._order.places[parents] > places[:, None])
        if any(self._space.parents):
            free &= ~self._space.implies.T[terms]
        n_elder_siblings = np.arange(len(parents)) - np.searchsorted(parents, parents)
        children = OpenNodes(
            forced=self._forced_before(parents, places),
            free=free,
            lower_bounds=np.maximum(self._lower_bounds[parents], drop_bounds[parents, terms]),
            drop_bounds=drop_bounds[parents],
            size_bounds=nodes.size_bounds[parents],
            starts=self._bounds.starts_without(parents, terms),
            shares=nodes.shares[parents] * 0.5 ** (n_elder_siblings + 1),
        )
        return self._without_hopeless_leaves(_Children(children, parents), self._child_sizes[parents, places])

    def _without_hopeless_leaves(self, children: _Children, sizes: IntArray) -> _Children:
        """Prune leaves by their parents' fits, where the relaxation can do that cheaply.

        A child is a leaf if every size beyond that of its forced terms is closed, so that only one model is left in it.
        """
        nodes, parents = children
        next_sizes = np.minimum(sizes + 1, self._cutoffs.shape[1] - 1)
        leaves = np.flatnonzero(nodes.lower_bounds > self._cutoffs[parents, next_sizes])
        if len(leaves) == 0:
            return children
        cutoffs = self._cutoffs[parents[leaves], sizes[leaves]]
        found = self._bounds.within(parents[leaves], nodes.forced[leaves], cutoffs)
        if found is None:
            return children
        lower_bounds, starts = found
        nodes.starts[leaves] = starts
        survives = np.ones(nodes.number, dtype=bool)
        survives[leaves] = lower_bounds <= cutoffs
        return _Children(nodes.take(survives), parents[survives])

    def _forcing_children(self, parents_of_others: IntArray) -> _Children | None:
        """Give the last children, which force every term that one of their siblings drops. None if all are pruned."""
        nodes = self._nodes
        cutoffs = self._child_cutoffs[np.arange(nodes.number), self._n_droppers]
        parents = np.flatnonzero(self._lower_bounds <= cutoffs)
        if len(parents) == 0:
            return None
        forced = self._forced_before(parents, self._n_droppers[parents])
        free = nodes.free[parents] & ~forced
        lower_bounds = self._lower_bounds[parents]
        drop_bounds = self._bounds.drop_bounds[parents]
        if self._space.conflicts:
            excluded = free & (forced @ self._space.excludes)
            free &= ~excluded
            lower_bounds = np.maximum(lower_bounds, np.where(excluded, drop_bounds, 0.0).max(axis=1))
        n_elder_siblings = np.bincount(parents_of_others, minlength=nodes.number)[parents]
        shares = nodes.shares[parents] * 0.5**n_elder_siblings
        size_bounds = nodes.size_bounds[parents]
        children = OpenNodes(forced, free, lower_bounds, drop_bounds, size_bounds, self._bounds.starts[parents], shares)
        return _Children(children, parents)
