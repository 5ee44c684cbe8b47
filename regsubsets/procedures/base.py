"""The base classes of the procedures' results."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from regsubsets._errors import check_choice
from regsubsets._hints import criterion_named
from regsubsets._notes import Note
from regsubsets.engine.criteria import Key
from regsubsets.losses import check_criterion, chosen, loss_named, loss_of
from regsubsets.losses.base import Loss
from regsubsets.losses.presentation import heading_of
from regsubsets.procedures.model_table import membership, with_criterion
from regsubsets.report.table import Table
from regsubsets.results.base import Results, stored


class SearchResults(Results):
    """Results of a question put to a search. They take their wording from the search's loss."""

    @property
    def _loss_class(self) -> type[Loss]:
        """The class of the loss. Unlike an instance it needs no data, so results from a file have it too."""
        return loss_named(self.loss)

    @property
    def _basic_facts(self) -> dict[str, Any]:
        """The facts with which every summary starts: the response, the loss and the number of rows."""
        return self._facts(self._loss_class.wording.label)

    @property
    def _test_label(self) -> Note:
        """The words for the statistic that tests nested models. An option, such as a dispersion, can change them."""
        label = dict(self._rewording).get("test_label", self._loss_class.wording.test_label)
        return Note("{label}", label=label)

    def _heading(self, name: Key) -> str:
        """Give the heading for a column or a criterion."""
        return heading_of(self._loss_class, name, dict(self._rewording))

    def _with_measure(self, table: pd.DataFrame, measure: Any, sample: tuple[int, ...]) -> tuple[pd.DataFrame, Key]:
        """Check a measure of fit that the user wants to plot. Give a table that has its column, and its key.

        The measure may be any numeric column of the table, or an information criterion, which is added if need be.
        """
        key = criterion_named(measure)
        criteria = self._loss_class.criteria
        information_criteria = [name for name, criterion in criteria.items() if criterion.price is not None]

        if isinstance(key, str) and key not in information_criteria:
            numeric_columns = table.select_dtypes("number").columns.drop("size")
            choices = dict.fromkeys([*numeric_columns, *information_criteria])
            return table, check_choice("criterion", key, choices)

        key = check_criterion("criterion", key, self.loss)
        return with_criterion(table, self._loss_class, key, sample), key

    def _table(
        self,
        frame: pd.DataFrame,
        title: str = "",
        marks: Mapping[tuple[int, str], str] | None = None,
        shown: Sequence[str] | None = None,
    ) -> Table:
        """Make a table for a summary, with the headings of this loss. Marks go by position, not by index."""
        return Table(
            frame=frame.reset_index(drop=True),
            title=title,
            marks={} if marks is None else marks,
            heading=self._heading,
            shown=shown,
            candidates=getattr(self, "candidates", ()),
        )

    def _fit(self, terms: Iterable[str], cov_type: str | None, cov_kwds: Any, purpose: str = "best()") -> Any:
        """Fit a model to all the rows. ``purpose`` names the request in the error for results that lack the data."""
        design = self._data(purpose)
        return chosen.best(loss_of(design), design.model(terms), cov_type, cov_kwds)


@stored
class ListedResults(SearchResults):
    """Results that list models.

    Attributes
    ----------
    models : DataFrame
        A row for each model, with its ``size``, its ``rank`` and the names of its ``terms``.
    candidates : tuple of str
        All the terms, in the order of the formula.
    """

    models: pd.DataFrame
    candidates: tuple[str, ...]

    @property
    def which(self) -> pd.DataFrame:
        """Which terms each model holds: a boolean frame with the rows of ``models``."""
        return membership(self.models["terms"].tolist(), self.candidates)


@stored
class ChoiceResults(SearchResults):
    """Results that end in one model.

    Attributes
    ----------
    terms : tuple of str
        The chosen model.
    """

    terms: tuple[str, ...]

    def best(self, *, cov_type: str | None = None, cov_kwds: Any = None) -> Any:
        """Fit the chosen model, whose terms are ``terms``.

        After ``split()`` it is fitted to the held-out rows, where its tests and intervals are valid. After any other
        method it is fitted to all the rows.

        Parameters
        ----------
        cov_type : str, optional
            By default, the standard errors suit the rows: they allow for any groups and sampling weights. Or name a
            kind as in statsmodels, such as ``"HC3"``, or ``"nonrobust"`` for the classical ones. LAD and quantile fits
            take ``"robust"`` and ``"cluster"``.
        cov_kwds : dict, optional
            What that kind needs, such as ``{"groups": data["firm"]}``.

        Returns
        -------
        statsmodels results, LADResults or QuantileResults
            The fitted model. Its ``predict`` takes a frame that holds the chosen variables.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> list(search.stepwise().best().params.index)
        ['Intercept', 'x1', 'x4']
        >>> list(search.screen(3).best().params.index)
        ['Intercept', 'x1', 'x2']
        >>> list(search.cross_validate("bic", seed=1).best().params.index)
        ['Intercept', 'x1', 'x2']
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("coleman"))
        >>> search.nobs, int(search.split("bic", seed=1).best().nobs)
        (20, 10)
        """
        return self._fit_choice(cov_type, cov_kwds)

    def _fit_choice(self, cov_type: str | None, cov_kwds: Any) -> Any:
        """Fit the chosen model to all the rows. A subclass may fit it to other rows."""
        return self._fit(self.terms, cov_type, cov_kwds)
