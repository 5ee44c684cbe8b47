"""Estimators for scikit-learn. They need the ``sklearn`` extra."""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import expit

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.feature_selection import SelectorMixin
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("regsubsets.sklearn needs scikit-learn 1.6 or later: pip install -U scikit-learn") from error

from regsubsets._errors import InputError, check_flag, check_integer, counted, warn
from regsubsets._typing import BoolArray, FloatArray
from regsubsets.design import build, rows
from regsubsets.design.coding import INTERCEPT
from regsubsets.design.constraints import Constraints
from regsubsets.losses import loss_named, loss_of, options_for
from regsubsets.procedures.subsets import search as subsets

__all__ = ["BestSubsetClassifier", "BestSubsetRegressor"]

_MOST_REPEATED = 100_000_000  # numbers


def _weighted(X: FloatArray, y: FloatArray, given: Any) -> tuple[FloatArray, FloatArray, FloatArray | None]:
    """Drop the samples of weight 0, and repeat the others if all their weights are whole numbers."""
    if given is None:
        return X, y, None
    given = np.full(len(y), given) if isinstance(given, numbers.Number) else np.asarray(given)
    weights = rows.read_numbers(rows.aligned(given, pd.RangeIndex(len(y)), "sample_weight"), "weights")
    rows.check_weights(weights, np.ones(len(y), dtype=bool))
    if not weights.any():
        raise InputError("Every sample_weight is zero. Give some samples a positive weight.")
    if np.any(weights % 1):
        return X[weights > 0], y[weights > 0], weights[weights > 0]
    if weights.sum() * X.shape[1] > max(_MOST_REPEATED, X.size):
        raise InputError(
            f"Whole numbers in sample_weight count as repeated samples, and {weights.sum():.3g} are too many. "
            "If they are relative precisions, divide them by their mean."
        )
    return np.repeat(X, weights.astype(int), axis=0), np.repeat(y, weights.astype(int)), None


def _named(option: str, given: Any, names: list[str]) -> Any:
    """Put the names of features in the place of their positions, however deeply those are nested."""
    if isinstance(given, numbers.Number | np.bool_):
        return names[check_integer(f"A position in {option}", given, 0, len(names) - 1)]
    if isinstance(given, Mapping):
        return {_named(option, key, names): _named(option, value, names) for key, value in given.items()}
    if isinstance(given, str) or not isinstance(given, Iterable):
        return given
    return tuple(_named(option, item, names) for item in given)


class _BestSubset(SelectorMixin, BaseEstimator):
    """The search that the estimators share."""

    criterion: str | float
    size: int | None
    max_size: int | None
    method: str
    fit_intercept: bool
    max_correlation: float | None

    def _search(
        self, X: FloatArray, y: FloatArray, weights: FloatArray | None, loss_name: str, q: float | None = None
    ) -> tuple[FloatArray, float]:
        """Choose the features. Return a coefficient for each, and the intercept."""
        intercept, p = check_flag("fit_intercept", self.fit_intercept), X.shape[1]
        self.support_, coefficients = np.zeros(p, dtype=bool), np.zeros(p)
        # Named columns in a formula: here a constant feature must not become the intercept.
        given = {name: getattr(self, name) for name in ("force_in", "together", "exclusive", "requires")}
        names = list(getattr(self, "feature_names_in_", ()))
        plain = all(name.isidentifier() and name != INTERCEPT for name in names)  # so that no name can be refused
        if not names or not (plain or any(value is not None for value in given.values())):
            names = [f"x{j}" for j in range(p)]
        named = {option: _named(option, value, names) for option, value in given.items()}
        constraints, response = (
            Constraints(**named, max_correlation=self.max_correlation),
            "y" * (max(map(len, names)) + 1),
        )
        options = options_for(loss_name, q, weights=weights, constraints=constraints)
        data = {response: y} | dict(zip(names, X.T, strict=True))
        design = build.from_formula(f"{response} ~ . + {int(intercept)}", data, {}, options)
        if self.size is None:
            request = subsets.Request(max_size=self.max_size, method=self.method, criterion=self.criterion)
        else:
            size = min(check_integer("size", self.size, 0, p), design.span.rank)
            request = subsets.Request(min_size=size, max_size=size, method=self.method)
        loss = loss_of(design)
        model = subsets.run(loss, request)[0].entries()[0].model
        values = loss.coefficients(model)
        self.support_[list(design.members(model))] = True
        coefficients[[design.columns[column].term for column in design.space.basis(model)]] = values[intercept:]
        self.notes_ = tuple(loss.cautions([model]))
        return coefficients, float(values[:intercept].sum())

    def _features(self, X: Any) -> FloatArray:
        check_is_fitted(self)
        return np.asarray(validate_data(self, X, reset=False, dtype=np.float64))

    def _get_support_mask(self) -> BoolArray:
        check_is_fitted(self)
        return self.support_


