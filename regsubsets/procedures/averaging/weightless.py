"""Sparing the fits of models that can have no weight. On many rows, those are mostly all but a few.

The sizes are taken from the largest down. No model has a smaller loss than one that has all its terms, so the fits so
far bound the weight of each that is to come.
"""

import math
from collections.abc import Iterator

import numpy as np

from regsubsets._typing import BoolArray, IntArray
from regsubsets.engine.models.space import model_of
from regsubsets.losses.base import Loss
from regsubsets.losses.fits import Fits
from regsubsets.procedures.averaging.fitted_models import fit_listed
from regsubsets.procedures.averaging.tempering import Tempering
from regsubsets.procedures.averaging.weighing import Weighing

#: The models that are spared have together less than this share of the weight.
NEGLIGIBLE_SHARE = 1e-6
#: It takes so many rows and models for their fits to be slow, and then only a loss whose batches have become so small.
_MANY_ROWS = 10_000
_MANY_MODELS = 256
_SMALL_BATCH = 128


def are_worth_sparing(loss: Loss, n_models: float) -> bool:
    """Tell whether the fits are slow."""
    n_rows = loss.design.nobs // loss.design.sampling.n_tables
    return n_rows >= _MANY_ROWS and n_models > _MANY_MODELS and loss.batch < _SMALL_BATCH


class _Prospects:
    """What the fits so far say of every model: its loss, or else a lower bound on that."""

    def __init__(self, weighing: Weighing, sizes: list[int]) -> None:
        self._weighing = weighing
        space = weighing.loss.space
        self.included = space.masks([model for _, model in space.models(sizes)])
        self.sizes = space.sizes_of(self.included)
        self._effective_df = weighing.loss.counting.effective_df
        counts = None if self._effective_df is None else self._effective_df.of(self.included)
        self._prices = weighing.price_at(self.sizes, counts)
        self._prior_costs = -2 * weighing.prior.log_of(self.included)
        self._depth = 2 * math.log(len(self.sizes) / NEGLIGIBLE_SHARE)
        self._losses = np.zeros(len(self.sizes))
        self._is_fitted = np.zeros(len(self.sizes), dtype=bool)
        self._is_waiting = np.ones(len(self.sizes), dtype=bool)

    def take_in(self, rows: IntArray, fits: Fits | None) -> None:
        """Note the fits of some rows. Those that are not listed have none."""
        self._is_waiting[rows] = False
        if fits is None:
            return
        for included, loss in zip(fits.included, fits.losses, strict=True):
            is_within = self._is_waiting & ~self.included[:, ~included].any(axis=1)
            self._losses[is_within] = np.maximum(self._losses[is_within], loss)
            own_row = rows[np.all(self.included[rows] == included, axis=1)]
            self._losses[own_row] = loss
            self._is_fitted[own_row] = True

    def are_hopeful(self) -> BoolArray:
        """Mark the waiting models that may have weight, or under a design effect may change that of others."""
        fitted = np.flatnonzero(self._is_fitted)
        if len(fitted) == 0:
            return self._is_waiting.copy()
        least_values = self._weighing.loss.counting.likelihood.deviance(self._losses) + self._prices
        excesses = least_values - least_values[fitted].min()
        is_needed = np.isneginf(excesses)  # as a loss of 0 may give
        excesses[is_needed] = 0.0
        if self._effective_df is not None:
            order = fitted[np.argsort(excesses[fitted])]
            tempering = Tempering(excesses[order], self.included[order], self._effective_df)
            is_needed |= tempering.would_change(excesses, self.included)
            excesses = tempering.of(excesses, self.included)
        costs = excesses + self._prior_costs
        return self._is_waiting & (is_needed | (costs <= costs[fitted].min() + self._depth))


def fits_that_may_have_weight(weighing: Weighing, sizes: list[int]) -> Iterator[Fits]:
    """Fit every model that no bound shows to be weightless, a batch at a time."""
    loss = weighing.loss
    prospects = _Prospects(weighing, sizes)
    while (is_hopeful := prospects.are_hopeful()).any():
        size = int(prospects.sizes[is_hopeful].max())
        of_size = np.flatnonzero(is_hopeful & (prospects.sizes == size))
        for start in range(0, len(of_size), loss.batch):
            rows = of_size[start : start + loss.batch]
            fits = fit_listed(loss, size, [model_of(terms) for terms in prospects.included[rows]])
            prospects.take_in(rows, fits)
            if fits is not None:
                yield fits
