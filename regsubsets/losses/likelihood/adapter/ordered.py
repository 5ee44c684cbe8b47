"""statsmodels' ordered model, with the thresholds themselves as its parameters."""

from typing import Any

import numpy as np
from statsmodels.miscmodels import ordinal_model

from regsubsets._typing import FloatArray


class OrderedModel(ordinal_model.OrderedModel):
    """Its base has the logarithm of the step up to each later threshold, and shows that under the threshold's name."""

    def transform_threshold_params(self, params: Any) -> FloatArray:
        """Give the thresholds among some parameters, between minus and plus infinity."""
        return np.concatenate([[-np.inf], np.asarray(params)[1 - self.k_levels :], [np.inf]])

    def transform_reverse_threshold_params(self, params: Any) -> FloatArray:
        """Give the parameters of some thresholds, of which the last is infinite."""
        return np.asarray(params[:-1])
