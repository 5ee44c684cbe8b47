"""Transformations of the response, compared on the original scale."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_choice, check_number, counted
from regsubsets._typing import FloatArray
from regsubsets.design.design import Design
from regsubsets.engine.criteria import Key
from regsubsets.losses import loss_named, loss_of
from regsubsets.losses.numeric import NumericLoss
from regsubsets.procedures.base import SearchResults
from regsubsets.procedures.model_table import best_row
from regsubsets.procedures.validation.resample import Rule, check_varies
from regsubsets.report import plots
from regsubsets.report.table import Content, Verbatim
from regsubsets.results.base import stored, unsaved

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class _Transform(NamedTuple):
    forward: Callable[[FloatArray], FloatArray]
    inverse: Callable[[FloatArray], FloatArray]


# A value past the end of a transformation's range goes back to the end of y's.
_KNOWN = {
    "identity": _Transform(np.positive, np.positive),
    "sqrt": _Transform(np.sqrt, lambda z: np.maximum(z, 0) ** 2),
    "log": _Transform(np.log, np.exp),
    "reciprocal": _Transform(lambda y: np.where(y > 0, 1 / y, np.nan), lambda z: 1 / np.maximum(z, 0)),
}


@stored
class TransformationResults(SearchResults):
    """The selection under each transformation of the response.

    Attributes
    ----------
    models : DataFrame
        By transformation: ``size``, ``terms``, ``rsquared`` (on its own scale, and so not comparable),
        ``rsquared_original`` (the squared correlation of y with the back-transformed fit), ``width`` (the
        median width of the prediction intervals on the original scale) and their ``coverage`` of the rows.
    transformation : str
        The one with the largest ``rsquared_original``.
    select : str
        The name of the rule.
    alpha : float
        The intervals have the level ``1 - alpha``.
    """

    models: pd.DataFrame
    transformation: str
    select: str
    alpha: float
    _responses: dict[str, FloatArray] | None = unsaved()

    def best(self, transformation: str | None = None, *, cov_type: str = "nonrobust", cov_kwds: Any = None) -> Any:
        """Fit the model that was chosen under a transformation. It predicts on that scale.

        Parameters
        ----------
        transformation : str, optional
            Its name; by default the one that fits best on the original scale.
        cov_type : str
            The kind of standard errors of a statsmodels fit, such as ``"HC3"``, as in statsmodels.
        cov_kwds : dict, optional
            What that kind needs, such as ``{"groups": data["firm"]}``.

        Returns
        -------
        statsmodels results, LADResults or QuantileResults
            The fitted model. Its ``predict`` takes a frame that holds the chosen variables.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> search.transformations("bic").best("log").model.endog_names
        'log(y)'
        """
        design, models = self._data("best()"), self.models
        name = check_choice("transformation", transformation or self.transformation, models.index)
        assert self._responses is not None
        return loss_of(_with_response(design, name, self._responses[name])).best(
            design.model(models["terms"][name]), cov_type, cov_kwds
        )

    def _heading(self, name: Key) -> str:
        return "Own R²" if name == "rsquared" else super()._heading(name)

    def _content(self, max_rows: int) -> Content:
        table = self.models.reset_index()
        table["transformation"] = pd.Series(list(map(Verbatim, self.models.index)), dtype=object)
        row = self.models.index.get_loc(self.transformation)
        notes = [
            "Each Own R² is on its own scale, and they cannot be compared. "
            "Back R² is the squared correlation of the response "
            "with the back-transformed fit; * marks the largest.",
            f"Width is the median over the rows of the {100 * (1 - self.alpha):g}% prediction intervals on the "
            "original scale, and "
            "Coverage the share of rows inside them. Both ignore the selection.",
        ]
        return Content(
            "Transformations of the response",
            self._about | {"Selection": self.select},
            [self._table(table, marks={(row, "rsquared_original"): "*"})],
            notes,
        )

    def plot(self, *, ax: Axes | None = None) -> Figure:
        """Draw the R² of each transformation on the original scale.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, a new figure as wide as a journal's column.

        Returns
        -------
        Figure
            The figure that holds the plot.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> figure = search.transformations("bic").plot()
        """
        return plots.bars(self.models["rsquared_original"].dropna(), "R² on the original scale", ax)


def _with_response(design: Design, name: str, values: FloatArray) -> Design:
    original = design.response
    label = original.name if name == "identity" else f"{name}({original.name})"
    return replace(design, response=replace(original, y=values, name=label))


def _read(transforms: Any, y: FloatArray) -> dict[str, _Transform]:
    if transforms is None:
        usual = {name: transform for name, transform in _KNOWN.items() if np.isfinite(transform.forward(y)).all()}
        if len(usual) == 1:
            raise InputError(
                "The response has negative values, so no usual transformation applies. Pass transforms={name: "
                "(function, inverse)}."
            )
        return usual
    if not isinstance(transforms, Mapping | list | tuple) or not transforms:
        raise InputError(
            'transforms must be a list such as ["identity", "log"], or a dict of name: (function, inverse).'
        )
    found = {}
    for name, pair in (
        transforms.items() if isinstance(transforms, Mapping) else zip(transforms, transforms, strict=True)
    ):
        if isinstance(transforms, Mapping) and not isinstance(pair, str):
            if not (isinstance(pair, tuple | list) and len(pair) == 2 and all(map(callable, pair))):
                raise InputError(
                    f"The transformation {name!r} must be a pair (function, inverse), such as (np.log1p, np.expm1)."
                )
            found[str(name)] = _Transform(*pair)
        else:
            found[str(name)] = _KNOWN[check_choice("transforms", pair, _KNOWN)]
    return found


def _apply(name: str, transform: _Transform, y: FloatArray) -> FloatArray:
    values = np.array(transform.forward(y.copy()), dtype=float)
    if values.shape != y.shape:
        raise InputError(
            f"The transformation {name!r} must return one value for each row. Write it with NumPy functions."
        )
    if bad := int(np.sum(~np.isfinite(values))):
        raise InputError(
            f"The transformation {name!r} is undefined in {counted(bad, 'row')}. Leave it out, or shift the response."
        )
    if not np.allclose(transform.inverse(values.copy()), y, rtol=1e-6, atol=1e-9 * np.abs(y).max()):
        raise InputError(
            f"The inverse of {name!r} does not give the response back. Pass (function, inverse), in that order."
        )
    return values


def _squared_correlation(y: FloatArray, fit: FloatArray, weights: FloatArray) -> float:
    if not np.isfinite(fit).all():
        return np.nan
    if np.ptp(fit) <= 1e-12 * np.abs(fit).max():
        return 0.0
    matrix = np.cov(y, fit, aweights=weights)
    return float(matrix[0, 1] ** 2 / (matrix[0, 0] * matrix[1, 1]))


def transformations(design: Design, rule: Rule, transforms: Any, alpha: float) -> TransformationResults:
    """Select under each transformation, and take the fits back to the original scale."""
    kind = loss_named(design.loss)
    if not issubclass(kind, NumericLoss):
        raise InputError(
            f'transformations() has no meaning with loss="{design.loss}", whose link sets the scale of the response. '
            "Transform the predictors in the formula instead."
        )
    alpha, y = check_number("alpha", alpha, 1), design.response.y
    with np.errstate(all="ignore"):
        given = _read(transforms, y)
        responses = {name: _apply(name, transform, y) for name, transform in given.items()}
    rows = []
    for name, values in responses.items():
        scaled = check_varies(_with_response(design, name, values))
        model, loss = rule(scaled), kind(scaled)
        size = scaled.space.size(model)
        own = loss.describe([model], np.array([loss.value(model)]), np.array([size])).get("rsquared", [np.nan])[0]
        with np.errstate(all="ignore"):
            fit, *ends = (
                np.asarray(given[name].inverse(z), dtype=float) for z in loss.prediction_intervals(model, alpha)
            )
            low, high = np.minimum(*ends), np.maximum(*ends)
            width = np.median(np.where(np.isfinite(low) & np.isfinite(high), high - low, np.inf))
        coverage = np.mean(~((y < low) | (y > high)))
        rows.append(
            (size, scaled.names(model), own, _squared_correlation(y, fit, design.response.row_weights), width, coverage)
        )
    columns = ["size", "terms", "rsquared", "rsquared_original", "width", "coverage"]
    models = pd.DataFrame(rows, pd.Index(list(responses), name="transformation"), columns)
    leader = models.index[best_row(-models["rsquared_original"], models["size"]) or 0]
    notes = [
        f"Some fitted values of {name!r} have no finite value on the original scale."
        for name in models.index[models["rsquared_original"].isna()]
    ]
    return TransformationResults(
        **kind(design).result_fields(*notes),
        models=models,
        transformation=leader,
        select=rule.name,
        alpha=alpha,
        _responses=responses,
    )
