"""Laplace's approximation where each eliminated level has a constant, which is at its best at any parameters.

The loss has no slope by those constants, so its gradient by the parameters is as if they were an offset. They enter
the equations of the groups' effects as those of one more factor, whose variance is all but infinite. That gives their
Newton steps, but for the small curvature of the determinant.
"""

import math
from collections.abc import Sequence

import numpy as np

from regsubsets._errors import SolverError
from regsubsets._typing import FloatArray, IntArray
from regsubsets.engine.algebra.levels import Levels
from regsubsets.losses.glm.newton import AS_GOOD_AS_INFINITE
from regsubsets.losses.intercepts.columns import Columns, SparseColumns, information_under
from regsubsets.losses.intercepts.elimination import dense_size, plan
from regsubsets.losses.intercepts.families import Conditional
from regsubsets.losses.intercepts.laplace import Laplace, Mode

#: The levels' variance in those equations. It only damps the steps, and does not change where they end.
_VAST_VARIANCE = 1e9
_MOST_TRIALS = 60
#: A fit avoids a few points at which the constants are not found. More of them may hide its minimum.
_MOST_FAILURES = 5
_LONGEST_STEP = 3.0
#: The constants are at their best once a step would gain less than this, in units of -2 log L.
_NEGLIGIBLE_GAIN = 1e-10
#: A step is taken unless it raises the loss by more than this share, which covers the error of the mode.
_ROUNDING = 1e-11
#: The levels may add this many rows to the dense matrix, or this share of their own number.
_FEW_ROWS = 100
_SMALL_SHARE = 0.25


class UnsettledError(SolverError):
    """The steps do not find the constants, as where a variance runs away and the determinant curves sharply."""


def is_worthwhile(factors: Sequence[IntArray], levels: Levels) -> bool:
    """If the levels cross many groups, each step for the constants costs as much as one on the factor's columns."""
    alone = dense_size(plan(dict(enumerate(factors))))
    joint = dense_size(plan(dict(enumerate([*factors, levels.codes]))))
    return joint - alone <= max(_FEW_ROWS, _SMALL_SHARE * len(levels))


class WithinLaplace(Laplace):
    """Its ``offset`` includes the constants of the last mode."""

    def __init__(
        self, rows: Conditional, columns: FloatArray, offset: FloatArray, factors: Sequence[IntArray], levels: Levels
    ) -> None:
        near_response = levels.means(rows.starting_linear() - offset, rows.weights)
        constants = near_response + AS_GOOD_AS_INFINITE * levels.common_signs(rows.sides)
        self._cold_offset = offset + levels.spread(constants)
        super().__init__(rows, columns, self._cold_offset, factors, intercept=False)
        self._levels = levels
        self._n_failures = 0
        self._joint_plan = plan(dict(enumerate([*factors, levels.codes])))

    def _mode(self, params: FloatArray) -> Mode | None:
        """Start from the last constants. Those of parameters that were far off may be a worse start than none."""
        mode = self._best_constants(params, self.offset) or self._best_constants(params, self._cold_offset)
        self._n_failures += mode is None
        if mode is None and self._n_failures > _MOST_FAILURES:
            raise UnsettledError("The fixed effects could not be found. Merge rare levels, or use fewer terms.")
        return mode

    def _at(self, params: FloatArray, offset: FloatArray) -> tuple[Mode | None, float]:
        """Give the mode and the loss at other constants."""
        self.offset = offset
        mode = super()._mode(params)
        if mode is None:
            return None, math.inf
        self._last = mode
        return mode, self.evaluate(params)[0]

    def _best_constants(self, params: FloatArray, offset: FloatArray) -> Mode | None:
        """Take steps, and halve any that raises the loss. One is always taken, since curvatures are differences."""
        least_loss = math.inf
        step = np.zeros(len(self._levels))
        for number in range(_MOST_TRIALS):
            mode, loss = self._at(params, offset + self._levels.spread(np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)))
            if mode is not None and loss < least_loss + _ROUNDING * abs(loss):
                offset = self.offset
                least_loss = loss
                step, gain = self._step(mode)
                if gain < _NEGLIGIBLE_GAIN and number > 0:
                    return mode
            elif number == 0:
                break
            else:
                step /= 2
        return None

    def _step(self, mode: Mode) -> tuple[FloatArray, float]:
        """Give the step of the constants, and about what it would gain."""
        _, scores, curvatures = mode.rows
        shape = self.shape(mode.params)
        _, precision = self.rows.loss_of(mode.penalised, shape)
        of_determinant = mode.system.spread().variances * self.rows.skews(mode.linear, mode.rows, shape)
        pulls = scores + curvatures * (mode.effects.totals - mode.step) - of_determinant / (2 * precision)
        joint = self._joint_plan.at(curvatures, np.append(self.variances(mode.params), _VAST_VARIANCE))
        step = _VAST_VARIANCE * joint.solve(pulls).pulls[len(self.groupings)]
        gradient = self._levels.sums(pulls - curvatures * mode.system.solve(pulls).totals)
        return step, precision * float(gradient @ step)

    def information(self, columns: Columns | SparseColumns, weights: FloatArray, variances: FloatArray) -> FloatArray:
        return information_under(self._joint_plan, columns.matrix, weights, np.append(variances, _VAST_VARIANCE))

    def beside_levels(self, columns: Columns | SparseColumns, weights: FloatArray, variances: FloatArray) -> Columns:
        joint = self._joint_plan.at(weights, np.append(variances, _VAST_VARIANCE))
        constants = _VAST_VARIANCE * joint.solve(columns.matrix * weights).pulls[len(self.groupings)]
        return Columns(columns.matrix - self._levels.spread(constants), self.plan)

    def share_of_levels(self, factor: int, weights: FloatArray, variances: FloatArray, raised: float) -> float:
        """By Woodbury's identity, that is about the share of their own information that the groups lose to them."""
        indicators = Columns(self.groupings[factor].indicators.toarray(), self.plan)
        alone = indicators.information(weights, variances)
        lost = alone - self.information(indicators, weights, variances)
        precision_of_rise = np.eye(len(alone)) / (raised - variances[factor])
        return float(np.linalg.solve(alone + precision_of_rise, lost).trace())

    def count_finite_levels(self) -> int:
        return int(np.count_nonzero(self._levels.common_signs(self.rows.sides) == 0))
