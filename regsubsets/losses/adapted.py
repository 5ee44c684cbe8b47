"""What the losses share whose chosen models are statsmodels' results."""

from abc import abstractmethod
from typing import Any

from regsubsets._typing import Model
from regsubsets.fitted.covariance import CLASSICAL, StandardErrors
from regsubsets.fitted.record import FittedModel
from regsubsets.losses.base import Loss
from regsubsets.sampling.covariance import Covariance


class AdaptedLoss(Loss):
    """A loss whose results have the mixin ``fitted.adapter.Recorded``, and work out the errors that a user names."""

    @abstractmethod
    def _statsmodels_results(self, model: Model, errors: StandardErrors) -> Any:
        """Give a model's fit as statsmodels' results, as yet without a record."""

    @abstractmethod
    def _classical_covariance(self, model: Model) -> Covariance:
        """Give the classical covariance, without statsmodels."""

    def covariance(self, model: Model, errors: StandardErrors = CLASSICAL) -> Covariance:
        if errors.are_classical:
            return self._classical_covariance(model)
        return self._statsmodels_results(model, errors).covariance_of_coefficients()

    def results(self, model: Model, record: FittedModel, errors: StandardErrors) -> Any:
        results = self._statsmodels_results(model, CLASSICAL if errors.are_default else errors)
        results.keep_record(record)
        if errors.are_default:
            results.use_covariance(record.covariance)
        return results
