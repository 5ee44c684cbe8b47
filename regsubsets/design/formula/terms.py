"""The terms of a formula: their names, and the algebra of Wilkinson and Rogers (1973) that combines them."""

import itertools
import math
import re
from collections.abc import Iterable

from regsubsets._errors import InputError
from regsubsets.design.data.limits import MAX_COLUMNS
from regsubsets.design.formula.expression import Expression

#: The factors of a term, in the order written.
Term = tuple[Expression, ...]
#: Terms in the order of their first mention. Each is filed under the set of its factors, so a:b and b:a are one term.
TermSet = dict[frozenset[Expression], Term]

#: Twenty terms have a million interactions, far beyond the limit, so counting those of higher orders only takes time.
_HIGHEST_ORDER_COUNTED = 20
_NAME_IN_Q = re.compile(r"""\bQ\(\s*(?P<quote>['"])(?P<name>.*?)(?P=quote)\s*\)""")
_LEVEL_WITH_POINT_ZERO = re.compile(r"(?P<whole>\[(T\.)?-?\d+)\.0\]")


def term_name(term: Term) -> str:
    """Give the name under which a term appears in results."""
    return ":".join(factor.label for factor in term)


def spelling(text: str) -> frozenset[str]:
    """Reduce the name of a term or a column to a form that all its spellings share.

    The form ignores spaces, the kind of quoting and the order of the factors. It takes ``^`` for ``**``, and the level
    4.0 for the level 4. Spaces within a name are ignored too, so the distinct names "a b" and "ab" have the same form.
    """
    text = _NAME_IN_Q.sub(r"\g<name>", text)
    text = text.replace("^", "**")
    text = _LEVEL_WITH_POINT_ZERO.sub(r"\g<whole>]", text)
    text = re.sub(r"[\s`]", "", text)
    text = text.replace('"', "'")
    return frozenset(text.split(":"))


def term_set(terms: Iterable[Term]) -> TermSet:
    """Keep the first mention of each term, and within it of each factor, since a:a is a. An empty term is left out."""
    distinct: TermSet = {}
    for term in terms:
        if term:
            distinct.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    return distinct


def interact(left: TermSet, right: TermSet) -> TermSet:
    """Expand ``left : right``, which is the product of each term on the left with each on the right."""
    n_pairs = len(left) * len(right)
    check_term_count(n_pairs // 2)  # where both sides have the same terms, a:b and b:a will count once
    return term_set(first + second for first, second in itertools.product(left.values(), right.values()))


def cross(left: TermSet, right: TermSet) -> TermSet:
    """Expand ``left * right``, which is ``left + right + left:right``."""
    interactions = interact(left, right)
    return term_set([*left.values(), *right.values(), *interactions.values()])


def nest(outer: TermSet, inner: TermSet, *, inner_first: bool = False) -> TermSet:
    """Expand ``outer / inner``, which nests within all the outer factors at once: (a + b) / c is a + b + a:b:c.

    With ``inner_first``, the factors of a term go from the innermost outwards: a / b / c is a + b:a + c:b:a.
    """
    if inner_first:
        nested = interact(inner, term_set([_product(reversed(outer.values()))]))
    else:
        nested = interact(term_set([_product(outer.values())]), inner)
    return term_set([*outer.values(), *nested.values()])


def power(terms: TermSet, highest_order: int) -> TermSet:
    """Expand ``terms ** highest_order``, which is every product of up to that many of the terms."""
    orders = range(1, min(highest_order, len(terms)) + 1)
    check_term_count(sum(math.comb(len(terms), order) for order in orders[:_HIGHEST_ORDER_COUNTED]))
    products: list[Term] = []
    for order in orders:
        products += map(_product, itertools.combinations(terms.values(), order))
    return term_set(products)


def _product(terms: Iterable[Term]) -> Term:
    return tuple(itertools.chain.from_iterable(terms))


def check_term_count(count: int) -> None:
    """Refuse more terms than a design can have columns, before they take the time and the memory."""
    if count > MAX_COLUMNS:
        raise InputError(
            f"The formula expands to {count:,} terms or more, and the limit is {MAX_COLUMNS:,}. "
            "Use fewer variables, or interactions of a lower order."
        )
