"""How well a generalised linear model predicts: a count or an amount, or else a yes or a no."""

import math
from typing import Any, ClassVar, cast

import numpy as np

from regsubsets._notes import Note
from regsubsets._typing import FloatArray, IntArray
from regsubsets.losses.calibration import NORMAL_QUANTILE, Interval, dense_ranks
from regsubsets.losses.scoring import RocCurve, Scorer, weighted_mean


class DevianceScorer(Scorer):
    """For a family whose loss is its deviance."""

    notes: ClassVar[tuple[Note, ...]] = (Note("The deviance explained is a share of that of the model with no terms."),)

    def of_errors(self, response: Any, linear: FloatArray, rows: IntArray | slice) -> dict[str, float]:
        residuals = response.y - self.loss.link.mean_of(linear)
        return {
            "deviance_explained": self.share_explained(self.mean_loss(response, linear), response, rows),
            "rmse": math.sqrt(weighted_mean(residuals**2, response.prior_weights)),
        }

    @property
    def calibration_labels(self) -> tuple[str, str]:
        return "Predicted mean", "Observed mean"


class BinomialScorer(Scorer):
    """Every trial counts as one yes or no, so the scores do not depend on how the trials are gathered into rows."""

    notes = ()

    def of_ranking(self, response: Any, linear: FloatArray) -> dict[str, float]:
        """Give the share of the pairs of a success and a failure in which the success has the higher predictor.

        Equal predictors count a half, so this is the area under the ROC curve by the trapezoidal rule.
        """
        curve = self.roc_curve(response, linear)
        if curve is None:
            return {"auc": math.nan}
        heights = (curve.true_positive_rates[1:] + curve.true_positive_rates[:-1]) / 2
        return {"auc": float(np.diff(curve.false_positive_rates) @ heights)}

    def of_errors(self, response: Any, linear: FloatArray, rows: IntArray | slice) -> dict[str, float]:
        probabilities = self.loss.link.mean_of(linear)
        squared_errors = response.y * (1 - probabilities) ** 2 + (1 - response.y) * probabilities**2
        return {"brier": weighted_mean(squared_errors, response.prior_weights)}

    def roc_curve(self, response: Any, linear: FloatArray) -> RocCurve | None:
        ranks_from_top = dense_ranks(-linear)
        successes = np.cumsum(np.bincount(ranks_from_top, response.prior_weights * response.y))
        failures = np.cumsum(np.bincount(ranks_from_top, response.prior_weights * (1 - response.y)))
        if successes[-1] == 0 or failures[-1] == 0:
            return None
        return RocCurve(np.append(0.0, failures / failures[-1]), np.append(0.0, successes / successes[-1]))

    @property
    def calibration_labels(self) -> tuple[str, str]:
        return "Predicted probability", "Observed proportion"

    def observed(self, response: Any, predictions: FloatArray, n_repeats: float) -> Interval:
        """Give the share of successes with Wilson's score interval, which any dispersion of the search widens."""
        dispersion = cast(Any, self.loss).dispersion
        size = response.effective_size / n_repeats / (1.0 if dispersion is None else dispersion.value)
        share = weighted_mean(response.y, response.prior_weights)
        pull = NORMAL_QUANTILE**2 / size  # how far the centre moves towards a half
        centre = (share + pull / 2) / (1 + pull)
        half_width = math.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
        return Interval(share, centre - half_width, centre + half_width)
