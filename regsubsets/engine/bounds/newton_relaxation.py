"""The lower bounds for a smooth loss: on a batch of models, and on smaller models within them.

A model's own bound comes from Newton steps (``batch_newton.py``). Its last step leaves a quadratic approximation of the
deviance. Minimising that with some terms at zero gives a dual point of the smaller model, with no further fit. The
rise of the quadratic is Wald's statistic, which bounds nothing, but orders the branching and says which bounds are
worth working out.

The same moves give a bound from the side of the forced terms, on all the models that add just k free columns to them.
Take k + 1 disjoint groups of the free columns. Such a model lacks the whole of at least one group, so the least of the
k + 1 losses without a group bounds them all. That holds for any groups: the quadratic only helps to find costly ones.
"""

from dataclasses import dataclass, replace

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.algebra.stacked_algebra import Compact, invert_semidefinite, solve_each, times
from regsubsets.engine.bounds.batch_newton import BatchNewton, Iterates, are_not_all_zero, meet_dependent_equations
from regsubsets.engine.bounds.objective import Objective
from regsubsets.engine.bounds.quadratics import Quadratics, costly_groups, eliminate_backward
from regsubsets.engine.bounds.relaxation import Bounds, Proposals, Query, Relaxation

#: How near a bound must come to its deviance, as a share of that, to judge the model itself.
_FINE_TOLERANCE = 1e-6
#: The most numbers in an array over the rows of a batch, and the most models in one.
_BATCH_NUMBERS = 400_000
_BATCH_MODELS = 400
#: It pays to leave out the columns that no model of a batch has, if there are so many.
_MANY_UNUSED = 200
#: The quadratic is flat along a column whose curvature is under this share of the highest.
_FLAT = 1e-3
#: A slope between two standardised columns is taken for rounding up to this size.
_NO_SLOPE = 1e-6
#: Groups are sought for the models that keep at most so many free columns. More groups are seldom to be had.
_MOST_KEPT = 12
#: A group aims this share beyond the rise that is needed, since its bound may fall short of the quadratic.
_OVERSHOOT = 0.1
#: A greedy search has a fixed cost, which pays only if its trials times the rows of the data are at least so many.
#: The work on a node's small matrices counts as some more rows.
_LEAST_WORK = 160_000
_ROWS_FOR_MATRICES = 1000
#: Good submodels are sought in so many models, those with the most open sizes, and so many of them are proposed.
_MOST_SEARCHED = 32
_MOST_PROPOSED = 8


