"""The columns of each term, and their values in any rows. patsy chooses the contrasts."""

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import patsy

from regsubsets._errors import InputError, counted, warn
from regsubsets._notes import listing
from regsubsets._typing import BoolArray, FloatArray, Model
from regsubsets.design.data.limits import check_shape
from regsubsets.design.formula.factors import Factor
from regsubsets.design.matrix.new_rows import evaluate_rows
from regsubsets.design.matrix.row_space import RowSpace

INTERCEPT = "Intercept"

#: patsy codes a term as one or more *subterms*. Each has some of the term's factors, and gives a contrast matrix for a
#: categorical one and None for a numeric one. For example, ``a:b`` without its margins may be coded as ``b + a:b``.
_Subterm: TypeAlias = dict[Factor, Any]


class FactorColumn(NamedTuple):
    """One column of the coding of one factor. A column of the design matrix has one as its *part* from each factor."""

    factor: Factor
    suffix: str  #: what follows the factor's label in the column's name, such as "[T.b]"
    source: int | FloatArray  #: for a numeric factor, which of its columns; otherwise the number for each level


class Column(NamedTuple):
    """A column of the design matrix, which is the product of its parts."""

    term: int  #: the position of its term in the formula
    parts: tuple[FactorColumn, ...]

    @property
    def name(self) -> str:
        """The name that patsy would give it."""
        return ":".join(part.factor.expression.label + part.suffix for part in self.parts)

    @property
    def term_name(self) -> str:
        """That name without its levels, which is the name of its term."""
        return ":".join(part.factor.expression.label for part in self.parts)


def name_of_term(term: tuple[Factor, ...]) -> str:
    """Give the name under which a term appears in results."""
    return ":".join(factor.expression.label for factor in term)


def lacks_a_margin(terms: Sequence[tuple[Factor, ...]], intercept: bool) -> bool:
    """Tell whether leaving one categorical factor out of some term gives a term that the formula lacks.

    The margin of a main effect is the intercept. Only if one is lacking can patsy's coding of a term depend on other
    terms than its margins.
    """
    present = {frozenset(term) for term in terms}
    if intercept:
        present.add(frozenset())
    for term in terms:
        for factor in term:
            if factor.levels and frozenset(term) - {factor} not in present:
                return True
    return False


def plan_columns(
    terms: Sequence[tuple[Factor, ...]], intercept: bool, n_rows: int, margins: Sequence[Model] | None = None
) -> list[Column]:
    """List the columns of some terms, in their order, as patsy codes the formula of them all.

    If the ``margins`` of each term are given, it is instead coded as if they alone came before it. It then adds the
    same to every model that has it. Without an intercept, for example, each factor gets a column for every level.
    """
    _check_size(terms, n_rows)
    if any(factor.levels for factor in itertools.chain.from_iterable(terms)):
        subterms_of_terms = _ask_patsy_for_subterms(terms, intercept, margins)
    else:
        subterms_of_terms = [[dict.fromkeys(term)] for term in terms]

    columns: list[Column] = []
    for number, term in enumerate(terms):
        term_columns = []
        for subterm in subterms_of_terms[number]:
            term_columns += _columns_of_subterm(number, subterm)
        columns += term_columns or [_column_of_zeros(number, term)]
    return columns


def _check_size(terms: Sequence[tuple[Factor, ...]], n_rows: int) -> None:
    """Refuse terms that would be too large even if each factor lost a level, before patsy takes the memory."""
    if not terms:
        return
    widths = [math.prod(map(_fewest_columns, term)) for term in terms]
    widest_term = terms[widths.index(max(widths))]
    check_shape(n_rows, sum(widths), name_of_term(widest_term))


def _fewest_columns(factor: Factor) -> int:
    return max(len(factor.levels) - 1, 1) if factor.levels else factor.width


