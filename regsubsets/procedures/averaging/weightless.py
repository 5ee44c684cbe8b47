"""Sparing the fits of models that can have no weight. On many rows, those are mostly all but a few.

The sizes are taken from the largest down. No model has a smaller loss than one that has all its terms, so the fits so
far bound the weight of each that is to come.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from regsubsets.engine.bounds.objective import KnownBounds
from regsubsets.engine.models.space import model_of
from regsubsets.engine.searches.enumeration import batches
from regsubsets.losses.base import Loss
from regsubsets.losses.fits import Fits
from regsubsets.procedures.averaging.fitted_models import fit_listed
from regsubsets.procedures.averaging.weighing import Weighing

#: The models that are spared have together less than this share of the weight.
NEGLIGIBLE_SHARE = 1e-6
#: It takes so many rows and models for their fits to be slow, and then only a loss whose batches have become so small.
_MANY_ROWS = 10_000
_MANY_MODELS = 256
_SMALL_BATCH = 128
_BOUNDED_AT_ONCE = 1024


def are_worth_sparing(loss: Loss, n_models: float) -> bool:
    """Tell whether the fits are slow. Under a design effect no weight is known before the best model is."""
    is_slow = loss.design.nobs >= _MANY_ROWS and n_models > _MANY_MODELS and loss.batch < _SMALL_BATCH
    return is_slow and loss.counting.effective_df is None


def fits_that_may_have_weight(weighing: Weighing, sizes: list[int]) -> Iterator[Fits]:
    """Fit every model that no bound shows to be weightless, a batch at a time."""
    loss = weighing.loss
    space = loss.space
    depth = 2 * math.log(space.counts[sizes].sum() / NEGLIGIBLE_SHARE)
    known = KnownBounds(len(space.widths))
    best_value = math.inf
    for size in sorted(sizes, reverse=True):
        for _, models in batches(space, [size], _BOUNDED_AT_ONCE):
            bounds = np.array([known.under(model) for model in models])
            least_values = weighing.values_at(bounds, np.full(len(models), size))
            least_values -= 2 * weighing.prior.log_of(space.masks(models))
            hopeful = list(itertools.compress(models, least_values <= best_value + depth))
            for start in range(0, len(hopeful), loss.batch):
                fits = fit_listed(loss, size, hopeful[start : start + loss.batch])
                if fits is None:
                    continue
                for included, value in zip(fits.included, fits.losses.tolist(), strict=True):
                    known.add(model_of(included), value)
                values = weighing.values_at(fits.losses, fits.table["size"]) - 2 * weighing.prior.log_of(fits.included)
                best_value = min(best_value, float(values.min()))
                yield fits
