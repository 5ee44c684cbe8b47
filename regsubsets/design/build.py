"""From a formula or arrays to a Design: the one place where input is checked."""

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_choice, check_flag, counted, listing
from regsubsets._typing import BoolArray, FloatArray, Model
from regsubsets.design import cells, frames, rows
from regsubsets.design.coding import INTERCEPT, Column, check_shape, fill, plan_columns
from regsubsets.design.design import Design, find_terms
from regsubsets.design.expression import Expression
from regsubsets.design.factors import Factor
from regsubsets.design.formula import Formula, Term, parse, term_name
from regsubsets.engine.space import Space

#: Squares and products of numbers in this range stay far from overflow and underflow.
_SMALLEST, _LARGEST = 1e-60, 1e60
_FEW_CELLS = 1_000_000


class Options(NamedTuple):
    """The options that formulas and arrays share."""

    loss: str = "ols"
    weights: Any = None
    force_in: Any = ()
    force_out: Any = ()
    by: str = "term"
    hierarchy: bool = True
    missing: str = "drop"

    def check(self) -> None:
        """Refuse a misspelt value."""
        check_choice("loss", self.loss, ("ols", "lad"))
        check_choice("by", self.by, ("term", "column"))
        check_choice("missing", self.missing, ("drop", "raise"))
        check_flag("hierarchy", self.hierarchy)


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


def constrain(design: Design, force_in: list[str], force_out: list[str], intercept: bool) -> Design:
    """Force columns in and out of a design by column, or remove its intercept, with the coding unchanged."""
    layout = _Layout([], list(design.columns), Options(force_in=force_in, force_out=force_out, by="column"))
    X = design.X[:, list(design.model(layout.names))]
    return _final(
        replace(design, X=X, intercept=intercept, space=layout.space, terms=layout.names, columns=tuple(layout.columns))
    )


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
    planned = plan_columns([tuple(factors[e] for e in term) for term in terms], formula.intercept, len(y))
    layout = _Layout(terms, planned, options)
    X = fill(layout.columns, values, len(y))
    del values
    _check_range(y, response.label)
    _check_range(X, *(column.name for column in layout.columns))
    rows.check_totals(y, X)
    design = Design(
        y,
        X,
        weights,
        formula.intercept,
        layout.space,
        layout.names,
        tuple(layout.columns),
        response.label,
        options.loss,
        source.frame.index,
        np.flatnonzero(keep),
        layout.listed,
        layout.families,
        positions,
        (*source.notes, *layout.notes),
    )
    return _final(design)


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
        _check_range(weights, "weights")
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


def _check_range(numbers: FloatArray, *names: str) -> None:
    sizes = np.atleast_1d(np.maximum(numbers.max(axis=0), -numbers.min(axis=0)))
    for name, size in zip(names, sizes.tolist(), strict=True):
        if size and not _SMALLEST < size < _LARGEST:
            raise InputError(f"{name!r} reaches {size:.3g} in size, outside {_SMALLEST:g} to {_LARGEST:g}. Rescale it.")


class _Layout:
    """The candidates and their constraints, once ``by``, ``hierarchy`` and the forcing are applied."""

    def __init__(self, terms: list[Term], planned: list[Column], options: Options) -> None:
        groups = [list(group) for _, group in itertools.groupby(planned, key=lambda column: column.term)]
        names = [term_name(term) for term in terms]
        self.families: dict[str, tuple[str, ...]] = {}
        if options.by == "column":
            self.families = {name: tuple(c.name for c in group) for name, group in zip(names, groups, strict=False)}
            groups, names = [[column] for column in planned], [column.name for column in planned]
        for labels in (names, [INTERCEPT, *(column.name for column in planned)]):
            if repeated := [name for name, count in Counter(labels).items() if count > 1]:
                raise InputError(f"Two terms would have the duplicate name {repeated[0]!r}. Rename one of the columns.")
        parents = _parents(terms) if options.by == "term" and options.hierarchy else [()] * len(names)
        place = {name: i for i, name in enumerate(names)}
        asked = {place[name] for name in find_terms("force_in", options.force_in, names, self.families)}
        forced = asked.union(*(parents[term] for term in asked))
        barred = {place[name] for name in find_terms("force_out", options.force_out, names, self.families)}
        if both := sorted(forced & barred):
            why = (
                "" if both[0] in asked else " (through hierarchy, by a forced interaction; hierarchy=False lifts that)"
            )
            raise InputError(
                f"{names[both[0]]!r} is both forced in{why} and forced out. Remove it from one of the lists."
            )
        barred |= {term for term in range(len(names)) if not barred.isdisjoint(parents[term])}
        kept = {term: i for i, term in enumerate(term for term in range(len(names)) if term not in barred)}
        self.listed, self.names = tuple(names), tuple(names[term] for term in kept)
        self.columns = [column for term in kept for column in groups[term]]
        self.space = Space(
            tuple(len(groups[term]) for term in kept),
            tuple(tuple(kept[parent] for parent in parents[term]) for term in kept),
            tuple(kept[term] for term in sorted(forced)),
        )
        self.notes = [
            f"Forced {side}: {', '.join(names[term] for term in sorted(which))}."
            for side, which in (("in", forced), ("out", barred))
            if which
        ]


def _parents(terms: list[Term]) -> list[Model]:
    """Find for each term those made of some of its factors."""
    sets = [frozenset(term) for term in terms]
    by_first: dict[Expression, list[int]] = {}
    for number, term in enumerate(terms):
        by_first.setdefault(term[0], []).append(number)
    return [tuple(sorted(i for factor in own for i in by_first.get(factor, ()) if sets[i] < own)) for own in sets]


def _final(design: Design) -> Design:
    """Make the checks that need the factorisation."""
    if np.ptp(design.y) == 0 or design.reduction.total <= design.reduction.zero:
        raise InputError(
            f"The response {design.response!r} is constant, so nothing can explain it. Check the left of ~."
        )
    pruned = design.pruned()
    if lost := [name for name in design.terms if name not in pruned.terms]:
        raise InputError(
            f"The forced term {lost[0]!r} is constant, or a combination of the other forced terms, in these "
            f"{design.nobs:,} rows. Remove it from force_in."
        )
    return pruned
