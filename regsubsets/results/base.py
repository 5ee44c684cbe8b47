"""The base of every Results class."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar, dataclass_transform

import pandas as pd

from regsubsets._errors import InputError, check_integer
from regsubsets.design.design import Design
from regsubsets.report.summary import Content, Summary
from regsubsets.results import storage

T = TypeVar("T")
_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


@dataclass_transform(frozen_default=True, kw_only_default=True, eq_default=False, field_specifiers=(field,))
def stored(cls: type[T]) -> type[T]:
    """Make a read-only class whose fields ``save`` writes. Their names are part of the file format."""
    cls = dataclass(frozen=True, kw_only=True, eq=False, repr=False)(cls)
    storage.register(cls, [f.name for f in fields(cls) if f.metadata.get("saved", True)])  # type: ignore[arg-type]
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
    notes: tuple[str, ...]
    _design: Design | None = field(default=None, metadata={"saved": False})

    def __getattribute__(self, name: str) -> Any:
        # A frame is handed out as a copy, so that editing it cannot change the results.
        value = object.__getattribute__(self, name)
        return value.copy(deep=not _COPY_ON_WRITE) if isinstance(value, pd.DataFrame | pd.Series) else value

    def _content(self, max_rows: int) -> Content:
        raise NotImplementedError

    def _facts(self, loss: str) -> dict[str, Any]:
        return {"Response": (self.response,), "Loss": loss, "Rows": self.nobs}

    def _data(self, purpose: str) -> Design:
        if self._design is None:
            raise InputError(
                f"{purpose} needs the data, which a saved file does not hold. Run the search on the data again; "
                "the tables, the summary and the plots work without them."
            )
        return self._design

    def summary(
        self,
        *,
        digits: int = 4,
        labels: Mapping[str, str] | None = None,
        caption: str | None = None,
        max_rows: int = 200,
    ) -> Summary:
        """Lay the results out as tables.

        Parameters
        ----------
        digits : int
            The number of decimals.
        labels : dict, optional
            Labels to show in the tables in place of the names of variables or terms.
        caption : str, optional
            A title in place of the usual one.
        max_rows : int
            The most rows that a table shows.
        """
        content = self._content(check_integer("max_rows", max_rows, 1))
        return Summary(content._replace(notes=[*content.notes, *self.notes]), digits, labels, caption, max_rows)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results, without the data, to a JSON file that :func:`regsubsets.load` reads."""
        storage.write(self, path)

    def __repr__(self) -> str:
        return repr(self.summary(max_rows=70))

    def _repr_html_(self) -> str:
        return self.summary(max_rows=70).as_html()


def load(path: str | os.PathLike[str]) -> Any:
    """Read the results that ``save`` wrote. No code in the file is run."""
    return storage.read(path, Results)


def common_fields(design: Design, *notes: str) -> dict[str, Any]:
    """Give the base class's fields for results on a design."""
    remarks = (*notes, *design.notes, *design.remarks)
    return {"response": design.response, "loss": design.loss, "nobs": design.nobs, "notes": remarks, "_design": design}
