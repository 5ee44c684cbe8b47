"""What the two likelihoods share: standardised columns, and exact second derivatives."""

from abc import abstractmethod

import numpy as np
from scipy import linalg

from regsubsets._typing import FloatArray, IntArray
from regsubsets.design.design import Design
from regsubsets.engine.bounds.quasi_newton import SmoothProblem
from regsubsets.losses.likelihood.categories.response import CategoricalResponse

#: Relative to the greatest, a curvature under this is rounding error.
ROUNDING = 1e-14
_MOST_STEPS = 100
_MOST_HALVINGS = 30
#: Newton's method ends when a step would gain less than this.
_LEAST_GAIN = 1e-10
#: No parameter moves further in one step than this, plus its own size.
_LONGEST_STEP = 4.0
#: A direction is flat if it has less than this share of the information that it has at no effects.
_LEAST_INFORMATION = 1e-4


class CategoricalProblem(SmoothProblem):
    """-2 log L. Its parameters are in the places of the design's, but are those of standardised columns."""

    def __init__(self, design: Design, response: CategoricalResponse) -> None:
        response.check_has_every_level()
        # Equal rows become one, as many of a survey's do. They end up sorted by level, whatever their order was.
        order = np.lexsort([*design.X.T, response.codes])
        in_order = np.column_stack([response.y, design.X])[order]
        firsts = np.flatnonzero(np.append(True, np.any(in_order[1:] != in_order[:-1], axis=1)))
        X = in_order[firsts, 1:]
        self.codes = response.codes[order[firsts]]
        self.weights = np.add.reduceat(response.row_weights[order], firsts)
        self.counts = np.add.reduceat(design.sampling.counts[order], firsts)  #: of the observations in each row
        self.totals = response.totals
        self.column_of = design.parameters.column_of
        self.least = np.full(len(self.column_of), -np.inf)

        shares = self.weights / self.weights.sum()
        self.centres = shares @ X if design.centred else np.zeros(X.shape[1])
        centred = X - self.centres
        deviations = np.sqrt(shares @ centred**2)
        self.scales = np.where(deviations > 0, deviations, 1.0)
        standardised = centred.T / self.scales[:, None]
        #: A row for any intercept and for each column, which is the faster way round.
        self.exog = np.ascontiguousarray(np.vstack([np.ones((int(design.intercept), len(X))), standardised]))

    def by_newton(self, places: IntArray) -> FloatArray:
        """Fit a model from no effects, with exact curvatures. This is for one that may be separated.

        The estimates that grow without end then stop where the data alone say, whatever the search had fitted before,
        and not until their rows have no residuals, which is how they are told from the finite ones.
        """
        params = self.cold_start
        loss, gradient = self.evaluate(params)
        for _ in range(_MOST_STEPS):
            step = np.zeros(len(params))
            step[places] = np.linalg.solve(self._definite_curvature(params, places), gradient[places])
            if step @ gradient < _LEAST_GAIN:
                break
            step /= np.max(np.abs(step) / (_LONGEST_STEP + np.abs(params)), initial=1.0)
            for _ in range(_MOST_HALVINGS):
                new_loss, gradient = self.evaluate(params - step)
                if new_loss <= loss + _LEAST_GAIN + ROUNDING * loss:
                    break
                step /= 2
            else:
                break
            params = params - step
            loss = new_loss
        return params

    def _definite_curvature(self, params: FloatArray, places: IntArray) -> FloatArray:
        return self.curvature(params, places) + ROUNDING * self.totals.sum() * np.eye(len(places))

    def has_flat_direction(self, params: FloatArray, places: IntArray) -> bool:
        """Tell whether a fit has all but lost its information in some direction, as it does under separation."""
        if len(places) == 0:
            return False
        shares = linalg.eigvalsh(self.curvature(params, places), self._definite_curvature(self.cold_start, places))
        return bool(shares[0] < _LEAST_INFORMATION)

    @abstractmethod
    def curvature(self, params: FloatArray, places: IntArray) -> FloatArray:
        """Give the exact second derivatives among some places, which are twice the information."""

    @abstractmethod
    def to_coefficients(self, places: IntArray) -> FloatArray:
        """Give the matrix that turns the parameters in a model's places into those of the columns as they were."""

    @abstractmethod
    def margins(self, places: IntArray) -> tuple[FloatArray, IntArray]:
        """Give the contrasts of a model's parameters that raise the chance of a row's own level, and each one's row."""
