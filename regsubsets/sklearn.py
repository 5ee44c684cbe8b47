"""Estimators for scikit-learn. They need the ``sklearn`` extra."""

import numbers
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.feature_selection import SelectorMixin
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("regsubsets.sklearn needs scikit-learn 1.6 or later: pip install -U scikit-learn") from error

from regsubsets._errors import InputError, check_flag, check_integer, warn
from regsubsets._typing import BoolArray, FloatArray, Model
from regsubsets.design import build
from regsubsets.design.data import arrays, rows
from regsubsets.design.design import Design
from regsubsets.design.matrix.coding import INTERCEPT
from regsubsets.design.matrix.constraints import Constraints
from regsubsets.design.matrix.row_space import RowSpace
from regsubsets.losses import LOSSES, loss_named, loss_of, options_for
from regsubsets.losses.base import Loss
from regsubsets.losses.targets import REGRESSOR
from regsubsets.procedures.subsets import search as subsets

__all__ = ["BestSubsetClassifier", "BestSubsetRegressor"]

#: The most numbers that X may hold once its samples have been repeated by their weights.
_MOST_REPEATED_NUMBERS = 100_000_000


class _Samples(NamedTuple):
    """The data of a search."""

    X: FloatArray
    y: Any
    weights: FloatArray | None = None
    offset: FloatArray | None = None


class _Fit(NamedTuple):
    coefficients: FloatArray  #: a row for each equation, with one for each feature, which is zero outside the subset
    intercepts: FloatArray  #: one for each equation


def _read_weights(sample_weight: Any, n_samples: int) -> FloatArray:
    """Check ``sample_weight``, which is an array, or one number for all the samples."""
    if isinstance(sample_weight, numbers.Number):
        sample_weight = np.full(n_samples, sample_weight)
    aligned = arrays.aligned(np.asarray(sample_weight), pd.RangeIndex(n_samples), "sample_weight")
    weights = arrays.read_numbers(aligned, "values of sample_weight")
    rows.check_weights(weights, np.ones(n_samples, dtype=bool), "values of sample_weight")
    if not weights.any():
        raise InputError("Every sample_weight is zero. Give some samples a positive weight.")
    return weights


def _apply_weights(X: FloatArray, y: Any, sample_weight: Any, loss_class: type[Loss]) -> _Samples:
    """Read the weights as exposures if y is a rate, as numbers of repeats if they are whole, and otherwise as relative.

    The difference matters because a criterion depends on how many observations there are.
    """
    if sample_weight is None:
        return _Samples(X, y)
    weights = _read_weights(sample_weight, len(y))
    is_used = weights > 0
    X = X[is_used]
    y = y[is_used]
    weights = weights[is_used]

    if loss_class.target is not None and loss_class.target.is_rate(y, weights):
        counts = np.round(y * weights)
        return _Samples(X, counts, offset=np.log(weights))
    if np.all(weights % 1 == 0):
        return _repeated(X, y, weights)
    return _Samples(X, y, weights=weights / weights.mean())


def _repeated(X: FloatArray, y: Any, weights: FloatArray) -> _Samples:
    n_numbers = weights.sum() * X.shape[1]
    if n_numbers > max(_MOST_REPEATED_NUMBERS, X.size):
        raise InputError(
            f"Whole numbers in sample_weight count as repeated samples, and {weights.sum():.3g} are too many. "
            "If they are relative precisions, divide them by their mean."
        )
    repeats = weights.astype(int)
    return _Samples(np.repeat(X, repeats, axis=0), np.repeat(y, repeats))


def _made_distinct(names: list[str]) -> list[str]:
    """Add its position to the name of a feature that another has too, or the intercept."""
    counts = Counter(name.strip() for name in [INTERCEPT, *names])
    distinct_names = []
    for position, name in enumerate(names):
        is_unique = counts[name.strip()] == 1
        distinct_names.append(name if is_unique else f"{name} (feature {position})")
    return distinct_names


