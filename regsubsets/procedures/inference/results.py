"""The results of inference after selection."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from regsubsets._errors import check_number
from regsubsets._notes import Note
from regsubsets.design.matrix.coding import INTERCEPT
from regsubsets.design.parameters import Parameter
from regsubsets.engine.criteria import Key
from regsubsets.fitted.record import ReportedFit, Tests
from regsubsets.procedures.base import SearchResults
from regsubsets.procedures.inference.pivot import Interval, Pivot
from regsubsets.report.figures import plots
from regsubsets.report.table import Content, Table, by_error
from regsubsets.results.base import stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_INTERVAL_SPANS_A_GAP = Note(
    "An interval holds 0 although its {p_value} rejects 0. With an estimated variance, the values that are not "
    "rejected can lie in several pieces, and the interval spans them."
)


@stored
class InferenceResults(SearchResults):
    """Tests and intervals that allow for the selection, as :meth:`SubsetResults.inference` returns them.

    Attributes
    ----------
    params : Series
        The least-squares coefficients of the chosen model, as in ``best()``.
    pvalues : Series
        Two-sided, and valid given the choice.
    naive : DataFrame
        What ``best()`` reports, which ignores the choice: ``std_error``, ``pvalue``, ``lower`` and ``upper``.
    terms, size
        The chosen model.
    criterion : str, float or None
        What chose it; None if it is the best of its size.
    alpha : float
        As given.
    sigma2, df_resid : float
        The error variance and its degrees of freedom, which are infinite if it was given.
    """

    params: pd.Series
    pvalues: pd.Series
    naive: pd.DataFrame
    terms: tuple[str, ...]
    size: int
    criterion: Key | None
    alpha: float
    sigma2: float
    df_resid: float
    _scales: pd.Series  #: the standard errors of the estimates, from ``sigma2``
    #: The truncation set of each coefficient, measured from its estimate in standard errors.
    _kept: tuple[tuple[Interval, ...], ...]
    _statistics: pd.Series  #: the measures of fit that ``compare`` shows

    @property
    def truncation(self) -> pd.DataFrame:
        """The values of each estimate at which the same model is chosen, as a ``lower`` and ``upper`` end a row.

        A distant stretch counts as one of them without a search, if it is too improbable to move any answer.
        """
        rows = []
        for (name, estimate), scale, intervals in zip(self.params.items(), self._scales, self._kept, strict=True):
            rows += [(name, estimate + scale * low, estimate + scale * high) for low, high in intervals]
        return pd.DataFrame(rows, columns=["term", "lower", "upper"]).set_index("term")

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """Give confidence intervals that are valid given the choice.

        Parameters
        ----------
        alpha : float, optional
            The intervals have the level ``1 - alpha``. The default is the one given to ``inference``.

        Returns
        -------
        DataFrame
            The lower and upper ends, in the columns 0 and 1 as in statsmodels.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> results = SubsetSearch.from_formula("y ~ .", datasets.load("coleman")).fit()
        >>> results.inference("bic", sigma2=4).conf_int(0.10).loc["x4"].round(2).tolist()
        [-0.25, 1.23]
        """
        alpha = self.alpha if alpha is None else check_number("alpha", alpha, 1)
        ends = np.array([Pivot(intervals, self.df_resid).interval(alpha) for intervals in self._kept])
        in_standard_errors = pd.DataFrame(ends, self.params.index)
        return in_standard_errors.mul(self._scales, axis=0).add(self.params, axis=0)

    def _record_for_table(self) -> ReportedFit:
        candidates = self.terms if self._design is None else self._design.all_terms
        record = ReportedFit(
            loss=self.loss,
            kind=f"Best by {self._chosen_by}",
            response=self.response,
            nobs=self.nobs,
            params=self.params.to_numpy(),
            parameters=tuple(map(Parameter, self.params.index)),
            tests=Tests.reported_by(self, bse=np.full(len(self.params), np.nan)),
            cov_type="selective",
            candidates={name: name in self.terms for name in candidates},
            measures=self._statistics.to_dict(),
            notes=tuple(note for note in self.notes if note.topic == "gaps"),
        )
        if self._design is None:
            return record
        naive = self._fit(self.terms, None, None).record
        return replace(record, contrasts=naive.contrasts, deviations=naive.deviations)

    @property
    def _chosen_by(self) -> str:
        return f"RSS at size {self.size}" if self.criterion is None else self._heading(self.criterion)

    def _heading(self, name: Key) -> str:
        lower = f"{100 * (self.alpha / 2):g}%"
        upper = f"{100 * (1 - self.alpha / 2):g}%"
        headings: dict[Key, str] = {
            "pvalue": Note("Valid {p_value}"),
            "lower": lower,
            "upper": upper,
            "naive_pvalue": Note("Naive {p_value}"),
            "naive_lower": f"Naive {lower}",
            "naive_upper": f"Naive {upper}",
        }
        return headings[name] if name in headings else super()._heading(name)

    def _content(self, max_rows: int) -> Content:
        limits = self.conf_int()
        notes = [self._note_on_validity(), Note("The naive ones ignore the selection.")]
        rejects_zero = self.pvalues < self.alpha
        holds_zero = (limits[0] < 0) & (limits[1] > 0)
        if (rejects_zero & holds_zero).any():
            notes.append(_INTERVAL_SPANS_A_GAP)
        facts = self._basic_facts | {"Chosen by": self._chosen_by, "Error variance": self.sigma2}
        return Content("Inference after selection", facts, [self._table_of_coefficients(limits)], notes)

    def _table_of_coefficients(self, limits: pd.DataFrame) -> Table:
        """Set the valid tests and intervals beside the naive ones."""
        valid = {"coefficient": self.params, "pvalue": self.pvalues, "lower": limits[0], "upper": limits[1]}
        naive = self.naive.drop(columns="std_error").add_prefix("naive_")
        frame = pd.DataFrame(valid).join(naive)
        on_scale_of_coefficient = ["coefficient", "lower", "upper", "naive_lower", "naive_upper"]
        frame = by_error(frame, on_scale_of_coefficient, self.naive["std_error"])
        return self._table(frame.reset_index(names="term"))

    def _note_on_validity(self) -> Note:
        assumptions = Note(
            "The valid {p_value}s and intervals are for the coefficients of this model, given that it was chosen. They "
            "assume independent normal errors of equal (weighted) variance."
        )
        if self.df_resid == np.inf:
            return assumptions.followed_by(Note("The error variance is taken as known, so they are exact."))
        template = "The error variance is the full model's, on {df:,} degrees of freedom, so they are approximate."
        return assumptions.followed_by(Note(template, df=self.df_resid))

    def plot(self, *, ax: Axes | None = None, labels: Mapping[str, str] | None = None) -> Figure:
        """Draw the valid and the naive interval of each slope, in units of its naive standard error.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, a new figure as wide as a journal's column.
        labels : dict, optional
            What to show in place of the names of variables, levels or terms.

        Returns
        -------
        Figure
            The figure that holds the plot.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> results = SubsetSearch.from_formula("y ~ .", datasets.load("coleman")).fit()
        >>> figure = results.inference("bic").plot()
        """
        frame = pd.concat([self.params, self.conf_int(), self.naive[["lower", "upper"]]], axis=1)
        frame = frame.div(self.naive["std_error"], axis=0)
        if self.terms:  # the intercept is drawn only if there is nothing else
            frame = frame.drop(INTERCEPT, errors="ignore")
        level = f"{100 * (1 - self.alpha):g}%"
        return plots.intervals(frame, (f"valid {level}", f"naive {level}"), "Coefficient / standard error", ax, labels)
