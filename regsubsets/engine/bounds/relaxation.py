"""A relaxation stands in for a loss while models are ruled out. It bounds many models at once, without fitting them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.engine.algebra.stacked_algebra import Compact, invert_semidefinite, times
from regsubsets.engine.bounds.objective import NestedTest, Objective
from regsubsets.engine.bounds.quadratics import rises_of_subsets
from regsubsets.engine.models.space import model_of

#: A lower bound rules a model out only if it exceeds the cutoff by this share, which covers its rounding.
ALLOWANCE = 1e-7
#: Where a loss that is reached exceeds a lower bound by less than this share, that loss is the minimum.
_SETTLED = 1e-8
#: A greedy method's drops share one fit of their model, so this many batches go between two looks at the clock.
_BATCHES_OF_DROPS = 8


class Query(NamedTuple):
    """Models to bound, with a row for each. An array "by term" has a column for each term of the space.

    A *drop* is the model without one of its terms. The cutoffs only save work: a bound that exceeds its cutoff has
    done its job, and needs no more raising.
    """

    included: BoolArray  #: by term
    starts: FloatArray  #: where each fit should begin; only the relaxation knows what these numbers mean
    cutoffs: FloatArray  #: for the model itself
    drops: BoolArray  #: by term: whether its drop is to be bounded too
    known_drop_bounds: FloatArray  #: by term
    drop_cutoffs: FloatArray  #: column i has the cutoff for the i-th most costly drop

    @classmethod
    def of_models(cls, included: BoolArray, starts: FloatArray, cutoffs: FloatArray) -> "Query":
        """Ask for close bounds on some models, and for none on their drops."""
        no_drops = np.zeros_like(included)
        return cls(included, starts, cutoffs, no_drops, np.zeros(included.shape), np.zeros((len(included), 0)))

    @classmethod
    def of_drops(cls, included: BoolArray, starts: FloatArray, drops: BoolArray) -> "Query":
        """Ask for rough bounds on some models, and for the order of their drops."""
        no_cutoffs = np.full(len(included), math.inf)
        return cls.of_models(included, starts, no_cutoffs)._replace(drops=drops)


class Proposals(NamedTuple):
    """Submodels that look good, with a row for each."""

    rows: IntArray  #: the model of the query that it lies within
    kept: BoolArray  #: by term: which of that model's drops it keeps
    starts: FloatArray


@dataclass(eq=False)
class Bounds:
    """The answer to a ``Query``. A subclass may keep what it takes to answer the further questions below."""

    lower_bounds: FloatArray  #: on the loss of each model; NaN where an attempt failed
    reached: FloatArray  #: a loss that some coefficients reach, which is an upper bound
    starts: FloatArray  #: where a fit of the model, or of one near it, should begin
    drop_bounds: FloatArray  #: by term: a lower bound on the loss of its drop
    priorities: FloatArray  #: by term: an estimate of the loss of its drop, which orders the branching

    @classmethod
    def unknown(cls, query: Query, lower_bounds: FloatArray) -> "Bounds":
        """Make an answer that says no more than some lower bounds, and what the query knew."""
        reached = np.full(len(lower_bounds), math.inf)
        return cls(
            lower_bounds,
            reached,
            query.starts.copy(),
            query.known_drop_bounds.copy(),
            np.zeros(query.known_drop_bounds.shape),
        )

    def tighten(self, rows: IntArray, terms: IntArray, cutoffs: FloatArray) -> None:
        """Raise those of some ``drop_bounds`` that could pass their cutoffs. Most drops never need this work."""

    def starts_without(self, rows: IntArray, terms: IntArray) -> FloatArray:
        """Say where the fits of some drops should begin."""
        return self.starts[rows]

    def estimated_without(self, term: int) -> "Bounds | None":
        """Give the priorities and the start of one drop of the first model, if they follow without a fit."""
        return None

    def rises_of_subsets(self, terms: list[int]) -> FloatArray | None:
        """Estimate the rise of the first model's loss without each subset of some terms, if it has a quadratic."""
        return None

    def of_subsets(self, included: BoolArray, cutoffs: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Give a lower bound and a start for some submodels of the first model, which has a quadratic."""
        found = self.within(np.zeros(len(included), dtype=np.intp), included, cutoffs)
        assert found is not None
        return found

    def within(self, rows: IntArray, included: BoolArray, cutoffs: FloatArray) -> tuple[FloatArray, FloatArray] | None:
        """Give a lower bound and a start for a submodel of each of some models, if that is far cheaper than a fit."""
        return None

    # In the next two, ``cutoffs[i, k]`` is for the submodels of model i that keep k columns of the terms in its drops.

    def bound_few_kept(self, cutoffs: FloatArray) -> FloatArray | None:
        """Bound the submodels that keep at most k such columns, if that is cheap. A bound of 0 says nothing."""
        return None

    def propose(self, cutoffs: FloatArray) -> Proposals | None:
        """Guess a few submodels that are under their cutoffs, if that is cheap."""
        return None


class _LatestStart(NamedTuple):
    model: Model
    start: FloatArray


class _LatestDrops(NamedTuple):
    terms: frozenset[int]
    drop_bounds: FloatArray


class Relaxation(Objective):
    """Bounds models by fitting them. A subclass gives ``attempt``, and only what that fails on is fitted.

    Threads may share it, and it survives pickling if the exact loss does. It is also an ``Objective`` of its own, on
    which the greedy methods run far faster than on the exact loss.
    """

    batch = 1  #: the number of models that it likes to bound at a time
    has_quadratics = False  #: whether its bounds keep the quadratic approximations of their models

    def __init__(self, exact: Objective) -> None:
        super().__init__(exact.span, exact.space, has_intercept=exact.has_intercept)
        self.exact = exact
        self.n_intercept = int(exact.has_intercept)  #: the number of columns before the candidates'
        #: Where a fit of the model with every term should begin, once that is known.
        self.start_of_full: FloatArray | None = None
        # What the last step of a greedy method left, for the next to go on from.
        self._latest_start: _LatestStart | None = None
        self._latest_drops = _LatestDrops(frozenset(), np.zeros(0))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.exact,)

    # What a subclass may give

    @property
    def cold_start(self) -> FloatArray:
        """Where a fit begins if no other is near."""
        return np.zeros(0)

    def attempt(self, query: Query) -> Bounds:
        """Answer a query, with the lower bound NaN where that fails. No drop in it has a part in a dependency."""
        return Bounds.unknown(query, np.full(len(query.included), math.nan))

    def bound_additions(self, forced: BoolArray, free: BoolArray, most_added: IntArray) -> FloatArray | None:
        """Bound the models that add a few free terms to the forced ones, if that is far cheaper than branching.

        Entry ``[i, k]`` bounds the models of node i whose size exceeds that of its forced terms by k, for each k up to
        ``most_added[i]``. It may be 0, which says nothing.
        """
        return None

    # Tools for a subclass

    @property
    def start_of_root(self) -> FloatArray:
        """Where a fit of the model with every term begins."""
        return self.cold_start if self.start_of_full is None else self.start_of_full

    def columns_of(self, included: BoolArray) -> BoolArray:
        """Give a mask of the columns of some models, with the intercept's first."""
        intercepts = np.ones((len(included), self.n_intercept), dtype=bool)
        return np.hstack([intercepts, self.space.bases_of(included)])

    def wald(
        self, compact: Compact, inverses: FloatArray, coefficients: FloatArray, drops: BoolArray
    ) -> tuple[FloatArray, FloatArray]:
        """Give the Wald statistic b' inv(V) b of each term, and by column the Lagrange multipliers inv(V) b.

        Here b has the term's coefficients, and V is its block of the inverse Hessian. The statistic is the rise of the
        quadratic approximation when b is constrained to 0. A term of several columns is right only among ``drops``.
        """
        variances = compact.spread(np.diagonal(inverses, axis1=1, axis2=2))
        multipliers = np.divide(coefficients, variances, out=np.zeros_like(variances), where=variances > 0)
        wide_terms = np.flatnonzero((self.space.width_array > 1) & drops.any(axis=0))
        for term in wide_terms.tolist():
            rows = np.flatnonzero(drops[:, term])[:, None]
            columns = self.n_intercept + np.array(self.space.columns([term]))
            slots = compact.slots[rows, columns]
            covariances = inverses[rows[:, :, None], slots[:, :, None], slots[:, None, :]]
            multipliers[rows, columns] = times(invert_semidefinite(covariances), coefficients[rows, columns])
        by_column = (multipliers * coefficients)[:, self.n_intercept :]
        statistics = np.add.reduceat(by_column, self.space.starts[:-1], axis=1)
        return statistics, multipliers

    def wald_of_subsets(
        self, compact: Compact, inverses: FloatArray, coefficients: FloatArray, terms: list[int]
    ) -> FloatArray | None:
        """Give the first model's Wald statistic of each subset of some terms, or None if a column has no variance."""
        columns = self.n_intercept + np.array(self.space.columns(terms), dtype=np.intp)
        slots = compact.slots[0, columns]
        covariance = inverses[0][np.ix_(slots, slots)]
        if not covariance.diagonal().all():
            return None
        return rises_of_subsets(covariance, coefficients[0, columns], [self.space.widths[term] for term in terms])

    # For the exact search

    def are_saturated(self, sizes: IntArray) -> BoolArray:
        """Tell which sizes leave no residual degree of freedom, so that no lower bound above 0 can be hoped for."""
        return sizes + self.span.intercept >= self.span.nobs

    def relax(self, query: Query) -> Bounds:
        """Bound some models and some of their drops. This never fails: what the attempt leaves is done more slowly."""
        is_answered = query.drops.copy()
        if is_answered.any():
            is_answered &= ~self.space.in_dependency(query.included)
        bounds = self.attempt(query._replace(drops=is_answered))
        for row in np.flatnonzero(np.isnan(bounds.lower_bounds)).tolist():
            loss = self._fit(model_of(query.included[row]))
            bounds.lower_bounds[row] = loss
            bounds.reached[row] = loss
            bounds.starts[row] = query.starts[row]
            bounds.drop_bounds[row] = query.known_drop_bounds[row]
            is_answered[row] = False
        np.maximum(bounds.drop_bounds, bounds.lower_bounds[:, None], out=bounds.drop_bounds)

        is_unanswered = query.drops & ~is_answered
        if is_unanswered.any():
            bounds.priorities[is_unanswered] = math.inf
            is_not_ruled_out = bounds.drop_bounds <= query.cutoffs[:, None]
            self._bound_drops_as_models(query, bounds, is_unanswered & is_not_ruled_out)
        return bounds

    def _bound_drops_as_models(self, query: Query, bounds: Bounds, drops: BoolArray) -> None:
        """Bound each of some drops as a model of its own, and put what that gives into ``bounds``."""
        rows, terms = np.nonzero(drops)
        submodels = query.included[rows]
        submodels[np.arange(len(rows)), terms] = False

        # A term that adds no dimension costs nothing to drop.
        is_costless = self.space.sizes_of(submodels) == self.space.sizes_of(query.included)[rows]
        bounds.priorities[rows[is_costless], terms[is_costless]] = bounds.lower_bounds[rows[is_costless]]

        rows = rows[~is_costless]
        terms = terms[~is_costless]
        lower_bounds, reached = self.bound_models(submodels[~is_costless], bounds.starts[rows], query.cutoffs[rows])
        bounds.drop_bounds[rows, terms] = np.maximum(bounds.drop_bounds[rows, terms], lower_bounds)
        bounds.priorities[rows, terms] = reached

    def bound_models(
        self, included: BoolArray, starts: FloatArray, cutoffs: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Give a lower bound and a loss that is reached for any number of models, a batch at a time."""
        lower_bounds = np.empty(len(included))
        reached = np.empty(len(included))
        for first in range(0, len(included), self.batch):
            rows = slice(first, first + self.batch)
            bounds = self.relax(Query.of_models(included[rows], starts[rows], cutoffs[rows]))
            lower_bounds[rows] = bounds.lower_bounds
            reached[rows] = bounds.reached
        return lower_bounds, reached

    def settle(self, model: Model, lower_bound: float, reached: float) -> float:
        """Give a model's minimum: from its two bounds if they meet, and otherwise by the exact fit."""
        if reached <= lower_bound * (1 + _SETTLED):
            return reached
        return self._fit(model)

    def _fit(self, model: Model) -> float:
        with self.exact.lock:
            return self.exact.value(model)

    # For the greedy methods

    def moves_at_once(self, *, are_drops: bool) -> int:
        return _BATCHES_OF_DROPS * self.batch if are_drops else self.batch

    def minimise(self, model: Model) -> float:
        included = self.space.masks([model])
        lower_bounds, reached = self.bound_models(included, self._warm_start[None], np.array([math.inf]))
        return self.settle(model, lower_bounds[0], reached[0])

    def drop_test(self, smaller: float, df: int, large: Model) -> NestedTest:
        """Rank the moves of a greedy path by their gain for each dimension. It is no test."""
        gain = (smaller - self.value(large)) / max(df, 1)
        return NestedTest(gain, -gain)

    def lower_bounds_near(self, model: Model, neighbours: Sequence[Model]) -> FloatArray:
        included = self.space.masks(neighbours)
        if all(len(neighbour) < len(model) for neighbour in neighbours):
            dropped_terms = np.argmax(self.space.masks([model]) & ~included, axis=1)
            return self._bound_drops(model, dropped_terms) / (1 + ALLOWANCE)
        starts = np.tile(self._start_of(model), (len(included), 1))
        lower_bounds, reached = self.bound_models(included, starts, np.full(len(included), math.inf))
        is_settled = reached <= lower_bounds * (1 + _SETTLED)
        for place in np.flatnonzero(is_settled).tolist():
            self._values.setdefault(neighbours[place], float(reached[place]))
        return lower_bounds / (1 + ALLOWANCE)

    @property
    def _warm_start(self) -> FloatArray:
        return self.start_of_root if self._latest_start is None else self._latest_start.start

    def _start_of(self, model: Model) -> FloatArray:
        """Give the point at which a fit of the model ends, where those of its neighbours should begin."""
        if self._latest_start is None or self._latest_start.model != model:
            query = Query.of_models(self.space.masks([model]), self._warm_start[None], np.array([math.inf]))
            self._latest_start = _LatestStart(model, self.relax(query).starts[0])
        return self._latest_start.start

    def _bound_drops(self, model: Model, terms: IntArray) -> FloatArray:
        """Bound some drops of a model: closely only where one may be the best drop of its width."""
        query = Query.of_drops(self.space.masks([model]), self._start_of(model)[None], self.space.masks([terms]))
        if self._latest_drops.terms.issuperset(model):  # the bounds of a larger model's drops still hold
            query = query._replace(known_drop_bounds=self._latest_drops.drop_bounds[None])

        # The estimates say about how costly the best drop of each width is. Twice that rise, and a little more in
        # case it is 0, is high enough for a bound to rule its drop out.
        rough = self.relax(query)
        loss = rough.lower_bounds[0]
        estimates = rough.priorities[0, terms]
        widths = self.space.width_array[terms]
        highest_of_the_best = max(estimates[widths == width].min() for width in np.unique(widths))
        cutoff = loss + 2 * (highest_of_the_best - loss) + loss / (4 * self.span.nobs)
        cutoffs = np.full(len(terms), cutoff)

        bounds = self.relax(query._replace(drop_cutoffs=cutoffs[None]))
        bounds.tighten(np.zeros_like(terms), terms, cutoffs)
        self._latest_drops = _LatestDrops(frozenset(model), bounds.drop_bounds[0])
        return bounds.drop_bounds[0, terms]
