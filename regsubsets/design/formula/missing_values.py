"""R's rule for missing values, inside an expression and inside any function that it calls.

A comparison with a missing value is missing, and so is a choice that rests on one. NumPy says False instead. So an
expression gets each variable as a `Column`, a Series that differs from pandas' own only where a value is missing.

Code can take the values out of a `Column`, as ``np.digitize(x, bins)`` and ``g.cat.codes`` do, and what it then makes
of a missing one cannot be seen. A `Trace` of the run tells which rows still have a value that can be trusted.
"""

import ast
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._typing import BoolArray, IntArray
from regsubsets.design.data.column_types import as_floats, missing_in

_COMPARISONS = ("eq", "ne", "lt", "le", "gt", "ge")
_ARITHMETIC = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow")
_LOGIC = ("and", "or")
_LOGIC_OF_NUMPY: dict[np.ufunc, Callable[..., Any]] = {
    np.logical_and: operator.and_,
    np.logical_or: operator.or_,
    np.logical_not: operator.invert,
}
_FILLING_METHODS = ("fillna", "ffill", "bfill", "interpolate", "combine_first", "replace", "shift")


class Trace:
    """What became of the missing values in one run of an expression."""

    def __init__(self, columns: Sequence[pd.Series], n_rows: int) -> None:
        self.n_missing = _count_missing(columns, n_rows)  #: how many of its variables each row lacks
        self.n_filled = np.zeros(n_rows, dtype=int)  #: how many of those a step has done without
        self.saw_only_columns = True
        self.replaces_undefined = False  #: whether arithmetic gives some number where it is undefined
        self.left_undefined = False  #: whether NumPy met an undefined value outside a `Column`

    @contextmanager
    def running(self) -> Iterator[None]:
        """Trace the code within. NumPy does not warn there, since undefined values are reported with their rows."""
        token = _TRACE.set(self)
        try:
            with np.errstate(all="ignore", invalid="call", divide="call", call=self._note_undefined):
                yield
        finally:
            _TRACE.reset(token)

    def _note_undefined(self, *report: Any) -> None:
        self.left_undefined = True

    def record(self, result: Any, operands: Iterable[Any]) -> None:
        """Note an operand that is no `Column`, and each row in which a step gave a value although it lacked one."""
        vectors = [operand for operand in operands if _is_vector(operand, len(self.n_filled))]
        if not all(isinstance(vector, Column) for vector in vectors):
            self.saw_only_columns = False
        if _is_vector(result, len(self.n_filled)):
            for vector in vectors:
                self.n_filled += missing_in(vector) & ~missing_in(result)

    def record_part(self, part: "Column", variables: Iterable[Any]) -> None:
        """Note the rows that a part of the expression lacks, as a lag does, and those in which it does without."""
        if not _is_vector(part, len(self.n_missing)):
            return
        missing = missing_in(part)
        self.n_missing = np.maximum(self.n_missing, missing)
        if self.saw_only_columns:
            self.n_filled = np.maximum(self.n_filled, _count_missing(variables, len(part)) * ~missing)

    def doubtful_rows(self, result: Any) -> BoolArray:
        """Mark the rows that lack a variable, unless the rule held at each step, or what they lack was filled."""
        if isinstance(result, Column) and self.saw_only_columns:
            return np.zeros(len(self.n_missing), dtype=bool)
        return np.asarray(self.n_filled < self.n_missing)


_TRACE: ContextVar[Trace] = ContextVar("trace")


def _trace() -> Trace:
    """Give the trace of this run. A function may have kept a `Column`, and use it outside any run."""
    return _TRACE.get(None) or Trace([], 0)


def _recorded(result: Any, *operands: Any) -> Any:
    _trace().record(result, operands)
    return result


def _is_vector(value: Any, n_rows: int) -> bool:
    return getattr(value, "shape", None) == (n_rows,)


def _count_missing(operands: Iterable[Any], n_rows: int) -> IntArray:
    masks = (missing_in(operand).astype(int) for operand in operands if _is_vector(operand, n_rows))
    return sum(masks, start=np.zeros(n_rows, dtype=int))


def _missing_in_any(operands: Iterable[Any], n_rows: int) -> BoolArray:
    return _count_missing(operands, n_rows) > 0


