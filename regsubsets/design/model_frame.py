"""The model frame, as R calls it: the rows that take part, and the response and each factor in those rows."""

import functools
import itertools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, counted
from regsubsets._notes import Note
from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.design.data import arrays, file_advice, frames, rows, stray_text, suspect_factors
from regsubsets.design.data.limits import MAX_REPEATED_ROWS, check_range, check_shape
from regsubsets.design.data.source import Source, Vector
from regsubsets.design.formula import variables
from regsubsets.design.formula.expression import Expression
from regsubsets.design.formula.factors import Factor
from regsubsets.design.formula.parsing import Formula
from regsubsets.design.formula.running import unmarked_rows
from regsubsets.design.formula.terms import Term, term_name
from regsubsets.design.formula.variables import Variable
from regsubsets.design.groups import combine_groups, read_groups
from regsubsets.design.intercepts import check_intercepts, notes_on_fixed_groups
from regsubsets.design.offset import check_offset
from regsubsets.design.options import Options
from regsubsets.design.response import Observed, Origin, Response, Strata
from regsubsets.sampling.groups import Groups, groups_to_deal_out
from regsubsets.sampling.observations import RowSelection
from regsubsets.sampling.scheme import Sampling
from regsubsets.sampling.weights import refuse_if_in_doubt

_FEWEST_ROWS = 2
_LONGEST_FORMULA_QUOTED = 200


class ModelFrame(NamedTuple):
    """A formula, evaluated on the rows that take part."""

    response: Response
    terms: list[tuple[Factor, ...]]
    intercept: bool
    values: dict[Factor, Any]  #: of each factor: a matrix of numbers, or the code of each row's level
    variables: dict[Hashable, pd.Series]  #: see ``Design.variables``
    source_index: pd.Index  #: the index of the data as they were given
    rows: IntArray  #: the position in that index of each row that takes part
    gave_frame: bool  #: False if the user gave arrays
    notes: tuple[Note, ...]


def make_model_frame(formula: Formula, source: Source, options: Options, formula_text: str | None = None) -> ModelFrame:
    """Choose the rows, and compute the response and each factor in them. ``formula_text`` is None for arrays."""
    predictors = list(dict.fromkeys(itertools.chain.from_iterable(formula.terms)))
    _check_before_reading(formula, predictors, source, options)

    weights = _read_vector(source.weights, "weights")
    offset = _read_vector(source.offset, "offset")
    given_groups = _expression_of_groups(source.groups)
    labelling = list(dict.fromkeys(itertools.chain(formula.strata, *formula.intercepts)))
    expressions = [*formula.responses, *formula.offsets, *labelling, *predictors]
    if given_groups is not None:
        expressions.append(given_groups)
    on_all_rows = variables.read_all(expressions, source.column, source.frame.index, weights)
    response_variables = [on_all_rows[expression] for expression in formula.responses]
    outcomes = response_variables[-2:] if formula.is_survival else response_variables  # an age at entry may predict
    _refuse_response_as_predictor(outcomes, [on_all_rows[expression] for expression in predictors])

    of_terms = {key for expression in predictors for key in expression.variables}
    keep = _choose_rows(_all_missing(on_all_rows, offset, source), weights, source, options.missing, of_terms)
    if options.takes_survival_times:
        _refuse_plus_signs(response_variables[0])
    for expression in labelling:
        _check_labels(on_all_rows[expression], keep, source, is_in_formula=True)
    if given_groups is not None:
        _check_labels(on_all_rows[given_groups], keep, source, is_in_formula=False)
    sampling = _grouped_rows(formula.intercepts, given_groups, on_all_rows, keep, source, options)
    if weights is not None:
        sampling = sampling.with_weights(weights[keep], options.weight_type or options.default_weight_type)
    observed = _observe(formula, on_all_rows, keep, sampling, offset, source)
    if options.takes_survival_times:
        observed = observed._replace(origins=tuple(_origin_of(variable, keep) for variable in response_variables))
    response, keep = _drop_uninformative_rows(options.read_response(observed), keep, source)
    check_intercepts(response, has_error_variance=options.has_error_variance)

    has_response = unmarked_rows(variables.missing_by_cause(response_variables).values(), len(keep))
    kept_variables = _variables_to_keep(formula, on_all_rows)
    if source.offset.key is not None:
        kept_variables.setdefault(source.offset.key, pd.Series(offset, copy=True))
    counts = _counts_of(response.sampling)
    factor_of: dict[Expression, Factor] = {}
    values: dict[Factor, Any] = {}
    for expression in predictors:
        variable = on_all_rows.pop(expression)  # this frees its memory once its kept rows are copied
        if isinstance(variable, variables.Levels):
            bare_factor = _bare_factor(variable, formula, source, formula_text, has_counts=counts is not None)
            source.notes += bare_factor.check(keep, has_response)
        factor, kept_values = variable.learn(keep, source.notes, counts)
        factor_of[expression] = factor
        values[factor] = kept_values
    _warn_of_numeric_categories(list(factor_of.values()))

    if response.sampling.has_counts and options.weight_type is None:
        refuse_if_in_doubt(response.sampling.counts, [response.y, *values.values()])

    terms = [tuple(map(factor_of.__getitem__, term)) for term in formula.terms]
    source.notes += notes_on_fixed_groups(response.sampling.intercepts, terms, values)
    frame = ModelFrame(
        response=response,
        terms=terms,
        intercept=formula.intercept,
        values=values,
        variables=kept_variables,
        source_index=source.frame.index,
        rows=np.flatnonzero(keep),
        gave_frame=source.gave_frame,
        notes=tuple(source.notes),
    )
    return _long_table(frame) if response.sampling.has_counts and not response.takes_counts else frame


