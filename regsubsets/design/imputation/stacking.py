"""The design of several completed tables, one under another. Its levels and knots are learnt once, from them all."""

import itertools
import warnings
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, counted
from regsubsets._notes import Note, joined, listing, named
from regsubsets._typing import BoolArray
from regsubsets.design.completed import Imputations, Imputed
from regsubsets.design.data import arrays
from regsubsets.design.data.column_types import kind_of, read_column
from regsubsets.design.data.rows import GapsError
from regsubsets.design.data.source import Source, Vector
from regsubsets.design.design import Design
from regsubsets.design.formula.expression import Expression
from regsubsets.design.formula.parsing import Formula
from regsubsets.design.imputation import imputing, tables
from regsubsets.design.layout import lay_out
from regsubsets.design.model_frame import ModelFrame, make_model_frame
from regsubsets.design.options import Options

_MOST_NAMED = 20
_GIVEN = "Given {count} completed tables. They differ in {cells}."
_MADE = "Made {count} completed tables, by chained equations with predictive mean matching. They fill {cells}."


class Reading(NamedTuple):
    """What the user has asked for, and how to read it."""

    options: Options
    #: Gives the formula afresh, since its expressions remember what they learn from the rows.
    formula_of: Callable[[Source], Formula]
    formula_text: str | None = None  #: None for arrays
    positions: tuple[Hashable, ...] | None = None  #: see ``Design.positions``

    def model_frame(self, source: Source) -> ModelFrame:
        """Evaluate the formula on one table, with notes of its own."""
        source = source.on(source.frame)
        return make_model_frame(self.formula_of(source), source, self.options, self.formula_text)

    def lay_out(self, frame: ModelFrame) -> Design:
        """Code its terms."""
        return lay_out(frame, self.options, self.positions)


def of_given_tables(completed: list[pd.DataFrame], formula: Formula, source: Source, reading: Reading) -> Design:
    """Make the design of the user's tables. The ``source`` is that of the first."""
    if reading.options.missing == "impute":
        raise InputError('The tables of a list are complete already. Leave missing="impute" out.')
    stack = pd.concat(completed, ignore_index=True)
    keys = _keys_read(formula, source)
    _refuse_gaps(completed, keys, source, reading)
    differing = tables.differing_rows(stack, keys, len(completed))
    if differing:
        _check_fixed_columns(formula, source, differing)
        return _stacked(source, stack, differing, reading, _GIVEN)

    first = reading.model_frame(source)
    note = Note("The {count} tables agree in every variable that is used, and so count as one.", count=len(completed))
    return reading.lay_out(first._replace(notes=(*first.notes, note.about("gaps"))))


