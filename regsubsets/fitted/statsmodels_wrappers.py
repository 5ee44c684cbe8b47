"""The wrappers that label the arrays of a chosen model's results.

The package marginaleffects knows statsmodels' results by that word in the full name of their class, which the name of
this module gives them.
"""

from statsmodels.genmod import generalized_linear_model
from statsmodels.regression import linear_model

from regsubsets.fitted.default_errors import WithDefaultIntervals


class RegressionResultsWrapper(WithDefaultIntervals, linear_model.RegressionResultsWrapper):
    """That of least squares."""


class GLMResultsWrapper(WithDefaultIntervals, generalized_linear_model.GLMResultsWrapper):
    """That of a generalised linear model."""
