"""What ``regsubsets`` returns."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import check_choice, check_flag, check_integer, printable
from regsubsets._typing import FloatArray, IntArray
from regsubsets.engine.goals.goal import Entry
from regsubsets.leaps.names import INTERCEPT
from regsubsets.losses.least_squares.loss import LeastSquares
from regsubsets.report.figures import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class _Scale(NamedTuple):
    """A measure by which ``plot`` can order the models."""

    component: str
    label: str
    larger_is_better: bool


_SCALES = {
    "bic": _Scale("bic", "BIC", larger_is_better=False),
    "Cp": _Scale("cp", "Cp", larger_is_better=False),
    "adjr2": _Scale("adjr2", "Adj. R²", larger_is_better=True),
    "r2": _Scale("rsq", "R²", larger_is_better=True),
}


class _Fit(NamedTuple):
    params: pd.Series
    covariance: pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class LeapsSummary:
    """The components of R's ``summary.regsubsets``, with a row or an element for each model.

    Attributes
    ----------
    which : DataFrame
        True where a model holds a column; the index is the size.
    outmat : DataFrame
        The same as ``"*"`` and ``" "``, without the intercept.
    rsq, rss, adjr2, cp, bic : ndarray
        ``bic`` is ``n log(RSS / null RSS) + k log n``, which differs from statsmodels' by a constant.
    """

    which: pd.DataFrame
    rsq: FloatArray
    rss: FloatArray
    adjr2: FloatArray
    cp: FloatArray
    bic: FloatArray
    outmat: pd.DataFrame

    def __repr__(self) -> str:
        return printable(self.outmat.to_string())

    def _repr_html_(self) -> str:
        return str(self.outmat.to_html())


class LeapsResults:
    """What :func:`regsubsets` returns."""

    def __init__(self, loss: LeastSquares, entries: list[Entry], names: dict[str, str]) -> None:
        self._reduction = loss.reduction
        self._total_weight = loss.response.row_weights.sum()
        self._entries = entries
        self._r_names = [names[term] for term in loss.design.terms]
        self._summary = _summarise(loss, entries, names)

    def summary(self, all_best: bool = True) -> LeapsSummary:
        """Give what R's ``summary`` does.

        Parameters
        ----------
        all_best : bool
            False keeps only the best model of each size.

        Returns
        -------
        LeapsSummary
            Which columns each model holds, and its measures of fit.

        Examples
        --------
        >>> from regsubsets import datasets, leaps
        >>> fit = leaps.regsubsets("y ~ .", datasets.load("hald"), nbest=2)
        >>> fit.summary(all_best=False).cp.round(2).tolist()
        [138.73, 2.68, 3.02, 5.0]
        """
        is_kept = ~self._summary.which.index.duplicated()  # The first model of each size is its best.
        if check_flag("all_best", all_best):
            is_kept[:] = True
        components = {field.name: getattr(self._summary, field.name)[is_kept] for field in fields(LeapsSummary)}
        return LeapsSummary(**components)

    def _fit(self, id: Any) -> _Fit:
        """Give a model's coefficients and their covariance, in R's order."""
        row = check_integer("id", id, 1, len(self._entries)) - 1
        entry = self._entries[row]
        span = self._reduction.span
        params, covariance_root = self._reduction.solve(entry.model, self._total_weight)
        df_resid = span.nobs - len(params)
        residual_variance = entry.loss / df_resid if df_resid else np.nan
        covariance = covariance_root @ covariance_root.T * residual_variance

        names = [self._r_names[term] for term in entry.model]
        if span.intercept:
            names.insert(0, INTERCEPT)
        which = self._summary.which
        r_order = which.columns[which.iloc[row]]
        return _Fit(
            params=pd.Series(params, index=names)[r_order],
            covariance=pd.DataFrame(covariance, index=names, columns=names).loc[r_order, r_order],
        )

    def coef(self, id: int | Iterable[int]) -> Any:
        """Give the coefficients of one model, or of several.

        Parameters
        ----------
        id : int or list of int
            The models' rows in the summary, counting from 1 as R does. NumPy's ``argmin`` counts from 0, so R's
            ``which.min(bic)`` is ``bic.argmin() + 1``.

        Returns
        -------
        Series, or a list of them
            The coefficients, under R's names.

        Examples
        --------
        >>> from regsubsets import datasets, leaps
        >>> fit = leaps.regsubsets("y ~ .", datasets.load("hald"))
        >>> fit.coef(2).round(2).to_dict()
        {'(Intercept)': 52.58, 'x1': 1.47, 'x2': 0.66}
        >>> [len(params) for params in fit.coef([1, 2, 3])]
        [2, 3, 4]
        """
        if isinstance(id, Iterable):
            return [self._fit(number).params for number in id]
        return self._fit(id).params

    def vcov(self, id: int | Iterable[int]) -> Any:
        """Give the covariance of the coefficients of one model, or of several. It ignores the selection.

        Parameters
        ----------
        id : int or list of int
            The models' rows in the summary, counting from 1 as R does.

        Returns
        -------
        DataFrame, or a list of them
            The covariance matrix, from the model's own residual mean square.

        Examples
        --------
        >>> from regsubsets import datasets, leaps
        >>> fit = leaps.regsubsets("y ~ .", datasets.load("hald"))
        >>> round(float(fit.vcov(2).loc["x1", "x1"]) ** 0.5, 3)
        0.121
        """
        if isinstance(id, Iterable):
            return [self._fit(number).covariance for number in id]
        return self._fit(id).covariance

    def plot(self, scale: str = "bic", *, ax: Axes | None = None) -> Figure:
        """Draw the grid of columns by model, with the best model on top.

        Parameters
        ----------
        scale : {"bic", "Cp", "adjr2", "r2"}
            What orders the models.
        ax : Axes, optional
            Where to draw. By default, a new figure as wide as a journal's column.

        Returns
        -------
        Figure
            The figure that holds the plot.

        Examples
        --------
        >>> from regsubsets import datasets, leaps
        >>> figure = leaps.regsubsets("y ~ .", datasets.load("hald")).plot(scale="Cp")
        """
        if scale == "cp":  # The component of the summary is spelt so.
            scale = "Cp"
        measure = _SCALES[check_choice("scale", scale, _SCALES)]
        values = getattr(self._summary, measure.component)
        best_first = np.argsort(-values if measure.larger_is_better else values, kind="stable")
        return plots.model_grid(
            self._summary.which.iloc[best_first], values[best_first], measure.label, ax, labels=None
        )

    def __repr__(self) -> str:
        return repr(self._summary)

    def _repr_html_(self) -> str:
        return self._summary._repr_html_()


def _summarise(loss: LeastSquares, entries: list[Entry], names: dict[str, str]) -> LeapsSummary:
    """Compute R's summary of the models, which come in order of size. ``names`` maps our names to R's."""
    design = loss.design
    sizes = np.array([entry.size for entry in entries])
    rss = np.array([entry.loss for entry in entries])
    measures = loss.describe([entry.model for entry in entries], rss, sizes)
    n_coefficients = sizes + int(design.intercept)
    with np.errstate(divide="ignore"):  # A perfect fit has a BIC of minus infinity.
        bic = design.nobs * np.log(rss / loss.total) + n_coefficients * np.log(design.nobs)

    rows = []
    for entry in entries:
        included = design.names(entry.model)
        rows.append([name in included for name in names])
    which = pd.DataFrame(rows, index=sizes, columns=list(names.values()))
    outmat = pd.DataFrame(np.where(which, "*", " "), index=_row_labels(sizes), columns=which.columns)
    if design.intercept:
        which.insert(0, INTERCEPT, True, allow_duplicates=True)
    return LeapsSummary(
        which=which,
        rsq=measures["rsquared"],
        rss=rss,
        adjr2=measures["rsquared_adj"],
        cp=measures["cp"],
        bic=bic,
        outmat=outmat,
    )


def _row_labels(sizes: IntArray) -> list[str]:
    """Label each model as R does, by its size and its rank within that size. The sizes must be in order."""
    first_row_of_size = np.searchsorted(sizes, sizes)
    ranks = np.arange(len(sizes)) - first_row_of_size + 1
    return [f"{size}  ( {rank} )" for size, rank in zip(sizes, ranks, strict=True)]
