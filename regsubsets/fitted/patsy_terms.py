"""A chosen model's terms as patsy describes them, which is how statsmodels knows a model's structure.

``term_structure`` says what a part and a subterm are.
"""

import itertools
from collections import OrderedDict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from regsubsets._typing import FloatArray
from regsubsets.design.formula.factors import Factor
from regsubsets.design.matrix.coding import Coder, Column, FactorColumn, fill
from regsubsets.design.matrix.new_rows import NewRows, evaluate_rows
from regsubsets.fitted.term_structure import (
    count_products,
    factors_in,
    factors_of,
    group_by_term,
    has_every_product,
    parts_by_factor,
)

#: The code by which a categorical of pandas marks a missing value.
_MISSING_CODE = -1

#: The parts of each factor of a subterm. Its columns are all their products.
_Subterm = dict[Factor, list[FactorColumn]]


@dataclass(frozen=True, eq=False)
class SearchFactor:
    """A factor for patsy, which reads data as the search did. ``origin``, `name` and `eval` are patsy's protocol."""

    label: str
    #: A categorical factor of the search, whose levels it gives; or else the columns whose numbers it gives.
    source: Factor | Sequence[Column]
    positions: tuple[Hashable, ...] | None  #: the names of the columns of ``exog``, if the search was given arrays
    origin = None

    @classmethod
    def of(cls, factor: Factor, positions: tuple[Hashable, ...] | None) -> "SearchFactor":
        """Stand for the whole of one of the search's factors."""
        label = factor.expression.label
        if factor.levels:
            return cls(label, factor, positions)
        columns = [column_of_factor(factor, position) for position in range(factor.width)]
        return cls(label, columns, positions)

    @property
    def factors(self) -> list[Factor]:
        """The search's factors that it reads."""
        return [self.source] if isinstance(self.source, Factor) else factors_of(self.source)

    def name(self) -> str:
        """Give the name from which patsy makes those of the coefficients."""
        return self.label

    def eval(self, state: Any, data: Any) -> Any:
        """Give a value for each row of the data, which is missing where a variable is. It needs no ``state``."""
        rows = evaluate_rows(self.factors, data, self.positions)
        if isinstance(self.source, Factor):
            return _levels_in(rows, self.source)
        return _numbers_in(rows, self.source)

    def factor_info(self) -> patsy.FactorInfo:
        """Give what patsy would have learned about the factor from the data: its levels, or its number of columns."""
        if isinstance(self.source, Factor):
            return patsy.FactorInfo(self, "categorical", None, categories=self.source.levels)
        return patsy.FactorInfo(self, "numerical", None, num_columns=len(self.source))


def column_of_factor(factor: Factor, source: int | FloatArray) -> Column:
    """Make a column from one factor alone, outside any term: its column at a position, or a number for each level."""
    return Column(0, (FactorColumn(factor, "", source),))


def _levels_in(rows: NewRows, factor: Factor) -> Any:
    """Give the level of each row, marked by ``C()`` with the user's contrast if there is one."""
    codes = np.full(len(rows.complete), _MISSING_CODE)
    if rows.complete.any():
        codes[rows.complete] = rows.values[factor]
    categories = pd.Index(factor.levels, dtype=object, tupleize_cols=False)  # a level may itself be a tuple
    levels = pd.Categorical.from_codes(codes, categories)
    if factor.contrast is None:
        return levels
    return patsy.builtins.C(levels, factor.contrast, factor.levels)


def _numbers_in(rows: NewRows, columns: Sequence[Column]) -> FloatArray:
    """Compute the columns, with NaN in the rows that are not complete."""
    numbers = np.full((len(rows.complete), len(columns)), np.nan)
    n_complete = int(rows.complete.sum())
    if n_complete > 0:
        numbers[rows.complete] = fill(columns, rows.values, n_complete)
    return numbers


def design_info(coder: Coder) -> patsy.DesignInfo:
    """Describe a model's columns so that patsy can name them, find those of each term, and build them for new data."""
    search_factors = {factor: SearchFactor.of(factor, coder.positions) for factor in factors_of(coder.columns)}
    term_codings: OrderedDict[patsy.Term, list[patsy.SubtermInfo]] = OrderedDict()  # patsy refuses a plain dict
    if coder.intercept:
        term_codings[patsy.INTERCEPT] = [patsy.SubtermInfo(factors=[], contrast_matrices={}, num_columns=1)]

    for columns in group_by_term(coder.columns):
        term = patsy.Term([search_factors[factor] for factor in factors_of(columns)])
        subterms = _split_into_subterms(columns)
        if all(map(_has_whole_numeric_factors, subterms)):
            term_codings[term] = [_subterm_info(subterm, search_factors) for subterm in subterms]
        else:
            # patsy cannot take just some columns of a spline, so the term becomes one numeric factor of its own.
            matrix = SearchFactor(term.name(), columns, coder.positions)
            subterm_info = patsy.SubtermInfo(factors=[matrix], contrast_matrices={}, num_columns=len(columns))
            term_codings[patsy.Term([matrix])] = [subterm_info]

    factor_infos = {}
    for term in term_codings:
        for factor in term.factors:
            factor_infos[factor] = factor.factor_info()
    return patsy.DesignInfo(coder.names, factor_infos, term_codings)


def _split_into_subterms(columns: list[Column]) -> list[_Subterm]:
    """Split the columns of a term into subterms, and keep their order.

    A run of columns with the same factors is one subterm if it has every product of its parts. If the search has left
    some out, each column that remains becomes a subterm by itself.
    """
    subterms = []
    for _, group in itertools.groupby(columns, key=factors_in):
        run = list(group)
        if has_every_product(run):
            subterms.append(parts_by_factor(run))
        else:
            subterms += [parts_by_factor([column]) for column in run]
    return subterms


def _has_whole_numeric_factors(subterm: _Subterm) -> bool:
    """Tell whether a subterm has all the columns of each numeric factor. Of a categorical one, it may have any."""
    return all(factor.levels or len(parts) == factor.width for factor, parts in subterm.items())


def _subterm_info(subterm: _Subterm, search_factors: dict[Factor, SearchFactor]) -> patsy.SubtermInfo:
    """Describe a subterm to patsy. The contrast matrix of a factor has a row for each level, and a column per part."""
    contrast_matrices = {}
    for factor, parts in subterm.items():
        if factor.levels:
            matrix = np.array([part.source for part in parts]).T
            suffixes = [part.suffix for part in parts]
            contrast_matrices[search_factors[factor]] = patsy.ContrastMatrix(matrix, suffixes)
    factors = [search_factors[factor] for factor in subterm]
    return patsy.SubtermInfo(factors, contrast_matrices, num_columns=count_products(subterm))
