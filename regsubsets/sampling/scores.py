"""The scores of a fit, and the variance of their sum as the rows were sampled.

All of it is in standardised coordinates, in which that sum would have the identity as its variance if the model's own
assumptions held. So the variance of a unit vector is its *design effect*.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from regsubsets._typing import FloatArray, IntArray
from regsubsets.sampling.degrees_of_freedom import NO_RESIDUAL, Leverages, UnitShares
from regsubsets.sampling.scheme import Sampling


class Scores(NamedTuple):
    """What a loss says of one fit. With Q an orthonormal basis of the weighted columns of a least-squares fit, r its
    weighted residuals and s their standard deviation, ``roots`` is Q and ``rows`` is Q times r / s in each row."""

    rows: FloatArray  #: the score of each row, with its weight
    #: The outer product of a row here is that row's share of the information, and the shares add up to I. Under several
    #: equations, a middle axis has a vector for each, and the share is the sum of their outer products.
    roots: FloatArray
    #: A sum of scores moves the coefficients by this matrix times it. Times its transpose, it is their classical
    #: covariance.
    to_params: FloatArray

    def without_residuals(self, counts: FloatArray) -> FloatArray:
        """Give an orthonormal basis of the directions in which every row is fitted exactly, as under separation."""
        variances, directions = np.linalg.eigh((self.rows.T / counts) @ self.rows)
        return directions[:, variances < NO_RESIDUAL]


def rows_by_unit(codes: IntArray) -> Iterator[tuple[IntArray, IntArray]]:
    """From the number of each row's unit, yield the units of each size, and a matrix with the rows of each."""
    sizes = np.bincount(codes)
    in_order = np.argsort(codes, kind="stable")
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        units = np.flatnonzero(sizes == size)
        yield units, in_order[starts[units, None] + np.arange(size)]


class Units:
    """The scores of the independent units: of the groups if there are any, and otherwise of the observations.

    A fit leans toward each unit, and so shrinks its score. The correction is that of Bell and McCaffrey (2002), called
    CR2, or HC2 for single rows. It multiplies a score by (I - M)^(-1/2), for the unit's share M of the information.
    """

    def __init__(self, scores: Scores, sampling: Sampling) -> None:
        self._without_residuals = scores.without_residuals(sampling.counts)
        self._sampling_weights = sampling.weights if sampling.weight_type == "sampling" else None
        if sampling.groups is None:
            self._codes: IntArray = np.arange(sampling.n_rows)
            self.copies = sampling.counts  #: how many equal units each one stands for
        else:
            self._codes = sampling.groups.codes
            self.copies = np.ones(len(sampling.groups.labels))
        copies_by_row = self.copies[self._codes, None]
        self._rows = scores.rows / copies_by_row
        by_equation = scores.roots if scores.roots.ndim == 3 else scores.roots[:, None]
        self._roots = by_equation / np.sqrt(copies_by_row[:, None])

    @cached_property
    def shares(self) -> UnitShares:
        """What each unit holds of the fit."""
        of_variance = []
        if self._sampling_weights is not None:
            of_variance = self._leverages_of(self._roots * np.sqrt(self._sampling_weights)[:, None, None])
        return UnitShares(self._leverages_of(self._roots), self.copies, of_variance)

    def _leverages_of(self, roots: FloatArray) -> list[Leverages]:
        found = []
        for units, rows in rows_by_unit(self._codes):
            of_each_unit = roots[rows].reshape(len(units), rows.shape[1] * roots.shape[1], roots.shape[2])
            _, singular_values, directions = np.linalg.svd(of_each_unit, full_matrices=False)
            found.append(Leverages(directions, singular_values**2, units))
        return found

    @cached_property
    def sums(self) -> FloatArray:
        """The score of each unit."""
        sums = np.zeros((len(self.copies), self._rows.shape[1]))
        np.add.at(sums, self._codes, self._rows)
        return sums

    @cached_property
    def variance(self) -> FloatArray:
        """The variance of the sum of all the scores. It is unbiased if the model's own assumptions hold."""
        corrected = self.sums.copy()
        for batch in self.shares.leverages:
            # u runs over the units, d over their directions, and k over the coordinates.
            along_directions = np.einsum("udk,uk->ud", batch.directions, self.sums[batch.units])
            increases = (batch.inflation - 1) * along_directions
            corrected[batch.units] += np.einsum("udk,ud->uk", batch.directions, increases)
        return (corrected.T * self.copies) @ corrected

    @cached_property
    def unseen(self) -> FloatArray:
        """An orthonormal basis of the directions whose variance the scores cannot show, and ``variance`` takes as 0.

        One unit holds all the information on such a direction, as a group does on its own fixed effect. Or every row
        that holds any is fitted exactly.
        """
        held_by_one = [batch.directions[batch.inflation == 0].T for batch in self.shares.leverages]
        directions = np.column_stack([self._without_residuals, *held_by_one])
        basis, lengths, _ = np.linalg.svd(directions, full_matrices=False)
        return basis[:, lengths > 0.5]  # a direction may be among both kinds
