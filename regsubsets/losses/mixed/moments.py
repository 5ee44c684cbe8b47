"""The rows of a mixed model, reduced to what its likelihood depends on.

At a given ratio t, generalised least squares is ordinary least squares on two kinds of rows. Each row's deviation from
the mean of its group has the weight 1. The mean of a group of m rows has the weight ``m t / (t + m)``. Call the
residual sum of squares RSS(t). With the error variance at its best,

    -2 log L = n log(2 pi RSS(t) / n) + n + sum(log(1 + m / t)),

where the sum is over the groups, and is the *log-determinant*. The rows of each weight can be replaced by the triangle
of their QR factorisation. After that, nothing depends on the number of rows or of groups, but only on how many
different sizes the groups have.
"""

import copy
import math

import numpy as np
from scipy import sparse

from regsubsets._typing import FloatArray, IntArray
from regsubsets.engine.algebra.levels import Levels
from regsubsets.engine.algebra.span import triangle
from regsubsets.engine.searches.nuisance import ConvexPart
from regsubsets.losses.mixed.crossing import Crossing

#: The rows are factored in blocks of about this many numbers, to bound the memory.
_BLOCK = 1 << 19


class LogDeterminant(ConvexPart):
    """The sum of ``log(1 + m / t)`` over the groups."""

    at_infinity = 0.0

    def __init__(self, sizes: FloatArray, counts: FloatArray) -> None:
        self._sizes = sizes
        self._counts = counts

    def at_each(self, ratios: FloatArray) -> FloatArray:
        """Give its value at several ratios."""
        return np.log1p(self._sizes / ratios[..., None]) @ self._counts

    def at(self, t: float) -> float:
        return float(np.log1p(self._sizes / t) @ self._counts)

    def slope(self, t: float) -> float:
        return float(self.slope_at_each(np.array([t]))[0])

    def slope_at_each(self, ratios: FloatArray) -> FloatArray:
        """Give its slope at several ratios."""
        return -(self._sizes / (ratios[:, None] + self._sizes)) @ self._counts / ratios

    def curvature(self, t: float) -> float:
        return float(self._counts @ (self._sizes * (2 * t + self._sizes) / (t + self._sizes) ** 2)) / t**2