class BestSubsetRegressor(RegressorMixin, _BestSubset):
    """Linear regression on the best subset of the features; ``transform`` keeps those features.

    Parameters
    ----------
    criterion : {"bic", "aic", "aicc", "hqic", "ebic", "cp", "rsquared_adj"} or float
        What chooses the subset, unless ``size`` is given.
    size : int, optional
        Take the best subset of this many features, or of as many as are independent.
    max_size : int, optional
        The most features that the criterion may choose.
    loss : {"ols", "lad", "quantile", "poisson"}
        As for :class:`regsubsets.SubsetSearch`.
    q : float, optional
        The quantile for ``loss="quantile"``.
    method : {"exhaustive", "forward", "backward", "seqrep"}
        As in :meth:`regsubsets.SubsetSearch.fit`.
    fit_intercept : bool
        Whether to fit an intercept.
    force_in, together, exclusive, requires, max_correlation
        As for :class:`regsubsets.SubsetSearch`. A feature is given by its name, or by its position from 0.

    Attributes
    ----------
    coef_ : ndarray
        A coefficient for each feature, zero outside the subset.
    intercept_ : float
    support_ : ndarray of bool
        The chosen features.
    notes_ : tuple of str
        What a summary would say of the chosen fit, such as that counts are overdispersed.
    """

    def __init__(
        self,
        criterion: str | float = "bic",
        *,
        size: int | None = None,
        max_size: int | None = None,
        loss: str = "ols",
        q: float | None = None,
        method: str = "exhaustive",
        fit_intercept: bool = True,
        force_in: Any = None,
        together: Any = None,
        exclusive: Any = None,
        requires: Any = None,
        max_correlation: float | None = None,
    ) -> None:
        self.criterion, self.size, self.max_size = criterion, size, max_size
        self.loss, self.q, self.method, self.fit_intercept = loss, q, method, fit_intercept
        self.force_in, self.together, self.exclusive = force_in, together, exclusive
        self.requires, self.max_correlation = requires, max_correlation

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Search, and fit the chosen subset.

        Parameters
        ----------
        X : array_like or DataFrame
            All the features, a row for each sample.
        y : array_like
            The response.
        sample_weight : array_like, optional
            Each sample's weight. Whole numbers count as repeated samples, as everywhere in scikit-learn. Other
            numbers are relative precisions, as in :class:`regsubsets.SubsetSearch`.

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
        if loss_named(self.loss).response == "binary":
            raise InputError(f'For loss="{self.loss}", use BestSubsetClassifier.')
        X, y = validate_data(self, X, y, y_numeric=True, dtype=np.float64, ensure_min_samples=2)
        X, y, weights = _weighted(X, y.astype(float), sample_weight)
        # A constant response may come in a fold of a larger problem, where an error would not help.
        if check_flag("fit_intercept", self.fit_intercept) and np.ptp(y) == 0 and loss_named(self.loss).mean is None:
            self.support_, self.notes_ = np.zeros(X.shape[1], dtype=bool), ()
            self.coef_, self.intercept_ = np.zeros(X.shape[1]), float(y[0])
        else:
            self.coef_, self.intercept_ = self._search(X, y, weights, self.loss, self.q)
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
        linear, mean = self._features(X) @ self.coef_ + self.intercept_, loss_named(self.loss).mean
        return linear if mean is None else mean(linear)


