"""From a formula or arrays to a Design: the one place where input is checked."""

import itertools
from collections import ChainMap
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_flag, counted, listing
from regsubsets._typing import BoolArray, FloatArray
from regsubsets.design import cells, doubts, frames, rows, variables
from regsubsets.design.design import Design
from regsubsets.design.expression import Expression
from regsubsets.design.formula import Formula, Term, parse, term_name
from regsubsets.design.layout import Options, Table, lay_out
from regsubsets.design.limits import check_range, check_shape
from regsubsets.design.offset import check_offset
from regsubsets.design.response import read_response

_FEW_CELLS = 1_000_000


class _Source:
    """The frame, its weights, and the columns that may be predictors."""

    def __init__(self, frame: pd.DataFrame, options: Options) -> None:
        options.check()
        if len(frame) == 0:
            raise InputError("The data have no rows. Check the filter or the file that they came from.")
        self.frame, self.columns, self.notes = frame, frames.Columns(frame), list[str]()
        self.text: str | None = None  #: the formula, if there is one
        self._seen: dict[Hashable, Any] = {}
        self.weights, self._weights_key = self._beside(options.weights, "weights")
        self.offset, self.offset_key = self._beside(options.offset, "offset")

    def _beside(self, given: Any, name: str) -> tuple[pd.Series | None, Hashable | None]:
        """Find a value for each row, which is given as such or by the name of its column."""
        if isinstance(given, str) or (isinstance(given, int) and given in self.columns):
            key = self.columns.key(given)
            return self.frame[key], key
        return None if given is None else rows.aligned(given, self.frame.index, name), None

    def column(self, key: Hashable) -> Any:
        """Give a column as it came: a Series, or an array of floats."""
        return self._seen[key] if key in self._seen else self.frame[key]

    def others(self) -> list[Hashable]:
        """List what ``.`` stands for: every column but the weights, the offset and the empty ones."""
        if self.frame.size <= _FEW_CELLS and set(self.frame.dtypes.values) == {np.dtype(float)}:
            table = self.frame.to_numpy()  # a Series for each of 30 columns would add 0.6 ms to a search of 3 ms
            columns = list(zip(self.columns.keys, table.T, strict=True))
            filled = list(zip(self.columns.keys, ~np.isnan(table).all(axis=0), strict=True))
        else:
            columns = list(self.frame.items())
            filled = [(key, not rows.is_empty(column)) for key, column in columns]
        self._seen = dict(columns)
        empty = [key for key, full in filled if not full]
        if empty:
            self.notes.append(f"Skipped {counted(len(empty), 'wholly empty column')}: {listing(empty)}.")
        return [key for key, full in filled if full and key not in (self._weights_key, self.offset_key)]


def from_formula(text: Any, data: Any, scope: Mapping[str, Any], options: Options) -> Design:
    """Check a formula and its data."""
    data, tables = frames.split_tables(data)
    source = _Source(frames.as_frame(data), options)
    for name, table in tables.items():
        if len(table) != len(source.frame):
            raise InputError(f"The matrix {name!r} has {len(table):,} rows, but the data have {len(source.frame):,}.")
    names = ChainMap(tables, scope) if tables else scope  # type: ignore[arg-type]
    formula = parse(text, source.columns, names, source.others)
    source.text = text.strip()
    return lay_out(_evaluate(formula, source, options, None), options)


def from_arrays(endog: Any, exog: Any, intercept: bool, options: Options) -> Design:
    """Check a response and a table of predictors."""
    if isinstance(endog, str):
        raise InputError(
            "The first argument is the response's values. For a formula, use .from_formula(formula, data)."
        )
    if isinstance(exog, pd.Series):
        exog = exog.to_frame("x1" if exog.name is None else exog.name)
    named = isinstance(exog, Mapping) or hasattr(exog, "columns")
    frame = frames.as_frame(exog, "exog") if named else rows.as_table(exog, "exog")
    if not isinstance(exog, pd.DataFrame) and isinstance(endog, pd.Series | pd.DataFrame) and len(endog) == len(frame):
        frame = frame.set_axis(endog.index)
    if not named:  # as statsmodels does, number the columns without the constant one
        place = next((i for i, (_, column) in enumerate(frame.items()) if _is_constant(column)), None)
        if place is not None:
            frame = frame.set_axis([*frame.columns[:place], "const", *frame.columns[place:-1]], axis=1)
    source = _Source(frame, options)
    y = rows.aligned(endog, frame.index, "endog")
    response = Expression("y" if y.name is None else str(y.name), (_Endog(),))
    response.outside = {response.variables[0]: y}
    keys = [source.columns.key(key) for key in source.others()]
    if y.name in keys and y.equals(frame[y.name]):
        raise InputError(f"The response {y.name!r} is also a column of exog. Drop it from exog.")
    constant = next((key for key in keys if _is_constant(source.column(key))), None)
    positions = tuple(source.columns.keys)
    if constant is not None:
        keys.remove(constant)
        source.notes.append(f"The constant column {constant!r} is taken as the intercept.")
    terms: list[Term] = [(Expression.of_column(key),) for key in keys]
    formula = Formula(response, terms, check_flag("intercept", intercept) or constant is not None, set(keys))
    return lay_out(_evaluate(formula, source, options, positions), options)


