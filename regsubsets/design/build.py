"""From a formula or from arrays to a `Design`: the ways in for the user's data.

Each way makes a `Source` and a `Formula`. From those, `model_frame` chooses the rows and computes the factors, and
`layout` codes them as columns.
"""

from collections import ChainMap
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_flag
from regsubsets._notes import Note, quoted
from regsubsets._typing import FloatArray
from regsubsets.design.data import arrays, frames, stray_text
from regsubsets.design.data.column_types import as_floats, read_column
from regsubsets.design.data.source import Source
from regsubsets.design.design import Design
from regsubsets.design.formula import random_effects
from regsubsets.design.formula.expression import Expression
from regsubsets.design.formula.parsing import Formula, parse
from regsubsets.design.formula.terms import Term
from regsubsets.design.imputation import stacking, tables
from regsubsets.design.layout import lay_out
from regsubsets.design.model_frame import make_model_frame
from regsubsets.design.options import Options


def from_formula(
    text: Any, data: Any, scope: Mapping[str, Any], options: Options, *, made_from_arrays: bool = False
) -> Design:
    """Make the design of a formula and its data. Names that are not columns are looked up in ``scope``.

    A caller that has itself made the frame from the user's arrays says so with ``made_from_arrays``.
    """
    completed = tables.read_tables(data) if tables.is_list_of_tables(data) else None
    if completed is not None:
        data = completed[0]
    gave_frame = frames.is_frame(data) and not made_from_arrays
    columns, matrices = frames.split_tables(data)
    source = _source_of(frames.as_frame(columns), options, gave_frame)
    tables.refuse_stacked_tables(source.frame)
    for name, matrix in matrices.items():
        if len(matrix) != len(source.frame):
            raise InputError(f"The matrix {name!r} has {len(matrix):,} rows, but the data have {len(source.frame):,}.")
    if matrices:
        scope = ChainMap(matrices, scope)  # type: ignore[arg-type]  # nothing writes to the scope

    def formula_of(source: Source) -> Formula:
        return parse(text, source.columns, scope, source.take_possible_predictors)

    try:
        formula = formula_of(source)
        if formula.intercepts:
            options = _mixed_options(formula.intercepts, options)
        return _design_of(formula, source, stacking.Reading(options, formula_of, text.strip()), completed)
    except stray_text.StrayTextError as error:
        raise InputError(stray_text.refusal(error.raw, error.key, gave_frame=gave_frame)) from None


def _design_of(
    formula: Formula, source: Source, reading: stacking.Reading, completed: list[pd.DataFrame] | None = None
) -> Design:
    if completed is not None:
        return stacking.of_given_tables(completed, formula, source, reading)
    if reading.options.missing == "impute":
        return stacking.of_imputed_tables(formula, source, reading)
    return reading.lay_out(make_model_frame(formula, source, reading.options, reading.formula_text))


def _mixed_options(intercepts: Sequence[Term], options: Options) -> Options:
    """Give the options of the mixed model that some random intercepts ask for, unless the user's contradict them."""
    if options.mixed is None:
        raise random_effects.other_loss_error(intercepts[0], takes_strata=options.takes_survival_times)
    if options.loss_options.get("dispersion") is not None:
        raise random_effects.dispersion_error(intercepts[0])
    with_one, with_several = options.mixed
    return with_one if len(intercepts) == 1 else with_several


