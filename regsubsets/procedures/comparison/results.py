"""What ``compare`` returns, and its table."""

import itertools
from typing import Any

import pandas as pd

from regsubsets._notes import Note, joined
from regsubsets.design.matrix.coding import INTERCEPT
from regsubsets.losses import LOSSES
from regsubsets.losses.presentation import heading_of
from regsubsets.procedures.comparison.omission import Indicator
from regsubsets.report.table import Content, Number, Table, heading, note_on_rows_left_out
from regsubsets.report.words import numbers
from regsubsets.results.base import Results, stored

#: The choices for what stands below a coefficient, each with the note that says so.
NOTES_ON_BELOW = {
    "se": Note("Standard errors are in parentheses."),
    "ci": Note("95% confidence intervals are in brackets."),
    "p": Note("{p_value}s are in parentheses."),
}
#: The kind of covariance of a Bayesian average begins so, and then the notes are these.
POSTERIOR_SD = "posterior SD"
_NOTES_ON_BELOW_POSTERIOR = {
    "se": Note("Posterior means have their posterior standard deviations in parentheses."),
    "ci": Note("Posterior means have approximate 95% credible intervals in brackets, from their standard deviations."),
    "p": NOTES_ON_BELOW["p"],
}
_ON_TESTS_OF_POSTERIOR = Note(
    "The test of a posterior mean only sets it against its standard deviation. The evidence for a term is its "
    "inclusion probability."
)
#: The kind of covariance of a model that has intervals and tests, but no standard errors.
_SELECTIVE = "selective"
#: The thresholds that ``stars=True`` stands for.
_USUAL_STAR_LEVELS = (0.05, 0.01, 0.001)
_ROWS_PER_COEFFICIENT = 2
_HEADINGS_OF_BLOCKS = {
    "statistic_of_change": "Statistic of change",
    "df_of_change": "df of change",
    "pvalue_of_change": Note("{p_value} of change"),
}


