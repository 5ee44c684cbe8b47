"""Branch and bound for any loss, on the fact that a loss can only rise as terms leave a model.

A node stands for the models between its forced terms and its largest model. A lower bound on the loss of the largest
therefore holds for all of them. ``branching.py`` splits a node that its bounds cannot prune. The tree is searched depth
first, but many nodes at a time, so that the work is done on whole arrays.
"""

import math
from collections.abc import Sequence

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.engine.bounds.relaxation import Bounds, Query, Relaxation
from regsubsets.engine.goals.goal import CLOSED, Goal
from regsubsets.engine.models.space import DROPPED, FORCED, FREE, model_of
from regsubsets.engine.scheduling.schedule import Node, Task
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.engine.searches.branching import Branching
from regsubsets.engine.searches.incumbents import (
    Incumbents,
    has_conflict,
    offer_backward_path,
    open_sizes,
    widened_cutoff,
)
from regsubsets.engine.searches.open_nodes import OpenNodes, highest_from_here_on, joined
from regsubsets.engine.searches.redundant_sets import redundant_sets

#: The children of one batch hold at most about this many numbers in each of their arrays.
_MOST_NUMBERS = 4_000_000
#: The nodes of the first batch. Batches start small, because the first nodes find the incumbents that prune the rest.
_FIRST_BATCH = 8
#: The nodes that one worker visits alone, before any other joins in.
_ALONE = 300


class BranchAndBound:
    """What the workers of one search share. If ``relaxation`` is replaced, they all go on with the new one."""

    def __init__(self, relaxation: Relaxation, goal: Goal) -> None:
        self.relaxation = relaxation
        space = relaxation.space
        #: By term, with a row for each set of terms that no wanted model includes together.
        self.redundant_sets = space.masks(redundant_sets(relaxation.span, space, goal))
        #: By term: its priority in a node that is too large to fit. The earlier it entered going forward, the higher.
        self.default_priorities = np.zeros(len(space.widths))

    @property
    def failed_fits(self) -> set[Model]:
        """The models that could not be fitted."""
        return self.relaxation.exact.failed_fits

    def seed(self, goal: Goal, timer: Timer, entered: Sequence[int]) -> float:
        """Offer the first incumbents, and give a lower bound on every model."""
        self.default_priorities[list(entered)] = np.arange(len(entered), 0, -1)
        return offer_backward_path(self.relaxation, goal, timer)

    def first_nodes(self, workers: int) -> float:
        """Give the number of nodes that one worker should visit alone."""
        return _ALONE

    def survey(self, root: Node, goal: Goal, timer: Timer) -> None:
        """Do nothing, since the open nodes have better lower bounds than a new start from the root would give."""

    def matters(self, goal: Goal, size: int, lower_bound: float) -> bool:
        """Tell whether models with this bound could still be wanted."""
        return lower_bound <= widened_cutoff(goal, size)

    def open(self, node: Node, goal: Goal) -> list[Task]:
        """Start the search of a node's subtree."""
        states = node.state[None]
        start = self.relaxation.cold_start if np.any(states == DROPPED) else self.relaxation.start_of_root
        root = OpenNodes(
            forced=states == FORCED,
            free=states == FREE,
            lower_bounds=np.array([min(node.lower_bounds.values())]),
            drop_bounds=np.zeros(states.shape),
            size_bounds=np.zeros((1, len(self.relaxation.space.term_of) + 1)),
            starts=start[None],
            shares=np.array([node.share]),
        )
        return [_DepthFirstSearch(self, goal, root)]