def from_arrays(endog: Any, exog: Any, intercept: bool, options: Options) -> Design:
    """Make the design of a response and a table of predictors. A constant column is taken as the intercept."""
    if isinstance(endog, str):
        raise InputError(
            "The first argument is the response's values. For a formula, use .from_formula(formula, data)."
        )
    if tables.is_list_of_tables(exog):
        raise InputError("For a list of completed tables, use SubsetSearch.from_formula(formula, tables).")
    source = _source_of(_frame_of_predictors(exog, endog), options, frames.is_frame(exog))
    responses = arrays.aligned_columns(endog, source.frame.index, "endog")
    keys = [source.columns.key(key) for key in source.take_possible_predictors()]  # this refuses a repeated name
    for y in responses:
        if y.name in keys and y.equals(source.frame[y.name]):
            raise InputError(f"The response {y.name!r} is also a column of exog. Drop it from exog.")

    has_intercept = check_flag("intercept", intercept)
    constant = next((key for key in keys if _is_nonzero_constant(source.column(key))), None)
    if constant is not None:
        keys.remove(constant)
        has_intercept = True
        source.notes.append(Note("The constant column {key} is taken as the intercept.", key=quoted(constant)))

    def formula_of(_: Source) -> Formula:
        # The user has named no column, so each is treated as if the formula were "y ~ .".
        return _formula_of_columns(responses, keys, has_intercept)._replace(dotted=set(keys))

    reading = stacking.Reading(options, formula_of, positions=tuple(source.columns.keys))
    try:
        return _design_of(formula_of(source), source, reading)
    except stray_text.StrayTextError as error:  # with no expression to compute, only the response can raise this
        raise InputError(stray_text.refusal(error.raw, error.key, gave_frame=frames.is_frame(endog))) from None


def from_features(y: FloatArray, features: pd.DataFrame, intercept: bool, options: Options) -> Design:
    """Make the design of scikit-learn's X and y. Every feature is a candidate, even if it is constant."""
    source = _source_of(features, options, gave_frame=False)
    formula = _formula_of_columns([pd.Series(y, features.index)], source.columns.keys, intercept)
    return lay_out(make_model_frame(formula, source, options), options)


def _source_of(frame: pd.DataFrame, options: Options, gave_frame: bool) -> Source:
    options.check()
    return Source(frame, options.weights, options.offset, options.groups, gave_frame=gave_frame)


def _frame_of_predictors(exog: Any, endog: Any) -> pd.DataFrame:
    """Give ``exog`` as a frame. If it has no labels for its rows, it takes those of ``endog``."""
    if isinstance(exog, pd.Series):
        exog = exog.to_frame("x1" if exog.name is None else exog.name)
    if isinstance(exog, Mapping) or hasattr(exog, "columns"):
        frame = frames.as_frame(exog, "exog")
    else:
        frame = _with_constant_named(arrays.as_table(exog, "exog"))

    only_endog_has_labels = isinstance(endog, pd.Series | pd.DataFrame) and not isinstance(exog, pd.DataFrame)
    if only_endog_has_labels and len(endog) == len(frame):
        return frame.set_axis(endog.index)
    return frame


def _with_constant_named(frame: pd.DataFrame) -> pd.DataFrame:
    """Rename x1, x2, ... as statsmodels does: the first constant column is "const", and the numbering skips it."""
    for position, (_, column) in enumerate(frame.items()):
        if _is_nonzero_constant(column):
            names = list(frame.columns[:-1])
            names.insert(position, "const")
            return frame.set_axis(names, axis=1)
    return frame


def _is_nonzero_constant(column: Any) -> bool:
    """Tell whether a Series or an array is one number other than 0 wherever it is not missing."""
    if column.dtype.kind not in "iuf":
        return False
    values = column if isinstance(column, np.ndarray) else as_floats(read_column(column, ""))
    smallest = np.fmin.reduce(values)
    largest = np.fmax.reduce(values)
    return bool(smallest == largest and largest != 0)


class _EndogKey:
    """The key of a response that was given on its own. It equals the key of no column, whatever their names."""

    def __repr__(self) -> str:
        return "endog"


def _formula_of_columns(responses: list[pd.Series], keys: list[Hashable], intercept: bool) -> Formula:
    """Make the formula that has a term for each of some columns, and a response that was given on its own."""
    left_side = []
    for number, y in enumerate(responses, start=1):
        default_label = "y" if len(responses) == 1 else f"y{number}"
        label = default_label if y.name is None else str(y.name)
        endog_key = _EndogKey()
        expression = Expression(label, variables=(endog_key,))
        expression.outside = {endog_key: y}
        left_side.append(expression)
    response_name = " + ".join(expression.label for expression in left_side)
    terms: list[Term] = [(Expression.of_column(key),) for key in keys]
    return Formula(response_name, left_side, terms, offsets=[], intercept=intercept, dotted=set())
