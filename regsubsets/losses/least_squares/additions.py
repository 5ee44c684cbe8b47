"""Bounds on the models that add only a few columns to a node's forced ones, by trying every such set of columns.

The usual bound comes from a node's largest model. It says little about the models that keep few of the free columns,
and among correlated columns most of the tree is spent on those. But they are few enough to try. Factors and constraints
are ignored in this, which can only lower the result.
"""

from functools import cached_property

import numpy as np
from scipy.special import comb

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.algebra.stacked_algebra import Compact
from regsubsets.losses.least_squares.elimination import least_rss, share_lowered
from regsubsets.losses.least_squares.reduction import Reduction

#: With p columns in all, trying this many times p² sets takes about as long as branching on their node would.
_SETS_PER_SQUARED_COLUMN = 10
#: The sets of full rank must keep this many times as far from singular as rounding can move them.
_CLEARANCE = 100


class Additions:
    """Tries the additions to many nodes at once."""

    def __init__(self, reduction: Reduction) -> None:
        self._reduction = reduction
        self._span = reduction.span
        self._space = reduction.space

    def lower_bounds(self, forced: BoolArray, free: BoolArray, most_added: IntArray) -> FloatArray | None:
        """Do as ``Relaxation.bound_additions`` says. A node with too many sets to try gets zeros."""
        free_columns = free[:, self._space.term_of]
        n_free = np.count_nonzero(free_columns, axis=1)
        most_added = np.maximum(most_added, 2)  # pairs are always tried
        counts = np.arange(most_added.max() + 1)
        n_sets = np.sum(comb(n_free[:, None], counts), axis=1, where=counts <= most_added[:, None])
        has_few_sets = n_sets <= _SETS_PER_SQUARED_COLUMN * self._span.width**2
        # Single columns of a factor beat most whole terms, so with a free factor the bound seldom prunes.
        has_free_factor = n_free > np.count_nonzero(free, axis=1)
        nodes = np.flatnonzero(has_few_sets & ~has_free_factor)
        if len(nodes) == 0:
            return None

        residuals = self._residuals(forced[nodes], free_columns[nodes])
        found = least_rss(residuals, n_free[nodes], most_added[nodes])
        rss = np.maximum(found.by_count, 0.0) * self._y_norm**2
        if found.skipped_any.any() and not self._skips_only_singular_sets:
            rss[found.skipped_any] = 0.0
        lower_bounds = np.zeros((len(forced), len(counts)))
        lower_bounds[nodes, : rss.shape[1]] = self._reduction.narrow(rss)
        return lower_bounds

    @cached_property
    def _y_norm(self) -> float:
        return float(np.sqrt(self._span.total)) or 1.0

    @cached_property
    def _unit_columns(self) -> FloatArray:
        """A row for each candidate column and last for y, each of norm 1."""
        columns = self._span.factor.T.copy()
        columns[-1] /= self._y_norm
        return columns

    def _residuals(self, forced: BoolArray, free_columns: BoolArray) -> FloatArray:
        """Regress the free columns and y on the forced ones, for each node. Other columns pad the result in front."""
        compact = Compact.of(self._space.bases_of(forced))
        bases, _ = np.linalg.qr(self._unit_columns[compact.places].transpose(0, 2, 1))
        bases = np.where(compact.is_used[:, None], bases, 0.0)

        is_wanted = np.column_stack([free_columns, np.ones(len(forced), dtype=bool)])
        most_wanted = np.count_nonzero(is_wanted, axis=1).max()
        wanted_last = np.argsort(is_wanted, axis=1, kind="stable")
        columns = self._unit_columns[wanted_last[:, -most_wanted:]]
        return np.asarray(columns - (columns @ bases) @ bases.transpose(0, 2, 1))

    @cached_property
    def _skips_only_singular_sets(self) -> bool:
        """Whether every set of full rank is so far from singular that the elimination cannot skip it.

        A singular set needs no bound, since each model has a basis. Suppose that no column is in two dependencies. A
        set of full rank lacks a column of each, so a unit vector of its coefficients is at least as far from the null
        space as the smallest entry of the dependencies' unit null vectors. Its least singular value is then at least
        that entry times the least singular value of a basis of all the columns.
        """
        span = self._span
        if span.full_rank or span.is_wide:
            return False
        members = np.concatenate(span.circuits)
        if len(members) > len(set(members.tolist())):
            return False
        smallest_entry = 1.0
        for circuit in span.circuits:
            null_vector = np.linalg.svd(span.factor[:, circuit]).Vh[-1]
            smallest_entry = min(smallest_entry, np.abs(null_vector).min())
        least_of_basis = np.linalg.svd(span.factor[:, span.basis], compute_uv=False).min(initial=1.0)
        least_eigenvalue = (smallest_entry * least_of_basis) ** 2
        return bool(least_eigenvalue > _CLEARANCE * share_lowered(len(span.factor), span.width))
