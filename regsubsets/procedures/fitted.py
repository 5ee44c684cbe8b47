"""From a chosen model to a fitted one, and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_number, listing
from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.design.coding import INTERCEPT
from regsubsets.design.design import Design
from regsubsets.engine.loss import LeastSquares, Loss
from regsubsets.engine.reduction import triangle
from regsubsets.lad.loss import LeastAbsolute
from regsubsets.lad.results import LADResults, lad_results

SELECTION_NOTE = (
    "This model was selected on the same rows. Its standard errors, p-values and intervals ignore the selection, "
    "and are too optimistic; SubsetSearch.split() gives valid ones."
)


def loss_of(design: Design, sigma2: float | None = None) -> Loss:
    """Make the design's loss."""
    if design.loss == "lad":
        if sigma2 is not None:
            raise InputError('sigma2 is for Cp, which has no meaning with loss="lad". Leave it out.')
        return LeastAbsolute(design)
    log_weights = 0.0 if design.weights is None else float(np.log(design.weights).sum())
    return LeastSquares(
        design.reduction, design.space, log_weights, None if sigma2 is None else check_number("sigma2", sigma2)
    )


def require_least_squares(loss: str, method: str) -> None:
    """Refuse a method that has no meaning for LAD."""
    if loss != "ols":
        raise InputError(
            f'{method} rests on least-squares theory, and has no meaning with loss="lad". '
            'Use loss="ols", or bootstrap().'
        )


def require_error_variance(design: Design, method: str, least_df: int = 1) -> None:
    """Refuse a method that needs the full model's error variance where there is none."""
    data = design.reduction
    if data.df_resid < least_df:
        raise InputError(
            f"{method} needs at least {least_df} residual degrees of freedom in the full model, which has "
            f"{data.df_resid} "
            f"({data.width:,} columns, {design.nobs:,} rows). Use fewer terms or more rows."
        )
    if data.full_rss == 0:
        raise InputError(
            f"{method} needs an error variance, but the full model is a perfect fit. "
            "Is the response computed from the predictors?"
        )


def coefficients(design: Design, columns: list[int]) -> tuple[FloatArray, FloatArray]:
    """Fit by least squares. Return the coefficients, intercept first, and a root F of ``inv(X'WX) = F F'``."""
    data, k = design.reduction, len(columns)
    upper = triangle(data.factor[:, [*columns, -1]])
    root = np.linalg.inv(upper[:k, :k]) / data.norms[columns, None]
    slopes = np.linalg.solve(upper[:k, :k], upper[:k, k]) / data.norms[columns]
    if not design.intercept:
        return slopes, root
    full = np.zeros((k + 1, k + 1))
    full[0, 0], full[0, 1:], full[1:, 1:] = design.row_weights.sum() ** -0.5, -data.means[columns] @ root, root
    return np.append(data.means[-1] - data.means[columns] @ slopes, slopes), full


def fit_model(
    design: Design, model: Model, cov_type: str = "nonrobust", cov_kwds: Any = None, *, selected: bool = True
) -> Any:
    """Fit a model as statsmodels results or LADResults; ``selected`` notes that the rows also chose it."""
    notes = [SELECTION_NOTE] * selected
    design, model = design.for_fit(model)
    if design.loss == "lad":
        if cov_type != "nonrobust" or cov_kwds is not None:
            raise InputError('cov_type and cov_kwds have no meaning with loss="lad". Leave them out.')
        return lad_results(design, LeastAbsolute(design), model, *notes)
    from regsubsets.procedures.statsmodels_fit import least_squares_results

    columns = design.space.basis(model)
    if aliased := [design.columns[c].name for c in design.space.columns(model) if c not in columns]:
        notes.append(f"Left out, as constant or a combination of earlier columns: {listing(aliased, 20)}.")
    return least_squares_results(design, columns, *coefficients(design, columns), notes, cov_type, cov_kwds)


def parameters(design: Design, loss: Loss, model: Model) -> FloatArray:
    """Give the coefficients of a model's basis under either loss, the intercept first."""
    return (
        loss.fit(model).coefficients
        if isinstance(loss, LeastAbsolute)
        else coefficients(design, design.space.basis(model))[0]
    )


def predict(part: Design, loss: Loss, model: Model, design: Design, rows: IntArray) -> FloatArray:
    """Fit a model to a part of a design, and predict some rows of the whole."""
    columns, values = part.space.basis(model), parameters(part, loss, model)
    places = {id(column): place for place, column in enumerate(design.columns)}
    X = design.X[np.ix_(rows, np.array([places[id(part.columns[column])] for column in columns], dtype=np.intp))]
    return np.asarray(X @ values[part.intercept :] + values[: part.intercept].sum())


def model_of(design: Design, fitted: Any) -> Model:
    """Read off a fitted model which terms it holds."""
    params = getattr(fitted, "params", None)
    if not isinstance(params, pd.Series):
        raise TypeError(f"select must return a fitted model, not {type(fitted).__name__}. End it with .best().")
    coder = fitted._coder if isinstance(fitted, LADResults) else getattr(fitted.model.data, "coder", None)
    if coder is not None and set(coder.terms) <= set(design.terms):
        return design.space.shortest(design.model(coder.terms))
    places = {column.name: place for place, column in enumerate(design.columns)}
    if unknown := [name for name in params.index if name != INTERCEPT and name not in places]:
        raise TypeError(
            f"select returned a model with the unknown columns {listing(unknown)}. "
            "Fit it from the search that it is given."
        )
    return tuple(sorted({int(design.space.term_of[places[name]]) for name in params.index if name != INTERCEPT}))


def leverages(design: Design, model: Model) -> tuple[FloatArray, FloatArray]:
    """Give the leverages and the weighted residuals of a least-squares fit."""
    data, columns = design.reduction, design.space.basis(model)
    root = np.sqrt(design.row_weights)
    centred = design.exog(columns) - np.append(np.zeros(int(design.intercept)), data.means[columns])
    basis = np.linalg.qr(centred * root[:, None])[0]
    y = (design.y - data.means[-1]) * root
    return np.einsum("ij,ij->i", basis, basis), y - basis @ (y @ basis)


def ambiguity_notes(design: Design, loss: Loss, models: Sequence[Model]) -> list[str]:
    """Say which LAD fits are not unique."""
    names = ["{" + ", ".join(design.names(model)) + "}" for model in loss.ambiguous(list(dict.fromkeys(models)))]
    if not names:
        return []
    shown = "; ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
    return [f"The optimum is not unique for {shown}: the SAE is the same for all optima, but tau may differ."]
