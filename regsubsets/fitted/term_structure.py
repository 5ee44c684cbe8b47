"""How the columns of a chosen model make up its terms.

A column is a product of *parts*, one from each of some factors. A part is one column of a numeric factor, or one
contrast of a categorical factor. patsy codes a term as one or more *subterms*, each of which is all the products of
the parts of some of its factors. For example, ``g:h`` without main effects has a subterm for the contrasts of h, and a
subterm for the contrasts of g within each level of h.

A search by columns, or without hierarchy, can choose a model that has only some of those columns.
"""

import itertools
import math
from collections.abc import Iterable, Sequence

from regsubsets.design.formula.factors import Factor
from regsubsets.design.matrix.coding import Column, FactorColumn

#: A set of factors, which stands for their pure interaction: the products of the numeric ones with the contrasts of
#: the categorical ones. The empty set is the intercept.
_Margin = frozenset[Factor]


def factors_of(columns: Iterable[Column]) -> list[Factor]:
    """List the factors of some columns. For the columns of one term, the order is that of the term's name.

    A column with fewer parts may lack the first factor of its term, so those with the most parts are read first.
    """
    most_parts_first = sorted(columns, key=lambda column: len(column.parts), reverse=True)
    factors: list[Factor] = []
    for column in most_parts_first:
        factors += factors_in(column)
    return list(dict.fromkeys(factors))


def factors_in(column: Column) -> tuple[Factor, ...]:
    """Give the factor of each part of a column."""
    return tuple(part.factor for part in column.parts)


def group_by_term(columns: Iterable[Column]) -> list[list[Column]]:
    """Group columns by their terms, in the order of the formula."""
    columns_by_term: dict[int, list[Column]] = {}
    for column in columns:
        columns_by_term.setdefault(column.term, []).append(column)
    return [columns_by_term[term] for term in sorted(columns_by_term)]


def parts_by_factor(columns: Iterable[Column]) -> dict[Factor, list[FactorColumn]]:
    """List the different parts that each factor has in some columns. A part is known by its suffix, such as [T.b]."""
    found: dict[Factor, dict[str, FactorColumn]] = {}
    for column in columns:
        for part in column.parts:
            part_by_suffix = found.setdefault(part.factor, {})
            part_by_suffix[part.suffix] = part
    return {factor: list(part_by_suffix.values()) for factor, part_by_suffix in found.items()}


def count_products(parts: dict[Factor, list[FactorColumn]]) -> int:
    """Count the columns that take one part from each factor."""
    return math.prod(len(parts_of_factor) for parts_of_factor in parts.values())


def has_every_product(columns: Sequence[Column]) -> bool:
    """Tell whether some columns of the same factors are all the products of their parts, with none left out."""
    return len(columns) == count_products(parts_by_factor(columns))


def spans_whole_terms(terms: list[list[Column]], intercept: bool) -> bool:
    """Tell whether a model's columns, grouped by term, span all that a formula of those terms does.

    patsy codes a term so that the model spans each of its margins: the term without any subset of its categorical
    factors. So ``x:g`` brings the margins x:g and x, and ``g:h`` brings g:h, g, h and the intercept. The formula is the
    same model if the columns supply every margin that it would bring.
    """
    needed: set[_Margin] = set()
    supplied: set[_Margin] = {frozenset()} if intercept else set()
    for columns in terms:
        factors = factors_of(columns)
        is_one_numeric_column = all(factor.width == 1 for factor in factors)
        if is_one_numeric_column:  # it can lack nothing, and most terms are of this kind
            supplied.add(frozenset(factors))
            continue
        categorical = [factor for factor in factors if factor.levels]
        needed.update(_margins(factors, removable=categorical))
        for subterm in _group_by_factors(columns):
            supplied.update(_margins_spanned_by(subterm))
    return needed <= supplied


def _group_by_factors(columns: list[Column]) -> list[list[Column]]:
    """Group the columns of a term by the subterms that they came from."""
    columns_by_factors: dict[tuple[Factor, ...], list[Column]] = {}
    for column in columns:
        columns_by_factors.setdefault(factors_in(column), []).append(column)
    return list(columns_by_factors.values())


def _margins_spanned_by(subterm: list[Column]) -> list[_Margin]:
    """List the margins that the columns of one subterm span in full.

    They span the margin of their own factors if they have each product of a full set of parts. Where a factor has a
    part for every level, those parts span the constant too, so the margins without that factor come with it.
    """
    if not has_every_product(subterm):
        return []
    parts = parts_by_factor(subterm)
    with_every_level = []
    for factor, parts_of_factor in parts.items():
        degrees_of_freedom = len(factor.levels) - 1 if factor.levels else factor.width
        if len(parts_of_factor) < degrees_of_freedom:
            return []
        if len(parts_of_factor) > degrees_of_freedom:
            with_every_level.append(factor)
    return _margins(list(parts), removable=with_every_level)


def _margins(factors: Sequence[Factor], removable: Sequence[Factor]) -> list[_Margin]:
    """List what is left of the factors after each subset of the ``removable`` ones, even the empty one, is removed."""
    all_factors = frozenset(factors)
    margins = []
    for n_removed in range(len(removable) + 1):
        for removed in itertools.combinations(removable, n_removed):
            margins.append(all_factors.difference(removed))
    return margins
