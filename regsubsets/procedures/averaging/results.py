"""The results of model averaging."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from regsubsets._errors import InputError, check_choice, check_integer
from regsubsets._hints import explains_keywords
from regsubsets._notes import Note
from regsubsets.design.parameters import Parameter
from regsubsets.engine.criteria import Key, column_of
from regsubsets.fitted.effect_basis import EffectBasis
from regsubsets.fitted.record import NOT_IN_A_FILE, FittedModel, Prediction, ReportedFit, Tests
from regsubsets.fitted.specification import Rows
from regsubsets.losses import chosen, loss_of
from regsubsets.procedures.averaging import vocabulary
from regsubsets.procedures.averaging.best_models import N_LISTED
from regsubsets.procedures.averaging.omission import Omitted, read_omit
from regsubsets.procedures.averaging.weighing import G_PRIOR, LOG_BAYES_FACTOR
from regsubsets.procedures.base import ListedResults
from regsubsets.procedures.model_table import column_of_tuples, membership
from regsubsets.report.figures import plots, sign_plots
from regsubsets.report.summary import Summary
from regsubsets.report.table import Content, Table, by_error, coefficient_table
from regsubsets.results import normal_theory
from regsubsets.results.base import stored, unsaved

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ON_INTERVALS = Note("The intervals are approximate, because an average is not normally distributed.")
_ON_CONDITIONAL = Note("A conditional average weighs only the models that hold the term, and so is not shrunk.")
_NO_CONDITIONAL = Note("An earlier release saved these results, without conditional averages.").with_advice(
    "Run average() again."
)
#: The summary of a sample shows so many models and coefficients, so that it fits a screen.
_MODELS_IN_BRIEF = 5
_COEFFICIENTS_IN_BRIEF = 15


@stored
class AveragedResults(ListedResults):
    """Models weighed by an information criterion or a posterior, as :meth:`SubsetSearch.average` returns them.

    Attributes
    ----------
    models : DataFrame
        The columns of :class:`SubsetResults`, then the criterion, ``delta`` (its excess over the best),
        ``weight``, ``cumulative_weight``, and ``k``, the number of all its parameters, with any variance. The best
        model is first, and the others follow by their weights. A g-prior's criterion is ``log_bayes_factor``.
        If the models were sampled, it has the best 20, with their shares of the whole weight.
    importance : Series
        For each term, the weight of the models that hold it, which under a prior is its inclusion probability. NaN
        for a term that the forced terms absorb.
    importance_error : Series
        The standard error that sampling the models leaves in each; 0 if all were fitted.
    weight_left_out : float
        The share of the whole weight that lies beyond ``delta``, or NaN if that is not known. Without ``delta`` it
        is 0, or on many rows the most that the models which were ruled out without a fit can have.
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
    _estimates: pd.DataFrame  #: ``params``, ``bse``, their conditional forms, ``df``, ``importance``; or no rows
    _ambiguity: Note  #: why the coefficients cannot be averaged; empty if they can
    _n_sampled: int  #: the distinct models in the sample; 0 if every model that counts was fitted
    _prior: Note  #: empty unless the average is Bayesian
    _signs: pd.DataFrame | None  #: in the best models, of the terms that have one coefficient; None in an old file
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

    @property
    def _words(self) -> vocabulary.Vocabulary:
        return vocabulary.OF_POSTERIOR if self._prior else vocabulary.OF_WEIGHTS

    def _heading(self, name: Key) -> str:
        return self._words.headings.get(str(name)) or super()._heading(name)

    def _record_for_table(self) -> ReportedFit:
        """Unlike ``record``, this needs no data, and refuses coefficients that cannot be averaged."""
        record = ReportedFit(
            loss=self.loss,
            kind=f"{self._words.kind} {self._heading(self.criterion)}",
            response=self.response,
            nobs=self.nobs,
            params=self.params.to_numpy(),
            parameters=tuple(map(Parameter, self.params.index)),
            tests=Tests.reported_by(self, self.bse),
            cov_type=f"{self._words.errors} {self.cov_type}" if self._has_robust_errors else self._words.errors,
            candidates=(self.importance > 0).to_dict(),
            measures=self._measures_of_fit(),
            notes=(self._prior.about("prior"), *self.notes) if self._prior else self.notes,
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
        """Measure the fit of the averaged predictions, which takes the rows. Results from a file have none.

        Nor have those of imputed tables, whose fitted values are at means that the response has helped to impute.
        """
        if self._design is None or self._design.imputations is not None:
            return {}
        return self._loss_class.wording.measures_of_predictor(self._design.response, self.fittedvalues.to_numpy())

    @explains_keywords
    def summary(
        self,
        *,
        table: Literal["coefficients", "models"] | None = None,
        omit: str | Sequence[str] | None = None,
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
        table : {"coefficients", "models"}, optional
            One table by itself, as for a paper. The first has each coefficient's importance, mean and standard error,
            the most important first. By default the summary has the models, the terms and the coefficients; that of a
            sample has only the first few of each.
        omit : list of str, optional
            Terms or coefficients that get no rows, such as fixed effects.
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
        >>> list(search.average("g-prior").summary(table="coefficients").as_frame())
        ['Term', 'Incl. prob.', 'Post. mean', 'Post. SD']
        """
        max_rows = check_integer("max_rows", max_rows, 1)
        if table is not None:
            check_choice("table", table, ("coefficients", "models"))
        elif columns is not None:
            table = "models"
        omitted = read_omit(omit, [*self.candidates, *self._estimates.index])
        if table == "coefficients":
            content = self._content_on_coefficients(omitted)
        elif table == "models":
            content = self._content_on_models(omitted)
        elif self._n_sampled:
            content = self._content_in_brief(omitted, max_rows)
        else:
            content = self._whole_content(omitted)
        return self._summary_of(
            content, digits=digits, labels=labels, caption=caption, max_rows=max_rows, columns=columns, terms=terms
        )

    def _content_of(self, tables: list[Table], notes: Sequence[Note]) -> Content:
        facts = self._basic_facts
        if self._n_sampled:
            facts["Models sampled"] = self._n_sampled
        else:
            facts["Models"] = len(self.models)
        if self._has_robust_errors:
            facts["Std. errors"] = self.cov_type
        title = f"{self._words.title} {self._heading(self.criterion)}"
        return Content(title, facts, tables, [self._prior, self._note_on_which_models_count(), *notes])

    def _whole_content(self, omitted: Omitted) -> Content:
        tables = [self._table_of_models(omitted), self._table_of_terms(omitted)]
        notes = [self._words.on_importance]
        if self._ambiguity:
            notes.append(self._why_no_coefficients)
        else:
            frame = self._frame_of_coefficients(omitted).drop(columns="importance")
            tables.append(Table(frame, self._words.coefficients_title, heading=self._heading, whole=True))
            on_conditional = _ON_CONDITIONAL if "conditional" in frame else _NO_CONDITIONAL
            notes += [self._words.on_means, _ON_INTERVALS, on_conditional]
        return self._content_of(tables, [*notes, omitted.note])

    def _content_in_brief(self, omitted: Omitted, max_rows: int) -> Content:
        models = self._table_of_models(omitted)
        models = replace(models, frame=models.frame.head(_MODELS_IN_BRIEF))
        notes = [self._note_on_listed_models().with_advice('summary(table="models") shows more.')]
        notes.append(self._words.on_importance)
        if self._ambiguity:
            return self._content_of(
                [models, self._table_of_terms(omitted)], [*notes, self._why_no_coefficients, omitted.note]
            )

        compact = self._compact_table(omitted)
        n_shown = min(max_rows, _COEFFICIENTS_IN_BRIEF)
        if len(compact.frame) > n_shown:
            on_cut = Note("These are the first {n} of {count:,} coefficients;", n=n_shown, count=len(compact.frame))
            notes.append(on_cut.with_advice('summary(table="coefficients") shows the rest.'))
        compact = replace(compact, frame=compact.frame.head(n_shown), title=self._words.coefficients_title)
        return self._content_of([models, compact], [*notes, omitted.note])

    def _content_on_models(self, omitted: Omitted) -> Content:
        notes = [self._note_on_listed_models()] if self._n_sampled else []
        return self._content_of([self._table_of_models(omitted)], [*notes, omitted.note])

    def _content_on_coefficients(self, omitted: Omitted) -> Content:
        notes = [self._words.on_importance, self._words.on_means, omitted.note]
        return self._content_of([self._compact_table(omitted)], notes)

    def _note_on_listed_models(self) -> Note:
        if self.optimal:
            return Note("The listed models are the best of all.")
        return Note("The listed models are the best that were found, but are not proven so.")

    def _note_on_which_models_count(self) -> Note:
        n_models = len(self.models)
        weights = self._words.weights
        if self._n_sampled:
            return Note(
                "The {weights} are among all the models that the search allows. A sample stands for them, which leaves "
                "a standard error of at most {error:.3f} in {an_importance}.",
                weights=weights,
                error=max(math.ceil(1000 * self.importance_error.max()), 1) / 1000,
                an_importance=self._words.an_importance,
            )
        if self.delta is None and self.weight_left_out > 0:
            return Note(
                "The {weights} are among all the models that the search allows. Only {count:,} are listed, since the "
                "others have together less than a millionth of the whole.",
                weights=weights,
                count=n_models,
            )
        if self.delta is None:
            return Note(
                "The {weights} are among all {count:,} models that the search allows.", weights=weights, count=n_models
            )
        share = Note("{share:.0%}", share=self.weight_left_out)
        if math.isnan(self.weight_left_out):
            share = Note("an unknown share")
        return Note(
            "The {weights} are among the {count:,} models within {delta:g} of the best {criterion}. That leaves out "
            "{share} of the weight of all the models.",
            weights=weights,
            count=n_models,
            delta=self.delta,
            criterion=self._heading(self.criterion),
            share=share,
        )

    def _table_of_models(self, omitted: Omitted) -> Table:
        models = self.models
        if omitted.names:
            kept = (tuple(term for term in model if term not in omitted.names) for model in models["terms"])
            models = models.assign(terms=column_of_tuples(kept))
        counted = ["size", "effective_df"] if "effective_df" in models else ["size"]
        values = [LOG_BAYES_FACTOR] if self.criterion == G_PRIOR else [column_of(self.criterion), "delta"]
        return self._table(models, shown=["rank", "terms", *counted, *values, "weight", "cumulative_weight"])

    def _table_of_terms(self, omitted: Omitted) -> Table:
        importance = self.importance.drop(list(omitted.names), errors="ignore")
        most_important_first = importance.sort_values(ascending=False, kind="stable").reset_index()
        return Table(most_important_first, self._words.importance_title, heading=self._heading, whole=True)

    def _compact_table(self, omitted: Omitted) -> Table:
        frame = self._frame_of_coefficients(omitted).sort_values("importance", ascending=False, kind="stable")
        return self._table(frame, shown=["term", "importance", "coefficient", "std_error"])

    def _frame_of_coefficients(self, omitted: Omitted) -> pd.DataFrame:
        """Give the averaged coefficients with their intervals, but not those of columns that no model holds."""
        frame = coefficient_table(self).drop(columns=["statistic", "pvalue"])
        frame.insert(0, "importance", self._estimate("importance"))
        if "conditional_params" in self._estimates:
            frame = frame.assign(conditional=self.conditional_params, conditional_error=self.conditional_bse)
        frame = frame[(frame["std_error"] != 0) & ~frame.index.isin(omitted.names)]
        frame = by_error(frame, ["coefficient", "std_error", "lower", "upper"], frame["std_error"])
        if "conditional" in frame:
            frame = by_error(frame, ["conditional", "conditional_error"], frame["conditional_error"])
        return frame.reset_index()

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
        return plots.bars(self.importance, self._words.importance_axis, ax, labels)

    def plot_models(self, *, ax: Axes | None = None, labels: Mapping[str, str] | None = None) -> Figure:
        """Draw the best 20 models against their terms, the most important on top, with the coefficients' signs.

        A term that has several coefficients has no sign, and nor has any in a file from an earlier release.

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
        >>> figure = search.average().plot_models()
        """
        best = self.models.head(N_LISTED)
        which = membership(best["terms"].tolist(), self.candidates)
        in_order = self.importance[which.any()].sort_values(ascending=False, kind="stable").index
        known_signs = pd.DataFrame() if self._signs is None else self._signs
        signs = known_signs.reindex(index=which.index, columns=in_order).astype(float).fillna(0.0)
        label = f"Rank of the model\n(their {self._words.weights} sum to {best['weight'].sum():.2g})"
        return sign_plots.models_by_sign(signs.where(which[in_order]), label, ax, labels)
