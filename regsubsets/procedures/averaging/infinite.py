"""What an average makes of a coefficient that is infinite in some of its models, as under separation.

The estimate and its variance then say only where the fit stopped, and the variance is so huge that the least weight
would let it drown the others. Models with a thousandth of the weight can change the level of an interval by no more
than that, so they are passed over. With more, the averaged coefficient has no standard error.
"""

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray

_MOST_PASSED_OVER = 1e-3


class InfiniteEstimates:
    """Decides by parameter, among the models that have it."""

    def __init__(self, places_by_row: dict[int, IntArray], weights: FloatArray, importance: FloatArray) -> None:
        """Give where the infinite estimates of some models stand, and the weight of all that have each parameter."""
        weight_if_infinite = np.zeros(len(importance))
        for row, places in places_by_row.items():
            weight_if_infinite[places] += weights[row]
        self.are_found = bool(weight_if_infinite.any())
        self.lacks_error: BoolArray = weight_if_infinite > _MOST_PASSED_OVER * importance
        # A model's infinite estimates may cancel in a sum, so they are passed over all together or not at all.
        self._passed_over = {row: places for row, places in places_by_row.items() if not self.lacks_error[places].all()}

    def passed_over(self, rows: IntArray) -> BoolArray:
        """Mark, for each of some models, the estimates that are to add nothing to the covariance of the average."""
        marks = np.zeros((len(rows), len(self.lacks_error)), dtype=bool)
        for own_marks, row in zip(marks, rows.tolist(), strict=True):
            own_marks[self._passed_over.get(row, [])] = True
        return marks
