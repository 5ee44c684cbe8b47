"""The base of the losses whose response is one number on its own scale, such as least squares and quantiles."""

from dataclasses import dataclass

import numpy as np

from regsubsets._errors import InputError
from regsubsets._notes import Note
from regsubsets._typing import FloatArray, Model
from regsubsets.design.response import Observed, Response
from regsubsets.engine.algebra.response_span import ResponseSpan
from regsubsets.engine.algebra.span import FixedEffects, Span
from regsubsets.losses.base import Loss
from regsubsets.losses.inputs import Inputs
from regsubsets.losses.leverage import cooks_distances
from regsubsets.losses.targets import REGRESSOR, Target


@dataclass(frozen=True, eq=False, kw_only=True)
class NumericResponse(Response):
    """One number for each row. It is factored with the candidates, which tells whether they fit it perfectly."""

    def span(self, X: FloatArray, centred: bool, fixed: FixedEffects | None = None) -> ResponseSpan:
        return ResponseSpan.with_response(X, self.y, self.weights, centred, fixed)

    def is_constant(self, span: Span) -> bool:
        assert isinstance(span, ResponseSpan)
        return bool(np.ptp(self.y) == 0 or span.total <= span.zero)

    def remarks(self, span: Span) -> list[Note]:
        assert isinstance(span, ResponseSpan)
        if span.df_resid > 0 and span.fits_perfectly:
            return [Note("The full model is a perfect fit, so there is no error variance to estimate.")]
        return []

    def check_full_model(self, span: Span, method: str, least_df: int = 1) -> None:
        assert isinstance(span, ResponseSpan)
        if span.df_resid < least_df:
            raise InputError(
                f"{method} needs at least {least_df} residual degrees of freedom in the full model, which has "
                f"{span.df_resid} ({span.width:,} columns, {span.nobs:,} rows). Use fewer terms or more rows."
            )
        if span.fits_perfectly:
            raise InputError(
                f"{method} needs an error variance, but the full model is a perfect fit. "
                "Is the response computed from the predictors?"
            )


class NumericLoss(Loss):
    """A loss that is a function of the residuals, and whose likelihood has a scale to estimate.

    It reads the response, and has least-squares diagnostics. A subclass gives the rest of what ``Loss`` requires.
    """

    span: ResponseSpan
    target = Target(REGRESSOR)
    inputs = Inputs(default_weight_type="precision")

    @classmethod
    def read_response(cls, observed: Observed) -> Response:
        return NumericResponse.read(observed)

    def residuals(self, model: Model) -> FloatArray:
        """Give y less the linear predictor."""
        return self.response.y - self.linear_predictor(model)

    def has_infinite_likelihood(self, losses: FloatArray) -> bool:
        # No model can be a perfect fit unless the full model is. Only then may a tiny loss be rounding error.
        largest_perfect_loss = self.span.perfect_rss if self.span.fits_perfectly else 0.0
        return bool(losses.min() <= largest_perfect_loss)

    def prediction_intervals(self, model: Model, alpha: float) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Give the fitted values, and the lower and upper ends of an interval for a new observation in each row.

        By default they come from the quantiles of the residuals, whose scale is taken to be ``1 / precision``.
        """
        weights = self.design.sampling.precisions
        residuals = self.residuals(model)
        fitted = self.response.y - residuals
        errors = residuals * weights
        if errors.any():  # a quantile fit passes through some rows, which say nothing of the error in a new one
            errors = errors[errors != 0]
        low, high = np.quantile(errors, [alpha / 2, 1 - alpha / 2])
        return fitted, fitted + low / weights, fitted + high / weights

    def weighted_qr(self, model: Model) -> tuple[FloatArray, FloatArray]:
        """Give the QR factorisation of a model's weighted rows: the intercept, and then its centred basis."""
        columns = self.space.basis(model)
        centres = self.span.means[columns]
        if self.design.intercept:
            centres = np.append(0.0, centres)
        root_weights = np.sqrt(self.response.row_weights)
        return np.linalg.qr((self.design.exog(columns) - centres) * root_weights[:, None])

    def leverages(self, model: Model) -> tuple[FloatArray, FloatArray]:
        """Give the leverages and the weighted residuals of a model's least-squares fit."""
        basis, _ = self.weighted_qr(model)
        leverages = np.einsum("ij,ij->i", basis, basis)  # the diagonal of the hat matrix, basis @ basis.T
        weighted_y = (self.response.y - self.span.means[-1]) * np.sqrt(self.response.row_weights)
        weighted_residuals = weighted_y - basis @ (weighted_y @ basis)
        return leverages, weighted_residuals

    def diagnostics(self, model: Model) -> tuple[FloatArray, FloatArray]:
        """Give the leverages and Cook's distances of the model's least-squares fit, whatever the loss is."""
        leverages, residuals = self.leverages(model)
        k = self.design.intercept + self.space.size(model)
        with np.errstate(divide="ignore", invalid="ignore"):
            error_variance = residuals @ residuals / (self.design.nobs - k)
            return leverages, cooks_distances(residuals**2 / error_variance, leverages, k)
