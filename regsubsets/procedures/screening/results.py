"""The results of Gupta and Huang's screen."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import pandas as pd

from regsubsets._notes import Note
from regsubsets.engine.criteria import Key
from regsubsets.procedures.base import ChoiceResults, ListedResults
from regsubsets.report.figures import plots
from regsubsets.report.table import Content
from regsubsets.results.base import stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PARTIAL_F = Note("its partial F against the full model")
_RATIO_OF_MEAN_SQUARES = Note("its residual mean square over the full model's")
_ON_ESTIMATES = Note(
    "{lambda} estimates half of a model's squared bias, summed over the rows, and can be negative by chance. {Gamma} "
    "estimates the total squared error of its fitted values. Both are in error variances."
)
_ON_THE_MARK = Note("* marks the choice, which is the kept model with the smallest {Gamma}.")
_ONLY_FULL_MODEL = Note("Every reduced model was rejected, so the full model is chosen by default.").with_advice(
    "A larger delta tolerates more bias, and keeps more models."
)
_AS_PUBLISHED = Note(
    "As published: the statistic is a ratio of mean squares, not the partial F that Patnaik's critical values are for, "
    "so {P_star} is not guaranteed, and {Gamma} is biased."
)


@stored
class ScreenResults(ListedResults, ChoiceResults):
    r"""The outcome of Gupta and Huang's screen.

    Attributes
    ----------
    models : DataFrame
        As :class:`SubsetResults` lists them, with ``statistic`` (the partial F against the full model),
        ``lambda_hat``, ``gamma`` (the estimate of :math:`2\lambda + r`) and ``kept``. It has every model
        if ``complete``, and otherwise the survivors. A model that spans the full one is always there, and kept.
    critical_values : Series
        By size, the value of the statistic from which a model is rejected.
    delta_bound : Series
        By size, the large-sample bound :math:`(2 z^2 - (p - r)) / 4` on :math:`\Delta`. As published, it lacks the 4.
    terms : tuple of str
        The survivor with the smallest ``gamma``.
    delta, p_star, as_published
        As given.
    """

    delta: float
    p_star: float
    as_published: bool
    critical_values: pd.Series
    delta_bound: pd.Series
    complete: bool
    _intercept: bool

    def _row_of_choice(self, models: pd.DataFrame) -> int:
        return int(models["terms"].tolist().index(self.terms))

    def _heading(self, name: Key) -> str:
        return Note("{Gamma}") if name == "gamma" else super()._heading(name)

    def _content(self, max_rows: int) -> Content:
        models = self.models
        kept = models[models["kept"]]
        shown = models if len(models) <= max_rows else kept.sort_values("gamma", kind="stable")
        columns = ["size", "terms", "statistic", "critical", "lambda_hat", "gamma"]
        if not shown["kept"].all():
            columns.append("kept")
        table = self._table(
            shown.assign(critical=shown["size"].map(self.critical_values)),
            shown=columns,
            marks={(self._row_of_choice(shown), "gamma"): "*"},
        )
        facts = self._basic_facts | {
            Note("{Delta}"): f"{self.delta:g}",
            Note("{P_star}"): f"{self.p_star:g}",
            "Kept": len(kept),
            "Choice": self.terms,
        }
        notes = [
            self._note_on_test(),
            _ON_ESTIMATES,
            _ON_THE_MARK,
            self._note_on_guarantee(),
            self._note_on_inferiority(),
        ]
        notes += self._notes_on_delta_bound(kept["size"])
        if not self.critical_values.empty and not kept["size"].isin(self.critical_values.index).any():
            notes.insert(0, _ONLY_FULL_MODEL)
        if len(shown) < len(models) or not self.complete:
            notes.append(Note("Only the kept models are shown."))
        elif len(kept) == len(models):
            notes.append(Note("No model was rejected."))
        return Content("Gupta-Huang screening", facts, [table], notes)

    def _note_on_test(self) -> Note:
        return Note(
            "A model's statistic is {statistic}. The model is kept if that is below the critical value for its size. "
            "The full model is not tested, and is always kept.",
            statistic=_RATIO_OF_MEAN_SQUARES if self.as_published else _PARTIAL_F,
        )

    def _note_on_guarantee(self) -> Note:
        if self.as_published:
            return _AS_PUBLISHED
        return Note(
            "Each inferior model, taken alone, is rejected with probability at least {probability:g}. "
            "Nothing is guaranteed for all of them at once, and good models are often rejected too.",
            probability=self.p_star,
        )

    def _note_on_inferiority(self) -> Note:
        squared_bias = 2 * self.delta
        return Note(
            "Inferior means that bias adds at least 2 {Delta} = {squared_bias:g} error variances to the total squared "
            "error of the fitted values, to which each coefficient adds one: a root mean square bias of "
            "{bias_per_row:.2g} error standard deviations a row.",
            squared_bias=squared_bias,
            bias_per_row=math.sqrt(squared_bias / self.nobs),
        )

    def _notes_on_delta_bound(self, kept_sizes: pd.Series) -> list[Note]:
        """Set the user's Δ beside the bound for the largest kept model short of the full one, if that is above 0."""
        reduced_sizes = kept_sizes[kept_sizes.isin(self.delta_bound.index)]
        if reduced_sizes.empty:
            return []
        size = reduced_sizes.max()
        bound = self.delta_bound[size]
        if bound <= 0:
            return []
        on_bound = Note(
            "Gupta and Huang's bound on {Delta} is {bound:.2f} when the largest reduced model that is kept has size "
            "{size}.",
            size=size,
            bound=bound,
        )
        if self.delta > bound:
            verdict = "{Delta} = {delta:g} is above that, so this screen tolerates more bias, and may keep more models."
        else:
            verdict = "{Delta} = {delta:g} is within that, so this screen is at least as strict as it asks."
        caveat = Note("The bound is a rough guide for large samples, and plays no part in the tests.")
        return [on_bound.followed_by(Note(verdict, delta=self.delta)).followed_by(caveat)]

    def plot(self, *, ax: Axes | None = None) -> Figure:
        r"""Draw :math:`\hat\Gamma` against the number of coefficients, r, with the line :math:`\hat\Gamma = r`.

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
        >>> figure = search.screen(3).plot()
        """
        models = self.models
        n_coefficients = models["size"] + self._intercept
        names = ("r (coefficients)", r"$\hat\Gamma$", "kept", "rejected")
        chosen_row = self._row_of_choice(models)
        return plots.against_line(n_coefficients, models["gamma"], models["kept"], chosen_row, names, ax)
