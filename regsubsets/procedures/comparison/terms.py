"""The terms that the coefficients of several models belong to, and one order for them all.

A coefficient's term is read from its name, since a fit from statsmodels or from a saved file has nothing else.
"""

import functools
from collections.abc import Hashable, Iterable, Sequence
from typing import TypeVar

from regsubsets.design.matrix.coding import INTERCEPT
from regsubsets.procedures.comparison.columns import Column
from regsubsets.report.words.labels import factors_in_name

T = TypeVar("T", bound=Hashable)
#: A term is known by the set of its factors, since one formula may write a:b and another b:a.
Term = frozenset[str]
#: A table may have thousands of dummies, and each omitted term is looked for among them all.
_NAMES_REMEMBERED = 2**14


@functools.lru_cache(maxsize=_NAMES_REMEMBERED)
def term_of(name: str) -> Term:
    """Give the term of a coefficient or of a candidate."""
    return frozenset(factors_in_name(name))


def coefficients_in_order(models: Sequence[Column]) -> list[str]:
    """List the coefficients of all the models: the intercept, and then the others in the order of the formulas."""
    terms = _merge(_terms_in_order(model) for model in models)
    place_of_term = {term: place for place, term in enumerate(terms)}
    place_of_term[term_of(INTERCEPT)] = -1

    # The candidates of a search by column give the order within a term, even of columns that no one model has together.
    in_any_model = set().union(*(model.names for model in models))
    orders = []
    for model in models:
        orders.append([name for name in model.candidates if name in in_any_model])
        orders.append(model.names)
    names_by_term: dict[Term, list[list[str]]] = {}
    for order in orders:
        for term, names in _group_by_term(order).items():
            names_by_term.setdefault(term, []).append(names)

    coefficients = []
    for term in sorted(names_by_term, key=place_of_term.__getitem__):
        coefficients += _merge(names_by_term[term])
    return coefficients


def _terms_in_order(model: Column) -> list[Term]:
    """List the terms of the formula that a model came from. Where that is not known, list those of its coefficients."""
    in_formula = [term_of(name) for name in model.candidates]
    in_fit = [term_of(name) for name in model.names if name != INTERCEPT]
    return in_formula if set(in_formula).issuperset(in_fit) else in_fit


def _group_by_term(names: Iterable[str]) -> dict[Term, list[str]]:
    groups: dict[Term, list[str]] = {}
    for name in names:
        groups.setdefault(term_of(name), []).append(name)
    return groups


def _merge(orders: Iterable[Iterable[T]]) -> list[T]:
    """Make one list that keeps the order of each of several. Where they leave a choice, or disagree, the first wins."""
    waiting = [dict.fromkeys(order) for order in orders]  # a dict serves as a set that has an order
    merged = []
    while any(waiting):
        heads = [next(iter(order)) for order in waiting if order]
        ready = (head for head in heads if _waits_for_nothing(head, waiting))
        item = next(ready, heads[0])
        merged.append(item)
        for order in waiting:
            order.pop(item, None)
    return merged


def _waits_for_nothing(item: T, waiting: list[dict[T, None]]) -> bool:
    """Tell whether an item is first in every order that has it."""
    return all(next(iter(order)) == item for order in waiting if item in order)
