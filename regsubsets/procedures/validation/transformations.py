"""The selection under each transformation of the response, with the fits compared on the original scale."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_choice, check_number
from regsubsets._notes import Note, quoted
from regsubsets._typing import FloatArray, Model
from regsubsets.design.design import Design
from regsubsets.design.response import Response
from regsubsets.engine.criteria import Key
from regsubsets.losses import as_written, chosen, loss_named, loss_of
from regsubsets.losses.numeric import NumericLoss
from regsubsets.losses.presentation import result_fields
from regsubsets.procedures.base import SearchResults
from regsubsets.procedures.model_table import best_row
from regsubsets.procedures.validation.resample import check_varies
from regsubsets.procedures.validation.response_scales import Transform, read_transforms, transformed
from regsubsets.procedures.validation.selector import Selector
from regsubsets.report.figures import plots
from regsubsets.report.table import Content
from regsubsets.results.base import stored, unsaved

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Fitted values whose range is this small a share of their size are constant, but for rounding.
_CONSTANT_FIT = 1e-12
_ON_RSQUARED = Note(
    "Each Own {R_squared} is on its own scale, and they cannot be compared. Back {R_squared} is the squared "
    "correlation of the response with the back-transformed fit; * marks the largest."
)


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
        The name of the selector.
    alpha : float
        The intervals have the level ``1 - alpha``.
    """

    models: pd.DataFrame
    transformation: str
    select: str
    alpha: float
    _responses: dict[str, Response] = unsaved()  #: the transformed responses, by name

    def best(self, transformation: str | None = None, *, cov_type: str | None = None, cov_kwds: Any = None) -> Any:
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
        design = self._data("best()")
        name = check_choice("transformation", transformation or self.transformation, self.models.index)
        model = design.model(self.models["terms"][name])
        on_its_scale = replace(design, response=self._responses[name])
        return chosen.best(loss_of(on_its_scale), model, cov_type, cov_kwds)

    def _heading(self, name: Key) -> str:
        return Note("Own {R_squared}") if name == "rsquared" else super()._heading(name)

    def _content(self, max_rows: int) -> Content:
        names = self.models.index
        frame = self.models.reset_index()
        frame["transformation"] = list(names)
        table = self._table(frame, marks={(names.get_loc(self.transformation), "rsquared_original"): "*"})

        on_intervals = Note(
            "Width is the median over the rows of the {level:g}% prediction intervals on the original scale, and "
            "Coverage the share of rows inside them. Both ignore the selection.",
            level=100 * (1 - self.alpha),
        )
        facts = self._basic_facts | {"Selection": self.select}
        return Content("Transformations of the response", facts, [table], [_ON_RSQUARED, on_intervals])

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


class _Assessment(NamedTuple):
    """The choice under one transformation, and how well it fits. The fields are the columns of ``models``."""

    size: int
    terms: tuple[str, ...]
    rsquared: float
    rsquared_original: float
    width: float
    coverage: float


def transformations(design: Design, selector: Selector, transforms: Any, alpha: float) -> TransformationResults:
    """Select under each transformation, and take the fits back to the original scale."""
    loss_class = loss_named(design.loss)
    if not issubclass(loss_class, NumericLoss):
        raise InputError(
            f"transformations() has no meaning with {as_written(design.loss)}, whose link sets the scale of the "
            "response. Transform the predictors in the formula instead."
        )
    if design.imputations is not None:
        raise InputError(
            "transformations() cannot compare scales of the response on imputed tables, since those were made for one "
            'scale. Call it on a search with missing="drop", and then put the scale that it chooses in the formula.'
        )
    alpha = check_number("alpha", alpha, 1)
    with np.errstate(all="ignore"):  # an undefined value is refused with a better message than NumPy's
        by_name = read_transforms(transforms, design.response.y)
        responses = {name: _transformed(design.response, name, transform) for name, transform in by_name.items()}

    assessments = []
    for name, response in responses.items():
        on_its_scale = check_varies(replace(design, response=response))
        model = selector(on_its_scale)
        assessments.append(_assess(design, by_name[name], loss_class(on_its_scale), model, alpha))
    models = pd.DataFrame(assessments, pd.Index(list(responses), name="transformation"))

    best = best_row(-models["rsquared_original"], models["size"])
    notes = [
        Note("Some fitted values of {name} have no finite value on the original scale.", name=quoted(name))
        for name in models.index[models["rsquared_original"].isna()]
    ]
    return TransformationResults(
        **result_fields(loss_class(design), *notes),
        models=models,
        transformation=models.index[0 if best is None else best],
        select=selector.name,
        alpha=alpha,
        _responses=responses,
    )


def _transformed(original: Response, name: str, transform: Transform) -> Response:
    """Give the transformed response, named as in ``log(y)``."""
    values = transformed(name, transform, original.y)
    if transform.opening is None:
        return replace(original, y=values)
    return replace(original, y=values, name=f"{name}({original.name})", transformation=transform.opening)


def _assess(original: Design, transform: Transform, loss: NumericLoss, model: Model, alpha: float) -> _Assessment:
    """Measure a model's fit to the transformed response, which ``loss`` has, and to the original response."""
    size = loss.space.size(model)
    measures = loss.describe([model], np.array([loss.value(model)]), np.array([size]))
    rsquared = measures["rsquared"][0] if "rsquared" in measures else np.nan

    with np.errstate(all="ignore"):  # a value may have no finite inverse, and then the interval is unbounded
        on_its_scale = loss.prediction_intervals(model, alpha)
        fitted, one_end, other_end = (np.asarray(transform.inverse(values), dtype=float) for values in on_its_scale)
        # A decreasing transformation, such as the reciprocal, exchanges the two ends.
        lower = np.minimum(one_end, other_end)
        upper = np.maximum(one_end, other_end)
        is_bounded = np.isfinite(lower) & np.isfinite(upper)
        median_width = np.median(np.where(is_bounded, upper - lower, np.inf))

    y = original.response.y
    is_outside = (y < lower) | (y > upper)  # an end that is NaN shuts out no row
    return _Assessment(
        size=size,
        terms=loss.design.names(model),
        rsquared=rsquared,
        rsquared_original=_squared_correlation(y, fitted, original.response.row_weights),
        width=float(median_width),
        coverage=float(np.mean(~is_outside)),
    )


def _squared_correlation(y: FloatArray, fitted: FloatArray, weights: FloatArray) -> float:
    """Give the squared weighted correlation: 0 for a constant fit, and NaN for one that is not finite."""
    if not np.isfinite(fitted).all():
        return np.nan
    if np.ptp(fitted) <= _CONSTANT_FIT * np.abs(fitted).max():
        return 0.0
    covariance = np.cov(y, fitted, aweights=weights)
    return float(covariance[0, 1] ** 2 / (covariance[0, 0] * covariance[1, 1]))
