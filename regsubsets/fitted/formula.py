"""Writing the formula that fits a chosen model again.

Where the text must compute an indicator, it divides by ``(x == x)``. That is 1 for any value, but 0 for NaN, and so
0 / 0 keeps a missing value missing. A bare comparison would call it False, and the refit would keep the row.
"""

import ast
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from regsubsets.design.design import Design
from regsubsets.design.formula.factors import Factor
from regsubsets.design.formula.syntax import bare_name, syntax_tree
from regsubsets.design.matrix.coding import Coder, Column, FactorColumn
from regsubsets.design.response import Response
from regsubsets.fitted.patsy_terms import SearchFactor, column_of_factor
from regsubsets.fitted.refitting import Formula, WrittenFactor
from regsubsets.fitted.term_structure import factors_of, group_by_term, spans_whole_terms


def formula_of(responses: Sequence[WrittenFactor], coder: Coder) -> Formula:
    """Write a model by its terms, or column by column where whole terms would make a larger model."""
    # An aliased column adds nothing to the span, so its term is still whole without it.
    columns_by_term = group_by_term(coder.columns + coder.aliased)
    if spans_whole_terms(columns_by_term, coder.intercept):
        terms = _whole_terms(columns_by_term, coder)
    else:
        terms = _one_term_for_each_column(coder)

    left = " + ".join(response.text for response in responses)
    right = _right_side_text(terms, coder.intercept)
    formula = Formula(f"{left} ~ {right}")
    formula.responses = responses
    formula.terms = [[], *terms] if coder.intercept else terms
    return formula


def _whole_terms(columns_by_term: list[list[Column]], coder: Coder) -> list[list[WrittenFactor]]:
    """Write each term as its factors. Terms that have a factor in common share one object for it."""
    written = {}
    for factor in factors_of(coder.columns + coder.aliased):
        written[factor] = WrittenFactor(factor.expression.source, SearchFactor.of(factor, coder.positions))
    terms = []
    for columns in columns_by_term:
        terms.append([written[factor] for factor in factors_of(columns)])
    return terms


def _one_term_for_each_column(coder: Coder) -> list[list[WrittenFactor]]:
    terms = []
    for column in coder.columns:
        search_factor = SearchFactor(column.name, (column,), coder.positions)
        terms.append([WrittenFactor(_column_text(column), search_factor)])
    return terms


def _right_side_text(terms: list[list[WrittenFactor]], intercept: bool) -> str:
    """Join the terms with +. As usual, the intercept is written only if it is absent or alone."""
    summands = [] if intercept else ["0"]
    for term in terms:
        summands.append(":".join(factor.text for factor in term))
    return " + ".join(summands) if summands else "1"


def numeric_response(design: Design) -> list[WrittenFactor]:
    """Write each column of a response of numbers, in which True counts as 1."""
    columns = [_as_numbers(factor, design) for factor in design.response.factors]
    if len(columns) == 1:
        return [_with_transformation(columns[0], design.response)]
    return [_with_arithmetic_protected(column) for column in columns]


def event_response(design: Design, event: Hashable) -> list[WrittenFactor]:
    """Write a response of two values as 1 for the event and 0 for the other value."""
    (factor,) = design.response.factors
    label = factor.expression.label
    if factor.levels is None:
        values = factor.expression.source
        text = f"I(1.0 * ({values} == {event!r}) / ({values} == {values}))"
        return [_text_only(text, label, design.positions)]
    is_event = np.array([level == event for level in factor.levels], dtype=float)
    indicator = column_of_factor(factor, is_event)
    return [WrittenFactor(_column_text(indicator), SearchFactor(label, (indicator,), design.positions))]


def _text_only(text: str, label: str, positions: tuple[Hashable, ...] | None) -> WrittenFactor:
    """Make a factor that no column of the search computes, so that patsy always evaluates its text."""
    return WrittenFactor(text, SearchFactor(label, (), positions))


def _as_numbers(factor: Factor, design: Design) -> WrittenFactor:
    """Write one column of the response. Any levels are False and True, of which patsy would make two columns."""
    text = factor.expression.source
    if not factor.levels:
        return WrittenFactor(text, SearchFactor.of(factor, design.positions))
    zero_or_one = column_of_factor(factor, np.array(factor.levels, dtype=float))
    search_factor = SearchFactor(factor.expression.label, (zero_or_one,), design.positions)
    return WrittenFactor(f"I(1.0 * ({text}))", search_factor)


def _with_arithmetic_protected(column: WrittenFactor) -> WrittenFactor:
    """Put the ``n - s`` of ``cbind(s, n - s)`` inside ``I()``, since patsy would read its minus as removing a term."""
    if isinstance(syntax_tree(column.text), ast.BinOp | ast.UnaryOp):
        return column._replace(text=f"I({column.text})")
    return column


def _with_transformation(original: WrittenFactor, response: Response) -> WrittenFactor:
    """Apply the function, if any, that ``transformations()`` put around the response."""
    if response.transformation is None:
        return original
    text = f"{response.transformation}{original.text})"
    return _text_only(text, response.name, original.search_factor.positions)


def _column_text(column: Column) -> str:
    """Write one column of the design as the product of its parts."""
    texts = [_part_text(part) for part in column.parts]
    needs_no_arithmetic = len(column.parts) == 1 and not column.parts[0].factor.levels
    if needs_no_arithmetic:
        return texts[0]
    return f"I({' * '.join(texts)})"


def _part_text(part: FactorColumn) -> str:
    if part.factor.levels is None:
        return _numeric_part_text(part)
    return _contrast_text(part)


def _numeric_part_text(part: FactorColumn) -> str:
    """Write one column of a numeric factor.

    What we write for ``poly()`` in patsy's spelling spans the same space, but column by column it differs. So a single
    column of it keeps the user's spelling, which only this library can read.
    """
    expression = part.factor.expression
    text = expression.label if expression.label.startswith("poly(") else expression.source
    if part.factor.width == 1:
        return text
    return f"np.asarray({text})[:, {part.source}]"


def _contrast_text(part: FactorColumn) -> str:
    """Write one contrast of a categorical factor, as the sum of the indicators of its levels times their weights."""
    assert part.factor.levels is not None
    values = _values_text(part.factor)
    weights = np.asarray(part.source).tolist()
    summands = []
    for level, weight in zip(part.factor.levels, weights, strict=True):
        if weight != 0:
            summands.append(f"{weight!r} * ({_is_level_text(values, level)})")

    if not summands:
        total = "(0.0)"
    elif len(summands) == 1:
        total = summands[0]
    else:
        total = f"({' + '.join(summands)})"
    return f"{total} / ({values} == {values})"


def _values_text(factor: Factor) -> str:
    """Write the values of a categorical factor so that they can be compared: outside ``C()``, and as one operand."""
    tree = syntax_tree(factor.expression.source)
    if isinstance(tree, ast.Call) and bare_name(tree.func) == "C" and tree.args:
        tree = tree.args[0]
    text = ast.unparse(tree)
    return text if isinstance(tree, ast.Name | ast.Call) else f"({text})"


def _is_level_text(values: str, level: Any) -> str:
    """Write the test for one level. A level that has no literal, such as an interval or a date, is compared as text."""
    if isinstance(level, str | int | float):
        return f"{values} == {level!r}"
    return f"{values}.astype(object).map(str) == {str(level)!r}"