def _positions_to_names(option: str, given: Any, names: list[str]) -> Any:
    """Put the names of features in the place of their positions, however deeply those are nested."""

    def convert(item: Any) -> Any:
        if isinstance(item, numbers.Number | np.bool_):
            return names[check_integer(f"A position in {option}", item, 0, len(names) - 1)]
        if isinstance(item, Mapping):
            return {convert(key): convert(value) for key, value in item.items()}
        if isinstance(item, Iterable) and not isinstance(item, str):
            return tuple(map(convert, item))
        return item

    return convert(given)


def _fit_model(loss: Loss, model: Model, n_features: int) -> _Fit:
    """Fit a model. A feature of it that the others determine gets no column, and so a coefficient of zero."""
    design = loss.design
    n_equations = design.parameters.per_column
    params = loss.coefficients(model).reshape(n_equations, -1)
    basis = design.space.basis(model)
    features = [design.columns[column].term for column in basis]
    coefficients = np.zeros((n_equations, n_features))
    coefficients[:, features] = params[:, int(design.intercept) :]
    return _Fit(coefficients, params[:, 0] if design.intercept else np.zeros(n_equations))


class _BestSubset(SelectorMixin, BaseEstimator):
    """The search that the estimators share."""

    criterion: str | float
    size: int | None
    max_size: int | None
    method: str
    fit_intercept: bool
    max_correlation: float | None
    time_limit: float | None
    #: The chosen features and their relations, if some are aliased, as a forced dummy of an absent level is.
    _row_space: tuple[list[int], RowSpace] | None

    def _constraints(self, names: list[str]) -> Constraints:
        by_name = {}
        for option in ("force_in", "together", "exclusive", "requires"):
            by_name[option] = _positions_to_names(option, getattr(self, option), names)
        return Constraints(**by_name, max_correlation=self.max_correlation)

    def _design(self, samples: _Samples, loss_name: str, loss_options: dict[str, Any]) -> Design:
        has_intercept = check_flag("fit_intercept", self.fit_intercept)
        default_names = [f"x{position}" for position in range(samples.X.shape[1])]
        names = _made_distinct(list(getattr(self, "feature_names_in_", default_names)))
        options = options_for(
            loss_name,
            {**loss_options, "offset": samples.offset},
            weights=samples.weights,
            constraints=self._constraints(names),
        )
        target = loss_named(loss_name).target
        if target is not None and target.read is not None:
            options = replace(options, read_response=target.read)
        features = pd.DataFrame(samples.X, columns=names, copy=False)
        return build.from_features(samples.y, features, has_intercept, options)

    def _request(self, n_features: int, rank: int) -> subsets.Request:
        """Ask for the best model by the criterion, or else for the best of the given size."""
        request = subsets.Request(method=self.method, time_limit=self.time_limit)
        if self.size is None:
            return replace(request, max_size=self.max_size, criterion=self.criterion)
        size = min(check_integer("size", self.size, 0, n_features), rank)
        return replace(request, min_size=size, max_size=size)

    def _search(self, samples: _Samples, loss_name: str, **loss_options: Any) -> _Fit:
        """Choose the features and fit them. This sets ``support_``, ``optimal_`` and ``notes_``."""
        n_features = samples.X.shape[1]
        design = self._design(samples, loss_name, loss_options)
        loss = loss_of(design)
        goal, outcome = subsets.run(loss, self._request(n_features, design.span.rank))
        model = goal.entries()[0].model

        warnings_on_response = [note for note in design.response.notes if note.topic == "warning"]
        self.notes_: tuple[str, ...] = (*warnings_on_response, *loss.cautions([model]))
        # A greedy search has no outcome, and an exact one leaves lower bounds only for what it did not finish.
        was_stopped = outcome is not None and bool(outcome.lower_bounds)
        self.optimal_ = outcome is not None and not was_stopped and not loss.failed_fits
        if was_stopped:
            warn("The time limit stopped the search, so the chosen features are not proven best. Raise time_limit=.")
        self.support_ = np.zeros(n_features, dtype=bool)
        self.support_[list(design.members(model))] = True
        columns = design.space.columns(model)
        features = [design.columns[column].term for column in columns]
        is_aliased = design.space.size(model) < len(columns)
        self._row_space = (features, design.row_space(columns)) if is_aliased else None
        return _fit_model(loss, model, n_features)

    def _features(self, X: Any) -> FloatArray:
        """Check new features against those that the estimator was fitted to. A sample it cannot estimate is all NaN."""
        check_is_fitted(self)
        samples = np.asarray(validate_data(self, X, reset=False, dtype=np.float64))
        if self._row_space is None:
            return samples
        features, row_space = self._row_space
        return np.where(row_space.contains(samples[:, features])[:, None], samples, np.nan)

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
    loss : {"ols", "lad", "quantile", "poisson", "negative_binomial", "gamma"}
        As for :class:`regsubsets.SubsetSearch`.
    q : float, optional
        The quantile for ``loss="quantile"``.
    dispersion : "estimate" or float, optional
        For ``loss="poisson"``, as for :class:`regsubsets.SubsetSearch`.
    method : {"exhaustive", "forward", "backward", "seqrep"}
        As in :meth:`regsubsets.SubsetSearch.fit`.
    time_limit : float, optional
        Seconds after which to take the best subset so far, with a warning.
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
    optimal_ : bool
        Whether they are proven to be the best.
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
        time_limit: float | None = None,
        dispersion: float | str | None = None,
    ) -> None:
        self.criterion = criterion
        self.size = size
        self.max_size = max_size
        self.loss = loss
        self.q = q
        self.method = method
        self.fit_intercept = fit_intercept
        self.force_in = force_in
        self.together = together
        self.exclusive = exclusive
        self.requires = requires
        self.max_correlation = max_correlation
        self.time_limit = time_limit
        self.dispersion = dispersion

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # Only fit() may refuse a parameter, so an unknown loss raises no error here.
        is_known_loss = isinstance(self.loss, str) and self.loss in LOSSES
        target = LOSSES[self.loss].target if is_known_loss else None
        tags.target_tags.positive_only = target is not None and not target.may_be_negative
        return tags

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
            numbers are relative, so their scale does not matter. But with ``loss="poisson"``, where y times its
            weight is a count, y is a rate and the weight its exposure, as in ``PoissonRegressor``.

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
        loss_class = loss_named(self.loss)
        estimator_for_loss = "SubsetSearch" if loss_class.target is None else loss_class.target.estimator
        if estimator_for_loss != REGRESSOR:
            raise InputError(f'For loss="{self.loss}", use {estimator_for_loss}.')
        X, y = validate_data(self, X, y, y_numeric=True, dtype=np.float64, ensure_min_samples=2)
        samples = _apply_weights(X, y.astype(float), sample_weight, loss_class)

        # A search refuses a constant response. But one may come in a fold of a larger problem, where an error would
        # not help, and the intercept alone fits it perfectly.
        with np.errstate(divide="ignore", invalid="ignore"):
            y_on_link_scale = loss_class.link.linear_of(samples.y)
        is_constant = samples.offset is None and np.all(y_on_link_scale == y_on_link_scale[0])
        if check_flag("fit_intercept", self.fit_intercept) and is_constant:
            fit = self._choose_no_features(X.shape[1], intercept=float(y_on_link_scale[0]))
        else:
            fit = self._search(samples, self.loss, q=self.q, dispersion=self.dispersion)
        self.coef_ = fit.coefficients[0]
        self.intercept_ = float(fit.intercepts[0])
        return self

    def _choose_no_features(self, n_features: int, intercept: float) -> _Fit:
        self.support_ = np.zeros(n_features, dtype=bool)
        self.optimal_ = True
        self.notes_ = ()
        self._row_space = None
        return _Fit(np.zeros((1, n_features)), np.array([intercept]))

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
        linear = self._features(X) @ self.coef_ + self.intercept_
        return loss_named(self.loss).link.mean_of(linear)


