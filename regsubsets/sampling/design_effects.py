"""How the scores of one large model vary as the rows were sampled, which tells that of every model within it."""

import math
from functools import cached_property

import numpy as np

from regsubsets._typing import FloatArray, IntArray
from regsubsets.sampling.covariance import Covariance
from regsubsets.sampling.degrees_of_freedom import NO_RESIDUAL
from regsubsets.sampling.scheme import Sampling
from regsubsets.sampling.scores import Scores, Units

#: With fewer groups, the estimate of a design effect is so noisy that the criteria count plain coefficients.
FEWEST_GROUPS = 5


class DesignEffects:
    """``relation`` has a column for each of the design's parameters, which it writes in terms of those of the large
    model. A *place* is the number of such a column."""

    def __init__(self, scores: Scores, sampling: Sampling, relation: FloatArray) -> None:
        self._units = Units(scores, sampling)
        #: By place, in the standardised coordinates.
        self.directions: FloatArray = np.asarray(np.linalg.solve(scores.to_params, relation), dtype=float)

    @cached_property
    def variance(self) -> FloatArray:
        """The variance of the summed scores, in the standardised coordinates.

        Where the scores cannot show it, it would be 0, and a useless term that only one group has would cost nothing.
        There it is taken as the largest design effect that the scores do show of any column, or else as 1.
        """
        seen = self._units.variance
        basis, _ = np.linalg.qr(self.directions)
        largest = np.max(np.sum((seen @ basis) * basis, axis=0), initial=1.0)
        return seen + largest * self._units.unseen @ self._units.unseen.T

    def of_addition(self, small: IntArray, large: IntArray) -> tuple[float, float]:
        """Give the mean design effect of what one model adds to another, and the degrees of freedom of that estimate.

        Each model is given by the places of its parameters.
        """
        of_small, _ = np.linalg.qr(self.directions[:, small])
        of_large, _ = np.linalg.qr(self.directions[:, large])
        beside_small = of_large - of_small @ (of_small.T @ of_large)
        added = np.linalg.svd(beside_small, full_matrices=False)[0][:, : len(large) - len(small)].T

        design_effect = np.mean(np.sum((added @ self.variance) * added, axis=1))
        df = self._units.shares.degrees_of_freedom(added[None])[0]
        return float(design_effect), min(float(df), self._units.copies.sum() - 1)

    def covariances(self, places: IntArray) -> FloatArray:
        """Give the sandwich of each of some models, from a row with the places of its parameters."""
        bases, triangles = np.linalg.qr(self.directions.T[places].transpose(0, 2, 1))
        to_params = np.linalg.solve(triangles, bases.transpose(0, 2, 1))
        return to_params @ self.variance @ to_params.transpose(0, 2, 1)


class EffectsOfImputing(DesignEffects):
    """The same for a stack of completed tables, on the scale of one table. Imputed cells are not data, so the variance
    that the scores would have without gaps is raised by that between the tables, as in Rubin's rules."""

    def __init__(self, to_params: FloatArray, sums: FloatArray, within: FloatArray, relation: FloatArray) -> None:
        """``to_params`` is that of the stack's `Scores`, and ``sums`` has their sum over each table."""
        n_tables = len(sums)
        self.directions = np.asarray(np.linalg.solve(to_params * math.sqrt(n_tables), relation), dtype=float)
        between = n_tables * np.atleast_2d(np.cov(sums, rowvar=False))
        self.variance = within + (1 + 1 / n_tables) * between

    @classmethod
    def from_fits(cls, classical: Covariance, estimates: FloatArray, relation: FloatArray) -> "EffectsOfImputing":
        """Start from the covariance of the stack's fit, and a row of estimates for each table.

        With the groups integrated out, no row has a score. A table's sum shows in how far its own fit moves.
        """
        to_params = classical.to_params @ np.linalg.cholesky(classical.variance)
        sums = np.linalg.solve(to_params, (estimates - estimates.mean(axis=0)).T).T / len(estimates)
        return cls(to_params, sums, np.eye(len(relation)), relation)


def mean_variance_within_tables(scores: Scores, sampling: Sampling, relation: FloatArray) -> FloatArray:
    """Average what the groups or the sampling weights make of the variance of a table's scores, over a stack."""
    of_one_table = sampling.of_first_table()
    n_params = len(scores.to_params)
    total = np.zeros((n_params, n_params))
    for rows, roots in zip(
        np.split(scores.rows, sampling.n_tables), np.split(scores.roots, sampling.n_tables), strict=True
    ):
        # The corrections for leverage need coordinates in which this table's own information is the identity.
        by_row = roots.reshape(-1, n_params)
        shares, axes = np.linalg.eigh(by_row.T @ by_row)
        lengths = np.sqrt(np.maximum(shares, NO_RESIDUAL))
        to_own = axes / lengths
        own = DesignEffects(Scores(rows @ to_own, roots @ to_own, scores.to_params @ to_own), of_one_table, relation)
        total += (axes * lengths) @ own.variance @ (axes * lengths).T
    return total
