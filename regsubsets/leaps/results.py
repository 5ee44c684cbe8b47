"""What ``regsubsets`` returns."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from regsubsets._errors import check_choice, check_flag, check_integer, printable
from regsubsets._typing import FloatArray
from regsubsets.engine.goal import Entry
from regsubsets.leaps.names import INTERCEPT
from regsubsets.losses.least_squares.loss import LeastSquares
from regsubsets.report import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: For each of R's scales: its component, its label, and 1 if smaller is better.
_SCALES = {"bic": ("bic", "BIC", 1), "Cp": ("cp", "Cp", 1), "adjr2": ("adjr2", "Adj. R²", -1), "r2": ("rsq", "R²", -1)}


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
        self._reduction, self._weight = loss.reduction, loss.response.row_weights.sum()
        self._entries, self._names = entries, [names[name] for name in loss.design.terms]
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
        whole = self._summary
        kept = ~whole.which.index.duplicated() | check_flag("all_best", all_best)
        return LeapsSummary(**{field.name: getattr(whole, field.name)[kept] for field in fields(whole)})

    def _fit(self, id: Any) -> tuple[pd.Series, pd.DataFrame]:
        """Give a model's coefficients and their covariance, in R's order."""
        row, span = check_integer("id", id, 1, len(self._entries)) - 1, self._reduction.span
        entry, which = self._entries[row], self._summary.which
        params, root = self._reduction.solve(entry.model, self._weight)
        names, order = (
            [INTERCEPT] * span.intercept + [self._names[t] for t in entry.model],
            which.columns[which.iloc[row]],
        )
        covariance = root @ root.T * entry.loss / (span.nobs - len(params) or np.nan)
        return pd.Series(params, names)[order], pd.DataFrame(covariance, names, names).loc[order, order]

    def coef(self, id: int | Iterable[int]) -> Any:
        """Give the coefficients of one model, or of several.

        Parameters
        ----------
        id : int or list of int
            The models' rows in the summary, counting from 1 as R does.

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
        >>> [len(own) for own in fit.coef([1, 2, 3])]
        [2, 3, 4]
        """
        return self._fit(id)[0] if isinstance(id, numbers.Number) else [self._fit(own)[0] for own in id]  # type: ignore[union-attr]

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
        return self._fit(id)[1] if isinstance(id, numbers.Number) else [self._fit(own)[1] for own in id]  # type: ignore[union-attr]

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
        component, label, sign = _SCALES[check_choice("scale", "Cp" if scale == "cp" else scale, _SCALES)]
        values = getattr(self._summary, component)
        order = np.argsort(sign * values, kind="stable")
        return plots.grid(self._summary.which.iloc[order], values[order], label, ax, None)

    def __repr__(self) -> str:
        return repr(self._summary)

    def _repr_html_(self) -> str:
        return self._summary._repr_html_()


def _summarise(loss: LeastSquares, entries: list[Entry], names: dict[str, str]) -> LeapsSummary:
    design = loss.design
    n, lead = design.nobs, [INTERCEPT] * design.intercept
    sizes, rss = np.array([entry.size for entry in entries]), np.array([entry.loss for entry in entries])
    fit = loss.describe([entry.model for entry in entries], rss, sizes)
    held = [design.names(entry.model) for entry in entries]
    which = pd.DataFrame(
        [[True] * len(lead) + [name in terms for name in names] for terms in held], sizes, lead + list(names.values())
    )
    ranks = np.arange(len(sizes)) - np.searchsorted(sizes, sizes) + 1
    labels = [f"{size}  ( {rank} )" for size, rank in zip(sizes, ranks, strict=True)]
    outmat = pd.DataFrame(np.where(which.iloc[:, len(lead) :], "*", " "), labels, list(names.values()))
    with np.errstate(divide="ignore"):
        bic = n * np.log(rss / loss.total) + (sizes + len(lead)) * np.log(n)
    return LeapsSummary(which, fit["rsquared"], rss, fit["rsquared_adj"], fit["cp"], bic, outmat)
