"""One Python expression of a formula: the columns that it reads, and the other names that it needs."""

import ast
import functools
import pickle
import types
from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd
import patsy

from regsubsets._errors import InputError
from regsubsets.design.data.frames import label_of
from regsubsets.design.formula.column_usage import Uses
from regsubsets.design.formula.missing_values import Column, KeepColumns, as_column_again
from regsubsets.design.formula.patsy_spelling import WrittenCode, code_for_patsy, column_for_patsy
from regsubsets.design.formula.pickling import dumps
from regsubsets.design.formula.stateful_transforms import StatefulCall
from regsubsets.design.formula.syntax import syntax_tree

_EMPTY: Mapping[Any, Any] = types.MappingProxyType({})


def placeholder(position: int) -> str:
    """Give the name that stands, in the code of an expression, for its variable at this position."""
    return f"_column{position}"


class Expression:
    """A factor of a formula, before it has met any rows.

    ``label`` is its name in results, and ``variables`` has the keys of the columns that it reads. ``code`` is None for
    a bare column. Otherwise it is Python, with a placeholder for each column, so that a column's name is never run:
    ``log(`% fat`)`` has the code ``log(_column0)``.

    The other attributes have defaults in the class, which suit a bare column, because there may be thousands of those.
    """

    #: The value of each name in the code that is not a placeholder.
    names: Mapping[str, Any] = _EMPTY
    #: The values of the variables that are not columns of the data, but vectors from the caller's scope.
    outside: Mapping[Hashable, Any] = _EMPTY
    #: The keys of those vectors that the code gets as NumPy's arrays, if they have no missing value.
    arrays: frozenset[Hashable] = frozenset()
    #: Those of the ``names`` that are matrices or frames with a row for each row of the data.
    tables: tuple[str, ...] = ()
    uses = Uses(columns=(None,))
    written: WrittenCode | None = None
    _conversions: Mapping[Hashable, str] = _EMPTY

    def __init__(self, label: str, variables: tuple[Hashable, ...], code: str | None = None) -> None:
        self.label = label
        self.variables = variables
        self.code = code

    @classmethod
    def of_column(cls, key: Hashable) -> "Expression":
        """Make the expression that is just a column."""
        return cls(label_of(key), (key,))

    @property
    def is_column(self) -> bool:
        """Whether the expression is a bare column, so that there is nothing to run."""
        return self.code is None

    @property
    def was_given_alone(self) -> bool:
        """Whether it is a response that was given as an array, whose key no formula can name."""
        return self.is_column and label_of(self.variables[0]) != self.label

    @property
    def identity(self) -> Hashable:
        """What two spellings of the same factor have in common."""
        return self.variables, self.code

    @property
    def stateful_calls(self) -> list[StatefulCall]:
        """Its calls of transforms that learn from the data, such as ``center`` and ``bs``."""
        return [value for value in self.names.values() if isinstance(value, StatefulCall)]

    @property
    def source(self) -> str:
        """The factor as text from which patsy alone gets the same fit on the user's frame, as far as it can."""
        if self.written is not None:
            return code_for_patsy(self.written, self._conversions)
        (key,) = self.variables
        # A response that was given as an array has a key that no frame has, so it goes by its label.
        name = key if label_of(key) == self.label else self.label
        return column_for_patsy(name) + self._conversions.get(key, "")

    def record_conversion(self, key: Hashable, method_call: str) -> None:
        """Record that we read a column as the method call would convert it, so that `source` converts it too."""
        self._conversions = {**self._conversions, key: method_call}

    def with_tables(self, tables: Mapping[str, Any]) -> "Expression":
        """Give a copy that reads other matrices under the same names, such as those of new rows."""
        new_tables = {name: tables[name] for name in self.tables}
        return self.with_code(self.code, {**self.names, **new_tables})

    def with_code(self, code: str | None, names: Mapping[str, Any]) -> "Expression":
        """Give a copy with other code and names. It reads the same columns in the same way."""
        copy = Expression(self.label, self.variables)
        vars(copy).update(vars(self))  # copy.copy would go through __getstate__, which pickles the names
        copy.code = code
        copy.names = names
        return copy

    def evaluate(self, columns: list[pd.Series], *, learn: bool = False) -> Any:
        """Run the code on a column for each variable. With ``learn``, its stateful transforms learn from these rows."""
        assert self.code is not None
        if learn:
            for call in self.stateful_calls:
                call.forget()
        namespace = self._namespace(columns)
        try:
            return eval(_keeping_columns(self.code, len(columns)), namespace)
        except Exception as error:
            reason = _reason_for(error)
            raise InputError(f"{self.label!r} in the formula failed with {type(error).__name__}: {reason}") from error

    def _namespace(self, columns: list[pd.Series]) -> dict[str, Any]:
        """Give a value to each name in the code. The tables are copies, because the user's code may write to them."""
        namespace = {**self.names, "_as_column_again": as_column_again}
        for name in self.tables:
            namespace[name] = namespace[name].copy()
        for position, (key, column) in enumerate(zip(self.variables, columns, strict=True)):
            stays_array = key in self.arrays and not column.hasnans
            namespace[placeholder(position)] = column.to_numpy(copy=True) if stays_array else Column(column)
        return namespace

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the names with our own pickler. Leave out the outside vectors, since new rows bring their own."""
        pickled_names = dumps(self.names) if self.names else b""
        return vars(self) | {"names": pickled_names, "outside": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.names = pickle.loads(state["names"]) if state["names"] else {}


@functools.lru_cache
def _keeping_columns(code: str, n_variables: int) -> str:
    """Rewrite some code so that R's rule for missing values holds after a step that gives a plain Series."""
    rewriter = KeepColumns(map(placeholder, range(n_variables)))
    return ast.unparse(rewriter.visit(syntax_tree(code)))


def _reason_for(error: Exception) -> str:
    """Say why the user's code failed. For a value beyond a spline's knots, patsy's own message gives no cure."""
    reason = error.message if isinstance(error, patsy.PatsyError) else str(error)
    if isinstance(error, NotImplementedError) and "knots" in reason:
        return "a value lies outside the spline's range; give it a wider lower_bound= and upper_bound="
    return reason