class _DepthFirstSearch:
    """A stack of open nodes, with the smallest subtrees on top. Other threads may read it, to report progress."""

    def __init__(self, tree: BranchAndBound, goal: Goal, root: OpenNodes) -> None:
        self._tree = tree
        self._space = tree.relaxation.space
        self._incumbents = Incumbents(goal, self._space)
        self._stack = [root]
        self._n_visited = 0
        self._n_sizes = len(self._space.term_of) + 1
        numbers_per_node = len(self._space.widths) * self._n_sizes + 1
        self._largest_batch = max(1, _MOST_NUMBERS // numbers_per_node)

    @property
    def lower_bounds(self) -> dict[int, float]:
        least = np.full(self._n_sizes, math.inf)
        for nodes in self._stack:
            least = np.minimum(least, nodes.bounds_by_size(self._space).min(axis=0))
        return self._at_open_sizes(least)

    def _at_open_sizes(self, bounds_by_size: FloatArray) -> dict[int, float]:
        sizes = np.flatnonzero(open_sizes(bounds_by_size, self._incumbents.cutoffs))
        return dict(zip(sizes.tolist(), bounds_by_size[sizes].tolist(), strict=True))

    @property
    def share(self) -> float:
        return sum(float(nodes.shares.sum()) for nodes in self._stack)

    def advance(self, goal: Goal) -> tuple[list[Task], int]:
        self._incumbents.read_cutoffs()
        below, batch = self._part_stack()
        children = _Visit(self._tree, self._incumbents).children_of(batch)
        self._stack = below + children  # in one step, so that a report of progress misses no node
        self._n_visited += batch.number
        tasks_left: list[Task] = [self] if self._stack else []
        return tasks_left, batch.number

    def _part_stack(self) -> tuple[list[OpenNodes], OpenNodes]:
        """Give what stays on the stack, and the next batch from its top."""
        n_wanted = min(self._largest_batch, self._tree.relaxation.batch, _FIRST_BATCH + self._n_visited // 2)
        below = list(self._stack)
        taken: list[OpenNodes] = []
        while below and n_wanted > 0:
            top = below.pop()
            if top.number > n_wanted:
                below.append(top.take(slice(-n_wanted)))
                top = top.take(slice(-n_wanted, None))
            taken.insert(0, top)
            n_wanted -= top.number
        return below, joined(taken)

    def open_nodes(self) -> list[Node]:
        described = []
        for nodes in self._stack:
            described += self._describe(nodes)
        return described

    def give_away(self) -> list[Node]:
        """Cut off the node at the bottom of the stack, which has the largest subtree."""
        if sum(nodes.number for nodes in self._stack) < 2:
            return []
        bottom, *above = self._stack
        if bottom.number > 1:
            self._stack = [bottom.take(slice(1, None)), *above]
        else:
            self._stack = above
        return self._describe(bottom.take(slice(1)))

    def _describe(self, nodes: OpenNodes) -> list[Node]:
        """Turn the nodes that have an open size into the form that any worker can take up."""
        described = []
        for state, bounds_by_size, share in zip(
            nodes.states, nodes.bounds_by_size(self._space), nodes.shares.tolist(), strict=True
        ):
            lower_bounds = self._at_open_sizes(bounds_by_size)
            if lower_bounds:
                described.append(Node(state, lower_bounds, share))
        return described


class _Visit:
    """The visit of one batch of nodes. Each is pruned, or settled by fitting one model, or split."""

    def __init__(self, tree: BranchAndBound, incumbents: Incumbents) -> None:
        self._tree = tree
        self._relaxation = tree.relaxation
        self._space = tree.relaxation.space
        self._incumbents = incumbents

    def children_of(self, nodes: OpenNodes) -> list[OpenNodes]:
        """Deal with some nodes, and give the children that are still open."""
        space = self._space
        if len(self._tree.redundant_sets):
            nodes = self._without_redundant_sets(nodes)
        forced_sizes = space.sizes_of(nodes.forced)
        largest_sizes = space.most_sizes_of(nodes.largest)

        cutoffs = self._incumbents.cutoffs_by_node(nodes.forced)
        is_open = open_sizes(nodes.bounds_by_size(space), cutoffs)
        is_open[self._force_a_redundant_term(nodes)] = False
        self._close_sizes_by_additions(nodes, forced_sizes, cutoffs, is_open)
        is_settled = self._settle_single_models(nodes, forced_sizes, largest_sizes, is_open)
        is_split = is_open.any(axis=1) & ~is_settled

        cutoffs = np.minimum(cutoffs, self._incumbents.cutoffs)  # which the single models may have lowered
        cutoffs = np.where(is_open, cutoffs, CLOSED)
        is_saturated = self._relaxation.are_saturated(largest_sizes)
        children = []
        for rows, bound in ((is_split & is_saturated, self._no_bounds), (is_split & ~is_saturated, self._bounds)):
            if rows.any():
                parents = nodes.take(rows)
                query = self._query(parents, forced_sizes[rows], highest_from_here_on(cutoffs[rows]))
                children.append(self._split(parents, bound(parents, query), forced_sizes[rows], cutoffs[rows]))
        return [nodes for nodes in children if nodes.number]

    def _split(self, nodes: OpenNodes, bounds: Bounds, forced_sizes: IntArray, cutoffs: FloatArray) -> OpenNodes:
        """Close what sizes the fits of some nodes can, and give the children that are left. ``cutoffs`` are by size."""
        cutoffs_by_count = _shifted(cutoffs, forced_sizes, CLOSED)
        proposals = bounds.propose(cutoffs_by_count) if self._incumbents.can_improve else None
        if proposals is not None:
            with_parents = proposals.kept @ self._space.implies
            models = nodes.forced[proposals.rows] | with_parents
            self._incumbents.offer(self._relaxation, models, proposals.starts, bounds.lower_bounds[proposals.rows])

        by_count = bounds.bound_few_kept(cutoffs_by_count)
        if by_count is not None:
            nodes = nodes._replace(size_bounds=np.maximum(nodes.size_bounds, _shifted(by_count, -forced_sizes, 0.0)))
            cutoffs = np.where(nodes.size_bounds > cutoffs, CLOSED, cutoffs)
        return Branching(self._space, nodes, bounds, highest_from_here_on(cutoffs)).children()

    def _without_redundant_sets(self, nodes: OpenNodes) -> OpenNodes:
        """Prune the nodes that force a whole redundant set, and drop each free term that would complete one."""
        members = self._tree.redundant_sets.astype(float)  # by set and by term
        n_unforced = ~nodes.forced @ members.T  # by node and by set
        would_complete = nodes.free & ((n_unforced == 1) @ members > 0)
        with_their_children = would_complete @ self._space.implies.T
        nodes = nodes._replace(free=nodes.free & ~with_their_children)
        return nodes.take(np.all(n_unforced > 0, axis=1))

    def _force_a_redundant_term(self, nodes: OpenNodes) -> BoolArray:
        """Tell which nodes force a term that adds nothing. Each of their models is found elsewhere without it."""
        is_redundant = np.zeros(nodes.number, dtype=bool)
        has_dependency = self._space.in_dependency(nodes.forced).any(axis=1)
        for row in np.flatnonzero(has_dependency).tolist():
            term = self._space.redundant_term(model_of(nodes.forced[row]), model_of(nodes.free[row]))
            is_redundant[row] = term is not None
        return is_redundant

    def _close_sizes_by_additions(
        self, nodes: OpenNodes, forced_sizes: IntArray, cutoffs: FloatArray, is_open: BoolArray
    ) -> None:
        """Close, in place, the sizes at which no addition to the forced terms is good enough."""
        most_added = _last_true(is_open) - forced_sizes
        rows = np.flatnonzero(is_open.any(axis=1) & (most_added > 0))
        if len(rows) == 0:
            return
        by_count = self._relaxation.bound_additions(nodes.forced[rows], nodes.free[rows], most_added[rows])
        if by_count is None:
            return
        # The sizes that the clipping moves are closed already.
        counts = np.arange(is_open.shape[1]) - forced_sizes[rows, None]
        by_size = np.take_along_axis(by_count, counts.clip(0, by_count.shape[1] - 1), axis=1)
        is_open[rows] &= open_sizes(by_size, cutoffs[rows])

    def _settle_single_models(
        self, nodes: OpenNodes, forced_sizes: IntArray, largest_sizes: IntArray, is_open: BoolArray
    ) -> BoolArray:
        """Offer the one model of each node in which only an end of the range of sizes is open. Tell which those are."""
        is_alive = is_open.any(axis=1)
        only_forced = is_alive & (_last_true(is_open) == forced_sizes)
        only_largest = is_alive & (np.argmax(is_open, axis=1) == largest_sizes)
        if not (self._space.plain and self._relaxation.span.full_rank):
            # With a dependency, other models of the node may be as large. With a conflict, this one is not allowed.
            largest = nodes.largest[only_largest]
            has_dependency = self._space.in_dependency(largest).any(axis=1)
            only_largest[only_largest] = ~has_dependency & ~has_conflict(self._space, largest)
        is_single = only_forced | only_largest
        if is_single.any():
            models = np.where(only_forced[:, None], nodes.forced, nodes.largest)
            single = nodes.take(is_single)
            self._incumbents.offer(self._relaxation, models[is_single], single.starts, single.lower_bounds)
        return is_single

    def _query(self, nodes: OpenNodes, forced_sizes: IntArray, cutoffs: FloatArray) -> Query:
        """Ask for bounds on each largest model, and on that model without each free term.

        The i-th child forces at least i more columns than its parent, which gives it a cutoff that is no higher.
        """
        places = np.arange(np.count_nonzero(nodes.free, axis=1).max())
        child_sizes = np.minimum(forced_sizes[:, None] + places, cutoffs.shape[1] - 1)
        child_cutoffs = np.take_along_axis(cutoffs, child_sizes, axis=1)
        return Query(nodes.largest, nodes.starts, child_cutoffs[:, 0], nodes.free, nodes.drop_bounds, child_cutoffs)

    def _bounds(self, nodes: OpenNodes, query: Query) -> Bounds:
        return self._relaxation.relax(query)

    def _no_bounds(self, nodes: OpenNodes, query: Query) -> Bounds:
        """Stand in for the bounds of saturated models, whose fits would say nothing."""
        bounds = Bounds.unknown(query, nodes.lower_bounds.copy())
        bounds.priorities[:] = self._tree.default_priorities
        return bounds


def _shifted(values: FloatArray, shifts: IntArray, outside: float) -> FloatArray:
    """Move each row some places to the left, and fill the places that come from outside it."""
    columns = np.arange(values.shape[1]) + shifts[:, None]
    is_inside = (columns >= 0) & (columns < values.shape[1])
    return np.where(is_inside, np.take_along_axis(values, columns * is_inside, axis=1), outside)


def _last_true(mask: BoolArray) -> IntArray:
    """Give the last true column of each row."""
    return np.asarray(mask.shape[1] - 1 - np.argmax(mask[:, ::-1], axis=1))
