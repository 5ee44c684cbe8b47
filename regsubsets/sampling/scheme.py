"""The one record of how some rows came about."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._notes import Note, listing
from regsubsets._typing import FloatArray, IntArray
from regsubsets.sampling.groups import Groups, combined_codes
from regsubsets.sampling.observations import Copies, CountedRows, Observations, Rows, RowSelection, WholeGroups
from regsubsets.sampling.weights import WeightType, are_whole, as_counts


@dataclass(frozen=True, eq=False)
class Sampling:
    """The weights and the groups of the rows that take part. By default the rows are independent, and equal."""

    n_rows: int
    weights: FloatArray | None = None  #: what multiplies each row's loss; None if that is 1 in every row
    #: None if no weights were given. Frequency weights keep their name after their rows have been written out.
    weight_type: WeightType | None = None
    groups: Groups | None = None  #: those that the checks deal out, and keep whole
    #: The groups of each random intercept of a mixed model. Those with the fewest groups, so the outermost, come first.
    intercepts: tuple[Groups, ...] = ()
    #: The number of completed tables, if the rows are those of several imputations, one table under another.
    n_tables: int = 1

    def __post_init__(self) -> None:
        if self.weights is not None:
            self.weights.flags.writeable = False

    def with_weights(self, weights: FloatArray, weight_type: WeightType | None) -> "Sampling":
        """Add positive weights. If their type is None, whole numbers are frequencies and others sampling weights."""
        if weight_type is None:
            weight_type = "frequency" if are_whole(weights) else "sampling"
        if weight_type == "frequency":
            return self._with_counts(as_counts(weights))
        if weight_type == "sampling":
            weights = weights / weights.mean()
        return replace(self, weights=weights, weight_type=weight_type)

    def _with_counts(self, counts: FloatArray) -> "Sampling":
        return replace(self, weights=None if np.all(counts == 1) else counts, weight_type="frequency")

    # What one observation is

    @property
    def has_counts(self) -> bool:
        """Whether some rows stand for several observations."""
        return self.weight_type == "frequency" and self.weights is not None

    @property
    def counts(self) -> FloatArray:
        """The number of observations that each row stands for."""
        return self.weights if self.has_counts and self.weights is not None else np.ones(self.n_rows)

    @property
    def precisions(self) -> FloatArray:
        """What divides the error variance in each row. Only precision weights say anything of that."""
        return self.weights if self.weight_type == "precision" and self.weights is not None else np.ones(self.n_rows)

    @property
    def nobs(self) -> int:
        """The number of observations: the rows of the long table, in which none is counted or is a copy."""
        return (int(self.counts.sum()) if self.has_counts else self.n_rows) // self.n_tables

    @property
    def clusters(self) -> Groups | None:
        """The groups, if there are any and the likelihood nevertheless takes the rows as independent."""
        return None if self.intercepts else self.groups

    @property
    def has_design_effect(self) -> bool:
        """Whether a sum of scores varies otherwise than the likelihood says, so that errors need a sandwich."""
        return self.clusters is not None or self.weight_type == "sampling"

    @property
    def needs_effective_df(self) -> bool:
        """Whether a coefficient adds more or less to the likelihood by chance than it would on plain rows."""
        return self.has_design_effect or self.n_tables > 1

    def observations(self, strata: IntArray, surplus_events: FloatArray) -> Observations:
        """Give the independent units, which are split, dealt into folds and resampled.

        Rows are dealt out within their ``strata``, and groups so as to balance their ``surplus_events``.
        """
        if self.n_tables > 1:
            one_table = self.of_first_table()
            rows = slice(one_table.n_rows)
            return Copies(one_table.observations(strata[rows], surplus_events[rows]), one_table.n_rows, self.n_tables)
        if self.groups is not None:
            return WholeGroups(self.groups.codes, surplus_events, self.counts)
        if self.has_counts:
            return CountedRows(self.counts.astype(np.int64), strata)
        return Rows(strata)

    # For a summary

    @property
    def details(self) -> dict[str, Any]:
        """The entries for the head of a summary."""
        details: dict[str, Any] = {}
        if self.weight_type is not None:
            details["Weights"] = self.weight_type
        if self.n_tables > 1:
            return self.of_first_table().details | {"Imputations": self.n_tables}
        shown = self.intercepts or (() if self.groups is None else (self.groups,))
        if len(shown) > 1:
            details |= {f"Groups of {groups.name}": len(groups.labels) for groups in shown}
        elif shown:
            details |= {"Grouped by": (shown[0].name,), "Groups": len(shown[0].labels)}
        return details

    @property
    def notes_on_counts(self) -> list[Note]:
        """What to say under a table of statsmodels, whose number of observations is that of the rows."""
        if not self.has_counts:
            return []
        return [Note("By their frequency weights, the rows stand for {nobs:,} observations.", nobs=self.nobs)]

    @property
    def notes_on_shared_groups(self) -> list[Note]:
        """What to say under a check, if dealing out the groups cuts those of a random intercept."""
        dealt = self.groups
        shared = [groups.name for groups in self.intercepts if dealt is not None and not groups.lie_within(dealt)]
        if dealt is None or not shared:
            return []
        note = Note(
            "The groups of {shared} cut across those of {dealt}, and are not dealt out whole. So this check holds for "
            "the same groups of theirs, and leaves out how new ones would differ.",
            shared=listing(shared),
            dealt=listing([dealt.name]),
        )
        return [note.with_advice("To deal out other groups, give the search groups=.")]

    # Parts

    def take(self, part: RowSelection) -> "Sampling":
        """Keep some of the observations. Sampling weights keep their scale, so that the parts of a whole compare."""
        weights = None if self.weights is None else self.weights[part.rows]
        taken = replace(self, n_rows=len(part.rows), weights=weights)
        if self.groups is not None:
            intercepts = tuple(groups.take(part, self.groups) for groups in self.intercepts)
            taken = replace(taken, groups=self.groups.take(part, self.groups), intercepts=intercepts)
        return taken if part.counts is None else taken._with_counts(part.counts)

    def of_first_table(self) -> "Sampling":
        """Keep the first of several completed tables."""
        first = self.take(RowSelection(np.arange(self.n_rows // self.n_tables)))
        return replace(first, n_tables=1)

    @property
    def table_of_row(self) -> IntArray:
        """The number of each row's table."""
        return np.arange(self.n_rows) * self.n_tables // self.n_rows

    def by_table(self) -> "Sampling":
        """Give each table random intercepts of its own. The groups that the checks deal out still span the tables."""
        intercepts = []
        for groups in self.intercepts:
            codes = combined_codes([self.table_of_row, groups.codes])
            intercepts.append(Groups(groups.name, codes, pd.RangeIndex(codes.max() + 1)))
        return replace(self, intercepts=tuple(intercepts))

    def written_out(self) -> RowSelection:
        """Select each row as often as it is counted, which makes the long table."""
        rows = np.repeat(np.arange(self.n_rows), self.counts.astype(np.int64))
        return RowSelection(rows, counts=np.ones(len(rows)))
