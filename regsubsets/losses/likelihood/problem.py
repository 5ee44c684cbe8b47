"""A likelihood of one linear predictor and some constants, as the search on exact fits takes it."""

import math
from abc import abstractmethod

import numpy as np

from regsubsets._errors import InputError
from regsubsets._typing import FloatArray, IntArray
from regsubsets.design.design import Design
from regsubsets.engine.bounds.exact_fits import has_converged
from regsubsets.engine.bounds.quasi_newton import SmoothProblem, minimise
from regsubsets.losses.glm.problem import Standardisation

#: In double precision, no fit gains more than this in -2 log L for each row, unless it is perfect.
_GREATEST_GAIN = 100
#: Such a gain for each row leaves about 1e-11 of the variance.
_PERFECT_GAIN = 25
_ROUGH = 1e-4


class LikelihoodProblem(SmoothProblem):
    """Its parameters are the coefficients of the standardised columns, and then the constants, each in its unit."""

    def __init__(self, design: Design) -> None:
        self.standardisation = Standardisation.of(design)
        self.columns = self.standardisation.columns_of(design)  #: the design matrix, transposed
        self.n_coefficients = len(self.columns)
        self.column_of = design.parameters.column_of
        self.least = np.full(len(self.column_of), -np.inf)
        self.units = np.ones(len(self.column_of))
        self.shift = 0.0  #: what is added to -2 log L

    @abstractmethod
    def deviance(self, params: FloatArray) -> tuple[float, FloatArray]:
        """Give -2 log L and its gradient, at parameters that have been multiplied by their units."""

    def evaluate(self, params: FloatArray) -> tuple[float, FloatArray]:
        with np.errstate(all="ignore"):
            deviance, gradient = self.deviance(params * self.units)
        return (deviance + self.shift if math.isfinite(deviance) else math.inf), gradient * self.units

    def keep_positive(self, places: IntArray | None, has_scale: bool) -> None:
        """Shift the loss, since a density may be above 1. Give the full model's places, if that has a likelihood."""
        n_rows = self.columns.shape[1]
        without_terms = self.evaluate(self.cold_start)[0]
        least_deviance = min(without_terms, 0.0) - _GREATEST_GAIN * n_rows
        if places is not None:
            full = minimise(self, places, self.cold_start, None, _ROUGH)
            if has_scale and self.standardisation.n_intercept and without_terms - full.loss > _PERFECT_GAIN * n_rows:
                raise InputError(
                    "The full model is a perfect fit, so its likelihood has no maximum. Is the response computed from "
                    "the predictors? If so, leave those out."
                )
            if has_converged(full):
                least_deviance = full.loss - n_rows
        self.shift = -least_deviance

    def in_units_of_data(self, places: IntArray, params: FloatArray) -> FloatArray:
        """Take one model's parameters, or each column of a matrix of them, back to the data's own columns."""
        scaled = (params.T * self.units[places]).T
        is_coefficient = places < self.n_coefficients
        scaled[is_coefficient] = self.standardisation.undo(places[is_coefficient].tolist(), scaled[is_coefficient])
        return scaled