def _grouped_rows(
    intercept_terms: Sequence[Term],
    given_groups: Expression | None,
    on_all_rows: Mapping[Expression, Variable],
    keep: BoolArray,
    source: Source,
    options: Options,
) -> Sampling:
    """Read the groups of each random intercept, and those that the checks deal out."""

    @functools.cache
    def groups_of(factor: Expression) -> Groups:
        return read_groups(on_all_rows[factor], keep, _raw_column(factor, source))

    intercepts = [combine_groups(list(map(groups_of, term))) for term in intercept_terms]
    intercepts.sort(key=lambda groups: len(groups.labels))
    if given_groups is None and not intercepts:
        if options.models_groups:
            raise InputError(
                f'loss="{options.loss}" needs the groups. Add + (1 | school) to the formula, or pass groups=.'
            )
        return Sampling(int(keep.sum()))

    groups = groups_to_deal_out(intercepts) if given_groups is None else combine_groups([groups_of(given_groups)])
    if options.models_groups and not intercepts:
        intercepts = [groups]
    return Sampling(int(keep.sum()), groups=groups, intercepts=tuple(intercepts))


def _counts_of(sampling: Sampling) -> FloatArray | None:
    return sampling.counts if sampling.has_counts else None


def _long_table(frame: ModelFrame) -> ModelFrame:
    """Repeat each row as often as its frequency weight says."""
    sampling = frame.response.sampling
    if sampling.nobs > MAX_REPEATED_ROWS:
        raise InputError(
            f"As frequencies, the weights stand for {sampling.nobs:,} rows. Under this loss each is written out, and "
            f'the limit is {MAX_REPEATED_ROWS:,}. If they are the weights of a survey, pass weight_type="sampling". '
            "Otherwise search a random sample of the observations."
        )
    long = sampling.written_out()
    values = {factor: values[long.rows] for factor, values in frame.values.items()}
    return frame._replace(response=frame.response.take(long), values=values, rows=frame.rows[long.rows])


def _variables_to_keep(formula: Formula, on_all_rows: Mapping[Expression, Variable]) -> dict[Hashable, pd.Series]:
    """Copy the columns that the terms and the offset read, but not numbers that are just a term by themselves."""
    expressions = list(formula.offsets)
    for term in formula.terms:
        if len(term) > 1 or not isinstance(on_all_rows[term[0]], variables.Numbers):
            expressions += term
    kept = {}
    for expression in dict.fromkeys(expressions):
        for key, column in zip(expression.variables, on_all_rows[expression].columns(), strict=True):
            if key not in kept:
                kept[key] = pd.Series(column.array, dtype=column.dtype, copy=True)
    return kept


