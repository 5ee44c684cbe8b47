"""statsmodels' results for a chosen least-squares model.

The model is statsmodels' own ``OLS`` or ``WLS``, but the fit is the search's, and new rows are coded as the search
coded its own.
"""

import functools
import math
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy import stats
from statsmodels.regression import linear_model
from statsmodels.regression.linear_model import PredictionResults

from regsubsets._errors import InputError
from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.design.matrix.coding import Coder
from regsubsets.fitted.covariance import StandardErrors, with_covariance
from regsubsets.fitted.data import data_of
from regsubsets.fitted.default_errors import DefaultErrors, WithDefaultIntervals, set_errors
from regsubsets.fitted.summary import Annotated


class _Prediction(PredictionResults):
    """Predictions whose means have a sandwich's errors, with degrees of freedom for each row."""

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> FloatArray:
        """Give intervals for the means, or with ``obs`` for new responses."""
        if not obs:
            return super().conf_int(alpha=alpha)
        # The variance of the errors rests on every row, and so is taken as known beside that of the mean.
        with np.errstate(divide="ignore"):
            df = self.df * (self.se_obs / self.se_mean) ** 4
        half_widths = stats.t.isf(alpha / 2, df) * self.se_obs
        return np.column_stack([self.predicted_mean - half_widths, self.predicted_mean + half_widths])


class RegressionResults(Annotated, DefaultErrors, linear_model.RegressionResults):
    """The results of a chosen model. The model carries ``notes``, and its data a ``coder``."""

    def predict(self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any) -> Any:
        """Predict new rows, which need only the chosen variables."""
        return super().predict(self._design_matrix(exog, transform), False, *args, **kwargs)

    def get_prediction(self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any) -> Any:
        """Predict new rows, with intervals."""
        rows = self._design_matrix(exog, transform)
        prediction = super().get_prediction(rows, False, *args, **kwargs)
        if self.default_covariance is None:
            return prediction
        # Only a precision says how a new response varies. A sampling weight does not.
        variances = prediction.var_resid if self.model.has_precisions else self.scale
        with_own_df = _Prediction(prediction.predicted_mean, prediction.var_pred_mean, variances, dist="t")
        with_own_df.row_labels = prediction.row_labels
        contrasts = np.atleast_2d(np.asarray(self.model.exog if rows is None else rows, dtype=float))
        set_errors(with_own_df, self.default_covariance.standard_errors(contrasts), self.degrees_of_freedom(contrasts))
        return with_own_df

    def info_criteria(self, crit: str, dk_params: float = 0) -> float:
        """Give an information criterion. As in the search, it counts effective degrees of freedom."""
        excess = 0 if self.model.effective_df is None else self.model.effective_df - len(self.params)
        return super().info_criteria(crit, dk_params + excess)

    @property
    def rsquared_adj(self) -> float:
        """The adjusted R². As in the search, it counts effective degrees of freedom."""
        if self.model.effective_df is None:
            return super().rsquared_adj
        df_total = self.nobs - self.model.effective_df_of_intercept
        return 1 - (1 - self.rsquared) * df_total / (self.nobs - self.model.effective_df)

    @property
    def fvalue(self) -> float:
        """The F statistic for all the coefficients but the intercept."""
        return super().fvalue if self.default_covariance is None else self._test_of_slopes[0]

    @property
    def f_pvalue(self) -> float:
        """Its p-value."""
        return super().f_pvalue if self.default_covariance is None else self._test_of_slopes[1]

    @functools.cached_property
    def _test_of_slopes(self) -> tuple[float, float]:
        slopes = np.eye(len(self.params))[self.k_constant :]
        if not len(slopes):
            return math.nan, math.nan
        test = self.wald_test(slopes)
        return float(test.fvalue), float(test.pvalue)

    def _design_matrix(self, exog: Any, transform: bool) -> Any:
        """Code new rows in the place of statsmodels, which is then told not to ``transform`` them again."""
        if exog is None or not transform:
            return exog
        return self.model.data.coder.encode(exog)

    @property
    def effects(self) -> FloatArray:
        """Q'y, where X = QR on the weighted rows: the response on each column, made orthogonal to the earlier ones.

        ``anova_lm`` sums the squares of a term's effects to get its sequential sum of squares.
        """
        if self.default_covariance is not None:
            raise InputError(
                "Sequential sums of squares cannot be tested with groups or sampling weights. Use "
                "anova_lm(model, typ=2), or model.wald_test_terms()."
            )
        entry_order = _columns_in_order_of_entry(self.model.data.design_info)
        orthonormal_columns, _ = np.linalg.qr(self.model.wexog[:, entry_order])
        effects = np.empty(len(entry_order))
        effects[entry_order] = self.model.wendog @ orthonormal_columns
        return effects


class OLSResults(RegressionResults, linear_model.OLSResults):
    """The same, with what only unweighted fits have, such as ``get_influence``."""


class RegressionResultsWrapper(WithDefaultIntervals, linear_model.RegressionResultsWrapper):
    """Labels the arrays of those results."""


