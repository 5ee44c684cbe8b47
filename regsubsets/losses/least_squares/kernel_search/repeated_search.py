"""Running the Gram kernel on one response after another, in the same work space."""

import numpy as np

from regsubsets._typing import FloatArray
from regsubsets.engine.compiling.decorators import load
from regsubsets.engine.models.space import FREE
from regsubsets.losses.least_squares.kernel_search.subproblem import Subproblem
from regsubsets.losses.least_squares.kernels import gram, tableau
from regsubsets.losses.least_squares.kernels.log import BLOCKED, DEPTH, HITS, WORK

#: The kernel does this much work between two reports of progress.
_WORK_PER_SLICE = 10**8


class RepeatedSearch:
    """Finds the least RSS of a model with ``n_chosen`` of a subproblem's free columns, for each response in turn."""

    def __init__(self, problem: Subproblem, n_chosen: int) -> None:
        self._advance = load(gram.advance)
        self._n_chosen = n_chosen

        full_fit = problem.largest
        assert full_fit is not None
        self._stack = tableau.new_stack(
            problem.factor, full_fit.inverse, full_fit.nulls, problem.max_inflation, problem.implies
        )
        self._log = self._stack.log

        # The kernel keeps one incumbent, for the one size that is wanted, and ranks a model by its RSS alone.
        n_sizes = len(problem.free) + 1
        league_of_size = np.full(n_sizes, -1, dtype=np.int64)
        league_of_size[n_chosen] = 0
        self._incumbent = np.empty((1, 1))
        slopes_and_offsets = np.tile([1.0, 0.0], (n_sizes, 1))
        no_allowance = (1.0, 0.0)  # the factor and the amount by which a limit would allow for rounding
        no_bans = np.zeros((0, 0), dtype=np.int64)
        self._wanted = gram.Wanted(
            self._incumbent, league_of_size, slopes_and_offsets, *no_allowance, no_bans, problem.new_cliques()
        )

    def start(self, products: FloatArray, coefficients: FloatArray, total: float) -> None:
        """Go back to the root for a new response, given its X'y, its coefficients in the full model, and its y'y."""
        tableau.set_response(self._stack, products, coefficients, total, 0.0)
        self._incumbent[0, 0] = np.inf
        log = self._log
        log.limit[self._n_chosen] = np.inf
        root = 1  # the level of the root in the kernel's stack
        log.state[root] = FREE
        log.sizes[root] = (self._n_chosen, self._n_chosen, 0)  # the smallest and largest size, and that of the forced
        log.lower_bound[root] = 0.0
        log.counts[DEPTH] = gram.START

    def advance(self) -> None:
        """Let the kernel do one slice of work. The models that it lists are discarded, since only the RSS is wanted."""
        self._log.counts[HITS] = 0
        self._log.counts[WORK] = _WORK_PER_SLICE
        self._advance(self._stack, self._wanted)

    @property
    def is_finished(self) -> bool:
        """Whether no node is left."""
        return not self._log.counts[DEPTH]

    @property
    def is_blocked(self) -> bool:
        """Whether the kernel has met a node that it cannot settle by itself."""
        return bool(self._log.counts[BLOCKED])

    @property
    def least_rss(self) -> float:
        """The RSS of the incumbent."""
        return float(self._incumbent[0, 0])