def _check_before_reading(formula: Formula, predictors: list[Expression], source: Source, options: Options) -> None:
    """Make the checks that need no factor's values."""
    if source.gave_frame:
        file_advice.warn_if_shifted(source.frame)
    if formula.terms:  # each term takes at least one column
        check_shape(len(source.frame), len(formula.terms), term_name(formula.terms[0]))
    if source.gave_frame:
        for expression in predictors:
            if expression.is_column and expression.variables[0] in formula.dotted:
                file_advice.check_has_name(expression.variables[0])
    if formula.offsets:
        _check_offset_term(formula.offsets[0].label, source, options)
    if not options.takes_survival_times:
        _refuse_survival_terms(formula, options)


def _refuse_survival_terms(formula: Formula, options: Options) -> None:
    if formula.is_survival:
        raise InputError(f'{formula.response_name} has no meaning with {options.loss_as_written}. Use loss="cox".')
    if formula.strata:
        label = formula.strata[0].label
        raise InputError(
            f"strata({label}) has no meaning with {options.loss_as_written}. For an intercept in each stratum, write "
            f'C({label}), and pass force_in="C({label})".'
        )


def _check_offset_term(label: str, source: Source, options: Options) -> None:
    """Refuse an ``offset()`` in the formula if the loss takes none, or if ``offset=`` gives one too."""
    if not options.takes_offset:
        raise InputError(
            f"offset({label}) has no meaning with {options.loss_as_written}. Subtract {label} from the response, "
            'inside I(), if that is a measurement. For counts with an exposure, use loss="poisson". Otherwise make it '
            "a term, and force that in."
        )
    if source.offset.values is not None:
        raise InputError(
            f"The offset is given twice: as offset({label}) in the formula, and as offset=. Keep one. To add two "
            "offsets, write both in the formula."
        )


def _expression_of_groups(groups: Vector) -> Expression | None:
    """Make a factor of ``groups=``, so that it is read as any column of a formula is."""
    if groups.values is None:
        return None
    if groups.key is not None:
        return Expression.of_column(groups.key)
    name = groups.values.name if isinstance(groups.values.name, str) else "groups"
    expression = Expression(name, variables=(name,))
    expression.outside = {name: groups.values}
    return expression


def _check_labels(variable: Variable, keep: BoolArray, source: Source, *, is_in_formula: bool) -> None:
    """Check a bare column that labels the groups or the strata."""
    if not isinstance(variable, variables.Levels):
        return
    (key,) = variable.expression.variables
    if is_in_formula:
        how_to_confirm = f"write C({frames.in_formula(key)})"
    else:
        how_to_confirm = "number the labels with pandas.factorize(), and pass those numbers as groups="
    raw, column = variable.raw[keep], variable.column[keep]
    suspect_factors.check_labels(key, raw, column, how_to_confirm, gave_frame=source.gave_frame)


def _raw_column(expression: Expression, source: Source) -> pd.Series | None:
    """Give the column that an expression consists of, as it came, or None if the expression is computed."""
    if not expression.is_column:
        return None
    (key,) = expression.variables
    if key in expression.outside:
        return arrays.aligned(expression.outside[key], source.frame.index, str(key))
    return source.frame[key]


def _read_vector(vector: Vector, name: str) -> FloatArray | None:
    return None if vector.values is None else arrays.read_numbers(vector.values, name)


