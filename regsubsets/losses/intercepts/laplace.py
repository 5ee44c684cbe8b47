"""Laplace's approximation of -2 log L, with its gradient. For a normal response it is exact.

With b the groups' effects at their mode, it is ``deviance + b'V⁻¹b + log det(I + VZ'WZ)``, where W has the rows'
observed curvatures there. That is what glmmTMB maximises.

The parameters are the coefficients of the standardised columns, then one for each variance, and last one for any shape.
Each of those is ``log(1 + value / unit)``. At 0 its slope still tells whether the value should grow, and far from 0 it
is a logarithm, in which the likelihood is nearly quadratic.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from regsubsets._typing import FloatArray, IntArray
from regsubsets.engine.algebra.levels import Levels
from regsubsets.engine.bounds.quasi_newton import SmoothProblem
from regsubsets.losses.glm.family import Expansion
from regsubsets.losses.intercepts.columns import Columns, SparseColumns
from regsubsets.losses.intercepts.elimination import Solution, System, plan
from regsubsets.losses.intercepts.families import Conditional
from regsubsets.losses.intercepts.integration import Integrand
from regsubsets.losses.recent import Recent
from regsubsets.sampling.groups import is_nested

#: The mode is found once a step moves no linear predictor by more than this. The loss is then right to its square.
_MODE_TOLERANCE = 1e-6
_MOST_STEPS = 100
_MOST_HALVINGS = 40
#: A step that moves no linear predictor further than this needs no check, since the curvatures hardly change over it.
_SAFE_STEP = 0.5
#: The last mode is no guide if it predicts a move of some linear predictor by more than this.
_FAR = 3.0
#: There is no likelihood where the parameter of a variance or a shape is larger.
_LARGEST_LOG = 80.0
_FURTHER_OUT = 2.0
_DIFFERENCE = 1e-5
#: A standard deviation of successes or counts counts as infinite if it still grows beyond this.
LARGEST_SD = 30.0
#: The likelihood is so flat there that a fit may end a little short of where its penalty begins.
_PENALISED_SD = 36.0
_REMEMBERED_CHECKS = 4096


class Excess(NamedTuple):
    """How far the approximation may be above the log-likelihood: by the larger of two amounts."""

    absolute: float
    share: float  #: of half the deviance
    safe_sd: float  #: a factor whose standard deviation is less than this needs no check


#: Beyond the first, a standard deviation is too large by a quarter or more. Beyond the second, it is about doubled.
DOUBTFUL = Excess(absolute=0.5, share=0.02, safe_sd=2.5)
_FALSE = Excess(absolute=1.0, share=0.05, safe_sd=3.5)


class Mode(NamedTuple):
    """The most likely effects of the groups, at some parameters."""

    params: FloatArray
    linear: FloatArray  #: where the ``rows`` were expanded, and the ``system`` was factorised
    rows: Expansion
    system: System
    effects: Solution
    step: FloatArray  #: what is left from ``linear`` to the mode itself
    penalised: float  #: the deviance, and the penalty on the effects

    @property
    def fixed(self) -> FloatArray:
        """The linear predictor without the groups' effects."""
        return self.linear + self.step - self.effects.totals


