"""The rows that every model of a search is fitted to, with the columns centred and scaled."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.design.design import Design
from regsubsets.engine.algebra.levels import Levels
from regsubsets.engine.algebra.span import EPS
from regsubsets.losses.glm.family import Expansion, Family
from regsubsets.losses.glm.pair_products import PairProducts

#: About this many rows, evenly spaced, are enough to find a centre.
_ROWS_FOR_MEDIANS = 1000
#: The products of all pairs of columns pay from this many models on, and are kept if they are at most so many numbers.
_MODELS_FOR_PRODUCTS = 12
_MOST_PRODUCTS = 8_000_000


class DerivedColumns:
    """Other forms of the columns, which are made when first needed. Problems that differ in their family share them."""

    def __init__(self, columns: FloatArray, weights: FloatArray) -> None:
        self._columns = columns
        self._weights = weights

    @cached_property
    def in_single_precision(self) -> FloatArray:
        """The columns, in single precision."""
        return self._columns.astype(np.float32)

    @cached_property
    def weighted(self) -> FloatArray:
        """The columns times the weights."""
        return self._columns * self._weights

    @cached_property
    def _pair_products(self) -> PairProducts:
        return PairProducts(self._columns, self._weights)

    def hessians(self, places: IntArray, curvatures: FloatArray) -> FloatArray:
        """Give X'WX for each of some models, from a row with its places and one with its curvatures."""
        count, width = places.shape
        # The products cover all the columns, so they waste too much on models that have under a third of them.
        products_pay = count >= _MODELS_FOR_PRODUCTS and 3 * width >= len(self._columns)
        if products_pay and PairProducts.size_for(self._columns) <= _MOST_PRODUCTS:
            return self._pair_products.hessians_on(places, curvatures.astype(float, copy=False))

        hessians = np.empty((count, width, width))
        root_weights = np.sqrt(curvatures * self._weights)
        for model, own_places in enumerate(places):
            weighted = self._columns[own_places]
            weighted *= root_weights[model]
            np.matmul(weighted, weighted.T, out=hessians[model])
        return hessians


class Problem(NamedTuple):
    """A family and its data. The *places* of a model are the indices of its columns among ``columns``."""

    family: type[Family]
    columns: FloatArray  #: the transposed design matrix: the intercept, if there is one, and then the candidates
    y: FloatArray
    prepared: Any  #: see ``Family.prepare``
    weights: FloatArray  #: what multiplies each row's unit deviance
    offset: FloatArray
    near_perfect: FloatArray  #: a finite linear predictor whose means are near y
    is_on_boundary: BoolArray  #: see ``Family.is_on_boundary``
    derived: DerivedColumns
    levels: Levels | None = None  #: each of these has a constant in every model, besides its columns

    def expand(self, linear: FloatArray) -> Expansion:
        """Give each row's unit deviance, score and curvature."""
        return self.family.expand(self.prepared, linear)

    def on_columns(self, places: IntArray) -> "Problem":
        """Keep some of the columns."""
        columns = self.columns[places]
        return self._replace(columns=columns, derived=DerivedColumns(columns, self.weights))

    @property
    def sides_of_levels(self) -> FloatArray:
        """Give 1 or -1 for each level that an infinite constant of that sign fits perfectly, and 0 for the others."""
        assert self.levels is not None
        return self.levels.common_signs(self.family.sides(self.y))

    def prepared_in(self, dtype: Any, rows: slice = slice(None)) -> Any:
        """Give ``prepared`` in some precision, for all the rows or some."""
        return self.prepared._make(np.asarray(array[rows], dtype) for array in self.prepared)

    @property
    def negligible_deviance(self) -> float:
        """The deviance up to which a fit counts as perfect: far below one row's worth, or within rounding."""
        below_any_row = 1e-10 * float(self.weights.min())
        rounding = 4 * EPS * float(self.weights.sum())
        return max(below_any_row, rounding)


class Standardisation(NamedTuple):
    """How the columns of a ``Problem`` come from the data's own: less a centre, and over a scale."""

    n_intercept: int
    centres: FloatArray
    scales: FloatArray

    @classmethod
    def of(cls, design: Design) -> "Standardisation":
        """Centre by the median, so that the column of a rare level stays exactly 0 in the other rows."""
        n_intercept = int(design.intercept)
        centres = np.zeros(n_intercept + design.span.width)
        if design.intercept:  # without one, centring would change the model
            stride = max(1, design.nobs // _ROWS_FOR_MEDIANS)
            centres[1:] = np.median(design.X[::stride], axis=0)
        root_mean_squares = design.span.norms / math.sqrt(design.response.row_weights.sum())
        scales = np.append(np.ones(n_intercept), root_mean_squares)
        return cls(n_intercept, centres, scales)

    def columns_of(self, design: Design) -> FloatArray:
        """Give the standardised design matrix, transposed."""
        exog = design.exog(list(range(design.span.width)))
        standardised = (exog - self.centres) / self.scales
        return np.ascontiguousarray(standardised.T)

    def undo(self, places: list[int], coefficients: FloatArray) -> FloatArray:
        """Take one model's coefficients, or each column of a matrix of them, back to the units of the data."""
        in_units = (coefficients.T / self.scales[places]).T
        in_units[: self.n_intercept] -= self.centres[places] @ in_units
        return in_units

    def undoing_matrices(self, places: IntArray) -> FloatArray:
        """Give the matrix that does as ``undo``, for the model in each row of ``places``."""
        matrices = np.eye(places.shape[1]) / self.scales[places][:, None, :]
        shifts = self.centres / self.scales
        matrices[:, : self.n_intercept] -= shifts[places][:, None, :]
        return matrices
