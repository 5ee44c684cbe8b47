"""The models that have been fitted exactly while an average is sampled. None is fitted twice."""

import functools
import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.engine.chains.total_weight import keys_of
from regsubsets.engine.models.space import model_of
from regsubsets.engine.scheduling.parallel import count_workers, run_jobs
from regsubsets.losses.base import Loss
from regsubsets.losses.fits import Fits, fits_of
from regsubsets.procedures.averaging.weighing import Weighing

#: The row of a set of terms that has no weight: it is too large, or is not listed.
NO_ROW = -1
#: A job for another process has at most so many models, unless the loss fits more in one batch.
_MODELS_PER_JOB = 128


class FittedModels:
    """Their arrays have a row for each, in the order in which they were fitted."""

    def __init__(self, weighing: Weighing, sizes: list[int], n_jobs: int | None) -> None:
        self.weighing = weighing
        self.sizes = sizes
        self._workers, _ = count_workers(n_jobs)
        self._batches: list[Fits] = []
        self._row_of: dict[bytes, int] = {}
        self._n_rows = 0

    def rows_of(self, included: BoolArray, report: Callable[[float, int], None] | None = None) -> IntArray:
        """Give the row of each of some admissible sets of terms, or `NO_ROW`. Those that are new are fitted."""
        keys = keys_of(included)
        place_of_new = {key: place for place, key in enumerate(keys) if key not in self._row_of}
        if place_of_new:
            self._row_of |= dict.fromkeys(place_of_new, NO_ROW)
            self._fit(included[list(place_of_new.values())], report)
        return np.array([self._row_of[key] for key in keys], dtype=np.intp)

    def log_weights_of(self, included: BoolArray) -> FloatArray:
        """Give their log weights. Only those of one call compare, since a better model may turn up."""
        rows = self.rows_of(included)
        return np.append(self.log_weights, -math.inf)[rows]

    def _fit(self, included: BoolArray, report: Callable[[float, int], None] | None) -> None:
        loss = self.weighing.loss
        sizes = loss.space.sizes_of(included)
        models_per_job = max(loss.batch, _MODELS_PER_JOB)
        jobs = []
        for size in np.intersect1d(sizes, self.sizes).tolist():
            models = [model_of(terms) for terms in included[sizes == size]]
            for start in range(0, len(models), models_per_job):
                jobs.append(functools.partial(fit_listed, loss, size, models[start : start + models_per_job]))

        n_done = 0
        for fits in run_jobs(jobs, self._workers if len(included) > 4 * models_per_job else 1):
            if fits is not None:
                self._batches.append(fits)
                self._row_of |= {key: self._n_rows + row for row, key in enumerate(keys_of(fits.included))}
                self._n_rows += len(fits.included)
                n_done += len(fits.included)
            if report is not None:
                report(n_done / len(included), self._n_rows)
        self._gather()

    def _gather(self) -> None:
        self.fits = Fits.joined(self._batches)
        self._batches = [self.fits]
        self.table: pd.DataFrame = self.weighing.table_of(self.fits)
        self.log_weights = self.weighing.log_weights(self.table, self.fits.included)

    @property
    def best(self) -> BoolArray:
        """The terms of the model that has the most weight so far."""
        return self.fits.included[np.argmax(self.log_weights)]


def fits_one_by_one(loss: Loss) -> bool:
    """Tell whether a loss has no quick way to many fits, or has too many rows for that."""
    return loss.batch <= Loss.batch


def fit_listed(loss: Loss, size: int, models: list[Model], *, with_estimates: bool = True) -> Fits | None:
    """Fit those of some models of one size that are listed, if any is."""
    if not loss.span.full_rank:
        models = [model for model in models if loss.space.redundant_term(model) is None]
    if not models:
        return None
    return fits_of(loss, size, models, loss.values(models), with_estimates=with_estimates)
