"""From a formula and incomplete data to what imputes them: which cells are filled, and from which columns."""

import itertools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_integer, check_seed
from regsubsets._notes import listing
from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.design.completed import Imputer
from regsubsets.design.data.column_types import missing_in
from regsubsets.design.data.source import Source
from regsubsets.design.formula import variables
from regsubsets.design.formula.expression import Expression
from regsubsets.design.formula.parsing import Formula
from regsubsets.design.formula.running import unmarked_rows
from regsubsets.design.formula.variables import Variable
from regsubsets.design.model_frame import ModelFrame
from regsubsets.design.options import Options
from regsubsets.sampling.chained_equations import ChainedEquations, Incomplete

#: The default number of tables is the percentage of incomplete rows (White, Royston and Wood 2011), or else this.
_FEWEST_TABLES = 10
_MOST_TABLES = 1000
#: A variable is not imputed if it would take more columns than this, as an identifier would.
_MOST_COLUMNS = 50
MAKE_TABLES = "make the completed tables with a method that suits such data, and pass a list of them as the data."


def imputer_for(
    formula: Formula, source: Source, of_response: ModelFrame, options: Options
) -> tuple[Imputer, IntArray] | None:
    """Prepare to impute the variables of the terms, and give the rows to complete. Give None if they have no gap.

    ``of_response`` is the model frame of the formula without its terms. A row that is not in it is not completed.
    """
    predictors = list(dict.fromkeys(itertools.chain.from_iterable(formula.terms)))
    on_all_rows = variables.read_all(predictors, source.column, source.frame.index, None)
    keys = list(dict.fromkeys(key for expression in predictors for key in expression.variables))
    bare = {key: Expression.of_column(key) for key in keys if key in source.columns}
    as_columns = variables.read_all(list(bare.values()), source.column, source.frame.index, None)

    is_used = np.isin(np.arange(len(source.frame)), of_response.rows)
    missing = variables.missing_by_cause(on_all_rows.values())
    is_used &= unmarked_rows([rows for cause, rows in missing.items() if cause not in bare], len(is_used))
    to_impute = [key for key in bare if key in missing and missing[key][is_used].any()]
    if not to_impute:
        return None
    _check_rows_can_be_imputed(of_response, to_impute)

    blocks = [np.ones((len(is_used), 1)), _on_all_rows(of_response, of_response.response.for_imputing(), len(is_used))]
    if of_response.response.weights is not None:
        blocks.append(_on_all_rows(of_response, np.log(of_response.response.row_weights)[:, None], len(is_used)))
    for expression in (*formula.offsets, *formula.strata):
        (variable,) = variables.read_all([expression], source.column, source.frame.index, None).values()
        blocks.append(_coded(variable, is_used))

    incomplete = {}
    for key, expression in bare.items():
        block = _columns_of(key, as_columns[expression], on_all_rows, is_used, is_imputed=key in to_impute)
        if key in to_impute:
            first = sum(earlier.shape[1] for earlier in blocks)
            incomplete[key] = Incomplete(first + np.arange(block.shape[1]), missing_in(block) & is_used)
        blocks.append(block)

    by_gaps = dict(sorted(incomplete.items(), key=lambda item: item[1].is_missing.sum()))
    equations = ChainedEquations(
        values=_standardised(np.hstack(blocks)),
        incomplete=by_gaps,
        of_response=1 + np.arange(blocks[1].shape[1]),
        n_tables=_number_of_tables(options.imputations, incomplete, is_used),
    )
    columns = pd.DataFrame({key: source.frame[key].reset_index(drop=True).copy() for key in bare})
    return Imputer(columns, equations, seed=int(check_seed(options.seed).integers(2**63))), np.flatnonzero(is_used)


