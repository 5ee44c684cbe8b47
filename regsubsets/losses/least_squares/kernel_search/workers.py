"""A kernel's search of one subproblem, run a slice at a time so that it can be timed, stopped and shared out."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.engine.algebra.span import triangle
from regsubsets.engine.compiling.decorators import load
from regsubsets.engine.goals.goal import Goal
from regsubsets.engine.scheduling.schedule import Node, Task, least_lower_bounds
from regsubsets.losses.least_squares.kernel_search.ill_conditioned import order_columns
from regsubsets.losses.least_squares.kernel_search.refitting import read_proposals, refit
from regsubsets.losses.least_squares.kernel_search.subproblem import Subproblem
from regsubsets.losses.least_squares.kernel_search.ties import TieBreaker, bans_in
from regsubsets.losses.least_squares.kernels import gram, orthogonal, tableau
from regsubsets.losses.least_squares.kernels.log import (
    BLOCKED,
    CURSOR,
    DEPTH,
    HIGH,
    HITS,
    LOG_SIZE,
    LOW,
    NO_MODEL_WANTED,
    NODES,
    ROOT,
    WORK,
    Log,
)
from regsubsets.losses.least_squares.kernels.triangles import new_triangles
from regsubsets.losses.least_squares.kernels.wanted import NO_LEAGUE, SLOPE, Wanted

#: The multiplications in a slice, which take a few milliseconds. They are counted and not timed, so that runs repeat.
_SLICE = 30_000_000
#: The orthogonal kernel's nodes are factored afresh after this many slices,
_FEWEST_SLICES = 8
#: and one more for each so many entries of the Gram matrix, since wide problems take longer to factor.
_ENTRIES_PER_SLICE = 500
#: The orthogonal kernel cannot lower its own limits, so it returns once it has this many models beyond those wanted.
_SPARE_MODELS = 15


class KernelSearch(ABC):
    """Runs a kernel on some sizes of a subproblem, and fits again by QR each model that it proposes."""

    def __init__(self, problem: Subproblem, lower_bounds: dict[int, float], share: float) -> None:
        self.problem = problem
        self._root_bounds = dict(lower_bounds)
        self._root_share = share
        self._tie_breaker = TieBreaker(problem)
        self._n_slices = 0
        self._log: Log | None = None  # It is made for the first slice.

    @abstractmethod
    def _set_up(self, goal: Goal) -> Log:
        """Make a work space that holds the subproblem at its root, and give its log."""

    @abstractmethod
    def _call_kernel(self, goal: Goal) -> None:
        """Run the kernel on that work space."""

    @property
    @abstractmethod
    def _columns(self) -> IntArray:
        """The column of the design that each of the kernel's stands for."""

    def _allowance_at(self, rss: FloatArray) -> FloatArray:
        """Give how far each RSS from the kernel may be from what QR would give."""
        return np.zeros(len(rss))

    def _needs_factoring(self, log: Log) -> bool:
        """Tell whether the open nodes should be handed back, to be factored afresh."""
        return bool(log.counts[BLOCKED])

    def advance(self, goal: Goal) -> tuple[list[Task], int]:
        """Do a slice of work. Return what is left to do, and the number of nodes visited."""
        tied = self._split_off_ties(goal)
        if not self._root_bounds:
            return [*tied], 1
        log = self._run_slice(goal)
        proposals = read_proposals(log, self.problem.n_forced, self._allowance_at)
        postponed = refit(self.problem, self._columns, log, proposals, goal)
        return [*self._what_is_left(log), *tied, *postponed], int(log.counts[NODES])

    def _split_off_ties(self, goal: Goal) -> list[Node]:
        """Close each size at which the subproblem can only tie, and give the nodes that take its place."""
        nodes = []
        for size, lower_bound in list(self._root_bounds.items()):
            replacements = self._tie_breaker.split(goal, size, lower_bound)
            if replacements is not None:
                nodes += replacements
                del self._root_bounds[size]
        return nodes

    def _run_slice(self, goal: Goal) -> Log:
        """Give the kernel the goal's latest cutoffs and an empty log, and run it for one slice."""
        sizes = sorted(self._root_bounds)
        kernel_sizes = np.array(sizes) - self.problem.n_forced
        if self._log is None:
            self._log = self._set_up(goal)
            self._log.sizes[ROOT, LOW] = kernel_sizes[0]
            self._log.sizes[ROOT, HIGH] = kernel_sizes[-1]
            self._log.share[ROOT] = self._root_share
        log = self._log
        log.limit[:] = NO_MODEL_WANTED
        log.limit[kernel_sizes] = self._limits(goal, sizes)
        log.counts[HITS] = 0
        log.counts[NODES] = 0
        log.counts[BLOCKED] = 0
        log.counts[WORK] = _SLICE
        self._call_kernel(goal)
        self._n_slices += 1
        return log

    def _limits(self, goal: Goal, sizes: list[int]) -> FloatArray:
        """Give the kernel's RSS up to which a model of each size may be wanted: the cutoff, widened for rounding."""
        cutoffs = np.array([goal.cutoff(size) for size in sizes])
        widened = self.problem.reduction.widen(cutoffs)
        return np.where(cutoffs < 0, NO_MODEL_WANTED, widened + self._allowance_at(widened))

    def _what_is_left(self, log: Log) -> list[Task]:
        """Give the tasks that carry on after a slice: none, this search's open nodes, or this search itself."""
        if log.counts[DEPTH] == 0:
            return []
        if self._needs_factoring(log):
            return [*self.open_nodes()]
        return [self]

    def _node_at(self, log: Log, level: int) -> Node:
        """Describe a level of the kernel's stack as a node that any worker can open."""
        low = log.sizes[level, LOW]
        high = log.sizes[level, HIGH]
        kernel_bounds = log.lower_bound[level] - self._allowance_at(log.lower_bound[level])
        lower_bounds = {}
        # Read a copy, since this may run in one thread while another closes a size.
        for size, root_bound in self._root_bounds.copy().items():
            kernel_size = size - self.problem.n_forced
            if low <= kernel_size <= high:
                lower_bounds[size] = max(root_bound, float(kernel_bounds[kernel_size]))
        state = self.problem.decided(self._columns, log.state[level])
        return Node(state, lower_bounds, float(log.share[level]))

    @property
    def share(self) -> float:
        """An estimate of the part of the whole search that is left here."""
        if self._log is None:
            return self._root_share
        return float(self._log.share[_open_levels(self._log)].sum())

    @property
    def lower_bounds(self) -> dict[int, float]:
        """For each size that is still open, a lower bound on the RSS of what is left here."""
        return least_lower_bounds(self.open_nodes())

    def open_nodes(self) -> list[Node]:
        """Describe all that is left of this search, with the largest part first."""
        if self._log is None:
            return [Node(self.problem.state, self._root_bounds.copy(), self._root_share)]
        return [self._node_at(self._log, level) for level in _open_levels(self._log)]

    def give_away(self) -> list[Node]:
        """Cut off the largest part that is left, if there are several, for another worker."""
        if self._log is None:
            return []
        levels = _open_levels(self._log)
        if len(levels) < 2:
            return []
        node = self._node_at(self._log, levels[0])
        self._log.sizes[levels[0], HIGH] = -1  # The kernel will find it pruned.
        return [node]