def _columns_of_subterm(term_number: int, subterm: _Subterm) -> list[Column]:
    """Give a column for each way to take one part from each factor. The first factor varies fastest, as in R."""
    parts_of_factors = [_parts_of(factor, contrast) for factor, contrast in subterm.items()]
    # itertools.product varies its last argument fastest, so the factors go in backwards and are turned round again.
    return [Column(term_number, parts[::-1]) for parts in itertools.product(*reversed(parts_of_factors))]


def _parts_of(factor: Factor, contrast: Any) -> list[FactorColumn]:
    """Give a part for each column of a factor's contrast matrix, or for each column of a numeric factor."""
    if contrast is not None:
        suffixes = enumerate(contrast.column_suffixes)
        return [FactorColumn(factor, suffix, contrast.matrix[:, column].copy()) for column, suffix in suffixes]
    if factor.width == 1:
        return [FactorColumn(factor, "", 0)]
    return [FactorColumn(factor, f"[{column}]", column) for column in range(factor.width)]


def _column_of_zeros(term_number: int, term: tuple[Factor, ...]) -> Column:
    """Stand in for a term that has no columns, because a factor has only one level. It can never enter a model."""
    parts = []
    for factor in term:
        source = np.zeros(len(factor.levels)) if factor.levels else 0
        parts.append(FactorColumn(factor, "", source))
    return Column(term_number, tuple(parts))


def _ask_patsy_for_subterms(
    terms: Sequence[tuple[Factor, ...]], intercept: bool, margins: Sequence[Model] | None
) -> list[list[_Subterm]]:
    """Give the subterms of each term. They depend only on the levels, so patsy is shown just one made-up row."""
    factors = list(dict.fromkeys(itertools.chain.from_iterable(terms)))
    patsy_factors = {factor: patsy.LookupFactor(f"f{number}") for number, factor in enumerate(factors)}
    patsy_terms = [patsy.Term(list(map(patsy_factors.__getitem__, term))) for term in terms]
    leading_terms = [patsy.INTERCEPT] if intercept else []

    if margins is None:
        (whole_design,) = _plan_with_patsy([leading_terms + patsy_terms], patsy_factors)
        design_of_each_term = [whole_design for _ in terms]
    else:
        formulas = []
        for term, its_margins in zip(patsy_terms, margins, strict=True):
            margin_terms = [patsy_terms[margin] for margin in its_margins]
            formulas.append([*leading_terms, *margin_terms, term])
        design_of_each_term = _plan_with_patsy(formulas, patsy_factors)

    our_factors = {patsy_factor: factor for factor, patsy_factor in patsy_factors.items()}
    subterms_of_terms = []
    for term, design_info in zip(patsy_terms, design_of_each_term, strict=True):
        subterms = []
        for info in design_info.term_codings[term]:
            subterms.append({our_factors[factor]: info.contrast_matrices.get(factor) for factor in info.factors})
        subterms_of_terms.append(subterms)
    return subterms_of_terms


def _plan_with_patsy(formulas: list[list[Any]], patsy_factors: Mapping[Factor, Any]) -> list[Any]:
    """Get patsy's ``DesignInfo`` for each of some lists of its terms."""
    row = {patsy_factor.name(): _made_up_value(factor) for factor, patsy_factor in patsy_factors.items()}
    try:
        return list(patsy.design_matrix_builders(formulas, lambda: iter([row]), patsy.EvalEnvironment([])))
    except Exception as error:  # a contrast is the user's code, so it may raise anything
        labels = ", ".join(factor.expression.label for factor in patsy_factors if factor.contrast is not None)
        reason = error.message if isinstance(error, patsy.PatsyError) else error
        raise InputError(
            f"The contrasts of {labels} cannot be built: {reason}. Check them against the levels."
        ) from None


def _made_up_value(factor: Factor) -> Any:
    """Give one row of a factor, from which patsy learns its width, or its levels and its contrast."""
    if not factor.levels:
        return np.zeros((1, factor.width))
    first_level = np.empty(1, dtype=object)  # np.array would take a level that is a tuple for a row of several
    first_level[0] = factor.levels[0]
    return patsy.builtins.C(first_level, factor.contrast, factor.levels)


