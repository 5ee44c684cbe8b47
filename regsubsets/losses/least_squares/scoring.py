"""How well a least-squares fit predicts."""

import math

import numpy as np

from regsubsets._typing import FloatArray, IntArray
from regsubsets.design.response import Response
from regsubsets.losses.scoring import SquaredErrorScorer, weighted_mean


class LeastSquaresScorer(SquaredErrorScorer):
    """Has the calibration slope in closed form, since a refit would take a good part of the time of a small search."""

    def calibration_slope(self, response: Response, predictor: FloatArray, rows: IntArray | slice) -> float:
        if np.ptp(predictor) == 0:
            return math.nan
        weights = response.row_weights
        centred_predictor = predictor - weighted_mean(predictor, weights)
        centred_y = response.y - weighted_mean(response.y, weights)
        weighted_predictor = weights * centred_predictor
        return float(weighted_predictor @ centred_y / (weighted_predictor @ centred_predictor))
