"""statsmodels' ``OLS``, ``WLS`` and their results, for a chosen model. The fit is the search's."""

import functools
import math
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy import stats
from statsmodels.base import elastic_net
from statsmodels.regression import linear_model
from statsmodels.regression.linear_model import PredictionResults

from regsubsets._errors import InputError
from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.design.matrix.coding import Coder
from regsubsets.fitted.adapter import ChosenModel, recast, unwrapped
from regsubsets.fitted.covariance import StandardErrors, with_covariance
from regsubsets.fitted.data import data_of
from regsubsets.fitted.default_errors import DefaultErrors
from regsubsets.fitted.statsmodels_wrappers import RegressionResultsWrapper
from regsubsets.fitted.summary import AnnotatedTwice
from regsubsets.sampling.covariance import Covariance, plain_covariance


class _ChosenRegression(ChosenModel):
    """A mixin for ``OLS`` and ``WLS``. statsmodels' pseudo-inverse would lose columns of very unequal scale."""

    wexog: FloatArray
    wendog: FloatArray
    formula: str
    search_params: FloatArray
    root: FloatArray  #: a matrix F such that F F' is the inverse of X'WX
    has_precisions = False  #: whether the weights say how each response varies
    #: What the criteria count for the model and for its intercept, if that is not just their coefficients.
    effective_df: float | None = None
    effective_df_of_intercept: float | None = None

    def take_fit(self, params: FloatArray, root: FloatArray) -> None:
        """Keep the search's fit, with what statsmodels' ``fit`` would have left here for its results to read.

        Let Z be the weighted design matrix ``wexog``, so that F F' is the inverse of Z'Z. Then the pseudo-inverse of Z
        is F F' Z', and the singular values of Z are the reciprocals of those of F.
        """
        self.search_params = params.copy()
        self.root = root
        self.rank = len(root)
        self.normalized_cov_params = root @ root.T
        orthonormal_columns = self.wexog @ root
        self.pinv_wexog = root @ orthonormal_columns.T
        smallest_first = np.linalg.svd(root, compute_uv=False)[::-1]
        with np.errstate(divide="ignore"):
            self.wexog_singular_values = 1 / smallest_first

    def results_at(self, params: FloatArray, **options: Any) -> Any:
        """Make the results, in the wrapper that labels their arrays with the names of the columns and rows."""
        results_class = OLSResults if isinstance(self, OLS) else RegressionResults
        return RegressionResultsWrapper(results_class(self, params, self.normalized_cov_params, **options))

    def fit(
        self,
        method: str = "pinv",
        cov_type: str = "nonrobust",
        cov_kwds: Any = None,
        use_t: bool | None = None,
        **kwargs: Any,
    ) -> Any:
        """Fit again. Whatever the ``method``, this starts from the search's coefficients.

        The regression of the residuals on the columns is added to those. It is zero up to rounding, unless the caller
        has changed the model's response, and then the sum is the least-squares fit to the new one.
        """
        if not self.is_chosen:
            return super().fit(method, cov_type, cov_kwds, use_t, **kwargs)  # type: ignore[misc]
        residuals = self.wendog - self.wexog @ self.search_params
        params = self.search_params + self.pinv_wexog @ residuals
        return self.results_at(params, cov_type=cov_type, cov_kwds=dict(cov_kwds or {}), use_t=use_t, **kwargs)

    def fit_regularized(self, *args: Any, **kwargs: Any) -> Any:
        """Fit with a penalty. The results predict as the chosen model does."""
        plain = super().fit_regularized(*args, **kwargs)  # type: ignore[misc]
        if not self.is_chosen:
            return plain
        is_refitted = isinstance(plain, linear_model.RegressionResults)
        results = recast(plain, _RefitAfterPenalty if is_refitted else RegularizedResults)
        return results if plain is unwrapped(plain) else elastic_net.RegularizedResultsWrapper(results)


class OLS(_ChosenRegression, linear_model.OLS):
    """A chosen model of rows without weights."""


class WLS(_ChosenRegression, linear_model.WLS):
    """A chosen model of rows with weights."""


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