def fill(columns: Sequence[Column], values: Mapping[Factor, Any], n_rows: int) -> FloatArray:
    """Compute columns of the design matrix. ``values`` has, for each factor, its numbers or each row's level code."""
    matrix = np.ones((n_rows, len(columns)), order="F")
    with np.errstate(over="ignore"):  # the range of each column is checked later, with its name in the message
        for product, column in zip(matrix.T, columns, strict=True):
            for factor, _, source in column.parts:
                if isinstance(source, int):
                    product *= values[factor][:, source]
                else:
                    level_codes = values[factor]
                    product *= source[level_codes]
    return matrix


@dataclass(frozen=True, eq=False)
class Coder:
    """Builds a model's design matrix for new rows."""

    columns: tuple[Column, ...]  #: those that have a coefficient
    intercept: bool
    positions: tuple[Hashable, ...] | None  #: the names of the columns of ``exog``, if the search was given arrays
    terms: tuple[str, ...]
    aliased: tuple[Column, ...] = ()  #: the model's other columns
    row_space: RowSpace | None = None  #: of ``columns + aliased`` in the fitted rows; None if no column is aliased
    #: For each candidate of the search, in the order of the formula, whether the model includes it.
    candidates: Mapping[str, bool] = field(default_factory=dict)
    #: For an average, the coders of those of its models that have aliased columns. A row must be estimable in each.
    members: tuple["Coder", ...] = ()

    @property
    def names(self) -> list[str]:
        """The names of the coefficients."""
        names = [column.name for column in self.columns]
        return [INTERCEPT, *names] if self.intercept else names

    @property
    def factors(self) -> tuple[Factor, ...]:
        """The factors of the model's columns, with each once."""
        parts = itertools.chain.from_iterable(column.parts for column in self.columns + self.aliased)
        factors = [part.factor for part in parts]
        for member in self.members:
            factors += member.factors
        return tuple(dict.fromkeys(factors))

    def encode(self, data: Any, *, silent: bool = False) -> pd.DataFrame:
        """Give the design matrix of new rows. A row is all NaN if it lacks a needed value, or cannot be estimated.

        A warning tells of the second kind, unless the call is ``silent``.
        """
        index, complete, values = evaluate_rows(self.factors, data, self.positions)
        n_complete = int(complete.sum())
        matrix = np.full((len(index), int(self.intercept) + len(self.columns)), np.nan)
        if n_complete == 0:
            return pd.DataFrame(matrix, index=index, columns=self.names)

        intercept_column = np.ones((n_complete, int(self.intercept)))
        coded = np.hstack([intercept_column, fill(self.columns, values, n_complete)])
        is_inestimable, blamed = self._inestimable_rows(values, n_complete)
        coded[is_inestimable] = np.nan
        matrix[complete] = coded
        if blamed and not silent:
            warn(
                f"The data cannot estimate the prediction for {counted(int(is_inestimable.sum()), 'row')}, so it is "
                f"NaN. No fitted row has such a combination of values, and it would need the aliased {listing(blamed)}."
            )
        return pd.DataFrame(matrix, index=index, columns=self.names)

    def _inestimable_rows(self, values: Mapping[Factor, Any], n_rows: int) -> tuple[BoolArray, list[str]]:
        """Mark the rows that this model, or any of its members, cannot estimate. Name the aliased columns to blame."""
        is_inestimable = np.zeros(n_rows, dtype=bool)
        blamed = []
        for coder in (self, *self.members):
            if coder.row_space is None:
                continue
            columns = coder.columns + coder.aliased
            breaches = coder.row_space.breaches(fill(columns, values, n_rows))
            is_inestimable |= breaches.any(axis=1)
            breached = np.array(coder.row_space.aliased, dtype=np.intp)[breaches.any(axis=0)]
            blamed += [columns[place].name for place in breached]
        return is_inestimable, list(dict.fromkeys(blamed))