def _computed(result: Any, *operands: Any) -> Any:
    """Record a step of arithmetic. If the trace asks for it, replace what is undefined by one of the other results."""
    if _trace().replaces_undefined and isinstance(result, pd.Series) and result.dtype.kind == "f":
        is_finite = np.isfinite(as_floats(result))
        is_undefined = ~is_finite & ~_missing_in_any(operands, len(result))
        stand_in = result[is_finite].iloc[0] if is_finite.any() else 1.0
        result = Column(pd.Series(result).mask(is_undefined, stand_in))
    return _recorded(result, *operands)


def made_missing(column: pd.Series, rows: BoolArray) -> Any:
    """Make some rows missing. Integers and truth values stay what they are, in pandas' nullable dtypes."""
    if not rows.any():
        return column
    plain = pd.Series(column)
    if plain.dtype.kind in "biu":
        plain = plain.convert_dtypes()
    return Column(plain.mask(rows))


class Column(pd.Series):
    """A Series that follows R's rule. Its operators and its filling methods are added below."""

    @property
    def _constructor(self) -> type["Column"]:
        """Have pandas give each result as a `Column` too, as its guide to subclassing describes."""
        return Column

    @property
    def str(self) -> Any:
        """The methods for text. pandas answers False for a missing cell under some dtypes, and NaN under ``object``."""
        return pd.Series.str(super().astype(object) if self.hasnans else self)

    def isin(self, values: Any) -> Any:
        """Compare with each of some values. A missing value has an answer only if it is among them."""
        result = super().isin(values)
        return made_missing(result, missing_in(self) & ~result.to_numpy(dtype=bool))

    def astype(self, dtype: Any, *args: Any, **kwargs: Any) -> Any:
        """Convert, and keep a missing value from becoming True, the text "nan", or an error."""
        missing = missing_in(self)
        target = pd.api.types.pandas_dtype(dtype)
        if not missing.any() or not isinstance(target, np.dtype) or target.kind not in "biuSU":
            return super().astype(dtype, *args, **kwargs)
        stand_in = 0 if missing.all() else self.dropna().iloc[0]
        return made_missing(pd.Series(self, dtype=object).mask(missing, stand_in).astype(dtype), missing)

    def clip(self, lower: Any = None, upper: Any = None, **options: Any) -> Any:
        """Keep the values within bounds. The result is missing where a bound is."""
        result = super().clip(lower, upper, **options)
        return None if result is None else made_missing(result, _missing_in_any([lower, upper], len(self)))

    def where(self, cond: Any, other: Any = np.nan, **options: Any) -> Any:
        """Keep the values where a test holds. The result is missing where the test is."""
        return self._choose(pd.Series.where, cond, other, options)

    def mask(self, cond: Any, other: Any = np.nan, **options: Any) -> Any:
        """Replace the values where a test holds. The result is missing where the test is."""
        return self._choose(pd.Series.mask, cond, other, options)

    def _choose(self, method: Callable[..., Any], test: Any, other: Any, options: Any) -> Any:
        if options.get("inplace"):  # As in R, an assignment passes over the rows in which its test is missing.
            return method(self, test, other, **options)
        test = test(self) if callable(test) else test
        result = Column(method(pd.Series(self), test, other, **options))
        return _recorded(made_missing(result, _missing_in_any([test], len(self))), self, test, other)

    def map(self, func: Any, *args: Any, **kwargs: Any) -> Any:
        """Look each cell up, or apply a function to it."""
        return self._by_cell(pd.Series.map, func, args, kwargs)

    def apply(self, func: Any, *args: Any, **kwargs: Any) -> Any:
        """Apply a function to each cell."""
        return self._by_cell(pd.Series.apply, func, args, kwargs)

    def _by_cell(self, method: Callable[..., Any], function: Any, args: Any, kwargs: Any) -> Any:
        """Ask a function what it makes of pandas' NA, which it cannot branch on without first testing for it."""
        result = method(self, function, *args, **kwargs)
        if callable(function) and self.hasnans and isinstance(result, pd.Series):
            try:
                answer = method(pd.Series([pd.NA]), function, *args, **kwargs).iloc[0]
            except (TypeError, ValueError, AttributeError, KeyError):
                answer = pd.NA
            given = result[missing_in(self)].iloc[0]
            if pd.isna(answer) or pd.isna(given) or answer != given:
                result = made_missing(result, missing_in(self))
        return _recorded(result, self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **kwargs: Any) -> Any:
        if ufunc in _LOGIC_OF_NUMPY and method == "__call__" and _missing_in_any(inputs, len(self)).any():
            return _LOGIC_OF_NUMPY[ufunc](*(Column(operand, self.index).astype(bool) for operand in inputs))
        with np.errstate(all="ignore"):
            return _computed(super().__array_ufunc__(ufunc, method, *inputs, **kwargs), *inputs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        """Make ``np.where`` and ``np.select`` choose as R's ``ifelse`` does. Other functions get plain Series."""
        if function is np.where and len(args) == 3:
            return self._if_else(*args)
        if function is np.select:
            return self._select(*args, **kwargs)
        result = function(*_as_plain(args), **{name: _as_plain(value) for name, value in kwargs.items()})
        return _recorded(result, self) if function is np.nan_to_num else result

    def _if_else(self, test: Any, yes: Any, no: Any) -> Any:
        holds = test.to_numpy(dtype=object, na_value=False) if isinstance(test, pd.Series) else test
        result = np.where(holds, _as_plain(yes), _as_plain(no))
        has_missing = _trace().n_missing.any() or _missing_in_any([test, yes, no], len(self)).any()
        if not has_missing or not _is_vector(result, len(self)):
            return result
        column = made_missing(Column(result, self.index), _missing_in_any([test], len(self)))
        return _recorded(column, test, yes, no)

    def _select(self, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
        result = default
        for test, choice in reversed(list(zip(condlist, choicelist, strict=True))):
            result = self._if_else(test, choice, result)
        return result


def _as_plain(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_as_plain, value))
    return pd.Series(value) if isinstance(value, Column) else value


def _comparison(name: str) -> Callable[..., Any]:
    def compare(self: Column, other: Any, *args: Any, **kwargs: Any) -> Any:
        result = getattr(pd.Series, name)(self, other, *args, **kwargs)
        return _recorded(made_missing(result, _missing_in_any([self, other], len(result))), self, other)

    return compare


def _logic(name: str) -> Callable[..., Any]:
    """Give ``&`` or ``|`` as pandas has them for nullable truth values, which is as R has them."""

    def combine(self: Column, other: Any) -> Any:
        operands = [self, other]
        if _missing_in_any(operands, len(self)).any():
            operands = [side.astype("boolean") if isinstance(side, pd.Series) else side for side in operands]
        return _recorded(getattr(pd.Series, name)(*operands), self, other)

    return combine


def _traced(name: str, record: Callable[..., Any]) -> Callable[..., Any]:
    def method(self: Column, *args: Any, **kwargs: Any) -> Any:
        return record(getattr(pd.Series, name)(self, *args, **kwargs), self, *args)

    return method


for _name in _COMPARISONS:
    setattr(Column, _name, _comparison(_name))
    setattr(Column, f"__{_name}__", _comparison(f"__{_name}__"))
for _name in _LOGIC:
    setattr(Column, f"__{_name}__", _logic(f"__{_name}__"))
    setattr(Column, f"__r{_name}__", _logic(f"__r{_name}__"))
for _name in _ARITHMETIC:
    for _spelling in (_name, f"r{_name}", f"__{_name}__", f"__r{_name}__"):
        setattr(Column, _spelling, _traced(_spelling, _computed))
for _name in ("div", "rdiv", "divide", "multiply", "subtract"):
    setattr(Column, _name, _traced(_name, _computed))
for _name in _FILLING_METHODS:
    setattr(Column, _name, _traced(_name, _recorded))


def as_column_again(value: Any, *variables: Any) -> Any:
    """Take back a plain Series, such as ``pd.cut(x, 3)`` gives, if it is missing wherever its variables are."""
    if isinstance(value, Column):
        _trace().record_part(value, variables)
    if type(value) is not pd.Series or not all(_is_vector(variable, len(value)) for variable in variables):
        return value
    has_lost_track = np.any(_missing_in_any(variables, len(value)) & ~missing_in(value))
    return value if has_lost_track else Column(value)


class KeepColumns(ast.NodeTransformer):
    """Rewrites each step, such as ``f(x)``, as ``_as_column_again(f(x), x)``."""

    def __init__(self, placeholders: Iterable[str]) -> None:
        self._placeholders = set(placeholders)

    def visit_Call(self, node: ast.expr) -> ast.AST:
        names = {inner.id for inner in ast.walk(node) if isinstance(inner, ast.Name)}
        variables = [ast.Name(name) for name in sorted(names & self._placeholders)]
        self.generic_visit(node)
        return ast.Call(ast.Name("_as_column_again"), [node, *variables], []) if variables else node

    visit_Attribute = visit_BinOp = visit_Compare = visit_Call