class RegressionResults(AnnotatedTwice, DefaultErrors, linear_model.RegressionResults):
    """The results of a chosen model."""

    def predict(self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any) -> Any:
        """Predict new rows, which need only the chosen variables."""
        return super().predict(_design_matrix(self.model, exog, transform), False, *args, **kwargs)

    def get_prediction(self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any) -> Any:
        """Predict new rows, with intervals. The record's covariance keeps its digits where a column is far from 0."""
        rows = _design_matrix(self.model, exog, transform)
        plain = super().get_prediction(rows, False, *args, **kwargs)
        contrasts = np.asarray(self.model.exog if rows is None else rows)
        variances = self.record.covariance.standard_errors(contrasts) ** 2
        if self.default_covariance is None:
            distribution = "t" if self.use_t else "norm"
            return PredictionResults(
                plain.predicted_mean, variances, plain.var_resid, plain.df, distribution, plain.row_labels
            )
        # Only a precision says how a new response varies. A sampling weight does not.
        var_resid = plain.var_resid if self.model.has_precisions else self.scale
        df = self.degrees_of_freedom(contrasts)
        return _Prediction(plain.predicted_mean, variances, var_resid, df, "t", plain.row_labels)

    def covariance_of_coefficients(self) -> Covariance:
        """Give the covariance, which if it is the classical one of all the columns comes from the model's root."""
        covariance = super().covariance_of_coefficients()
        if self.cov_type != "nonrobust" or self.normalized_cov_params is not self.model.normalized_cov_params:
            return covariance
        return plain_covariance("nonrobust", self.model.root * math.sqrt(self.scale), df=covariance.df)

    def _measures(self) -> dict[str, float]:
        return {
            "rss": self.ssr,
            "rsquared": self.rsquared,
            "rsquared_adj": self.rsquared_adj,
            "aic": self.aic,
            "bic": self.bic,
        }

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

    def _lines_of_notes(self) -> list[str]:
        lines = super()._lines_of_notes()
        if self.default_covariance is not None and self.df_model > 0 and math.isnan(self.fvalue):
            lines.append("No F-statistic: the residuals cannot show how so many estimates vary together.")
        return lines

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


class _Penalised:
    """A mixin for the results of a fit with a penalty."""

    model: Any

    def predict(self, exog: Any = None, transform: bool = True) -> Any:
        """Predict new rows. They may be data, or rows of the design matrix whatever ``transform`` says."""
        transform = transform and not _is_design_matrix(exog, self.model.data.coder)
        return elastic_net.RegularizedResults.predict(self, _design_matrix(self.model, exog, transform), False)


class RegularizedResults(_Penalised, elastic_net.RegularizedResults):
    """The results of ``fit_regularized()``."""


class _RefitAfterPenalty(_Penalised, OLSResults):
    """Those of ``fit_regularized(refit=True)``."""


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
    """Wrap a QR fit as statsmodels results. ``root`` is a matrix F such that F F' is the inverse of X'WX."""
    design = loss.design
    data = data_of(design, loss.space.basis(chosen))
    weights = design.response.weights
    model: _ChosenRegression
    if weights is None:
        model = OLS(data.endog, data.exog, hasconst=design.intercept)
    else:
        model = WLS(data.endog, data.exog, weights.copy(), hasconst=design.intercept)
    model.data = data
    model.formula = data.formula
    model.has_precisions = design.sampling.weight_type == "precision"
    counts = loss.counting.effective_df
    if counts is not None:
        model.effective_df = loss.counting.df_of(chosen)
        model.effective_df_of_intercept = counts.of_intercept
    model.take_fit(params, root)
    return with_covariance(functools.partial(model.results_at, params), design, *errors)


def _design_matrix(model: ChosenModel, exog: Any, transform: bool) -> Any:
    """Code new rows in the place of statsmodels, with labels where it would keep them. None stands for the fitted."""
    if exog is None:
        return None
    rows = model.rows_to_predict(exog, transform)
    is_labelled = transform or isinstance(exog, pd.DataFrame | pd.Series)
    return pd.DataFrame(rows.exog, rows.labels) if is_labelled else rows.exog


def _is_design_matrix(rows: Any, coder: Coder) -> bool:
    """Tell whether rows are already coded: a frame by its names, and an array by its width and its column of ones."""
    if isinstance(rows, pd.DataFrame):
        return list(rows.columns) == coder.names
    has_model_width = isinstance(rows, np.ndarray) and rows.shape[-1:] == (len(coder.names),)
    if not has_model_width:
        return False
    return not coder.intercept or bool(np.all(rows[..., 0] == 1))
