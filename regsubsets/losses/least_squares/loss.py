"""The residual sum of squares, as a loss that the procedures can use."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from regsubsets._errors import InputError, check_number
from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.design.design import Design
from regsubsets.design.response import Response
from regsubsets.engine.algebra.levels import Levels
from regsubsets.engine.algebra.stacked_algebra import times
from regsubsets.engine.bounds.objective import NestedTest
from regsubsets.engine.criteria import Likelihood
from regsubsets.engine.log_pvalues import log_f_tail
from regsubsets.engine.searches.driver import Strategy
from regsubsets.fitted.covariance import StandardErrors
from regsubsets.fitted.record import FittedModel
from regsubsets.losses.adapted import AdaptedLoss
from regsubsets.losses.fits import Fits
from regsubsets.losses.fixed_effects import EliminatingLoss
from regsubsets.losses.least_squares.all_fits import every_model
from regsubsets.losses.least_squares.criteria import CRITERIA
from regsubsets.losses.least_squares.factorisation import Factorisation
from regsubsets.losses.least_squares.reduction import Reduction
from regsubsets.losses.least_squares.scoring import LeastSquaresScorer
from regsubsets.losses.least_squares.strategy import LeastSquaresStrategy
from regsubsets.losses.least_squares.wording import WORDING
from regsubsets.losses.leverage import FULL_LEVERAGE
from regsubsets.losses.numeric import NumericLoss
from regsubsets.sampling.covariance import Covariance, plain_covariance
from regsubsets.sampling.scores import Scores, rows_by_unit
from regsubsets.sampling.within_levels import WorkingRows


class LeastSquares(AdaptedLoss, EliminatingLoss, NumericLoss):
    """Minimises ``sum(weights * residuals**2)``, and compares nested models by partial F tests."""

    column = "rss"
    wording = WORDING
    scorer = LeastSquaresScorer
    criteria = CRITERIA
    most_models = 2**20
    batch = 4096
    is_sum_of_squares = True

    def __init__(self, design: Design, sigma2: float | None = None) -> None:
        super().__init__(design)
        self.reduction = Reduction(self.span, self.space)
        self._given_sigma2 = None if sigma2 is None else check_number("sigma2", sigma2)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.design, self._given_sigma2)

    # What every loss must give

    def errors(self, response: Response, linear: FloatArray) -> FloatArray:
        return (response.y - linear) ** 2

    def coefficients(self, model: Model) -> FloatArray:
        coefficients, _ = self.reduction.solve(model, self._total_weight)
        return coefficients

    @cached_property
    def likelihood(self) -> Likelihood:
        """The normal likelihood, for which -2 log L is ``n log(2 pi RSS / n) + n - sum(log(weights))``."""
        n = self.span.nobs
        weights = self.response.weights
        sum_of_log_weights = 0.0 if weights is None else float(np.log(weights).sum())
        return Likelihood(n, power=1, constant=n * (math.log(2 * math.pi / n) + 1) - sum_of_log_weights)

    # One fit

    def _classical_covariance(self, model: Model) -> Covariance:
        _, root = self.reduction.solve(model, self._total_weight)
        df_resid = self._df_resid(self.space.size(model))
        error_variance = self.value(model) / df_resid if df_resid > 0 else math.nan
        return plain_covariance("nonrobust", root * math.sqrt(error_variance), df=df_resid)

    def annotate(self, model: Model, record: FittedModel) -> FittedModel:
        return replace(record, kind="OLS" if self.response.weights is None else "WLS")

    def _statsmodels_results(self, model: Model, errors: StandardErrors) -> Any:
        from regsubsets.losses.least_squares.results import least_squares_results  # imports statsmodels

        coefficients, root = self.reduction.solve(model, self._total_weight)
        return least_squares_results(self, model, coefficients, root, errors)

    # Fits and searches that work on the triangular factor, and never look at the rows

    @property
    def _total_weight(self) -> float:
        return float(self.response.row_weights.sum())

    @cached_property
    def total(self) -> float:
        return self.span.total

    def can_eliminate(self, levels: Levels) -> bool:
        return not self.span.fits_perfectly  # rounding decides which fits are perfect, and it depends on every column

    def minimise(self, model: Model) -> float:
        return self.reduction.value(model)

    def values(self, models: Sequence[Model]) -> FloatArray:
        return self.reduction.values(models) if self.within is None else super().values(models)

    def estimates(self, models: Sequence[Model]) -> tuple[FloatArray, FloatArray]:
        return self.reduction.estimates(models, self._total_weight)

    def classical_covariances(self, models: Sequence[Model]) -> FloatArray:
        return self.reduction.covariances(models, self._total_weight)

    def every_fit(self, sizes: Sequence[int]) -> Iterator[Fits]:
        if not self.span.full_rank:
            yield from super().every_fit(sizes)
            return
        for batch in every_model(self.span, self.space, sizes, self.response.row_weights):
            table = {"size": batch.sizes} | self.counting.criteria_of(batch.included, batch.rss, batch.sizes)
            yield Fits(batch.included, batch.rss, table, batch.coefficients, batch.variances)

    @cached_property
    def _factorisation(self) -> Factorisation:
        return Factorisation(self.reduction)

    def bounds(
        self, model: Model, leaving: IntArray, entering: IntArray, sizes: IntArray, tolerance: float
    ) -> FloatArray:
        """Give the RSS after each move. But for rounding, these lower bounds are exact."""
        return self._factorisation.rss_after_moves(model, leaving, entering, sizes, tolerance)

    def strategy(self) -> Strategy:
        return LeastSquaresStrategy(self, self.reduction)

    # Tests and intervals

    def _df_resid(self, size: int) -> int:
        """Give those of all the tables together, each of which loses the same."""
        return self.span.nobs - self.design.sampling.n_tables * (self.span.intercept + size)

    def drop_test(self, smaller: float, df: int, large: Model) -> NestedTest:
        return _f_test(smaller, self.value(large), df, self._df_resid(self.space.size(large)))

    def row_scores(self, model: Model) -> Scores:
        _, root = self.reduction.solve(model, self._total_weight)
        columns = self.space.basis(model)
        n_intercept = int(self.design.intercept)
        root_weights = np.sqrt(self.response.row_weights)

        # The basis is X @ root. It is made from the centred columns, which keeps its digits.
        centred = self.design.X[:, columns] - self.span.means[columns]
        basis = np.empty((self.design.nobs, len(root)))
        basis[:, :n_intercept] = self._total_weight**-0.5
        basis[:, n_intercept:] = centred @ root[n_intercept:, n_intercept:]
        basis *= root_weights[:, None]

        weighted_y = (self.response.y - self.span.means[-1]) * root_weights
        residuals = weighted_y - basis @ (weighted_y @ basis)
        if self.value(model) <= self.span.perfect_rss or self._df_resid(len(columns)) == 0:
            return Scores(np.zeros_like(basis), basis, root)
        deviation = math.sqrt(self.value(model) / self._df_resid(len(columns)))
        return Scores(basis * (residuals / deviation)[:, None], basis, root * deviation)

    def working_rows(self, model: Model) -> WorkingRows:
        within, reduced = self.reduced(model)
        assert within.design.eliminated is not None
        weights = self.response.row_weights
        fitted = within.design.X[:, within.space.basis(reduced)] @ within.coefficients(reduced)
        residuals = within.design.eliminated.deviations(self.response.y, weights) - fitted
        variance = self.value(model) / self._df_resid(self.space.size(model))
        return WorkingRows(weights, residuals * np.sqrt(weights / variance))

    def lack_of_fit(self, groups: IntArray, losses: Sequence[float], sizes: Sequence[int]) -> list[NestedTest]:
        """Test each model against the one with a mean for each group, whose RSS is the pure error."""
        y = self.response.y
        weights = self.response.row_weights
        group_means = np.bincount(groups, weights * y) / np.bincount(groups, weights)
        pure_error = float(weights @ (y - group_means[groups]) ** 2)
        df_pure_error = len(y) - len(group_means)
        return [
            _f_test(rss, pure_error, self._df_resid(size) - df_pure_error, df_pure_error)
            for rss, size in zip(losses, sizes, strict=True)
        ]

    def prediction_intervals(self, model: Model, alpha: float) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Give the fitted values, and the ends of the usual t intervals for a new observation in each row."""
        weights = self.response.row_weights
        df_resid = self._df_resid(self.space.size(model))
        leverages, weighted_residuals = self.leverages(model)
        fitted = self.response.y - weighted_residuals / np.sqrt(weights)
        error_variance = weighted_residuals @ weighted_residuals / df_resid
        standard_errors = np.sqrt(error_variance * (1 / self.design.sampling.precisions + leverages / weights))
        half_widths = -stdtrit(df_resid, alpha / 2) * standard_errors
        return fitted, fitted - half_widths, fitted + half_widths

    def directions(self, model: Model) -> tuple[FloatArray, FloatArray]:
        """Describe the vectors whose products with the weighted response are the coefficients of ``best(model)``.

        The first result has each vector, scaled to unit length, as a column in the coordinates of the factor. Those
        coordinates leave out the part along the intercept, on which no RSS depends. The second has their lengths.
        """
        # The coefficients are those of the model's own formula, which may code its terms in other columns.
        design, recoded = self.design.for_fit(model)
        n_intercept = int(design.intercept)
        formula_basis, upper = LeastSquares(design).weighted_qr(recoded)

        # Row j is the vector of coefficient j, in that basis. The first is corrected for the centring.
        vectors = np.linalg.inv(upper)
        means = design.span.means[design.space.basis(recoded)]
        vectors[:n_intercept] -= means @ vectors[n_intercept:]
        lengths = np.hypot.reduce(vectors, axis=1)
        return self._in_factor_coordinates(model, formula_basis) @ (vectors.T / lengths), lengths

    def _in_factor_coordinates(self, model: Model, vectors: FloatArray) -> FloatArray:
        """Take some columns of weighted rows that lie in a model's span, and give them in the factor's coordinates.

        Gram-Schmidt makes the same basis of the model's columns, but for signs, from the rows as from the factor.
        """
        n_intercept = int(self.design.intercept)
        basis_in_rows, upper_from_rows = self.weighted_qr(model)
        basis_in_factor, upper_from_factor = np.linalg.qr(self.span.factor[:, self.space.basis(model)])
        signs = np.sign(upper_from_rows.diagonal()[n_intercept:]) * np.sign(upper_from_factor.diagonal())
        coordinates = basis_in_rows[:, n_intercept:].T @ vectors
        return np.asarray((basis_in_factor * signs) @ coordinates)

    # Criteria

    @cached_property
    def sigma2(self) -> float:
        """The error variance for Cp: the one that was given, or else the full model's. It is NaN if that has none."""
        if self._given_sigma2 is not None:
            return self._given_sigma2
        if self.span.fits_perfectly:
            return math.nan
        full = self.space.full
        # The full model's residuals have lost its effective degrees of freedom, so that its Cp equals those.
        df_resid = self.span.nobs - self.design.sampling.n_tables * self.counting.df_of(full)
        return self.reduction.full_rss / df_resid if df_resid > 0 else math.nan

    def press(self, models: Iterable[tuple[str, ...]]) -> pd.Series:
        """Give the PRESS of Allen (1974) for some models, each given by the names of its terms."""
        if self.design.imputations is not None:
            raise InputError(
                "PRESS cannot allow for imputed values, which depend on the row that it leaves out. Use "
                "cross_validate()."
            )
        return pd.Series([self._press_of(self.design.model(terms)) for terms in models], dtype=float)

    def _press_of(self, model: Model) -> float:
        """Sum the squared errors of predicting each row from the others, or with groups from the other groups.

        It is NaN if some row cannot be predicted.
        """
        leverages, weighted_residuals = self.leverages(model)
        if leverages.max() >= FULL_LEVERAGE:
            return math.nan
        if self.response.groups is None:
            return float(np.sum((weighted_residuals / (1 - leverages)) ** 2))

        basis, _ = self.weighted_qr(model)
        press = 0.0
        for _, rows in rows_by_unit(self.response.groups.codes):
            # The errors of a group are inv(I - H) times its residuals, where H is its block of the hat matrix.
            eigenvectors, singular_values, _ = np.linalg.svd(basis[rows], full_matrices=False)
            if np.any(singular_values**2 >= FULL_LEVERAGE):
                return math.nan
            residuals = weighted_residuals[rows]
            increases = times(eigenvectors.transpose(0, 2, 1), residuals) * (1 / (1 - singular_values**2) - 1)
            press += float(np.sum((residuals + times(eigenvectors, increases)) ** 2))
        return press


def _f_test(reduced_rss: float, full_rss: float, df_num: int, df_denom: int) -> NestedTest:
    """Give the partial F test of a reduced model against a fuller one that includes it."""
    if df_num <= 0 or df_denom <= 0:
        return NestedTest(math.nan, math.nan)
    if reduced_rss <= full_rss:
        return NestedTest(0.0, 0.0)
    extra_mean_square = (reduced_rss - full_rss) / df_num
    statistic = extra_mean_square / (full_rss / df_denom) if full_rss > 0 else math.inf
    return NestedTest(statistic, log_f_tail(statistic, df_num, df_denom), is_f=True)
