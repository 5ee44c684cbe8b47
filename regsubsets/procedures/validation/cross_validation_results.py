"""The results of ``cross_validate``, with their tables and plots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from regsubsets._errors import InputError, check_choice, check_integer
from regsubsets._hints import explains_keywords
from regsubsets._notes import Note, advice
from regsubsets.losses import loss_of
from regsubsets.losses.scoring import FoldFit
from regsubsets.procedures.base import ChoiceResults
from regsubsets.procedures.validation import scores
from regsubsets.report.figures import plots, prediction_plots
from regsubsets.report.summary import Summary
from regsubsets.report.table import Content, Legend
from regsubsets.results.base import stored, unsaved

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The ways to choose a size, and what the star in a summary then means.
WAYS_TO_CHOOSE = {
    "min": Note("* marks the smallest error"),
    "1se": Note("* marks the smallest size within one standard error of the smallest error"),
}


@stored
class CrossValidationResults(ChoiceResults):
    """Held-out error beside apparent error: the weighted mean of the search's own loss.

    Attributes
    ----------
    error, std_error, apparent_error, rsquared : float
        Of the selector, or with no selector of the chosen size. ``rsquared`` is 1 less the ratio of
        ``error`` to the apparent error of the intercept alone.
    terms, size
        The choice on all the rows.
    models : DataFrame
        ``size``, ``terms`` (on all the rows) and those four figures: for each size, or in one row for a selector.
    folds : DataFrame
        By fold, the ``nobs`` held-out rows that it scored, the ``terms`` that it chose, and its ``error``.
    scores : DataFrame
        A row for each score that suits the loss, such as ``auc``, with its ``apparent`` and its ``held_out`` value.
    predictions : Series
        The held-out predictions, on the scale of the response and under the labels of the data's rows. A row is there
        once for each fold that held it out, as NaN if the training rows lack its level or its cell. Those of a Cox
        model are log hazard ratios against the mean training row.
        Both these and ``scores`` are None in a file from a release that lacked them.
    select : str
        The name of the selector.
    choose : str or None
        ``"min"`` or ``"1se"``, if a size was chosen.
    n_deficient, n_failed : int
        As in :class:`BootstrapResults`.
    """

    error: float
    std_error: float
    apparent_error: float
    rsquared: float
    size: int
    models: pd.DataFrame
    folds: pd.DataFrame
    select: str
    choose: str | None
    n_deficient: int
    n_failed: int
    scores: pd.DataFrame
    predictions: pd.Series
    _on_scores: tuple[Note, ...]
    _calibration: tuple[Any, ...]  #: the fields of a ``CalibrationPlot``
    _roc: pd.DataFrame | None  #: see ``roc_curves``
    _fold_fits: tuple[FoldFit, ...] = unsaved()

    @explains_keywords
    def summary(
        self,
        *,
        table: Literal["scores"] | None = None,
        digits: int | Mapping[str, int] | None = None,
        labels: Mapping[str, str] | None = None,
        caption: str | None = None,
        max_rows: int = 200,
        columns: Sequence[str] | None = None,
        terms: Literal["list", "changes", "grid"] | None = None,
    ) -> Summary:
        """Lay the results out as tables, to print or to export.

        Parameters
        ----------
        table : {"scores"}, optional
            That table by itself, as for a paper. By default the summary has the errors, and then the scores.
        digits, labels, caption, max_rows, columns, terms
            As in any other summary. ``columns`` chooses among those of the first table.

        Returns
        -------
        Summary
            The tables, with a title and notes.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> list(search.cross_validate("bic", cv=3, seed=1).summary(table="scores").as_frame())
        ['Score', 'Apparent', 'Held out']
        """
        max_rows = check_integer("max_rows", max_rows, 1)
        if table is None:
            content = self._content(max_rows)
        else:
            check_choice("table", table, ("scores",))
            content = self._content_on_scores()
        return self._summary_of(
            content, digits=digits, labels=labels, caption=caption, max_rows=max_rows, columns=columns, terms=terms
        )

    @property
    def _chosen_row(self) -> int:
        """The position of the choice in ``models``."""
        return int(self.models["size"].tolist().index(self.size))

    @property
    def _facts_of_folds(self) -> dict[str, Any]:
        return self._basic_facts | {
            "Selection": self.select,
            "Folds": len(self.folds),
            "Choice on all rows": self.terms,
        }

    @property
    def _notes_on_scores(self) -> list[Note]:
        if self.choose is None:
            return list(self._on_scores)
        on_the_size = Note("The scores are those of size {size}, which these same folds picked.", size=self.size)
        return [on_the_size, *self._on_scores]

    def _content_on_scores(self) -> Content:
        table = scores.table_of_scores(scores.required(self.scores, "scores", "cross_validate"))
        on_the_columns = Note(
            "The whole selection was repeated in each fold, and scored on the rows that it held out. The apparent "
            "scores reuse the rows that made the choice."
        )
        notes = [on_the_columns, *self._notes_on_scores]
        return Content("Cross-validated performance", self._facts_of_folds, [table], notes)

    def _content(self, max_rows: int) -> Content:
        on_the_errors = Note(
            "{error} on held-out rows, with the selection repeated in each fold; "
            "the apparent error reuses the rows that made the choice.",
            error=self._loss_class.wording.error_label,
        )
        models = self.models
        if self._loss_class.scorer.has_rsquared:
            on_the_errors = on_the_errors.followed_by(Note("The {R_squared} beside them is held out too."))
        else:
            models = models.drop(columns="rsquared")
        notes: list[Note | Legend] = [on_the_errors]
        marks = {}
        if self.choose is not None:
            marks[self._chosen_row, "error"] = "*"
            remark = Note("Having been picked, that error is itself a little optimistic.")
            notes.append(Legend({"*": WAYS_TO_CHOOSE[self.choose]}, remark))
        tables = [self._table(models, marks=marks)]
        if self.scores is None:
            notes.append(advice("{cure}", cure=scores.why_absent("scores or predictions", "cross_validate")))
        else:
            tables.append(scores.table_of_scores(self.scores, "How well the choice predicts"))
            notes += self._notes_on_scores
        return Content("Cross-validation", self._facts_of_folds, tables, notes)

    def plot(self, *, ax: Axes | None = None) -> Figure:
        """Draw the held-out and the apparent error against size. For a selector, that is one point each.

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
        >>> figure = search.cross_validate(cv=3, seed=1).plot()
        """
        table = self.models
        return plots.error_curve(
            table["size"],
            table["error"],
            table["std_error"],
            table["apparent_error"],
            self._chosen_row,
            self._loss_class.wording.error_label,
            ax,
        )

    def plot_calibration(self, *, time: float | None = None, ax: Axes | None = None) -> Figure:
        """Draw what was observed against the held-out predictions, in up to ten groups of rows with like predictions.

        Each group has a 95% interval, unless the rows come in clusters.

        Parameters
        ----------
        time : float, optional
            For survival, the plot is of the risk of an event by this time. By default it is the median of the events'.
        ax : Axes, optional
            Where to draw. By default, a new figure as wide as a journal's column.

        Returns
        -------
        Figure
            The figure that holds the plot.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ x3 + x4", datasets.load("coleman"))
        >>> figure = search.cross_validate("bic", cv=2, seed=1).plot_calibration()
        """
        scores.required(self.predictions, "predictions", "cross_validate")
        if time is None:
            points, x_label, y_label = self._calibration
        else:
            loss = loss_of(self._data("time="))
            points, x_label, y_label = loss.scorer(loss).calibration(self._fold_fits, time)
        return prediction_plots.calibration(points, x_label, y_label, ax)

    def plot_roc(self, *, ax: Axes | None = None) -> Figure:
        """Draw the held-out ROC curve of a yes or a no, which is the mean of the folds' curves, and the apparent one.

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
        >>> search = SubsetSearch.from_formula("I(y > 36) ~ x1 + x4", datasets.load("coleman"), loss="logistic")
        >>> figure = search.cross_validate("bic", cv=2, seed=1).plot_roc()
        """
        frame = scores.required(self.scores, "predictions", "cross_validate")
        if self._roc is None:
            raise InputError(
                'An ROC curve needs a response of yes or no, with loss="logistic". Use plot_calibration() here.'
            )
        if self._roc["held_out"].hasnans:
            raise InputError("No fold holds out both a yes and a no, so none has an ROC curve. Use fewer folds.")
        return prediction_plots.roc(self._roc, frame.loc["auc"], ax)
