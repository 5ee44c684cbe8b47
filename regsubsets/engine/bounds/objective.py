"""What the engine asks of a loss. Only its minimum and its test have no default."""

import itertools
import math
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.engine.algebra.span import Span
from regsubsets.engine.models.space import NONE, Space, after_move, without

#: A fit in a batch may exceed the same fit made alone by this share.
_ROUNDING_OF_BATCH = 1e-8
#: Of the moves from a model, those with so many of the least bounds are the first to be bounded closely.
_N_LIKELIEST = 2


class NestedTest(NamedTuple):
    """A test of a model against a larger one. Its numbers are NaN where the scale cannot be estimated."""

    statistic: float
    log_pvalue: float
    is_f: bool = False  #: whether the statistic is for each degree of freedom, as F is, and not for all, as χ² is


class KnownBounds:
    """The latest fits, kept as lower bounds: no model has a smaller loss than one that includes all its terms.

    Sets of terms are packed eight to a byte. When the store is full, a new fit takes the place of the oldest.
    """

    def __init__(self, n_terms: int, capacity: int = 8192) -> None:
        self._n_terms = n_terms
        self._n_added = 0
        self._absent_terms = np.zeros((capacity, math.ceil(n_terms / 8)), dtype=np.uint8)
        self._losses = np.zeros(capacity)

    def _packed(self, model: Iterable[int]) -> np.ndarray:
        included = np.zeros(self._n_terms, dtype=bool)
        included[list(model)] = True
        return np.packbits(included)

    def add(self, model: Model, loss: float) -> None:
        """Remember a fit."""
        place = self._n_added % len(self._losses)
        self._absent_terms[place] = ~self._packed(model)
        self._losses[place] = loss
        self._n_added += 1

    def under(self, model: Iterable[int]) -> float:
        """Give a lower bound on a model's loss: the largest loss of a fit that includes its terms, or else 0."""
        stored = slice(self._n_added)
        lacks_a_term = (self._absent_terms[stored] & self._packed(model)).any(axis=1)
        return float(self._losses[stored][~lacks_a_term].max(initial=0.0))