def _open_levels(log: Log) -> list[int]:
    """List the levels of a kernel's stack that still have an open size, from the root down."""
    depth = max(log.counts[DEPTH], 0)
    sizes = log.sizes[ROOT : depth + 1]
    is_open = sizes[:, LOW] <= sizes[:, HIGH]
    return (ROOT + np.flatnonzero(is_open)).tolist()


class GramSearch(KernelSearch):
    """The fast search, for a subproblem that is well conditioned apart from a few exact dependencies."""

    def __init__(
        self, problem: Subproblem, lower_bounds: dict[int, float], share: float, banned_sets: list[Model]
    ) -> None:
        super().__init__(problem, lower_bounds, share)
        self._banned_sets = banned_sets

    @property
    def _columns(self) -> IntArray:
        return self.problem.free

    def _allowance_at(self, rss: FloatArray) -> FloatArray:
        return self.problem.allowance_at(rss)

    def _set_up(self, goal: Goal) -> Log:
        problem = self.problem
        largest = problem.largest
        assert largest is not None
        self._stack = tableau.new_stack(
            problem.factor, largest.inverse, largest.nulls, problem.max_inflation, problem.implies
        )
        products = problem.factor[:, -1] @ problem.factor[:, :-1]
        tableau.set_response(self._stack, products, largest.coefficients, problem.most_rss, problem.least_rss)
        self._wanted = self._wanted_by(goal)
        self._stack.log.counts[DEPTH] = gram.START
        return self._stack.log

    def _wanted_by(self, goal: Goal) -> Wanted:
        """Describe the goal in the kernel's terms."""
        problem = self.problem
        n_sizes = len(problem.free) + 1
        league = np.full(n_sizes, NO_LEAGUE, dtype=np.int64)
        line = np.ones((n_sizes, 2))
        league_numbers: dict[int, int] = {}
        for size in self._root_bounds:
            kernel_size = size - problem.n_forced
            league[kernel_size] = league_numbers.setdefault(goal.league(size), len(league_numbers))
            line[kernel_size] = goal.line(size)

        # With dependent columns, several of the kernel's models can prove to be one, so it cannot count beyond one.
        can_count_models = problem.is_full_rank or goal.nbest == 1
        n_incumbents = goal.nbest if goal.ranks and can_count_models else 0

        # A limit allows for the rounding of the model that meets it, of the one that sets it, and of QR. The last two
        # may come from another size, which magnifies them by up to the ratio of the slopes.
        slopes = line[league != NO_LEAGUE, SLOPE]
        magnification = float(slopes.max() / slopes.min())
        qr_error = float(problem.reduction.widen(problem.most_rss) - problem.most_rss)
        return Wanted(
            incumbents=np.full((len(league_numbers), n_incumbents), math.inf),
            league=league,
            line=line,
            allowance_factor=1 + (1 + magnification) * problem.allowance.share,
            allowance_amount=(1 + magnification) * problem.allowance.amount + magnification * qr_error,
            bans=bans_in(problem, self._banned_sets),
            cliques=problem.new_cliques(),
        )

    def _call_kernel(self, goal: Goal) -> None:
        load(gram.advance)(self._stack, self._wanted)