def _columns_in_order_of_entry(design_info: patsy.DesignInfo) -> IntArray:
    """Order the columns as their terms are written, except that an interaction waits for the last of its margins.

    In ``x:g + x + g``, the sum of squares of x:g would otherwise depend on the contrasts of g.
    """
    terms = design_info.terms
    factor_sets = [set(term.factors) for term in terms]

    def turn_to_enter(term: patsy.Term) -> tuple[int, int]:
        factors = set(term.factors)
        # A term counts among its own margins. Terms that wait for the same one enter from the lowest order up.
        last_margin = max(position for position, other in enumerate(factor_sets) if other <= factors)
        return last_margin, len(factors)

    columns = np.arange(len(design_info.column_names))
    return np.concatenate([columns[design_info.term_slices[term]] for term in sorted(terms, key=turn_to_enter)])


def least_squares_results(
    loss: Any, chosen: Model, params: FloatArray, root: FloatArray, errors: StandardErrors
) -> Any:
    """Wrap a QR fit as statsmodels results. ``root`` is a matrix F such that F F' is the inverse of X'WX.

    statsmodels is not left to fit the model, because its pseudo-inverse would lose columns of very unequal scale.
    """
    design = loss.design
    data = data_of(design, loss.space.basis(chosen))
    weights = design.response.weights
    if weights is None:
        model = linear_model.OLS(data.endog, data.exog, hasconst=design.intercept)
    else:
        model = linear_model.WLS(data.endog, data.exog, weights.copy(), hasconst=design.intercept)
    model.data = data
    model.formula = data.formula
    model.has_precisions = design.sampling.weight_type == "precision"
    counts = loss.counting.effective_df
    model.effective_df = None if counts is None else loss.counting.df_of(chosen)
    model.effective_df_of_intercept = None if counts is None else counts.of_intercept
    _store_factorisation(model, root)

    # Only this object gets these methods. Any further model that statsmodels makes from its class is a plain one.
    model.fit = functools.partial(_refit, model, params.copy())
    model.fit_regularized = functools.partial(_fit_regularized, model)

    make_results = functools.partial(_wrapped_results, model, params)
    return with_covariance(make_results, design, *errors)


def _store_factorisation(model: Any, root: FloatArray) -> None:
    """Set on a model what statsmodels' ``fit`` would have left there, and its results go on to read.

    Let Z be the weighted design matrix ``wexog``, so that F F' is the inverse of Z'Z. Then the pseudo-inverse of Z is
    F F' Z', and the singular values of Z are the reciprocals of those of F.
    """
    model.rank = len(root)
    model.normalized_cov_params = root @ root.T
    orthonormal_columns = model.wexog @ root
    model.pinv_wexog = root @ orthonormal_columns.T
    smallest_first = np.linalg.svd(root, compute_uv=False)[::-1]
    with np.errstate(divide="ignore"):
        model.wexog_singular_values = 1 / smallest_first


def _wrapped_results(model: Any, params: FloatArray, **options: Any) -> Any:
    """Make the results, in statsmodels' wrapper that labels their arrays with the names of the columns and rows."""
    results_class = OLSResults if isinstance(model, linear_model.OLS) else RegressionResults
    results = results_class(model, params, model.normalized_cov_params, **options)
    return RegressionResultsWrapper(results)


def _refit(
    model: Any,
    params: FloatArray,
    method: str = "pinv",
    cov_type: str = "nonrobust",
    cov_kwds: Any = None,
    use_t: bool | None = None,
    **kwargs: Any,
) -> Any:
    """Stand in for ``model.fit``. Whatever the ``method``, it starts from the search's ``params``.

    The regression of the residuals on the columns is added to those. It is zero up to rounding, unless the caller has
    changed the model's response, and then the sum is the least-squares fit to the new one.
    """
    residuals = model.wendog - model.wexog @ params
    params = params + model.pinv_wexog @ residuals
    return _wrapped_results(model, params, cov_type=cov_type, cov_kwds=dict(cov_kwds or {}), use_t=use_t, **kwargs)


def _fit_regularized(model: Any, *args: Any, **kwargs: Any) -> Any:
    """Stand in for ``model.fit_regularized``, so that its results predict as the chosen model does."""
    results = type(model).fit_regularized(model, *args, **kwargs)
    results.predict = functools.partial(_predict_regularized, model, np.asarray(results.params))
    return results


def _predict_regularized(model: Any, params: FloatArray, exog: Any = None, transform: bool = True) -> Any:
    """Predict from a penalised fit. New rows may be data, or rows of the design matrix whatever ``transform`` says."""
    if exog is None:
        return model.predict(params)
    coder = model.data.coder
    if transform and not _is_design_matrix(exog, coder):
        exog = coder.encode(exog)
    predictions = model.predict(params, np.atleast_2d(np.asarray(exog)))
    if isinstance(exog, pd.DataFrame):
        return pd.Series(predictions, exog.index)
    return predictions


def _is_design_matrix(rows: Any, coder: Coder) -> bool:
    """Tell whether rows are already coded: a frame by its names, and an array by its width and its column of ones."""
    if isinstance(rows, pd.DataFrame):
        return list(rows.columns) == coder.names
    has_model_width = isinstance(rows, np.ndarray) and rows.shape[-1:] == (len(coder.names),)
    if not has_model_width:
        return False
    return not coder.intercept or bool(np.all(rows[..., 0] == 1))
