"""The results of a stepwise run."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from regsubsets._errors import check_integer
from regsubsets._notes import Note
from regsubsets.engine.criteria import Key, column_of
from regsubsets.losses import chosen, loss_of
from regsubsets.losses.wording import Untestable
from regsubsets.procedures.base import ChoiceResults
from regsubsets.report.figures import plots
from regsubsets.report.table import Content, Number
from regsubsets.report.words import numbers
from regsubsets.results.base import stored, unsaved

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The reasons for stopping that any loss can have. The loss words the one for a move that it cannot test.
_REASONS = {
    "threshold": Note("no further move passes its threshold"),
    "no_improvement": Note("no further move is an improvement"),
    "max_steps": Note("it reached the step limit"),
    "tolerance": Note("no candidate has enough tolerance"),
    "exhausted": Note("no term is left to move"),
    "exact_fit": Note("the fit is perfect"),
    "degrees_of_freedom": Note("another term would leave no residual degrees of freedom"),
    "cycle": Note("the next move would return to an earlier model"),
}


def why_it_stopped(stop_reason: str, untestable: Untestable) -> Note:
    """Complete the sentence "The run stopped because", up to its full stop and any advice after that."""
    if stop_reason == untestable.stop_reason:
        why = Note("the best move cannot be tested: {cause}.", cause=untestable.cause)
        return why.with_advice('criterion="bic" needs no test.')
    return Note("{reason}.", reason=_REASONS[stop_reason])


def _with_change_styled(moves: pd.DataFrame) -> pd.DataFrame:
    """Give the change in R² the decimals of R² itself, so that a reader can add the one to the other."""
    if "rsquared_change" not in moves:
        return moves
    style = numbers.for_column(moves["rsquared"].tolist())
    cells = [Number(change, style) for change in moves["rsquared_change"]]
    return moves.assign(rsquared_change=pd.Series(cells, moves.index, dtype=object))


@stored
class StepwiseResults(ChoiceResults):
    """The path of a stepwise run or of the blocks of ``enter``, and its end.

    Attributes
    ----------
    steps : DataFrame
        A row for each step: ``action``, ``term``, ``replaces`` (the term that a swap took out),
        ``statistic``, ``pvalue``, and the ``size`` and fit of the model after it. If the loss has an
        ``rsquared``, then ``rsquared_change`` is what the step added to it. After ``enter``, there are also the name
        of the ``block``, and ``df``, the number of coefficients that it added. For a classical F test,
        ``df_resid`` has the degrees of freedom of its denominator.
    declined : DataFrame
        In the same form, the moves that came closest at the end, and were not made.
    start, terms : tuple of str
        The first model and the last.
    stop_reason : str
        ``"threshold"``, ``"no_improvement"``, ``"max_steps"``, ``"tolerance"``, ``"exhausted"``,
        ``"exact_fit"``, ``"degrees_of_freedom"`` or ``"cycle"``. If the best move cannot be tested, the loss names
        the reason, and the summary explains it.
    rules : tuple of str
        The rules, in their order.
    criterion : str, float or None
        The criterion that took the place of thresholds, if any.
    blocks : tuple of str
        The names of the blocks of ``enter``; empty after a selection.
    """

    steps: pd.DataFrame
    declined: pd.DataFrame
    start: tuple[str, ...]
    stop_reason: str
    rules: tuple[str, ...]
    criterion: Key | None
    blocks: tuple[str, ...]
    _start_fit: pd.Series  #: the size and the measures of fit of the first model
    _thresholds: str  #: what decided the moves, in words
    _sample: tuple[int, ...]  #: the fields of a ``Sample``, from which further criteria are computed
    _path: tuple[tuple[str, ...], ...] = unsaved()  #: the terms of the first model, and of that after each step

    def best(self, *, step: int | None = None, cov_type: str | None = None, cov_kwds: Any = None) -> Any:
        """Fit the last model of the run, or the model after any step.

        Parameters
        ----------
        step : int, optional
            The number of a step, as in the index of ``steps``; 0 gives the first model. The default is the last step.
        cov_type : str
            The kind of standard errors of a statsmodels fit, such as ``"HC3"``, as in statsmodels. LAD and quantile
            fits take ``"robust"`` and ``"cluster"``.
        cov_kwds : dict, optional
            What that kind needs, such as ``{"groups": data["firm"]}``.

        Returns
        -------
        statsmodels results, LADResults or QuantileResults
            The fitted model. Its ``predict`` takes a frame that holds the chosen variables.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> results = SubsetSearch.from_formula("y ~ .", datasets.load("hald")).stepwise()
        >>> list(results.best().params.index)
        ['Intercept', 'x1', 'x4']
        >>> list(results.best(step=1).params.index)
        ['Intercept', 'x4']
        """
        if step is None:
            return self._fit_choice(cov_type, cov_kwds)
        step = check_integer("step", step, 0, len(self.steps))
        self._data("best()")  # This refuses results that were loaded without their data, which lack the path too.
        return self._fit(self._path[step], cov_type, cov_kwds)

    def _fit(self, terms: Iterable[str], cov_type: str | None, cov_kwds: Any, purpose: str = "best()") -> Any:
        """Fit a model. One of the user's blocks was not selected, so it gets no note that says so."""
        design = self._data(purpose)
        return chosen.best(loss_of(design), design.model(terms), cov_type, cov_kwds, selected=not self.blocks)

    @property
    def _default_measure(self) -> Key:
        """The criterion that a summary or a plot shows: that of the run, or else BIC."""
        return "bic" if self.criterion is None else self.criterion

    @property
    def _note_on_block_tests(self) -> Note:
        return Note("Each block is tested against the model before it. The statistic is {test}.", test=self._test_label)

    def _content_on_blocks(self) -> Content:
        steps = self.steps
        has_rsquared = "rsquared_change" in steps
        measures = ["rsquared", "rsquared_change"] if has_rsquared else [self._loss_class.column]
        dfs = ["df", "df_resid"] if "df_resid" in steps else ["df"]
        shown = ["block", *measures, "statistic", *dfs, "pvalue"]
        table = self._table(_with_change_styled(steps).reset_index(), shown=shown)
        members = self._table(steps[["block", "term"]], "The terms of each block")

        facts = self._basic_facts
        if self.start:
            facts["Forced in"] = self.start
        notes = [self._note_on_block_tests]
        if has_rsquared:
            notes += [note for note in self._loss_class.wording.table_notes if note not in self.notes]
        return Content("Blocks of terms", facts, [table, members], notes)

    def _content(self, max_rows: int) -> Content:
        if self.blocks:
            return self._content_on_blocks()
        wording = self._loss_class.wording
        columns = ["action", "term"]
        if "swap" in self.rules:
            columns.append("replaces")
        columns += ["statistic", "pvalue", "size", self._loss_class.column, *wording.step_columns]
        has_rsquared = "rsquared_change" in self.steps
        if has_rsquared:
            columns += ["rsquared", "rsquared_change"]
        if self.criterion is not None and "effective_df" in self.steps:
            columns.append("effective_df")
        columns.append(column_of(self._default_measure))

        steps = _with_change_styled(self.steps)
        tables = [self._table(steps.reset_index(), shown=["step", *columns])]
        if not self.declined.empty:
            declined = _with_change_styled(self.declined)
            tables.append(self._table(declined, "The closest moves not made", shown=columns))

        facts = self._basic_facts | {
            "Rules": ", ".join(self.rules),
            "Moves by": self._thresholds,
            "Start": self.start,
            "End": self.terms,
        }
        notes = [
            Note("The run stopped because {why}", why=why_it_stopped(self.stop_reason, wording.untestable)),
            Note("The statistic is {test}. Its {p_value} ignores the selection.", test=self._test_label),
        ]
        if has_rsquared:
            notes += [note for note in wording.table_notes if note not in self.notes]
        return Content("Stepwise selection", facts, tables, notes)

    def plot(
        self, criterion: Key | None = None, *, ax: Axes | None = None, labels: Mapping[str, str] | None = None
    ) -> Figure:
        """Draw a measure of fit at the start and after each step.

        Parameters
        ----------
        criterion : str or float, optional
            A criterion, or a measure in ``steps``. The default is the run's criterion, or else BIC.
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
        >>> figure = search.stepwise().plot()
        """
        steps = self.steps
        fits = pd.DataFrame({name: [at_start, *steps[name]] for name, at_start in self._start_fit.items()})
        key = self._default_measure if criterion is None else criterion
        if key != "size":  # against the steps, the size is worth plotting too, although it is no measure of fit
            fits, key = self._with_measure(fits, key, self._sample)

        entering_and_leaving = []
        for step in steps.itertuples():
            if self.blocks:
                entering_and_leaving.append((step.block, ""))
            elif step.action == "drop":
                entering_and_leaving.append(("", step.term))
            else:
                entering_and_leaving.append((step.term, step.replaces))
        return plots.stepwise_path(entering_and_leaving, fits[column_of(key)].tolist(), self._heading(key), ax, labels)