class _Endog:
    """The key of a response that was given on its own; it equals no column's."""

    def __repr__(self) -> str:
        return "endog"


def _is_constant(column: Any) -> bool:
    if column.dtype.kind not in "iuf":
        return False
    values = column if isinstance(column, np.ndarray) else cells.as_floats(cells.read_column(column, ""))
    return bool(np.fmin.reduce(values) == np.fmax.reduce(values) != 0)


def _evaluate(formula: Formula, source: _Source, options: Options, positions: tuple[Hashable, ...] | None) -> Table:
    """Choose the rows, and compute each factor in them."""
    frames.warn_if_shifted(source.frame)
    response, terms = formula.response, formula.terms
    expressions = list(dict.fromkeys(itertools.chain(*terms)))
    check_shape(len(source.frame), len(terms), term_name(terms[0]) if terms else "")
    for expression in expressions:
        if expression.code is None and expression.variables[0] in formula.dotted:
            frames.check_reached_by_dot(expression.variables[0])
    weights = None if source.weights is None else rows.read_numbers(source.weights, "weights")
    offset = None if source.offset is None else rows.read_numbers(source.offset, "offset")
    read = variables.read_all([response, *expressions], source.column, source.frame.index, weights)
    _check_apart(read[response], [read[expression] for expression in expressions])
    gaps = variables.gaps_of(read.values())
    if offset is not None and np.isnan(offset).any():
        key = "the offset" if source.offset_key is None else source.offset_key
        gaps[key] = np.isnan(offset) | gaps.get(key, False)
    keep = _choose_rows(gaps, weights, source, options)
    unanswered = read[response].gaps.values()
    factors, values, categories = {}, {}, {}
    for expression in dict.fromkeys([response, *expressions]):
        variable = read.pop(expression)
        if isinstance(variable, variables.Levels):
            key = expression.variables[0]
            if expression is not response:
                answered = ~np.any([np.zeros_like(keep), *unanswered], axis=0)
                without = _without(expression, formula, source.text)
                source.notes += doubts.check_bare(variable.raw, variable.column, key, keep, answered, without)
            elif doubts.looks_numeric(variable.column):
                raise doubts.mixture_error(variable.raw, key)
        factor, value = variable.learn(keep, source.notes)
        factors[expression], values[factor] = factor, value
        if factor.levels and expression.code is None and isinstance(factor.dtypes[0], pd.CategoricalDtype):
            categories[expression.variables[0]] = factor.levels
    y, outcomes = read_response(options.response, factors[response], values[factors[response]])
    check_range(y, response.label)
    table = Table(
        response=factors[response],
        y=y,
        outcomes=outcomes,
        offset=None if offset is None else check_offset(offset[keep]),
        offset_key=source.offset_key,
        weights=None if weights is None else weights[keep],
        terms=[tuple(factors[expression] for expression in term) for term in terms],
        intercept=formula.intercept,
        values=values,
        source_index=source.frame.index,
        rows=np.flatnonzero(keep),
        positions=positions,
        notes=tuple(source.notes),
    )
    if categories:
        widths = (len(f.levels) - 1 if f.levels else f.width for f in map(factors.__getitem__, expressions))
        doubts.warn_of_numeric_categories(categories, sum(widths))
    return table


def _check_apart(response: variables.Variable, predictors: list[variables.Variable]) -> None:
    """Refuse the response as a predictor, unless one side takes it from other rows, as a lag does."""
    own = set(response.expression.variables)
    for predictor in predictors:
        expression = predictor.expression
        if expression is not response.expression and not (own and own.issubset(expression.variables)):
            continue
        lagged = any(side.reach == "neighbours" or side.expression.uses.in_order for side in (response, predictor))
        if expression is response.expression or not lagged:
            raise InputError(
                f"The response is among the predictors, as {expression.label!r}. Remove it from the right of ~."
            )


def _without(column: Expression, formula: Formula, text: str | None) -> str:
    """Give the code that leaves a column out, as an aside in a message."""
    (key,) = column.variables
    if text is None:
        return f" (exog.drop(columns=[{key!r}]))"
    if [term for term in formula.terms if column in term] == [(column,)] and len(text) < 200:
        return f" of the formula ({text} - {frames.in_formula(key)})"
    return f" (data.drop(columns=[{key!r}]))" if key in formula.dotted else " of the formula"


def _choose_rows(
    gaps: dict[Hashable, BoolArray], weights: FloatArray | None, source: _Source, options: Options
) -> BoolArray:
    keep, notes = rows.complete_rows(source.frame, gaps, options.missing)
    source.notes += notes
    if weights is not None:
        rows.check_weights(weights, keep)
        if zeros := int(np.sum(keep & (weights == 0))):
            source.notes.append(f"Dropped {counted(zeros, 'row')} with zero weight.")
        keep &= weights > 0
    if keep.sum() < 2:
        raise InputError(
            f"{'Only one row is' if keep.any() else 'No rows are'} left, and a fit needs two. {' '.join(source.notes)}"
        )
    if weights is not None:
        check_range(weights[keep], "weights")
    return keep
