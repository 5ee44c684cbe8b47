"""The results of model averaging."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from regsubsets._errors import InputError
from regsubsets._notes import Note
from regsubsets.design.parameters import Parameter
from regsubsets.engine.criteria import Key, column_of
from regsubsets.fitted.effect_basis import EffectBasis
from regsubsets.fitted.record import NOT_IN_A_FILE, FittedModel, Prediction, ReportedFit, Tests
from regsubsets.fitted.specification import Rows
from regsubsets.losses import chosen, loss_of
from regsubsets.procedures.averaging.weighing import G_PRIOR, LOG_BAYES_FACTOR
from regsubsets.procedures.base import ListedResults
from regsubsets.report.figures import plots
from regsubsets.report.table import Content, NoteOnTable, Table, by_error, coefficient_table
from regsubsets.results import normal_theory
from regsubsets.results.base import stored, unsaved

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ON_IMPORTANCE = Note("A term's importance is the weight of the models that hold it.")
_ON_COEFFICIENTS = Note(
    "An averaged coefficient counts as 0 where a model lacks its term. Its standard error includes the spread between "
    "the models, and its interval is approximate, because an average is not normally distributed."
)
_ON_CONDITIONAL = Note("A conditional average weighs only the models that hold the term, and so is not shrunk.")
_NO_CONDITIONAL = Note("An earlier release saved these results, without conditional averages.").with_advice(
    "Run average() again."
)
_HEADINGS = {
    "cumulative_weight": "Cum. weight",
    "conditional": "Conditional",
    "conditional_error": "Cond. SE",
    G_PRIOR: G_PRIOR,
    LOG_BAYES_FACTOR: "Log BF",
}


@stored
class AveragedResults(ListedResults):
    """Models weighed by an information criterion, as :meth:`SubsetSearch.average` returns them.

    Attributes
    ----------
    models : DataFrame
        The columns of :class:`SubsetResults`, then the criterion, ``delta`` (its excess over the best),
        ``weight`` and ``cumulative_weight``. The best model is first, and the others follow by their weights.
        If the models were sampled, it has the best 20, with their shares of the whole weight.
    importance : Series
        For each term, the weight of the models that hold it. NaN for a term that the forced terms absorb.
    importance_error : Series
        The standard error that sampling the models leaves in each; 0 if all were fitted.
    weight_left_out : float
        The share of the whole weight that lies beyond ``delta``; 0 without it, and NaN if that is not known.
    optimal : bool
        False if the search for the best models was stopped, so that ``models`` may lack a better one.
    fittedvalues : Series
        The averaged predictions for the rows in use.
    criterion : str or float
        What weighed the models.
    delta : float or None
        How far behind the best a model may be; None if every model counts.
    cov_type : str
        The kind of standard errors that each model has.
    """

    criterion: Key
    delta: float | None
    cov_type: str
    importance: pd.Series
    importance_error: pd.Series
    weight_left_out: float
    optimal: bool
    fittedvalues: pd.Series
    _estimates: pd.DataFrame  #: ``params``, ``bse``, their conditional forms, and ``df``; no rows if ambiguous
    _ambiguity: Note  #: why the coefficients cannot be averaged; empty if they can
    _n_sampled: int  #: the distinct models in the sample; 0 if every model that counts was fitted
    _prior: Note  #: empty unless the average is Bayesian
    _record: FittedModel = unsaved()
    _columns: list[int] = unsaved()  #: those of the design that some model has

    @property
    def _why_no_coefficients(self) -> Note:
        why = Note(
            "There are no averaged coefficients: {reason}, so one coefficient can mean different things in two models. "
            "The averaged predictions are not affected;",
            reason=self._ambiguity,
        )
        return why.with_advice("predict() gives them.")

    def _estimate(self, name: str) -> pd.Series:
        """Give a column of the averaged estimates, or say why there are none."""
        if self._ambiguity:
            raise InputError(self._why_no_coefficients)
        if name not in self._estimates:
            raise InputError(_NO_CONDITIONAL)
        return self._estimates[name].rename(None)

    @property
    def params(self) -> pd.Series:
        """The averaged coefficients. One counts as 0 in a model that lacks it."""
        return self._estimate("params")

    @property
    def bse(self) -> pd.Series:
        r"""Their unconditional standard errors, :math:`\sqrt{\sum w_i (se_i^2 + (b_i - b)^2)}`."""
        return self._estimate("bse")

    @property
    def conditional_params(self) -> pd.Series:
        """The average of each coefficient over just the models that have it; NaN if none has."""
        return self._estimate("conditional_params")

    @property
    def conditional_bse(self) -> pd.Series:
        """Their standard errors: as ``bse``, with the weights of those models scaled to a sum of 1."""
        return self._estimate("conditional_bse")

    @property
    def tvalues(self) -> pd.Series:
        """The coefficients over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Approximate two-sided p-values: from the normal distribution, or from t for a sandwich."""
        return normal_theory.two_sided_pvalues(self.tvalues, self._estimate("df"))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give approximate confidence intervals for the averaged coefficients, which go with ``pvalues``.

        Parameters
        ----------
        alpha : float
            The intervals have the nominal level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The lower and upper ends, in the columns 0 and 1 as in statsmodels.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> search.average().conf_int().loc["x1"].round(2).tolist()
        [0.97, 1.92]
        """
        return normal_theory.confidence_intervals(self.params, self.bse, alpha, self._estimate("df"))

    def predict(self, exog: Any = None, *, offset: Any = None, exposure: Any = None) -> pd.Series:
        """Average the models' predictions of the response.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows, with the variables of all the averaged models. By default, the rows in use.
        offset, exposure : array_like or float, optional
            The offset, or for counts the exposure, in place of the one that the rows have in the search's columns.

        Returns
        -------
        Series
            A prediction for each row; NaN where a needed value is missing.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> search.average().predict({"x1": 10, "x2": 50, "x3": 10, "x4": 30}).round(1).tolist()
        [100.0]
        """
        if exog is None and offset is None and exposure is None:
            return self.fittedvalues
        purpose = "predict() with another offset" if exog is None else "predict() on new rows"
        rows = self._rows_to_predict(exog, offset, exposure, purpose)
        return self._record.predict(rows)

    def get_prediction(self, exog: Any = None, *, offset: Any = None, exposure: Any = None) -> Prediction:
        r"""Average the models' predictions, with standard errors that include their disagreement.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            As for :meth:`predict`.
        offset, exposure : array_like or float, optional
            As for :meth:`predict`.

        Returns
        -------
        prediction
            It has ``predicted_mean`` and ``se_mean``, as in statsmodels. Its ``summary_frame(alpha=0.05)`` has the
            columns ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``.

        Notes
        -----
        If model :math:`i` predicts :math:`m_i` with the standard error :math:`se_i`, the average :math:`m` has the
        variance :math:`\sum w_i (se_i^2 + (m_i - m)^2)`. The interval is for the mean, and not for a new response. It
        is formed in the same way on the scale of the link, so a probability's stays between 0 and 1.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> search.average().get_prediction({"x1": 10, "x2": 50, "x3": 10, "x4": 30}).summary_frame().round(1)
            mean  mean_se  mean_ci_lower  mean_ci_upper
        0  100.0      1.0           98.1          102.0
        """
        rows = self._rows_to_predict(exog, offset, exposure, "get_prediction()")
        return Prediction(self._record, rows)

    def _rows_to_predict(self, exog: Any, offset: Any, exposure: Any, purpose: str) -> Rows:
        design = self._data(purpose)
        return self._record.specification.rows_to_predict(exog, offset, exposure, design, self._columns)

    @property
    def record(self) -> FittedModel:
        """The record that predictions and plots are made from."""
        design = self._design
        if design is None:
            raise InputError(NOT_IN_A_FILE)
        effect_basis = EffectBasis.of(design, self._record.specification, loss_of(design).effect_scale)
        return replace(self._record, measures=self._measures_of_fit(), notes=self.notes, effect_basis=effect_basis)

    @property
    def _has_robust_errors(self) -> bool:
        return self.cov_type.lower() != "nonrobust"

    def _heading(self, name: Key) -> str:
        return _HEADINGS.get(str(name)) or super()._heading(name)

    def _record_for_table(self) -> ReportedFit:
        """Unlike ``record``, this needs no data, and refuses coefficients that cannot be averaged."""
        record = ReportedFit(
            loss=self.loss,
            kind=f"Average by {self._heading(self.criterion)}",
            response=self.response,
            nobs=self.nobs,
            params=self.params.to_numpy(),
            parameters=tuple(map(Parameter, self.params.index)),
            tests=Tests.reported_by(self, self.bse),
            cov_type=f"unconditional {self.cov_type}" if self._has_robust_errors else "unconditional",
            candidates=(self.importance > 0).to_dict(),
            measures=self._measures_of_fit(),
            notes=self.notes,
            ratios=self._loss_class.wording.ratios,
        )
        if self._design is None:
            return record
        every_column = list(range(len(self._design.parameters.columns)))
        deviations = chosen.deviations_of(loss_of(self._design), every_column)
        labels = self._design.parameters.labels
        place_of = {label: place for place, label in enumerate(labels)}
        places = [place_of[label] for label in self.params.index]
        return replace(
            record,
            parameters=tuple(self._design.parameters.each[place] for place in places),
            n_clusters=self._record.n_clusters,
            contrasts=self._record.contrasts,
            deviations=deviations._replace(columns=deviations.columns[places]),
        )

    def _measures_of_fit(self) -> dict[str, float]:
        """Measure the fit of the averaged predictions, which takes the rows. Results from a file have none."""
        if self._design is None:
            return {}
        return self._loss_class.wording.measures_of_predictor(self._design.response, self.fittedvalues.to_numpy())

    def _content(self, max_rows: int) -> Content:
        counted = ["size", "effective_df"] if "effective_df" in self.models else ["size"]
        values = [LOG_BAYES_FACTOR] if self.criterion == G_PRIOR else [column_of(self.criterion), "delta"]
        shown = ["rank", "terms", *counted, *values, "weight", "cumulative_weight"]
        most_important_first = self.importance.sort_values(ascending=False, kind="stable").reset_index()
        importances = Table(most_important_first, "The importance of each term", whole=True)
        tables = [self._table(self.models, shown=shown), importances]
        notes: list[Note | NoteOnTable] = [self._note_on_which_models_count(), NoteOnTable(importances, _ON_IMPORTANCE)]
        if self._ambiguity:
            notes.append(self._why_no_coefficients)
        else:
            coefficients = self._table_of_coefficients()
            on_conditional = _ON_CONDITIONAL if "conditional_params" in self._estimates else _NO_CONDITIONAL
            tables.append(coefficients)
            notes += [NoteOnTable(coefficients, _ON_COEFFICIENTS), NoteOnTable(coefficients, on_conditional)]

        facts = self._basic_facts | {"Models": len(self.models)}
        if self._has_robust_errors:
            facts["Std. errors"] = self.cov_type
        return Content(f"Model averaging by {self._heading(self.criterion)}", facts, tables, notes)

    def _note_on_which_models_count(self) -> Note:
        n_models = len(self.models)
        if self._n_sampled:
            note = Note(
                "The weights are among all the models that the search allows. A sample of {count:,} stands for them, "
                "which leaves a standard error of at most {error:.3f} in an importance.",
                count=self._n_sampled,
                error=max(self.importance_error.max(), 0.001),
            )
            if self.optimal:
                return note.followed_by(Note("The listed models are the best of all."))
            return note.followed_by(Note("The listed models are the best that were found, but are not proven so."))
        if self.delta is None:
            return Note("The weights are among all {count:,} models that the search allows.", count=n_models)
        share = Note("{share:.0%}", share=self.weight_left_out)
        if math.isnan(self.weight_left_out):
            share = Note("an unknown share")
        return Note(
            "The weights are among the {count:,} models within {delta:g} of the best {criterion}. That leaves out "
            "{share} of the weight of all the models.",
            count=n_models,
            delta=self.delta,
            criterion=self._heading(self.criterion),
            share=share,
        )

    def _table_of_coefficients(self) -> Table:
        """Show the averaged coefficients with their intervals, but not those of columns that no model holds."""
        frame = coefficient_table(self).drop(columns=["statistic", "pvalue"])
        if "conditional_params" in self._estimates:
            frame = frame.assign(conditional=self.conditional_params, conditional_error=self.conditional_bse)
        frame = frame[frame["std_error"] != 0]
        frame = by_error(frame, ["coefficient", "std_error", "lower", "upper"], frame["std_error"])
        if "conditional" in frame:
            frame = by_error(frame, ["conditional", "conditional_error"], frame["conditional_error"])
        return Table(frame.reset_index(), "Averaged coefficients", heading=self._heading, whole=True)

    def plot(self, *, ax: Axes | None = None, labels: Mapping[str, str] | None = None) -> Figure:
        """Draw the importance of each term.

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
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> figure = search.average().plot()
        """
        return plots.bars(self.importance, "Importance (sum of weights)", ax, labels)
