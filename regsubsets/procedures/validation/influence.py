"""The rows that the choice of model hangs on."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from regsubsets._errors import InputError
from regsubsets._notes import Note
from regsubsets.design.design import Design
from regsubsets.losses import loss_of
from regsubsets.losses.presentation import result_fields
from regsubsets.procedures.base import SearchResults
from regsubsets.procedures.model_table import column_of_tuples
from regsubsets.procedures.run_options import RunOptions
from regsubsets.procedures.validation import imputed
from regsubsets.procedures.validation.resample import resample, tally
from regsubsets.procedures.validation.selector import Selector
from regsubsets.report.figures import plots
from regsubsets.report.table import Content
from regsubsets.results.base import stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_ROWS = 20_000
_ON_ROWS = (
    "Leverage and Cook's distance are those of the chosen model's {fit}. "
    "Rows are left out one at a time, so a group of rows can still hide one another."
)
_ON_GROUPS = (
    "Whole groups are left out, one at a time. Leverage and Cook's distance are the largest among a group's rows, in "
    "the chosen model's {fit}."
)


@stored
class InfluenceResults(SearchResults):
    """What leaving out each row, or each group, does to the selection.

    Attributes
    ----------
    diagnostics : DataFrame
        By the data's index: ``changes`` (whether the choice differs without the row), the terms that then
        ``enters`` and ``leaves``, and the row's ``leverage`` and ``cooks_distance`` in the chosen model; for a
        quantile or LAD, in its least-squares fit. With groups, it is by group, and has the largest leverage and
        distance among the group's rows. With frequency weights, it is of one observation of each row.
    groups : str or None
        The name of the groups, if they were left out whole.
    terms : tuple of str
        The choice on all the rows.
    select : str
        The name of the selector.
    n_deficient, n_failed : int
        As in :class:`BootstrapResults`.
    """

    diagnostics: pd.DataFrame
    terms: tuple[str, ...]
    select: str
    n_deficient: int
    n_failed: int
    groups: str | None

    @property
    def rows(self) -> pd.DataFrame:
        """The diagnostics of the rows or groups whose removal changes the choice, the largest Cook's distance first."""
        table = self.diagnostics
        changing = table[table["changes"]].drop(columns="changes")
        return changing.sort_values("cooks_distance", ascending=False, kind="stable")

    @property
    def _noun(self) -> str:
        return "row" if self.groups is None else "group"

    def _content(self, max_rows: int) -> Content:
        rows = self.rows
        plural = f"{self._noun.capitalize()}s"
        table = rows.reset_index(drop=True)
        table.insert(0, self._noun, pd.Series([_as_text(label) for label in rows.index], dtype=object))
        facts = self._basic_facts | {
            "Selection": self.select,
            "Choice on all rows": self.terms,
            f"{plural} that change it": len(rows),
        }
        if self.diagnostics["leverage"].isna().all():
            table = table.drop(columns=["leverage", "cooks_distance"])
            note = Note(
                "The {noun}s are left out one at a time, so several can still hide one another.", noun=self._noun
            )
            return Content(f"{plural} that change the selection", facts, [self._table(table)], [note])
        template = _ON_ROWS if self.groups is None else _ON_GROUPS
        note = Note(template, fit=self._loss_class.wording.diagnosed_fit)
        return Content(f"{plural} that change the selection", facts, [self._table(table)], [note])

    def plot(self, *, ax: Axes | None = None) -> Figure:
        """Draw Cook's distance against leverage, and mark the rows that change the choice.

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
        >>> figure = search.influence("bic").plot()
        """
        table = self.diagnostics
        if table["leverage"].isna().all():
            raise InputError("This loss has no leverages to draw. summary() lists what changes the selection.")
        names = ("Leverage", "Cook's distance", "changes the choice")
        return plots.flagged_rows(table["leverage"], table["cooks_distance"], table["changes"], names, ax, self._noun)


def _as_text(row_label: Hashable) -> str:
    """Write the label of a row. Under a MultiIndex it is a tuple, whose parts are joined."""
    if isinstance(row_label, tuple):
        return ", ".join(map(str, row_label))
    return str(row_label)


def influence(design: Design, selector: Selector, options: RunOptions) -> InfluenceResults:
    """Repeat the selection without each row in turn, or without each group."""
    groups = design.response.groups
    if groups is None:
        noun = "row"
        _, rows = np.unique(design.table(0).rows, return_index=True)  # a counted row may have been written out
        index = design.index[rows]
    else:
        noun = "group"
        index = groups.labels.set_names(groups.name)
        _, rows = np.unique(groups.codes, return_index=True)  # each group's first row stands for it
    if len(rows) > MAX_ROWS:
        raise InputError(
            f"influence() repeats the search for each {noun}, and takes at most {MAX_ROWS:,}, not {len(rows):,}. "
            "Use bootstrap()."
        )
    loss = loss_of(design)
    model = selector.choose(loss)
    choice = design.names(model)
    selector = selector.starting_from(loss, model)

    trials = resample(
        imputed.with_fixed_tables(design),
        rows.tolist(),
        part_of=design.response.observations.without,
        task=lambda part, _: selector.chosen_terms(part),
        options=options,
        label="Influence",
    )
    # Where the selection failed, the row is not known to change the choice. A note counts such rows.
    choices_without_row = [choice if trial.value is None else trial.value for trial in trials]

    by_table = [loss] if design.imputations is None else loss.tables.losses
    leverage, cooks_distance = np.mean([table.diagnostics(model) for table in by_table], axis=0)
    if groups is None:
        leverage, cooks_distance = leverage[rows], cooks_distance[rows]
    else:
        codes = groups.codes[: len(leverage)]  # those of one table
        leverage = pd.Series(leverage).groupby(codes).max().to_numpy()
        cooks_distance = pd.Series(cooks_distance).groupby(codes).max().to_numpy()
    columns = {
        "changes": [other != choice for other in choices_without_row],
        "enters": column_of_tuples(_only_in_first(other, choice) for other in choices_without_row),
        "leaves": column_of_tuples(_only_in_first(choice, other) for other in choices_without_row),
        "leverage": leverage,
        "cooks_distance": cooks_distance,
    }
    troubles = tally(trials)
    return InfluenceResults(
        **result_fields(
            loss,
            *imputed.notes_on_influence(design),
            *design.sampling.notes_on_shared_groups,
            *troubles.notes,
            *loss.cautions([model]),
        ),
        diagnostics=pd.DataFrame(columns, index),
        groups=None if groups is None else groups.name,
        terms=choice,
        select=selector.name,
        n_deficient=troubles.n_deficient,
        n_failed=troubles.n_failed,
    )


def _only_in_first(first: tuple[str, ...], second: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(term for term in first if term not in second)