class OrthogonalSearch(KernelSearch):
    """The safe search, for any subproblem."""

    @cached_property
    def _order(self) -> IntArray:
        """The order in which the kernel decides the free columns."""
        return order_columns(self.problem)

    @cached_property
    def _columns(self) -> IntArray:
        return self.problem.free[self._order]

    def _needs_factoring(self, log: Log) -> bool:
        # The kernel's order of columns grows stale, and its open nodes may have come to suit the Gram kernel.
        is_due = self._n_slices >= _FEWEST_SLICES + len(self.problem.free) ** 2 // _ENTRIES_PER_SLICE
        is_amid_listing = log.counts[CURSOR] > 0
        return super()._needs_factoring(log) or (is_due and not is_amid_listing)

    def _set_up(self, goal: Goal) -> Log:
        order = self._order
        implies = self.problem.implies
        if len(implies):
            implies = np.ascontiguousarray(implies[np.ix_(order, order)])
        upper = triangle(self.problem.factor[:, [*order, -1]])
        self._stack = new_triangles(upper, self.problem.noise[order], implies)
        return self._stack.log

    def _call_kernel(self, goal: Goal) -> None:
        most_models = min(goal.nbest + _SPARE_MODELS, LOG_SIZE)
        load(orthogonal.advance)(self._stack, most_models)
