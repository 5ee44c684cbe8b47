"""The terms' shares of the fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from regsubsets._errors import InputError, check_number
from regsubsets._notes import Note
from regsubsets.procedures.base import SearchResults
from regsubsets.report.figures import share_plots
from regsubsets.report.table import Content, Number, Table, heading
from regsubsets.report.words import numbers
from regsubsets.results.base import stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_HEADINGS = {"share_error": "Sampling error", "percent": "% of total"}


@stored
class RelativeImportanceResults(SearchResults):
    """Each term's Shapley share of the full model's R².

    Attributes
    ----------
    shares : Series
        By term, its gain in R², averaged over the orders in which the terms can enter. They add up to ``rsquared``
        less ``rsquared_forced``. Terms that enter together have one share, under a name such as ``"sin + cos"``.
    shares_error : Series
        The standard errors that come from sampling the orders; 0 if every order counted. They say nothing of how the
        shares would vary in other data, for which see ``conf_int()``.
    rsquared, rsquared_forced : float
        The R² of the full model, and that of the forced terms alone.
    forced : tuple of str
        The terms that come first in every order, and have no share.
    orders : int or None
        The number of orders that were sampled; None if every order counted.
    resampled : DataFrame or None
        With ``draws=``, the shares in each resample that could be fitted.
    """

    shares: pd.Series
    shares_error: pd.Series
    rsquared: float
    rsquared_forced: float
    forced: tuple[str, ...]
    orders: int | None
    resampled: pd.DataFrame | None

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the bootstrap percentile interval of each share.

        Parameters
        ----------
        alpha : float
            The intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The ``lower`` and the ``upper`` end, by term. No share is negative, so an interval above 0 is no test.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("coleman"))
        >>> search.relative_importance(draws=100).conf_int().shape
        (5, 2)
        """
        alpha = check_number("alpha", alpha, 1)
        if self.resampled is None:
            raise InputError("The intervals need resamples. Call relative_importance(draws=1000).")
        ends = self.resampled.quantile([alpha / 2, 1 - alpha / 2])
        return ends.T.set_axis(["lower", "upper"], axis=1).rename_axis("term")

    @property
    def _largest_first(self) -> pd.DataFrame:
        """The shares, with any intervals."""
        frame = self.shares.to_frame()
        if self.resampled is not None:
            frame = frame.join(self.conf_int())
        return frame.sort_values("share", ascending=False, kind="stable")

    def _content(self, max_rows: int) -> Content:
        frame = self._largest_first
        style = numbers.Style(3)
        for name in frame:
            frame[name] = pd.Series([Number(value, style) for value in frame[name]], frame.index, dtype=object)
        percents = 100 * self.shares / self.shares.sum()
        frame["percent"] = percents.map(lambda percent: Number(percent, numbers.Style(1)))

        facts = self._basic_facts | {"Orders": "all" if self.orders is None else self.orders}
        notes = [
            Note("A share is a term's gain in {R_squared}, averaged over the orders in which the terms can enter."),
            self._note_on_total,
        ]
        if self.forced:
            facts["Forced in"] = self.forced
        if self.orders is not None:
            frame["share_error"] = self.shares_error.map(lambda error: Number(error, numbers.Style(4)))
            notes.append(Note("The sampling error is the standard error that comes from drawing only some orders."))
        if self.resampled is not None:
            facts["Resamples"] = len(self.resampled)
            notes.append(Note("The intervals are bootstrap percentiles. No share is negative, so they do not test 0."))
        table = Table(frame.reset_index(), heading=lambda name: _HEADINGS.get(name) or heading(name))
        return Content("Shares of the fit", facts, [table], notes)

    @property
    def _note_on_total(self) -> Note:
        if not self.forced:
            return Note("The shares add up to the full model's {R_squared}, {full:.3f}.", full=self.rsquared)
        template = "The shares add up to the full model's {R_squared}, {full:.3f}, less the forced terms' {forced:.3f}."
        return Note(template, full=self.rsquared, forced=self.rsquared_forced)

    def plot(self, *, ax: Axes | None = None, labels: Mapping[str, str] | None = None) -> Figure:
        """Draw a bar for each share, with its 95% interval if there are resamples.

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
        >>> figure = search.relative_importance().plot()
        """
        return share_plots.shares(self._largest_first, Note("Share of {R_squared}"), ax, labels)
