"""The results of a subset search."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_choice, check_integer, warn
from regsubsets.losses import check_criterion
from regsubsets.procedures.base import ListedResults
from regsubsets.procedures.model_table import best_row, membership
from regsubsets.procedures.subsets.adequacy import AdequacyResults, adequacy
from regsubsets.procedures.subsets.press import PressResults, press
from regsubsets.report import plots
from regsubsets.report.summary import Content
from regsubsets.report.table import Table
from regsubsets.results.base import stored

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


@stored
class SubsetResults(ListedResults):
    """The models that :meth:`SubsetSearch.fit` or :meth:`SubsetSearch.all_subsets` found.

    Attributes
    ----------
    models : DataFrame
        ``size``, ``rank`` and ``terms``; then ``rss``, ``rsquared``, ``rsquared_adj``, ``cp``, ``aic``
        and ``bic``, or for LAD ``sae``, ``tau``, ``rsquared``, ``aic`` and ``bic``. After a search for one
        criterion, the order and the ranks are by that criterion.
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
    criterion: str | None
    optimal: bool
    gap: pd.Series
    nodes: int
    _smallest: pd.DataFrame
    _intercept: bool

    @cached_property
    def _weighed(self) -> pd.DataFrame:
        """The models, after the smallest one if that is not among them."""
        return pd.concat([self._smallest, self.models], ignore_index=True) if len(self._smallest) else self.models

    def _scores(self, table: pd.DataFrame, criterion: str) -> pd.Series:
        return self._kind.scores(criterion, table, self._intercept, lambda: self._data(f"best({criterion!r})"))

    def _why_undefined(self, table: pd.DataFrame) -> dict[str, str]:
        """Explain the criteria that no listed model has a value of."""
        criteria = self._kind.criteria().items()
        return {name: e.undefined for name, e in criteria if e.undefined and name in table and table[name].isna().all()}

    def _choose(self, table: pd.DataFrame, criterion: Any) -> int:
        entry = self._kind.criteria()[check_criterion("criterion", criterion, self.loss)]
        if (row := best_row(self._scores(table, criterion), table["size"])) is not None:
            return row
        raise InputError(
            self._why_undefined(table).get(entry.mark[0] if entry.mark else criterion, entry.undefined)
            or f"{criterion!r} is undefined for every listed model. Use best(size=...), or list smaller models."
        )

    def _chosen_terms(self, criterion: str) -> tuple[str, ...]:
        table = self._weighed
        return tuple(table["terms"].iloc[self._choose(table, criterion)])

    def best(
        self,
        criterion: str | None = None,
        *,
        size: int | None = None,
        rank: int = 1,
        cov_type: str = "nonrobust",
        cov_kwds: Any = None,
    ) -> Any:
        """Fit the model that a criterion chooses, or the one of a given size and rank.

        Parameters
        ----------
        criterion : str, optional
            ``"bic"``, ``"aic"``, ``"cp"`` (the smallest Cp), ``"cp_le_k"`` (the smallest model with
            Cp at most its number of coefficients), ``"rsquared_adj"``, ``"rsquared"`` or ``"press"``.
            The default is the criterion of the search, or else BIC. The model with only the
            intercept and the forced terms competes too, unless ``min_size`` ruled it out.
        size, rank : int
            The ``rank``-th best listed model of this size, in place of a criterion.
        cov_type, cov_kwds
            The kind of standard errors of a least-squares fit, such as ``"HC3"``, as in statsmodels.

        Returns
        -------
        statsmodels results, or LADResults
            Its ``predict`` takes a frame that holds the chosen variables.
        """
        table, rank = self._weighed, check_integer("rank", rank, 1)
        if criterion is not None and (size is not None or rank > 1):
            raise InputError("Give best() a criterion, or size= and rank=, not both.")
        if size is not None or rank > 1:
            if size is None and self.criterion is None:
                raise InputError("Ranks count within a size, so rank= needs size=.")
            rivals = table if size is None else table[table["size"] == check_integer("size", size, 0)]
            if rivals.empty:
                raise InputError(f"No model of size {size} is listed. The sizes are {sorted(set(table['size']))}.")
            if rank > len(rivals):
                raise InputError(f"rank={rank} is beyond the {len(rivals)} listed. Search again with a larger nbest=.")
            terms = rivals["terms"].iloc[rank - 1]
        else:
            criterion = (self.criterion or "bic") if criterion is None else criterion
            terms = self._chosen_terms(criterion)
            if self.criterion not in (None, criterion) and (
                criterion in table or self._kind.criteria()[criterion].mark
            ):
                warn(
                    f"Only the best models by {self.criterion!r} are listed, so the best by {criterion!r} may be "
                    "missing. Search for it."
                )
        return self._fit(terms, cov_type, cov_kwds, f"Fitting the chosen model ({', '.join(terms) or 'no terms'})")

    def press(self) -> PressResults:
        """Compute PRESS and the predicted R² of every listed least-squares model."""
        return press(self._data("press()"), self.models)

    def adequacy(self) -> AdequacyResults:
        """Test every listed model against the full one, and for lack of fit where rows are replicated."""
        return adequacy(self._data("adequacy()"), self.models)

    def _content(self, max_rows: int) -> Content:
        table, criteria = self._weighed, self._kind.criteria()
        usual = [name for name, entry in criteria.items() if (entry.penalty and name in table) or entry.mark]
        names = [self.criterion] if self.criterion else usual
        found = {name: best_row(self._scores(table, name), table["size"]) for name in names}
        choices = {name: row for name, row in found.items() if row is not None}
        # Where there is no room for all, show the chosen models and the best of each size.
        order = np.lexsort((table["size"], table["rank"], ~table.index.isin(choices.values())))
        rows = np.sort(order[:max_rows]).tolist()
        marks: dict[tuple[int, str], str] = {}
        for name, row in choices.items():
            if row in rows:
                column, mark, _ = criteria[name].mark or (name, "*", "")
                marks[rows.index(row), column] = marks.get((rows.index(row), column), "") + mark
        shown = table.iloc[rows].dropna(axis=1, how="all")
        shown = shown.drop(columns="rank") if table["rank"].max() == 1 else shown
        if not self.optimal and self.method == "exhaustive":
            shown = shown.assign(gap=shown["size"].map(self.gap).fillna(0.0))
        by_model: dict[int, list[str]] = {}
        for name, row in choices.items():
            by_model.setdefault(row, []).append(self._heading(name))
        chosen = table.iloc[list(by_model)][["size", "terms"]].rename(columns=self._heading)
        chosen.insert(0, "Chosen by", [", ".join(names) for names in by_model.values()])
        others = [f"; {own[1]} {own[2]}" for name in choices if (own := criteria[name].mark)]
        notes = [f"* marks each criterion's choice{''.join(others)}."]
        if len(rows) < len(table):
            notes.append(
                f"{len(rows):,} of {len(table):,} models are shown; max_rows= shows more, and .models has all."
            )
        notes += self._why_undefined(table).values()
        facts = self._about | {"Candidates": len(self.candidates)}
        title = _TITLES[self.method] + (f" by {self._heading(self.criterion)}" if self.criterion else "")
        return Content(title, facts, [self._table(shown, marks=marks), Table(chosen)], [*notes, self._standing()])

    def _standing(self) -> str:
        if self.optimal:
            return "The search was exact: these models are proven to be the best."
        if self.method != "exhaustive":
            return "This method is not exact: better models may exist."
        return (
            f"The time limit stopped the search, so these models are not proven optimal. The largest gap is "
            f"{self.gap.max():.2%}: no model of a size has a loss below its leader's by more than that size's gap."
        )

    def _plotted(self, criterion: str | None) -> tuple[pd.DataFrame, str, int]:
        table, criterion = self._weighed, criterion or self.criterion or "bic"
        if check_criterion("criterion", criterion, self.loss) not in table:
            check_choice("criterion", criterion, [name for name in self._kind.criteria() if name in table])
        return table, criterion, self._choose(table, criterion)

    def plot(self, criterion: str | None = None, *, ax: Axes | None = None) -> Figure:
        """Draw leaps' grid of terms by model, with the best model by the criterion on top."""
        table, criterion, _ = self._plotted(criterion)
        table = table.loc[self._scores(table, criterion).sort_values(kind="stable").index[: plots.MOST]]
        return plots.grid(
            membership(table["terms"].tolist(), self.candidates), table[criterion], self._heading(criterion), ax
        )

    def plot_criterion(self, criterion: str | None = None, *, ax: Axes | None = None) -> Figure:
        """Draw a criterion against size, with its choice marked."""
        table, criterion, chosen = self._plotted(criterion)
        return plots.by_size(
            table["size"], table[criterion], ~table["size"].duplicated(), chosen, self._heading(criterion), ax
        )

    def plot_cp(self, *, ax: Axes | None = None) -> Figure:
        """Draw Cp against the number of coefficients, k, with the line Cp = k."""
        table, _, chosen = self._plotted("cp")
        names = "k (coefficients)", "Cp", "best of its size", "other models"
        return plots.against_line(
            table["size"] + self._intercept, table["cp"], ~table["size"].duplicated(), chosen, names, ax
        )