class Objective(ABC):
    """Minimises a loss over subsets of one design's terms.

    The minimum is never negative, and it can only rise as terms leave. Every lower bound in the engine rests on that.
    """

    def __init__(self, span: Span, space: Space, *, has_intercept: bool) -> None:
        self.span = span
        #: Whether each model's coefficients begin with an intercept. The columns may be centred without one.
        self.has_intercept = has_intercept
        self.space = space
        self._values: dict[Model, float] = {}
        #: Where the fits of some models may begin, in the numbers of a relaxation. A start decides a fit's last digit,
        #: so none comes from a tree, whose path depends on the clock and the workers.
        self.starts: dict[Model, FloatArray] = {}
        #: The models whose fit reached neither a minimum nor an infimum. No search that met one is proven.
        self.failed_fits: set[Model] = set()
        #: Threads take turns at fitting, since a fit may change what is remembered of others.
        self.lock = threading.Lock()

    @abstractmethod
    def minimise(self, model: Model) -> float:
        """Fit a model, listed or not, and give its loss."""

    @abstractmethod
    def drop_test(self, smaller: float, df: int, large: Model) -> NestedTest:
        """Test the model ``large`` against one inside it, with the loss ``smaller`` and ``df`` fewer dimensions."""

    @cached_property
    def lower_bounds(self) -> KnownBounds:
        """The lower bounds that the fits so far give."""
        return KnownBounds(len(self.space.widths))

    def value(self, model: Model) -> float:
        """Give a model's loss, fitting it only the first time."""
        if model not in self._values:
            self._values[model] = self.minimise(model)
            self.lower_bounds.add(model, self._values[model])
        return self._values[model]

    def values(self, models: Sequence[Model]) -> FloatArray:
        """Give the losses of some models that ``Space.models`` gave for one size. A singular one gets ``inf``."""
        losses = np.full(len(models), math.inf)
        for place, model in enumerate(models):
            if self.space.redundant_term(model) is None:
                losses[place] = self.value(model)
        return losses

    def test(self, small: Model, large: Model) -> NestedTest:
        """Test a model against a larger one that includes it."""
        df = self.space.size(large) - self.space.size(small)
        return self.drop_test(self.value(small), df, large)

    def moves_at_once(self, *, are_drops: bool) -> int:
        """Give the most moves to bound between two looks at the clock."""
        return sys.maxsize

    def lower_bounds_near(self, model: Model, neighbours: Sequence[Model]) -> FloatArray:
        """Give a lower bound on the loss of each of some neighbours, which are one move from ``model``."""
        return np.array([self.lower_bounds.under(neighbour) for neighbour in neighbours])

    def in_order_of_fitting(self, sizes: Iterable[int]) -> list[int]:
        """Sort some sizes so that the fits of each give the best starts to those of the next."""
        return sorted(sizes)

    def values_by_size(self, models: Sequence[Model]) -> FloatArray:
        """Give the ``values`` of models of any sizes."""
        sizes = self.space.sizes_of(self.space.masks(models))
        losses = np.empty(len(models))
        for size in np.unique(sizes):
            losses[sizes == size] = self.values([models[place] for place in np.flatnonzero(sizes == size).tolist()])
        return losses

    def bounds_by_fitting(self, models: Sequence[Model]) -> FloatArray:
        """Fit some models together. That suits a loss whose batches cost less than any lower bound."""
        return self.values_by_size(models) * (1 - _ROUNDING_OF_BATCH)

    def bounds_renewed_for_rivals(
        self, model: Model, neighbours: Sequence[Model], bound_closely: Callable[[Sequence[Model]], FloatArray]
    ) -> FloatArray:
        """Bound some neighbours by the fits so far, and closely only those that may then be the best.

        A term that cost much to drop from a larger model still does, so most drops need no new work.
        """
        if all(len(neighbour) > len(model) for neighbour in neighbours):
            return bound_closely(neighbours)
        bounds = np.array([self.lower_bounds.under(neighbour) for neighbour in neighbours])

        def renew(is_wanted: BoolArray) -> None:
            wanted = list(itertools.compress(neighbours, is_wanted))
            if wanted:
                bounds[is_wanted] = np.maximum(bounds[is_wanted], bound_closely(wanted))
            for neighbour, bound in zip(wanted, bounds[is_wanted].tolist(), strict=True):
                self.lower_bounds.add(neighbour, bound)

        is_likely = bounds <= np.sort(bounds)[:_N_LIKELIEST].max()
        renew(is_likely)
        renew(~is_likely & (bounds <= bounds[is_likely].min()))
        return bounds

    def bounds(
        self, model: Model, leaving: IntArray, entering: IntArray, sizes: IntArray, tolerance: float
    ) -> FloatArray:
        """Give a lower bound on a model's loss after each of some moves.

        In move ``i``, the term ``leaving[i]`` leaves and ``entering[i]`` enters, which makes the size ``sizes[i]``.
        The bound is ``inf`` where the entering term adds nothing, or has too little tolerance (see ``Span.can_enter``).
        """
        allowed = np.flatnonzero(self._may_enter(model, leaving, entering, sizes, tolerance))
        lower_bounds = np.full(len(leaving), math.inf)
        if len(allowed) > 0:
            pairs = zip(leaving[allowed].tolist(), entering[allowed].tolist(), strict=True)
            lower_bounds[allowed] = self.lower_bounds_near(model, [after_move(model, *pair) for pair in pairs])
        return lower_bounds

    @cached_property
    def _least_tolerance(self) -> float:
        """That of any column in the full model, which must have full rank. In no smaller model is it lower."""
        inverse = np.linalg.inv(self.span.factor[: self.span.width, : self.span.width])
        return 1 / float(np.sum(inverse**2, axis=1).max(initial=1.0))

    def _may_enter(
        self, model: Model, leaving: IntArray, entering: IntArray, sizes: IntArray, tolerance: float
    ) -> BoolArray:
        """Tell for each move whether its entering term, if it has one, adds enough. Like moves are judged together."""
        may_enter = np.ones(len(leaving), dtype=bool)
        if self.span.full_rank and (tolerance == 0 or tolerance < self._least_tolerance):
            return may_enter
        kinds = np.column_stack([leaving, self.space.move_widths[entering], sizes])
        for kind in np.unique(kinds[entering != NONE], axis=0):
            old_term, width, size = kind.tolist()
            moves = np.flatnonzero(np.all(kinds == kind, axis=1))
            basis = self.space.basis(without(model, old_term))
            columns = np.asarray(self.space.starts)[entering[moves], None] + np.arange(width)
            may_enter[moves] = self.span.can_enter(basis, columns, size - len(basis), tolerance)
        return may_enter
