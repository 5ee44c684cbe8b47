"""A scikit-learn estimator. It needs the ``sklearn`` extra."""

from typing import Any, Self

import numpy as np

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.feature_selection import SelectorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("regsubsets.sklearn needs scikit-learn 1.6 or later: pip install -U scikit-learn") from error

from regsubsets._errors import check_flag, check_integer
from regsubsets._typing import BoolArray, FloatArray
from regsubsets.design import build
from regsubsets.design.layout import Options
from regsubsets.losses import loss_of
from regsubsets.procedures.subsets import search as subsets

__all__ = ["BestSubsetRegressor"]


class BestSubsetRegressor(SelectorMixin, RegressorMixin, BaseEstimator):
    """Linear regression on the best subset of the features; ``transform`` keeps those features.

    Parameters
    ----------
    criterion : {"bic", "aic", "cp", "rsquared_adj"}
        What chooses the subset, unless ``size`` is given.
    size : int, optional
        Take the best subset of this many features, or of as many as are independent.
    max_size : int, optional
        The most features that the criterion may choose.
    loss : {"ols", "lad"}
        Least squares, or least absolute deviations.
    method : {"exhaustive", "forward", "backward", "seqrep"}
        As in :meth:`regsubsets.SubsetSearch.fit`.
    fit_intercept : bool
        Whether to fit an intercept.

    Attributes
    ----------
    coef_ : ndarray
        A coefficient for each feature, zero outside the subset.
    intercept_ : float
    support_ : ndarray of bool
        The chosen features.
    """

    def __init__(
        self,
        criterion: str = "bic",
        *,
        size: int | None = None,
        max_size: int | None = None,
        loss: str = "ols",
        method: str = "exhaustive",
        fit_intercept: bool = True,
    ) -> None:
        self.criterion, self.size, self.max_size = criterion, size, max_size
        self.loss, self.method, self.fit_intercept = loss, method, fit_intercept

    def fit(self, X: Any, y: Any) -> Self:
        """Search, and fit the chosen subset.

        Parameters
        ----------
        X : array_like or DataFrame
            All the features, a row for each sample.
        y : array_like
            The response.

        Returns
        -------
        BestSubsetRegressor
            The estimator itself.

        Examples
        --------
        >>> from regsubsets import datasets
        >>> from regsubsets.sklearn import BestSubsetRegressor
        >>> X = datasets.load("hald")
        >>> y = X.pop("y")
        >>> BestSubsetRegressor().fit(X, y).support_.tolist()
        [True, True, False, False]
        """
        X, y = validate_data(self, X, y, y_numeric=True, dtype=np.float64, ensure_min_samples=2)
        intercept, p = check_flag("fit_intercept", self.fit_intercept), X.shape[1]
        self.support_, self.coef_, self.intercept_ = np.zeros(p, dtype=bool), np.zeros(p), 0.0
        if intercept and np.ptp(y) == 0:  # as in a fold of a larger problem, where an error would not help
            self.intercept_ = float(y[0])
            return self
        # Named columns in a formula: here a constant feature must not become the intercept.
        data = {"y": y} | {f"x{j}": X[:, j] for j in range(p)}
        design = build.from_formula(f"y ~ . + {int(intercept)}", data, {}, Options(loss=self.loss))
        if self.size is None:
            request = subsets.Request(max_size=self.max_size, method=self.method, criterion=self.criterion)
        else:
            size = min(check_integer("size", self.size, 0, p), design.span.rank)
            request = subsets.Request(min_size=size, max_size=size, method=self.method)
        loss = loss_of(design)
        model = subsets.run(loss, request)[0].entries()[0].model
        values = loss.coefficients(model)
        self.support_[list(model)] = True
        self.coef_[list(model)], self.intercept_ = values[intercept:], float(values[:intercept].sum())
        return self

    def predict(self, X: Any) -> FloatArray:
        """Predict from the chosen subset.

        Parameters
        ----------
        X : array_like or DataFrame
            All the features, a row for each sample.

        Returns
        -------
        ndarray
            A prediction for each sample.

        Examples
        --------
        >>> from regsubsets import datasets
        >>> from regsubsets.sklearn import BestSubsetRegressor
        >>> X = datasets.load("hald")
        >>> y = X.pop("y")
        >>> BestSubsetRegressor().fit(X, y).predict(X[:1]).round(1).tolist()
        [80.1]
        """
        check_is_fitted(self)
        return np.asarray(validate_data(self, X, reset=False, dtype=np.float64) @ self.coef_ + self.intercept_)

    def _get_support_mask(self) -> BoolArray:
        check_is_fitted(self)
        return self.support_