def _refuse_response_as_predictor(responses: list[Variable], predictors: list[Variable]) -> None:
    """Refuse a predictor that is computed from a column of the response, since it would explain that by itself."""
    every_response_key = set().union(*(response.expression.variables for response in responses))
    for response, predictor in itertools.product(responses, predictors):
        is_same = predictor.expression is response.expression
        if not is_same and not _is_computed_from(predictor, response):
            continue
        # The number of trials is computed from both the successes and the failures, and may well be a predictor.
        is_total = len(responses) > 1 and every_response_key.issubset(predictor.expression.variables)
        if is_same or not is_total:
            label = predictor.expression.label
            raise InputError(f"The response is among the predictors, as {label!r}. Remove it from the right of ~.")


def _is_computed_from(predictor: Variable, response: Variable) -> bool:
    """Tell whether a predictor reads all the variables of the response, and in the same row. A lag does not."""
    response_keys = set(response.expression.variables)
    if not response_keys or not response_keys.issubset(predictor.expression.variables):
        return False
    return not _reads_neighbouring_rows(response) and not _reads_neighbouring_rows(predictor)


def _reads_neighbouring_rows(variable: Variable) -> bool:
    return variable.reach in ("neighbours", "earlier")


def _all_missing(
    on_all_rows: Mapping[Expression, Variable], offset: FloatArray | None, source: Source
) -> dict[Hashable, BoolArray]:
    """Mark the rows in which each variable is missing, and those in which ``offset=`` is."""
    missing = variables.missing_by_cause(on_all_rows.values())
    if offset is not None and np.isnan(offset).any():
        key = "the offset" if source.offset.key is None else source.offset.key
        missing[key] = np.isnan(offset) | missing.get(key, False)  # its column may be a variable of the formula too
    return missing


def _choose_rows(
    missing_rows: dict[Hashable, BoolArray],
    weights: FloatArray | None,
    source: Source,
    missing: str,
    of_terms: set[Hashable],
) -> BoolArray:
    """Mark the rows that have no missing value and a positive weight."""
    keep, notes = rows.complete_rows(source.frame, missing_rows, missing, of_terms)
    source.notes += notes
    if weights is None:
        _check_enough_rows(keep, source)
        return keep

    rows.check_weights(weights, keep)
    n_zero_weights = int(np.sum(keep & (weights == 0)))
    if n_zero_weights > 0:
        source.notes.append(_note_of_dropped_rows(n_zero_weights, "zero weight"))
    keep &= weights > 0
    _check_enough_rows(keep, source)
    check_range(weights[keep], "weights")
    return keep


def _drop_uninformative_rows(response: Response, keep: BoolArray, source: Source) -> tuple[Response, BoolArray]:
    """Give the response and the marks of the kept rows, without the rows that tell the loss nothing."""
    is_empty, reason = response.empty_rows()
    if not is_empty.any():
        return response, keep
    source.notes.append(_note_of_dropped_rows(int(is_empty.sum()), reason))
    still_kept = keep.copy()
    still_kept[keep] = ~is_empty  # the response has only the rows that were kept
    _check_enough_rows(still_kept, source)
    return response.take(RowSelection(np.flatnonzero(~is_empty))), still_kept


def _note_of_dropped_rows(count: int, reason: str) -> Note:
    return Note("Dropped {rows} with {reason}.", rows=counted(count, "row"), reason=reason)


def _check_enough_rows(keep: BoolArray, source: Source) -> None:
    """Refuse too few rows. The notes so far say where the others went."""
    if keep.sum() < _FEWEST_ROWS:
        how_many = "Only one row is" if keep.any() else "No rows are"
        raise InputError(f"{how_many} left, and a fit needs two. {' '.join(source.notes)}")


