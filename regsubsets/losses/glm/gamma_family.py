"""statsmodels' Gamma family, with the deviance that the search minimises."""

from typing import Any

import numpy as np
from statsmodels.genmod import families

from regsubsets._typing import FloatArray


class Gamma(families.Gamma):
    """statsmodels raises a tiny ratio of the response to its mean to 2e-16, which lowers its own deviance."""

    def deviance(self, endog: Any, mu: Any, var_weights: Any = 1.0, freq_weights: Any = 1.0, scale: float = 1.0) -> Any:
        """Give the deviance."""
        return np.sum(_unit_deviances(endog, mu) * var_weights * freq_weights / scale)

    def resid_dev(self, endog: Any, mu: Any, var_weights: Any = 1.0, scale: float = 1.0) -> Any:
        """Give the residuals whose squares sum to the deviance."""
        return np.sign(endog - mu) * np.sqrt(_unit_deviances(endog, mu) * var_weights / scale)


def _unit_deviances(y: FloatArray, means: FloatArray) -> FloatArray:
    log_ratios = np.log(y / means)
    return 2 * (np.expm1(log_ratios) - log_ratios)