class BestSubsetClassifier(ClassifierMixin, _BestSubset):
    """Logistic regression on the best subset of the features; ``transform`` keeps those features.

    With more than two classes the model is multinomial, and a feature is chosen for all of them at once.

    Parameters
    ----------
    criterion : {"bic", "aic", "aicc", "hqic", "ebic"} or float
        What chooses the subset, unless ``size`` is given.
    size, max_size, method, time_limit, fit_intercept, force_in, together, exclusive, requires, max_correlation
        As for :class:`BestSubsetRegressor`.

    Attributes
    ----------
    classes_ : ndarray
        The labels. The first is the reference.
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        A coefficient for each feature, zero outside the subset. With two classes they are those of the second. With
        more, each class has a row, and that of the reference is zero.
    intercept_ : ndarray of shape (1,) or (n_classes,)
    support_ : ndarray of bool
        The chosen features.
    optimal_ : bool
        Whether they are proven to be the best.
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
        time_limit: float | None = None,
    ) -> None:
        self.criterion = criterion
        self.size = size
        self.max_size = max_size
        self.method = method
        self.fit_intercept = fit_intercept
        self.force_in = force_in
        self.together = together
        self.exclusive = exclusive
        self.requires = requires
        self.max_correlation = max_correlation
        self.time_limit = time_limit

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Search, and fit the chosen subset. It warns if that separates the classes.

        Parameters
        ----------
        X, y, sample_weight
            As for :meth:`BestSubsetRegressor.fit`, with two or more different labels in ``y``.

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
        samples = _apply_weights(X, y, sample_weight, loss_named("logistic"))
        self.classes_, codes = np.unique(samples.y, return_inverse=True)
        if len(self.classes_) == 1:
            raise InputError("y has only one class, so there is nothing to tell apart. Give two or more.")
        is_binary = len(self.classes_) == 2
        fit = self._search(samples._replace(y=codes.astype(float)), "logistic" if is_binary else "multinomial")
        self.coef_ = fit.coefficients if is_binary else np.insert(fit.coefficients, 0, 0.0, axis=0)
        self.intercept_ = fit.intercepts if is_binary else np.insert(fit.intercepts, 0, 0.0)
        for note in self.notes_:
            warn(note)
        return self

    def decision_function(self, X: Any) -> Any:
        """Give the log-odds against the first class.

        Parameters
        ----------
        X : array_like or DataFrame
            All the features, a row for each sample.

        Returns
        -------
        ndarray
            A value for each sample, or with more than two classes a row, with a column for each.

        Examples
        --------
        >>> from regsubsets.sklearn import BestSubsetClassifier
        >>> X, y = [[0], [0], [0], [0], [1], [1], [1], [1]], list("aaababbb")
        >>> BestSubsetClassifier(size=1).fit(X, y).decision_function([[1]]).round(2).tolist()
        [1.1]
        """
        log_odds = self._features(X) @ self.coef_.T + self.intercept_
        return log_odds[:, 0] if len(self.classes_) == 2 else log_odds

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
        log_odds = self.decision_function(X)
        if log_odds.ndim == 2:
            return softmax(log_odds, axis=1)
        return np.column_stack([expit(-log_odds), expit(log_odds)])

    def predict(self, X: Any) -> Any:
        """Give the most probable class.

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
        log_odds = self.decision_function(X)
        if np.isnan(log_odds).any():
            raise InputError(
                "The training samples cannot estimate some of these, since a forced feature was constant there, or a "
                "combination of others. Take it out of force_in, or use predict_proba(), which gives those samples NaN."
            )
        codes = log_odds.argmax(axis=1) if log_odds.ndim == 2 else (log_odds > 0).astype(int)
        return self.classes_[codes]