class NewtonRelaxation(Relaxation):
    """Bounds the deviance by duality. A start is the coefficients of all the columns.

    Where the loss is more than the deviance that ``newton`` knows, ``least_rest`` and ``most_rest`` bound the rest.
    """

    #: How near a bound must come to its deviance, as a share of that, to branch on it.
    rough_tolerance = 2e-3
    has_quadratics = True

    def __init__(self, exact: Objective, newton: BatchNewton, least_rest: float = 0.0, most_rest: float = 0.0) -> None:
        super().__init__(exact)
        self.batch = int(np.clip(_BATCH_NUMBERS // max(self.span.nobs, self.span.width), 1, _BATCH_MODELS))
        self.newton = newton
        self._least_rest = least_rest
        self._most_rest = most_rest
        self.start_of_full = exact.starts.get(exact.space.full)

    @property
    def cold_start(self) -> FloatArray:
        return self.newton.null_coefficients

    def bounds_toward(
        self, compact: Compact, iterates: Iterates, models: IntArray, changes: FloatArray, cutoffs: FloatArray
    ) -> FloatArray:
        """Do as ``BatchNewton.bounds_toward``, on the scale of the loss. Try a detour where that misses a cutoff."""
        lower_bounds = self.newton.bounds_toward(iterates, models, changes) + self._least_rest
        short = np.flatnonzero((lower_bounds <= cutoffs) & iterates.has_full_rank[models])
        by_detour = self.newton.bounds_by_detour(compact, iterates, models[short], changes[short]) + self._least_rest
        lower_bounds[short] = np.fmax(lower_bounds[short], by_detour)
        return lower_bounds

    def attempt(self, query: Query) -> Bounds:
        has_column = self.columns_of(query.included)
        if not query.drops.any():
            return self._bound_closely(query, has_column)
        compact = Compact.of(has_column)
        first_starts = np.where(has_column, query.starts, 0.0)
        lower_bounds, reached, starts, iterates = self._steps(
            self.newton, compact, first_starts, query.cutoffs, self.rough_tolerance
        )

        rises, multipliers = self.wald(compact, iterates.inverses, starts, query.drops)
        drop_bounds = np.fmax(query.known_drop_bounds, lower_bounds[:, None])  # no drop can lower the deviance
        estimates = np.fmax(drop_bounds, lower_bounds[:, None] + rises)
        hidden_rises = self._hidden_rises(compact, iterates, query.drops)
        return _QuadraticBounds(
            lower_bounds=lower_bounds,
            reached=reached,
            starts=starts,
            drop_bounds=drop_bounds,
            priorities=estimates + hidden_rises,
            relaxation=self,
            compact=compact,
            iterates=iterates,
            multipliers=multipliers,
            estimates=estimates,
            hidden_rises=hidden_rises,
            drops=query.drops,
        )

    def _bound_closely(self, query: Query, has_column: BoolArray) -> Bounds:
        """Bound just the models themselves. In a wide design they have few of the columns, so leave the others out."""
        newton = self.newton
        used: IntArray | slice = slice(None)
        is_used = has_column.any(axis=0) | (newton.null_coefficients != 0)
        if np.count_nonzero(~is_used) >= _MANY_UNUSED:
            used = np.flatnonzero(is_used)
            newton = newton.on_columns(used)
        first_starts = np.where(has_column[:, used], query.starts[:, used], 0.0)
        compact = Compact.of(has_column[:, used])
        starts = np.zeros(query.starts.shape)
        lower_bounds, reached, starts[:, used], _ = self._steps(
            newton, compact, first_starts, query.cutoffs, _FINE_TOLERANCE
        )
        drop_bounds = query.known_drop_bounds.copy()
        return Bounds(lower_bounds, reached, starts, drop_bounds, priorities=np.zeros(drop_bounds.shape))

    def _steps(
        self, newton: BatchNewton, compact: Compact, starts: FloatArray, cutoffs: FloatArray, tolerance: float
    ) -> tuple[FloatArray, FloatArray, FloatArray, Iterates]:
        """Give lower bounds on the loss, losses that are reached, better starts, and the last iterates."""
        deviance_bounds, iterates = newton.raise_bounds(compact, starts, cutoffs - self._least_rest, tolerance)
        trusted_steps = np.where(iterates.is_feasible[:, None], iterates.steps, 0.0)
        better_starts = iterates.coefficients + compact.spread(trusted_steps)
        reached = iterates.deviances + newton.rounding + self._most_rest
        return deviance_bounds + self._least_rest, reached, better_starts, iterates

    def _hidden_rises(self, compact: Compact, iterates: Iterates, drops: BoolArray) -> FloatArray:
        """Estimate, by term, the cost of dropping its columns that separate some rows.

        The quadratic is flat along such a column, so Wald's statistic is about 0 however much the column matters.
        The estimate is the rise of the deviance itself, with the other coefficients left as they are.
        """
        curvatures = np.diagonal(iterates.hessians, axis1=1, axis2=2)
        is_flat = compact.spread(curvatures < _FLAT * curvatures.max(axis=1, keepdims=True)) > 0
        is_flat = is_flat[:, self.n_intercept :] & drops[:, self.space.term_of]
        rises = np.zeros(drops.shape)
        for term in np.unique(self.space.term_of[is_flat.any(axis=0)]).tolist():
            is_dropped = is_flat & (self.space.term_of == term)
            models = np.flatnonzero(is_dropped.any(axis=1))
            coefficients = iterates.coefficients[models]
            coefficients[:, self.n_intercept :][is_dropped[models]] = 0.0
            deviances = self.newton.try_coefficients(coefficients).deviances
            rises[models, term] = np.fmax(deviances - iterates.deviances[models], 0.0)
        return rises


@dataclass(eq=False)
class _QuadraticBounds(Bounds):
    """Bounds that keep their quadratic approximations, whose minima are ``starts``. ``rows`` are indices of models."""

    relaxation: NewtonRelaxation
    compact: Compact
    iterates: Iterates
    multipliers: FloatArray  #: by column: the Lagrange multiplier of the constraint that its term is zero
    estimates: FloatArray  #: by term: the deviance without it, by Wald's statistic
    hidden_rises: FloatArray  #: by term: what that statistic misses where rows are separated
    drops: BoolArray  #: by term: whether the multipliers and the estimate were worked out for it

    def _gradients_of_drops(self, rows: IntArray, terms: IntArray) -> FloatArray:
        """Give, by slot, the gradient whose Newton step takes a term of each model to zero at the least cost."""
        intercept_term = np.full(self.relaxation.n_intercept, -1)  # which is no term's number
        term_of_column = np.append(intercept_term, self.relaxation.space.term_of)
        is_dropped = term_of_column == terms[:, None]
        return self.compact.take(rows).gather(np.where(is_dropped, -self.multipliers[rows], 0.0))

    def _steps_of_drops(self, rows: IntArray, terms: IntArray, gradients: FloatArray) -> FloatArray:
        """Multiply each gradient by its model's inverse Hessian. A copy of that for each drop could fill the memory."""
        by_term = np.zeros((*self.drops.shape, gradients.shape[1]))
        by_term[rows, terms] = gradients
        return np.asarray((by_term @ self.iterates.inverses)[rows, terms])

    def starts_without(self, rows: IntArray, terms: IntArray) -> FloatArray:
        steps = self._steps_of_drops(rows, terms, self._gradients_of_drops(rows, terms))
        is_known = self.drops[rows, terms] & self.iterates.is_feasible[rows]
        steps[~is_known] = 0.0
        return self.starts[rows] + self.compact.take(rows).spread(steps)

    def tighten(self, rows: IntArray, terms: IntArray, cutoffs: FloatArray) -> None:
        iterates = self.iterates
        may_pass = (self.drop_bounds[rows, terms] <= cutoffs) & (self.estimates[rows, terms] > cutoffs)
        is_wanted = may_pass & self.drops[rows, terms] & iterates.is_feasible[rows]
        rows = rows[is_wanted]
        terms = terms[is_wanted]

        gradients = self._gradients_of_drops(rows, terms)
        steps = self._steps_of_drops(rows, terms, gradients)
        lower_bounds = self._bounds_after(rows, steps, gradients, cutoffs[is_wanted])
        self.drop_bounds[rows, terms] = np.fmax(self.drop_bounds[rows, terms], lower_bounds)

    def _bounds_after(
        self, rows: IntArray, steps: FloatArray, gradients: FloatArray, cutoffs: FloatArray
    ) -> FloatArray:
        """Bound the submodels that some steps lead to. ``gradients`` matter only in the slots of dependent columns."""
        iterates = self.iterates
        changes = self.compact.take(rows).spread(steps)
        lower_bounds = self.relaxation.bounds_toward(self.compact, iterates, rows, changes, cutoffs)

        singular = np.flatnonzero(~iterates.has_full_rank[rows])
        if len(singular) > 0:
            models = rows[singular]
            is_valid = meet_dependent_equations(
                iterates.hessians[models], iterates.inverses[models], steps[singular], gradients[singular]
            )
            lower_bounds[singular[~is_valid]] = 0.0
        return lower_bounds

    def bound_few_kept(self, cutoffs: FloatArray) -> FloatArray | None:
        is_wanted = self._are_open(cutoffs) & (cutoffs < np.inf)
        rows, n_kept = np.nonzero(is_wanted[:, : _MOST_KEPT + 1])
        if not self._is_worth_a_search(len(rows)):
            return None
        to_pass = cutoffs[rows, n_kept]
        targets = (1 + _OVERSHOOT) * (to_pass - self.lower_bounds[rows])
        groups = costly_groups(self._quadratics(rows), n_kept + 1, targets)

        models = rows[groups.trials]
        steps = groups.minimisers - self.compact.gather(self.starts)[models]
        by_group = self._bounds_after(models, steps, np.zeros(steps.shape), to_pass[groups.trials])
        lower_bounds = np.zeros(cutoffs.shape)
        lower_bounds[models, n_kept[groups.trials]] = np.inf
        np.minimum.at(lower_bounds, (models, n_kept[groups.trials]), np.fmax(by_group, 0.0))
        return lower_bounds

    def propose(self, cutoffs: FloatArray) -> Proposals | None:
        n_open = np.count_nonzero(self._are_open(cutoffs), axis=1)
        if not self._is_worth_a_search(int(np.count_nonzero(n_open))):
            return None
        rows = np.argsort(-n_open, kind="stable")[:_MOST_SEARCHED]
        rows = rows[n_open[rows] > 0]
        found = eliminate_backward(self._quadratics(rows), cutoffs[rows] - self.lower_bounds[rows, None])
        best = np.argsort(-found.leads, kind="stable")[:_MOST_PROPOSED]
        best = best[found.leads[best] > 0]
        compact = self.compact.take(rows[best])
        by_column = compact.spread(found.is_kept[best].astype(float))[:, self.relaxation.n_intercept :]
        kept = np.add.reduceat(by_column, self.relaxation.space.starts[:-1], axis=1) > 0
        return Proposals(rows[best], kept, compact.spread(found.minimisers[best]))

    def _are_open(self, cutoffs: FloatArray) -> BoolArray:
        """Tell which of each model's cutoffs its bound has not passed. None count if it has no dual point."""
        return self.iterates.is_feasible[:, None] & (self.lower_bounds[:, None] <= cutoffs)

    def _is_worth_a_search(self, n_trials: int) -> bool:
        return n_trials > 0 and n_trials * (self.relaxation.span.nobs + _ROWS_FOR_MATRICES) >= _LEAST_WORK

    def _quadratics(self, rows: IntArray) -> Quadratics:
        """Start a trial on the quadratic of each of some models. The columns of its ``drops`` are free."""
        is_free = np.zeros(self.starts.shape)
        is_free[:, self.relaxation.n_intercept :] = self.drops[:, self.relaxation.space.term_of]
        may_leave = (self.compact.gather(is_free) > 0) & ~self._have_stand_ins()
        return Quadratics(self.iterates.inverses, self.compact.gather(self.starts), may_leave, rows)

    def _have_stand_ins(self) -> BoolArray:
        """Mark the slots that a dependent column could replace in the rows that are kept. Their drops prove nothing."""
        iterates = self.iterates
        singular = np.flatnonzero(~iterates.has_full_rank)
        inverses = iterates.inverses[singular]
        is_dependent = np.diagonal(inverses, axis1=1, axis2=2) == 0
        slopes = inverses @ iterates.hessians[singular]  # of each column, regressed on the independent ones
        has_stand_in = np.zeros(iterates.steps.shape, dtype=bool)
        has_stand_in[singular] = np.any((np.abs(slopes) > _NO_SLOPE) & is_dependent[:, None, :], axis=2)
        return has_stand_in

    def estimated_without(self, term: int) -> Bounds | None:
        relaxation = self.relaxation
        iterates = self.iterates
        if not (iterates.has_full_rank[0] and iterates.is_feasible[0]):
            return None
        columns = relaxation.n_intercept + np.array(relaxation.space.columns([term]))
        inverses = _inverses_without(iterates.inverses[:1], self.compact.slots[0, columns])
        starts = self.starts_without(np.array([0]), np.array([term]))
        rises, multipliers = relaxation.wald(self.compact, inverses, starts, self.drops)
        return replace(
            self,
            starts=starts,
            priorities=self.lower_bounds[:, None] + rises + self.hidden_rises,
            iterates=iterates._replace(inverses=inverses),
            multipliers=multipliers,
        )

    def rises_of_subsets(self, terms: list[int]) -> FloatArray | None:
        """Where rows are separated, the quadratic is flat along a column that matters, and so is no guide."""
        if not (self.iterates.has_full_rank[0] and self.iterates.is_feasible[0]) or self.hidden_rises.any():
            return None
        return self.relaxation.wald_of_subsets(self.compact, self.iterates.inverses, self.starts, terms)

    def within(self, rows: IntArray, included: BoolArray, cutoffs: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Minimise each parent's quadratic over the columns of the smaller model, and move the dual point that way.

        Where that cannot be done, the bound is 0 and the start is the parent's.
        """
        iterates = self.iterates
        has_column = self.relaxation.columns_of(included)
        parent_lacks_column = self.compact.spread(np.ones(iterates.steps.shape))[rows] == 0
        # Where terms overlap, a smaller model may be spanned by a column that its parent did not need.
        is_nested = ~np.any(has_column & parent_lacks_column, axis=1)
        usable = np.flatnonzero(iterates.has_full_rank[rows] & iterates.is_feasible[rows] & is_nested)
        parents = rows[usable]

        starts = self.starts[rows]
        starts[usable] = self._minima_within(parents, Compact.of(has_column[usable]))
        changes = starts[usable] - self.starts[parents]
        lower_bounds = np.zeros(len(rows))
        lower_bounds[usable] = self.relaxation.bounds_toward(self.compact, iterates, parents, changes, cutoffs[usable])
        return lower_bounds, starts

    def _minima_within(self, parents: IntArray, children: Compact) -> FloatArray:
        """Give, by column, the coefficients of each child that minimise its parent's quadratic."""
        hessians = self.iterates.hessians
        right_sides = times(hessians, self.compact.gather(self.starts))  # of the parents' normal equations
        slots = np.take_along_axis(self.compact.slots[parents], children.places, axis=1)
        slots = np.maximum(slots, 0)  # a slot that the child does not use may hold any column
        child_hessians = hessians[parents[:, None, None], slots[:, :, None], slots[:, None, :]]
        child_right_sides = right_sides[parents[:, None], slots]

        # The quadratic says nothing of a column that is 0 in every row that is kept, so that keeps its coefficient.
        is_determined = children.is_used & are_not_all_zero(child_hessians)
        solutions = solve_each(child_hessians, child_right_sides, is_determined)
        unchanged = children.gather(self.starts[parents])
        return children.spread(np.where(is_determined, solutions, unchanged))


def _inverses_without(inverses: FloatArray, slots: IntArray) -> FloatArray:
    """Turn inverse Hessians into those of the models that lack some slots, by the Schur complement."""
    covariances = inverses[:, :, slots]
    explained = covariances @ invert_semidefinite(covariances[:, slots]) @ covariances.transpose(0, 2, 1)
    smaller = inverses - explained
    smaller[:, slots] = 0.0
    smaller[:, :, slots] = 0.0
    return smaller
