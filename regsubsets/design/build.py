"""From a formula or arrays to a Design: the one place where input is checked."""

import itertools
import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_flag, counted, listing
from regsubsets._typing import BoolArray, FloatArray
from regsubsets.design import cells, frames, rows
from regsubsets.design.design import Design
from regsubsets.design.expression import Expression
from regsubsets.design.factors import Factor
from regsubsets.design.formula import Formula, Term, parse, term_name
from regsubsets.design.layout import Options, Table, lay_out
from regsubsets.design.limits import check_range, check_shape

_FEW_CELLS = 1_000_000


class _Source:
    """The frame, its weights, and the columns that may be predictors."""

    def __init__(self, frame: pd.DataFrame, options: Options) -> None:
        options.check()
        if len(frame) == 0:
            raise InputError("The data have no rows. Check the filter or the file that they came from.")
        self.frame, self.columns, self.notes = frame, frames.Columns(frame), list[str]()
        self._seen: dict[Hashable, cells.Values] = {}
        self.weights, self._weights_key = options.weights, None
        if isinstance(self.weights, str) or (isinstance(self.weights, int) and self.weights in self.columns):
            self._weights_key = self.columns.key(self.weights)
            self.weights = frame[self._weights_key]
        elif self.weights is not None:
            self.weights = rows.aligned(self.weights, frame.index, "weights")

    def column(self, key: Hashable) -> cells.Values:
        """Give a column as it came."""
        return self._seen[key] if key in self._seen else self.frame[key]

    def others(self) -> list[Hashable]:
        """List what ``.`` stands for: every column but the weights and the empty ones."""
        if self.frame.size <= _FEW_CELLS and set(self.frame.dtypes) == {np.dtype(float)}:
            table = self.frame.to_numpy()  # a Series for each column would cost more than a small search
            columns = list(zip(self.columns.keys, table.T, strict=True))
            filled = list(zip(self.columns.keys, ~np.isnan(table).all(axis=0), strict=True))
        else:
            columns = list(self.frame.items())
            filled = [(key, not rows.is_empty(column)) for key, column in columns]
        self._seen = dict(columns)
        empty = [key for key, full in filled if not full]
        if empty:
            self.notes.append(f"Skipped {counted(len(empty), 'wholly empty column')}: {listing(empty)}.")
        return [key for key, full in filled if full and key != self._weights_key]


def from_formula(text: Any, data: Any, scope: Mapping[str, Any], options: Options) -> Design:
    """Check a formula and its data."""
    source = _Source(frames.as_frame(data), options)
    return _assemble(parse(text, source.columns, scope, source.others), source, options, None)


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
    return _assemble(formula, source, options, positions)


class _Endog:
    """The key of a response that was given on its own; it equals no column's."""

    def __repr__(self) -> str:
        return "endog"


def _is_constant(column: cells.Values) -> bool:
    if column.dtype.kind not in "iuf":
        return False
    values = cells.read_column(column, "")
    return bool(np.fmin.reduce(values) == np.fmax.reduce(values) != 0)


def _assemble(formula: Formula, source: _Source, options: Options, positions: tuple[Hashable, ...] | None) -> Design:
    frames.warn_if_shifted(source.frame)
    response, terms = formula.response, formula.terms
    expressions = list(dict.fromkeys(itertools.chain(*terms)))
    check_shape(len(source.frame), len(terms), term_name(terms[0]) if terms else "")
    for expression in expressions:
        if set(response.variables) <= set(expression.variables):
            raise InputError(
                f"The response is among the predictors, as {expression.label!r}. Remove it from the right of ~."
            )
        if expression.variables[0] in formula.dotted:
            frames.check_reached_by_dot(expression.variables[0])
    variables = {expression: _read(expression, source) for expression in [response, *expressions]}
    keep, weights = _choose_rows(variables, source, options)
    factors, values, whole = {}, {}, keep.all()
    for expression in [response, *expressions]:
        columns = variables.pop(expression)
        if not whole:
            columns = [cells.take(column, keep) for column in columns]
        if expression is not response and expression.code is None and not isinstance(columns[0], np.ndarray):
            cells.check_bare(columns[0], expression.variables[0])
        factor, value = Factor.learn(expression, columns)
        factors[expression], values[factor] = factor, value
    y = _response(factors[response], values[factors[response]])
    check_range(y, response.label)
    table = Table(
        response=factors[response],
        y=y,
        weights=weights,
        terms=[tuple(factors[expression] for expression in term) for term in terms],
        intercept=formula.intercept,
        values=values,
        source_index=source.frame.index,
        rows=np.flatnonzero(keep),
        positions=positions,
        notes=tuple(source.notes),
    )
    return lay_out(table, options)


def _read(expression: Expression, source: _Source) -> list[cells.Values]:
    columns = []
    for key in expression.variables:
        outside = expression.outside.get(key)
        raw = source.column(key) if outside is None else rows.aligned(outside, source.frame.index, str(key))
        columns.append(cells.read_column(raw, key, as_text=expression.as_text, as_levels=expression.as_levels))
    return columns


def _choose_rows(
    variables: dict[Expression, list[cells.Values]], source: _Source, options: Options
) -> tuple[BoolArray, FloatArray | None]:
    with np.errstate(all="ignore"):  # numbers with a finite sum need no second look
        doubtful = [
            (expression, key, column)
            for expression, columns in variables.items()
            for key, column in zip(expression.variables, columns, strict=True)
            if not (isinstance(column, np.ndarray) and math.isfinite(column.sum()))
        ]
    gaps = {key: gap for e, key, column in doubtful if not e.handles_gaps and (gap := cells.gaps_in(column)).any()}
    keep, notes = rows.complete_rows(source.frame, gaps, options.missing)
    source.notes += notes
    weights = None
    if source.weights is not None:
        weights = rows.read_weights(source.weights, keep)
        if zeros := int(np.sum(keep & (weights == 0))):
            source.notes.append(f"Dropped {counted(zeros, 'row')} with zero weight.")
        keep &= weights > 0
        weights = weights[keep]
    if keep.sum() < 2:
        raise InputError(
            f"{'Only one row is' if keep.any() else 'No rows are'} left, and a fit needs two. {' '.join(source.notes)}"
        )
    if weights is not None:
        check_range(weights, "weights")
    for _, key, column in doubtful:
        if isinstance(column, np.ndarray) and (count := int(np.count_nonzero(np.isinf(column) & keep))):
            raise InputError(
                f"The column {key!r} is infinite in {counted(count, 'row')}. Correct them, or set them to NaN to "
                "have those rows dropped."
            )
    return keep, weights


def _response(factor: Factor, values: Any) -> FloatArray:
    label = factor.expression.label
    if factor.levels is not None and all(isinstance(level, bool) for level in factor.levels):
        return np.array(factor.levels, dtype=float)[values]
    if factor.levels is not None:
        raise InputError(
            f"The response {label!r} is text or a category ({listing(factor.levels, 4)}). Convert it to numbers."
        )
    if factor.width > 1:
        raise InputError(f"The response {label!r} has {factor.width} columns. Search for one response at a time.")
    return np.array(values[:, 0])