class BestSubsetClassifier(ClassifierMixin, _BestSubset):
    """Logistic regression of two classes on the best subset of the features; ``transform`` keeps those features.

    Parameters
    ----------
    criterion : {"bic", "aic", "aicc", "hqic", "ebic"} or float
        What chooses the subset, unless ``size`` is given.
    size, max_size, method, fit_intercept, force_in, together, exclusive, requires, max_correlation
        As for :class:`BestSubsetRegressor`.

    Attributes
    ----------
    classes_ : ndarray
        The two labels. The second is the event.
    coef_ : ndarray of shape (1, n_features)
        A coefficient for each feature, zero outside the subset.
    intercept_ : ndarray of shape (1,)
    support_ : ndarray of bool
        The chosen features.
    notes_ : tuple of str
        What a summary would say of the chosen fit, such as that it separates the classes.
    """

    def __init__(
        self,
        criterion: str | float = "bic",
        *,
        size: int | None = None,
        max_size: int | None = None,
        method: str = "exhaustive",
        fit_intercept: bool = True,
        force_in: Any = None,
        together: Any = None,
        exclusive: Any = None,
        requires: Any = None,
        max_correlation: float | None = None,
    ) -> None:
        self.criterion, self.size, self.max_size = criterion, size, max_size
        self.method, self.fit_intercept = method, fit_intercept
        self.force_in, self.together, self.exclusive = force_in, together, exclusive
        self.requires, self.max_correlation = requires, max_correlation

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Search, and fit the chosen subset. It warns if that separates the classes.

        Parameters
        ----------
        X, y, sample_weight
            As for :meth:`BestSubsetRegressor.fit`, with two different labels in ``y``.

        Returns
        -------
        BestSubsetClassifier
            The estimator itself.

        Examples
        --------
        >>> from regsubsets.sklearn import BestSubsetClassifier
        >>> X, y = [[0], [0], [0], [0], [1], [1], [1], [1]], list("aaababbb")
        >>> BestSubsetClassifier(size=1).fit(X, y).coef_.round(2).tolist()
        [[2.2]]
        """
        X, y = validate_data(self, X, y, dtype=np.float64, ensure_min_samples=2)
        check_classification_targets(y)
        X, y, weights = _weighted(X, y, sample_weight)
        self.classes_, events = np.unique(y, return_inverse=True)
        if len(self.classes_) != 2:
            raise InputError(
                f"Only binary classification is supported, but y has {counted(len(self.classes_), 'class label')}. "
                "Give two, or wrap the estimator in sklearn.multiclass.OneVsRestClassifier."
            )
        coefficients, intercept = self._search(X, events.astype(float), weights, "logistic")
        self.coef_, self.intercept_ = coefficients[None], np.array([intercept])
        for note in self.notes_:
            warn(note)
        return self

    def decision_function(self, X: Any) -> Any:
        """Give the log-odds of the second class.

        Parameters
        ----------
        X : array_like or DataFrame
            All the features, a row for each sample.

        Returns
        -------
        ndarray
            A value for each sample.

        Examples
        --------
        >>> from regsubsets.sklearn import BestSubsetClassifier
        >>> X, y = [[0], [0], [0], [0], [1], [1], [1], [1]], list("aaababbb")
        >>> BestSubsetClassifier(size=1).fit(X, y).decision_function([[1]]).round(2).tolist()
        [1.1]
        """
        return self._features(X) @ self.coef_[0] + self.intercept_[0]

    def predict_proba(self, X: Any) -> Any:
        """Give the probability of each class.

        Parameters
        ----------
        X : array_like or DataFrame
            All the features, a row for each sample.

        Returns
        -------
        ndarray
            A row for each sample, and a column for each of ``classes_``.

        Examples
        --------
        >>> from regsubsets.sklearn import BestSubsetClassifier
        >>> X, y = [[0], [0], [0], [0], [1], [1], [1], [1]], list("aaababbb")
        >>> BestSubsetClassifier(size=1).fit(X, y).predict_proba([[1]]).round(2).tolist()
        [[0.25, 0.75]]
        """
        return expit(np.outer(self.decision_function(X), [-1, 1]))

    def predict(self, X: Any) -> Any:
        """Give the more probable class.

        Parameters
        ----------
        X : array_like or DataFrame
            All the features, a row for each sample.

        Returns
        -------
        ndarray
            A label for each sample.

        Examples
        --------
        >>> from regsubsets.sklearn import BestSubsetClassifier
        >>> X, y = [[0], [0], [0], [0], [1], [1], [1], [1]], list("aaababbb")
        >>> BestSubsetClassifier(size=1).fit(X, y).predict([[1]]).tolist()
        ['b']
        """
        events = self.decision_function(X) > 0
        return self.classes_[events.astype(int)]