class Moments:
    """The reduced rows. Their columns are the intercept if there is one, the candidates, and last y.

    They come in *layers*: first the deviations, and then the means of the groups of each size.
    """

    def __init__(
        self,
        X: FloatArray,
        y: FloatArray,
        groups: IntArray,
        centres: FloatArray,
        intercept: bool,
        eliminated: Levels | None = None,
    ) -> None:
        """``centres`` are taken from the columns of X and from y. For ``eliminated`` levels, see ``crossing.py``."""
        self.nobs = len(y)
        size_of_group = np.bincount(groups)
        self.largest_group = float(size_of_group.max())
        sizes, counts = np.unique(size_of_group, return_counts=True)
        self.log_determinant = LogDeterminant(sizes.astype(float), counts.astype(float))

        if eliminated is None:
            deviations, means = _deviations_and_means(X, y, groups, size_of_group)
            means -= centres
            size_of_mean = size_of_group.astype(float)
        else:
            residuals, means, size_of_mean = Crossing(groups, eliminated).reduce(np.column_stack([X, y]))
            deviations = triangle(residuals)
        if intercept:
            deviations = np.column_stack([np.zeros(len(deviations)), deviations])
            means = np.column_stack([np.ones(len(means)), means])

        self.sizes, counts = np.unique(size_of_mean, return_counts=True)
        #: By layer: the number of independent rows that it stands for.
        self.dimensions = np.append(self.nobs - len(means), counts)
        layers = [deviations, *(triangle(means[size_of_mean == size]) for size in self.sizes)]
        self.rows = np.concatenate(layers)
        self.layer_of_row = np.repeat(np.arange(len(layers)), [len(layer) for layer in layers])
        ends = np.cumsum([len(layer) for layer in layers]).tolist()
        self.layers = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]

    def of_residuals(self, n_eliminated: int) -> "Moments":
        """Give the moments for REML, whose likelihood is that of just what some eliminated levels leave."""
        moments = copy.copy(self)
        moments.nobs = self.nobs - n_eliminated
        moments.dimensions = np.append(self.dimensions[0] - n_eliminated, self.dimensions[1:])
        moments.log_determinant = LogDeterminant(self.sizes, self.dimensions[1:].astype(float))
        return moments

    def weights_of_layers(self, ratios: FloatArray) -> FloatArray:
        """Give a row of weights for each ratio, which may be infinite."""
        weights = np.ones((*ratios.shape, len(self.layers)))
        weights[..., 1:] = self.sizes / (1 + self.sizes / ratios[..., None])
        return weights

    def slopes_of_weights(self, ratios: FloatArray) -> FloatArray:
        """Give the derivatives of those by the ratio."""
        slopes = np.zeros((len(ratios), len(self.layers)))
        slopes[:, 1:] = (self.sizes / (ratios[:, None] + self.sizes)) ** 2
        return slopes

    def weighted_rows(self, t: float) -> FloatArray:
        """Give the rows on which least squares is the fit at a ratio."""
        return self.weighted_rows_of_each(np.array([t]), np.arange(self.rows.shape[1])[None])[0]

    def weighted_rows_of_each(self, ratios: FloatArray, columns: IntArray) -> FloatArray:
        """Give those of several models, each with its ratio and its row of ``columns``."""
        root_weights = np.sqrt(self.weights_of_layers(ratios))[:, self.layer_of_row, None]
        return self.rows.T[columns].transpose(0, 2, 1) * root_weights

    def cross_products(self, rows: FloatArray) -> FloatArray:
        """Give for each of a stack of such rows the cross products within each layer."""
        n_models, _, width = rows.shape
        products = np.empty((n_models, len(self.layers), width, width))
        for number, layer in enumerate(self.layers):
            np.matmul(rows[:, layer].transpose(0, 2, 1), rows[:, layer], out=products[:, number])
        return products

    def loss_at(self, t: float, rss: float) -> float:
        """Give the sum of squares that would have the same likelihood in a model with no groups."""
        return rss * math.exp(self.log_determinant.at(t) / self.nobs)


def _deviations_and_means(
    X: FloatArray, y: FloatArray, groups: IntArray, sizes: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Give the triangle of the deviations from the groups' means, and those means, in two passes over the rows.

    Each row is measured from one row of its group, so that a column that is constant there deviates by exactly 0.
    """
    n_groups = len(sizes)
    one_row_of_group = np.empty(n_groups, dtype=np.intp)
    one_row_of_group[groups] = np.arange(len(y))
    origins = np.column_stack([X[one_row_of_group], y[one_row_of_group]])
    # Adding a block to the sums takes a pass over all the groups, so a block has at least as many rows.
    rows_per_block = max(_BLOCK // origins.shape[1], 4 * origins.shape[1], n_groups)
    blocks = [slice(start, start + rows_per_block) for start in range(0, len(y), rows_per_block)]

    def from_origins(rows: slice) -> FloatArray:
        return np.column_stack([X[rows], y[rows]]) - origins[groups[rows]]

    sums = np.zeros_like(origins)
    for rows in blocks:
        of_block = groups[rows]
        places = np.arange(len(of_block))
        membership = sparse.csr_array((np.ones(len(places)), (of_block, places)), shape=(n_groups, len(places)))
        sums += membership @ from_origins(rows)
    shifts = sums / sizes[:, None]

    upper = np.zeros((0, origins.shape[1]))
    for rows in blocks:
        upper = triangle(np.concatenate([upper, from_origins(rows) - shifts[groups[rows]]]))
    return upper, origins + shifts
