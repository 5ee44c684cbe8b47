"""Averaging the predictions of models that have a link, on the scale of the response."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from regsubsets._typing import FloatArray
from regsubsets.fitted.specification import Rows, Specification
from regsubsets.procedures.averaging.mixture import Mixture

#: A model with less weight changes no digit of a prediction.
_NEGLIGIBLE_WEIGHT = 1e-30
#: The most numbers, over models and rows, that are in memory at once.
_NUMBERS_PER_BATCH = 1_000_000


class WeightedModels(NamedTuple):
    """The models of an average, each with an estimate of every parameter of the mixture."""

    specification: Specification
    mixture: Mixture
    params_by_model: FloatArray

    def means(self, rows: Rows) -> FloatArray:
        """Give the weighted average of the models' predictions."""
        matters = self.mixture.weights > _NEGLIGIBLE_WEIGHT
        params = self.params_by_model[matters]
        weights = self.mixture.weights[matters]

        average = np.zeros(self.specification.count_predictions(rows))
        for batch in _batches(len(weights), len(average)):
            centres = self.specification.on_link_scale(params[batch], rows)
            average += weights[batch] @ self.specification.link.mean_of(centres)
        return average

    def errors_of_means(self, rows: Rows, means: FloatArray) -> FloatArray:
        """Give the root of ``sum(w * (se**2 + (m - mean)**2))``. The se of a model's mean m is by the delta method."""
        link = self.specification.link
        variances = np.zeros(len(means))
        for refits in self.mixture.refits():
            params = refits.on_all(len(self.mixture.params))
            for batch in _batches(len(refits.weights), len(means) * params.shape[1]):
                centres = self.specification.on_link_scale(params[batch], rows)
                by_every_parameter = self.specification.gradients(params[batch], rows)
                gradients = np.take_along_axis(by_every_parameter, refits.places[batch, None, :], axis=2)
                variances_of_centres = np.sum((gradients @ refits.covariances[batch]) * gradients, axis=2)
                within = link.slope_at(centres) ** 2 * variances_of_centres
                between = (link.mean_of(centres) - means) ** 2
                variances += refits.weights[batch] @ (within + between)
        return np.sqrt(np.where(variances >= 0, variances, np.nan))  # a column far from 0 can leave no digit


def _batches(n_models: int, numbers_per_model: int) -> Iterator[slice]:
    models_per_batch = max(1, _NUMBERS_PER_BATCH // max(numbers_per_model, 1))
    for start in range(0, n_models, models_per_batch):
        yield slice(start, start + models_per_batch)
