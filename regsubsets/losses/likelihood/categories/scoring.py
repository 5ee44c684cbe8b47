"""How well the chances of several levels predict."""

import math
from typing import Any, ClassVar

import numpy as np

from regsubsets._notes import Note
from regsubsets._typing import FloatArray, IntArray
from regsubsets.losses.calibration import dense_ranks
from regsubsets.losses.scoring import Scorer, weighted_mean


class CategoricalScorer(Scorer):
    """The log loss, Brier's score, and the accuracy of the likeliest level."""

    notes: ClassVar[tuple[Note, ...]] = (
        Note(
            "The log loss is half the mean deviance. The Brier score is a sum over the levels, from 0 to 2. The "
            "accuracy is the share of rows whose level has the highest probability."
        ),
    )

    def of_errors(self, response: Any, linear: FloatArray, rows: IntArray | slice) -> dict[str, float]:
        chances = self.means(linear)
        is_observed = response.codes[:, None] == np.arange(chances.shape[1])
        is_likeliest = np.isclose(chances, chances.max(axis=1, keepdims=True), rtol=1e-9, atol=0)
        hits = is_likeliest[is_observed] / is_likeliest.sum(axis=1)  # levels that tie share the guess
        return {
            "log_loss": self.mean_loss(response, linear) / 2,
            "brier": weighted_mean(np.sum((chances - is_observed) ** 2, axis=1), response.row_weights),
            "accuracy": weighted_mean(hits, response.row_weights),
        }


class OrdinalScorer(CategoricalScorer):
    """It adds the concordance, which is the C of R's ``rms::lrm``."""

    notes = (
        *CategoricalScorer.notes,
        Note("The concordance is the share of pairs of rows at different levels that the model puts in their order."),
    )

    def of_ranking(self, response: Any, linear: FloatArray) -> dict[str, float]:
        ranks = dense_ranks(linear[:, 0])
        by_level_and_rank = np.zeros((len(response.levels), ranks.max() + 1))
        np.add.at(by_level_and_rank, (response.codes, ranks), response.row_weights)
        at_lower_levels = np.cumsum(by_level_and_rank, axis=0)[:-1]
        n_pairs = by_level_and_rank[1:].sum(axis=1) @ at_lower_levels.sum(axis=1)
        if n_pairs == 0:
            return {"concordance": math.nan}
        outranked = np.cumsum(at_lower_levels, axis=1) - at_lower_levels / 2  # equal predictors count a half
        return {"concordance": float(np.sum(by_level_and_rank[1:] * outranked) / n_pairs)}

    def calibration_slope(self, response: Any, predictor: FloatArray, rows: IntArray | slice) -> float:
        """The slope needs no threshold for a level that these rows lack."""
        return super().calibration_slope(response.without_absent_levels(), predictor, rows)
