"""Bounds on the RSS of many models at once, from a stack of factorisations. This is the kernels' twin in NumPy."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.algebra.span import EPS
from regsubsets.engine.algebra.stacked_algebra import Compact, invert_triangles, times
from regsubsets.engine.bounds.objective import Objective
from regsubsets.engine.bounds.relaxation import Bounds, Query, Relaxation
from regsubsets.losses.least_squares.additions import Additions
from regsubsets.losses.least_squares.reduction import Reduction

#: The multiplications in one batch, which then takes a few hundredths of a second.
_BATCH_WORK = 30_000_000
_LARGEST_BATCH = 512
#: Cholesky's method serves where its rounding is below this share of any RSS.
_GRAM_ROUNDING = 1e-4


class _Fits(NamedTuple):
    """The factorisations of some models, by slot."""

    triangles: FloatArray  #: the R of each model's columns
    projections: FloatArray  #: the coordinates of y in its orthonormal basis
    rss: FloatArray


class QRRelaxation(Relaxation):
    """A model's triangle R gives its RSS, and the inverse of R gives the exact cost of dropping each term.

    So nothing is relaxed here but rounding: each bound is the RSS less an allowance for that.
    """

    def __init__(self, exact: Objective, reduction: Reduction) -> None:
        super().__init__(exact)
        self._reduction = reduction
        self._additions = Additions(reduction)
        self.batch = int(np.clip(_BATCH_WORK // len(self.span.factor) ** 3, 1, _LARGEST_BATCH))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.exact, self._reduction)

    def attempt(self, query: Query) -> Bounds:
        compact = Compact.of(self.space.bases_of(query.included))
        fits = self._factorise(compact)
        # No loss is given as reached, because only the loss's own fit may rank a model, to the last bit.
        unknown = Bounds.unknown(query, self._less_rounding(fits.rss))
        if not query.drops.any():
            return unknown
        rss_of_drops = fits.rss[:, None] + self._costs_of_drops(compact, fits, query.drops)
        raised = np.maximum(query.known_drop_bounds, self._less_rounding(rss_of_drops))
        drop_bounds = np.where(query.drops, raised, query.known_drop_bounds)
        return _QRBounds(unknown.lower_bounds, unknown.reached, query.starts, drop_bounds, rss_of_drops, self)

    def bound_additions(self, forced: BoolArray, free: BoolArray, most_added: IntArray) -> FloatArray | None:
        return self._additions.lower_bounds(forced, free, most_added)

    def lower_bounds_of(self, included: BoolArray) -> FloatArray:
        """Bound some models, and none of their drops."""
        fits = self._factorise(Compact.of(self.space.bases_of(included)))
        return self._less_rounding(fits.rss)

    def _less_rounding(self, rss: FloatArray) -> FloatArray:
        """Allow for rounding, here and in the loss's own fit."""
        if self._gram_rounding is not None:
            rss = np.maximum(rss - self._gram_rounding, 0.0)
        return self._reduction.narrow(rss)

    @cached_property
    def _gram(self) -> FloatArray:
        return self.span.factor.T @ self.span.factor

    @cached_property
    def _gram_rounding(self) -> float | None:
        """The most that Cholesky's method can add to an RSS, or None if that is too much for it to be used.

        It is several times as quick as QR, but its rounding grows with the square of the condition number.
        """
        if not self.span.full_rank:
            return None
        least_eigenvalue = np.linalg.eigvalsh(self._gram[:-1, :-1]).min(initial=1.0)
        n_columns = len(self._gram)
        squared_condition = n_columns / max(least_eigenvalue, 1e-100)
        rounding = 4 * n_columns * EPS * self._reduction.span.total * (1 + squared_condition)
        return rounding if rounding < _GRAM_ROUNDING * self._reduction.full_rss else None

    def _factorise(self, compact: Compact) -> _Fits:
        """Factor each model's columns and then y. Copies of y pad the smaller models."""
        n_models, n_slots = compact.places.shape
        sizes = np.count_nonzero(compact.is_used, axis=1)
        y_column = self.span.width
        columns = np.full((n_models, n_slots + 1), y_column)
        columns[:, :n_slots] = np.where(compact.is_used, compact.places, y_column)
        upper = self._by_qr(columns) if self._gram_rounding is None else self._by_cholesky(columns, sizes)

        models = np.arange(n_models)
        of_y = upper[models, :, sizes]
        projections = np.where(compact.is_used, of_y[:, :n_slots], 0.0)
        return _Fits(upper[:, :n_slots, :n_slots], projections, rss=of_y[models, sizes] ** 2)

    def _by_qr(self, columns: IntArray) -> FloatArray:
        stacked = self.span.factor.T[columns].transpose(0, 2, 1)
        if stacked.shape[1] < columns.shape[1]:  # no column is independent, and the factor has only the row of y
            stacked = np.concatenate([stacked, np.zeros_like(stacked)], axis=1)
        return np.asarray(np.linalg.qr(stacked, mode="r"))

    def _by_cholesky(self, columns: IntArray, sizes: IntArray) -> FloatArray:
        flat_places = columns[:, :, None] * len(self._gram) + columns[:, None, :]
        grams = self._gram.ravel()[flat_places]
        # The copies of y would make a matrix singular. Doubling their diagonal changes nothing in the earlier slots.
        models, padding = np.nonzero(np.arange(columns.shape[1]) > sizes[:, None])
        grams[models, padding, padding] *= 2
        return np.asarray(np.linalg.cholesky(grams).transpose(0, 2, 1))

    def _costs_of_drops(self, compact: Compact, fits: _Fits, drops: BoolArray) -> FloatArray:
        """Bound from below the rise in RSS as each term leaves.

        A term's rows of inv(R) span what it alone adds to the model, so the rise is y's squared length in that span.
        For one column, that is its squared coefficient over the squared norm of its row.
        """
        inverses = invert_triangles(fits.triangles, compact.is_used)
        squared_norms = np.einsum("ijk,ijk->ij", inverses, inverses)
        coefficients = times(inverses, fits.projections)
        lengths_by_column = compact.spread(np.abs(coefficients) / np.sqrt(squared_norms))
        lengths = lengths_by_column[:, self.space.starts[:-1]]

        wide_terms = np.flatnonzero((self.space.width_array > 1) & drops.any(axis=0))
        for term in wide_terms.tolist():
            rows = np.flatnonzero(drops[:, term])
            slots = compact.slots[rows][:, self.space.columns([term])]
            bases, _ = np.linalg.qr(inverses[rows[:, None], slots].transpose(0, 2, 1))
            coordinates = times(bases.transpose(0, 2, 1), fits.projections[rows])
            lengths[rows, term] = np.linalg.norm(coordinates, axis=1)

        n_slots = fits.triangles.shape[1]
        condition_numbers = np.sqrt(squared_norms.sum(axis=1) * n_slots)  # in the Frobenius norm
        rounding = 8 * EPS * condition_numbers * math.sqrt(self._reduction.span.total)
        return np.asarray(np.maximum(lengths - rounding[:, None], 0.0) ** 2)


@dataclass(eq=False)
class _QRBounds(Bounds):
    relaxation: QRRelaxation

    def within(self, rows: IntArray, included: BoolArray, cutoffs: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self.relaxation.lower_bounds_of(included), self.starts[rows]
