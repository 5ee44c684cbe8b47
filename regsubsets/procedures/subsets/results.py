"""The results of a subset search."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_integer
from regsubsets._hints import criterion_named, explains_keywords, number_could_be
from regsubsets._notes import Note, joined
from regsubsets._typing import ProgressMode
from regsubsets.engine.criteria import Key, Mark, column_of
from regsubsets.losses import check_criterion, loss_of, require_least_squares
from regsubsets.procedures.base import ListedResults
from regsubsets.procedures.independence import require_independent_rows
from regsubsets.procedures.inference.results import InferenceResults
from regsubsets.procedures.inference.run import infer
from regsubsets.procedures.model_table import best_row, membership, with_criterion
from regsubsets.procedures.subsets.adequacy import AdequacyResults, adequacy
from regsubsets.procedures.subsets.press import PressResults, press
from regsubsets.report.figures import plots
from regsubsets.report.table import Content, Legend, Table
from regsubsets.results.base import stored, unsaved

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TITLES = {
    "exhaustive": "Best subsets",
    "all": "All subsets",
    "forward": "Forward selection",
    "backward": "Backward elimination",
    "seqrep": "Sequential replacement",
}
#: The mark on a criterion's choice, in the criterion's own column.
_STAR = "*"
_STAR_MEANING = Note("* marks each criterion's choice")
_ON_OTHER_CHOICES = Note(
    "A model that does not fit the best of its size, and has no rank, is shown because a criterion chooses it."
)
_SPLIT_INSTEAD = "Get valid tests from SubsetSearch.split()"


class _Plotted(NamedTuple):
    """A measure of fit to plot."""

    table: pd.DataFrame  #: the competing models, with a column for the measure
    key: Key
    chosen_row: int | None  #: None if the measure is not a criterion, and so chooses nothing


@stored
class SubsetResults(ListedResults):
    """The models that :meth:`SubsetSearch.fit` or :meth:`SubsetSearch.all_subsets` found.

    Attributes
    ----------
    models : DataFrame
        ``size``, ``rank`` and ``terms``; then ``rss``, ``rsquared``, ``rsquared_adj``, ``cp``, ``aic``
        and ``bic``. Before ``rsquared``, ``aic`` and ``bic``, LAD has ``sae`` and ``tau``, a quantile ``rho`` and
        ``tau``, and a generalised linear model ``llf``, with ``deviance`` or ``theta``.
        With groups or sampling weights, ``effective_df`` is what the criteria count.
        After a search for one criterion, the order and the ranks are by that criterion.
    optimal : bool
        Whether the list is proven to be the best.
    gap : Series
        By size: no unlisted model beats the best listed one of that size by more than this share of its loss.
        If a search by criterion lists none of a size, the loss that would tie with the best model takes its place.
        0 where the leader is proven, and NaN for a method that proves nothing.
    method, criterion : str
        As given to ``fit``; the method of ``all_subsets`` is ``"all"``.
    nodes : int
        The work that an exact search did. It varies with the number of workers.
    """

    method: str
    criterion: Key | None
    optimal: bool
    gap: pd.Series
    nodes: int
    _smallest: pd.DataFrame  #: the row of the model of only the forced terms, if it competes without being listed
    #: The models that a criterion chooses though they are not listed, with the rank 0. None if there are none.
    _other_choices: pd.DataFrame | None
    _intercept: bool
    _sample: tuple[int, ...]  #: the fields of a ``Sample``, from which further criteria are computed
    _sizes: tuple[int, ...] = unsaved()  #: the sizes that competed
    _sigma2: float | None = unsaved()  #: the error variance for Cp, if the user gave one
    #: Repeats the search for the best model by a criterion, or with None for the best of each size.
    _search_by: Callable[[Key | None], SubsetResults] = unsaved()

    @cached_property
    def _competitors(self) -> pd.DataFrame:
        """The models that a criterion chooses among: the listed ones, and any that compete without being listed."""
        table = self.models if self._smallest.empty else pd.concat([self._smallest, self.models], ignore_index=True)
        if self._other_choices is None:
            return table
        return pd.concat([table, self._other_choices]).sort_values("size", kind="stable", ignore_index=True)

    def _or_default(self, criterion: Key | None) -> Key:
        """Give the criterion that the user named, or else that of the search, or else BIC."""
        if criterion is not None:
            return criterion
        return "bic" if self.criterion is None else self.criterion

    def _merits(self, table: pd.DataFrame, key: Key) -> pd.Series:
        """Rank the models of a table by a criterion. The smallest merit is the best, and NaN is never chosen."""
        criterion = self._loss_class.criteria[key]
        if criterion.merits is not None:
            # The data are fetched only by a criterion that needs them, so the others work on results from a file.
            return criterion.merits(table, self._intercept, lambda: loss_of(self._data(f"best({key!r})")))
        return criterion.sign * with_criterion(table, self._loss_class, key, self._sample)[column_of(key)]

    def _undefined_columns(self, table: pd.DataFrame) -> dict[str, Note]:
        """Find the criteria whose columns have no value at all, and give the reason for each."""
        reasons = {}
        for name, criterion in self._loss_class.criteria.items():
            if criterion.undefined and name in table and table[name].isna().all():
                reasons[name] = criterion.undefined
        return reasons

    def _chosen_row(self, table: pd.DataFrame, criterion: Any) -> int:
        """Find the row that a criterion chooses, or raise an error that says why it chooses none."""
        key = check_criterion("criterion", criterion, self.loss)
        row = best_row(self._merits(table, key), table["size"])
        if row is not None:
            return row

        # A criterion may rest on another's column, as "cp_le_k" does on Cp. If that is empty, its reason comes first.
        column = self._mark_of(key).column
        reason = self._undefined_columns(table).get(column, self._loss_class.criteria[key].undefined)
        if reason:
            raise InputError(reason)
        raise InputError(f"{key!r} is undefined for every listed model. Use best(size=...), or list smaller models.")

    def _chosen_terms(self, criterion: Key) -> tuple[str, ...]:
        """Name the terms of the model that a criterion chooses."""
        table = self._competitors
        row = self._chosen_row(table, criterion)
        return tuple(table["terms"].iloc[row])

    def _ranked_terms(self, size: int | None, rank: int) -> tuple[str, ...]:
        """Name the terms of the model of some rank, within a size or, with none, in the whole list."""
        table = self._competitors.query("rank > 0")
        ranked = table
        if size is not None:
            ranked = table[table["size"] == check_integer("size", size, 0)]
        if ranked.empty:
            raise InputError(f"No model of size {size} is listed. The sizes are {sorted(set(table['size']))}.")
        if rank > len(ranked):
            raise InputError(f"rank={rank} is beyond the {len(ranked)} listed. Search again with a larger nbest=.")
        return tuple(ranked["terms"].iloc[rank - 1])

    @explains_keywords
    @number_could_be("size")
    def best(
        self,
        criterion: Key | None = None,
        *,
        size: int | None = None,
        rank: int = 1,
        cov_type: str | None = None,
        cov_kwds: Any = None,
    ) -> Any:
        """Fit the model that a criterion chooses, or the one of a given size and rank.

        Parameters
        ----------
        criterion : str or float, optional
            ``"bic"``, ``"aic"``, ``"aicc"``, ``"hqic"``, ``"ebic"``, or a number as the penalty for each coefficient.
            For least squares also ``"cp"`` (the smallest Cp), ``"cp_le_k"`` (the smallest model with
            Cp at most its number of coefficients), ``"rsquared_adj"``, ``"rsquared"`` or ``"press"``.
            The default is the criterion of the search, or else BIC. The model with only the
            intercept and the forced terms competes too, unless ``min_size`` ruled it out. If the list need not
            hold the criterion's choice, the search is repeated for it.
        size, rank : int
            The ``rank``-th best listed model of this size, in place of a criterion.
        cov_type, cov_kwds
            By default, the standard errors suit the rows: they allow for any groups and sampling weights. Or name a
            kind as in statsmodels, such as ``"HC3"``, or ``"nonrobust"`` for the classical ones.

        Returns
        -------
        statsmodels results, LADResults or QuantileResults
            Its ``predict`` takes a frame that holds the chosen variables.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> search.fit().best("bic").params.round(2).to_dict()
        {'Intercept': 52.58, 'x1': 1.47, 'x2': 0.66}
        """
        rank = check_integer("rank", rank, 1)
        criterion = criterion_named(criterion)

        if size is None and rank == 1:
            key = check_criterion("criterion", self._or_default(criterion), self.loss)
            terms = self._with_choice_of(key)._chosen_terms(key)
        elif criterion is not None:
            raise InputError("Give best() a criterion, or size= and rank=, not both.")
        elif size is None and self.criterion is None:
            raise InputError("Ranks count within a size, so rank= needs size=.")
        else:
            terms = self._ranked_terms(size, rank)

        names = ", ".join(terms) if terms else "no terms"
        return self._fit(terms, cov_type, cov_kwds, purpose=f"Fitting the chosen model ({names})")

    def _with_choice_of(self, key: Key) -> SubsetResults:
        """Give results that hold a criterion's choice: these, or those of another search if these need not."""
        criterion = self._loss_class.criteria[key]
        if self.criterion is None:
            counts_effective_df = self.method == "exhaustive" and "effective_df" in self.models
            may_be_missing = counts_effective_df and criterion.penalty is not None and criterion.value is None
        else:
            # No search can promise the best model by a criterion such as PRESS, which is meant to rank a given list.
            can_be_sought = key in self.models or criterion.mark is not None or criterion.penalty is not None
            may_be_missing = key != self.criterion and can_be_sought
        if not may_be_missing:
            return self
        self._data(f"best({key!r})")  # refuses results from a file
        return self._search_by(None if criterion.penalty is None else key)

    @explains_keywords
    @number_could_be("size")
    def inference(
        self,
        criterion: Key | None = None,
        *,
        size: int | None = None,
        alpha: float = 0.05,
        sigma2: float | None = None,
        progress: ProgressMode = "auto",
    ) -> InferenceResults:
        """Give p-values and intervals that are valid given that ``best()`` chose its model, on all the rows.

        Parameters
        ----------
        criterion : str or float, optional
            As in ``best``, but it must have a penalty. The default is the criterion of the search, or else BIC.
        size : int, optional
            Condition on the best model of this size instead.
        alpha : float
            The intervals have the level ``1 - alpha``.
        sigma2 : float, optional
            The error variance, if it is known; the answers are then exact. By default it is the full model's
            residual mean square, and they are approximate.
        progress : "auto" or bool
            Whether to show a progress bar; ``"auto"`` shows one after two seconds.

        Returns
        -------
        InferenceResults
            The coefficients of the chosen model, with valid tests and intervals beside the naive ones.

        Notes
        -----
        Given the choice, and all of the response that does not move an estimate, the estimate is normal but
        truncated to the values at which the same model is chosen.

        References
        ----------
        Lee, Sun, Sun and Taylor (2016). Exact post-selection inference, with application to the lasso.
        Annals of Statistics 44, 907-927.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> results = SubsetSearch.from_formula("y ~ .", datasets.load("coleman")).fit()
        >>> round(float(results.inference("bic").pvalues["x4"]), 2)
        0.8
        """
        design = self._data("inference()")
        loss = require_least_squares(design, "inference()", self._sigma2, _SPLIT_INSTEAD)
        require_independent_rows(design, "inference()", f"{_SPLIT_INSTEAD}.")
        key = self._check_conditioning(criterion, size)

        if size is None:
            model = design.model(self._chosen_terms(key))
            return infer(loss, model, key, self._sizes, alpha, sigma2, progress)
        model = design.model(self._ranked_terms(size, 1))
        return infer(loss, model, None, self._sizes, alpha, sigma2, progress)

    def _check_conditioning(self, criterion: Key | None, size: int | None) -> Key:
        """Refuse a choice that ``inference`` cannot condition on, and return the criterion.

        The theory is for the event that the chosen model beats every other by a penalised RSS. That describes the
        choice only if the search was exact, and if no other criterion had a part in it.
        """
        if not self.optimal:
            how = "that the time limit stopped" if self.method == "exhaustive" else f'with method="{self.method}"'
            raise InputError(
                f"inference() cannot condition on a search {how}. {_SPLIT_INSTEAD}, or finish an exact search."
            )
        if criterion is not None and size is not None:
            raise InputError("Give inference() a criterion or size=, not both.")

        key = check_criterion("criterion", self._or_default(criterion), self.loss)
        if self._loss_class.criteria[key].penalty is None:
            raise InputError(f"inference() cannot condition on {key!r}, which has no penalty. {_SPLIT_INSTEAD}.")
        is_the_choice_of_the_search = size is None and key == self.criterion
        if self.criterion is not None and not is_the_choice_of_the_search:
            raise InputError(
                f"This search lists only the best models by {self.criterion!r}, and inference() cannot condition on "
                "another choice among those. Call fit() without a criterion first."
            )
        return key

    def press(self) -> PressResults:
        """Compute PRESS and the predicted R² of every listed least-squares model.

        Returns
        -------
        PressResults
            The leave-one-out error of each model.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> search.fit(max_size=2).press().models["press"].round(1).tolist()
        [1194.2, 93.9]
        """
        return press(self._data("press()"), self.models)

    def adequacy(self) -> AdequacyResults:
        """Test every listed model against the full one, and for lack of fit where rows are replicated.

        Returns
        -------
        AdequacyResults
            The tests of each model.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> search.fit(max_size=2).adequacy().models["pvalue"].round(2).tolist()
        [0.0, 0.47]
        """
        return adequacy(self._data("adequacy()"), self.models)

    def _content(self, max_rows: int) -> Content:
        table = self._competitors
        choices = self._choices(table)
        rows = _rows_to_show(table, choices.values(), max_rows)

        notes: list[Note | Legend] = [self._legend(choices)]
        if len(rows) < len(table):
            how_many = Note("{shown:,} of {total:,} models are shown;", shown=len(rows), total=len(table))
            notes.append(how_many.with_advice("summary(max_rows={total}) shows all.", total=len(table)))
        if self._other_choices is not None:
            notes.append(_ON_OTHER_CHOICES)
        notes += self._undefined_columns(table).values()
        notes += self._loss_class.wording.table_notes
        notes.append(self._note_on_optimality())

        title = _TITLES[self.method]
        if self.criterion is not None:
            title = Note("{method} by {criterion}", method=title, criterion=self._heading(self.criterion))
        facts = self._basic_facts | {"Candidates": len(self.candidates)}
        tables = [self._table_of_models(table, rows, choices), self._table_of_choices(table, choices)]
        return Content(title, facts, tables, notes)

    def _criteria_of_summary(self, table: pd.DataFrame) -> list[Key]:
        """List the criteria whose choices a summary shows: that of the search, or else all that the table can mark."""
        if self.criterion is not None:
            return [self.criterion]
        keys: list[Key] = []
        for name, criterion in self._loss_class.criteria.items():
            is_a_penalised_column = criterion.penalty is not None and name in table
            if is_a_penalised_column or criterion.mark is not None:
                keys.append(name)
        return keys

    def _choices(self, table: pd.DataFrame) -> dict[Key, int]:
        """Give the row that each criterion of a summary chooses. One that is undefined throughout is left out."""
        choices = {}
        for key in self._criteria_of_summary(table):
            row = best_row(self._merits(table, key), table["size"])
            if row is not None:
                choices[key] = row
        return choices

    def _mark_of(self, key: Key) -> Mark:
        """Say how a criterion's choice is marked: by a star in its own column, unless it has a mark of its own."""
        special_mark = self._loss_class.criteria[key].mark
        return Mark(column_of(key), _STAR, _STAR_MEANING) if special_mark is None else special_mark

    def _legend(self, choices: dict[Key, int]) -> Legend:
        meanings = {_STAR: _STAR_MEANING}
        for mark in map(self._mark_of, choices):
            if mark.sign != _STAR:
                meanings[mark.sign] = Note("{sign} {meaning}", sign=mark.sign, meaning=mark.meaning)
        return Legend(meanings)

    def _table_of_models(self, table: pd.DataFrame, rows: list[int], choices: dict[Key, int]) -> Table:
        """Show some rows of the table, with a mark on each criterion's choice."""
        marks: dict[tuple[int, str], str] = {}
        for key, row in choices.items():
            if row in rows:
                mark = self._mark_of(key)
                cell = (rows.index(row), mark.column)
                marks[cell] = marks.get(cell, "") + mark.sign

        frame = table.iloc[rows]
        if self.method == "exhaustive" and not self.optimal:
            frame = frame.assign(gap=frame["size"].map(self.gap).fillna(0.0))

        shown = list(frame.dropna(axis=1, how="all").columns)
        if self._other_choices is not None:
            frame = frame.assign(rank=frame["rank"].astype(object).where(frame["rank"] > 0, ""))
        elif table["rank"].max() == 1:
            shown.remove("rank")
        return self._table(frame, marks=marks, shown=shown)

    def _table_of_choices(self, table: pd.DataFrame, choices: dict[Key, int]) -> Table:
        """List each chosen model once, with the criteria that choose it."""
        choosers: dict[int, list[Note]] = {}
        for key, row in choices.items():
            choosers.setdefault(row, []).append(Note("{heading}", heading=self._heading(key)))
        frame = table.iloc[list(choosers)][["size", "terms"]]
        cells = [joined(", ", headings) for headings in choosers.values()]
        frame.insert(0, "chosen_by", pd.Series(cells, frame.index, dtype=object))
        return self._table(frame)

    def _note_on_optimality(self) -> Note:
        if self.optimal:
            return Note("The search was exact: these models are proven to be the best.")
        if self.method in ("exhaustive", "all") and self.gap.isna().all():
            return Note("A fit failed, so these models are not proven to be the best.")
        if self.method != "exhaustive":
            return Note("This method is not exact: better models may exist.")
        return Note(
            "The time limit stopped the search, so these models are not proven optimal. The largest gap is "
            "{gap:.2%}: no model of a size has a loss below its leader's by more than that size's gap.",
            gap=self.gap.max(),
        )

    def _plotted(self, measure: Key | None) -> _Plotted:
        """Check the criterion or the column that the user wants to plot."""
        table, key = self._with_measure(self._competitors, self._or_default(measure), self._sample)
        if isinstance(key, str) and key not in self._loss_class.criteria:
            return _Plotted(table, key, chosen_row=None)
        with_choice = self._with_choice_of(key) if self.criterion is None else self
        if with_choice is not self:  # under effective degrees of freedom, the choice need not be the best of its size
            choice, _ = self._with_measure(with_choice.models, key, self._sample)
            table = pd.concat([table, choice]).drop_duplicates("terms")
            table = table.sort_values("size", kind="stable", ignore_index=True)
        return _Plotted(table, key, self._chosen_row(table, key))

    def plot(
        self, criterion: Key | None = None, *, ax: Axes | None = None, labels: Mapping[str, str] | None = None
    ) -> Figure:
        """Draw leaps' grid of terms by model, with the best model on top.

        Parameters
        ----------
        criterion : str or float, optional
            A criterion, or any numeric column of ``models``, such as ``"rss"``. The default is the criterion of the
            search, or else BIC.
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
        >>> figure = search.fit().plot("bic", labels={"x1": "Aluminate"})
        """
        table, key, chosen_row = self._plotted(criterion)
        scores = table[key] if chosen_row is None else self._merits(table, key)
        best_first = table.loc[scores.sort_values(kind="stable").index]
        which = membership(best_first["terms"].tolist(), self.candidates)
        return plots.model_grid(which, best_first[column_of(key)], self._heading(key), ax, labels)

    def plot_criterion(self, criterion: Key | None = None, *, ax: Axes | None = None) -> Figure:
        """Draw a column of ``models`` against size. If it is a criterion, its choice is ringed.

        Parameters
        ----------
        criterion : str or float, optional
            A criterion, or any numeric column of ``models``, such as ``"rss"``. The default is the criterion of the
            search, or else BIC.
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
        >>> figure = search.fit().plot_criterion("rss")
        """
        table, key, chosen_row = self._plotted(criterion)
        values = table[column_of(key)]
        return plots.by_size(table["size"], values, _is_best_of_its_size(table), chosen_row, self._heading(key), ax)

    def plot_cp(self, *, ax: Axes | None = None) -> Figure:
        """Draw Cp against the number of coefficients, k. A model with little bias lies near the line Cp = k.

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
        >>> figure = search.all_subsets().plot_cp()
        """
        table = self._competitors
        chosen_row = self._chosen_row(table, "cp")
        n_coefficients = table.get("effective_df", table["size"] + self._intercept)
        counted = "k (effective df)" if "effective_df" in table else "k (coefficients)"
        names = (counted, "Cp", "best of its size", "other models")
        return plots.against_line(n_coefficients, table["cp"], _is_best_of_its_size(table), chosen_row, names, ax)


def _is_best_of_its_size(table: pd.DataFrame) -> pd.Series:
    """Mark the first model of each size, which is the best, since models of one size are listed best first."""
    return ~table["size"].duplicated()


def _rows_to_show(table: pd.DataFrame, chosen_rows: Iterable[int], max_rows: int) -> list[int]:
    """Pick at most ``max_rows`` rows, in the table's order.

    Where there is no room for all, the chosen models have the first claim, then the best of each size, then the
    second best, and so on.
    """
    is_not_chosen = ~table.index.isin(chosen_rows)
    by_claim = np.lexsort((table["size"], table["rank"], is_not_chosen))  # the last key is the first to sort by
    return np.sort(by_claim[:max_rows]).tolist()
