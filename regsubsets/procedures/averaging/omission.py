"""Which rows ``omit=`` keeps out of the summary of an average."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from regsubsets._errors import InputError
from regsubsets._notes import Note, joined, named
from regsubsets.design.matrix.term_names import find_terms
from regsubsets.report.words.labels import factors_in_name

_MOST_TERMS_NAMED = 8


class Omitted(NamedTuple):
    """Some terms and coefficients, and a note that names them."""

    names: frozenset[str] = frozenset()
    note: Note = Note()


def read_omit(omit: Any, names: Sequence[str]) -> Omitted:
    """Find those of the ``names`` of terms and coefficients that the user means. A term stands for all its columns."""
    if omit is None:
        return Omitted()
    if isinstance(omit, Mapping):
        raise InputError('omit takes a list of terms here, such as ["C(state)"]. To rename one, pass labels=.')
    term_of = {name: ":".join(factors_in_name(name)) for name in names}
    given = list(dict.fromkeys(find_terms("omit", omit, [*term_of.values(), *names], families={})))
    if not given:
        return Omitted()

    terms = joined(", ", map(named, given[:_MOST_TERMS_NAMED]))
    if len(given) > _MOST_TERMS_NAMED:
        terms = Note("{terms} and {n_more:,} more", terms=terms, n_more=len(given) - _MOST_TERMS_NAMED)
    hidden = frozenset(name for name in names if name in given or term_of[name] in given)
    return Omitted(hidden, Note("Left out of the table, but not of the average: {terms}.", terms=terms))
