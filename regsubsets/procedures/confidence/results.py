"""The results of a confidence set, and the calibration of McCabe and Arvesen's rule."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from regsubsets._notes import Note, listing
from regsubsets.procedures.base import ListedResults
from regsubsets.procedures.model_table import most_included
from regsubsets.report.figures import plots
from regsubsets.report.table import Content, Table
from regsubsets.results.base import stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: For each value of ``Calibration.basis``, how the least favourable subset K was found.
_HOW_K_WAS_FOUND = {
    "gamma": Note("K comes from the inverse of {Gamma}."),
    "all": Note("{Gamma} is singular, so K is the subset with the largest quantile of all."),
    "sample": Note("The subsets are too many for {Gamma}, so K has the largest quantile in a seeded sample of them."),
}
_ON_COUNTS = Note("A term's count of subsets is not a probability that the term matters.")
#: A float holds every digit of a count below this.
_LARGEST_EXACT_COUNT = 1e15
#: A share above this is 1, but for rounding.
_SHARE_OF_ALL = 1 - 1e-12
_MOST_TERMS_NAMED = 20


@stored
class Calibration:
    """The constant of McCabe and Arvesen's rule for one design, size and level.

    Pass it as ``calibration=`` to use it for another response on the same predictors.

    Attributes
    ----------
    critical_value : float
        The Monte Carlo estimate of 1/c.
    mc_error : float
        Its standard error, from the spacing of the simulated ratios.
    upper_bound : float
        An upper bound on 1/c with confidence ``1 - delta``: the ``upper_index``-th smallest ratio.
        It is infinite if the draws are too few.
    subset : tuple of str
        The least favourable subset, K.
    basis : str
        How K was found: ``"gamma"``, or, where Γ is singular, as the subset with the largest
        quantile among ``"all"`` or among a ``"sample"``.
    """

    critical_value: float
    mc_error: float
    upper_bound: float
    upper_index: int
    subset: tuple[str, ...]
    basis: str
    size: int
    alpha: float
    delta: float
    draws: int
    as_published: bool
    _fingerprint: tuple[float, ...]  #: a checksum of the design that it was made for

    def __repr__(self) -> str:
        return (
            f"<Calibration: 1/c = {self.critical_value:.4f} for size {self.size} at alpha {self.alpha:g}, "
            f"{self.draws:,} draws>"
        )


@stored
class ConfidenceSetResults(ListedResults):
    """The subsets of one size that the data cannot rule out as the best.

    Attributes
    ----------
    models : DataFrame
        The kept subsets, as :class:`SubsetResults` lists them, with their ``statistic``: the largest
        pairwise T, or for McCabe and Arvesen's method the ratio of the RSS to the smallest.
    critical_value : float
        A subset is kept if its statistic is at most this.
    inclusion : Series
        By term, the share of the kept subsets that hold it.
    calibration : Calibration or None
        The details of McCabe and Arvesen's constant.
    n_subsets : float
        The number of subsets of this size.
    size, alpha, method
        As given.
    """

    size: int
    alpha: float
    method: str
    critical_value: float
    inclusion: pd.Series
    calibration: Calibration | None
    n_subsets: float

    @property
    def _level(self) -> str:
        return f"{100 * (1 - self.alpha):g}%"

    @property
    def _n_subsets_as_text(self) -> str:
        if self.n_subsets < _LARGEST_EXACT_COUNT:
            return f"{self.n_subsets:,.0f}"
        return f"{self.n_subsets:.2e}"

    def _content(self, max_rows: int) -> Content:
        facts = self._basic_facts | {
            "Method": self.method,
            "Kept": f"{len(self.models):,} of {self._n_subsets_as_text}",
            "Critical value": self.critical_value,
        }
        if self.calibration is not None:
            facts |= _facts_of(self.calibration)
        tables = [
            self._table(self.models, shown=["rank", "terms", "rss", "rsquared", "statistic"]),
            self._table_of_counts(),
        ]
        title = f"{self._level} confidence set for the best subset of size {self.size}"
        return Content(title, facts, tables, [*self._notes_on_method(), _ON_COUNTS], lead=self._verdict())

    def _table_of_counts(self) -> Table:
        shares = most_included(self.inclusion)
        counts = (shares["inclusion"] * len(self.models)).round().astype(int)
        frame = shares[["term"]].assign(kept_subsets=counts)
        return self._table(frame, "How many of the kept subsets hold each term")

    def _notes_on_method(self) -> list[Note]:
        """Say how far the level can be trusted."""
        if self.calibration is None:
            approximate = Note(
                "The set holds the truly best subset of this size with probability about {level} or more, if the full "
                "model is right. That level is approximate, checked by simulation and not proved, and says nothing "
                "of other sizes.",
                level=self._level,
            )
            return [approximate]

        not_guaranteed = Note(
            "The {level} level is calibrated at {beta} = 0 and is not guaranteed elsewhere: with real effects the "
            "coverage can be far lower.",
            level=self._level,
        )
        notes = [not_guaranteed.with_advice('Prefer method="pairwise".'), _HOW_K_WAS_FOUND[self.calibration.basis]]
        if self.calibration.as_published:
            notes.append(Note("As published, the intercept is left out of the residual degrees of freedom."))
        return notes

    def _verdict(self) -> list[Note]:
        """Say what the set shows: whether it tells subsets apart at all, and which terms it settles."""
        verdict = []
        n_kept = len(self.models)
        if n_kept > 1 and n_kept > self.n_subsets / 2:
            template = "The data cannot tell most subsets of this size apart: {kept:,} of the {all} could be the best."
            verdict.append(Note(template, kept=n_kept, all=self._n_subsets_as_text))

        shares = self.inclusion
        in_every = shares.index[shares > _SHARE_OF_ALL]
        in_none = shares.index[shares == 0]
        verdict.append(Note("Terms in every kept subset: {terms}.", terms=_terms_or_none(in_every)))
        verdict.append(Note("Terms in no kept subset: {terms}.", terms=_terms_or_none(in_none)))
        return verdict

    def plot(self, *, ax: Axes | None = None, labels: Mapping[str, str] | None = None) -> Figure:
        """Draw the terms of the kept subsets, with the smallest RSS on top. Of a large set, it draws the best 25.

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
        >>> figure = search.confidence_set(2).plot()
        """
        return plots.model_grid(self.which, self.models["rss"], "RSS", ax, labels)

    def plot_inclusion(self, *, ax: Axes | None = None, labels: Mapping[str, str] | None = None) -> Figure:
        """Draw each term's share of the kept subsets. That is a count, and not a probability.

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
        >>> figure = search.confidence_set(2).plot_inclusion()
        """
        return plots.bars(self.inclusion, "Share of kept subsets\n(not a probability)", ax, labels)


def _facts_of(calibration: Calibration) -> dict[str, Any]:
    return {
        "Monte Carlo error": f"{calibration.mc_error:.2g}",
        f"{100 * (1 - calibration.delta):g}% upper bound": calibration.upper_bound,
        "Draws": calibration.draws,
        "K": calibration.subset,
    }


def _terms_or_none(terms: pd.Index) -> Note:
    return Note("none") if terms.empty else listing(terms, _MOST_TERMS_NAMED)