def _observe(
    formula: Formula,
    on_all_rows: Mapping[Expression, Variable],
    keep: BoolArray,
    sampling: Sampling,
    offset: FloatArray | None,
    source: Source,
) -> Observed:
    """Compute the response and the offset in the rows that are kept."""
    counts = _counts_of(sampling)
    response_values: list[Any] = []
    response_factors: list[Factor] = []
    for expression in formula.responses:
        factor, values = _learn_refusing_strays(on_all_rows[expression], keep, source, counts)
        if factor.levels is None:
            check_range(values.ravel(), expression.label)
        response_factors.append(factor)
        response_values.append(values)

    offset_summands: list[FloatArray] = []
    offset_factors: list[Factor] = []
    if offset is not None:
        offset_summands.append(offset[keep])
    if source.offset.key is not None:
        offset_factors.append(Factor(Expression.of_column(source.offset.key)))
    for expression in formula.offsets:
        factor, values = _learn_refusing_strays(on_all_rows[expression], keep, source, counts)
        if factor.levels or factor.width > 1:
            raise InputError(f"offset({expression.label}) must be one column of numbers. Convert it.")
        offset_summands.append(values[:, 0])
        offset_factors.append(factor)

    strata = [on_all_rows[expression].learn(keep, source.notes, counts) for expression in formula.strata]
    return Observed(
        name=formula.response_name,
        factors=tuple(response_factors),
        values=tuple(response_values),
        sampling=sampling,
        offset=check_offset(np.sum(offset_summands, axis=0)) if offset_summands else None,
        offset_factors=tuple(offset_factors),
        strata=Strata(tuple(factor for factor, _ in strata), tuple(values for _, values in strata)),
    )


def _origin_of(variable: Variable, keep: BoolArray) -> Origin | None:
    column = variable.only_column()
    return None if column is None else Origin(kept=column[keep], dropped=column[~keep])


def _refuse_plus_signs(time: Variable) -> None:
    """Refuse times such as "25+". The usual cure for stray text, to read it as missing, would drop the censored."""
    if not isinstance(time, variables.Levels) or not time.column.astype(str).str.fullmatch(r"[\d.]+ *\+").any():
        return
    label = time.expression.label
    raise InputError(
        f"The time {label!r} marks censoring with a plus sign. Make two columns of it: with text = "
        f"data[{label!r}].astype(str), the event is ~text.str.endswith('+'), and the time is "
        "text.str.rstrip('+').astype(float)."
    )


def _learn_refusing_strays(
    variable: Variable, keep: BoolArray, source: Source, counts: FloatArray | None
) -> tuple[Factor, Any]:
    """Give a response or an offset as a factor with its values, unless it is numbers that were read as text."""
    if isinstance(variable, variables.Levels) and stray_text.looks_numeric(variable.column):
        raise stray_text.stray_text_error(variable.raw, variable.expression.variables[0])
    return variable.learn(keep, source.notes, counts)


def _bare_factor(
    variable: variables.Levels, formula: Formula, source: Source, formula_text: str | None, *, has_counts: bool
) -> suspect_factors.BareFactor:
    return suspect_factors.BareFactor(
        key=variable.expression.variables[0],
        raw=variable.raw,
        column=variable.column,
        gave_frame=source.gave_frame,
        has_counts=has_counts,
        how_to_leave_out=_how_to_leave_out(variable.expression, formula, formula_text),
    )


def _how_to_leave_out(column: Expression, formula: Formula, formula_text: str | None) -> str:
    """Give what follows "Leave it out" in a message about a column, with the code that does so if that is short."""
    (key,) = column.variables
    if formula_text is None:
        return f" (exog.drop(columns=[{key!r}]))"
    terms_with_column = [term for term in formula.terms if column in term]
    is_only_main_effect = terms_with_column == [(column,)]
    if is_only_main_effect and len(formula_text) < _LONGEST_FORMULA_QUOTED:
        return f" of the formula ({formula_text} - {frames.in_formula(key)})"
    if key in formula.dotted:
        return f" (data.drop(columns=[{key!r}]))"
    return " of the formula"


def _warn_of_numeric_categories(factors: list[Factor]) -> None:
    """Check the bare columns that are pandas categories, in case they are measurements."""
    levels_by_key = {}
    for factor in factors:
        if factor.levels and factor.expression.is_column and isinstance(factor.dtypes[0], pd.CategoricalDtype):
            levels_by_key[factor.expression.variables[0]] = factor.levels
    if levels_by_key:
        n_main_effect_columns = sum(len(factor.levels) - 1 if factor.levels else factor.width for factor in factors)
        suspect_factors.warn_of_numeric_categories(levels_by_key, n_main_effect_columns)