def of_imputed_tables(formula: Formula, source: Source, reading: Reading) -> Design:
    """Impute the variables of the terms, and make the design of the completed tables."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the first table repeats them
        of_response = make_model_frame(formula._replace(terms=[]), source.on(source.frame), reading.options)
        prepared = imputing.imputer_for(formula, source.on(source.frame), of_response, reading.options)
    if prepared is None:
        return reading.lay_out(reading.model_frame(source))

    imputer, rows = prepared
    completion = imputer.complete(rows)
    n_tables = imputer.equations.n_tables
    own_rows = np.tile(np.arange(len(source.frame)), (n_tables, 1))
    stack = source.frame.iloc[own_rows.ravel()].reset_index(drop=True)
    for key, sources in completion.sources.items():
        own_rows[:, rows] = sources
        stack[key] = source.frame[key].iloc[own_rows.ravel()].reset_index(drop=True)

    first_source = source.on(stack.iloc[: len(source.frame)].set_axis(source.frame.index))
    imputing.check_gaps_are_not_used(formula, source, first_source, list(completion.sources))
    gaps = {key: variable.is_missing for key, variable in imputer.equations.incomplete.items()}
    design = _stacked(first_source, stack, gaps, reading, _MADE)
    assert design.imputations is not None
    imputations = design.imputations._replace(imputer=imputer, completion=completion)
    notes = (*design.notes, *_notes_on_products(formula, completion.sources))
    return replace(design, imputations=imputations, notes=notes).with_span(design.span)


def _stacked(
    of_first: Source, stack: pd.DataFrame, gaps: Mapping[Hashable, BoolArray], reading: Reading, template: str
) -> Design:
    """Make the design of a stack. What is said of the rows, and what is checked, is that of its first table."""
    first = reading.model_frame(of_first)
    first.response.check_can_stack()
    n_rows = len(of_first.frame)
    n_tables = len(stack) // n_rows
    source = _stacked_source(stack, of_first, n_tables)
    formula = reading.formula_of(of_first)
    for expression in _expressions_of(formula):
        if expression.tables:
            raise InputError(f"{expression.label!r} reads a matrix from outside the data. Make its columns the data's.")
        expression.outside = {
            key: _repeated(values, first.source_index, n_tables) for key, values in expression.outside.items()
        }
    options = replace(reading.options, weight_type=first.response.sampling.weight_type)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        frame = make_model_frame(formula, source, options, reading.formula_text)
    _check_row_by_row(frame)
    if not np.array_equal(frame.rows, (first.rows + n_rows * np.arange(n_tables)[:, None]).ravel()):
        raise InputError(
            "Some rows can be used in one completed table and not in another, as when an imputed value is negative "
            "under a logarithm. Make such a term a column of the data before imputing."
        )

    in_use = np.isin(np.arange(n_rows), first.rows)
    gaps = {key: is_gap & in_use for key, is_gap in gaps.items()}
    on_tables = Note(template, count=n_tables, cells=_cells(gaps)).about("gaps")
    sampling = replace(frame.response.sampling, n_tables=n_tables)
    response = replace(frame.response, sampling=sampling, notes=first.response.notes)
    frame = frame._replace(
        response=response.by_table(),
        source_index=first.source_index[np.tile(np.arange(n_rows), n_tables)],
        notes=(*first.notes, on_tables),
    )
    imputed = {key: _imputed(key, is_gap, source, frame) for key, is_gap in gaps.items()}
    design = reading.lay_out(frame)
    return replace(design, imputations=Imputations(response, imputed)).with_span(design.span)


def _stacked_source(stack: pd.DataFrame, source: Source, n_tables: int) -> Source:
    """Give a stack the weights, the offset and the groups of one table: by name, or else repeated."""

    def stacked(vector: Vector) -> Any:
        if vector.values is None or vector.key is not None:
            return vector.key
        return _repeated(vector.values, source.frame.index, n_tables)

    return Source(stack, stacked(source.weights), stacked(source.offset), stacked(source.groups), gave_frame=False)


def _repeated(values: Any, index: pd.Index, n_tables: int) -> pd.Series:
    return pd.concat([arrays.aligned(values, index, "A vector")] * n_tables, ignore_index=True)


def _expressions_of(formula: Formula) -> list[Expression]:
    in_terms = itertools.chain(*formula.terms, *formula.intercepts)
    return list(dict.fromkeys([*formula.responses, *formula.offsets, *formula.strata, *in_terms]))


def _keys_read(formula: Formula, source: Source) -> list[Hashable]:
    """List the columns of the data that a search reads."""
    keys = [
        key for expression in _expressions_of(formula) for key in expression.variables if key not in expression.outside
    ]
    by_name = [vector.key for vector in (source.weights, source.offset, source.groups) if vector.key is not None]
    return list(dict.fromkeys([*keys, *by_name]))


def _refuse_gaps(completed: list[pd.DataFrame], keys: list[Hashable], source: Source, reading: Reading) -> None:
    """Name the first table that lacks a value which the search needs."""
    strict = reading._replace(options=replace(reading.options, missing="raise"))
    for number, table in enumerate(completed, start=1):
        if not any(read_column(table[key], key).hasnans for key in keys):
            continue
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                strict.model_frame(source.on(table))
        except GapsError as error:
            raise InputError(
                f"Table {number} still has gaps, in {error.blamed}. If it is the incomplete original, leave it out of "
                "the list. Otherwise impute those variables too, or drop those rows from every table."
            ) from None


def _check_fixed_columns(formula: Formula, source: Source, differing: Mapping[Hashable, BoolArray]) -> None:
    """Require the same weights and groups in every table."""
    of_intercepts = [key for factor in itertools.chain(*formula.intercepts) for key in factor.variables]
    imputed = [key for key in (source.weights.key, source.groups.key, *of_intercepts) if key in differing]
    if imputed:
        raise InputError(
            f"The weights and the groups must be the same in every table, and {imputed[0]!r} is not. Drop the rows in "
            "which it was imputed from every table."
        )


def _check_row_by_row(frame: ModelFrame) -> None:
    """Refuse a factor such as a lag or a rank, which would read the rows of other tables."""
    for factor in (*frame.response.factors, *frame.response.offset_factors, *frame.values):
        if factor.reach != "row":
            raise InputError(
                f"{factor.expression.label!r} depends on other rows than its own, so it cannot be computed for several "
                "tables at once. Make it a column of the data. To centre or to scale a variable, center() and "
                "standardize() will do."
            )


def _cells(gaps: Mapping[Hashable, BoolArray]) -> Note:
    """Say how many rows were incomplete, and how many cells of each variable, as in ``chol (134), trig (136)``."""
    counts = {key: int(is_gap.sum()) for key, is_gap in gaps.items() if is_gap.any()}
    most_first = sorted(counts, key=lambda key: -counts[key])
    cells = [Note("{name} ({count:,})", name=named(str(key)), count=counts[key]) for key in most_first[:_MOST_NAMED]]
    if len(counts) > _MOST_NAMED:
        cells.append(Note("and {more}", more=counted(len(counts) - _MOST_NAMED, "more variable")))
    n_incomplete = int(np.any(list(gaps.values()), axis=0).sum())
    return Note("{cells}, in {rows}", cells=joined(", ", cells), rows=counted(n_incomplete, "row"))


def _imputed(key: Hashable, is_gap: BoolArray, source: Source, frame: ModelFrame) -> Imputed:
    values = read_column(source.frame[key], key).copy()
    own_factors = [factor for factor in frame.values if factor.expression.variables == (key,)]
    is_coded_as_levels = any(factor.levels and len(factor.levels) == values.nunique() for factor in own_factors)
    return Imputed(is_gap, values, kind_of(values) != "number" or is_coded_as_levels or values.nunique() <= 2)


def _notes_on_products(formula: Formula, imputed: Mapping[Hashable, Any]) -> list[Note]:
    """Say which terms combine an imputed variable with another. The imputations know nothing of those."""
    products = []
    for term in formula.terms:
        keys = {key for expression in term for key in expression.variables}
        if len(keys) > 1 and not keys.isdisjoint(imputed):
            products.append(":".join(expression.label for expression in term))
    if not products:
        return []
    note = Note(
        "The imputations allow for no interaction, and so understate any effect of {terms}.", terms=listing(products)
    )
    return [note.with_advice("Tables that were imputed with those terms can be passed as a list.")]