@stored
class ComparisonResults(Results):
    """Several fitted models, as :func:`compare` returns them. ``response``, ``loss`` and ``nobs`` are the first one's.

    Attributes
    ----------
    params, bse, pvalues : DataFrame
        A row for each coefficient and a column for each model, or for each of its equations; NaN where a model
        lacks it. The coefficients that ``omit`` keeps out of the table are here too.
    statistics : DataFrame
        A row for each measure of fit.
    losses, responses : tuple of str
        Those of each model.
    kinds : tuple of str
        What each model is, such as ``"OLS"``, ``"LAD"`` or ``"QuantReg (q = 0.9)"``.
    cov_types : tuple of str
        How each model's standard errors were computed, such as ``"nonrobust"`` or ``"HC3"``.
    below, stars, exponentiate
        As given.
    """

    params: pd.DataFrame
    bse: pd.DataFrame
    pvalues: pd.DataFrame
    statistics: pd.DataFrame
    losses: tuple[str, ...]
    responses: tuple[str, ...]
    kinds: tuple[str, ...]
    cov_types: tuple[str, ...]
    below: str
    stars: bool | tuple[float, ...]
    exponentiate: bool
    _limits: tuple[pd.DataFrame, ...]  #: the lower and the upper ends of the intervals; none in a file of version 1
    _hidden: tuple[str, ...]  #: the coefficients of the omitted terms
    _indicators: tuple[Indicator, ...]  #: the rows that stand for those terms
    _constants: tuple[str, ...]  #: the rows that hold no coefficient, but a threshold or the like
    _screenful = 10  # Each coefficient takes two rows.

    def _content(self, max_rows: int) -> Content:
        shown_names = self._unhidden_names[:max_rows]
        of_ratios = self._style_of_ratios()
        rows = []
        for name in shown_names:
            rows += self._coefficient_rows(name, of_ratios)
        rows += [[title, *answers] for title, answers in self._indicators]
        rows += self._rows_on_the_models()
        rows += self._rows_of_statistics()

        table = Table(
            pd.DataFrame(rows, columns=["", *self.params.columns], dtype=object),
            marks=self._star_marks(shown_names) if self.stars else {},
            heading=str,
            summary_from=_ROWS_PER_COEFFICIENT * len(shown_names),
        )
        facts = {"Response": (self.response,)} if self._have_one_response else {}
        return Content("Comparison of models", facts, [table], self._notes_on_table(len(shown_names)))

    @property
    def _unhidden_names(self) -> pd.Index:
        return self.params.index.difference(self._hidden, sort=False)

    @property
    def _star_levels(self) -> tuple[float, ...]:
        """A coefficient gets a star for each of these that its p-value is below."""
        return self.stars if isinstance(self.stars, tuple) else _USUAL_STAR_LEVELS

    @property
    def _have_one_response(self) -> bool:
        return len(set(self.responses)) == 1

    def _is_ratio(self, name: str) -> bool:
        return self.exponentiate and name not in self._constants

    def _style_of_ratios(self) -> numbers.Style:
        """Choose the decimals that all the ratios share. The intercept is no ratio, and has its own."""
        names = [name for name in self._unhidden_names if self._is_ratio(name) and name != INTERCEPT]
        ratios = self.params.loc[names].to_numpy().ravel()
        return numbers.for_ratios(ratios.tolist(), self.bse.loc[names].to_numpy().ravel().tolist())

    def _coefficient_rows(self, name: str, of_ratios: numbers.Style) -> list[list[Any]]:
        """Give a coefficient's row of estimates, and the row below it. All the models share one style."""
        estimates = self.params.loc[name]
        errors = self.bse.loc[name]
        if self._is_ratio(name):
            style = numbers.for_ratios(estimates.tolist(), errors.tolist()) if name == INTERCEPT else of_ratios
        else:
            style = numbers.for_estimate(estimates.abs().max(), errors[errors > 0].min())
        estimate_cells = [Number(estimate, style, name) for estimate in estimates]
        cells_below = [self._cell_below(name, column, style) for column in range(len(estimates))]
        return [[(name,), *estimate_cells], [None, *cells_below]]

    def _cell_below(self, name: str, column: int, style: numbers.Style) -> Number:
        if self.below == "p":
            return Number(self.pvalues.loc[name].iloc[column], numbers.PROBABILITY, name, enclosed=True)
        if self.below == "se" and self.cov_types[column] != _SELECTIVE:
            error = self.bse.loc[name].iloc[column]
            if self._is_ratio(name):
                style = numbers.for_error_of_ratio(self.params.loc[name].iloc[column], error, style)
            return Number(error, style, name, enclosed=True)
        lower, upper = self._limits
        return Number(lower.loc[name].iloc[column], style, name, upper=upper.loc[name].iloc[column])

    def _star_marks(self, shown_names: pd.Index) -> dict[tuple[int, str], str]:
        marks = {}
        for model, pvalues in self.pvalues.loc[shown_names].items():
            for place, pvalue in enumerate(pvalues):
                n_stars = sum(pvalue < level for level in self._star_levels)
                marks[_ROWS_PER_COEFFICIENT * place, model] = "*" * n_stars
        return marks

    def _rows_on_the_models(self) -> list[list[Any]]:
        """Say what each model is. Its standard errors and its response are named only if they need to be."""
        rows: list[list[Any]] = [["Model", *self.kinds]]
        is_said_in_note = set(self.cov_types) == {POSTERIOR_SD}
        if any(cov_type not in ("nonrobust", "") for cov_type in self.cov_types) and not is_said_in_note:
            names = ["classical" if cov_type == "nonrobust" else cov_type for cov_type in self.cov_types]
            rows.append(["Std. errors", *names])
        if not self._have_one_response:
            rows.append(["Response", *((response,) for response in self.responses)])
        rows.append(["Rows", *map(int, self.statistics.loc["nobs"])])
        return rows

    def _rows_of_statistics(self) -> list[list[Any]]:
        headings = _headings_of_all_losses() | _HEADINGS_OF_BLOCKS | dict(self._rewording)
        rows = []
        statistics = self.statistics.drop(index="nobs")
        for key, values in statistics.iterrows():
            deciding_digits = statistics.loc["rsquared"] if key == "rsquared_change" else values
            style = numbers.for_column(deciding_digits.tolist())
            if key == "pvalue_of_change":
                style = numbers.PROBABILITY
            cells: list[Any] = [Number(value, style, key) for value in values]
            is_whole_df = key == "df_of_change" and (values.dropna() % 1 == 0).all()
            if key in ("clusters", "events", "groups") or is_whole_df:  # a count
                cells = [None if pd.isna(value) else int(value) for value in values]
            rows.append([headings.get(key) or (key if " " in key else heading(key)), *cells])
        return rows

    def _notes_on_table(self, n_shown: int) -> list[Note]:
        is_posterior = [cov_type.startswith(POSTERIOR_SD) for cov_type in self.cov_types]
        kinds_of_notes = (_NOTES_ON_BELOW_POSTERIOR if is_one else NOTES_ON_BELOW for is_one in sorted(is_posterior))
        notes = list(dict.fromkeys(of_kind[self.below] for of_kind in kinds_of_notes))
        if any(is_posterior) and (self.stars or self.below == "p"):
            notes.append(_ON_TESTS_OF_POSTERIOR)
        if _SELECTIVE in self.cov_types:
            notes.append(self._note_on_selective_columns())
        if self.stars:
            notes += self._notes_on_stars()
        n_coefficients = len(self._unhidden_names)
        if n_shown < n_coefficients:
            notes.append(note_on_rows_left_out(n_shown, n_coefficients, "coefficients"))

        measures = self.statistics.drop(index=["nobs", "clusters"], errors="ignore")
        for loss in dict.fromkeys(self.losses):
            is_of_loss = [other == loss for other in self.losses]
            keys = measures.loc[:, is_of_loss].dropna(how="all").index
            if loss in LOSSES and len(keys):  # An average may have none to explain.
                cov_types = set(itertools.compress(self.cov_types, is_of_loss))
                on_loss = LOSSES[loss].wording.notes_for_comparison(cov_types, keys)
                notes += [note for note in on_loss if note not in notes]
        if not self._have_one_response or self.statistics.loc["nobs"].nunique() > 1:
            notes.append(
                Note("The models differ in their response or rows, so their measures of fit cannot be compared.")
            )
        return notes

    def _note_on_selective_columns(self) -> Note:
        note = Note("A selective column is valid given the choice of its model.")
        if self.below == "se":
            return note.followed_by(Note("It has no standard errors, and shows 95% confidence intervals in brackets."))
        return note

    def _notes_on_stars(self) -> list[Note]:
        meanings = []
        for n_stars, level in enumerate(self._star_levels, start=1):
            meanings.append(Note("{stars} {p_below} {level:g}", stars="*" * n_stars, level=level))
        notes = [Note("{meanings}.", meanings=joined(", ", meanings))]

        if any(note.topic == "selection" for note in self.notes):
            model = "a selected model in another column" if _SELECTIVE in self.cov_types else "a selected model"
            notes.append(Note("The stars of {model} ignore the selection, and so overstate the evidence.", model=model))
        return notes


def _headings_of_all_losses() -> dict[str, str]:
    """Give the heading of every criterion and measure of fit that some loss has, by its key."""
    headings = {}
    for loss_class in LOSSES.values():
        for key in (*loss_class.criteria, *loss_class.wording.headings):
            headings[key] = heading_of(loss_class, key)
    return headings