class Laplace(SmoothProblem):
    """The likelihood of the full model."""

    def __init__(
        self, rows: Conditional, columns: FloatArray, offset: FloatArray, factors: Sequence[IntArray], intercept: bool
    ) -> None:
        """``columns`` is the transposed design matrix, and ``factors`` has the codes of each random intercept."""
        self.rows = rows
        self.columns = columns
        self._multiplier: FloatArray | sparse.csr_array = columns
        self.offset = offset
        self.groupings = [Levels(codes) for codes in factors]
        self.plan = plan(dict(enumerate(factors)))
        self._intercept = intercept

        # At its unit, a variance is as large as the error of a typical group's own estimate.
        information = float(rows.expand(rows.starting_linear(), 0.0).curvatures.sum())
        units = [len(grouping) / information for grouping in self.groupings]
        if rows.unit_of_shape is not None:
            units.append(rows.unit_of_shape)
        self.units = np.array(units)
        self.n_columns = len(columns)
        self.column_of = np.append(np.arange(self.n_columns) - intercept, np.full(len(units), -1))
        self.least = np.append(np.full(self.n_columns, -np.inf), np.zeros(len(units)))
        self._last: Mode | None = None
        self._are_artefacts: Recent[bool] = Recent(_REMEMBERED_CHECKS)
        self._evaluated: tuple[Mode, tuple[float, FloatArray]] | None = None

    def make_sparse(self) -> None:
        """Work on a sparse copy of the columns, as suits those of fixed effects."""
        self._multiplier = sparse.csr_array(self.columns)

    def columns_at(self, places: IntArray) -> Columns | SparseColumns:
        """Give some of the columns."""
        if isinstance(self._multiplier, np.ndarray):
            return Columns(self.columns[places], self.plan)
        return SparseColumns(self._multiplier[places], self.groupings)

    @cached_property
    def parents(self) -> list[int | None]:
        """For each factor, the largest of those that it is nested in, if there is one."""
        by_size = sorted(range(len(self.groupings)), key=lambda factor: -len(self.groupings[factor]))
        parents: list[int | None] = []
        for factor, grouping in enumerate(self.groupings):
            smaller = by_size[by_size.index(factor) + 1 :]
            outer = [other for other in smaller if is_nested(grouping.codes, self.groupings[other].codes)]
            parents.append(outer[0] if outer else None)
        return parents

    def variances(self, params: FloatArray) -> FloatArray:
        """Give the variance of each random intercept."""
        return self._values(params)[: len(self.groupings)]

    def shape(self, params: FloatArray) -> float:
        """Give the family's shape, or 0 if it has none."""
        return 0.0 if self.rows.unit_of_shape is None else float(self._values(params)[-1])

    def _values(self, params: FloatArray) -> FloatArray:
        return self.units * np.expm1(params[self.n_columns :])

    def slopes_of_values(self, params: FloatArray) -> FloatArray:
        """Give the derivative of each variance, and of any shape, by its parameter."""
        return self.units * np.exp(params[self.n_columns :])

    @cached_property
    def cold_start(self) -> FloatArray:
        params = np.zeros(len(self.column_of))
        if self._intercept:
            params[0] = np.average(self.rows.starting_linear() - self.offset, weights=self.rows.weights)
        params[self.n_columns :] = np.log1p(0.5 / self.units)
        return params

    def other_starts(self, params: FloatArray, places: IntArray) -> Iterable[FloatArray]:
        """A variance of 0 can be a maximum of the likelihood beside a higher one. Then it rises again further out."""
        if self.is_artefact(params):
            yield self.cold_start
        for place in np.flatnonzero(params == self.least).tolist():
            start = params.copy()
            start[place] = _FURTHER_OUT
            if self.evaluate(start)[1][place] < 0:
                yield start

    # Where the approximation fails

    def is_artefact(self, params: FloatArray) -> bool:
        """Under a large variance, the rows of many groups are predicted all but perfectly at the mode.

        The curvature there vanishes, so the approximation misses the cliff beyond which they are not. It can then have
        a maximum that is far above the likelihood itself.
        """
        key = hash(params.tobytes())
        if key not in self._are_artefacts:
            self._are_artefacts.remember(key, self.exceeds_likelihood(params, _FALSE))
        return self._are_artefacts[key]

    def is_estimate(self, params: FloatArray) -> bool:
        """Tell whether the variances at the end of a fit have a meaning."""
        return not (self.is_artefact(params) or self.has_run_away(params))

    def exceeds_likelihood(self, params: FloatArray, allowed: Excess) -> bool:
        """Integrate over the effects of each factor in turn, with those of the others at their mode."""
        suspects = np.flatnonzero(self.variances(params) > allowed.safe_sd**2).tolist()
        if self.rows.is_quadratic or not suspects:
            return False
        mode = None if self.has_run_away(params) else self.mode(params)
        if mode is None:
            return True
        excess = sum(self.integrand(mode, factor).excess_of_laplace() for factor in suspects)
        half_deviance = self.evaluate(params)[0] / 2 + excess
        return excess > max(allowed.absolute, allowed.share * half_deviance)

    def integrand(self, mode: Mode, factor: int) -> Integrand:
        """Give the rows as a function of one factor's effects."""
        variance = float(self.variances(mode.params)[factor])
        effects = variance * mode.effects.pulls[factor]
        linear = mode.linear + mode.step
        return Integrand(self.rows, self.shape(mode.params), self.groupings[factor], variance, effects, linear)

    def has_run_away(self, params: FloatArray) -> bool:
        """Tell whether a variance is too large to have a meaning. That of a normal response never is."""
        return not self.rows.is_quadratic and max(self.variances(params)) > LARGEST_SD**2

    def _held_back(self, params: FloatArray, loss: float, gradient: FloatArray) -> tuple[float, FloatArray]:
        """Penalise a variance that has run away. Its fit then ends soon after, and can still bound smaller models."""
        if not self.has_run_away(params):
            return loss, gradient
        for factor, grouping in enumerate(self.groupings):
            place = self.n_columns + factor
            beyond = max(params[place] - math.log1p(_PENALISED_SD**2 / self.units[factor]), 0.0)
            loss += len(grouping) * beyond**2
            gradient[place] += 2 * len(grouping) * beyond
        return loss, gradient

    # The mode

    def mode(self, params: FloatArray) -> Mode | None:
        """Find the groups' effects, from those that were found last. Give None if there are none to be found."""
        if self._last is not None and self._last.params is params:
            return self._last
        if params[self.n_columns :].max() > _LARGEST_LOG:
            return None
        try:
            with np.errstate(all="ignore"):
                mode = self._mode(params)
        except np.linalg.LinAlgError:
            return None
        self._last = mode
        return mode

    def _mode(self, params: FloatArray) -> Mode | None:
        fixed = self.offset + params[: self.n_columns] @ self._multiplier
        variances = self.variances(params)
        shape = self.shape(params)
        no_step = np.zeros(len(fixed))
        if self.rows.is_quadratic:
            system = self._system_of_last(params) or self.plan.at(self.rows.weights, variances)
            effects = system.solve(self.rows.expand(fixed, shape).scores)
            linear = fixed + effects.totals
            rows = self.rows.expand(linear, shape)
            return Mode(params, linear, rows, system, effects, no_step, _penalised(rows, effects, variances))
        if not variances.any():  # then every effect is 0
            rows = self.rows.expand(fixed, shape)
            system = self.plan.at(rows.curvatures, variances)
            return Mode(params, fixed, rows, system, system.solve(rows.scores), no_step, float(rows.deviances.sum()))

        effects = self._start(params, fixed, variances)
        linear = fixed + effects.totals
        rows = self.rows.expand(linear, shape)
        for _ in range(_MOST_STEPS):
            system = self.plan.at(rows.curvatures, variances)
            proposed = system.solve(rows.scores + rows.curvatures * effects.totals)
            step = proposed.totals - effects.totals
            length = float(np.abs(step).max())
            if length < _MODE_TOLERANCE:
                change = float(step @ (rows.curvatures * step - 2 * rows.scores))
                penalised = _penalised(rows, proposed, variances) + change
                return Mode(params, linear, rows, system, proposed, step, penalised)
            if not math.isfinite(length):
                return None
            if length > _SAFE_STEP:
                effects, rows = self._shortened(effects, proposed, rows, fixed, variances, shape)
            else:
                effects = proposed
                rows = self.rows.expand(fixed + effects.totals, shape)
            linear = fixed + effects.totals
        return None

    def _start(self, params: FloatArray, fixed: FloatArray, variances: FloatArray) -> Solution:
        """Predict the effects from the rows as they were expanded last, or else from the response itself."""
        last = self._last
        if last is not None:
            system = self._system_of_last(params) or self.plan.at(last.rows.curvatures, variances)
            effects = system.solve(last.rows.scores + last.rows.curvatures * (last.linear - fixed))
            if np.abs(fixed + effects.totals - last.linear).max() < _FAR:
                return effects
        linear = self.rows.starting_linear()
        rows = self.rows.expand(linear, self.shape(params))
        return self.plan.at(rows.curvatures, variances).solve(rows.scores + rows.curvatures * (linear - fixed))

    def _system_of_last(self, params: FloatArray) -> System | None:
        """Give the last factorisation, if only the coefficients have changed since."""
        last = self._last
        if last is None or last.params[self.n_columns :].tolist() != params[self.n_columns :].tolist():
            return None
        return last.system

    def _shortened(
        self, old: Solution, new: Solution, rows: Expansion, fixed: FloatArray, variances: FloatArray, shape: float
    ) -> tuple[Solution, Expansion]:
        """Halve a step until it lowers the penalised deviance."""
        before = _penalised(rows, old, variances)
        for _ in range(_MOST_HALVINGS):
            rows = self.rows.expand(fixed + new.totals, shape)
            if _penalised(rows, new, variances) <= before:
                break
            pulls = {factor: (old.pulls[factor] + new.pulls[factor]) / 2 for factor in old.pulls}
            new = Solution((old.totals + new.totals) / 2, pulls)
        return new, rows

    # The loss and its derivatives

    def evaluate(self, params: FloatArray) -> tuple[float, FloatArray]:
        mode = self.mode(params)
        if mode is None:
            return math.inf, np.zeros(len(params))
        if self._evaluated is None or self._evaluated[0] is not mode:
            with np.errstate(all="ignore"):  # the steps avoid a point whose gradient is not finite
                self._evaluated = (mode, self._held_back(params, *self._loss_and_gradient(mode)))
        return self._evaluated[1]

    def _loss_and_gradient(self, mode: Mode) -> tuple[float, FloatArray]:
        params, linear, rows, system, effects, step, penalised = mode
        shape = self.shape(params)
        loss, precision = self.rows.loss_of(penalised, shape)

        # The determinant depends on the linear predictors through the curvatures. A parameter moves those predictors
        # itself, and then the mode takes some of the move back.
        spread = system.spread()
        by_linear = spread.variances * self.rows.skews(linear, rows, shape)
        taken_back = system.solve(by_linear)
        scores = rows.scores - rows.curvatures * step
        by_fixed = by_linear - rows.curvatures * taken_back.totals - 2 * precision * scores
        gradient = np.zeros(len(params))
        gradient[: self.n_columns] = self._multiplier @ by_fixed
        for factor, pulls in effects.pulls.items():
            of_mode = pulls @ (taken_back.pulls[factor] - precision * pulls)
            gradient[self.n_columns + factor] = spread.slopes[factor] + of_mode
        if self.rows.unit_of_shape is not None:
            slopes = self.rows.shape_slopes(linear + step, rows, shape)
            of_determinant = spread.variances @ slopes.curvatures + taken_back.totals @ slopes.scores
            gradient[-1] = slopes.saturated + slopes.deviances.sum() + of_determinant
        gradient[self.n_columns :] *= self.slopes_of_values(params)
        return loss + system.log_determinant + float(by_linear @ step), gradient

    def information(self, columns: Columns | SparseColumns, weights: FloatArray, variances: FloatArray) -> FloatArray:
        """Give that on the coefficients of some columns."""
        return columns.information(weights, variances)

    def beside_levels(
        self, columns: Columns | SparseColumns, weights: FloatArray, variances: FloatArray
    ) -> Columns | SparseColumns:
        """Take from some columns what any eliminated levels explain, by generalised least squares."""
        return columns

    def share_of_levels(self, factor: int, weights: FloatArray, variances: FloatArray, raised: float) -> float:
        """Add up the shares of their information that those levels lose, if a factor's variance is ``raised``."""
        return 0.0

    def count_finite_levels(self) -> int:
        """Count those that have a finite constant."""
        return 0

    def _weights_at(self, mode: Mode) -> FloatArray:
        """Give what each row adds to the information on its linear predictor."""
        return mode.rows.curvatures

    def curvature(self, params: FloatArray, places: IntArray) -> FloatArray:
        """Among the coefficients, leave out the determinant. For the few other parameters, take differences."""
        _, gradient = self.evaluate(params)
        mode = self._last
        if mode is None:
            return np.eye(len(places))
        k = len(places) - len(self.units)
        _, precision = self.rows.loss_of(mode.penalised, self.shape(params))
        curvature = np.empty((len(places), len(places)))
        information = self.information(self.columns_at(places[:k]), self._weights_at(mode), self.variances(params))
        curvature[:k, :k] = 2 * precision * information
        for position in range(k, len(places)):
            moved = params.copy()
            moved[places[position]] += _DIFFERENCE
            rises = (self.evaluate(moved)[1] - gradient)[places] / _DIFFERENCE
            curvature[position] = rises
            curvature[:, position] = rises
        return curvature


def _penalised(rows: Expansion, effects: Solution, variances: FloatArray) -> float:
    penalty = sum(variances[factor] * (pulls @ pulls) for factor, pulls in effects.pulls.items())
    return float(rows.deviances.sum() + penalty)
