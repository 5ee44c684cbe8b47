"""statsmodels' results for a chosen model, with prediction through the search's own coding."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.data import PandasData
from statsmodels.regression import linear_model

from regsubsets._errors import InputError
from regsubsets._typing import FloatArray
from regsubsets.design.coding import Coder
from regsubsets.design.design import Design
from regsubsets.losses.least_squares.chosen.covariance import covariance_options
from regsubsets.losses.least_squares.chosen.formula import formula_of
from regsubsets.losses.least_squares.chosen.summary import Summary
from regsubsets.losses.least_squares.chosen.terms import design_info


class _Data(PandasData):
    """Knows the terms, for ``anova_lm`` and the like. They are made on demand, as patsy's cannot be pickled."""

    def __init__(self, endog: pd.Series, exog: pd.DataFrame, coder: Coder, formula: str) -> None:
        super().__init__(endog, exog, hasconst=coder.intercept, formula=formula)
        self.coder = coder
        self.ynames, self.xnames = endog.name, coder.names  # so that they outlast remove_data()

    @property
    def design_info(self) -> patsy.DesignInfo:
        return design_info(self.coder)

    model_spec = design_info  # its name from statsmodels 0.15 on


class RegressionResults(linear_model.RegressionResults):
    """The results of a chosen model. The model carries ``notes``, and its data a ``coder``."""

    def _encoded(self, exog: Any, transform: bool) -> Any:
        return self.model.data.coder.encode(exog) if transform and exog is not None else exog

    def predict(self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any) -> Any:
        """Predict new rows, which need only the chosen variables."""
        return super().predict(self._encoded(exog, transform), False, *args, **kwargs)

    def get_prediction(self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any) -> Any:
        """Predict new rows, with intervals."""
        return super().get_prediction(self._encoded(exog, transform), False, *args, **kwargs)

    def summary(self, yname: Any = None, xname: Any = None, *args: Any, **kwargs: Any) -> Summary:
        """Return statsmodels' summary, with a note on the selection."""
        yname = str(yname or self.model.endog_names)
        xname = [str(name) for name in (self.model.exog_names if xname is None else xname)]
        plain = super().summary(yname, xname, *args, **kwargs)
        notes = [note.replace(". ", ".\n").replace("; ", ";\n") for note in self.model.notes]
        plain.add_extra_txt([*filter(None, [plain.extra_txt]), *notes])
        aliased = [column.name for column in self.model.data.coder.aliased]
        return Summary(plain, [yname, *xname, *aliased, *(repr(name)[:60] for name in aliased)])

    @property
    def effects(self) -> FloatArray:
        """The response on the columns made orthogonal in turn, from which ``anova_lm`` takes sequential sums.

        An interaction waits for its margins wherever it is written, lest its sum depend on the contrasts.
        """
        spans = self.model.data.design_info.term_slices
        sets = [set(term.factors) for term in spans]
        turns = [(max(i for i, other in enumerate(sets) if other <= own), len(own)) for own in sets]
        columns = np.arange(len(self.params))
        order = np.concatenate([columns[span] for _, span in sorted(zip(turns, spans.values(), strict=True))])
        return (self.model.endog @ np.linalg.qr(self.model.exog[:, order])[0])[np.argsort(order)]


class OLSResults(RegressionResults, linear_model.OLSResults):
    """The same, with what only unweighted fits have, such as ``get_influence``."""


def _results(model: Any, params: FloatArray, **options: Any) -> Any:
    kind = OLSResults if isinstance(model, linear_model.OLS) else RegressionResults
    return linear_model.RegressionResultsWrapper(kind(model, params, model.normalized_cov_params, **options))


def _refit(
    model: Any,
    params: FloatArray,
    method: str = "pinv",
    cov_type: str = "nonrobust",
    cov_kwds: Any = None,
    use_t: bool | None = None,
    **kwargs: Any,
) -> Any:
    """Stand in for ``model.fit``. Either ``method`` gives the QR fit, brought up to date with the response."""
    params = params + model.pinv_wexog @ (model.wendog - model.wexog @ params)
    return _results(model, params, cov_type=cov_type, cov_kwds=dict(cov_kwds or {}), use_t=use_t, **kwargs)


def _regularize(model: Any, *args: Any, **kwargs: Any) -> Any:
    """Stand in for ``model.fit_regularized``, so that its results predict as the chosen model does."""
    results = type(model).fit_regularized(model, *args, **kwargs)
    results.predict = functools.partial(_predict_regularized, model, np.asarray(results.params))
    return results


def _predict_regularized(model: Any, params: FloatArray, exog: Any = None, transform: bool = True) -> Any:
    coder = model.data.coder
    if exog is not None and transform and not _is_design_matrix(exog, coder):
        exog = coder.encode(exog)
    values = model.predict(params, exog if exog is None else np.atleast_2d(np.asarray(exog)))
    return pd.Series(values, exog.index) if isinstance(exog, pd.DataFrame) else values


def _is_design_matrix(rows: Any, coder: Coder) -> bool:
    if isinstance(rows, pd.DataFrame):
        return list(rows.columns) == coder.names
    if not isinstance(rows, np.ndarray) or rows.shape[-1:] != (len(coder.names),):
        return False
    return not coder.intercept or bool(np.all(rows[..., 0] == 1))


def least_squares_results(
    design: Design,
    columns: list[int],
    params: FloatArray,
    root: FloatArray,
    notes: list[str],
    cov_type: str = "nonrobust",
    cov_kwds: Any = None,
) -> Any:
    """Wrap a QR fit as statsmodels results. Its own pseudo-inverse would lose columns of very unequal scale."""
    if len(params) == 0:
        raise InputError(
            "The chosen model has no term and no intercept, so there is nothing to fit. "
            "Pass min_size=1, or keep the intercept."
        )
    options = covariance_options(design, cov_type, cov_kwds)
    coder, index = design.coder(columns), design.index
    endog = pd.Series(design.y, index, name=design.response, copy=True)
    data = _Data(endog, pd.DataFrame(design.exog(columns), index, coder.names), coder, formula_of(design, coder))
    if design.weights is None:
        model = linear_model.OLS(data.endog, data.exog, hasconst=design.intercept)
    else:
        model = linear_model.WLS(data.endog, data.exog, design.weights.copy(), hasconst=design.intercept)
    model.data, model.formula, model.notes = data, data.formula, notes
    model.fit = functools.partial(_refit, model, params.copy())
    model.fit_regularized = functools.partial(_regularize, model)
    model.rank, model.normalized_cov_params = len(params), root @ root.T
    model.pinv_wexog = root @ (model.wexog @ root).T
    with np.errstate(divide="ignore"):
        model.wexog_singular_values = 1 / np.linalg.svd(root, compute_uv=False)[::-1]
    try:
        return _results(model, params, **options)
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise InputError(
            f"statsmodels cannot compute cov_type={cov_type!r} ({type(error).__name__}: {error}). Check cov_kwds "
            "against its get_robustcov_results(), and that its version has this type."
        ) from error