def _check_rows_can_be_imputed(of_response: ModelFrame, keys: list[Hashable]) -> None:
    sampling = of_response.response.sampling
    if sampling.groups is not None:
        raise InputError(
            f'missing="impute" takes the rows as independent, but these come in groups ({sampling.groups.name}), and '
            f"{listing(keys)} would be imputed without regard to them. Instead, {MAKE_TABLES}"
        )
    if sampling.weight_type == "frequency" and sampling.nobs > len(np.unique(of_response.rows)):
        raise InputError(
            'missing="impute" would give one value to all the observations that a row stands for. Write the rows out '
            'first, as in data.loc[data.index.repeat(data["count"])], and leave weights= out.'
        )


def _on_all_rows(frame: ModelFrame, values: FloatArray, n_rows: int) -> FloatArray:
    spread = np.full((n_rows, values.shape[1]), np.nan)
    spread[frame.rows] = values
    return spread


def _columns_of(
    key: Hashable, as_column: Variable, factors: Mapping[Expression, Variable], is_used: BoolArray, *, is_imputed: bool
) -> FloatArray:
    """Code a variable as the formula's factors of it alone do, so that ``log(x)`` is imputed on that scale."""
    own = [variable for expression, variable in factors.items() if expression.variables == (key,)]
    block = np.hstack([_coded(variable, is_used) for variable in own or [as_column]])
    if not is_imputed:
        has_gaps = np.isnan(block[is_used]).any(axis=0)  # which no factor needs, as in np.where(a, x, 0)
        return block[:, ~has_gaps]
    if block.shape[1] > _MOST_COLUMNS:
        raise InputError(
            f'{key!r} has too many levels for missing="impute". Merge some, or give its gaps a level of their own, or '
            f"{MAKE_TABLES}"
        )
    return block


def _coded(variable: Variable, is_used: BoolArray) -> FloatArray:
    """Give a factor's numbers, or a dummy for each of its levels but the first. A row that lacks it has NaN."""
    is_present = is_used & unmarked_rows(variable.missing.values(), len(is_used))
    if not is_present.any():
        raise InputError(f"{variable.expression.label!r} is missing in every row. Leave it out of the formula.")
    factor, values = variable.learn(is_present, notes=[])
    if factor.levels is not None:
        values = values[:, None] == np.arange(1, max(len(factor.levels), 2))
    coded = np.full((len(is_used), values.shape[1]), np.nan)
    coded[is_present] = values
    return coded


def _standardised(values: FloatArray) -> FloatArray:
    """Centre and scale every column but the first, and put 0 in the gaps."""
    centred = values[:, 1:] - np.nanmean(values[:, 1:], axis=0)
    deviations = np.nanstd(centred, axis=0)
    scaled = np.nan_to_num(centred / np.where(deviations > 0, deviations, 1.0))
    return np.column_stack([values[:, 0], scaled])


def _number_of_tables(given: Any, incomplete: Mapping[Hashable, Incomplete], is_used: BoolArray) -> int:
    if given is not None:
        return check_integer("imputations", given, 2, _MOST_TABLES)
    is_incomplete = np.any([variable.is_missing for variable in incomplete.values()], axis=0)
    return max(_FEWEST_TABLES, round(100 * int(is_incomplete.sum()) / int(is_used.sum())))


def check_gaps_are_not_used(formula: Formula, before: Source, after: Source, keys: list[Hashable]) -> None:
    """Refuse a factor that gives a value in a gap, as ``x.isna()`` does, if filling the gap changes that value."""
    for expression in dict.fromkeys(itertools.chain.from_iterable(formula.terms)):
        if expression.is_column or set(keys).isdisjoint(expression.variables):
            continue
        (unfilled,) = variables.read_all([expression], before.column, before.frame.index, None).values()
        had_value = unmarked_rows(unfilled.missing.values(), len(before.frame))
        had_gap = np.any([missing_in(column) for column in unfilled.columns()], axis=0)
        if not np.any(had_value & had_gap):
            continue
        (filled,) = variables.read_all([expression], after.column, after.frame.index, None).values()
        if not np.array_equal(unfilled.learn(had_value, notes=[])[1], filled.learn(had_value, notes=[])[1]):
            raise InputError(
                f"{expression.label!r} gives the gaps a meaning, which imputing them would change. Make it a column of "
                "the data, and put that in the formula."
            )
