"""The base of every Results class."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar, Literal, TypeVar, dataclass_transform

import pandas as pd

from regsubsets._errors import InputError, check_integer
from regsubsets._hints import explain_missing_attribute, explains_keywords
from regsubsets._notes import Note
from regsubsets.design.design import Design
from regsubsets.report.summary import Summary
from regsubsets.report.table import Content
from regsubsets.results import encoding, storage

T = TypeVar("T")
#: From pandas 3 on, a shallow copy of a frame is enough to protect the original.
_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


@dataclass_transform(frozen_default=True, kw_only_default=True, eq_default=False, field_specifiers=(field,))
def stored(cls: type[T]) -> type[T]:
    """Make a read-only class whose fields ``save`` writes. Their names are part of the file format."""
    cls = dataclass(frozen=True, kw_only=True, eq=False, repr=False)(cls)
    declared_fields = fields(cls)  # type: ignore[arg-type]
    saved_names = [declared.name for declared in declared_fields if declared.metadata.get("saved", True)]
    encoding.register(cls, saved_names)
    return cls


def unsaved() -> Any:
    """Declare a field that needs the data or the user's code, and so is None after loading."""
    return field(default=None, metadata={"saved": False})


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Results:
    """The members that all results have.

    Attributes
    ----------
    response : str
        The name of the response.
    loss : str
        The name of the loss, as given to the search.
    nobs : int
        The number of rows used.
    notes : tuple of str
        What was done to the input, such as rows dropped and aliased columns.
    """

    response: str
    loss: str
    nobs: int
    notes: tuple[Note, ...]
    _details: tuple[tuple[str, Any], ...] = ()  #: what a summary says of the loss besides its name
    _rewording: tuple[tuple[str, str], ...] = ()  #: the words that the loss's options change, such as QAIC for AIC
    _design: Design | None = field(default=None, metadata={"saved": False})
    _screenful: ClassVar[int] = 21  #: the rows that are shown when the results are printed

    def __getattribute__(self, name: str) -> Any:
        # A frame is handed out as a copy, so that editing it cannot change the results.
        value = object.__getattribute__(self, name)
        if isinstance(value, pd.DataFrame | pd.Series):
            return value.copy(deep=not _COPY_ON_WRITE)
        return value

    if not TYPE_CHECKING:  # A type checker that saw this method would admit any attribute.

        def __getattr__(self, name: str) -> Any:
            raise AttributeError(explain_missing_attribute(type(self), name))

    def _record_for_table(self) -> Any:
        """Give ``compare`` the record of the fit. It is None unless the results have coefficients of their own."""
        return None

    def _content(self, max_rows: int) -> Content:
        """Say what the summary shows. ``summary`` adds ``notes``, and cuts any table that is still too long."""
        raise NotImplementedError

    def _facts(self, loss: str) -> dict[str, Any]:
        """Give the usual facts under a title. The response is in a tuple, so that it takes the user's label."""
        return {"Response": (self.response,), "Loss": loss, **dict(self._details), "Rows": self.nobs}

    def _data(self, purpose: str) -> Design:
        """Give the design, or explain that ``purpose``, such as "best()", cannot work on loaded results."""
        if self._design is None:
            raise InputError(
                f"{purpose} needs the data, which a saved file does not hold. Run the search on the data again; "
                "the tables, the summary and the plots work without them."
            )
        return self._design

    @explains_keywords
    def summary(
        self,
        *,
        digits: int | Mapping[str, int] | None = None,
        labels: Mapping[str, str] | None = None,
        caption: str | None = None,
        max_rows: int = 200,
        columns: Sequence[str] | None = None,
        terms: Literal["list", "changes", "grid"] | None = None,
    ) -> Summary:
        """Lay the results out as tables, to print or to export.

        Parameters
        ----------
        digits : int or dict, optional
            The number of decimals, for all columns or for single ones, as in ``{"bic": 2}``. By default each column
            gets the digits that suit it.
        labels : dict, optional
            What to show in place of the names of variables, levels or terms.
        caption : str, optional
            A title in place of the usual one.
        max_rows : int
            The most rows that a table shows; in a comparison, the most coefficients.
        columns : list of str, optional
            The columns of the main table, in order, by name or by heading. Any further tables are then left out.
        terms : {"list", "changes", "grid"}, optional
            How to name a model: by all its terms, by how it differs from the row above, or by a tick for each term.
            By default, only long lists are written as changes.

        Returns
        -------
        Summary
            The tables, with a title and notes.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> search.fit(max_size=2).summary(columns=["size", "terms", "bic"]).as_frame().round(1)
           Size   Terms    BIC
        0     0          108.9
        1     1      x4   96.9
        2     2  x1, x2   64.0
        """
        content = self._content(check_integer("max_rows", max_rows, 1))
        return self._summary_of(
            content, digits=digits, labels=labels, caption=caption, max_rows=max_rows, columns=columns, terms=terms
        )

    def _summary_of(self, content: Content, **options: Any) -> Summary:
        """Lay some content out with the options of ``summary``, and with these results' own notes after its own."""
        with_all_notes = content._replace(notes=[*content.notes, *self.notes])
        return Summary(with_all_notes, **options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results, without the data, to a JSON file that :func:`regsubsets.load` reads.

        Parameters
        ----------
        path : str or path
            The file. An existing one is replaced, and keeps its permissions.

        Returns
        -------
        None

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> search.fit().save("hald.json")
        """
        storage.write(self, path)

    def __repr__(self) -> str:
        return repr(self.summary(max_rows=self._screenful))

    def _repr_html_(self) -> str:
        return self.summary(max_rows=self._screenful).as_html()


def load(path: str | os.PathLike[str]) -> Any:
    """Read the results that ``save`` wrote, in this release or an earlier one. No code in the file is run.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    Results
        The results, with their tables and plots but without the data.

    Examples
    --------
    >>> from regsubsets import SubsetSearch, datasets
    >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
    >>> from regsubsets import load
    >>> search.stepwise().save("hald.json")
    >>> load("hald.json").terms
    ('x1', 'x4')
    """
    return storage.read(path, Results)
