"""statsmodels' GLM results for a chosen model, with prediction through the search's own coding."""

import functools
from typing import Any

import numpy as np
from scipy.special import expit
from statsmodels.genmod import families
from statsmodels.genmod import generalized_linear_model as glm

from regsubsets._typing import FloatArray
from regsubsets.design.design import Design
from regsubsets.design.offset import offset_of_new_rows
from regsubsets.losses.chosen.covariance import with_covariance
from regsubsets.losses.chosen.data import data_of
from regsubsets.losses.chosen.summary import Annotated


class Logit(families.links.Logit):
    """The logit link, which does not overflow on separated rows."""

    def inverse(self, z: Any) -> Any:
        """Give the probability."""
        return expit(np.asarray(z))

    def inverse_deriv(self, z: Any) -> Any:
        """Give its derivative."""
        return self.inverse(z) * self.inverse(-np.asarray(z))


class GLMResults(Annotated, glm.GLMResults):
    """The results of a chosen model. The model carries ``notes``, and its data a ``coder``."""

    def _encoded(self, exog: Any, transform: bool, offset: Any) -> tuple[Any, Any]:
        if exog is None or not transform:
            return exog, offset
        rows, data = self.model.data.coder.encode(exog), self.model.data
        return rows, offset_of_new_rows(offset, data.offset_key, exog, rows.index) if data.has_offset else offset

    def predict(self, exog: Any = None, transform: bool = True, *args: Any, offset: Any = None, **kwargs: Any) -> Any:
        """Predict new rows, which need only the chosen variables, and their offset if the model has one."""
        exog, offset = self._encoded(exog, transform, offset)
        return super().predict(exog, False, *args, offset=offset, **kwargs)

    def get_prediction(
        self, exog: Any = None, exposure: Any = None, offset: Any = None, transform: bool = True, **kwargs: Any
    ) -> Any:
        """Predict new rows, with intervals."""
        exog, offset = self._encoded(exog, transform, offset)
        return super().get_prediction(exog, exposure, offset, False, **kwargs)


def _results(model: Any, params: FloatArray, covariance: FloatArray, steps: int, **options: Any) -> Any:
    results = GLMResults(model, params, covariance, 1.0, **options)
    results.method, results.converged, results.fit_history = "IRLS", True, {"iteration": steps}
    return glm.GLMResultsWrapper(results)


def _refit(model: Any, *args: Any, **kwargs: Any) -> Any:
    """Stand in for ``model.fit``, so that its results predict as the chosen model does."""
    plain = glm.GLM.fit(model, *args, **kwargs)
    if getattr(model.data, "coder", None) is not None:
        plain.predict = _results(model, np.asarray(plain.params), plain.normalized_cov_params, 0).predict
    return plain


def glm_results(
    design: Design, columns: list[int], params: FloatArray, root: FloatArray, steps: int, notes: list[str], *cov: Any
) -> Any:
    """Wrap a fit as statsmodels results. Its own iterations would lose columns of very unequal scale."""
    data = data_of(design, columns)
    data.has_offset, data.offset_key = design.offset is not None, design.offset_key
    model = glm.GLM(
        data.endog,
        data.exog,
        families.Poisson() if design.event is None else families.Binomial(Logit(), check_link=False),
        offset=None if design.offset is None else design.offset.copy(),
        var_weights=None if design.weights is None else design.weights.copy(),
        hasconst=design.intercept,
    )
    model.data, model.formula, model.notes = data, data.formula, notes
    model.df_model, model.df_resid = len(params) - 1, design.nobs - len(params)
    model.mu, model.scale, model.scaletype = model.predict(params), 1.0, None
    model.weights = model.iweights * model.family.weights(model.mu)
    model.fit = functools.partial(_refit, model)
    return with_covariance(functools.partial(_results, model, params, root @ root.T, steps), design, *cov)
